"""The table of options, and who gets which."""

import inspect
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from systems import consistent_rhs, scattered

import obk
from obk.cli import main
from obk.core.options import METHOD_OPTIONS, OPTIONS, OWN_OPTIONS, RECONSTRUCT_OPTIONS
from obk.methods import BUILT_IN
from obk.methods.spec import Spec

A = scattered(20, 20)
F = consistent_rhs(A)


def cautious(A, f, x):
    """Plain randomized Kaczmarz, which cannot find a least-squares solution."""
    rng = np.random.default_rng(0)
    rows = A.toarray()
    while True:
        i = rng.integers(len(f))
        x += (f[i] - rows[i] @ x) / (rows[i] @ rows[i]) * rows[i]
        yield x


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_methods_declare_only_options_of_the_table_with_its_defaults(name):
    for option, parameter in Spec.of(name).parameters.items():
        if option != "rng":
            assert parameter.default == (METHOD_OPTIONS | OWN_OPTIONS)[option].default, option


@pytest.mark.parametrize("name", BUILT_IN)
def test_options_that_only_some_methods_have_are_in_their_help(name):
    function = Spec.of(name).target
    help_text = f"{function.__doc__} {inspect.getmodule(function).__doc__}"
    for option in OWN_OPTIONS.keys() & Spec.of(name).parameters.keys():
        assert f"`{option}`" in help_text


def test_help_and_signatures_show_the_options():
    for function, names in [(obk.solve, OPTIONS), (obk.reconstruct, RECONSTRUCT_OPTIONS)]:
        parameters = inspect.signature(function).parameters
        for name in names:
            assert parameters[name].default == OPTIONS[name].default
            assert OPTIONS[name].meaning[:20] in function.__doc__


@pytest.mark.parametrize("solver", [obk.solve, obk.lstsq, obk.reconstruct])
def test_none_stands_for_the_default(solver):
    names = RECONSTRUCT_OPTIONS if solver is obk.reconstruct else OPTIONS
    assert np.array_equal(solver(A, F, **dict.fromkeys(names)).x, solver(A, F).x)


@pytest.mark.parametrize(
    "run", [obk.solve, obk.lstsq, lambda A, f, **o: obk.Solver(A, **o).solve(f)]
)
def test_a_function_gets_the_stopping_options_that_it_declares(run):
    got = []

    def mine(A, f, x, rtol=0.5, maxiter=7):
        got.append((rtol, maxiter))
        yield x

    run(A, F, method=mine, rtol=1e-3, maxiter=3)
    run(A, F, method=mine)
    assert got == [(1e-3, 3), (0.5, 7)]


def test_a_solvers_call_passes_its_own_stopping_options_on():
    got = []

    def mine(A, f, x, rtol=0.5):
        got.append(rtol)
        yield x

    solver = obk.Solver(A, mine, rtol=1e-3)
    solver.solve(F, rtol=1e-5)
    solver.solve(F)
    assert got == [1e-5, 1e-3]


@pytest.mark.parametrize(
    ("method", "option"),
    [("obk-rcm", {"relax": 0.1}), ("rk", {"k": 3}), ("auto", {"thr": 0.5}), (cautious, {"k": 3})],
)
@pytest.mark.parametrize("solver", [obk.solve, obk.lstsq])
def test_an_ignored_option_gives_a_warning_at_the_callers_line(solver, method, option):
    with pytest.warns(obk.IgnoredOptionWarning, match=f"no option {next(iter(option))}") as caught:
        solver(A, F, method=method, maxiter=1, **option)
    assert [warning.filename for warning in caught] == [__file__]


def test_options_that_change_nothing_give_no_warning():
    with warnings.catch_warnings(action="error"):
        obk.solve(A, F, method="kaczmarz", seed=3, threads=1, memory_limit=1e6, thr=0.02, k=None)


def test_every_option_that_can_be_typed_is_a_flag(tmp_path, capsys):
    np.save(tmp_path / "A.npy", A)
    command = ["solve", str(tmp_path / "A.npy"), "--method", "obk-rcm", "--maxiter", "5e3"]
    assert main([*command, "--reorder", "false", "--relax", "0.5"]) == 0
    printed = capsys.readouterr()
    assert "k = 2 in given order" in printed.out
    assert printed.err.count("obk-rcm has no option relax") == 1
    assert main([*command, "--alpha", "2"]) == 2
    assert "alpha must lie strictly between 0 and 2" in capsys.readouterr().err


def test_lstsq_does_not_report_its_hidden_first_stage():
    tall = scattered(40, 10)
    counts = []
    result = obk.lstsq(tall, np.ones(40), method="cyclic", progress=lambda i, _: counts.append(i))
    assert counts == list(range(1, result.iterations + 1))


@pytest.mark.parametrize("method", [cautious, "rk"])
def test_lstsq_warns_when_a_method_was_given_another_f(method):
    result = obk.lstsq([[1], [1]], [0, 2], method=method)
    assert result.x == pytest.approx([1])
    assert "another, consistent f" in result.message
    assert obk.lstsq([[1], [1]], [2, 2], method=method).warning is None
    assert obk.lstsq([[1], [1]], [0, 2], method="rek").warning is None


def test_loading_a_file_leaves_the_callers_modules_alone(tmp_path, monkeypatch):
    (tmp_path / "mylab.py").write_text("class Sample: pass\nshare = 2")
    (tmp_path / "mine.py").write_text(
        "import mylab\n"
        "def step(A, f, x):\n"
        "    from mylab import share\n"
        "    yield f / (share + mylab.share)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mylab", raising=False)
    import mylab

    method = f"{tmp_path}/mine.py:step"
    assert obk.solve(np.eye(1), [8], method=method).x == [2]
    (tmp_path / "mylab.py").write_text("class Sample: pass\nshare = 4")
    assert obk.solve(np.eye(1), [8], method=method).x == [1]
    assert sys.modules["mylab"] is mylab
    assert type(pickle.loads(pickle.dumps(mylab.Sample()))) is mylab.Sample


def test_a_namesake_beside_a_file_does_not_hide_a_library(tmp_path):
    (tmp_path / "numpy").mkdir()
    (tmp_path / "math.py").write_text("raise SystemExit('not the standard one')")
    (tmp_path / "mine.py").write_text(
        "import math, numpy\ndef step(A, f, x):\n    yield numpy.full(1, math.pi)\n"
    )
    assert obk.solve(np.eye(1), [8], method=f"{tmp_path}/mine.py:step").x == [np.pi]


@pytest.mark.slow
def test_a_helpers_numba_cache_still_serves_the_users_own_import(tmp_path):
    (tmp_path / "aid.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef same(f):\n    return f.copy()\n"
    )
    (tmp_path / "mine.py").write_text("import aid\ndef step(A, f, x):\n    yield aid.same(f)\n")
    assert obk.solve(np.eye(1), [8], method=f"{tmp_path}/mine.py:step").converged
    program = "import aid, numpy; print(aid.same(numpy.ones(1)))"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).strip() == b"[1.]"


def test_the_papers_threshold_points_to_the_papers_method():
    with pytest.warns(obk.IgnoredOptionWarning, match='method="obk-rcm"'):
        obk.solve(A, F, k=4, thr=0.02)


def test_letter_case_does_not_matter_in_the_name_of_a_method():
    result = obk.solve(A, F, method="OBK-RCM(k=3)")
    assert (result.converged, result.method, result.k) == (True, "obk-rcm(k=3)", 3)


def test_loading_another_file_or_in_threads_leaves_a_loaded_method_whole(tmp_path):
    (tmp_path / "aid.py").write_text("share = 1")
    source = "import aid\naid.share = {}\n"
    source += "def step(A, f, x):\n    import aid\n    yield f / aid.share\n"
    for name, share in (("mine", 2), ("other", 4)):
        (tmp_path / f"{name}.py").write_text(source.format(share))
    solver = obk.Solver(np.eye(1), f"{tmp_path}/mine.py:step")
    with ThreadPoolExecutor(4) as pool:
        others = list(pool.map(Spec.of, [f"{tmp_path}/other.py:step"] * 100))
    assert (solver.solve([8]).x, obk.solve(np.eye(1), [8], method=others[0]).x) == ([4], [2])
