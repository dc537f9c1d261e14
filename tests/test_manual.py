"""Every block of commands or code in the README and the manual runs, as a reader would run it.

A page's blocks run in order, in a folder of their own. One that starts with a comment such as
`# mine.py` is saved as that file, and a block of text is what the one before it prints. Those
with `>>>` are doctests, which `make test` runs.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from scipy import io, sparse

from obk.workbook import load

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RUN_ELSEWHERE = r"(?m)^make (lab|lint|test|test-slow)\b.*$"  # below, or by .ci/run

pytestmark = pytest.mark.slow


@pytest.fixture
def reader(tmp_path):
    """How to start a process in a copy of the project, with a system but no real matrices."""
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    shutil.copytree(ROOT / "obk/paper", tmp_path / "obk/paper")
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    A = sparse.diags_array([-1.0, 4.0, -2.0], offsets=[-1, 0, 1], shape=(40, 40))
    io.mmwrite(tmp_path / "A.mtx", A)
    np.savetxt(tmp_path / "f.csv", A @ np.arange(40))
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "OBK_DATA": "",
        "OBK_CACHE": str(tmp_path / "cache"),
        "JUPYTER_PREFER_ENV_PATH": "1",
        "JUPYTER_RUNTIME_DIR": str(tmp_path / "runtime"),
        "MAKEFLAGS": "READY=",  # so make installs nothing
    }
    return {"cwd": tmp_path, "env": os.environ | variables, "text": True}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_examples_run(page, reader):
    printed = None
    for language, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8")):
        if language == "text":
            assert printed.split() == code.split()
        elif name := re.match(r"# (\w+\.py)\n", code):
            (reader["cwd"] / name[1]).write_text(code, "utf-8")
        elif not code.startswith(">>>"):
            program = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            command = [*program, re.sub(RUN_ELSEWHERE, "", code)]
            done = subprocess.run(command, capture_output=True, **reader)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
            printed = done.stdout
    if page.stem == "reproducing":  # each job of its sweep keeps a table of its own
        assert len(list(reader["cwd"].glob("sweep/executions/*/table04.tex"))) == 2


def test_make_records_commits_the_paper_profile_of_the_chosen_notebook(reader):
    committed = reader["cwd"] / "data/results"
    committed.mkdir(parents=True)
    chosen = "ARGS=06 -p matrices generated:mesh"
    subprocess.run(["make", "records", chosen, "MAKE=true"], check=True, **reader)  # no redrawing
    assert [log.name for log in committed.iterdir()] == ["06_stability.jsonl"]
    assert load(committed).groupby("method").size().tolist() == [60] * 5  # 30 repeats, two costs


def test_make_lab_serves_the_overview(reader):
    options = "--no-browser --allow-root --ip=127.0.0.1"
    lab = subprocess.Popen(["make", "lab", f"ARGS={options}"], start_new_session=True, **reader)
    try:
        # The server writes this page after its address, and another for the file that it opens.
        while not (opened := list(reader["cwd"].glob("runtime/jpserver-[0-9]*-open.html"))):
            assert lab.poll() is None
            time.sleep(0.2)
        server = json.loads(Path(str(opened[0]).replace("-open.html", ".json")).read_text())
        address = f"{server['url']}api/contents/notebooks/00_overview.ipynb?token={server['token']}"
        with build_opener(ProxyHandler({})).open(address, timeout=60) as answer:
            assert "OBK-RCM" in json.load(answer)["content"]["cells"][0]["source"]
    finally:
        os.killpg(lab.pid, signal.SIGKILL)
        lab.wait()
