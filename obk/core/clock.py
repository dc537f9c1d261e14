"""Time one solve, keeping set-up, iterations and monitoring apart."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np


class OutOfTime(Exception):
    """The time limit passed during set-up."""


class Clock:
    """The time limit runs on the wall clock, from construction."""

    def __init__(self, time_limit: float | None = None, *, limit_setup: bool = True) -> None:
        self.deadline = perf_counter() + (math.inf if time_limit is None else time_limit)
        self.setup_seconds = 0.0
        self._limit_setup = limit_setup

    def remaining(self) -> float:
        return self.deadline - perf_counter()

    @contextmanager
    def setup(self) -> Iterator[None]:
        """Count the enclosed work as set-up. Nesting counts it once."""
        before, start = self.setup_seconds, perf_counter()
        try:
            yield
        finally:
            self.setup_seconds = before + perf_counter() - start

    def check(self) -> None:
        """Between two steps of set-up, raise OutOfTime if the limit has passed."""
        if self._limit_setup and self.remaining() < 0:
            raise OutOfTime

    def run_stoppable(self, loop: Callable[..., Any], *arguments: Any, brief: bool) -> Any:
        """Call a compiled loop so that Ctrl-C and the time limit can end it.

        Compiled code sees no signals. So a long loop runs in a thread and polls its last
        argument, a flag, while this thread waits.
        """
        stop = np.zeros(1, np.int64)
        if brief:
            return loop(*arguments, stop)
        outcome: list[Any] = []

        def work() -> None:
            try:
                outcome.append(loop(*arguments, stop))
            except Exception as error:
                outcome.append(error)

        worker = threading.Thread(target=work, daemon=True)
        try:
            worker.start()
            while worker.is_alive():
                self.check()
                worker.join(0.05)
        finally:
            stop[0] = 1
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]
