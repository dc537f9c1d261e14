"""compare and load."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import io
from systems import laplacian, scattered

import obk
from obk.cli import main
from obk.methods import METHODS, Method
from obk.workbook import Study, compare, load, plots

MESH = "generated:mesh"
MINE = """
import numpy as np, obk
def halves(A, f, x, k):
    blocks = obk.Blocks(A, np.array_split(np.arange(A.shape[0]), k))
    while True:
        yield blocks.project(range(k), f, x, relax=1.0)
"""
CALLS = []


def counted(A, f, x, theta=7):
    CALLS.append(theta)
    yield obk.Blocks(A, [range(len(f))]).project(0, f, x)


def wide_ranges(A, f, x, thr=3, alpha=3):
    yield obk.Blocks(A, [range(len(f))]).project(0, f, x)


def rbk(A, f, x):
    yield x + 1 / 0


@pytest.fixture(autouse=True)
def no_open_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.slow
def test_edit_repeats_only_its_own_runs_and_old_runs_are_not_shown(tmp_path):
    mine = tmp_path / "mine.py"
    out = tmp_path / "out"
    methods = ["cyclic", "grebk-k(k=10)", f"{mine}:halves"]
    mine.write_text(MINE)
    first = compare([MESH], methods, k=4, repeats=2, out=out).runs.set_index(["method", "seed"])
    assert first["k"].tolist() == [4, 10, 4] * 2
    assert first["iterations"]["halves"].equals(first["iterations"]["cyclic"])

    mine.write_text(MINE.replace("1.0", "0.5"))
    second = compare([MESH], methods, k=4, repeats=1, out=out)
    runs = second.runs.set_index(["method", "seed"])
    assert (runs["seconds"] == first["seconds"][runs.index]).tolist() == [True, True, False]
    table = second.table().loc[MESH]
    assert table["Over Cyclic"]["halves"] == runs["seconds"].iloc[2] / runs["seconds"].iloc[0]

    mine.write_text("raise SystemExit('reading records must not import this')")
    loaded = load(out)
    assert loaded["method"].tolist() == ["cyclic", "grebk-k(k=10)"] * 2 + ["halves"]
    assert loaded["iterations"].iloc[-1] > first["iterations"]["halves", 0]
    assert load(out, outdated=True)["outdated"].sum() == 2
    assert main(["figures", "--records", str(out), "--out", str(tmp_path / "again")]) == 0
    for name in ("table.tex", "convergence.pdf", "boxplots.png", "profile.pdf"):
        rebuilt = tmp_path / "again" / f"comparison_{name}"
        written = out / "figures" / f"comparison_{name}"
        assert rebuilt.read_bytes() == written.read_bytes()


@pytest.mark.slow
def test_method_that_counts_its_calls_is_not_taken_for_edited(tmp_path):
    options = {"repeats": 1, "out": tmp_path, "theta": 0.25}
    compare(MESH, [counted], **options)
    compare(MESH, [counted], **options)
    assert len(load(tmp_path, outdated=True)) == 1
    assert set(CALLS) == {0.25}


def test_failing_methods_name_their_line_and_harm_no_other(monkeypatch):
    class Broken(Method):
        def iterates(self, system, goal, clock):
            raise obk.InputError("no")

    monkeypatch.setitem(METHODS, "broken", Broken)
    with pytest.warns(UserWarning, match="failed") as caught:
        comparison = compare(MESH, [rbk, "broken", "rbk"], repeats=1)
    line = rbk.__code__.co_firstlineno + 1
    assert f"test_compare.py, line {line}, in rbk: ZeroDivisionError" in str(caught[0].message)
    statuses = dict(comparison.runs[["method", "status"]].to_numpy())
    assert statuses == {"own rbk": "failed", "broken": "failed", "rbk": "converged"}
    for figure in (comparison.convergence(), comparison.boxplots(), comparison.profile()):
        figure.canvas.draw()


def test_every_method_looks_different_and_odd_names_stay_text():
    def make(relax):
        def _step(A, f, x):
            blocks = obk.Blocks(A, [range(10), range(8, 20)])
            while True:
                yield blocks.project([0, 1], f, x, relax)

        return _step

    methods = [make(1.0), make(0.5), "obk-rcm", "obk-rcm(thr=0.5)", "rk"]
    comparison = compare({"$x_1$": scattered(20, 20)}, methods, repeats=1, reference="rk")
    figure = comparison.convergence("projections")
    labels = [text.get_text().lstrip("\u200b") for text in figure.legends[0].get_texts()]
    assert labels == ["_step", "_step #2", "OBK-RCM", "OBK-RCM (thr = 0.5)", "RK"]
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines[:5]}) == 5
    assert figure.axes[0].get_title() == plots.literal("$x_1$") == r"\$x_1\$"
    assert comparison.table()["Over RK"].iloc[-1] == 1


@pytest.mark.slow
def test_load_joins_folders_and_follows_an_overwritten_matrix(tmp_path):
    path = tmp_path / "A.mtx"
    for out, side in [("a", 4), ("b", 4), ("b", 5)]:
        io.mmwrite(path, laplacian(side, shift=1))
        compare(path, "kaczmarz", repeats=1, out=tmp_path / out, rse=1e-4)
    runs = load(tmp_path / "a", tmp_path / "b" / "records")
    assert (runs["projections"] / runs["iterations"]).tolist() == [16, 25]
    assert runs["tolerance"].tolist() == [1e-4] * 2
    assert runs["k"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"omega": 1}, "none of these methods has the option omega"),
        ({"reference": "rk"}, "not among the methods"),
        ({"matrices": {"poli": np.eye(2)}}, "already names a matrix"),
        ({"matrices": [MESH, "polli"]}, "polli"),
    ],
)
def test_mistakes_are_refused(arguments, cause):
    with pytest.raises(obk.InputError, match=cause):
        compare(**{"matrices": MESH, "methods": "rbk"} | arguments)


@pytest.mark.parametrize(
    ("methods", "options", "cause"),
    [
        (["rbk", "obk-rcm"], {"thr": 5}, "thr must be"),
        (["rbk"], {"thr": 5}, "thr must be"),
        ([wide_ranges, "obk-rcm"], {"thr": 5}, "thr must be"),
        (["rbk", "obk-rcm"], {"k": 0}, "k must be"),
        ([wide_ranges], {"k": 0}, "k must be"),
        (["rbk", "arbk"], {"alpha": 2}, "alpha must lie strictly between"),
        (["cyclic", "rbk(k=0)"], {}, "k must be"),
        (["rbk"], {"maxiter": -1}, "maxiter must be"),
        (["rbk"], {"rse": -1}, "rse must be"),
    ],
)
def test_option_out_of_range_is_refused_before_any_run(tmp_path, methods, options, cause):
    with pytest.raises(obk.InputError, match=cause):
        compare(MESH, methods, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"k": [2, 0]}, "k must be"),
        ({"method": ["rbk", "obk-rcm(thr=5)"]}, "thr must be"),
        ({"maxiter": [10, -1]}, "maxiter must be"),
        ({"seed": -1}, "seed must be"),
        ({"omega": [1]}, "unknown option 'omega'"),
    ],
)
def test_study_checks_every_cell_before_its_first_run(tmp_path, arguments, cause):
    study = Study("nb", "quick", tmp_path / "out")
    with pytest.raises(obk.InputError, match=cause):
        study.solve("runs", [MESH], **{"method": ["rbk"], "time_budget": 60} | arguments)
    assert not (tmp_path / "out").exists()


def test_function_keeps_the_range_of_its_own_options():
    runs = compare(MESH, [wide_ranges, "cyclic"], repeats=1, thr=5, alpha=2).runs
    assert runs["status"].tolist() == ["converged", "converged"]
    assert runs.loc[0, ["thr", "alpha"]].tolist() == [5, 2]


def test_k_above_the_number_of_rows_is_not_applicable():
    with pytest.warns(UserWarning, match="cyclic not applicable: k must be"):
        runs = compare({"small": np.eye(3), "large": np.eye(9)}, "cyclic", repeats=1, k=4).runs
    assert runs["status"].tolist() == ["not applicable", "converged"]


def test_option_of_another_method_gives_no_warning():
    methods = ["rbk", "obk-rcm", "arbk", counted]
    with warnings.catch_warnings():
        warnings.simplefilter("error", obk.IgnoredOptionWarning)
        runs = compare(MESH, methods, repeats=1, k=3, thr=0.5, alpha=1.5, theta=0.25).runs
    assert (runs["status"] == "converged").all()


def test_record_stores_what_a_method_was_offered(tmp_path):
    study = Study("nb", "quick", tmp_path)
    grid = {"k": [None], "thr": [0.5], "alpha": [None], "theta": [0.25], "omega": [1]}
    methods = ["rbk", wide_ranges]
    study.solve("runs", [MESH], method=methods, time_budget=60, shared=["theta", "omega"], **grid)
    stored = [record["parameters"] for record in study.records.used()]
    common = {"k": None, "theta": 0.25, "seed": 0, "time_budget": 60, "traced": False}
    assert stored == [common | {"method": "rbk", "thr": 0.5}, common | {"method": "wide_ranges"}]


def test_load_keeps_apart_the_namesakes_of_two_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file, relax in (("a.py", "1.0"), ("b.py", "0.9")):
        (tmp_path / file).write_text(MINE.replace("1.0", relax))
        study = Study("nb", "quick", "out")
        study.solve("runs", [MESH], method=[f"{file}:halves"], x_star=["ones"], time_budget=60)
    assert load("out")["method"].tolist() == ["a.py:halves", "b.py:halves"]
    (tmp_path / "b.py").write_text("def halves(A, f, x): yield x")
    runs = study.solve("runs", [MESH], method=["b.py:halves"], x_star=["ones"], time_budget=60)
    assert runs["status"].tolist() == ["stalled or inconsistent"]
