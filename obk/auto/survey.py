"""Cheap looks at a matrix, from which `auto` guesses what is worth trying."""

from functools import cached_property

import numpy as np

from obk.auto.factors import band_of
from obk.core.arrays import (
    Array,
    Pattern,
    Rows,
    inverse,
    norm,
    pattern_of,
    rows_of,
    signed,
)
from obk.core.compiled import exact
from obk.core.scaling import UNEVEN, ScaledMatrix
from obk.engine.row_kernels import power_step
from obk.paper.ordering import bipartite_rcm, padded_rcm

SMALL_NONZEROS = 50_000  # below this, trying is as cheap as guessing
STRIDE = 4


class Survey:
    """Of a dense matrix, only the sizes can be asked."""

    def __init__(self, scaled: ScaledMatrix) -> None:
        self.scaled = scaled
        self.matrix = matrix = scaled.original
        self.m, self.n = matrix.shape
        self.is_small = matrix.size < SMALL_NONZEROS
        self.is_almost_a_tree = matrix.size < 1.6 * (self.m + self.n)

    @cached_property
    def is_hermitian(self) -> bool:
        return self.m == self.n and _is_hermitian(rows_of(self.matrix))

    @cached_property
    def _diagonal(self) -> tuple[Array, Array, Array]:
        return _diagonal_and_sums(rows_of(self.matrix))

    @property
    def jacobi(self) -> Array:
        """The reciprocals of the diagonal. Those of a Hermitian matrix are made positive."""
        return 1 / (abs(self._diagonal[0]) if self.is_hermitian else self._diagonal[0])

    @cached_property
    def needs_jacobi(self) -> bool:
        """Whether scaling by the diagonal will repay the test for a null space."""
        sizes = abs(self._diagonal[0])
        if not (sizes * UNEVEN**4 > self.scaled.row_norms).all():
            return False
        return sizes.max() > UNEVEN * sizes.min() or np.log(sizes[:: 1 + self.n // 997]).std() > 0.4

    @cached_property
    def has_strong_diagonal(self) -> bool:
        """Whether it outweighs the rest of the average row, or of the average column."""
        if self.m != self.n or not (diagonal := abs(self._diagonal[0])).all():
            return False
        return min((sums / diagonal).mean() for sums in self._diagonal[1:]) < 0.9

    @cached_property
    def is_dominant(self) -> bool:
        """Whether the diagonal dominates in a way that proves A not to be singular."""
        sizes, by_row, by_column = abs(self._diagonal[0]), *self._diagonal[1:]
        if (by_row < (1 - 1e-6) * sizes).all():
            return True
        is_weakly = (by_column <= (1 + 1e-15) * sizes).all()
        strict = by_column < (1 - 1e-6) * sizes
        return bool(is_weakly and _reaches_all(pattern_of(self.matrix), strict))

    @cached_property
    def band(self) -> tuple[int, int]:
        """The diagonals below and above the main one."""
        return band_of(pattern_of(self.matrix), np.arange(self.m))

    @cached_property
    def rcm_band(self) -> tuple[Array, int, int]:
        order = padded_rcm(self.matrix)
        return order, *band_of(pattern_of(self.matrix), inverse(order))

    def may_have_a_band(self, affordable_looks: float) -> bool:
        """On a large mesh that is already numbered well, RCM is unlikely to find a narrower one."""
        return affordable_looks > 50 or not self.is_narrow(max(self.band))

    @cached_property
    def is_scattered_mesh(self) -> bool:
        return not self.is_narrow(self.given_front) and self.is_narrow(self.rcm_front)

    @cached_property
    def is_coherent(self) -> bool:
        """Whether a sample of the unit rows has a singular value far above a random matrix's."""
        if self.is_small:
            return False
        rows = rows_of(self.scaled.unit)
        image = np.zeros(self.n, self.matrix.dtype)
        signs = np.resize(np.random.default_rng(0).random(10_007) - 0.4, self.n)
        squares = power_step(rows, STRIDE, signs.astype(image.dtype, copy=False), image)
        return norm(image) ** 2 > 6 * squares * max(1, self.m / STRIDE / self.n)

    @cached_property
    def is_sorted_fit(self) -> bool:
        """Whether it is tall, with neighbouring rows nearly parallel, as for sorted samples."""
        if self.is_small or self.m < 2 * self.n + 2:
            return False
        rows = np.random.default_rng(0).integers(self.m - 1, size=32)
        cosines = self.scaled.unit[rows].multiply(self.scaled.unit[rows + 1].conj()).sum(axis=1)
        return bool(np.median(abs(cosines)) > 0.9)

    @cached_property
    def given_front(self) -> int:
        """The most columns that the rows before a cut share with those after it.

        On a mesh, the last dense block of the Cholesky factor is about this wide.
        """
        return _widest_front(pattern_of(self.matrix), np.arange(self.m), self.n)

    @cached_property
    def rcm(self) -> tuple[Array, Array]:
        return bipartite_rcm(self.matrix)

    @cached_property
    def rcm_front(self) -> int:
        return _widest_front(pattern_of(self.matrix), self.rcm[0], self.n)

    def is_narrow(self, front: int) -> bool:
        """Whether an order with this front shows a mesh, not a tangle that says nothing."""
        return 5 * front < self.n


@exact
def _widest_front(pattern: Pattern, order: Array, n: int) -> int:
    indptr, indices = pattern
    total = np.zeros(n, np.int32)
    for p in range(indices.size):
        total[indices[p]] += 1
    met = np.zeros(n, np.int32)
    front = 0
    widest = 0
    for row in order:
        for p in range(indptr[row], indptr[row + 1]):
            met[indices[p]] += 1
            front += int(met[indices[p]] == 1) - int(met[indices[p]] == total[indices[p]])
        widest = max(widest, front)
    return widest


@exact
def _is_hermitian(rows: Rows) -> bool:
    """To rounding. Going down the rows meets the mirror images in each row from left to right."""
    indptr, indices, values = rows
    unmatched = indptr[:-1].copy()
    for i in range(unmatched.size):
        for p in range(unmatched[i], indptr[i + 1]):
            j = indices[p]
            q = unmatched[j]
            if signed(j) < i or q == indptr[j + 1] or signed(indices[q]) != i:
                return False
            gap = values[p] - values[q].conjugate()
            if abs(gap.real) + abs(gap.imag) > 1e-15 * (abs(values[p].real) + abs(values[p].imag)):
                return False
            unmatched[j] += 1
    return True


@exact
def _diagonal_and_sums(rows: Rows) -> tuple[Array, Array, Array]:
    """The diagonal, and the sums of the other entries' sizes in each row and in each column."""
    indptr, indices, values = rows
    n = indptr.size - 1
    diagonal = np.zeros(n, values.dtype)
    by_row = np.zeros(n)
    by_column = np.zeros(n)
    for i in range(n):
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            if signed(indices[p]) == i:
                diagonal[i] = values[p]
            else:
                size = abs(values[p].real) + abs(values[p].imag)
                total += size
                by_column[indices[p]] += size
        by_row[i] = total
    return diagonal, by_row, by_column


@exact
def _reaches_all(pattern: Pattern, reached: Array) -> bool:
    """Whether a chain of entries leads to every column from these (Shivakumar and Chew, 1974)."""
    indptr, indices = pattern
    queue = np.empty(reached.size, np.int64)
    count = 0
    for i in range(reached.size):
        queue[count] = i
        count += reached[i]
    head = 0
    while head < count < reached.size:
        for p in range(indptr[queue[head]], indptr[queue[head] + 1]):
            if not reached[indices[p]]:
                reached[indices[p]] = True
                queue[count] = indices[p]
                count += 1
        head += 1
    return count == reached.size
