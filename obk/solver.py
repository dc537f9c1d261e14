"""The entry points for consistent systems."""

import dataclasses
from collections.abc import Callable
from typing import Any

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.inputs import as_operator, precision_of
from obk.core.multiple_rhs import each_column
from obk.core.options import Stopping, refuse_unknown
from obk.core.result import Result
from obk.methods.driver import Session
from obk.methods.spec import Spec


def solve(
    A: Any,
    f: Any,
    *,
    method: Any = "auto",
    k: int | None = None,
    thr: float | None = None,
    x0: Any = None,
    rtol: float = 1e-8,
    x_true: Any = None,
    rse: float = 1e-6,
    maxiter: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    **options: Any,
) -> Result:
    """Solve a consistent system Ax = f by a Kaczmarz method, or a quicker one that suits A.

    The iterates approach the solution nearest to x0, which is A†f from x0 = 0. The run stops when
    ‖f − Ax‖ ≤ rtol·‖f‖ or, if `x_true` is given, when ‖x − x_true‖²/‖x_true‖² < rse instead.
    Where the rows differ in size, the residual must also be small with them made equal.
    For f = 0 the answer is x = 0, whatever x0 is.

    Parameters
    ----------
    A, f
        A sparse or dense matrix of any shape and a vector, real or complex. Neither is changed.
        If f has p columns, so has x, and the limit on iterations is for each.
    method
        "auto" or "obk-cg" (ours); "obk-rcm", "sobk-rcm" or "uobk-rcm" (Liang and Li,
        arXiv:2401.00672v4); "rbk", "rbk-k", "grebk-k" or "arbk" (that paper's baselines);
        "cyclic", "kaczmarz", "rk", "motzkin", "grk" or "rek" (the classic ones). Or your own: a
        generator function of A, f and x that yields x, or "mine.py:name". Options may follow a
        name in brackets, as in "grebk-k(k=10)", and then override the keywords.
    k
        The number of blocks, from 1 to the number of rows. By default "auto" adapts it, "obk-cg"
        takes single rows, and the other block methods take 2, or as many as keep a block to
        25 000 rows.
    thr
        OBK-RCM pairs two blocks when the cosine between their centroids is below this (0.02).
    maxiter, time_limit
        500 000 iterations and no limit by default. The seconds include set-up.
    seed
        For the randomized methods (0). The other methods use no random numbers.
    threads
        For "auto" and "obk-cg"; all cores by default. It does not change the result.
    callback
        Called with a copy of x after each iteration. Return True to stop.
    **options
        `memory_limit`: bytes that the factors may take (4 GiB). `theta`: θ of RBK(k) and GREBK(k)
        (0.5). `alpha`, `sample_size`: aRBK's step (2k/(k + 1)) and rows per sample (a whole
        block). `reorder`: False leaves RCM out. `relax`: the factor on each step of the classic
        methods (1). `progress`: called with the iteration count and the stopping measure.
        `give_up`: False never tests whether a slow run's tolerance is out of reach. `groups`:
        "consecutive" gives RBK and aRBK runs of rows. `afresh`: True makes the paper's methods
        and "cyclic" factor a block anew at every step. Your own method gets those that it declares.

    Examples
    --------
    >>> result = solve([[2, 1], [1, 3]], [3, 5])
    >>> result.converged, result.x.round(6).tolist()
    (True, [0.8, 1.4])
    """
    named = {"k": k, "thr": thr, "seed": seed, "threads": threads}
    spec, method_options, stopping = Spec.of(method).configured(
        rtol=rtol, x_true=x_true, rse=rse, maxiter=maxiter, time_limit=time_limit,
        callback=callback, **{name: v for name, v in named.items() if v is not None}, **options,
    )  # fmt: skip
    clock = Clock(time_limit)
    with clock.setup():
        session = Session(as_operator(A), spec, method_options)
        session.precision = precision_of(A)
    return each_column(session, f, x0, stopping, clock)


class Solver:
    """Set a method up once, then solve for many right-hand sides.

    It takes the options of `solve`, and keeps its own copy of A. Stopping options given here are
    the defaults of each call. With "auto", a call starts on the route that the last one ended
    on. RBK(k) and GREBK(k) cluster by f, so they set up again in each call.

    >>> solver = Solver([[2, 1], [1, 3]])
    >>> [solver.solve(f).x.round(6).tolist() for f in ([3, 5], [3, 4])]
    [[0.8, 1.4], [1.0, 1.0]]
    """

    def __init__(self, A: Any, method: Any = "auto", **options: Any) -> None:
        spec, method_options, self._stopping = Spec.of(method).configured(**options)
        clock = Clock()
        with clock.setup():
            self._session = Session(as_operator(A).copy(), spec, method_options)
            self._session.precision = precision_of(A)
            self._session.prepared(self._session.matrix.dtype, clock)
        self.setup_seconds = clock.setup_seconds

    def solve(self, f: Any, *, x0: Any = None, **stopping: Any) -> Result:
        """Solve for f, or its columns. `setup_seconds` counts only what this call added."""
        refuse_unknown(stopping, Stopping)
        rule = dataclasses.replace(self._stopping, **stopping)
        return each_column(self._session, f, x0, rule, Clock(rule.time_limit))
