"""A run's key covers the code that it uses, and no other."""

import ast
import json
import os
import shutil
import subprocess
import sys
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import obk
from obk.core.resources import DATA, PACKAGE
from obk.methods.spec import Spec
from obk.workbook.recording import provenance, syntax
from obk.workbook.recording.fingerprint import Fingerprint

MINE = '''
import numpy as np
import aid
from aid import scaled

SETTINGS = {"steps": 3, "weights": np.zeros(2000)}

class Rule:
    power = 2
    def pick(self, r):
        return np.argmax(abs(r) ** self.power)

def make(share):
    def inner(x):
        return share * x
    return inner

shrink = make(0.5)

def method(A, f, x, omega=aid.OMEGA):
    """Words."""
    from late import tail
    from kit import rules
    for _ in range(SETTINGS["steps"]):
        yield shrink(scaled(x)) + aid.shift(Rule().pick(f - A @ x)) + tail() + rules.C + method.gain

method.gain = 15

def other(A, f, x):
    yield 7 * x
'''
AID = """
import numba
OMEGA = 1.5
@numba.njit
def scaled(x): return 11 * x
def shift(i): return i + 12
def unused(): return 13
"""
FILES = {
    "mine.py": MINE,
    "aid.py": AID,
    "late.py": "def tail(): return 14",
    "kit/__init__.py": "",
    "kit/rules.py": "C = 16",
}


def write(folder, files, old="", new=""):
    assert any(old in source for source in files.values())
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source.replace(old, new))


def digest(folder, old="", new="", files=FILES):
    write(folder, files, old, new)
    return provenance.source(Spec.of(f"{folder}/mine.py:method"))["code"]


def output_of(program, folder, python=sys.executable, **variables):
    """The JSON that a program prints, when another process runs it in this folder."""
    command = [python, "-c", program]
    environment = os.environ | variables
    return json.loads(subprocess.check_output(command, env=environment, cwd=folder, timeout=300))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("f - A", "f + A"),
        ('"steps": 3', '"steps": 4'),
        ("np.zeros(2000)", "np.eye(2000)[1000]"),
        ("power = 2", "power = 3"),
        ("argmax", "argmin"),
        ("make(0.5)", "make(0.6)"),
        ("1.5", "1.6"),
        ("11", "21"),
        ("numba.njit", "numba.njit(fastmath=True)"),
        ("12", "22"),
        ("14", "24"),
        ("15", "25"),
        ("16", "26"),
    ],
)
def test_edit_to_a_method_or_its_helpers_changes_its_key(tmp_path, old, new):
    assert digest(tmp_path) != digest(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [("Words.", "Other\n\nwords."), ("\nclass", "# why\n\nclass"), ("7", "8"), ("13", "23")],
)
def test_other_edits_and_another_folder_do_not(tmp_path, old, new):
    assert digest(tmp_path) == digest(tmp_path / "b", old, new)


NEIGHBOURS = {
    "kit/__init__.py": "__all__ = ['rules']\nSHARE = 0.25",
    "kit/rules.py": "from . import limits\ndef step(): return limits.STEP",
    "kit/limits.py": "STEP = 0.75",
    "aid.py": """
import dataclasses
import logging
import numba

log = logging.getLogger(__name__)

@dataclasses.dataclass
class Settings:
    step: float = 0.625

    def logged(self):
        log.debug(__name__)
        return self.step

@numba.njit(cache=True)
def step():
    return 0.875
""",
}
STEPPING = """
{at_top}

def method(A, f, x):
    {inside}
    while True:
        x = x + {step} * (f - A @ x)
        yield x
"""


@pytest.mark.parametrize(
    ("at_top", "inside", "step", "value"),
    [
        ("from . import aid", "", "aid.Settings().logged()", "0.625"),
        ("", "from . import aid", "aid.Settings().logged()", "0.625"),
        ("", "from .kit.rules import step", "step()", "0.75"),
        ("import kit.rules", "", "kit.rules.step()", "0.75"),
        ("", "import kit.rules", "kit.rules.step()", "0.75"),
        ("", "import kit.rules as rules", "rules.step()", "0.75"),
        ("", "import kit.rules; from kit.rules import step", "kit.SHARE", "0.25"),
        ("from kit import *", "", "rules.step()", "0.75"),
        ("", "from aid import step", "step()", "0.875"),
    ],
)
def test_every_form_of_import_is_run_and_followed(tmp_path, at_top, inside, step, value):
    files = NEIGHBOURS | {"mine.py": STEPPING.format(at_top=at_top, inside=inside, step=step)}
    first = digest(tmp_path / "a", files=files)
    result = obk.solve(np.eye(2), np.ones(2), method=f"{tmp_path}/a/mine.py:method", maxiter=1)
    assert result.x == pytest.approx(float(value))
    assert digest(tmp_path / "b", files=files) == first
    assert digest(tmp_path / "a", value, "0.5", files=files) != first


def test_import_in_a_function_is_not_taken_for_a_namesake_of_the_callers(tmp_path, monkeypatch):
    alone = digest(tmp_path)
    namesake = ModuleType("late")
    namesake.__file__ = str(tmp_path / "elsewhere" / "late.py")
    namesake.__spec__ = spec_from_file_location("late", namesake.__file__)
    namesake.tail = lambda: 0
    monkeypatch.setitem(sys.modules, "late", namesake)
    assert digest(tmp_path) == alone
    assert sys.modules["late"] is namesake


def test_private_package_is_not_taken_for_a_library(tmp_path):
    write(tmp_path / "site-packages", FILES)
    method = Spec.of(f"{tmp_path}/site-packages/mine.py:method")
    assert Fingerprint(method.target).libraries == {"mine"}


def test_function_loaded_before_an_edit_does_not_get_the_key_of_the_new_text(tmp_path):
    digest(tmp_path)
    (tmp_path / "mine.py").write_text(MINE.replace("f - A", "f * A"))
    stale = Spec.of(f"{tmp_path}/mine.py:method")
    edited = digest(tmp_path, "f - A", "f / A")
    assert provenance.source(stale)["code"] != edited


def test_syntax_is_spelled_the_same_in_every_python():
    tree = ast.parse(
        "def f(a: int) -> str:\n    'words'\n    return f\"{a!r:>{a}} {[b for b in a]}\""
    )
    # Checked with Python 3.11, 3.12 and 3.13, whose own dumps of this all differ.
    assert syntax.hash_texts(syntax._dump(tree.body[0])) == "d78e8083960d00d7"


EVERY_METHOD = """
import json
from obk.methods import METHODS
from obk.workbook import experiments
from obk.workbook.recording.provenance import source

print(json.dumps({name: source(experiments.solve, METHODS[name]) for name in METHODS}))
"""


@pytest.mark.slow
def test_edit_to_obk_outdates_only_the_methods_that_use_it(tmp_path):
    folder = tmp_path / "site-packages"  # as if from a wheel
    shutil.copytree(PACKAGE, folder / "obk", ignore=shutil.ignore_patterns("*.nb?", "*.pyc"))
    shutil.copytree(DATA / "published", folder / "data" / "published")

    def keys():
        return output_of(EVERY_METHOD, folder, PYTHONPATH=str(folder), PYTHONDONTWRITEBYTECODE="1")

    def edit(file, old, new):
        path = folder / "obk" / file
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    before = keys()
    (folder / "obk/methods/unused.py").write_text("x = 1")
    edit("auto/ladder.py", "BOLDNESS = ", "BOLDNESS = 2 * ")
    edit("io/read.py", "no such file", "gone")
    edit("methods/loading.py", "no such file", "gone")
    edit("paper/kmeans.py", "MOST_ROUNDS = 100", "MOST_ROUNDS = 99")
    edit("engine/row_kernels.py", "-relax * _row_times", "relax * _row_times")
    after = keys()
    assert {m for m in before if before[m] != after[m]} == {
        "auto",
        "direct",
        "rbk-k",
        "grebk-k",
        "rek",
    }
    assert set(before["rbk"]["libraries"]) <= {"python", "numpy", "scipy", "numba", "threadpoolctl"}


AROUND_A_RUN = """
import json
from obk.methods import METHODS
from obk.workbook import experiments
from obk.workbook.recording.fingerprint import Fingerprint

before = Fingerprint(experiments.solve, METHODS["rbk"]).digest
run = experiments.solve("generated:mesh", method="rbk", k=2, x_star="ones", time_budget=200)
assert run["status"] == "converged", run
print(json.dumps([before, Fingerprint(experiments.solve, METHODS["rbk"]).digest]))
"""


@pytest.mark.slow
def test_key_is_the_same_in_two_processes_and_before_and_after_a_run(tmp_path):
    first = output_of(AROUND_A_RUN, tmp_path, PYTHONHASHSEED="1")
    second = output_of(AROUND_A_RUN, tmp_path, PYTHONHASHSEED="2")
    assert len({*first, *second}) == 1


# A library as `pip install --target` lays it out, in a folder that also holds a user's module.
ON_A_CLUSTER = {
    "shared/madeup/__init__.py": "def gain(): return 31",
    "shared/madeup-1.2.dist-info/METADATA": "Metadata-Version: 2.1\nName: madeup\nVersion: 1.2\n",
    "shared/madeup-1.2.dist-info/RECORD": (
        "madeup/__init__.py,,\nmadeup-1.2.dist-info/METADATA,,\nmadeup-1.2.dist-info/RECORD,,\n"
    ),
    "shared/helper.py": "def shift(): return 32",
    "work/mine.py": """
import numpy as np
from scipy.sparse.linalg import lsqr
import helper
import madeup

def method(A, f, x):
    yield madeup.gain() * lsqr(A, np.asarray(f))[0] + helper.shift()
""",
}
SOURCE_OF_MINE = """
import json
from obk.methods.spec import Spec
from obk.workbook.recording.provenance import source

print(json.dumps(source(Spec.of("mine.py:method"))))
"""


@pytest.mark.slow
@pytest.mark.parametrize("route", ["PYTHONPATH", ".pth"])
def test_library_outside_the_environment_counts_by_its_version(tmp_path, route):
    bare = tmp_path / "bare"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", bare], check=True, timeout=120)
    python = bare / ("Scripts" if os.name == "nt" else "bin") / "python"
    folders = [str(PACKAGE.parent), str(Path(np.__file__).parents[1]), str(tmp_path / "shared")]
    search_path = ""
    if route == "PYTHONPATH":
        search_path = os.pathsep.join(folders)
    else:
        (next(bare.rglob("site-packages")) / "cluster.pth").write_text("\n".join(folders))

    def source(old="", new=""):
        write(tmp_path, ON_A_CLUSTER, old, new)
        variables = {"PYTHONPATH": search_path, "PYTHONDONTWRITEBYTECODE": "1"}
        return output_of(SOURCE_OF_MINE, tmp_path / "work", python, **variables)

    first = source()
    assert first["libraries"]["numpy"] == np.__version__
    assert first["libraries"]["madeup"] == "1.2"
    assert source("31", "41") == first
    assert source("32", "42")["code"] != first["code"]
