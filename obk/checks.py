"""Turn what a caller passes into arrays that the compiled loops can trust."""

import copy
import numbers
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.arrays import (
    LARGEST_INDEX,
    Array,
    Pattern,
    Rows,
    pattern_of,
    plain,
    rows_of,
    signed,
    starts_of,
)
from obk.compiled import exact
from obk.errors import InputError


def as_matrix(A: Any, *, allow_no_rows: bool = False) -> csr_array:
    """A as canonical CSR with finite, nonzero entries. It may share memory with A."""
    if not sparse.issparse(A):
        A = _as_numbers(A, "A")
    if A.ndim != 2:
        raise InputError(f"A must have two dimensions, but its shape is {A.shape}")
    if A.shape[1] == 0 or (A.shape[0] == 0 and not allow_no_rows):
        raise InputError(f"A is empty: its shape is {A.shape}")
    if max(A.shape) > LARGEST_INDEX:
        raise InputError(f"A has shape {A.shape}; the limit is {LARGEST_INDEX} rows or columns")

    matrix = _from_sparse(A) if sparse.issparse(A) else _from_dense(A)
    if not _is_canonical(pattern_of(matrix)) or not matrix.data.all():
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    finite = np.isfinite(matrix.data)
    if not finite.all():
        entry = int(finite.argmin())
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise InputError(
            f"A must be finite (no NaN or Inf), but A[{row}, {matrix.indices[entry]}] "
            f"is {matrix.data[entry]}"
        )
    return matrix


def as_vector(values: Any, name: str, length: int, counted: str) -> Array:
    """A finite vector with one entry for each of A's `counted` (rows or columns)."""
    if sparse.issparse(values) and np.prod(values.shape) == length:
        values = values.toarray()
    vector = _as_numbers(values, name)
    if vector.shape not in ((length,), (length, 1), (1, length)):
        raise InputError(
            f"{name} must be a vector of length {length}, as A has {length} {counted}, "
            f"but its shape is {vector.shape}"
        )
    vector = plain(vector.reshape(length))
    finite = np.isfinite(vector)
    if not finite.all():
        entry = int(finite.argmin())
        raise InputError(
            f"{name} must be finite (no NaN or Inf), but {name}[{entry}] is {vector[entry]}"
        )
    return vector


def as_integer(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """A whole number from low to high, as a Python int: NumPy's small ones overflow."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= value <= high):
        bounds = f"at least {low}" if high == np.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be an integer, {bounds}, but it is {value!r}")
    return int(value)


def as_number(value: Any, name: str, low: float, high: float = np.inf) -> float:
    """A real number from low to high."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low <= value <= high):
        bounds = f"at least {low}" if high == np.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be a number, {bounds}, but it is {value!r}")
    return float(value)


def _working_type(dtype: np.dtype[Any], name: str) -> type:
    if dtype.kind not in "biufc":
        raise InputError(f"{name} must hold real or complex numbers, but its type is {dtype}")
    return np.complex128 if dtype.kind == "c" else np.float64


def _as_numbers(values: Any, name: str) -> Array:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.ndim == 0 and array.dtype.kind in "OUS":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}")
    return array.astype(_working_type(array.dtype, name), copy=False)


def _from_sparse(A: Any) -> csr_array:
    dtype = _working_type(A.dtype, "A")
    try:
        if A.format == "coo":
            # The constructor checks the coordinates; converting first keeps sums exact.
            A = sparse.coo_array((A.data.astype(dtype, copy=False), A.coords), shape=A.shape)
        elif A.format not in ("csr", "csc", "bsr"):
            A = A.tocsr()
        if A.format != "coo":
            A = copy.copy(A)  # check_format rebinds the arrays of what it checks
            A.check_format(full_check=True)
            if (A.indptr[1:] < A.indptr[:-1]).any():  # SciPy skips this when the last one is 0
                raise ValueError("indptr must not decrease")
    except (ValueError, TypeError) as error:
        raise InputError(f"A has a malformed sparse structure: {error}") from error
    matrix = A.tocsr()
    return _assemble(rows_of(matrix), matrix.shape, dtype)


def _from_dense(array: Array) -> csr_array:
    indptr = starts_of(np.count_nonzero(array, axis=1))
    indices = np.empty(indptr[-1], np.int32)
    values = np.empty(indptr[-1], array.dtype)
    _gather_nonzeros(plain(array), indices, values)
    matrix = csr_array((values, indices, indptr), shape=array.shape)
    return _assemble(rows_of(matrix), array.shape, array.dtype.type)


def _assemble(rows: Rows, shape: tuple[int, ...], dtype: type) -> csr_array:
    indptr, indices, values = rows
    stored = f"i{indices.itemsize}"
    return csr_array(
        (values.astype(dtype, copy=False), indices.view(stored), indptr.view(stored)), shape=shape
    )


@exact
def _gather_nonzeros(array: Array, indices: Array, values: Array) -> None:
    entry = 0
    for i in range(array.shape[0]):
        for j in range(array.shape[1]):
            if array[i, j] != 0:
                indices[entry], values[entry] = j, array[i, j]
                entry += 1


@exact
def _is_canonical(pattern: Pattern) -> bool:
    """SciPy caches this answer, and the cache goes stale when a caller edits the arrays."""
    indptr, indices = pattern
    for i in range(indptr.size - 1):
        previous = -1
        for p in range(indptr[i], indptr[i + 1]):
            if signed(indices[p]) <= previous:
                return False
            previous = signed(indices[p])
    return True
