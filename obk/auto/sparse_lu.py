"""Sparse LU, in an order that the engine has found and whose cost is therefore known."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from obk.auto.column_lu import factor_columns
from obk.auto.factor import Factor, Solve, inverse_of
from obk.core.arrays import Array, Pattern, Rows, inverse, pattern_of, rows_of, starts_of
from obk.core.clock import Clock
from obk.core.compiled import exact
from obk.core.scaling import ScaledMatrix, scaled
from obk.engine.cholesky import BRIEF_FLOPS
from obk.engine.plan import Panels

DENSE_ROW_WEIGHT = 1e-4  # which keeps such a row from becoming a pivot, and filling the factors
MUCH_FILL = 80  # operations for each entry of a factor, from which SuperLU is the quicker


class Limits(NamedTuple):
    """The most entries in each triangle of an LU, and the clock whose time limit applies."""

    entries: float
    clock: Clock


def columns_of(A: csr_array) -> tuple[Pattern, Pattern]:
    """The graph of AᴴA without A's dense rows, as each column's rows and each row's columns.

    This is what `plan_panels` needs for an LU that pivots freely, since the Cholesky factor of AᴴA
    bounds both factors of any such LU (George and Ng, 1985).
    """
    indptr, indices = pattern_of(A)
    is_dense = _dense_rows(A)
    if is_dense.any():
        lengths = np.diff(A.indptr)
        indices = indices[np.repeat(~is_dense, lengths)]
        indptr = starts_of(np.where(is_dense, 0, lengths)).astype(indptr.dtype)
    return _transposed((indptr, indices), A.shape[1]), (indptr, indices)


def _dense_rows(A: csr_array) -> Array:
    """A mask of the rows that would fill AᴴA if they counted."""
    return np.diff(A.indptr) > max(100, 3 * math.sqrt(A.shape[1]))


def factor(
    matrix: ScaledMatrix, panels: Panels, on_diagonal: bool, limits: Limits
) -> Factor | None:
    """The LU of a square matrix, or None if the matrix is singular or the LU outgrows the limits.

    With `on_diagonal` the panels are in the order of `edges_of`, and no row is exchanged. Otherwise
    they are in that of `columns_of`, with partial pivoting.
    """

    def factorize(rows: Array, columns: Array) -> Solve | None:
        return invert(scaled(matrix.original, rows, columns), panels, on_diagonal, limits)

    made = inverse_of(matrix, factorize, "sparse LU")
    if made is None:
        return None
    return made._replace(is_stable=not on_diagonal)


def factor_band(matrix: ScaledMatrix, diagonals: int, limits: Limits) -> Factor | None:
    """The LU of a square matrix within so many diagonals, or None if the matrix is singular.

    The matrix keeps its own order.
    """
    n = matrix.original.shape[0]
    order = np.arange(n)

    def factorize(rows: Array, columns: Array) -> Solve | None:
        by_columns = _in_order(rows_of(scaled(matrix.original, None, columns)), rows, order, order)
        return factor_columns(by_columns, n * diagonals, False, limits.clock, brief=True)

    return inverse_of(matrix, factorize, "banded LU")


def invert(A: csr_array, panels: Panels, on_diagonal: bool, limits: Limits) -> Solve | None:
    """A function that applies the inverse of a matrix whose entries are near 1.

    It is None if the LU breaks down, or outgrows the limits. The order and the pivots are as in
    `factor`.
    """
    n = A.shape[0]
    order = panels.order.astype(np.intp)
    place = inverse(order)
    is_dense = np.zeros(n, bool) if on_diagonal else _dense_rows(A)
    weights = np.where(is_dense, DENSE_ROW_WEIGHT, 1.0)
    ordered = _in_order(rows_of(A), weights, order, place)

    # The plan leaves dense rows out, so it bounds nothing if one of them becomes a pivot after all.
    # SuperLU cannot be held to a size, so it then needs room for full triangles.
    most_entries = n * n / 2 if is_dense.any() else panels.entries
    if panels.flops > MUCH_FILL * panels.entries and most_entries <= limits.entries:
        solve_ordered = _superlu(ordered, on_diagonal)
    else:
        ample = 20 * (panels.entries + n * is_dense.sum())
        room = int(min(most_entries, ample, limits.entries))
        brief = panels.flops < BRIEF_FLOPS / 10
        solve_ordered = factor_columns(ordered, room, on_diagonal, limits.clock, brief)
    if solve_ordered is None:
        return None

    def solve(b: Array, is_adjoint: bool) -> Array:
        if is_adjoint:
            return weights * solve_ordered(b[order], True)[place]
        return solve_ordered((weights * b)[order], False)[place]

    return solve


def _superlu(columns: Rows, on_diagonal: bool) -> Solve | None:
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    starts, rows, values = columns
    n = starts.size - 1
    A = csc_array((values, rows.astype(np.int32), starts.astype(np.int32)), shape=(n, n))
    if not on_diagonal and structural_rank(A.T) < n:  # on which SuperLU prints, and may crash
        return None
    threshold = 0 if on_diagonal else 1
    try:
        # Narrow panels and no padded supernodes are quickest on all but the fullest factors.
        lu = splu(A, permc_spec="NATURAL", diag_pivot_thresh=threshold, panel_size=4, relax=1)
    except RuntimeError:  # a zero pivot, or one of SuperLU's failures to allocate
        return None
    return lambda b, is_adjoint: lu.solve(b, "H" if is_adjoint else "N")


@exact
def _in_order(rows: Rows, weights: Array, order: Array, place: Array) -> Rows:
    """(diag(weights) · A)[order][:, order] by columns, where `place` is the inverse of `order`."""
    indptr, indices, values = rows
    starts = np.zeros(order.size + 1, indptr.dtype)
    for p in range(indices.size):
        starts[place[indices[p]] + 1] += 1
    for column in range(order.size):
        starts[column + 1] += starts[column]
    new_indices = np.empty_like(indices)
    new_values = np.empty_like(values)
    filled = starts.copy()
    for i in range(order.size):
        for p in range(indptr[order[i]], indptr[order[i] + 1]):
            column = place[indices[p]]
            new_indices[filled[column]] = i
            new_values[filled[column]] = weights[order[i]] * values[p]
            filled[column] += 1
    return starts, new_indices, new_values


@exact
def _transposed(pattern: Pattern, n: int) -> Pattern:
    """The pattern of the transpose of a matrix with n columns."""
    indptr, indices = pattern
    starts = np.zeros(n + 1, indptr.dtype)
    for p in range(indices.size):
        starts[indices[p] + 1] += 1
    for column in range(n):
        starts[column + 1] += starts[column]
    rows = np.empty_like(indices)
    filled = starts.copy()
    for i in range(indptr.size - 1):
        for p in range(indptr[i], indptr[i + 1]):
            rows[filled[indices[p]]] = i
            filled[indices[p]] += 1
    return starts, rows
