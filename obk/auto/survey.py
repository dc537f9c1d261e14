"""Cheap looks at a matrix, from which the ladder tells which rungs suit it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obk.core.arrays import Array, Rows, adjoint_times, norm, rows_of, signed
from obk.core.communicator import Square
from obk.core.compiled import exact, row_kernel
from obk.core.scaling import UNEVEN, ScaledMatrix, smallest

SMALL_SPARSE = 500  # rows or columns, up to which a system is factored
SMALL_DENSE = 1000
FEW_NONZEROS = 50_000  # below this, trying is as cheap as guessing
STRIDE = 4  # between the rows of a sample
LEAST_GAP = 1e-7  # of a dominant diagonal; a smaller one bounds the error too loosely to be of use


class _Sums(NamedTuple):
    """The diagonal, each row's total, and the other entries' sizes added by row and by column."""

    diagonal: Array
    totals: Array
    by_row: Array
    by_column: Array


class Survey:
    """What is known of a matrix. Each property is worked out when it is first asked for.

    Across ranks all must ask together. The answers are then for the whole matrix, so that every
    rank picks the same iteration.
    """

    is_indefinite = False  # whether an iteration has come upon proof of that
    has_null_space: bool | None = None  # once a probe has found out

    def __init__(self, matrix: ScaledMatrix) -> None:
        self.matrix = matrix
        self.communicator = matrix.communicator
        self.m, self.n = matrix.original.shape
        most = SMALL_DENSE if matrix.came_dense else SMALL_SPARSE
        self.is_small = self.communicator.size == 1 and min(self.m, self.n) <= most
        self._A = matrix.original
        self._on_all = self.communicator.on_all

    @cached_property
    def square(self) -> Any:
        """The process's rows as a `Square`, or None unless the matrix is sparse and square."""
        return self.communicator.square(self._A)

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether it is sparse, and Hermitian but for rounding."""
        square = self.square
        if square is None or not self._on_all(_is_hermitian(rows_of(square.block))):
            return False
        return self.communicator.size == 1 or self._on_all(_has_hermitian_border(square))

    @property
    def diagonal(self) -> Array:
        """The diagonal of a sparse, square matrix."""
        return self._sums.diagonal

    @cached_property
    def _sums(self) -> _Sums:
        square = self.square
        size = square.block.shape[0]
        sums = _Sums(*np.zeros((2, size), self._A.dtype), *np.zeros((2, size)))
        _add_up(rows_of(square.block), sums)
        if self.communicator.size > 1:
            rows, _, values = square.border
            sizes = abs(values.real) + abs(values.imag)
            np.add.at(sums.totals, rows, values)
            np.add.at(sums.by_row, rows, sizes)
            sums.by_column[:] += square.at_owners(sizes)
        return sums

    @cached_property
    def _sizes(self) -> Array:
        return abs(self.diagonal)

    @property
    def _row_norms(self) -> Array:
        return self.matrix.row_norms[: self.diagonal.size]  # a rank with no rows has a dummy one

    def _mean(self, values: Array) -> float:
        """The mean of some values over all the ranks."""
        total, count = self.communicator.totals(values.sum(), values.size)
        return total / count

    @cached_property
    def has_full_diagonal(self) -> bool:
        """Whether it is sparse and square, and no entry of its diagonal is zero or negligible."""
        if self.square is None:
            return False
        return self._on_all((self._sizes * UNEVEN**4 > self._row_norms).all())

    @property
    def has_gaps_in_diagonal(self) -> bool:
        """Whether it is sparse and square, but is not Hermitian and has no full diagonal."""
        return self.square is not None and not self.is_hermitian and not self.has_full_diagonal

    @cached_property
    def has_uneven_diagonal(self) -> bool:
        """Whether the diagonal is full, and varies enough for Jacobi scaling to repay its cost."""
        if not self.has_full_diagonal:
            return False
        largest = self.communicator.largest
        if largest(self._sizes.max(initial=0)) > UNEVEN * -largest(-smallest(self._sizes)):
            return True
        stride = 1 + int(self.communicator.total(self._sizes.size)) // 997
        sample = np.log(self._sizes[-self.square.first % stride :: stride])
        return self._mean((sample - self._mean(sample)) ** 2) > 0.4**2

    @cached_property
    def has_strong_diagonal(self) -> bool:
        """Whether on average it is at least half the sum of the rest of its row, or column."""
        if not self.has_full_diagonal:
            return False
        _, _, by_row, by_column = self._sums
        return any(self._mean(sums / self._sizes) <= 2 for sums in (by_row, by_column))

    @cached_property
    def inverse_norm(self) -> float | None:
        """The norm of (WA)†, where W evens out the rows, or None until a probe has estimated it.

        A diagonal that dominates its rows or its columns strictly bounds it (Varah, 1975).
        """
        if not self.has_full_diagonal or self.matrix.has_uneven_columns:
            return None
        _, _, by_row, by_column = self._sums
        largest = self.communicator.largest
        in_rows = -largest(((by_row - self._sizes) / self._row_norms).max(initial=-1))
        in_columns = -largest((by_column - self._sizes).max(initial=-math.inf))
        in_columns /= largest(self._row_norms.max(initial=0))
        root = math.sqrt(self.communicator.total(self._sizes.size))  # between two kinds of norm
        gap = max(in_rows / root, in_columns if self.is_hermitian else in_columns / root)
        return 1 / gap if gap > LEAST_GAP else None

    @property
    def is_regular(self) -> bool:
        """Whether it is known to have no null space."""
        if self.has_null_space is None:
            return self.has_full_diagonal and self._is_dominant
        return not self.has_null_space

    @property
    def may_be_rescaled(self) -> bool:
        """With a null space, any preconditioner would miss the solution nearest to x0."""
        return self.has_full_diagonal and not self._rows_sum_to_zero and not self.has_null_space

    @cached_property
    def _is_dominant(self) -> bool:
        """Whether the diagonal dominates in a way that proves the matrix not to be singular."""
        _, _, by_row, by_column = self._sums
        clearly_less = (1 - 1e-6) * self._sizes
        if self._on_all((by_row < clearly_less).all()):
            return True
        if not self._on_all((by_column <= (1 + 1e-14) * self._sizes).all()):
            return False

        # A chain of entries must lead to each column from a strict one (Shivakumar and Chew, 1974).
        square = self.square
        least = 1e-6 * self._sizes  # a smaller entry may hide in the allowance for rounding
        is_link = abs(square.border.values) > square.at_ghosts(least)
        is_reached = by_column < clearly_less
        while not self._on_all(_reaches_all(rows_of(square.block), least, is_reached)):
            arrivals = square.at_owners(1.0 * (is_link & is_reached[square.border.rows]))
            if self._on_all(is_reached[arrivals > 0].all()):
                return False
            is_reached[arrivals > 0] = True
        return True

    @cached_property
    def _rows_sum_to_zero(self) -> bool:
        """Whether the vector of ones is a null vector, as with a graph or a free boundary."""
        return self._on_all((abs(self._sums.totals) <= 1e-14 * self._sums.by_row).all())

    @property
    def definite_sign(self) -> int:
        """1 or −1 if it may be positive or negative definite, but for empty rows. Else 0."""
        return 0 if self.is_indefinite or not self.is_hermitian else self._sign_of_diagonal

    @cached_property
    def _sign_of_diagonal(self) -> int:
        diagonal = self.diagonal.real[self._row_norms > 0]
        if self._on_all((diagonal > 0).all()):
            return 1
        return -1 if self._on_all((diagonal < 0).all()) else 0

    @cached_property
    def rows_share_a_direction(self) -> bool:
        """Whether a sample of the unit rows has a singular value far above a random matrix's."""
        if self._A.size < FEW_NONZEROS:
            return False
        probe = np.resize(np.random.default_rng(0).random(10_007) - 0.4, self.n)
        sample = self.matrix.unit[::STRIDE]
        image = sample @ probe
        gain = norm(adjoint_times(sample, image)) / (norm(image) or 1)
        return gain**2 > 6 * max(1, self.m / STRIDE / self.n)


def _has_hermitian_border(square: Square) -> bool:
    """Whether the entries between ranks and their mirror images multiply a random vector alike."""
    rows, _, values = square.border
    size = square.block.shape[0]
    probe = np.random.default_rng(square.first).uniform(1, 2, size)
    terms = values * square.at_ghosts(probe)
    gaps = square.at_owners(values.conj() * probe[rows])
    np.subtract.at(gaps, rows, terms)
    return bool((abs(gaps) <= 1e-13 * np.bincount(rows, abs(terms), size)).all())


@exact
def _is_hermitian(rows: Rows) -> bool:
    """Whether a matrix with sorted indices is Hermitian but for rounding.

    Going down the rows meets the mirror images in each row from left to right.
    """
    indptr, indices, values = rows
    unmatched = indptr[:-1].copy()
    for i in range(unmatched.size):
        for p in range(unmatched[i], indptr[i + 1]):
            j = indices[p]
            q = unmatched[j]
            if signed(j) < i or q == indptr[j + 1] or signed(indices[q]) != i:
                return False
            gap = values[p] - values[q].conjugate()
            if abs(gap.real) + abs(gap.imag) > 1e-14 * (abs(values[p].real) + abs(values[p].imag)):
                return False
            unmatched[j] += 1
    return True


@row_kernel
def _add_up(rows: Rows, sums: _Sums) -> None:
    indptr, indices, values = rows
    for i in range(sums.diagonal.size):
        total = values.dtype.type(0)
        others = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += values[p]
            if signed(indices[p]) == i:
                sums.diagonal[i] = values[p]
            else:
                size = abs(values[p].real) + abs(values[p].imag)
                others += size
                sums.by_column[indices[p]] += size
        sums.totals[i] = total
        sums.by_row[i] = others


@exact
def _reaches_all(rows: Rows, least: Array, reached: Array) -> bool:
    """Whether chains of entries lead to every column from these. It marks those that they reach."""
    indptr, indices, values = rows
    behind = np.empty(reached.size + 1, np.int64)  # rows that are reached after the scan
    for scanned in range(reached.size):
        behind[0] = scanned
        count = int(reached[scanned])
        while count:
            count -= 1
            i = behind[count]
            for p in range(indptr[i], indptr[i + 1]):
                if not reached[indices[p]] and abs(values[p]) > least[indices[p]]:
                    reached[indices[p]] = True
                    if signed(indices[p]) < scanned:
                        behind[count] = indices[p]
                        count += 1
    return bool(reached.all())
