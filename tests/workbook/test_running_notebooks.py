"""Parameters, obk reproduce and papermill, and the notebooks on awkward input."""

import json
import math
import re
import shutil
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import io
from systems import scattered

import obk
from obk.cli import main
from obk.core.resources import NOTEBOOKS
from obk.workbook import peers
from obk.workbook.executing.execution import find_notebooks, run_as_script
from obk.workbook.parameters import read_parameter
from obk.workbook.recording.records import Records
from obk.workbook.source import Source


def run_with_declared(script, values):
    """Run a notebook with those of the values that it has parameters for."""
    declared = Source.read(script).parameters
    run_as_script(script, {name: values[name] for name in declared if name in values})


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("ks", "[3,4]", [3, 4]),
        ("ks", "3, 4", [3, 4]),
        ("ks", 3, [3]),
        ("ks", "range(2, 7, 2)", [2, 4, 6]),
        ("ks", str(np.array([2, 16])), [2, 16]),
        ("ks", np.array([2, 16]), [2, 16]),
        ("thresholds", str(np.array([1e-8, 0.5])), [1e-8, 0.5]),
        ("matrices", str(np.array(["my A.mtx", "Muu"])), ["my A.mtx", "Muu"]),
        ("sizes", ["1e5"], [100_000]),
        ("thr", "1e-8", 1e-8),
        ("time_budget", "inf", math.inf),
        ("matrices", "['poli', 'Muu']", ["poli", "Muu"]),
        ("matrices", '["a,b.mtx"]', ["a,b.mtx"]),
        ("methods", "rbk(k=2, seed=1),a.py:b(c=',')", ["rbk(k=2, seed=1)", "a.py:b(c=',')"]),
        ("matrices", "Ann's.mtx,Bob's (2).mtx", ["Ann's.mtx", "Bob's (2).mtx"]),
        ("methods", "[rbk,obk-rcm]", ["rbk", "obk-rcm"]),
    ],
)
def test_parameters_are_read_however_they_are_spelled(name, given, meant):
    assert read_parameter(name, given) == meant


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("k", 2.5),
        ("k", True),
        ("ks", "[]"),
        ("ks", "2,0"),
        ("thr", "nan"),
        ("groups", "odd"),
        ("time_budget", -1),
    ],
)
def test_bad_parameter_values_are_refused(name, given):
    with pytest.raises(obk.InputError, match=f"parameter {name} must be"):
        read_parameter(name, given)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["03", "-p", "repeat", "2"], "the valid names are against, alpha, costs, drawn,"),
        (["03", "-p", "methods", "rkb"], "unknown method 'rkb'"),
        (["03", "-p", "methods", "rbk(k=0)"], "k must be an integer"),
        (["03", "-p", "inferred", "rbk(k=0)"], "k must be an integer"),
        (["10", "-p", "methods", "max_residual(k=0)"], "k must be an integer"),
        (["06", "-p", "matrix", "generated:mesh", "-p", "alpha", "2"], "the parameter alpha must"),
        (["03", "-p", "k", "two"], "a whole number"),
        (["09", "-p", "matrix", "missing.mtx"], "missing.mtx"),
        (["table44"], "03_table4"),
    ],
)
def test_reproduce_refuses_mistakes_before_it_runs(tmp_path, capsys, arguments, cause):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_reproduce_runs_a_users_file_and_then_reuses_its_records(tmp_path, capsys, monkeypatch):
    kernel = tmp_path / "kernels" / "python3" / "kernel.json"  # as conda's base would have
    kernel.parent.mkdir(parents=True)
    kernel.write_text('{"argv": ["another-python"], "display_name": "x", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    path = tmp_path / "my $A_1 & 50%.mtx"
    out = tmp_path / "out {put}"
    io.mmwrite(path, scattered(12, 9, is_complex=True))
    parameters = ["-p", "matrix", str(path), "-p", "repeats", "1"]
    command = ["reproduce", "09", *parameters, "--out", str(out)]
    assert main(command) == 0
    assert main(command) == 0
    assert " 0 new runs, 14 reused" in capsys.readouterr().out
    notebook = nbformat.read(out / "09_your_matrix.ipynb", 4)
    assert "jupytext" not in notebook.metadata
    assert "my <span>$</span>A_1 &amp; 50%.mtx" in str(notebook.cells)
    assert "Computing afresh" not in str(notebook.cells)
    assert "Recommended for OBK-RCM" in str([cell.get("outputs") for cell in notebook.cells])
    assert r"50{\%}.mtx" in (out / "figures" / "proof.tex").read_text()


@pytest.mark.slow
def test_failed_notebook_exits_with_1(tmp_path, capsys):
    script = tmp_path / "mine.py"
    script.write_text(
        (NOTEBOOKS / "00_overview.py").read_text("utf-8").split("# %%")[0] + "# %%\n1 / 0\n"
    )
    assert main(["reproduce", str(script), "--out", str(tmp_path)]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.slow
def test_plain_papermill_takes_lists_and_exponents_and_computes_afresh(tmp_path):
    command = [sys.executable, "-m", "papermill", NOTEBOOKS / "05_threshold.ipynb", "out.ipynb"]
    command += ["-p", "ks", "[3,4]", "-p", "matrices", "generated:mesh"]
    command += ["-y", "thresholds: [1e-8, 0.9]"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    index = json.loads((tmp_path / "results/quick/records/05_threshold.json").read_text())
    assert (index["parameters"]["ks"], index["parameters"]["thresholds"]) == ([3, 4], [1e-8, 0.9])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"matrices": ["rajat07"], "matrix": "rajat07"},
        {"time_budget": 0},
        {"methods": ["rbk"], "k": 9},
    ],
    ids=["no matrix is available", "nothing converges", "k is too large"],
)
def test_every_notebook_copes(tmp_path, monkeypatch, changes):
    monkeypatch.setenv("OBK_DATA", str(tmp_path))
    monkeypatch.setenv("OBK_CACHE", str(tmp_path))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: None)
    path = tmp_path / "tiny.npy"
    np.save(path, scattered(6, 8))
    values = {"profile": "quick", "out": tmp_path, "repeats": 1, "ks": [2, 8], "sizes": [500]}
    values |= {"size": 16, "views": 12}
    for name in ("matrices", "featured", "fitted", "small_matrices", "samples"):
        values[name] = [str(path)]
    values |= {"matrix": str(path), "time_budget": 0.2} | changes
    for script in find_notebooks([]):
        run_with_declared(script, values)
    assert len(Records(tmp_path / "records", "03_table4").experiment("table4")) > 0
    assert "not testable" in (tmp_path / "figures" / "claims.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_missing_libraries_show_in_their_own_columns(tmp_path, monkeypatch):
    for module in ("pymetis", "cvxopt", "cvxopt.amd", "pyamg", "kaczmarz"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: None)
    values = {"out": tmp_path, "sizes": [500], "matrices": "generated:chain", "repeats": 1}
    values |= {"matrix": "generated:chain", "time_budget": 0.05}
    for script in find_notebooks(["01", "08"]):
        run_with_declared(script, values)
    for name, missing in [("table01", ["AMD", "dissection"]), ("peers_times", [*peers.LIBRARIES])]:
        last = pd.read_csv(tmp_path / "figures" / f"{name}.csv").iloc[-1]
        assert list(last.index[last == "not installed"]) == missing


@pytest.mark.slow
def test_copy_of_the_template_runs_under_papermill_as_the_docs_say(tmp_path):
    shutil.copy(NOTEBOOKS / "template.ipynb", tmp_path / "mine.ipynb")
    command = [sys.executable, "-m", "papermill", "mine.ipynb", "out.ipynb"]
    command += ["-p", "methods", "my_method,obk-rcm", "-p", "repeats", "5"]
    done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert "unknown parameter" not in done.stderr
    assert (tmp_path / "results/mine/figures/my_figure.pdf").exists()
    table = pd.read_csv(tmp_path / "results/mine/figures/my_table.csv")
    assert table["Method"].unique().tolist() == ["my_method", "OBK-RCM"]

    records, paper = str(tmp_path / "results/mine"), tmp_path / "paper"
    assert main(["figures", "--records", records, "--width", "84", "--out", str(paper)]) == 0
    assert "5 runs" in (paper / "my_table.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(12, 12), (20, 8), (8, 20)], ids=["square", "tall", "wide"])
def test_notebook_9_saves_every_digit_of_the_solution(tmp_path, monkeypatch, shape):
    monkeypatch.chdir(tmp_path)
    A = scattered(*shape, is_complex=shape[0] == 8)
    f = np.random.default_rng(0).standard_normal(shape[0])
    io.mmwrite("A.mtx", A)
    np.savetxt("f.txt", f)
    parameters = ["-p", "matrix", "A.mtx", "-p", "rhs", "f.txt", "-p", "methods", "auto"]
    parameters += ["-p", "repeats", "1", "-p", "time_budget", "0.1"]
    assert main(["reproduce", "09", *parameters, "--out", "out"]) == 0
    expected = np.linalg.pinv(A) @ f
    assert obk.read_vector("out/solution.csv") == pytest.approx(expected, rel=1e-9, abs=1e-11)
    assert (tmp_path / "out/figures/matrix_solution.pdf").exists()


@pytest.mark.slow
@pytest.mark.parametrize("k", [5, 7])
def test_overview_walks_through_any_number_of_blocks(tmp_path, monkeypatch, capsys, k):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: None)
    text = (NOTEBOOKS / "00_overview.py").read_text("utf-8")
    text = text.replace("\nk = 4\n", f"\nk = {k}\n").replace(' tags=["live"]', "")
    (tmp_path / "copy.py").write_text(text, "utf-8")
    run_as_script(tmp_path / "copy.py", {"profile": "quick", "out": tmp_path})
    here, in_obk = re.search(r"([\d.]+) here, ([\d.]+) in obk", capsys.readouterr().out).groups()
    assert here == in_obk
    assert f"in {k} blocks" in (tmp_path / "figures/contents/00_overview.json").read_text()
