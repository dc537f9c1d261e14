"""Records never pass for those of other code or settings, and survive accidents."""

import json
import ntpath
import shutil
import subprocess
from pathlib import Path

import numba
import pandas as pd
import pytest

import obk
from obk.workbook import Study, compare, formatting
from obk.workbook.recording import records
from obk.workbook.recording.records import Records
from obk.workbook.showing import export
from obk.workbook.source import Source

MESH = "generated:mesh"
RELAX = 1.0
HEAD = """
import collections, dataclasses, functools, pathlib, types
import numba, numpy as np
import aid
"""
# Each defines `value()`, which gives a number that depends on the 11 in this file or in aid.py.
WAYS = {
    "module as an argument": "def read_off(m): return m.N\ndef value(): return read_off(aid)",
    "imported under a name": """
def of(m): return m.N
def value():
    import aid as other
    return of(other)
""",
    "module on self": """
class Rule:
    def __init__(self): self.source = aid
    def get(self): return self.source.N
def value(): return Rule().get()
""",
    "npz": """
path = pathlib.Path(__file__).with_name("weights.npz")
np.savez(path, n=11)
stored = np.load(path)
def value(): return stored["n"]
""",
    "mapping proxy": "T = types.MappingProxyType({'n': 11})\ndef value(): return T['n']",
    "deque": "Q = collections.deque([11])\ndef value(): return Q[0]",
    "slots": """
@dataclasses.dataclass(slots=True)
class S:
    n: int = 11
def value(): return S().n
""",
    "default factory": """
@dataclasses.dataclass
class S:
    n: list = dataclasses.field(default_factory=lambda: [11])
def value(): return S().n[0]
""",
    "decorator class": """
class Times:
    def __init__(self, function): functools.update_wrapper(self, function)
    def __call__(self): return 11 * self.__wrapped__()
@Times
def value(): return 1
""",
    "singledispatch": """
@functools.singledispatch
def of(x): return 0
of.register(int, lambda x: 11)
def value(): return of(1)
""",
    "numba signature": """
@numba.njit("f4(f4)" if aid.N == 12 else "f8(f8)")
def half(x): return x / 2
def value(): return half(1.0)
""",
}
WAYS |= {
    "a C library": "import ctypes\nC = ctypes.CDLL(None)\ndef value(): return C.abs(11)",
    "a generator": "numbers = (11 for _ in range(10**9))\ndef value(): return next(numbers)",
}
METHOD = "\ndef method(A, f, x):\n    yield x + value()\n"


def written(folder, source, number="11"):
    (folder / "aid.py").write_text(f"N = {number}")
    (folder / "mine.py").write_text(HEAD + source.replace("11", number) + METHOD)
    return f"{folder}/mine.py:method"


@pytest.mark.parametrize("way", WAYS)
def test_a_value_is_seen_however_it_is_reached(tmp_path, way):
    def new_runs(number):
        method = written(tmp_path, WAYS[way], number)
        study = Study("nb", "quick", tmp_path / "out")
        study.solve("runs", [MESH], method=[method], time_budget=60)
        return len(study.runner.new_keys)

    assert [new_runs("11"), new_runs("11"), new_runs("12")] == [1, 0, 1]


@numba.njit
def compiled_relax():
    return RELAX


def relaxed(A, f, x):
    blocks = obk.Blocks(A, [range(len(f))])
    while True:
        yield blocks.project(0, f, x, compiled_relax())


def test_numba_helper_that_froze_an_old_global_is_compiled_again(monkeypatch):
    assert compiled_relax() == 1
    monkeypatch.setitem(globals(), "RELAX", 0.5)
    assert compare(MESH, [relaxed], repeats=1).runs["iterations"][0] == 10  # 0.25¹⁰ < 1e-6
    monkeypatch.setitem(globals(), "RELAX", 1.0)
    assert compare(MESH, [relaxed], repeats=1).runs["iterations"][0] == 1


@pytest.mark.parametrize("edit", [{}, {"k": [3]}, {"matrices": ["generated:cube"]}, {"repeats": 3}])
def test_edited_call_in_a_recorded_notebook_is_computed_afresh(tmp_path, monkeypatch, edit):
    call = {"matrices": [MESH], "method": ["cyclic"], "k": [2], "repeats": 2, "time_budget": 60}
    recorded = Study("nb", "paper", tmp_path / "shipped").solve("runs", **call)
    monkeypatch.setattr("obk.workbook.study.RECORDED", tmp_path / "shipped" / "records")
    study = Study("nb", "recorded", tmp_path / "out")
    call |= edit
    runs = study.solve("runs", **call)
    assert study.is_replay
    assert runs["seconds"].equals(recorded["seconds"]) == (not edit)
    assert (runs["matrix"][0], runs["k"][0]) == (call["matrices"][0], call["k"][0])
    assert len(runs) == call["repeats"]


def test_kernel_that_inherits_its_callers_session_name_reads_its_own_code(tmp_path, monkeypatch):
    monkeypatch.delenv("OBK_NOTEBOOK", raising=False)
    caller = tmp_path / "caller.ipynb"
    cell = {"cell_type": "code", "metadata": {}, "source": "study = Study('nb', globals())"}
    caller.write_text(json.dumps({"cells": [cell]}))
    history = ["profile = out = None", "# Parameters\nprofile = 'quick'", cell["source"]]
    child = Source.running({"__session__": str(caller), "In": history}, "nb")
    assert (child.path, child.cells[0].source) == (None, history[0])
    assert Source.running({"__session__": str(caller), "In": history[2:]}, "nb").path == caller


def test_out_on_another_drive(tmp_path, monkeypatch):
    notebook = tmp_path / "nb.py"
    notebook.write_text('# %% tags=["parameters"]\nprofile = out = None\n')
    study = Study("nb", {"__file__": str(notebook), "profile": "quick", "out": str(tmp_path)})
    monkeypatch.setattr("os.path.relpath", lambda *_: ntpath.relpath("C:/nb.py", "D:/out"))
    study.finish()
    assert Records(tmp_path / "records", "nb").index["notebook"]["path"] == str(notebook.resolve())


def test_full_disk_leaves_a_figure_folder_usable(tmp_path, monkeypatch):
    files = export.Files("nb")
    export.write(tmp_path, [files])

    def half_written(path, content):
        path.write_text(content[:3].decode())
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "write_bytes", half_written)
        export.write(tmp_path, [files])
    export.write(tmp_path, [files])
    assert export.read_listings(tmp_path)["nb"].items() >= files.contents.items()


def test_adding_a_record_reads_only_what_is_new(tmp_path, monkeypatch):
    def run(key):
        return {"format": 1, "key": key, "parameters": {}, "result": {}}

    (tmp_path / "nb.jsonl").write_text("".join(json.dumps(run(str(i))) + "\n" for i in range(500)))
    ours = Records(tmp_path, "nb")
    Records(tmp_path, "nb").add(run("theirs"))
    parsed = []
    parse = records._parse
    monkeypatch.setattr(records, "_parse", lambda *given: parsed.append(1) or parse(*given))
    ours.add(run("ours"))
    assert (len(parsed), len(ours.by_key)) == (2, 502)


def test_names_in_any_script_are_spelled_for_a_plain_article(tmp_path):
    assert formatting.latex_text("Schrödinger Жук") == r"Schr{\"o}dinger Zhuk"
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    every = [
        formatting.latex_text(chr(code)) for code in (*range(32, 0x530), *range(0x2000, 0x2400))
    ]
    table = formatting.to_latex(pd.DataFrame({"IT": [1, 2, 3]}, ["Schrödinger", "Матрица", "行列"]))
    body = "\n\n".join([*every, table])
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(head + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-600:]
