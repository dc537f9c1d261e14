"""Compute the Cholesky factor of FFᴴ + Δ: left-looking, panel by panel, real or complex.

Each panel is filled with its columns of FFᴴ, updated by the earlier panels that have rows among
those columns, and then factored as a dense array. `obk.engine.plan` lays the panels out.
"""

import contextlib
import math
from typing import Any, TypeAlias

import numpy as np

from obk.core.arrays import Array, Rows, rows_of, starts_of, unsigned
from obk.core.clock import Clock
from obk.core.compiled import exact, kernel
from obk.engine.plan import LITTLE_FILL, PANEL_WIDTH, Panels, Plan
from obk.engine.threads import one_blas_thread

Factor: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""panel_starts, row_starts, panel_rows, value_starts and values. Panels are stored column by
column, with the reciprocals on the diagonal."""
Listed: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""A factor as LDLᴴ with ones on L's diagonal: where each column of L starts; the row, the column
and the value of each entry below the diagonal; and the reciprocals of D."""
Product: TypeAlias = tuple[Rows, Rows, Array]
"""F by rows, G by columns, and each column's first entry that is not in a finished row."""
Strided: TypeAlias = tuple[Array, int, int]
"""A dense matrix: its entries, the distance between two columns, and the number of columns."""

BRIEF_FLOPS = 1e8  # a smaller factorization ends too soon to need interrupting
SMALLEST_BLAS_PRODUCT = 4096  # multiplications


def cholesky(plan: Plan, shifts: Array, clock: Clock) -> Factor | None:
    """The Cholesky factor of FFᴴ + Δ, or None if rounding errors outweighed the shifts."""
    ordered = plan.gram.matrix[plan.order]
    columns = rows_of(ordered.tocsc())
    return factor_product(plan, columns, rows_of(ordered), shifts[plan.order], clock)


def factor_product(
    plan: Panels, columns: Rows, rows: Rows, shifts: Array, clock: Clock, slack: float = 0.0
) -> Factor | None:
    """The Cholesky factor of GFᴴ + Δ, or None if that is not positive definite.

    `columns` is G by columns, `rows` is F by rows, and `shifts` is the diagonal of Δ, all in the
    order of elimination. Either G is F, or F is the identity and G is the lower triangle of the
    matrix to factor. A pivot down to −`slack` is taken for the rounding of a zero.
    """
    heights = np.diff(plan.row_starts)
    widths = np.diff(plan.panel_starts)
    value_starts = starts_of(heights * widths)
    values = np.zeros(plan.entries, rows[2].dtype)
    factor = (plan.panel_starts, plan.row_starts, plan.panel_rows, value_starts, values)

    # A kernel cannot allocate, so its work arrays are made here.
    by_row = np.empty((3, shifts.size), np.uint32)
    by_row[0] = np.repeat(np.arange(widths.size), widths)
    by_panel = np.full((3, heights.size), -1)
    buffers = np.empty((3, PANEL_WIDTH * heights.max(initial=1)), values.dtype)

    brief = plan.flops < BRIEF_FLOPS
    # One BLAS thread: panels are too narrow to share, and the rounding stays the same.
    with contextlib.nullcontext() if brief else one_blas_thread():
        product = (rows, columns, columns[0].copy())
        arguments = (product, shifts, slack, factor, (by_row, by_panel, buffers))
        return factor if clock.run_stoppable(_factor_panels, *arguments, brief=brief) else None


@exact
def listed(factor: Factor) -> Listed:
    """The factor as a list of entries, which is empty unless it has little fill.

    On very short columns, one loop over the list is several times as fast as one for each panel.
    """
    panel_starts, row_starts, panel_rows, value_starts, panel_values = factor
    size = panel_starts[-1] if panel_values.size <= LITTLE_FILL * panel_starts[-1] else 0
    most = panel_values.size if size else 0
    starts = np.zeros(size + 1, np.uint64)
    rows = np.empty(most, np.uint32)
    columns = np.empty(most, np.uint32)
    values = np.empty(most, panel_values.dtype)
    scales = np.empty(size)
    count = 0
    for panel in range(panel_starts.size - 1 if size else 0):
        height = row_starts[panel + 1] - row_starts[panel]
        for j in range(panel_starts[panel + 1] - panel_starts[panel]):
            column = panel_starts[panel] + j
            at = value_starts[panel] + j * height
            reciprocal = panel_values[at + j].real
            for r in range(j + 1, height):
                rows[count] = panel_rows[row_starts[panel] + r]
                columns[count] = column
                values[count] = panel_values[at + r] * reciprocal
                count += 1
            starts[column + 1] = count
            scales[column] = reciprocal * reciprocal
    return starts, rows, columns, values, scales


@kernel
def _factor_panels(
    product: Product, shifts: Array, slack: float, factor: Factor, work: Any, stop: Array
) -> bool:
    """Fill in the factor's values. Return False if a pivot is too small or `stop[0]` is set."""
    by_row, by_panel, buffers = work
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    panel_of = by_row[0]  # the panel that has each row on its diagonal
    position = by_row[1]  # where each row is within the current panel
    targets = by_row[2]  # the same, for the rows of one update
    # Finished panels queue up, in a linked list, at the next panel that they must update.
    waiting = by_panel[0]  # the head of each panel's list
    next_waiting = by_panel[1]
    unused_row = by_panel[2]  # where a finished panel's next update starts, among its rows

    for panel in range(waiting.size):
        first = panel_starts[panel]
        last = panel_starts[panel + 1]
        height = row_starts[panel + 1] - row_starts[panel]
        current = values[value_starts[panel] : value_starts[panel + 1]]
        for r in range(height):
            position[panel_rows[row_starts[panel] + r]] = r
        _add_gram(product, position, first, last, height, current)

        # Subtract the update from each panel in the queue, and send that panel on to its next.
        while waiting[panel] >= 0:
            source = waiting[panel]
            waiting[panel] = next_waiting[source]
            below = panel_rows[row_starts[source] + unused_row[source] : row_starts[source + 1]]
            inside = 0  # how many of those rows are among the columns first:last
            for r in range(below.size):
                targets[r] = position[below[r]]
                inside += below[r] < last
            stride = row_starts[source + 1] - row_starts[source]
            width = panel_starts[source + 1] - panel_starts[source]
            update = (values[value_starts[source] + unused_row[source] :], stride, width)
            where = targets[: below.size]
            if min(width, inside) < 4 or width * inside * below.size < SMALLEST_BLAS_PRODUCT:
                _subtract_small(current, height, where, inside, update, buffers[0])
            else:
                _subtract_large(current, height, where, inside, update, buffers)
            unused_row[source] += inside
            if inside < below.size:
                later = panel_of[below[inside]]
                next_waiting[source] = waiting[later]
                waiting[later] = source

        if stop[0] or not _factor_dense(current, height, shifts[first:last], slack):
            return False

        # Queue this panel at the panel of its first row below the diagonal block.
        unused_row[panel] = last - first
        if last - first < height:
            later = panel_of[panel_rows[row_starts[panel] + last - first]]
            next_waiting[panel] = waiting[later]
            waiting[later] = panel
    return True


@kernel
def _add_gram(
    product: Product, position: Array, first: int, last: int, height: int, panel: Array
) -> None:
    """Put columns first:last of GFᴴ, from the diagonal down, into their panel."""
    (indptr, indices, values), (column_indptr, column_rows, column_values), unused_entry = product
    for row in range(first, last):
        target = panel[(row - first) * height :]
        for p in range(indptr[row], indptr[row + 1]):
            column = indices[p]
            value = values[p].conjugate()
            for q in range(unused_entry[column], column_indptr[column + 1]):
                target[position[column_rows[q]]] += column_values[q] * value
            unused_entry[column] += 1


@exact
def _subtract_large(
    panel: Array, height: int, where: Array, inside: int, U: Strided, buffers: Array
) -> None:
    """Subtract U U[:inside]ᴴ from the rows `where` of a panel, with one call of BLAS."""
    update, stride, width = U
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
        target = panel[where[j] * height :]
        for r in range(unsigned(j), unsigned(where.size)):
            target[where[r]] -= product[j, r]


@kernel
def _subtract_small(
    panel: Array, height: int, where: Array, inside: int, U: Strided, sums: Array
) -> None:
    """Do what `_subtract_large` does, where BLAS would not repay the copying."""
    update, stride, width = U
    for j in range(inside):
        target = panel[where[j] * height :]
        rows = where[j:]
        source = update[j:]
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
    # Four columns at a time, to make fewer passes over the target.
    for c in range(0, width - 3, 4):
        u0 = source[c * stride :]
        u1 = source[(c + 1) * stride :]
        u2 = source[(c + 2) * stride :]
        u3 = source[(c + 3) * stride :]
        a0 = u0[0].conjugate()
        a1 = u1[0].conjugate()
        a2 = u2[0].conjugate()
        a3 = u3[0].conjugate()
        for r in range(target.size):
            target[r] -= a0 * u0[r] + a1 * u1[r] + a2 * u2[r] + a3 * u3[r]
    for c in range(width - width % 4, width):
        u = source[c * stride :]
        a = u[0].conjugate()
        for r in range(target.size):
            target[r] -= a * u[r]


@kernel
def _factor_dense(panel: Array, height: int, shifts: Array, slack: float) -> bool:
    """Factor a panel that has had all its updates. Return False if a pivot is too small."""
    for j in range(shifts.size):
        column = panel[j * height + j : (j + 1) * height]
        _subtract_columns(column, panel[j:], height, j)
        pivot = column[0].real + shifts[j]
        if slack and pivot > -slack:
            pivot = max(abs(pivot), 1e-17)
        if not pivot > shifts[j] / 2:  # without rounding, no pivot is below its shift
            return False
        reciprocal = 1 / math.sqrt(pivot)
        for r in range(column.size):
            column[r] *= reciprocal
        column[0] = reciprocal
    return True
