"""Single rows, chosen by their residuals: Motzkin's rule, and GRK (Bai and Wu, 2018).

A step changes only the residuals of the rows that share a column with its own. So the squared
distances to the rows are kept in a tree of maxima, and a step mends the branches that it touched.
"""

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, Rows, rows_of, signed, starts_of, unsigned
from obk.core.clock import Clock
from obk.core.compiled import kernel
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System

FAN = 16  # children of a node
LARGEST_GRAM = 2**28  # bytes
STEPS_AT_ONCE = 2048  # between two looks at the clock


class Motzkin(Method):
    """Each step takes the row farthest from x, and the first of equals. An iteration is m steps."""

    takes = ("relax",)
    rule = "the farthest first"

    def prepare(self, clock: Clock) -> None:
        unit = self.matrix.unit
        # A step onto row i moves the residuals along row i of left @ right, which is (AAᴴ)ᵀ.
        left, right = unit.conj(), unit.T.tocsr()
        entries = min(self.m**2, (np.diff(right.indptr).astype(float) ** 2).sum())
        if entries * (unit.dtype.itemsize + 4) <= min(LARGEST_GRAM, self.options.memory_limit):
            if entries > 0.5 * self.m**2 and unit.nnz > 0.2 * self.m * unit.shape[1]:
                right = sparse.csr_array(left.toarray() @ right.toarray())
            else:
                right = (left @ right).sorted_indices()
            left = sparse.eye_array(self.m, dtype=unit.dtype, format="csr")
        self.coupling = rows_of(left), rows_of(right)
        self.k, self.choice = self.m, f"single rows, {self.rule}"

    def weights(self) -> Array:
        """The rows' squared norms over their sum, for a rule that draws. Else nothing."""
        return np.empty(0)

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, random, weights = system.start.copy(), self.random(1), self.weights()
        widths = [-(-self.m // FAN) * FAN]
        while widths[-1] > 1:
            widths.append(-(-widths[-1] // FAN**2) * FAN if widths[-1] > FAN else 1)
        levels = starts_of(widths)
        tree = levels, np.zeros((2, levels[-1])), np.zeros((2, levels[-1] + 1), np.int64)
        rule = self.options.relax, weights, rows_of(self.matrix.unit), *self.coupling
        while True:
            residual = system.rhs - self.matrix.unit @ x  # once an iteration, against drift
            for done in range(0, self.m, STEPS_AT_ONCE):
                if done:
                    clock.check()
                uniforms = random.random(min(STEPS_AT_ONCE, self.m - done))
                _greedy_steps(uniforms, *rule, *tree, not done, residual, x)
            yield Iterate(x, self.m)


class Grk(Motzkin):
    """Each step draws by squared residual, among the rows whose squared distance from x is at
    least half way from ‖r‖²/‖A‖² to the largest."""

    rule = "drawn among the farthest"

    def weights(self) -> Array:
        squares = self.matrix.relative_norms**2
        return squares / (squares.sum() or 1)


@kernel
def _greedy_steps(
    uniforms: Array,
    relax: float,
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
    """tree[0] holds the largest squared distance below each node, and tree[1] their weighted sum.

    The leaves come first, then each level above them. lists[1] queues the nodes to mend, and
    lists[0] marks those in the queue.
    """
    marked, queue, queued = lists[0], lists[1], 0
    for group in range(levels[1] // FAN if is_fresh else 0):
        queue[group], queued = levels[1] + group, group + 1
    for step_number in range(uniforms.size + 1):
        _mend(weights, levels, tree, marked, queue, queued, residual)
        if step_number == uniforms.size or not tree[0, -1] > 0:
            return
        i = _draw(uniforms[step_number], levels, tree, queue) if weights.size else -1
        i = _farthest(levels, tree[0]) if i < 0 else i
        step, queued, latest = relax * residual[i], 0, -1
        for p in range(rows[0][i], rows[0][i + 1]):
            x[rows[1][p]] += step * rows[2][p].conjugate()
        for p in range(left[0][i], left[0][i + 1]):
            j, factor = left[1][p], step * left[2][p]
            first, last = right[0][j], right[0][j + 1]
            if signed(last - first) == residual.size:
                column = right[2][first:last]
                for row in range(residual.size):
                    residual[row] -= factor * column[row]
                for group in range(levels[1] // FAN):
                    queue[group], marked[levels[1] + group] = levels[1] + group, 1
                queued = levels[1] // FAN
                continue
            for q in range(first, last):
                residual[right[1][q]] -= factor * right[2][q]
                node = levels[1] + signed(right[1][q] // unsigned(FAN))
                if node != latest and not marked[node]:
                    queue[queued], marked[node], queued = node, 1, queued + 1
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
    largest, sums, head = tree[0], tree[1], 0
    for level in range(1, levels.size - 1):
        end = queued
        for node in queue[head:end]:
            place, marked[node] = node - levels[level], 0
            first = unsigned(levels[level - 1] + place * FAN)
            last = first + unsigned(FAN)
            if level == 1:
                for i in range(first, min(last, unsigned(residual.size))):
                    largest[i] = residual[i].real ** 2 + residual[i].imag ** 2
                for i in range(first, min(last, unsigned(weights.size))):
                    sums[i] = weights[i] * largest[i]
            most = total = 0.0
            for child in range(first, last):
                most = largest[child] if largest[child] > most else most
                total += sums[child]
            largest[node], sums[node] = most, total
            parent = levels[level + 1] + place // FAN
            if level < levels.size - 2 and not marked[parent]:
                queue[queued], marked[parent], queued = parent, 1, queued + 1
        head = end


@kernel
def _farthest(levels: Array, largest: Array) -> int:
    place = 0
    for level in range(levels.size - 3, -1, -1):
        place *= FAN
        while largest[levels[level] + place] < largest[-1]:
            place += 1
    return place


@kernel
def _draw(uniform: float, levels: Array, tree: Array, queue: Array) -> int:
    """GRK's row, or −1 if the weights of all that it admits have underflowed."""
    largest, sums = tree[0], tree[1]
    bar = min((largest[-1] + sums[-1]) / 2, largest[-1])
    queue[0], head, queued = 0, 0, 1
    for level in range(levels.size - 3, -1, -1):
        end, own = queued, largest[levels[level] :]
        for place in queue[head:end]:
            for child in range(unsigned(place * FAN), unsigned(place * FAN + FAN)):
                queue[queued] = child
                queued += own[child] >= bar
        head = end
    total, drawn = 0.0, -1
    for i in queue[head:queued]:
        total += sums[i]
    uniform *= total
    for i in queue[head:queued]:
        if sums[i] > 0:
            drawn, uniform = i, uniform - sums[i]
            if uniform < 0:
                break
    return drawn
