"""An order of F's rows that keeps the Cholesky factor of FFᴴ sparse, found without forming FFᴴ.

This is approximate minimum degree (Amestoy, Davis and Duff, 1996) on a quotient graph whose
first cliques are the columns of F. Eliminating a row merges its cliques into one, so the graph
never outgrows F, and the cost of the factor is known as the order is found. SciPy's SuperLU
reveals that cost only after paying it.
"""

import math

import numpy as np

from obk.core.arrays import Array, Pattern, signed, unsigned
from obk.core.compiled import exact

NONE = -1


@exact
def minimum_degree(
    rows: Pattern,
    columns: Pattern,
    block_starts: Array,
    max_entries: float,
    max_flops: float,
    stop: Array,
) -> tuple[Array, Array]:
    """Order each diagonal block of F by itself.

    Return the order and the starts of its supernodes, the runs of rows that are eliminated
    together. Both are empty if the factor would pass a limit.
    """
    size, clique_count, stored = rows[0].size - 1, columns[0].size - 1, rows[1].size
    order, starts = np.empty(size, np.uint32), np.zeros(size + 1, np.int64)

    # A row stands for `weight` identical rows, chained through `follower`; 0 means it is gone.
    row_at, cliques_of = rows[0], np.empty(stored, np.uint32)
    row_length, weight = np.empty(size, np.int64), np.ones(size, np.int32)
    follower, last_follower = np.full(size, NONE, np.int32), np.empty(size, np.int32)
    degree, row_seen = np.empty(size, np.int64), np.zeros(size, np.int32)
    # Rows of equal degree form a doubly linked list, as do rows of equal signature.
    head, twins = np.full(size + 1, NONE, np.int32), np.full(size, NONE, np.int32)
    after, before = np.empty(size, np.int32), np.empty(size, np.int32)
    # A clique lists its rows in `members`. A weight of 0 means that another absorbed it.
    members = np.empty(stored + stored // 2 + 2 * size, np.uint32)
    clique_at, clique_length = np.empty(clique_count, np.int64), np.empty(clique_count, np.int32)
    clique_weight, outside = np.zeros(clique_count, np.int32), np.empty(clique_count, np.int32)
    clique_seen, clique_mark = np.zeros(clique_count, np.int32), np.zeros(clique_count, np.int64)

    for p in range(stored):
        cliques_of[p], members[p] = rows[1][p], columns[1][p]
    for clique in range(clique_count):
        clique_at[clique] = columns[0][clique]
        clique_length[clique] = signed(columns[0][clique + 1]) - signed(columns[0][clique])
    free, placed, supernodes, mark = stored, 0, 0, 0
    entries = flops = 0.0

    # Dense rows wait until the end of their block, as almost every step would visit them.
    for block in range(block_starts.size - 1):
        first, last = block_starts[block], block_starts[block + 1]
        dense = max(100.0, 10 * math.sqrt(last - first), 10 * stored / max(size, 1))
        for row in range(first, last):
            row_length[row] = signed(row_at[row + 1]) - signed(row_at[row])
            last_follower[row] = row
            if row_length[row] > dense:
                weight[row], row_length[row] = 0, NONE
            for p in range(row_at[row], row_at[row + 1]):
                clique_weight[cliques_of[p]] += weight[row]

    for block in range(block_starts.size - 1):
        first, last = block_starts[block], block_starts[block + 1]
        live = 0
        for row in range(first, last):
            live += weight[row]
        for row in range(last - 1, first - 1, -1):
            if weight[row]:
                neighbours = 0
                for p in range(row_at[row], row_at[row + 1]):
                    neighbours += clique_weight[cliques_of[p]] - 1
                degree[row] = min(neighbours, live - 1)
                _link(head, after, before, degree[row], row)

        lowest = 0
        while live:
            while head[lowest] == NONE:
                lowest += 1
            pivot = signed(head[lowest])
            _unlink(head, after, before, lowest, pivot)
            supernodes += 1
            placed = _place(order, placed, follower, pivot)
            weight[pivot] = 0

            # The front: every row that shares a clique with the pivot. It becomes a clique.
            if free + live > members.size:
                free = _compact(members, clique_at, clique_length, clique_weight)
            front, merged = free, NONE
            for p in range(row_at[pivot], signed(row_at[pivot]) + row_length[pivot]):
                clique = cliques_of[p]
                if clique_weight[clique]:
                    clique_weight[clique], merged = 0, clique
                    for q in range(clique_at[clique], clique_at[clique] + clique_length[clique]):
                        row = members[unsigned(q)]
                        if weight[row] and row_seen[row] != supernodes:
                            row_seen[row] = supernodes
                            members[unsigned(free)] = row
                            free += 1

            # How much of each neighbouring clique lies outside the front.
            for q in range(front, free):
                row = members[unsigned(q)]
                _unlink(head, after, before, degree[row], signed(row))
                for p in range(row_at[row], signed(row_at[row]) + row_length[row]):
                    near = cliques_of[unsigned(p)]
                    if clique_seen[near] != supernodes:
                        clique_seen[near], outside[near] = supernodes, clique_weight[near]
                    outside[near] -= weight[row]

            # Drop the cliques that the front covers. A row left with none goes with the pivot.
            front_weight = 0
            for q in range(front, free):
                row = members[unsigned(q)]
                start = end = signed(row_at[row])
                beyond = signature = 0
                for p in range(start, start + row_length[row]):
                    near = cliques_of[unsigned(p)]
                    if outside[near] > 0:
                        beyond += outside[near]
                        signature += near
                        cliques_of[unsigned(end)] = near
                        end += 1
                    else:
                        clique_weight[near] = 0
                if end == start:
                    placed = _place(order, placed, follower, signed(row))
                    weight[row] = 0
                    continue
                cliques_of[end] = merged
                row_length[row] = end + 1 - start
                degree[row] = min(degree[row], beyond)
                front_weight += weight[row]
                bucket = np.uint32(signature) % np.uint32(size)
                after[row], before[row], twins[bucket] = twins[bucket], bucket, row

            # Rows with the same cliques can never be told apart again, so merge them.
            for q in range(front, free):
                if not weight[members[q]]:
                    continue
                kept = signed(twins[before[members[q]]])
                twins[before[members[q]]] = NONE
                while kept != NONE and after[kept] != NONE:
                    mark += 1
                    for p in range(row_at[kept], signed(row_at[kept]) + row_length[kept]):
                        clique_mark[cliques_of[p]] = mark
                    previous, other = kept, signed(after[kept])
                    while other != NONE:
                        same = row_length[other] == row_length[kept]
                        p = signed(row_at[other])
                        while same and p < signed(row_at[other]) + row_length[other]:
                            same = clique_mark[cliques_of[p]] == mark
                            p += 1
                        if same:
                            weight[kept] += weight[other]
                            weight[other] = 0
                            follower[last_follower[kept]] = other
                            last_follower[kept] = last_follower[other]
                            after[previous] = after[other]
                        else:
                            previous = other
                        other = signed(after[other])
                    kept = signed(after[kept])

            width = placed - starts[supernodes - 1]
            starts[supernodes] = placed
            live -= width
            end = front
            for q in range(front, free):
                row = members[unsigned(q)]
                if weight[row]:
                    degree[row] = min(degree[row] + front_weight, live) - weight[row]
                    _link(head, after, before, degree[row], signed(row))
                    lowest = min(lowest, degree[row])
                    members[unsigned(end)] = row
                    end += 1
            free = end
            if merged != NONE:
                clique_at[merged], clique_length[merged] = front, end - front
                clique_weight[merged] = front_weight

            # The front is dense, so its own factor is a lower bound on what is still to come.
            height, below = float(width + front_weight), float(front_weight)
            entries += (height**2 - below**2) / 2
            flops += (height**3 - below**3) / 3
            if entries + below**2 / 2 > max_entries or flops + below**3 / 3 > max_flops or stop[0]:
                return order[:0], starts[:0]

        for row in range(first, last):
            if row_length[row] == NONE:
                placed = _place(order, placed, follower, row)
        if placed > starts[supernodes]:
            supernodes += 1
            starts[supernodes] = placed
    return order, starts[: supernodes + 1]


@exact
def _link(head: Array, after: Array, before: Array, degree: int, row: int) -> None:
    after[row], before[row] = head[degree], NONE
    if head[degree] != NONE:
        before[head[degree]] = row
    head[degree] = row


@exact
def _unlink(head: Array, after: Array, before: Array, degree: int, row: int) -> None:
    if before[row] == NONE:
        head[degree] = after[row]
    else:
        after[before[row]] = after[row]
    if after[row] != NONE:
        before[after[row]] = before[row]


@exact
def _place(order: Array, placed: int, follower: Array, row: int) -> int:
    """Append a row, and those merged into it, to the order."""
    while row != NONE:
        order[placed] = row
        placed, row = placed + 1, follower[row]
    return placed


@exact
def _compact(members: Array, clique_at: Array, clique_length: Array, clique_weight: Array) -> int:
    """Close the gaps that absorbed cliques left, and return where the free space starts."""
    old, free = members.copy(), 0
    for clique in range(clique_at.size):
        if clique_weight[clique]:
            for q in range(clique_length[clique]):
                members[free + q] = old[clique_at[clique] + q]
            clique_at[clique] = free
            free += clique_length[clique]
    return free
