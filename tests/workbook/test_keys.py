"""A folder that is reused shows what a new one would, and reuses what has not changed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import obk
from obk.core.resources import DATA, PACKAGE
from obk.methods.spec import Spec
from obk.workbook import Study, load, problems
from obk.workbook.executing.execution import run_as_script
from obk.workbook.recording import provenance
from obk.workbook.recording.contents import digest as digest_of
from obk.workbook.recording.contents import syntax
from obk.workbook.source import Cell, Source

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
    return provenance.source(Spec.of(f"{folder}/mine.py:method").target)["code"]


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
        ("7", "8"),
    ],
)
def test_edit_to_a_method_or_its_helpers_changes_its_key(tmp_path, old, new):
    assert digest(tmp_path) != digest(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [("Words.", "Other\n\nwords."), ("\nclass", "# why\n\nclass")],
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


def test_function_loaded_before_an_edit_does_not_get_the_key_of_the_new_text(tmp_path):
    digest(tmp_path)
    (tmp_path / "mine.py").write_text(MINE.replace("f - A", "f * A"))
    stale = Spec.of(f"{tmp_path}/mine.py:method")
    edited = digest(tmp_path, "f - A", "f / A")
    assert provenance.source(stale.target)["code"] != edited


def test_syntax_is_spelled_the_same_in_every_python():
    source = "def f(a: int) -> str:\n    'words'\n    return f\"{a!r:>{a}} {[b for b in a]}\""
    assert syntax(source)[:16] == "6e0a322fec03c320"


EVERY_METHOD = """
import json
from obk.methods import METHODS
from obk.workbook.recording.provenance import source

print(json.dumps({name: source(METHODS[name]) for name in METHODS}))
"""


@pytest.mark.slow
def test_edit_to_a_solver_outdates_the_runs_and_one_to_a_reader_or_a_comment_does_not(tmp_path):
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
    edit("io/read.py", "no such file", "gone")
    edit("paper/kmeans.py", "\nMOST_ROUNDS", "\n# a comment\nMOST_ROUNDS")
    assert keys() == before
    edit("paper/kmeans.py", "MOST_ROUNDS = 100", "MOST_ROUNDS = 99")
    assert keys()["rbk-k"] != before["rbk-k"]
    assert set(before["rbk"]["libraries"]) <= {"python", "numpy", "scipy", "numba", "threadpoolctl"}


AROUND_A_RUN = """
import dataclasses
import json
import numpy as np
from obk.workbook import Study

@dataclasses.dataclass
class Settings:
    relax: float = 0.5
    names: frozenset = frozenset(["a", "b", "c"])

def mine(A, f, x, settings):
    while True:
        x += settings.relax * Settings().relax * (f - A @ x) / 4
        yield x

for _ in range(2):
    study = Study("nb", "quick", "out")
    options = {"settings": [Settings()], "shared": ["settings"], "maxiter": [9], "time_budget": 200}
    runs = study.solve("runs", ["generated:mesh"], method=["rbk", mine], **options)
print(json.dumps(list(study.records.by_key)))
"""


@pytest.mark.slow
def test_key_is_the_same_in_two_processes_and_before_and_after_a_run(tmp_path):
    first = output_of(AROUND_A_RUN, tmp_path, PYTHONHASHSEED="1")
    second = output_of(AROUND_A_RUN, tmp_path, PYTHONHASHSEED="2")
    assert first == second
    assert len(first) == 2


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

print(json.dumps(source(Spec.of("mine.py:method").target)))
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


@pytest.mark.slow
def test_numpy_needs_no_record_of_its_installation(tmp_path):
    program = (
        "import importlib.metadata as m\n"
        "from obk.workbook.recording.provenance import source\n"
        "m.version = None\n"
        "print(__import__('json').dumps(source(len)))"
    )
    assert output_of(program, tmp_path)["libraries"]["numpy"] == np.__version__


def test_values_differ_by_what_they_hold():
    def scaled(factor):
        return lambda r: factor * r

    long = np.zeros(5000)
    values = [
        *(sparse.csr_array(step * np.eye(3)) for step in (0.5, 0.9)),
        *(long, np.where(np.arange(5000) == 2500, 1e-300, 0), long.astype(np.float32)),
        *(scaled(1), scaled(2), np.sin, np.cos, np.linalg.inv, sparse.linalg.inv),
        *(lambda r: r, lambda r: -r),
    ]
    digests = [digest_of(value) for value in values]
    assert len(set(digests)) == len(values)
    assert digest_of(scaled(1)) == digests[5]
    assert values[0].has_sorted_indices
    assert digest_of(values[0]) == digests[0]


def test_option_that_cannot_be_pickled_is_never_taken_for_another(tmp_path):
    def preconditioned(A, f, x, M):
        while True:
            x += M.solve(f - A @ x)
            yield x

    for scale, count in [(2, 10), (1, 1)]:
        M = splu(sparse.csc_array(scale * np.eye(4)))
        runs = obk.workbook.compare(
            {"I": np.eye(4)}, [preconditioned], repeats=1, out=tmp_path, M=M
        )
        assert runs.runs["iterations"].tolist() == [count]


# A step is the product of numbers that reach the method, or the problem, in different ways. Those
# after the tenth iteration are ones that its first iterates cannot show.
WAYS = {
    "mine.py": """
import os, pathlib
import numpy as np
import aid
HERE = pathlib.Path(__file__).parent
LATE = {"step": @late}
def rule_a(): return @named
def method(A, f, x, M, relax=@default):
    import kit.inner
    early = relax * aid.early() * globals()["rule_" + "a"]() * float((HERE / "data").read_text())
    for count in range(10**6):
        late = LATE["step"] * aid.late() * kit.inner.LATE if count > 10 else 1
        x += early * late * float(os.environ["OBK_TEST_STEP"]) * (M @ (f - A @ x)) / 4
        yield x
""",
    "aid.py": "def early(): return @helper\ndef late(): return @late_helper",
    "kit/__init__.py": "",
    "kit/inner.py": "LATE = @late_package",
    "data": "@data",
    "problem.py": """
import pathlib
import numpy as np
def problem(rng, scale=1):
    stored = float(pathlib.Path(__file__).with_name("scale").read_text())
    A = np.diag(scale * stored * @entries * rng.uniform(0.9, 1, 3))
    return A, A @ np.ones(3), np.ones(3)
""",
    "scale": "@stored",
}
NUMBERS = [
    *("late_helper", "late_package", "late", "named", "default", "helper", "data"),
    *("entries", "stored", "environment", "option", "problem_option", "matrix"),
]


def counts_in(out, home, numbers, monkeypatch):
    for name, text in WAYS.items():
        for way in NUMBERS:
            text = text.replace(f"@{way}", str(numbers[way]))
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
    np.save(home / "A.npy", numbers["matrix"] * np.eye(3))
    monkeypatch.setenv("OBK_TEST_STEP", str(numbers["environment"]))
    study = Study("nb", "quick", out, is_silent=True)
    runs = study.solve(
        "runs",
        [f"{home}/problem.py:problem", str(home / "A.npy")],
        method=[f"{home}/mine.py:method", "rk"],
        sweep={
            "M": [numbers["option"] * sparse.eye_array(3)],
            "scale": [numbers["problem_option"]],
        },
        repeats=2,
        time_budget=60,
    )
    study.finish()
    assert set(runs["status"]) == {"converged"}
    return runs[["iterations", "rse"]].to_numpy().tolist(), len(study.runner.new_keys)


@pytest.mark.parametrize("seed", range(3))
def test_folder_that_is_reused_after_random_edits_gives_the_counts_of_a_new_one(
    tmp_path, monkeypatch, seed
):
    rng = np.random.default_rng(seed)
    home = tmp_path / "proj (2)"
    home.mkdir()
    numbers = dict.fromkeys(NUMBERS, 1.0)
    earlier, _ = counts_in(tmp_path / "reused", home, numbers, monkeypatch)
    for number, way in enumerate(rng.permutation(NUMBERS)):
        numbers[way] = round(rng.uniform(0.85, 0.99), 3)
        counts, new_runs = counts_in(tmp_path / "reused", home, numbers, monkeypatch)
        assert counts == counts_in(tmp_path / str(number), home, numbers, monkeypatch)[0], way
        assert counts != earlier, way
        assert 0 < new_runs <= 4, way
        earlier = counts
    assert counts_in(tmp_path / "reused", home, numbers, monkeypatch) == (earlier, 0)
    loaded = load(tmp_path / "reused")
    assert not loaded.duplicated(["matrix", "method", "seed", "M", "scale"]).any()
    assert set(loaded["rse"]) >= {rse for _, rse in earlier}


CELLS = [
    "profile = 'quick'\nout = None",
    "import dataclasses, numpy as np\nfrom obk.workbook import Study\nLATE = {'step': @1}",
    "@dataclasses.dataclass\nclass Rule:\n a: float = @2\n def get(self): return @3 * self.a",
    "def helper():\n    return @4 * Rule().get()  # @5",
    """def mine(A, f, x):
    for count in range(10**6):
        x += (f - A @ x) * (LATE['step'] * helper() if count > 10 else 1) / 10
        yield x""",
    "def unrelated(): return @6",
    """study = Study('nb', globals())
study.solve('runs', ['generated:chain'], method=['mine'], maxiter=[20], time_budget=60)""",
]


@pytest.mark.parametrize("edited", range(1, 7))
def test_notebooks_method_is_edited_by_any_cell_that_it_reads_and_no_other(tmp_path, edited):
    for changed in (None, edited):
        texts = CELLS
        for number in range(1, 7):
            texts = [
                text.replace(f"@{number}", "0.5" if number == changed else "1.0") for text in texts
            ]
        cells = [Cell(texts[0], ("parameters",)), *map(Cell, texts[1:])]
        run_as_script(Source(cells), {"out": tmp_path})
    assert len(load(tmp_path, outdated=True)) == (2 if edited <= 4 else 1)


def test_method_that_draws_unseeded_numbers_is_never_reused_and_the_warning_says_why(tmp_path):
    def unseeded(A, f, x):
        while True:
            x += np.random.default_rng().uniform(0.5, 1) * (f - A @ x)
            yield x

    for _ in range(2):
        with pytest.warns(UserWarning, match="unseeded are repeated every time.* rng"):
            obk.workbook.compare({"I": np.eye(4)}, [unseeded], repeats=1, out=tmp_path)
    assert len(load(tmp_path, outdated=True)) == 2


def test_matrix_that_is_held_again_is_another(tmp_path):
    study = Study("nb", "quick", tmp_path)
    for n in (3, 5):
        problems.hold("mine", np.eye(n))
        runs = study.solve("runs", ["mine"], method=["kaczmarz"], time_budget=60)
        assert runs["projections"].tolist() == [n]
