"""The ladder's iterative rungs: which suit a matrix, in what order, and when to leave each."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

from obk.auto import costs
from obk.auto.krylov import Cgls
from obk.auto.obk_cg import Sweeps, even_starts, in_rcm_order
from obk.auto.on_square import Bicgstab, ConjugateResiduals, OnSquare
from obk.auto.preconditioning import IncompleteFactor, Jacobi, Unscaled
from obk.auto.route import Attempt, Route
from obk.auto.survey import Survey
from obk.auto.sweep import Arrangement, BlockSweep, RowSweep
from obk.core.clock import Clock
from obk.core.fit import Fit
from obk.core.options import MethodOptions
from obk.core.scaling import reciprocal, spread
from obk.core.system import Problem
from obk.engine.plan import plan_blocks
from obk.engine.threads import available_cores

Rung: TypeAlias = tuple[Route, Callable[[Attempt], bool]]
"""A route, and the test of whether an attempt along it should make way for the next."""

PATIENCE = 200  # iterations, before a plateau is taken for a failure
LONG_RUN = 4000  # sweeps over single rows, after which blocks are worth planning
BLOCK_COUNTS = (1, 8, 64, 512, 4096)


class Iterations:
    """The iterative routes of one matrix. Each is made when it is first needed, and then kept."""

    def __init__(self, survey: Survey, options: MethodOptions) -> None:
        self._survey = survey
        self._matrix = survey.matrix
        self._options = options
        self._communicator = survey.communicator
        self._threads = options.threads or available_cores()
        self._routes: dict[str, Route] = {}

    def in_order(self, problem: Problem, clock: Clock) -> Iterator[Rung]:
        """Yield the routes that suit this problem, the quickest first and the surest last.

        A route is set up only once the one before it has been left.
        """
        survey = self._survey
        matrix = self._matrix
        threads = self._threads
        on_any_rank = self._communicator.largest
        is_tame = self._communicator.on_all(matrix.is_tame)  # or else it cannot be rescaled
        is_tall = survey.m >= survey.n

        if isinstance(problem, Fit):
            if is_tall and spread(matrix.column_norms) > 100:
                scales = reciprocal(matrix.column_norms)
                yield self._once("scaled fit", lambda: Cgls(survey, threads, scales)), _never
        else:
            if is_tame and (survey.is_hermitian or survey.has_full_diagonal):
                yield from self._on_square(clock)
            is_whole = is_tame and self._communicator.size == 1
            if is_whole and is_tall and matrix.has_uneven_columns:
                scales = matrix.equilibrium[1]
                yield self._once("scaled", lambda: Cgls(survey, threads, scales)), _never
            if not is_tame:
                yield from self._sweeps(clock)
                return
            if not matrix.is_dense and not on_any_rank(survey.rows_share_a_direction):
                yield from self._sweeps(clock)
        # Sweeps give every row the same weight, which magnifies noise in small rows. CGLS does not.
        yield self._once("CGLS", lambda: Cgls(survey, threads)), _never

    def _on_square(self, clock: Clock) -> Iterator[Rung]:
        """Yield conjugate residuals or BiCGSTAB: with an incomplete factor, and then without."""
        survey = self._survey
        method: type[OnSquare] = ConjugateResiduals
        leave = _is_stuck
        if not survey.is_hermitian:
            method = Bicgstab
            leave = _is_slow if survey.has_strong_diagonal else _is_slow_at_once

        def route_on(kind: type[Unscaled]) -> Any:
            with clock.setup():
                return self._once(kind.__name__, partial(method, survey, self._threads, kind))

        # With a null space, any preconditioner would miss the solution of least norm.
        may_rescale = survey.has_full_diagonal and not survey.rows_sum_to_zero
        may_factor = may_rescale and (survey.definite_sign or not survey.is_hermitian)
        if may_factor and IncompleteFactor.would_repay(survey):
            yield route_on(IncompleteFactor), leave
            may_rescale = not route_on(IncompleteFactor).has_null_space
        if may_rescale and (survey.has_uneven_diagonal or not survey.is_hermitian):
            yield route_on(Jacobi), leave
        elif survey.is_hermitian:
            yield route_on(Unscaled), leave

    def _sweeps(self, clock: Clock) -> Iterator[Rung]:
        """Yield the rungs of `obk-cg`: single rows and, in a long run, RCM order and blocks."""
        unit = self._matrix.unit
        with clock.setup():
            rows = self._once("rows", lambda: self._along(RowSweep(Arrangement(unit))))
        assert isinstance(rows, Sweeps)
        # RCM makes a large mesh that is numbered badly friendly to the cache and to threads.
        may_reorder = self._options.reorder and not rows.sweep.is_parallel
        if may_reorder and rows.sweep.is_large and self._communicator.size == 1:
            yield rows, lambda attempt: _would_repay(attempt, 4 * costs.reordering(unit))
            with clock.setup():
                rows = self._once("RCM", lambda: self._along(RowSweep(self._in_rcm_order())))
            assert isinstance(rows, Sweeps)
            may_reorder = False
        single_rows = rows.sweep.arrangement
        found: list[Route] = []
        forecast = math.inf  # of the cost of finishing on single rows

        def blocks_are_affordable(attempt: Attempt) -> bool:
            nonlocal forecast
            forecast = attempt.remaining
            if attempt.iterations >= LONG_RUN and attempt.remaining > attempt.spent:
                with clock.setup():
                    arrangement = self._in_rcm_order() if may_reorder else single_rows
                    found.extend(self._largest_blocks(arrangement, attempt.spent, clock))
            return bool(found)

        yield rows, blocks_are_affordable
        for blocks in found:
            yield blocks, lambda attempt: attempt.iterations > 0 and attempt.remaining > forecast
            yield rows, _never

    def _largest_blocks(self, rows: Arrangement, budget: float, clock: Clock) -> list[Route]:
        """The route on the largest blocks that are within the budget on every rank, if any are."""
        matrix = rows.matrix
        m = matrix.shape[0]
        max_bytes = costs.room_for_factors(matrix, self._options.memory_limit)
        for k in BLOCK_COUNTS:
            starts = even_starts(m, max(min(k, m), 1))
            plan = plan_blocks(matrix, starts, clock, max_bytes, budget / costs.per_flop(matrix))
            cost = math.inf if plan is None else costs.cholesky(matrix, plan)
            if self._communicator.largest(cost) < budget and plan is not None:
                return [self._along(BlockSweep(rows, plan, clock))]
        return []

    def _in_rcm_order(self) -> Arrangement:
        return in_rcm_order(self._matrix.unit, self._communicator)

    def _along(self, sweep: RowSweep | BlockSweep) -> Sweeps:
        return Sweeps(sweep, self._threads, is_whole=self._communicator.size == 1)

    def _once(self, key: str, make: Callable[[], Route]) -> Route:
        if key not in self._routes:
            self._routes[key] = make()
        return self._routes[key]


def _never(attempt: Attempt) -> bool:
    return False


def _is_stuck(attempt: Attempt) -> bool:
    """Whether a residual that can only fall has all but stopped falling."""
    return attempt.iterations > PATIENCE and attempt.slowness > 1e4


def _is_slow(attempt: Attempt) -> bool:
    return attempt.iterations > PATIENCE and _is_slow_at_once(attempt)


def _is_slow_at_once(attempt: Attempt) -> bool:
    return attempt.iterations > 0 and attempt.slowness > 40


def _would_repay(attempt: Attempt, cost: float) -> bool:
    return attempt.iterations > 0 and min(attempt.remaining, 8 * attempt.spent) > cost
