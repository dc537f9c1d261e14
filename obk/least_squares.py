"""Least squares."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, Matrix, largest_entry, norm, power_of_two
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_number, as_operator, as_vector
from obk.core.multiple_rhs import each_column
from obk.core.options import MethodOptions, Stopping
from obk.core.result import Result, Status
from obk.core.scaling import TAME, scaled
from obk.methods.driver import Session
from obk.methods.spec import Spec

MARGIN = 1e-4  # a method that solves Ax = y aims this far below rtol, which is on the gradient
FINEST_TOLERANCE = 1e-15
FIRST_STAGE = 200  # the iterations that finding y may take, however low maxiter is


def lstsq(
    A: Any, f: Any, *, damp: float = 0, method: Any = "auto", x0: Any = None, **options: Any
) -> Result:
    """The x nearest to x0 that minimises ‖f − Ax‖² + damp²‖x‖². From x0 = 0 that is A†f.

    With damping x is unique, and x0 serves as a start only where that is safe.
    f may have several columns. Every iterate is a usable x, which the callback sees, and the
    history holds its normal residual ‖Aᴴr‖ / ‖Aᴴf‖. It has converged when that is at most rtol
    or at rounding level, also with A's columns scaled to norm 1. If f is orthogonal to the
    range of A, x is 0.

    It takes the options of `solve`, except `x_true`. A method other than "auto" and "rek" needs
    a consistent system. It gets Ax = y, where y is the part of f that "auto" finds in the range.

    >>> result = lstsq([[1], [1]], [0, 1])
    >>> result.converged, result.x.round(6).tolist(), round(result.residual, 3)
    (True, [0.5], 0.707)
    """
    spec, method_options, stopping = Spec.of(method).configured(**options)
    if stopping.x_true is not None:
        raise InputError("lstsq stops on the normal residual, so it takes no x_true")
    if math.isinf(damp := as_number(damp, "damp", 0)):
        raise InputError("damp must be finite")
    clock = Clock(stopping.time_limit)
    with clock.setup():
        problem = _Problem(as_operator(A), damp, spec, method_options)
    return each_column(problem, f, x0, stopping, clock)


class _Problem:
    """The caller's problem as a plain one in numbers near 1.

    Damping adds rows to a tall A. To a wide one it adds columns: x is then the head of the
    shortest solution of [A, damp·I]z = f.
    """

    def __init__(self, A: Matrix, damp: float, spec: Spec, options: MethodOptions) -> None:
        self.A, self.damp, self.shape, (m, n) = A, damp, A.shape, A.shape
        size = max(largest_entry(A.data) if sparse.issparse(A) else 1.0, damp)
        self.scale = 1.0 if 1 / TAME < size < TAME else power_of_two(size)
        plain = A if self.scale == 1 else scaled(A, np.full(m, 1 / self.scale))
        if damp:
            ridge = damp / self.scale * sparse.eye_array(min(m, n), format="csr")
            if sparse.issparse(A):
                plain = (sparse.vstack if m >= n else sparse.hstack)((plain, ridge), format="csr")
            else:
                plain = np.concatenate((plain, ridge.toarray()), axis=int(m < n))
        # Slight damping would take very long to undo the part of x0 in A's null space.
        self.uses_start = not damp or (m >= n and damp > 1e-3 * abs(A).max())
        self.chosen = Session(plain, spec, options)
        self.auto = self.chosen
        if not (self.chosen.is_auto or getattr(spec.target, "finds_least_squares", False)):
            self.auto = Session(plain, "auto", dataclasses.replace(options, k=None))

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        (m, n), rows = self.shape, self.auto.shape[0]
        with clock.setup():
            f = as_vector(f, "f", m, "rows")
            x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")
            f_scale = power_of_two(largest_entry(f))
            b = np.concatenate((f / f_scale, np.zeros(rows - m)))
            start = None if x0 is None or not self.uses_start else x0 * self.scale / f_scale

        def unscaled(z: Array) -> Array:
            with np.errstate(over="ignore"):
                return z[:n] * f_scale / self.scale

        if callback := stopping.callback:
            stopping = dataclasses.replace(stopping, callback=lambda z: callback(unscaled(z)))
        if self.auto is self.chosen:
            result = self.auto.fit(b, start, stopping, clock, m, left)
        else:
            result = self._through_the_range(b, start, stopping, clock, left)
        if not np.isfinite(x := unscaled(result.x)).all():
            raise InputError("f is so large beside A that the solution overflows")
        if result.x.any() and largest_entry(x) < 1e-300:
            raise InputError("f is so small beside A that the solution underflows")
        if self.damp and f.any():
            result = dataclasses.replace(result, residual=norm(f - self.A @ x) / norm(f))
        return dataclasses.replace(result, x=x)

    def _through_the_range(
        self, b: Array, start: Array | None, stopping: Stopping, clock: Clock, left: int
    ) -> Result:
        observed, tolerance = self.shape[0], max(MARGIN * stopping.rtol, FINEST_TOLERANCE)
        limit = max(stopping.iteration_limit, FIRST_STAGE)
        rule = dataclasses.replace(stopping, rtol=tolerance, maxiter=limit, callback=None)
        with clock.setup():
            found = self.auto.fit(b, start, rule, clock, observed, left)
        if found.status in (Status.TIME_LIMIT, Status.STALLED) or not found.x.any():
            return dataclasses.replace(
                found, method=self.chosen.name, choice=f"auto: {found.choice}"
            )
        y = self.auto.matrix @ found.x
        result = self.chosen.fit(b, start, stopping, clock, observed, left, y)
        if result.converged and not found.converged:
            result = dataclasses.replace(result, status=found.status)
        choice = f"{result.choice}, on the part of f that auto found in the range"
        return dataclasses.replace(result, choice=choice, setup_seconds=clock.setup_seconds)
