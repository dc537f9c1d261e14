"""`lstsq`, the entry point for systems that may have no exact solution."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, Matrix, largest_entry, norm, power_of_two
from obk.core.clock import Clock
from obk.core.convergence import ROUNDING_LEVEL, NormalResidualRule, unscaled
from obk.core.errors import InputError
from obk.core.fit import Fit
from obk.core.inputs import as_number, as_operator, as_vector
from obk.core.loop import Run
from obk.core.method import Iterate, Iterates
from obk.core.multiple_rhs import solve_columns
from obk.core.options import OPTIONS, Stopping, takes_options
from obk.core.result import Result, Status
from obk.core.scaling import TAME, UNEVEN, scaled
from obk.core.system import System
from obk.methods.driver import Driver
from obk.methods.spec import Configuration, Spec

MARGIN = 1e-4  # a method that solves Ax = y aims this far below rtol, which is on the gradient
FINEST_TOLERANCE = 1e-15
FIRST_STAGE = 200  # the iterations that finding y may take, however low maxiter is


@takes_options([name for name in OPTIONS if name not in ("x_true", "rse")])
def lstsq(
    A: Any, f: Any, *, damp: float = 0, method: Any = "auto", x0: Any = None, **options: Any
) -> Result:
    """Find the x nearest to x0 that minimises ‖f − Ax‖² + damp²‖x‖². From x0 = 0 that is A†f.

    Every iterate is a usable x, which the callback sees, and the history holds its normal residual
    ‖Aᴴr‖ / ‖Aᴴf‖. It has converged when that is at most rtol or at rounding level, also with A's
    columns scaled to norm 1. If f is orthogonal to the range of A, x is 0.

    Parameters
    ----------
    A, f
        As in `solve`. f may have several columns.
    damp
        The weight on the size of x. With damping x is unique.
    method
        As in `solve`. Any but "auto" and "rek" needs a consistent system, so it gets Ax = y, where
        y is the part of f that "auto" finds in the range of A. That is no test of the method on an
        inconsistent system, and the result warns of it.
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
    if stopping.x_true is not None:
        raise InputError("lstsq stops on the normal residual, so it takes no x_true")
    damp = as_number(damp, "damp", 0)
    if math.isinf(damp):
        raise InputError("damp must be finite")
    clock = Clock(stopping.time_limit)
    with clock.setup():
        problem = _LeastSquares(A, damp, configuration)
    return solve_columns(problem, f, x0, stopping, clock)


class _LeastSquares:
    """The caller's problem as an undamped one in numbers near 1, with the drivers that solve it."""

    def __init__(self, A: Any, damp: float, configuration: Configuration) -> None:
        came_dense = not sparse.issparse(A)
        A = as_operator(A)
        m, n = A.shape
        self.A = A
        self.shape = (m, n)
        self.damp = damp
        size = max(largest_entry(A.data) if sparse.issparse(A) else 1.0, damp)
        self.scale = 1.0 if 1 / TAME < size < TAME else power_of_two(size)
        matrix = A if self.scale == 1 else scaled(A, np.full(m, 1 / self.scale))
        if damp:
            matrix = _damped(matrix, damp / self.scale)
        # Slight damping would take very long to undo the part of x0 in A's null space.
        self.uses_start = not damp or (m >= n and damp > 1e-3 * abs(A).max())

        self.driver = Driver(matrix, configuration, came_dense=came_dense)
        self.first_stage = None
        if not (self.driver.is_auto or configuration.spec.finds_least_squares):
            options = dataclasses.replace(configuration.options, k=None)
            auto = Configuration(Spec.of("auto"), options, configuration.stopping)
            self.first_stage = Driver(matrix, auto, came_dense=came_dense)

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        m, n = self.shape
        with clock.setup():
            f = as_vector(f, "f", m, "rows")
            f_scale = power_of_two(largest_entry(f))
            rhs = np.concatenate((f / f_scale, np.zeros(self.driver.shape[0] - m)))
            start = None
            if x0 is not None:
                x0 = as_vector(x0, "x0", n, "columns")
                start = x0 * self.scale / f_scale if self.uses_start else None

        def in_callers_units(z: Array) -> Array:
            with np.errstate(over="ignore"):
                return z[:n] * f_scale / self.scale

        if callback := stopping.callback:
            stopping = dataclasses.replace(
                stopping, callback=lambda z: callback(in_callers_units(z))
            )
        if self.first_stage is None:
            result = self._fit(self.driver, rhs, start, stopping, clock, left)
        else:
            result = self._fit_in_two_stages(self.first_stage, rhs, start, stopping, clock, left)

        x = in_callers_units(result.x)
        if not np.isfinite(x).all():
            raise InputError("f is so large beside A that the solution overflows")
        if result.x.any() and largest_entry(x) < 1e-300:
            raise InputError("f is so small beside A that the solution underflows")
        if self.damp and f.any():
            result = dataclasses.replace(result, residual=norm(f - self.A @ x) / norm(f))
        return dataclasses.replace(result, x=x)

    def _fit_in_two_stages(
        self,
        auto: Driver,
        rhs: Array,
        start: Array | None,
        stopping: Stopping,
        clock: Clock,
        left: int,
    ) -> Result:
        """Let `auto` find the part of f in the range of A, and give that to the chosen method."""
        unseen = dataclasses.replace(
            stopping,
            rtol=max(MARGIN * stopping.rtol, FINEST_TOLERANCE),
            maxiter=max(stopping.iteration_limit, FIRST_STAGE),
            callback=None,
            progress=None,
        )
        with clock.setup():
            first = self._fit(auto, rhs, start, unseen, clock, left)
        if first.status in (Status.TIME_LIMIT, Status.STALLED) or not first.x.any():
            return dataclasses.replace(
                first, method=self.driver.name, choice=f"auto: {first.choice}"
            )

        in_range = auto.matrix @ first.x
        result = self._fit(self.driver, rhs, start, stopping, clock, left, in_range)
        warning = result.warning
        if first.residual > max(stopping.rtol, ROUNDING_LEVEL):
            replaced = (
                f"{self.driver.name} was given another, consistent f: the part of yours that auto "
                "found in the range of A. To see what it does with your f, use obk.solve"
            )
            warning = f"{warning}. {replaced}" if warning else replaced
        return dataclasses.replace(
            result,
            status=first.status if result.converged else result.status,
            warning=warning,
            choice=f"{result.choice}, on the part of f that auto found in the range",
            setup_seconds=clock.setup_seconds,
        )

    def _fit(
        self,
        driver: Driver,
        f: Array,
        x0: Array | None,
        stopping: Stopping,
        clock: Clock,
        left: int,
        in_range: Array | None = None,
    ) -> Result:
        """Run one method, which gets `in_range` in place of f if that is given."""
        with clock.setup():
            method, f = driver.method_for(f, x0, left)
            fit = Fit(method.matrix, f, x0, observed=self.shape[0])
            if fit.is_orthogonal_to_the_range():
                zero = driver.zero_result(f.dtype)
                return dataclasses.replace(zero, residual=float(f.any()), normal_residual=0.0)
            if driver.is_auto:
                iterates = driver.iterates(method, fit, stopping, clock)
            else:
                target = f if in_range is None else in_range.astype(f.dtype)
                system = System(method.matrix, target, x0)
                iterates = driver.iterates(method, system, stopping, clock)
                iterates = _judged(iterates, system, fit, stopping.rtol, in_range is not None)

        rule = NormalResidualRule(fit, method, stopping)
        run = Run(rule, rule.observe_start(), stopping, clock)
        status = run.finish(iterates)
        warning = None
        if status is Status.STALLED:
            warning = fit.shortfall()
        elif status is Status.CONVERGED and method.k > 1:
            warning = fit.hidden_rows(rule.verdict().x, stopping.rtol)
        return driver.result(run, rule, status, warning)


def _damped(A: Matrix, damp: float) -> Matrix:
    """[A; damp·I] if A is tall, and else [A, damp·I], whose shortest solution starts with x."""
    m, n = A.shape
    ridge = damp * sparse.eye_array(min(m, n), format="csr")
    if not sparse.issparse(A):
        return np.concatenate((A, ridge.toarray()), axis=0 if m >= n else 1)
    stack = sparse.vstack if m >= n else sparse.hstack
    return stack((A, ridge), format="csr")


def _judged(
    iterates: Iterates, system: System, fit: Fit, rtol: float, is_consistent: bool
) -> Iterates:
    """A method's iterates in the units of the fit.

    The method has no estimate of its error, so the run may stop only once an iterate solves the
    method's own system, or the fit, well beyond the tolerance.
    """
    system.balance(0)
    for iterate in iterates:
        x = unscaled(iterate, system)
        if is_consistent:
            may_stop = system.judge(x, max(rtol / 100, 1e-14)).is_met
        else:
            is_stationary = fit.judge(x, max(rtol / 1e4, 1e-15)).is_met
            may_stop = is_stationary and (fit.stiffness < UNEVEN or fit.is_exact(x, rtol))
        yield Iterate(x, iterate.projections, may_stop=may_stop, epochs=iterate.epochs)
