"""Sparse LU, in an order that the engine has found and whose cost is therefore known."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from obk.auto import costs
from obk.auto.column_lu import factor_columns
from obk.auto.factor import Factor, Solve, regular_inverse
from obk.auto.null_space import deflated
from obk.auto.site import Site
from obk.auto.sparse_cholesky import columns_in_order, plan_edges
from obk.core.arrays import Array, inverse, pattern_of, powers_of_two, rows_of, transposed
from obk.core.clock import Clock
from obk.core.scaling import scaled, scalings
from obk.engine.cholesky import BRIEF_FLOPS
from obk.engine.plan import Panels, plan_panels

DENSE_ROW_WEIGHT = 2.0**-13  # which keeps such a row from becoming a pivot, and filling the factors


def lu_on_diagonal(site: Site) -> Factor | None:
    """The LU that exchanges no rows, and so has far less fill, for a strong diagonal."""
    made = _sparse_lu(site, site.plan(_plan_edges, costs.LU_ON_DIAGONAL), on_diagonal=True)
    return made and made._replace(is_stable=False)


def lu_with_pivoting(site: Site) -> Factor | None:
    """The LU with partial pivoting, for any square matrix with few null vectors."""
    return _sparse_lu(site, site.plan(_plan_matrix, costs.LU), on_diagonal=False)


def _sparse_lu(site: Site, panels: Panels, on_diagonal: bool) -> Factor | None:
    def factorize(rows: Array, columns: Array) -> Solve | None:
        return invert(scaled(site.A, rows, columns), panels, on_diagonal, site.room(), site.clock)

    return scaled_lu(site, factorize, "sparse LU")


def scaled_lu(
    site: Site, factorize: Callable[[Array, Array], Solve | None], name: str
) -> Factor | None:
    """An LU under the first scaling that shows A to be regular, or else the last one, deflated.

    `factorize` takes the factors for the rows and the columns, and returns None for a zero pivot.
    """
    if not site.matrix.row_norms.all():
        return None
    for sizes in scalings(site.matrix):
        rows, columns = map(powers_of_two, sizes)
        solve = None  # to free the last factor before the next one is made
        if columns.all():
            solve = factorize(rows, columns)
        if solve and (made := regular_inverse(site.A.dtype, solve, rows, columns, name, "LU")):
            return made
    return deflated(site.survey, solve, rows, columns, name, "LU") if solve else None


def plan_columns(A: csr_array, clock: Clock, entries: float, flops: float) -> Panels | None:
    """The order for an LU that pivots freely, from the graph of AᴴA without A's dense rows.

    The Cholesky factor of AᴴA bounds both factors of any such LU (George and Ng, 1985).
    """
    is_dense = _dense_rows(A)
    if is_dense.any():
        A = A[~is_dense]
    m, n = A.shape
    pattern = transposed(pattern_of(A), n)
    return plan_panels(pattern, m, np.array([0, n]), clock, entries, flops, only_counts=True)


def _plan_edges(site: Site, entries: float, flops: float) -> Panels | None:
    return plan_edges(site, entries, flops, only_counts=True)


def _plan_matrix(site: Site, *limits: float) -> Panels | None:
    return plan_columns(site.A, site.clock, *limits)


def _dense_rows(A: csr_array) -> Array:
    """A mask of the rows that would fill AᴴA if they counted."""
    return np.diff(A.indptr) > max(100, 3 * math.sqrt(A.shape[1]))


def invert(
    A: csr_array, panels: Panels, on_diagonal: bool, room: float, clock: Clock
) -> Solve | None:
    """The inverse of a matrix with entries near 1, or None if the LU fails or outgrows the room."""
    n = A.shape[0]
    order = panels.order.astype(np.intp)
    place = inverse(order)
    is_dense = np.zeros(n, bool) if on_diagonal else _dense_rows(A)
    weights = np.where(is_dense, DENSE_ROW_WEIGHT, 1.0)

    # The plan leaves dense rows out, so it bounds nothing if one of them becomes a pivot after all.
    entries: float = panels.entries
    if is_dense.any():
        A = scaled(A, weights)
        entries = min(n * n / 2, 20 * (entries + n * is_dense.sum()), room / costs.LU.size)
    brief = max(panels.flops, 100 * entries) < BRIEF_FLOPS
    ordered = columns_in_order(rows_of(A), order, place, False)
    solve_ordered = factor_columns(ordered, int(entries), on_diagonal, clock, brief)
    if solve_ordered is None:
        return None

    def solve(b: Array, is_adjoint: bool) -> Array:
        if is_adjoint:
            return weights * solve_ordered(b[order], True)[place]
        return solve_ordered((weights * b)[order], False)[place]

    return solve
