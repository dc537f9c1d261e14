"""Compiled steps onto single rows that are chosen by their residuals, as in Motzkin's rule and GRK.

A step changes only the residuals of the rows that share a column with its own. So the squared
distances to the rows are kept in a tree of maxima, and a step mends the branches that it touched.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, add_row, norm, power_of_two, rows_of, square, unsigned
from obk.core.compiled import kernel
from obk.core.scaling import ScaledMatrix
from obk.engine.meter import current_meter, reused

FAN = 16  # children of a node
LARGEST_GRAM = 2**28  # bytes
STEPS_AT_ONCE = 2048  # between two looks at the clock


class _Tree(NamedTuple):
    """Arrays over the nodes of the tree. The leaves come first, then each level above them."""

    levels: Array  # where each level starts
    weights: Array  # GRK's, of the rows, or none for Motzkin's rule
    largest: Array  # the largest squared distance below each node
    sums: Array  # and their weighted sum
    queue: Array  # the nodes to mend
    is_queued: Array


def greedy_rows(matrix: ScaledMatrix, draws: bool) -> Callable[[Array, float, Array, Array], None]:
    """A function of random numbers, relax, the rhs of the unit rows, and x, which it moves.

    It takes a step for each of those numbers, which lie between 0 and 1. With `draws` that is onto
    a row drawn by GRK's rule, and otherwise onto the row farthest from x, the first of equals.
    """
    meter = current_meter()
    coupling = reused(matrix, "coupling", lambda: _coupling(matrix.unit, meter.memory_limit))
    squares = matrix.relative_norms**2 if draws else np.empty(0)
    levels = np.cumsum([0, *_level_widths(matrix.unit.shape[0])])
    lists = np.zeros((2, levels[-1] + 1), np.int64)
    tree = _Tree(levels, squares / (squares.sum() or 1), *np.zeros((2, levels[-1])), *lists)

    def project(uniforms: Array, relax: float, rhs: Array, x: Array) -> None:
        residual = rhs - matrix.unit @ x  # anew for each call, against drift
        scale = power_of_two(norm(residual))
        residual /= scale  # so that its squares stay in range
        _mend(tree, _queue_all(tree), residual)
        for done in range(0, uniforms.size, STEPS_AT_ONCE):
            if done:
                meter.clock.check()
            batch = uniforms[done : done + STEPS_AT_ONCE]
            _greedy_steps(batch, relax, scale, (rows_of(matrix.unit), *coupling), tree, residual, x)

    return project


def _coupling(unit: csr_array, memory_limit: float) -> tuple[Rows, Rows]:
    """Two factors of (AAᴴ)ᵀ. A step onto row i moves the residuals along row i of their product.

    If the product is small enough to store, they are the identity and the product itself.
    """
    m, n = unit.shape
    left = unit.conj()
    right = unit.T.tocsr()
    entries = min(m**2, (np.diff(right.indptr).astype(float) ** 2).sum())
    if entries * (unit.dtype.itemsize + 4) <= min(LARGEST_GRAM, memory_limit):
        if entries > 0.5 * m**2 and unit.nnz > 0.2 * m * n:
            right = sparse.csr_array(left.toarray() @ right.toarray())
        else:
            right = (left @ right).sorted_indices()
        left = sparse.eye_array(m, dtype=unit.dtype, format="csr")
    return rows_of(left), rows_of(right)


def _level_widths(m: int) -> list[int]:
    """The nodes on each level, from m leaves up to the root, rounded up to whole groups."""
    groups = math.ceil(m / FAN)
    return [FAN * groups, *(_level_widths(groups) if groups > 1 else [1])]


@kernel
def _greedy_steps(
    uniforms: Array, relax: float, scale: float, matrices: Any, tree: _Tree, r: Array, x: Array
) -> None:
    """Move x in place by one step for each of the `uniforms`. Its residual is `scale` times r."""
    rows, (left_indptr, left_indices, left_values), (indptr, indices, values) = matrices
    for uniform in uniforms:
        if not tree.largest[-1] > 0:
            return
        i = _draw(uniform, tree) if tree.weights.size else -1
        if i < 0:
            i = _farthest(tree.levels, tree.largest)
        step = relax * r[i]
        add_row(rows, unsigned(i), scale * step, x)

        queued = 0
        latest = -1
        for p in range(left_indptr[i], left_indptr[i + 1]):
            factor = step * left_values[p]
            first = indptr[left_indices[p]]
            last = indptr[left_indices[p] + 1]
            if np.int64(last - first) == r.size:  # a full column touches every group
                column = values[first:last]
                for row in range(r.size):
                    r[row] -= factor * column[row]
                queued = _queue_all(tree)
                continue
            for q in range(first, last):
                r[indices[q]] -= factor * values[q]
                node = tree.levels[1] + np.int64(indices[q] // unsigned(FAN))
                if node != latest:
                    queued = _enqueue(tree, queued, node)
                latest = node
        _mend(tree, queued, r)


@kernel
def _enqueue(tree: _Tree, queued: int, node: int) -> int:
    """The length of the queue, once it holds this node."""
    if tree.is_queued[node]:
        return queued
    tree.queue[queued] = node
    tree.is_queued[node] = 1
    return queued + 1


@kernel
def _queue_all(tree: _Tree) -> int:
    """The length of the queue, once it holds just the nodes of level 1."""
    groups = tree.levels[1] // FAN
    for group in range(groups):
        tree.queue[group] = tree.levels[1] + group
        tree.is_queued[tree.levels[1] + group] = 1
    return groups


@kernel
def _mend(tree: _Tree, queued: int, residual: Array) -> None:
    """Recompute the queued nodes of level 1, and then the nodes above them."""
    levels, weights, largest, sums, queue, is_queued = tree
    head = 0
    for level in range(1, levels.size - 1):
        end = queued
        for node in queue[head:end]:
            is_queued[node] = 0
            place = node - levels[level]
            first = unsigned(levels[level - 1] + place * FAN)
            last = first + unsigned(FAN)
            if level == 1:
                for i in range(first, min(last, unsigned(residual.size))):
                    largest[i] = square(residual[i])
                for i in range(first, min(last, unsigned(weights.size))):
                    sums[i] = weights[i] * largest[i]
            most = total = 0.0
            for child in range(first, last):
                most = largest[child] if largest[child] > most else most
                total += sums[child]
            largest[node] = most
            sums[node] = total
            if level < levels.size - 2:
                queued = _enqueue(tree, queued, levels[level + 1] + place // FAN)
        head = end


@kernel
def _farthest(levels: Array, largest: Array) -> int:
    """Motzkin's row: follow the maximum from the root down to its first leaf."""
    place = 0
    for level in range(levels.size - 3, -1, -1):
        place *= FAN
        while largest[levels[level] + place] < largest[-1]:
            place += 1
    return place


@kernel
def _draw(uniform: float, tree: _Tree) -> int:
    """GRK's row, or −1 if the weights of all that it admits have underflowed."""
    levels, _, largest, sums, queue, _ = tree
    bar = min((largest[-1] + sums[-1]) / 2, largest[-1])
    queue[0] = 0
    head = 0
    queued = 1
    for level in range(levels.size - 3, -1, -1):
        end = queued
        maxima = largest[levels[level] :]
        for place in queue[head:end]:
            for child in range(unsigned(place * FAN), unsigned(place * FAN + FAN)):
                # Write every child, and keep those that reach the bar: a branch would mispredict.
                queue[queued] = child
                queued += maxima[child] >= bar
        head = end

    total = 0.0
    for i in queue[head:queued]:
        total += sums[i]
    uniform *= total
    drawn = -1
    for i in queue[head:queued]:
        if sums[i] > 0:
            drawn = i
            uniform -= sums[i]
            if uniform < 0:
                break
    return drawn
