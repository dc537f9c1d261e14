"""Ax = f in numbers near 1, and the test of whether an x solves it, whatever the caller's units."""

import math
from typing import NamedTuple

import numpy as np

from obk.core.arrays import EPSILON, Array, inverse, largest_entry, power_of_two
from obk.core.communicator import SERIAL, Communicator
from obk.core.errors import InputError
from obk.core.scaling import UNEVEN, ScaledMatrix, quantile, reciprocal, scale_rows, smallest

__all__ = ["Iterate", "ScaledMatrix", "System", "Verdict", "scale_rows"]

LOOSE = 1e-5  # a larger rtol is taken as a sign of noisy data
SLACK = 3  # on the residual of the rescaled rows


class Iterate(NamedTuple):
    """What a method reports after each iteration."""

    x: Array
    """In the scaled unknowns. The method may overwrite it in its next iteration."""
    projections: int
    residual: float | None = None
    """The relative residual under the system's `weights`, where the method has it anyway."""
    columns: Array | None = None
    """The column that each entry of x belongs to, where the method reordered them."""
    is_scaled: bool = True
    """False where x is in the caller's units."""
    may_stop: bool = True
    """False while the method knows that a small residual would not make x the answer."""

    def in_order(self) -> Array:
        """A copy of x in the caller's order of columns."""
        return self.x.copy() if self.columns is None else self.x[inverse(self.columns)]


class Verdict(NamedTuple):
    """An x in the caller's units, judged on the caller's own A and f."""

    x: Array
    residual: float
    is_met: bool
    rescaled: float = 0.0
    """The relative residual with the rows' units taken out, where they differ."""
    normal_residual: float | None = None


class System:
    """Ax = f as `matrix.unit @ (x / x_scale) = rhs`, for an f that is not zero.

    The caller's relative residual is the norm of `plain_weights` times the scaled residual,
    together with the entries of f in zero rows, which no x can reach. A few large rows can hide
    all others in that norm. So x must also pass a test in which no row counts for more than a
    typical one, and at a tight tolerance one in which all count the same. Methods steer by
    `weights`, which follow the test in force.
    """

    measure = "residual"
    is_least_squares = False

    def __init__(
        self,
        matrix: ScaledMatrix,
        f: Array,
        x0: Array | None = None,
        communicator: Communicator = SERIAL,
    ) -> None:
        self.matrix, self.f, self.communicator = matrix, f, communicator
        self.f_norm = communicator.norm(f)
        norms, dtype = matrix.row_norms, matrix.original.dtype
        with np.errstate(all="ignore"):
            has_empty_rows = not norms.all()
            rhs = (f / np.where(norms > 0, norms, np.inf) if has_empty_rows else f / norms).astype(
                dtype, copy=False
            )
            size = communicator.largest(
                max(largest_entry(rhs), 0 if x0 is None else largest_entry(x0))
            )
            if not math.isfinite(size + self.f_norm):
                raise InputError("f is so large beside A that the solution overflows")
            self.x_scale = power_of_two(size)
            rhs /= self.x_scale
            self.plain_weights = np.minimum(norms / self.f_norm * self.x_scale, 1e150)
        self.rhs, self.weights = rhs, self.plain_weights
        self.unreachable = (
            communicator.norm(f[norms == 0] if has_empty_rows else f[:0]) / self.f_norm
        )
        self.start = np.zeros(matrix.original.shape[1], dtype)
        if x0 is not None:
            self.start += x0 / self.x_scale
        self._sizes = self._rescaling = np.empty(0)
        self._has_small_rows = self._is_rescaled = False

    def balance(self, rtol: float) -> None:
        """Set up the test against large rows, if there are any."""
        matrix, communicator = self.matrix, self.communicator
        is_mixed = communicator.size == 1 and rtol <= LOOSE and matrix.has_uneven_columns
        self._sizes = reciprocal(matrix.equilibrium[0]) if is_mixed else matrix.row_norms
        self._largest = communicator.largest(float(self._sizes.max(initial=0)))
        self._least = -communicator.largest(-smallest(self._sizes))
        tolerated = 50 if rtol <= LOOSE else UNEVEN
        if self._largest > tolerated * self._least:
            typical = -communicator.largest(-quantile(self._sizes, 0.5 if rtol <= LOOSE else 0.05))
            self._has_small_rows = typical > tolerated * self._least
            if self._largest > tolerated * typical:
                self._rescale(typical)

    def tighten(self, x: Array, rtol: float) -> bool:
        """Count the small rows in full from now on. Return whether x then falls short."""
        if not self._has_small_rows:
            return False
        self._rescale(self._least)
        return self.judge(x, rtol).rescaled > SLACK * rtol

    def _rescale(self, floor: float) -> None:
        weights = (self._sizes > 0) / np.maximum(self._sizes, floor)
        with np.errstate(over="ignore"):
            self._rescaling = weights / (self.communicator.norm(weights * self.f) or 1)
            if self._largest > UNEVEN * floor:
                self.weights = self._rescaling * self.matrix.row_norms * self.x_scale
                self.weights = np.minimum(self.weights, 1e150)
        self._is_rescaled = True

    def solution(self, iterate: Iterate) -> Array:
        """The iterate in the caller's units and order."""
        x = iterate.in_order()
        with np.errstate(over="ignore"):
            x *= self.x_scale
        return x

    def judge(self, x: Array, rtol: float) -> Verdict:
        with np.errstate(all="ignore"):
            difference = self.matrix.original @ x - self.f
            residual = self.communicator.norm(difference) / self.f_norm
            if not self._is_rescaled:
                return Verdict(x, residual, residual <= rtol)
            rescaled = self.communicator.norm(self._rescaling * difference)
            reach = self.communicator.norm(
                self._rescaling * self.matrix.row_norms
            ) * self.communicator.norm(x)
        if residual <= rtol and SLACK * rtol < rescaled < min(16 * EPSILON * reach, LOOSE):
            rescaled -= min(self.rounding(x, self._rescaling), rescaled)  # it may be all rounding
        return Verdict(x, residual, residual <= rtol and rescaled <= SLACK * rtol, rescaled)

    def rounding(self, x: Array, weights: Array | float) -> float:
        """The norm of the weighted residual that rounding alone can leave."""
        return 8 * EPSILON * self.communicator.norm(weights * (abs(self.matrix.original) @ abs(x)))

    def steering(self, residual: Array) -> float:
        """`Iterate.residual`, from (f − Ax) / x_scale."""
        weighted = self.weights * self.matrix.per_row * residual
        return math.hypot(self.communicator.norm(weighted), self.unreachable)

    def shortfall(self, verdict: Verdict, rtol: float, precision: float) -> str | None:
        """Why a run stalled, unless for want of a solution. `precision` is the data's."""
        if verdict.residual <= rtol:
            return (
                "The residual is small only because a few large rows dominate it: the other "
                f"rows leave {verdict.rescaled:.1e}. If they cannot all hold, use obk.lstsq"
            )
        rounding = self.rounding(verdict.x, 1 / self.f_norm) + EPSILON
        if verdict.residual <= min(rounding, 1e-3):
            return "The residual is as small as double precision allows here: raise rtol"
        if verdict.residual <= min(rounding * precision / EPSILON, 100 * precision):
            return (
                f"The precision of the data, about {precision:.0e}, is below what rtol asks: "
                f"raise rtol to {2 * verdict.residual:.0e}, or form f in float64"
            )
        return None

    def doubt(self, x: Array) -> str:
        """For an x that leaves small rows unsatisfied."""
        worst = int(np.argmax(abs(self._rescaling * (self.matrix.original @ x - self.f))))
        where = f", such as row {worst}," if self.communicator.size == 1 else ""
        return f"Some rows that are much smaller than the rest{where} are far from satisfied"
