"""min ‖f − Ax‖ as a system, and the test of whether an x attains it."""

import math

import numpy as np

from obk.core.arrays import EPSILON, Array, adjoint_times, norm
from obk.core.communicator import SERIAL
from obk.core.scaling import UNEVEN, ScaledMatrix, quantile, reciprocal, spread
from obk.core.system import LOOSE, SLACK, System, Verdict


class Fit(System):
    """A's columns count as if scaled to norm 1, so their units decide nothing.

    No test on the gradient Aᴴr alone can vouch for x, as small singular values hide in it. So a
    method also says when its x is ripe. The first `observed` rows are the caller's; the rest damp.
    """

    measure = "normal residual"
    is_least_squares = True

    def __init__(self, matrix: ScaledMatrix, f: Array, x0: Array | None, observed: int) -> None:
        self.matrix, self.f, self.f_norm, self.x_scale = matrix, f, norm(f), 1.0
        self.communicator = SERIAL
        self.start = np.zeros(matrix.original.shape[1], f.dtype) + (0 if x0 is None else x0)
        self.per_column, self.unreachable = reciprocal(matrix.column_norms), 0.0
        self.first_gradient = adjoint_times(matrix.original, f)
        self.reference = norm(self.first_gradient)
        self.scaled_reference = norm(self.per_column * self.first_gradient)
        self.sizes = matrix.row_norms[:observed]
        if spread(self.sizes) > 100:  # which may be for the units of the columns
            self.sizes = reciprocal(matrix.equilibrium[0])[:observed]
        self.stiffness = max(float(self.sizes.max()) / quantile(self.sizes, 0.05), 1.0)
        """How far the heaviest rows outweigh the light ones."""

    def is_orthogonal_to_the_range(self) -> bool:
        if self.scaled_reference > 1e-10 * self.f_norm:
            return False
        rounding = 8 * EPSILON * (abs(self.f) @ abs(self.matrix.original))
        return bool((abs(self.first_gradient) <= rounding).all())

    def steering(self, residual: Array) -> float:
        return norm(adjoint_times(self.matrix.original, residual)) / self.reference

    def is_stationary(self, gradient: Array, residual: float, x: Array, rtol: float) -> bool:
        """Whether Aᴴr is small beside Aᴴf and, down to rounding, beside ‖r‖."""
        scaled, terms = norm(self.per_column * gradient), norm(self.matrix.column_norms * x)
        if scaled <= 4 * EPSILON * math.sqrt(x.size) * (self.f_norm + terms):
            return rtol >= EPSILON or scaled == 0
        is_small = norm(gradient) <= rtol * self.reference
        is_small &= scaled <= rtol * self.scaled_reference
        return is_small and (residual <= rtol * self.f_norm or scaled <= rtol * residual)

    def judge(self, x: Array, rtol: float) -> Verdict:
        difference = self.f - self.matrix.original @ x
        gradient, size = adjoint_times(self.matrix.original, difference), norm(difference)
        is_met = self.is_stationary(gradient, size, x, rtol)
        normal = norm(gradient) / self.reference
        return Verdict(x, size / self.f_norm, is_met, normal, normal)

    def is_exact(self, x: Array, rtol: float) -> bool:
        """Whether x satisfies every row, each in its own units."""
        weights = self.matrix.equilibrium[0]
        left = norm(weights * (self.f - self.matrix.original @ x))
        return left <= SLACK * rtol * norm(weights * self.f)

    def shortfall(self, verdict: Verdict, rtol: float, precision: float) -> str | None:
        if self.stiffness < UNEVEN:
            return None
        return (
            f"Some rows outweigh others by {self.stiffness:.0e}, which takes a factorization, and "
            "none was within reach: raise memory_limit, or lower those weights"
        )

    def hidden_rows(self, x: Array, rtol: float) -> str | None:
        """What an iterative method may have overlooked."""
        is_small = (self.sizes > 0) & (self.sizes * UNEVEN**2 < self.sizes.max())
        if rtol > LOOSE or not is_small.any() or self.is_exact(x, rtol):
            return None
        return (
            f"{is_small.sum()} rows are a million times smaller than the largest. Whatever they "
            "alone determine may be wrong"
        )
