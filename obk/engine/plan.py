"""Work out the shape and the cost of the blocks' Cholesky factors before computing them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Pattern, pattern_of, starts_of, transposed_pattern
from obk.core.clock import Clock
from obk.core.compiled import exact
from obk.engine.gram import Gram, choose_gram
from obk.engine.minimum_degree import minimum_degree

PANEL_WIDTH = 64
ZEROS_ALLOWED = 0.08
LITTLE_FILL = 10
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
    structure = pattern_of(gram.matrix), gram.matrix.shape[1]
    heights, parents = _count_rows(*structure, order, supernodes)
    panel_starts, widths = supernodes, np.diff(supernodes)
    # A factor with hardly any fill runs faster as it is, with its columns sorted by length.
    if (heights * widths).sum() > LITTLE_FILL * order.size or widths.max(initial=0) > PANEL_WIDTH:
        order, is_start = _merge_and_postorder(order, supernodes, heights, parents)
        panel_starts = _cut_panels(is_start)
        widths = np.diff(panel_starts)
        heights, _ = _count_rows(*structure, order, panel_starts)
    entries = int((heights * widths).sum())
    flops = float((heights.astype(float) ** 3 - (heights - widths).astype(float) ** 3).sum()) / 3
    if entries > max_entries or flops > max_flops:
        return None
    row_starts = starts_of(heights)
    panel_rows = np.empty(row_starts[-1], np.uint32)
    _list_rows(*structure, order, panel_starts, row_starts[:-1].copy(), panel_rows)
    return Plan(matrix, starts, gram, order, panel_starts, row_starts, panel_rows, entries, flops)


def _cut_panels(is_start: Array) -> Array:
    starts = np.flatnonzero(is_start)
    for wide in np.flatnonzero(np.diff(starts) > PANEL_WIDTH):
        is_start[starts[wide] : starts[wide + 1] : PANEL_WIDTH] = True
    return np.flatnonzero(is_start)


def _count_rows(pattern: Pattern, n: int, order: Array, starts: Array) -> tuple[Array, Array]:
    heights = np.zeros(starts.size - 1, np.int64)
    return heights, _list_rows(pattern, n, order, starts, heights, np.empty(0, np.uint32))


@exact
def _merge_and_postorder(
    order: Array, starts: Array, heights: Array, parents: Array
) -> tuple[Array, Array]:
    """Merge supernodes into their parents where that stores few zeros, and keep subtrees together.

    Neither changes the fill, but wide panels that lie side by side are much faster to apply.
    Return the new order, and which of its positions start a supernode.
    """
    count = parents.size
    widths, subtree = np.empty(count, np.int64), np.empty(count, np.int64)
    zeros, merges = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    for node in range(count):
        widths[node] = subtree[node] = starts[node + 1] - starts[node]
    for node in range(count):
        parent = parents[node]
        if parent < 0:
            continue
        subtree[parent] += subtree[node]
        width, height = widths[node] + widths[parent], widths[node] + heights[parent]
        padding = zeros[node] + zeros[parent] + widths[node] * (height - heights[node])
        if padding <= ZEROS_ALLOWED * width * (height - width / 2):
            merges[node], zeros[parent] = True, padding
            widths[parent], heights[parent] = width, height

    # From the roots down, each merged supernode takes the end of the room left under its parent.
    reordered, is_start = np.empty_like(order), np.zeros(order.size + 1, np.bool_)
    top, own_end = np.empty(count, np.int64), np.empty(count, np.int64)
    room_end = np.full(count + 1, order.size, np.int64)
    is_start[0] = True
    for node in range(count - 1, -1, -1):
        above = count if parents[node] < 0 else top[parents[node]]
        top[node] = above if merges[node] else node
        if not merges[node]:
            own_end[node], room_end[node] = room_end[above], room_end[above] - widths[node]
            room_end[above] -= subtree[node]
            is_start[own_end[node]] = True
        for position in range(starts[node + 1] - 1, starts[node] - 1, -1):
            own_end[top[node]] -= 1
            reordered[own_end[top[node]]] = order[position]
    return reordered, is_start


@exact
def _list_rows(
    pattern: Pattern, n: int, order: Array, panel_starts: Array, cursors: Array, rows: Array
) -> Array:
    """Append each panel's rows, ascending, at its cursor. With no room in `rows`, only count.

    A row fills in along the paths of the elimination tree that lead up to it from the first row
    of each of its columns. Return each panel's parent in that tree.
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
            for p in range(indptr[order[row]], indptr[order[row] + 1]):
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
    return parent
