"""Each kind of factorization as the ladder meets it: whether it suits, fits and is affordable.

An offer is a function of a `Site`, a budget and a clock. It returns a `Factor` or a route, or why
it is `Unavailable`, or None if it costs more than the budget.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from obk.auto import (
    augmented_lu,
    costs,
    dense_factors,
    normal_equations,
    sparse_cholesky,
    sparse_lu,
)
from obk.auto.factor import Factor
from obk.auto.obk_cg import Sweeps
from obk.auto.route import Route
from obk.auto.survey import Survey
from obk.auto.sweep import Arrangement, BlockSweep
from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.options import MethodOptions
from obk.core.scaling import scale_rows
from obk.engine.plan import Panels, plan_blocks, plan_panels
from obk.engine.threads import available_cores, one_blas_thread

LOOK_AHEAD = 30  # an ordering is finished if its factor costs up to this many budgets
LU_COST = 2.5  # a sparse LU's time, over that of a Cholesky factor of the same pattern
LU_SIZE = 5  # and its size: two triangles, their indices, and SuperLU's copy as they grow
NARROW_BAND = 24  # diagonals; no ordering of such a band would repay its cost
BRIEF = 1e6  # nanoseconds, below which BLAS starts no threads, so that it need not be held back
WORTH_THREADS = 1e8  # nanoseconds, from which BLAS's threads gain more than they lose by waiting
WORTH_SAMPLING = 500_000  # nonzeros, from which a corner of the matrix is ordered first


class Unavailable(Enum):
    """Why a matrix will never have a factorization of some kind."""

    UNSUITED = auto()
    TOO_LARGE = auto()
    OUT_OF_MEMORY = auto()


Outcome: TypeAlias = Factor | Route | Unavailable | None
Offer: TypeAlias = Callable[["Site", float, Clock], Outcome]
Planner: TypeAlias = Callable[["Site", Clock, float, float], Panels | None]
"""Orders a site's matrix, unless its factor would pass so many entries or operations."""


class Site:
    """A matrix that is to be factored, with the orderings that have been found for it.

    With `evenly`, the factors are of its rows made equal.

    Attributes
    ----------
    held
        The entries of the factors that have been made, which the memory limit must cover too.
    claimed
        The entries that the latest factor was allowed.
    """

    def __init__(self, survey: Survey, options: MethodOptions, evenly: bool) -> None:
        self.survey = survey
        self.matrix = survey.matrix
        self.A = survey.matrix.original
        self.options = options
        self.is_singular = False
        self.held = 0.0
        self.claimed = 0.0
        self._evenly = evenly
        self._plans: dict[Planner, Panels] = {}
        self._least_costs: dict[Planner, float] = {}  # of the factors that have no plan yet

    @cached_property
    def weights(self) -> Array:
        """The factors on the rows."""
        if self._evenly:
            return self.matrix.equilibrium[0]
        norms = self.matrix.row_norms
        return np.full(norms.size, 1 / (norms.max() or 1))

    def room(self, copies: float = 8) -> float:
        """The entries that fit in memory, beside the vectors and so many copies of a sparse A."""
        room = costs.room_for_factors(self.A, self.options.memory_limit, copies)
        return room / self.A.dtype.itemsize - self.held

    def dense(
        self, make: Callable[[], Factor | None], entries: float, cost: float, budget: float
    ) -> Outcome:
        """The outcome of offering a factor whose size and cost are known beforehand."""
        if entries > self.room(copies=3):
            return Unavailable.TOO_LARGE
        if cost > budget:
            return None
        self.claimed = entries
        # NumPy and SciPy each bring a BLAS, and a factorization uses both. The threads of one spin
        # for about a tenth of a second after a call, and hold up those of the other.
        with one_blas_thread() if BRIEF < cost < WORTH_THREADS else nullcontext():
            return make() or Unavailable.UNSUITED

    def planned(
        self,
        planner: Planner,
        make: Callable[[Any], Factor | Route | None],
        budget: float,
        clock: Clock,
        is_lu: bool = False,
        copies: float = 8,
    ) -> Outcome:
        """The outcome of offering a sparse factor, whose size and cost only an ordering tells.

        `planner` orders the matrix, and `make` factors it in that order. The order is kept until
        the budget has grown enough for its factor. All this takes `copies` copies of A.
        """
        slowness = LU_COST if is_lu else 1
        bulk = LU_SIZE if is_lu else 1.2
        if planner not in self._plans:
            most_entries = self.room(copies) / bulk
            if most_entries <= 0:
                return Unavailable.TOO_LARGE
            # The whole solve takes at least three times as long as the ordering.
            if budget < 3 * copies / 8 * costs.planning(self.A):
                return None
            if planner not in self._least_costs:
                self._least_costs[planner] = self._cost_from_a_corner(planner, clock, budget)
            if budget < slowness * self._least_costs[planner]:
                return None
            most_flops = LOOK_AHEAD * budget / slowness / costs.per_flop(self.A)
            panels = planner(self, clock, most_entries, most_flops)
            if panels is None and most_flops > most_entries**1.5:  # it was the size that ended it
                return Unavailable.TOO_LARGE
            if panels is None:
                self._least_costs[planner] = most_flops * costs.per_flop(self.A)
                return None
            self._plans[planner] = panels
        if slowness * costs.cholesky(self.A, self._plans[planner]) > budget:
            return None
        self.claimed = bulk * self._plans[planner].entries
        return make(self._plans.pop(planner)) or Unavailable.UNSUITED

    def _cost_from_a_corner(self, planner: Planner, clock: Clock, budget: float) -> float:
        """Eight times the cost of factoring an eighth of A, which is seldom more than for all.

        On a large 3-D mesh this spares an ordering that would take as long as all the iterations.
        """
        if self.A.nnz < WORTH_SAMPLING or budget == math.inf:
            return 0.0
        corner = self.A[: 1 + self.survey.m // 8, : 1 + self.survey.n // 8]
        site = Site(Survey(scale_rows(corner)), self.options, evenly=False)
        most_flops = LOOK_AHEAD * budget / 8 / costs.per_flop(corner)
        panels = planner(site, clock, math.inf, most_flops)
        if panels is None:
            return LOOK_AHEAD * budget
        return 8 * costs.cholesky(corner, panels)

    def lu_limits(self, clock: Clock, copies: float = 8) -> sparse_lu.Limits:
        """The limits on an LU: what the memory limit leaves for each triangle, and the clock."""
        return sparse_lu.Limits(self.room(copies) / LU_SIZE, clock)


def _plan_edges(site: Site, clock: Clock, *limits: float) -> Panels | None:
    cliques = sparse_cholesky.edges_of(site.A, site.survey.is_hermitian)
    return plan_panels(*cliques, np.array([0, site.survey.n]), clock, *limits)


def _plan_columns(site: Site, clock: Clock, *limits: float) -> Panels | None:
    cliques = sparse_lu.columns_of(site.A)
    return plan_panels(*cliques, np.array([0, site.survey.n]), clock, *limits)


def _plan_augmented(site: Site, clock: Clock, *limits: float) -> Panels | None:
    cliques = sparse_lu.columns_of(augmented_lu.pattern(site.A))
    return plan_panels(*cliques, np.array([0, sum(site.A.shape)]), clock, *limits)


def _plan_rows(site: Site, clock: Clock, *limits: float) -> Panels | None:
    return _as_one_block(site.matrix.unit, clock, *limits)


def _plan_short_side(site: Site, clock: Clock, *limits: float) -> Panels | None:
    side = normal_equations.short_side(site.matrix, site.weights)
    return _as_one_block(side.unit, clock, *limits)


def _as_one_block(rows: Any, clock: Clock, most_entries: float, most_flops: float) -> Panels | None:
    whole = np.array([0, rows.shape[0]])
    return plan_blocks(rows, whole, clock, most_entries * rows.dtype.itemsize, most_flops)


def _noting_singular(site: Site, outcome: Outcome) -> Outcome:
    """The same outcome, after noting whether it shows the matrix to be singular.

    An LU with pivoting that fails spares the other kinds of inverse their attempts.
    """
    site.is_singular = outcome is Unavailable.UNSUITED
    return outcome


def dense_lu(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer LAPACK's LU, for a square matrix that is not singular."""
    cost = costs.dense_factor(site.A, 0.015)
    make = partial(dense_factors.lu, site.matrix)
    return _noting_singular(site, site.dense(make, site.survey.n**2, cost, budget))


def band_lu(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer a sparse LU in the given order, for a narrow band."""
    if costs.band_lu(site.A) > budget:
        return None
    diagonals = site.survey.diagonals
    if site.is_singular or diagonals > NARROW_BAND:
        return Unavailable.UNSUITED
    limits = site.lu_limits(clock)
    if diagonals * site.survey.n > limits.entries:
        return Unavailable.TOO_LARGE
    site.claimed = LU_SIZE * diagonals * site.survey.n
    factor = sparse_lu.factor_band(site.matrix, diagonals, limits)
    return _noting_singular(site, factor or Unavailable.UNSUITED)


def cholesky(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer the engine's Cholesky factor of A itself, for a Hermitian matrix that is definite."""
    if not site.matrix.is_tame or site.survey.definite_sign == 0:
        return Unavailable.UNSUITED
    make = partial(sparse_cholesky.cholesky, site.A, site.survey.diagonal, clock=clock)
    return site.planned(_plan_edges, make, budget, clock)


def diagonal_lu(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer a sparse LU with its pivots on the diagonal, for a matrix in which that is strong."""
    if site.is_singular or site.survey.is_hermitian or not site.survey.has_strong_diagonal:
        return Unavailable.UNSUITED
    make = partial(sparse_lu.factor, site.matrix, on_diagonal=True, limits=site.lu_limits(clock))
    return site.planned(_plan_edges, make, budget, clock, is_lu=True)


def pivoted_lu(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer a sparse LU with partial pivoting, for any square matrix that is not singular."""
    if site.is_singular:
        return Unavailable.UNSUITED
    make = partial(sparse_lu.factor, site.matrix, on_diagonal=False, limits=site.lu_limits(clock))
    return site.planned(_plan_columns, make, budget, clock, is_lu=True)


def dense_normal_equations(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer LAPACK's Cholesky factor of AᴴA or AAᴴ, for a well-conditioned matrix of any rank."""
    copies = 2 if site.matrix.is_dense else 3  # for any null vectors, and a sparse product
    entries = copies * min(site.A.shape) ** 2
    make = partial(normal_equations.factor_dense, site.matrix, site.weights)
    return site.dense(make, entries, costs.dense_gram(site.A), budget)


def sparse_normal_equations(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer the engine's Cholesky factor of AᴴA or AAᴴ, for a matrix of full rank."""
    if not site.matrix.is_tame:
        return Unavailable.UNSUITED
    make = partial(normal_equations.factor_sparse, site.matrix, site.weights, clock=clock)
    return site.planned(_plan_short_side, make, budget, clock)


def one_block(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer `obk-cg` with k = 1, for a consistent system of any shape and rank."""

    def make(panels: Any) -> Route:
        sweep = BlockSweep(Arrangement(panels.matrix), panels, clock)
        return Sweeps(sweep, site.options.threads or available_cores(), is_whole=True)

    return site.planned(_plan_rows, make, budget, clock)


def augmented(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer a sparse LU of a system that holds A and Aᴴ, for any sparse matrix."""
    copies = 20
    limits = site.lu_limits(clock, copies)
    make = partial(augmented_lu.factor, site.matrix, site.weights, limits=limits)
    return site.planned(_plan_augmented, make, budget, clock, is_lu=True, copies=copies)


def pivoted_qr(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer LAPACK's pivoted QR, for any matrix whose rank is clear."""
    make = partial(dense_factors.pivoted_qr, site.matrix, site.weights)
    entries = 8 * math.prod(site.A.shape)
    return site.dense(make, entries, costs.dense_factor(site.A, 0.3), budget)


def truncated_svd(site: Site, budget: float, clock: Clock) -> Outcome:
    """Offer LAPACK's SVD, for any matrix."""
    make = partial(dense_factors.truncated_svd, site.matrix, site.weights)
    entries = 4 * math.prod(site.A.shape) + 5 * min(site.A.shape) ** 2
    return site.dense(make, entries, costs.dense_factor(site.A, 0.6), budget)
