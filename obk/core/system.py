"""Ax = f as a problem, and the test of whether an x solves it, whatever the caller's units."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from obk.core.arrays import Array, Rows, largest_entry, norm, row_times, rows_of, square, unsigned
from obk.core.compiled import row_kernel
from obk.core.errors import InputError
from obk.core.inputs import as_vector
from obk.core.options import Stopping
from obk.core.problem import Iterate, Problem, Source, Verdict
from obk.core.result import Status
from obk.core.scaling import UNEVEN, ScaledMatrix, quantile, reciprocal, smallest

LOOSE = 1e-5  # a larger rtol is taken as a sign of noisy data
SLACK = 3  # on the residual of the rescaled rows
SMALL_ROW = 50  # a row is small if a typical one is this many times larger
LARGEST_WEIGHT = 1e150  # its square is still finite


class System(Problem):
    """Ax = f, which an x solves if ‖f − Ax‖ ≤ rtol·‖f‖. For f = 0, Ax0 takes the place of f there.

    That relative residual is the norm of `plain_weights` times the residual of the unit rows,
    together with `unreachable`, the share of f in zero rows. A few large rows can hide all others
    in that norm. So x must also pass a test in which no row counts for more than a typical one,
    and at a tight tolerance one in which all count the same. Methods steer by `weights`, which
    follow the test in force.
    """

    inverse_norm: float | None = None
    """Once it is known, the norm of (WA)†, where W evens out the rows. It bounds the error."""
    has_small_rows = False
    _rescaling: Array | None = None

    def __init__(self, matrix: ScaledMatrix, f: Any, x0: Any, stopping: Stopping) -> None:
        super().__init__(matrix, f, x0, stopping)
        norms = matrix.row_norms
        self._reference = self.f
        self._floor = 0.0
        if self.is_homogeneous:
            self._reference = self.A @ self.start
            self.f_norm = self.communicator.norm(self._reference) or 1.0
            self._floor = matrix.rounding(self.start, 1 / self.f_norm)  # x0 may be the answer
        in_zero_rows = self.f[:0] if norms.all() else self.f[norms == 0]
        self.unreachable = self.communicator.norm(in_zero_rows) / self.f_norm
        with np.errstate(over="ignore"):
            self.plain_weights = np.minimum(norms / self.f_norm, LARGEST_WEIGHT)
        self.weights = self.plain_weights
        self.goal = max(stopping.goal, self._floor)

    def _solution_size(self, f: Array) -> float:
        with np.errstate(over="ignore"):
            return largest_entry(f * self.matrix.per_row) or largest_entry(f)

    @cached_property
    def rhs(self) -> Array:
        """The right-hand side of the unit rows."""
        return self.f * self.matrix.per_row

    def balance(self, rtol: float) -> None:
        """Set up the test against large rows, if there are any."""
        largest = self.communicator.largest
        is_tight = rtol <= LOOSE
        self._sizes = self.matrix.row_norms
        if is_tight and self.matrix.has_uneven_columns:
            self._sizes = reciprocal(self.matrix.equilibrium[0])
        self._largest = largest(float(self._sizes.max(initial=0)))
        self._least = -largest(-smallest(self._sizes))

        tolerated = SMALL_ROW if is_tight else UNEVEN
        if self._largest > tolerated * self._least:
            self._typical = -largest(-quantile(self._sizes, 0.5 if is_tight else 0.05))
            self.has_small_rows = self._typical > tolerated * self._least
            if self._largest > tolerated * self._typical:
                self._rescale(self._typical)

    def tighten(self, x: Array, rtol: float) -> bool:
        """Count the small rows in full from now on, and return whether x then falls short."""
        if not self.has_small_rows:
            return False
        self._rescale(self._least)
        return not self.judge(x, rtol).is_met

    def needs_small_rows(self) -> bool:
        """Whether the other rows are too few to determine x, so that the small are not noise."""
        if self.communicator.size > 1:  # no rank knows which columns the others touch
            return False
        large_rows = np.count_nonzero(self._sizes * SMALL_ROW >= self._typical)
        return bool(large_rows < np.count_nonzero(self.matrix.unit_column_norms))

    def _rescale(self, floor: float) -> None:
        """Let no row count for more than one of this size."""
        weights = (self._sizes > 0) / np.maximum(self._sizes, floor)
        with np.errstate(over="ignore"):
            self._rescaling = weights / (self.communicator.norm(weights * self._reference) or 1)
            if self._largest > UNEVEN * floor:
                self.weights = np.minimum(self._rescaling * self.matrix.row_norms, LARGEST_WEIGHT)

    def judge(self, x: Array, rtol: float) -> Verdict:
        """It is met if the plain residual is at most rtol, and the rescaled one nearly so."""
        whole_norm = self.communicator.norm
        rtol = max(rtol, self._floor)
        rescaled = 0.0
        error = None
        with np.errstate(all="ignore"):
            difference = self.residual_at(x)
            residual = whole_norm(difference) / self.f_norm
            if self.inverse_norm is not None:
                even = whole_norm(self.matrix.error_scaling[0] * difference)
                error = self.inverse_norm * even / self.size_of(x)
            if self._rescaling is not None:
                rescaled = whole_norm(self._rescaling * difference)
                is_near = rescaled < LOOSE or self.is_homogeneous
                if residual <= rtol and rescaled > SLACK * rtol and is_near:
                    rescaled -= min(self.matrix.rounding(x, self._rescaling), rescaled)
        is_met = residual <= rtol and rescaled <= SLACK * rtol
        return Verdict(residual, is_met, rescaled, error=error)

    def steering(self, residual: Array) -> float:
        """The size of the vector f − Ax under the test in force."""
        weighted = self.weights * self.matrix.per_row * residual
        return math.hypot(self.communicator.norm(weighted), self.unreachable)

    def observe_start(self, source: Source) -> float:
        if self.is_homogeneous and not self.has_start:
            exact = Verdict(0.0, True, error=None if self.xtol == math.inf else 0.0)
            return self.observe(Iterate(self.start, source, verdict=exact))
        if not self.has_start:
            return self.observe(Iterate(self.start, source, verdict=Verdict(1.0, self.goal >= 1)))
        return super().observe_start(source)

    def observe(self, iterate: Iterate) -> float:
        self.latest = iterate
        if iterate.verdict is None:
            if iterate.residual is not None and self.weights is self.plain_weights:
                return iterate.residual
            if iterate.measure is not None:
                return iterate.measure
            if iterate.restore is None and not self.matrix.is_dense:
                arguments = (rows_of(self.matrix.unit), self.rhs, self.plain_weights, iterate.x)
                squares = squared_residual(0, self.rhs.size, *arguments)
                return math.sqrt(self.communicator.total(squares) + self.unreachable**2)
        return self.verdict().residual

    def ending(self, measure: float) -> Status | None:
        is_met = measure <= self.goal and self.latest.may_stop and self.verdict().is_met
        return Status.CONVERGED if is_met else None

    def warning(self, status: Status) -> str | None:
        """What to say of the latest iterate, or None if the run's status says all that is known."""
        verdict = self.verdict()
        if status is Status.CONVERGED:
            return self._vanished() if self.is_homogeneous and self.has_start else None
        if verdict.is_met and self.xtol < math.inf:
            known = "unknown" if verdict.error is None else f"estimated at {verdict.error:.0e}"
            return (
                f"The residual was met, but x may be off by more than xtol: its error is {known}. "
                "xtol=inf asks for no more than the residual"
            )
        if status is not Status.STALLED or verdict.is_met:
            return None
        if verdict.residual <= self.goal:
            return (
                "The residual is small only because a few large rows dominate it: the other "
                f"rows leave {verdict.rescaled:.1e}. If they cannot all hold, use obk.lstsq"
            )
        floor = self.matrix.rounding(self.latest.x, 1 / self.f_norm) + math.ulp(1.0)
        is_accurate = verdict.error is not None and verdict.error < 1
        if verdict.residual <= floor and (verdict.residual <= 1e-3 or is_accurate):
            return "The residual is as small as double precision allows here: raise rtol"
        if verdict.residual <= LOOSE:  # as single precision or a few printed digits leave
            return (
                "The precision of the data may be below what rtol asks: raise rtol to "
                f"{2 * verdict.residual:.0e}, form f in float64, or use obk.lstsq"
            )
        return None

    def _vanished(self) -> str | None:
        """A warning for a caller who is after a null vector, if x is none."""
        if self.communicator.norm(self.latest.x) > 1e-3 * self.size_of(self.start):
            return None
        return (
            "x is nearly zero, so A has no null vector, or x0 has hardly a part along one. For a "
            "Markov chain, add up the diagonal from the other entries, as P − I can round it badly"
        )

    def doubt(self, x: Array) -> str:
        """A warning that x leaves small rows unsatisfied, which names the worst on one process."""
        where = ""
        if self.communicator.size == 1:
            where = f", such as row {np.argmax(abs(self._rescaling * self.residual_at(x)))},"
        return f"Some rows that are much smaller than the rest{where} are far from satisfied"


class KnownSolution(System):
    """Ax = f under the paper's rule: stop when RSE = ‖x − x_true‖² / ‖x_true‖² is below `rse`."""

    measure = "RSE"

    def __init__(self, matrix: ScaledMatrix, f: Any, x0: Any, stopping: Stopping) -> None:
        super().__init__(matrix, f, x0, stopping)
        x_true = as_vector(stopping.x_true, "x_true", self.start.size, "columns")
        if x_true.any() == self.is_homogeneous and not (self.is_homogeneous and self.has_start):
            raise InputError("x_true and f must both be zero or both be nonzero")
        self._x_true = x_true / self.x_scale
        self._true_norm = self.size_of(self._x_true)

    def observe_start(self, source: Source) -> float:
        return self.observe(Iterate(self.start, source))

    def observe(self, iterate: Iterate) -> float:
        self.latest = iterate
        return self._rse(iterate.x if iterate.restore is None else iterate.restored())

    def ending(self, measure: float) -> Status | None:
        return Status.CONVERGED if measure < self.stopping.rse or measure == 0 else None

    def warning(self, status: Status) -> None:
        return None

    def _merit(self, iterate: Iterate) -> tuple[float, ...]:
        return (self._rse(iterate.x),)

    def _rse(self, x: Array) -> float:
        error = norm(x - self._x_true) / self._true_norm
        return error * error


@row_kernel
def squared_residual(
    first: int, last: int, rows: Rows, rhs: Array, weights: Array, x: Array
) -> float:
    """The sum ‖weights · (rhs − rows @ x)‖² over the rows first:last."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        total += square(weights[i] * (rhs[i] - row_times(rows, i, x)))
    return total
