"""One solve's way up the ladder: when to factor, when to leave a rung, and when x may count."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any, TypeAlias

from obk.auto import costs
from obk.auto.normal_equations import dense_normal_equations
from obk.auto.preconditioning import Unscaled
from obk.auto.probe import probe
from obk.auto.refinement import solve_with
from obk.auto.route import Pace, Route
from obk.auto.site import Factorize, Site, TooDear
from obk.auto.survey import Survey
from obk.core.clock import Clock, OutOfTime
from obk.core.fit import Fit
from obk.core.problem import Iterate, Iterates, Source
from obk.engine.threads import Threads

Rung: TypeAlias = Generator[Iterate, None, bool]
"""A rung's iterates. It returns True if no other rung could do better than its last."""
Rungs: TypeAlias = Callable[[Survey, bool, bool], Iterator[tuple[Factorize, bool]]]

# A forecast may be wrong, so a factor may cost no more than these two together.
CREDIT = 24  # times the iterations until a route's first look
BOLDNESS = 3  # times the work so far
LAST_RESORT = 2e10  # or this much, about 20 seconds, once every iteration has failed
LONG_RUN = 4000  # iterations across ranks, after which each rank's own factor may repay its cost
WATCHED_STEPS = 4


class Climb:
    """The state of one solve."""

    def __init__(
        self, problem: Any, memory_limit: float, clock: Clock, threads: Threads, rungs: Rungs
    ) -> None:
        self.problem = problem
        self.clock = clock
        self.site = problem.matrix.kept.setdefault(Site, Site(Survey(problem.matrix), memory_limit))
        self.survey: Survey = self.site.survey
        self._factorizations = rungs
        self._threads = threads
        self._paces: list[Pace] = []
        self._tried: set[tuple[Factorize, bool]] = set()
        residual = problem.steering(problem.residual_at(problem.start)) if problem.has_start else 1
        self._start = Iterate(problem.start, Source(), residual)  # for the next iteration

    def preconditioned(self, kind: type[Unscaled]) -> Unscaled:
        """The matrix with this preconditioner built in, which is made only once."""
        kept = self.problem.matrix.kept
        if kind not in kept:
            with self.clock.setup():
                kept[kind] = kind(self.survey, self._threads)
        return kept[kind]

    def first_steps(self, route: Route) -> Iterates:
        """Yield a few iterates, at none of which the run may stop as converged."""
        steps = route.iterates(self.problem, self.problem.start, self._threads)
        for iterate in islice(steps, WATCHED_STEPS):
            if math.isfinite(iterate.residual):
                yield iterate._replace(may_stop=False)

    def iterate(self, route: Route) -> Rung:
        """Yield a route's iterates while it makes headway, and those of factors that repay."""
        problem = self.problem
        pace = self._pace(route, problem.goal)
        best = problem.best
        if best and best.verdict and best.source.k == 1:  # no long run will beat a direct solve
            pace.allow_for_plateaus(0)
            if best.verdict.is_met and problem.xtol < math.inf and route.source.k > 1:
                return False
        latest = None
        needs_probe = self._needs_probe(route)
        for latest in self._steps(route):
            if not latest.residual < 1e100:  # it has diverged
                return False
            is_near = isinstance(problem, Fit) or latest.residual <= max(pace.goal, 1e-12)
            if needs_probe and is_near and latest.may_stop:
                if (yield from self._probe(route, pace)):
                    return True
                needs_probe = self._needs_probe(route)
                if needs_probe:
                    yield latest._replace(may_stop=False)
                    break
            is_trusted = not needs_probe and problem.xtol == math.inf
            yield latest if is_trusted else self._vouched_for(latest, pace, needs_probe)
            if pace.is_time_to_look(latest.residual):
                if (yield from self.factor(self._budget(pace, needs_probe))):
                    return True
                if pace.is_hopeless:
                    break
        if latest is not None and not (route.is_rescaled and self.survey.has_null_space):
            self._keep(latest, is_safe=not route.is_rescaled or self.survey.is_regular)
        return False

    def factor(self, budget: float, is_exacting: bool = False) -> Rung:
        """Yield the iterates of each untried factorization, until one costs more than the budget.

        With `is_exacting`, x is as accurate as can be, and does not just meet the goal.
        """
        if budget == 0 and not self.site.outcomes:
            return False
        has_even_factor = False  # which has shown that there is no exact solution
        for key in self._factorizations(self.survey, isinstance(self.problem, Fit), is_exacting):
            factorize, evenly = key
            if key in self._tried or (evenly and has_even_factor):
                continue
            try:
                with self.clock.setup():
                    made = self.site.made(factorize, evenly, budget, self.clock)
            except TooDear:
                if factorize is dense_normal_equations:  # the sparse ones after it may cost less
                    continue
                return False
            self._tried.add(key)
            if isinstance(made, Route):
                if (yield from self.iterate(made)):
                    return True
            elif made is not None:
                has_even_factor |= evenly and made.is_stable
                for iterate, is_final in solve_with(made, self.problem, evenly, is_exacting):
                    yield iterate
                    if is_final:
                        return True
                    self._keep(iterate, is_safe=True)
        return False

    def opening_budget(self) -> float:
        if self.problem.communicator.size > 1:
            return 0.0
        return CREDIT * 8 * costs.sweeps(self.problem.A, 0)

    def last_budget(self) -> float:
        return LAST_RESORT + BOLDNESS * sum(pace.spent for pace in self._paces)

    def _budget(self, pace: Pace, awaits_probe: bool) -> float:
        """What a factorization may cost. It also serves the right-hand sides that wait."""
        if self.problem.communicator.size > 1 and pace.iterations < LONG_RUN:
            return 0.0
        # A rate tends to fall, so a long run has more to go than it predicts.
        remaining = max(pace.remaining, pace.spent / 2)
        if awaits_probe:  # which takes about as long as the whole solve
            remaining += remaining + pace.spent
        spent = sum(each.spent for each in self._paces)
        most = CREDIT * pace.route.first_look * pace.cost + BOLDNESS * spent
        return min(remaining, most) * self.problem.solves_left

    def _pace(self, route: Route, goal: float) -> Pace:
        self._paces.append(Pace(route, self.problem.communicator.largest(route.cost), goal))
        return self._paces[-1]

    def _steps(self, route: Route) -> Iterates:
        """The route's iterates from the best x so far, which may lack only an error estimate."""
        problem = self.problem
        start = self._start
        if problem.xtol < math.inf and start.residual <= problem.goal:
            yield Iterate(start.x, route.source, start.residual)
        yield from route.iterates(problem, start.x, self._threads)

    def _needs_probe(self, route: Route) -> bool:
        """Whether more must be known of A before an iterate of this route can count."""
        if self.problem.xtol < math.inf and self.survey.inverse_norm is None:
            return True
        return route.is_rescaled and not self.survey.is_regular

    def _probe(self, route: Route, solving: Pace) -> Rung:
        """Probe A along a route, and yield the iterates of factors that cost less than that."""
        pace = self._pace(route, 0)
        pace.allow_for_plateaus(solving.iterations)
        limit = 3 * self.problem.stopping.iteration_limit + 100
        on_any_rank = self.problem.communicator.largest
        wants_norm = self.problem.xtol < math.inf
        for residual, pace.goal in probe(self.survey, route, self._threads, wants_norm):
            if self.clock.deadline < math.inf and on_any_rank(self.clock.remaining() < 0):
                raise OutOfTime
            if pace.is_time_to_look(residual):
                if (yield from self.factor(self._budget(pace, awaits_probe=False))):
                    return True
                if pace.is_hopeless or pace.iterations > limit:
                    break
        return False

    def _vouched_for(self, iterate: Iterate, pace: Pace, needs_probe: bool) -> Iterate:
        """The iterate, at which the run may stop only if its error is known to be small."""
        if needs_probe or iterate.residual > pace.goal:
            return iterate._replace(may_stop=False)
        problem = self.problem
        problem.inverse_norm = self.survey.inverse_norm
        judged = problem.judged(iterate)
        if judged.verdict.error <= problem.xtol:
            return judged
        pace.goal = iterate.residual * problem.xtol / judged.verdict.error
        pace.allow_for_plateaus(self._paces[-1].iterations)
        return judged._replace(may_stop=False)

    def _keep(self, iterate: Iterate, is_safe: bool) -> None:
        """Remember a rung's last iterate, and start there if it has kept to the row space."""
        iterate = self.problem.judged(iterate)
        self.problem.keep_if_best(iterate)
        if is_safe and iterate.residual < self._start.residual:
            self._start = iterate
