"""Compiled projections onto factored blocks of rows of norm 1. They allocate nothing.

`Projector.workspace` gives the arguments `rows`, `layout`, `factor` and `scratch`.
"""

from typing import Any, TypeAlias

from obk.core.arrays import ONE, TWO, Array, Rows, unsigned
from obk.core.compiled import kernel, row_kernel
from obk.engine.cholesky import Factor, Listed

Layout: TypeAlias = tuple[Array, Array, Array, Array, Listed]
"""A table with one row for each block and one past the last; the slot of each row of F in the
factor; its shift, by slot; the blocks' columns; and the factor as a list, if it has little fill."""

FIRST_ROW, FIRST_COLUMN, FIRST_SLOT, FIRST_PANEL, BY_COLUMNS, REPEATS = range(6)
NULL_SPACE_FILTERS = 2
SHORT = 24  # shorter panels do not repay gathering their rows into a dense vector


@kernel
def gather_rhs(
    sequence: Array, f: Array, table: Array, origins: Array, per_norm: Array, rhs: Array
) -> None:
    """Fill these blocks' part of rhs from the caller's f, scaled as their rows were."""
    for block in sequence:
        for i in range(unsigned(table[block, FIRST_ROW]), unsigned(table[block + 1, FIRST_ROW])):
            rhs[i] = f[unsigned(origins[i])] * per_norm[i]


@row_kernel
def project_blocks(
    sequence: Array,
    rows: Rows,
    layout: Layout,
    factor: Factor,
    scratch: Array,
    rhs: Array,
    x: Array,
    residuals: Array,
) -> float:
    """Set x += B†(rhs − Bx) for each block B of the sequence in turn.

    An empty rhs means zero, and for a zero rhs the result is the sum of the squared lengths of the
    steps. Each block's rhs − Bx is left in `residuals`. Blocks that share no column touch separate
    memory.
    """
    indptr, indices, values = rows
    table = layout[0]
    energy = 0.0
    for block in sequence:
        first = unsigned(table[block, FIRST_ROW])
        last = unsigned(table[block + 1, FIRST_ROW])
        for _ in range(table[block, REPEATS]):
            for i in range(first, last):
                residual = rhs[i] if rhs.size else 0.0
                for p in range(indptr[i], indptr[i + ONE]):
                    residual -= values[p] * x[indices[p]]
                residuals[i] = residual
            if table[block, BY_COLUMNS]:
                energy += _step_by_columns(block, rows, layout, factor, scratch, x, residuals)
            else:
                energy += _step_by_rows(block, rows, layout, factor, scratch, x, residuals)
    return energy


@kernel
def relax_blocks(
    relax: float,
    before: Array,
    sequence: Array,
    rows: Rows,
    layout: Layout,
    factor: Factor,
    scratch: Array,
    rhs: Array,
    x: Array,
    residuals: Array,
) -> None:
    """`project_blocks` with each step scaled. `before` is scratch of the size of x."""
    table = layout[0]
    columns = layout[3]
    for turn in range(sequence.size):
        block = sequence[turn]
        touched = columns[table[block, FIRST_COLUMN] : table[block + 1, FIRST_COLUMN]]
        for j in touched:
            before[j] = x[j]
        project_blocks(sequence[turn : turn + 1], rows, layout, factor, scratch, rhs, x, residuals)
        for j in touched:
            x[j] = before[j] + relax * (x[j] - before[j])


@kernel
def average_blocks(
    weight: float,
    trial: Array,
    total: Array,
    sequence: Array,
    rows: Rows,
    layout: Layout,
    factor: Factor,
    scratch: Array,
    rhs: Array,
    x: Array,
    residuals: Array,
) -> None:
    """x += weight · Σ B†(rhs − Bx), all from the same x. `total` is zero before and after."""
    table = layout[0]
    columns = layout[3]
    for turn in range(sequence.size):
        block = sequence[turn]
        touched = columns[table[block, FIRST_COLUMN] : table[block + 1, FIRST_COLUMN]]
        for j in touched:
            trial[j] = x[j]
        one = sequence[turn : turn + 1]
        project_blocks(one, rows, layout, factor, scratch, rhs, trial, residuals)
        for j in touched:
            total[j] += trial[j] - x[j]
    for j in range(x.size):
        x[j] += weight * total[j]
        total[j] = 0


@row_kernel
def _step_by_rows(
    block: int,
    rows: Rows,
    layout: Layout,
    factor: Factor,
    scratch: Array,
    x: Array,
    residuals: Array,
) -> float:
    """x += Bᴴ(BBᴴ + Δ)⁻¹ residuals."""
    indptr, indices, values = rows
    table = layout[0]
    work = scratch[0]
    first = table[block, FIRST_ROW]
    last = table[block + 1, FIRST_ROW]
    slots = layout[1][table[block, FIRST_SLOT] : table[block + 1, FIRST_SLOT]]
    residual = residuals[first:last]
    bounds = indptr[first : last + 1]
    for i in range(residual.size):
        work[slots[i]] = residual[i]
    for link in slots[residual.size :]:
        work[link] = 0
    _solve(block, layout, factor, scratch)
    energy = 0.0
    for i in range(residual.size):
        step = work[slots[i]]
        energy += step.real * residual[i].real + step.imag * residual[i].imag
        for p in range(bounds[i], bounds[i + 1]):
            x[indices[p]] += step * values[p].conjugate()
    return energy


@kernel
def _step_by_columns(
    block: int,
    rows: Rows,
    layout: Layout,
    factor: Factor,
    scratch: Array,
    x: Array,
    residuals: Array,
) -> float:
    """x += (BᴴB + δ)⁻¹Bᴴ residuals, less what rounding put into the null space of B."""
    indptr, indices, values = rows
    table = layout[0]
    work = scratch[0]
    step = scratch[2]
    columns = layout[3][table[block, FIRST_COLUMN] : table[block + 1, FIRST_COLUMN]]
    slots = layout[1][table[block, FIRST_SLOT] : table[block + 1, FIRST_SLOT]]
    shift = layout[2][slots[0]]
    for j in columns:
        step[j] = 0
    for i in range(table[block, FIRST_ROW], table[block + 1, FIRST_ROW]):
        for p in range(indptr[i], indptr[i + 1]):
            step[indices[p]] += residuals[i] * values[p].conjugate()
    # δ(BᴴB + δ)⁻¹ keeps the null space and all but removes the rest.
    for turn in range(1 + NULL_SPACE_FILTERS):
        for j in range(slots.size):
            work[slots[j]] = step[columns[j]] if j < columns.size else 0.0
        _solve(block, layout, factor, scratch)
        for j in range(columns.size):
            solved = work[slots[j]]
            step[columns[j]] = step[columns[j]] - shift * solved if turn else solved
    squares = 0.0
    overlap = 0.0
    for j in columns:
        squares += step[j].real ** 2 + step[j].imag ** 2
        overlap -= step[j].real * x[j].real + step[j].imag * x[j].imag
        x[j] += step[j]
    # Equal for an exact projection. Where δ shortens the step, the overlap is the one CG needs.
    return max(squares, overlap)


@row_kernel
def _solve(block: int, layout: Layout, factor: Factor, scratch: Array) -> None:
    """Do what `substitute` does, in one loop over the entries if the factor is listed."""
    table = layout[0]
    starts, rows, columns, values, scales = layout[4]
    if not scales.size:
        substitute(block, table, factor, scratch)
        return
    work = scratch[0]
    first = unsigned(table[block, FIRST_SLOT])
    last = unsigned(table[block + 1, FIRST_SLOT])
    for p in range(starts[first], starts[last]):
        work[rows[p]] -= values[p] * work[columns[p]]
    for slot in range(first, last):
        work[slot] *= scales[slot]
    for countdown in range(starts[last] - starts[first]):
        p = starts[last] - ONE - countdown
        work[columns[p]] -= values[p].conjugate() * work[rows[p]]


@row_kernel
def substitute(block: int, table: Array, factor: Factor, scratch: Array) -> None:
    """Overwrite the block's part of scratch[0] with (LLᴴ)⁻¹ times it."""
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    work = scratch[0]
    dense = scratch[1, table[block, FIRST_SLOT] :]
    first = unsigned(table[block, FIRST_PANEL])
    last = unsigned(table[block + 1, FIRST_PANEL])

    for panel in range(first, last):
        start = unsigned(panel_starts[panel])
        at = unsigned(value_starts[panel])
        width = unsigned(panel_starts[panel + ONE]) - start
        rows_at = unsigned(row_starts[panel])
        height = unsigned(row_starts[panel + ONE]) - rows_at
        if width > ONE and height >= SHORT:
            rows = panel_rows[rows_at : rows_at + height]
            _forward_panel(values[at:], width, rows, work, dense)
            continue
        for j in range(width):
            solved = work[start + j] * values[at + j].real
            work[start + j] = solved
            for r in range(j + ONE, height):
                work[panel_rows[rows_at + r]] -= solved * values[at + r]
            at += height

    for countdown in range(last - first):
        panel = last - ONE - countdown
        start = unsigned(panel_starts[panel])
        at = unsigned(value_starts[panel + ONE])
        width = unsigned(panel_starts[panel + ONE]) - start
        rows_at = unsigned(row_starts[panel])
        height = unsigned(row_starts[panel + ONE]) - rows_at
        if width > ONE and height >= SHORT:
            rows = panel_rows[rows_at : rows_at + height]
            _backward_panel(values[value_starts[panel] :], width, rows, work, dense)
            continue
        for done in range(width):
            j = width - ONE - done
            at -= height
            total = work[start + j]
            for r in range(j + ONE, height):
                total -= values[at + r].conjugate() * work[panel_rows[rows_at + r]]
            work[start + j] = total * values[at + j].real


@kernel
def _forward_panel(panel: Array, width: Any, rows: Array, work: Array, dense: Array) -> None:
    """The forward substitution on a gathered copy of the panel's rows, two columns at a time."""
    height = unsigned(rows.size)
    for r in range(height):
        dense[r] = work[rows[r]]
    for j in range(unsigned(0), width - ONE, TWO):
        left = j * height
        right = (j + ONE) * height
        u = dense[j] * panel[left + j].real
        v = (dense[j + ONE] - u * panel[left + j + ONE]) * panel[right + j + ONE].real
        dense[j] = u
        dense[j + ONE] = v
        for r in range(j + TWO, height):
            dense[r] -= u * panel[left + r] + v * panel[right + r]
    if width % TWO:
        j = width - ONE
        u = dense[j] * panel[j * height + j].real
        dense[j] = u
        for r in range(width, height):
            dense[r] -= u * panel[j * height + r]
    for r in range(height):
        work[rows[r]] = dense[r]


@kernel
def _backward_panel(panel: Array, width: Any, rows: Array, work: Array, dense: Array) -> None:
    """Do the back substitution on a gathered copy of the panel's rows, two columns at a time."""
    height = unsigned(rows.size)
    for r in range(height):
        dense[r] = work[rows[r]]
    for done in range(unsigned(0), width - ONE, TWO):
        j = width - TWO - done
        left = j * height
        right = (j + ONE) * height
        u = dense[j]
        v = dense[j + ONE]
        for r in range(j + TWO, height):
            u -= panel[left + r].conjugate() * dense[r]
            v -= panel[right + r].conjugate() * dense[r]
        v *= panel[right + j + ONE].real
        u = (u - panel[left + j + ONE].conjugate() * v) * panel[left + j].real
        dense[j] = u
        dense[j + ONE] = v
        work[rows[j]] = u
        work[rows[j + ONE]] = v
    if width % TWO:
        u = dense[0]
        for r in range(ONE, height):
            u -= panel[r].conjugate() * dense[r]
        work[rows[0]] = u * panel[0].real
