"""Several right-hand sides in one call. They share the set-up, and are solved in turn."""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from obk.core.arrays import EPSILON, Array
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_columns, precision_of
from obk.core.loop import says_stop
from obk.core.options import Stopping
from obk.core.result import Result, Status


class Problem(Protocol):
    shape: tuple[int, int]

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        """For one right-hand side, of `left` that remain."""


def each_column(problem: Problem, f: Any, x0: Any, stopping: Stopping, clock: Clock) -> Result:
    m, n = problem.shape
    with clock.setup():
        F = as_columns(f, "f", m)
        F = F if F is None or precision_of(f) == EPSILON else _in_single_precision(F)
    if F is None:
        return problem.solve(f, x0, stopping, clock)
    count, parts = F.shape[1], list[Result]()
    starts, truths = (
        _per_column(x0, "x0", n, count),
        _per_column(stopping.x_true, "x_true", n, count),
    )
    X, is_stopped = np.zeros((n, count)), False
    if stopping.callback and x0 is not None:
        X = X + np.column_stack([np.ravel(start) for start in starts])

    def showing(column: int, callback: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def show(x: Array) -> Any:
            nonlocal is_stopped
            whole = X.astype(np.result_type(X, x))
            whole[:, column] = x
            is_stopped |= says_stop(callback, whole)
            return is_stopped

        return show

    for column in range(count):
        was_stopped = is_stopped
        rule = dataclasses.replace(
            stopping,
            x_true=truths[column],
            callback=stopping.callback and showing(column, stopping.callback),
            maxiter=0 if was_stopped else stopping.maxiter,
        )
        part = problem.solve(F[:, column], starts[column], rule, clock, count - column)
        if was_stopped and not part.converged:
            part = dataclasses.replace(part, status=Status.CALLBACK)
        parts.append(part)
        X = X.astype(np.result_type(X, part.x), copy=False)
        X[:, column] = part.x
    return _joined(parts, X, clock)


def _in_single_precision(F: Array) -> Array:
    """So that each solve knows how precise its data is, if that loses nothing."""
    single = F.astype(np.complex64 if F.dtype.kind == "c" else np.float32)
    return single if (single == F).all() else F


def _per_column(values: Any, name: str, n: int, count: int) -> list[Any]:
    """One vector serves every right-hand side."""
    columns = None if values is None else as_columns(values, name, n)
    if columns is not None and columns.shape[1] != count:
        raise InputError(f"{name} has {columns.shape[1]} columns, but f has {count}")
    return [values] * count if columns is None else list(columns.T)


def _joined(parts: list[Result], X: Array, clock: Clock) -> Result:
    """It speaks for the first column that did not converge, and adds up the work of all."""
    ranked = sorted(enumerate(parts), key=lambda item: (item[1].converged, not item[1].warning))
    column, worst = ranked[0]
    if worst.converged and not worst.warning:
        worst = max(reversed(parts), key=lambda part: part.k > 0)
    seconds = np.cumsum([0.0] + [part.solve_seconds for part in parts])
    counts = np.cumsum([0] + [part.projections for part in parts])
    normals = [part.normal_residual for part in parts if part.normal_residual is not None]

    def in_turn(name: str, offsets: Any) -> Array:
        tails = (
            getattr(part, name)[1:] + offset for part, offset in zip(parts, offsets, strict=False)
        )
        return np.concatenate([getattr(parts[0], name)[:1], *tails])

    return dataclasses.replace(
        worst,
        x=X,
        parts=tuple(parts),
        warning=worst.warning and f"For column {column}: {worst.warning}",
        iterations=sum(part.iterations for part in parts),
        projections=int(counts[-1]),
        residual=max(part.residual for part in parts),
        normal_residual=max(normals, default=None),
        history=in_turn("history", [0] * len(parts)),
        history_seconds=in_turn("history_seconds", seconds),
        history_projections=in_turn("history_projections", counts),
        setup_seconds=clock.setup_seconds,
        solve_seconds=float(seconds[-1]),
    )
