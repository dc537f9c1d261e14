"""When a run has converged or stalled: on the residual, on the error, or on the normal residual."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from obk.core.arrays import EPSILON, Array, largest_entry, norm, power_of_two
from obk.core.fit import Fit
from obk.core.loop import StoppingRule
from obk.core.method import Iterate, Method
from obk.core.options import Stopping
from obk.core.result import Status
from obk.core.system import Problem, System, Verdict

FIRST_CHECKPOINT = 32  # iterations before the first look for a stall; then at each doubling
ROUNDING_LEVEL = 1e-14


class Convergence(StoppingRule):
    """What the three rules share.

    A slow method and an inconsistent system look alike from here: the history has a plateau. So at
    the first plateau a rule may ask `is_hopeless`, once, whether its tolerance is out of reach.

    Attributes
    ----------
    value
        The stopping measure of the latest iterate.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        stopping: Stopping,
        is_hopeless: Callable[[], bool] | None = None,
    ) -> None:
        self.problem = problem
        self.method = method
        self.stopping = stopping
        self.communicator = problem.communicator
        self.value = 1.0  # which every measure has at x = 0
        self._is_hopeless = is_hopeless
        self._epochs = 0.0
        self.restart(Iterate(problem.start, 0))

    def restart(self, start: Iterate, verdict: Verdict | None = None, iterations: int = 0) -> None:
        """Go on from this iterate, whose verdict may be known, after so many iterations."""
        self.latest = start
        self._verdict = verdict
        self._checkpoint = iterations + FIRST_CHECKPOINT
        self._may_ask = self.stopping.give_up and not self.method.notices_stalls

    def observe_start(self) -> float:
        """The stopping measure of the initial point, which is the first entry of the history."""
        if self.communicator.largest(bool(self.problem.start.any())):
            self.value = self._measure()
        return self.value

    def observe(self, iterate: Iterate) -> float:
        """Take this iterate as the latest, and return its stopping measure."""
        self._epochs += iterate.epochs
        if not iterate.is_scaled:
            x = np.divide(iterate.x, self.problem.x_scale, dtype=self.problem.f.dtype)
            iterate = Iterate(x, iterate.projections)
        self.latest = iterate
        self._verdict = None
        self.value = self._measure()
        return self.value

    def solution(self) -> Array:
        """A copy of the latest iterate, in the caller's units and order."""
        return unscaled(self.latest, self.problem)

    def verdict(self) -> Verdict:
        """The verdict on the latest iterate for the caller's own A and f, computed only once."""
        if self._verdict is None:
            self._verdict = self.problem.judge(self.solution(), self.stopping.rtol)
        return self._verdict

    def verdict_on_start(self) -> Verdict:
        """The verdict on the initial point for the caller's own A and f."""
        start = unscaled(Iterate(self.problem.start, 0), self.problem)
        return self.problem.judge(start, self.stopping.rtol)

    def has_gained(self) -> bool:
        """Whether the latest iterate's residual is no larger than the initial point's."""
        return self.verdict().residual <= self.verdict_on_start().residual

    def goal_reached(self) -> Status | None:
        """CONVERGED if the latest iterate meets the tolerance, or else None."""
        return Status.CONVERGED if self._has_converged() else None

    def has_stalled(self, history: list[float]) -> bool:
        """Whether the run is at a checkpoint and finds the tolerance out of reach."""
        iterations = len(history) - 1
        has_fixed_length = self.stopping.max_epochs is not None and not self.stopping.give_up
        if iterations != self._checkpoint or has_fixed_length:
            return False
        self._checkpoint *= 2
        half = iterations // 2
        is_on_plateau = min(history[half:]) >= 0.8 * min(history[:half])
        if self.method.finds_least_squares:
            return is_on_plateau and self._is_least_squares_point()
        return self._is_out_of_reach(is_on_plateau)

    @abstractmethod
    def _measure(self) -> float:
        """The stopping measure of the latest iterate."""

    @abstractmethod
    def _has_converged(self) -> bool:
        """Whether the latest iterate meets the tolerance."""

    @abstractmethod
    def _is_out_of_reach(self, is_on_plateau: bool) -> bool:
        """At a checkpoint, whether more iterations would be of no use."""

    def _is_at_rounding(self) -> bool:
        verdict = self.verdict()
        return max(verdict.residual, verdict.rescaled) < ROUNDING_LEVEL

    def _ask_once(self) -> bool:
        if not self._may_ask or self._is_hopeless is None:
            return False
        self._may_ask = False
        return self._is_hopeless()

    def _is_least_squares_point(self) -> bool:
        problem = self.problem
        if not problem.matrix.is_tame:
            return self.verdict().residual < ROUNDING_LEVEL
        size = power_of_two(largest_entry(problem.f)) / problem.x_scale
        fit = Fit(problem.matrix, problem.f / problem.x_scale / size, None, problem.f.size)
        return fit.reference == 0 or fit.judge(self.latest.restored() / size, EPSILON).is_met


class ResidualRule(Convergence):
    """Stop when ‖f − Ax‖ ≤ rtol·‖f‖, and the system's test against large rows agrees."""

    measure = "residual"
    problem: System

    def _measure(self) -> float:
        system = self.problem
        reported = self.latest.residual
        if reported is not None and system.weights is system.plain_weights:
            return reported
        if self.latest.plain_residual is not None:
            return self.latest.plain_residual
        if self.latest.restore is not None or system.matrix.is_dense:
            return self.verdict().residual
        return system.relative_residual(self.latest.x)

    def _has_converged(self) -> bool:
        return self.value <= self.stopping.rtol and self.latest.may_stop and self.verdict().is_met

    def _is_out_of_reach(self, is_on_plateau: bool) -> bool:
        if self.problem.unreachable > self.stopping.rtol:
            return True
        if self.method.notices_stalls or not is_on_plateau:
            return False
        return self._is_at_rounding() or (self._has_had_its_run() and self._ask_once())

    def _has_had_its_run(self) -> bool:
        """Whether a method that is meant for systems with no solution has had time to settle."""
        is_limited = self.stopping.maxiter is not None or self.stopping.max_epochs is not None
        is_young = self._epochs < FIRST_CHECKPOINT
        return not (self.method.has_own_limit and (is_limited or is_young))


class ErrorRule(Convergence):
    """The paper's rule: stop when RSE = ‖x − x_true‖² / ‖x_true‖² is below `rse`."""

    measure = "RSE"

    def observe_start(self) -> float:
        """Bring x_true into the units of the iterates, and return the initial point's RSE."""
        self._x_true = self.stopping.x_true / self.problem.x_scale
        self._true_norm = norm(self._x_true)
        self._at_start = super().observe_start()
        return self._at_start

    def has_gained(self) -> bool:
        """Whether the latest iterate's error is no larger than the initial point's."""
        return self.value <= self._at_start

    def _measure(self) -> float:
        x = self.latest.x if self.latest.restore is None else self.latest.restored()
        error = norm(x - self._x_true) / self._true_norm
        return error * error

    def _has_converged(self) -> bool:
        return self.value < self.stopping.rse or self.value == 0

    def _is_out_of_reach(self, is_on_plateau: bool) -> bool:
        if not is_on_plateau:
            return False
        if self._is_at_rounding():
            return True
        # A user's method may reach an x_true that solves no equation exactly.
        return not self.method.may_find_least_squares and self._ask_once()


class NormalResidualRule(Convergence):
    """Stop when ‖Aᴴ(f − Ax)‖ is small, and the method trusts its x."""

    measure = "normal residual"
    problem: Fit

    def observe_start(self) -> float:
        """The normal residual of the initial point.

        No method vouches for that point, so it passes only if it is exact.
        """
        fit = self.problem
        is_exact = bool(fit.start.any()) and fit.is_exact(fit.start, self.stopping.rtol)
        self.restart(Iterate(fit.start, 0, may_stop=is_exact))
        return super().observe_start()

    def _measure(self) -> float:
        if self.latest.residual is not None:
            return self.latest.residual
        return self._normal_residual()

    def _has_converged(self) -> bool:
        return self.latest.may_stop and self.verdict().is_met

    def _is_out_of_reach(self, is_on_plateau: bool) -> bool:
        if self.method.notices_stalls or not is_on_plateau:
            return False
        return self._normal_residual() < ROUNDING_LEVEL

    def _normal_residual(self) -> float:
        normal_residual = self.verdict().normal_residual
        assert normal_residual is not None
        return normal_residual


def unscaled(iterate: Iterate, problem: Problem) -> Array:
    """A copy of a method's iterate, in the caller's units and order."""
    x = iterate.restored()
    if iterate.is_scaled:
        with np.errstate(over="ignore"):
            x *= problem.x_scale
    return x
