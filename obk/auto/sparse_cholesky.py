"""The engine's Cholesky factor of a Hermitian matrix itself."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from obk.auto.factor import (
    SINGULAR,
    Factor,
    Solve,
    deflated,
    inverse_norm,
    solve_scaled,
)
from obk.core.arrays import (
    Array,
    Pattern,
    Rows,
    inverse,
    pattern_of,
    rows_of,
    signed,
    with_values,
)
from obk.core.clock import Clock
from obk.core.compiled import exact
from obk.core.scaling import reciprocal, scaled
from obk.engine import cholesky as engine
from obk.engine.block_kernels import FIRST_PANEL, REPEATS, substitute
from obk.engine.plan import Panels

SHIFT = 2e-15  # on a diagonal of ones, so that rounding does not make a singular matrix indefinite


def edges_of(A: csr_array, is_symmetric: bool) -> tuple[Pattern, Pattern]:
    """The graph of A + Aᵀ, as each node's edges and each edge's two nodes.

    This is what `plan_panels` needs for a factor that pivots on the diagonal.
    """
    if not is_symmetric:
        A = with_values(A, np.ones(A.nnz, bool))
        A = A + A.T
    return _edges(pattern_of(A))


@exact
def _edges(pattern: Pattern) -> tuple[Pattern, Pattern]:
    """Number the edges of a symmetric pattern, and list them as `edges_of` describes."""
    indptr, indices = pattern
    n = indptr.size - 1
    node_starts = np.zeros(n + 1, indptr.dtype)
    for i in range(n):
        degree = 0
        for p in range(indptr[i], indptr[i + 1]):
            degree += signed(indices[p]) != i
        node_starts[i + 1] = node_starts[i] + degree
    edges = np.empty(node_starts[n], indices.dtype)
    nodes = np.empty(node_starts[n], indices.dtype)
    edge_starts = np.zeros(nodes.size // 2 + 1, indptr.dtype)
    filled = node_starts.copy()
    edge = 0
    for i in range(n):
        for p in range(indptr[i], indptr[i + 1]):
            j = signed(indices[p])
            if j > i:
                nodes[2 * edge] = i
                nodes[2 * edge + 1] = j
                edges[filled[i]] = edge
                edges[filled[j]] = edge
                filled[i] += 1
                filled[j] += 1
                edge += 1
                edge_starts[edge] = 2 * edge
    return (node_starts, edges), (edge_starts, nodes)


def cholesky(A: csr_array, diagonal: Array, panels: Panels, clock: Clock) -> Factor | None:
    """The Cholesky factor of a Hermitian matrix whose diagonal has one sign.

    It is None unless the matrix is definite, or is so but for empty rows and a few null vectors.
    The panels are those planned for `edges_of`.
    """
    n = A.shape[0]
    columns = reciprocal(np.sqrt(abs(diagonal)))
    shifts = np.where(columns > 0, SHIFT, 1.0)  # an empty row becomes one of the identity
    rows = columns * np.sign(diagonal.real)
    lower = _lower_triangle(rows_of(scaled(A, rows, columns)), panels.order, inverse(panels.order))
    counting = np.arange(n + 1, dtype=lower[0].dtype)
    identity = (counting, counting[:n], np.ones(n, A.dtype))
    factor = engine.factor_product(panels, lower, identity, shifts[panels.order], clock)
    if factor is None:
        return None
    solve = substitution(panels, factor, n)
    condition = inverse_norm(solve, n, A.dtype)
    if not condition < SINGULAR:
        return deflated(solve, rows, columns, A.dtype, "sparse Cholesky", "Cholesky")
    apply = partial(solve_scaled, solve, rows, columns)
    return Factor("sparse Cholesky", "Cholesky", apply, condition, is_inverse=True)


@exact
def _lower_triangle(rows: Rows, order: Array, place: Array) -> Rows:
    """The columns of a Hermitian matrix in this order, from the diagonal down."""
    indptr, indices, values = rows
    starts = np.zeros(order.size + 1, indptr.dtype)
    kept_rows = np.empty((indices.size + order.size) // 2 + 1, indices.dtype)
    kept_values = np.empty(kept_rows.size, values.dtype)
    count = 0
    for column in range(order.size):
        for p in range(indptr[order[column]], indptr[order[column] + 1]):
            # Write every entry, and keep those below: a branch would mispredict.
            kept_rows[count] = place[indices[p]]
            kept_values[count] = values[p].conjugate()
            count += place[indices[p]] >= column
        starts[column + 1] = count
    return starts, kept_rows, kept_values


def substitution(panels: Panels, factor: engine.Factor, n: int) -> Solve:
    """A function that solves with one of the engine's factors.

    Any rows past the first n only link split columns.
    """
    table = np.zeros((2, REPEATS + 1), np.int64)
    table[1, FIRST_PANEL] = panels.panel_starts.size - 1
    places = inverse(panels.order)[:n].astype(np.intp)

    def solve(b: Array, is_adjoint: bool) -> Array:
        scratch = np.zeros((2, panels.order.size), b.dtype)
        scratch[0][places] = b
        substitute(0, table, factor, scratch)
        return scratch[0][places]

    return solve
