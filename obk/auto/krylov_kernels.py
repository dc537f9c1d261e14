"""The compiled steps of the Krylov methods. None of them allocates.

Most work on the entries first:last, so that threads can share a vector out, and return sums over
those entries, which `Threads.total` adds up.
"""

from typing import Any

from obk.core.arrays import ONE, TWO, Array, Rows, unsigned
from obk.core.compiled import kernel, row_kernel


@row_kernel
def multiply(
    first: int, last: int, rows: Rows, vector: Array, image: Array, other: Array
) -> tuple[Any, float]:
    """Set image = A vector, and return otherᴴ image and ‖image‖²."""
    overlap = image.dtype.type(0)
    squares = 0.0
    for i in range(unsigned(first), unsigned(last)):
        product = _row_times(rows, i, vector)
        image[i] = product
        overlap += other[i].conjugate() * product
        squares += _square(product)
    return overlap, squares


@kernel
def multiply_by_entries(
    owners: Array, rows: Rows, vector: Array, image: Array, other: Array
) -> tuple[Any, float]:
    """Do what `multiply` does in one loop over the entries, given the row that owns each."""
    _, indices, values = rows
    for i in range(image.size):
        image[i] = 0
    for p in range(owners.size):
        image[owners[p]] += values[p] * vector[indices[p]]
    overlap = image.dtype.type(0)
    squares = 0.0
    for i in range(image.size):
        overlap += other[i].conjugate() * image[i]
        squares += _square(image[i])
    return overlap, squares


@row_kernel
def multiply_twice(
    piece: int,
    _: int,
    bounds: Array,
    rows: Rows,
    weights: Array,
    vector: Array,
    image: Array,
    backs: Array,
) -> float:
    """Set image = WAv and backs[piece] = AᴴW image on a piece of the rows, and return ‖image‖².

    It takes one pass over those rows. Empty weights stand for W = I.
    """
    indptr, indices, values = rows
    back = backs[piece]
    back[:] = 0
    squares = 0.0
    for i in range(unsigned(bounds[piece]), unsigned(bounds[piece + 1])):
        weight = weights[i] if weights.size else 1.0
        product = weight * _row_times(rows, i, vector)
        image[i] = product
        squares += _square(product)
        product *= weight
        for p in range(indptr[i], indptr[i + ONE]):
            back[indices[p]] += product * values[p].conjugate()
    return squares


@row_kernel
def add_border(
    rows: Array, terms: Array, image: Array, other: Array, overlap: Any, squares: float
) -> tuple[Any, float]:
    """Add each term to its row of image, and return otherᴴ image and ‖image‖², updated."""
    for q in range(rows.size):
        i = rows[q]
        overlap += other[i].conjugate() * terms[q]
        squares += _square(image[i] + terms[q]) - _square(image[i])
        image[i] += terms[q]
    return overlap, squares


@kernel
def cr_turn(first: int, last: int, beta: float, p: Array, r: Array, ap: Array, ar: Array) -> float:
    """Set p = r + βp and Ap = Ar + βAp, and return ‖Ap‖²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        p[i] = r[i] + beta * p[i]
        image = ar[i] + beta * ap[i]
        ap[i] = image
        total += _square(image)
    return total


@kernel
def advance(first: int, last: int, alpha: Any, y: Array, p: Array, r: Array, ap: Array) -> float:
    """Set y += αp and r −= αAp, and return 0 for `Threads.total` to add up."""
    for i in range(unsigned(first), unsigned(last)):
        y[i] += alpha * p[i]
        r[i] -= alpha * ap[i]
    return 0.0


@kernel
def bicgstab_turn(
    first: int, last: int, beta: Any, omega: Any, p: Array, r: Array, v: Array
) -> float:
    """Set p = r + β(p − ωv), and return 0 for `Threads.total` to add up."""
    for i in range(unsigned(first), unsigned(last)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return 0.0


@kernel
def bicgstab_step(
    first: int, last: int, omega: Any, y: Array, r: Array, t: Array, shadow: Array
) -> Any:
    """Set y += ωr and r −= ωt, and return shadowᴴ r."""
    overlap = r.dtype.type(0)
    for i in range(unsigned(first), unsigned(last)):
        y[i] += omega * r[i]
        residual = r[i] - omega * t[i]
        r[i] = residual
        overlap += shadow[i].conjugate() * residual
    return overlap


@kernel
def weighted_squares(first: int, last: int, weights: Array, r: Array) -> float:
    """The sum ‖weights · r‖²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        total += _square(weights[i] * r[i])
    return total


@kernel
def cgls_turn(
    first: int, last: int, beta: float, p: Array, gradient: Array, scales: Array
) -> float:
    """Set p = scales · gradient + βp, and return 0 for `Threads.total` to add up.

    Empty scales stand for 1.
    """
    for j in range(unsigned(first), unsigned(last)):
        p[j] = (scales[j] if scales.size else 1.0) * gradient[j] + beta * p[j]
    return 0.0


@kernel
def cgls_step(
    first: int,
    last: int,
    alpha: float,
    x: Array,
    p: Array,
    gradient: Array,
    backs: Array,
    scales: Array,
) -> tuple[float, float]:
    """Set x += αp, update the gradient g, and return Σ scales · |g|² and ‖g‖².

    The update takes α times each row of `backs` from the gradient.
    """
    for piece in range(backs.shape[0]):
        back = backs[piece]
        for j in range(unsigned(first), unsigned(last)):
            gradient[j] -= alpha * back[j]
    scaled = 0.0
    plain = 0.0
    for j in range(unsigned(first), unsigned(last)):
        x[j] += alpha * p[j]
        square = _square(gradient[j])
        scaled += (scales[j] if scales.size else 1.0) * square
        plain += square
    return scaled, plain


@kernel
def subtract(first: int, last: int, alpha: float, image: Array, r: Array) -> float:
    """Set r −= α · image, and return ‖r‖²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        r[i] -= alpha * image[i]
        total += _square(r[i])
    return total


@kernel
def inner(u: Array, v: Array) -> Any:
    """The product uᴴv, computed without BLAS, whose idle threads would compete with ours."""
    total = v.dtype.type(0)
    for i in range(u.size):
        total += u[i].conjugate() * v[i]
    return total


@row_kernel
def _row_times(rows: Rows, i: Any, x: Array) -> Any:
    """The product of row i with x.

    This repeats the one in `row_kernels`, since Numba's cache would miss a change in another file.
    """
    indptr, indices, values = rows
    p = unsigned(indptr[i])
    end = unsigned(indptr[i + ONE])
    even = x.dtype.type(0)
    odd = x.dtype.type(0)
    while p + ONE < end:
        even += values[p] * x[indices[p]]
        odd += values[p + ONE] * x[indices[p + ONE]]
        p += TWO
    if p < end:
        even += values[p] * x[indices[p]]
    return even + odd


@row_kernel
def _square(value: Any) -> float:
    return value.real * value.real + value.imag * value.imag
