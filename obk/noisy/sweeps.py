"""Kaczmarz sweeps for noisy data: short steps in one random order, each clipped to the bounds."""

from functools import cached_property
from typing import Any

import numpy as np

from obk.core.arrays import Array, Rows, add_row, row_times, rows_of
from obk.core.compiled import row_kernel
from obk.core.options import MethodOptions
from obk.core.scaling import quantile
from obk.noisy.problem import NoisyProblem

MOST_RELAX = 0.6  # unless the caller sets it
MOST_BOOST = 4  # of a small row's weight, over what it has in ‖f − Ax‖²
RUN = 64  # rows that stay together. Neighbouring rays share cache lines, and leave fewer streaks


class Sweeper:
    """Sweeps over the rows of a problem.

    A step onto row i is relax · rᵢ · aᵢ / dᵢ. Kaczmarz's own divisor dᵢ is ‖aᵢ‖². That counts a
    small row, and its noise, as much as a large one, so here it has a floor. With `is_classic` the
    floor is half the median of ‖aᵢ‖², and so touches only rows such as rays that graze a corner.
    Otherwise it is a quarter of the largest. Of the options, only `seed` and `reorder` count.
    """

    def __init__(self, problem: NoisyProblem, options: MethodOptions, is_classic: bool) -> None:
        self._problem = problem
        self._options = options
        squares = problem.row_norms**2
        floor = quantile(squares, 0.5) / 2 if is_classic else squares.max() / MOST_BOOST
        self.divisors = np.maximum(squares, floor)

    def sweep(self, x: Array, f: Array, relax: float) -> Array:
        """A copy of x after a step onto each row of Ax = f in turn."""
        problem = self._problem
        x = x.copy()
        low, high = (problem.low, problem.high) if problem.is_bounded else (None, None)
        _sweep(self.order, relax / self.divisors, rows_of(problem.A), f, low, high, x)
        return x

    @cached_property
    def order(self) -> Array:
        """The rows that are not empty, shuffled in runs unless neighbours would undo each other."""
        rows = np.flatnonzero(self._problem.row_norms)
        if self._options.reorder and rows.size > 1:
            rng = np.random.default_rng(self._options.seed)
            run = 1 if self._neighbours_are_alike(rows, rng) else max(min(RUN, rows.size // RUN), 1)
            places = rng.permutation(rows.size // run + 1)[np.arange(rows.size) // run]
            rows = rows[np.argsort(places, kind="stable")]
        return rows.astype(np.uint32)

    def _neighbours_are_alike(self, rows: Array, rng: np.random.Generator) -> bool:
        """Whether most of a sample of rows have a cosine above ½ with the next row."""
        A = self._problem.A
        norms = self._problem.row_norms
        sample = rng.integers(rows.size - 1, size=32)
        first = rows[sample]
        second = rows[sample + 1]
        overlaps = abs(A[first].multiply(A[second].conj()).sum(axis=1))
        return bool(np.median(overlaps / norms[first] / norms[second]) > 0.5)


@row_kernel
def _sweep(
    order: Array, lengths: Array, rows: Rows, f: Array, low: Any, high: Any, x: Array
) -> None:
    """Step onto these rows in turn, each by its own length. Clip unless the bounds are None."""
    indptr, indices, values = rows
    for i in order:
        step = lengths[i] * (f[i] - row_times(rows, i, x))
        if low is None:
            add_row(rows, i, step, x)
        elif low.size == 1:
            least, most = low[0], high[0]
            for p in range(indptr[i], indptr[i + 1]):
                x[indices[p]] = min(max(x[indices[p]] + step * values[p], least), most)
        else:
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                x[j] = min(max(x[j] + step * values[p], low[j]), high[j])
