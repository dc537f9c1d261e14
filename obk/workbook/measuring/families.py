"""The usual random problems of papers on Kaczmarz methods. Each returns a dense A, f and x.

Each is a problem function of the kind that a user writes. They share these options:

m, n
    The numbers of rows and of columns.
noise
    The norm of Gaussian errors in f, over the norm of Ax.
corrupted
    The share of the entries of f that get a large error, of 5 to 10 times a typical entry.
sparsity
    The number of nonzero entries of x or, if it is below 1, their share. By default x is Gaussian
    and lies in the row space of A, so that it is the solution of least norm.
"""

import numpy as np
from numpy.random import Generator

from obk.core.arrays import Array
from obk.core.inputs import as_integer, as_number

Drawn = tuple[Array, Array, Array]


def gaussian(
    rng: Generator,
    m: int = 1000,
    n: int = 100,
    noise: float = 0,
    corrupted: float = 0,
    sparsity: float | None = None,
) -> Drawn:
    """Draw a matrix of independent standard normal entries.

    Returns
    -------
    A, f, x : ndarray
        The problem and its planted solution.
    """
    A = rng.standard_normal(_shape(m, n))
    return _planted(rng, A, _row_space(A), noise, corrupted, sparsity)


def coherent(
    rng: Generator,
    m: int = 1000,
    n: int = 100,
    c: float = 0.5,
    noise: float = 0,
    corrupted: float = 0,
    sparsity: float | None = None,
) -> Drawn:
    """Draw entries that are uniform on [c, 1]. The nearer c is to 1, the more alike the rows are.

    Returns
    -------
    A, f, x : ndarray
        The problem and its planted solution.
    """
    A = rng.uniform(as_number(c, "c", -np.inf, 1), 1, _shape(m, n))
    return _planted(rng, A, _row_space(A), noise, corrupted, sparsity)


def conditioned(
    rng: Generator,
    m: int = 1000,
    n: int = 100,
    rank: int | None = None,
    condition: float = 10,
    noise: float = 0,
    corrupted: float = 0,
    sparsity: float | None = None,
) -> Drawn:
    """Draw A = UΣVᵀ, with `rank` singular values spread evenly from 1 to `condition`.

    Returns
    -------
    A, f, x : ndarray
        The problem and its planted solution.
    """
    m, n = _shape(m, n)
    rank = min(m, n) if rank is None else as_integer(rank, "rank", 1, min(m, n))
    U, _ = np.linalg.qr(rng.standard_normal((m, rank)))
    V, _ = np.linalg.qr(rng.standard_normal((n, rank)))
    singular_values = np.linspace(as_number(condition, "condition", 1), 1, rank)
    A = U * singular_values @ V.T
    return _planted(rng, A, V if rank < n else None, noise, corrupted, sparsity)


FAMILIES = {"gaussian": gaussian, "coherent": coherent, "conditioned": conditioned}
"""The problems by the names that follow "generated:"."""


def _shape(m: int, n: int) -> tuple[int, int]:
    return as_integer(m, "m", 1), as_integer(n, "n", 1)


def _row_space(A: Array) -> Array | None:
    """An orthonormal basis of the row space of a full-rank A, or None if it is the whole space."""
    m, n = A.shape
    return np.linalg.qr(A.T)[0] if m < n else None


def _planted(
    rng: Generator,
    A: Array,
    row_space: Array | None,
    noise: float,
    corrupted: float,
    sparsity: float | None,
) -> Drawn:
    m, n = A.shape
    x: Array = rng.standard_normal(size=(n,))
    if sparsity:
        sparsity = as_number(sparsity, "sparsity", 0, n)
        nonzeros = max(round(sparsity * n if sparsity < 1 else sparsity), 1)
        x[rng.permutation(n)[nonzeros:]] = 0
    elif row_space is not None:
        x = row_space @ (row_space.T @ x)

    clean = A @ x
    size = np.linalg.norm(clean)
    errors = rng.standard_normal(m)
    f = clean + as_number(noise, "noise", 0) * size / np.linalg.norm(errors) * errors
    count = round(as_number(corrupted, "corrupted", 0, 1) * m)
    gross_errors = rng.choice([-1, 1], count) * rng.uniform(5, 10, count) * size / np.sqrt(m)
    f[rng.permutation(m)[:count]] += gross_errors
    return A, f, x
