"""What a page and an output folder show when jobs overlap, fail, or are the user's own."""

import json
import subprocess
import sys
import time

import jupytext
import nbformat
import numpy as np
import pytest
from filelock import FileLock
from nbclient import NotebookClient
from scipy import io
from systems import laplacian

import obk
from obk.cli import main
from obk.core.compiled import while_compiling
from obk.core.resources import NOTEBOOKS
from obk.workbook import Study, load, problems
from obk.workbook.executing.execution import run_as_script

pytestmark = pytest.mark.slow

SMALL = {"matrix": "generated:mesh", "repeats": 2, "methods": "rbk,obk-rcm"}


def flags(**parameters):
    words = []
    for name, value in parameters.items():
        words += ["-p", name, str(value)]
    return words


def papermill(number, output, folder, **parameters):
    command = [sys.executable, "-m", "papermill", next(NOTEBOOKS.glob(f"{number}_*.ipynb")), output]
    return subprocess.Popen([*command, *flags(**parameters)], cwd=folder, stderr=subprocess.DEVNULL)


def script(number, **parameters):
    run_as_script(next(NOTEBOOKS.glob(f"{number}_*.py")), parameters)


def shown(path):
    return str([cell.get("outputs") for cell in nbformat.read(path, 4).cells])


def files(folder):
    kept = (path for path in folder.rglob("*") if path.suffix not in ("", ".jsonl", ".lock"))
    return {path: path.read_bytes() for path in kept}


@pytest.fixture
def pages(monkeypatch):
    """What notebooks that run as scripts would say."""
    said = []
    monkeypatch.setattr("obk.workbook.showing.report.Report.say", lambda _, text: said.append(text))
    return said


def test_two_papermill_runs_at_once_each_show_their_own(tmp_path):
    small = SMALL | {"time_budget": "inf"}
    jobs = [papermill("06", f"{k}.ipynb", tmp_path, k=k, **small) for k in (3, 16)]
    assert [job.wait() for job in jobs] == [0, 0]
    runs = load(tmp_path / "results" / "quick")
    assert sorted(runs["k"]) == [3] * 4 + [16] * 4
    for k, other in ((3, 16), (16, 3)):
        page = shown(tmp_path / f"{k}.ipynb")
        assert f"k = {k} (recorded: None)" in page
        assert f"k = {other}" not in page
        assert "The prose on this page describes the recorded runs" in page
        assert "CPU stands for the elapsed time" in page
        assert "inf s" not in page


def test_claims_are_judged_on_the_notebooks_own_runs(real_matrices, tmp_path):
    def run(methods):
        study = Study("06_stability", "quick", tmp_path)
        options = {"repeats": 2, "x_star": ["ones"], "time_budget": 60}
        study.solve("stability", ["ex29"], method=methods, **options)
        return study

    first = run(["obk-rcm"])
    run(["rbk"])
    obk.workbook.claims.show(first)
    assert b"1 of 1" in first.report.files.data["tables", "claims_stability"][".csv"]


def test_second_reproduce_waits(tmp_path):
    command = [sys.executable, "-m", "obk", "reproduce", "06", *flags(**SMALL), "--out", tmp_path]
    with FileLock(tmp_path / ".reproduce.lock"):
        job = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert "waiting for another" in job.stdout.readline()
        time.sleep(0.5)
        assert not (tmp_path / "records").exists()
    assert "4 new runs" in job.communicate()[0]


def test_failed_job_leaves_the_last_good_results(tmp_path, monkeypatch):
    script("09", out=tmp_path, **SMALL)
    good = files(tmp_path)
    with pytest.raises(obk.MatrixUnavailable):
        script("09", out=tmp_path, matrix="polli")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("obk.workbook.Comparison.convergence", lambda *_, **__: 1 / 0)
        script("09", out=tmp_path, **SMALL | {"matrix": "generated:cube"})
    assert files(tmp_path) == good
    assert main(["figures", "--records", str(tmp_path), "--out", str(tmp_path / "again")]) == 0
    assert "generated:mesh" in (tmp_path / "again" / "matrix_methods.md").read_text("utf-8")


def test_page_lists_what_the_quick_profile_changed_too(tmp_path, pages, monkeypatch):
    monkeypatch.setattr(Study, "available", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        script("02", out=tmp_path, k=3)
    for change in ("k = 3 (recorded: 8)", "- matrices = ", "budget = 1 (recorded: "):
        assert change in pages[0]


def test_recorded_notebook_writes_its_figures_where_asked(tmp_path):
    script("06", out=tmp_path)
    assert "ex29" in (tmp_path / "figures" / "stability.md").read_text("utf-8")
    assert (tmp_path / "figures" / "figure09.pdf").exists()


def test_editing_the_method_of_notebook_10_never_shows_the_recorded_runs(tmp_path, pages):
    text = (NOTEBOOKS / "10_your_method.py").read_text("utf-8")
    (tmp_path / "10.py").write_text(text.replace("np.argmax", "np.argmin"), "utf-8")
    script("10")
    assert "recorded runs of the paper profile" in pages[0]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Study, "available", lambda *_, **__: 1 / 0)
        pages.clear()
        run_as_script(tmp_path / "10.py", {"out": tmp_path})
    assert "the code of max" in pages[0]


def test_own_notebook_with_its_own_parameter_and_method_is_rebuilt(tmp_path, capsys):
    text = (NOTEBOOKS / "10_your_method.py").read_text("utf-8")
    text = text.replace('"10_your_method"', '"mine"').replace("seed = 0", "seed = 0\nstyle = 1")
    text = text.replace('study.report, "method"', 'study.report, f"way{p.style + 1}"')
    text = text.replace("study.finish()", "obk.workbook.claims.show(study)\nstudy.finish()")
    notebook = tmp_path / "mine.py"
    notebook.write_text(text, "utf-8")
    parameters = flags(style=4, matrices="generated:mesh", repeats=1, methods="max_residual(k=3)")
    assert main(["reproduce", str(notebook), *parameters, "--out", str(tmp_path / "out")]) == 0
    assert " 33 new runs, 0 reused" in capsys.readouterr().out
    notebook.unlink()
    assert main(["figures", "--records", str(tmp_path / "out"), "--out", str(tmp_path / "f")]) == 0
    rebuilt = tmp_path / "f" / "way5_table.tex"
    written = tmp_path / "out" / "figures" / "way5_table.tex"
    assert rebuilt.read_bytes() == written.read_bytes()


def test_run_all_twice_in_one_kernel_sees_a_new_matrix_and_a_short_error(tmp_path):
    path = tmp_path / "A.npy"
    cells = jupytext.read(NOTEBOOKS / "09_your_matrix.py").cells
    first = next(i for i, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", ()))
    cells[first].source += f"\nmatrix, out = {str(path)!r}, {str(tmp_path)!r}"
    code = [cell.source for cell in cells[: first + 5] if cell.cell_type == "code"]
    saves = [f"import numpy; numpy.save({str(path)!r}, numpy.eye({n}))" for n in (3, 5)]
    sources = [saves[0], *code, saves[1], *code, "problems.matrix('my/A.mtx')"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, allow_errors=True).execute(cwd=tmp_path)
    assert "3 × 3" in str(notebook.cells[len(code)].outputs)
    assert "5 × 5" in str(notebook.cells[-2].outputs)
    line, message = notebook.cells[-1].outputs[0].traceback
    assert "problems.matrix" in line
    assert message.endswith(f"my/A.mtx: no such file in {tmp_path.resolve()}")


def test_paths_mean_the_same_in_the_notebooks_folder_as_one_above(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    np.save(tmp_path / "A.npy", np.eye(3))
    monkeypatch.setattr("obk.core.resources.NOTEBOOKS", tmp_path.resolve() / "notebooks")
    monkeypatch.chdir(tmp_path / "notebooks")
    folder = Study("nb", "quick", None).folder
    assert folder.resolve() == tmp_path.resolve() / "results/quick/records"
    assert problems.matrix("A.npy").shape == problems.matrix("../A.npy").shape == (3, 3)


@pytest.mark.parametrize("source", ["stored", "file", "x_star"])
def test_notebook_9_takes_a_right_hand_side(tmp_path, pages, source):
    A = laplacian(4, shift=1)
    f = np.arange(16.0)
    io.savemat(tmp_path / "A.mat", {"A": A, "b": f})
    np.save(tmp_path / "f.npy", f**2)
    chosen = {"stored": {}, "file": {"rhs": tmp_path / "f.npy"}, "x_star": {"x_star": "ones"}}
    matrix = str(tmp_path / "A.mat")
    script("09", out=tmp_path, matrix=matrix, methods="kaczmarz", repeats=1, **chosen[source])
    f = {"stored": f, "file": f**2, "x_star": A @ np.ones(16)}[source]
    expected = obk.solve(A, f, method="kaczmarz", x_true=np.linalg.solve(A.toarray(), f))
    assert load(tmp_path)["rse"].iloc[-1] == pytest.approx(expected.history[-1], rel=1e-4)
    assert any("The right-hand side is" in page for page in pages)


def test_figures_overwrites_no_file_of_the_users(tmp_path, capsys):
    script("06", out=tmp_path / "run", **SMALL)
    paper = tmp_path / "paper"
    paper.mkdir()
    for name in ("README.md", "numbers.tex", "figure09.pdf"):
        (paper / name).write_text("mine")
    assert main(["figures", "--records", str(tmp_path / "run"), "--out", str(paper)]) == 2
    assert "figure09.pdf, README.md, numbers.tex" in capsys.readouterr().err
    assert [path.read_text() for path in paper.iterdir()] == ["mine"] * 3


def test_records_open_with_a_value_that_a_new_run_may_not_have(tmp_path):
    script("06", out=tmp_path, **SMALL)
    file = tmp_path / "records" / "06_stability.json"
    index = json.loads(file.read_text())
    index["parameters"]["alpha"] = 2.0
    file.write_text(json.dumps(index))
    assert main(["figures", "--records", str(tmp_path), "--out", str(tmp_path / "again")]) == 0


def test_compiling_is_announced_once():
    import numba

    said = []
    with while_compiling(said.append):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert len(said) == 1
