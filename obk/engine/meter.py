"""How a method that is a plain function tells the running solve about its work.

A method gets only A, f and x. So while it runs, the solve keeps a `Meter` in a context variable,
where `Blocks` and the functions here find it. Outside a solve they find an idle one, and work the
same. A meter times, counts and spares repeated set-up; it never changes an iterate.
"""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import rows_of
from obk.core.clock import Clock
from obk.core.inputs import as_matrix
from obk.core.options import MethodOptions
from obk.core.problem import Source
from obk.core.scaling import ScaledMatrix, scale_rows

Made = TypeVar("Made")


@dataclass
class Meter:
    """One solve, as seen from inside its method."""

    clock: Clock = field(default_factory=Clock)
    memory_limit: float = MethodOptions.memory_limit
    matrix: ScaledMatrix | None = None  # the solve's own A, of which the method has a copy
    source: Source = field(default_factory=Source)  # what the result is to say of the method
    earlier: dict[Hashable, Any] = field(default_factory=dict)  # what `reused` made last time
    kept: dict[Hashable, Any] | None = None  # and is to keep, if there will be a next solve
    started: float | None = None  # when the method did, until its first iteration is over
    projections: int = 0  # since the last iterate
    rows: int = 0  # that those read


METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


def current_meter() -> Meter:
    """The meter of the solve that is running, or else an idle one."""
    return METER.get() or Meter()


def setup_done(description: str | None = None, *, k: int | None = None) -> None:
    """Mark the end of a method's set-up: all the time that it has taken so far counts as such.

    Without this call, only the factoring in `Blocks` counts as set-up. Outside a solve it does
    nothing.

    Parameters
    ----------
    description
        The blocks in words, which become the result's `choice`.
    k
        The number of blocks, if it is not the k that the method was given.
    """
    meter = current_meter()
    if meter.started is not None:
        source = meter.source
        meter.source = source._replace(choice=description or source.choice, k=k or source.k)
        meter.clock.count_as_setup(meter.started)


def count_projections(count: int, rows: int, is_compiled: bool = False) -> None:
    """Tell the solve that is running, if one is, of this many steps, which read so many rows."""
    meter = METER.get()
    if meter is not None:
        meter.projections += count
        meter.rows += rows
        if is_compiled and not meter.source.is_compiled:
            meter.source = meter.source._replace(is_compiled=True)


def checked_matrix(A: Any) -> ScaledMatrix:
    """A checked matrix with the norms of its rows.

    If A equals the running solve's matrix, that one is returned, so that the work is done once.
    """
    known = current_meter().matrix
    if known is not None and not known.is_dense and _are_equal(A, known.original):
        return known
    return scale_rows(as_matrix(A))


def reused(matrix: ScaledMatrix, key: Hashable, make: Callable[[], Made]) -> Made:
    """What `make` returns, or what it returned in the last solve on this matrix.

    This is how a `Solver` factors once, though it starts its method anew for each right-hand side.
    The matrix comes from `checked_matrix`, and `key` holds all else that the outcome depends on.
    What `make` returns must never be changed afterwards.
    """
    meter = current_meter()
    if matrix is not meter.matrix or meter.started is None:
        return make()
    made = meter.earlier[key] if key in meter.earlier else make()
    if meter.kept is not None:
        meter.kept[key] = made
    return made


def _are_equal(A: Any, known: csr_array) -> bool:
    if not (isinstance(A, csr_array) and A.shape == known.shape and A.dtype == known.dtype):
        return False
    return all(map(np.array_equal, rows_of(A), rows_of(known)))
