"""The forward and the backward pass of `obk-cg`, over single rows of norm 1 or factored blocks."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.auto.products import combine
from obk.core.arrays import ONE, Array, Rows, add_row, row_times, rows_of, square, unsigned
from obk.core.clock import Clock
from obk.core.compiled import row_kernel
from obk.core.system import squared_residual
from obk.engine.block_kernels import project_blocks
from obk.engine.plan import Plan
from obk.engine.projector import factor_blocks, with_own_scratch
from obk.engine.threads import SMALLEST_SHARED_WORK, Ranges, Threads


class Passes:
    """The passes over the `count` blocks of a plan, whose factors have `entries`, or over rows."""

    def __init__(self, matrix: csr_array, plan: Plan | None, clock: Clock) -> None:
        self._rows = rows_of(matrix)
        self._blocks = factor_blocks(plan, clock) if plan else None
        self._starts = plan.starts if plan else np.arange(matrix.shape[0] + 1)
        self.count = self._starts.size - 1
        self.entries = plan.entries if plan else 0
        self._colours = colours_of(matrix, matrix.indptr[self._starts], self.entries)

    def bound(
        self, rhs: Array, weights: Array, x: Array, swept: Array, threads: Threads
    ) -> tuple[Callable[[Array], float], Callable[[float], float]]:
        """The two passes, on the vectors of one cycle.

        The first takes a rhs, where an empty one means zero, projects `swept`, and returns the
        squared length of its steps. The second takes α, adds α times those steps to a sum r, sets
        `swept` to the adjoint pass of r, and returns ‖weights · (rhs − Ax)‖².
        """
        blocks = self._blocks and with_own_scratch(self._blocks)
        steps = blocks.residuals if blocks else np.empty_like(rhs)
        r = np.zeros_like(rhs)

        def forward(first: int, last: int, rhs: Array) -> float:
            if blocks is None:
                return _forward_rows(first, last, self._rows, rhs, swept, steps)
            return project_blocks(np.arange(first, last), blocks, rhs, swept)

        def backward(first: int, last: int, alpha: float) -> float:
            top, bottom = self._starts[first], self._starts[last]
            combine(top, bottom, r, 1.0, alpha, steps)
            if blocks is None:
                return _backward_rows(top, bottom, self._rows, r, swept, (rhs, weights, x))
            project_blocks(np.arange(last - 1, first - 1, -1), blocks, r, swept)
            return squared_residual(top, bottom, self._rows, rhs, weights, x)

        def whole_backward(alpha: float) -> float:
            swept[:] = 0
            return sum(threads.total(backward, ranges, alpha) for ranges in self._colours[::-1])

        def whole_forward(rhs: Array) -> float:
            return sum(threads.total(forward, ranges, rhs) for ranges in self._colours)

        return whole_forward, whole_backward


def colours_of(matrix: csr_array, entries: Array, more_work: int = 0) -> list[Ranges]:
    """Groups of ranges of blocks, within which no two share a column, for threads to take at once.

    They are the even and the odd chunks of a large, banded matrix, and otherwise one range of all
    the blocks. `entries` says where each block starts in the matrix's arrays, and the last ends.
    """
    last = entries.size - 1
    for count in (16, 8, 4) if matrix.nnz + more_work >= SMALLEST_SHARED_WORK else ():
        shares = np.linspace(0, matrix.nnz, count + 1).astype(entries.dtype)
        edges = np.unique(np.searchsorted(entries, shares))
        chunks = np.split(matrix.indices, entries[edges[1:-1]])
        if len(chunks) >= 4 and all(_are_disjoint(chunks[i::2], matrix.shape[1]) for i in (0, 1)):
            ranges = list(pairwise([*edges[:-1].tolist(), last]))
            return [ranges[::2], ranges[1::2]]
    return [[(0, last)]]


def _are_disjoint(chunks: list[Array], n: int) -> bool:
    is_taken = np.zeros(n, bool)
    for columns in chunks:
        if is_taken[columns].any():
            return False
        is_taken[columns] = True
    return True


@row_kernel
def _forward_rows(first: int, last: int, rows: Rows, rhs: Array, x: Array, steps: Array) -> float:
    """Project x onto each row in turn, keep the steps, and return Σ|step|²."""
    energy = 0.0
    for i in range(unsigned(first), unsigned(last)):
        steps[i] = step = (rhs[i] if rhs.size else 0.0) - row_times(rows, i, x)
        add_row(rows, i, step, x)
        energy += square(step)
    return energy


@row_kernel
def _backward_rows(first: int, last: int, rows: Rows, r: Array, swept: Array, test: Any) -> float:
    """Project `swept` backwards, with r as the rhs, and find `squared_residual` on the way."""
    indptr, indices, values = rows
    rhs, weights, x = test
    total = 0.0
    for countdown in range(unsigned(last - first)):
        i = unsigned(last) - ONE - countdown
        step = r[i]
        residual = rhs[i]
        for p in range(indptr[i], indptr[i + ONE]):
            step -= values[p] * swept[indices[p]]
            residual -= values[p] * x[indices[p]]
        add_row(rows, i, step, swept)
        total += square(weights[i] * residual)
    return total
