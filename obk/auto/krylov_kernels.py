"""The compiled steps of the Krylov methods. None of them allocates."""

from typing import Any

from obk.core.arrays import ONE, TWO, Array, Rows, unsigned
from obk.core.compiled import kernel, row_kernel


@row_kernel
def multiply(first: int, last: int, rows: Rows, vector: Array, image: Array, other: Array) -> Any:
    """image = A vector. Return otherᴴ image."""
    total = image.dtype.type(0)
    for i in range(unsigned(first), unsigned(last)):
        image[i] = product = _row_times(rows, i, vector)
        total += other[i].conjugate() * product
    return total


@row_kernel
def multiply_entries(owners: Array, rows: Rows, vector: Array, image: Array) -> None:
    """image = A vector, given each entry's row. Rows of a few entries make loops unpredictable."""
    _, indices, values = rows
    for i in range(image.size):
        image[i] = 0
    for p in range(owners.size):
        image[owners[p]] += values[p] * vector[indices[p]]


@row_kernel
def multiply_twice(
    piece: int,
    _: int,
    bounds: Array,
    rows: Rows,
    weights: Array,
    v: Array,
    image: Array,
    backs: Array,
) -> float:
    """image = WAv and backs[piece] = AᴴW image, in one pass over some rows. Return ‖image‖²."""
    (indptr, indices, values) = rows
    back = backs[piece]
    total = 0.0
    back[:] = 0
    for i in range(unsigned(bounds[piece]), unsigned(bounds[piece + 1])):
        weight = weights[i] if weights.size else 1.0
        image[i] = product = weight * _row_times(rows, i, v)
        total += _square(product)
        product *= weight
        for p in range(indptr[i], indptr[i + ONE]):
            back[indices[p]] += product * values[p].conjugate()
    return total


@kernel
def step(
    first: int,
    last: int,
    alpha: Any,
    x: Array,
    along: Array,
    r: Array,
    image: Array,
    weights: Array,
) -> float:
    """x += alpha · along and r −= alpha · image. Return ‖weights · r‖²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        x[i] += alpha * along[i]
        r[i] -= alpha * image[i]
        total += _square(weights[i] * r[i])
    return total


@kernel
def turn(
    first: int, last: int, beta: float, p: Array, z: Array, image: Array, new: Array, scales: Array
) -> float:
    """p = z + beta · p, and the same for their images. Return Σ scales · |image|²."""
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        p[i] = z[i] + beta * p[i]
        image[i] = new[i] + beta * image[i]
        total += scales[i] * _square(image[i])
    return total


@kernel
def subtract(alpha: float, image: Array, r: Array) -> float:
    """r −= alpha · image. Return ‖r‖²."""
    total = 0.0
    for i in range(r.size):
        r[i] -= alpha * image[i]
        total += _square(r[i])
    return total


@kernel
def bend(beta: Any, omega: Any, p: Array, r: Array, image: Array, scales: Array, z: Array) -> None:
    """BiCGSTAB's new direction p, and z = scales · p."""
    for i in range(p.size):
        p[i] = r[i] + beta * (p[i] - omega * image[i])
        z[i] = scales[i] * p[i]


@kernel
def inner(u: Array, v: Array) -> Any:
    """uᴴv, without BLAS, whose idle threads would compete with ours."""
    total = v.dtype.type(0)
    for i in range(u.size):
        total += u[i].conjugate() * v[i]
    return total


@row_kernel
def _row_times(rows: Rows, i: Any, x: Array) -> Any:
    """As in `row_kernels`, since Numba's cache would miss a change in another file."""
    indptr, indices, values = rows
    p = unsigned(indptr[i])
    end = unsigned(indptr[i + ONE])
    even = odd = x.dtype.type(0)
    while p + ONE < end:
        even += values[p] * x[indices[p]]
        odd += values[p + ONE] * x[indices[p + ONE]]
        p += TWO
    return even + odd + values[p] * x[indices[p]] if p < end else even + odd


@row_kernel
def _square(value: Any) -> float:
    return value.real * value.real + value.imag * value.imag
