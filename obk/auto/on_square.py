"""Conjugate residuals and BiCGSTAB, the two Krylov methods for a sparse, square matrix.

Both are written with no preconditioner, since `preconditioning` builds that into the matrix Â that
they run on. One process and several ranks run the same code.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import chain

import numpy as np

from obk.auto import krylov_kernels as kernels
from obk.auto.cgls import NO_SCALES
from obk.auto.krylov import Cycle, Krylov, Probe, Progress
from obk.auto.preconditioning import Unscaled
from obk.auto.survey import Survey
from obk.core.arrays import Array, sum_of_squares
from obk.core.system import System
from obk.engine.threads import Threads


class OnSquare(Krylov):
    """A method that solves Ây = r for a correction to x."""

    def __init__(self, survey: Survey, threads: int, kind: type[Unscaled]) -> None:
        with Threads(threads) as team:
            self.operator = kind(survey, team)
        self.name += kind.remark
        is_rescaled = kind is not Unscaled
        is_regular = is_rescaled and survey.is_dominant
        super().__init__(survey, threads, self.epochs * kind.passes, is_rescaled, is_regular)
        self._totals = survey.communicator.totals

    @abstractmethod
    def steps(self, r: Array, y: Array, weights: Array, threads: Threads) -> Iterator[float]:
        """Move y and its residual r in place, and yield r's `weighted_squares` after each step."""

    def cycle(self, problem: System, r: Array, x: Array, goal: float, threads: Threads) -> Cycle:
        """A cycle from x, where the residual is r."""
        operator = self.operator
        own = slice(operator.size)  # a rank with no rows has a dummy one
        r = operator.residual(r[own], threads)
        y = np.zeros_like(r)
        factors = problem.matrix.per_row[own] / abs(operator.left)
        weights = factors * problem.weights[own]
        plain_weights = None
        if problem.weights is not problem.plain_weights:
            plain_weights = factors * problem.plain_weights[own]

        def true_squares(weights: Array) -> float:
            return problem.communicator.total(operator.weighted_squares(weights, r, threads))

        def progress() -> Iterator[Progress]:
            for squares in chain([true_squares(weights)], self.steps(r, y, weights, threads)):
                size = math.sqrt(squares)
                plain = None
                if plain_weights is not None:
                    plain = math.hypot(math.sqrt(true_squares(plain_weights)), problem.unreachable)
                yield Progress(size, math.hypot(size, problem.unreachable), plain_residual=plain)

        def restore(y: Array) -> Array:
            return x + operator.square.on_columns(operator.step(y, threads))

        return Cycle(progress(), y, restore)

    def probe(self, problem: System, threads: Threads) -> Probe:
        """The test for a null space, on Â, which has one if A has."""
        operator = self.operator
        random = np.random.default_rng(operator.square.first).uniform(-1, 1, operator.size)
        z = random.astype(self.A.dtype, copy=False)
        r = np.empty_like(z)
        operator.multiplier(threads)(-z, r, z, NO_SCALES)  # r = −Âz; the sums are not needed

        def norm(vector: Array) -> float:
            squares = threads.total(sum_of_squares, operator.ranges, vector)
            return math.sqrt(problem.communicator.total(squares))

        steps = chain([0.0], self.steps(r, z, NO_SCALES, threads))
        return (Progress(norm(r), math.nan) for _ in steps), lambda: norm(z)


class ConjugateResiduals(OnSquare):
    """A method like CG for a Hermitian matrix, whose residual only falls (Stiefel, 1955)."""

    name = "conjugate residuals"
    algorithm = "conjugate residuals"

    def steps(self, r: Array, y: Array, weights: Array, threads: Threads) -> Iterator[float]:
        """Move y and its residual r in place, until a breakdown."""
        multiply = self.operator.multiplier(threads)
        ranges = self.operator.ranges
        p, ap, ar = np.zeros((3, y.size), y.dtype)
        rho = self._totals(*multiply(r, ar, r, NO_SCALES))[0].real
        beta = 0.0
        while True:
            (curvature,) = self._totals(threads.total(kernels.cr_turn, ranges, beta, p, r, ap, ar))
            if rho == 0 or not 0 < curvature < math.inf:
                return
            threads.total(kernels.advance, ranges, rho / curvature, y, p, r, ap)
            overlap, _, squares = self._totals(*multiply(r, ar, r, weights))
            beta = overlap.real / rho
            rho = overlap.real
            if beta < 0:  # rᴴÂr has changed its sign
                self.survey.is_indefinite = True
            yield squares


class Bicgstab(OnSquare):
    """BiCGSTAB (Van der Vorst, 1992), for a square matrix with a full diagonal."""

    name = "BiCGSTAB"
    algorithm = "BiCGSTAB"
    epochs = 2

    def steps(self, r: Array, y: Array, weights: Array, threads: Threads) -> Iterator[float]:
        """Move y and its residual r in place, until a breakdown.

        It yields after the half step, where the product with r gives that residual's size too.
        """
        multiply = self.operator.multiplier(threads)
        ranges = self.operator.ranges
        shadow = r.copy()
        p, v, t = np.zeros((3, y.size), y.dtype)
        (rho,) = self._totals(kernels.inner(shadow, r))
        beta = omega = 0 * rho
        while True:
            threads.total(kernels.bicgstab_turn, ranges, beta, omega, p, r, v)
            slope = self._totals(*multiply(p, v, shadow, NO_SCALES))[0]
            if slope == 0:
                break
            alpha = rho / slope
            threads.total(kernels.advance, ranges, alpha, y, p, r, v)
            overlap, curvature, squares = self._totals(*multiply(r, t, r, weights))
            yield squares
            omega = overlap.conjugate() / (curvature or 1)
            previous = rho
            (rho,) = self._totals(
                threads.total(kernels.bicgstab_step, ranges, omega, y, r, t, shadow)
            )
            if rho == 0 or omega == 0:
                break
            beta = rho / previous * alpha / omega
        yield self._totals(*multiply(r, t, r, weights))[2]
