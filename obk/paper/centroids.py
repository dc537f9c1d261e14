"""The centroid of a block, which is the mean of its rows, and what the paper computes from it."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, largest_entry, power_of_two, rows_of, starts_of
from obk.core.compiled import kernel
from obk.core.scaling import ScaledMatrix, scale_rows
from obk.engine.meter import checked_matrix

LARGEST_TABLE = 4096  # blocks; a table for more would take over 128 MiB
ROUNDING = 1e-13


def averaging(sets: list[Array], m: int) -> csr_array:
    """The k × m matrix that takes the mean over each of k sets of rows, or 0 for an empty set."""
    sizes = np.array([len(rows) for rows in sets])
    weights = np.repeat(1 / np.maximum(sizes, 1), sizes)
    return csr_array((weights, np.concatenate(sets), starts_of(sizes)), shape=(len(sets), m))


def centroids(A: Any, sets: list[Array]) -> ScaledMatrix:
    """The matrix Ā whose rows are the means of these sets of rows of A.

    Its `unit` has them scaled to norm 1.
    """
    matrix = checked_matrix(A)
    # Sum, then divide, so that entries which cancel on paper give an exact zero here. The
    # headroom keeps the sums of huge rows finite.
    headroom = power_of_two(max(largest_entry(matrix.row_norms) * 1e-290, 0.5))
    adding = averaging(sets, matrix.original.shape[0])
    adding.data[:] = 1 / headroom
    sums = adding @ matrix.original
    sizes = np.maximum(np.diff(adding.indptr), 1)
    sums.data *= np.repeat(headroom / sizes, np.diff(sums.indptr))
    sums.eliminate_zeros()
    return scale_rows(sums)


def centroid_cosines(A: Any, sets: list[Array]) -> Any:
    """The paper's table C[i, j] = |(Āᵢ, Āⱼ)| / (‖Āᵢ‖ ‖Āⱼ‖), as `cosine_table` gives it.

    The paper has no modulus, but opposite centroids are no more orthogonal than equal ones. A zero
    centroid has the cosine 0.
    """
    return cosine_table(centroids(A, sets).unit)


def cosine_table(directions: csr_array) -> Any:
    """The moduli of the inner products of every two rows of a matrix whose rows have norm 1.

    Past 4096 rows it is a `LargeTable`, which is indexed like the array.
    """
    if directions.shape[0] > LARGEST_TABLE:
        return LargeTable(directions)
    return _cosines(directions, directions.conj().T)


def _cosines(rows: csr_array, columns: Any) -> Array:
    return np.minimum(abs((rows @ columns).toarray()), 1.0)


class LargeTable:
    """A `cosine_table` that is too large to store. It computes a row when asked for it."""

    def __init__(self, directions: csr_array) -> None:
        self._directions = directions
        self._adjoint = directions.conj().T.tocsr()

    def __len__(self) -> int:
        return self._directions.shape[0]

    def __getitem__(self, index: Any) -> Any:
        row, columns = index if isinstance(index, tuple) else (index, slice(None))
        return _cosines(self._directions[row : row + 1], self._adjoint)[0, columns]


class CentroidEquations:
    """The k equations Āx = f̄ that the means of k sets of equations make.

    Attributes
    ----------
    squared_norms : ndarray
        ‖Āᵢ‖² for each, up to a common factor.
    """

    def __init__(self, A: Any, f: Array, sets: list[Array]) -> None:
        means = centroids(A, sets)
        norms = np.where(means.row_norms > 0, means.row_norms, np.inf)
        self._rows = rows_of(means.unit)
        self._rhs = averaging(sets, len(f)) @ f / norms
        self.squared_norms = means.relative_norms**2

    def distances(self, x: Array) -> Array:
        """The distance |f̄ᵢ − Āᵢx| / ‖Āᵢ‖ of x from each equation.

        It is 0 for a zero centroid, and where it is only rounding.
        """
        distances = np.zeros(self._rhs.size)
        _measure(self._rows, self._rhs, x, distances)
        return distances


@kernel
def _measure(rows: Rows, rhs: Array, x: Array, distances: Array) -> None:
    indptr, indices, values = rows
    for i in range(rhs.size):
        residual = rhs[i]
        size = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            term = values[p] * x[indices[p]]
            residual -= term
            size += math.fabs(term.real) + math.fabs(term.imag)
        if abs(residual) > ROUNDING * size:
            distances[i] = abs(residual)
