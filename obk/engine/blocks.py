"""`Blocks`: exact projections onto sets of rows. Every block method is written on it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from obk.core.arrays import Array, plain
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_number
from obk.engine.block_kernels import add_steps, gather_rhs, project_blocks
from obk.engine.meter import checked_matrix, count_projections, current_meter, reused
from obk.engine.projector import factor_sets, with_own_scratch

Stepper: TypeAlias = Callable[[Array, Array, Array, float, bool], None]
"""It does what `add_steps` does on some factored blocks, given their numbers and the caller's f."""

_ONLY_BLOCK = np.zeros(1, np.int64)


class Blocks:
    """Sets of rows of A, each factored once for exact projections.

    Within `obk.solve`, factoring counts as set-up and projections are counted. A `Solver` keeps
    the factors for its next right-hand side.

    Parameters
    ----------
    A
        A sparse or dense matrix.
    rows
        The sets. Each is a sequence of row numbers, a slice or a mask. They may overlap, be empty,
        or hold dependent rows.
    afresh
        Keep no factor, but factor a block anew for every step onto it. The steps are the same.

    Attributes
    ----------
    rows : list of ndarray
        The row numbers of each block.

    Examples
    --------
    >>> blocks = Blocks([[1, 0], [1, 1]], [[0], [0, 1]])
    >>> x = np.zeros(2)
    >>> blocks.project(0, np.array([1.0, 3.0]), x).round(9)
    array([1., 0.])
    >>> blocks.project(1, np.array([1.0, 3.0]), x).round(9)
    array([1., 2.])
    """

    def __init__(self, A: Any, rows: Iterable[Any], afresh: bool = False) -> None:
        meter = current_meter()
        with meter.clock.setup():
            self._matrix = checked_matrix(A)
            self.rows = _as_sets(rows, self._matrix.original.shape[0])
            self._afresh = afresh
            self._memory_limit = meter.memory_limit
            self._numbers = np.arange(len(self.rows))
            self._sizes = [rows.size for rows in self.rows]
            self._steppers: dict[np.dtype[Any], Stepper] = {}
            if not afresh:
                self._stepper(self._matrix.original.dtype)

    def __len__(self) -> int:
        return len(self.rows)

    def project(self, block: Any, f: Array, x: Array, relax: float = 1.0) -> Array:
        """Take the step x ← x + relax · B†(f[rows] − Bx), in place, for a block's rows B.

        Parameters
        ----------
        block
            The number of a block, or a sequence of numbers to take in turn.
        f
            The whole right-hand side. It may change between calls.
        x
            The iterate, an array of float64 or complex128.
        relax
            The factor on each step.

        Returns
        -------
        ndarray
            x itself.
        """
        return self._move(block, f, x, relax, at_once=False)

    def average(self, blocks: Any, f: Array, x: Array, relax: float = 1.0) -> Array:
        """Find the steps onto several blocks from the same x, and take their mean, in place.

        The parameters and the result are those of `project`.
        """
        return self._move(blocks, f, x, relax, at_once=True)

    def _move(self, block: Any, f: Array, x: Array, relax: float, at_once: bool) -> Array:
        """Check the arguments, move x, and count the steps. x is copied if it is not contiguous."""
        f = plain(check_vectors(self._matrix.original, f, x), x.dtype)
        try:
            sequence = self._numbers[list(block) if isinstance(block, tuple) else block].ravel()
        except IndexError:
            raise InputError(f"there is no block {block!r} among these {len(self)}") from None
        if type(relax) is not float:
            relax = as_number(relax, "relax", -np.inf)
        weight = relax / max(sequence.size, 1) if at_once else relax
        moved = plain(x)
        if self._afresh:
            self._step_afresh(sequence, f, moved, weight, at_once)
        else:
            self._stepper(x.dtype)(sequence, f, moved, weight, at_once)
        if moved is not x:
            x[:] = moved
        rows = sum(map(self._sizes.__getitem__, sequence.tolist()))
        count_projections(sequence.size, rows, is_compiled=True)
        return x

    def _step_afresh(
        self, sequence: Array, f: Array, x: Array, weight: float, at_once: bool
    ) -> None:
        # No time limit cuts a step short, so that the time is that of the steps counted.
        steppers = (self._factor([self.rows[number]], x.dtype, Clock()) for number in sequence)
        if not at_once:
            for step in steppers:
                step(_ONLY_BLOCK, f, x, weight, False)
            return
        total = np.zeros_like(x)
        for step in steppers:
            projected = x.copy()
            step(_ONLY_BLOCK, f, projected, 1.0, False)
            total += projected - x
        x += weight * total

    def _stepper(self, dtype: np.dtype[Any]) -> Stepper:
        """The stepper for an x of this type, factored when it is first needed."""
        if dtype not in self._steppers:
            clock = current_meter().clock
            with clock.setup():
                self._steppers[dtype] = self._factor(self.rows, dtype, clock)
        return self._steppers[dtype]

    def _factor(self, sets: list[Array], dtype: np.dtype[Any], clock: Clock) -> Stepper:
        """Factor these sets for an x of this type, unless a `Solver` has kept their factors."""
        unit = self._matrix.unit.astype(dtype, copy=False)
        make = partial(factor_sets, unit, sets, clock, self._memory_limit)
        if self._afresh:
            blocks, origins = make()
        else:
            blocks, origins = reused(self._matrix, (dtype, *map(bytes, sets)), make)
            blocks = with_own_scratch(blocks)
        per_norm = self._matrix.per_row[origins]
        rhs = np.empty(origins.size, dtype)

        def step(sequence: Array, f: Array, x: Array, weight: float, at_once: bool) -> None:
            gather_rhs(sequence, f, blocks.table, origins, per_norm, rhs)
            if weight == 1 and not at_once:
                project_blocks(sequence, blocks, rhs, x)
            else:
                add_steps(sequence, blocks, rhs, x, weight, at_once)

        return step


def check_vectors(A: Any, f: Any, x: Array) -> Array:
    """The vector f as an array, after checking that f and x suit A."""
    if not (isinstance(x, np.ndarray) and x.dtype.char in "dD" and x.dtype.isnative):
        raise InputError("x is changed in place, so it must be a float64 or complex128 array")
    m, n = A.shape
    f = np.asarray(f)
    if f.shape != (m,) or x.shape != (n,):
        raise InputError(
            f"A is {m} × {n}, but f has shape {f.shape} and x {x.shape}; "
            "pass all of f, not just the block's part"
        )
    if x.dtype.kind != "c" and "c" in (A.dtype.kind, f.dtype.kind):
        raise InputError("x must be complex, as A or f is")
    return f


def _as_sets(sets: Any, m: int) -> list[Array]:
    if not isinstance(sets, Iterable):
        raise InputError(f"Blocks takes a list of sets of rows, not {sets!r}")
    checked = [as_rows(given, m, f"block {number}") for number, given in enumerate(sets)]
    if not checked:
        raise InputError("Blocks needs at least one set of rows")
    for rows in checked:
        rows.flags.writeable = False  # the factors would not follow a change
    return checked


def as_rows(given: Any, m: int, name: str) -> Array:
    """A new array of the row numbers that a sequence, a slice or a mask picks among m rows."""
    if isinstance(given, slice):
        given = range(*given.indices(m))
    rows = np.asarray(sorted(given) if isinstance(given, (set, frozenset)) else given)
    if rows.dtype.kind == "b" and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a sequence of row numbers, not {given!r:.60}")
    rows = rows.astype(np.int64)
    if rows.size and rows.view(np.uint64).max() >= m:  # where a negative number is huge
        outside = rows[(rows < 0) | (rows >= m)]
        raise InputError(f"{name} has row {outside[0]}, but A's rows are 0 to {m - 1}")
    return rows
