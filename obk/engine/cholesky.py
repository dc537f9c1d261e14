"""Compute the Cholesky factor of FFᴴ + Δ: left-looking, panel by panel, real or complex."""

import contextlib
import math
from typing import TypeAlias

import numpy as np

from obk.core.arrays import Array, Rows, rows_of, starts_of, unsigned
from obk.core.clock import Clock
from obk.core.compiled import exact, kernel
from obk.engine.plan import PANEL_WIDTH, Plan
from obk.engine.threads import one_blas_thread

Factor: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""panel_starts, row_starts, panel_rows, value_starts and values. Panels are stored column by
column, with the reciprocals on the diagonal."""

BRIEF_FLOPS = 1e8
SMALLEST_BLAS_PRODUCT = 4096


def cholesky(plan: Plan, shifts: Array, clock: Clock) -> Factor | None:
    """The factor, or None if rounding errors outweighed the shifts."""
    ordered, heights = plan.gram.matrix[plan.order], np.diff(plan.row_starts)
    value_starts = starts_of(heights * np.diff(plan.panel_starts))
    values = np.zeros(plan.entries, ordered.dtype)
    factor = plan.panel_starts, plan.row_starts, plan.panel_rows, value_starts, values
    buffers = np.empty((3, PANEL_WIDTH * heights.max(initial=1)), values.dtype)
    columns = rows_of(ordered.tocsc())
    brief = plan.flops < BRIEF_FLOPS
    # One BLAS thread: panels are too narrow to share, and the rounding stays the same.
    with contextlib.nullcontext() if brief else one_blas_thread():
        succeeded = clock.run_stoppable(
            _factor_panels,
            rows_of(ordered),
            columns,
            columns[0].copy(),
            shifts[plan.order],
            factor,
            np.empty((3, shifts.size), np.uint32),
            np.full((3, heights.size), -1),
            buffers,
            brief=brief,
        )
    return factor if succeeded else None


@kernel
def _factor_panels(
    rows: Rows,
    columns: Rows,
    unused_entry: Array,
    shifts: Array,
    factor: Factor,
    by_row: Array,
    by_panel: Array,
    buffers: Array,
    stop: Array,
) -> bool:
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    panel_of, position, targets = by_row[0], by_row[1], by_row[2]
    # Finished panels queue up at the next panel that they must update.
    waiting, next_waiting, unused_row = by_panel[0], by_panel[1], by_panel[2]
    for panel in range(waiting.size):
        for row in range(panel_starts[panel], panel_starts[panel + 1]):
            panel_of[row] = panel

    for panel in range(waiting.size):
        first, last = panel_starts[panel], panel_starts[panel + 1]
        height = row_starts[panel + 1] - row_starts[panel]
        own = values[value_starts[panel] : value_starts[panel + 1]]
        for r in range(height):
            position[panel_rows[row_starts[panel] + r]] = r
        _add_gram(rows, columns, unused_entry, position, first, last, height, own)

        while waiting[panel] >= 0:
            source = waiting[panel]
            waiting[panel] = next_waiting[source]
            below = panel_rows[row_starts[source] + unused_row[source] : row_starts[source + 1]]
            inside = 0
            for r in range(below.size):
                targets[r] = position[below[r]]
                inside += below[r] < last
            update = values[value_starts[source] + unused_row[source] :]
            stride = row_starts[source + 1] - row_starts[source]
            width = panel_starts[source + 1] - panel_starts[source]
            where = targets[: below.size]
            if min(width, inside) < 4 or width * inside * below.size < SMALLEST_BLAS_PRODUCT:
                _subtract_small(own, height, where, inside, update, stride, width, buffers[0])
            else:
                _subtract_large(own, height, where, inside, update, stride, width, buffers)
            unused_row[source] += inside
            if inside < below.size:
                later = panel_of[below[inside]]
                next_waiting[source], waiting[later] = waiting[later], source

        if stop[0] or not _factor_dense(own, height, shifts[first:last]):
            return False
        unused_row[panel] = last - first
        if last - first < height:
            later = panel_of[panel_rows[row_starts[panel] + last - first]]
            next_waiting[panel], waiting[later] = waiting[later], panel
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
def _subtract_large(
    own: Array,
    height: int,
    where: Array,
    inside: int,
    update: Array,
    stride: int,
    width: int,
    buffers: Array,
) -> None:
    """Subtract U U[:inside]ᴴ from the rows `where` of a panel. U has `width` columns."""
    left = buffers[0, : inside * width].reshape(inside, width)
    right = buffers[1, : width * where.size].reshape(width, where.size)
    product = buffers[2, : inside * where.size].reshape(inside, where.size)
    for c in range(width):
        column = update[c * stride :]
        for r in range(where.size):
            right[c, r] = column[r]
        for j in range(inside):
            left[j, c] = column[j].conjugate()
    np.dot(left, right, product)
    for j in range(inside):
        target = own[where[j] * height :]
        for r in range(unsigned(j), unsigned(where.size)):
            target[where[r]] -= product[j, r]


@kernel
def _subtract_small(
    own: Array,
    height: int,
    where: Array,
    inside: int,
    update: Array,
    stride: int,
    width: int,
    sums: Array,
) -> None:
    """`_subtract_large` where BLAS would not repay the copying."""
    for j in range(inside):
        target, rows, source = own[where[j] * height :], where[j:], update[j:]
        if width == 1:
            multiplier = source[0].conjugate()
            for r in range(rows.size):
                target[rows[r]] -= source[r] * multiplier
        else:
            for r in range(rows.size):
                sums[r] = 0
            _subtract_columns(sums[: rows.size], source, stride, width)
            for r in range(rows.size):
                target[rows[r]] += sums[r]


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
