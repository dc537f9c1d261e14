"""Compiled steps onto single rows that are chosen by their residuals, as in Motzkin's rule and GRK.

A step changes only the residuals of the rows that share a column with its own. So the squared
distances to the rows are kept in a tree of maxima, and a step mends the branches that it touched.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import (
    Array,
    Rows,
    largest_entry,
    power_of_two,
    rows_of,
    signed,
    starts_of,
    unsigned,
)
from obk.core.compiled import kernel
from obk.core.scaling import ScaledMatrix
from obk.engine.meter import current_meter, reused

FAN = 16  # children of a node
LARGEST_GRAM = 2**28  # bytes
STEPS_AT_ONCE = 2048  # between two looks at the clock


class GreedyRows:
    """The rows of a matrix, ready for greedy steps.

    With `draws`, a step draws its row by GRK's rule. Otherwise it takes the row farthest from x,
    and the first of equals.
    """

    def __init__(self, matrix: ScaledMatrix, *, draws: bool) -> None:
        self._unit = matrix.unit
        meter = current_meter()
        self._clock = meter.clock
        self._coupling = reused(
            matrix, "coupling", lambda: _coupling(matrix.unit, meter.memory_limit)
        )
        self._weights = np.empty(0)
        if draws:
            squares = matrix.relative_norms**2
            self._weights = squares / (squares.sum() or 1)
        self._levels = starts_of(_level_widths(matrix.unit.shape[0]))
        self._tree = np.zeros((2, self._levels[-1]))
        self._lists = np.zeros((2, self._levels[-1] + 1), np.int64)

    def project(self, uniforms: Array, relax: float, rhs: Array, x: Array) -> None:
        """Move x in place by one step for each of these random numbers between 0 and 1.

        `rhs` is f over the norms of the rows.
        """
        residual = rhs - self._unit @ x  # anew for each call, against drift
        scale = power_of_two(largest_entry(residual))
        residual /= scale  # so that its squares stay in range
        rule = (relax, scale, self._weights, rows_of(self._unit), *self._coupling)
        tree = (self._levels, self._tree, self._lists)
        for done in range(0, uniforms.size, STEPS_AT_ONCE):
            if done:
                self._clock.check()
            batch = uniforms[done : done + STEPS_AT_ONCE]
            _greedy_steps(batch, *rule, *tree, done == 0, residual, x)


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
    widths = [FAN * math.ceil(m / FAN)]
    while widths[-1] > FAN:
        parents = widths[-1] // FAN
        widths.append(FAN * math.ceil(parents / FAN))
    return [*widths, 1]


@kernel
def _greedy_steps(
    uniforms: Array,
    relax: float,
    scale: float,
    weights: Array,
    rows: Rows,
    left: Rows,
    right: Rows,
    levels: Array,
    tree: Array,
    lists: Array,
    is_fresh: bool,
    residual: Array,
    x: Array,
) -> None:
    """Move x and its residual in place by one greedy step for each of the `uniforms`.

    tree[0] holds the largest squared distance below each node, and tree[1] their weighted sum. The
    leaves come first, then each level above them. lists[1] queues the nodes to mend, and lists[0]
    marks those in the queue. The true residual is `scale` times the one here.
    """
    indptr, indices, values = rows
    left_indptr, left_indices, left_values = left
    right_indptr, right_indices, right_values = right
    marked = lists[0]
    queue = lists[1]
    groups = levels[1] // FAN
    queued = 0
    if is_fresh:
        for group in range(groups):
            queue[group] = levels[1] + group
        queued = groups

    for step_number in range(uniforms.size + 1):
        _mend(weights, levels, tree, marked, queue, queued, residual)
        if step_number == uniforms.size or not tree[0, -1] > 0:
            return
        i = -1
        if weights.size:
            i = _draw(uniforms[step_number], levels, tree, queue)
        if i < 0:
            i = _farthest(levels, tree[0])

        step = relax * residual[i]
        length = scale * step
        for p in range(indptr[i], indptr[i + 1]):
            x[indices[p]] += length * values[p].conjugate()

        queued = 0
        latest = -1
        for p in range(left_indptr[i], left_indptr[i + 1]):
            factor = step * left_values[p]
            first = right_indptr[left_indices[p]]
            last = right_indptr[left_indices[p] + 1]
            if signed(last - first) == residual.size:  # a full column touches every group
                column = right_values[first:last]
                for row in range(residual.size):
                    residual[row] -= factor * column[row]
                for group in range(groups):
                    queue[group] = levels[1] + group
                    marked[levels[1] + group] = 1
                queued = groups
                continue
            for q in range(first, last):
                residual[right_indices[q]] -= factor * right_values[q]
                node = levels[1] + signed(right_indices[q] // unsigned(FAN))
                if node != latest and not marked[node]:
                    queue[queued] = node
                    marked[node] = 1
                    queued += 1
                latest = node


@kernel
def _mend(
    weights: Array,
    levels: Array,
    tree: Array,
    marked: Array,
    queue: Array,
    queued: int,
    residual: Array,
) -> None:
    """Recompute the queued nodes of level 1, and then the nodes above them."""
    largest = tree[0]
    sums = tree[1]
    head = 0
    for level in range(1, levels.size - 1):
        end = queued
        for node in queue[head:end]:
            marked[node] = 0
            place = node - levels[level]
            first = unsigned(levels[level - 1] + place * FAN)
            last = first + unsigned(FAN)
            if level == 1:
                for i in range(first, min(last, unsigned(residual.size))):
                    largest[i] = residual[i].real ** 2 + residual[i].imag ** 2
                for i in range(first, min(last, unsigned(weights.size))):
                    sums[i] = weights[i] * largest[i]
            most = 0.0
            total = 0.0
            for child in range(first, last):
                most = largest[child] if largest[child] > most else most
                total += sums[child]
            largest[node] = most
            sums[node] = total
            parent = levels[level + 1] + place // FAN
            if level < levels.size - 2 and not marked[parent]:
                queue[queued] = parent
                marked[parent] = 1
                queued += 1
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
def _draw(uniform: float, levels: Array, tree: Array, queue: Array) -> int:
    """GRK's row, or −1 if the weights of all that it admits have underflowed."""
    largest = tree[0]
    sums = tree[1]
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
