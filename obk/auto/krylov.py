"""The Krylov methods that `auto` takes where they beat row sweeps. None is a Kaczmarz method."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from obk.auto import costs
from obk.auto import krylov_kernels as kernels
from obk.auto.products import Products
from obk.auto.race import Route
from obk.auto.sweep import SMALLEST_SHARED_WORK
from obk.core.arrays import Array, adjoint_times, norm, rows_of
from obk.core.clock import Clock
from obk.core.fit import Fit
from obk.core.method import Iterate, Iterates
from obk.core.scaling import ScaledMatrix, reciprocal
from obk.core.system import System
from obk.engine.threads import Threads

DRIFTED = 1e-13  # once a recurrence has fallen this far, it no longer follows the truth
VANISHED = 1e-4  # a random vector's part in a null space is this small once in 10⁴ times
SHORT_ROW = 4


class Progress(NamedTuple):
    size: float
    """What the recurrence drives to zero."""
    residual: float
    may_stop: bool = True


Cycle: TypeAlias = Iterator[Progress]


class Krylov(Route):
    """Cycles that each start from the true residual, for as long as they help.

    With `scales` for the unknowns the iterates leave the row space, and would miss the solution
    nearest to x0 if there were several. So x is ripe only once the same method has taken a random
    vector to zero on Az = 0, which it could not do if A had a null space. A matrix that
    `is_regular` is spared that.
    """

    passes = 1.0

    def __init__(
        self,
        matrix: ScaledMatrix,
        threads: int,
        scales: Array | None = None,
        is_regular: bool = False,
    ) -> None:
        self.matrix = matrix
        self.A = matrix.original
        self.threads = threads
        self.scales = scales
        self.k = self.A.shape[0]
        self.cost = costs.products(self.A, self.passes)
        self.is_safe = scales is None or is_regular
        self._is_refuted = False
        if scales is not None:
            self.name += ", rescaled"

    @abstractmethod
    def cycle(self, system: System, b: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """Move x in place towards Ax = b. Report on the start, and then on each iteration."""

    def iterates(self, system: System, start: Array, goal: float, clock: Clock) -> Iterates:
        x = start.copy()
        b = system.f / system.x_scale
        before = math.inf
        count = 0
        with Threads(self.threads) as threads:
            while not self._is_refuted:
                cycle = self.cycle(system, b, x, goal, threads)
                first = next(cycle)
                if isinstance(system, Fit) and first.may_stop and self.is_safe:
                    yield Iterate(x, 0, first.residual)
                if not 0 < first.size < before / 2:
                    return
                before = first.size
                for size, residual, may_stop in cycle:
                    count += 1
                    if not self.is_safe and may_stop and residual <= max(goal, 1e-12):
                        self.is_safe = self._has_no_null_space(
                            system, 3 * count + 50, threads, clock
                        )
                        self._is_refuted = not self.is_safe
                    yield Iterate(x, 0, residual, may_stop=may_stop and self.is_safe)
                    if self._is_refuted or not size > DRIFTED * first.size:
                        break

    def _has_no_null_space(
        self, system: System, limit: int, threads: Threads, clock: Clock
    ) -> bool:
        assert self.scales is not None
        units = self.units()
        z = (units * np.random.default_rng(0).standard_normal(units.size)).astype(self.A.dtype)
        cycle = self.cycle(system, np.zeros_like(system.f), z, 0, threads)
        first = next(cycle).size
        per_unit = reciprocal(units)
        for progress in islice(cycle, limit):
            clock.check()
            if progress.size < 1e-3 * first and norm(per_unit * z) < VANISHED:
                return True
            if not progress.size > DRIFTED * first:
                break
        return False

    def units(self) -> Array:
        """The natural size of each unknown."""
        return np.ones(self.A.shape[1])

    def row_weights(self, system: System) -> Array:
        return system.weights * self.matrix.per_row


class ConjugateResiduals(Krylov):
    """For a Hermitian matrix (Stiefel, 1955). Like CG, with a residual that only falls."""

    name = algorithm = "conjugate residuals"

    def units(self) -> Array:
        assert self.scales is not None
        return np.sqrt(self.scales)

    def cycle(self, system: System, b: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        rows = rows_of(self.A)
        weights = self.row_weights(system)
        n = x.size
        pieces = min(1 + self.A.nnz // (3 * SMALLEST_SHARED_WORK), 8)
        ranges = list(pairwise(n * i // pieces for i in range(pieces + 1)))
        cheap = ranges if n > SMALLEST_SHARED_WORK // 4 else [(0, n)]
        r = b - self.A @ x if x.any() else b.copy()
        p, image, new = np.zeros((3, n), x.dtype)
        scales = np.ones(n) if self.scales is None else self.scales
        z = r if self.scales is None else np.empty_like(r)
        size = norm(weights * r)
        rho = math.inf
        while True:
            yield Progress(size, math.hypot(size, system.unreachable))
            if z is not r:
                np.multiply(scales, r, out=z)
            rho, before = threads.total(kernels.multiply, ranges, rows, z, new, z).real, rho
            curvature = threads.total(kernels.turn, cheap, rho / before, p, z, image, new, scales)
            if not (rho and 0 < curvature < math.inf):
                return
            squares = threads.total(kernels.step, cheap, rho / curvature, x, p, r, image, weights)
            size = math.sqrt(squares)


class Bicgstab(Krylov):
    """For a square matrix with a strong diagonal, by which it is scaled (van der Vorst, 1992)."""

    name = algorithm = "BiCGSTAB"
    passes = 2.0

    def cycle(self, system: System, b: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        assert self.scales is not None
        rows = rows_of(self.A)
        weights = self.row_weights(system)
        n = x.size
        scales = self.scales
        r = b - self.A @ x if x.any() else b.copy()
        shadow = r.copy()
        (p, image, z, t) = np.zeros((4, n), x.dtype)
        size = norm(weights * r)
        rho = 1.0
        alpha = omega = x.dtype.type(1).item()
        is_short = self.A.nnz < SHORT_ROW * n
        owners = np.repeat(np.arange(n, dtype=np.uint32), np.diff(self.A.indptr) * is_short)

        def multiply(image: Array, other: Array) -> Any:
            if not is_short:
                return kernels.multiply(0, n, rows, z, image, other)
            kernels.multiply_entries(owners, rows, z, image)
            return kernels.inner(other, image)

        while True:
            yield Progress(size, size)
            rho, before = kernels.inner(shadow, r), rho
            if not (rho and omega):
                return
            kernels.bend(rho / before * alpha / omega, omega, p, r, image, scales, z)
            if not (slope := multiply(image, shadow)):
                return
            kernels.step(0, n, alpha := rho / slope, x, z, r, image, weights)
            np.multiply(scales, r, out=z)
            overlap = multiply(t, r)
            omega = overlap.conjugate() / (kernels.inner(t, t).real or 1)
            size = math.sqrt(kernels.step(0, n, omega, x, z, r, t, weights))


class Cgls(Krylov):
    """CG on AᴴAx = Aᴴf, with one pass over a sparse A for both products.

    These are simultaneous steps onto all rows. When most rows share a direction, successive
    projections smear that one large singular value over the spectrum, and these leave it alone.
    """

    name = "CG on simultaneous row steps (CGLS)"
    algorithm = "CGLS"
    passes = 1.6

    def units(self) -> Array:
        assert self.scales is not None
        return self.scales

    def cycle(self, system: System, b: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        communicator = system.communicator
        fit = system if isinstance(system, Fit) else None
        weights = np.empty(0) if fit else self.row_weights(system)
        r = b - self.A @ x if x.any() else b.copy()
        r = r if fit else weights * r
        if fit and not x.any():
            gradient = fit.first_gradient.copy()
        else:
            gradient = adjoint_times(self.A, r if fit else weights * r)
        communicator.average(gradient)
        products = Products(self.A, threads)
        squares = None if self.scales is None else self.scales**2
        p = np.zeros_like(x)
        image = np.empty_like(r)
        gamma = math.inf
        size = communicator.norm(r)
        longest = 0.0
        shortest = math.inf
        while True:
            z = gradient if squares is None else squares * gradient
            gamma, before = communicator.total(kernels.inner(gradient, z).real), gamma
            if fit:
                # The steps grow towards 1/σ², so this is about the error that remains in Ax.
                error = math.sqrt(longest * gamma) * max(fit.stiffness / 30, 1) ** 2
                normal = norm(gradient) / fit.reference
                may_stop = error <= goal * fit.f_norm and (longest > 0 or gamma == 0)
                may_stop = may_stop and fit.is_stationary(gradient, size, x, goal)
                may_stop = may_stop and (size > goal * fit.f_norm or fit.is_exact(x, goal))
                yield Progress(math.sqrt(gamma), normal, may_stop)
            else:
                yield Progress(size, math.hypot(size, system.unreachable))
                if longest and math.sqrt(shortest * gamma) < 1e-10 * size:  # least squares
                    return
            p *= gamma / before if before else 0
            p += z
            curvature, back = products.normal(p, weights, image)
            communicator.average(back)
            if not 0 < (curvature := communicator.total(curvature)) < math.inf:
                return
            alpha = gamma / curvature
            longest = max(longest, alpha)
            shortest = min(shortest, alpha)
            x += alpha * p
            kernels.subtract(alpha, back, gradient)
            size = math.sqrt(communicator.total(kernels.subtract(alpha, image, r)))
