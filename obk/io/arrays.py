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

# For each symmetry, how entry (j, i) follows from entry (i, j).
_MIRRORS: dict[str, Callable[[Array], Array]] = {
    "symmetric": lambda values: values,
    "skew-symmetric": lambda values: -values,
    "hermitian": lambda values: values.conj(),
}


def as_floating(values: Array) -> Array:
    """The values, which must be numbers, as float64 or complex128, copied only if need be."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {values.dtype}, which are not numbers")
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    with np.errstate(all="ignore"):  # what is not finite is refused later, with its position
        return values.astype(dtype, copy=False)


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """A new array of complex128 from real and imaginary parts, which must have one shape."""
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
    """A file's indices as integers from 0 to `size` − 1, where the file counts from `first`.

    They may be stored as floats. One that is out of range or not whole raises an InputError. Its
    message calls the indices `axis`, such as "row", and `line_of` gives it the line of the file
    that holds the index at a position.
    """
    if indices.ndim != 1 or indices.dtype.kind not in "iuf":
        raise InputError(f"the {axis} indices are not a list of numbers")
    valid = (indices >= first) & (indices < size + first)
    if indices.dtype.kind == "f" and valid.all():
        valid = indices == np.floor(indices)
    if not valid.all():
        entry = int(valid.argmin())
        message = (
            f"{axis} index {indices[entry]:.15g}; indices start at {first}, "
            f"end at {size + first - 1} and are whole numbers"
        )
        if line_of is not None:
            message = f"line {line_of(entry)}: {message}"
        raise InputError(message)
    dtype = np.int32 if size < 2**31 else np.int64
    return indices.astype(dtype) - first


def from_compressed(
    shape: tuple[int, int],
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    limits: Limits,
) -> sparse.csc_array:
    """A matrix in double precision from compressed columns, with its own copy of the values.

    The pointers and the row indices count from 0. Spare room after the last entry is ignored. It
    raises an InputError if the arrays do not fit each other, the shape or the limits.
    """
    limits.check_shape(*shape)
    rows, columns = shape
    if pointers.shape != (columns + 1,) or indices.ndim != 1 or values.ndim != 1:
        raise InputError("the index arrays do not fit the shape of the matrix")
    capacity = min(len(indices), len(values))
    pointers = checked_indices(pointers, capacity + 1, "pointer")
    if pointers[0] != 0 or (np.diff(pointers) < 0).any():
        raise InputError("the pointers do not start at the first entry and rise from there")
    count = int(pointers[-1])
    limits.check_entries(count)
    indices = checked_indices(indices[:count], rows, "entry")
    values = np.array(as_floating(values[:count]))
    return sparse.csc_array((values, indices, pointers), shape=shape)


def mirrored(stored: sparse.coo_array, symmetry: str) -> sparse.coo_array:
    """The whole of a matrix of which each pair of mirror entries is stored once.

    `symmetry` is "general", "symmetric", "skew-symmetric" or "hermitian", and entries that
    contradict it raise an InputError. The entries may come from either triangle. Both may be stored
    in full if they agree.
    """
    if symmetry == "general":
        return stored
    if stored.shape[0] != stored.shape[1]:
        raise InputError(f"a {symmetry} matrix must be square, not {describe(stored)}")
    mirror = _MIRRORS[symmetry]
    off_diagonal = stored.row != stored.col
    _check_diagonal(stored, ~off_diagonal, symmetry)
    if (stored.row < stored.col).any() and (stored.row > stored.col).any():
        matrix = stored.tocsr()
        if (matrix != mirror(matrix.T)).nnz == 0:
            return stored
        _check_stored_once(matrix, symmetry)
    rows = np.concatenate([stored.row, stored.col[off_diagonal]])
    columns = np.concatenate([stored.col, stored.row[off_diagonal]])
    values = np.concatenate([stored.data, mirror(stored.data[off_diagonal])])
    return sparse.coo_array((values, (rows, columns)), shape=stored.shape)


def canonical(array: Array, limits: Limits) -> sparse.csr_array:
    """The array as sorted CSR in double precision, without duplicates or stored zeros.

    It raises an InputError if the array is not a matrix, passes the limits, or has a value that is
    not finite.
    """
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(f"expected a matrix, found an array of shape {describe(array)}")
    limits.check_shape(*array.shape)
    limits.check_entries(array.size)
    matrix = sparse.csr_array(as_floating(array))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entry = first_not_finite(matrix.data)
    if entry is not None:
        row = np.searchsorted(matrix.indptr, entry, side="right")
        position = f"row {row}, column {matrix.indices[entry] + 1}"
        raise InputError(not_finite(matrix.data[entry], position))
    return matrix


def first_not_finite(values: np.ndarray) -> int | None:
    """The position of the first NaN or infinity, row by row from 0, or None if all are finite."""
    finite = np.isfinite(values)
    return None if finite.all() else int(finite.argmin())


def not_finite(value: complex, position: str) -> str:
    """A phrase for a value that is not finite, such as "a NaN at row 1, column 2"."""
    kind = "a NaN" if np.isnan(value) else "an infinite value"
    return f"{kind} at {position}"


def describe(array: Array) -> str:
    """An array's shape for a message, such as "3 × 4", or "1 × 1" for a scalar."""
    if array.ndim == 0:
        return "1 × 1"
    return " × ".join(map(str, array.shape))


def _check_diagonal(stored: sparse.coo_array, on_diagonal: np.ndarray, symmetry: str) -> None:
    """Refuse a diagonal entry that is not its own mirror image."""
    diagonal = stored.data[on_diagonal]
    with np.errstate(all="ignore"):
        wrong = abs(diagonal - _MIRRORS[symmetry](diagonal)) > 1e-12 * abs(diagonal)
    if wrong.any():
        row = stored.row[on_diagonal][wrong][0] + 1
        raise InputError(
            f"a {symmetry} matrix cannot have {diagonal[wrong][0]} at row {row}, column {row}"
        )


def _check_stored_once(matrix: sparse.csr_array, symmetry: str) -> None:
    """Refuse a matrix with unequal halves that stores both an entry and its mirror image."""
    present = matrix != 0
    twice = sparse.triu(present.multiply(present.T), 1)
    if twice.nnz:
        raise InputError(
            f"the matrix is declared {symmetry}, but stores row {twice.row[0] + 1}, column "
            f"{twice.col[0] + 1} and its mirror image, and its two halves differ"
        )
