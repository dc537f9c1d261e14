"""Each classic method against a literal, dense version of its formula."""

import numpy as np
import pytest
from systems import consistent_rhs, distance, gaussian, of_rank, pinv, scattered

import obk
from obk.engine import greedy_rows
from obk.methods.classic import draws

SEED = 7
real_and_complex = pytest.mark.parametrize("is_complex", [False, True])
relaxed = pytest.mark.parametrize("relax", [1, 0.6, 1.4])


def system(is_complex, m=300, density=0.02):
    A = scattered(m, m - 10, is_complex, density=density)
    A *= np.random.default_rng(1).uniform(0.5, 2, (m, 1))
    A[3] = 0
    return A, consistent_rhs(A), gaussian(np.random.default_rng(2), m - 10)


def two_iterations(A, f, x0, method, **options):
    return obk.solve(A, f, x0=x0, method=method, rtol=0, maxiter=2, seed=SEED, **options)


def step(A, f, i, x, relax):
    return x + relax * pinv(A[[i]])[:, 0] * (f[i] - A[i] @ x)


def drawn(weights, uniform):
    return np.searchsorted(np.cumsum(weights) / weights.sum(), uniform, side="right")


def uniforms(count, stream=1):
    return np.random.default_rng([SEED, stream]).random(count)


def squared_norms(A, axis=1):
    return np.linalg.norm(A, axis=axis) ** 2


@real_and_complex
@relaxed
def test_cyclic(is_complex, relax):
    A, f, x = system(is_complex)
    result = two_iterations(A, f, x, "cyclic", k=7, relax=relax)
    for rows in 2 * np.array_split(np.arange(len(A)), 7):
        x = x + relax * pinv(A[rows]) @ (f[rows] - A[rows] @ x)
    assert distance(result.x, x) < 1e-8
    assert result.projections == 14


@real_and_complex
@relaxed
@pytest.mark.parametrize("method", ["kaczmarz", "rk"])
def test_rows_in_turn_or_by_squared_norm(is_complex, relax, method):
    A, f, x = system(is_complex)
    result = two_iterations(A, f, x, method, relax=relax)
    for i in drawn(squared_norms(A), uniforms(600)) if method == "rk" else 2 * [*range(300)]:
        x = step(A, f, i, x, relax)
    assert distance(result.x, x) < 1e-12
    assert result.projections == 600


@real_and_complex
@relaxed
@pytest.mark.parametrize("method", ["motzkin", "grk"])
@pytest.mark.parametrize("memory_limit", [0, 1e9], ids=["by columns", "by the Gram matrix"])
@pytest.mark.parametrize(("m", "density"), [(300, 0.02), (16, 0.3), (40, 1)])
def test_greedy_rules(is_complex, relax, method, memory_limit, m, density, monkeypatch):
    monkeypatch.setattr(greedy_rows, "STEPS_AT_ONCE", 128)
    A, f, x = system(is_complex, m, density)
    if density == 1:
        A[3], f[3] = 1, 1
    result = two_iterations(A, f, x, method, relax=relax, memory_limit=memory_limit)
    norms = squared_norms(A)
    for uniform in uniforms(2 * m):
        squares = abs(f - A @ x) ** 2
        distances = squares / np.where(norms > 0, norms, 1)
        i = distances.argmax()
        if method == "grk":
            epsilon = (distances.max() / squares.sum() + 1 / norms.sum()) / 2
            i = drawn(squares * (squares >= epsilon * squares.sum() * norms), uniform)
        x = step(A, f, i, x, relax)
    assert distance(result.x, x) < 1e-10


@real_and_complex
@relaxed
def test_rek(is_complex, relax):
    A, _, x = system(is_complex)
    f = z = gaussian(np.random.default_rng(3), 300, is_complex)
    result = two_iterations(A, f, x, "rek", relax=relax)
    rows = drawn(squared_norms(A), uniforms(600))
    for i, j in zip(rows, drawn(squared_norms(A, 0), uniforms(600, 2)), strict=True):
        x, z = step(A, f - z, i, x, relax), step(A.conj().T, np.zeros(290), j, z, relax)
    assert distance(result.x, x) < 1e-12


@real_and_complex
def test_rek_reaches_the_least_squares_solution_and_does_not_call_it_exact(is_complex):
    A = np.insert(of_rank(60, 25, 20, is_complex), 4, 0, axis=0)
    f = gaussian(np.random.default_rng(0), 61)
    result = obk.solve(A, f, method="rek")
    assert result.status == "stalled or inconsistent"
    assert distance(result.x, pinv(A) @ f) < 1e-11
    assert obk.solve(A, f, method="rek", x_true=pinv(A) @ f, rse=1e-20).converged


def test_draws_follow_their_weights():
    weights = np.array([0, 5, 0, 1e-3, 1, 3, 0])
    counts = np.bincount(next(draws(weights, 10**6, np.random.default_rng(0))), minlength=7)
    assert counts / 1e6 == pytest.approx(weights / weights.sum(), abs=2e-3)
    assert not counts[weights == 0].any()
