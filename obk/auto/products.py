"""The compiled products and vector updates of the Krylov methods. No kernel allocates.

A kernel works on the entries first:last, so that threads can share a vector out in a way that A
alone decides. It returns sums over those entries, which `Threads.total` adds up.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from obk.core.arrays import Array, Matrix, Rows, add_row, row_times, rows_of, square, unsigned
from obk.core.compiled import kernel, row_kernel
from obk.engine.threads import SMALLEST_SHARED_WORK, Threads, even_ranges

Sums: TypeAlias = tuple[Any, float, float]
"""Of a product image = Av: otherᴴ image, ‖image‖², and ‖weights · v‖² or 0 with no weights."""
Multiply: TypeAlias = Callable[[Array, Array, Array, Array], Sums]
"""Given v, image, other and weights, it sets image = Av."""


def product(A: Matrix, threads: Threads) -> Multiply:
    """The product with a sparse matrix."""
    return partial(threads.total, _multiply, even_ranges(A.shape[0], A.nnz), rows_of(A))


def normal_product(
    A: Matrix, weights: Array, threads: Threads
) -> Callable[[Array, Array], tuple[float, Array]]:
    """A function that sets image = WAv, and returns ‖image‖² and rows that add up to AᴴW image."""

    def of_dense(vector: Array, image: Array) -> tuple[float, Array]:
        W = weights if weights.size else 1.0
        np.multiply(W, A @ vector, out=image)
        return float(np.vdot(image, image).real), ((W * image).conj() @ A).conj()[None]

    if isinstance(A, np.ndarray):
        return of_dense
    # Each piece adds up its own copy of Aᴴv, which must be small beside its entries.
    most = min(A.nnz // SMALLEST_SHARED_WORK, 2 * A.nnz // (3 * A.shape[1]))
    backs = np.empty((4 if most >= 8 else 2 if most >= 2 else 1, A.shape[1]), A.dtype)
    pieces = list(pairwise(range(len(backs) + 1)))
    multiply = partial(threads.total, _multiply_twice, pieces, rows_of(A), weights)
    return lambda vector, image: (multiply(vector, image, backs), backs)


def combiner(size: int, threads: Threads) -> Callable[[Array, Any, Any, Array], float]:
    """`combine` for whole vectors of this size."""
    return partial(threads.total, combine, even_ranges(size, 3 * size))


@kernel
def combine(first: int, last: int, y: Array, a: Any, b: Any, x: Array) -> float:
    """Set y = ay + bx, and return ‖y‖²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        value = a * y[i] + b * x[i]
        y[i] = value
        total += square(value)
    return total


@kernel
def advance(
    first: int, last: int, alpha: Any, y: Array, p: Array, r: Array, ap: Array, shadow: Array
) -> Any:
    """Set y += αp and r −= αAp, and return shadowᴴ r if there is a shadow."""
    overlap = r.dtype.type(0)
    for i in range(unsigned(first), unsigned(last)):
        y[i] += alpha * p[i]
        r[i] -= alpha * ap[i]
        if shadow.size:
            overlap += shadow[i].conjugate() * r[i]
    return overlap


@row_kernel
def _multiply(
    first: int, last: int, rows: Rows, vector: Array, image: Array, other: Array, weights: Array
) -> Sums:
    overlap = image.dtype.type(0)
    squares = weighted = 0.0
    for i in range(unsigned(first), unsigned(last)):
        image[i] = product = row_times(rows, i, vector)
        overlap += other[i].conjugate() * product
        squares += square(product)
        if weights.size:
            weighted += square(weights[i] * vector[i])
    return overlap, squares, weighted


@row_kernel
def _multiply_twice(
    piece: int, end: int, rows: Rows, weights: Array, vector: Array, image: Array, backs: Array
) -> float:
    """Set image = WAv and backs[piece] = AᴴW image in one pass over a piece. Return ‖image‖²."""
    back = backs[piece]
    back[:] = 0
    squares = 0.0
    pieces = backs.shape[0]
    for i in range(unsigned(piece * image.size // pieces), unsigned(end * image.size // pieces)):
        weight = weights[i] if weights.size else 1.0
        image[i] = product = weight * row_times(rows, i, vector)
        squares += square(product)
        add_row(rows, i, weight * product, back)
    return squares


@row_kernel
def add_border(rows: Array, terms: Array, image: Array, other: Array, sums: Sums) -> Sums:
    """Add each term to its row of image, and bring the sums up to date."""
    overlap, squares, weighted = sums
    for q in range(rows.size):
        i = rows[q]
        overlap += other[i].conjugate() * terms[q]
        squares += square(image[i] + terms[q]) - square(image[i])
        image[i] += terms[q]
    return overlap, squares, weighted
