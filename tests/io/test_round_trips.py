"""Each format reads back what an independent writer wrote, and survives damage."""

import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from obk.core.errors import InputError
from obk.io import Limits, read_matrix, read_system, read_vector

REALS = st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False)
SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=5)
MATRICES = arrays(float, SHAPES, elements=REALS) | arrays(
    complex, SHAPES, elements=st.builds(complex, REALS, REALS)
)


def written(write, *args, **keywords):
    stream = io.BytesIO()
    write(stream, *args, **keywords)
    return stream.getvalue()


def matrix_market(A):
    return written(scipy.io.mmwrite, sparse.coo_array(A), symmetry="general")


def harwell_boeing(A):
    def cards(fields, per_line):
        return ["".join(fields[at : at + per_line]) for at in range(0, len(fields), per_line)]

    A = sparse.csc_array(A)
    parts = [
        cards([f"{pointer + 1:2}" for pointer in A.indptr], 4),
        cards([f"{row + 1}" for row in A.indices], 7),
        cards([f"{value:24.16E}".replace("E", "D") for value in A.data.view(float)], 3),
    ]
    counts = [len(part) for part in parts]
    header = [
        "Title",
        "".join(f"{count:14}" for count in (sum(counts), *counts)),
        f"{'C' if A.dtype == complex else 'R'}RA{A.shape[0]:25}{A.shape[1]:14}{A.nnz:14}{0:14}",
        "(4I2)           (7I1)           (1P,3D24.16)",
    ]
    return "\n".join(line for part in (header, *parts) for line in part).encode()


def octave(A):
    A = sparse.coo_array(A)
    spell = (lambda z: f"({z.real},{z.imag})") if A.dtype == complex else str
    lines = [f"{i + 1} {j + 1} {spell(z)}" for i, j, z in zip(A.row, A.col, A.data, strict=True)]
    head = f"# name: A\n# type: sparse {'complex ' * (A.dtype == complex)}matrix\n# nnz: {A.nnz}\n"
    return (head + "# rows: {}\n# columns: {}\n".format(*A.shape) + "\n".join(lines)).encode()


def mat_v73(A, as_sparse):
    def stored(values):
        pair = [("real", float), ("imag", float)]
        return np.ascontiguousarray(values).view(pair if values.dtype == complex else float)

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        if as_sparse:
            A, node = sparse.csc_array(A), file.create_group("Problem/A")
            node.attrs["MATLAB_sparse"] = np.uint64(A.shape[0])
            node["jc"] = A.indptr.astype("u8")
            if A.nnz:
                node["ir"], node["data"] = A.indices.astype("u8"), stored(A.data)
        else:
            node = file.create_dataset("K", data=stored(A.T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def tar(A):
    stream, content = io.BytesIO(), matrix_market(A)
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        member = tarfile.TarInfo("ex/ex.mtx")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()[:2560]


def zipped(A):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo("ex.mtx"), matrix_market(A))
        archive.writestr(zipfile.ZipInfo("readme.html"), "<html></html>")
    return stream.getvalue()


def npz(layout):
    return lambda A: written(
        sparse.save_npz, sparse.coo_array(A).asformat(layout), compressed=layout == "csr"
    )


WRITERS = {
    "mtx coordinate": matrix_market,
    "mtx array": lambda A: written(scipy.io.mmwrite, A, symmetry="general"),
    "harwell-boeing": harwell_boeing,
    "octave": octave,
    "mat 4": lambda A: written(scipy.io.savemat, {"A": A}, format="4"),
    "mat 4 sparse": lambda A: written(scipy.io.savemat, {"A": sparse.csc_array(A)}, format="4"),
    "mat 5": lambda A: written(scipy.io.savemat, {"A": A, "note": "text"}),
    "mat 5 struct": lambda A: written(scipy.io.savemat, {"Problem": {"A": sparse.csc_array(A)}}),
    "mat 7": lambda A: written(scipy.io.savemat, {"A": sparse.csc_array(A)}, do_compression=True),
    "mat 7.3": lambda A: mat_v73(A, as_sparse=False),
    "mat 7.3 sparse": lambda A: mat_v73(A, as_sparse=True),
    "npy": lambda A: written(np.save, A),
    "npy by columns": lambda A: written(np.save, np.asfortranarray(A, A.dtype.newbyteorder())),
    "npz": lambda A: written(np.savez, A=A),
    **{f"npz {layout}": npz(layout) for layout in ("csr", "csc", "coo", "dia", "bsr")},
    "csv": lambda A: written(np.savetxt, A, delimiter=","),
    "text": lambda A: written(np.savetxt, A, header="a comment"),
    "gzip": lambda A: gzip.compress(matrix_market(A), mtime=0),
    "bzip2": lambda A: bz2.compress(matrix_market(A), 1),
    "xz": lambda A: lzma.compress(matrix_market(A), preset=0),
    "tar": tar,
    "tar.gz": lambda A: gzip.compress(tar(A), mtime=0),
    "zip": zipped,
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=20)
@given(A=MATRICES)
def test_round_trip(saved, name, A):
    matrix = read_matrix(saved(WRITERS[name](A)), dense=True)
    assert np.array_equal(matrix.toarray(), A)
    assert matrix.dtype in (np.float64, np.complex128)
    assert matrix.has_canonical_format
    assert matrix.nnz == np.count_nonzero(A)


@pytest.mark.parametrize("container", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("scale", [1, 0.5, 1 + 2j])
def test_matrix_market_symmetries(saved, container, symmetry, scale):
    B = np.random.default_rng(0).integers(-3, 4, (5, 5)) * scale
    A = B + {"symmetric": B.T, "skew-symmetric": -B.T, "hermitian": B.conj().T}[symmetry]
    path = saved(written(scipy.io.mmwrite, container(A), symmetry=symmetry))
    assert np.array_equal(read_matrix(path).toarray(), A)


SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\xff\x80\n \t,;"(-.e09#%'),
    *(b"99999999999", b"9" * 5000, b"nan", b"1e999", b"\xff\xff\xff\x7f", "²".encode()),
]


def mutations(content, count):
    rng = random.Random(0)
    for _ in range(count):
        data = bytearray(content)
        for _ in range(rng.randint(1, 3)):
            at, piece = rng.randrange(len(data) + 1), rng.choice([*SPLINTERS, rng.randbytes(1)])
            removed = rng.choice([0, 1, len(piece), len(piece), 8])
            data[at : at + removed] = rng.choice([piece, piece, b""])
        yield bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data)


def survives(saved, content, count=150):
    limits = Limits(1000, 10_000, 1_000_000)
    for data in mutations(content, count):
        path = saved(data)
        try:
            matrix, _ = read_system(path, limits=limits)
            matrix.check_format(full_check=True)
            assert np.isfinite(matrix.data).all()
        except InputError as error:
            assert str(error).startswith(str(path))
        try:
            assert read_vector(path, limits=limits).ndim == 1
        except InputError as error:
            assert str(error).startswith(str(path))


# HDF5 is parsed by its own library, whose behaviour on damaged files is not ours to promise.
@pytest.mark.filterwarnings("error", "ignore::obk.FileWarning")
@pytest.mark.parametrize("name", [name for name in WRITERS if "7.3" not in name])
def test_damage_gives_a_valid_matrix_or_an_input_error(saved, name):
    survives(saved, WRITERS[name](np.array([[4, -1.5j, 0], [0, 1500, 2], [0.25, 0, 3]])))


@pytest.mark.filterwarnings("error", "ignore::obk.FileWarning")
@pytest.mark.parametrize(
    "name",
    [
        "octave/workspace.txt",
        "octave/problem.txt",
        "octave/workspace_v6.mat",
        "cases/symmetric_both_halves.mtx",
        "cases/rhs_title.csv",
        "cases/rhs_pandas_index.csv",
        "cases/rhs_semicolons.csv",
        "cases/rhs_utf16.txt",
    ],
)
def test_damage_to_saved_files(saved, name):
    survives(saved, (Path(__file__).parent / "files" / name).read_bytes())
