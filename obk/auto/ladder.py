"""`auto`, the default solver: a short ladder from iterating to factoring.

`Climb.iterates` is the whole decision, and docs/methods.md has it as a table. It rests on counts of
operations and never on a clock, so the same input gives the same result.
"""

import math
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from typing import Any

from obk.auto import costs
from obk.auto.direct import Factorizations
from obk.auto.iterations import Iterations
from obk.auto.obk_cg import ObkCg
from obk.auto.route import Attempt, Route, Steps
from obk.auto.survey import Survey
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.method import Iterate, Iterates
from obk.core.options import MethodOptions, Stopping
from obk.core.system import Problem

# A forecast may be wrong, so a factor may cost no more than these two together.
CREDIT = 24  # times the iterations until a route's first look
BOLDNESS = 3  # times the work so far
LAST_RESORT = 2e10  # or this much, about 20 seconds, once every iteration has failed
WATCHED_STEPS = 4


class Auto(ObkCg):
    """The default method. Given a k, it is `obk-cg`."""

    @classmethod
    def chooses_route(cls, options: MethodOptions) -> bool:
        """Whether the ladder runs, as it does unless a k is given to a method that takes one."""
        return options.k is None or "k" not in cls.takes

    def prepare(self, clock: Clock) -> None:
        """Set `obk-cg` up if there is a k. Otherwise each rung is set up when it is reached."""
        if not self.chooses_route(self.options):
            super().prepare(clock)
            return
        self.survey = Survey(self.matrix, self.came_dense, self.communicator)
        self.iterations = Iterations(self.survey, self.options)
        self.factorizations = Factorizations(self.survey, self.options)

    def start_run(self, system: Any, stopping: Stopping, clock: Clock) -> Iterates:
        """The iterates of a new run on a `System` or, if there is no k, on a `Fit`."""
        if not self.chooses_route(self.options):
            return super().start_run(system, stopping, clock)
        return Climb(self, system, stopping, clock).iterates()


class DirectOnRequest(Auto):
    """The method "direct": the ladder's factorizations, whatever they cost."""

    takes = ()

    def start_run(self, system: Any, stopping: Stopping, clock: Clock) -> Iterates:
        """Yield the solution from each factorization tried, or raise if none can be made."""
        climb = Climb(self, system, stopping, clock)
        is_settled = yield from climb.factor(math.inf, is_exacting=True)
        if climb.best is None:
            raise InputError(f"A cannot be factored: {self.factorizations.obstacles()}")
        if not is_settled:
            yield from climb.fall_back()


class Climb:
    """One solve's way up the ladder."""

    def __init__(self, method: Auto, problem: Problem, stopping: Stopping, clock: Clock) -> None:
        self.method = method
        self.problem = problem
        self.clock = clock
        self.goal = stopping.goal
        self.is_watched = stopping.maxiter is not None or stopping.callback is not None
        self.best: tuple[Iterate, Route] | None = None
        self.spent = 0.0
        self._tried: set[Route] = set()

    def iterates(self) -> Iterates:
        """Yield the iterates of each route that the climb takes.

        The loop ends the climb as soon as one has converged.
        """
        # 1. A small system is factored, since only that is sure to be as accurate as LAPACK. A
        #    large one is solved with a factor that is at hand, or is all but free.
        is_exacting = self.method.survey.is_small and self.goal <= Stopping.rtol
        if is_exacting and self.is_watched:
            yield from self._first_steps()
        if (yield from self.factor(math.inf if is_exacting else self._opening(), is_exacting)):
            return

        # 2. Otherwise iterate, by the first method that suits the matrix and makes headway.
        for route, is_time_to_leave in self.method.iterations.in_order(self.problem, self.clock):
            attempt = self._attempt(route)
            with closing(attempt.steps):
                while not (attempt.has_ended or is_time_to_leave(attempt)):
                    self.method.use(route)
                    yield from attempt.until_next_look()

                    # 3. At each look, factor if that costs less than iterating to the end.
                    if (yield from self.factor(self._budget(attempt))):
                        return
            self.spent += attempt.spent
            self._keep_if_best(attempt.latest, route)

        # 4. Nothing has converged. Try a dearer factorization, and else go back to the best x.
        if not (yield from self.factor(LAST_RESORT + BOLDNESS * self.spent)):
            yield from self.fall_back()

    def factor(self, budget: float, is_exacting: bool = False) -> Generator[Iterate, None, bool]:
        """Yield the iterates of each untried factorization that is within the budget.

        It returns whether one has settled the problem, so that nothing else is worth trying. With
        `is_exacting`, x is as accurate as can be, and does not just meet the goal.
        """
        if self.problem.communicator.size > 1:
            return False
        goal = 0.0 if is_exacting else self.goal
        factorizations = self.method.factorizations
        for route in factorizations.within(budget, self.problem, self.clock, is_exacting):
            if route not in self._tried:
                self._tried.add(route)
                steps = route.iterates(self.problem, self.problem.start, goal, self.clock)
                if (yield from self._follow(route, steps)):
                    return True
        return False

    def fall_back(self) -> Iterates:
        """Yield the best x so far, if there is one, so that the run ends on it."""
        if self.best is not None:
            iterate, route = self.best
            self.method.use(route)
            yield iterate._replace(projections=0, epochs=0)

    def _opening(self) -> float:
        """The budget before any iteration. Gaps in a diagonal say that none will be quick."""
        survey = self.method.survey
        if self.is_watched or self.goal > Stopping.rtol or not survey.has_gaps_in_diagonal:
            return 0.0
        return CREDIT * Route.first_look * costs.sweeps(survey.matrix.original, 0)

    def _budget(self, attempt: Attempt) -> float:
        """What a factorization may cost. It also serves the right-hand sides that wait."""
        # A rate tends to fall, so a long run has more to go than it predicts.
        remaining = max(attempt.remaining, attempt.spent / 2)
        if not attempt.route.is_safe:  # the test for a null space is still to come
            remaining += attempt.spent
        credit = CREDIT * attempt.route.first_look * attempt.route.cost
        most = credit + BOLDNESS * (self.spent + attempt.spent)
        return min(remaining, most) * self.method.solves_left

    def _attempt(self, route: Route) -> Attempt:
        """Start from the best x so far, if that is any better than the caller's start."""
        start = self.problem.start
        if self.best is not None and _residual(self.best[0]) < 1:
            start = self.best[0].x
        steps = route.iterates(self.problem, start, self.goal, self.clock)
        return Attempt(route, steps, self.problem.communicator.largest(route.cost), self.goal)

    def _first_steps(self) -> Iterates:
        """Yield a few iterates for a caller who limits or watches them, as in stopping early."""
        route, _ = next(self.method.iterations.in_order(self.problem, self.clock))
        self.method.use(route)
        with closing(route.iterates(self.problem, self.problem.start, 0, self.clock)) as steps:
            for iterate in islice(steps, WATCHED_STEPS):
                if math.isfinite(_residual(iterate)):
                    yield iterate._replace(may_stop=iterate.may_stop and _residual(iterate) == 0)

    def _follow(self, route: Route, steps: Steps) -> Steps:
        latest = None
        with closing(steps):
            while True:
                try:
                    latest = next(steps)
                except StopIteration as end:
                    self._keep_if_best(latest, route)
                    return end.value
                self.method.use(route)
                yield latest

    def _keep_if_best(self, iterate: Iterate | None, route: Route) -> None:
        if iterate is None or not route.is_safe:
            return
        if self.best is None or _residual(iterate) < _residual(self.best[0]):
            self.best = (iterate._replace(x=iterate.restored(), restore=None), route)


def _residual(iterate: Iterate) -> float:
    assert iterate.residual is not None
    return iterate.residual
