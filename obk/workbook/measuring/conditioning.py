"""The facts about a matrix that the paper's Table 3 lists."""

from typing import Any

from scipy.sparse import csr_array, linalg

from obk.workbook.measuring import problems

SMALLEST = 21
"""The least order of a matrix whose condition number is estimated."""


def facts(name: str, largest_factored: int) -> dict[str, Any]:
    """Measure the matrix of this name.

    Returns
    -------
    dict
        Its "rows", "nonzeros", "density_percent" and "condition". The last is None unless the
        matrix is square and has at most `largest_factored` nonzeros.
    """
    A = problems.matrix(name)
    m, n = A.shape
    is_estimated = m == n and m >= SMALLEST and A.nnz <= largest_factored
    return {
        "rows": m,
        "nonzeros": A.nnz,
        "condition": condition_number(A) if is_estimated else None,
        "density_percent": 100 * A.nnz / (m * n),
    }


def condition_number(A: csr_array) -> float | None:
    """Estimate the condition number of a square matrix in the 2-norm, to about a percent.

    Returns
    -------
    float or None
        The largest singular value of A times that of its inverse, or None if A is singular.
    """
    try:
        lu = linalg.splu(A.tocsc())
    except RuntimeError:
        return None
    inverse = linalg.LinearOperator(A.shape, lu.solve, lambda v: lu.solve(v, "H"), dtype=A.dtype)
    scale = abs(A.data).max()  # or the squares of tiny entries would underflow
    return _norm(A / scale) * _norm(inverse * scale)


def _norm(operator: Any) -> float:
    (largest,) = linalg.svds(operator, k=1, tol=1e-2, rng=0, return_singular_vectors=False)
    return float(largest)
