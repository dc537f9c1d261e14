import random

import numpy as np
import pytest
from scipy.io import mmwrite

from obk.core.errors import InputError
from obk.io import matrix_market, read_matrix

GENERAL = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = GENERAL.replace("general", "symmetric")


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Run a test again as though its file were large enough for SciPy's parser."""
    if request.param == "large":
        monkeypatch.setattr(matrix_market, "MANY", 1)
        monkeypatch.setattr(matrix_market, "PIECE", 7)


@pytest.mark.parametrize(
    "body",
    [
        "2 2 2\n1 1 1.5\n2 1 -2e3\n",
        "2 2 2\n\n  1  1\t15E-1 \n\n2 1 -2000. ",
        "2 2 2\n1 1 +1.5\n2 1 -2D3\n",
        "2 2 2\n1 1 .15+001 % note\n2 1 \u22122000\n",
        "2,2,2\n1,1,1.5\n2,1,-2000\n",
        "2;2;2\n1;1;1,5\n2;1;-2.000\n",
        "2 2 2\n1.0e0 1.0e0 1.5\n2.0e0 1.0e0 -2,000\n",
    ],
)
def test_spellings(saved, any_size, body):
    assert read_matrix(saved(GENERAL + body)).toarray().tolist() == [[1.5, 0], [-2000, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GENERAL + "2 2 1\n% note\n\n3 1 1\n", "entry 1 has row index 3"),
        (GENERAL + "2 2 1\n1 1.5 1\n", "column index 1.5"),
        (GENERAL + "2 2 1\n1 99999999999999999999999 1\n", "column index 1e"),
        (GENERAL + "2 2 2\n1 1 1 2\n2 1\n", "line 3: 4 columns"),
        (GENERAL + "2 2 1\n1 1 1e\n", "line 3: '1e' is not a number"),
        (GENERAL + "2 2 1\n1 1 1.#INF\n", "line 3: '1.#INF' is not a number"),
        (GENERAL + "2 2 1\n1 1 15%\n", "line 3: '15%' is not a number"),
        ("%%MatrixMarket\n2 2 2\n1 1 1\n2 2 1\n", "line 1: expected a banner"),
        (GENERAL + "2 2 1\n1 1 1_0\n", "line 3: '1_0' is not a number"),
        (GENERAL + "2 2 1\n1 1 1e999\n", "an infinite value at row 1, column 1"),
        (GENERAL + "2 2 2\n1 1 1e308\n1 1 1e308\n", "an infinite value at row 1, column 1"),
        (GENERAL + "2 2 1\n1 1 1,500\n", "line 3: .*decimals or thousands.*--decimal"),
        (GENERAL + "2 2 2\n1 1 1,5\n2 2 2.5\n", "line 4: '2.5' .*decimal mark is ','"),
        (GENERAL + "2 2\n1 1 1\n", "line 2: expected the rows, columns and entries"),
        (GENERAL.replace("coordinate", "array") + "2\n1\n", "expected the rows and columns"),
        (GENERAL.replace("coordinate", "array") + "0 1\n1\n", "0 entries declared, 1 found"),
        (GENERAL + "2 2 1\n1 1 1\n2 2 1\n", "1 entries declared, 2 found"),
        (GENERAL + "2 2 1\n1 1 1\n2 2 1D0\n", "1 entries declared, 2 found"),
        (GENERAL + "0 0 0\n", r"shape \(0, 0\)"),
        (GENERAL.replace("real", "rael") + "1 1 1\n1 1 1\n", "line 1: expected a banner"),
        (SYMMETRIC + "2 2 1\n2 2 nan\n", "a NaN at row 2, column 2"),
        (SYMMETRIC + "2 3 1\n1 1 1\n", "must be square"),
        (SYMMETRIC + "2 2 2\n2 1 5\n1 2 6\n", "two halves that differ"),
        (GENERAL.replace("general", "skew-symmetric") + "2 2 1\n2 2 5\n", "the diagonal is not"),
    ],
)
def test_refusals(saved, any_size, text, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(saved(text))


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.5), (".", 1500)])
def test_the_decimal_mark_can_be_given(saved, decimal, value):
    assert read_matrix(saved(GENERAL + "1 1 1\n1 1 1,500\n"), decimal=decimal)[0, 0] == value


def test_a_symmetric_file_may_use_either_triangle(saved, any_size):
    matrix = read_matrix(saved(SYMMETRIC + "3 3 2\n2 1 5\n2 3 7\n"))
    assert matrix.toarray().tolist() == [[0, 5, 0], [5, 0, 7], [0, 7, 0]]


@pytest.mark.parametrize(
    ("field", "entry", "value"),
    [("pattern", "", 1), ("integer", "2.5", 2.5), ("complex", "1 -2e-1", 1 - 0.2j)],
)
def test_a_clean_large_file_takes_the_fast_path(saved, monkeypatch, field, entry, value):
    monkeypatch.delattr(matrix_market, "values")
    count = 60_000  # more than one piece of the stream
    lines = "".join(f"{at} {at} {entry}\r\n" for at in range(1, count + 1))
    matrix = read_matrix(saved(f"{GENERAL.replace('real', field)}{count} {count} {count}\n{lines}"))
    assert matrix.nnz == count
    assert np.array_equal(matrix.diagonal(), np.full(count, value))


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_a_large_array_file(tmp_path, symmetry):
    B = np.random.default_rng(0).standard_normal((60, 120)).view(complex)
    images = {"general": 0, "symmetric": B.T, "skew-symmetric": -B.T, "hermitian": B.conj().T}
    mmwrite(tmp_path / "A.mtx", B + images[symmetry], symmetry=symmetry)
    assert np.array_equal(read_matrix(tmp_path / "A.mtx").toarray(), B + images[symmetry])


def test_both_paths_agree_on_random_tokens(saved, monkeypatch):
    def outcome(path, threshold):
        monkeypatch.setattr(matrix_market, "MANY", threshold)
        try:
            return read_matrix(path).toarray().tolist()
        except InputError as error:
            return str(error)

    rng = random.Random(0)
    for _ in range(500):
        token = "".join(rng.choices("0011299..-+eEd, \n", k=rng.randint(1, 6)))
        path = saved(f"{GENERAL}2 2 2\n1 1 1\n2 {rng.choice(['1 ', ''])}{token}")
        assert outcome(path, 1) == outcome(path, 10**9), token


def test_a_slip_far_into_a_large_file_is_named(saved):
    path = saved(GENERAL + "1 1 200001\n" + "1 1 1.0\n" * 200_000 + "1 1 x\n")
    with pytest.raises(InputError, match="line 200003: 'x'"):
        read_matrix(path)
