"""A square matrix with its preconditioner built in, for conjugate residuals and BiCGSTAB.

With P a diagonal of pivots, and L and U the strict triangles of A, the preconditioner is the
incomplete factorization (P + L) P⁻¹ (P + U). Without L and U that is Jacobi scaling. The iterations
run on Â = (I + L̃)⁻¹ Ã (I + Ũ)⁻¹, where a tilde marks the scaling on both sides that makes P = I.
A product with Â reads the matrix only once (Eisenstat, 1981).

L and U keep to a few diagonal blocks, which threads take at the same time. The blocks depend on the
matrix alone, so the number of threads changes no result.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.auto import factor_kernels
from obk.auto.factor_kernels import Triangle
from obk.auto.products import Multiply, add_border, product
from obk.auto.survey import Survey
from obk.core.arrays import Array, rows_of, sum_of_squares
from obk.core.communicator import Square
from obk.core.scaling import scaled
from obk.engine.threads import Ranges, Threads, even_ranges

BLOCK_WORK = 0.25  # blocks are 4 times as large as threads need, since every cut costs iterations
MOST_CUT = 0.25  # the share of the entries that may lie between the blocks
FEWEST_NONZEROS = 50_000  # below this, a matrix that is slow without a factor is soon factored


class Unscaled:
    """Â = A, whose iterates stay in the range of A. `left` and `right` are the scalings of Ã."""

    passes = 1.0  # about how often a product reads the matrix
    remark = ""  # what a result adds to the name of the method

    def __init__(self, survey: Survey, threads: Threads) -> None:
        self.square = square = survey.square
        self.size = square.block.shape[0]
        self.left: Any = 1.0
        self.right: Any = 1.0
        self.ranges = even_ranges(self.size, 5 * self.size)
        self._block = square.block
        self._border = square.border

    def multiplier(self, threads: Threads) -> Multiply:
        """The product with Â, for one solve. Its last sum is v's `weighted_squares`."""
        within = product(self._block, threads)
        rows, _, values = self._border

        def multiply(vector: Array, image: Array, other: Array, weights: Array) -> Any:
            terms = values * self.square.at_ghosts(vector)
            sums = within(vector, image, other, weights)
            return add_border(rows, terms, image, other, sums)

        return within if type(self.square) is Square else multiply

    def weighted_squares(self, weights: Array, r: Array, threads: Threads) -> float:
        """The squared, weighted norm of the residual of Ã's system, given that of Â's."""
        return sum_of_squares(weights * r)

    def residual(self, r: Array, threads: Threads) -> Array:
        """The residual of Â's system, given that of A's."""
        return self.left * r

    def step(self, y: Array, threads: Threads) -> Array:
        """The change in the process's own unknowns that an unknown y of Â's system stands for."""
        return self.right * y

    def _scale_by(self, pivots: Array, sign: Any) -> None:
        """Share these pivots between the two sides, and put this sign of theirs on the left."""
        self.right = 1 / np.sqrt(abs(pivots))
        self.left = self.right / sign
        rows, _, values = self._border
        values = self.left[rows] * values * self.square.at_ghosts(self.right)
        self._border = self._border._replace(values=values)


class Jacobi(Unscaled):
    """Â is A, scaled so that its diagonal holds ones. A Hermitian matrix keeps its signs."""

    remark = ", rescaled"

    def __init__(self, survey: Survey, threads: Threads) -> None:
        super().__init__(survey, threads)
        diagonal = survey.diagonal
        self._scale_by(diagonal, 1 if survey.is_hermitian else diagonal / abs(diagonal))
        self._block = scaled(self._block, self.left, self.right)


class IncompleteFactor(Unscaled):
    """Â is A between the two triangles of its incomplete factorization.

    The diagonal must be full. That of a Hermitian matrix must have one sign, and Â is then
    Hermitian too.
    """

    passes = 1.6
    remark = ", with an incomplete factor"

    @staticmethod
    def would_repay(survey: Survey) -> bool:
        """Whether the matrix is large enough, and numbered so that the blocks hold most of it."""
        block = survey.square.block
        if survey.communicator.total(survey.matrix.original.nnz) < FEWEST_NONZEROS:
            return False
        sample = np.arange(0, block.nnz, 1 + block.nnz // 997)
        rows = np.searchsorted(block.indptr, sample.astype(block.indptr.dtype), side="right") - 1
        ends = [last for _, last in _blocks(block)]
        of_rows, of_columns = np.searchsorted(ends, [rows, block.indices[sample]], side="right")
        cut, count = survey.communicator.totals((of_rows != of_columns).sum(), sample.size)
        return bool(cut <= MOST_CUT * count)

    def __init__(self, survey: Survey, threads: Threads) -> None:
        super().__init__(survey, threads)
        A = rows_of(self._block)
        diagonal = survey.diagonal
        self.ranges = _blocks(self._block)

        # Each pivot is a real multiple of its entry on the diagonal.
        shares = np.empty(self.size)
        starts = np.zeros((3, self.size + 1), A[0].dtype)  # of L, of U, and across the blocks
        largest = 1.0 if survey.is_hermitian else np.inf
        results = (shares, np.empty_like(diagonal), starts)
        threads.total(factor_kernels.find_pivots, self.ranges, A, diagonal, largest, results)
        np.cumsum(starts, axis=1, out=starts)
        diagonal = diagonal.real if survey.is_hermitian else diagonal
        self._scale_by(shares * diagonal, diagonal / abs(diagonal))
        self._excess = 1 / shares - 2  # Ã = (I + L̃) + (I + Ũ) + this diagonal + the rest

        lower, upper, across = (
            (indptr, np.empty(indptr[-1], A[1].dtype), np.empty(indptr[-1], A[2].dtype))
            for indptr in starts
        )
        self._lower = Triangle(np.zeros(self.size, A[2].dtype), lower)
        self._upper = Triangle(np.zeros(self.size, A[2].dtype), upper)
        parts = (self._lower, self._upper, across)
        threads.total(factor_kernels.split, self.ranges, A, self.left, self.right, parts)

        # The rest are the entries across the blocks and the ranks, sorted by row. A product gathers
        # their unknowns unsorted, and `_by_row` says where each entry finds its own.
        self._across_columns = across[1].astype(np.intp)
        rows = np.repeat(np.arange(self.size), np.diff(across[0]).astype(np.intp))
        rows = np.concatenate([rows, self._border.rows])
        self._by_row = np.argsort(rows, kind="stable")
        self._rest_rows = rows[self._by_row]
        self._rest_values = np.concatenate([across[2], self._border.values])[self._by_row]

    def multiplier(self, threads: Threads) -> Multiply:
        t = np.empty(self.size, self._rest_values.dtype)

        def multiply(vector: Array, image: Array, other: Array, weights: Array) -> Any:
            threads.total(factor_kernels.solve_upper, self.ranges, self._upper, vector, t)
            outside = np.concatenate([t[self._across_columns], self.square.at_ghosts(t)])
            rest = (self._rest_rows, self._rest_values, self._by_row, outside)
            work = (self._lower, self._excess, rest, t, (vector, image, other, weights))
            return threads.total(factor_kernels.finish_product, self.ranges, *work)

        return multiply

    def weighted_squares(self, weights: Array, r: Array, threads: Threads) -> float:
        return threads.total(factor_kernels.weighted_squares, self.ranges, self._lower, weights, r)

    def residual(self, r: Array, threads: Threads) -> Array:
        r = self.left * r
        threads.total(factor_kernels.solve_lower, self.ranges, self._lower, r)
        return r

    def step(self, y: Array, threads: Threads) -> Array:
        t = np.empty_like(y)
        threads.total(factor_kernels.solve_upper, self.ranges, self._upper, y, t)
        return self.right * t


def _blocks(block: csr_array) -> Ranges:
    """The diagonal blocks that L and U keep to."""
    return even_ranges(block.shape[0], BLOCK_WORK * block.nnz)
