"""Ax = f in numbers near 1, and the test of whether an x solves it, whatever the caller's units."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from obk.core.arrays import (
    EPSILON,
    ONE,
    Array,
    Rows,
    largest_entry,
    power_of_two,
    rows_of,
    unsigned,
)
from obk.core.communicator import SERIAL, Communicator
from obk.core.compiled import row_kernel
from obk.core.errors import InputError
from obk.core.scaling import UNEVEN, ScaledMatrix, moduli_times, quantile, reciprocal, smallest

LOOSE = 1e-5  # a larger rtol is taken as a sign of noisy data
SLACK = 3  # on the residual of the rescaled rows
SMALL_ROW = 50  # a row is small if a typical one is this many times larger
LARGEST_WEIGHT = 1e150  # its square is still finite


class Verdict(NamedTuple):
    """An x in the caller's units, judged on the caller's own A and f.

    Attributes
    ----------
    residual
        ‖f − Ax‖ / ‖f‖.
    is_met
        Whether x meets the tolerance.
    rescaled
        The relative residual with the rows' units taken out, where they differ.
    normal_residual
        For a least-squares problem, ‖Aᴴ(f − Ax)‖ / ‖Aᴴf‖.
    """

    x: Array
    residual: float
    is_met: bool
    rescaled: float = 0.0
    normal_residual: float | None = None


class Problem(Protocol):
    """What a `System` and a least-squares `Fit` have in common.

    A method works on x / `x_scale`, and begins at `start`.
    """

    matrix: ScaledMatrix
    f: Array
    x_scale: float
    start: Array
    communicator: Communicator

    def judge(self, x: Array, rtol: float) -> Verdict:
        """The residuals of an x in the caller's units, and whether they meet this tolerance."""

    def steering(self, residual: Array) -> float:
        """The size of the vector (f − Ax) / x_scale, to report as `Iterate.residual`."""


def rounding(problem: Problem, x: Array, weights: Array | float) -> float:
    """The norm of the residual that rounding alone can leave at x, with these row weights."""
    terms = moduli_times(problem.matrix.original, abs(x))
    return 8 * EPSILON * problem.communicator.norm(weights * terms)


class System:
    """Ax = f as `matrix.unit @ (x / x_scale) = rhs`, for an f that is not zero.

    The caller's relative residual is the norm of `plain_weights` times the scaled residual,
    together with `unreachable`, the share of f in zero rows. A few large rows can hide all others
    in that norm. So x must also pass a test in which no row counts for more than a typical one,
    and at a tight tolerance one in which all count the same. Methods steer by `weights`, which
    follow the test in force.
    """

    def __init__(
        self,
        matrix: ScaledMatrix,
        f: Array,
        x0: Array | None = None,
        communicator: Communicator = SERIAL,
    ) -> None:
        self.matrix = matrix
        self.f = f
        self.communicator = communicator
        self.f_norm = communicator.norm(f)
        norms = matrix.row_norms
        dtype = matrix.original.dtype
        in_zero_rows = f[:0]
        divisors = norms
        if not norms.all():
            in_zero_rows = f[norms == 0]
            divisors = np.where(norms > 0, norms, np.inf)
        self.unreachable = communicator.norm(in_zero_rows) / self.f_norm

        with np.errstate(all="ignore"):
            self.rhs = (f / divisors).astype(dtype, copy=False)
            size = largest_entry(self.rhs)
            if x0 is not None:
                size = max(size, largest_entry(x0))
            size = communicator.largest(size)
            if not math.isfinite(size + self.f_norm):
                raise InputError("f is so large beside A that the solution overflows")
            self.x_scale = power_of_two(size)
            self.rhs /= self.x_scale
            self.plain_weights = np.minimum(norms / self.f_norm * self.x_scale, LARGEST_WEIGHT)
        self.weights = self.plain_weights

        self.start = np.zeros(matrix.original.shape[1], dtype)
        if x0 is not None:
            self.start += x0 / self.x_scale
        self._rescaling: Array | None = None
        self._has_small_rows = False

    def balance(self, rtol: float) -> None:
        """Set up the test against large rows, if there are any."""
        communicator = self.communicator
        is_tight = rtol <= LOOSE
        self._sizes = self.matrix.row_norms
        if communicator.size == 1 and is_tight and self.matrix.has_uneven_columns:
            self._sizes = reciprocal(self.matrix.equilibrium[0])
        self._largest = communicator.largest(float(self._sizes.max(initial=0)))
        self._least = -communicator.largest(-smallest(self._sizes))

        tolerated = SMALL_ROW if is_tight else UNEVEN
        if self._largest > tolerated * self._least:
            typical = -communicator.largest(-quantile(self._sizes, 0.5 if is_tight else 0.05))
            self._typical = typical
            self._has_small_rows = typical > tolerated * self._least
            if self._largest > tolerated * typical:
                self._rescale(typical)

    def tighten(self, x: Array, rtol: float) -> bool:
        """Count the small rows in full from now on, and return whether x then falls short."""
        if not self._has_small_rows:
            return False
        self._rescale(self._least)
        return self.judge(x, rtol).rescaled > SLACK * rtol

    def needs_small_rows(self) -> bool:
        """Whether the other rows are too few to determine x without the much smaller ones.

        If so, the small rows cannot be let off as noise.
        """
        if self.communicator.size > 1:  # no rank knows which columns the others touch
            return False
        large_rows = np.count_nonzero(self._sizes * SMALL_ROW >= self._typical)
        return bool(large_rows < np.count_nonzero(self.matrix.unit_column_norms))

    def _rescale(self, floor: float) -> None:
        """Let no row count for more than one of this size."""
        weights = (self._sizes > 0) / np.maximum(self._sizes, floor)
        with np.errstate(over="ignore"):
            self._rescaling = weights / (self.communicator.norm(weights * self.f) or 1)
            if self._largest > UNEVEN * floor:
                weights = self._rescaling * self.matrix.row_norms * self.x_scale
                self.weights = np.minimum(weights, LARGEST_WEIGHT)

    def judge(self, x: Array, rtol: float) -> Verdict:
        """The verdict on an x in the caller's units.

        It is met if the plain residual is at most rtol, and the rescaled one nearly so.
        """
        norm = self.communicator.norm
        with np.errstate(all="ignore"):
            difference = self.matrix.original @ x - self.f
            residual = norm(difference) / self.f_norm
            if self._rescaling is None:
                return Verdict(x, residual, residual <= rtol)
            rescaled = norm(self._rescaling * difference)
            most_rounding = 16 * EPSILON * norm(self._rescaling * self.matrix.row_norms) * norm(x)
        if residual <= rtol and SLACK * rtol < rescaled < min(most_rounding, LOOSE):
            rescaled -= min(rounding(self, x, self._rescaling), rescaled)
        return Verdict(x, residual, residual <= rtol and rescaled <= SLACK * rtol, rescaled)

    def relative_residual(self, scaled_x: Array) -> float:
        """The caller's ‖f − Ax‖ / ‖f‖, given x / x_scale, in one pass over a sparse matrix."""
        rows = rows_of(self.matrix.unit)
        squares = squared_residual(0, self.rhs.size, rows, self.rhs, self.plain_weights, scaled_x)
        return math.sqrt(self.communicator.total(squares) + self.unreachable**2)

    def steering(self, residual: Array) -> float:
        """The size of (f − Ax) / x_scale under the test in force, for `Iterate.residual`."""
        weighted = self.weights * self.matrix.per_row * residual
        return math.hypot(self.communicator.norm(weighted), self.unreachable)

    def shortfall(self, verdict: Verdict, rtol: float, precision: float) -> str | None:
        """The reason why a run stalled, or None if the system may simply have no solution.

        `precision` is the rounding unit of the caller's data.
        """
        if verdict.residual <= rtol:
            return (
                "The residual is small only because a few large rows dominate it: the other "
                f"rows leave {verdict.rescaled:.1e}. If they cannot all hold, use obk.lstsq"
            )
        floor = rounding(self, verdict.x, 1 / self.f_norm) + EPSILON
        if verdict.residual <= min(floor, 1e-3):
            return "The residual is as small as double precision allows here: raise rtol"
        if verdict.residual <= min(floor * precision / EPSILON, 100 * precision):
            return (
                f"The precision of the data, about {precision:.0e}, is below what rtol asks: "
                f"raise rtol to {2 * verdict.residual:.0e}, or form f in float64"
            )
        return None

    def doubt(self, x: Array) -> str:
        """A warning that x leaves small rows unsatisfied.

        It names the worst row, unless ranks share the rows.
        """
        where = ""
        if self.communicator.size == 1:
            worst = np.argmax(abs(self._rescaling * (self.matrix.original @ x - self.f)))
            where = f", such as row {worst},"
        return f"Some rows that are much smaller than the rest{where} are far from satisfied"


@row_kernel
def squared_residual(
    first: int, last: int, rows: Rows, rhs: Array, weights: Array, x: Array
) -> float:
    """The sum ‖weights · (rhs − rows @ x)‖² over the rows first:last."""
    indptr, indices, values = rows
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        residual = rhs[i]
        for p in range(indptr[i], indptr[i + ONE]):
            residual -= values[p] * x[indices[p]]
        residual *= weights[i]
        total += residual.real * residual.real + residual.imag * residual.imag
    return total
