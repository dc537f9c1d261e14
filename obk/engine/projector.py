"""Blocks of rows, factored once and ready to project onto."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, inverse, rows_of, starts_of
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.engine.block_kernels import FIRST_COLUMN, REPEATS, Blocks, average_blocks, project_blocks
from obk.engine.cholesky import Factor, cholesky
from obk.engine.plan import Plan, plan_blocks

Step: TypeAlias = Callable[[Array], Any]

MOST_REPEATS = 4
EXACT_ENOUGH = 1e-16  # a second step, squared, beside the first


class Projector:
    """Vectors over the rows (rhs, residuals) are in the order of the planned matrix."""

    def __init__(self, plan: Plan, clock: Clock) -> None:
        gram, shifts = plan.gram, plan.gram.shifts()
        while (factor := cholesky(plan, shifts, clock)) is None:
            shifts *= 16
        first_panels = np.searchsorted(plan.panel_starts, gram.starts)
        self.table = np.column_stack(
            (
                plan.starts,
                gram.column_starts,
                gram.starts,
                first_panels,
                np.append(gram.by_columns, False),
                np.ones_like(plan.starts),
            )
        )
        self.shape, self.dtype = plan.matrix.shape, plan.matrix.dtype
        blocks = self.table, inverse(plan.order), shifts[plan.order], gram.columns
        self._arrays = rows_of(plan.matrix), blocks, factor
        self._columns = gram.columns
        self._scratch_size = max(plan.order.size, self.shape[1])

    def workspace(self) -> tuple[Rows, Blocks, Factor, Array]:
        """The arguments that the block kernels take after the sequence, with fresh scratch."""
        return *self._arrays, np.zeros((3, self._scratch_size), self.dtype)

    def make_exact(self) -> None:
        """Repeat the projection onto each block that the shift Δ leaves visibly short."""
        m, n = self.shape
        probe, x = np.random.default_rng(0).standard_normal(n), np.empty(n, self.dtype)
        arguments = *self.workspace(), x[:0], x, np.empty(m, self.dtype)
        for block, (first, last) in enumerate(pairwise(self.table[:, FIRST_COLUMN])):
            touched, sequence = self._columns[first:last], np.array([block])
            x[touched] = probe[touched]
            negligible, repeats = EXACT_ENOUGH * project_blocks(sequence, *arguments), 1
            while repeats < MOST_REPEATS and project_blocks(sequence, *arguments) > negligible:
                repeats += 1
            self.table[block, REPEATS] = repeats


class BlockSet:
    """Exact projections onto arbitrary sets of rows, as the paper's methods need them."""

    def __init__(
        self, matrix: csr_array, blocks: list[Array], clock: Clock, memory_limit: float
    ) -> None:
        self.count = len(blocks)
        # Rows of equal length side by side make the kernels' short loops predictable.
        lengths = np.minimum(np.diff(matrix.indptr), 16).astype(np.uint8)
        self.rows = np.concatenate([b[np.argsort(lengths[b], kind="stable")] for b in blocks])
        starts = starts_of([rows.size for rows in blocks])
        self._projector = Projector(
            plan_within(matrix[self.rows], starts, clock, memory_limit), clock
        )
        self._projector.make_exact()

    def bind(self, rhs: Array, x: Array) -> Any:
        """The arguments that make the block kernels move x towards matrix @ x = rhs."""
        gathered = rhs[self.rows]
        return *self._projector.workspace(), gathered, x, np.empty_like(gathered)

    def stepper(self, rhs: Array, x: Array, kernel: Any = project_blocks) -> Step:
        """A function that takes x through a sequence of blocks."""
        arguments = self.bind(rhs, x)
        return lambda sequence: kernel(sequence, *arguments)

    def averager(self, rhs: Array, x: Array, weight: float) -> Step:
        """A function that adds to x the weighted sum of its steps onto some blocks."""
        return self.stepper(rhs, x, partial(average_blocks, weight, x * 0, x * 0))


class FreshBlocks:
    """The same steps, with the block cut out, ordered and factored anew for each."""

    def __init__(self, matrix: csr_array, blocks: list[Array], memory_limit: float) -> None:
        self._matrix, self._blocks, self._memory_limit = matrix, blocks, memory_limit

    def stepper(self, rhs: Array, x: Array, kernel: Any = project_blocks) -> Step:
        def step(sequence: Array) -> None:
            for block in sequence:
                # No time limit cuts a step short, so that the time is that of the steps counted.
                alone = BlockSet(self._matrix, [self._blocks[block]], Clock(), self._memory_limit)
                alone.stepper(rhs, x, kernel)(np.zeros(1, np.int64))

        return step

    def averager(self, rhs: Array, x: Array, weight: float) -> Step:
        step = self.stepper(rhs, trial := x.copy())

        def average(sequence: Array) -> None:
            total = x * 0
            for block in sequence[:, None]:
                trial[:] = x
                step(block)
                total += trial - x
            x[:] += weight * total

        return average


def plan_within(matrix: csr_array, starts: Array, clock: Clock, memory_limit: float) -> Plan:
    """The plan for blocks that the caller chose, or an error if their factors are too large."""
    plan = plan_blocks(matrix, starts, clock, memory_limit)
    if plan is None:
        raise InputError(
            f"the factors of these {starts.size - 1} blocks need more than the memory limit of "
            f"{memory_limit / 2**20:.3g} MiB; use a larger k or memory_limit, or leave both to auto"
        )
    return plan
