"""The project's files agree with each other, and imports run one way."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import nbformat
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import obk

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


PLATFORMS = ["linux x86_64", "linux aarch64", "darwin arm64", "darwin x86_64", "win32 AMD64"]


def by_name(lines, platform=PLATFORMS[0]):
    """Of two lines for one name, the second is the narrower."""
    machine = dict(zip(("sys_platform", "platform_machine"), platform.split(), strict=True))
    wanted = (r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(machine))
    return {canonicalize_name(requirement.name): requirement for requirement in wanted}


def declared(platform=PLATFORMS[0]):
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    return by_name(PROJECT["dependencies"] + extras, platform)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_pins_satisfy_the_declared_requirements(platform):
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = by_name((line for line in lines if not line.startswith("#")), platform)
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in pins.values())
    for name, wanted in declared(platform).items():
        assert wanted.specifier.contains(str(pins[name].specifier)[2:], prereleases=True), name
    optional = {"pyamg", "pymetis"}
    assert optional & set(pins) == optional & set(declared(platform))


def test_conda_environment_asks_for_the_declared_versions():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip["pip"].pop() == "-e .[workbook,mpi]"
    listed = by_name(conda + pip["pip"])
    assert str(listed.pop("python").specifier) == PROJECT["requires-python"]
    del listed["pip"]
    assert listed == {name: declared()[name] for name in listed}


def test_one_version_everywhere():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert obk.__version__ == PROJECT["version"] == citation["version"]


LAYERS = [
    {"core"},
    {"engine", "io"},
    {"paper"},
    {"auto"},
    {"methods", "noisy"},
    {"solver", "least_squares", "reconstruction", "mpi"},
    {"__init__"},
    {"workbook"},
    {"cli"},
    {"__main__"},
]
LAYER = {name: number for number, names in enumerate(LAYERS) for name in names}


def imported_names(source, package):
    """The dotted names that some source imports, however it spells that."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            names += [word.value for word in node.args if isinstance(word, ast.Constant)]
    return [str(name) for name in names]


def imported_parts(source, package):
    """The first-level parts of obk that some source imports."""
    paths = [name.split(".") for name in imported_names(source, package)]
    parts = {path[1] if len(path) > 1 else "__init__" for path in paths if path[0] == "obk"}
    return {part if part in LAYER else "__init__" for part in parts}


def wrong_way(source, module):
    """The parts that a module of this name must not import, but does."""
    own = module.split(".")[1]
    others = imported_parts(source, module.rpartition(".")[0]) - {own}
    wrong = {part for part in others if LAYER[part] >= LAYER[own]}
    if LAYER[own] < LAYER["__init__"]:  # the solvers read no files
        wrong |= others & {"io"}
    return wrong


def modules():
    """The source of each of obk's modules, under its dotted name."""
    paths = (ROOT / "obk").rglob("*.py")
    return {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p.read_text("utf-8") for p in paths
    }


def test_imports_run_one_way():
    for module, source in modules().items():
        assert not wrong_way(source, module), module


def test_no_module_of_the_workbook_lies_on_a_cycle_and_only_one_knows_the_paper():
    sources = {name: text for name, text in modules().items() if name.startswith("obk.workbook.")}
    graph = {}
    for module, source in sources.items():
        names = imported_names(source, "obk.workbook")
        graph[module] = {*names, *(name.rpartition(".")[0] for name in names)} & sources.keys()
    assert set(TopologicalSorter(graph).static_order()) == sources.keys()
    assert not any("obk.workbook.paper" in imported for imported in graph.values())


@pytest.mark.parametrize(
    "line",
    [
        "import obk.workbook.study",
        "import numpy, obk.paper as paper",
        "import obk",
        "from obk import workbook",
        "from obk import solve",
        "from obk.io import load",
        "from ..auto import costs",
        "def late(): importlib.import_module('obk.cli')",
    ],
)
def test_the_check_of_imports_sees_every_spelling(line):
    assert wrong_way(line, "obk.engine.blocks")


@pytest.mark.parametrize(
    "page", ["README.md", "figures/README.md", *ROOT.glob("docs/*.md")], ids=str
)
def test_links_lead_somewhere(page):
    page = ROOT / page
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
def test_nbval_writes_nothing_beside_a_notebook(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("!mkdir results")])
    nbformat.write(notebook, tmp_path / "writes.ipynb")
    shutil.copy(ROOT / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert not (tmp_path / "results").exists()
