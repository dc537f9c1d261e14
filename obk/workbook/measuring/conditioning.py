"""The facts about a matrix that the paper's Table 3 lists."""

from typing import Any

from scipy.sparse import csgraph, csr_array, linalg

from obk.workbook.measuring import problems

SMALLEST = 21
"""The least order of a matrix whose condition number is estimated."""


def facts(name: str, largest_factored: int) -> dict[str, Any]:
    """The size, the density and the condition number of the matrix of this name.

    The last is None unless the matrix is square and has at most `largest_factored` nonzeros.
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
    """The 2-norm condition number of a square A to about a percent, or None if it is singular."""
    if csgraph.structural_rank(A) < A.shape[0]:  # on which SuperLU may crash
        return None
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
