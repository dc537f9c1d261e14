"""`project`: one exact step onto rows that are not used again, so that no factor is kept."""

from typing import Any

import numpy as np
import scipy  # which loads scipy.linalg only when it is used
from scipy import sparse

from obk.core.arrays import Array
from obk.core.compiled import exact
from obk.core.errors import InputError
from obk.engine.blocks import Blocks, as_rows, check_vectors
from obk.engine.meter import count_projections

LEAST_PIVOT = 1e-5  # of a row's squared norm; below it the rows are nearly dependent
MOST_SPARSE_ROWS = 300  # that are copied into a dense block


def project(A: Any, rows: Any, f: Array, x: Array, relax: float = 1.0) -> Array:
    """Take the step x ← x + relax · B†(f[rows] − Bx), in place, for the rows B = A[rows].

    It reads only those rows, so its cost does not depend on the size of A. For a block that comes
    back again and again, `Blocks` is quicker, as it keeps the factor. Within `obk.solve`, the step
    and its rows are counted.

    Parameters
    ----------
    A
        A NumPy array, or a sparse matrix in CSR form.
    rows
        One row number, a sequence of them, a slice or a mask. They may be dependent or repeated.
    f
        The whole right-hand side.
    x
        The iterate, an array of float64 or complex128.
    relax
        The factor on the step.

    Returns
    -------
    ndarray
        x itself.

    Examples
    --------
    >>> A = np.array([[1.0, 0], [1, 1], [0, 2]])
    >>> project(A, [0, 1], np.array([1.0, 3, 4]), np.zeros(2)).round(9)
    array([1., 2.])
    """
    is_dense = isinstance(A, np.ndarray) and A.ndim == 2
    if not is_dense and not (sparse.issparse(A) and A.format == "csr" and A.ndim == 2):
        raise InputError("project needs A as a 2-D NumPy array or in CSR form: convert it once")
    f = check_vectors(A, f, x)
    rows = as_rows([rows] if isinstance(rows, (int, np.integer)) else rows, A.shape[0], "rows")
    if not is_dense and rows.size > MOST_SPARSE_ROWS:
        return Blocks(A[rows], [slice(None)], afresh=True).project(0, f[rows], x, relax)

    columns, B = _on_its_own_columns(A, rows, x.dtype)
    if B.size:
        step = _least_norm_step(B, f[rows] - B @ x[columns])
        x[columns] += step if relax == 1 else relax * step
    count_projections(1, rows.size)
    return x


def _on_its_own_columns(A: Any, rows: Array, dtype: Any) -> tuple[Any, Array]:
    """The columns that these rows touch, and the rows as a dense block on them."""
    if isinstance(A, np.ndarray):
        return slice(None), np.asarray(A[rows], dtype)
    starts = A.indptr[rows]
    lengths = A.indptr[rows + 1] - starts
    owners = np.repeat(np.arange(rows.size), lengths)
    starts_in_block = np.cumsum(lengths) - lengths
    entries = np.arange(owners.size) + (starts - starts_in_block)[owners]
    columns, places = np.unique(A.indices[entries], return_inverse=True)
    B = np.zeros((rows.size, columns.size), dtype)
    np.add.at(B, (owners, places), A.data[entries])
    return columns, B


def _least_norm_step(B: Array, r: Array) -> Array:
    """B†r, by a Cholesky factor of BBᴴ if the rows are clearly independent, or else by the SVD."""
    if B.shape[0] <= B.shape[1]:
        is_complex = B.dtype.kind == "c"
        adjoint = B.conj().T if is_complex else B.T
        gram = B @ adjoint
        solve = scipy.linalg.lapack.zposv if is_complex else scipy.linalg.lapack.dposv
        triangle, y, has_failed = solve(gram, r)
        if not has_failed and _are_independent(gram, triangle):
            return adjoint @ y
    if not np.isfinite(B).all():
        raise InputError("these rows of A hold a value that is not finite")
    return np.linalg.lstsq(B, r, rcond=None)[0]


@exact
def _are_independent(gram: Array, triangle: Array) -> bool:
    """Whether each row keeps a fair part of its norm beside the rows before it."""
    for i in range(len(gram)):  # noqa: SIM110  (Numba cannot compile `all` of a generator)
        if not triangle[i, i].real ** 2 > LEAST_PIVOT * gram[i, i].real:
            return False
    return True
