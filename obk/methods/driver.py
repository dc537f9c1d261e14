"""One matrix and one method: check a right-hand side, run the loop, build the result."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np

from obk.core.arrays import EPSILON, Array, Matrix, as_type
from obk.core.clock import Clock
from obk.core.communicator import SERIAL, Communicator
from obk.core.errors import InputError
from obk.core.fitting import Fit
from obk.core.inputs import as_integer, as_matrix, as_vector, precision_of
from obk.core.loop import Run
from obk.core.method import Iterates, Method
from obk.core.options import MethodOptions, Stopping
from obk.core.result import Result, Status
from obk.core.scaling import TAME, UNEVEN, scale_rows, smallest
from obk.core.system import LOOSE, Iterate, System
from obk.methods.spec import Spec

PROBE_ITERATIONS = 20_000


class Session:
    """A checked matrix and a method, set up when a solve first needs it."""

    def __init__(
        self,
        matrix: Matrix,
        method: Any,
        options: MethodOptions,
        communicator: Communicator = SERIAL,
    ) -> None:
        self.spec, self.options, self.communicator = Spec.of(method), options, communicator
        if options.k is not None and communicator.size == 1:
            as_integer(options.k, "k", 1, matrix.shape[0])
        self.is_auto = getattr(self.spec.target, "takes_dense", False) and options.k is None
        is_kept = self.is_auto or not isinstance(matrix, np.ndarray)
        self.matrix, self.shape = matrix if is_kept else as_matrix(matrix), matrix.shape
        self.name, self.precision = self.spec.name.label, EPSILON
        self._methods: dict[np.dtype[Any], Method] = {}
        self._ready: set[np.dtype[Any]] = set()

    def method(self, dtype: np.dtype[Any]) -> Method:
        """The method in real or complex arithmetic, perhaps not set up yet."""
        if dtype not in self._methods:
            matrix = scale_rows(as_type(self.matrix, dtype))
            if matrix.is_dense and not (
                matrix.is_tame and smallest(matrix.column_norms) > 1 / TAME
            ):
                matrix = scale_rows(as_matrix(matrix.original))
            self._methods[dtype] = self.spec.build(matrix, self.options, self.communicator)
        return self._methods[dtype]

    def prepared(self, dtype: np.dtype[Any], clock: Clock) -> Method:
        if dtype not in self._ready:
            with clock.setup():
                self.method(dtype).prepare(clock)
            self._ready.add(dtype)
        return self._methods[dtype]

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        m, n = self.shape
        with clock.setup():
            precision, f = max(self.precision, precision_of(f)), as_vector(f, "f", m, "rows")
            x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")
            method, f = self._for(f, x0, left)
            has_rhs = self.communicator.largest(f.any())
            if stopping.x_true is not None:
                x_true = as_vector(stopping.x_true, "x_true", n, "columns")
                if x_true.any() != has_rhs:
                    raise InputError("x_true and f must both be zero or both be nonzero")
                stopping = dataclasses.replace(stopping, x_true=x_true)
            if not has_rhs:
                return zero_result(n, f.dtype, self.name)
            system = System(method.matrix, f, x0, self.communicator)
            if stopping.x_true is None:
                system.balance(stopping.rtol)

        run = Run(system, stopping, clock)
        probe = partial(self._is_hopeless, f, x0, stopping, clock)
        status = run.finish(method, self._iterates(system, stopping, clock), probe)
        warning = None
        if stopping.x_true is None and status is Status.CONVERGED:
            status, warning = self._mind_small_rows(run, method, probe)
        elif stopping.x_true is None and status is Status.STALLED:
            warning = system.shortfall(run.verdict(), stopping.rtol, precision)
        return self._result(run, method, status, warning)

    def fit(
        self,
        f: Array,
        x0: Array | None,
        stopping: Stopping,
        clock: Clock,
        observed: int,
        left: int,
        in_range: Array | None = None,
    ) -> Result:
        """Least squares, for checked vectors. Most methods need f's part `in_range`."""
        with clock.setup():
            method, f = self._for(f, x0, left)
            fit = Fit(method.matrix, f, x0, observed)
            if fit.is_orthogonal_to_the_range():
                zero = zero_result(self.shape[1], f.dtype, self.name)
                return dataclasses.replace(zero, residual=float(f.any()), normal_residual=0.0)
            target = f if in_range is None else in_range.astype(f.dtype)
            system = fit if self.is_auto else System(method.matrix, target, x0)
        iterates = self._iterates(system, stopping, clock)
        if system is not fit:
            iterates = _judged(iterates, system, fit, stopping.rtol, in_range is not None)
        run = Run(fit, stopping, clock)
        status, warning = run.finish(method, iterates, lambda: False), None
        if status is Status.STALLED:
            warning = fit.shortfall(run.verdict(), stopping.rtol, EPSILON)
        elif status is Status.CONVERGED and method.k > 1:
            warning = fit.hidden_rows(run.verdict().x, stopping.rtol)
        return self._result(run, method, status, warning)

    def _for(self, f: Array, x0: Array | None, left: int) -> tuple[Method, Array]:
        dtype = np.result_type(self.matrix.dtype, f, f if x0 is None else x0)
        method = self.method(dtype)
        method.solves_left, method.warning = left, None
        return method, f.astype(dtype, copy=False)

    def _iterates(self, system: System, stopping: Stopping, clock: Clock) -> Iterates:
        goal = stopping.rtol if stopping.x_true is None else math.sqrt(stopping.rse) / 100
        yield from self.prepared(system.f.dtype, clock).iterates(system, goal, clock)

    def _mind_small_rows(self, run: Run, method: Method, probe: Any) -> tuple[Status, str | None]:
        """Go on until the small rows hold too. If they cannot, or the data is noisy, say so."""
        system, stopping, good = run.system, run.stopping, run.verdict()
        if not system.tighten(good.x, stopping.rtol):
            return Status.CONVERGED, None
        if stopping.rtol <= LOOSE:
            system.start = good.x / system.x_scale
            run.resume(Iterate(system.start, 0))
            status = run.finish(method, self._iterates(system, stopping, run.clock), probe)
            if status is not Status.STALLED:
                return status, None
            run.resume(Iterate(system.start, 0), good)
        return Status.CONVERGED, system.doubt(good.x)

    def _is_hopeless(self, f: Array, x0: Array | None, stopping: Stopping, clock: Clock) -> bool:
        """Whether `auto`, which has the same limit point, falls short of the same tolerance."""
        rule = dataclasses.replace(stopping, maxiter=PROBE_ITERATIONS, callback=None, progress=None)
        options = MethodOptions(threads=1, memory_limit=self.options.memory_limit)
        probe = Session(self.matrix, "auto", options).solve(f, x0, rule, Clock(clock.remaining()))
        return probe.status is Status.STALLED or "far from satisfied" in (probe.warning or "")

    def _result(self, run: Run, method: Method, status: Status, warning: str | None) -> Result:
        verdict = run.verdict()
        return Result(
            x=verdict.x,
            status=status,
            warning=warning or (method.warning if status is Status.CONVERGED else None),
            method=self.name,
            choice=method.choice,
            k=method.k,
            iterations=run.iterations,
            projections=run.projections,
            residual=verdict.residual,
            normal_residual=verdict.normal_residual,
            history=np.array(run.history),
            history_seconds=np.array(run.seconds),
            history_projections=np.array(run.counts),
            measure=run.system.measure if run.x_true is None else "RSE",
            setup_seconds=run.clock.setup_seconds,
            solve_seconds=run.solve_seconds,
        )


def _judged(
    iterates: Iterates, system: System, fit: Fit, rtol: float, is_consistent: bool
) -> Iterates:
    """A method's iterates in the units of the fit. It has no estimate of its error, so they are
    ripe only once they solve its own system, or the fit, well beyond the tolerance."""
    system.balance(0)
    for iterate in iterates:
        x = system.solution(iterate) if iterate.is_scaled else iterate.x
        if is_consistent:
            may_stop = system.judge(x, max(rtol / 100, 1e-14)).is_met
        else:
            may_stop = fit.judge(x, max(rtol / 1e4, 1e-15)).is_met
            may_stop = may_stop and (fit.stiffness < UNEVEN or fit.is_exact(x, rtol))
        yield Iterate(x, iterate.projections, may_stop=may_stop)


def zero_result(n: int, dtype: np.dtype[Any], method: str) -> Result:
    """f = 0 leaves no room for any residual, and x = 0 has none."""
    return Result(
        x=np.zeros(n, dtype),
        status=Status.CONVERGED,
        method=method,
        choice="x = 0 is exact",
        k=0,
        iterations=0,
        projections=0,
        residual=0.0,
        history=np.zeros(1),
        history_seconds=np.zeros(1),
        measure="residual",
        setup_seconds=0.0,
        solve_seconds=0.0,
    )
