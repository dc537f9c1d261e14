"""The sizes of a matrix's rows and columns, and scalings that even them out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import EPSILON, Array, Matrix, Rows, norm, rows_of, square, with_values
from obk.core.communicator import SERIAL, Communicator
from obk.core.compiled import exact, kernel
from obk.core.errors import InputError

UNEVEN = 1e3  # sizes this far apart are taken to be in different units
TAME = 1e50  # entries within this of 1 can be multiplied a few times without leaving the range
GEOMETRIC_SWEEPS = 20
OVER_RELAXATION = 1.5  # with which those sweeps do the work of three times as many
NORM_SWEEPS = 3
NO_SCALES = np.empty(0)  # in place of None, so that Numba compiles one version of a loop for both


@dataclass(frozen=True)
class ScaledMatrix:
    """A matrix with the norms of its rows, and the scalings that follow from them."""

    original: Matrix
    row_norms: Array
    known_column_norms: Array | None = None
    came_dense: bool = False  # whether the caller's A was an array, however it is stored now
    communicator: Communicator = SERIAL  # of the processes that hold the other rows
    is_reused: bool = False  # whether later calls will solve with it again

    @cached_property
    def kept(self) -> dict[Any, Any]:
        """What methods have worked out about it, for their next solve."""
        return {}

    @cached_property
    def in_complex(self) -> "ScaledMatrix":
        return replace(self, original=self.original.astype(complex))

    @cached_property
    def per_row(self) -> Array:
        """The factor that gives each row norm 1, or 0 for an empty row."""
        return reciprocal(self.row_norms)

    @cached_property
    def unit(self) -> csr_array:
        """The sparse matrix with its rows scaled to norm 1, which changes no projection."""
        return scaled(self.original, self.per_row)

    @property
    def is_dense(self) -> bool:
        return isinstance(self.original, np.ndarray)

    @property
    def relative_norms(self) -> Array:
        """The rows' norms divided by the largest, so that their squares cannot overflow."""
        return self.row_norms / (self.row_norms.max() or 1)

    @cached_property
    def is_tame(self) -> bool:
        """Whether every row that is not empty has a norm between 1 / TAME and TAME."""
        return smallest(self.row_norms) > 1 / TAME and self.row_norms.max() < TAME

    @cached_property
    def column_norms(self) -> Array:
        if self.known_column_norms is not None:
            return self.known_column_norms
        return column_norms(self.original)

    @cached_property
    def unit_column_norms(self) -> Array:
        """The norms of the columns, once the rows have norm 1."""
        return column_norms(self.original, self.per_row)

    @cached_property
    def geometric_scaling(self) -> tuple[Array, Array]:
        """Factors for the rows and for the columns that bring all the entries near 1."""
        rows, columns = (np.exp2(side.clip(-1000, 1000)) for side in _exponents(self.original))
        for _ in range(NORM_SWEEPS):
            squares = np.zeros(columns.size)
            for part, where in _parts(self.original):
                squares += column_norms(scaled(part, rows[where], columns)) ** 2
            columns = columns * reciprocal(np.sqrt(squares))
            for part, where in _parts(self.original):
                rows[where] *= scale_rows(scaled(part, rows[where], columns)).per_row
        return rows, columns

    @cached_property
    def has_uneven_columns(self) -> bool:
        """Whether some column is negligible in every row that it is in, which no rank can tell."""
        if self.communicator.size > 1:
            return False
        norms = self.unit_column_norms
        # Among the many short columns of a wide matrix, some are small by chance.
        is_wide = norms.size > self.row_norms.size
        tolerated = 10 * UNEVEN**2 if is_wide else 10 * UNEVEN
        return smallest(norms) * tolerated < min(norms.max(), 1)

    @cached_property
    def equilibrium(self) -> tuple[Array, Array]:
        """The factors for the rows and for the columns that undo whatever units they have."""
        if self.has_uneven_columns:
            return self.geometric_scaling
        return self.per_row, np.ones(self.original.shape[1])

    @cached_property
    def error_scaling(self) -> tuple[Array, Array]:
        """The same, except that the units of a wide matrix's columns decide which x is meant."""
        m, n = self.original.shape
        return self.equilibrium if m >= n else (self.per_row, np.ones(n))

    def rounding(self, x: Array, weights: Array | float) -> float:
        """The norm of the residual that rounding alone can leave at x, with these row weights."""
        terms = entrywise_times(abs, self.original, abs(x))
        return 8 * EPSILON * self.communicator.norm(weights * terms)


def scale_rows(matrix: Matrix, came_dense: bool = False) -> ScaledMatrix:
    """The matrix itself, with the norms of its rows and, if it is dense, of its columns."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
        if matrix.flags.f_contiguous:
            _add_squares(matrix.T, columns, rows)
        else:
            _add_squares(np.ascontiguousarray(matrix), rows, columns)
        return ScaledMatrix(matrix, np.sqrt(rows), np.sqrt(columns), came_dense)
    norms = _row_norms(rows_of(matrix))
    if not norms.max(initial=0) < math.inf:
        raise InputError(f"the norm of row {np.isfinite(norms).argmin()} of A overflows")
    return ScaledMatrix(matrix, norms, None, came_dense)


def scalings(sizes: ScaledMatrix) -> Iterator[tuple[Array, Array]]:
    """Yield pairs of factors for the rows and for the columns that may even a matrix out.

    If the matrix is well conditioned under any pair, it is not singular.
    """
    column_sizes = sizes.unit_column_norms
    yield sizes.per_row, reciprocal(column_sizes)
    if spread(column_sizes) > 30 or spread(sizes.row_norms) > UNEVEN:
        yield sizes.geometric_scaling


def scaled(matrix: Matrix, rows: Array = NO_SCALES, columns: Array = NO_SCALES) -> Matrix:
    """The product diag(rows) · matrix · diag(columns), which is dense if the matrix is."""
    if not isinstance(matrix, np.ndarray):
        return with_values(matrix, _scaled_values(rows_of(matrix), rows, columns))
    if rows.size:
        matrix = matrix * rows[:, None]
    return matrix * columns if columns.size else matrix


def column_norms(matrix: Matrix, row_weights: Array = NO_SCALES) -> Array:
    """The 2-norm of each column after scaling the rows, which is 0 only for an empty column."""
    if not isinstance(matrix, np.ndarray):
        return np.sqrt(_column_squares(rows_of(matrix), row_weights, matrix.shape[1]))
    if not row_weights.size:
        return scale_rows(matrix).column_norms
    parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    return np.sqrt(sum(np.einsum("ij,ij,i->j", part, part, row_weights**2) for part in parts))


def reciprocal(sizes: Array) -> Array:
    """The reciprocal of each size, but at most 10³⁰⁷, and 0 where the size is 0."""
    if sizes.min(initial=1) > 1e-307:
        return 1 / sizes
    return np.where(sizes > 0, 1.0, 0.0) / np.maximum(sizes, 1e-307)


def smallest(sizes: Array) -> float:
    """The smallest size that is not zero, or infinity if there is none."""
    return float(sizes.min(initial=math.inf) or sizes[sizes > 0].min(initial=math.inf))


def spread(sizes: Array) -> float:
    """The largest size divided by the smallest that is not zero, or 0 if all are zero."""
    return float(sizes.max(initial=0)) / smallest(sizes)


def quantile(sizes: Array, share: float) -> float:
    """The size that has this share of the nonzero sizes below it, or infinity if all are zero."""
    nonzero = sizes[sizes > 0]
    position = int(share * nonzero.size)
    return float(np.partition(nonzero, position)[position]) if nonzero.size else math.inf


def entrywise_times(function: Callable[[Array], Array], matrix: Matrix, vector: Array) -> Array:
    """The product function(matrix) @ vector, for a function of the entries that keeps zeros."""
    if isinstance(matrix, np.ndarray):
        return np.concatenate([function(part) @ vector for part, _ in _parts(matrix)])
    return with_values(matrix, function(matrix.data)) @ vector


def _exponents(matrix: Matrix) -> tuple[Array, Array]:
    """Minimize Σ (log₂|aᵢⱼ| + rowsᵢ + columnsⱼ)² over the nonzeros (Curtis and Reid, 1972)."""
    m, n = matrix.shape
    row_logs, column_logs = _sums(lambda a: np.log2(abs(a) + (a == 0)), matrix)
    over_row, over_column = _sums(lambda a: 1.0 * (a != 0), matrix)
    row_log, column_log = row_logs(np.ones(n)), column_logs(np.ones(m))
    per_row, per_column = reciprocal(over_row(np.ones(n))), reciprocal(over_column(np.ones(m)))
    rows, columns = np.zeros(m), np.zeros(n)
    for sweep in range(GEOMETRIC_SWEEPS):
        # The first sweeps remove the units exactly if the matrix is full, so they do not overshoot.
        relaxation = 1.0 if sweep < 2 else OVER_RELAXATION
        rows -= relaxation * (rows + (row_log + over_row(columns)) * per_row)
        excess = columns + (column_log + over_column(rows)) * per_column
        columns -= relaxation * excess
        if norm(excess) < 0.05 * math.sqrt(n):
            break
    return rows, columns


def _sums(function: Callable[[Array], Array], matrix: Matrix) -> tuple[Any, Any]:
    """The products of a real function of the entries, and of its transpose, with a vector."""
    if isinstance(matrix, np.ndarray):
        return (
            lambda vector: entrywise_times(function, matrix, vector),
            lambda vector: entrywise_times(function, matrix.T, vector),
        )
    mapped = with_values(matrix, function(matrix.data))
    return mapped.dot, mapped.T.dot


def _parts(matrix: Matrix) -> list[tuple[Matrix, slice]]:
    """A sparse matrix whole, or a dense one in runs of rows that are small enough to copy."""
    if not isinstance(matrix, np.ndarray):
        return [(matrix, slice(None))]
    height = max(2**17 // matrix.shape[1], 1)
    runs = (slice(first, first + height) for first in range(0, len(matrix), height))
    return [(matrix[rows], rows) for rows in runs]


@kernel
def _add_squares(array: Array, rows: Array, columns: Array) -> None:
    """Sum the squared moduli by row and by column."""
    for i in range(rows.size):
        total = 0.0
        row = array[i]
        for j in range(columns.size):
            # The 1e-300 keeps an entry whose square underflows from counting as zero.
            term = square(row[j]) + (1e-300 if row[j] != 0 else 0.0)
            total += term
            columns[j] += term
        rows[i] = total


@exact
def _scaled_values(rows: Rows, left: Array, right: Array) -> Array:
    indptr, indices, values = rows
    result = np.empty_like(values)
    for i in range(indptr.size - 1):
        for p in range(indptr[i], indptr[i + 1]):
            value = values[p] * left[i] if left.size else values[p]
            result[p] = value * right[indices[p]] if right.size else value
    return result


@exact
def _row_norms(rows: Rows) -> Array:
    indptr, _, values = rows
    norms = np.empty(indptr.size - 1)
    for i in range(norms.size):
        scale = 1.0
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += values[p].real ** 2 + values[p].imag ** 2
        if not 1e-280 < total < 1e280:
            # The squares may have overflowed or underflowed, so sum them again, scaled.
            scale = 2.0**-600 if total > 1 else 2.0**600
            total = 0.0
            for p in range(indptr[i], indptr[i + 1]):
                total += (scale * values[p].real) ** 2 + (scale * values[p].imag) ** 2
        norms[i] = math.sqrt(total) / scale
    return norms


@exact
def _column_squares(rows: Rows, weights: Array, n: int) -> Array:
    indptr, indices, values = rows
    squares = np.zeros(n)
    for i in range(indptr.size - 1):
        weight = weights[i] if weights.size else 1.0
        for p in range(indptr[i], indptr[i + 1]):
            squares[indices[p]] += square(weight * values[p]) + 1e-300  # as in `_add_squares`
    return squares
