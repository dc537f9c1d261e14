import os

import numpy as np
import pytest
import scipy.io
from hypothesis import example, given, settings
from hypothesis import strategies as st

from obk.core.errors import InputError
from obk.io import check_output, read_vector, write, write_vector

REALS = st.floats(allow_nan=False, allow_infinity=False)
VECTORS = st.lists(REALS, min_size=1) | st.lists(st.builds(complex, REALS, REALS), min_size=1)
OTHER_READERS = {
    ".npy": lambda path, _: np.load(path),
    ".mtx": lambda path, _: scipy.io.mmread(path),
    ".MAT": lambda path, _: scipy.io.loadmat(path)["x"],
    ".csv": np.loadtxt,
    "": np.loadtxt,
}


@pytest.mark.parametrize("suffix", OTHER_READERS)
@settings(max_examples=40)
@given(values=VECTORS)
@example(values=[0.0, 1.0, 2.0])
@example(values=[1.234])
@example(values=[complex(-0.0, -0.0), 5e-324j])
def test_a_solution_reads_back_exactly(tmp_path, suffix, values):
    path, x = tmp_path / f"x{suffix}", np.array(values)
    write_vector(path, x)
    assert read_vector(path).tobytes() == x.tobytes()
    assert np.array_equal(OTHER_READERS[suffix](path, x.dtype).ravel(), x)


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_input_is_never_overwritten(saved, tmp_path, link):
    source = output = saved("1\n2\n")
    if link:
        link(source, output := tmp_path / "alias")
    with pytest.raises(InputError, match="it is an input"):
        write_vector(output, [3.0], inputs=iter([source]))
    assert source.read_text() == "1\n2\n"


def test_a_failed_write_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def fill_the_disk(stream, *_):
        stream.write(b"3.")
        raise OSError(28, "No space left on device")

    path = saved("1\n2\n")
    monkeypatch.setattr(write, "_write", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        write_vector(path, [3.5])
    assert path.read_text() == "1\n2\n"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("", "a folder"), ("new/", "a folder"), ("new/x.txt", "no folder"), ("x.xlsx", "not written")],
)
def test_a_bad_output_path_is_refused_beforehand(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_output(f"{tmp_path}/{name}")
