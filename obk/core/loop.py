"""The one loop that every method runs in: stopping, history, callback, time limit and timing."""

import math
from collections.abc import Callable
from contextlib import closing
from time import perf_counter

import numpy as np

from obk.core.arrays import EPSILON, Array, largest_entry, norm, power_of_two, rows_of
from obk.core.clock import Clock, OutOfTime
from obk.core.fitting import Fit
from obk.core.method import Iterates, Method
from obk.core.options import Stopping
from obk.core.result import Status
from obk.core.system import Iterate, System, Verdict
from obk.engine.row_kernels import squared_residual

FIRST_CHECKPOINT = 32
ROUNDING_LEVEL = 1e-14


class Run:
    """One run's progress. Only the time inside the method counts as solving."""

    def __init__(self, system: System, stopping: Stopping, clock: Clock) -> None:
        self.system, self.stopping, self.clock = system, stopping, clock
        self.latest = Iterate(system.start, 0)
        if isinstance(system, Fit):
            is_exact = bool(system.start.any()) and system.is_exact(system.start, stopping.rtol)
            self.latest = Iterate(system.start, 0, may_stop=is_exact)
        self.projections, self.solve_seconds = 0, 0.0
        self.x_true = None if stopping.x_true is None else stopping.x_true / system.x_scale
        self._true_norm = 1.0 if self.x_true is None else norm(self.x_true)
        self._verified: Verdict | None = None
        at_zero = self.x_true is None and not system.communicator.largest(bool(system.start.any()))
        self.history = [1.0 if at_zero else self._measure()]
        self.seconds, self.counts = [0.0], [0]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def verdict(self) -> Verdict:
        """On the latest x."""
        if self._verified is None:
            x = self.system.solution(self.latest)
            self._verified = self.system.judge(x, self.stopping.rtol)
        return self._verified

    def resume(self, latest: Iterate, verdict: Verdict | None = None) -> None:
        """Go back to an iterate, after the system's test has changed."""
        self.latest, self._verified = latest, verdict

    def finish(self, method: Method, iterates: Iterates, probe: Callable[[], bool]) -> Status:
        """Iterate until something ends the run.

        A slow method and an inconsistent system look alike from here. So at the first plateau
        the loop asks the probe, once, whether the tolerance is out of reach.
        """
        stopping, clock, communicator = self.stopping, self.clock, self.system.communicator
        limit, interrupted = stopping.iteration_limit, False
        checkpoint = self.iterations + FIRST_CHECKPOINT
        self._probe: Callable[[], bool] | None = probe
        with closing(iterates):
            while not self._has_converged():
                if interrupted:
                    return Status.CALLBACK
                if self.iterations >= limit:
                    return Status.ITERATION_LIMIT
                if stopping.time_limit is not None and communicator.largest(clock.remaining() <= 0):
                    return Status.TIME_LIMIT
                if self.iterations == checkpoint:
                    checkpoint *= 2
                    if self._has_stalled(method):
                        return Status.STALLED
                try:
                    self._step(iterates)
                except StopIteration:
                    return Status.STALLED
                except OutOfTime:
                    return Status.TIME_LIMIT
                if not math.isfinite(self.history[-1]):
                    return Status.STALLED
                if stopping.progress:
                    stopping.progress(self.iterations, self.history[-1])
                if stopping.callback:
                    x = self.system.solution(self.latest)
                    interrupted = bool(communicator.largest(says_stop(stopping.callback, x)))
        return Status.CONVERGED

    def _step(self, iterates: Iterates) -> None:
        start, setup = perf_counter(), self.clock.setup_seconds
        try:
            self.latest, self._verified = next(iterates), None
        finally:
            self.solve_seconds += perf_counter() - start - (self.clock.setup_seconds - setup)
        if not self.latest.is_scaled:
            x = np.divide(self.latest.x, self.system.x_scale, dtype=self.system.f.dtype)
            self.latest = Iterate(x, self.latest.projections)
        self.projections += self.latest.projections
        self.counts.append(self.projections)
        self.history.append(self._measure())
        self.seconds.append(self.clock.setup_seconds + self.solve_seconds)

    def _measure(self) -> float:
        system, latest = self.system, self.latest
        if self.x_true is not None:
            ratio = norm(latest.in_order() - self.x_true) / self._true_norm
            return ratio * ratio
        is_plain = system.is_least_squares or system.weights is system.plain_weights
        if latest.residual is not None and is_plain:
            return latest.residual
        if latest.residual is not None or system.is_least_squares or system.matrix.is_dense:
            verdict = self.verdict()
            return verdict.residual if verdict.normal_residual is None else verdict.normal_residual
        arguments = rows_of(system.matrix.unit), system.rhs, system.plain_weights, latest.x
        squares = system.communicator.total(squared_residual(0, system.rhs.size, *arguments))
        return math.sqrt(squares + system.unreachable**2)

    def _has_converged(self) -> bool:
        if self.x_true is not None:
            return self.history[-1] < self.stopping.rse or self.history[-1] == 0
        is_near = self.history[-1] <= self.stopping.rtol or self.system.is_least_squares
        return is_near and self.latest.may_stop and self.verdict().is_met

    def _has_stalled(self, method: Method) -> bool:
        system, on_residual = self.system, self.x_true is None
        if method.finds_least_squares:
            return self._is_on_plateau() and self._is_least_squares_point()
        if on_residual and system.unreachable > self.stopping.rtol:
            return True
        if not self._is_on_plateau():
            return False
        probe, self._probe = self._probe, None
        if method.notices_stalls or (method.may_find_least_squares and not on_residual):
            probe = None
        verdict = self.verdict()
        is_at_rounding = max(verdict.residual, verdict.rescaled) < ROUNDING_LEVEL
        is_at_rounding |= system.is_least_squares and verdict.rescaled < ROUNDING_LEVEL
        is_at_rounding &= not (method.notices_stalls and self.x_true is None)
        return (is_at_rounding) or bool(self.stopping.give_up and probe and probe())

    def _is_least_squares_point(self) -> bool:
        system = self.system
        size = power_of_two(largest_entry(system.f)) / system.x_scale
        if not system.matrix.is_tame:
            return self.verdict().residual < ROUNDING_LEVEL
        fit = Fit(system.matrix, system.f / system.x_scale / size, None, system.f.size)
        return not fit.reference or fit.judge(self.latest.in_order() / size, EPSILON).is_met

    def _is_on_plateau(self) -> bool:
        half = self.iterations // 2
        return min(self.history[half:]) >= 0.8 * min(self.history[:half])


def says_stop(callback: Callable[[Array], object], x: Array) -> bool:
    try:
        answer = callback(x)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
