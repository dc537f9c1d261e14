"""auto: `obk-cg` that chooses its ordering and its blocks as it goes.

It starts on single rows in the given order, which needs no set-up, and watches the rate. A
change is made only when it costs less than the work predicted to remain, and at most a few
times the work already done, so a wrong prediction wastes a bounded amount. Factored blocks get
a trial; if they do not beat single rows, those carry on where they paused.
"""

import math
from collections.abc import Generator
from contextlib import closing

from obk.clock import Clock
from obk.engine.plan import Plan, plan_blocks
from obk.engine.projector import Projector
from obk.engine.sweep import Arrangement, Sweep, arrange_by_rcm
from obk.methods import costs
from obk.methods.base import Iterates
from obk.methods.obk_cg import ObkCg, even_starts
from obk.system import Iterate, System

BOLDNESS = 4  # a change may cost this many times the work done so far
FIRST_LOOK = 6
SAMPLE_SHARE, SMALLEST_SAMPLED = 16, 300_000
LONG_RUN = 2000  # iterations, after which blocks short of the whole matrix are worth a trial
BLOCK_COUNTS = (8, 64, 512, 4096)


class Watch:
    """The lowest residual after each iteration, and what that predicts."""

    def __init__(self, iteration_cost: float, goal: float) -> None:
        self.iteration_cost, self.goal = iteration_cost, goal
        self.lowest: list[float] = []
        self._next_look = FIRST_LOOK

    def add(self, iterate: Iterate) -> bool:
        """Record an iteration, and say whether it is time to reconsider."""
        self.lowest.append(max(min(iterate.residual or 0.0, *self.lowest[-1:], math.inf), 1e-300))
        if len(self.lowest) < self._next_look:
            return False
        self._next_look = math.ceil(1.2 * self._next_look)
        return True

    @property
    def spent(self) -> float:
        return len(self.lowest) * self.iteration_cost

    @property
    def remaining(self) -> float:
        """The cost of reaching the goal at the rate of the latest half of the iterations."""
        window = len(self.lowest) // 2
        gain = math.log(self.lowest[-1 - window] / self.lowest[-1])
        to_go = max(math.log(self.lowest[-1] / max(self.goal, 1e-16)), 1.0)
        return to_go / gain * window * self.iteration_cost if gain > 0 else math.inf


class Auto(ObkCg):
    def prepare(self, clock: Clock) -> None:
        if self.options.k is not None:
            super().prepare(clock)
        else:
            self.use(Sweep(Arrangement(self.matrix.unit)))

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        """A sweep that served one right-hand side is where the next one starts."""
        if self.options.k is not None:
            return super().iterates(system, goal, clock)
        return Escalation(self, system, goal, clock).iterates()


class Escalation:
    """The decisions of one solve. Across MPI ranks they rest on the slowest rank's costs."""

    def __init__(self, method: Auto, system: System, goal: float, clock: Clock) -> None:
        self.method, self.system, self.goal, self.clock = method, system, goal, clock
        self.matrix, self.team = method.matrix.unit, method.team
        self.reordering_cost = self.team.largest(costs.reordering(self.matrix))
        self.planning_cost = self.team.largest(costs.planning(self.matrix))
        self.plan: Plan | None = None
        self.factoring_cost = math.inf
        self.refused_cost = 0.0  # one block is known to cost more than this
        self.tried_whole = self.tried_parts = self.whole_stalled = False

    def iterates(self) -> Iterates:
        method, latest = self.method, Iterate(self.system.start, 0)
        if method.sweep.projector is not None:
            with closing(self._run(method.sweep, latest)) as run:
                for latest in run:  # noqa: B020
                    yield latest
            self.tried_whole = self.tried_parts = self.whole_stalled = True
            method.use(Sweep(method.sweep.arrangement))

        restart: Iterate | None = latest
        while restart is not None:
            restart = yield from self._on_rows(method.sweep, restart)

    def _run(self, sweep: Sweep, start: Iterate) -> Iterates:
        self.method.use(sweep)
        return self.method.conjugate_gradients(sweep, self.system, start.in_order())

    def _watch(self, sweep: Sweep) -> Watch:
        cost = self.team.largest(costs.iteration(self.matrix, sweep.factor_entries))
        return Watch(cost, self.goal)

    def _on_rows(self, rows: Sweep, start: Iterate) -> Generator[Iterate, None, Iterate | None]:
        """Iterate on single rows. Return a point to start again from, or None on a stall."""
        watch = self._watch(rows)
        with closing(self._run(rows, start)) as run:
            for latest in run:
                yield latest
                if not watch.add(latest):
                    continue
                if self.whole_stalled:
                    # A direct solve found nothing, so a plateau now is not worth sitting out.
                    if len(watch.lowest) > 200 and watch.remaining > 20 * watch.spent:
                        return None
                    continue
                with self.clock.setup():
                    if self._should_reorder(rows, watch):
                        self.method.use(Sweep(arrange_by_rcm(self.matrix, move_columns=True)))
                        return latest
                    blocks = self._whole(rows, watch) or self._parts(rows, watch)
                if blocks is not None:
                    reached = yield from self._trial(blocks, latest, watch)
                    self.method.use(rows)
                    if reached is not None:
                        return reached
        return None

    def _trial(
        self, blocks: Sweep, start: Iterate, rival: Watch
    ) -> Generator[Iterate, None, Iterate | None]:
        """Iterate on blocks until they lose or stall. Return the point, if it is any better."""
        watch, latest, direct = self._watch(blocks), start, self.method.is_direct(blocks)
        on_trial = not direct
        with closing(self._run(blocks, start)) as run:
            for latest in run:
                yield latest
                if watch.add(latest) and on_trial and watch.spent > rival.spent / 2:
                    if watch.remaining > rival.remaining:
                        return None
                    on_trial = False
        self.whole_stalled = direct
        return latest if (latest.residual or 0) < rival.lowest[-1] else None

    def _should_reorder(self, rows: Sweep, watch: Watch) -> bool:
        """RCM makes a large, scattered matrix friendly to the cache and to threads."""
        scattered = rows.is_large and not rows.is_parallel and rows.arrangement.rows is None
        return (
            self.team.size == 1
            and self.method.options.reorder
            and scattered
            and self.reordering_cost < min(BOLDNESS * watch.spent, watch.remaining / 4)
        )

    def _whole(self, rows: Sweep, watch: Watch) -> Sweep | None:
        """The whole matrix as one block, once that pays."""
        if self.tried_whole or (self.team.size > 1 and len(watch.lowest) < LONG_RUN / 10):
            return None
        affordable = min(BOLDNESS * watch.spent, watch.remaining)
        worth_a_look = self.planning_cost < min(affordable, watch.remaining / 2)
        if self.plan is None and worth_a_look and affordable > self.refused_cost:
            limit = min(watch.remaining, 16 * affordable)
            self.plan, self.factoring_cost = self._plan(rows.arrangement, 1, limit)
            self.refused_cost = limit
        if self.plan is None or self.factoring_cost > affordable:
            return None
        plan, self.plan, self.tried_whole = self.plan, None, True
        return Sweep(rows.arrangement, Projector(plan, self.clock), plan.entries)

    def _parts(self, rows: Sweep, watch: Watch) -> Sweep | None:
        """On a long run that one block cannot end, the largest blocks that are affordable."""
        if self.tried_parts or len(watch.lowest) < LONG_RUN or watch.remaining < 4 * watch.spent:
            return None
        self.tried_parts, arrangement = True, rows.arrangement
        if arrangement.rows is None and not rows.is_parallel and self.method.options.reorder:
            arrangement = arrange_by_rcm(self.matrix, move_columns=self.team.size == 1)
        for k in BLOCK_COUNTS:
            plan, cost = self._plan(arrangement, k, watch.spent / 2)
            if plan is not None and cost < watch.spent / 2:
                return Sweep(arrangement, Projector(plan, self.clock), plan.entries)
        return None

    def _plan(self, arrangement: Arrangement, k: int, limit: float) -> tuple[Plan | None, float]:
        """The plan for k blocks and the cost of factoring, unless that passes a limit."""
        matrix, (m, _) = arrangement.matrix, arrangement.matrix.shape
        limits = self.method.options.memory_limit, costs.flops_for(matrix, limit)
        # The leading rows cost less than their share, so they can rule a plan out cheaply.
        shares = (SAMPLE_SHARE, 1) if matrix.nnz > SMALLEST_SAMPLED and m > 1000 else (1,)
        for share in shares:
            part = matrix if share == 1 else matrix[: m // share]
            starts = even_starts(part.shape[0], max(min(k, m) // share, 1))
            plan = plan_blocks(part, starts, self.clock, limits[0] / share, limits[1] / share)
            if plan is None:
                break
        cost = self.team.largest(math.inf if plan is None else costs.factoring(plan))
        return (plan if cost < math.inf else None), cost
