"""`auto`, the default solver: a short ladder from iterating to factoring.

`auto` is the whole decision, and `iterations` and `factorizations` list its rungs in order. It
rests on counts of operations, so the same input gives the same result.
"""

import math
from collections.abc import Iterator

from obk.auto import augmented_lu, dense_factors, normal_equations, sparse_cholesky, sparse_lu
from obk.auto.climb import Climb
from obk.auto.krylov import bicgstab, conjugate_residuals, least_squares
from obk.auto.obk_cg import obk_cg, one_block, sweeps
from obk.auto.preconditioning import IncompleteFactor, Jacobi, Unscaled
from obk.auto.route import Route
from obk.auto.site import Factorize
from obk.auto.survey import Survey
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.fit import Fit
from obk.core.options import MethodOptions, Stopping
from obk.core.problem import Iterates
from obk.core.scaling import UNEVEN, reciprocal, spread
from obk.core.system import System
from obk.engine.threads import Threads


def auto(problem: System | Fit, options: MethodOptions, clock: Clock) -> Iterates:
    """Yield the iterates of one rung after another. The loop ends this once one has converged."""
    if options.k is not None:
        yield from obk_cg(problem, options, clock)
        return
    with Threads(options.threads) as threads:
        climb = Climb(problem, options.memory_limit, clock, threads, factorizations)
        survey = climb.survey
        is_tight = problem.stopping.goal <= Stopping.rtol
        is_watched = problem.stopping.maxiter is not None or problem.stopping.callback is not None

        # 1. Factor a small system, since that is quick and as accurate as LAPACK. Factor a large
        #    one if that has been done, or if it is cheap and no iteration will be quick.
        if survey.is_small and is_tight:
            if is_watched:  # as by a caller who stops early
                yield from climb.first_steps(next(iterations(climb)))
            is_settled = yield from climb.factor(math.inf, is_exacting=True)
        else:
            is_awkward = is_tight and not is_watched and survey.has_gaps_in_diagonal
            is_settled = yield from climb.factor(climb.opening_budget() if is_awkward else 0)
        if is_settled:
            return

        # 2. Iterate, by the first method that suits A and makes headway. On the way, factor as
        #    soon as that costs less than iterating to the end.
        for route in iterations(climb):
            if (yield from climb.iterate(route)):
                return

        # 3. Nothing has converged. Try a dearer factorization.
        yield from climb.factor(climb.last_budget())


def direct(problem: System | Fit, options: MethodOptions, clock: Clock) -> Iterates:
    """Yield the solution from each of the ladder's factorizations, whatever they cost."""
    with Threads(options.threads) as threads:
        climb = Climb(problem, options.memory_limit, clock, threads, factorizations)
        if (yield from climb.factor(math.inf, is_exacting=True)):
            return
        if problem.best is None:
            raise InputError(f"A cannot be factored: {climb.site.obstacle}")
        yield problem.best._replace(may_stop=True, projections=0, epochs=0)


def iterations(climb: Climb) -> Iterator[Route]:
    """Yield the iterations that suit a problem, the quickest first and the surest last."""
    problem = climb.problem
    survey = climb.survey
    matrix = survey.matrix
    is_tall = survey.m >= survey.n
    if isinstance(problem, Fit):
        if is_tall and spread(matrix.column_norms) > 100:
            yield least_squares(matrix, units=reciprocal(matrix.column_norms))
        yield least_squares(matrix)
        return
    if not matrix.communicator.on_all(matrix.is_tame):  # only the sweeps never square its entries
        yield sweeps(matrix, MethodOptions(reorder=False), climb.clock)
        return

    if survey.is_hermitian or survey.has_full_diagonal:
        method = conjugate_residuals if survey.is_hermitian else bicgstab
        may_factor = survey.definite_sign or not survey.is_hermitian
        if survey.may_be_rescaled and may_factor and IncompleteFactor.would_repay(survey):
            yield method(survey, climb.preconditioned(IncompleteFactor))
        wants_scaling = not survey.is_hermitian or survey.has_uneven_diagonal
        if survey.may_be_rescaled and wants_scaling:
            yield method(survey, climb.preconditioned(Jacobi))
        if survey.is_hermitian and not (survey.may_be_rescaled and wants_scaling):
            yield method(survey, climb.preconditioned(Unscaled))
    if is_tall and matrix.has_uneven_columns:
        yield least_squares(matrix, units=matrix.equilibrium[1])
    if not matrix.is_dense and matrix.communicator.on_all(not survey.rows_share_a_direction):
        yield sweeps(matrix, MethodOptions(reorder=False), climb.clock)
    elif problem.has_small_rows and problem.xtol < math.inf:
        yield least_squares(matrix, weights=matrix.error_scaling[0])
    # Those two give every row the same weight, which magnifies noise in small rows. This does not.
    yield least_squares(matrix)


def factorizations(
    survey: Survey, is_fit: bool, is_exacting: bool
) -> Iterator[tuple[Factorize, bool]]:
    """Yield the factorizations that suit a matrix, the cheapest first and the surest last.

    Each comes with whether the rows are made equal first. Their sizes cannot affect an exact
    solution, and that is the most accurate way to one. Failing one, they count as they stand.
    """
    matrix = survey.matrix
    if matrix.communicator.size > 1:
        yield one_block, False
        return
    is_square = survey.m == survey.n
    is_compact = matrix.is_dense or survey.is_small
    is_uneven = not matrix.is_tame or spread(matrix.row_norms) > UNEVEN
    dense: list[Factorize] = [dense_factors.pivoted_qr, dense_factors.truncated_svd]
    sparse: list[Factorize] = [] if matrix.is_dense else [augmented_lu.augmented_lu]
    blocks = [] if matrix.is_dense or is_fit else [(one_block, False)]

    if is_square and is_compact:
        yield dense_factors.dense_lu, False
    elif is_square:
        if matrix.is_tame and survey.definite_sign:
            yield sparse_cholesky.sparse_cholesky, False
        if survey.has_strong_diagonal:
            yield sparse_lu.lu_on_diagonal, False
        yield sparse_lu.lu_with_pivoting, False
    for evenly in (True, False) if is_uneven else (False,):
        if matrix.is_tame and not is_square:
            if not is_compact:
                yield normal_equations.sparse_normal_equations, evenly
            yield normal_equations.dense_normal_equations, evenly
        if not is_exacting:
            yield from blocks
        for factorize in dense + sparse if is_compact else sparse + dense:
            yield factorize, evenly
    yield from blocks
