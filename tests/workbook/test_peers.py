"""The rules by which obk and its peers are timed."""

import sys
import time

import numba
import numpy as np
import pytest
from scipy import sparse

import obk
from obk.workbook import peers, problems
from obk.workbook.generators import convection_diffusion

EASY = convection_diffusion((6, 6), 0, 4)


def scripted(log, name, seconds, is_right=True):
    """A contender that claims these times, and notes each of its runs."""

    def contender(A, f, budget):
        x, claims = np.linalg.solve(A.toarray(), f) * is_right, iter(seconds)
        return lambda: log.append(name) or (x, next(claims))

    return contender


def test_every_solver_that_applies_gets_a_time_on_an_easy_system():
    times = peers.compare(EASY, list(peers.CONTENDERS), repeats=2, budget=5)
    assert times.pop("LAPACK") == "n/a"
    assert all(t == peers.NOT_INSTALLED or 0 < t < 1 for t in times.values()), times


@pytest.mark.parametrize("solver", ["cg, Jacobi", "bicgstab, Jacobi"])
def test_jacobi_scaling_serves_a_large_system(solver):
    # From 256 kB on, NumPy overwrites an operand that it takes for a temporary.
    A = sparse.diags_array(np.logspace(0, 3, 90_000)) + convection_diffusion((300, 300), 0, 4)
    assert isinstance(peers.compare(A.tocsr(), [solver], 1, budget=20)[solver], float)


@pytest.mark.parametrize("dense", [False, True])
def test_fits_are_judged_by_the_normal_equations(dense):
    found = peers.race("generated:A1-uniform", list(peers.FITTERS), 1, 5, fits=True, dense=dense)
    unsolved = {name for name, seconds in found["times"].items() if isinstance(seconds, str)}
    assert unsolved == (set() if dense else {"LAPACK"})
    assert found["route"]


def test_runs_take_turns_until_an_eighth_of_the_budget_and_the_least_time_counts():
    log = []
    others = {"a": scripted(log, "a", [0.3, 0.1, 0.2]), "b": scripted(log, "b", [0.7, 0.6])}
    assert peers.compare(EASY, ["a", "b"], 3, 8, others=others) == {"a": 0.1, "b": 0.6}
    assert "".join(log) == "ababa"


@pytest.mark.parametrize(("seconds", "reason"), [(0.1, "failed"), (7.0, "timed out")])
def test_a_wrong_answer_gets_no_time_and_no_second_run(seconds, reason):
    log = []
    others = {"wrong": scripted(log, "wrong", [seconds], is_right=False)}
    assert peers.compare(EASY, ["wrong"], 3, 8, others=others) == {"wrong": reason}
    assert len(log) == 1


def test_missing_libraries_are_said_to_be_missing(monkeypatch):
    for module in ("pyamg.relaxation.relaxation", "kaczmarz"):
        monkeypatch.setitem(sys.modules, module, None)
    times = peers.compare(EASY, ["PyAMG", "kaczmarz-algorithms"], 1, 1)
    assert set(times.values()) == {peers.NOT_INSTALLED}


@pytest.mark.parametrize(
    ("rows", "unsuited"),
    [
        ([[0, 1], [1, 0]], {"cg, Jacobi"}),
        ([[1, 1, 1], [1, 0, 0], [2, 0, 0]], {"cg, Jacobi", "spsolve", "ILU-GMRES"}),
        ([[1, 0], [0, 1], [1, 1]], {"cg, Jacobi", "spsolve", "ILU-GMRES", "cg"}),
    ],
)
def test_a_solver_is_not_tried_on_a_matrix_that_it_does_not_take(rows, unsuited):
    A = sparse.csr_array(np.array(rows, float))
    times = peers.compare(A, ["cg", "cg, Jacobi", "spsolve", "ILU-GMRES", "lsqr"], 1, 0.2)
    assert {name for name, outcome in times.items() if outcome == "n/a"} == unsuited


def test_the_referee_stops_only_a_run_that_is_hopeless_or_over_its_budget():
    def stopped_at(decades_a_second):
        watch = peers.referee(budget=10)
        for seconds in np.arange(1, 200) / 10:
            try:
                watch(seconds, 10 ** (-decades_a_second * seconds))
            except TimeoutError:
                return seconds

    assert 0.5 < stopped_at(0.01) < 1.1  # it would need 80 budgets
    assert stopped_at(0.1) == 10.1


def test_a_method_that_cannot_get_there_does_not_use_up_a_long_budget():
    A = problems.matrix("generated:helmholtz-2d")
    start = time.perf_counter()
    assert peers.compare(A, ["cg"], 1, 10) == {"cg": "timed out"}
    assert time.perf_counter() - start < 10


def test_compiling_is_not_timed():
    kernel, calls = numba.njit(lambda x: x + 1), []

    def solve(A, f, **options):
        calls.append(kernel(1))
        return obk.solve(A, f, **options)

    x, _ = peers.in_obk(EASY, EASY @ np.ones(36), 30, solve)()
    assert len(calls) >= 2
    assert x == pytest.approx(1)
