"""The recent baselines against their formulas and their known behaviour; `project`; epochs."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from systems import RECENT_METHODS, consistent_rhs, distance, gaussian, of_rank, pinv, scattered

import obk
from obk.methods import recent

RNG = np.random.default_rng
stored = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
ROW_METHODS = ["kaczmarz", "rk", "motzkin", "grk", "rek", "qrk", "sparse-rk", "tark"]


def iterates(A, f, method, count, **options):
    seen = [np.zeros(A.shape[1])]
    obk.solve(A, f, method=method, maxiter=count, rtol=0, callback=seen.append, **options)
    assert len(seen) == count + 1
    return seen


@pytest.fixture
def uneven():
    A = gaussian(RNG(0), (40, 12), is_complex=True) * RNG(1).uniform(0.2, 3, (40, 1))
    return A, consistent_rhs(A)


@stored
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", RECENT_METHODS)
def test_each_solves_a_system_that_has_an_empty_row(method, is_complex, form):
    A = np.insert(scattered(90, 20, is_complex, density=0.5), 3, 0, axis=0)
    f = consistent_rhs(A)
    result = obk.solve(form(A), f, method=method, rtol=1e-7)
    assert result.converged
    assert distance(result.x, pinv(A) @ f) < 1e-5


@pytest.mark.parametrize("momentum", [0, 0.3])
def test_fdbk_follows_its_formula(uneven, momentum):
    A, f = uneven
    squares = np.linalg.norm(A, axis=1) ** 2
    seen = iterates(A, f, "fdbk", 6, momentum=momentum)
    for previous, x, following in zip([seen[0], *seen], seen, seen[1:], strict=False):
        r = f - A @ x
        total = np.linalg.norm(r) ** 2
        epsilon = (max(abs(r) ** 2 / squares) / total + 1 / squares.sum()) / 2
        eta = np.where(abs(r) ** 2 >= epsilon * total * squares, r, 0)
        direction = A.conj().T @ eta
        step = np.vdot(eta, r) / np.linalg.norm(direction) ** 2 * direction
        assert distance(following, x + step + momentum * (x - previous)) < 1e-12


def test_rabk_on_all_rows_follows_its_formula(uneven):
    A, f = uneven
    for x, following in itertools.pairwise(iterates(A, f, "rabk", 4, sample_size=40)):
        r = f - A @ x
        eta = r / np.linalg.norm(A, axis=1) ** 2
        direction = A.conj().T @ eta
        expected = x + np.vdot(eta, r) / np.linalg.norm(direction) ** 2 * direction
        assert distance(following, expected) < 1e-12


@pytest.mark.parametrize("theta", [0, 0.5, 1])
def test_grbk_projects_onto_a_block_that_passes_the_greedy_test(uneven, theta):
    A, f = uneven
    blocks = np.array_split(RNG(0).permutation(40), 8)
    for x, following in itertools.pairwise(iterates(A, f, "grbk", 8, k=8, theta=theta)):
        r = f - A @ x
        d = np.array([(np.linalg.norm(r[rows]) / np.linalg.norm(A[rows])) ** 2 for rows in blocks])
        least = theta * d.max() + (1 - theta) * (np.linalg.norm(r) / np.linalg.norm(A)) ** 2
        passing = itertools.compress(blocks, d >= least * (1 - 1e-12))
        assert min(distance(following, x + pinv(A[rows]) @ r[rows]) for rows in passing) < 1e-9


def test_momentum_speeds_fdbk_up_on_coherent_rows():
    A = RNG(0).uniform(0.5, 1, (200, 40))
    plain, pushed = (obk.solve(A, consistent_rhs(A), method="fdbk", momentum=b) for b in (0, 0.6))
    assert pushed.converged
    assert pushed.iterations < 0.7 * plain.iterations


@pytest.mark.parametrize("method", ["qrk", "qrk(fresh_sample=True, sample_size=200)"])
def test_quantile_rk_ignores_corrupted_entries_that_stop_rk(method):
    A = gaussian(RNG(1), (600, 10))
    x = np.ones(10)
    f = A @ x + 10 * (np.arange(600) < 60)
    assert obk.solve(A, f, method=method, x_true=x, rse=1e-16, maxiter=50).converged
    assert distance(obk.solve(A, f, method="rk", maxiter=50).x, x) > 0.05


def test_sparse_rk_is_a_shrunk_rk_step_and_recovers_a_sparse_x():
    first = obk.solve([[3, 0.5]], [9.25], method="sparse-rk(lam=1)", maxiter=1)
    assert first.x == pytest.approx([2, 0])  # z is (3, 0.5)
    A = gaussian(RNG(1), (40, 100))
    x = np.zeros(100)
    x[[3, 50, 77]] = [1, -2, 1.5]
    assert distance(obk.solve(A, A @ x, method="sparse-rk(lam=5)").x, x) < 1e-6
    assert distance(pinv(A) @ A @ x, x) > 0.5


@pytest.mark.parametrize(("burn_in", "start"), [(5, 5), (None, 8)])
def test_tark_is_the_mean_of_the_tail_of_rk(uneven, burn_in, start):
    A, f = uneven
    of_rk = iterates(A, f, "tark(burn_in=1000, steps=1)", 21)
    for x, following in itertools.pairwise(of_rk):
        steps = ((f - A @ x) / np.linalg.norm(A, axis=1) ** 2)[:, None] * A.conj()
        assert np.linalg.norm(x + steps - following, axis=1).min() < 1e-12
    mean = iterates(A, f, "tark(steps=21)", 1, burn_in=burn_in)[-1]
    assert distance(mean, np.mean(of_rk[start + 1 :], axis=0)) < 1e-12


def test_tark_passes_the_error_floor_of_rk():
    A = gaussian(RNG(1), (500, 10))
    f = A @ np.ones(10) + gaussian(RNG(2), 500)
    errors = [distance(iterates(A, f, method, 30)[-1], pinv(A) @ f) for method in ("tark", "rk")]
    assert errors[0] < errors[1] / 5


def test_cgls_has_the_iterates_of_lsqr_and_stays_at_the_fit():
    A = gaussian(RNG(1), (60, 15))
    f = gaussian(RNG(2), 60)
    steps = recent.cgls(A, f, np.zeros(15))
    for count in range(1, 6):
        expected = sparse.linalg.lsqr(A, f, atol=0, btol=0, iter_lim=count)[0]
        assert distance(next(steps)[0], expected) < 1e-10
    *_, (x, _) = itertools.islice(steps, 500)
    assert distance(x, pinv(A) @ f) < 1e-10


@pytest.mark.parametrize("method", ROW_METHODS)
def test_steps_changes_only_what_counts_as_an_iteration(uneven, method):
    A, f = uneven
    whole = obk.solve(A, f, method=method, maxiter=2)
    single = obk.solve(A, f, method=method, steps=1, max_epochs=2)
    assert (single.status, single.iterations) == ("epoch limit", 80)
    assert (whole.epochs, single.epochs) == pytest.approx((2, 2))
    assert distance(single.x, whole.x) < 1e-9


@pytest.mark.parametrize(
    ("method", "epochs"),
    [
        ("obk-rcm(k=4)", 1),
        ("rbk(k=4)", 0.25),
        ("rabk(sample_size=10)", 0.25),
        ("fdbk", 1),
        ("obk-cg", 2),
    ],
)
def test_epochs_count_the_rows_that_are_read(method, epochs):
    A = scattered(40, 40, density=0.3)
    result = obk.solve(A, consistent_rhs(A), method=method, maxiter=3)
    assert np.diff(result.history_epochs)[-1] == pytest.approx(epochs)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("fdbk(momentum=2)", "momentum must"),
        ("rk(steps=0)", "steps must"),
        ("rk(q=0.5)", "no option q"),
    ],
)
def test_options_are_checked(method, cause):
    with pytest.raises(obk.InputError, match=cause):
        obk.solve(np.eye(2), np.ones(2), method=method)


def test_a_limit_on_epochs_refuses_a_function_that_counts_no_rows():
    def uncounted(A, f, x):
        while True:
            yield x

    with pytest.raises(obk.InputError, match="yield x, rows"):
        obk.solve(np.eye(2), np.ones(2), method=uncounted, max_epochs=3)


@stored
@given(st.lists(st.integers(0, 29), max_size=25), st.integers(1, 12), st.booleans())
def test_project_takes_the_step_of_the_pseudo_inverse(form, rows, rank, is_complex):
    A = of_rank(30, 12, rank, is_complex)
    A[7] = 0
    f = gaussian(RNG(0), 30, is_complex)
    x = gaussian(RNG(1), 12, is_complex)
    expected = x + 0.7 * pinv(A[rows]) @ (f - A @ x)[rows]
    assert obk.project(form(A), rows, f, x, relax=0.7) is x
    assert distance(x, expected) < 1e-8


def test_project_takes_many_sparse_rows_one_row_and_whole_numbers():
    A = scattered(400, 500, density=0.01)
    f = consistent_rhs(A)
    x = obk.project(sparse.csr_array(A), slice(350), f, np.zeros(500))
    assert distance(x, pinv(A[:350]) @ f[:350]) < 1e-8
    assert obk.project(np.array([[1, 1], [0, 2]]), 1, [0, 4], np.zeros(2)).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("A", "rows", "cause"),
    [
        (sparse.csc_array(np.eye(3)), [0], "CSR form"),
        (np.eye(3), [3], "has row 3"),
        (np.eye(3), [0.5], "row numbers"),
        (np.eye(4), [0], "pass all of f"),
        (np.full((3, 3), np.nan), [0], "not finite"),
    ],
)
def test_project_names_bad_input(A, rows, cause):
    with pytest.raises(obk.InputError, match=cause):
        obk.project(A, rows, np.ones(3), np.zeros(3))


def test_sparse_rk_runs_on_to_a_solution_that_is_not_the_shortest():
    A = RNG(0).standard_normal((40, 100))
    x = np.zeros(100)
    x[[3, 50, 77]] = [0.2, -0.3, 0.4]
    assert distance(pinv(A) @ A @ x, x) > 0.5
    assert obk.solve(A, A @ x, method="sparse-rk(steps=1)", x_true=x).converged


@pytest.mark.parametrize("method", ["qrk", "tark", "sparse-rk"])
def test_method_with_its_own_limit_runs_on_when_the_system_has_no_solution(method):
    A = RNG(0).standard_normal((60, 4))
    f = consistent_rhs(A) + 50 * (np.arange(60) < 3)
    assert obk.solve(A, f, method=method, maxiter=150).iterations == 150
    result = obk.solve(A, f, method=method, steps=1)
    assert (result.status, result.epochs >= 32) == ("stalled or inconsistent", True)
