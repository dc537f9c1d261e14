"""Turn what a caller passes into arrays that the compiled loops can trust."""

import copy
import numbers
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import (
    EPSILON,
    LARGEST_INDEX,
    Array,
    Matrix,
    Rows,
    plain,
    rows_of,
    signed,
    starts_of,
    with_values,
)
from obk.core.compiled import exact
from obk.core.errors import InputError

SPARSE_ENOUGH = 0.1  # the share of nonzeros under which compressed rows beat BLAS


def as_matrix(A: Any, *, allow_no_rows: bool = False) -> csr_array:
    """A as canonical CSR with finite, nonzero entries. It may share memory with A."""
    if _is_ready(A):
        if type(A) is csr_array and all(a.flags.carray for a in (A.data, A.indices, A.indptr)):
            return with_values(A, A.data)
        return _assemble(rows_of(A), A.shape, A.dtype.type)
    if not sparse.issparse(A):
        A = _as_numbers(A, "A")
    if A.ndim != 2:
        raise InputError(f"A must have two dimensions, but its shape is {A.shape}")
    if A.shape[1] == 0 or (A.shape[0] == 0 and not allow_no_rows):
        raise InputError(f"A is empty: its shape is {A.shape}")
    if max(A.shape) > LARGEST_INDEX:
        raise InputError(f"A has shape {A.shape}; the limit is {LARGEST_INDEX} rows or columns")

    matrix = _from_sparse(A) if sparse.issparse(A) else _from_dense(A)
    if _is_clean(rows_of(matrix), matrix.shape[1]):
        return matrix
    shares_values = sparse.issparse(A) and A.format == "csr" and A.dtype == matrix.dtype
    matrix = with_values(matrix, matrix.data.copy() if shares_values else matrix.data)
    matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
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


def as_operator(A: Any) -> Matrix:
    """`as_matrix`, but a dense array stays dense unless it is mostly zeros or of extreme size.

    Its entries are checked with its norms, by `scale_rows`, to save a pass over it.
    """
    if sparse.issparse(A) or (A := _as_numbers(A, "A")).ndim != 2 or not A.size:
        return as_matrix(A)
    sample = A[:: 1 + len(A) // 31]
    if np.count_nonzero(sample) < SPARSE_ENOUGH * sample.size:
        return as_matrix(A)
    if not 1e-40 < abs(sample).max() < 1e40:
        return as_matrix(A)
    return A if A.flags.forc else np.ascontiguousarray(A)


def as_columns(values: Any, name: str, length: int) -> Array | None:
    """Several vectors of this length side by side, or None if it is not that."""
    shape = getattr(values, "shape", None) or _as_numbers(values, name).shape
    if len(shape) != 2 or shape[0] != length or shape[1] < 2:
        return None
    columns = _as_numbers(values.toarray() if sparse.issparse(values) else values, name)
    if not (finite := np.isfinite(columns)).all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(
            f"{name} must be finite (no NaN or Inf), but {name}[{row}, {column}] "
            f"is {columns[row, column]}"
        )
    return columns


def precision_of(values: Any) -> float:
    """The rounding unit of the type that the caller's numbers came in."""
    dtypes = values.dtypes if hasattr(values, "columns") else [getattr(values, "dtype", None)]
    floating = [d for d in dtypes if isinstance(d, np.dtype) and d.kind in "fc"]
    return max([EPSILON, *(float(np.finfo(dtype).eps) for dtype in floating)])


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


def as_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """The lower and upper bounds, both with one entry or both with n."""
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds  # as SciPy's Bounds
    sides = (None, None) if bounds is None else sides
    if not isinstance(sides, tuple | list | np.ndarray) or len(sides) != 2:
        raise InputError(f"bounds must be a pair (low, high), but it is {bounds!r:.60}")
    checked = []
    for side, name, default in zip(sides, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        values = _as_numbers(default if side is None else side, f"the {name} bound").ravel()
        if values.size not in (1, n):
            raise InputError(f"the {name} bound has {values.size} entries, but A has {n} columns")
        if values.dtype.kind == "c" or np.isnan(values).any() or (values == -default).any():
            raise InputError(f"the {name} bound must be real, and neither NaN nor {-default}")
        checked.append(values)
    low, high = (np.array(side) for side in np.broadcast_arrays(*checked))
    if (crossed := np.flatnonzero(low > high)).size:
        j, where = crossed[0], f" for x[{crossed[0]}]" * (low.size > 1)
        raise InputError(f"the lower bound {low[j]:g} is above the upper bound {high[j]:g}{where}")
    return low, high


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
    if array.dtype.kind == "O" and array.ndim:
        array = _from_objects(array, name)
    if array.ndim == 0 and array.dtype.kind in "OUS":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}")
    return array.astype(_working_type(array.dtype, name), copy=False)


def _from_objects(array: Array, name: str) -> Array:
    """What a DataFrame with bool or nullable columns turns into."""
    kinds = set(map(type, array.flat))
    if all(issubclass(kind, numbers.Number | np.bool_) for kind in kinds):
        is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
        return array.astype(np.complex128 if is_complex else np.float64)
    place, entry = next(
        item for item in np.ndenumerate(array) if not isinstance(item[1], numbers.Number | np.bool_)
    )
    is_missing = entry is None or type(entry).__name__ in ("NAType", "NaTType")
    raise InputError(
        f"{name} must hold real or complex numbers, but {name}{list(place)} is "
        + ("missing" if is_missing else f"{entry!r:.40}")
    )


def _is_ready(A: Any) -> bool:
    """Whether A is canonical CSR as it stands, which one pass can tell."""
    if getattr(A, "format", None) != "csr" or A.ndim != 2 or A.dtype not in (float, complex):
        return False
    has_layout = A.indptr.shape == (A.shape[0] + 1,) and A.data.shape == A.indices.shape == (
        A.indptr[-1],
    )
    is_plain = A.indptr.dtype == A.indices.dtype == np.int32 and min(A.shape) > 0
    return (
        has_layout
        and is_plain
        and max(A.shape) <= LARGEST_INDEX
        and _is_clean(rows_of(A), A.shape[1])
    )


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
def _is_clean(rows: Rows, n: int) -> bool:
    """Whether the indices are in range and ascend, and the entries are finite and nonzero.

    SciPy caches such answers, and the cache goes stale when a caller edits the arrays.
    """
    indptr, indices, values = rows
    is_clean = indptr[0] == 0
    for i in range(indptr.size - 1):
        if not indptr[i] <= indptr[i + 1] <= indices.size:
            return False
        previous = -1
        for p in range(indptr[i], indptr[i + 1]):
            is_clean &= signed(indices[p]) > previous
            previous = signed(indices[p])
        is_clean &= previous < n
    for p in range(values.size):
        is_clean &= (values[p] != 0) & (values[p] - values[p] == 0)
    return is_clean
