"""Time one solve, keeping set-up, iterations and monitoring apart."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np


class OutOfTime(Exception):
    """The time limit passed inside a method, which then cannot finish its iteration."""


class Clock:
    """The time limit of a solve, and the seconds that it has spent on set-up.

    `time_limit` is in seconds on the wall clock, from now. `limit_setup` says whether the limit may
    interrupt set-up, through `check`.
    """

    def __init__(self, time_limit: float | None = None, *, limit_setup: bool = True) -> None:
        self.deadline = perf_counter() + (math.inf if time_limit is None else time_limit)
        self.setup_seconds = 0.0
        self._limit_setup = limit_setup

    def remaining(self) -> float:
        """The seconds left until the time limit, which are negative once it has passed."""
        return self.deadline - perf_counter()

    def now(self) -> float:
        """The reading of a watch that stands still during set-up."""
        return perf_counter() - self.setup_seconds

    def count_as_setup(self, start: float) -> None:
        """Count all the time since this reading as set-up, by turning that watch back to it."""
        self.setup_seconds = perf_counter() - start

    @contextmanager
    def setup(self) -> Iterator[None]:
        """Count the enclosed work as set-up. Nesting counts it once."""
        start = self.now()
        try:
            yield
        finally:
            self.count_as_setup(start)

    def check(self) -> None:
        """Raise OutOfTime if the limit has passed. Call it between two steps of set-up."""
        if self._limit_setup and self.remaining() < 0:
            raise OutOfTime

    def run_stoppable(self, loop: Callable[..., Any], *arguments: Any, brief: bool) -> Any:
        """The result of a compiled loop, called so that Ctrl-C and the time limit can end it.

        Compiled code sees no signals. So a loop that is not `brief` runs in a thread and polls
        its last argument, a flag, while this thread waits.
        """
        stop = np.zeros(1, np.int64)
        if brief:
            return loop(*arguments, stop)
        outcome: Future[Any] = Future()

        def work() -> None:
            try:
                outcome.set_result(loop(*arguments, stop))
            except Exception as error:
                outcome.set_exception(error)

        try:
            threading.Thread(target=work, daemon=True).start()
            while wait([outcome], timeout=0.05).not_done:
                self.check()
            return outcome.result()
        finally:
            stop[0] = 1
