"""Reading NumPy's .npy, and the members of SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import warnings

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Array, Variables, as_floating, checked_indices, from_compressed
from obk.io.errors import library_errors, quoted
from obk.io.options import Limits, Options

SIGNATURE = b"\x93NUMPY"
"""The first bytes of a .npy file."""

SPARSE_MEMBERS = frozenset({"format.npy", "shape.npy", "data.npy"})
"""The members that mark a zip archive as the work of `scipy.sparse.save_npz`."""


def read(data: bytes, options: Options) -> Variables:
    """The array of a .npy file, under the name `ONLY`.

    No limit is needed, as the array takes no memory beyond the file's. A file that is damaged, or
    holds Python objects, raises an InputError.
    """
    return {ONLY: _array(data)}


def read_sparse(members: dict[str, bytes], options: Options) -> Variables:
    """The matrix that `scipy.sparse.save_npz` wrote as these members, under the name `ONLY`.

    It raises an InputError if they do not make a matrix within the limits.
    """
    with library_errors(".npz file"):
        parts = {name.removesuffix(".npy"): _array(data) for name, data in members.items()}
        return {ONLY: _assemble(parts, options.limits)}


def _array(data: bytes) -> np.ndarray:
    """View the file's own bytes as its array, so that no header can ask for memory."""
    stream = io.BytesIO(data)
    with library_errors(".npy file"), warnings.catch_warnings(action="ignore"):
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, by_columns, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject:
            raise InputError(
                "it holds pickled Python objects, which are never loaded; "
                "save a sparse matrix with scipy.sparse.save_npz"
            )
        declared = math.prod(shape) * dtype.itemsize
        found = len(data) - stream.tell()
        if declared != found:
            raise InputError(f"{declared} bytes of values declared, {found} found")
        values = np.frombuffer(data, dtype, offset=stream.tell())
        return values.reshape(shape, order="F" if by_columns else "C")


def _assemble(parts: dict[str, np.ndarray], limits: Limits) -> Array:
    layout = parts["format"].astype(str).item()
    values = as_floating(parts["data"])
    if parts["shape"].shape != (2,):
        raise InputError("the sparse array does not have two dimensions")
    rows, columns = map(int, parts["shape"])
    shape = (rows, columns)
    limits.check_shape(rows, columns)
    limits.check_entries(values.size)
    if layout == "csc":
        return from_compressed(shape, parts["indptr"], parts["indices"], values, limits)
    if layout == "csr":  # the compressed columns of the transpose
        return from_compressed((columns, rows), parts["indptr"], parts["indices"], values, limits).T
    if layout == "coo":
        return _from_coordinates(parts, values, shape)
    if layout == "dia":
        offsets = checked_indices(parts["offsets"], rows + columns + 1, "diagonal", -rows) - rows
        return sparse.dia_array((values, offsets), shape=shape)
    if layout == "bsr":
        return _from_blocks(parts, values, shape, limits)
    raise InputError(f"unknown sparse format {quoted(layout)}")


def _from_coordinates(
    parts: dict[str, np.ndarray], values: np.ndarray, shape: tuple[int, int]
) -> sparse.coo_array:
    if "coords" in parts:
        rows, columns = parts["coords"]
    else:
        rows = parts["row"]
        columns = parts["col"]
    rows = checked_indices(rows, shape[0], "row")
    columns = checked_indices(columns, shape[1], "column")
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def _from_blocks(
    parts: dict[str, np.ndarray], blocks: np.ndarray, shape: tuple[int, int], limits: Limits
) -> sparse.bsr_array:
    rows, columns = shape
    count, height, width = blocks.shape
    if rows % height != 0 or columns % width != 0:
        raise InputError("the blocks do not fit the shape of the matrix")
    # The indices are checked as those of a transposed matrix with one entry for each block.
    grid = (columns // width, rows // height)
    pattern = from_compressed(grid, parts["indptr"], parts["indices"], np.ones(count), limits)
    return sparse.bsr_array((blocks[: pattern.nnz], pattern.indices, pattern.indptr), shape=shape)
