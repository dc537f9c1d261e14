"""The entry points for consistent systems."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.arrays import Array, with_values
from obk.checks import as_matrix, as_vector, check_integer
from obk.clock import Clock
from obk.errors import InputError
from obk.loop import Run
from obk.methods import METHODS
from obk.methods.base import Iterates, Method
from obk.options import MethodOptions, Stopping
from obk.result import Result, Status
from obk.system import System, scale_rows
from obk.team import ALONE, Team

PROBE_ITERATIONS = 20_000


def solve(
    A: Any,
    f: Any,
    *,
    method: str = "auto",
    k: int | None = None,
    thr: float = 0.02,
    x0: Any = None,
    rtol: float = 1e-8,
    x_true: Any = None,
    rse: float = 1e-6,
    maxiter: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    **options: Any,
) -> Result:
    """Solve a consistent system Ax = f by a block Kaczmarz method.

    The iterates approach the solution nearest to x0, which is A†f from x0 = 0. The run stops when
    ‖f − Ax‖ ≤ rtol·‖f‖ or, if `x_true` is given, when ‖x − x_true‖²/‖x_true‖² < rse instead.

    Parameters
    ----------
    A, f
        A sparse or dense matrix of any shape and a vector, real or complex. Neither is changed.
    method
        "auto" or "obk-cg" (ours); "obk-rcm", "sobk-rcm" or "uobk-rcm" (Liang and Li,
        arXiv:2401.00672); "rbk", "rbk-k", "grebk-k" or "arbk" (that paper's baselines).
    k
        The number of blocks, from 1 to the number of rows. By default "auto" adapts it, "obk-cg"
        takes single rows, and the others take 2, or as many as keep a block to 25 000 rows.
    thr
        OBK-RCM pairs two blocks when the cosine between their centroids is below this.
    maxiter, time_limit
        500 000 iterations and no limit by default. The seconds include set-up.
    seed
        For the baselines. The other methods use no random numbers.
    threads
        For "auto" and "obk-cg"; all cores by default. It does not change the result.
    callback
        Called with a copy of x after each iteration. Return True to stop.
    **options
        `memory_limit`: bytes that the factors may take (4 GiB). `theta`: θ of RBK(k) and GREBK(k)
        (0.5). `alpha`, `sample_size`: aRBK's step (2k/(k + 1)) and rows per sample (a whole
        block). `reorder`: False leaves RCM out. `progress`: called with the iteration count and
        the stopping measure.

    Examples
    --------
    >>> result = solve([[2, 1], [1, 3]], [3, 5])
    >>> result.converged, result.x.round(6).tolist()
    (True, [0.8, 1.4])
    """
    method_options, stopping = split_options(
        k=k, thr=thr, seed=seed, threads=threads, rtol=rtol, x_true=x_true, rse=rse,
        maxiter=maxiter, time_limit=time_limit, callback=callback, **options,
    )  # fmt: skip
    clock = Clock(time_limit)
    with clock.setup():
        session = Session(as_matrix(A), method, method_options)
    return session.solve(f, x0, stopping, clock)


class Solver:
    """Set a method up once, then solve for many right-hand sides.

    It takes the options of `solve`, and keeps its own copy of A. Stopping options given here are
    the defaults of each call. With "auto", a call starts on the blocks that the last one ended
    on. RBK(k) and GREBK(k) cluster by f, so they set up again in each call.

    >>> solver = Solver([[2, 1], [1, 3]])
    >>> [solver.solve(f).x.round(6).tolist() for f in ([3, 5], [3, 4])]
    [[0.8, 1.4], [1.0, 1.0]]
    """

    def __init__(self, A: Any, method: str = "auto", **options: Any) -> None:
        method_options, self._stopping = split_options(**options)
        clock = Clock()
        with clock.setup():
            self._session = Session(as_matrix(A).copy(), method, method_options)
            self._session.prepared(self._session.matrix.dtype, clock)
        self.setup_seconds = clock.setup_seconds

    def solve(self, f: Any, *, x0: Any = None, **stopping: Any) -> Result:
        """Solve for one f. The result's `setup_seconds` counts only what this call added."""
        _refuse_unknown(stopping, Stopping)
        rule = dataclasses.replace(self._stopping, **stopping)
        return self._session.solve(f, x0, rule, Clock(rule.time_limit))


def split_options(**options: Any) -> tuple[MethodOptions, Stopping]:
    _refuse_unknown(options, MethodOptions, Stopping)
    for_method, for_stopping = (
        {name: options[name] for name in kind.__dataclass_fields__ if name in options}
        for kind in (MethodOptions, Stopping)
    )
    return MethodOptions(**for_method), Stopping(**for_stopping)


def _refuse_unknown(options: dict[str, Any], *kinds: Any) -> None:
    valid = [name for kind in kinds for name in kind.__dataclass_fields__]
    for name in options:
        if name not in valid:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(valid)}")


class Session:
    """A checked matrix and a method, set up when a solve first needs it."""

    def __init__(
        self, matrix: csr_array, name: str, options: MethodOptions, team: Team = ALONE
    ) -> None:
        if not isinstance(name, str) or name not in METHODS:
            raise InputError(f"unknown method {name!r}; the methods are {', '.join(METHODS)}")
        if options.k is not None and team.size == 1:
            check_integer(options.k, "k", 1, matrix.shape[0])
        self.matrix, self.name, self.options, self.team = matrix, name, options, team
        self._methods: dict[np.dtype[Any], Method] = {}
        self._ready: set[np.dtype[Any]] = set()

    def method(self, dtype: np.dtype[Any]) -> Method:
        """The method in real or complex arithmetic, perhaps not set up yet."""
        if dtype not in self._methods:
            matrix = with_values(self.matrix, self.matrix.data.astype(dtype, copy=False))
            self._methods[dtype] = METHODS[self.name](scale_rows(matrix), self.options, self.team)
        return self._methods[dtype]

    def prepared(self, dtype: np.dtype[Any], clock: Clock) -> Method:
        if dtype not in self._ready:
            with clock.setup():
                self.method(dtype).prepare(clock)
            self._ready.add(dtype)
        return self._methods[dtype]

    def solve(self, f: Any, x0: Any, stopping: Stopping, clock: Clock) -> Result:
        m, n = self.matrix.shape
        with clock.setup():
            f = as_vector(f, "f", m, "rows")
            x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")
            dtype = np.result_type(self.matrix.dtype, f, f if x0 is None else x0)
            method = self.method(dtype)
            has_rhs = self.team.largest(f.any())
            if stopping.x_true is not None:
                x_true = as_vector(stopping.x_true, "x_true", n, "columns")
                if x_true.any() != has_rhs:
                    raise InputError("x_true and f must both be zero or both be nonzero")
                stopping = dataclasses.replace(stopping, x_true=x_true)
            if not has_rhs:
                return zero_result(n, dtype, self.name)
            system = System(method.matrix, f.astype(dtype, copy=False), x0, self.team)

        run = Run(system, stopping, clock)
        probe = None if method.notices_stalls else lambda: self._is_hopeless(f, x0, stopping, clock)
        status = run.finish(self._iterates(system, stopping, clock), probe)
        x, residual = run.answer()
        return Result(
            x=x,
            status=status,
            method=self.name,
            choice=method.choice,
            k=method.k,
            iterations=run.iterations,
            projections=run.projections,
            residual=residual,
            history=np.array(run.history),
            history_seconds=np.array(run.seconds),
            measure="residual" if stopping.x_true is None else "RSE",
            setup_seconds=clock.setup_seconds,
            solve_seconds=run.solve_seconds,
        )

    def _iterates(self, system: System, stopping: Stopping, clock: Clock) -> Iterates:
        goal = stopping.rtol if stopping.x_true is None else math.sqrt(stopping.rse) / 100
        yield from self.prepared(system.rhs.dtype, clock).iterates(system, goal, clock)

    def _is_hopeless(self, f: Array, x0: Array | None, stopping: Stopping, clock: Clock) -> bool:
        """Whether `auto`, which has the same limit point, stalls short of the same tolerance."""
        rule = dataclasses.replace(stopping, maxiter=PROBE_ITERATIONS, callback=None, progress=None)
        options = MethodOptions(threads=1, memory_limit=self.options.memory_limit)
        probe = Session(self.matrix, "auto", options).solve(f, x0, rule, Clock(clock.remaining()))
        return probe.status is Status.STALLED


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
