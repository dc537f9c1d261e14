import subprocess
import time

from obk.cli import main
from obk.workbook.records import Records

GRID = ["reproduce", "06", "-p", "matrix", "generated:chain", "-p", "repeats", "4"]
GRID += ["-p", "time_budget", "inf", "-p", "k", "16"]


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
