import subprocess
import time

import pytest

from obk.cli import main
from obk.workbook import load
from obk.workbook.recording.records import Records

pytestmark = pytest.mark.slow

GRID = ["reproduce", "06", "-p", "matrix", "generated:chain", "-p", "repeats", "4"]
GRID += ["-p", "time_budget", "inf", "-p", "k", "16", "-p", "rse", "1e-4"]


def counts(out):
    records = Records(out / "records", "06_stability").used()
    return {record["key"]: record["result"]["iterations"] for record in records}


def test_killed_grid_resumes_and_matches_a_serial_run(mpiexec, on_ranks, tmp_path):
    serial, spread = tmp_path / "serial", tmp_path / "spread"
    assert main([*GRID, "--out", str(serial)]) == 0

    command, log = (
        ["-m", "obk", *GRID, "--out", spread, "--mpi"],
        spread / "records/06_stability.jsonl",
    )
    with subprocess.Popen([*mpiexec(3), *command], stdout=subprocess.DEVNULL) as job:
        while job.poll() is None and not (log.exists() and log.read_bytes().count(b"\n") >= 2):
            time.sleep(0.005)
        job.terminate()
    survivors = log.read_bytes()
    assert 2 <= survivors.count(b"\n") < 20

    done = on_ranks(3, *command)
    assert done.returncode == 0, done.stderr
    assert log.read_bytes().startswith(survivors[: survivors.rfind(b"\n")])
    assert len(counts(spread)) == log.read_bytes().count(b"\n") == 20
    assert counts(spread) == counts(serial)
    assert "shared a machine" in (spread / "figures" / "stability.md").read_text(encoding="utf-8")
    assert "shared a machine" not in (serial / "figures" / "stability.md").read_text(
        encoding="utf-8"
    )


def test_mistyped_parameter_ends_the_job_with_one_message(on_ranks, tmp_path):
    done = on_ranks(2, "-m", "obk", "reproduce", "06", "-p", "kk", "2", "--mpi", "--out", tmp_path)
    assert (done.returncode, done.stderr.count("unknown parameter")) == (2, 1)


def test_method_in_a_file_runs_on_the_ranks(on_ranks, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import obk, sys\n"
        "def whole(A, f, x):\n"
        "    assert sys.modules['mpi4py.MPI'].COMM_WORLD.rank > 0\n"
        "    yield obk.Blocks(A, [range(len(f))]).project(0, f, x)\n"
    )
    parameters = ["-p", "methods", f"rbk,{tmp_path}/mine.py:whole", "-p", "repeats", "2"]
    parameters += ["-p", "matrix", "generated:mesh", "--out", tmp_path]
    done = on_ranks(2, "-m", "obk", "reproduce", "06", *parameters, "--mpi")
    assert done.returncode == 0, done.stderr
    assert "0 new runs, 4 reused" in done.stdout
    assert load(tmp_path).query("method == 'whole'")["iterations"].tolist() == [1, 1]


def test_problem_in_a_file_is_drawn_on_the_ranks(on_ranks, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "def tall(rng, m=30):\n"
        "    open(f'{__file__}.{os.environ.get(\"PMI_RANK\")}', 'w').close()\n"
        "    A, x = rng.standard_normal((m, 5)), rng.standard_normal(5)\n"
        "    return A, A @ x, x\n"
    )
    parameters = ["-p", "matrix", f"{tmp_path}/mine.py:tall(m=40)", "-p", "methods", "cgls,rk"]
    parameters += ["-p", "repeats", "2", "--out", tmp_path]
    done = on_ranks(2, "-m", "obk", "reproduce", "06", *parameters, "--mpi")
    assert done.returncode == 0, done.stderr
    assert load(tmp_path)["status"].tolist() == ["converged"] * 4
    assert (tmp_path / "mine.py.1").exists()
