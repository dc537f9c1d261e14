"""Blocks of rows, factored once and ready to project onto."""

import numpy as np
from scipy.sparse import csr_array

from obk.arrays import Array, inverse, rows_of, starts_of
from obk.clock import Clock
from obk.engine import block_kernels
from obk.engine.block_kernels import REPEATS
from obk.engine.cholesky import cholesky
from obk.engine.plan import Plan, plan_blocks
from obk.errors import InputError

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
        self._scratch_size = max(plan.order.size, self.shape[1])

    def workspace(self) -> tuple:
        """The arguments that the block kernels take after the sequence, with fresh scratch."""
        return *self._arrays, np.zeros((3, self._scratch_size), self.dtype)

    def make_exact(self) -> None:
        """Repeat the projection onto each block that the shift Δ leaves visibly short."""
        workspace, (m, n) = self.workspace(), self.shape
        probe = np.random.default_rng(0).standard_normal(n).astype(self.dtype)
        vectors = probe[:0], probe.copy(), np.empty(m, self.dtype)
        columns = self._arrays[1][3]
        for block in np.arange(len(self.table) - 1)[:, None]:
            touched = columns[slice(*self.table[block[0] : block[0] + 2, 1])]
            vectors[1][touched] = probe[touched]
            first, repeats = block_kernels.project_blocks(block, *workspace, *vectors), 1
            while repeats < MOST_REPEATS:
                if block_kernels.project_blocks(block, *workspace, *vectors) <= EXACT_ENOUGH * first:
                    break
                repeats += 1
            self.table[block, REPEATS] = repeats


class BlockSet:
    """Exact projections onto arbitrary sets of rows, as the paper's methods need them."""

    def __init__(
        self, matrix: csr_array, blocks: list[Array], clock: Clock, memory_limit: float
    ) -> None:
        self.count = len(blocks)
        self._rows = np.concatenate(blocks)
        starts = starts_of([rows.size for rows in blocks])
        self._projector = Projector(
            plan_within(matrix[self._rows], starts, clock, memory_limit), clock
        )
        self._projector.make_exact()

    def bind(self, rhs: Array, x: Array) -> tuple:
        """The arguments that make the block kernels move x towards matrix @ x = rhs."""
        return *self._projector.workspace(), rhs[self._rows], x, np.empty_like(rhs)


def plan_within(matrix: csr_array, starts: Array, clock: Clock, memory_limit: float) -> Plan:
    """The plan for blocks that the caller chose, or an error if their factors are too large."""
    plan = plan_blocks(matrix, starts, clock, memory_limit)
    if plan is None:
        raise InputError(
            f"the factors of these {starts.size - 1} blocks need more than the memory limit of "
            f"{memory_limit / 2**20:.3g} MiB; use a larger k, a larger memory_limit, or method 'auto'"
        )
    return plan
