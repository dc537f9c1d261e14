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
Rows: TypeAlias = tuple[Array, Array, Array]

EPSILON = float(np.finfo(float).eps)
LARGEST_INDEX = 2**31 - 1

# Numba checks each signed index for being negative, and an unsigned one plus a plain 1 is signed.
signed: Any = np.int64
unsigned: Any = np.uint64
ONE, TWO = unsigned(1), unsigned(2)


def plain(array: Array, dtype: Any = None) -> Array:
    """The array if it is contiguous and writable, else a copy: each other kind compiles anew."""
    if (dtype is None or array.dtype == dtype) and array.flags.carray:
        return array
    return np.require(array, dtype, ["C", "W"])


def pattern_of(matrix: Any) -> Pattern:
    """Row pointers and column indices as unsigned arrays, which Numba indexes fastest."""
    fits = matrix.indices.size <= LARGEST_INDEX
    stored, viewed = (np.int32, np.uint32) if fits else (np.int64, np.uint64)
    return plain(matrix.indptr, stored).view(viewed), plain(matrix.indices, stored).view(viewed)


def rows_of(matrix: Any) -> Rows:
    """The three arrays of a compressed matrix, as the kernels take them."""
    return (*pattern_of(matrix), plain(matrix.data))


def with_values(matrix: csr_array, values: Array) -> csr_array:
    """A matrix that shares the pattern of another."""
    twin = copy.copy(matrix)  # the constructor would check the pattern again
    twin.data = values
    vars(twin).pop("_has_canonical_format", None)  # which goes stale if a caller edits the arrays
    vars(twin).pop("_has_sorted_indices", None)
    return twin


def as_type(matrix: Matrix, dtype: Any) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix.astype(dtype, copy=False)
    return with_values(matrix, matrix.data.astype(dtype, copy=False))


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def adjoint(matrix: Matrix) -> Matrix:
    transposed = (matrix.conj() if matrix.dtype.kind == "c" else matrix).T
    return transposed if isinstance(matrix, np.ndarray) else transposed.tocsr()


def adjoint_times(matrix: Matrix, vector: Array) -> Array:
    """Aᴴv, for a vector of the matrix's type, with no copy of the matrix."""
    if isinstance(matrix, np.ndarray):
        return (vector.conj() @ matrix).conj() if matrix.dtype.kind == "c" else vector @ matrix
    image = np.zeros(matrix.shape[1], matrix.dtype)
    _add_rows(rows_of(matrix), plain(vector, matrix.dtype), image)
    return image


@row_kernel
def _add_rows(rows: Rows, factors: Array, image: Array) -> None:
    indptr, indices, values = rows
    for i in range(factors.size):
        for p in range(indptr[i], indptr[i + 1]):
            image[indices[p]] += factors[i] * values[p].conjugate()


def transposed_pattern(matrix: csr_array) -> Pattern:
    """The pattern of the transpose, made without moving the values."""
    return pattern_of(with_values(matrix, np.ones(matrix.indices.size, bool)).tocsc())


def permuted(matrix: csr_array, rows: Array, columns: Array | None = None) -> csr_array:
    """matrix[rows][:, columns], where None keeps the order."""
    matrix = matrix[rows]
    if columns is None:
        return matrix
    indices = inverse(columns).astype(matrix.indices.dtype)[matrix.indices]
    return csr_array((matrix.data, indices, matrix.indptr), shape=matrix.shape)


def inverse(permutation: Array) -> Array:
    """The position of each index in a permutation."""
    positions = np.empty_like(permutation)
    positions[permutation] = np.arange(permutation.size, dtype=permutation.dtype)
    return positions


def starts_of(sizes: Any) -> Array:
    """Where each of consecutive ranges of these sizes starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def largest_entry(values: Array) -> float:
    """The largest real or imaginary part in modulus: within √2 of the largest modulus."""
    parts = np.ascontiguousarray(values).view(np.float64)
    return float(max(parts.max(initial=0.0), -parts.min(initial=0.0)))


def power_of_two(value: float) -> float:
    """A power of two near value. Dividing by it rounds nothing."""
    return math.ldexp(1.0, min(max(math.frexp(value)[1], -1000), 1000))


@kernel
def sum_of_squares(first: int, last: int, vector: Array) -> float:
    """‖vector[first:last]‖², without BLAS, whose idle threads would compete with ours."""
    part = vector[first:last]
    total = 0.0
    for i in range(part.size):
        total += part[i].real * part[i].real + part[i].imag * part[i].imag
    return total


def norm(vector: Array) -> float:
    """The 2-norm, for entries whose squares may overflow or underflow."""
    total = sum_of_squares(0, vector.size, vector := plain(vector))
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    scale = power_of_two(largest_entry(vector))
    return scale * math.sqrt(sum_of_squares(0, vector.size, vector / scale))
