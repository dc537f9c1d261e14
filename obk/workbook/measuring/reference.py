"""A†f from SciPy alone, so that the solvers under test are not judged by themselves."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr, splu
from threadpoolctl import threadpool_limits

from obk.core.arrays import Array

LSQR_ITERATIONS = 20_000
DAMPING, REFINEMENTS = 1e-9, 20


def least_norm_solution(A: csr_array, f: Array) -> Array:
    """For a consistent system. Singular values below about 1e-9 of a row count as zero."""
    sizes = abs(A).max(axis=1).toarray().ravel()
    scaling = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
    return _pseudo_inverse(csr_array(scaling @ A), scaling @ f, atol=0)


def least_squares_solution(A: csr_array, f: Array) -> Array:
    """For any system. Where it is inconsistent the rows' sizes matter, so they are kept."""
    x, size = least_norm_solution(A, f), abs(A.data).max(initial=0) or 1
    if np.linalg.norm(f - A @ x) <= 1e-10 * np.linalg.norm(f):
        return x
    return _pseudo_inverse(A / size, f / size, atol=1e-14)


def _pseudo_inverse(A: csr_array, f: Array, atol: float) -> Array:
    m, n = A.shape
    with threadpool_limits(1):
        x, stop = lsqr(A, f, atol=atol, btol=1e-13, conlim=0, iter_lim=LSQR_ITERATIONS)[:2]
    if stop in (0, 1, 4) or (atol and stop in (2, 5)):
        return x

    # Too ill-conditioned for LSQR: refine with a factor of the slightly damped problem.
    damped = [[DAMPING * sparse.eye_array(n), A.conj().T], [A, -DAMPING * sparse.eye_array(m)]]
    factor = splu(sparse.block_array(damped, format="csc"))
    for _ in range(REFINEMENTS):
        step = factor.solve(np.concatenate((np.zeros(n), f - A @ x)))[:n]
        x = x + step
        if np.linalg.norm(step) < 1e-9 * np.linalg.norm(x):
            break
    return x
