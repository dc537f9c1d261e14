"""Several routes on one system. The most promising gets most of the work; the others wait."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.method import Iterate, Iterates
from obk.core.system import System

FIRST_TURN = 4
PATIENCE = 200
CHALLENGERS_SHARE = 1 / 5


class Route(ABC):
    """One way to solve the systems of one matrix."""

    name: str
    algorithm: str
    """The name in a word or two."""
    k: int
    """The number of blocks."""
    cost: float
    """Of one iteration, in the units of `costs`."""
    is_safe = True
    """Whether its iterates are known to approach the solution nearest to their start."""
    warning: str | None = None

    @abstractmethod
    def iterates(self, system: System, start: Array, goal: float, clock: Clock) -> Iterates:
        """Each with its residual. They end when the route can get no further."""


class Runner:
    """One run of a route, and what its residuals so far predict."""

    def __init__(self, route: Route, run: Iterates, iteration_cost: float, goal: float) -> None:
        self.route = route
        self.run = run
        self.iteration_cost = iteration_cost
        self.goal = goal
        self.latest: Iterate | None = None
        self.residual = math.inf
        self.lowest: list[float] = []
        self.stalled = False

    @property
    def turn_length(self) -> int:
        return max(math.ceil(len(self.lowest) / 5), FIRST_TURN)

    @property
    def spent(self) -> float:
        return len(self.lowest) * self.iteration_cost

    @property
    def remaining(self) -> float:
        """The cost of reaching the goal at the rate of the latest half of the iterations."""
        window = len(self.lowest) // 2
        gain = math.log(self.lowest[-1 - window] / self.lowest[-1]) if window else 0
        if gain <= 0 or self.stalled:
            return math.inf
        to_go = math.log(self.lowest[-1] / max(self.goal, 1e-16))
        # Past the goal, the run is after something that its residual does not show.
        return max(abs(to_go), 1.0) / gain * window * self.iteration_cost

    @property
    def is_stuck(self) -> bool:
        return self.stalled or (len(self.lowest) > PATIENCE and self.remaining > 20 * self.spent)

    def turn(self) -> Iterator[Iterate]:
        for _ in range(self.turn_length):
            iterate = next(self.run, None)
            if iterate is None or iterate.residual is None or not iterate.residual < 1e100:
                self.stalled = True
                is_usable = iterate is None and self.route.is_safe
                self.residual = self.residual if is_usable else math.inf
                return
            self.latest = iterate
            self.residual = iterate.residual
            self.lowest.append(max(min([self.residual, *self.lowest[-1:]]), 1e-300))
            yield iterate


def whose_turn(runners: list[Runner]) -> Runner:
    """The runner predicted to finish first, unless another has had less than its share."""
    running = [runner for runner in runners if not runner.stalled]
    leader = min(running, key=lambda runner: (runner.remaining, runner.residual))
    allowance = CHALLENGERS_SHARE * min(leader.spent, 2 * leader.remaining)
    for runner in running:
        if runner.spent + runner.turn_length * runner.iteration_cost < allowance:
            return runner
    return leader
