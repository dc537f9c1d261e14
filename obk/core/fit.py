"""min ‖f − Ax‖ as a problem, and the test of whether an x attains it."""

import math

import numpy as np

from obk.core.arrays import EPSILON, Array, adjoint_times, norm
from obk.core.communicator import SERIAL
from obk.core.scaling import UNEVEN, ScaledMatrix, quantile, reciprocal, spread
from obk.core.system import LOOSE, SLACK, Verdict


class Fit:
    """A least-squares problem, whose f is already near 1 in size.

    A's columns count as if scaled to norm 1, so their units decide nothing. No test on the gradient
    Aᴴr alone can vouch for x, as small singular values hide in it. So a method also says, through
    `Iterate.may_stop`, when it trusts its x.

    The first `observed` rows are the caller's. Any others damp x.

    Attributes
    ----------
    stiffness
        How far the heaviest rows outweigh the light ones.
    """

    def __init__(self, matrix: ScaledMatrix, f: Array, x0: Array | None, observed: int) -> None:
        self.matrix = matrix
        self.f = f
        self.f_norm = norm(f)
        self.x_scale = 1.0
        self.communicator = SERIAL
        self.start = np.zeros(matrix.original.shape[1], f.dtype)
        if x0 is not None:
            self.start += x0

        self.per_column = reciprocal(matrix.column_norms)
        self.first_gradient = adjoint_times(matrix.original, f)
        self.reference = norm(self.first_gradient)
        self.scaled_reference = norm(self.per_column * self.first_gradient)

        self.sizes = matrix.row_norms[:observed]
        if spread(self.sizes) > 100:  # which may be for the units of the columns
            self.sizes = reciprocal(matrix.equilibrium[0])[:observed]
        self.stiffness = max(float(self.sizes.max()) / quantile(self.sizes, 0.05), 1.0)

    def is_orthogonal_to_the_range(self) -> bool:
        """Whether Aᴴf is zero but for rounding, so that x = 0 is the answer."""
        if self.scaled_reference > 1e-10 * self.f_norm:
            return False
        rounding = 8 * EPSILON * (abs(self.f) @ abs(self.matrix.original))
        return bool((abs(self.first_gradient) <= rounding).all())

    def steering(self, residual: Array) -> float:
        """The normal residual ‖Aᴴr‖ / ‖Aᴴf‖ of the vector r = f − Ax."""
        return norm(adjoint_times(self.matrix.original, residual)) / self.reference

    def is_stationary(self, gradient: Array, residual: float, x: Array, rtol: float) -> bool:
        """Whether the gradient Aᴴr is small beside Aᴴf and ‖r‖, or is at the level of rounding.

        `residual` is ‖r‖ at this x.
        """
        scaled = norm(self.per_column * gradient)
        terms = self.f_norm + norm(self.matrix.column_norms * x)
        if scaled <= 4 * EPSILON * math.sqrt(x.size) * terms:
            return rtol >= EPSILON or scaled == 0
        return (
            norm(gradient) <= rtol * self.reference
            and scaled <= rtol * self.scaled_reference
            and (residual <= rtol * self.f_norm or scaled <= rtol * residual)
        )

    def is_settled(
        self, x: Array, gradient: Array, residual: float, error: float, rtol: float
    ) -> bool:
        """Whether the run may stop at this iterate of CGLS.

        `residual` is ‖r‖, and `error` is CGLS's estimate of the error in Ax. Stiff rows call for a
        smaller error, and a tiny residual counts only if it is tiny in every row.
        """
        if not error * max(self.stiffness / 30, 1) ** 2 <= rtol * self.f_norm:
            return False
        if not self.is_stationary(gradient, residual, x, rtol):
            return False
        return residual > rtol * self.f_norm or self.is_exact(x, rtol)

    def judge(self, x: Array, rtol: float) -> Verdict:
        """The verdict on an x, which is met if x is a stationary point or an exact solution."""
        difference = self.f - self.matrix.original @ x
        gradient = adjoint_times(self.matrix.original, difference)
        residual = norm(difference)
        is_met = self.is_stationary(gradient, residual, x, rtol)
        if not is_met and rtol >= EPSILON and residual <= rtol * self.f_norm:
            is_met = self.is_exact(x, 2 * EPSILON)  # a heavy row magnifies rounding in the gradient
        normal = norm(gradient) / self.reference
        return Verdict(x, residual / self.f_norm, is_met, normal_residual=normal)

    def is_exact(self, x: Array, rtol: float) -> bool:
        """Whether x satisfies every row, each in its own units."""
        weights = self.matrix.equilibrium[0]
        residual = norm(weights * (self.f - self.matrix.original @ x))
        return residual <= SLACK * rtol * norm(weights * self.f)

    def shortfall(self) -> str | None:
        """The reason why a run stalled, or None if none is known."""
        if self.stiffness < UNEVEN:
            return None
        return (
            f"Some rows outweigh others by {self.stiffness:.0e}, which takes a factorization, and "
            "none was within reach: raise memory_limit, or lower those weights"
        )

    def hidden_rows(self, x: Array, rtol: float) -> str | None:
        """A warning of rows that an iterative method may have overlooked, if there are any."""
        is_small = (self.sizes > 0) & (self.sizes * UNEVEN**2 < self.sizes.max())
        if rtol > LOOSE or not is_small.any() or self.is_exact(x, rtol):
            return None
        return (
            f"{is_small.sum()} rows are a million times smaller than the largest. Whatever they "
            "alone determine may be wrong"
        )
