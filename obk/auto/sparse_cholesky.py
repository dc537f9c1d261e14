"""The engine's Cholesky factor of a Hermitian matrix itself."""

import numpy as np

from obk.auto.factor import Factor, Solve, regular_inverse
from obk.auto.null_space import deflated
from obk.auto.site import Site
from obk.core.arrays import Array, Rows, inverse, pattern_of, powers_of_two, rows_of, transposed
from obk.core.compiled import exact
from obk.core.scaling import reciprocal, scaled
from obk.engine import cholesky as engine
from obk.engine.block_kernels import substitute
from obk.engine.plan import Panels, plan_panels

SLACK = 1e-7  # how far below zero rounding may take the last pivot of a singular matrix


def sparse_cholesky(site: Site) -> Factor | None:
    """The factor of a Hermitian matrix that is definite but for empty rows and null vectors."""
    panels = site.plan(plan_edges)
    n = site.survey.n
    diagonal = site.survey.diagonal.real
    columns = powers_of_two(reciprocal(np.sqrt(abs(diagonal))))
    rows = columns * np.sign(diagonal)
    order = panels.order.astype(np.intp)
    lower = columns_in_order(rows_of(scaled(site.A, rows, columns)), order, inverse(order), True)
    counting = np.arange(n + 1, dtype=lower[0].dtype)
    identity = (counting, counting[:n], np.ones(n, site.A.dtype))
    shifts = 1.0 * (columns == 0)[panels.order]  # an empty row becomes one of the identity
    factor = engine.factor_product(panels, lower, identity, shifts, site.clock, SLACK)
    if factor is None:
        return None
    inverted = (substitution(panels, factor, n), rows, columns, "sparse Cholesky", "Cholesky")
    return regular_inverse(site.A.dtype, *inverted) or deflated(site.survey, *inverted)


def plan_edges(
    site: Site, entries: float, flops: float, only_counts: bool = False
) -> Panels | None:
    """The order for a factor that pivots on the diagonal, from the graph of A + Aᵀ."""
    A = site.A
    if not site.survey.is_hermitian:
        A = A != 0
        A = A + A.T
    columns = pattern_of(A)[1]
    rows = np.repeat(np.arange(site.survey.n, dtype=columns.dtype), np.diff(A.indptr))
    ends = np.column_stack((rows[columns > rows], columns[columns > rows])).ravel()
    edges = (np.arange(0, ends.size + 1, 2, dtype=ends.dtype), ends)
    whole = np.array([0, site.survey.n])
    pattern = transposed(edges, site.survey.n)
    return plan_panels(pattern, ends.size // 2, whole, site.clock, entries, flops, only_counts)


@exact
def columns_in_order(rows: Rows, order: Array, place: Array, only_lower: bool) -> Rows:
    """A[order][:, order] by columns, or its lower triangle. `place` is the inverse of `order`."""
    indptr, indices, values = rows
    starts = np.zeros(order.size + 2, indptr.dtype)  # each is one place late until it is filled
    for i in range(order.size):
        for p in range(indptr[i], indptr[i + 1]):
            is_kept = not only_lower or place[indices[p]] <= place[i]
            starts[place[indices[p]] + 2] += is_kept
    for column in range(order.size):
        starts[column + 2] += starts[column + 1]
    new_indices = np.empty(starts[-1], indices.dtype)
    new_values = np.empty(starts[-1], values.dtype)
    for i in range(order.size):
        for p in range(indptr[order[i]], indptr[order[i] + 1]):
            column = place[indices[p]]
            if not only_lower or column <= i:
                new_indices[starts[column + 1]] = i
                new_values[starts[column + 1]] = values[p]
                starts[column + 1] += 1
    return starts[:-1], new_indices, new_values


def substitution(panels: Panels, factor: engine.Factor, n: int) -> Solve:
    """A function that solves with one of the engine's factors, on its first n rows."""
    places = inverse(panels.order)[:n].astype(np.intp)

    def solve(b: Array, is_adjoint: bool) -> Array:
        work, scratch = np.zeros((2, panels.order.size), b.dtype)
        work[places] = b
        substitute(0, panels.panel_starts.size - 1, factor, work, scratch)
        return work[places]

    return solve
