"""Turn what a caller passes into arrays that the compiled loops can trust.

Every array that comes out holds float64 or complex128, and may share memory with what went in. Bad
input raises an InputError that calls it `name`. `counted` is what A has as many of as a vector.
"""

import copy
import numbers
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import LARGEST_INDEX, Array, Rows, plain, rows_of, with_values
from obk.core.compiled import exact
from obk.core.errors import InputError

SPARSE_ENOUGH = 0.1  # the share of nonzeros under which compressed rows beat BLAS


def as_matrix(A: Any, *, allow_no_rows: bool = False) -> csr_array:
    """A sparse or dense A as CSR with sorted indices, no duplicates and no stored zeros."""
    A = A if sparse.issparse(A) else _as_numbers(A, "A")
    if len(A.shape) != 2:
        raise InputError(f"A must have two dimensions, but its shape is {A.shape}")
    if A.shape[1] == 0 or (A.shape[0] == 0 and not allow_no_rows):
        raise InputError(f"A is empty: its shape is {A.shape}")
    if max(A.shape) > LARGEST_INDEX:
        raise InputError(f"A has shape {A.shape}; the limit is {LARGEST_INDEX} rows or columns")
    if _is_canonical_csr(A):
        arrays = (A.data, A.indices, A.indptr)
        is_plain = type(A) is csr_array and all(array.flags.carray for array in arrays)
        return with_values(A, A.data) if is_plain else _assemble(A, A.dtype.type)
    matrix = _from_sparse(A) if sparse.issparse(A) else _assemble(csr_array(A), A.dtype.type)
    if _is_clean(rows_of(matrix), *matrix.shape):
        return matrix

    # SciPy tidies in place, so first copy whatever may still be the caller's.
    is_shared = getattr(A, "format", "") == "csr" and A.dtype == matrix.dtype
    matrix = with_values(matrix, matrix.data.copy() if is_shared else matrix.data)
    matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = np.isfinite(entries.data).argmin()
        raise _not_finite("A", (entries.row[bad], entries.col[bad]), entries.data[bad])
    return matrix


def as_operator(A: Any) -> Any:
    """A as an array if it is better left dense, whose entries only its norms check, or as CSR."""
    if sparse.issparse(A):
        return as_matrix(A)
    A = _as_numbers(A, "A")
    if A.ndim == 2 and A.size:
        sample = A[:: 1 + len(A) // 31]
        is_full = np.count_nonzero(sample) >= SPARSE_ENOUGH * sample.size
        if is_full and 1e-40 < abs(sample).max() < 1e40:
            return A if A.flags.forc else np.ascontiguousarray(A)
    return as_matrix(A)


def as_columns(values: Any, name: str, length: int) -> Array | None:
    """The values as a dense array if they are two or more columns of this length, or else None."""
    shape = getattr(values, "shape", ()) or _as_numbers(values, name).shape
    if len(shape) != 2 or shape[0] != length or shape[1] < 2:
        return None
    return _finite(_as_numbers(values.toarray() if sparse.issparse(values) else values, name), name)


def as_vector(values: Any, name: str, length: int, counted: str, is_image: bool = False) -> Array:
    """A dense or sparse row or column of finite numbers, as a contiguous 1-D array.

    An image may have any shape, which is read in C order, and need not be finite.
    """
    is_sparse = sparse.issparse(values) and np.prod(values.shape) == length
    array = _as_numbers(values.toarray() if is_sparse else values, name)
    is_line = array.shape in ((length,), (length, 1), (1, length))
    if array.size != length or not (is_line or is_image):
        wanted = f"have {length} entries" if is_image else f"be a vector of length {length}"
        raise InputError(
            f"{name} must {wanted}, as A has {length} {counted}, but its shape is {array.shape}"
        )
    return array.reshape(length) if is_image else _finite(plain(array.reshape(length)), name)


def as_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """None, SciPy's `Bounds` or a pair, as the lower and upper bounds with 1 entry each or n."""
    sides = (None, None) if bounds is None else bounds
    if hasattr(bounds, "lb"):
        sides = (bounds.lb, bounds.ub)
    if not isinstance(sides, tuple | list | np.ndarray) or len(sides) != 2:
        raise InputError(f"bounds must be a pair (low, high), but it is {bounds!r:.60}")
    low = _as_bound(sides[0], "the lower bound", -np.inf, n)
    high = _as_bound(sides[1], "the upper bound", np.inf, n)
    low, high = (np.array(side) for side in np.broadcast_arrays(low, high))
    if (low > high).any():
        j = np.argmax(low > high)
        where = f" for x[{j}]" if low.size > 1 else ""
        raise InputError(f"the lower bound {low[j]:g} is above the upper bound {high[j]:g}{where}")
    return low, high


def as_integer(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """An integer from `low` to `high` as a Python int, since NumPy's small ones overflow."""
    return int(_within(value, name, low, high, numbers.Integral, "an integer"))


def as_number(value: Any, name: str, low: float, high: float = np.inf) -> float:
    """A real number from `low` to `high` as a Python float."""
    return float(_within(value, name, low, high, numbers.Real, "a number"))


def as_size(value: Any, name: str) -> float:
    """A finite number that is not negative."""
    if as_number(value, name, 0) == np.inf:
        raise InputError(f"{name} must be finite")
    return float(value)


def _within(value: Any, name: str, low: float, high: float, kind: Any, noun: str) -> Any:
    if not (isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high):
        allowed = f"at least {low}" if high == np.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be {noun}, {allowed}, but it is {value!r}")
    return value


def _as_bound(side: Any, name: str, unbounded: float, n: int) -> Array:
    """Check one side of the bounds. `unbounded` is the infinity that None stands for."""
    values = _as_numbers(unbounded if side is None else side, name).ravel()
    if values.size not in (1, n):
        raise InputError(f"{name} has {values.size} entries, but A has {n} columns")
    if values.dtype.kind == "c" or np.isnan(values).any() or (values == -unbounded).any():
        raise InputError(f"{name} must be real, and neither NaN nor {-unbounded}")
    return values


def _finite(array: Array, name: str) -> Array:
    is_finite = np.isfinite(array)
    if not is_finite.all():
        index = np.unravel_index(is_finite.argmin(), array.shape)
        raise _not_finite(name, index, array[index])
    return array


def _not_finite(name: str, index: tuple[Any, ...], value: Any) -> InputError:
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
    kinds = set(map(type, array.flat))
    wrong = {kind for kind in kinds if not issubclass(kind, numbers.Number | np.bool_)}
    if wrong:
        index, entry = next(pair for pair in np.ndenumerate(array) if type(pair[1]) in wrong)
        is_missing = entry is None or type(entry).__name__ in ("NAType", "NaTType")
        found = "missing" if is_missing else f"{entry!r:.40}"
        raise InputError(f"{name} must hold numbers, but {name}{list(index)} is {found}")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(np.complex128 if is_complex else np.float64)


def _is_canonical_csr(A: Any) -> bool:
    """Whether A needs no conversion or repair, found in one pass over it."""
    if getattr(A, "format", None) != "csr" or A.dtype not in (float, complex):
        return False
    return A.indptr.dtype == A.indices.dtype == np.int32 and _is_clean(rows_of(A), *A.shape)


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
    return _assemble(A.tocsr(), dtype)


def _assemble(matrix: Any, dtype: type) -> csr_array:
    """A CSR array of this type, on arrays of the kind that the kernels take."""
    indptr, indices, values = rows_of(matrix)
    indices, indptr = (array.view(f"i{array.itemsize}") for array in (indices, indptr))
    return csr_array((values.astype(dtype, copy=False), indices, indptr), shape=matrix.shape)


@exact
def _is_clean(rows: Rows, m: int, n: int) -> bool:
    """Whether the indices are in range and ascend, and the entries are finite and nonzero.

    SciPy caches such answers, and the cache goes stale when a caller edits the arrays.
    """
    indptr, indices, values = rows
    if indptr.size != m + 1 or not indices.size == values.size == indptr[m]:
        return False
    is_clean = indptr[0] == 0
    for i in range(m):
        if not indptr[i] <= indptr[i + 1] <= indices.size:
            return False
        previous: Any = -1
        for p in range(indptr[i], indptr[i + 1]):
            is_clean &= np.int64(indices[p]) > previous  # `&=` keeps branches out of the loop
            previous = np.int64(indices[p])
        is_clean &= previous < n
    for p in range(values.size):
        is_clean &= (values[p] != 0) & (values[p] - values[p] == 0)  # v − v is 0 only if finite
    return is_clean
