"""A notebook that a reader edits, copies or runs cell by cell shows only what its code gives."""

import json
import shutil
from pathlib import Path

import jupytext
import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from obk.cli import main
from obk.core.resources import NOTEBOOKS
from obk.workbook import Comparison, Study, experiments, load
from obk.workbook.executing.execution import run_as_script

MESH = "generated:mesh"
OWN = """# %% tags=["parameters"]
profile = "quick"
out = "out"

# %%
from obk.workbook import Study
study = Study("mine", globals())

# %%
{before}runs = study.solve("runs", ["generated:mesh"], method=["rk"], time_budget=20)

# %%
{after}
study.report.table("counts", runs.set_index("method")[["iterations"]], "Iterations.")
"""


@pytest.fixture(autouse=True)
def said(monkeypatch, tmp_path):
    """What the pages say. Each test works in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    lines = []
    monkeypatch.setattr(
        "obk.workbook.showing.report.Report.say", lambda _, text: lines.append(text)
    )
    return lines


def edited(number, *replacements, name="copy.py"):
    text = next(NOTEBOOKS.glob(f"{number}_*.py")).read_text("utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    Path(name).write_text(text, "utf-8")
    return Path(name)


def cells_of(text):
    return [
        cell.source for cell in jupytext.reads(text, "py:percent").cells if cell.cell_type == "code"
    ]


def in_one_kernel(cells):
    """Run some cells as JupyterLab would, and give their variables."""
    variables = {"__name__": "__main__", "In": []}
    for cell in cells:
        variables["In"].append(cell)
        exec(cell, variables)
    return variables


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".pdf", ".csv")
    }


def width(name, scale=1):
    return {"value": scale * len(name)}


CALLS = {
    "available": lambda study, edit: study.available("m", [edit.get("name", MESH)]),
    "measure": lambda study, edit: study.measure(
        "m", edit.get("function", width), [edit.get("name", MESH)], scale=edit.get("scale", [1])
    ).to_dict(),
    "right_hand_side": lambda study, edit: study.right_hand_side(MESH, None, edit.get("x", "ones")),
}


@pytest.mark.parametrize(
    ("call", "edit"),
    [
        ("available", {"name": "generated:cube"}),
        ("measure", {"name": "generated:chain"}),
        ("measure", {"scale": [2]}),
        ("measure", {"scale": [1, 2]}),
        ("measure", {"function": lambda name, scale: {"value": 0}}),
        ("right_hand_side", {"x": "gaussian"}),
    ],
)
def test_edited_call_of_a_recorded_notebook_is_computed_and_said(tmp_path, monkeypatch, call, edit):
    recorded = CALLS[call](Study("nb", "paper", "shipped"), {})
    monkeypatch.setattr("obk.workbook.study.RECORDED", tmp_path / "shipped" / "records")
    study = Study("nb", "recorded")

    def caption():
        study.report.table("t", pd.DataFrame({"a": [1]}), "A caption.")
        return (tmp_path / "results/recorded/figures/t.md").read_text("utf-8")

    assert CALLS[call](study, edit) == CALLS[call](Study("nb", "quick", "new"), edit) != recorded
    assert "computed afresh" in caption()
    assert CALLS[call](study, {}) == recorded
    assert "afresh" not in caption()


def test_recorded_call_of_obks_own_measurement_is_matched_on_its_arguments(said):
    study = Study("04_k_selection", "recorded")
    values = study.measure("criterion", experiments.criterion, [MESH], k=[3], thr=[0.5])
    assert values["matrix"].tolist() == [MESH]
    assert "not as we recorded it" in said[-1]


@pytest.mark.slow
def test_edited_setting_leaves_no_recorded_run_in_figure_9(tmp_path, real_matrices):
    changes = [('"rse": [p.rse]', '"rse": [1e-2]'), ('"repeats": p.repeats', '"repeats": 2')]
    variables = in_one_kernel(cells_of(edited("06", *changes).read_text("utf-8")))
    for runs in variables["by_cost"].values():
        assert set(runs["tolerance"]) == {1e-2}
    listed = json.loads(
        (tmp_path / "results/recorded/figures/contents/06_stability.json").read_text()
    )
    assert "RSE < 0.01" in listed["figures"]["figure09"]


@pytest.mark.slow
def test_list_in_a_measuring_cell_gives_a_row_for_each_value(tmp_path):
    notebook = edited("06", ('"k": [p.k or 2]', '"k": [2, 8]'))
    run_as_script(notebook, {"out": "out", "matrix": MESH, "methods": "obk-rcm", "repeats": 2})
    table = pd.read_csv(tmp_path / "out/figures/stability.csv")
    assert table["Method"].tolist() == ["OBK-RCM (k = 2)", "OBK-RCM (k = 8)"]


@pytest.mark.slow
def test_alpha_reaches_arbk_alone(tmp_path):
    methods = "arbk(groups='consecutive', alpha=1.8),obk-rcm"
    parameters = {"out": "out", "matrix": MESH, "methods": methods, "alpha": 1.25, "repeats": 1}
    run_as_script(NOTEBOOKS / "06_stability.py", parameters)
    caption = (tmp_path / "out/figures/stability.md").read_text("utf-8").splitlines()[0]
    assert "alpha = 1.25" in caption
    assert "1.8" not in caption
    assert load("out")["alpha"].dropna().tolist() == [1.25]


@pytest.mark.slow
def test_notebook_7_labels_a_users_matrices_and_methods_truly(tmp_path):
    parameters = {"out": "out", "matrices": MESH, "methods": "rbk,cyclic", "costs": "factored"}
    run_as_script(NOTEBOOKS / "07_nonsquare.py", parameters)
    for name in ("table06", "table07", "table10"):
        text = (tmp_path / "out/figures" / f"{name}.md").read_text("utf-8")
        assert "generator" not in text
        assert "OBK-RCM" not in text
    assert not (tmp_path / "out/figures/overwriting.md").exists()


def test_function_that_replaces_the_example_is_not_overlooked(said):
    parameters = "profile = 'quick'\nout = 'out'\nmethods = ['example']"
    study = "from obk.workbook import Study\nstudy = Study('mine', globals())"
    example = "def example(A, f, x):\n    yield x"
    in_one_kernel([parameters, example, study] * 2)
    assert not any("left over" in line for line in said)
    in_one_kernel(
        [parameters, example, study, parameters, example.replace("example", "new"), study]
    )
    assert any("example, which is left over" in line and "To run new" in line for line in said)


def test_function_that_a_built_in_method_hides_is_not_overlooked(said):
    cells = ["profile = 'quick'\nout = 'out'", "def rk(A, f, x):\n    yield x"]
    cells += ["from obk.workbook import Study\nstudy = Study('mine', globals())"]
    solve = f"study.solve('runs', ['{MESH}'], method={{}}, time_budget=0)"
    in_one_kernel([*cells, solve.format("[rk, 'rk']")])
    assert not any("rename it" in line for line in said)
    in_one_kernel([*cells, solve.format("['rk']")])
    assert any("rk is obk's method" in line for line in said)


def test_edited_runs_stay_marked_when_the_study_is_made_again(tmp_path, monkeypatch):
    def runs_of(study, k):
        return study.solve("runs", [MESH], method=["cyclic"], k=[k], time_budget=20)

    runs_of(Study("nb", "paper", "shipped"), 2)
    monkeypatch.setattr("obk.workbook.study.RECORDED", tmp_path / "shipped" / "records")
    first = Study("nb", "recorded")
    edited_runs = runs_of(first, 3)
    again = Study("nb", "recorded")
    for study, runs, marks in [
        (first, edited_runs, 1),
        (again, edited_runs, 1),
        (again, runs_of(again, 2), 0),
    ]:
        study.report.table("t", runs[["iterations"]], Comparison(runs).setting())
        saved = (tmp_path / "results/recorded/figures/t.md").read_text("utf-8")
        assert saved.count("computed afresh") == marks


def test_notebook_saves_without_finish_and_a_partial_run_loses_nothing(tmp_path):
    first, study, *rest = cells_of(OWN.format(before="", after="# study.finish()"))
    in_one_kernel([first, study, *rest])
    saved = contents(tmp_path / "out/figures")
    assert "counts.csv" in saved
    for parameters in (first, f"{first}\nk = 3"):
        in_one_kernel([parameters, study, "study.finish()"])
        assert contents(tmp_path / "out/figures") == saved
        assert "runs" in json.loads((tmp_path / "out/records/mine.json").read_text())["experiments"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [("# %%time\n", "display(runs)"), ("", "# %time runs = runs.copy()\n# !echo")],
)
def test_figures_rebuilds_a_notebook_with_magics_and_no_finish(tmp_path, before, after):
    (tmp_path / "mine.py").write_text(OWN.format(before=before, after=after))
    assert main(["reproduce", "mine.py", "--out", "out"]) == 0
    assert main(["figures", "counts", "--records", "out", "--out", "paper"]) == 0
    assert contents(tmp_path / "paper") == contents(tmp_path / "out/figures")


@pytest.mark.slow
@pytest.mark.parametrize("renaming", [[], [('"06_stability"', '"mine"')]], ids=["same", "renamed"])
def test_duplicate_of_a_notebook_keeps_its_own_figures(tmp_path, renaming):
    parameters = {"out": "out", "matrix": MESH, "methods": "rbk", "repeats": 2}
    run_as_script(NOTEBOOKS / "06_stability.py", parameters)
    original = contents(tmp_path / "out/figures")
    copy = edited("06", ('"stability_traces"', '"traces"'), *renaming, name="mine.py")
    run_as_script(copy, parameters | {"k": 5})
    both = contents(tmp_path / "out/figures")
    assert both.keys() - original.keys() >= {"mine_figure09.pdf", "traces.pdf"}
    assert {name: both[name] for name in original} == original

    run_as_script(NOTEBOOKS / "06_stability.py", parameters)
    assert contents(tmp_path / "out/figures") == both
    assert main(["figures", "--records", "out", "--out", "again"]) == 0
    assert contents(tmp_path / "again") == both


@pytest.mark.slow
def test_recorded_page_saves_and_shows_its_figures_under_any_backend(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    notebook = nbformat.read(shutil.copy(NOTEBOOKS / "06_stability.ipynb", tmp_path), 4)
    NotebookClient(notebook).execute(cwd=tmp_path)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 2
    assert "saved in results/recorded/figures" in str(shown)
    assert (tmp_path / "results/recorded/figures/figure09.pdf").exists()


@pytest.mark.slow
def test_overview_of_an_empty_folder_says_what_to_run_first(said):
    run_as_script(NOTEBOOKS / "00_overview.py", {"profile": "quick"})
    assert any(r"Run these notebooks first: 01\_bandwidth, 02" in line for line in said)
