"""Array types, and the small operations on them, compiled or not, that every layer needs."""

import copy
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from obk.core.compiled import exact, kernel, row_kernel

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A CSR array, or a dense one."""
Pattern: TypeAlias = tuple[Array, Array]
"""The `indptr` and `indices` of a compressed matrix."""
Rows: TypeAlias = tuple[Array, Array, Array]
"""The `indptr`, `indices` and `data` of a compressed matrix."""

EPSILON = float(np.finfo(float).eps)
LARGEST_INDEX = 2**31 - 1

# Numba checks each signed index for being negative, and an unsigned one plus a plain 1 is signed.
signed: Any = np.int64
unsigned: Any = np.uint64
ONE = unsigned(1)
TWO = unsigned(2)


def plain(array: Array, dtype: Any = None) -> Array:
    """The array in contiguous, writable form and of any given type, copied only if need be.

    Numba would compile a kernel anew for each other kind of array.
    """
    if (dtype is None or array.dtype == dtype) and array.flags.carray:
        return array
    return np.require(array, dtype, ["C", "W"])


def pattern_of(matrix: Any) -> Pattern:
    """The `indptr` and `indices` of a CSR or CSC matrix, unsigned, as Numba indexes fastest."""
    stored, seen = ("i4", "u4") if matrix.indices.size <= LARGEST_INDEX else ("i8", "u8")
    return plain(matrix.indptr, stored).view(seen), plain(matrix.indices, stored).view(seen)


def rows_of(matrix: Any) -> Rows:
    """The `pattern_of` a CSR or CSC matrix and its values, in the form that the kernels take."""
    return *pattern_of(matrix), plain(matrix.data)


def with_values(matrix: csr_array, values: Array) -> csr_array:
    """A new sparse matrix with these values, which shares the index arrays of the old one."""
    result = copy.copy(matrix)  # the constructor would check the pattern again
    result.data = values
    # SciPy caches these two answers, and they go stale if a caller edits the arrays.
    vars(result).pop("_has_canonical_format", None)
    vars(result).pop("_has_sorted_indices", None)
    return result


def dense(matrix: Matrix) -> Array:
    """The matrix as a dense array, which is the matrix itself if it is dense already."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def adjoint(matrix: Matrix) -> Matrix:
    """The conjugate transpose, which is dense if the matrix is, and otherwise CSR."""
    if matrix.dtype.kind == "c":
        matrix = matrix.conj()
    return matrix.T if isinstance(matrix, np.ndarray) else matrix.T.tocsr()


def adjoint_times(matrix: Matrix, vector: Array) -> Array:
    """The product Aᴴv for a vector v of the same type as A, computed without copying A."""
    if isinstance(matrix, np.ndarray):
        return (vector.conj() @ matrix).conj()
    image = np.zeros(matrix.shape[1], matrix.dtype)
    _add_rows(rows_of(matrix), plain(vector, matrix.dtype), image)
    return image


@row_kernel
def _add_rows(rows: Rows, factors: Array, image: Array) -> None:
    """Add to `image` the conjugate of each row, times that row's factor."""
    for i in range(unsigned(factors.size)):
        add_row(rows, i, factors[i], image)


@row_kernel
def add_row(rows: Rows, i: Any, factor: Any, x: Array) -> None:
    """Add to x the conjugate of row i, times a factor."""
    indptr, indices, values = rows
    for p in range(indptr[i], indptr[i + ONE]):
        x[indices[p]] += factor * values[p].conjugate()


@row_kernel
def row_times(rows: Rows, i: Any, x: Array) -> Any:
    """The product of row i with x. Two running sums halve the chain of additions to wait for."""
    indptr, indices, values = rows
    p = unsigned(indptr[i])
    end = unsigned(indptr[i + ONE])
    even = odd = x.dtype.type(0)
    while p + ONE < end:
        even += values[p] * x[indices[p]]
        odd += values[p + ONE] * x[indices[p + ONE]]
        p += TWO
    if p < end:
        even += values[p] * x[indices[p]]
    return even + odd


@kernel
def square(value: Any) -> float:
    """The squared modulus of a real or complex number."""
    return value.real * value.real + value.imag * value.imag


def precise_residual(matrix: Matrix, x: Array, b: Array) -> Array:
    """The vector b − Ax as if summed in twice the precision, with the same bits on any machine."""
    if isinstance(matrix, np.ndarray):  # many times quicker than a conversion to CSR
        m, n = matrix.shape
        columns = np.tile(np.arange(n, dtype=np.uint32), m)
        rows = (n * np.arange(m + 1, dtype=np.uint32), columns, matrix.flatten())
    else:
        rows = rows_of(matrix)
    residual = b.astype(matrix.dtype)
    _subtract_precisely(rows, plain(x, matrix.dtype), residual)
    return residual if np.isfinite(residual).all() else b - matrix @ x  # `_halves` can overflow


@exact
def _subtract_precisely(rows: Rows, x: Array, b: Array) -> None:
    """Subtract Ax from b, and make good all that is rounded off (Ogita, Rump and Oishi, 2005)."""
    indptr, indices, values = rows
    for i in range(b.size):
        total = b[i]
        lost = b.dtype.type(0)
        for p in range(indptr[i], indptr[i + 1]):
            high, low = _halves(values[p])
            entry = x[indices[p]]
            for part in (entry - entry.real, b.dtype.type(entry.real)):  # so no product is a sum
                if part != 0:
                    upper, lower = _halves(part)
                    term = values[p] * part
                    lost -= high * upper - term + high * lower + low * upper + low * lower
                    before, total = total, total - term
                    taken = before - total
                    lost += (before - (total + taken)) + (taken - term)
        b[i] = total + lost


@exact
def _halves(value: Any) -> tuple[Any, Any]:
    """Two parts of 26 bits that add up to a value, so that their products are exact (Dekker)."""
    large = (2.0**27 + 1) * value
    high = large - (large - value)
    return high, value - high


@exact
def transposed(pattern: Pattern, n: int) -> Pattern:
    """The transpose of a pattern that has n columns."""
    indptr, indices = pattern
    starts = np.zeros(n + 2, indptr.dtype)  # each is one place late until its column is filled
    for p in range(indices.size):
        starts[indices[p] + 2] += 1
    for column in range(n):
        starts[column + 2] += starts[column + 1]
    rows = np.empty_like(indices)
    for i in range(indptr.size - 1):
        for p in range(indptr[i], indptr[i + 1]):
            rows[starts[indices[p] + 1]] = i
            starts[indices[p] + 1] += 1
    return starts[:-1], rows


def inverse(permutation: Array) -> Array:
    """The inverse of a permutation, which holds the position of each index in it."""
    positions = np.empty_like(permutation)
    positions[permutation] = np.arange(permutation.size, dtype=permutation.dtype)
    return positions


def starts_of(sizes: Any) -> Array:
    """Where ranges of these sizes start when laid end to end from 0, and where the last ends."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def largest_entry(values: Array) -> float:
    """The largest absolute value of a real or imaginary part in an array of double precision.

    That is within √2 of the largest modulus, and takes no squaring.
    """
    parts = np.ascontiguousarray(values).view(np.float64)
    return float(max(parts.max(initial=0.0), -parts.min(initial=0.0)))


def power_of_two(value: float) -> float:
    """The next power of two above a value's modulus, so that dividing by it rounds nothing.

    It is kept from 2⁻¹⁰⁰⁰ to 2¹⁰⁰⁰, and for 0 it is 1.
    """
    _, exponent = math.frexp(value)
    return math.ldexp(1.0, min(max(exponent, -1000), 1000))


def powers_of_two(sizes: Array) -> Array:
    """Each size rounded down to a power of two, so that multiplying by it rounds nothing."""
    return (sizes.view(np.uint64) & np.uint64(0x7FF << 52)).view(np.float64)


def random_vector(n: int, dtype: Any, seed: int = 0) -> Array:
    """Entries from −1 to 1, which give it a part in every direction."""
    return np.random.default_rng(seed).uniform(-1, 1, n).astype(dtype, copy=False)


@kernel
def sum_of_squares(vector: Array) -> float:
    """The squared norm of a contiguous vector, without BLAS, whose idle threads would compete."""
    total = 0.0
    for i in range(vector.size):
        total += square(vector[i])
    return total


def norm(vector: Array) -> float:
    """The 2-norm of a vector, accurate even where the entries' squares overflow or underflow."""
    total = sum_of_squares(plain(vector))
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    scale = power_of_two(largest_entry(vector))
    return scale * math.sqrt(sum_of_squares(vector / scale))
