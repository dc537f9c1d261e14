"""Cheap looks at a matrix, from which the ladder tells which rungs suit it."""

from functools import cached_property

import numpy as np

from obk.core.arrays import Array, Pattern, Rows, norm, pattern_of, rows_of, signed
from obk.core.compiled import exact, row_kernel
from obk.core.scaling import UNEVEN, ScaledMatrix
from obk.engine.row_kernels import power_step

SMALL_SPARSE = 500  # rows or columns, up to which a system is factored
SMALL_DENSE = 1000
FEW_NONZEROS = 50_000  # below this, trying is as cheap as guessing
STRIDE = 4  # between the rows of a sample


class Survey:
    """What is known of a matrix. Each property is worked out when it is first asked for.

    Attributes
    ----------
    is_small
        Whether it has so few rows or columns that it is factored outright.
    is_indefinite
        Whether an iteration has come upon proof that a Hermitian matrix is not definite.
    """

    def __init__(self, matrix: ScaledMatrix, came_dense: bool = False) -> None:
        self.matrix = matrix
        self.m, self.n = matrix.original.shape
        self.is_small = min(self.m, self.n) <= (SMALL_DENSE if came_dense else SMALL_SPARSE)
        self.is_indefinite = False
        self._A = matrix.original
        self._is_sparse_square = self.m == self.n and not matrix.is_dense

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether it is sparse, and Hermitian but for rounding."""
        return self._is_sparse_square and _is_hermitian(rows_of(self._A))

    @property
    def diagonal(self) -> Array:
        """The diagonal of a sparse, square matrix."""
        return self._diagonal_and_sums[0]

    @cached_property
    def _diagonal_and_sums(self) -> tuple[Array, Array, Array]:
        """The diagonal, and the sums of the other entries' sizes in each row and in each column."""
        diagonal = np.zeros(self.n, self._A.dtype)
        by_row = np.empty(self.n)
        by_column = np.zeros(self.n)
        _add_up(rows_of(self._A), diagonal, by_row, by_column)
        return diagonal, by_row, by_column

    @cached_property
    def _sizes(self) -> Array:
        return abs(self.diagonal)

    @cached_property
    def has_full_diagonal(self) -> bool:
        """Whether it is sparse and square, and no entry of its diagonal is zero or negligible."""
        if not self._is_sparse_square:
            return False
        return bool((self._sizes * UNEVEN**4 > self.matrix.row_norms).all())

    @property
    def has_gaps_in_diagonal(self) -> bool:
        """Whether it is sparse and square, but is not Hermitian and has no full diagonal."""
        return self._is_sparse_square and not self.is_hermitian and not self.has_full_diagonal

    @cached_property
    def has_uneven_diagonal(self) -> bool:
        """Whether the diagonal is full, and varies enough for Jacobi scaling to repay its cost."""
        if not self.has_full_diagonal:
            return False
        sample = self._sizes[:: 1 + self.n // 997]
        return self._sizes.max() > UNEVEN * self._sizes.min() or np.log(sample).std() > 0.4

    @cached_property
    def has_strong_diagonal(self) -> bool:
        """Whether on average it is at least half the sum of the rest of its row, or column."""
        if not self.has_full_diagonal:
            return False
        _, by_row, by_column = self._diagonal_and_sums
        return min((by_row / self._sizes).mean(), (by_column / self._sizes).mean()) <= 2

    @cached_property
    def is_dominant(self) -> bool:
        """Whether the diagonal dominates in a way that proves the matrix not to be singular."""
        _, by_row, by_column = self._diagonal_and_sums
        clearly_less = (1 - 1e-6) * self._sizes
        if (by_row < clearly_less).all():
            return True
        if not (by_column <= (1 + 1e-15) * self._sizes).all():
            return False
        return _reaches_all(pattern_of(self._A), by_column < clearly_less)

    @property
    def definite_sign(self) -> int:
        """1 or −1 if it may be positive or negative definite, and else 0."""
        if self.is_indefinite or not self.is_hermitian:
            return 0
        if (self.diagonal.real > 0).all():
            return 1
        return -1 if (self.diagonal.real < 0).all() else 0

    @cached_property
    def diagonals(self) -> int:
        """The width of the band that holds a sparse matrix and its main diagonal."""
        filled = np.flatnonzero(self.matrix.row_norms)
        first_columns = self._A.indices[self._A.indptr[filled]]
        last_columns = self._A.indices[self._A.indptr[filled + 1] - 1]
        below = (filled - first_columns).max(initial=0)
        above = (last_columns - filled).max(initial=0)
        return int(below + 1 + above)

    @cached_property
    def rows_share_a_direction(self) -> bool:
        """Whether a sample of the unit rows has a singular value far above a random matrix's."""
        if self._A.size < FEW_NONZEROS:
            return False
        probe = np.resize(np.random.default_rng(0).random(10_007) - 0.4, self.n)
        image = np.zeros(self.n, self._A.dtype)
        squares = power_step(rows_of(self.matrix.unit), STRIDE, probe.astype(image.dtype), image)
        return norm(image) ** 2 > 6 * squares * max(1, self.m / STRIDE / self.n)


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
def _add_up(rows: Rows, diagonal: Array, by_row: Array, by_column: Array) -> None:
    indptr, indices, values = rows
    for i in range(diagonal.size):
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            if signed(indices[p]) == i:
                diagonal[i] = values[p]
            else:
                size = abs(values[p].real) + abs(values[p].imag)
                total += size
                by_column[indices[p]] += size
        by_row[i] = total


@exact
def _reaches_all(pattern: Pattern, reached: Array) -> bool:
    """Whether a chain of entries leads to every column from these (Shivakumar and Chew, 1974)."""
    indptr, indices = pattern
    queue = np.empty(reached.size, np.int64)
    count = 0
    for i in range(reached.size):
        if reached[i]:
            queue[count] = i
            count += 1
    head = 0
    while head < count < reached.size:
        for p in range(indptr[queue[head]], indptr[queue[head] + 1]):
            if not reached[indices[p]]:
                reached[indices[p]] = True
                queue[count] = indices[p]
                count += 1
        head += 1
    return count == reached.size
