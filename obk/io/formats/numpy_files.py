"""NumPy's .npy, and the members of SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import warnings

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Array, Variables, as_floating, checked_indices, from_compressed
from obk.io.options import Limits, Options
from obk.io.problems import library_errors, quoted

SIGNATURE = b"\x93NUMPY"
SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}


def read(data: bytes, options: Options) -> Variables:
    return {ONLY: _array(data)}


def _array(data: bytes) -> np.ndarray:
    """A view of the file's own bytes, so that no header can ask for memory."""
    stream, npy = io.BytesIO(data), np.lib.format
    with library_errors(".npy file"), warnings.catch_warnings(action="ignore"):
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(
                "it holds pickled Python objects, which are never loaded; "
                "save a sparse matrix with scipy.sparse.save_npz"
            )
        declared, found = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
        if declared != found:
            raise InputError(f"{declared} bytes of values declared, {found} found")
        values = np.frombuffer(data, dtype, offset=stream.tell())
        return values.reshape(shape, order="F" if by_columns else "C")


def read_sparse(members: dict[str, bytes], options: Options) -> Variables:
    with library_errors(".npz file"):
        parts = {name.removesuffix(".npy"): _array(data) for name, data in members.items()}
        return {ONLY: _assemble(parts, options.limits)}


def _assemble(parts: dict[str, np.ndarray], limits: Limits) -> Array:
    layout = parts["format"].astype(str).item()
    values = as_floating(parts["data"])
    if parts["shape"].shape != (2,):
        raise InputError("the sparse array does not have two dimensions")
    rows, columns = shape = int(parts["shape"][0]), int(parts["shape"][1])
    limits.check_shape(rows, columns)
    limits.check_entries(values.size)
    if layout == "csc":
        return from_compressed(shape, parts["indptr"], parts["indices"], values, limits)
    if layout == "csr":
        return from_compressed((columns, rows), parts["indptr"], parts["indices"], values, limits).T
    if layout == "coo":
        row, column = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        positions = checked_indices(row, rows, "row"), checked_indices(column, columns, "column")
        return sparse.coo_array((values, positions), shape=shape)
    if layout == "dia":
        offsets = checked_indices(parts["offsets"], rows + columns + 1, "diagonal", -rows) - rows
        return sparse.dia_array((values, offsets), shape=shape)
    if layout == "bsr":
        count, height, width = values.shape
        if rows % height or columns % width:
            raise InputError("the blocks do not fit the shape of the matrix")
        grid = columns // width, rows // height
        blocks = from_compressed(grid, parts["indptr"], parts["indices"], np.ones(count), limits)
        return sparse.bsr_array((values[: blocks.nnz], blocks.indices, blocks.indptr), shape=shape)
    raise InputError(f"unknown sparse format {quoted(layout)}")
