"""A†f from SciPy alone, so that the solvers under test are not judged by themselves."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr, splu
from threadpoolctl import threadpool_limits

from obk.core.arrays import Array

LSQR_ITERATIONS = 20_000
DAMPING = 1e-9
REFINEMENTS = 20

# The values of lsqr's `istop` for a solution of Ax = f, and for one of least squares.
_SOLVED = (0, 1, 4)
_FITTED = (2, 5)


def least_norm_solution(A: csr_array, f: Array) -> Array:
    """The solution of least norm of a consistent system Ax = f.

    Each row is scaled by its largest entry, and singular values below about 1e-9 then count as
    zero.
    """
    row_sizes = abs(A).max(axis=1).toarray().ravel()
    scaling = sparse.diags_array(1 / np.where(row_sizes > 0, row_sizes, 1))
    return _pseudo_inverse(csr_array(scaling @ A), scaling @ f, atol=0)


def least_squares_solution(A: csr_array, f: Array) -> Array:
    """The x of least norm that minimises ‖f − Ax‖, whether or not the system is consistent."""
    x = least_norm_solution(A, f)
    if np.linalg.norm(f - A @ x) <= 1e-10 * np.linalg.norm(f):
        return x

    # The system is inconsistent, so the rows' sizes matter and they are all scaled alike.
    largest = abs(A.data).max(initial=0)
    if largest == 0:
        largest = 1
    return _pseudo_inverse(A / largest, f / largest, atol=1e-14)


def _pseudo_inverse(A: csr_array, f: Array, atol: float) -> Array:
    """A†f, where `atol` is lsqr's tolerance for least squares, or 0 for a consistent system."""
    with threadpool_limits(1):
        x, stop = lsqr(A, f, atol=atol, btol=1e-13, conlim=0, iter_lim=LSQR_ITERATIONS)[:2]
    if stop in _SOLVED or (atol > 0 and stop in _FITTED):
        return x
    return _refined(A, f, x)


def _refined(A: csr_array, f: Array, x: Array) -> Array:
    """Refine x with a factor of the slightly damped problem, where LSQR is too slow to finish."""
    m, n = A.shape
    damped = [
        [DAMPING * sparse.eye_array(n), A.conj().T],
        [A, -DAMPING * sparse.eye_array(m)],
    ]
    factor = splu(sparse.block_array(damped, format="csc"))
    for _ in range(REFINEMENTS):
        rhs = np.concatenate((np.zeros(n), f - A @ x))
        step = factor.solve(rhs)[:n]
        x = x + step
        if np.linalg.norm(step) < 1e-9 * np.linalg.norm(x):
            break
    return x
