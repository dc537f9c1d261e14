"""Reverse Cuthill–McKee orderings that are the same on every machine."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Pattern, pattern_of, transposed_pattern, with_values
from obk.core.compiled import exact
from obk.core.inputs import as_matrix


def rcm(A: Any) -> Array:
    """The reverse Cuthill–McKee permutation p, so that A[p][:, p] has a narrow band.

    It orders the graph of the pattern of A + Aᵀ; values cannot cancel. A rectangular A is first
    padded with zeros to a square, so p has max(m, n) entries. Each component starts at a
    pseudo-peripheral node (George and Liu, 1979). Ties go to the lower degree, then the lower
    index.

    >>> A = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]])
    >>> p = rcm(A)
    >>> bandwidth(A), bandwidth(A[p][:, p])
    (2, 1)
    """
    return padded_rcm(as_matrix(A))


def bandwidth(A: Any) -> int:
    """The largest |i − j| over the nonzero entries A[i, j]."""
    entries = as_matrix(A).tocoo()
    return int(np.abs(entries.row - entries.col).max(initial=0))


def padded_rcm(matrix: csr_array) -> Array:
    """`rcm` for a matrix that is already checked."""
    size = max(matrix.shape)
    graph = with_values(matrix, np.ones(matrix.nnz, bool))
    graph.resize((size, size))
    graph = graph + graph.T
    indptr, indices = pattern_of(graph)
    degrees = np.diff(indptr).astype(np.int64) - graph.diagonal()
    return _cuthill_mckee((indptr, indices), degrees)[::-1].copy()


def bipartite_rcm(matrix: csr_array) -> tuple[Array, Array]:
    """Orders of the rows and of the columns, from the graph that joins row i to column j.

    It needs no padding, and it does not assume that row i has anything to do with column i.
    """
    m = matrix.shape[0]
    (indptr, indices), (column_indptr, column_indices) = (
        pattern_of(matrix),
        transposed_pattern(matrix),
    )
    graph = (
        np.concatenate((indptr, column_indptr[1:] + indptr[-1])),
        np.concatenate((indices + indices.dtype.type(m), column_indices)),
    )
    order = _cuthill_mckee(graph, np.diff(graph[0]).astype(np.int64))[::-1]
    return order[order < m], order[order >= m] - m


def interleaved(m: int) -> Array:
    """An order of m rows in which every stretch is spread evenly over all of them."""
    stride = round(m * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, m) > 1:
        stride += 1
    return np.arange(m) * stride % m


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
        queue, root, depth = order[placed:], node, -1
        while True:
            count, last_level, levels = _breadth_first(graph, degrees, root, queue, visited)
            if levels <= depth:
                break
            depth, root = levels, queue[last_level]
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
    queue[0], visited[root] = root, True
    count, level_start, level_end, depth = 1, 0, 1, 0
    while True:
        for position in range(level_start, level_end):
            node, first = queue[position], count
            for p in range(indptr[node], indptr[node + 1]):
                if not visited[indices[p]]:
                    visited[indices[p]] = True
                    queue[count] = indices[p]
                    count += 1
            if count - first > 1:
                _sort_by_degree(degrees, queue, first, count)
        if count == level_end:
            return count, level_start, depth
        level_start, level_end, depth = level_end, count, depth + 1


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
            node, hole = queue[position], position
            while hole - gap >= first and _precedes(degrees, node, queue[hole - gap]):
                queue[hole] = queue[hole - gap]
                hole -= gap
            queue[hole] = node
        gap //= 3
