import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from obk.cli.files import add_file_options, read_inputs
from obk.core.errors import InputError, MatrixUnavailable

FILES = Path(__file__).parent / "files"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "Local").mkdir()
    shutil.copy(FILES / "cases" / "clean.mtx", tmp_path / "Local" / "mine.mtx")
    shutil.copy(FILES / "cases" / "rhs_pandas_no_index.csv", tmp_path / "f.csv")
    shutil.copy(FILES / "octave" / "workspace_v7.mat", tmp_path / "all.mat")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OBK_DATA", "Local")


def inputs(command):
    parser = argparse.ArgumentParser()
    add_file_options(parser)
    return read_inputs(parser.parse_args(command.split()))


@pytest.mark.parametrize(
    ("command", "rhs", "source", "paths"),
    [
        ("Local/mine.mtx", [2.5, 1502, 3.25], "f = A·1", ["Local/mine.mtx"]),
        ("mine f.csv", [1.5, -2, 3000], "f.csv", ["Local/mine.mtx", "f.csv"]),
        ("all.mat --variable A", [1.5, -2, 3000], "stored with the matrix", ["all.mat"]),
        ("all.mat --variable A --ones", [2.5, 1502, 3.25], "f = A·1", ["all.mat"]),
        (
            "mine all.mat --rhs-variable full_ --column 3",
            [0, 2, 3],
            "all.mat",
            ["Local/mine.mtx", "all.mat"],
        ),
    ],
)
def test_sources_of_the_right_hand_side(command, rhs, source, paths):
    found = inputs(command)
    assert found.matrix.toarray().tolist() == [[4, -1.5, 0], [0, 1500, 2], [0.25, 0, 3]]
    assert (found.rhs.tolist(), found.rhs_source) == (rhs, source)
    assert found.paths == tuple(map(Path, paths))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("mine -o Local/mine.mtx", "it is an input"),
        ("mine f.csv -o ./f.csv", "it is an input"),
        ("poli -o absent/x.txt", "no folder"),
        ("mine f.csv --ones", "cannot go with"),
        ("mine --column 1", "no right-hand side is stored"),
        ("mine --max-entries 5e0", "size limit of 5"),
        ("mine --max-bytes lots", "--max-bytes must be a whole number"),
        ("mine f.csv --rhs-header 0", "4 values, where 3 are needed"),
    ],
)
def test_refusals(command, cause):
    with pytest.raises(InputError, match=cause):
        inputs(command)


@pytest.mark.parametrize("command", ["mien.mtx", "mien", "Local/mien", "dta/mine2", "poli g.csv"])
def test_a_mistyped_path_is_not_looked_up(command, monkeypatch):
    monkeypatch.delattr("obk.cli.files.fetch")
    with pytest.raises(InputError, match="no such file"):
        inputs(command)


@pytest.mark.parametrize("name", ["muu", "HB/bcsstk14"])
def test_a_name_is_looked_up(name):
    with pytest.raises(MatrixUnavailable, match="OBK_OFFLINE"):
        inputs(name)


def test_small_files_load_no_heavy_module():
    code = (
        "import sys, obk.io\n"
        "obk.io.load('mine'); obk.io.read_vector('all.mat', variable='b')\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"h5py", "requests", "tqdm", "ssgetpy", "pooch", "pandas"}
    assert not heavy & set(loaded)
