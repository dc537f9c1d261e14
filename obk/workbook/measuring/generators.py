"""Seeded test matrices. None of them is a matrix of the SuiteSparse collection."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import coo_array, csr_array

from obk.core.errors import InputError
from obk.core.inputs import as_integer, as_number, as_vector

_Lines: TypeAlias = list[dict[int, float]]
"""The rows of a matrix, or its columns. Each maps the places of its entries to their values."""


def uniform_random(m: int, n: int, density: float, seed: int = 0) -> csr_array:
    """Draw Gaussian entries at uniformly random places, as MATLAB's sprandn(m, n, density) does.

    Parameters
    ----------
    m, n
        The numbers of rows and of columns.
    density
        The share of places to draw. Like sprandn it may draw one twice, and so fill a little less.
    seed
        The same seed gives the same matrix.

    Returns
    -------
    csr_array
        The matrix.
    """
    rng = np.random.default_rng(seed)
    count = round(density * m * n)
    places = np.unique(rng.integers(m * n, size=count))
    values = rng.standard_normal(places.size)
    rows, columns = np.divmod(places, n)
    return csr_array((values, (rows, columns)), shape=(m, n))


def spread_random(
    m: int, n: int, density: float, singular_values: ArrayLike, seed: int = 0
) -> csr_array:
    """Draw a matrix with given singular values, as MATLAB's sprandn does if it gets a vector.

    A tall matrix starts with one entry in each row, and its rows are dealt out evenly among the
    columns, in random order. The c entries of column i all equal σᵢ/√c, so that the singular values
    are the σᵢ. A wide one starts as the transpose of that. Random plane rotations, of two rows and
    of two columns in turn, then fill the matrix in, and keep its singular values.

    Parameters
    ----------
    m, n
        The numbers of rows and of columns.
    density
        The share of places to fill. The rotations stop at 95% of it. The matrix starts with
        max(m, n) entries, so a lower density gives no rotation.
    singular_values
        The σᵢ, of which there are min(m, n).
    seed
        The same seed gives the same matrix.

    Returns
    -------
    csr_array
        The matrix.

    Raises
    ------
    InputError
        If a size or the density is out of its range, or the singular values do not fit the sizes.
    """
    short, long = sorted((as_integer(m, "m", 1), as_integer(n, "n", 1)))
    wanted = 0.95 * as_number(density, "density", 0, 1) * m * n
    sigma = as_vector(singular_values, "singular_values", short, "singular values")
    if np.iscomplexobj(sigma) or (sigma < 0).any():
        raise InputError("singular_values must be real, and not negative")

    rng = np.random.default_rng(seed)
    owners = rng.permutation(long) % short
    values = sigma[owners] / np.sqrt(np.bincount(owners)[owners])
    tall = coo_array((values, (np.arange(long), owners)), shape=(long, short))
    return _filled_by_rotations(tall if m >= n else tall.T, wanted, rng)


def rotated_random(m: int, n: int, density: float, rc: float, seed: int = 0) -> csr_array:
    """Draw a matrix with a given condition number, by rotating a diagonal one at random.

    Parameters
    ----------
    m, n
        The numbers of rows and of columns.
    density
        The least share of places to fill.
    rc
        The reciprocal of the condition number. The singular values fall geometrically from 1 to it.
    seed
        The same seed gives the same matrix.

    Returns
    -------
    csr_array
        The matrix.
    """
    diagonal = sparse.diags_array(np.geomspace(1, rc, min(m, n)), shape=(m, n), format="coo")
    return _filled_by_rotations(diagonal, density * m * n, np.random.default_rng(seed))


def _filled_by_rotations(start: coo_array, wanted: float, rng: np.random.Generator) -> csr_array:
    """The matrix after enough random rotations, of rows and columns in turn, to store `wanted`."""
    m, n = start.shape
    rows: _Lines = [{} for _ in range(m)]
    columns: _Lines = [{} for _ in range(n)]
    for i, j, value in zip(start.row.tolist(), start.col.tolist(), start.data, strict=True):
        rows[i][j] = value
        columns[j][i] = value

    stored = start.nnz
    lines = rows
    crossing = columns
    while stored < wanted:
        i, j = rng.choice(len(lines), 2, replace=False).tolist()
        angle = rng.uniform(0, 2 * math.pi)
        stored += _rotate(lines, crossing, i, j, angle)
        lines, crossing = crossing, lines
    entries = [(i, j, value) for i, row in enumerate(rows) for j, value in row.items()]
    row_indices, column_indices, values = zip(*entries, strict=True)
    return csr_array((values, (row_indices, column_indices)), shape=(m, n))


def _rotate(lines: _Lines, crossing: _Lines, i: int, j: int, angle: float) -> int:
    """Rotate lines i and j, copy that to the lines that cross them, and count the new entries."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    stored_before = len(lines[i]) + len(lines[j])
    places = lines[i].keys() | lines[j].keys()
    for place in places:
        a = lines[i].get(place, 0.0)
        b = lines[j].get(place, 0.0)
        lines[i][place] = crossing[place][i] = cos * a + sin * b
        lines[j][place] = crossing[place][j] = cos * b - sin * a
    return 2 * len(places) - stored_before


def convection_diffusion(shape: tuple[int, ...], peclet: float, reaction: complex = 0) -> csr_array:
    """Discretise −Δu + b·∇u + cu on a grid by central differences.

    Parameters
    ----------
    shape
        The number of grid points along each axis.
    peclet
        The cell Péclet number on every axis. 0 gives the Laplacian.
    reaction
        The term that c adds to the diagonal. A negative one gives a Helmholtz operator.

    Returns
    -------
    csr_array
        A square matrix with a row for each grid point, scaled by the square of the spacing.
    """
    stencil = [-1.0 - peclet, 2.0, -1.0 + peclet]
    matrix = csr_array([[reaction]])
    for side in shape:
        along_axis = sparse.diags_array(stencil, offsets=[-1, 0, 1], shape=(side, side))
        matrix = sparse.kronsum(matrix, along_axis, format="csr")
    matrix.eliminate_zeros()
    return csr_array(matrix)


def shuffled(matrix: csr_array, seed: int = 0) -> csr_array:
    """Renumber the unknowns of a square `matrix` at random from a `seed`, which hides its band.

    Returns
    -------
    csr_array
        The matrix with its rows and its columns permuted alike.
    """
    order = np.random.default_rng(seed).permutation(matrix.shape[0])
    return matrix[order][:, order].sorted_indices()
