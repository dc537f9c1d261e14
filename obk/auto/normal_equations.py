"""A† through a Cholesky factor of the Gram matrix, which is AᴴW²A if A is tall and else AAᴴ.

W holds weights for the rows. This is by far the cheapest way to factor a matrix that is not square,
but it squares the condition number. So each factor is tried on A itself before it is trusted.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads scipy.linalg only when it is used

from obk.auto import costs
from obk.auto.factor import Factor, Solve
from obk.auto.site import Site
from obk.auto.sparse_cholesky import substitution
from obk.core.arrays import EPSILON, Array, Matrix, adjoint, dense, norm, random_vector
from obk.core.scaling import UNEVEN, column_norms, reciprocal, scale_rows, scaled, spread
from obk.engine.cholesky import cholesky
from obk.engine.plan import Plan, plan_blocks

REPAIRABLE = 1e-4  # the largest relative error of one step, from which refinement soon recovers
LEAST_PIVOT = 1e-11  # on a diagonal of ones; a smaller one is taken for rounding
CLEAR_PIVOT = 1e-7  # and so is one below this, if the factor fails its trial
TINY = 50_000  # entries, up to which a dense copy is quicker to work with than a sparse matrix
WIDE_ENOUGH = 200  # on the short side, for the Gram matrix to be most of the work
ROWS_AT_ONCE = 256
VECTORS_AT_ONCE = 8


def dense_normal_equations(site: Site) -> Factor | None:
    """LAPACK's pivoted Cholesky of the Gram matrix, for a well-conditioned A of a clear rank."""
    A = site.A
    copies = 2 if site.matrix.is_dense else 3  # for any null vectors, and a sparse product
    with site.dense(copies * min(A.shape) ** 2, costs.dense_gram(A)):
        gram = _Gram(site)
        if site.matrix.is_dense and min(A.shape) >= WIDE_ENOUGH:
            # Single precision takes half the time, and serves if A is well conditioned.
            single = np.complex64 if A.dtype.kind == "c" else np.float32
            if factor := _pivoted_cholesky(gram, gram.upper_triangle(single).astype(A.dtype)):
                return factor
        return _pivoted_cholesky(gram, gram.upper_triangle(A.dtype))


def _pivoted_cholesky(gram: "_Gram", upper: Array) -> Factor | None:
    np.fill_diagonal(upper, 1)  # also for an empty column, whose unknown stays 0
    factorize, substitute = scipy.linalg.get_lapack_funcs(("pstrf", "potrs"), dtype=upper.dtype)
    triangle, pivots, highest_rank, _ = factorize(upper, tol=LEAST_PIVOT, overwrite_a=True)
    order = pivots - 1
    clear_rank = int((abs(triangle.diagonal()[:highest_rank]) ** 2 > CLEAR_PIVOT).sum())

    def solve(rank: int, b: Array, is_adjoint: bool) -> Array:
        solution = np.zeros_like(b)
        solution[order[:rank]] = substitute(triangle, b[order])[0][:rank]
        return solution

    for rank in sorted({highest_rank, clear_rank}, reverse=True):
        # Columns of the identity replace the dependent ones, so that the triangle need not be cut.
        triangle[:, rank:] = 0
        np.fill_diagonal(triangle[rank:, rank:], 1)
        if factor := gram.as_factor(partial(solve, rank), dependent=order[rank:]):
            return factor
    return None


def _plan_short_side(site: Site, *limits: float) -> Plan | None:
    """The plan for the F whose FFᴴ is the Gram matrix: (WA)ᴴ if A is tall, and else A."""
    m, n = site.A.shape
    side = scale_rows(adjoint(scaled(site.A, site.weights))) if m >= n else site.matrix
    return plan_blocks(side.unit, np.array([0, min(m, n)]), site.clock, *limits)


def sparse_normal_equations(site: Site) -> Factor | None:
    """The engine's Cholesky of the Gram matrix, for a well-conditioned A of full rank."""
    plan = site.plan(_plan_short_side)
    gram = _Gram(site)
    shifts = plan.gram.shifts()
    shifts[np.flatnonzero(gram.scales == 0)] = 1  # an empty column's unknown stays 0
    factor = cholesky(plan, shifts, site.clock)
    if factor is None:
        return None
    return gram.as_factor(substitution(plan, factor, gram.scales.size), dependent=np.arange(0))


class _Gram:
    """G = BᴴB, where B is WA if A is tall and else Aᴴ, with its columns made unit by `scales`."""

    def __init__(self, site: Site) -> None:
        m, n = site.A.shape
        weights = site.weights
        self._matrix = matrix = site.matrix
        self._A: Matrix = dense(matrix.original) if m * n <= TINY else matrix.original
        self._transpose = self._A.T
        self._is_tall = m >= n
        self._weights = weights if self._is_tall else np.ones(n)
        if not self._is_tall:
            self.scales = matrix.per_row
        elif weights.min() == weights.max():
            self.scales = reciprocal(weights[0] * matrix.column_norms)
        else:
            self.scales = reciprocal(column_norms(self._A, weights))

    def upper_triangle(self, dtype: Any) -> Array:
        """Form G in this precision, in Fortran order. Only its upper triangle counts."""
        if not isinstance(self._A, np.ndarray):
            B = scaled(self._A if self._is_tall else adjoint(self._A), self._weights, self.scales)
            return (adjoint(B) @ B).toarray(order="F")
        is_complex = self._A.dtype.kind == "c"
        add_product = scipy.linalg.get_blas_funcs("herk" if is_complex else "syrk", dtype=dtype)
        tall = self._A if self._is_tall else self._A.T
        upper = np.zeros((self.scales.size,) * 2, dtype, order="F")
        height = max(ROWS_AT_ONCE, TINY // self.scales.size)
        for first in range(0, len(tall), height):
            rows = slice(first, first + height)
            part = np.multiply(tall[rows], self.scales, order="C")
            part *= self._weights[rows, None]
            upper = add_product(1.0, part.astype(dtype, copy=False).T, 1.0, upper, overwrite_c=True)
        if is_complex and self._is_tall:  # BLAS has found the product of the transposes
            np.conjugate(upper, out=upper)
        return upper

    def as_factor(self, solve: Solve, dependent: Array) -> Factor | None:
        """Make the factor, given what nearly inverts G and the columns of B that it leaves out.

        None if a step with it is far off along the weakest direction of G, or if those columns do
        not truly depend on the others.
        """
        scales = self.scales
        with np.errstate(all="ignore"):
            weak = solve(random_vector(scales.size, self._A.dtype) * (scales > 0), False)
            missed = weak - solve(self._adjoint_times(self._times(weak)), False)
            error = norm(missed) / (norm(weak) or 1)
        if not error < REPAIRABLE:
            return None
        null_basis = self._null_basis(solve, dependent)
        if null_basis is None:
            return None

        def without_null(vector: Array) -> Array:
            for _ in range(2 if dependent.size else 0):  # once leaves too much of a large part
                vector = vector - (null_basis @ vector.conj()).conj() @ null_basis
            return vector

        def apply(r: Array) -> Array:
            if self._is_tall:
                return without_null(scales * solve(self._adjoint_times(self._weights * r), False))
            return self._times(solve(scales * without_null(r), False))

        name = "the normal equations"
        if dependent.size:
            name += f", rank {np.count_nonzero(scales) - dependent.size}"
        condition = 10 * max(error / EPSILON, 1)
        return Factor(name, "normal equations", apply, condition, squares_condition=True)

    def _null_basis(self, solve: Solve, dependent: Array) -> Array | None:
        """The null vector of each dependent column, as orthonormal rows in the caller's units.

        G cannot tell a singular value of 10⁻⁷ from 0, but B can. None if B finds such a one.
        """
        vectors = np.zeros((self.scales.size, dependent.size), self._A.dtype)
        if not dependent.size:
            return vectors.T
        if max(spread(self._matrix.row_norms), spread(self._matrix.column_norms)) > UNEVEN**2:
            return None  # such units would magnify the errors of the null vectors
        short, long = sorted(self._A.shape)
        rounding = EPSILON * math.sqrt(max(64, self._matrix.original.size / short))
        vectors[dependent, np.arange(dependent.size)] = 1
        width = max(VECTORS_AT_ONCE, 4 * TINY // long)
        for first in range(0, dependent.size, width):
            some = vectors[:, first : first + width]
            images = self._times(some)
            for _ in range(3):
                some -= solve(self._adjoint_times(images), False)
                images = self._times(some)
                sizes = np.linalg.norm(images, axis=0) / np.linalg.norm(some, axis=0)
                if sizes.max() <= rounding:
                    break
            else:
                return None
        return np.linalg.qr(self.scales[:, None] * vectors)[0].T

    def _times(self, vectors: Array) -> Array:
        """B times a vector, or times the columns of an array."""
        vectors = _rows_times(self.scales, vectors)
        if self._is_tall:
            return _rows_times(self._weights, self._A @ vectors)
        return (self._transpose @ vectors.conj()).conj()

    def _adjoint_times(self, vectors: Array) -> Array:
        if self._is_tall:
            images = (self._transpose @ _rows_times(self._weights, vectors).conj()).conj()
        else:
            images = self._A @ vectors
        return _rows_times(self.scales, images)


def _rows_times(factors: Array, vectors: Array) -> Array:
    return (factors * vectors.T).T
