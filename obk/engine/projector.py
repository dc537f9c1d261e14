"""Factor blocks of rows, and lay them out for the block kernels."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, inverse, rows_of, starts_of
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.engine.block_kernels import FIRST_COLUMN, REPEATS, Factored, project_blocks
from obk.engine.cholesky import cholesky, listed
from obk.engine.plan import Plan, plan_blocks

MOST_REPEATS = 4
EXACT_ENOUGH = 1e-16  # a second step, squared, beside the first


def factor_blocks(plan: Plan, clock: Clock) -> Factored:
    """The blocks of a plan with their Cholesky factors."""
    gram = plan.gram
    shifts = gram.shifts()
    while (factor := cholesky(plan, shifts, clock)) is None:
        shifts *= 16
    first_panels = np.searchsorted(plan.panel_starts, gram.starts)
    firsts = (plan.starts, gram.column_starts, gram.starts, first_panels)
    table = np.column_stack((*firsts, np.append(gram.by_columns, 0), np.ones_like(plan.starts)))
    layout = (rows_of(plan.matrix), table, inverse(plan.order), shifts[plan.order], gram.columns)
    m, n = plan.matrix.shape
    scratch = np.zeros((5, max(plan.order.size, n)), plan.matrix.dtype)
    return Factored(*layout, factor, listed(factor), scratch, np.empty(m, scratch.dtype))


def with_own_scratch(blocks: Factored) -> Factored:
    """The same blocks, for a user who may work at the same time as others."""
    scratch = np.zeros(blocks.scratch.shape, blocks.scratch.dtype)
    return blocks._replace(scratch=scratch, residuals=np.empty_like(blocks.residuals))


def factor_sets(
    matrix: csr_array, sets: list[Array], clock: Clock, memory_limit: float
) -> tuple[Factored, Array]:
    """A block for each of any sets of rows of norm 1, and the matrix row behind each of its rows.

    The projections are exact, as a step is repeated where the shift Δ leaves it visibly short.
    """
    # Rows of equal length side by side make the kernels' short loops predictable.
    lengths = np.minimum(np.diff(matrix.indptr), 16).astype(np.uint8)
    origins = np.concatenate([rows[np.argsort(lengths[rows], kind="stable")] for rows in sets])
    starts = starts_of([rows.size for rows in sets])
    blocks = factor_blocks(plan_within(matrix[origins], starts, clock, memory_limit), clock)

    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    x = np.empty(probe.size, matrix.dtype)
    for block, (first, last) in enumerate(pairwise(blocks.table[:, FIRST_COLUMN])):
        touched = blocks.columns[first:last]
        x[touched] = probe[touched]
        step = (np.array([block]), blocks, x[:0], x)
        negligible = EXACT_ENOUGH * project_blocks(*step)
        repeats = 1
        while repeats < MOST_REPEATS and project_blocks(*step) > negligible:
            repeats += 1
        blocks.table[block, REPEATS] = repeats
    return blocks, origins


def plan_within(matrix: csr_array, starts: Array, clock: Clock, memory_limit: float) -> Plan:
    """The plan for the caller's blocks, ``matrix[starts[b]:starts[b + 1]]``."""
    plan = plan_blocks(matrix, starts, clock, memory_limit / matrix.dtype.itemsize)
    if plan is None:
        raise InputError(
            f"the factors of these {starts.size - 1} blocks need more than the memory limit of "
            f"{memory_limit / 2**20:.3g} MiB; use a larger k or memory_limit, or leave both to auto"
        )
    return plan
