"""A route is an iteration that is set up for one matrix. A pace tells how a run along it fares."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from obk.core.arrays import Array
from obk.core.fit import Fit
from obk.core.problem import Iterate, Iterates, Source
from obk.engine.threads import Threads

PATIENCE = 200  # iterations, before a plateau is taken for a failure
DRIFTED = 1e-13  # once a recurrence has fallen this far, it no longer follows the truth

Cycle: TypeAlias = Iterator[tuple[float, Iterate]]
"""A run of a method's recurrences: the size that it lowers and the iterate, from the start on."""


class Route(NamedTuple):
    """`cycle` takes a problem, an x that it may move, and threads. Its iterates have residuals."""

    cycle: Callable[[Any, Array, Threads], Cycle]
    source: Source
    cost: float  # of one iteration, in the units of `obk.auto.costs`
    first_look: int = 8  # the iterations that it needs to show its rate
    is_rescaled: bool = False  # then it misses the solution nearest to x0 if there are several
    patience: float = PATIENCE  # after so many iterations, it is left if it is slower than this:
    most_slowness: float = math.inf
    margin: float = 8  # on a probe's estimate, since its steps begin before σ alone is left

    def iterates(self, problem: Any, start: Array, threads: Threads) -> Iterates:
        """Yield the iterates of cycles from the true residual, for as long as they halve it."""
        x = start.copy()
        before = math.inf
        while True:
            steps = self.cycle(problem, x, threads)
            first, latest = next(steps)
            if isinstance(problem, Fit) and latest.may_stop:
                yield latest._replace(epochs=0)
            if not 0 < first < before / 2:
                return
            before = first
            for size, latest in steps:
                yield latest
                if not size > DRIFTED * first:
                    break
            x = latest.restored()


class Pace:
    """What the residuals of one run predict."""

    def __init__(self, route: Route, cost: float, goal: float) -> None:
        self.route = route
        self.cost = cost
        self.goal = goal
        self._patience = route.patience
        self._most_slowness = route.most_slowness
        self._next_look = route.first_look
        self._lowest: list[float] = []  # the least residual until each iteration

    def is_time_to_look(self, residual: float) -> bool:
        """Record an iteration. A look is due whenever the work has grown by half."""
        lowest = self._lowest
        lowest.append(max(min(lowest[-1], residual) if lowest else residual, 1e-300))
        if len(lowest) < self._next_look:
            return False
        self._next_look += self._next_look // 2
        return True

    def allow_for_plateaus(self, iterations: int) -> None:
        """Be patient with the small singular values that so many iterations have not reached."""
        self._patience = max(self._patience, PATIENCE + 10 * iterations)
        self._most_slowness = 100

    @property
    def iterations(self) -> int:
        return len(self._lowest)

    @property
    def spent(self) -> float:
        return self.iterations * self.cost

    @property
    def slowness(self) -> float:
        """The digits that are still to gain, over those that the later half of the run gained."""
        lowest = self._lowest
        gain = math.log(lowest[-1 - len(lowest) // 2] / lowest[-1])
        # Past the goal, the run is after something that its residual does not show.
        to_go = max(abs(math.log(lowest[-1] / (self.goal or 1e-16))), 1.0)
        return to_go / gain if gain > 0 else math.inf

    @property
    def is_hopeless(self) -> bool:
        return self.iterations > self._patience and self.slowness > self._most_slowness

    @property
    def remaining(self) -> float:
        """The cost of reaching the goal, if the digits go on growing as √iterations.

        That lies between the steady rate on an easy system and the dwindling one on a hard system.
        """
        share_of_later_half = 1 - math.sqrt(0.5)
        growth = 1 + share_of_later_half * self.slowness
        return self.spent * (growth * growth - 1)
