"""Parameters, obk reproduce and papermill, and the notebooks on awkward input."""

import math
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jupytext
import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import io
from systems import scattered

import obk
from obk.cli import main
from obk.core.resources import NOTEBOOKS
from obk.workbook import load
from obk.workbook.parameters import INJECTED, SHARED, assigned, read_parameter
from obk.workbook.scripts import run_script

MESH = "generated:mesh"
IN_ORDER = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"), key=lambda path: path.stem[:2] in ("00", "13"))


def run(path, **values):
    """The report of a notebook that runs in this process, with those values that it takes."""
    notebook = jupytext.read(path)
    tags = [cell.metadata.get("tags") for cell in notebook.cells]
    place = tags.index(["parameters"])
    known = [*assigned(notebook.cells[place].source), *SHARED]
    lines = [f"{name} = {value!r}" for name, value in values.items() if name in known]
    notebook.cells.insert(place + 1, nbformat.v4.new_code_cell(INJECTED + "\n".join(lines)))
    return run_script(path, notebook)[0][0]


def papermill(notebook, *arguments):
    command = [sys.executable, "-m", "papermill", notebook, "executed.ipynb", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("k", "[3,4]", [3, 4]),
        ("k", "3, 4", [3, 4]),
        ("k", "3", 3),
        ("repeats", [2, 5], 5),
        ("k", "range(2, 7, 2)", [2, 4, 6]),
        ("k", str(np.array([2, 16])), [2, 16]),
        ("k", np.array([2, 16]), [2, 16]),
        ("thr", str(np.array([1e-8, 0.5])), [1e-8, 0.5]),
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
        ("k", "[]"),
        ("k", "2,0"),
        ("thr", "nan"),
        ("groups", "odd"),
        ("time_budget", -1),
    ],
)
def test_bad_parameter_values_are_refused(name, given):
    with pytest.raises(obk.InputError, match=f"parameter {name} must"):
        read_parameter(name, given)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["03", "-p", "repeat", "2"], "the parameters are against, alpha, costs, drawn,"),
        (["03", "-p", "methods", "rkb"], "unknown method 'rkb'"),
        (["03", "-p", "methods", "rbk(k=0)"], "k must be an integer"),
        (["06", "-p", "alpha", "2"], "the parameter alpha must"),
        (["03", "-p", "k", "two"], "a whole number"),
        (["09", "-p", "matrix", "missing.mtx"], "missing.mtx"),
        (["07", "-p", "x_star", "twos"], "'ones' or 'gaussian'"),
        (["table44"], "03_table4"),
    ],
)
def test_reproduce_refuses_mistakes_before_it_runs(tmp_path, capsys, arguments, cause):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_reproduce_runs_a_users_file_and_resumes_on_request(tmp_path, capsys, monkeypatch):
    kernel = tmp_path / "kernels" / "python3" / "kernel.json"  # as conda's base would have
    kernel.parent.mkdir(parents=True)
    kernel.write_text('{"argv": ["another-python"], "display_name": "x", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    path, out = tmp_path / "my $A_1 & 50%.mtx", tmp_path / "out {put}"
    A = scattered(20, 8, is_complex=True)
    io.mmwrite(path, A)
    np.savetxt("f.txt", np.arange(20))
    parameters = ["-p", "matrix", str(path), "-p", "rhs", "f.txt", "-p", "repeats", "1"]
    command = ["reproduce", "09", *parameters, "-p", "time_budget", "0.1", "--out", str(out)]
    assert main(command) == 0
    assert "resumed" not in capsys.readouterr().out
    assert main([*command, "--resume"]) == 0
    assert "runs were resumed" in capsys.readouterr().out

    notebook = nbformat.read(out / "09_your_matrix.ipynb", 4)
    outputs = str([cell.get("outputs") for cell in notebook.cells])
    assert "jupytext" not in notebook.metadata
    assert "my <span>$</span>A_1 &amp; 50%.mtx" in outputs
    assert r"50{\%}.mtx" in (out / "figures" / "proof.tex").read_text()
    assert len(list(out.glob("executions/*/09_your_matrix.ipynb"))) == 2
    solutions = [obk.read_vector(file) for file in out.glob("executions/*/solution.csv")]
    assert solutions == [pytest.approx(np.linalg.pinv(A) @ np.arange(20), rel=1e-9)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last_cell", "saved_as"),
    [
        ("1 / 0", "mine.failed.ipynb"),
        ("compare(['generated:mesh'], [lambda *_: 1 / 0])", "mine.ipynb"),
    ],
)
def test_failed_notebook_or_method_exits_with_1(capsys, last_cell, saved_as):
    cells = ['# %% tags=["parameters"]\nout = None', "from obk.workbook import compare", last_cell]
    Path("mine.py").write_text("\n# %%\n".join(cells))
    assert main(["reproduce", "mine.py", "--out", "out"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert Path("out", saved_as).exists()


@pytest.mark.slow
def test_mistyped_parameter_stops_papermill():
    done = papermill(NOTEBOOKS / "05_threshold.ipynb", "-p", "thrr", "0.1")
    assert done.returncode != 0
    assert "unknown parameter thrr; the parameters are profile" in done.stderr


@pytest.mark.slow
def test_copy_of_the_template_runs_under_papermill_as_the_docs_say():
    shutil.copy(NOTEBOOKS / "template.ipynb", "mine.ipynb")
    done = papermill("mine.ipynb", "-p", "methods", "my_method,obk-rcm", "-p", "repeats", "5")
    assert (done.returncode, "unknown parameter" in done.stderr) == (0, False)
    table = pd.read_csv("results/mine/figures/comparison_summary.csv")
    assert table["Method"].unique().tolist() == ["my_method", "OBK-RCM"]
    assert main(["figures", "--records", "results/mine", "--width", "84", "--out", "paper"]) == 0
    assert "5 runs" in Path("paper/comparison_summary.md").read_text("utf-8")
    assert "unknown parameter kk" in papermill("mine.ipynb", "-p", "kk", "4").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"matrices": ["rajat07"], "matrix": "rajat07"},
        {"time_budget": 0},
        {"methods": ["rbk"], "k": 9},
        {"k": [2, 3], "thr": [0.02, 0.5], "seed": [0, 5]},
        {"matrices": ["generated:gaussian(m=40, n=8)"]},
    ],
    ids=["no matrix is available", "nothing converges", "k is too large", "lists", "a function"],
)
def test_every_notebook_copes(tmp_path, monkeypatch, no_drawing, changes):
    monkeypatch.setenv("OBK_DATA", str(tmp_path))
    monkeypatch.setenv("OBK_CACHE", str(tmp_path))
    path = str(tmp_path / "tiny.npy")
    np.save(path, scattered(6, 8))
    values = {"profile": "quick", "out": "out", "repeats": 1, "sizes": [500], "size": 16}
    values |= {"views": 12, "matrices": [path], "featured": [path], "matrix": path}
    captions = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for script in IN_ORDER:
            output = run(script, **values | {"time_budget": 0.2} | changes).output
            captions += [caption for caption, _ in (output.tables | output.figures).values()]
            if "claims" in output.tables:
                claims = output.tables["claims"][1]["claims.csv"].decode()
    assert "table4" in set(load("out")["experiment"])
    assert "not testable" in claims
    assert not re.search(rf"\bnan\b|up to 1 run|{tmp_path.name}", " ".join(captions))


@pytest.mark.slow
def test_missing_libraries_show_in_their_own_columns(monkeypatch, no_drawing):
    for module in ("pymetis", "cvxopt", "cvxopt.amd"):
        monkeypatch.setitem(sys.modules, module, None)
    report = run(NOTEBOOKS / "01_bandwidth.py", sizes=[500], matrices=MESH, featured=MESH)
    last = report.output.tables["table01"][1]["table01.csv"].decode().splitlines()[-1]
    assert last.count("not installed") == 2


@pytest.mark.slow
def test_table_of_speed_ups_counts_the_matrices_that_it_leaves_out(no_drawing):
    np.save("I.npy", np.eye(9))
    how = {"methods": ["obk-rcm", "rbk(k=12)"], "matrices": [MESH, "I.npy"], "time_budget": 60}
    report = run(NOTEBOOKS / "03_table4.py", costs=["factored"], **how)
    table = report.output.tables["speedup_medians"][1]["speedup_medians.csv"].decode()
    assert table.endswith("Matrices counted,1\nMatrices left out,1\n")


@pytest.mark.slow
def test_labels_of_a_recorded_notebook_need_no_run(no_drawing, capsys):
    labels = r"{'grebk-k(k=10)': 'G($\tau$)', 'ex29': 'FIDAP'}"
    report = run(NOTEBOOKS / "06_stability.py", out="out", labels=labels)
    table = report.output.tables["stability"][1]["stability.md"].decode()
    assert all(part in table for part in (r"| G($\tau$) |", r"G($\tau$) has k = 10", "FIDAP"))
    assert not Path("out/records").exists()
    assert main(["figures", "stability", "--label", "rkb", "R", "--out", "paper"]) == 2
    assert "rkb, which is no method" in capsys.readouterr().err


@pytest.mark.slow
def test_page_under_other_parameters_says_whose_its_conclusions_are(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")  # under which plt.show would show nothing
    how = ["-p", "matrices", MESH, "-p", "methods", "rbk", "-p", "repeats", "2"]
    assert papermill(NOTEBOOKS / "06_stability.ipynb", *how).returncode == 0
    cells = nbformat.read("executed.ipynb", 4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in data for data in shown)
    assert "not about yours, which differ in matrices" in str(shown)
    for script in IN_ORDER:
        if script.stem[:2] not in ("09", "10"):
            opening = " ".join(jupytext.read(script).cells[0].source.split("\n## ")[0].split())
            assert "we recorded" in opening, script.stem
