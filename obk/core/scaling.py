"""The sizes of a matrix's rows and columns, and scalings that even them out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Matrix, Rows, norm, row_slices, rows_of, with_values
from obk.core.compiled import exact, kernel
from obk.core.errors import InputError

UNEVEN = 1e3  # sizes this far apart are taken to be in different units
TAME = 1e50  # entries within this of 1 can be multiplied a few times without leaving the range
GEOMETRIC_SWEEPS = 20
OVER_RELAXATION = 1.5  # with which those sweeps do the work of three times as many
NORM_SWEEPS = 3


@dataclass(frozen=True)
class ScaledMatrix:
    """A matrix with the norms of its rows and columns, and the scalings that follow from them.

    Attributes
    ----------
    original
        The matrix, unscaled. Only `auto` gets a dense one.
    row_norms
        The 2-norm of each row.
    known_column_norms
        The 2-norm of each column, if it was found along with the rows'.
    """

    original: csr_array
    row_norms: Array
    known_column_norms: Array | None = None

    @cached_property
    def per_row(self) -> Array:
        """The factor that gives each row norm 1, or 0 for an empty row."""
        return reciprocal(self.row_norms)

    @cached_property
    def unit(self) -> csr_array:
        """The sparse matrix with its rows scaled to norm 1, which changes no projection."""
        values = np.empty_like(self.original.data)
        _normalise(rows_of(self.original), self.row_norms, values)
        return with_values(self.original, values)

    @property
    def is_dense(self) -> bool:
        """Whether the matrix is a dense array."""
        return isinstance(self.original, np.ndarray)

    @property
    def relative_norms(self) -> Array:
        """The rows' norms divided by the largest, so that their squares cannot overflow."""
        largest = self.row_norms.max()
        if largest == 0:
            return np.zeros_like(self.row_norms)
        return self.row_norms / largest

    @cached_property
    def is_tame(self) -> bool:
        """Whether every row that is not empty has a norm between 1 / TAME and TAME."""
        return smallest(self.row_norms) > 1 / TAME and self.row_norms.max() < TAME

    @cached_property
    def column_norms(self) -> Array:
        """The 2-norm of each column."""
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
        return _geometric(self.original)

    @cached_property
    def has_uneven_columns(self) -> bool:
        """Whether some column is negligible in every row that it appears in."""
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


def scale_rows(matrix: Matrix) -> ScaledMatrix:
    """The matrix itself, with the norms of its rows and, if it is dense, of its columns.

    It raises an InputError if the norm of a row of a sparse matrix overflows.
    """
    if isinstance(matrix, np.ndarray):
        if matrix.flags.f_contiguous:
            of_columns, of_rows = _dense_norms(matrix.T)
        else:
            of_rows, of_columns = _dense_norms(np.ascontiguousarray(matrix))
        return ScaledMatrix(matrix, of_rows, of_columns)
    norms = _row_norms(rows_of(matrix))
    is_finite = np.isfinite(norms)
    if not is_finite.all():
        raise InputError(f"the norm of row {is_finite.argmin()} of A overflows")
    return ScaledMatrix(matrix, norms)


def scalings(sizes: ScaledMatrix) -> Iterator[tuple[Array, Array]]:
    """Yield pairs of factors for the rows and for the columns that may even a matrix out.

    If the matrix is well conditioned under any pair, it is not singular. The first normalizes the
    rows and then the columns. Where their units differ, a geometric scaling follows (Curtis and
    Reid, 1972).
    """
    column_sizes = sizes.unit_column_norms
    yield sizes.per_row, reciprocal(column_sizes)
    if spread(column_sizes) > 30 or spread(sizes.row_norms) > UNEVEN:
        yield sizes.geometric_scaling


def scaled(matrix: Matrix, rows: Array | None, columns: Array | None = None) -> Matrix:
    """The product diag(rows) · matrix · diag(columns), where None scales nothing.

    It is dense if the matrix is.
    """
    if isinstance(matrix, np.ndarray):
        if rows is not None:
            matrix = matrix * rows[:, None]
        if columns is not None:
            matrix = matrix * columns
        return matrix
    values = _scaled_values(rows_of(matrix), _or_empty(rows), _or_empty(columns))
    return with_values(matrix, values)


def column_norms(matrix: Matrix, row_weights: Array | None = None) -> Array:
    """The 2-norm of each column, after scaling the rows by any `row_weights`.

    Only an empty column has norm 0.
    """
    if not isinstance(matrix, np.ndarray):
        return np.sqrt(_column_squares(rows_of(matrix), _or_empty(row_weights), matrix.shape[1]))
    if row_weights is None:
        return scale_rows(matrix).column_norms
    squared_weights = row_weights**2
    squares = np.einsum("ij,ij,i->j", matrix.real, matrix.real, squared_weights)
    if matrix.dtype.kind == "c":
        squares += np.einsum("ij,ij,i->j", matrix.imag, matrix.imag, squared_weights)
    return np.sqrt(squares)


def reciprocal(sizes: Array) -> Array:
    """The reciprocal of each size, but at most 10³⁰⁷, and 0 where the size is 0."""
    if sizes.min(initial=1) > 1e-307:
        return 1 / sizes
    return np.where(sizes > 0, 1.0, 0.0) / np.maximum(sizes, 1e-307)


def smallest(sizes: Array) -> float:
    """The smallest size that is not zero, or infinity if there is none."""
    least = sizes.min(initial=math.inf)
    if least == 0:
        least = sizes[sizes > 0].min(initial=math.inf)
    return float(least)


def spread(sizes: Array) -> float:
    """The largest size divided by the smallest that is not zero, or 0 if all are zero."""
    return float(sizes.max(initial=0)) / smallest(sizes)


def quantile(sizes: Array, share: float) -> float:
    """The size that has this share of the nonzero sizes below it, or infinity if all are zero.

    It is one of the sizes, with no interpolation.
    """
    nonzero = sizes[sizes > 0]
    if not nonzero.size:
        return math.inf
    position = int(share * (nonzero.size - 1) + share)
    return float(np.partition(nonzero, position)[position])


def _geometric(matrix: Matrix) -> tuple[Array, Array]:
    """Bring the entries' logarithms near zero (Curtis and Reid, 1972), then the norms near 1."""
    row_exponents, column_exponents = _balancing_exponents(matrix)
    rows = np.exp2(row_exponents.clip(-1000, 1000))
    columns = np.exp2(column_exponents.clip(-1000, 1000))
    for _ in range(NORM_SWEEPS):
        column_squares = np.zeros(columns.size)
        for part, where in _parts(matrix):
            column_squares += column_norms(scaled(part, rows[where], columns)) ** 2
        columns = columns * reciprocal(np.sqrt(column_squares))
        for part, where in _parts(matrix):
            rows[where] *= scale_rows(scaled(part, rows[where], columns)).per_row
    return rows, columns


def _balancing_exponents(matrix: Matrix) -> tuple[Array, Array]:
    """Minimize Σ (log₂|aᵢⱼ| + rowsᵢ + columnsⱼ)² over the nonzeros, by rows and columns in turn."""
    m, n = matrix.shape
    if isinstance(matrix, np.ndarray):
        add_up = partial(_dense_sums, matrix)
        row_logs, column_logs = _dense_logs(matrix)
    else:
        is_nonzero = matrix.data != 0
        in_row = np.repeat(np.arange(m, dtype=np.uint32), np.diff(matrix.indptr))[is_nonzero]
        in_column = matrix.indices.astype(np.uint32)[is_nonzero]
        logs = np.log2(abs(matrix.data[is_nonzero]))
        add_up = partial(_sparse_sums, in_row, in_column, matrix.shape)
        row_logs = np.bincount(in_row, logs, m)
        column_logs = np.bincount(in_column, logs, n)
    per_row = reciprocal(add_up(np.ones(n), True))
    per_column = reciprocal(add_up(np.ones(m), False))

    rows = np.zeros(m)
    columns = np.zeros(n)
    for sweep in range(GEOMETRIC_SWEEPS):
        # The first sweeps remove the units exactly if the matrix is full, so they do not overshoot.
        relaxation = 1.0 if sweep < 2 else OVER_RELAXATION
        rows -= relaxation * (rows + (row_logs + add_up(columns, True)) * per_row)
        excess = columns + (column_logs + add_up(rows, False)) * per_column
        columns -= relaxation * excess
        if norm(excess) < 0.05 * math.sqrt(n):
            break
    return rows, columns


def _dense_logs(array: Array) -> tuple[Array, Array]:
    """Add up log₂|aᵢⱼ| over the nonzeros of each row, and of each column."""
    by_row = np.empty(array.shape[0])
    by_column = np.zeros(array.shape[1])
    for part, where in _parts(array):
        logs = np.log2(np.where(part == 0, 1, abs(part)))
        by_row[where] = logs.sum(axis=1)
        by_column += logs.sum(axis=0)
    return by_row, by_column


def _dense_sums(array: Array, values: Array, by_row: bool) -> Array:
    """For each row, add up the values of the columns in which it is not zero; or the reverse."""
    if by_row:
        return np.concatenate([(part != 0) @ values for part, _ in _parts(array)])
    sums = np.zeros(array.shape[1])
    for part, where in _parts(array):
        sums += values[where] @ (part != 0)
    return sums


@exact
def _sparse_sums(
    in_row: Array, in_column: Array, shape: tuple[int, int], values: Array, by_row: bool
) -> Array:
    """Do what `_dense_sums` does, given the row and the column of each nonzero."""
    targets = in_row if by_row else in_column
    sources = in_column if by_row else in_row
    sums = np.zeros(shape[0] if by_row else shape[1])
    for p in range(targets.size):
        sums[targets[p]] += values[sources[p]]
    return sums


def _parts(matrix: Matrix) -> list[tuple[Matrix, slice]]:
    """A sparse matrix whole, or a dense one in runs of rows that are small enough to copy."""
    if isinstance(matrix, np.ndarray):
        return [(matrix[rows], rows) for rows in row_slices(matrix)]
    return [(matrix, slice(None))]


def moduli_times(matrix: Matrix, vector: Array) -> Array:
    """The product |matrix| @ vector, computed without copying a dense matrix."""
    if isinstance(matrix, np.ndarray):
        return np.concatenate([abs(part) @ vector for part, _ in _parts(matrix)])
    return with_values(matrix, abs(matrix.data)) @ vector


def _or_empty(factors: Array | None) -> Array:
    """Replace None by an empty array, so that Numba compiles one version of a loop for both."""
    return np.empty(0) if factors is None else factors


def _dense_norms(array: Array) -> tuple[Array, Array]:
    """Find the norms of the rows and of the columns, in one pass over a C-contiguous array."""
    rows = np.zeros(array.shape[0])
    columns = np.zeros(array.shape[1])
    _add_squares(array, rows, columns)
    return np.sqrt(rows), np.sqrt(columns)


@kernel
def _add_squares(array: Array, rows: Array, columns: Array) -> None:
    """Sum the squared moduli by row and by column."""
    for i in range(rows.size):
        total = 0.0
        row = array[i]
        for j in range(columns.size):
            # The 1e-300 keeps an entry whose square underflows from counting as zero.
            square = row[j].real ** 2 + row[j].imag ** 2 + (1e-300 if row[j] != 0 else 0.0)
            total += square
            columns[j] += square
        rows[i] = total


@exact
def _scaled_values(rows: Rows, left: Array, right: Array) -> Array:
    """Return the values of diag(left) · matrix · diag(right). An empty array scales nothing."""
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
def _normalise(rows: Rows, norms: Array, unit_values: Array) -> None:
    """Write each value, divided by the norm of its row, into `unit_values`."""
    indptr, _, values = rows
    for i in range(norms.size):
        # An extreme norm is scaled first, so that its reciprocal stays in range.
        if 1e-140 < norms[i] < 1e140:
            scale = 1.0
        elif norms[i] > 1:
            scale = 2.0**-600
        else:
            scale = 2.0**600
        factor = 1 / (norms[i] * scale)
        for p in range(indptr[i], indptr[i + 1]):
            unit_values[p] = values[p] * scale * factor


@exact
def _column_squares(rows: Rows, weights: Array, n: int) -> Array:
    """Sum the squared moduli by column, with the rows weighted unless `weights` is empty."""
    indptr, indices, values = rows
    squares = np.zeros(n)
    for i in range(indptr.size - 1):
        weight = weights[i] if weights.size else 1.0
        for p in range(indptr[i], indptr[i + 1]):
            entry = weight * values[p]
            squares[indices[p]] += entry.real**2 + entry.imag**2 + 1e-300  # as in `_add_squares`
    return squares
