"""Compiled projections onto single rows of norm 1, and vector updates. They allocate nothing.

Each works on the range first:last, so that threads can share out the ranges.
"""

import numpy as np

from obk.arrays import Array, Rows
from obk.compiled import kernel


@kernel
def forward_rows(first: int, last: int, rows: Rows, rhs: Array, x: Array, steps: Array) -> float:
    """Project x onto each row in turn; an empty rhs means zero. Return Σ|step|²."""
    indptr, indices, values = rows
    energy = 0.0
    for i in range(np.uint64(first), np.uint64(last)):
        entries = range(indptr[i], indptr[i + np.uint64(1)])
        step = rhs[i] if rhs.size else 0.0
        for p in entries:
            step -= values[p] * x[indices[p]]
        for p in entries:
            x[indices[p]] += step * values[p].conjugate()
        steps[i] = step
        energy += step.real * step.real + step.imag * step.imag
    return energy


@kernel
def backward_rows(
    first: int,
    last: int,
    rows: Rows,
    target: Array,
    alpha: float,
    change: Array,
    vector: Array,
    rhs: Array,
    weights: Array,
    x: Array,
) -> float:
    """Add alpha · change to target, then project vector onto the rows with that as their rhs.

    Return `squared_residual` at x, which costs little while the rows are at hand.
    """
    indptr, indices, values = rows
    total, one = 0.0, np.uint64(1)
    for countdown in range(np.uint64(last - first)):
        i = np.uint64(last) - one - countdown
        entries = range(indptr[i], indptr[i + one])
        step = target[i] + alpha * change[i]
        target[i], residual = step, rhs[i]
        for p in entries:
            step -= values[p] * vector[indices[p]]
            residual -= values[p] * x[indices[p]]
        for p in entries:
            vector[indices[p]] += step * values[p].conjugate()
        total += (weights[i] * residual.real) ** 2 + (weights[i] * residual.imag) ** 2
    return total


@kernel
def squared_residual(
    first: int, last: int, rows: Rows, rhs: Array, weights: Array, x: Array
) -> float:
    """‖weights · (rhs − rows @ x)‖²."""
    indptr, indices, values = rows
    total = 0.0
    for i in range(np.uint64(first), np.uint64(last)):
        residual = rhs[i]
        for p in range(indptr[i], indptr[i + np.uint64(1)]):
            residual -= values[p] * x[indices[p]]
        total += (weights[i] * residual.real) ** 2 + (weights[i] * residual.imag) ** 2
    return total


@kernel
def advance(first: int, last: int, x: Array, alpha: float, direction: Array, clear: Array) -> float:
    """x += alpha · direction, and zero another vector on the way."""
    for j in range(np.uint64(first), np.uint64(last)):
        x[j] += alpha * direction[j]
        clear[j] = 0
    return 0.0


@kernel
def redirect(first: int, last: int, direction: Array, beta: float, gradient: Array) -> float:
    """Set both vectors to gradient + beta · direction."""
    for j in range(np.uint64(first), np.uint64(last)):
        direction[j] = gradient[j] = gradient[j] + beta * direction[j]
    return 0.0


@kernel
def add_multiple(first: int, last: int, target: Array, alpha: float, change: Array) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        target[i] += alpha * change[i]
