"""Reverse Cuthill–McKee orderings that are the same on every machine."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Pattern, pattern_of, transposed, with_values
from obk.core.compiled import exact
from obk.core.inputs import as_matrix
from obk.engine.meter import checked_matrix, current_meter, reused


def rcm(A: Any) -> Array:
    """Find the reverse Cuthill–McKee ordering, which gives a sparse matrix a narrow band.

    It orders the graph of the pattern of A + Aᵀ, so values cannot cancel. Each component starts at
    a pseudo-peripheral node. Ties go to the lower degree, and then to the lower index.

    Parameters
    ----------
    A
        A sparse or dense matrix. A rectangular one is first padded with zeros to a square.

    Returns
    -------
    ndarray
        The permutation p, of max(m, n) entries, for which A[p][:, p] is the paper's PAPᵀ.

    References
    ----------
    Cuthill and McKee, 1969; George and Liu, 1979, for the starting node.

    Examples
    --------
    >>> A = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]])
    >>> p = rcm(A)
    >>> bandwidth(A), bandwidth(A[p][:, p])
    (2, 1)
    """
    if current_meter().matrix is None:
        return padded_rcm(as_matrix(A))
    matrix = checked_matrix(A)
    return reused(matrix, "rcm", lambda: padded_rcm(matrix.original)).copy()


def bandwidth(A: Any) -> int:
    """Find how far the nonzeros of a sparse or dense matrix reach from its diagonal.

    Returns
    -------
    int
        The largest |i − j| over the nonzero entries A[i, j].
    """
    entries = as_matrix(A).tocoo()
    return int(np.abs(entries.row - entries.col).max(initial=0))


def padded_rcm(matrix: csr_array) -> Array:
    """The permutation that `rcm` gives, for a matrix that is already checked."""
    size = max(matrix.shape)
    graph = with_values(matrix, np.ones(matrix.nnz, bool))
    graph.resize((size, size))
    graph = graph + graph.T
    indptr, indices = pattern_of(graph)
    degrees = np.diff(indptr).astype(np.int64) - graph.diagonal()
    return _cuthill_mckee((indptr, indices), degrees)[::-1].copy()


def bipartite_rcm(matrix: csr_array) -> tuple[Array, Array]:
    """The RCM orders of the rows and of the columns, on the graph that joins row i to column j.

    This form is ours, and not the paper's. It needs no padding, and it does not assume that row i
    has anything to do with column i.
    """
    m = matrix.shape[0]
    indptr, indices = pattern_of(matrix)
    column_indptr, column_indices = transposed(pattern_of(matrix), matrix.shape[1])
    graph = (
        np.concatenate((indptr, column_indptr[1:] + indptr[-1])),
        np.concatenate((indices + indices.dtype.type(m), column_indices)),
    )
    order = _cuthill_mckee(graph, np.diff(graph[0]).astype(np.int64))[::-1]
    return order[order < m], order[order >= m] - m


@exact
def _cuthill_mckee(graph: Pattern, degrees: Array) -> Array:
    size = degrees.size
    order = np.empty(size, np.int64)
    visited = np.zeros(size, np.bool_)
    placed = 0
    for node in range(size):
        if visited[node]:
            continue
        # Restart from the far end of the component until that stops making it deeper.
        queue = order[placed:]
        root = node
        depth = -1
        while True:
            count, last_level, levels = _breadth_first(graph, degrees, root, queue, visited)
            if levels <= depth:
                break
            depth = levels
            root = queue[last_level]
            for position in range(count):
                candidate = queue[position]
                visited[candidate] = False
                if position > last_level and _precedes(degrees, candidate, root):
                    root = candidate
        placed += count
    return order


@exact
def _breadth_first(
    graph: Pattern, degrees: Array, root: int, queue: Array, visited: Array
) -> tuple[int, int, int]:
    """Fill the queue from root. Return its length, where its last level starts, and the depth."""
    indptr, indices = graph
    queue[0] = root
    visited[root] = True
    count = 1
    level_start = 0
    level_end = 1
    depth = 0
    while True:
        for position in range(level_start, level_end):
            node = queue[position]
            first = count
            for p in range(indptr[node], indptr[node + 1]):
                if not visited[indices[p]]:
                    visited[indices[p]] = True
                    queue[count] = indices[p]
                    count += 1
            if count - first > 1:
                _sort_by_degree(degrees, queue, first, count)
        if count == level_end:
            return count, level_start, depth
        level_start = level_end
        level_end = count
        depth += 1


@exact
def _precedes(degrees: Array, node: int, other: int) -> bool:
    return degrees[node] < degrees[other] or (degrees[node] == degrees[other] and node < other)


@exact
def _sort_by_degree(degrees: Array, queue: Array, first: int, last: int) -> None:
    """Shell sort: in place, and an insertion sort on the usual handful of neighbours."""
    gap = 1
    while 9 * gap < last - first:
        gap = 3 * gap + 1
    while gap > 0:
        for position in range(first + gap, last):
            node = queue[position]
            hole = position
            while hole - gap >= first and _precedes(degrees, node, queue[hole - gap]):
                queue[hole] = queue[hole - gap]
                hole -= gap
            queue[hole] = node
        gap //= 3
