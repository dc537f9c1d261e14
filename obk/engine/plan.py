"""Work out the shape and the cost of the blocks' Cholesky factors before computing them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from obk.arrays import Array, Pattern, pattern_of, starts_of, transposed_pattern
from obk.clock import Clock
from obk.compiled import exact
from obk.engine.gram import Gram, choose_gram
from obk.engine.minimum_degree import minimum_degree

PANEL_WIDTH = 64
BRIEF_NONZEROS = 100_000


@dataclass(frozen=True)
class Plan:
    """The factor is stored in panels: runs of columns that are dense on the same rows."""

    matrix: csr_array
    starts: Array
    """Block b is matrix[starts[b]:starts[b + 1]]."""
    gram: Gram
    order: Array
    """The rows of F in the order of elimination."""
    ordered: csr_array
    """F in that order."""
    panel_starts: Array
    row_starts: Array
    """Panel s is dense on the rows panel_rows[row_starts[s]:row_starts[s + 1]], its own first."""
    panel_rows: Array
    entries: int
    flops: float


def plan_blocks(
    matrix: csr_array, starts: Array, clock: Clock, max_bytes: float, max_flops: float = math.inf
) -> Plan | None:
    """The plan for these blocks, or None as soon as it is clear that it passes a limit."""
    gram = choose_gram(matrix, starts)
    max_entries = max_bytes / matrix.dtype.itemsize
    order, supernodes = clock.run_stoppable(
        minimum_degree,
        pattern_of(gram.matrix),
        transposed_pattern(gram.matrix),
        gram.starts,
        max_entries,
        float(max_flops),
        brief=matrix.nnz < BRIEF_NONZEROS,
    )
    if not supernodes.size:
        return None
    clock.check()
    ordered = gram.matrix[order]
    panel_starts = _cut_panels(supernodes)
    widths = np.diff(panel_starts)

    structure = pattern_of(ordered), ordered.shape[1], panel_starts
    heights = np.zeros_like(widths)
    _list_rows(*structure, heights, np.empty(0, np.uint32))
    entries = int((heights * widths).sum())
    flops = float((heights.astype(float) ** 3 - (heights - widths).astype(float) ** 3).sum()) / 3
    if entries > max_entries or flops > max_flops:
        return None
    row_starts = starts_of(heights)
    panel_rows = np.empty(row_starts[-1], np.uint32)
    _list_rows(*structure, row_starts[:-1].copy(), panel_rows)
    return Plan(
        matrix, starts, gram, order, ordered, panel_starts, row_starts, panel_rows, entries, flops
    )


def _cut_panels(supernodes: Array) -> Array:
    is_start = np.zeros(supernodes[-1] + 1, bool)
    is_start[supernodes] = True
    for wide in np.flatnonzero(np.diff(supernodes) > PANEL_WIDTH):
        is_start[supernodes[wide] : supernodes[wide + 1] : PANEL_WIDTH] = True
    return np.flatnonzero(is_start)


@exact
def _list_rows(pattern: Pattern, n: int, panel_starts: Array, cursors: Array, rows: Array) -> None:
    """Append each panel's rows, ascending, at its cursor. With no room in `rows`, only count.

    A row fills in along the paths of the elimination tree that lead up to it from the first row
    of each of its columns.
    """
    indptr, indices = pattern
    first_panel = np.full(n, -1, np.int32)
    parent, latest_row = np.full(cursors.size, -1, np.int32), np.full(cursors.size, -1, np.int32)
    for own in range(cursors.size):
        for row in range(panel_starts[own], panel_starts[own + 1]):
            if rows.size:
                rows[cursors[own]] = row
            cursors[own] += 1
            latest_row[own] = row
            for p in range(indptr[row], indptr[row + 1]):
                if first_panel[indices[p]] < 0:
                    first_panel[indices[p]] = own
                panel = np.uint32(first_panel[indices[p]])
                while latest_row[panel] != row:
                    if rows.size:
                        rows[cursors[panel]] = row
                    cursors[panel] += 1
                    latest_row[panel] = row
                    if parent[panel] < 0:
                        parent[panel] = own
                    panel = np.uint32(parent[panel])
