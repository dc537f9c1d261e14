"""Time obk and other Python solvers to the same true accuracy, by the rules of notebook 8.

A contender takes A, f and a budget in seconds, and calibrates itself untimed. It returns None if it
does not take the system, or else an attempt, which solves once and gives x and the seconds charged.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg
from threadpoolctl import ThreadpoolController

import obk
from obk.core.arrays import Array, Matrix
from obk.core.compiled import compilations
from obk.workbook import problems

RTOL = 1e-8
NOT_INSTALLED = "not installed"
_ENDLESS = 10**9  # iterations
Attempt = Callable[[], tuple[Array, float]]


def residual(A: Matrix, f: Array, x: Array, fits: bool = False) -> float:
    """The relative residual of Ax = f or, if it `fits`, of the normal equations."""
    left, whole = (v.conj() @ A if fits else v for v in (f - A @ x, f))
    return float(np.linalg.norm(left) / np.linalg.norm(whole))


def timed(solver: Callable[[], Any]) -> tuple[Any, float]:
    """What one call of a solver returns, and the seconds that it takes."""
    start = perf_counter()
    return solver(), perf_counter() - start


def referee(budget: float) -> Callable[[float, float], None]:
    """A function of a run's seconds and residual, which raises TimeoutError once it is hopeless.

    That is when it is over its budget or, at the rate since half that time, needs 20 budgets more.
    """
    least, then, least_then = 1.0, 0.0, 1.0

    def watch(seconds: float, left: float) -> None:
        nonlocal least, then, least_then
        least, is_hopeless = min(least, left), seconds > budget
        if seconds > 2 * then and least > RTOL:
            rate = math.log(least_then / least) / (seconds - then)
            is_hopeless = seconds > budget / 20 and math.log(least / RTOL) > rate * 20 * budget
            then, least_then = seconds, least
        if is_hopeless:
            raise TimeoutError

    return watch


def _on_quicker_blas(solve: Callable[[int], Array], trial: int, seconds: float) -> Attempt:
    """An attempt on one BLAS thread or all, with enough iterations to fill so many seconds."""
    pools = ThreadpoolController()

    def run(threads: int | None, iterations: int) -> tuple[Array, float]:
        with pools.limit(limits=threads):
            return timed(partial(solve, iterations))

    least = {threads: min(run(threads, trial)[1] for _ in range(2)) for threads in (1, None)}
    quicker = min(least, key=least.__getitem__)
    return partial(run, quicker, math.ceil(min(trial * seconds / least[quicker], _ENDLESS)))


def _suits_superlu(A: Any) -> bool:
    """Whether A is small enough for a solver that cannot be stopped, and cannot make it crash."""
    n = A.shape[0]
    if not sparse.issparse(A) or A.shape[1] != n or n > 70_000:
        return False
    # Each row must have a column of its own. A flow finds out, where `structural_rank` may hang.
    ones = np.ones((1, n), np.int32)
    network = sparse.block_diag([np.zeros((0, 1), np.int32), ones, A != 0, ones.T], format="csr")
    network.resize((2 * n + 2, 2 * n + 2))
    return csgraph.maximum_flow(network, 0, 2 * n + 1).flow_value == n


def in_obk(A: Matrix, f: Array, budget: float, solve: Any = obk.solve, **options: Any) -> Attempt:
    """One of obk's solvers, with a referee for a named method. A run that compiles is redone."""

    def attempt() -> tuple[Array, float]:
        watch, start = referee(budget), perf_counter()

        def progress(_: int, left: float) -> None:
            if not compiled:
                watch(perf_counter() - start, left)

        watched = options | {"progress": progress} if "method" in options else options
        with compilations() as compiled:
            outcome = timed(lambda: solve(A, f, rtol=RTOL, time_limit=budget, **watched).x)
        return attempt() if compiled else outcome

    return attempt


def direct(A: Any, f: Array, budget: float, is_sparse: bool) -> Attempt | None:
    """SciPy's sparse LU, or NumPy's LU or SVD of an array. None can be held to the budget."""
    if is_sparse:
        return partial(timed, partial(linalg.spsolve, A.tocsc(), f)) if _suits_superlu(A) else None
    solve = np.linalg.solve if A.shape[0] == A.shape[1] else lambda *Af: np.linalg.lstsq(*Af)[0]
    return None if sparse.issparse(A) else partial(timed, partial(solve, A, f))


def krylov(A: Matrix, f: Array, budget: float, name: str, fits: bool = False) -> Attempt:
    """SciPy's lsqr or lsmr, which is charged only for the loosest of its tolerances that passes."""
    tolerance = 30 * RTOL if fits else RTOL

    def solve(iterations: int) -> Array:
        atol, btol = (tolerance, 0) if fits else (0, tolerance)
        limit = {"iter_lim" if name == "lsqr" else "maxiter": iterations}
        return getattr(linalg, name)(A, f, atol=atol, btol=btol, conlim=0, **limit)[0]

    run = _on_quicker_blas(solve, 30, 1.3 * budget)

    def attempt() -> tuple[Array, float]:
        nonlocal tolerance
        x, seconds = run()
        excess = residual(A, f, x, fits) / RTOL
        # On Ax = f its test is nearly ours, so a wide miss is no fault of the tolerance.
        if excess > 1 and (fits or excess <= 2) and seconds <= budget / 2 and tolerance >= RTOL**2:
            tolerance *= min(1 / excess, 0.7)
            return attempt()
        return x, seconds

    return attempt


def square_krylov(A: Any, f: Array, budget: float, name: str, scaling: str = "") -> Attempt | None:
    """SciPy's cg, bicgstab or gmres, charged for any "Jacobi" or "ILU" preconditioner too."""
    if A.shape[0] != A.shape[1] or (scaling == "Jacobi" and not A.diagonal().all()):
        return None
    if scaling == "ILU" and not _suits_superlu(A):
        return None

    def preconditioner() -> Callable[[Array], Array]:
        if scaling == "ILU":
            return linalg.spilu(A.tocsc()).solve
        return partial(np.multiply, 1 / A.diagonal())

    def solve(iterations: int, **options: Any) -> Array:
        if scaling:
            options["M"] = linalg.LinearOperator(A.shape, preconditioner(), dtype=A.dtype)
        return getattr(linalg, name)(A, f, rtol=0.99 * RTOL, maxiter=iterations, **options)[0]

    # An untimed run with a referee shows whether it gets there, so that the timed ones need none.
    watch, start, calls = referee(2 * budget), perf_counter(), itertools.count(1)

    def callback(x: Array) -> None:
        if name == "gmres" or next(calls) % 8 == 0:  # gmres calls back only when it restarts
            watch(perf_counter() - start, residual(A, f, x))

    x = solve(_ENDLESS, callback=callback, **({"callback_type": "x"} if name == "gmres" else {}))
    if not residual(A, f, x) <= RTOL:
        return lambda: (x, 0.0)
    if scaling == "ILU":
        return partial(timed, partial(solve, _ENDLESS))
    return _on_quicker_blas(solve, 10, math.inf)


def _sweeping(A: Matrix, f: Array, budget: float, sweeps: Iterator[Array]) -> tuple[Array, float]:
    """The first iterate that passes, and the seconds of the sweeps but not of the checks."""
    watch, seconds = referee(budget), 0.0
    while True:
        x, spent = timed(sweeps.__next__)
        seconds, left = seconds + spent, residual(A, f, x)
        if left <= RTOL or math.isnan(left):
            return x, seconds
        watch(seconds, left)


def pyamg_kaczmarz(A: Matrix, f: Array, budget: float) -> Attempt:
    """PyAMG's Kaczmarz sweeps. It takes only square systems, so others are padded, untimed."""
    from pyamg.relaxation.relaxation import gauss_seidel_ne

    size, square = max(A.shape), sparse.csr_array(A, copy=True)
    square.resize((size, size))
    rhs = np.pad(f, (0, size - f.size))

    def sweeps() -> Iterator[Array]:
        x, squares, done = np.zeros_like(rhs), abs(square).power(2).sum(axis=1), 0
        inverses = np.divide(1, squares, out=np.zeros(size, A.dtype), where=squares > 0)
        while True:
            batch = 1 + done // 20  # few checks, and at most 5% more sweeps than it needs
            gauss_seidel_ne(square, x, rhs, iterations=batch, Dinv=inverses)
            done += batch
            yield x[: A.shape[1]]

    return lambda: _sweeping(A, f, budget, sweeps())


def kaczmarz_algorithms(A: Any, f: Array, budget: float) -> Attempt | None:
    """That package's cyclic method. It takes no complex A, and zero rows are removed, untimed."""
    import kaczmarz

    kept = np.flatnonzero(abs(A).sum(axis=1))
    rows, rhs = sparse.csr_matrix(A[kept]) if sparse.issparse(A) else A[kept], f[kept]

    def sweeps() -> Iterator[Array]:
        steps = kaczmarz.Cyclic.iterates(rows, rhs, tol=None, maxiter=math.inf)
        due = perf_counter() + budget / 20  # since one sweep may outlast the budget
        for count, x in enumerate(steps, start=1):
            if count % rhs.size == 0 or perf_counter() > due:
                due = perf_counter() + budget / 20
                yield x

    return None if np.iscomplexobj(A) else lambda: _sweeping(A, f, budget, sweeps())


CONTENDERS: dict[str, Any] = {
    "auto": in_obk,
    "auto, 1 thread": partial(in_obk, threads=1),
    "obk-rcm": partial(in_obk, method="obk-rcm"),
    "spsolve": partial(direct, is_sparse=True),
    "LAPACK": partial(direct, is_sparse=False),
    "cg": partial(square_krylov, name="cg"),
    "cg, Jacobi": partial(square_krylov, name="cg", scaling="Jacobi"),
    "bicgstab": partial(square_krylov, name="bicgstab"),
    "bicgstab, Jacobi": partial(square_krylov, name="bicgstab", scaling="Jacobi"),
    "ILU-GMRES": partial(square_krylov, name="gmres", scaling="ILU"),
    **{name: partial(krylov, name=name) for name in ("lsqr", "lsmr")},
    "PyAMG": pyamg_kaczmarz,
    "kaczmarz-algorithms": kaczmarz_algorithms,
}
FITTERS = {"auto": partial(in_obk, solve=obk.lstsq), "LAPACK": CONTENDERS["LAPACK"]}
FITTERS |= {name: partial(krylov, name=name, fits=True) for name in ("lsqr", "lsmr")}


def right_hand_side(A: Matrix, fits: bool) -> Array:
    """The f of a race: a Gaussian vector if it `fits`, and otherwise A times one."""
    gaussian = problems.planted(A.shape[0 if fits else 1], "gaussian")
    return gaussian.astype(A.dtype) if fits else A @ gaussian


def _outcomes(contender: Any, A: Matrix, f: Array, budget: float, fits: bool) -> Iterator[Any]:
    """The seconds of each run until they add up to an eighth of the budget, or why it has none."""
    try:
        attempt, spent = contender(A, f, budget), 0.0
        if attempt is None:
            yield "n/a"
        while attempt and spent <= budget / 8:
            x, seconds = attempt()
            if not residual(A, f, x, fits) <= RTOL:
                raise TimeoutError if seconds > budget / 2 else RuntimeError
            spent += seconds
            yield seconds
    except ImportError:
        yield NOT_INSTALLED
    except TimeoutError:
        yield "timed out"
    except RuntimeError:  # which SciPy also raises for a singular incomplete factor
        yield "failed"


def compare(
    A: Any, solvers: list[str], repeats: int, budget: float, fits: bool = False, others: Any = None
) -> dict[str, Any]:
    """The least seconds of some `CONTENDERS`, `FITTERS` or `others` in turns, or else a reason."""
    f, known = right_hand_side(A, fits), (FITTERS if fits else CONTENDERS) | (others or {})
    turns = itertools.zip_longest(*(_outcomes(known[name], A, f, budget, fits) for name in solvers))
    with warnings.catch_warnings(action="ignore"):  # a singular matrix shows in the residual
        outcomes = zip(*itertools.islice(turns, repeats), strict=True)
    return {
        name: min((seconds for seconds in own if isinstance(seconds, float)), default=own[0])
        for name, own in zip(solvers, outcomes, strict=True)
    }


def race(
    name: str,
    solvers: Any,
    repeats: int,
    time_budget: float,
    fits: bool = False,
    dense: bool = False,
) -> dict[str, Any]:
    """The "times" of `compare` on a named matrix, and the "choice" and "route" of auto there."""
    A = problems.matrix(name).toarray() if dense else problems.matrix(name)
    solve = obk.lstsq if fits else obk.solve
    result = solve(A, right_hand_side(A, fits), time_limit=10 * time_budget)
    times = compare(A, solvers, repeats, time_budget, fits)
    return {"times": times, "choice": result.choice, "route": result.route}
