"""What every method promises, through the shared loop."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from systems import ALL_METHODS, consistent_rhs, distance, laplacian, of_rank, pinv, scattered

import obk
from obk.core import clock

every_method = pytest.mark.parametrize("method", ALL_METHODS)
gives_every_method_a_k = pytest.mark.filterwarnings("ignore::obk.IgnoredOptionWarning")

SHAPES = {
    "square": lambda c: scattered(40, 40, c),
    "tall": lambda c: scattered(70, 30, c),
    "wide": lambda c: scattered(30, 70, c),
    "rank-deficient": lambda c: of_rank(50, 40, 25, c),
}


@gives_every_method_a_k
@every_method
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_complex", [False, True])
def test_reaches_the_solution_of_least_norm(method, shape, is_complex):
    A = SHAPES[shape](is_complex)
    f = consistent_rhs(A)
    result = obk.solve(sparse.csr_array(A), f, method=method, k=None if method == "auto" else 4)
    assert result.status == "converged"
    assert distance(result.x, pinv(A) @ f) < 1e-6
    assert result.residual == pytest.approx(distance(A @ result.x, f), rel=1e-4, abs=1e-14)
    assert result.history[0] == 1
    assert len(result.history) == len(result.history_seconds) == result.iterations + 1


@every_method
def test_history_is_the_true_residual_or_rse_of_each_iterate(method):
    A = scattered(40, 40) * np.logspace(0, 2, 40)[:, None]
    x_true, seen = np.ones(40), [np.zeros(40)]
    f = A @ x_true
    result = obk.solve(A, f, method=method, rtol=1e-6, callback=seen.append)
    assert result.history == pytest.approx([distance(A @ x, f) for x in seen], rel=1e-4, abs=1e-13)
    del seen[1:]
    result = obk.solve(A, f, method=method, x_true=x_true, rtol=0.5, callback=seen.append)
    assert result.history == pytest.approx([distance(x, x_true) ** 2 for x in seen])
    assert result.history[-1] < 1e-6 <= result.history[:-1].min()


@every_method
@pytest.mark.parametrize("shape", [(60, 20, 20), (40, 40, 30), (30, 50, 20), (900, 10, 10)])
def test_inconsistent_system_ends_promptly_and_says_so(method, shape):
    A = of_rank(*shape)
    result = obk.solve(A, np.random.default_rng(0).standard_normal(shape[0]), method=method)
    assert (result.converged, result.status) == (False, "stalled or inconsistent")
    assert result.iterations < 1100
    assert np.isfinite(result.x).all()
    assert "NOT converged" in repr(result)
    assert "lstsq" in result._repr_html_()


@every_method
def test_zero_row_with_a_nonzero_rhs_is_inconsistent(method):
    result = obk.solve(np.diag([1.0, 2, 0]), [3, 0, 4], method=method)
    assert result.status == "stalled or inconsistent"
    assert result.residual == pytest.approx(0.8)
    assert not obk.solve(np.zeros((3, 3)), [3, 0, 4], method=method).converged


@every_method
def test_tolerance_below_rounding_stalls_at_an_accurate_point(method):
    A = scattered(30, 30)
    result = obk.solve(A, consistent_rhs(A), method=method, rtol=1e-25)
    assert result.status == "stalled or inconsistent"
    assert result.residual < 1e-13


@pytest.mark.parametrize("method", sorted(set(ALL_METHODS) - {"rek"}))  # that goes on to A†f
def test_zero_row_ends_a_run_that_would_otherwise_be_long(method):
    A = sparse.vstack([laplacian(40), sparse.csr_array((1, 1600))])
    result = obk.solve(A, np.ones(1601), method=method)
    assert result.status == "stalled or inconsistent"
    assert result.iterations <= 32


@gives_every_method_a_k
@every_method
def test_small_numpy_integers_do_not_overflow(method):
    result = obk.solve(sparse.eye_array(300), np.arange(300), method=method, k=np.int8(127))
    assert result.x == pytest.approx(np.arange(300), abs=1e-4)


def test_slow_convergence_is_not_taken_for_a_stall():
    A = laplacian(200, 1)
    result = obk.solve(A, A @ np.ones(200), method="rbk", k=8, x_true=np.ones(200), maxiter=3000)
    assert (result.status, result.iterations) == ("iteration limit", 3000)


@every_method
def test_limits_and_callback_stop_the_run(method, monkeypatch):
    A = laplacian(12)
    f = consistent_rhs(A)
    result = obk.solve(A, f, method=method, maxiter=2)
    assert (result.status, result.converged, result.iterations) == ("iteration limit", False, 2)
    result = obk.solve(A, f, method=method, callback=lambda x: True)
    assert (result.status, result.iterations) == ("stopped by the callback", 1)
    monkeypatch.setattr(clock, "perf_counter", itertools.count().__next__)
    A = laplacian(24)  # too large to be factored in one step
    f = consistent_rhs(A)
    for limit in (0, 6, 9, 12):
        result = obk.solve(A, f, method=method, time_limit=limit)
        assert (result.status, result.converged) == ("time limit", False)


@every_method
def test_arrays_of_the_caller_are_never_changed(method):
    data, indices, indptr = [1.0, 2, 0, 3, 1, 4], [1, 0, 2, 1, 1, 2], [0, 3, 5, 6]
    A = sparse.csr_array((data, indices, indptr))  # unsorted, with a duplicate and a stored zero
    f, x0 = np.array([4.0, 8, 12]), np.ones(3)
    for array in (A.data, A.indices, A.indptr, f, x0):
        array.flags.writeable = False
    result = obk.solve(A, f, method=method, x0=x0, callback=lambda x: x.fill(np.nan))
    assert result.x == pytest.approx([1, 2, 3])
    assert (A.data.tolist(), A.indices.tolist(), A.indptr.tolist()) == (data, indices, indptr)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.coo_matrix])
@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.complex64])
def test_accepts_every_sparse_format_and_number_type(form, kind, dtype):
    A = kind(np.array([[2, 1], [0, 4]], dtype)).asformat(form)
    assert obk.solve(A, [[4], [8j]]).x == pytest.approx([2 - 1j, 2j])


def broken(**changes):
    A = sparse.csr_array(np.eye(3))
    for name, value in changes.items():
        setattr(A, name, np.array(value, getattr(A, name).dtype))
    return A


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"f": np.ones(4)}, "f must be a vector of length 3"),
        ({"f": np.ones((2, 3))}, r"shape is \(2, 3\)"),
        ({"f": [1, np.inf, 1]}, r"f\[1\] is inf"),
        ({"f": ["a", "b", "c"]}, "real or complex"),
        ({"f": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"f": [1e200] * 3, "A": np.eye(3) * 1e-200}, "overflows"),
        ({"x0": np.ones(2)}, "x0 must be a vector of length 3"),
        ({"x_true": np.zeros(3)}, "x_true and f"),
        ({"A": np.diag([1, np.nan, 1])}, r"A\[1, 1\] is nan"),
        ({"A": np.ones(3)}, "two dimensions"),
        ({"A": np.ones((3, 0))}, "empty"),
        ({"A": "poli.mtx"}, "not str"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"A": broken(indices=[0, 1, 3])}, "malformed"),
        ({"A": broken(indices=[0, -1, 2])}, "malformed"),
        ({"A": broken(indptr=[0, 2, 1, 3])}, "malformed"),
        ({"A": broken(indptr=[0, 9, 9, 0])}, "malformed"),
        ({"A": broken(indptr=[0, 1, 2, 9])}, "malformed"),
        ({"A": broken(data=[1])}, "malformed"),
        ({"k": 0}, "k must be an integer, at least 1"),
        ({"k": 4}, "k must be an integer, from 1 to 3"),
        ({"k": 1.5}, "k must be an integer"),
        ({"method": "cg"}, "the methods are auto"),
        ({"rtol": np.nan}, "rtol"),
        ({"thr": -1}, "thr"),
        ({"alpha": 2}, "alpha"),
        ({"threads": 0}, "threads"),
        ({"maxiter": -1}, "maxiter"),
        ({"tol": 1e-3}, "unknown option 'tol'"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(obk.InputError, match=cause):
        obk.solve(**{"A": np.eye(3), "f": np.ones(3)} | changes)


@every_method
def test_solver_serves_many_right_hand_sides_from_its_own_copy(method):
    dense = scattered(30, 40)
    A = sparse.csr_array(dense)
    solver = obk.Solver(A, method, rtol=1e-10)
    A.data[:] = 0
    for f in (consistent_rhs(dense), consistent_rhs(dense * 1j, 2), consistent_rhs(dense, 3)):
        assert distance(solver.solve(f).x, pinv(dense) @ f) < 1e-8
    assert solver.solve(f, maxiter=1).iterations == 1


def test_import_loads_nothing_heavy():
    heavy = {"pandas", "matplotlib", "IPython", "ssgetpy", "mpi4py", "h5py", "requests"}
    code = f"import sys, obk; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("solver", [obk.solve, obk.lstsq])
@pytest.mark.parametrize("first", [[1, 2, 3, 4], [0, 0, 0, 1]], ids=["cut short", "solved at once"])
def test_a_callback_stops_every_later_column(solver, first):
    A = np.array([[2, 1, 1, 0], [1, 3, 1, 0], [1, 1, 4, 0], [0, 0, 0, 1.0]])
    F, calls = np.c_[first, np.zeros(4), [4, 3, 2, 1]], []
    result = solver(A, F, method="kaczmarz", callback=lambda x: calls.append(x) or True)
    assert len(calls) == 1
    assert result.status is obk.Status.CALLBACK
    assert not result.x[:, 2].any()
