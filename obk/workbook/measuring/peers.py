"""Time obk and other Python solvers to the same true accuracy, side by side.

A contender takes A, f and a budget in seconds, does any calibration untimed, and returns a
function that solves once and reports its x and the seconds it is charged. It returns None for a
system that it does not take.
"""

import contextlib
import importlib
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import ThreadpoolController

import obk
from obk.core.arrays import Array, Matrix
from obk.workbook.measuring import problems
from obk.workbook.measuring.experiments import warm_up

RTOL = 1e-8
LARGEST_DIRECT = 70_000  # rows; a factorization cannot be stopped once it has started
HOPELESS = 20  # budgets
NOT_INSTALLED = "not installed"

Attempt: TypeAlias = Callable[[], tuple[Array, float]]
Contender: TypeAlias = Callable[[Matrix, Array, float], Attempt | None]


def residual(A: Matrix, f: Array, x: Array) -> float:
    return float(np.linalg.norm(f - A @ x) / np.linalg.norm(f))


def normal_residual(A: Matrix, f: Array, x: Array) -> float:
    return float(np.linalg.norm((f - A @ x).conj() @ A) / np.linalg.norm(f.conj() @ A))


def timed(solver: Callable[[], Array]) -> tuple[Array, float]:
    start = perf_counter()
    return solver(), perf_counter() - start


class Pace:
    """Tells when a run is over its budget, or at a rate that would need many budgets."""

    def __init__(self, budget: float) -> None:
        self.budget, self._half_way, self._least = budget, (0.0, 1.0), 1.0

    def is_hopeless(self, seconds: float, left: float) -> bool:
        self._least = min(self._least, left)
        if seconds <= 2 * self._half_way[0] or not self._least > RTOL:
            return seconds > self.budget
        rate = math.log(self._half_way[1] / self._least) / (seconds - self._half_way[0])
        self._half_way, to_go = (seconds, self._least), math.log(self._least / RTOL)
        return seconds > self.budget / 20 and to_go > rate * HOPELESS * self.budget


def _given_up(A: Matrix) -> tuple[Array, float]:
    return np.zeros(A.shape[1]), math.inf


def _is_square(A: Matrix, most: float = math.inf) -> bool:
    return bool(A.shape[0] == A.shape[1] <= most)


def _on_the_quicker_blas(run: Callable[[int], Array], count: int) -> tuple[Any, float]:
    """`run`, timed on the better of one BLAS thread and all, and its seconds for each iteration."""
    pools = ThreadpoolController()

    def limited(threads: int | None, iterations: int) -> tuple[Array, float]:
        with pools.limit(limits=threads):
            return timed(partial(run, iterations))

    pace = {threads: min(limited(threads, count)[1] for _ in range(2)) for threads in (1, None)}
    threads = min(pace, key=lambda choice: pace[choice])
    return partial(limited, threads), pace[threads] / count


def kaczmarz_in_obk(A: Matrix, f: Array, budget: float, **options: Any) -> Attempt:
    def attempt() -> tuple[Array, float]:
        pace, start = Pace(budget), perf_counter()

        def watch(_: int, left: float) -> None:
            if pace.is_hopeless(perf_counter() - start, left):
                raise TimeoutError

        watched: Any = {"progress": watch} if "method" in options else {}
        with contextlib.suppress(TimeoutError):
            return timed(
                lambda: obk.solve(A, f, rtol=RTOL, time_limit=budget, **watched, **options).x
            )
        return _given_up(A)

    return attempt


def least_squares_in_obk(A: Matrix, f: Array, budget: float) -> Attempt:
    return partial(timed, lambda: obk.lstsq(A, f, rtol=RTOL, time_limit=budget).x)


def krylov(A: Matrix, f: Array, budget: float, *, name: str, fits: bool = False) -> Attempt:
    """lsqr or lsmr. Its tests differ from ours, so it gets the loosest tolerance that passes."""
    tolerance, measure = (30 * RTOL, normal_residual) if fits else (RTOL, residual)

    def solve(iterations: int) -> Array:
        limits = {"iter_lim" if name == "lsqr" else "maxiter": iterations, "conlim": 0}
        tests = {"atol": tolerance, "btol": 0} if fits else {"atol": 0, "btol": tolerance}
        return getattr(linalg, name)(A, f, **tests, **limits)[0]

    run, pace = _on_the_quicker_blas(solve, 30)

    def attempt() -> tuple[Array, float]:
        nonlocal tolerance
        while True:
            x, seconds = run(math.ceil(min(1.3 * budget / pace, 1e9)))
            excess = measure(A, f, x) / RTOL
            if not excess > 1 or seconds > budget / 2 or tolerance < 1e-8 * RTOL:
                return x, seconds
            if excess > 2 and not fits:
                return x, seconds
            tolerance *= min(1 / excess, 0.7)

    return attempt


def square_krylov(
    A: Matrix, f: Array, budget: float, *, name: str, scaling: str = ""
) -> Attempt | None:
    """cg, bicgstab or gmres, on any square matrix. An untimed run shows whether it gets there."""
    if not _is_square(A, LARGEST_DIRECT if scaling == "ILU" else math.inf):
        return None
    if (scaling == "Jacobi" and not A.diagonal().all()) or (
        scaling == "ILU" and not sparse.issparse(A)
    ):
        return None

    def solve(iterations: int, **watch: Any) -> Array:
        if scaling == "ILU":
            apply = linalg.spilu(A.tocsc()).solve
        elif scaling:
            apply = partial(np.multiply, 1 / A.diagonal())
        M = linalg.LinearOperator(A.shape, apply, dtype=A.dtype) if scaling else None
        return getattr(linalg, name)(A, f, rtol=0.99 * RTOL, maxiter=iterations, M=M, **watch)[0]

    pace, start, calls = Pace(2 * budget), perf_counter(), [0]

    def watch(x: Array) -> None:
        calls[0] += 1
        is_due = calls[0] % 8 == 0 or name == "gmres"
        if is_due and pace.is_hopeless(perf_counter() - start, residual(A, f, x)):
            raise TimeoutError

    try:
        x = solve(10**9, callback=watch, **{"callback_type": "x"} if name == "gmres" else {})
    except TimeoutError:
        return partial(_given_up, A)
    except RuntimeError:  # the incomplete factor is singular
        x = np.zeros(A.shape[1])
    if not residual(A, f, x) <= RTOL:
        return lambda: (x, 0.0)
    if scaling == "ILU":
        return partial(timed, partial(solve, 10**9))
    return partial(_on_the_quicker_blas(solve, 10)[0], 10**9)


def spsolve(A: Matrix, f: Array, budget: float) -> Attempt | None:
    if not (sparse.issparse(A) and _is_square(A, LARGEST_DIRECT)):
        return None
    return partial(timed, partial(linalg.spsolve, A.tocsc(), f))


def lapack(A: Matrix, f: Array, budget: float) -> Attempt | None:
    """For a dense array: LU if it is square, and else the SVD."""
    if sparse.issparse(A):
        return None
    if _is_square(A):
        return partial(timed, partial(np.linalg.solve, A, f))
    return partial(timed, lambda: np.linalg.lstsq(A, f)[0])


def _sweep_until_solved(A: Matrix, f: Array, budget: float, sweeps: Iterator[Array]) -> Any:
    """Charge the sweeps but not the checks."""
    seconds, pace = 0.0, Pace(budget)
    while True:
        x, spent = timed(partial(next, sweeps))
        seconds, left = seconds + spent, residual(A, f, x)
        if not left > RTOL:
            return x, seconds
        if pace.is_hopeless(seconds, left):
            return x, math.inf


def pyamg_kaczmarz(A: Matrix, f: Array, budget: float) -> Attempt:
    """It takes square sparse systems only, so others are made so, untimed."""
    from pyamg.relaxation.relaxation import gauss_seidel_ne

    size, square = max(A.shape), sparse.csr_array(A, copy=True)
    square.resize((size, size))
    rhs = np.pad(f, (0, size - f.size))

    def sweeps() -> Iterator[Array]:
        x, norms, done = np.zeros_like(rhs), abs(square).power(2).sum(axis=1), 0
        inverses = np.divide(1, norms, out=np.zeros(size, A.dtype), where=norms > 0)
        while True:
            batch = 1 + done // 20
            gauss_seidel_ne(square, x, rhs, iterations=batch, Dinv=inverses)
            done += batch
            yield x[: A.shape[1]]

    return lambda: _sweep_until_solved(A, f, budget, sweeps())


def kaczmarz_algorithms(A: Matrix, f: Array, budget: float) -> Attempt | None:
    """Its cyclic method. It takes real systems without zero rows, so those go, untimed."""
    import kaczmarz

    if np.iscomplexobj(A):
        return None
    kept = np.flatnonzero(abs(A).sum(axis=1))
    rows, rhs = sparse.csr_matrix(A[kept]) if sparse.issparse(A) else A[kept], f[kept]

    def sweeps() -> Iterator[Array]:
        steps, start = (
            kaczmarz.Cyclic.iterates(rows, rhs, tol=None, maxiter=math.inf),
            perf_counter(),
        )
        for count, x in enumerate(steps, start=1):
            if count % rhs.size == 0 or perf_counter() > start + budget / 20:
                start = perf_counter()
                yield x

    return lambda: _sweep_until_solved(A, f, budget, sweeps())


CONTENDERS: dict[str, Contender] = {
    "auto": kaczmarz_in_obk,
    "auto, 1 thread": partial(kaczmarz_in_obk, threads=1),
    "obk-rcm": partial(kaczmarz_in_obk, method="obk-rcm"),
    "spsolve": spsolve,
    "LAPACK": lapack,
    "cg": partial(square_krylov, name="cg"),
    "cg, Jacobi": partial(square_krylov, name="cg", scaling="Jacobi"),
    "bicgstab": partial(square_krylov, name="bicgstab"),
    "bicgstab, Jacobi": partial(square_krylov, name="bicgstab", scaling="Jacobi"),
    "ILU-GMRES": partial(square_krylov, name="gmres", scaling="ILU"),
    "lsqr": partial(krylov, name="lsqr"),
    "lsmr": partial(krylov, name="lsmr"),
    "PyAMG": pyamg_kaczmarz,
    "kaczmarz-algorithms": kaczmarz_algorithms,
}
FITTERS: dict[str, Contender] = {
    "auto": least_squares_in_obk,
    "LAPACK": lapack,
    "lsqr": partial(krylov, name="lsqr", fits=True),
    "lsmr": partial(krylov, name="lsmr", fits=True),
}
OURS = ["auto", "auto, 1 thread", "obk-rcm"]
LIBRARIES = {"PyAMG": "pyamg", "kaczmarz-algorithms": "kaczmarz"}


def compare(
    A: Matrix,
    solvers: list[str],
    repeats: int,
    budget: float,
    fits: bool = False,
    others: dict[str, Contender] | None = None,
) -> dict[str, Any]:
    """Each solver's least time over interleaved repeats, or why it has none.

    A solver is repeated only while its runs add up to less than an eighth of the budget.
    """
    warm_up(np.iscomplexobj(A))
    f, measure = _right_hand_side(A, fits), normal_residual if fits else residual
    known = (FITTERS if fits else CONTENDERS) | (others or {})
    failures = {name: NOT_INSTALLED for name in solvers if not _is_installed(name)}
    times: dict[str, list[float]] = {name: [] for name in solvers}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular matrix shows in the residual
        attempts = {name: known[name](A, f, budget) for name in solvers if name not in failures}
        failures |= {name: "n/a" for name, attempt in attempts.items() if attempt is None}
        for _ in range(repeats):
            for name, attempt in attempts.items():
                if attempt is None or name in failures or sum(times[name]) > budget / 8:
                    continue
                x, seconds = attempt()
                if measure(A, f, x) <= RTOL:
                    times[name].append(seconds)
                elif not times[name]:
                    failures[name] = "timed out" if seconds > budget / 2 else "failed"
    return {name: failures.get(name) or min(times[name]) for name in solvers}


def race(
    name: str,
    *,
    solvers: list[str],
    repeats: int,
    time_budget: float,
    fits: bool = False,
    dense: bool = False,
) -> dict[str, Any]:
    """With `fits`, least squares on a Gaussian f. With `dense`, A is a NumPy array."""
    A = problems.matrix(name).toarray() if dense else problems.matrix(name)
    solve = obk.lstsq if fits else obk.solve
    choice = solve(A, _right_hand_side(A, fits), time_limit=10 * time_budget).choice  # and compiles
    return {"times": compare(A, solvers, repeats, time_budget, fits), "choice": choice}


def _right_hand_side(A: Matrix, fits: bool) -> Array:
    if fits:
        return problems.planted(A.shape[0], "gaussian").astype(A.dtype)
    return A @ problems.planted(A.shape[1], "gaussian")


def _is_installed(solver: str) -> bool:
    try:
        return solver not in LIBRARIES or bool(importlib.import_module(LIBRARIES[solver]))
    except ImportError:
        return False
