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


class SolvesOneColumn(Protocol):
    """A matrix of this shape, with a method for it."""

    shape: tuple[int, int]

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        """The result for one right-hand side, of `left` that remain."""


def solve_columns(
    solver: SolvesOneColumn, f: Any, x0: Any, stopping: Stopping, clock: Clock
) -> Result:
    """The result for a vector f, or for all the columns of f.

    For several columns, x has as many, and `parts` holds the result of each.
    """
    m, n = solver.shape
    with clock.setup():
        F = as_columns(f, "f", m)
        if F is not None and precision_of(f) > EPSILON:
            F = _in_single_precision(F)
    if F is None:
        return solver.solve(f, x0, stopping, clock)

    count = F.shape[1]
    starts = _per_column(x0, "x0", n, count)
    truths = _per_column(stopping.x_true, "x_true", n, count)
    solution = _Solution(np.zeros((n, count)))
    if stopping.callback and x0 is not None:
        solution.X = solution.X + np.column_stack([np.ravel(start) for start in starts])

    parts = []
    for column in range(count):
        was_stopped = solution.is_stopped
        changes: dict[str, Any] = {"x_true": truths[column]}
        if stopping.callback:
            changes["callback"] = solution.callback_for(column, stopping.callback)
        if was_stopped:
            changes["maxiter"] = 0
        limits = dataclasses.replace(stopping, **changes)
        part = solver.solve(F[:, column], starts[column], limits, clock, count - column)
        if was_stopped and not part.converged:
            part = dataclasses.replace(part, status=Status.CALLBACK)
        parts.append(part)
        solution.store(column, part.x)
    return _joined(parts, solution.X, clock)


class _Solution:
    """All the columns of x so far, which is what a callback is shown."""

    def __init__(self, X: Array) -> None:
        self.X = X
        self.is_stopped = False

    def store(self, column: int, x: Array) -> None:
        self.X = self.X.astype(np.result_type(self.X, x), copy=False)
        self.X[:, column] = x

    def callback_for(self, column: int, callback: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def show(x: Array) -> bool:
            self.store(column, x)
            if says_stop(callback, self.X.copy()):
                self.is_stopped = True
            return self.is_stopped

        return show


def _in_single_precision(F: Array) -> Array:
    """Convert F back, if that loses nothing, so that each solve knows how precise its data is."""
    single = F.astype(np.complex64 if F.dtype.kind == "c" else np.float32)
    return single if (single == F).all() else F


def _per_column(values: Any, name: str, n: int, count: int) -> list[Any]:
    """A list with the vector for each right-hand side, where a single one or None serves all."""
    columns = None if values is None else as_columns(values, name, n)
    if columns is None:
        return [values] * count
    if columns.shape[1] != count:
        raise InputError(f"{name} has {columns.shape[1]} columns, but f has {count}")
    return list(columns.T)


def _representative(parts: list[Result]) -> int:
    """The column that speaks for all: the first in trouble, or else the last that took any work."""
    columns = range(len(parts))
    unconverged = [column for column in columns if not parts[column].converged]
    warned = [column for column in unconverged or columns if parts[column].warning]
    if warned or unconverged:
        return (warned or unconverged)[0]
    worked = [column for column in columns if parts[column].k > 0]
    return (worked or columns)[-1]


def _joined(parts: list[Result], X: Array, clock: Clock) -> Result:
    """One result that adds up the work of all the columns."""
    history = [parts[0].history[:1]]
    history_seconds = [parts[0].history_seconds[:1]]
    history_projections = [parts[0].history_projections[:1]]
    history_epochs = [parts[0].history_epochs[:1]]
    seconds = 0.0
    projections = 0
    epochs = 0.0
    for part in parts:
        history.append(part.history[1:])
        history_seconds.append(part.history_seconds[1:] + seconds)
        history_projections.append(part.history_projections[1:] + projections)
        history_epochs.append(part.history_epochs[1:] + epochs)
        epochs += part.epochs
        seconds += part.solve_seconds
        projections += part.projections

    column = _representative(parts)
    warning = parts[column].warning
    normal_residuals = [part.normal_residual for part in parts if part.normal_residual is not None]
    return dataclasses.replace(
        parts[column],
        x=X,
        parts=tuple(parts),
        warning=f"For column {column}: {warning}" if warning else None,
        iterations=sum(part.iterations for part in parts),
        projections=projections,
        epochs=epochs,
        residual=max(part.residual for part in parts),
        normal_residual=max(normal_residuals, default=None),
        history=np.concatenate(history),
        history_seconds=np.concatenate(history_seconds),
        history_projections=np.concatenate(history_projections),
        history_epochs=np.concatenate(history_epochs),
        setup_seconds=clock.setup_seconds,
        solve_seconds=seconds,
    )
