"""Predicted costs, in about nanoseconds of one core.

`auto` decides from these counts and never from a clock, so the same input gives the same result.
Only their ratios matter. They were fitted to the kernels on one machine.
"""

import numpy as np
from scipy.sparse import csr_array

from obk.engine.plan import Plan

PER_FLOP = 0.06


def _arithmetic(matrix: csr_array) -> float:
    return 2.5 if matrix.dtype.kind == "c" else 1.0


def iteration(matrix: csr_array, factor_entries: int = 0) -> float:
    m, n = matrix.shape
    work = 2.0 * matrix.nnz + 8 * m + n + (1.2 * factor_entries + 20 * m if factor_entries else 0)
    return 15_000 + _arithmetic(matrix) * work


def reordering(matrix: csr_array) -> float:
    return 300_000 + 30 * matrix.nnz + 60 * sum(matrix.shape)


def planning(matrix: csr_array) -> float:
    return 300_000 + 40 * matrix.nnz + 60 * matrix.shape[0]


def factoring(plan: Plan) -> float:
    counts = np.bincount(plan.ordered.indices).astype(float)
    work = PER_FLOP * plan.flops + 12 * plan.entries + 0.5 * float((counts * counts).sum())
    return 300_000 + _arithmetic(plan.matrix) * work


def flops_for(matrix: csr_array, cost: float) -> float:
    """The most flops that a factorization of this cost can do."""
    return cost / (PER_FLOP * _arithmetic(matrix))
