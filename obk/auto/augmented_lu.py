"""A† for any sparse matrix, through an LU of a system that holds A and Aᴴ and does not square them.

The system [[δ/w², A], [Aᴴ, −δ]] holds min ‖w(r − Ax)‖² + δ²‖x‖². Refinement then removes the
damping δ, but singular values under about δ times a light row count as 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.auto import sparse_lu
from obk.auto.factor import Factor, random_vector
from obk.auto.sparse_lu import Limits
from obk.core.arrays import EPSILON, Array, adjoint, adjoint_times, norm, with_values
from obk.core.scaling import ScaledMatrix, quantile, scale_rows, scaled
from obk.engine.plan import Panels

DAMPING = 1e-10


def pattern(A: csr_array) -> csr_array:
    """A matrix with the pattern of the augmented system, from which to find an ordering."""
    return _augmented(with_values(A, np.ones(A.nnz)), np.ones(A.shape[0]))


def factor(matrix: ScaledMatrix, weights: Array, panels: Panels, limits: Limits) -> Factor | None:
    """The factor of a matrix with these row weights, in an order found for its `pattern`.

    It is None if the LU breaks down, or outgrows the limits.
    """
    A = matrix.original
    if matrix.has_uneven_columns and A.shape[0] >= A.shape[1]:
        # Scaling the columns changes which x is the shortest, so it is only for a unique x.
        made, has_null_space = _factor_scaled(A, weights, matrix.equilibrium[1], panels, limits)
        if not has_null_space:
            return made
        del made
    return _factor_scaled(A, weights, np.ones(A.shape[1]), panels, limits)[0]


def _augmented(A: csr_array, weights: Array) -> csr_array:
    upper = sparse.diags_array(DAMPING / weights**2)
    blocks = [[upper, A], [adjoint(A), -DAMPING * sparse.eye_array(A.shape[1])]]
    return sparse.block_array(blocks, format="csr")


def _factor_scaled(
    A: csr_array, row_weights: Array, columns: Array, panels: Panels, limits: Limits
) -> tuple[Factor | None, bool]:
    """The factor with the columns scaled so, and whether it shows a null space."""
    m, n = A.shape
    sizes = scale_rows(scaled(A, row_weights, columns))
    unit = sizes.unit
    rows = row_weights * sizes.per_row
    weights = np.clip(sizes.row_norms / quantile(sizes.row_norms, 0.05), 1e-30, 1e30)
    solve = sparse_lu.invert(_augmented(unit, weights), panels, on_diagonal=False, limits=limits)
    if solve is None:
        return None, False

    def null_part(x: Array) -> Array:
        """δ²(AᴴA + δ²)⁻¹ keeps the null space and all but removes the rest."""
        for _ in range(3):
            x = -DAMPING * solve(np.concatenate((np.zeros(m), x)), False)[m:]
        return x

    null_vector = null_part(random_vector(n, unit.dtype))
    has_null_space = norm(null_vector) > 1e-6
    knows_rank = norm(unit @ null_vector) < 100 * EPSILON * max(norm(null_vector), 1)

    def apply(r: Array) -> Array:
        both = np.zeros(m + n, unit.dtype)
        for _ in range(4):  # refine, on the system without δ in its lower corner
            upper = rows * r - DAMPING / weights**2 * both[:m] - unit @ both[m:]
            both += solve(np.concatenate((upper, -adjoint_times(unit, both[:m]))), False)
        x = both[m:]
        if has_null_space:
            x = x - null_part(x)
            x = x - null_part(x)
        return columns * x

    name = "LU of the augmented system"
    made = Factor(name, "LU", apply, 1 / DAMPING, is_stable=False, knows_rank=knows_rank)
    return made, has_null_space
