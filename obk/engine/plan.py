"""Work out the shape and the cost of the blocks' Cholesky factors before computing them.

This is the symbolic phase of a sparse Cholesky factorization. A *supernode* is a run of columns
of the factor that are dense on the same rows. A *panel* is a supernode, or a part of one, that is
stored as one dense array. Its width is its number of columns, and its height its number of rows.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Pattern, pattern_of, starts_of, transposed
from obk.core.clock import Clock
from obk.core.compiled import exact
from obk.engine.gram import Gram, choose_gram
from obk.engine.minimum_degree import minimum_degree

PANEL_WIDTH = 64  # the most columns in a panel
ZEROS_ALLOWED = 0.08  # the share of a merged supernode that may be stored zeros
LITTLE_FILL = 10  # entries of the factor for each of its columns
BRIEF_NONZEROS = 100_000  # a smaller matrix is ordered too soon to need interrupting


@dataclass(frozen=True)
class Panels:
    """The layout and the cost of a Cholesky factor.

    Panel s holds the factor's columns ``panel_starts[s]:panel_starts[s + 1]``. It is dense on the
    rows ``panel_rows[row_starts[s]:row_starts[s + 1]]``, which ascend.
    """

    order: Array  # of elimination
    panel_starts: Array
    row_starts: Array
    panel_rows: Array
    entries: int
    flops: float


@dataclass(frozen=True)
class Plan(Panels):
    """The panels of the factor of FFᴴ + Δ, for the blocks ``matrix[starts[b]:starts[b + 1]]``."""

    matrix: csr_array
    starts: Array
    gram: Gram


def plan_blocks(
    matrix: csr_array, starts: Array, clock: Clock, max_entries: float, max_flops: float = math.inf
) -> Plan | None:
    """The `plan_panels` for factoring the blocks ``matrix[starts[b]:starts[b + 1]]``."""
    gram = choose_gram(matrix, starts)
    pattern = pattern_of(gram.matrix)
    panels = plan_panels(pattern, gram.matrix.shape[1], gram.starts, clock, max_entries, max_flops)
    return Plan(**vars(panels), matrix=matrix, starts=starts, gram=gram) if panels else None


def plan_panels(
    pattern: Pattern,
    n: int,
    starts: Array,
    clock: Clock,
    max_entries: float,
    max_flops: float,
    only_counts: bool = False,
) -> Panels | None:
    """The layout of the Cholesky factor of any matrix that has the pattern of FFᴴ.

    It is None as soon as it is clear that the factor would pass a limit. F has this pattern and n
    columns. `starts` holds the first row of each of its diagonal blocks, and the end of the last.
    With `only_counts`, as for an LU, the result has just its order and its cost.
    """
    arguments = (pattern, transposed(pattern, n), starts, float(max_entries), float(max_flops))
    is_brief = pattern[1].size < BRIEF_NONZEROS
    order, panel_starts = clock.run_stoppable(minimum_degree, *arguments, brief=is_brief)
    if not panel_starts.size:
        return None
    clock.check()

    heights, parents = _count_rows(pattern, n, order, panel_starts)
    widths = np.diff(panel_starts)
    # A factor with little fill runs faster as it is, with its columns sorted by length.
    has_little_fill = (heights * widths).sum() <= LITTLE_FILL * order.size
    if not (only_counts or (has_little_fill and widths.max(initial=0) <= PANEL_WIDTH)):
        order, is_start = _merge_and_postorder(order, panel_starts, widths, heights, parents)
        panel_starts = _cut_panels(is_start)
        heights, _ = _count_rows(pattern, n, order, panel_starts)
    widths = np.diff(panel_starts)
    entries = int((heights * widths).sum())
    rows_below = heights - widths
    flops = float((heights.astype(float) ** 3 - rows_below.astype(float) ** 3).sum()) / 3
    if entries > max_entries or flops > max_flops:
        return None

    if only_counts:
        return Panels(order, panel_starts, heights[:0], order[:0], entries, flops)
    row_starts = starts_of(heights)
    panel_rows = np.empty(row_starts[-1], np.uint32)
    _list_rows(pattern, n, order, panel_starts, row_starts[:-1].copy(), panel_rows)
    return Panels(order, panel_starts, row_starts, panel_rows, entries, flops)


def _cut_panels(is_start: Array) -> Array:
    """Cut the supernodes that are wider than PANEL_WIDTH, and return where each panel starts."""
    starts = np.flatnonzero(is_start)
    for wide in np.flatnonzero(np.diff(starts) > PANEL_WIDTH):
        is_start[starts[wide] : starts[wide + 1] : PANEL_WIDTH] = True
    return np.flatnonzero(is_start)


def _count_rows(pattern: Pattern, n: int, order: Array, starts: Array) -> tuple[Array, Array]:
    """Return each panel's height, and its parent in the elimination tree."""
    heights = np.zeros(starts.size - 1, np.int64)
    return heights, _list_rows(pattern, n, order, starts, heights, np.empty(0, np.uint32))


@exact
def _merge_and_postorder(
    order: Array, starts: Array, widths: Array, heights: Array, parents: Array
) -> tuple[Array, Array]:
    """Merge supernodes into their parents where that stores few zeros, and keep subtrees together.

    Neither changes the fill, but wide panels that lie side by side are much faster to apply.
    Return the new order, and which of its positions start a supernode. The sizes are overwritten.
    """
    count = parents.size
    subtree_width = widths.copy()  # of a supernode and all its descendants
    zeros = np.zeros(count, np.int64)  # those that merging has added to a supernode
    joins_parent = np.zeros(count, np.bool_)

    # From the leaves up, decide which supernodes join their parents.
    for node in range(count):
        parent = parents[node]
        if parent < 0:
            continue
        subtree_width[parent] += subtree_width[node]
        width = widths[node] + widths[parent]
        height = widths[node] + heights[parent]
        padding = zeros[node] + zeros[parent] + widths[node] * (height - heights[node])
        if padding <= ZEROS_ALLOWED * width * (height - width / 2):
            joins_parent[node] = True
            zeros[parent] = padding
            widths[parent] = width
            heights[parent] = height

    # From the roots down, each merged supernode takes the end of the room left under its parent.
    reordered = np.empty_like(order)
    is_start = np.zeros(order.size + 1, np.bool_)
    top = np.empty(count, np.int64)  # the highest of the supernodes that merged with this one
    cursor = np.empty(count, np.int64)  # a merged supernode is filled backwards from here
    room_end = np.full(count + 1, order.size, np.int64)  # the last entry is for the roots
    is_start[0] = True
    for node in range(count - 1, -1, -1):
        above = count if parents[node] < 0 else top[parents[node]]
        if joins_parent[node]:
            top[node] = above
        else:
            top[node] = node
            cursor[node] = room_end[above]
            room_end[node] = room_end[above] - widths[node]
            room_end[above] -= subtree_width[node]
            is_start[cursor[node]] = True
        for position in range(starts[node + 1] - 1, starts[node] - 1, -1):
            cursor[top[node]] -= 1
            reordered[cursor[top[node]]] = order[position]
    return reordered, is_start


@exact
def _list_rows(
    pattern: Pattern, n: int, order: Array, panel_starts: Array, cursors: Array, rows: Array
) -> Array:
    """Append each panel's rows, ascending, at its cursor. With no room in `rows`, only count.

    A row fills in along the paths of the elimination tree that lead up to it from the first row
    of each of its columns. Return each panel's parent in that tree, or −1 for a root.
    """
    indptr, indices = pattern
    first_panel = np.full(n, -1, np.int32)  # for each column of F, the panel of its first row
    parent = np.full(cursors.size, -1, np.int32)
    latest_row = np.full(cursors.size, -1, np.int32)  # the last that each panel was given
    for current in range(cursors.size):
        for row in range(panel_starts[current], panel_starts[current + 1]):
            if rows.size:
                rows[cursors[current]] = row
            cursors[current] += 1
            latest_row[current] = row
            for p in range(indptr[order[row]], indptr[order[row] + 1]):
                if first_panel[indices[p]] < 0:
                    first_panel[indices[p]] = current
                # Climb the tree until a panel has this row already.
                panel = np.uint32(first_panel[indices[p]])
                while latest_row[panel] != row:
                    if rows.size:
                        rows[cursors[panel]] = row
                    cursors[panel] += 1
                    latest_row[panel] = row
                    if parent[panel] < 0:
                        parent[panel] = current
                    panel = np.uint32(parent[panel])
    return parent
