"""One matrix and one method: check a right-hand side, run the loop, and build the result."""

import copy
import dataclasses
import threading
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from obk.core.arrays import EPSILON, Array, Matrix, as_type
from obk.core.clock import Clock
from obk.core.communicator import SERIAL, Communicator
from obk.core.convergence import Convergence, ErrorRule, ResidualRule
from obk.core.errors import InputError
from obk.core.inputs import as_integer, as_matrix, as_vector, precision_of
from obk.core.loop import Run
from obk.core.method import Iterate, Iterates, Method
from obk.core.options import Stopping
from obk.core.result import Result, Status
from obk.core.scaling import TAME, scale_rows, smallest
from obk.core.system import LOOSE, System
from obk.methods.spec import Configuration, Spec

PROBE_ITERATIONS = 20_000


class _Outcome(NamedTuple):
    result: Result
    leaves_small_rows: bool = False


class Driver:
    """A checked matrix and a method, which is set up when a solve first needs it.

    The matrix comes from `as_operator`. `precision` is the rounding unit of the numbers that the
    caller's A came in, and `came_dense` says whether it was an array. With `is_reused`, later calls
    will solve with it again, so its set-up is kept, and threads may share it.

    Attributes
    ----------
    is_auto
        Whether the method is the ladder, free to choose its own route.
    """

    def __init__(
        self,
        matrix: Matrix,
        configuration: Configuration,
        communicator: Communicator = SERIAL,
        *,
        precision: float = EPSILON,
        came_dense: bool = False,
        is_reused: bool = False,
    ) -> None:
        k = configuration.options.k
        target = configuration.spec.target
        if k is not None and communicator.size == 1:
            as_integer(k, "k", 1, matrix.shape[0])
        is_class = isinstance(target, type) and issubclass(target, Method)
        self.is_auto = is_class and target.chooses_route(configuration.options)
        if isinstance(matrix, np.ndarray) and not (self.is_auto or configuration.spec.takes_dense):
            matrix = as_matrix(matrix)
        self.matrix = matrix
        self.shape = matrix.shape
        self.name = configuration.spec.label
        self._configuration = configuration
        self._communicator = communicator
        self._precision = precision
        self._is_reused = is_reused
        self._methods: dict[np.dtype[Any], Method] = {}
        self._prepared: set[np.dtype[Any]] = set()
        self._came_dense = came_dense
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the set-up out of a pickle, as SuperLU's factors cannot go in one."""
        return vars(self) | {"_methods": {}, "_prepared": set(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def method(self, dtype: np.dtype[Any]) -> Method:
        """The method in real or complex arithmetic, built once and perhaps not yet set up."""
        if dtype not in self._methods:
            matrix = scale_rows(as_type(self.matrix, dtype))
            if matrix.is_dense and not (
                matrix.is_tame and smallest(matrix.column_norms) > 1 / TAME
            ):
                matrix = scale_rows(as_matrix(matrix.original))  # which copes with any sizes
            method = self._configuration.build(matrix, self._communicator)
            method.is_reused = self._is_reused
            method.came_dense = self._came_dense
            self._methods[dtype] = method
        return self._methods[dtype]

    def prepare(self, dtype: np.dtype[Any], clock: Clock) -> None:
        """Set the method up in this arithmetic, unless that has been done."""
        if dtype not in self._prepared:
            with clock.setup():
                self.method(dtype).prepare(clock)
            self._prepared.add(dtype)

    def method_for(self, f: Array, x0: Array | None, left: int) -> tuple[Method, Array]:
        """The method for one right-hand side of `left` that remain, and f in its arithmetic.

        That is complex if A, f or x0 is.
        """
        dtype = np.result_type(self.matrix.dtype, f, f if x0 is None else x0)
        if self._is_reused:
            with self._lock:
                self.prepare(dtype, Clock())
            method = copy.copy(self._methods[dtype])  # so that each call describes its own run
        else:
            method = self.method(dtype)
        method.solves_left = left
        method.warning = None
        return method, f.astype(dtype, copy=False)

    def iterates(self, method: Method, system: Any, stopping: Stopping, clock: Clock) -> Iterates:
        """Yield the iterates of the method on a `System`, or of `auto` on a `Fit`.

        Set-up waits until the first iterate is asked for.
        """
        self.prepare(system.f.dtype, clock)
        yield from method.start_run(system, stopping, clock)

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int = 1) -> Result:
        """The result for one right-hand side, of `left` that remain."""
        return self._solve(f, x0, stopping, clock, left).result

    def _solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock, left: int) -> _Outcome:
        m, n = self.shape
        with clock.setup():
            precision = max(self._precision, precision_of(f))
            f = as_vector(f, "f", m, "rows")
            if x0 is not None:
                x0 = as_vector(x0, "x0", n, "columns")
            method, f = self.method_for(f, x0, left)
            has_rhs = self._communicator.largest(f.any())
            if stopping.x_true is not None:
                x_true = as_vector(stopping.x_true, "x_true", n, "columns")
                if x_true.any() != has_rhs:
                    raise InputError("x_true and f must both be zero or both be nonzero")
                stopping = dataclasses.replace(stopping, x_true=x_true)
            if not has_rhs:
                return _Outcome(self.zero_result(f.dtype))
            system = System(method.matrix, f, x0, self._communicator)
            is_on_residual = stopping.x_true is None
            if is_on_residual:
                system.balance(stopping.rtol)

        kind = ResidualRule if is_on_residual else ErrorRule
        rule = kind(system, method, stopping, partial(self._is_hopeless, f, x0, stopping, clock))
        run = Run(rule, rule.observe_start(), stopping, clock)
        status = run.finish(self.iterates(method, system, stopping, clock))

        if is_on_residual and status is Status.STALLED:
            cause = system.shortfall(rule.verdict(), stopping.rtol, precision)
            return _Outcome(self.result(run, rule, status, cause))
        if is_on_residual and status is Status.CONVERGED:
            return self._mind_small_rows(run, rule, system)
        return _Outcome(self.result(run, rule, status))

    def _mind_small_rows(self, run: Run, rule: Convergence, system: System) -> _Outcome:
        """Go on until the small rows hold too. If they cannot, or the data is noisy, say so."""
        stopping = run.stopping
        converged = rule.verdict()
        if not system.tighten(converged.x, stopping.rtol):
            return _Outcome(self.result(run, rule, Status.CONVERGED))
        if stopping.rtol <= LOOSE:
            system.start = converged.x / system.x_scale
            rule.restart(Iterate(system.start, 0), iterations=run.iterations)
            status = run.finish(self.iterates(rule.method, system, stopping, run.clock))
            if status is not Status.STALLED:
                return _Outcome(self.result(run, rule, status))
            rule.restart(Iterate(system.start, 0), converged)
            if system.needs_small_rows():
                return _Outcome(self.result(run, rule, status, system.doubt(converged.x)))
        result = self.result(run, rule, Status.CONVERGED, system.doubt(converged.x))
        return _Outcome(result, leaves_small_rows=True)

    def _is_hopeless(self, f: Array, x0: Array | None, stopping: Stopping, clock: Clock) -> bool:
        """Whether `auto`, which has the same limit point, falls short of the same tolerance."""
        memory_limit = self._configuration.options.memory_limit
        probe = Driver(self.matrix, Spec.of("auto").configure(threads=1, memory_limit=memory_limit))
        limits = dataclasses.replace(
            stopping, maxiter=PROBE_ITERATIONS, callback=None, progress=None
        )
        outcome = probe._solve(f, x0, limits, Clock(clock.remaining()), left=1)
        return outcome.result.status is Status.STALLED or outcome.leaves_small_rows

    def result(
        self, run: Run, rule: Convergence, status: Status, warning: str | None = None
    ) -> Result:
        """The result of a run that has ended.

        It has this warning, or else the method's own doubt about a converged x.
        """
        method = rule.method
        verdict = rule.verdict()
        choice = method.choice
        if self.is_auto and status is not Status.CONVERGED and not rule.has_gained():
            verdict = rule.verdict_on_start()
            choice = "the initial point, which no iterate improved on"
        if warning is None and status is Status.CONVERGED:
            warning = method.warning
        return run.result(
            x=verdict.x,
            status=status,
            warning=warning,
            method=self.name,
            choice=choice,
            route=method.route,
            k=method.k,
            is_compiled=method.is_compiled,
            residual=verdict.residual,
            normal_residual=verdict.normal_residual,
        )

    def zero_result(self, dtype: np.dtype[Any]) -> Result:
        """The result x = 0, which is exact for f = 0, where no residual can be allowed."""
        return Result(
            x=np.zeros(self.shape[1], dtype),
            status=Status.CONVERGED,
            method=self.name,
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
