"""The Krylov methods that the ladder takes where they beat Kaczmarz sweeps."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from obk.auto import costs
from obk.auto import krylov_kernels as kernels
from obk.auto.cgls import NO_SCALES, cgls
from obk.auto.products import Products
from obk.auto.route import Route, Steps
from obk.auto.survey import Survey
from obk.core.arrays import Array, norm
from obk.core.clock import Clock
from obk.core.fit import Fit
from obk.core.method import Iterate
from obk.core.scaling import ScaledMatrix, reciprocal
from obk.core.system import System
from obk.engine.threads import Threads, even_ranges

DRIFTED = 1e-13  # once a recurrence has fallen this far, it no longer follows the truth
VANISHED = 1e-4  # a random vector's part in a null space is this small about once in 10⁴ times


class Progress(NamedTuple):
    """What a cycle reports: the size that it drives to zero, and the fields of an `Iterate`."""

    size: float
    residual: float
    may_stop: bool = True
    plain_residual: float | None = None


Cycle: TypeAlias = Iterator[Progress]


class Krylov(Route):
    """Cycles that each start from the true residual, for as long as they help.

    An iteration reads the matrix `passes` times. `units` holds the natural size of each unknown, if
    the method rescales them. Its iterates then leave the row space, and would miss the solution
    nearest to x0 if there were several. So the run may stop only once the same method has taken a
    random vector to zero on Az = 0, which it could not do if A had a null space. `is_regular` says
    that A is known to have none, which spares that test.
    """

    def __init__(
        self,
        matrix: ScaledMatrix,
        threads: int,
        passes: float,
        units: Array | None,
        is_regular: bool = False,
    ) -> None:
        self.matrix = matrix
        self.A = matrix.original
        self.k = self.A.shape[0]
        self.cost = costs.products(self.A, passes)
        self.first_look = round(16 / passes)
        self.is_safe = units is None or is_regular
        if units is not None:
            self.name += ", rescaled"
        self._epochs = int(passes)
        self._threads = threads
        self._units = units
        self._has_null_space = False

    @abstractmethod
    def cycle(self, problem: Any, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """Move x in place, and yield the progress at the start and after each iteration.

        r is the residual at the start, and may be overwritten.
        """

    def iterates(self, problem: Any, start: Array, goal: float, clock: Clock) -> Steps:
        """Yield the iterates of cycle after cycle, until one fails to halve what it began with."""
        x = start.copy()
        before = math.inf
        count = 0
        with Threads(self._threads) as threads:
            while not self._has_null_space:
                r = problem.f / problem.x_scale
                if x.any():
                    r -= self.A @ x
                cycle = self.cycle(problem, r, x, goal, threads)
                first = next(cycle)
                if isinstance(problem, Fit) and first.may_stop and self.is_safe:
                    yield Iterate(x, 0, first.residual)
                if not 0 < first.size < before / 2:
                    break
                before = first.size
                for size, residual, may_stop, plain_residual in cycle:
                    count += 1
                    if not self.is_safe and may_stop and residual <= max(goal, 1e-12):
                        self.is_safe = self._vanishes(problem, 3 * count + 50, threads, clock)
                        self._has_null_space = not self.is_safe
                    may_stop = may_stop and self.is_safe
                    yield Iterate(
                        x,
                        0,
                        residual,
                        may_stop=may_stop,
                        plain_residual=plain_residual,
                        epochs=self._epochs,
                    )
                    if self._has_null_space or not size > DRIFTED * first.size:
                        break
        return False

    def _vanishes(self, problem: Any, limit: int, threads: Threads, clock: Clock) -> bool:
        """Whether the method takes a random z to zero on Az = 0, within so many iterations."""
        assert self._units is not None
        random = np.random.default_rng(0).uniform(-1, 1, self._units.size)
        z = (self._units * random).astype(self.A.dtype, copy=False)
        per_unit = reciprocal(self._units)
        cycle = self.cycle(problem, -(self.A @ z), z, 0, threads)
        first = next(cycle).size
        likely = first * 30 * VANISHED / math.sqrt(z.size)  # z cannot have vanished before this
        for progress in islice(cycle, limit):
            clock.check()
            if progress.size < likely and norm(per_unit * z) < VANISHED:
                return True
            if not progress.size > DRIFTED * first:
                break
        return False


class _Gauge:
    """Measures a method's residual vector, which is the true one times `scales`, if there are any.

    Attributes
    ----------
    weights
        What turns that vector into the residual that the system steers by.
    """

    def __init__(self, system: System, scales: Array = NO_SCALES) -> None:
        factors = system.matrix.per_row / scales if scales.size else system.matrix.per_row
        self.weights = system.weights * factors
        self._unreachable = system.unreachable
        self._plain_weights = None
        if system.weights is not system.plain_weights:
            self._plain_weights = system.plain_weights * factors

    def progress(self, vector: Array, size: float) -> Progress:
        """The progress that this vector shows, given that its weighted norm is `size`."""
        residual = math.hypot(size, self._unreachable)
        if self._plain_weights is None:
            return Progress(size, residual)
        plain = math.hypot(norm(self._plain_weights * vector), self._unreachable)
        return Progress(size, residual, plain_residual=plain)


class ConjugateResiduals(Krylov):
    """A method like CG for a Hermitian matrix, whose residual only falls (Stiefel, 1955).

    It is scaled by the diagonal, if that is uneven.
    """

    name = "conjugate residuals"
    algorithm = "conjugate residuals"

    def __init__(self, survey: Survey, threads: int) -> None:
        self._survey = survey
        self._scales = NO_SCALES
        if survey.has_uneven_diagonal:
            self._scales = 1 / abs(survey.diagonal)
            super().__init__(survey.matrix, threads, 1, np.sqrt(self._scales), survey.is_dominant)
        else:
            super().__init__(survey.matrix, threads, 1, None)

    def cycle(self, problem: System, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """Yield the progress of iterations on z, which is the residual times the scales."""
        scales = self._scales
        gauge = _Gauge(problem, scales)
        weights = gauge.weights
        z = r
        if scales.size:
            z *= scales
        size = norm(weights * z)
        products = Products(self.A, threads)
        ranges = even_ranges(x.size, 5 * x.size)
        p, ap, az = np.zeros((3, x.size), x.dtype)
        rho = math.inf
        while True:
            yield gauge.progress(z, size)
            previous = rho
            rho = products.multiply(z, az, z)[0].real
            beta = rho / previous
            if beta < 0 and previous < math.inf:  # zᴴAz has changed its sign
                self._survey.is_indefinite = True
            curvature = threads.total(kernels.cr_turn, ranges, beta, p, z, ap, az, scales)
            if rho == 0 or not 0 < curvature < math.inf:
                return
            alpha = rho / curvature
            squares = threads.total(kernels.cr_step, ranges, alpha, x, p, z, ap, scales, weights)
            size = math.sqrt(squares)


class Bicgstab(Krylov):
    """BiCGSTAB (Van der Vorst, 1992), for a square matrix, scaled by its full diagonal."""

    name = "BiCGSTAB"
    algorithm = "BiCGSTAB"

    def __init__(self, survey: Survey, threads: int) -> None:
        super().__init__(survey.matrix, threads, 2, np.ones(survey.n), survey.is_dominant)
        self._scales = 1 / survey.diagonal

    def cycle(self, problem: System, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """Yield the progress at the start and after each iteration, until a breakdown."""
        scales = self._scales
        gauge = _Gauge(problem)
        weights = gauge.weights
        products = Products(self.A, threads)
        ranges = even_ranges(x.size, 5 * x.size)
        shadow = r.copy()
        p, v, y, z, t = np.zeros((5, x.size), x.dtype)
        size = norm(weights * r)
        rho = kernels.inner(shadow, r)
        beta = omega = 0 * rho
        while True:
            yield gauge.progress(r, size)
            threads.total(kernels.bicgstab_turn, ranges, beta, omega, p, r, v, scales, y)
            slope, _ = products.multiply(y, v, shadow)
            if slope == 0:
                return
            alpha = rho / slope
            threads.total(kernels.bicgstab_half, ranges, alpha, r, v, scales, z)
            overlap, squares = products.multiply(z, t, r)
            omega = overlap.conjugate() / (squares or 1)
            previous = rho
            vectors = (x, y, z, r, t, shadow, weights)
            rho, squares = threads.total(kernels.bicgstab_step, ranges, alpha, omega, *vectors)
            size = math.sqrt(squares)
            if rho == 0 or omega == 0:
                yield gauge.progress(r, size)
                return
            beta = rho / previous * alpha / omega


class Cgls(Krylov):
    """CG on AᴴAx = Aᴴf, for any matrix. Given `units` for the unknowns, it is scaled by them.

    These are simultaneous steps onto all rows. When most rows share a direction, successive
    projections smear that one large singular value over the spectrum, and these leave it alone.
    """

    name = "CG on simultaneous row steps (CGLS)"
    algorithm = "CGLS"

    def __init__(self, matrix: ScaledMatrix, threads: int, units: Array | None = None) -> None:
        super().__init__(matrix, threads, 1.6, units)
        self._scales = NO_SCALES if units is None else units**2

    def cycle(self, problem: Any, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """Yield the progress on a `Fit`, or on a `System` until x is a least-squares point."""
        is_fit = isinstance(problem, Fit)
        weights = NO_SCALES if is_fit else problem.weights * self.matrix.per_row
        longest = 0.0  # of the steps, which lie between the extremes of 1/σ²
        shortest = math.inf
        for state in cgls(self.A, r, x, threads, weights, self._scales, problem.communicator):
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
