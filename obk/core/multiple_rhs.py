"""Several right-hand sides in one call. They share the set-up, and are solved in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from obk.core.arrays import Array
from obk.core.errors import InputError
from obk.core.inputs import as_columns
from obk.core.loop import says_stop
from obk.core.options import Stopping
from obk.core.result import Result, Status

SolveOne: TypeAlias = Callable[[Any, Any, Stopping, int], Result]
"""Solves for an f, an x0 and stopping options, given how many right-hand sides are left."""


def solve_columns(
    solve: SolveOne, shape: tuple[int, int], f: Any, x0: Any, stopping: Stopping
) -> Result:
    """The result for a vector f or, with the result of each in `parts`, for its columns."""
    m, n = shape
    F = as_columns(f, "f", m)
    if F is None:
        return solve(f, x0, stopping, 1)
    count = F.shape[1]
    starts = _per_column(x0, "x0", n, count)
    truths = _per_column(stopping.x_true, "x_true", n, count)
    columns = [np.zeros(n) if start is None else np.ravel(start) for start in starts]
    is_stopped = False

    def show_all(callback: Callable[[Array], Any], column: int, x: Array) -> bool:
        nonlocal is_stopped
        columns[column] = x
        is_stopped = says_stop(callback, np.column_stack(columns))
        return is_stopped

    parts = []
    for column in range(count):
        was_stopped = is_stopped
        limits = replace(
            stopping,
            x_true=truths[column],
            callback=stopping.callback and partial(show_all, stopping.callback, column),
            maxiter=0 if was_stopped else stopping.maxiter,
        )
        part = solve(F[:, column], starts[column], limits, count - column)
        if was_stopped and not part.converged:
            part = replace(part, status=Status.CALLBACK)
        parts.append(part)
        columns[column] = part.x
    return _joined(parts)


def _per_column(values: Any, name: str, n: int, count: int) -> list[Any]:
    """A list with the vector for each right-hand side, where a single one or None serves all."""
    columns = None if values is None else as_columns(values, name, n)
    if columns is None:
        return [values] * count
    if columns.shape[1] != count:
        raise InputError(f"{name} has {columns.shape[1]} columns, but f has {count}")
    return list(columns.T)


def _joined(parts: list[Result]) -> Result:
    """One result that adds up the work of all the columns."""
    each = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}

    def end_to_end(name: str, totals: list[Any]) -> Array:
        before = np.cumsum([0, *totals[:-1]])
        pieces = [history[1:] + shift for history, shift in zip(each[name], before, strict=True)]
        return np.concatenate([each[name][0][:1], *pieces])

    # The first column in trouble speaks for all, or else the last that took any work.
    troubles = [(not part.converged, bool(part.warning)) for part in parts]
    column = troubles.index(max(troubles))
    if not any(troubles[column]):
        column = int(max(np.flatnonzero(each["iterations"]), default=column))
    warning = parts[column].warning
    totals: dict[str, Any] = {}
    for name in ("iterations", "projections", "epochs", "solve_seconds"):
        totals[name] = sum(each[name])
    for name in ("residual", "error_estimate", "normal_residual"):
        totals[name] = None if None in each[name] else max(each[name])
    return replace(
        parts[column],
        x=np.column_stack(each["x"]),
        parts=tuple(parts),
        warning=f"For column {column}: {warning}" if warning else None,
        history=end_to_end("history", [0] * len(parts)),
        history_seconds=end_to_end("history_seconds", each["solve_seconds"]),
        history_projections=end_to_end("history_projections", each["projections"]),
        history_epochs=end_to_end("history_epochs", each["epochs"]),
        setup_seconds=parts[-1].setup_seconds,
        **totals,
    )
