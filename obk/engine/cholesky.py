"""Compute the Cholesky factor of FFᴴ + Δ: left-looking, panel by panel, real or complex."""

import contextlib
import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from obk.arrays import Array, Rows, rows_of, starts_of
from obk.clock import Clock
from obk.compiled import exact, kernel
from obk.engine.plan import PANEL_WIDTH, Plan

Factor: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""panel_starts, row_starts, panel_rows, value_starts and values. Panels are stored column by
column, with the reciprocals on the diagonal."""

BRIEF_FLOPS = 1e8
SMALLEST_BLAS_PRODUCT = 4096


def cholesky(plan: Plan, shifts: Array, clock: Clock) -> Factor | None:
    """The factor, or None if rounding errors outweighed the shifts."""
    heights = np.diff(plan.row_starts)
    value_starts = starts_of(heights * np.diff(plan.panel_starts))
    values = np.zeros(plan.entries, plan.ordered.dtype)
    factor = plan.panel_starts, plan.row_starts, plan.panel_rows, value_starts, values
    buffers = np.empty((3, PANEL_WIDTH * heights.max(initial=1)), values.dtype)
    brief = plan.flops < BRIEF_FLOPS
    # One BLAS thread: panels are too narrow to share, and the rounding stays the same.
    with contextlib.nullcontext() if brief else _thread_pools().limit(limits=1, user_api="blas"):
        succeeded = clock.run_stoppable(
            _factor_panels,
            rows_of(plan.ordered),
            rows_of(plan.ordered.tocsc()),
            shifts[plan.order],
            factor,
            buffers,
            brief=brief,
        )
    return factor if succeeded else None


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@exact
def _factor_panels(
    rows: Rows, columns: Rows, shifts: Array, factor: Factor, buffers: Array, stop: Array
) -> bool:
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    count = panel_starts.size - 1
    panel_of, position = np.empty(shifts.size, np.uint32), np.empty(shifts.size, np.uint32)
    targets, unused_entry = np.empty(shifts.size, np.uint32), columns[0].copy()
    # Finished panels queue up at the next panel that they must update.
    waiting, next_waiting = np.full(count, -1, np.int64), np.empty(count, np.int64)
    unused_row = np.empty(count, np.int64)
    for panel in range(count):
        for row in range(panel_starts[panel], panel_starts[panel + 1]):
            panel_of[row] = panel

    for panel in range(count):
        first, last = panel_starts[panel], panel_starts[panel + 1]
        height = row_starts[panel + 1] - row_starts[panel]
        own = values[value_starts[panel] : value_starts[panel + 1]]
        for r in range(height):
            position[panel_rows[row_starts[panel] + r]] = r
        _add_gram(rows, columns, unused_entry, position, first, last, height, own)

        # The panel joins its own queue last, to be factored and passed on like the others.
        source = waiting[panel]
        while True:
            if source < 0:
                if stop[0] or not _factor_dense(own, height, shifts[first:last]):
                    return False
                source, following, used = panel, -1, last - first
            else:
                following = next_waiting[source]
                used = _subtract_update(
                    factor, source, unused_row[source], panel, position, targets, buffers
                )
            unused_row[source] = used
            if row_starts[source] + used < row_starts[source + 1]:
                later = panel_of[panel_rows[row_starts[source] + used]]
                next_waiting[source], waiting[later] = waiting[later], source
            if source == panel:
                break
            source = following
    return True


@kernel
def _add_gram(
    rows: Rows,
    columns: Rows,
    unused_entry: Array,
    position: Array,
    first: int,
    last: int,
    height: int,
    own: Array,
) -> None:
    """Put columns first:last of FFᴴ, from the diagonal down, into their panel."""
    indptr, indices, values = rows
    column_indptr, column_rows, column_values = columns
    for row in range(first, last):
        target = own[(row - first) * height :]
        for p in range(indptr[row], indptr[row + 1]):
            column, value = indices[p], values[p].conjugate()
            for q in range(unused_entry[column], column_indptr[column + 1]):
                target[position[column_rows[q]]] += column_values[q] * value
            unused_entry[column] += 1


@exact
def _subtract_update(
    factor: Factor,
    source: int,
    skip: int,
    panel: int,
    position: Array,
    targets: Array,
    buffers: Array,
) -> int:
    """Update a panel by a finished one, from its row `skip` on. Return the next unused row."""
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    first, last = panel_starts[panel], panel_starts[panel + 1]
    height = row_starts[panel + 1] - row_starts[panel]
    width = panel_starts[source + 1] - panel_starts[source]
    stride = row_starts[source + 1] - row_starts[source]
    rows = panel_rows[row_starts[source] + skip : row_starts[source + 1]]
    below, inside, origin = rows.size, 0, value_starts[source] + skip
    for r in range(below):
        targets[r] = position[rows[r]]
        inside += rows[r] < last

    if width < 4 or inside < 4 or width * inside * below < SMALLEST_BLAS_PRODUCT:
        _subtract_small(
            values, origin, stride, width, inside, below, value_starts[panel], height, targets,
            buffers[0],
        )  # fmt: skip
        return skip + inside

    left = buffers[0, : inside * width].reshape(inside, width)
    right = buffers[1, : width * below].reshape(width, below)
    product = buffers[2, : inside * below].reshape(inside, below)
    for c in range(width):
        column = values[origin + c * stride :]
        for r in range(below):
            right[c, r] = column[r]
        for j in range(inside):
            left[j, c] = column[j].conjugate()
    np.dot(left, right, product)
    for j in range(inside):
        target = values[value_starts[panel] + (rows[j] - first) * height :]
        for r in range(np.uint64(j), np.uint64(below)):
            target[targets[r]] -= product[j, r]
    return skip + inside


@kernel
def _subtract_small(
    values: Array,
    origin: int,
    stride: int,
    width: int,
    inside: int,
    below: int,
    destination: int,
    height: int,
    targets: Array,
    sums: Array,
) -> None:
    for j in range(inside):
        target, where = values[destination + targets[j] * height :], targets[j:below]
        source = values[origin + j :]
        if width == 1:
            multiplier = source[0].conjugate()
            for r in range(where.size):
                target[where[r]] -= source[r] * multiplier
        else:
            for r in range(where.size):
                sums[r] = 0
            _subtract_columns(sums[: where.size], source, stride, width)
            for r in range(where.size):
                target[where[r]] += sums[r]


@kernel
def _subtract_columns(target: Array, source: Array, stride: int, width: int) -> None:
    """Subtract from target each of `width` columns times the conjugate of its first entry."""
    for c in range(0, width - 3, 4):
        u, v = source[c * stride :], source[(c + 1) * stride :]
        w, z = source[(c + 2) * stride :], source[(c + 3) * stride :]
        a, b, d, e = u[0].conjugate(), v[0].conjugate(), w[0].conjugate(), z[0].conjugate()
        for r in range(target.size):
            target[r] -= a * u[r] + b * v[r] + d * w[r] + e * z[r]
    for c in range(width - width % 4, width):
        u = source[c * stride :]
        a = u[0].conjugate()
        for r in range(target.size):
            target[r] -= a * u[r]


@kernel
def _factor_dense(own: Array, height: int, shifts: Array) -> bool:
    for j in range(shifts.size):
        column = own[j * height + j : (j + 1) * height]
        _subtract_columns(column, own[j:], height, j)
        pivot = column[0].real + shifts[j]
        if not pivot > shifts[j] / 2:  # without rounding, no pivot is below its shift
            return False
        reciprocal = 1 / math.sqrt(pivot)
        for r in range(column.size):
            column[r] *= reciprocal
        column[0] = reciprocal
    return True
