"""obk-cg, auto and lstsq."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from systems import (
    ALL_METHODS,
    consistent_rhs,
    distance,
    gaussian,
    laplacian,
    of_rank,
    pinv,
    scattered,
    shuffled,
)

import obk
from obk.auto import auto
from obk.core.clock import Clock
from obk.engine import projector


@st.composite
def matrices(draw):
    m, n = draw(st.integers(1, 30)), draw(st.integers(1, 30))
    rank, seed = draw(st.integers(1, min(m, n))), draw(st.integers(0, 999))
    A = of_rank(m, n, rank, draw(st.booleans()), seed)
    A = np.insert(A, draw(st.lists(st.integers(0, m), max_size=2)), 0, axis=0)
    return np.insert(A, draw(st.lists(st.integers(0, n), max_size=2)), 0, axis=1)


scales = st.sampled_from([1e-170, 1e-13, 1.0, 1e40, 1e170])


@pytest.mark.filterwarnings("ignore::obk.IgnoredOptionWarning")  # every method is given a k
@settings(max_examples=300)
@given(
    matrices(),
    scales,
    st.booleans(),
    st.sampled_from(ALL_METHODS + ["auto", "obk-cg"] * 2),
    st.data(),
)
def test_solution_matches_pinv_at_any_scale(A, scale, scale_x, method, data):
    k = data.draw(st.none() | st.integers(1, min(len(A), 4 if method in ALL_METHODS[:6] else 99)))
    f = consistent_rhs(A)
    result = obk.solve(A * scale, f if scale_x else f * scale, method=method, k=k, rtol=1e-9)
    x = result.x * scale if scale_x else result.x
    assert result.converged
    assert distance(A @ x, f) < 1.01e-9
    assert distance(x, pinv(A) @ f) < 1e-7


@settings(max_examples=200)
@given(matrices(), scales, st.booleans(), st.sampled_from([None, 1]), st.integers(0, 99))
def test_lstsq_matches_pinv_at_any_scale(A, scale, scale_x, k, seed):
    f = gaussian(np.random.default_rng(seed), len(A), seed % 2)
    result = obk.lstsq(A * scale, f if scale_x else f * scale, k=k)
    x = result.x * scale if scale_x else result.x
    assert result.converged
    assert distance(x, pinv(A) @ f) < 1e-8
    assert result.residual == pytest.approx(distance(A @ x, f), abs=1e-12)
    assert len(result.history) == result.iterations + 1


@given(matrices(), st.sampled_from(["auto", "obk-cg"]), st.integers(0, 6), st.booleans())
def test_converged_means_that_the_recomputed_residual_is_small(A, method, maxiter, consistent):
    f = consistent_rhs(A) if consistent else np.ones(len(A))
    result = obk.solve(A, f, method=method, maxiter=maxiter, rtol=1e-3)
    assert result.converged == (distance(A @ result.x, f) <= 1e-3)


@given(matrices(), st.sampled_from([obk.solve, obk.lstsq]))
def test_zero_rhs_exact_start_and_nearest_solution(A, function):
    zero = function(A, np.zeros(len(A)), x0=np.ones(A.shape[1]))
    assert (zero.converged, zero.residual, zero.x.any()) == (True, 0, False)
    x0 = np.arange(1.0, A.shape[1] + 1)
    exact = function(A, A @ x0, x0=x0)
    assert (exact.converged, exact.iterations, exact.x.tolist()) == (True, 0, x0.tolist())
    f = consistent_rhs(A)
    assert distance(function(A, f, x0=x0, rtol=1e-10).x, x0 + pinv(A) @ (f - A @ x0)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "obk-cg"])
def test_orthogonal_rows_of_wildly_different_sizes_take_one_step(method):
    sizes = np.logspace(-170, 170, 9)
    result = obk.solve(np.diag(sizes), sizes * np.arange(1, 10), method=method)
    assert (result.converged, result.iterations) == (True, 1)
    assert result.x == pytest.approx(np.arange(1, 10))


@pytest.mark.parametrize("k", [None, 4])
@pytest.mark.parametrize("is_complex", [False, True])
def test_cg_follows_textbook_cg_on_the_symmetric_pass(k, is_complex):
    A = scattered(20, 24, is_complex, density=0.4)
    f, blocks = consistent_rhs(A), np.split(np.arange(20), k or 20)

    def symmetric_pass(x, rhs):
        for rows in blocks + blocks[::-1]:
            x = x + pinv(A[rows]) @ (rhs[rows] - A[rows] @ x)
        return x

    ours, x = [], np.zeros(24)
    obk.solve(A, f, method="obk-cg", k=k, reorder=False, maxiter=5, callback=ours.append)
    r = p = symmetric_pass(x, f)
    assert len(ours) == 5
    for iterate in ours:
        q = p - symmetric_pass(p, 0 * f)
        alpha = np.vdot(r, r) / np.vdot(p, q)
        x, r, previous = x + alpha * p, r - alpha * q, r
        p = r + np.vdot(r, r) / np.vdot(previous, previous) * p
        assert distance(iterate, x) < 1e-9


def test_lstsq_when_f_is_orthogonal_to_the_range_or_the_run_is_cut_short():
    result = obk.lstsq([[1.0], [1]], [1, -1])
    assert (result.converged, result.x.tolist(), result.residual) == (True, [0], 1)
    result = obk.lstsq(scattered(60, 30), np.ones(60), maxiter=2)
    assert (result.converged, result.status, result.iterations) == (False, "iteration limit", 2)


def test_lstsq_is_not_content_with_the_large_singular_values():
    A = np.array([[1, 1], [1, 1 + 1e-6], [1, 1 - 1e-6]])
    result = obk.lstsq(A, A @ [2, -1])
    assert result.converged
    assert result.x == pytest.approx([2, -1], rel=1e-3)


def test_auto_is_not_misled_by_rounding_in_a_tiny_row():
    A = np.sin(np.outer(np.linspace(0, np.pi, 50), [1, 2, 3]))
    f = np.append(A[:-1] @ np.ones(3), 0)
    result = obk.solve(A, f)
    assert result.converged
    assert result.x == pytest.approx(np.ones(3))


def test_auto_interleaves_the_rows_of_a_fit_to_sorted_samples():
    A = np.cos(np.outer(np.linspace(0, np.pi, 3000), np.arange(40)))
    result = obk.solve(sparse.csr_array(A), consistent_rhs(A))
    assert (result.converged, result.iterations) == (True, 1)


def test_auto_keeps_single_rows_when_they_are_quick_and_factors_when_they_are_slow():
    easy, hard = laplacian(60, shift=8)[:-1], laplacian(60)[:-1]
    assert "single rows" in obk.solve(easy, consistent_rhs(easy)).choice
    first, second = (obk.solve(hard, consistent_rhs(hard)) for _ in range(2))
    assert (first.converged, first.k) == (True, 1)
    assert "direct" in first.choice
    assert np.array_equal(first.x, second.x)


@pytest.mark.parametrize(
    ("make", "choice"),
    [
        (lambda: laplacian(60, shift=2), "conjugate residuals"),
        (
            lambda: laplacian(60) + sparse.diags_array(np.logspace(0, 3, 3600)),
            "residuals, rescaled",
        ),
        (lambda: sparse.csr_array(scattered(2000, 2000, True, density=1e-3)), "BiCGSTAB"),
        (lambda: scattered(900, 300, density=1), "CGLS"),
        (lambda: shuffled(laplacian(3000, 1)), "banded LU"),
        (lambda: scattered(300, 300, density=1), "dense LU"),
    ],
)
def test_auto_takes_the_route_that_suits_the_matrix(make, choice):
    A = make()
    result = obk.solve(A, consistent_rhs(A))
    assert (result.converged, choice in result.choice) == (True, True), result.choice
    assert distance(A @ result.x, consistent_rhs(A)) <= 1e-8


def test_auto_stays_within_its_memory_limit():
    A = laplacian(30)
    result = obk.solve(A, consistent_rhs(A), memory_limit=1000)
    assert (result.converged, result.k) == (True, 900)


def test_auto_tries_smaller_blocks_when_one_does_not_fit(monkeypatch):
    monkeypatch.setattr(auto, "LONG_RUN", 400)
    # Eight ill-conditioned chains, tied weakly but everywhere, so that one factor fills in.
    ties = sparse.random_array((2400, 2400), density=1e-3, rng=np.random.default_rng(0))
    A = sparse.kron(sparse.eye_array(8), laplacian(300, 1)) + 1e-6 * ties
    result = obk.solve(A, consistent_rhs(A), memory_limit=2e6, reorder=False)
    assert (result.converged, result.k) == (True, 8)


def test_auto_steps_simultaneously_when_the_rows_share_a_direction():
    A = sparse.hstack([np.full((10_000, 1), 30.0), laplacian(100, shift=4)])
    result = obk.solve(A, consistent_rhs(A))
    assert result.converged
    assert "simultaneous" in result.choice
    assert result.iterations < 60
    assert not obk.solve(A, consistent_rhs(A), method="obk-cg", maxiter=200).converged


def test_solver_factors_once(monkeypatch):
    calls, cholesky = [], projector.cholesky
    monkeypatch.setattr(projector, "cholesky", lambda *args: calls.append(1) or cholesky(*args))
    A = laplacian(40)[:-9]
    solver = obk.Solver(A)
    results = [solver.solve(consistent_rhs(A, seed)) for seed in range(3)]
    assert all(result.converged for result in results)
    assert len(calls) == 1
    assert results[2].iterations <= 3


def test_auto_gives_up_promptly_on_a_hard_inconsistent_system():
    A = sparse.vstack([laplacian(40), laplacian(40)[:5]])
    result = obk.solve(A, np.arange(1605.0))
    assert result.status == "stalled or inconsistent"
    assert result.iterations < 2000


@pytest.mark.slow
@pytest.mark.parametrize(("method", "k"), [("auto", None), ("obk-cg", None), ("obk-cg", 900)])
def test_threads_do_not_change_a_single_bit(method, k):
    A = shuffled(laplacian(300, shift=0.1))[::-1]
    f = consistent_rhs(A)
    with ThreadPoolExecutor(3) as pool:
        results = list(
            pool.map(lambda t: obk.solve(A, f, method=method, k=k, threads=t), (1, 2, 5))
        )
    assert "RCM" in results[0].choice
    assert distance(A @ results[0].x, f) <= 1e-8
    assert all(np.array_equal(result.x, results[0].x) for result in results)


@pytest.mark.parametrize("function", [obk.solve, obk.lstsq])
def test_threads_do_not_change_the_krylov_methods_either(function):
    A = laplacian(55, 3, shift=6)
    one, two = (function(A, consistent_rhs(A), threads=threads) for threads in (1, 2))
    assert (one.converged, np.array_equal(one.x, two.x)) == (True, True)


def test_interrupt_reaches_a_long_compiled_loop(request):
    # A job in the background starts with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    stopped = threading.Event()

    def long_loop(stop):
        _thread.interrupt_main()
        for _ in range(3000):
            if stop[0]:
                return stopped.set()
            stopped.wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        Clock().run_stoppable(long_loop, brief=False)
    assert stopped.wait(30)


def test_lstsq_ends_promptly_where_its_inner_tolerance_is_out_of_reach(real_samples):
    A = obk.read_matrix(real_samples / "west0479.rua")
    result = obk.lstsq(A, np.random.default_rng(0).standard_normal(479))
    assert result.converged
    assert result.iterations < 20_000


@pytest.mark.slow
def test_defaults_solve_every_real_matrix(real_matrices, real_samples, real_hard):
    files = [*real_matrices.iterdir(), *real_samples.iterdir(), *real_hard.iterdir()]
    matrices = [path for path in files if path.suffix not in (".csv", ".md", ".tsv", ".h5")]
    assert matrices
    for path in matrices:
        A = obk.read_matrix(path)
        for f in (consistent_rhs(A), A @ np.ones(A.shape[1])):
            result = obk.solve(A, f)
            assert result.converged, path.name
            assert np.linalg.norm(A @ result.x - f) <= 1e-8 * np.linalg.norm(f), path.name
