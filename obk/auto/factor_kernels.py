"""The compiled loops of the incomplete factorization. `preconditioning` has its mathematics.

Each works on the diagonal block first:last. One with nothing to add up returns 0 for
`Threads.total`.
"""

from typing import Any, NamedTuple

import numpy as np

from obk.core.arrays import ONE, Array, Rows, row_times, square, unsigned
from obk.core.compiled import row_kernel

LEAST_SHARE = 0.6  # above 1/2, a definite matrix's factor is stable: Â's norm is at most 3


class Triangle(NamedTuple):
    """L̃ or Ũ, with the entries next to the diagonal apart from the others.

    A solve then keeps its newest unknown in a register, which makes it up to twice as fast.
    """

    band: Array
    others: Rows


@row_kernel
def find_pivots(
    first: int, last: int, A: Rows, diagonal: Array, largest: float, results: tuple[Array, ...]
) -> float:
    """Find each pivot as a share of the diagonal, and count what `split` will store of each row.

    The pivots give the factorization the row sums of the block, as in modified ILU (Gustafsson,
    1978). Holding the shares between LEAST_SHARE and `largest` rules out a breakdown. A share
    under 1 helps only where smooth errors are the slow ones, which shows in negative couplings.
    """
    indptr, indices, values = A
    shares, fill, counts = results
    top, bottom = unsigned(first), unsigned(last)
    for i in range(top, bottom):
        lost = lower_sum = upper_sum = values.dtype.type(0)
        below = above = across = 0
        for p in range(indptr[i], indptr[i + ONE]):
            j = indices[p]
            if j < top or j >= bottom:
                across += 1
            elif j < i:
                lost += values[p] * fill[j]
                lower_sum += values[p]
                below += j + ONE < i
            elif j > i:
                upper_sum += values[p]
                above += j > i + ONE
        inverse = 1 / diagonal[i]
        least = LEAST_SHARE if (lower_sum * inverse).real < 0 else 1.0
        share = min(max(1 - (lost * inverse).real, least), largest)
        shares[i] = share
        fill[i] = upper_sum * inverse / share
        counts[0, i + ONE] = below
        counts[1, i + ONE] = above
        counts[2, i + ONE] = across
    return 0.0


@row_kernel
def split(
    first: int,
    last: int,
    A: Rows,
    left: Array,
    right: Array,
    parts: tuple[Triangle, Triangle, Rows],
) -> float:
    """Scale the entries off the diagonal, and deal them out to L̃, Ũ and those across the blocks."""
    indptr, indices, values = A
    lower, upper, across = parts
    top, bottom = unsigned(first), unsigned(last)
    in_lower = unsigned(lower.others[0][top])
    in_upper = unsigned(upper.others[0][top])
    in_across = unsigned(across[0][top])
    for i in range(top, bottom):
        for p in range(indptr[i], indptr[i + ONE]):
            j = indices[p]
            value = left[i] * values[p] * right[j]
            if j < top or j >= bottom:
                in_across = _store(across, in_across, j, value)
            elif j + ONE < i:
                in_lower = _store(lower.others, in_lower, j, value)
            elif j > i + ONE:
                in_upper = _store(upper.others, in_upper, j, value)
            elif j < i:
                lower.band[i] = value
            elif j > i:
                upper.band[i] = value
    return 0.0


@row_kernel
def _store(rows: Rows, place: Any, column: Any, value: Any) -> Any:
    """The next place, after storing an entry at this one."""
    rows[1][place] = column
    rows[2][place] = value
    return place + ONE


@row_kernel
def solve_lower(first: int, last: int, lower: Triangle, r: Array) -> float:
    """Set r = (I + L̃)⁻¹ r."""
    newest = r.dtype.type(0)
    for i in range(unsigned(first), unsigned(last)):
        r[i] = newest = r[i] - row_times(lower.others, i, r) - lower.band[i] * newest
    return 0.0


@row_kernel
def solve_upper(first: int, last: int, upper: Triangle, vector: Array, t: Array) -> float:
    """Set t = (I + Ũ)⁻¹ vector."""
    newest = t.dtype.type(0)
    for count in range(last - first):
        i = unsigned(last - 1 - count)
        t[i] = newest = vector[i] - row_times(upper.others, i, t) - upper.band[i] * newest
    return 0.0


@row_kernel
def finish_product(
    first: int, last: int, lower: Triangle, excess: Array, rest: Any, t: Array, arguments: Any
) -> tuple[Any, float, float]:
    """Set image = t + (I + L̃)⁻¹(vector + excess · t + Et), and return the sums of a `Multiply`.

    E holds the entries outside the blocks. `rest` has their rows, their values, and the place of
    each one's entry of t in its last array. t is overwritten.
    """
    indptr, indices, values = lower.others
    rest_rows, rest_values, places, outside = rest
    vector, image, other, weights = arguments  # those of the `Multiply`
    q = np.searchsorted(rest_rows, first)
    overlap = newest = previous = image.dtype.type(0)
    squares = weighted = 0.0
    for row in range(first, last):
        i = unsigned(row)
        total = vector[i] + excess[i] * t[i]
        while q < rest_rows.size and rest_rows[q] == row:
            total += rest_values[q] * outside[places[q]]
            q += 1
        unsolved = vector[i] + lower.band[i] * previous
        for p in range(indptr[i], indptr[i + ONE]):
            total -= values[p] * t[indices[p]]
            unsolved += values[p] * vector[indices[p]]
        newest = total - lower.band[i] * newest
        previous = vector[i]
        image[i] = product = t[i] + newest
        t[i] = newest
        overlap += other[i].conjugate() * product
        squares += square(product)
        if weights.size:
            weighted += square(weights[i] * unsolved)
    return overlap, squares, weighted


@row_kernel
def weighted_squares(first: int, last: int, lower: Triangle, weights: Array, r: Array) -> float:
    """The sum ‖weights · (I + L̃)r‖²."""
    previous = r.dtype.type(0)
    total = 0.0
    for i in range(unsigned(first), unsigned(last)):
        unsolved = r[i] + lower.band[i] * previous + row_times(lower.others, i, r)
        total += square(weights[i] * unsolved)
        previous = r[i]
    return total
