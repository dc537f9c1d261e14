"""A route is one way to solve the systems of a matrix. An attempt is one run along a route."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, TypeAlias

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.method import Iterate

Steps: TypeAlias = Generator[Iterate, None, bool | None]
"""A route's iterates. It returns True if no other route could do better than its last."""


class Route(ABC):
    """An algorithm, set up for one matrix. Threads may share it.

    Attributes
    ----------
    name, algorithm
        What a result says of it: in full, and in a word or two.
    k
        The number of its blocks.
    cost
        That of one iteration, in the units of `obk.auto.costs`.
    first_look
        The iterations that it needs to show its rate.
    is_safe
        Whether its iterates are known to approach the solution nearest to their start.
    knows_rank
        Whether it tells small singular values from zero as well as LAPACK does.
    warning
        A doubt about its answers.
    """

    name: str
    algorithm: str
    k: int
    cost: float
    first_look = 8
    is_safe = True
    knows_rank = False
    warning: str | None = None

    @abstractmethod
    def iterates(self, problem: Any, start: Array, goal: float, clock: Clock) -> Steps:
        """Yield iterates from `start`, each with its residual, until the route gets no further.

        The problem is a `System`, or a `Fit` if the route can solve one.
        """


class Attempt:
    """One run along a route, and what its residuals so far predict.

    Attributes
    ----------
    latest
        The last iterate, if there is one that is worth keeping.
    has_ended
        Whether the route can get no further.
    """

    def __init__(self, route: Route, steps: Steps, iteration_cost: float, goal: float) -> None:
        self.route = route
        self.steps = steps
        self.latest: Iterate | None = None
        self.has_ended = False
        self._iteration_cost = iteration_cost
        self._goal = max(goal, 1e-16)
        self._lowest: list[float] = []  # the least residual until each iteration

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return len(self._lowest)

    @property
    def spent(self) -> float:
        """The cost of the iterations so far."""
        return self.iterations * self._iteration_cost

    @property
    def slowness(self) -> float:
        """The digits that are still to gain, over those that the later half of the run gained."""
        half = self.iterations // 2
        if self.has_ended or half == 0:
            return math.inf
        gain = math.log(self._lowest[-1 - half] / self._lowest[-1])
        if gain <= 0:
            return math.inf
        # Past the goal, the run is after something that its residual does not show.
        to_go = max(abs(math.log(self._lowest[-1] / self._goal)), 1.0)
        return to_go / gain

    @property
    def remaining(self) -> float:
        """The cost of reaching the goal, if the digits go on growing as √iterations.

        That lies between the steady rate on an easy system and the dwindling one on a hard system.
        """
        share_of_later_half = 1 - math.sqrt(0.5)
        growth = 1 + share_of_later_half * self.slowness
        return self.spent * (growth * growth - 1) if self.iterations else math.inf

    def until_next_look(self) -> Generator[Iterate, None, None]:
        """Yield the route's iterates until the first look, or until the work has grown by half."""
        lowest = self._lowest[-1] if self._lowest else math.inf
        for _ in range(self.iterations // 2 or self.route.first_look):
            iterate = next(self.steps, None)
            if iterate is None:
                self.has_ended = True
                return
            assert iterate.residual is not None
            if not iterate.residual < 1e100:  # it has diverged
                self.has_ended = True
                self.latest = None
                return
            lowest = max(min(lowest, iterate.residual), 1e-300)
            self._lowest.append(lowest)
            self.latest = iterate
            yield iterate
