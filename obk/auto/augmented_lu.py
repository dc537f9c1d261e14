"""A† for any sparse matrix, through an LU of a system that holds A and Aᴴ and does not square them.

The system [[δ/w², A], [Aᴴ, −δ]] holds min ‖w(r − Ax)‖² + δ²‖x‖². Refinement then removes the
damping δ, but singular values under about δ times a light row count as 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.auto import costs, sparse_lu
from obk.auto.factor import Factor
from obk.auto.site import Site
from obk.core.arrays import EPSILON, Array, adjoint, adjoint_times, norm, random_vector, with_values
from obk.core.scaling import quantile, scale_rows, scaled
from obk.engine.plan import Panels

DAMPING = 1e-10
COPIES = 20  # of A, that ordering and factoring hold at their peak


def augmented_lu(site: Site) -> Factor | None:
    """The factor of any sparse matrix, or None if the LU breaks down."""
    panels = site.plan(_plan, costs.LU, COPIES)
    m, n = site.A.shape
    if site.matrix.has_uneven_columns and m >= n:
        # Scaling the columns changes which x is the shortest, so it is only for a unique x.
        made, has_null_space = _factor_scaled(site, site.matrix.equilibrium[1], panels)
        if not has_null_space:
            return made
        del made
    return _factor_scaled(site, np.ones(n), panels)[0]


def _plan(site: Site, *limits: float) -> Panels | None:
    pattern = _augmented(with_values(site.A, np.ones(site.A.nnz)), np.ones(site.A.shape[0]))
    return sparse_lu.plan_columns(pattern, site.clock, *limits)


def _augmented(A: csr_array, weights: Array) -> csr_array:
    upper = sparse.diags_array(DAMPING / weights**2)
    blocks = [[upper, A], [adjoint(A), -DAMPING * sparse.eye_array(A.shape[1])]]
    return sparse.block_array(blocks, format="csr")


def _factor_scaled(site: Site, columns: Array, panels: Panels) -> tuple[Factor | None, bool]:
    """The factor with the columns scaled so, and whether it shows a null space."""
    m, n = site.A.shape
    sizes = scale_rows(scaled(site.A, site.weights, columns))
    unit = sizes.unit
    rows = site.weights * sizes.per_row
    weights = np.clip(sizes.row_norms / quantile(sizes.row_norms, 0.05), 1e-30, 1e30)
    system = _augmented(unit, weights)
    solve = sparse_lu.invert(system, panels, False, site.room(COPIES), site.clock)
    if solve is None:
        return None, False

    def null_part(x: Array) -> Array:
        """δ²(AᴴA + δ²)⁻¹ keeps the null space and all but removes the rest."""
        for _ in range(3):
            x = -DAMPING * solve(np.concatenate((np.zeros(m), x)), False)[m:]
        return x

    null_vector = null_part(random_vector(n, unit.dtype))
    has_null_space = norm(null_vector) > 1e-6
    rounding = max(sizes.rounding(null_vector, sizes.per_row), EPSILON)
    knows_rank = norm(unit @ null_vector) <= rounding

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
