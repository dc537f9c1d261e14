"""auto: start on a route that needs no set-up, and add others as the observed rate justifies them.

`first_route` and `Race.RULES` are the two tables of docs/methods.md. A new route costs less than
the work predicted to remain, and at most a few times the work already done, so a wrong prediction
wastes a bounded amount. It races the others, and each iteration reports the best x so far.
"""

import math
from contextlib import ExitStack, closing
from functools import cached_property

import numpy as np

from obk.auto import costs
from obk.auto.direct import SUPERLU, Direct, Kinds, Market
from obk.auto.krylov import Bicgstab, Cgls, ConjugateResiduals
from obk.auto.obk_cg import ObkCg, Sweeps, even_starts
from obk.auto.race import FIRST_TURN, PATIENCE, Route, Runner, whose_turn
from obk.auto.survey import Survey
from obk.auto.sweep import Arrangement, BlockSweep, RowSweep
from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.fit import Fit
from obk.core.method import Iterates
from obk.core.scaling import UNEVEN, reciprocal, spread
from obk.core.system import LOOSE, System
from obk.engine.plan import Plan, plan_blocks

BOLDNESS = 6  # a new route may cost this many times the work done so far
LONG_RUN = 2000  # iterations, after which any blocks that fit are worth a try
BLOCK_COUNTS = (1, 8, 64, 512, 4096)
# What a factorization may cost, whatever the work so far, where it is safer than iterating:
TRIFLE = 6e5
MOMENT = 2e8
WAIT = 2e11


class Auto(ObkCg):
    takes_dense = True

    def prepare(self, clock: Clock) -> None:
        if self.options.k is not None:
            super().prepare(clock)
            return
        self.survey = Survey(self.matrix)
        self.market = Market(self.matrix, self.survey, self.options)
        self.routes: dict[bool, Route] = {}  # the last to serve a solve, and a least-squares fit

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        if self.options.k is not None:
            return super().iterates(system, goal, clock)
        return Race(self, system, goal, clock).iterates()

    def first_route(self, system: System) -> Route:
        """Across MPI ranks, only the last two rules apply."""
        matrix = self.matrix
        survey = self.survey
        threads = self.threads
        is_alone = self.communicator.size == 1 and matrix.is_tame
        may_rescale = survey.m >= survey.n  # a wide matrix has many solutions
        if isinstance(system, Fit):
            is_uneven = may_rescale and spread(matrix.column_norms) > 100
            return Cgls(matrix, threads, reciprocal(matrix.column_norms) if is_uneven else None)
        if is_alone and not matrix.is_dense and survey.is_hermitian:
            if survey.needs_jacobi:
                return ConjugateResiduals(matrix, threads, survey.jacobi, survey.is_dominant)
            return ConjugateResiduals(matrix, threads)
        if is_alone and may_rescale and matrix.has_uneven_columns:
            return Cgls(matrix, threads, matrix.equilibrium[1])
        if matrix.is_dense:
            return Cgls(matrix, threads)
        if is_alone and survey.has_strong_diagonal:
            return Bicgstab(matrix, threads, survey.jacobi, survey.is_dominant)
        if self.communicator.largest(not matrix.is_tame) or not self.communicator.largest(
            survey.is_coherent
        ):
            return self.single_rows()
        return Cgls(matrix, threads)

    def single_rows(self) -> Sweeps:
        unit = self.matrix.unit
        arrangement = Arrangement(self.matrix.unit)
        if self.options.reorder and self.survey.is_sorted_fit:
            arrangement = Arrangement.of(unit, _interleaved(self.m), None, "interleaved")
        return self.sweeps(RowSweep(arrangement))


class Race:
    """The decisions of one solve. Across MPI ranks they rest on the slowest rank's costs."""

    def __init__(self, method: Auto, system: System, goal: float, clock: Clock) -> None:
        self.method = method
        self.system = system
        self.goal = goal
        self.clock = clock
        self.matrix = method.matrix
        self.communicator = method.communicator
        self.market = method.market
        self.runners: list[Runner] = []
        self.open_runs = ExitStack()
        self.spent = 0.0
        self.give_up = math.inf
        self.budget = self.blocks_cost = 0.0
        self.refused = -1.0  # a budget that would change no rule's answer
        self.has_rows = not (isinstance(system, Fit) or self.matrix.is_dense)
        self.used = set() if self.has_rows else {"cholesky", "single_rows", "reorder", "blocks"}

    # The rules. After each turn, the first that gives a route enters it, and is then used up.

    def factor(self) -> Route | None:
        """LU or QR is affordable. SuperLU comes in only where Cholesky has had its chance."""
        if isinstance(self.system, Fit) or self._is_badly_scaled:
            return self._direct(self.budget, SUPERLU)
        # A residual that stays large means that there is no solution, not that digits were lost.
        is_near = min(runner.residual for runner in self.runners) < 1e-3
        planned = SUPERLU if is_near else SUPERLU & {"lu"}
        return self._direct(self.budget, planned if "cholesky" in self.used else Kinds())

    def cholesky(self) -> Route | None:
        """One block is affordable."""
        budget = self.budget
        plan = (
            self.market.outlook.within(budget, self.clock) if self.communicator.size == 1 else None
        )
        if plan is None or self.market.outlook.cost > budget:
            return None
        return self._blocks(Arrangement(self.matrix.unit), plan)

    def single_rows(self) -> Route | None:
        """The first route was another, and it is stuck or slow."""
        first = self.runners[0]
        is_slow = len(first.lowest) > PATIENCE and first.remaining > 3 * first.spent
        return (
            self.method.single_rows() if not self._rows() and (first.stalled or is_slow) else None
        )

    def reorder(self) -> Route | None:
        """A large mesh is numbered badly. RCM makes it friendly to the cache and to threads."""
        rows = self._rows()
        survey = self.method.survey
        if rows is None or self.communicator.size > 1 or not self._may_reorder(rows):
            return None
        cost = 4 * costs.reordering(self.matrix.original)
        if not rows.sweep.is_large or cost > self.budget or not survey.is_scattered_mesh:
            return None
        return self.method.sweeps(RowSweep(self.method.arrange(*survey.rcm)))

    def simultaneous(self) -> Route | None:
        """All are stuck. Unit rows magnify the noise in small rows, but CGLS weighs them."""
        has_run = any(isinstance(r.route, Cgls) and r.route.is_safe for r in self.runners)
        is_stuck = all(runner.is_stuck for runner in self.runners) or self._has_stalled(Sweeps)
        if (
            has_run
            or not is_stuck
            or (self.has_rows and self.communicator.largest(not self.matrix.is_tame))
        ):
            return None
        return Cgls(self.matrix, self.method.threads)

    def blocks(self) -> Route | None:
        """A long run has far to go: take the largest blocks that cost less than it has so far."""
        # Ranks have no direct solve to fall back on, so they try blocks sooner.
        long_run = LONG_RUN * self.runners[0].iteration_cost / min(self.communicator.size, 2)
        if self.spent < long_run or self._remaining() < self.spent or "cholesky" in self.used:
            return None
        self.used.add("blocks")
        rows = self._rows() or self.method.single_rows()
        arrangement = rows.sweep.arrangement
        if self._may_reorder(rows):
            arrangement = self.method.arrange(*self.method.survey.rcm)
        matrix = arrangement.matrix
        m = self.method.m
        limits = self.method.options.memory_limit, self.spent / costs.per_flop(matrix)
        for k in BLOCK_COUNTS:
            plan = plan_blocks(matrix, even_starts(m, max(min(k, m), 1)), self.clock, *limits)
            if (
                self.communicator.largest(costs.factoring(plan) if plan else math.inf) < self.spent
                and plan
            ):
                return self._blocks(arrangement, plan)
        return None

    RULES = (factor, cholesky, single_rows, reorder, simultaneous, blocks)

    def iterates(self) -> Iterates:
        with self.open_runs:
            with self.clock.setup():
                runner = self._enter(self._opening())
                awaits_factor = self._awaits_factor(runner)
            while True:
                for iterate in runner.turn():
                    self.spent += runner.iteration_cost
                    best = min(self.runners, key=lambda other: other.residual)
                    if best is not runner and best.latest and not self._is_answer(runner):
                        iterate = best.latest._replace(projections=iterate.projections)
                    else:
                        best = runner
                    self._describe(best.route)
                    is_early = awaits_factor and runner.residual > 1e-14
                    yield iterate._replace(may_stop=False) if is_early else iterate
                awaits_factor = False
                with self.clock.setup():
                    route = self._next_route()
                    if route is None and self._is_hopeless():
                        return
                    runner = self._enter(route) if route else whose_turn(self.runners)

    def _opening(self) -> Route:
        """The route that served the last right-hand side, unless this needs a factor at once."""
        is_urgent = self.goal <= LOOSE and self._is_badly_scaled
        if (is_urgent or self.market.made) and (
            direct := self._direct(MOMENT * is_urgent, SUPERLU)
        ):
            self.used.add("factor")
            return direct
        route = self.method.routes.get(isinstance(self.system, Fit))
        if isinstance(route, Sweeps) and isinstance(route.sweep, BlockSweep):
            self.used |= {"cholesky", "blocks"}
        is_reusable = route and route.is_safe and not isinstance(route, Direct)
        return route if route and is_reusable else self.method.first_route(self.system)

    def _direct(self, budget: float, planned: Kinds) -> Direct | None:
        if self.communicator.size > 1:
            return None
        return self.market.route(self.system, self.goal, budget, planned, self.clock)

    def _awaits_factor(self, runner: Runner) -> bool:
        """A gradient can hide small singular values, so a fit ends on a factor if one is cheap."""
        if "factor" in self.used or not isinstance(self.system, Fit) or self.goal > LOOSE:
            return False
        return self.market.has_offer(self._trifle())

    def _next_route(self) -> Route | None:
        if isinstance(self.runners[-1].route, Direct):
            return None
        self.budget = self._budget()
        is_young = all(len(r.lowest) < PATIENCE and not r.stalled for r in self.runners)
        if is_young and self.budget <= self.refused:
            return None
        self.refused = 1.3 * self.budget
        for rule in self.RULES:
            if rule.__name__ not in self.used and (route := rule(self)):
                self.used.add(rule.__name__)
                self.refused = -1.0
                return route
        return None

    def _enter(self, route: Route) -> Runner:
        """From the best x so far that is safe to build on. A direct solve ends the race."""
        safe = [r for r in self.runners if r.route.is_safe and r.latest and r.residual < 1]
        best = min(safe, key=lambda runner: runner.residual, default=None)
        is_fresh = best is None or best.latest is None or isinstance(route, Direct)
        start = self.system.start if is_fresh else best.latest.in_order()  # type: ignore[union-attr]
        run = route.iterates(self.system, start, self.goal, self.clock)
        self.open_runs.enter_context(closing(run))
        runner = Runner(route, run, self.communicator.largest(route.cost), self.goal)
        self.runners = [r for r in self.runners if not self._is_replaced(r.route, route)] + [runner]
        return runner

    def _is_replaced(self, old: Route, new: Route) -> bool:
        return isinstance(new, Direct) or (_is_rows(old) and _is_rows(new))

    def _is_answer(self, runner: Runner) -> bool:
        return runner.residual <= self.goal and bool(runner.latest and runner.latest.may_stop)

    def _describe(self, route: Route) -> None:
        self.method.routes[isinstance(self.system, Fit)] = route
        self.method.use(route)

    def _is_hopeless(self) -> bool:
        """A plateau alone may still end, but not once a run has found a least-squares point.

        What one block could not reach, the others get only a limited time to reach.
        """
        if any(runner.stalled and _is_one_block(runner.route) for runner in self.runners):
            self.give_up = min(self.give_up, self.spent + LONG_RUN * self.runners[0].iteration_cost)
        if all(runner.stalled for runner in self.runners):
            return True
        is_stuck = all(runner.is_stuck for runner in self.runners) or self.spent > self.give_up
        is_fit_over = isinstance(self.system, Fit) and any(r.stalled for r in self.runners)
        return is_stuck and (is_fit_over or self._has_stalled(Sweeps, Cgls))

    def _budget(self) -> float:
        """What a new route may cost. Its set-up also serves the right-hand sides that wait."""
        boldness = BOLDNESS if self.goal <= LOOSE else 1
        # A rate tends to fall, so a long run has more to go than it predicts.
        remaining = max(self._remaining() / 1.5, min(2 * self._remaining(), self.spent / 2))
        budget = min(boldness * self.spent, remaining) * self.method.solves_left
        if all(runner.is_stuck for runner in self.runners):
            has_no_other_way = isinstance(self.system, Fit) or self._is_badly_scaled
            is_over = has_no_other_way and all(runner.stalled for runner in self.runners)
            return max(budget, WAIT if is_over else MOMENT)
        if any(_is_one_block(r.route) and len(r.lowest) >= FIRST_TURN for r in self.runners):
            return max(budget, 10 * self.blocks_cost)  # squaring has hurt the one block
        return max(budget, self._trifle())

    def _trifle(self) -> float:
        extra = 2 * TRIFLE + 10 * self.runners[0].iteration_cost
        return (TRIFLE + extra * isinstance(self.system, Fit)) * (self.goal <= LOOSE)

    def _remaining(self) -> float:
        return min(runner.remaining for runner in self.runners)

    @cached_property
    def _is_badly_scaled(self) -> bool:
        matrix = self.matrix
        if self.communicator.size > 1:
            return False
        if isinstance(self.system, Fit):
            return max(spread(self.system.sizes), spread(matrix.column_norms)) > UNEVEN
        return spread(matrix.row_norms) > UNEVEN**2 or matrix.has_uneven_columns

    def _has_stalled(self, *kinds: type) -> bool:
        return any(
            r.stalled and r.route.is_safe and isinstance(r.route, kinds) for r in self.runners
        )

    def _rows(self) -> Sweeps | None:
        routes = (runner.route for runner in self.runners)
        return next((r for r in routes if isinstance(r, Sweeps) and _is_rows(r)), None)

    def _may_reorder(self, rows: Sweeps) -> bool:
        is_given = rows.sweep.arrangement.rows is None
        return self.method.options.reorder and is_given and not rows.sweep.is_parallel

    def _blocks(self, arrangement: Arrangement, plan: Plan) -> Route:
        self.blocks_cost = costs.factoring(plan) + costs.planning(plan.matrix)
        return self.method.sweeps(BlockSweep(arrangement, plan, self.clock))


def _is_rows(route: Route) -> bool:
    return isinstance(route, Sweeps) and isinstance(route.sweep, RowSweep)


def _is_one_block(route: Route) -> bool:
    return isinstance(route, Sweeps) and route.is_direct


def _interleaved(m: int) -> Array:
    """An order of m rows in which every stretch is spread evenly over all of them."""
    stride = round(m * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, m) > 1:
        stride += 1
    return np.arange(m) * stride % m
