"""Building arrays from a file's parts, with every index checked before SciPy follows it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.options import Limits

Array = Any
"""A NumPy array or a SciPy sparse array."""

Variables = dict[str, Array | InputError]
"""A file's arrays by name. One that cannot be read matters only if it is chosen."""

ONLY = "the array"
"""The name of the array in a format that has no names."""

_MIRRORS: dict[str, Callable[[Array], Array]] = {
    "symmetric": lambda values: values,
    "skew-symmetric": lambda values: -values,
    "hermitian": lambda values: values.conj(),
}


def as_floating(values: Array) -> Array:
    if values.dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {values.dtype}, which are not numbers")
    with np.errstate(all="ignore"):  # what is not finite is refused later, with its position
        return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, copy=False)


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    if real.shape != imaginary.shape:
        raise InputError("the real and imaginary parts differ in length")
    values = as_floating(real).astype(np.complex128)
    values.imag = as_floating(imaginary)
    return values


def checked_indices(
    indices: np.ndarray,
    size: int,
    axis: str,
    first: int = 0,
    line_of: Callable[[int], int] | None = None,
) -> np.ndarray:
    """Zero-based indices, from indices that must be whole numbers from `first` on."""
    if indices.ndim != 1 or indices.dtype.kind not in "iuf":
        raise InputError(f"the {axis} indices are not a list of numbers")
    valid = (indices >= first) & (indices < size + first)
    if indices.dtype.kind == "f" and valid.all():
        valid = indices == np.floor(indices)
    if not valid.all():
        entry = int(valid.argmin())
        place = f"line {line_of(entry)}: " if line_of else ""
        raise InputError(
            f"{place}{axis} index {indices[entry]:.15g}; indices start at {first}, "
            f"end at {size + first - 1} and are whole numbers"
        )
    return indices.astype(np.int32 if size < 2**31 else np.int64) - first


def from_compressed(
    shape: tuple[int, int],
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    limits: Limits,
) -> sparse.csc_array:
    """A matrix from zero-based compressed columns. Spare room after the last entry is ignored."""
    limits.check_shape(*shape)
    if pointers.shape != (shape[1] + 1,) or indices.ndim != 1 or values.ndim != 1:
        raise InputError("the index arrays do not fit the shape of the matrix")
    pointers = checked_indices(pointers, min(len(indices), len(values)) + 1, "pointer")
    if pointers[0] != 0 or (np.diff(pointers) < 0).any():
        raise InputError("the pointers do not start at the first entry and rise from there")
    count = int(pointers[-1])
    limits.check_entries(count)
    indices = checked_indices(indices[:count], shape[0], "entry")
    return sparse.csc_array((np.array(as_floating(values[:count])), indices, pointers), shape=shape)


def mirrored(stored: sparse.coo_array, symmetry: str) -> sparse.coo_array:
    """The whole of a matrix of which each pair of mirror entries is stored once."""
    if symmetry == "general":
        return stored
    if stored.shape[0] != stored.shape[1]:
        raise InputError(f"a {symmetry} matrix must be square, not {describe(stored)}")
    mirror = _MIRRORS[symmetry]
    rows, columns, values = stored.row, stored.col, stored.data
    apart = rows != columns
    diagonal = values[~apart]
    with np.errstate(all="ignore"):
        wrong = abs(diagonal - mirror(diagonal)) > 1e-12 * abs(diagonal)
    if wrong.any():
        row = rows[~apart][wrong][0] + 1
        raise InputError(
            f"a {symmetry} matrix cannot have {diagonal[wrong][0]} at row {row}, column {row}"
        )
    if (rows < columns).any() and (rows > columns).any():
        whole = stored.tocsr()
        if (whole != mirror(whole.T)).nnz == 0:
            return stored
        present = whole != 0
        twice = sparse.triu(present.multiply(present.T), 1)
        if twice.nnz:
            raise InputError(
                f"the matrix is declared {symmetry}, but stores row {twice.row[0] + 1}, column "
                f"{twice.col[0] + 1} and its mirror image, and its two halves differ"
            )
    positions = np.concatenate([rows, columns[apart]]), np.concatenate([columns, rows[apart]])
    values = np.concatenate([values, mirror(values[apart])])
    return sparse.coo_array((values, positions), shape=stored.shape)


def canonical(array: Array, limits: Limits) -> sparse.csr_array:
    """Sorted, finite CSR in double precision, without duplicates or stored zeros."""
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(f"expected a matrix, found an array of shape {describe(array)}")
    limits.check_shape(*array.shape)
    limits.check_entries(array.size)
    matrix = sparse.csr_array(as_floating(array))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (finite := np.isfinite(matrix.data)).all():
        entry = int(finite.argmin())
        row = np.searchsorted(matrix.indptr, entry, side="right")
        position = f"row {row}, column {matrix.indices[entry] + 1}"
        raise InputError(not_finite(matrix.data[entry], position))
    return matrix


def not_finite(value: complex, position: str) -> str:
    return f"{'a NaN' if np.isnan(value) else 'an infinite value'} at {position}"


def describe(array: Array) -> str:
    return " × ".join(map(str, array.shape)) or "1 × 1"
