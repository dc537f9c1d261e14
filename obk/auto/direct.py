"""Direct solves for `auto`: which factorizations are on offer, at what cost, and their use."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from obk.auto import costs, factors
from obk.auto.factors import Factor
from obk.auto.race import Route
from obk.auto.survey import Survey
from obk.core.arrays import EPSILON, Array, Matrix, adjoint, as_type, norm
from obk.core.clock import Clock
from obk.core.method import Iterate, Iterates
from obk.core.options import MethodOptions
from obk.core.scaling import UNEVEN, ScaledMatrix, scale_rows, scaled, spread
from obk.core.system import LOOSE, System, rounding
from obk.engine.plan import Plan, plan_blocks

MOST_REFINEMENTS = 10
DOUBTFUL = 1e12  # a condition number
CAUTION = 16  # a look that will probably lead nowhere may cost this share of the budget

Kinds: TypeAlias = frozenset[str]
SUPERLU = frozenset({"lu", "normal", "augmented"})


class Offer(NamedTuple):
    cost: float
    kind: str
    """If one factor of a kind fails, so will the others."""
    entries: float
    build: Callable[[Matrix], Factor | None]


class Outlook:
    """The plan for a matrix's Cholesky factor, made only once that is likely to pay."""

    def __init__(self, survey: Survey, options: MethodOptions) -> None:
        self.survey = survey
        self.options = options
        self.plan: Plan | None = None
        self.cost = math.inf
        self._refused = 0.0

    def within(self, budget: float, clock: Clock) -> Plan | None:
        if self.plan is None and budget > self._refused and self._guess(budget) <= budget:
            matrix = self.survey.scaled.unit
            self._refused = 30 * budget
            limits = self.options.memory_limit, self._refused / costs.per_flop(matrix)
            self.plan = plan_blocks(matrix, np.array([0, matrix.shape[0]]), clock, *limits)
            self.cost = costs.factoring(self.plan) if self.plan else math.inf
        return self.plan

    def _guess(self, budget: float) -> float:
        """On a mesh, the widest front tells the cost. On a tangle, only a plan can."""
        survey = self.survey
        planning = costs.planning(self.survey.matrix)
        if planning > budget or survey.is_small or survey.is_almost_a_tree:
            return planning
        front = survey.given_front
        reordering = costs.reordering(survey.matrix) * (
            CAUTION * 4 if survey.is_narrow(front) else 4
        )
        if self.options.reorder and reordering < budget:
            front = min(front, survey.rcm_front)
        flops = min(4.0 * front**3, survey.m**3 / 3, 2.0 * survey.n**3)
        guess = 2 * planning + flops * costs.per_flop(survey.matrix)
        return guess if survey.is_narrow(front) else min(guess, CAUTION * planning)


class Market:
    """The factorizations of one matrix: those made, and those that have not failed.

    Where the rows' sizes differ, the first is of the rows made equal. That is the most accurate
    way to an exact solution, which their sizes cannot affect. Failing one, it is of A as it stands.
    """

    def __init__(self, matrix: ScaledMatrix, survey: Survey, options: MethodOptions) -> None:
        self.matrix = matrix
        self.survey = survey
        self.options = options
        self.A = matrix.original
        self.made: dict[bool, Direct] = {}
        self._failed: dict[bool, set[str]] = {False: set(), True: set()}
        self._inconsistent: System | None = None

    def route(
        self, system: System, goal: float, budget: float, planned: Kinds, clock: Clock
    ) -> "Direct | None":
        """Within the budget. Of SuperLU's kinds, whose cost takes a plan to know, `planned`."""
        if self._is_uneven and system is not self._inconsistent:
            even = self._factor(True, budget, planned, clock)
            if even is None or even.finds_exact_solution(system, goal):
                return even
            self._inconsistent = system
        return self._factor(False, budget, planned, clock)

    def has_offer(self, budget: float) -> bool:
        return self._cheapest(self._known(budget, set()), budget, set()) is not None

    @cached_property
    def _is_uneven(self) -> bool:
        return spread(self.matrix.row_norms) > UNEVEN or not self.matrix.is_tame

    def _factor(self, evenly: bool, budget: float, planned: Kinds, clock: Clock) -> "Direct | None":
        failed = self._failed[evenly]
        norms = self.matrix.row_norms
        while evenly not in self.made:
            offer = self._cheapest(self._known(budget, failed), budget, failed)
            if offer is None and planned and not self.matrix.is_dense:
                offer = self._cheapest(
                    self._planned(budget, failed | (SUPERLU - planned), clock), budget, failed
                )
            if offer is None:
                return None
            clock.check()
            weights = (
                self.matrix.equilibrium[0]
                if evenly
                else np.full(norms.size, 1 / (norms.max() or 1))
            )
            if factor := offer.build(scaled(self.A, weights)):
                self.made[evenly] = Direct(self.matrix, factor, weights)
            failed.add(offer.kind)
        return self.made[evenly]

    def _cheapest(self, offers: Iterator[Offer], budget: float, failed: set[str]) -> Offer | None:
        most = self.options.memory_limit / self.A.dtype.itemsize
        fitting = (o for o in offers if o.cost <= budget and o.entries <= most)
        return min((o for o in fitting if o.kind not in failed), key=lambda o: o.cost, default=None)

    def _known(self, budget: float, failed: set[str]) -> Iterator[Offer]:
        A = self.A
        (short, long) = sorted(self.A.shape)
        yield Offer(costs.qr(A), "qr", 4 * short * long, factors.pivoted_qr)
        if short < long:
            build = partial(factors.normal_equations, lu=factors.dense_lu)
            yield Offer(self._gram_cost + costs.dense_lu(A, short), "normal", 4 * short**2, build)
            return
        build = partial(factors.square, lu=factors.dense_lu, name="dense LU")
        yield Offer(costs.dense_lu(A, short), "lu", 2 * short**2, build)
        if self.matrix.is_dense or "lu" in failed or costs.band_lu(A, 0, 0) > budget:
            return
        bands: list[tuple[Array | None, int, int]] = [(None, *self.survey.band)]
        reordering = costs.reordering(A)
        if self.options.reorder and 1.5 * reordering < min(budget, costs.band_lu(A, *bands[0][1:])):
            bands += (
                [self.survey.rcm_band] if self.survey.may_have_a_band(budget / reordering) else []
            )
        for order, below, above in bands:
            lu = partial(factors.band_lu, order=order)
            build = partial(factors.square, lu=lu, name="banded LU")
            yield Offer(
                costs.band_lu(A, below, above), "lu", short * (2 * below + above + 1), build
            )

    def _planned(self, budget: float, failed: set[str], clock: Clock) -> Iterator[Offer]:
        """The Cholesky factor of MMᴴ bounds any LU of M (George and Ng, 1985)."""
        build: Callable[[Matrix], Factor | None]
        m, n = self.A.shape
        if 3 * costs.planning(self.A) > budget:
            return
        if m == n and "lu" not in failed:
            kind = "lu"
            outlook = self.outlook
            growth = 3
            build = partial(factors.square, lu=factors.sparse_lu, name="sparse LU")
        elif m != n and "normal" not in failed and self._gram_cost <= budget:
            kind = "normal"
            outlook = self._short_side
            growth = 2
            build = partial(
                factors.normal_equations, lu=partial(factors.sparse_lu, is_definite=True)
            )
        elif "augmented" not in failed and 6 * costs.planning(self.A) <= budget:
            kind = "augmented"
            outlook = self._augmented
            growth = 3
            build = factors.augmented
        else:
            return
        if plan := outlook.within(budget / growth, clock):
            yield Offer(growth * outlook.cost, kind, growth * plan.entries, build)

    @cached_property
    def outlook(self) -> Outlook:
        return Outlook(self.survey, self.options)

    @cached_property
    def _short_side(self) -> Outlook:
        is_tall = self.A.shape[0] > self.A.shape[1]
        return (
            Outlook(Survey(scale_rows(adjoint(self.A))), self.options) if is_tall else self.outlook
        )

    @cached_property
    def _augmented(self) -> Outlook:
        return Outlook(Survey(scale_rows(factors.augmented_matrix(self.A))), self.options)

    @cached_property
    def _gram_cost(self) -> float:
        return costs.gram(self.A)


class Direct(Route):
    """A factorization of A with weighted rows, refined until x stops changing."""

    k = 1

    def __init__(self, matrix: ScaledMatrix, factor: Factor, weights: Array) -> None:
        self.matrix = matrix
        self.factor = factor
        self.weights = weights
        self.name = f"k = 1, a direct solve ({factor.name})"
        self.algorithm = factor.algorithm
        self.cost = costs.products(matrix.original, 4)
        if factor.condition > DOUBTFUL and not factor.squares_condition:
            self.warning = (
                f"A's condition number is about {factor.condition:.0e} even after scaling, so "
                "rounding in the data leaves x few correct digits"
            )

    def iterates(self, system: System, start: Array, goal: float, clock: Clock) -> Iterates:
        for x, residual, may_stop in self._refine(system, start, goal):
            yield Iterate(x, 1, system.steering(residual), may_stop=may_stop)

    def finds_exact_solution(self, system: System, goal: float) -> bool:
        if self.factor.is_inverse:
            return True
        x, residual, _ = next(step for step in self._refine(system, system.start, goal) if step[2])
        share = min(goal, LOOSE) / 10
        b = system.f / system.x_scale
        return all(
            norm(weights * residual)
            <= share * norm(weights * b) + 10 * rounding(system, x, weights)
            for weights in (self.weights, 1.0)
        )

    def _refine(self, system: System, x: Array, goal: float) -> Iterator[tuple[Array, Array, bool]]:
        """x, its residual, and whether another step would change it by much less than the goal."""
        A = self.matrix.original
        b = system.f / system.x_scale
        change = math.inf
        error = self.factor.condition * EPSILON
        units = self.matrix.column_norms if self.matrix.is_tame else 1.0
        if error > goal / 100 and A.size < costs.LARGEST_EXTENDED:
            # The extra digits, where the machine has them, recover what the conditioning costs.
            A = as_type(A, np.result_type(A.dtype, np.longdouble))
        residual = (b - A @ x).astype(x.dtype) if x.any() else b
        for count in range(1, MOST_REFINEMENTS + 1):
            step = self.factor.apply(self.weights * residual)
            x = x + step
            residual = (b - A @ x).astype(x.dtype)
            change, before = norm(units * step) / (norm(units * x) or 1), change
            is_last = count == MOST_REFINEMENTS or not 0 < change < before / 2
            plain = residual if A is self.matrix.original else b - self.matrix.original @ x
            yield x, plain, is_last or error * change <= goal / 100
            if is_last:
                return
