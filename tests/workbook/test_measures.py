"""A user's own measures, a start, the last x, and problems whose A is no matrix."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import obk
from obk.workbook import compare, load

RNG = np.random.default_rng(0)
WIDE = RNG.standard_normal((4, 9))


def halving(A, f, x):
    """Where A acts as the identity, it halves the error, and takes 10 iterations."""
    while True:
        x = x + (f - (A(x) if callable(A) else x)) / 2
        yield x, len(f)


def largest(x, A, f, x_true):
    return np.abs(x - x_true).max()


def violation(x, A, b, x_true):
    return np.maximum(A @ x - b, 0).max()


def most_violated(A, b, x):
    while True:
        i = np.argmax(A @ x - b)
        x -= (A[i] @ x - b[i]) / (A[i] @ A[i]) * A[i]
        yield x


@pytest.mark.parametrize(
    ("A", "shape"),
    [
        (lambda x: x, (3, 4)),
        (np.ones((2, 3, 4)), (2, 3, 4)),
        (aslinearoperator(np.eye(5)), (5,)),
        (np.eye(3), (3, 2)),
        ((np.eye(3), np.eye(2)), (3, 2)),
    ],
    ids=["function", "tensor", "operator", "several right-hand sides", "pair"],
)
@pytest.mark.parametrize("unit", [1, 1j])
def test_any_a_reaches_a_method_with_x_in_its_shape(tmp_path, A, shape, unit):
    x = unit * np.arange(np.prod(shape)).reshape(shape)
    with pytest.warns(UserWarning, match="rk needs a matrix"):
        comparison = compare(
            {"mine": (A, x, x)}, [halving, "rk"], repeats=1, keep_x=True, measures=[largest]
        )
    run = comparison.runs.iloc[0]
    assert (run["status"], run["iterations"], run["epochs"]) == ("converged", 10, 10)
    assert (run["rse"], run["largest"]) == pytest.approx((4.0**-10, abs(x).max() / 1024), rel=1e-5)
    assert np.array_equal(run["x"], x - x / 1024)
    assert comparison.runs["residual"].isna().all()
    assert comparison.runs["status"][1] == "not applicable"


def test_feasibility_stops_on_its_violation_even_where_b_is_zero():
    A = np.array([[1.0, 0], [0, 1], [1, 1]])
    options = {"measure": violation, "rtol": 0, "repeats": 1, "keep_x": True}
    comparison = compare({"cone": (A, np.zeros(3))}, [most_violated], x0=[3, 1], **options)
    run = comparison.runs.iloc[0]
    assert (run["status"], run["iterations"], run["violation"]) == ("converged", 2, 0)
    assert run["x"].tolist() == [0, -1]
    assert "From a given x to violation ≤ 0" in comparison.setting()
    assert comparison.convergence().axes[0].get_ylabel() == "violation"

    inside = compare({"cone": (A, np.zeros(3))}, [most_violated], x0=[-1, -1], **options).runs
    assert (inside["status"][0], inside["iterations"][0]) == ("converged", 0)
    short = compare({"cone": (A, np.zeros(3))}, [most_violated], x0=[3, 1], maxiter=1, **options)
    assert short.runs["status"][0] == "iteration limit"


def test_built_in_method_stops_on_a_users_measure_and_never_passes_for_having_met_it():
    A = RNG.standard_normal((30, 10))
    runs = compare({"A": A}, ["kaczmarz"], measure=largest, rtol=1e-3, repeats=1, keep_x=True).runs
    errors = []
    obk.solve(
        A, A.sum(axis=1), method="kaczmarz", callback=lambda x: errors.append(abs(x - 1).max())
    )
    assert runs["iterations"][0] == 1 + np.argmax(np.array(errors) <= 1e-3)
    never = compare({"I": np.eye(3)}, ["kaczmarz"], measure=lambda *_: 1, repeats=1).runs
    assert never["status"][0] == "stalled or inconsistent"


def test_from_a_start_the_error_is_against_the_nearest_solution():
    start = np.arange(9.0)
    runs = compare({"A": WIDE}, ["kaczmarz"], x0=start, keep_x=True, repeats=1, rse=1e-16).runs
    nearest = start + np.linalg.pinv(WIDE) @ (WIDE @ (1 - start))
    assert runs["x"][0] == pytest.approx(nearest, abs=1e-6)


def test_measure_is_plotted_tabulated_and_stored(tmp_path):
    def run(scale):
        def height(x, A, f, x_true):
            return scale * x.sum() - 1

        options = {"measures": [height], "keep_x": True, "epochs": 3, "repeats": 1}
        return compare({"I": np.eye(2)}, [halving], out=tmp_path, **options)

    assert run(1).runs["height"][0] == 0.75
    comparison = run(2)
    curve = comparison.convergence("epochs", measure="height").axes[0].lines[0].get_xydata()
    assert (curve[0].tolist(), curve[-1].tolist()) == ([0, -1], [3, 2.5])
    assert comparison.table("matrix", rows=["height"]).iloc[0, 0] == 2.5
    assert load(tmp_path)["x"].iloc[-1].tolist() == [0.875, 0.875]
    assert (tmp_path / "figures" / "comparison_height.pdf").exists()
    with pytest.raises(obk.InputError, match="but it is 'psnr'"):
        comparison.convergence(measure="psnr")


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        ((abs, np.ones((2, 2))), {"x0": np.ones((2, 2))}, "error of this problem is unknown"),
        ((abs, np.ones((2, 2))), {"measure": largest}, "needed if the problem gives no x"),
        ((abs, np.ones(2), np.ones((2, 2))), {"x0": np.ones(4)}, "x0 must have the shape"),
        ((np.eye(2), np.ones(2)), {"x0": np.ones(3)}, "x0 must be a vector of length 2"),
        ((np.eye(2), np.ones(2)), {"measures": [lambda *_: 1 / 0]}, "ZeroDivisionError"),
        ((np.eye(2), np.ones(2)), {"measure": lambda x, *_: x}, "applicable: the measure"),
        ((np.eye(2), np.ones(2)), {"measures": [lambda *_: None]}, "a number, not None"),
    ],
)
def test_what_cannot_be_run_gives_its_reason(system, options, cause):
    with pytest.warns(UserWarning, match=cause):
        compare({"mine": system}, [halving], repeats=1, **options)


def test_measure_must_be_a_function_with_a_free_name():
    def seconds(x, A, f, x_true):
        return 0

    for measures in (["psnr"], [seconds]):
        with pytest.raises(obk.InputError, match="a function whose name no column has"):
            compare({"I": np.eye(2)}, [halving], measures=measures)
