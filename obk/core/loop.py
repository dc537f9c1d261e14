"""The one loop that every method runs in: limits, history, callbacks, timing and the result."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from obk.core.arrays import Array, largest_entry
from obk.core.clock import Clock, OutOfTime
from obk.core.problem import Iterates, Problem, Source, check_size
from obk.core.result import Result, Status


class Run:
    """The progress of one run on a problem. Only the time inside the method counts as iterating."""

    def __init__(self, problem: Problem, source: Source, clock: Clock) -> None:
        self.problem = problem
        self.clock = clock
        self.solve_seconds = 0.0
        self.history = [problem.observe_start(source)]
        self._seconds = [0.0]
        self._projections = [0]
        self.epochs = [0.0]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def finish(
        self, iterates: Iterates, has_stalled: Callable[["Run"], bool] = lambda run: False
    ) -> Status:
        """Take iterates until something ends the run, and return the status that says what did."""
        problem = self.problem
        stopping = problem.stopping
        on_any_rank = problem.communicator.largest
        is_interrupted = False
        iteration_limit = stopping.iteration_limit
        epoch_limit = math.inf
        if stopping.max_epochs is not None:
            epoch_limit = stopping.max_epochs * (1 - 1e-9)  # fractions do not add up exactly
        with closing(iterates):
            while True:
                if status := problem.ending(self.history[-1]):
                    return status
                if is_interrupted:
                    return Status.CALLBACK
                if self.epochs[-1] >= epoch_limit:
                    return Status.EPOCH_LIMIT
                if len(self.history) > iteration_limit:
                    return Status.ITERATION_LIMIT
                if stopping.time_limit is not None and on_any_rank(self.clock.remaining() <= 0):
                    return Status.TIME_LIMIT
                if has_stalled(self):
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
                    wish = says_stop(stopping.callback, problem.solution(problem.latest.restored()))
                    is_interrupted = bool(on_any_rank(wish))

    def _step(self, iterates: Iterates) -> None:
        start = self.clock.now()
        seconds = None
        try:
            iterate = next(iterates)
            seconds = iterate.seconds
        finally:
            self.solve_seconds += self.clock.now() - start if seconds is None else seconds
        self.history.append(self.problem.observe(iterate))
        self._seconds.append(self.clock.setup_seconds + self.solve_seconds)
        self._projections.append(self._projections[-1] + iterate.projections)
        self.epochs.append(self.epochs[-1] + iterate.epochs)

    def fall_back(self) -> None:
        """Make the best iterate so far the latest, even if that is the initial point."""
        problem = self.problem
        problem.keep_if_best(problem.latest)
        choice = "the initial point, which no iterate improved on"
        problem.observe_start(problem.latest.source._replace(choice=choice))
        problem.keep_if_best(problem.latest)
        problem.latest = problem.best or problem.latest

    def result(self, method: str, status: Status, warning: str | None = None) -> Result:
        """The result at the latest iterate, with this warning or else the method's own."""
        problem = self.problem
        verdict = problem.verdict()
        latest = problem.latest
        if status is Status.CONVERGED:
            warning = warning or latest.warning
            if size := problem.communicator.largest(largest_entry(latest.x)):
                check_size(size * problem.x_scale, least=1e-305)
        return Result(
            x=problem.solution(latest.x),
            status=status,
            method=method,
            **latest.source._asdict(),
            iterations=self.iterations,
            projections=self._projections[-1],
            epochs=self.epochs[-1],
            residual=verdict.residual,
            error_estimate=verdict.error,
            normal_residual=verdict.normal_residual,
            history=np.array(self.history),
            history_seconds=np.array(self._seconds),
            history_projections=np.array(self._projections),
            history_epochs=np.array(self.epochs),
            measure=problem.measure,
            setup_seconds=self.clock.setup_seconds,
            solve_seconds=self.solve_seconds,
            warning=warning,
        )


def says_stop(callback: Callable[[Array], object], x: Array) -> bool:
    """Whether a caller's callback, when shown x, returns True or raises StopIteration."""
    try:
        answer = callback(x)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
