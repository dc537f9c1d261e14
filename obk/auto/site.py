"""What a factorization may cost and take, and the factors that have been made of one matrix."""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import numpy as np

from obk.auto import costs
from obk.auto.factor import Factor
from obk.auto.route import Route
from obk.auto.survey import Survey
from obk.core.arrays import Array
from obk.core.clock import Clock, OutOfTime
from obk.core.scaling import scale_rows
from obk.engine.plan import Panels
from obk.engine.threads import one_blas_thread

Factorize: TypeAlias = Callable[["Site"], Factor | Route | None]
"""A factorization, which is None if it does not suit the matrix. It first asks the site's leave."""
Planner: TypeAlias = Callable[["Site", float, float], Panels | None]
"""Orders a site's matrix, unless its factor would pass so many entries or operations."""

VECTORS = 30  # of the size of f or x, that a solve may hold at a time
LOOK_AHEAD = 30  # an ordering is finished if its factor costs up to this many budgets
BRIEF = 1e6  # nanoseconds, below which BLAS starts no threads, so that it need not be held back
WORTH_THREADS = 1e8  # nanoseconds, from which BLAS's threads gain more than they lose by waiting
WORTH_SAMPLING = 500_000  # nonzeros, from which a corner of the matrix is ordered first


class TooDear(Exception):
    """A factorization costs more than the budget, which may yet grow."""


class TooLarge(MemoryError):
    """A factorization needs more than the memory limit."""


class Site:
    """A matrix with its orderings and factors, each made at most once. Threads may share it."""

    def __init__(self, survey: Survey, memory_limit: float) -> None:
        self.survey = survey
        self.matrix = survey.matrix
        self.A = survey.matrix.original
        self.outcomes: dict[tuple[Factorize, bool], Factor | Route | None] = {}
        self.clock = Clock()  # these three are those of the factorization in progress
        self._budget = math.inf
        self._evenly = False
        self._memory_limit = memory_limit
        self._held = 0.0  # the entries of the factors so far, and of the one in progress:
        self._claimed = 0.0
        self.obstacle = "every factorization broke down"  # in words for the user
        self._plans: dict[tuple[Planner, bool], Panels] = {}
        self._least_costs: dict[Planner, float] = {}  # of the factors that have no plan yet
        self._lock = threading.Lock()

    def made(
        self, factorize: Factorize, evenly: bool, budget: float, clock: Clock
    ) -> Factor | Route | None:
        """A factorization, or None if there will never be one. All ranks get the same answer."""
        while not self._lock.acquire(timeout=0.05):
            clock.check()
        try:
            if (factorize, evenly) not in self.outcomes:
                clock.check()
                self.clock, self._budget, self._evenly = clock, budget, evenly
                self.outcomes[factorize, evenly] = self._attempt(factorize)
            return self.outcomes[factorize, evenly]
        finally:
            self._lock.release()

    def _attempt(self, factorize: Factorize) -> Factor | Route | None:
        made = None
        is_dear = False
        try:
            made = factorize(self)
        except TooDear:
            is_dear = True
        except TooLarge:
            limit = f"{self._memory_limit / 2**20:.3g} MiB"
            self.obstacle = f"that needs more than the memory limit of {limit}; raise memory_limit"
        except MemoryError:
            self.obstacle = "the machine ran out of memory"
        if self.matrix.communicator.largest(is_dear):
            raise TooDear
        if not self.matrix.communicator.on_all(made is not None):
            return None
        self._held += self._claimed
        return made

    @property
    def weights(self) -> Array:
        """The factors on the rows, for a factorization that minimises a residual."""
        if self._evenly:
            return self.matrix.equilibrium[0]
        norms = self.matrix.row_norms
        return np.full(norms.size, 1 / (norms.max() or 1))

    def room(self, copies: float = 8) -> float:
        """The entries that fit in memory, beside the vectors and so many copies of a sparse A."""
        copied = 0 if self.matrix.is_dense else copies * (self.A.dtype.itemsize + 4) * self.A.nnz
        room = (self._memory_limit - copied) / self.A.dtype.itemsize
        return room - VECTORS * max(self.A.shape) - self._held

    def dense(self, entries: float, cost: float) -> AbstractContextManager[Any]:
        """Give leave for a call of LAPACK, as the context to make it in."""
        if entries > self.room(copies=3):
            raise TooLarge
        if cost > self._budget:
            raise TooDear
        if cost / 1e9 > self.clock.remaining() + 1:  # since nothing could interrupt it
            raise OutOfTime if self._budget == math.inf else TooDear
        self._claimed = entries
        # NumPy and SciPy each bring a BLAS, and a factorization uses both. The threads of one spin
        # for about a tenth of a second after a call, and hold up those of the other.
        return one_blas_thread() if BRIEF < cost < WORTH_THREADS else nullcontext()

    def plan(self, planner: Planner, kind: costs.Kind = costs.CHOLESKY, copies: float = 8) -> Any:
        """Give leave for a sparse factor, as its ordering, which alone tells its size and cost.

        The ordering is kept until the budget has grown enough. All this takes `copies` copies of A.
        """
        key = (planner, self._evenly)
        if key not in self._plans:
            most_entries = self.room(copies) / kind.size
            if most_entries <= 0:
                raise TooLarge
            # The whole solve takes several times as long as the ordering.
            orderings = (2 if kind is costs.CHOLESKY else 3) * copies / 8
            if self._budget < orderings * costs.planning(self.A):
                raise TooDear
            most_flops = LOOK_AHEAD * self._budget / kind.per_flop / costs.arithmetic(self.A)
            if planner not in self._least_costs:
                self._least_costs[planner] = self._cost_from_a_corner(planner, kind, most_flops)
            if self._budget < self._least_costs[planner]:
                raise TooDear
            panels = planner(self, most_entries, most_flops)
            if panels is None and most_flops > most_entries**1.5:  # it was the size that ended it
                raise TooLarge
            if panels is None:
                self._least_costs[planner] = LOOK_AHEAD * self._budget
                raise TooDear
            self._plans[key] = panels
        if costs.sparse_factor(self.A, self._plans[key], kind) > self._budget:
            raise TooDear
        self._claimed = kind.size * self._plans[key].entries
        return self._plans.pop(key)

    def _cost_from_a_corner(self, planner: Planner, kind: costs.Kind, most_flops: float) -> float:
        """Eight times the cost of factoring an eighth of A, which is seldom more than for all.

        On a large 3-D mesh this spares an ordering that would take as long as all the iterations.
        """
        if self.A.nnz < WORTH_SAMPLING or most_flops == math.inf:
            return 0.0
        corner = self.A[: 1 + self.survey.m // 8, : 1 + self.survey.n // 8]
        site = Site(Survey(scale_rows(corner)), math.inf)
        site.clock = self.clock
        panels = planner(site, math.inf, most_flops / 8)
        if panels is None:
            return LOOK_AHEAD * self._budget
        return 8 * costs.sparse_factor(corner, panels, kind)
