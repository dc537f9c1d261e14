"""Turn what a caller passes into arrays that the compiled loops can trust.

Every array that comes out holds float64 or complex128. Where a function takes a `name`, that is
what its error messages call the value.
"""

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
    """A sparse or dense A as CSR with sorted indices, no duplicates and no stored zeros.

    The result may share memory with A. It raises an InputError if A is empty, too large or
    malformed, or holds anything but finite numbers. `allow_no_rows` is for one MPI rank's share,
    which may have none.
    """
    if _is_canonical_csr(A):
        if type(A) is csr_array and all(a.flags.carray for a in (A.data, A.indices, A.indptr)):
            return with_values(A, A.data)
        return _assemble(rows_of(A), A.shape, A.dtype.type)

    is_sparse = sparse.issparse(A)
    if not is_sparse:
        A = _as_numbers(A, "A")
    _check_shape(A.shape, allow_no_rows)
    matrix = _from_sparse(A) if is_sparse else _from_dense(A)
    if _is_clean(rows_of(matrix), matrix.shape[1]):
        return matrix

    # SciPy tidies in place, so first copy whatever may still be the caller's.
    shares_values = is_sparse and A.format == "csr" and A.dtype == matrix.dtype
    matrix = with_values(matrix, matrix.data.copy() if shares_values else matrix.data)
    matrix.indices = matrix.indices.copy()
    matrix.indptr = matrix.indptr.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    is_finite = np.isfinite(matrix.data)
    if not is_finite.all():
        entry = int(is_finite.argmin())
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite("A", (row, matrix.indices[entry]), matrix.data[entry])
    return matrix


def as_operator(A: Any) -> Matrix:
    """A as a contiguous array if it is better left dense, and otherwise as `as_matrix` gives it.

    An array stays dense unless it is mostly zeros or of extreme size. Its entries are then not
    checked here. Its norms, from `scale_rows`, show whether they are finite, and that saves a pass
    over it.
    """
    if sparse.issparse(A):
        return as_matrix(A)
    A = _as_numbers(A, "A")
    if A.ndim != 2 or not A.size:
        return as_matrix(A)  # which says what is wrong
    sampled_rows = A[:: 1 + len(A) // 31]
    if np.count_nonzero(sampled_rows) < SPARSE_ENOUGH * sampled_rows.size:
        return as_matrix(A)
    if not 1e-40 < abs(sampled_rows).max() < 1e40:
        return as_matrix(A)
    return A if A.flags.forc else np.ascontiguousarray(A)


def as_columns(values: Any, name: str, length: int) -> Array | None:
    """The values as a dense array if they are two or more columns of this length, or else None.

    Such columns must hold finite numbers. An error calls them `name`.
    """
    shape = getattr(values, "shape", ())
    if not shape:
        shape = _as_numbers(values, name).shape
    if len(shape) != 2 or shape[0] != length or shape[1] < 2:
        return None
    if sparse.issparse(values):
        values = values.toarray()
    columns = _as_numbers(values, name)
    _check_finite(columns, name)
    return columns


def precision_of(values: Any) -> float:
    """The machine epsilon of the coarsest floating-point type in `values`, at least float64's."""
    is_data_frame = hasattr(values, "columns")
    dtypes = values.dtypes if is_data_frame else [getattr(values, "dtype", None)]
    precision = EPSILON
    for dtype in dtypes:
        if isinstance(dtype, np.dtype) and dtype.kind in "fc":
            precision = max(precision, float(np.finfo(dtype).eps))
    return precision


def as_vector(values: Any, name: str, length: int, counted: str) -> Array:
    """A dense or sparse row or column of `length` finite numbers, as a contiguous 1-D array.

    The result may share memory with `values`. Anything else raises an InputError that calls it
    `name`, and says what A has `length` of: `counted` is "rows" or "columns".
    """
    if sparse.issparse(values) and np.prod(values.shape) == length:
        values = values.toarray()
    vector = _as_numbers(values, name)
    if vector.shape not in ((length,), (length, 1), (1, length)):
        raise InputError(
            f"{name} must be a vector of length {length}, as A has {length} {counted}, "
            f"but its shape is {vector.shape}"
        )
    vector = plain(vector.reshape(length))
    _check_finite(vector, name)
    return vector


def as_flat(values: Any, name: str, length: int, counted: str) -> Array:
    """An array of `length` numbers in any shape, such as an image, flattened in C order.

    The entries need not be finite. `name` and `counted` are as for `as_vector`.
    """
    if sparse.issparse(values) and np.prod(values.shape) == length:
        values = values.toarray()
    array = _as_numbers(values, name)
    if array.size != length:
        raise InputError(
            f"{name} must have {length} entries, as A has {length} {counted}, "
            f"but its shape is {array.shape}"
        )
    return array.reshape(length)


def as_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """The lower and upper bounds on n unknowns, both with one entry or both with n.

    `bounds` is None, SciPy's `Bounds`, or a pair (low, high) of which each is None, a number or an
    array. A side that has no bound comes back infinite. Bounds that no real x can satisfy raise an
    InputError.
    """
    sides: Any
    if bounds is None:
        sides = (None, None)
    elif hasattr(bounds, "lb"):
        sides = (bounds.lb, bounds.ub)
    else:
        sides = bounds
    if not isinstance(sides, tuple | list | np.ndarray) or len(sides) != 2:
        raise InputError(f"bounds must be a pair (low, high), but it is {bounds!r:.60}")
    low = _as_bound(sides[0], "the lower bound", -np.inf, n)
    high = _as_bound(sides[1], "the upper bound", np.inf, n)
    low, high = (np.array(side) for side in np.broadcast_arrays(low, high))

    crossed = np.flatnonzero(low > high)
    if crossed.size:
        j = crossed[0]
        message = f"the lower bound {low[j]:g} is above the upper bound {high[j]:g}"
        if low.size > 1:
            message += f" for x[{j}]"
        raise InputError(message)
    return low, high


def as_integer(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """The value as a Python int, checked to be an integer from `low` to `high` inclusive.

    It is converted because NumPy's small integers overflow. A bool is not accepted.
    """
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer and low <= value <= high):
        raise InputError(f"{name} must be an integer, {_range(low, high)}, but it is {value!r}")
    return int(value)


def as_number(value: Any, name: str, low: float, high: float = np.inf) -> float:
    """The value as a Python float, checked to be a real number from `low` to `high` inclusive.

    A bool is not accepted.
    """
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and low <= value <= high):
        raise InputError(f"{name} must be a number, {_range(low, high)}, but it is {value!r}")
    return float(value)


def _range(low: float, high: float) -> str:
    """Put a range into words."""
    return f"at least {low}" if high == np.inf else f"from {low} to {high}"


def _as_bound(side: Any, name: str, unbounded: float, n: int) -> Array:
    """Check one side of the bounds. `unbounded` is the infinity that None stands for."""
    values = _as_numbers(unbounded if side is None else side, name).ravel()
    if values.size not in (1, n):
        raise InputError(f"{name} has {values.size} entries, but A has {n} columns")
    if values.dtype.kind == "c" or np.isnan(values).any() or (values == -unbounded).any():
        raise InputError(f"{name} must be real, and neither NaN nor {-unbounded}")
    return values


def _check_shape(shape: tuple[int, ...], allow_no_rows: bool) -> None:
    if len(shape) != 2:
        raise InputError(f"A must have two dimensions, but its shape is {shape}")
    m, n = shape
    if n == 0 or (m == 0 and not allow_no_rows):
        raise InputError(f"A is empty: its shape is {shape}")
    if max(m, n) > LARGEST_INDEX:
        raise InputError(f"A has shape {shape}; the limit is {LARGEST_INDEX} rows or columns")


def _check_finite(array: Array, name: str) -> None:
    is_finite = np.isfinite(array)
    if not is_finite.all():
        index = np.unravel_index(is_finite.argmin(), array.shape)
        raise _not_finite(name, index, array[index])


def _not_finite(name: str, index: tuple[Any, ...], value: Any) -> InputError:
    """Make the error for an entry that is NaN or infinite."""
    where = ", ".join(str(i) for i in index)
    return InputError(f"{name} must be finite (no NaN or Inf), but {name}[{where}] is {value}")


def _working_type(dtype: np.dtype[Any], name: str) -> type:
    """Choose the double-precision type for numbers of this type."""
    if dtype.kind not in "biufc":
        raise InputError(f"{name} must hold real or complex numbers, but its type is {dtype}")
    return np.complex128 if dtype.kind == "c" else np.float64


def _as_numbers(values: Any, name: str) -> Array:
    """Convert to a dense array of any shape, in double precision."""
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
    """Convert an array of objects, which a DataFrame with bool or nullable columns turns into."""
    number = numbers.Number | np.bool_
    kinds = set(map(type, array.flat))
    if not all(issubclass(kind, number) for kind in kinds):
        for index, entry in np.ndenumerate(array):
            if not isinstance(entry, number):
                is_missing = entry is None or type(entry).__name__ in ("NAType", "NaTType")
                found = "missing" if is_missing else f"{entry!r:.40}"
                raise InputError(
                    f"{name} must hold real or complex numbers, but {name}{list(index)} is {found}"
                )
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(np.complex128 if is_complex else np.float64)


def _is_canonical_csr(A: Any) -> bool:
    """Whether A needs no conversion or repair, found in one pass over it."""
    if getattr(A, "format", None) != "csr" or A.ndim != 2 or A.dtype not in (float, complex):
        return False
    m, n = A.shape
    if min(m, n) == 0 or max(m, n) > LARGEST_INDEX:
        return False
    if A.indptr.dtype != np.int32 or A.indices.dtype != np.int32:
        return False
    if A.indptr.shape != (m + 1,):
        return False
    stored = A.indptr[-1]
    if A.data.shape != (stored,) or A.indices.shape != (stored,):
        return False
    return _is_clean(rows_of(A), n)


def _from_sparse(A: Any) -> csr_array:
    """Convert any sparse format to CSR, once its index arrays are known to be safe to follow."""
    dtype = _working_type(A.dtype, "A")
    try:
        if A.format == "coo":
            # The constructor checks the coordinates; converting first keeps sums exact.
            A = sparse.coo_array((A.data.astype(dtype, copy=False), A.coords), shape=A.shape)
        else:
            if A.format not in ("csr", "csc", "bsr"):
                A = A.tocsr()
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
    """Undo `rows_of`: make a CSR array, whose indices are signed, from the kernels' arrays."""
    indptr, indices, values = rows
    signed_type = f"i{indices.itemsize}"
    values = values.astype(dtype, copy=False)
    return csr_array((values, indices.view(signed_type), indptr.view(signed_type)), shape=shape)


@exact
def _gather_nonzeros(array: Array, indices: Array, values: Array) -> None:
    """Write the columns and the values of the nonzeros, row by row."""
    entry = 0
    for i in range(array.shape[0]):
        for j in range(array.shape[1]):
            if array[i, j] != 0:
                indices[entry] = j
                values[entry] = array[i, j]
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
            is_clean &= signed(indices[p]) > previous  # `&=` keeps branches out of the loop
            previous = signed(indices[p])
        is_clean &= previous < n
    for p in range(values.size):
        is_clean &= (values[p] != 0) & (values[p] - values[p] == 0)  # v − v is 0 only if finite
    return is_clean
