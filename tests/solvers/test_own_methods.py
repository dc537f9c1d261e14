"""A user's generator function, obk.Blocks, and options in brackets."""

import traceback
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from systems import consistent_rhs, distance, gaussian, laplacian, of_rank, pinv, scattered

import obk
from obk.cli import main
from obk.methods.spec import Spec


def max_residual(A, f, x, k):
    blocks = obk.Blocks(A, np.array_split(np.arange(A.shape[0]), k))
    while True:
        r = f - A @ x
        blocks.project(np.argmax([np.linalg.norm(r[rows]) for rows in blocks.rows]), f, x)
        yield x


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_function_runs_in_the_shared_loop(is_complex, scale):
    A = scattered(40, 50, is_complex)
    f, seen = scale * consistent_rhs(A), []
    result = obk.solve(A, f, method=max_residual, k=8, callback=seen.append)
    assert (result.converged, result.method, result.k) == (True, "max_residual", 8)
    assert result.projections == result.iterations == len(seen)
    assert distance(result.x, pinv(A) @ f) < 1e-7
    assert result.history[1:] == pytest.approx([distance(A @ x, f) for x in seen], rel=1e-5)


def test_function_gets_the_callers_system_and_what_it_declares_and_can_harm_nothing():
    got = {}

    def spy(A, f, x, rng, k=3, alpha=0.1, thr=0.5, mine=None):
        got.update(A=A.toarray(), f=f.copy(), x=x.copy(), draw=rng.random())
        got["rest"] = k, alpha, thr, mine
        A.data[:], f[:] = 0, 0
        yield x

    A, f = sparse.csr_array(scattered(9, 6) * 1e5), np.arange(9.0)
    kept = A.toarray()
    with pytest.warns(obk.IgnoredOptionWarning, match="theta"):
        result = obk.solve(A, f, x0=[3] * 6, method=spy, alpha=7, mine="a", seed=4, theta=0.2)
    assert not result.converged
    assert (got["A"] == kept).all() and (A.toarray() == kept).all()
    assert got["f"].tolist() == f.tolist() == list(range(9))
    assert got["x"].tolist() == [3] * 6
    assert got["rest"] == (3, 7, 0.5, "a")
    assert got["draw"] == np.random.default_rng(4).random()


@pytest.fixture
def now(monkeypatch):
    """A list of one number, which obk takes for the time."""
    now = [0.0]
    monkeypatch.setattr("obk.core.clock.perf_counter", lambda: now[0])
    return now


def test_all_that_comes_before_setup_done_is_set_up(now):
    def method(A, f, x):
        now[0] += 100
        obk.setup_done("my blocks", k=5)
        now[0] += 1
        yield x
        now[0] += 1
        obk.setup_done()  # too late to count
        yield f

    result = obk.solve(np.eye(2), [1, 2], method=method)
    assert (result.setup_seconds, result.solve_seconds) == (100, 2)
    assert (result.choice, result.k) == ("my blocks", 5)


def test_factoring_is_set_up(now):
    def slow_rows():
        now[0] += 100
        yield [0, 1]

    def method(A, f, x):
        blocks = obk.Blocks(A, slow_rows())
        now[0] += 1
        yield blocks.project(0, f, x)

    result = obk.solve(np.eye(2), [1, 2], method=method)
    assert (result.setup_seconds, result.solve_seconds) == (100, 1)


@given(
    st.lists(st.lists(st.integers(0, 11), max_size=14), min_size=1, max_size=5),
    st.booleans(),
    st.booleans(),
    st.sampled_from([1, 0.5]),
)
def test_blocks_project_onto_any_sets_of_rows(sets, is_complex, complex_x, relax):
    A = np.insert(of_rank(11, 9, 7, is_complex), 5, 0, axis=0) * 3
    blocks, rng = obk.Blocks(A, sets), np.random.default_rng(0)
    x = gaussian(rng, 18, is_complex or complex_x)[::2]
    for number, rows in enumerate(sets):
        f = A @ gaussian(rng, 9, complex_x)
        expected = x + relax * pinv(A[rows]) @ (f[rows] - A[rows] @ x)
        blocks.project(number, f, x, relax)
        assert distance(x, expected) < 1e-8


@pytest.mark.parametrize("afresh", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
def test_blocks_average_their_steps_from_one_point(afresh, is_complex):
    A = scattered(12, 15)
    sets = [[0, 1, 2], [2, 5], [], [7, 11]]
    rng = np.random.default_rng(0)
    f = gaussian(rng, 12, is_complex)
    x = gaussian(rng, 30, is_complex)[::2]
    steps = [pinv(A[rows]) @ (f[rows] - A[rows] @ x) for rows in sets]
    expected = x + 1.5 * np.mean(steps, axis=0)
    assert obk.Blocks(A, sets, afresh=afresh).average(range(4), f, x, relax=1.5) is x
    assert distance(x, expected) < 1e-9


def test_blocks_take_masks_slices_and_sequences_of_blocks():
    blocks = obk.Blocks(np.eye(4), [slice(0, 2), np.arange(4) > 2, {2}])
    assert [rows.tolist() for rows in blocks.rows] == [[0, 1], [3], [2]]
    assert blocks.project(range(2), [1, 2, 3, 4], np.zeros(4)) == pytest.approx([1, 2, 0, 4])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda b: obk.Blocks(np.eye(3), [[0], [3]]), "block 1 has row 3"),
        (lambda b: obk.Blocks(np.eye(3), [[0.5]]), "row numbers"),
        (lambda b: obk.Blocks(np.eye(3), [0, 1]), "row numbers"),
        (lambda b: obk.Blocks(np.eye(3), 2), "list of sets"),
        (lambda b: b.project(2, np.ones(3), np.ones(3)), "no block 2"),
        (lambda b: b.project(0, np.ones(2), np.ones(3)), "all of f"),
        (lambda b: b.project(0, np.ones(3), np.ones(3, int)), "in place"),
        (lambda b: b.project(0, np.ones(3) * 1j, np.ones(3)), "must be complex"),
    ],
)
def test_misuse_of_blocks_is_named(call, cause):
    with pytest.raises(obk.InputError, match=cause):
        call(obk.Blocks(np.eye(3), [[0], [1, 2]]))


def test_wrong_yield_names_its_line():
    def forgetful(A, f, x):
        yield

    with pytest.raises(obk.InputError, match="must yield x") as raised:
        obk.solve(np.eye(2), [1, 2], method=forgetful)
    assert traceback.extract_tb(raised.tb)[-1].line == "yield"


def test_options_in_brackets_equal_keywords_and_override_them():
    A = scattered(30, 30)
    f = consistent_rhs(A)
    plain = obk.solve(A, f, method="grebk-k", k=5, theta=0.1)
    for method in ("grebk-k(k=5, theta=0.1)", " grebk-k (k = 5,theta=1e-1) "):
        assert np.array_equal(obk.solve(A, f, method=method, k=2).x, plain.x)
    assert obk.solve(A, f, method=partial(max_residual, k=3)).method == "max_residual(k=3)"
    assert Spec.parse(r"C:\my (2)\a.py:f(s='b.py:c')") == Spec(
        "f", r"C:\my (2)\a.py", {"s": "b.py:c"}
    )


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("rbk(k=__import__('os').getpid())", "cannot read the options"),
        ("rbk(3)", "cannot read the options"),
        ("rbk(k=2", "cannot read the options"),
        ("rbk(k=2, k=3)", "cannot read the options"),
        ("rbk(theta=0.1)", "no option theta; it has k, groups, afresh, seed"),
        ("rk(relax=2)", "relax must lie strictly"),
        ("obk-rcm(reorder='no')", "True or False"),
        ("absent.py:f", "no such file"),
        (lambda A, f: f, "takes A, f and x"),
        (lambda A, f, x: x, "must yield x"),
        (lambda A, f, x, omega: x, "needs omega"),
        (3, "a name or a generator"),
    ],
)
def test_bad_method_is_refused(method, cause):
    with pytest.raises(obk.InputError, match=cause):
        obk.solve(np.eye(2), [1, 2], method=method)


def test_file_is_read_as_it_is_now_with_its_helpers(tmp_path, capsys):
    mine, matrix = tmp_path / "mine.py", tmp_path / "A.npy"
    mine.write_text("from aid import share\ndef step(A, f, x):\n    yield f / share\n")
    for share in (2, 4):
        (tmp_path / "aid.py").write_text(f"share = {share}")
        assert obk.solve(np.eye(2), [4, 4], method=f"{mine}:step").x[0] == 4 / share

    np.save(matrix, np.eye(2))
    for source, cause in [
        ("def step(A, f, x):\n    yield x[5]\n", "mine.py, line 2, in step: IndexError"),
        ("\ndef step(A, f, x)\n", "mine.py, line 2: SyntaxError"),
        ("def other(A, f, x): yield x\n", "has no function step; it defines other"),
    ]:
        mine.write_text(source)
        assert main(["solve", str(matrix), "--method", f"{mine}:step"]) == 2
        assert cause in capsys.readouterr().err


def test_a_single_solve_keeps_no_factor_that_its_method_has_dropped():
    def peak_bytes(partitions):
        def method(A, f, x, rng):
            for _ in range(partitions):
                obk.Blocks(A, np.array_split(rng.permutation(f.size), 4)).project(0, f, x)
            yield x

        tracemalloc.start()
        obk.solve(laplacian(50), np.ones(2500), method=method, maxiter=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)  # which compiles
    assert peak_bytes(20) < 2 * peak_bytes(2)
