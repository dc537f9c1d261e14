"""The Krylov routes: conjugate residuals and BiCGSTAB for a sparse, square matrix, and CGLS.

The first two are written with no preconditioner, since `preconditioning` builds that into the
matrix Â that they run on. One process and several ranks run the same code.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from obk.auto import costs
from obk.auto.cgls import cgls
from obk.auto.preconditioning import Unscaled
from obk.auto.products import advance, combiner
from obk.auto.route import PATIENCE, Cycle, Route
from obk.auto.survey import Survey
from obk.core.arrays import Array, Matrix, sum_of_squares
from obk.core.fit import Fit
from obk.core.problem import Iterate, Source
from obk.core.scaling import NO_SCALES, ScaledMatrix
from obk.engine.threads import Threads

Steps: TypeAlias = Callable[[Array, Array, Array, Threads], Iterator[float]]
"""Moves y and its residual r in place on Ây = r, and yields r's `weighted_squares` at each step."""


def conjugate_residuals(survey: Survey, operator: Unscaled) -> Route:
    """A method like CG for a Hermitian matrix, whose residual only falls (Stiefel, 1955)."""
    totals = survey.communicator.totals
    ranges = operator.ranges

    def steps(r: Array, y: Array, weights: Array, threads: Threads) -> Iterator[float]:
        multiply = operator.multiplier(threads)
        combine = combiner(y.size, threads)
        p, ap, ar = np.zeros((3, y.size), y.dtype)
        overlap, _, squares = totals(*multiply(r, ar, r, weights))
        rho = overlap.real
        beta = 0.0
        while True:
            yield squares
            combine(p, beta, 1.0, r)
            (curvature,) = totals(combine(ap, beta, 1.0, ar))
            if rho == 0 or not 0 < curvature < math.inf:
                return
            threads.total(advance, ranges, rho / curvature, y, p, r, ap, r[:0])
            overlap, _, squares = totals(*multiply(r, ar, r, weights))
            beta = overlap.real / rho
            rho = overlap.real
            if beta < 0:  # rᴴÂr has changed its sign
                survey.is_indefinite = True

    return _on_square("conjugate residuals", steps, 1, survey, operator)._replace(most_slowness=1e4)


def bicgstab(survey: Survey, operator: Unscaled) -> Route:
    """BiCGSTAB (Van der Vorst, 1992), which reports after the half step, where that is free."""
    totals = survey.communicator.totals
    ranges = operator.ranges

    def steps(r: Array, y: Array, weights: Array, threads: Threads) -> Iterator[float]:
        yield survey.communicator.total(operator.weighted_squares(weights, r, threads))
        multiply = operator.multiplier(threads)
        combine = combiner(y.size, threads)
        shadow = r.copy()
        p, v, t = np.zeros((3, y.size), y.dtype)
        beta = omega = r.dtype.type(0).item()
        (rho,) = totals(omega + sum_of_squares(r))
        while True:
            combine(p, 1.0, -omega, v)
            combine(p, beta, 1.0, r)
            slope = totals(*multiply(p, v, shadow, NO_SCALES))[0]
            if slope == 0:
                break
            alpha = rho / slope
            threads.total(advance, ranges, alpha, y, p, r, v, r[:0])
            overlap, curvature, squares = totals(*multiply(r, t, r, weights))
            yield squares
            omega = overlap.conjugate() / (curvature or 1)
            previous = rho
            (rho,) = totals(threads.total(advance, ranges, omega, y, r, r, t, shadow))
            if rho == 0 or omega == 0:
                break
            beta = rho / previous * alpha / omega
        yield totals(*multiply(r, t, r, weights))[2]

    route = _on_square("BiCGSTAB", steps, 2, survey, operator)
    patience = PATIENCE if survey.has_strong_diagonal else 0
    # It minimises nothing, so its residual can stay far above what a small singular value leaves.
    return route._replace(patience=patience, most_slowness=40, margin=200)


def _on_square(name: str, steps: Steps, products: int, survey: Survey, operator: Unscaled) -> Route:
    """The route of a method that solves Ây = r for a correction to x."""
    source = Source(name + operator.remark, name, survey.m)
    own = slice(operator.size)  # a rank with no rows has a dummy one

    def cycle(problem: Any, x: Array, threads: Threads) -> Cycle:
        def restore(y: Array) -> Array:
            return x + operator.square.on_columns(operator.step(y, threads))

        r = operator.residual(_residual(problem, x)[own], threads)
        y = np.zeros_like(r)
        factors = problem.matrix.per_row[own] / operator.right
        weights = factors * problem.weights[own]
        plain = None
        if problem.weights is not problem.plain_weights:
            plain = factors * problem.plain_weights[own]
        for squares in steps(r, y, weights, threads):
            size = math.sqrt(squares)
            residual = math.hypot(size, problem.unreachable)
            iterate = Iterate(y, source, residual, restore, 0, products)
            if plain is not None:  # which spares the history a product with A
                squares = problem.communicator.total(operator.weighted_squares(plain, r, threads))
                iterate = iterate._replace(measure=math.hypot(squares**0.5, problem.unreachable))
            yield size, iterate

    is_rescaled = type(operator) is not Unscaled
    return _route(cycle, source, survey.matrix.original, products * operator.passes, is_rescaled)


def least_squares(
    matrix: ScaledMatrix, units: Array = NO_SCALES, weights: Array = NO_SCALES
) -> Route:
    """CGLS on any matrix, perhaps with units for the unknowns or its own weights for the rows.

    These are simultaneous steps onto all rows. When most rows share a direction, successive
    projections smear that one large singular value over the spectrum, and these leave it alone.
    """
    name = "CG on simultaneous row steps (CGLS)" + (", rescaled" if units.size else "")
    source = Source(name, "CGLS", matrix.row_norms.size)

    def cycle(problem: Any, x: Array, threads: Threads) -> Cycle:
        is_fit = isinstance(problem, Fit)
        steering = NO_SCALES if is_fit else problem.weights * matrix.per_row
        W = weights if weights.size else steering
        longest = 0.0  # of the steps, which lie between the extremes of 1/σ²
        shortest = math.inf
        r = _residual(problem, x)
        for state in cgls(matrix.original, r, x, threads, W, units, matrix.communicator):
            size = state.residual_norm
            slope = state.scaled_gradient_norm
            if state.step:
                longest = max(longest, state.step)
                shortest = min(shortest, state.step)
            if is_fit:
                error = math.sqrt(longest) * slope if longest or not slope else math.inf
                may_stop = problem.is_settled(x, state.gradient, size, error)
                normal_residual = state.gradient_norm / problem.reference
                yield slope, Iterate(x, source, normal_residual, None, 0, 1, may_stop)
                continue
            steered = size
            if weights.size:
                steered = matrix.communicator.norm(r * steering / np.where(W > 0, W, 1))
            yield size, Iterate(x, source, math.hypot(steered, problem.unreachable), None, 0, 1)
            if longest and math.sqrt(shortest) * slope < 1e-10 * size:  # a least-squares point
                return

    return _route(cycle, source, matrix.original, 1.6, is_rescaled=units.size > 0)


def _route(
    cycle: Callable[..., Cycle], source: Source, A: Matrix, passes: float, is_rescaled: bool
) -> Route:
    """The route of a method whose iterations each cost so many products with A."""
    return Route(cycle, source, costs.products(A, passes), max(round(16 / passes), 8), is_rescaled)


def _residual(problem: Any, x: Array) -> Array:
    return problem.f - problem.A @ x if x.any() else problem.f.copy()
