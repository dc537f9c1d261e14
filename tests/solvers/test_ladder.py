"""Which rung of the ladder a matrix ends on, and that every rung gives the right answer."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from systems import (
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
from obk.auto import dense_factors, normal_equations, sparse_lu
from obk.auto.column_lu import factor_columns
from obk.auto.survey import SMALL_DENSE, SMALL_SPARSE
from obk.core.arrays import rows_of
from obk.core.clock import Clock

RNG = np.random.default_rng
both = pytest.mark.parametrize("function", [obk.solve, obk.lstsq])
seeds = st.integers(0, 10**6)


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
        (lambda: laplacian(25, 3), "residuals, with an incomplete factor"),
        (lambda: sparse.csr_array(scattered(2000, 2000, True, density=1e-3)), "BiCGSTAB"),
        (lambda: gaussian(RNG(0), (1200, 1100)) + 300 * np.eye(1200, 1100), "CGLS"),
        (lambda: scattered(900, 300, density=1), "the normal equations"),
        (lambda: laplacian(3000, 1), "sparse Cholesky"),
        (lambda: shuffled(laplacian(3000, 1)), "sparse Cholesky"),
        (lambda: shuffled(laplacian(40))[::-1], "sparse LU"),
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


def test_auto_iterates_to_the_end_when_no_factor_fits():
    # Eight ill-conditioned chains, tied weakly but everywhere, so that one factor fills in.
    ties = sparse.random_array((800, 800), density=3e-3, rng=np.random.default_rng(0))
    A = (sparse.kron(sparse.eye_array(8), laplacian(100, 1)) + 1e-6 * ties)[:-1]
    change = A.T @ gaussian(RNG(0), 799)  # in the row space, so it is the shortest solution
    result = obk.solve(A, A @ change, memory_limit=1e5)
    assert (result.converged, result.route) == (True, "single rows")
    assert distance(result.x, change) < 1e-4


def test_auto_steps_simultaneously_when_the_rows_share_a_direction():
    A = sparse.hstack([np.full((10_000, 1), 30.0), laplacian(100, shift=4)])
    result = obk.solve(A, consistent_rhs(A))
    assert result.converged
    assert "simultaneous" in result.choice
    assert result.iterations < 60
    assert not obk.solve(A, consistent_rhs(A), method="obk-cg", maxiter=200).converged


def test_solver_factors_once(monkeypatch):
    calls = []
    cholesky = normal_equations.cholesky
    monkeypatch.setattr(normal_equations, "cholesky", lambda *a: calls.append(1) or cholesky(*a))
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


def with_a_weak_direction(m, n, weakness, rng):
    """A sparse matrix whose last column, or row if it is wide, nearly repeats its first."""
    if m < n:
        return with_a_weak_direction(n, m, weakness, rng).T
    A = scattered(m, n, seed=rng.integers(1000), density=4 / n)
    A[:, -1] = A[:, 0] + weakness * A[:, -1]
    return A


@settings(max_examples=12)
@given(st.sampled_from([(0, 0), (150, 0), (0, 150)]), st.sampled_from([0, 1]), seeds, st.booleans())
def test_on_both_sides_of_the_size_at_which_a_sparse_matrix_is_factored(extra, past, seed, fits):
    rng = RNG(seed)
    m, n = SMALL_SPARSE + past + np.array(extra)
    A = with_a_weak_direction(m, n, 1e-9, rng)
    check_the_promises(sparse.csr_array(A), A, rng, fits, is_small=not past)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.sampled_from([(0, 0), (150, 0), (0, 150)]), st.sampled_from([0, 1]), seeds, st.booleans())
def test_on_both_sides_of_the_size_at_which_an_array_is_factored(extra, past, seed, fits):
    rng = RNG(seed)
    m, n = SMALL_DENSE + past + np.array(extra)
    A = with_a_weak_direction(m, n, 1e-9, rng)
    if seed % 2:  # with no zeros, it stays dense inside the solver
        A = np.linalg.qr(gaussian(rng, (m, m)))[0] @ A
    check_the_promises(A, A, rng, fits, is_small=not past)


def check_the_promises(A, array, rng, fits, is_small):
    function = obk.lstsq if fits else obk.solve
    f = array @ gaussian(rng, array.shape[1])
    truth = np.linalg.lstsq(array, f)[0]
    result = function(A, f)
    assert result.converged
    assert distance(array @ result.x, f) < (1e-6 if fits else 1e-8)
    if fits and not is_small:
        result = function(A, f, method="direct")
    assert result.converged
    assert distance(result.x, truth) < 1e-4


@settings(max_examples=16)
@given(st.sampled_from([-1, 0, 1, 2]), st.sampled_from([0, 1, 3]), seeds, st.booleans())
def test_singular_systems_on_both_sides_of_the_size_at_which_they_are_deflated(
    past, pieces, seed, is_symmetric
):
    rng = RNG(seed)
    n = SMALL_SPARSE + past
    weights = rng.uniform(0.5, 2, n - 1)
    weights[rng.choice(np.arange(5, n - 5, 5), pieces, replace=False)] = 0
    differences = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    A = shuffled(sparse.csr_array(differences.T @ sparse.diags_array(weights) @ differences))
    if not is_symmetric:
        A = sparse.diags_array(rng.uniform(1, 2, n)) @ A
    x0 = gaussian(rng, n)
    change = A.T @ gaussian(rng, n)  # in the row space, so x0 + change is nearest
    result = obk.solve(A, A @ (x0 + change), x0=x0, rtol=1e-12)
    assert result.converged
    assert distance(result.x, x0 + change) < 1e-6


@settings(max_examples=30)
@given(st.sampled_from([-1, 0]), st.integers(0, 4), st.integers(0, 8), seeds, st.data())
def test_normal_equations_on_both_sides_of_single_precision(past, digits, lost, seed, data):
    rng = RNG(seed)
    short = normal_equations.WIDE_ENOUGH + past
    is_complex = data.draw(st.booleans())
    left = np.linalg.qr(gaussian(rng, (300, short - lost), is_complex))[0]
    right = np.linalg.qr(gaussian(rng, (short, short - lost), is_complex))[0]
    A = left * np.logspace(0, -digits, short - lost) @ right.conj().T
    A = data.draw(st.sampled_from([A, A.T, np.asfortranarray(A), sparse.csr_array(A.T)]))
    array = A.toarray() if sparse.issparse(A) else A
    f = gaussian(rng, A.shape[0], is_complex)
    result = obk.lstsq(A, f)
    assert result.converged
    assert distance(result.x, pinv(array) @ f) < 1e-13 * 100.0**digits
    if digits < 3:
        assert result.route == "normal equations"


@given(st.integers(1, 40), st.floats(0.05, 1), seeds, st.booleans(), st.booleans())
def test_our_lu_inverts_a_matrix_and_its_adjoint(n, density, seed, is_complex, on_diagonal):
    rng = RNG(seed)
    A = scattered(n, n, is_complex, seed, density) + 2 * np.sqrt(n) * np.eye(n)
    if not on_diagonal:
        A = A[rng.permutation(n)]
    solve = factor_columns(rows_of(sparse.csc_array(A)), n * n, on_diagonal, Clock(), True)
    b = gaussian(rng, n, is_complex)
    assert distance(solve(b, False), np.linalg.solve(A, b)) < 1e-11
    assert distance(solve(b, True), np.linalg.solve(A.conj().T, b)) < 1e-11


@pytest.mark.parametrize(
    ("A", "room"), [(np.triu(np.ones((3, 3)), 1), 9), (scattered(30, 30, density=1), 100)]
)
def test_our_lu_declines_a_singular_matrix_and_one_that_outgrows_its_room(A, room):
    assert factor_columns(rows_of(sparse.csc_array(A)), room, False, Clock(), True) is None


@both
def test_direct_says_why_it_cannot_factor(function):
    A = laplacian(30)
    with pytest.raises(obk.InputError, match="raise memory_limit"):
        function(A, np.ones(900), method="direct", memory_limit=1000)


@settings(max_examples=60)
@given(st.integers(2, 30), st.integers(2, 30), seeds, st.integers(1, 40), st.booleans())
def test_x_is_never_worse_than_the_start(m, n, seed, maxiter, may_factor):
    rng = RNG(seed)
    A = sparse.csr_array(of_rank(m, n, min(m, n) - 1, seed=seed) * 10 ** rng.uniform(-3, 3, (m, 1)))
    f = gaussian(rng, m)
    x0 = pinv(A.toarray()) @ f + 1e-6 * gaussian(rng, n)
    result = obk.solve(A, f, x0=x0, maxiter=maxiter, memory_limit=1e9 if may_factor else 0)
    assert distance(A @ result.x, f) <= distance(A @ x0, f) * (1 + 1e-9)


def out_of_memory(*arguments, **keywords):
    raise MemoryError


@both
def test_a_factorization_that_runs_out_of_memory_is_skipped(function, monkeypatch):
    monkeypatch.setattr(dense_factors, "dense_lu", out_of_memory)
    monkeypatch.setattr(sparse_lu, "invert", out_of_memory)
    for A in (scattered(50, 50, density=1), laplacian(25)[::-1]):
        result = function(A, consistent_rhs(A))
        assert (result.converged, result.route != "LU") == (True, True)


def peak_bytes(solve):
    solve()
    tracemalloc.start()
    result = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    return peak


@both
def test_memory_limit_covers_the_factors_of_a_mesh_with_dense_rows(function):
    rng = RNG(0)
    A = laplacian(100).tolil()
    for row in rng.choice(10_000, 20, replace=False):
        A[row, rng.choice(10_000, 600, replace=False)] = gaussian(rng, 600)
    rows, columns = (sparse.diags_array(10 ** rng.uniform(-4, 4, 10_000)) for _ in range(2))
    A = sparse.csr_array(rows @ A @ columns)
    f = consistent_rhs(A)
    assert peak_bytes(lambda: function(A, f, memory_limit=6e7)) < 6e7


@both
def test_memory_limit_covers_copies_of_a_dense_array(function):
    A = gaussian(RNG(0), (6000, 300)) @ (of_rank(300, 300, 300) * np.logspace(0, -4, 300)).T
    f = consistent_rhs(A)
    limit = A.nbytes / 2
    assert peak_bytes(lambda: function(A, f, memory_limit=limit)) < limit


SHARED = {
    "dense LU": lambda: gaussian(RNG(0), (300, 300)),
    "QR": lambda: of_rank(120, 120, 100),
    "normal equations": lambda: gaussian(RNG(0), (300, 100)),
    "Cholesky": lambda: laplacian(40),
    "sparse LU": lambda: laplacian(40)[::-1],
    "Krylov": lambda: laplacian(40, shift=3),
    "sweeps": lambda: laplacian(40, shift=8)[:-1],
    "one block": lambda: sparse.vstack([laplacian(40)[:-9], laplacian(40)[:20]], format="csr"),
}


@pytest.mark.parametrize("kind", SHARED)
def test_threads_share_a_solver_and_it_pickles(kind):
    A = SHARED[kind]()
    sides = [consistent_rhs(A, seed) for seed in range(60)]
    solver = obk.Solver(A)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(solver.solve, sides))
    results[0] = pickle.loads(pickle.dumps(solver)).solve(sides[0])
    for result, f in zip(results, sides, strict=True):
        assert result.converged
        assert distance(A @ result.x, f) <= 1e-8


@pytest.mark.slow
def test_defaults_solve_every_real_matrix(real_matrices, real_samples, real_hard, real_more):
    folders = [real_matrices, real_samples, real_hard, real_more]
    files = [path for folder in folders for path in folder.iterdir()]
    matrices = [path for path in files if path.suffix not in (".csv", ".md", ".tsv", ".h5")]
    assert matrices
    for path in matrices:
        A = obk.read_matrix(path)
        sides = [consistent_rhs(A)]
        if np.linalg.norm(A.sum(axis=1)) > 1e-12 * abs(A).max():  # or A·1 is only rounding
            sides.append(A @ np.ones(A.shape[1]))
        for f in sides:
            result = obk.solve(A, f)
            assert result.converged, path.name
            assert np.linalg.norm(A @ result.x - f) <= 1e-8 * np.linalg.norm(f), path.name


def test_a_start_that_dwarfs_f_does_not_overflow():
    A = sparse.csr_array(scattered(700, 600, density=0.01))
    result = obk.solve(A, 1e-200 * consistent_rhs(A), x0=np.ones(600), rtol=1e-6)
    assert np.isfinite(result.x).all()
