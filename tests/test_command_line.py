import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy import io, sparse
from systems import laplacian

import obk
from obk.cli import main


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.mmwrite("A.mtx", sparse.coo_array([[1.0, 0], [0, 2], [1, 1]]))
    np.savetxt("consistent.txt", [1, 4, 3])
    np.savetxt("inconsistent.txt", [1, 4, 0])


def test_solves_and_writes_the_solution(files, capsys):
    assert main(["solve", "A.mtx", "consistent.txt", "-o", "x.txt", "--method", "obk-rcm"]) == 0
    assert np.loadtxt("x.txt") == pytest.approx([1, 2])
    assert "wrote the solution to x.txt" in capsys.readouterr().out


def test_json_report_with_the_default_right_hand_side(files, capsys):
    assert main(["solve", "A.mtx", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["converged"], report["status"], report["rhs"]) == (True, "converged", "f = A·1")
    assert report["residual"] <= 1e-8


def test_inconsistent_system_points_to_least_squares_which_solves_it(files, capsys):
    assert main(["solve", "A.mtx", "inconsistent.txt", "-o", "x.npy"]) == 1
    output = capsys.readouterr().out
    assert "--least-squares" in output
    assert "NOT a solution" in output
    assert main(["solve", "A.mtx", "inconsistent.txt", "-o", "x.npy", "--least-squares"]) == 0
    assert np.load("x.npy") == pytest.approx([-1 / 3, 5 / 3])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["B.mtx"], "no such file"),
        (["A.mtx", "-k", "9"], "from 1 to 3"),
        (["A.mtx", "--rtol", "-1"], "rtol"),
        (["A.mtx", "-o", "A.mtx"], "input"),
    ],
)
def test_bad_input_exits_with_2(files, capsys, arguments, cause):
    assert main(["solve", *arguments]) == 2
    assert cause in capsys.readouterr().err


def test_the_output_replaces_neither_a_method_nor_a_workspace(files, tmp_path, capsys):
    (tmp_path / "step.py").write_text("def step(A, f, x):\n    yield x\n")
    io.savemat("work.mat", {"x": [1.0, 2.0], "title": "a week's work"})
    for name in ("step.py", "work.mat"):
        before = (tmp_path / name).read_bytes()
        assert main(["solve", "A.mtx", "--method", "step.py:step", "-o", name]) == 2
        assert "not replaced" in capsys.readouterr().err
        assert (tmp_path / name).read_bytes() == before


def test_triplets(files, tmp_path, capsys):
    (tmp_path / "K.txt").write_text("1 1 0.5\n1 1 0.5\n2 2 2\n3 1 1\n3 2 1\n")
    assert main(["solve", "K.txt", "consistent.txt"]) == 2
    assert "--triplets" in capsys.readouterr().err
    assert main(["solve", "K.txt", "consistent.txt", "--triplets", "-o", "x.txt"]) == 0
    assert "counted from 1" in capsys.readouterr().err
    assert np.loadtxt("x.txt") == pytest.approx([1, 2])


def test_missing_extra_is_named(files, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    assert main(["solve", "A.mtx", "--mpi"]) == 2
    assert "'mpi' extra" in capsys.readouterr().err


def test_least_squares_on_illc1033_with_its_own_right_hand_side(real_samples, tmp_path, capsys):
    path, x = real_samples / "illc1033.rra", tmp_path / "x.npy"
    assert main(["solve", str(path), "--least-squares", "-o", str(x)]) == 0
    assert "stored with the matrix" in capsys.readouterr().out
    system = obk.io.read_system(path)
    truth = np.linalg.lstsq(system.matrix.toarray(), system.rhs)[0]
    assert np.linalg.norm(np.load(x) - truth) < 1e-6 * np.linalg.norm(truth)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_long_solve_shows_progress_and_ends_on_ctrl_c(tmp_path):
    import pty
    import termios

    sparse.save_npz(tmp_path / "A.npz", laplacian(100))
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "obk", "solve", tmp_path / "A.npz", "--method", "rbk"]
    with subprocess.Popen([*command, "--time-limit", "120"], stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"residual" not in shown:
            shown += os.read(screen, 999)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(screen)


@pytest.mark.parametrize("suffix", ["npy", "mtx", "csv", "mat"])
def test_several_right_hand_sides(files, capsys, suffix):
    X = np.array([[1.5, -1], [2, 1j]])
    obk.io.write_vector(f"F.{suffix}", np.array([[1, 0], [0, 2], [1, 1]]) @ X)
    assert main(["solve", "A.mtx", f"F.{suffix}", "-o", f"X.{suffix}"]) == 0
    assert "2 right-hand sides" in capsys.readouterr().out
    assert obk.read_matrix(f"X.{suffix}").toarray() == pytest.approx(X)


@pytest.mark.parametrize("text", ["1,1\n2,4\n3,3\n", "time,load\n0,1\n2,4\n1,3\n"])
def test_columns_that_may_not_all_be_right_hand_sides_need_a_word(files, tmp_path, capsys, text):
    (tmp_path / "F.csv").write_text(text)
    assert main(["solve", "A.mtx", "F.csv"]) == 2
    assert "--column" in capsys.readouterr().err
    assert (
        main(["solve", "A.mtx", "F.csv", "--column", "all", "--least-squares", "-o", "X.npy"]) == 0
    )
    assert np.load("X.npy")[:, 1] == pytest.approx([1, 2])


def test_damping(files):
    assert main(["solve", "A.mtx", "consistent.txt", "--damp", "1"]) == 2
    assert (
        main(["solve", "A.mtx", "consistent.txt", "--damp", "1", "--least-squares", "-o", "x.npy"])
        == 0
    )
    assert np.load("x.npy") == pytest.approx(np.linalg.solve([[3, 1], [1, 6]], [4, 11]))


def test_help_on_an_ascii_terminal():
    command, environment = [sys.executable, "-m", "obk", "solve", "--help"], os.environ.copy()
    environment["PYTHONIOENCODING"] = "ascii"
    assert b"--least-squares" in subprocess.check_output(command, env=environment)


def test_json_has_null_for_what_is_not_finite(files, capsys, monkeypatch):
    monkeypatch.setattr(obk.Result, "summary", lambda _: {"residual": np.inf, "other": np.nan})
    assert main(["solve", "A.mtx", "--json"]) == 0
    assert '"residual": null, "other": null' in capsys.readouterr().out
