"""The sizes of a matrix's rows and columns, and scalings that even them out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Matrix, Rows, rows_of, with_values
from obk.core.compiled import exact, kernel
from obk.core.errors import InputError

UNEVEN = 1e3  # sizes this far apart are taken to be in different units
TAME = 1e50  # entries within this of 1 can be multiplied a few times without leaving the range
GEOMETRIC_SWEEPS, NORM_SWEEPS = 60, 3


@dataclass(frozen=True)
class ScaledMatrix:
    """A matrix and its sizes. Only `auto` gets a dense one."""

    original: csr_array
    row_norms: Array
    known_column_norms: Array | None = None

    @cached_property
    def per_row(self) -> Array:
        return reciprocal(self.row_norms)

    @cached_property
    def unit(self) -> csr_array:
        """With rows of norm 1. Scaling a row changes no projection."""
        values = np.empty_like(self.original.data)
        _normalise(rows_of(self.original), self.row_norms, values)
        return with_values(self.original, values)

    @property
    def is_dense(self) -> bool:
        return isinstance(self.original, np.ndarray)

    @property
    def relative_norms(self) -> Array:
        """The rows' norms over the largest, which can be squared."""
        return self.row_norms / (self.row_norms.max() or 1)

    @cached_property
    def is_tame(self) -> bool:
        return smallest(self.row_norms) > 1 / TAME and self.row_norms.max() < TAME

    @cached_property
    def column_norms(self) -> Array:
        known = self.known_column_norms
        return column_norms(self.original) if known is None else known

    @cached_property
    def has_uneven_columns(self) -> bool:
        """Whether some column is negligible in every row that it appears in."""
        norms = column_norms(self.original, self.per_row)
        # Among the many short columns of a wide matrix, some are small by chance.
        tolerated = 10 * UNEVEN if norms.size <= self.row_norms.size else 10 * UNEVEN**2
        return smallest(norms) * tolerated < min(norms.max(), 1)

    @cached_property
    def equilibrium(self) -> tuple[Array, Array]:
        """Factors for the rows and for the columns that undo whatever units they have."""
        if self.has_uneven_columns:
            return _geometric(self.original)
        return self.per_row, np.ones(self.original.shape[1])


def scale_rows(matrix: Matrix) -> ScaledMatrix:
    if isinstance(matrix, np.ndarray):
        if matrix.flags.f_contiguous:
            return ScaledMatrix(matrix, *_dense_norms(matrix.T)[::-1])
        return ScaledMatrix(matrix, *_dense_norms(np.ascontiguousarray(matrix)))
    norms = _row_norms(rows_of(matrix))
    if not np.isfinite(norms).all():
        raise InputError(f"the norm of row {np.isfinite(norms).argmin()} of A overflows")
    return ScaledMatrix(matrix, norms)


def scalings(matrix: Matrix) -> Iterator[tuple[Array, Array]]:
    """Factors for the rows and columns: the plain choice and, where units differ, another.

    A matrix that is well conditioned under any of them is not singular.
    """
    sizes = scale_rows(matrix)
    rows = reciprocal(sizes.row_norms)
    columns = column_norms(matrix, rows)
    yield rows, reciprocal(columns)
    if spread(columns) > 30 or spread(sizes.row_norms) > UNEVEN:
        yield _geometric(matrix)


def scaled(matrix: Matrix, rows: Array | None, columns: Array | None = None) -> Matrix:
    """diag(rows) · matrix · diag(columns), where None scales nothing."""
    if isinstance(matrix, np.ndarray):
        matrix = matrix if rows is None else matrix * rows[:, None]
        return matrix if columns is None else matrix * columns
    factors = (np.empty(0) if given is None else given for given in (rows, columns))
    return with_values(matrix, _scaled_values(rows_of(matrix), *factors))


def column_norms(matrix: Matrix, row_weights: Array | None = None) -> Array:
    """Those of diag(row_weights) · matrix. Only an empty column has norm 0."""
    if not isinstance(matrix, np.ndarray):
        weights = np.empty(0) if row_weights is None else row_weights
        return np.sqrt(_column_squares(rows_of(matrix), weights, matrix.shape[1]))
    parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    if row_weights is None:
        return scale_rows(matrix).column_norms
    return np.sqrt(sum(np.einsum("ij,ij,i->j", part, part, row_weights**2) for part in parts))


def reciprocal(sizes: Array) -> Array:
    """1 / sizes, and 0 for what is empty."""
    if sizes.min(initial=1) > 1e-307:
        return 1 / sizes
    return (sizes > 0) / np.maximum(sizes, 1e-307)


def smallest(sizes: Array) -> float:
    """The least that is not zero."""
    least = sizes.min(initial=math.inf)
    return float(least or sizes[sizes > 0].min(initial=math.inf))


def spread(sizes: Array) -> float:
    return float(sizes.max(initial=0)) / smallest(sizes)


def quantile(sizes: Array, share: float) -> float:
    """Of those that are not zero."""
    kept = sizes[sizes > 0]
    position = int(share * (kept.size - 1) + share)
    return float(np.partition(kept, position)[position]) if kept.size else math.inf


def _geometric(matrix: Matrix) -> tuple[Array, Array]:
    """Bring the entries' logarithms near zero (Curtis and Reid, 1972), then the norms near 1."""
    present = _mapped(matrix, lambda values: (values != 0).astype(float))
    logs = _mapped(matrix, lambda values: np.log2(np.where(values == 0, 1, abs(values))))
    per_row, per_column = (reciprocal(present.sum(axis=axis)) for axis in (1, 0))
    row_logs, column_logs, transposed = logs.sum(axis=1), logs.sum(axis=0), present.T
    right = np.zeros(matrix.shape[1])
    for _ in range(GEOMETRIC_SWEEPS):
        left = -(row_logs + present @ right) * per_row
        right, before = -(column_logs + transposed @ left) * per_column, right
        if abs(right - before).max() < 0.01:
            break
    rows, columns = np.exp2(left.clip(-1000, 1000)), np.exp2(right.clip(-1000, 1000))
    for _ in range(NORM_SWEEPS):
        columns = columns * reciprocal(column_norms(scaled(matrix, rows, columns)))
        rows = rows * reciprocal(scale_rows(scaled(matrix, rows, columns)).row_norms)
    return rows, columns


def _mapped(matrix: Matrix, function: Callable[[Array], Array]) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return function(matrix)
    return with_values(matrix, function(matrix.data))


def _dense_norms(array: Array) -> tuple[Array, Array]:
    rows, columns = np.zeros(array.shape[0]), np.zeros(array.shape[1])
    _add_squares(array, rows, columns)
    return np.sqrt(rows), np.sqrt(columns)


@kernel
def _add_squares(array: Array, rows: Array, columns: Array) -> None:
    for i in range(rows.size):
        total, row = 0.0, array[i]
        for j in range(columns.size):
            square = row[j].real ** 2 + row[j].imag ** 2 + (1e-300 if row[j] != 0 else 0.0)
            total += square
            columns[j] += square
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
        scale, total = 1.0, 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += values[p].real ** 2 + values[p].imag ** 2
        if not 1e-280 < total < 1e280:
            scale, total = (2.0**-600 if total > 1 else 2.0**600), 0.0
            for p in range(indptr[i], indptr[i + 1]):
                total += (scale * values[p].real) ** 2 + (scale * values[p].imag) ** 2
        norms[i] = math.sqrt(total) / scale
    return norms


@exact
def _normalise(rows: Rows, norms: Array, unit_values: Array) -> None:
    indptr, _, values = rows
    for i in range(norms.size):
        scale = 1.0 if 1e-140 < norms[i] < 1e140 else 2.0**-600 if norms[i] > 1 else 2.0**600
        factor = 1 / (norms[i] * scale)
        for p in range(indptr[i], indptr[i + 1]):
            unit_values[p] = values[p] * scale * factor


@exact
def _column_squares(rows: Rows, weights: Array, n: int) -> Array:
    indptr, indices, values = rows
    squares = np.zeros(n)
    for i in range(indptr.size - 1):
        weight = weights[i] if weights.size else 1.0
        for p in range(indptr[i], indptr[i + 1]):
            entry = weight * values[p]
            squares[indices[p]] += entry.real**2 + entry.imag**2 + 1e-300
    return squares
