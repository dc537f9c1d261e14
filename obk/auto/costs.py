"""Predicted costs, in about nanoseconds of one core.

Only the ratios of costs matter, and only roughly. They were fitted to the kernels on one machine.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Matrix
from obk.engine.plan import Panels


class Kind(NamedTuple):
    """What a sparse factorization takes: for each operation, beside them, and in room."""

    per_flop: float
    overhead: float
    size: float


CHOLESKY = Kind(0.045, 1, 1.2)
LU_ON_DIAGONAL = Kind(1.0, 2.5, 3.2)  # which has no BLAS, and two triangles with their indices
LU = Kind(0.2, 1, 3.2)  # whose plan is a loose bound


def arithmetic(matrix: Matrix) -> float:
    return 2.3 if matrix.dtype.kind == "c" else 1.0


def products(matrix: Matrix, passes: float) -> float:
    """The cost of an iteration that reads the matrix this many times."""
    per_entry = 0.25 if isinstance(matrix, np.ndarray) else 0.6
    per_pass = per_entry * matrix.size + 1.5 * sum(matrix.shape)
    return 10_000 + arithmetic(matrix) * passes * per_pass


def sweeps(matrix: csr_array, factor_entries: int) -> float:
    """The cost of an iteration of `obk-cg`, on single rows or on factors of this size."""
    m, n = matrix.shape
    work = 1.7 * matrix.nnz + 6 * m + n
    if factor_entries:
        work += 2 * factor_entries + 30 * m
    return 15_000 + arithmetic(matrix) * work


def planning(matrix: csr_array) -> float:
    """The cost of the minimum degree ordering, which is needed to know a sparse factor's cost."""
    return 200_000 + 15 * matrix.nnz + 70 * min(matrix.nnz, 15 * matrix.shape[0])


def sparse_factor(matrix: csr_array, panels: Panels, kind: Kind) -> float:
    """The cost of a sparse factorization that has been planned."""
    work = 15 * panels.entries + 30 * matrix.nnz + 100 * panels.order.size
    return 300_000 + arithmetic(matrix) * (kind.overhead * work + kind.per_flop * panels.flops)


def dense_factor(matrix: Matrix, per_cube: float) -> float:
    """The cost of a LAPACK routine that takes `per_cube` · long side · (short side)²."""
    short, long = sorted(matrix.shape)
    return 100_000 + arithmetic(matrix) * short * long * (per_cube * short + 6)


def dense_gram(matrix: Matrix) -> float:
    """The cost of forming and factoring the dense normal equations."""
    if isinstance(matrix, np.ndarray):
        return dense_factor(matrix, 0.02)
    short = min(matrix.shape)
    return planning(matrix) + arithmetic(matrix) * short * short * (0.02 * short + 10)
