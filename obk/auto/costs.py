"""Predicted costs, in about nanoseconds of one core.

`auto` decides from these counts and never from a clock, so the same input gives the same result.
Only their ratios matter. They were fitted to the kernels on one machine.
"""

import numpy as np
from scipy.sparse import csr_array

from obk.auto.sweep import Sweep
from obk.core.arrays import Matrix
from obk.engine.plan import Plan

LARGEST_EXTENDED = 2_000_000  # entries of a matrix whose residuals are worth extended precision


def _arithmetic(matrix: Matrix) -> float:
    return 2.3 if matrix.dtype.kind == "c" else 1.0


def per_flop(matrix: csr_array) -> float:
    return 0.045 * _arithmetic(matrix)


def iteration(sweep: Sweep) -> float:
    matrix = sweep.arrangement.matrix
    m, n = matrix.shape
    work = 1.7 * matrix.nnz + 6 * m + n
    if sweep.factor_entries:
        work += 2 * sweep.factor_entries + 30 * m
    return 15_000 + _arithmetic(matrix) * work


def products(matrix: Matrix, passes: float) -> float:
    """An iteration that reads the matrix this many times."""
    per_entry = 0.25 if isinstance(matrix, np.ndarray) else 0.6
    return 12_000 + _arithmetic(matrix) * passes * (
        per_entry * matrix.size + 1.5 * sum(matrix.shape)
    )


def dense_lu(matrix: Matrix, n: int) -> float:
    return 150_000 + _arithmetic(matrix) * (0.015 * n**3 + 6 * n**2)


def band_lu(matrix: csr_array, below: int, above: int) -> float:
    per_row = 0.07 * below * (below + above) + 3 * (2 * below + above) + 100
    return 300_000 + _arithmetic(matrix) * (matrix.shape[0] * per_row + 15 * matrix.nnz)


def qr(matrix: Matrix) -> float:
    short, long = sorted(matrix.shape)
    return 200_000 + _arithmetic(matrix) * short * long * (0.15 * short + 15)


def gram(matrix: Matrix) -> float:
    """Forming AᴴA or AAᴴ, whichever is smaller."""
    short, long = sorted(matrix.shape)
    if isinstance(matrix, np.ndarray):
        return _arithmetic(matrix) * short * long * (0.02 * short + 4)
    lengths = np.diff(matrix.indptr) if long == matrix.shape[0] else np.bincount(matrix.indices)
    return 200_000 + _arithmetic(matrix) * 3 * float((lengths.astype(float) ** 2).sum())


def reordering(matrix: csr_array) -> float:
    return 200_000 + 25 * matrix.nnz + 50 * sum(matrix.shape)


def planning(matrix: csr_array) -> float:
    m = matrix.shape[0]
    return 400_000 + 10 * matrix.nnz + 150 * min(matrix.nnz, 40 * m)


def factoring(plan: Plan) -> float:
    counts = np.bincount(plan.gram.matrix.indices).astype(float)
    work = 15 * plan.entries + 0.3 * float((counts * counts).sum()) + 100 * plan.order.size
    return 400_000 + per_flop(plan.matrix) * plan.flops + _arithmetic(plan.matrix) * work
