"""The one loop that every method runs in: limits, history, callbacks and timing."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from time import perf_counter
from typing import Any

import numpy as np

from obk.core.arrays import Array
from obk.core.clock import Clock, OutOfTime
from obk.core.communicator import SERIAL, Communicator
from obk.core.options import Stopping
from obk.core.result import Result, Status


class StoppingRule(ABC):
    """Follows the iterates of a run, and says when it has reached its goal or never will."""

    measure: str
    """The name of what `observe` returns."""
    communicator: Communicator = SERIAL

    @abstractmethod
    def observe(self, iterate: Any) -> float:
        """Take this iterate as the latest, and return its stopping measure for the history."""

    @abstractmethod
    def solution(self) -> Array:
        """A copy of the latest iterate, in the caller's units and order."""

    @abstractmethod
    def goal_reached(self) -> Status | None:
        """The status to end on if the latest iterate has reached the goal, or None to go on."""

    @abstractmethod
    def has_stalled(self, history: list[float]) -> bool:
        """Whether the history shows the goal to be out of reach, asked before each iteration."""


class Run:
    """The progress of one run, which `rule` ends within the limits of `stopping`.

    `initial` is the stopping measure at the initial point. Only the time inside the method counts
    as iterating.
    """

    def __init__(
        self, rule: StoppingRule, initial: float, stopping: Stopping, clock: Clock
    ) -> None:
        self.rule = rule
        self.stopping = stopping
        self.clock = clock
        self.solve_seconds = 0.0
        self.history = [initial]
        self.history_seconds = [0.0]
        self.history_projections = [0]
        self.history_epochs = [0.0]

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return len(self.history) - 1

    def finish(self, iterates: Generator[Any, None, None]) -> Status:
        """Take iterates until something ends the run, and return the status that says what did.

        Each must have the counts of an `Iterate`.
        """
        rule = self.rule
        stopping = self.stopping
        on_any_rank = rule.communicator.largest
        is_interrupted = False
        iteration_limit = stopping.iteration_limit
        epoch_limit = math.inf
        if stopping.max_epochs is not None:
            epoch_limit = stopping.max_epochs * (1 - 1e-9)  # fractions do not add up exactly
        with closing(iterates):
            while True:
                if status := rule.goal_reached():
                    return status
                if is_interrupted:
                    return Status.CALLBACK
                if self.history_epochs[-1] >= epoch_limit:
                    return Status.EPOCH_LIMIT
                if self.iterations >= iteration_limit:
                    return Status.ITERATION_LIMIT
                if stopping.time_limit is not None and on_any_rank(self.clock.remaining() <= 0):
                    return Status.TIME_LIMIT
                if rule.has_stalled(self.history):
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
                    wish = says_stop(stopping.callback, rule.solution())
                    is_interrupted = bool(on_any_rank(wish))

    def _step(self, iterates: Generator[Any, None, None]) -> None:
        setup_before = self.clock.setup_seconds
        start = perf_counter()
        seconds = None
        try:
            iterate = next(iterates)
            seconds = iterate.seconds
        finally:
            if seconds is None:
                seconds = perf_counter() - start - (self.clock.setup_seconds - setup_before)
            self.solve_seconds += seconds
        self.history.append(self.rule.observe(iterate))
        self.history_seconds.append(self.clock.setup_seconds + self.solve_seconds)
        self.history_projections.append(self.history_projections[-1] + iterate.projections)
        self.history_epochs.append(self.history_epochs[-1] + iterate.epochs)

    def result(self, **fields: Any) -> Result:
        """A result with the run's counts, history and times, and these other fields."""
        return Result(
            iterations=self.iterations,
            projections=self.history_projections[-1],
            epochs=self.history_epochs[-1],
            history=np.array(self.history),
            history_seconds=np.array(self.history_seconds),
            history_projections=np.array(self.history_projections),
            history_epochs=np.array(self.history_epochs),
            measure=self.rule.measure,
            setup_seconds=self.clock.setup_seconds,
            solve_seconds=self.solve_seconds,
            **fields,
        )


def says_stop(callback: Callable[[Array], object], x: Array) -> bool:
    """Whether a caller's callback, when shown x, returns True or raises StopIteration."""
    try:
        answer = callback(x)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
