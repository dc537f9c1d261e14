"""Order F's rows so that the Cholesky factor of FFᴴ stays sparse, without forming FFᴴ.

This is approximate minimum degree on a quotient graph. A *clique* is a set of rows that are all
neighbours in FFᴴ, and the first cliques are the columns of F. Eliminating a row merges its
cliques into one, so the graph never outgrows F, and the cost of the factor is known as the order
is found. SciPy's SuperLU reveals that cost only after paying it.

The algorithm is one long function, in numbered steps, because every further compiled function
lengthens the first solve.
"""

import math

import numpy as np

from obk.core.arrays import Array, Pattern, signed, unsigned
from obk.core.compiled import exact, kernel

NONE = -1  # no row or clique, as at the end of a linked list


@exact
def minimum_degree(
    rows: Pattern,
    columns: Pattern,
    block_starts: Array,
    max_entries: float,
    max_flops: float,
    stop: Array,
) -> tuple[Array, Array]:
    """The rows of F in approximate minimum degree order, and where each supernode starts.

    Each diagonal block is ordered by the method of Amestoy, Davis and Duff (1996). `rows` and
    `columns` are the patterns of F and of its transpose. A supernode is a run of rows that are
    eliminated together. The starts of the blocks and of the supernodes both close with the end of
    the last.

    Both results are empty if the factor would pass a limit, or if another thread ends the search by
    setting `stop[0]`.
    """
    size = rows[0].size - 1
    clique_count = columns[0].size - 1
    stored = rows[1].size
    order = np.empty(size, np.uint32)
    starts = np.zeros(size + 1, np.int64)

    # A row's cliques are the `row_length` entries of `cliques_of` from `row_at` on.
    row_at = rows[0]
    cliques_of = rows[1].astype(np.uint32)
    row_length = np.empty(size, np.int64)
    # A row stands for `weight` identical rows, chained through `follower`; 0 means it is gone.
    weight = np.ones(size, np.int32)
    follower = np.full(size, NONE, np.int32)
    last_follower = np.arange(size, dtype=np.int32)
    degree = np.empty(size, np.int64)  # an upper bound on the number of a row's neighbours
    row_seen = np.zeros(size, np.int32)  # the last supernode whose front held the row

    # Rows of equal degree form a doubly linked list, which starts at head[degree]. While a row is
    # in the front, it is in a hash table instead: `before` is then its bucket, `twins` the first
    # row of each bucket, and `after` the next.
    head = np.full(size + 1, NONE, np.int32)
    twins = np.full(size, NONE, np.int32)
    after = np.empty(size, np.int32)
    before = np.empty(size, np.int32)

    # A clique's rows are the `clique_length` entries of `members` from `clique_at` on.
    members = np.empty(stored + stored // 2 + 2 * size, np.uint32)
    clique_at = columns[0][:-1].astype(np.int64)
    clique_length = np.empty(clique_count, np.int32)
    clique_weight = np.zeros(clique_count, np.int32)  # of its rows; 0 once another absorbs it
    outside = np.empty(clique_count, np.int32)  # the weight of its rows outside the front
    clique_seen = np.zeros(clique_count, np.int32)  # the supernode for which `outside` was found
    clique_mark = np.zeros(clique_count, np.int64)  # for comparing the cliques of two rows

    for p in range(stored):
        members[p] = columns[1][p]
    for clique in range(clique_count):
        clique_length[clique] = signed(columns[0][clique + 1]) - signed(columns[0][clique])
    free = stored  # where the unused part of `members` starts
    placed = signed(0)  # the rows in `order`. For a plain 0, Numba would compile `_place` again.
    supernodes = mark = 0
    entries = flops = 0.0

    # Dense rows wait until the end of their block, as almost every step would visit them.
    for block in range(block_starts.size - 1):
        first, last = block_starts[block], block_starts[block + 1]
        dense_length = max(100.0, 10 * math.sqrt(last - first), 10 * stored / max(size, 1))
        for row in range(first, last):
            row_length[row] = signed(row_at[row + 1]) - signed(row_at[row])
            if row_length[row] > dense_length:
                weight[row] = 0
                row_length[row] = NONE
            for p in range(row_at[row], row_at[row + 1]):
                clique_weight[cliques_of[p]] += weight[row]

    for block in range(block_starts.size - 1):
        first, last = block_starts[block], block_starts[block + 1]
        live = 0  # the weight of the block's rows that are still to be eliminated
        for row in range(first, last):
            live += weight[row]

        # At first, a row's degree is bounded by the sizes of its cliques.
        for row in range(last - 1, first - 1, -1):
            if weight[row]:
                neighbours = 0
                for p in range(row_at[row], row_at[row + 1]):
                    neighbours += clique_weight[cliques_of[p]] - 1
                degree[row] = min(neighbours, live - 1)
                _link(head, after, before, degree[row], row)

        lowest = 0
        while live:
            # 1. The pivot is a row of least degree. It starts a supernode.
            while head[lowest] == NONE:
                lowest += 1
            pivot = signed(head[lowest])
            _unlink(head, after, before, lowest, pivot)
            supernodes += 1
            placed = _place(order, placed, follower, pivot)
            weight[pivot] = 0

            # 2. Gather the front, every row that shares a clique with the pivot, in
            # members[front:free]. It absorbs those cliques, and takes the number of the last.
            if free + live > members.size:
                free = _compact(members, clique_at, clique_length, clique_weight)
            front = free
            merged = NONE
            for p in range(row_at[pivot], signed(row_at[pivot]) + row_length[pivot]):
                clique = cliques_of[p]
                if clique_weight[clique]:
                    clique_weight[clique] = 0
                    merged = clique
                    for q in range(clique_at[clique], clique_at[clique] + clique_length[clique]):
                        row = members[unsigned(q)]
                        if weight[row] and row_seen[row] != supernodes:
                            row_seen[row] = supernodes
                            members[unsigned(free)] = row
                            free += 1

            # 3. Find how much of each neighbouring clique lies outside the front.
            for q in range(front, free):
                row = members[unsigned(q)]
                _unlink(head, after, before, degree[row], signed(row))
                for p in range(row_at[row], signed(row_at[row]) + row_length[row]):
                    near = cliques_of[unsigned(p)]
                    if clique_seen[near] != supernodes:
                        clique_seen[near] = supernodes
                        outside[near] = clique_weight[near]
                    outside[near] -= weight[row]

            # 4. Drop the cliques that the front covers. A row left with none goes with the pivot.
            # The others join the new clique, and are hashed by the sum of their cliques' numbers.
            front_weight = 0
            for q in range(front, free):
                row = members[unsigned(q)]
                start = signed(row_at[row])
                end = start
                beyond = 0  # a bound on the row's neighbours outside the front
                signature = 0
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
                after[row] = twins[bucket]
                before[row] = bucket
                twins[bucket] = row

            # 5. Rows with the same cliques can never be told apart again, so merge them. Empty
            # each bucket, and compare each of its rows with the later ones.
            for q in range(front, free):
                if not weight[members[q]]:
                    continue
                kept = signed(twins[before[members[q]]])
                twins[before[members[q]]] = NONE
                while kept != NONE and after[kept] != NONE:
                    mark += 1
                    for p in range(row_at[kept], signed(row_at[kept]) + row_length[kept]):
                        clique_mark[cliques_of[p]] = mark
                    previous = kept
                    other = signed(after[kept])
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

            # 6. Close the supernode. What is left of the front is the new clique, and its rows
            # go back into the lists, under their new degrees.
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
                clique_at[merged] = front
                clique_length[merged] = end - front
                clique_weight[merged] = front_weight

            # 7. Add up the cost. The front is dense, so the cost of its own factor is a lower
            # bound on what is still to come.
            height = float(width + front_weight)
            below = float(front_weight)
            entries += (height**2 - below**2) / 2
            flops += (height**3 - below**3) / 3
            least_entries = entries + below**2 / 2
            least_flops = flops + below**3 / 3
            if least_entries > max_entries or least_flops > max_flops or stop[0]:
                return order[:0], starts[:0]

        # The dense rows are the block's last supernode.
        for row in range(first, last):
            if row_length[row] == NONE:
                placed = _place(order, placed, follower, row)
        if placed > starts[supernodes]:
            supernodes += 1
            starts[supernodes] = placed
    return order, starts[: supernodes + 1]


@kernel
def _link(head: Array, after: Array, before: Array, degree: int, row: int) -> None:
    """Put a row at the head of the list for this degree."""
    after[row] = head[degree]
    before[row] = NONE
    if head[degree] != NONE:
        before[head[degree]] = row
    head[degree] = row


@kernel
def _unlink(head: Array, after: Array, before: Array, degree: int, row: int) -> None:
    """Take a row out of the list for this degree."""
    if before[row] == NONE:
        head[degree] = after[row]
    else:
        after[before[row]] = after[row]
    if after[row] != NONE:
        before[after[row]] = before[row]


@kernel
def _place(order: Array, placed: int, follower: Array, row: int) -> int:
    """Append a row, and those merged into it, to the order. Return the order's new length."""
    while row != NONE:
        order[placed] = row
        placed += 1
        row = follower[row]
    return placed


@exact
def _compact(members: Array, clique_at: Array, clique_length: Array, clique_weight: Array) -> int:
    """Close the gaps that absorbed cliques left, and return where the free space starts."""
    old = members.copy()
    free = 0
    for clique in range(clique_at.size):
        if clique_weight[clique]:
            for q in range(clique_length[clique]):
                members[free + q] = old[clique_at[clique] + q]
            clique_at[clique] = free
            free += clique_length[clique]
    return free
