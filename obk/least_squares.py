"""`lstsq`, the entry point for systems that may have no exact solution."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, Matrix, norm
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.fit import Fit
from obk.core.inputs import as_operator, as_size, as_vector
from obk.core.loop import Run
from obk.core.multiple_rhs import solve_columns
from obk.core.options import OPTIONS, Stopping, takes_options
from obk.core.problem import Iterate, Iterates, check_matrix, tamed
from obk.core.result import Result, Status
from obk.core.scaling import UNEVEN
from obk.core.system import System
from obk.methods.driver import solve_system, start
from obk.methods.spec import Configuration, Spec
from obk.methods.stalls import ROUNDING_LEVEL, Stalls

MARGIN = 1e-4  # a method that solves Ax = y aims this far below rtol, which is on the gradient
FINEST_TOLERANCE = 1e-15
FIRST_STAGE = 200  # the iterations that finding y may take, however low maxiter is


@takes_options([name for name in OPTIONS if name not in ("x_true", "rse", "xtol")])
def lstsq(
    A: Any, f: Any, *, damp: float = 0, method: Any = "auto", x0: Any = None, **options: Any
) -> Result:
    """Find the x nearest to x0 that minimises ‖f − Ax‖² + damp²‖x‖². From x0 = 0 that is A†f.

    Every iterate is a usable x, which the callback sees, and the history holds its normal residual
    ‖Aᴴr‖ / ‖Aᴴf‖. It has converged when that is at most rtol or at rounding level, also with A's
    columns scaled to norm 1. If f is orthogonal to the range of A, x is as for f = 0.

    Parameters
    ----------
    A, f
        As in `solve`. f may have several columns.
    damp
        The weight on the size of x. With damping x is unique.
    method
        As in `solve`. Any but "auto", "direct", "cgls" and "rek" needs a consistent system, so it
        gets Ax = y, where y is the part of f that "auto" finds in the range of A. That is no test
        of the method on an inconsistent system, and the result warns of it.
    x0
        The initial point. With damping it serves only where that is safe.
    **options
        Those below, as in `solve`.

    Returns
    -------
    Result
        The last iterate and how it was reached. Check `converged` before you use `x`.

    Examples
    --------
    >>> result = lstsq([[1], [1]], [0, 1])
    >>> result.converged, result.x.round(6).tolist(), round(result.residual, 3)
    (True, [0.5], 0.707)
    """
    configuration = Spec.of(method).configure(**options)
    stopping = configuration.stopping
    if stopping.x_true is not None or stopping.xtol not in (Stopping.xtol, math.inf):
        raise InputError("lstsq stops on the normal residual, so it takes no x_true and no xtol")
    clock = Clock(stopping.time_limit)
    with clock.setup():
        problem = _LeastSquares(A, as_size(damp, "damp"), configuration, clock)
    return solve_columns(problem.solve, problem.A.shape, f, x0, stopping)


class _LeastSquares:
    """The caller's matrix with any damping built in, and the ways to fit an f with it."""

    def __init__(self, A: Any, damp: float, configuration: Configuration, clock: Clock) -> None:
        came_dense = not sparse.issparse(A)
        self.A = A = as_operator(A)
        self._damp = damp
        self._configuration = configuration
        self._clock = clock
        # Slight damping would take very long to undo the part of x0 in A's null space.
        self._uses_start = not damp or (A.shape[0] >= A.shape[1] and damp > 1e-3 * abs(A).max())
        whole = _damped(A, damp) if damp else A
        self._matrix, self._scale = tamed(replace(check_matrix(whole, True), came_dense=came_dense))
        self._methods_matrix = self._matrix
        if self._matrix.is_dense and not configuration.takes_dense:
            self._methods_matrix = check_matrix(self._matrix.original, False)

    def solve(self, f: Any, x0: Any, stopping: Stopping, left: int) -> Result:
        m, n = self.A.shape
        with self._clock.setup():
            f = as_vector(f, "f", m, "rows")
            x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")
            padded = np.concatenate((f, np.zeros(self._matrix.row_norms.size - m)))

            def fit_until(stopping: Stopping) -> Fit:
                start = x0 if self._uses_start else None
                fit = Fit(self._matrix, padded, start, stopping, self._scale, (m, n))
                fit.solves_left = left
                return fit

            fit = fit_until(stopping)
        configuration = self._configuration
        built_in = configuration.spec.built_in
        if fit.is_orthogonal_to_the_range():
            return self._nearest_null_vector(f, None if self._damp else x0, stopping)
        if configuration.is_ladder or (built_in and built_in.finds_least_squares):
            result = self._run(configuration, fit)
        else:
            rtol = max(MARGIN * stopping.rtol, FINEST_TOLERANCE)
            maxiter = max(stopping.iteration_limit, FIRST_STAGE)
            hidden = fit_until(stopping.unseen(rtol=rtol, maxiter=maxiter))
            result = self._in_two_stages(hidden, fit)
        if self._damp:
            return replace(result, residual=norm(f - self.A @ result.x) / norm(f))
        return result

    def _nearest_null_vector(self, f: Array, x0: Array | None, stopping: Stopping) -> Result:
        """The result for an f of which no part can be fitted."""
        matrix = check_matrix(self.A, self._configuration.takes_dense)
        result = solve_system(self._configuration, matrix, self._clock, 0 * f, x0, stopping, 1)
        residual = 1.0 if f.any() else result.residual
        return replace(result, residual=residual, normal_residual=result.residual)

    def _in_two_stages(self, hidden: Fit, fit: Fit) -> Result:
        """Let `auto` find the part of f in the range of A, and give that to the chosen method."""
        name = self._configuration.spec.label
        options = replace(self._configuration.options, k=None)
        with self._clock.setup():
            first = self._run(Configuration(Spec.of("auto"), options, hidden.stopping), hidden)
        if first.status in (Status.TIME_LIMIT, Status.STALLED) or not first.x.any():
            return replace(first, method=name, choice=f"auto: {first.choice}")

        result = self._run(self._configuration, fit, in_range=hidden.A @ hidden.latest.x)
        warnings = [result.warning] if result.warning else []
        if first.residual > max(fit.stopping.rtol, ROUNDING_LEVEL):
            warnings.append(
                f"{name} was given another, consistent f: the part of yours that auto found in "
                "the range of A. To see what it does with your f, use obk.solve"
            )
        return replace(
            result,
            status=first.status if result.converged else result.status,
            warning=". ".join(warnings) or None,
            choice=f"{result.choice}, on the part of f that auto found in the range",
        )

    def _run(self, configuration: Configuration, fit: Fit, in_range: Array | None = None) -> Result:
        """Run one method, which gets `in_range` in place of f if that is given."""
        if configuration.is_ladder:
            source, iterates = start(configuration, fit, self._clock)
        else:
            target = fit.f if in_range is None else in_range
            system = System(self._methods_matrix, target, fit.start, fit.stopping)
            system.solves_left = fit.solves_left
            source, iterates = start(configuration, system, self._clock)
            iterates = _judged(iterates, system, fit, is_consistent=in_range is not None)
        run = Run(fit, source, self._clock)
        status = run.finish(iterates, Stalls(run, configuration.spec))
        if configuration.is_ladder and status is not Status.CONVERGED:
            run.fall_back()
        return run.result(configuration.spec.label, status, fit.warning(status))


def _damped(A: Matrix, damp: float) -> Matrix:
    """[A; damp·I] if A is tall, and else [A, damp·I], whose shortest solution starts with x."""
    m, n = A.shape
    ridge = damp * sparse.eye_array(min(m, n), format="csr")
    if not sparse.issparse(A):
        return np.concatenate((A, ridge.toarray()), axis=0 if m >= n else 1)
    stack = sparse.vstack if m >= n else sparse.hstack
    return stack((A, ridge), format="csr")


def _judged(iterates: Iterates, system: System, fit: Fit, is_consistent: bool) -> Iterates:
    """A method's iterates on its own system, as iterates of the fit.

    The method has no estimate of its error, so the run may stop only once an iterate solves the
    method's own system, or the fit, well beyond the tolerance.
    """
    rtol = fit.stopping.rtol
    system.balance(0)
    for iterate in iterates:
        own = iterate.restored()
        x = system.solution(own)
        if is_consistent:
            may_stop = system.judge(own, max(rtol / 100, 1e-14)).is_met
        else:
            is_stationary = fit.judge(x, max(rtol / 1e4, 1e-15)).is_met
            may_stop = is_stationary and (fit.stiffness < UNEVEN or fit.is_exact(x, rtol))
        yield Iterate(x, iterate.source, None, None, iterate.projections, iterate.epochs, may_stop)
