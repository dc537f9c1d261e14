"""What the Krylov methods share, and CGLS, which suits any matrix."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from obk.auto import costs
from obk.auto.cgls import NO_SCALES, cgls
from obk.auto.route import Route, Steps
from obk.auto.survey import Survey
from obk.core.arrays import Array, norm
from obk.core.clock import Clock, OutOfTime
from obk.core.fit import Fit
from obk.core.method import Iterate
from obk.core.scaling import reciprocal
from obk.engine.threads import Threads

DRIFTED = 1e-13  # once a recurrence has fallen this far, it no longer follows the truth
VANISHED = 1e-4  # a random vector's part in a null space is this small about once in 10⁴ times


class Progress(NamedTuple):
    """What a cycle reports: the size that it drives to zero, and the fields of an `Iterate`."""

    size: float
    residual: float
    may_stop: bool = True
    plain_residual: float | None = None


class Cycle(NamedTuple):
    """A run of a method's recurrences.

    `progress` yields at the start and after each iteration, and moves `unknowns` in place. Those
    are x itself, unless `restore` is needed to make an x of them.
    """

    progress: Iterator[Progress]
    unknowns: Array
    restore: Callable[[Array], Array] | None = None


Probe: TypeAlias = tuple[Iterator[Progress], Callable[[], float]]
"""A cycle on Az = 0 from a random z whose entries are near 1, and what tells the norm of z."""


class Krylov(Route):
    """Cycles that each start from the true residual, for as long as they help.

    An iteration costs `passes` products with A. If the method `is_rescaled`, its iterates leave
    the row space, and would miss the solution nearest to x0 if there were several. So the run may
    stop only once the same method has taken a random vector to zero on Az = 0, which it could not
    do if A had a null space. `is_regular` says that A has none, which spares that test.
    """

    epochs = 1
    """How often an iteration reads each row."""

    def __init__(
        self,
        survey: Survey,
        threads: int,
        passes: float,
        is_rescaled: bool,
        is_regular: bool = False,
    ) -> None:
        self.survey = survey
        self.A = survey.matrix.original
        self.k = self.A.shape[0]
        self.cost = costs.products(self.A, passes)
        self.first_look = max(round(16 / passes), Route.first_look)
        self.is_safe = not is_rescaled or is_regular
        self.has_null_space = False
        self._threads = threads

    @abstractmethod
    def cycle(self, problem: Any, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """A cycle from x, where the residual is r. It may overwrite both."""

    @abstractmethod
    def probe(self, problem: Any, threads: Threads) -> Probe:
        """The test for a null space."""

    def iterates(self, problem: Any, start: Array, goal: float, clock: Clock) -> Steps:
        """Yield the iterates of cycle after cycle, until one fails to halve what it began with."""
        latest = Iterate(start, 0)
        before = math.inf
        count = 0
        with Threads(self._threads) as threads:
            while not self.has_null_space:
                x = latest.restored()
                r = problem.f / problem.x_scale
                if x.any():
                    r -= self.A @ x
                progress, unknowns, restore = self.cycle(problem, r, x, goal, threads)
                first = next(progress)
                if isinstance(problem, Fit) and first.may_stop and self.is_safe:
                    yield Iterate(x, 0, first.residual)
                if not 0 < first.size < before / 2:
                    break
                before = first.size
                for size, residual, may_stop, plain_residual in progress:
                    count += 1
                    if not self.is_safe and may_stop and residual <= max(goal, 1e-12):
                        if self._vanishes(problem, 3 * count + 50, threads, clock):
                            self.is_safe = True
                        self.has_null_space = not self.is_safe
                    latest = Iterate(
                        unknowns,
                        0,
                        residual,
                        restore,
                        may_stop=may_stop and self.is_safe,
                        plain_residual=plain_residual,
                        epochs=self.epochs,
                    )
                    yield latest
                    if self.has_null_space or not size > DRIFTED * first.size:
                        break
        return False

    def _vanishes(self, problem: Any, limit: int, threads: Threads, clock: Clock) -> bool:
        """Whether the method takes a random z to zero on Az = 0.

        It gets `limit` iterations, and more while it gains quickly, since a run from a good x0 is
        no measure of how many it needs.
        """
        progress, norm_of_z = self.probe(problem, threads)
        lowest = [next(progress).size]
        for count, state in enumerate(islice(progress, 30 * limit), start=1):
            if clock.deadline < math.inf and problem.communicator.largest(clock.remaining() < 0):
                raise OutOfTime
            if state.size < VANISHED * lowest[0] and norm_of_z() < VANISHED:
                return True
            lowest.append(min(state.size, lowest[-1]))
            is_slow = count >= limit and lowest[-1] > lowest[count // 2] / 10
            if is_slow or not state.size > DRIFTED * lowest[0]:
                break
        return False


class Cgls(Krylov):
    """CG on AᴴAx = Aᴴf, for any matrix. Given `units` for the unknowns, it is scaled by them.

    These are simultaneous steps onto all rows. When most rows share a direction, successive
    projections smear that one large singular value over the spectrum, and these leave it alone.
    """

    name = "CG on simultaneous row steps (CGLS)"
    algorithm = "CGLS"

    def __init__(self, survey: Survey, threads: int, units: Array | None = None) -> None:
        super().__init__(survey, threads, 1.6, is_rescaled=units is not None)
        self._units = NO_SCALES if units is None else units
        if units is not None:
            self.name += ", rescaled"

    def cycle(self, problem: Any, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """A cycle from x, where the residual is r."""
        return Cycle(self._progress(problem, r, x, goal, threads), x)

    def probe(self, problem: Any, threads: Threads) -> Probe:
        """The test for a null space, with z measured in the units of the unknowns."""
        random = np.random.default_rng(0).uniform(-1, 1, self._units.size)
        z = (self._units * random).astype(self.A.dtype, copy=False)
        per_unit = reciprocal(self._units)
        return self._progress(problem, -(self.A @ z), z, 0, threads), lambda: norm(per_unit * z)

    def _progress(
        self, problem: Any, r: Array, x: Array, goal: float, threads: Threads
    ) -> Iterator[Progress]:
        """Yield the progress on a `Fit`, or on a `System` until x is a least-squares point."""
        is_fit = isinstance(problem, Fit)
        weights = NO_SCALES if is_fit else problem.weights * problem.matrix.per_row
        longest = 0.0  # of the steps, which lie between the extremes of 1/σ²
        shortest = math.inf
        for state in cgls(self.A, r, x, threads, weights, self._units**2, problem.communicator):
            size = state.residual_norm
            slope = state.scaled_gradient_norm
            if state.step:
                longest = max(longest, state.step)
                shortest = min(shortest, state.step)
            if is_fit:
                error = math.sqrt(longest) * slope if longest or not slope else math.inf
                may_stop = problem.is_settled(x, state.gradient, size, error, goal)
                yield Progress(slope, state.gradient_norm / problem.reference, may_stop)
            else:
                yield Progress(size, math.hypot(size, problem.unreachable))
                if longest and math.sqrt(shortest) * slope < 1e-10 * size:
                    return
