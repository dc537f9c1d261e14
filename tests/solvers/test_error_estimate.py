"""From the default solver, "converged" means that x is right."""

import os
from fractions import Fraction
from pathlib import Path

import hard_problems
import numpy as np
import pytest
from ill_conditioned import drawn, is_right_or_as_far_as_lapacks, layers, random_graph
from scipy import sparse
from scipy.sparse.linalg import spsolve
from systems import consistent_rhs, distance, free_laplacian, gaussian, laplacian, square_systems

import obk
from obk.auto import climb, dense_factors

RNG = np.random.default_rng
NO_FACTOR = {"memory_limit": 0}
with_and_without_factors = pytest.mark.parametrize(
    "options", [{}, NO_FACTOR], ids=["any", "iterated"]
)


def check_a_drawn_system(seed, largest, **options):
    name, A, f, x = drawn(seed, largest)
    result = obk.solve(A, f, **options)
    assert result.converged or options, name
    assert not result.converged or is_right_or_as_far_as_lapacks(result.x, A, f, x), name


@pytest.mark.parametrize("seed", range(24))
def test_no_converged_x_is_far_from_the_truth_unless_lapacks_is(seed):
    check_a_drawn_system(seed, 600)
    check_a_drawn_system(seed, 600, maxiter=500, **NO_FACTOR)


@pytest.mark.parametrize("count", [20, 100, 300])
def test_an_lu_that_many_null_vectors_have_ruined_is_not_trusted(count):
    A, _ = layers((12, 60), 1e-3)
    repeated = np.r_[np.arange(720), np.arange(count)]
    x = RNG(0).random(720)[repeated]
    A = A[repeated][:, repeated]
    result = obk.solve(A, A @ x)
    assert result.converged
    assert distance(result.x, x) < 1e-4


@pytest.mark.slow
def test_nor_on_many_more_systems():
    for seed in range(100, 300):
        check_a_drawn_system(seed, 1200)


@with_and_without_factors
def test_flow_through_layers(options):
    A, f = layers((16, 16, 16), 1e-8)
    truth = spsolve(A.tocsc(), f)
    result = obk.solve(A, f, **options)
    assert result.message == "converged"
    assert distance(result.x, truth) < 1e-4
    assert result.error_estimate <= 1e-4
    careless = obk.solve(A, f, xtol=np.inf, **NO_FACTOR)
    assert (careless.converged, careless.error_estimate) == (True, None)
    assert distance(careless.x, truth) > 0.1
    assert distance(obk.solve(A, f, x0=careless.x, **options).x, truth) < 1e-4


@with_and_without_factors
@pytest.mark.parametrize("xtol", [1e-2, 1e-4, 1e-6])
def test_shifted_graph(options, xtol):
    A = random_graph(501, RNG(0)) + 1e-8 * sparse.eye_array(501)
    x = RNG(1).random(501)
    result = obk.solve(A, A @ x, xtol=xtol, **options)
    assert result.converged
    assert distance(result.x, x) < xtol


def test_a_run_that_has_met_only_the_residual_says_so_and_returns_its_x():
    A = random_graph(501, RNG(0)) + 1e-8 * sparse.eye_array(501)
    f = A @ RNG(1).random(501)
    result = obk.solve(A, f, xtol=1e-12, **NO_FACTOR)
    assert not result.converged
    assert "The residual was met" in result.message
    assert "xtol=inf" in result.message
    assert distance(A @ result.x, f) <= 1e-8
    assert distance(result.x, spsolve(A.tocsc(), f)) < 1e-5


def test_only_auto_at_a_tight_tolerance_or_on_request_minds_the_error():
    A = random_graph(501, RNG(0)) + 1e-8 * sparse.eye_array(501)
    x = RNG(1).random(501)
    for options in ({"method": "obk-cg"}, {"k": 2}, {"rtol": 1e-6}):
        result = obk.solve(A, A @ x, **options)
        assert (result.converged, result.error_estimate) == (True, None)
        assert distance(result.x, x) > 0.5
    assert distance(obk.solve(A, A @ x, rtol=1e-6, xtol=1e-4).x, x) < 1e-4
    with pytest.warns(obk.IgnoredOptionWarning, match="no option xtol"):
        obk.solve(A, A @ x, method="obk-cg", xtol=1e-6)


@pytest.mark.parametrize(
    "kind", ["definite", "free", "singular", "complex", "singular, unsymmetric"]
)
def test_the_estimate_is_not_far_below_the_error(kind):
    A, _ = square_systems(24)[kind]
    change = A.conj().T @ gaussian(RNG(0), 576)  # in the row space, so it is the shortest solution
    result = obk.solve(A, A @ change, **NO_FACTOR)
    assert result.converged
    assert distance(result.x, change) <= 4 * result.error_estimate <= 4e-4


def test_an_empty_column_does_not_keep_the_probe_from_ending():
    A = sparse.block_diag([laplacian(30), sparse.csr_array((2, 2))], "csr")
    x0 = np.ones(902)
    result = obk.solve(A, A @ np.full(902, 3), x0=x0, **NO_FACTOR)
    assert (result.converged, result.x) == (True, pytest.approx([3] * 900 + [1, 1], abs=1e-4))


def test_a_solver_probes_once(monkeypatch):
    calls = []
    probe = climb.probe
    monkeypatch.setattr(climb, "probe", lambda *a: calls.append(1) or probe(*a))
    A = laplacian(30)
    solver = obk.Solver(A, **NO_FACTOR)
    result = solver.solve(A @ gaussian(RNG(0), (900, 3)))
    assert (result.converged, solver.solve(np.ones(900)).converged, len(calls)) == (True, True, 1)
    assert result.error_estimate == max(part.error_estimate for part in result.parts)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("contrast", [1e-11, 1e-12])
def test_a_small_singular_value_is_kept_and_warned_of(method, contrast):
    A, f = layers((100, 100), contrast, half_width=0.05, axis=1)
    result = obk.solve(A, f, method=method)
    assert result.converged
    assert "few correct digits" in result.warning
    assert distance(result.x, spsolve(A.tocsc(), f)) < 1e-13 / contrast


def test_a_long_beam_is_as_accurate_as_by_superlu():
    A = sparse.csr_array(laplacian(10_000, 1) @ laplacian(10_000, 1))
    x = np.round(1e3 * np.sin(np.linspace(0, 3, 10_000)))  # so that f is exact
    result = obk.solve(A, A @ x)
    assert result.converged
    assert distance(result.x, x) <= max(distance(spsolve(A.tocsc(), A @ x), x), 1e-8)


def test_the_weakest_mode_of_a_beam_of_finite_elements_is_not_taken_for_a_null_vector():
    n = 10_000
    units = np.array([1, 1 / n, 1, 1 / n])
    hermite = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    element = n**3 * units[:, None] * hermite * units
    nodes = 2 * np.arange(n)[:, None] + np.arange(4)
    places = (np.repeat(nodes, 4, axis=1).ravel(), np.tile(nodes, 4).ravel())
    A = sparse.csr_array((np.tile(element.ravel(), n), places))[2:, 2:]  # held at one end
    x = RNG(0).random(2 * n)
    result = obk.solve(A, A @ x)
    assert (result.converged, "few correct digits" in result.message) == (True, True)
    assert distance(result.x, x) < 0.1


def test_a_residual_that_rounding_holds_above_rtol_ends_the_run_at_the_direct_solve():
    A = sparse.csr_array(laplacian(5000, 1) @ laplacian(5000, 1))
    result = obk.solve(A, np.full(5000, np.pi))
    assert (result.converged, result.route, result.iterations < 100) == (False, "Cholesky", True)
    assert "double precision" in result.message
    t = np.arange(1, 5001) / 5001
    assert distance(result.x / np.pi, 5001**4 * (t**4 - 2 * t**3 + t) / 24) < 1e-6


@pytest.mark.parametrize("weight", [0.1, 1 / 3, 7.0])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_null_vector_that_rounding_has_disturbed_is_still_projected_out(weight, method):
    links = weight * (laplacian(11, 3) < 0)
    A = sparse.diags_array(links @ np.ones(1331)) - links
    x = gaussian(RNG(0), 1331) + 5
    result = obk.solve(A, A @ x, method=method)
    assert result.message == "converged"
    assert distance(result.x, x - x.mean()) < 1e-6


def test_bloweybq(real_more):
    A = obk.read_matrix(real_more / "bloweybq.mat")
    x = np.ones(A.shape[1])
    result = obk.solve(A, A @ x)
    assert result.converged
    assert distance(result.x, x) < 1e-3


@pytest.mark.parametrize("function", [obk.solve, obk.lstsq])
@pytest.mark.parametrize("method", ["auto", "obk-cg", "obk-rcm", "kaczmarz"])
def test_zero_f_gives_the_null_vector_nearest_to_x0(function, method):
    A = np.array([[0.9, 0.1], [0.5, 0.5]]).T - np.eye(2)
    result = function(A, [0, 0], x0=[0.5, 0.5], method=method)
    assert (result.converged, result.x) == (True, pytest.approx(np.array([15, 3]) / 26))
    assert function(A, [0, 0], x0=result.x, method=method).converged


@with_and_without_factors
def test_zero_f_on_large_systems(options):
    x0 = RNG(0).random(900)
    free = obk.solve(free_laplacian(30), np.zeros(900), x0=x0, **options)
    held = obk.solve(laplacian(30), np.zeros(900), x0=x0, **options)
    assert (free.converged, free.x) == (True, pytest.approx(x0.mean(), abs=1e-4))
    assert (held.converged, held.x) == (True, pytest.approx(0, abs=1e-4))


def smoothing(window, degree):
    """A Savitzky-Golay system, and its solution of least norm in exact arithmetic."""
    points, n = range(-(window // 2), window // 2 + 1), degree + 1
    sums = [sum(t**k for t in points) for k in range(2 * n)]
    M = [[Fraction(sums[i + j]) for j in range(n)] + [Fraction(i == 0)] for i in range(n)]
    for i in range(n):
        pivot = [value / M[i][i] for value in M[i]]
        M = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in M]
        M[i] = pivot
    weights = np.array([float(sum(M[k][-1] * t**k for k in range(n))) for t in points])
    return np.array(points, float) ** np.arange(n)[:, None], np.eye(n)[0], weights


def test_the_right_x_is_returned_though_rounding_leaves_it_a_large_residual():
    A, f, weights = smoothing(201, 12)
    result = obk.solve(A, f)
    assert distance(result.x, weights) < 1e-8
    assert "as small as double precision allows" in result.message


def test_a_small_fit_is_not_blamed_on_memory():
    A, f, weights = smoothing(20_001, 3)
    result = obk.lstsq(A, f)
    assert result.converged
    assert distance(result.x, weights) < 1e-6


def test_a_fit_on_a_graph_in_many_pieces_keeps_its_sparse_factor():
    A, f, x = hard_problems.weighted_graph(1500)
    result = obk.lstsq(A, f)
    assert (result.converged, result.route) == (True, "Cholesky")
    assert distance(result.x, x) < 1e-5


def test_lapack_is_not_started_on_work_that_would_outlast_the_time_limit(monkeypatch):
    monkeypatch.setattr(dense_factors, "scaled_lu", None)
    monkeypatch.setattr(dense_factors.costs, "dense_factor", lambda *_: 1e13)
    result = obk.solve(gaussian(RNG(0), (9, 9)), np.ones(9), method="direct", time_limit=1000)
    assert result.status == "time limit"


@pytest.mark.slow
def test_t60k(real_more):
    path = Path(os.environ.get("OBK_GRAPHS", real_more.parent / "graphs")) / "t60k.mtx"
    if not path.is_file():
        pytest.skip("needs t60k.mtx: set OBK_GRAPHS")
    A = obk.read_matrix(path)
    f = consistent_rhs(A)
    result = obk.solve(A, f, time_limit=200)
    assert result.converged
    assert distance(A @ result.x, f) <= 1e-8


@pytest.mark.parametrize("n", [200, 1500])
def test_a_chain_whose_diagonal_has_been_rounded_gives_no_silent_zero(n):
    rates = 1e-6 * abs(sparse.triu(random_graph(n, RNG(0)), 1))
    rates = rates + 2 * rates.T
    exits = sparse.diags_array(rates.sum(axis=1))
    x0 = np.full(n, 1 / n)
    exact = obk.solve((rates - exits).T, np.zeros(n), x0=x0)
    assert (exact.message, exact.x.min() > 0) == ("converged", True)

    identity = sparse.eye_array(n)
    P = rates + (identity - exits)
    rounded = obk.solve((P - identity).T, np.zeros(n), x0=x0)
    assert "x is nearly zero" in rounded.message or distance(rounded.x, exact.x) < 1e-3
