"""Notebooks, programs, records and figure folders of earlier releases keep working.

Each folder beside this file is named after a release's commit, and holds files as they were then.
"""

import ast
import json
import shutil
from pathlib import Path
from types import ModuleType

import jupytext
import numpy as np
import pytest
from systems import consistent_rhs, distance, pinv, scattered

import obk
from obk.cli import main
from obk.workbook import load

HERE = Path(__file__).parent
RELEASES = ["081f8b0", "d11a751", "954af8c"]
NOTEBOOKS = sorted(HERE.glob("*/notebooks/*.py"))
SUBCLASS = """
from obk.engine.block_kernels import project_blocks
from obk.methods import METHODS, Method
from obk.system import Iterate

class Cyclic(Method):
    def prepare(self, clock):
        self.blocks = self.factor(np.array_split(np.arange(self.m), self.k), clock)
        self.choice = f"{self.blocks.count} of mine"

    def iterates(self, system, goal, clock):
        x = system.start.copy()
        arguments = self.blocks.bind(system.rhs, x)
        while True:
            project_blocks(np.arange(self.k), *arguments)
            yield Iterate(x, projections=self.k)

METHODS["cyclic"] = Cyclic
result = obk.solve([[2, 1], [1, 3]], [3, 4], method="cyclic")
del METHODS["cyclic"]
"""


def test_the_documented_subclass_runs():
    variables = {"np": np, "obk": obk}
    exec(SUBCLASS, variables)
    assert (variables["result"].choice, variables["result"].converged) == ("2 of mine", True)
    assert obk.solve([[2]], [4], method="cyclic").choice == "k = 1 in given order"


@pytest.mark.parametrize("options", ["", "(relax=1.2)", "(afresh=True)"])
def test_a_copy_of_the_class_that_the_docs_pointed_to_runs(options):
    A = scattered(30, 40)
    f = consistent_rhs(A)
    result = obk.solve(A, f, method=f"{HERE}/d11a751/cyclic.py:Cyclic{options}", k=3)
    assert result.iterations == obk.solve(A, f, method=f"cyclic{options}", k=3).iterations
    assert distance(result.x, pinv(A) @ f) < 1e-6


def test_released_names_stay_though_obk_itself_has_no_use_for_them():
    names = {
        obk.system: {"scale_rows"},
        obk.workbook.experiments: {"occupied_cells"},
        obk.workbook.plots: {"ONE_COLUMN", "SKY", "STYLE", "TWO_COLUMNS"},
        obk.workbook.problems: {"ROTATED_RC"},
    }
    for module, wanted in names.items():
        assert [name for name in wanted if not hasattr(module, name)] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_every_name_that_a_released_notebook_takes_from_obk_exists(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    imported = {"obk": obk}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("obk"):
            exec(ast.unparse(node), imported)
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            owner = imported.get(node.value.id)
            if isinstance(owner, ModuleType):
                assert hasattr(owner, node.attr), ast.unparse(node)


def run_notebook(path, parameters, monkeypatch):
    """Every code cell in turn, with these values in place of those that it declares."""
    monkeypatch.setenv("OBK_NOTEBOOK", str(path))
    variables = {"__name__": "__main__"}
    for cell in jupytext.read(path).cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, f"<{path.name}>", "exec"), variables)
        if "parameters" in cell.metadata.get("tags", ()):
            variables |= {name: value for name, value in parameters.items() if name in variables}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_copies_of_the_released_notebooks_run(release, tmp_path, monkeypatch):
    monkeypatch.setenv("OBK_DATA", str(tmp_path))
    monkeypatch.setenv("OBK_CACHE", str(tmp_path))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    matrix = str(tmp_path / "small.npy")
    np.save(matrix, scattered(24, 24))
    parameters = {"profile": "quick", "out": str(tmp_path), "repeats": 2, "time_budget": 0.2}
    parameters |= {"ks": [2, 4], "sizes": [500], "size": 16, "views": 12, "matrix": matrix}
    for name in ("matrices", "featured", "fitted", "small_matrices", "samples"):
        parameters[name] = [matrix]

    overview, *others = sorted((HERE / release / "notebooks").glob("*.py"))
    for path in [*others, overview]:  # the overview judges the runs of the others
        run_notebook(path, parameters, monkeypatch)

    written = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"claims", "figure05", "figure09", "table01", "table04", "table05"} <= written
    runs = load(tmp_path).query("notebook == '03_table4' and matrix == @matrix")
    converged = set(runs.query("status == 'converged'")["method"])
    assert {"rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"} <= converged


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_notebook_runs_under_papermill(release, tmp_path):
    notebook = HERE / release / "notebooks" / "06_stability.py"
    parameters = ["-p", "matrix", "generated:mesh", "-p", "repeats", "2", "--out", str(tmp_path)]
    assert main(["reproduce", str(notebook), *parameters]) == 0
    assert (tmp_path / "figures" / "figure09.pdf").exists()
    runs = load(tmp_path)
    assert len(runs) >= 10
    assert (runs["status"] == "converged").all()


@pytest.mark.parametrize("release", RELEASES)
def test_released_records_load_whole(release):
    folder = HERE / release / "records"
    stored = [
        json.loads(line)
        for log in sorted(folder.glob("*.jsonl"))
        for line in log.read_text().splitlines()
    ]
    runs = load(folder, measurement=None)
    assert runs["matrix"].fillna("").tolist() == [run["matrix"]["name"] or "" for run in stored]
    for column in ("seconds", "iterations"):
        assert runs[column].fillna(-1).tolist() == [run["result"].get(column, -1) for run in stored]


@pytest.mark.slow
def test_released_records_build_what_they_support(tmp_path, capsys):
    folder = shutil.copytree(HERE / "081f8b0" / "records", tmp_path / "records")
    index = json.loads((folder / "09_your_matrix.json").read_text())
    del index["experiments"]["auto"]
    (folder / "09_your_matrix.json").write_text(json.dumps(index))
    assert main(["figures", "--records", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    built = {path.stem for path in (tmp_path / "out").glob("*.pdf")}
    assert built >= {"figure09", "matrix_structure", "matrix_blocks"}
    assert "matrix_convergence" not in built
    assert "matrix_convergence: the records lack the experiment 'auto'" in capsys.readouterr().out


@pytest.mark.slow
def test_a_released_figure_folder_takes_more_from_released_records(tmp_path):
    folder = shutil.copytree(HERE / "d11a751" / "figures", tmp_path / "figures")
    before = (folder / "table02.csv").read_text("utf-8")
    records = str(HERE / "d11a751" / "records")
    assert main(["figures", "table01", "table02", "--records", records, "--out", str(folder)]) == 0
    assert (folder / "table02.csv").read_text("utf-8") == before
    listed = json.loads((folder / "contents" / "01_bandwidth.json").read_text())
    assert set(listed["tables"]) == {"table01", "table02"}


@pytest.mark.slow
def test_released_records_still_give_the_tables_that_have_moved(tmp_path):
    records = shutil.copytree(HERE / "d11a751" / "records", tmp_path / "records")
    overview = {"format": 1, "profile": "paper", "parameters": {}, "experiments": {}}
    (records / "00_overview.json").write_text(json.dumps(overview))
    names = ["claims", "sensitivity_iterations"]
    assert main(["figures", *names, "--records", str(records), "--out", str(tmp_path)]) == 0
    assert "replicated" in (tmp_path / "claims.csv").read_text("utf-8")


@pytest.mark.slow
def test_records_of_the_first_release_give_table_10(tmp_path):
    records = str(HERE / "081f8b0" / "records")
    assert main(["figures", "table10", "--records", records, "--out", str(tmp_path)]) == 0
    assert "SOBK-RCM" in (tmp_path / "table10.csv").read_text("utf-8")
