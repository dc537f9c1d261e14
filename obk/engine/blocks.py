"""The compiled projections, for a method of your own."""

from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from obk.core.arrays import Array, as_type, plain
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_number
from obk.core.options import MethodOptions
from obk.core.scaling import scale_rows
from obk.engine.block_kernels import project_unscaled
from obk.engine.projector import BlockSet


@dataclass
class Meter:
    """What the solve that is running wants to know of any `Blocks` that its method uses."""

    clock: Clock
    memory_limit: float
    projections: int = 0


METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


class Blocks:
    """Sets of rows of A, each factored once for exact projections.

    A set is any sequence of row numbers, a slice or a mask. Sets may overlap, be empty, or hold
    dependent rows. Within `obk.solve`, factoring counts as set-up and projections are counted.

    >>> blocks, x = Blocks([[1, 0], [1, 1]], [[0], [0, 1]]), np.zeros(2)
    >>> blocks.project(0, np.array([1.0, 3.0]), x).round(9)
    array([1., 0.])
    >>> blocks.project(1, np.array([1.0, 3.0]), x).round(9)
    array([1., 2.])
    """

    def __init__(self, A: Any, rows: Iterable[Any]) -> None:
        with _meter().clock.setup():
            self._matrix = scale_rows(as_matrix(A))
            self._m, self._n = self._matrix.unit.shape
            if not isinstance(rows, Iterable):
                raise InputError(f"Blocks takes a list of sets of rows, not {rows!r}")
            self.rows = [_as_rows(own, number, self._m) for number, own in enumerate(rows)]
            if not self.rows:
                raise InputError("Blocks needs at least one set of rows")
            self._numbers = np.arange(len(self.rows))
            self._arguments: dict[np.dtype[Any], tuple[Any, ...]] = {}
            self._factor(self._matrix.unit.dtype)

    def __len__(self) -> int:
        return len(self.rows)

    def project(self, block: Any, f: Array, x: Array, relax: float = 1.0) -> Array:
        """x += relax · B†(f[rows] − Bx) for a block's rows B, in place, and return x.

        `block` is the number of a block, or a sequence of numbers to take in turn.
        """
        if not (isinstance(x, np.ndarray) and x.dtype in (np.float64, np.complex128)):
            raise InputError("x is changed in place, so it must be a float64 or complex128 array")
        f = np.asarray(f)
        if f.shape != (self._m,) or x.shape != (self._n,):
            raise InputError(
                f"A is {self._m} × {self._n}, but f has shape {f.shape} and x {x.shape}; "
                "pass all of f, not just the block's part"
            )
        if x.dtype.kind != "c" and "c" in (f.dtype.kind, self._matrix.unit.dtype.kind):
            raise InputError("x must be complex, as A or f is")
        try:
            sequence = self._numbers[list(block) if isinstance(block, tuple) else block].ravel()
        except IndexError:
            raise InputError(f"there is no block {block!r} among these {len(self)}") from None
        relax = relax if type(relax) is float else as_number(relax, "relax", -np.inf)
        arguments, moved = self._arguments.get(x.dtype) or self._factor(x.dtype), plain(x)
        project_unscaled(relax, sequence, plain(f, x.dtype), moved, *arguments)
        if moved is not x:
            x[:] = moved
        if meter := METER.get():
            meter.projections += sequence.size
        return x

    def _factor(self, dtype: np.dtype[Any]) -> tuple[Any, ...]:
        meter, unit, norms = _meter(), self._matrix.unit, self._matrix.row_norms
        with meter.clock.setup():
            blocks = BlockSet(as_type(unit, dtype), self.rows, meter.clock, meter.memory_limit)
            *workspace, rhs, x, residuals = blocks.bind(
                np.zeros(self._m, dtype), np.zeros(self._n, dtype)
            )
            scaling = blocks.rows, np.where(norms > 0, norms, np.inf)[blocks.rows]
            self._arguments[dtype] = *scaling, x, *workspace, rhs, residuals
        return self._arguments[dtype]


def _meter() -> Meter:
    return METER.get() or Meter(Clock(), MethodOptions.memory_limit)


def _as_rows(given: Any, number: int, m: int) -> Array:
    if isinstance(given, slice):
        given = range(*given.indices(m))
    rows = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    if rows.dtype.kind == "b" and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise InputError(f"block {number} must be a sequence of row numbers, not {given!r:.60}")
    outside = rows[(rows < 0) | (rows >= m)]
    if outside.size:
        raise InputError(f"block {number} has row {outside[0]}, but A's rows are 0 to {m - 1}")
    rows = rows.astype(np.int64)
    rows.flags.writeable = False  # the factors would not follow a change
    return rows
