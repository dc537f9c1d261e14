"""Array types, and small operations on them that every layer needs."""

import copy
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from obk.core.compiled import kernel, row_kernel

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
    """Make an array contiguous and writable, and of type `dtype` if that is given.

    Numba would compile a kernel anew for each other kind of array.

    Returns
    -------
    Array
        The array itself if it qualifies, and otherwise a copy.
    """
    if (dtype is None or array.dtype == dtype) and array.flags.carray:
        return array
    return np.require(array, dtype, ["C", "W"])


def pattern_of(matrix: Any) -> Pattern:
    """Get the pattern of a CSR or CSC matrix in the form that the kernels take.

    Returns
    -------
    Pattern
        Its `indptr` and `indices` as unsigned arrays, which Numba indexes fastest.
    """
    is_small = matrix.indices.size <= LARGEST_INDEX
    signed_type = np.int32 if is_small else np.int64
    unsigned_type = np.uint32 if is_small else np.uint64
    indptr = plain(matrix.indptr, signed_type).view(unsigned_type)
    indices = plain(matrix.indices, signed_type).view(unsigned_type)
    return indptr, indices


def rows_of(matrix: Any) -> Rows:
    """Get the three arrays of a CSR or CSC matrix in the form that the kernels take.

    Returns
    -------
    Rows
        The two arrays of `pattern_of`, and the values.
    """
    indptr, indices = pattern_of(matrix)
    return indptr, indices, plain(matrix.data)


def with_values(matrix: csr_array, values: Array) -> csr_array:
    """Put other values on the pattern of a sparse matrix.

    Returns
    -------
    csr_array
        A new matrix, which shares the index arrays of the old one.
    """
    result = copy.copy(matrix)  # the constructor would check the pattern again
    result.data = values
    # SciPy caches these two answers, and they go stale if a caller edits the arrays.
    vars(result).pop("_has_canonical_format", None)
    vars(result).pop("_has_sorted_indices", None)
    return result


def as_type(matrix: Matrix, dtype: Any) -> Matrix:
    """Convert the entries of a sparse or dense matrix to `dtype`.

    Returns
    -------
    Matrix
        The converted matrix. Entries that have this type already are not copied.
    """
    if isinstance(matrix, np.ndarray):
        return matrix.astype(dtype, copy=False)
    return with_values(matrix, matrix.data.astype(dtype, copy=False))


def dense(matrix: Matrix) -> Array:
    """Convert a matrix to a dense array.

    Returns
    -------
    Array
        A new array, or the matrix itself if it is dense already.
    """
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def adjoint(matrix: Matrix) -> Matrix:
    """Form the conjugate transpose of a matrix A.

    Returns
    -------
    Matrix
        Aᴴ, which is dense if A is, and otherwise CSR.
    """
    if matrix.dtype.kind == "c":
        matrix = matrix.conj()
    return matrix.T if isinstance(matrix, np.ndarray) else matrix.T.tocsr()


def adjoint_times(matrix: Matrix, vector: Array) -> Array:
    """Multiply a vector v, of the type of the matrix A, by Aᴴ, without copying A.

    Returns
    -------
    Array
        Aᴴv.
    """
    if isinstance(matrix, np.ndarray):
        if matrix.dtype.kind == "c":
            return (vector.conj() @ matrix).conj()
        return vector @ matrix
    image = np.zeros(matrix.shape[1], matrix.dtype)
    _add_rows(rows_of(matrix), plain(vector, matrix.dtype), image)
    return image


@row_kernel
def _add_rows(rows: Rows, factors: Array, image: Array) -> None:
    """Add to `image` the conjugate of each row, times that row's factor."""
    indptr, indices, values = rows
    for i in range(factors.size):
        for p in range(indptr[i], indptr[i + 1]):
            image[indices[p]] += factors[i] * values[p].conjugate()


def row_slices(array: Array) -> list[slice]:
    """Cut a dense array into runs of rows, so that work on it needs no copy of the whole.

    Returns
    -------
    list of slice
        Each has about 2¹⁷ entries, or one row.
    """
    m, n = array.shape
    height = max(2**17 // n, 1)
    return [slice(first, first + height) for first in range(0, m, height)]


def transposed_pattern(matrix: csr_array) -> Pattern:
    """Find the pattern of a matrix's transpose, without moving the values.

    Returns
    -------
    Pattern
        The column pointers and the row indices.
    """
    ones = with_values(matrix, np.ones(matrix.indices.size, bool))
    return pattern_of(ones.tocsc())


def permuted(matrix: csr_array, rows: Array, columns: Array | None = None) -> csr_array:
    """Put a matrix's rows in the order `rows`, and its columns in the order `columns` if given.

    Returns
    -------
    csr_array
        ``matrix[rows][:, columns]``. The indices within a row are not sorted again.
    """
    matrix = matrix[rows]
    if columns is None:
        return matrix
    new_index = inverse(columns).astype(matrix.indices.dtype)
    return csr_array((matrix.data, new_index[matrix.indices], matrix.indptr), shape=matrix.shape)


def inverse(permutation: Array) -> Array:
    """Invert a permutation.

    Returns
    -------
    Array
        The position of each index in the permutation.
    """
    positions = np.empty_like(permutation)
    positions[permutation] = np.arange(permutation.size, dtype=permutation.dtype)
    return positions


def starts_of(sizes: Any) -> Array:
    """Lay ranges of these sizes end to end, from 0.

    Returns
    -------
    Array
        Where each range starts, and where the last one ends.
    """
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def largest_entry(values: Array) -> float:
    """Estimate the largest modulus in an array of double precision, without squaring.

    Returns
    -------
    float
        The largest absolute value of a real or imaginary part. It is within √2 of that modulus.
    """
    parts = np.ascontiguousarray(values).view(np.float64)
    return float(max(parts.max(initial=0.0), -parts.min(initial=0.0)))


def power_of_two(value: float) -> float:
    """Find a power of two near a value, so that dividing by it rounds nothing.

    Returns
    -------
    float
        The next power of two above the modulus, kept from 2⁻¹⁰⁰⁰ to 2¹⁰⁰⁰. For 0 it is 1.
    """
    _, exponent = math.frexp(value)
    exponent = min(max(exponent, -1000), 1000)
    return math.ldexp(1.0, exponent)


@kernel
def sum_of_squares(first: int, last: int, vector: Array) -> float:
    """Sum the squared moduli of ``vector[first:last]``.

    It does not use BLAS, whose idle threads would compete with ours.

    Returns
    -------
    float
        The squared 2-norm of that part.
    """
    part = vector[first:last]
    total = 0.0
    for i in range(part.size):
        total += part[i].real * part[i].real + part[i].imag * part[i].imag
    return total


def norm(vector: Array) -> float:
    """Compute the 2-norm of a vector.

    Returns
    -------
    float
        The norm, which is accurate even where the entries' squares overflow or underflow.
    """
    vector = plain(vector)
    total = sum_of_squares(0, vector.size, vector)
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    scale = power_of_two(largest_entry(vector))
    return scale * math.sqrt(sum_of_squares(0, vector.size, vector / scale))
