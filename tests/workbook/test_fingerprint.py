"""A run's key covers the code that it uses, and no other."""

import ast
import json
import os
import shutil
import subprocess
import sys

import pytest

from obk.core.resources import DATA, PACKAGE
from obk.methods.spec import Spec
from obk.workbook.recording import fingerprint, provenance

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
FILES = {"mine.py": MINE, "aid.py": AID, "late.py": "def tail(): return 14"}
FILES |= {"kit/__init__.py": "", "kit/rules.py": "C = 16"}


def digest(folder, old="", new=""):
    assert any(old in source for source in FILES.values())
    for name, source in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(source.replace(old, new) if old else source)
    for compiled in list(folder.rglob("__pycache__")):
        shutil.rmtree(compiled)
    return provenance.source(Spec.of(f"{folder}/mine.py:method"))["code"]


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
    (tmp_path / "b").mkdir()
    assert digest(tmp_path) == digest(tmp_path / "b", old, new)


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
    assert fingerprint._hash(fingerprint._dump(tree.body[0])) == "d78e8083960d00d7"


def test_edit_to_obk_outdates_only_the_methods_that_use_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "obk", ignore=shutil.ignore_patterns("*.nb?", "*.pyc"))
    shutil.copytree(DATA / "published", tmp_path / "data" / "published")
    program = (
        "import json, site; site.getusersitepackages = lambda: '.';"  # as if from a wheel
        "from obk.methods import METHODS; from obk.workbook import experiments as e;"
        "from obk.workbook.recording.provenance import source;"
        "print(json.dumps({m: source(e.solve, METHODS[m]) for m in METHODS}))"
    )

    def keys():
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", program]
        return json.loads(subprocess.check_output(command, env=environment, cwd=tmp_path))

    def edit(file, old, new):
        path = tmp_path / "obk" / file
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    before = keys()
    (tmp_path / "obk/methods/unused.py").write_text("x = 1")
    edit("auto/auto.py", "BOLDNESS = ", "BOLDNESS = 2 * ")
    edit("io/read.py", "no such file", "gone")
    edit("paper/kmeans.py", "MOST_ROUNDS = 100", "MOST_ROUNDS = 99")
    edit("engine/row_kernels.py", "-relax * _row_times", "relax * _row_times")
    after = keys()
    assert {m for m in before if before[m] != after[m]} == {"auto", "rbk-k", "grebk-k", "rek"}
    assert set(before["rbk"]["libraries"]) <= {"python", "numpy", "scipy", "numba", "threadpoolctl"}
