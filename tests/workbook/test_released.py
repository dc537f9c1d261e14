"""Notebooks, programs and records of release 0.1.0 keep working."""

import json
import shutil
from pathlib import Path

import numpy as np

import obk
from obk.cli import main
from obk.workbook import load

RELEASED = Path(__file__).parent / "release_0_1_0"
IMPORTS = """
from obk.engine.block_kernels import project_blocks
from obk.io import manifest
from obk.methods import METHODS, Method
from obk.system import Iterate
from obk.workbook import claims, experiments, generators, peers, plots, problems, tables
from obk.workbook.formatting import Exact, text
from obk.workbook.generators import convection_diffusion, shuffled
from obk.workbook.published import as_printed, method_name, published
from obk.workbook.study import Study
"""
SUBCLASS = """
class Cyclic(Method):
    def prepare(self, clock):
        self.blocks = self.factor(np.array_split(np.arange(self.m), self.k), clock)
        self.choice = "mine"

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


def test_imports_and_the_documented_subclass():
    variables = {"np": np, "obk": obk}
    exec(IMPORTS + SUBCLASS, variables)
    assert (variables["result"].choice, variables["result"].converged) == ("mine", True)
    assert obk.solve([[2]], [4], method="cyclic").choice == "k = 1 in given order"


def test_released_names_stay_though_obk_itself_has_no_use_for_them():
    variables = {"np": np, "obk": obk}
    exec(IMPORTS + SUBCLASS.replace('"mine"', "str(self.blocks.count)"), variables)
    assert variables["result"].choice == "2"
    names = {
        obk.system: {"scale_rows"},
        obk.workbook.experiments: {"occupied_cells"},
        obk.workbook.plots: {"ONE_COLUMN", "SKY", "STYLE", "TWO_COLUMNS"},
        obk.workbook.problems: {"ROTATED_RC"},
    }
    assert [own - set(vars(module)) for module, own in names.items()] == [set()] * len(names)


def test_released_notebook_runs(tmp_path):
    parameters = ["-p", "matrix", "generated:mesh", "-p", "repeats", "2", "--out", str(tmp_path)]
    assert main(["reproduce", str(RELEASED / "06_stability.py"), *parameters]) == 0
    assert (tmp_path / "figures" / "figure09.pdf").exists()
    assert (load(tmp_path)["status"] == "converged").sum() == 10


def test_released_records_load_whole_and_build_what_they_support(tmp_path, capsys):
    folder = shutil.copytree(RELEASED / "records", tmp_path / "records")
    lines = [
        line for log in sorted(folder.glob("*.jsonl")) for line in log.read_text().splitlines()
    ]
    stored = [json.loads(line)["result"].get("seconds", -1) for line in lines]
    assert load(folder, measurement=None)["seconds"].fillna(-1).tolist() == stored

    index = json.loads((folder / "09_your_matrix.json").read_text())
    del index["experiments"]["auto"]
    (folder / "09_your_matrix.json").write_text(json.dumps(index))
    assert main(["figures", "--records", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    built = {path.stem for path in (tmp_path / "out").glob("*.pdf")}
    assert built >= {"figure09", "matrix_structure", "matrix_blocks"}
    assert "matrix_convergence" not in built
    assert "matrix_convergence: the records lack the experiment 'auto'" in capsys.readouterr().out
