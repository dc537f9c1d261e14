"""`solve` and `Solver`, the entry points for consistent systems."""

from dataclasses import replace
from functools import partial
from typing import Any

from obk.core.clock import Clock
from obk.core.multiple_rhs import solve_columns
from obk.core.options import OPTIONS, STOPPING_OPTIONS, takes_options
from obk.core.problem import check_matrix
from obk.core.result import Result
from obk.methods.driver import prepare, solve_system
from obk.methods.spec import Spec


@takes_options(OPTIONS)
def solve(A: Any, f: Any, *, method: Any = "auto", x0: Any = None, **options: Any) -> Result:
    """Solve a consistent system Ax = f by a Kaczmarz method, or a quicker one that suits A.

    The iterates approach the solution nearest to x0, which is A†f from x0 = 0. The run stops when
    ‖f − Ax‖ ≤ rtol·‖f‖ or, if `x_true` is given, when ‖x − x_true‖²/‖x_true‖² < rse instead.
    Where the rows differ in size, the residual must also be small with them made equal.
    For f = 0 the tolerances are relative to ‖Ax0‖ and ‖x0‖.

    With the default method, "converged" also means that x is right. Either its estimated relative
    error is at most `xtol`, or it comes from a factorization and is as accurate as LAPACK's, with a
    warning if that is not enough. A method that you name stops on the residual alone.

    Parameters
    ----------
    A, f
        A sparse or dense matrix of any shape and a vector, real or complex. Neither is changed.
        If f has p columns, so has x, and the limit on iterations is for each.
    method
        "auto", "direct" or "obk-cg" (ours); "obk-rcm", "sobk-rcm" or "uobk-rcm" (the paper's);
        "rbk", "rbk-k", "grebk-k" or "arbk" (its baselines); "cyclic", "kaczmarz", "rk", "motzkin",
        "grk" or "rek" (the classic ones); "grbk", "fdbk", "rabk", "qrk", "sparse-rk", "tark" or
        "cgls" (recent baselines). Or your own: a generator function of A, f and x that yields x, or
        "mine.py:name". Options may follow a name in brackets, as in "grebk-k(k=10)", and then
        override the keywords.
    x0
        The initial point. By default it is zero.
    **options
        Those below, where None stands for the default, and any that the method declares,
        such as `steps` or `momentum`.

    Returns
    -------
    Result
        The last iterate and how it was reached. Check `converged` before you use `x`.

    Raises
    ------
    InputError
        If the system, the method or an option cannot be used.

    Warns
    -----
    IgnoredOptionWarning
        If an option is set that the method does not have.

    Examples
    --------
    >>> result = solve([[2, 1], [1, 3]], [3, 5])
    >>> result.converged, result.x.round(6).tolist()
    (True, [0.8, 1.4])
    """
    configuration = Spec.of(method).configure(**options)
    clock = Clock(configuration.stopping.time_limit)
    with clock.setup():
        matrix = check_matrix(A, configuration.takes_dense)
    solve_one = partial(solve_system, configuration, matrix, clock)
    return solve_columns(solve_one, matrix.original.shape, f, x0, configuration.stopping)


class Solver:
    """Set a method up once, then solve for many right-hand sides.

    A block method keeps its factors, and "auto" any factorization or error bound of a call.
    RBK(k) and GREBK(k) cluster by f, so they set up again in each call. A method of your own is set
    up by the first call, and keeps the factors of its `Blocks` of A. Threads may share a solver of
    a built-in method. A pickle of it holds A and the options, and sets up again when it is used.

    Parameters
    ----------
    A, method, **options
        As in `solve`. A is copied. Stopping options are the defaults of each call.

    Attributes
    ----------
    setup_seconds : float
        The time that the constructor took.

    Examples
    --------
    >>> solver = Solver([[2, 1], [1, 3]])
    >>> [solver.solve(f).x.round(6).tolist() for f in ([3, 5], [3, 4])]
    [[0.8, 1.4], [1.0, 1.0]]
    """

    def __init__(self, A: Any, method: Any = "auto", **options: Any) -> None:
        self._configuration = Spec.of(method).configure(**options)
        clock = Clock()
        with clock.setup():
            matrix = check_matrix(A, self._configuration.takes_dense)
            self._matrix = replace(matrix, original=matrix.original.copy(), is_reused=True)
            prepare(self._configuration, self._matrix, clock)
        self.setup_seconds = clock.setup_seconds

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_matrix": replace(self._matrix)}  # a copy with nothing worked out

    @takes_options(STOPPING_OPTIONS)
    def solve(self, f: Any, *, x0: Any = None, **stopping: Any) -> Result:
        """Solve for a vector f, or for each of its columns, from x0.

        Returns
        -------
        Result
            Its `setup_seconds` counts only what this call added.
        """
        limits = self._configuration.stopping.updated(stopping)
        clock = Clock(limits.time_limit)
        solve_one = partial(solve_system, self._configuration, self._matrix, clock)
        return solve_columns(solve_one, self._matrix.original.shape, f, x0, limits)
