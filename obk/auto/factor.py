"""What a factorization gives the ladder, and the checks that every kind shares.

Whether a matrix is singular is judged after scaling, so that the units of its rows and columns do
not decide.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from obk.auto.survey import SMALL_DENSE
from obk.core.arrays import Array, norm
from obk.core.scaling import UNEVEN, ScaledMatrix, scalings, spread

SINGULAR = 1e14  # a condition number that rounding alone could give a singular matrix
MOST_NULL_VECTORS = 8

Solve: TypeAlias = Callable[[Array, bool], Array]
"""Applies an inverse to a vector, or with True its adjoint. Threads may call it at once."""


class Factor(NamedTuple):
    """A way to apply A†.

    Attributes
    ----------
    name, algorithm
        What a result says of it: in full, and in a word or two.
    apply
        Takes a residual, and returns the step that removes it.
    condition
        Times the rounding unit, about the relative error of one step.
    is_inverse
        Whether it is a factor of a square A itself, so that one step is often enough.
    is_stable
        Whether its errors are known to be small, so that no other factor could find a better x.
    knows_rank
        False if it takes singular values for 0 that are well above rounding.
    squares_condition
        Whether `condition` is that of AᴴA, and not of A.
    """

    name: str
    algorithm: str
    apply: Callable[[Array], Array]
    condition: float
    is_inverse: bool = False
    is_stable: bool = True
    knows_rank: bool = True
    squares_condition: bool = False


def inverse_of(
    matrix: ScaledMatrix, factorize: Callable[[Array, Array], Solve | None], name: str
) -> Factor | None:
    """The inverse of a square matrix, by an LU under the first of its `scalings` that works.

    If the matrix is singular under them all, the result is what `deflated` makes of the last, which
    may be None. `factorize` takes the factors for the rows and the columns, and returns None for a
    zero pivot.
    """
    if not matrix.row_norms.all():
        return None
    dtype = matrix.original.dtype
    for rows, columns in scalings(matrix):
        solve = None  # to free the last factor before the next one is made
        if columns.all():
            solve = factorize(rows, columns)
        if solve is not None:
            condition = inverse_norm(solve, columns.size, dtype)
            if condition < SINGULAR:
                apply = partial(solve_scaled, solve, rows, columns)
                return Factor(name, "LU", apply, condition, is_inverse=True)
    if solve is None:
        return None
    return deflated(solve, rows, columns, dtype, name, "LU")


def deflated(
    solve: Solve, rows: Array, columns: Array, dtype: Any, name: str, algorithm: str
) -> Factor | None:
    """A factor that applies A† for a square A with a few null vectors, as with a free boundary.

    `solve` inverts diag(rows) · A · diag(columns), but for rounding. So it magnifies the null
    vectors on either side enormously, which is how they are found. They are then projected out
    (Chan, 1984).

    The result is None if there are too many, or if uneven units would magnify their errors. It is
    also None for a small matrix, on which QR is surer.
    """
    n = rows.size
    if n <= SMALL_DENSE or max(spread(rows), spread(columns)) > UNEVEN**2:
        return None
    rng = np.random.default_rng(0)
    left = np.empty((0, n), dtype)
    right = np.empty((0, n), dtype)
    while True:
        u = rng.uniform(-1, 1, n).astype(dtype, copy=False)
        with np.errstate(all="ignore"):
            for _ in range(2):
                v = without(right, solve(without(left, u), False))
                v /= norm(v)
                u = without(left, solve(v, True))
                condition = norm(u)
                u /= condition
        if condition < SINGULAR:
            break
        if len(left) == MOST_NULL_VECTORS or not math.isfinite(condition):
            return None
        left = np.vstack((left, u))
        right = np.vstack((right, v))

    # "Shortest" and "nearest" are meant in the caller's units.
    left = np.linalg.qr((rows * left).T)[0].T
    right = np.linalg.qr((columns * right).T)[0].T

    def apply(r: Array) -> Array:
        return without(right, solve_scaled(solve, rows, columns, without(left, r)))

    rank = np.count_nonzero(rows) - len(left)
    return Factor(f"{name}, rank {rank}", algorithm, apply, condition, is_inverse=True)


def without(basis: Array, vector: Array) -> Array:
    """The part of a vector that is orthogonal to the orthonormal rows of `basis`."""
    if len(basis):
        for _ in range(2):  # once leaves too much of a large part
            vector = vector - (basis @ vector.conj()).conj() @ basis
    return vector


def solve_scaled(solve: Solve, rows: Array, columns: Array, r: Array) -> Array:
    """The solution of Ax = r, where `solve` inverts diag(rows) · A · diag(columns)."""
    return columns * solve(rows * r, False)


def inverse_norm(solve: Solve, n: int, dtype: Any) -> float:
    """An estimate of the norm of an n × n inverse, by inverse iteration.

    For a matrix whose entries are near 1, that is about its condition number.
    """
    with np.errstate(all="ignore"):
        image = solve(random_vector(n, dtype), False)
        size = norm(image)
        if size < SINGULAR / 1e6:  # once in 10⁶ times, a first step falls so far short
            return size
        return norm(solve(image / size, True))


def random_vector(n: int, dtype: Any) -> Array:
    """A vector that has a part in every direction, and is the same at each call."""
    return np.random.default_rng(0).uniform(-1, 1, n).astype(dtype, copy=False)
