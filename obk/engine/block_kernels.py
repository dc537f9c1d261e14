"""Compiled projections onto factored blocks of rows of norm 1. They allocate nothing."""

from typing import Any, NamedTuple

from obk.core.arrays import ONE, TWO, Array, Rows, add_row, square, unsigned
from obk.core.compiled import kernel, row_kernel
from obk.engine.cholesky import Factor, Listed

FIRST_ROW, FIRST_COLUMN, FIRST_SLOT, FIRST_PANEL, BY_COLUMNS, REPEATS = range(6)
WORK, PANEL, STEP, TRIAL, TOTAL = range(5)  # the rows of the scratch
NULL_SPACE_FILTERS = 2
SHORT = 24  # shorter panels do not repay gathering their rows into a dense vector


class Factored(NamedTuple):
    """Blocks with their factors, and the scratch that one user of them needs."""

    rows: Rows
    table: Array  # with the six columns above, and a row for each block and one past the last
    slots: Array  # the place in the factor of each row of F
    shifts: Array  # the diagonal of Δ, by slot
    columns: Array  # those that each block touches, block after block
    factor: Factor
    listed: Listed  # the factor again, if it has little fill
    scratch: Array
    residuals: Array  # where each step leaves its block's rhs − Bx


@kernel
def gather_rhs(
    sequence: Array, f: Array, table: Array, origins: Array, per_norm: Array, rhs: Array
) -> None:
    """Fill these blocks' part of rhs from the caller's f, scaled as their rows were."""
    for block in sequence:
        for i in range(unsigned(table[block, FIRST_ROW]), unsigned(table[block + 1, FIRST_ROW])):
            rhs[i] = f[unsigned(origins[i])] * per_norm[i]


@row_kernel
def project_blocks(sequence: Array, blocks: Factored, rhs: Array, x: Array) -> float:
    """Set x += B†(rhs − Bx) for each block B of the sequence in turn.

    An empty rhs means zero, and for a zero rhs the result is the sum of the squared lengths of the
    steps. Blocks that share no column touch separate memory.
    """
    indptr, indices, values = blocks.rows
    table = blocks.table
    energy = 0.0
    for block in sequence:
        first = unsigned(table[block, FIRST_ROW])
        last = unsigned(table[block + 1, FIRST_ROW])
        for _ in range(table[block, REPEATS]):
            for i in range(first, last):
                residual = rhs[i] if rhs.size else 0.0
                for p in range(indptr[i], indptr[i + ONE]):
                    residual -= values[p] * x[indices[p]]
                blocks.residuals[i] = residual
            if table[block, BY_COLUMNS]:
                energy += _step_by_columns(block, first, last, blocks, x)
            else:
                energy += _step_by_rows(block, first, last, blocks, x)
    return energy


@kernel
def add_steps(
    sequence: Array, blocks: Factored, rhs: Array, x: Array, weight: float, at_once: bool
) -> None:
    """Set x += weight · B†(rhs − Bx) for each block of the sequence, in turn or from the same x."""
    trial = blocks.scratch[TRIAL]
    total = blocks.scratch[TOTAL]  # which is zero before and after
    target, share = (total, 1.0) if at_once else (x, weight)
    for turn in range(sequence.size):
        touched = blocks.columns[_part(blocks, sequence[turn], FIRST_COLUMN)]
        for j in touched:
            trial[j] = x[j]
        project_blocks(sequence[turn : turn + 1], blocks, rhs, trial)
        for j in touched:
            target[j] += share * (trial[j] - x[j])
    for j in range(x.size if at_once else 0):
        x[j] += weight * total[j]
        total[j] = 0


@kernel
def _part(blocks: Factored, block: int, first: int) -> slice:
    """A block's range, by a column of the table."""
    return slice(blocks.table[block, first], blocks.table[block + 1, first])


@row_kernel
def _step_by_rows(block: int, first: int, last: int, blocks: Factored, x: Array) -> float:
    """x += Bᴴ(BBᴴ + Δ)⁻¹ residuals, where B is the rows first:last."""
    work = blocks.scratch[WORK]
    slots = blocks.slots[_part(blocks, block, FIRST_SLOT)]
    residual = blocks.residuals[first:last]
    for i in range(residual.size):
        work[slots[i]] = residual[i]
    for link in slots[residual.size :]:
        work[link] = 0
    _solve(block, blocks)
    energy = 0.0
    for i in range(last - first):
        step = work[slots[i]]
        energy += step.real * residual[i].real + step.imag * residual[i].imag
        add_row(blocks.rows, first + i, step, x)
    return energy


@kernel
def _step_by_columns(block: int, first: int, last: int, blocks: Factored, x: Array) -> float:
    """x += (BᴴB + δ)⁻¹Bᴴ residuals, less what rounding put into the null space of B."""
    work = blocks.scratch[WORK]
    step = blocks.scratch[STEP]
    columns = blocks.columns[_part(blocks, block, FIRST_COLUMN)]
    slots = blocks.slots[_part(blocks, block, FIRST_SLOT)]
    shift = blocks.shifts[slots[0]]
    for j in columns:
        step[j] = 0
    for i in range(first, last):
        add_row(blocks.rows, i, blocks.residuals[i], step)
    # δ(BᴴB + δ)⁻¹ keeps the null space and all but removes the rest.
    for turn in range(1 + NULL_SPACE_FILTERS):
        for j in range(slots.size):
            work[slots[j]] = step[columns[j]] if j < columns.size else 0.0
        _solve(block, blocks)
        for j in range(columns.size):
            solved = work[slots[j]]
            step[columns[j]] = step[columns[j]] - shift * solved if turn else solved
    squares = overlap = 0.0
    for j in columns:
        squares += square(step[j])
        overlap -= step[j].real * x[j].real + step[j].imag * x[j].imag
        x[j] += step[j]
    # Equal for an exact projection. Where δ shortens the step, the overlap is the one CG needs.
    return max(squares, overlap)


@row_kernel
def _solve(block: int, blocks: Factored) -> None:
    """Do what `substitute` does for a block, in one loop over the entries if they are listed."""
    starts, rows, columns, values, scales = blocks.listed
    table = blocks.table
    work = blocks.scratch[WORK]
    first = unsigned(table[block, FIRST_SLOT])
    last = unsigned(table[block + 1, FIRST_SLOT])
    if not scales.size:
        dense = blocks.scratch[PANEL, first:]
        panels = table[:, FIRST_PANEL]
        substitute(panels[block], panels[block + 1], blocks.factor, work, dense)
        return
    for p in range(starts[first], starts[last]):
        work[rows[p]] -= values[p] * work[columns[p]]
    for slot in range(first, last):
        work[slot] *= scales[slot]
    for countdown in range(starts[last] - starts[first]):
        p = starts[last] - ONE - countdown
        work[columns[p]] -= values[p].conjugate() * work[rows[p]]


@row_kernel
def substitute(first: int, last: int, factor: Factor, work: Array, dense: Array) -> None:
    """Overwrite the part of `work` in the panels first:last with (LLᴴ)⁻¹ times it."""
    panel_starts, row_starts, panel_rows, value_starts, values = factor
    for panel in range(unsigned(first), unsigned(last)):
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

    for countdown in range(unsigned(last - first)):
        panel = unsigned(last) - ONE - countdown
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
