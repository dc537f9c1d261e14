"""Sparse LU with partial pivoting, one column at a time, in room that is fixed beforehand.

It follows Gilbert and Peierls (1988), with the pruning of Eisenstat and Liu (1993). It can be held
to a size and a time, but has no dense kernels for a factor with much fill.
"""

from typing import TypeAlias

import numpy as np

from obk.auto.factor import Solve
from obk.core.arrays import ONE, Array, Rows, signed, unsigned
from obk.core.clock import Clock
from obk.core.compiled import row_kernel

LU: TypeAlias = tuple[Rows, Rows, Array]
"""The columns of L and U without their diagonals, and the reciprocals of the pivots."""

NONE = -1
ROUNDING = 1e-17  # takes the place of a pivot that cancels to zero; the columns have norms near 1


def factor_columns(
    A: Rows, room: int, on_diagonal: bool, clock: Clock, brief: bool
) -> Solve | None:
    """A function that applies the inverse of a square matrix, by an LU in its column order.

    It is None if the pattern of A makes it singular, or a triangle needs more than `room` nonzeros.
    A is the three arrays of the CSC form. With `on_diagonal`, the pivot is the diagonal entry
    whenever that is not zero, and not the largest. `brief` is as for `Clock.run_stoppable`.
    """
    n = A[0].size - 1
    dtype = A[2].dtype
    lower, upper = (
        (np.zeros(n + 1, np.uint32), np.empty(room + n, np.uint32), np.empty(room + n, dtype))
        for _ in range(2)
    )
    lu = (lower, upper, np.empty(n, dtype))
    step_of = np.full(n, NONE, np.int32)
    work = (np.zeros(n, dtype), np.full((5, n), NONE, np.int32))
    if not clock.run_stoppable(_eliminate, A, on_diagonal, lu, step_of, *work, brief=brief):
        return None
    steps = step_of.astype(np.intp)

    def solve(b: Array, is_adjoint: bool) -> Array:
        if is_adjoint:
            x = b.copy()
            _substitute_adjoint(*lu, x)
            return x[steps]
        x = np.empty_like(b)
        x[steps] = b
        _substitute(*lu, x)
        return x

    return solve


@row_kernel
def _eliminate(
    A: Rows, on_diagonal: bool, lu: LU, step_of: Array, column: Array, search: Array, stop: Array
) -> bool:
    """Fill in an LU and the step at which each row became a pivot. Return whether it succeeded."""
    lower, upper, reciprocals = lu
    a_starts, a_rows, a_values = A
    l_starts, l_rows, l_values = lower
    u_starts, u_rows, u_values = upper
    n = column.size
    seen = search[0]  # the last step at which the search met each row
    path = search[1]  # the rows on the way down to the one that is being searched
    resume = search[2]  # where the search goes on, in the column of L of each of those
    reached = search[3]  # from `top` on, the pivot rows that it met, in the order to apply them
    pruned_end = search[4]  # past this point, a column of L leads to nothing new

    for k in range(n):
        l_end = unsigned(l_starts[k])
        u_end = unsigned(u_starts[k])
        if stop[0] or l_end + n - k > l_rows.size or u_end + k > u_rows.size:
            return False

        # 1. Find the pattern of the new column, by a depth-first search through L.
        top = n
        for p in range(a_starts[k], a_starts[k + 1]):
            row = a_rows[p]
            column[row] = a_values[p]
            if seen[row] == k:
                continue
            seen[row] = k
            if step_of[row] == NONE:
                l_rows[l_end] = row
                l_end += ONE
                continue
            depth = 0
            path[0] = row
            resume[0] = l_starts[unsigned(step_of[row])]
            while depth >= 0:
                step = unsigned(step_of[unsigned(path[depth])])
                end = signed(l_starts[step + ONE]) if pruned_end[step] == NONE else pruned_end[step]
                for q in range(unsigned(resume[depth]), unsigned(end)):
                    row = l_rows[q]
                    if seen[row] == k:
                        continue
                    seen[row] = k
                    if step_of[row] == NONE:
                        l_rows[l_end] = row
                        l_end += ONE
                    else:
                        resume[depth] = q + ONE
                        depth += 1
                        path[depth] = row
                        resume[depth] = l_starts[unsigned(step_of[row])]
                        break
                else:
                    top -= 1
                    reached[top] = path[depth]
                    depth -= 1

        # 2. Solve with L so far. The entries in the pivot rows are the new column of U.
        for position in range(top, n):
            pivot_row = unsigned(reached[position])
            step = unsigned(step_of[pivot_row])
            value = column[pivot_row]
            column[pivot_row] = 0
            u_rows[u_end] = step
            u_values[u_end] = value
            u_end += ONE
            for q in range(l_starts[step], l_starts[step + ONE]):
                column[l_rows[q]] -= l_values[q] * value
        u_starts[k + 1] = u_end

        # 3. Choose the pivot among the other entries. The rest are the new column of L.
        first = unsigned(l_starts[k])
        if l_end == first:
            return False
        best = first
        largest = 0.0
        for q in range(first, l_end):
            size = abs(column[l_rows[q]].real) + abs(column[l_rows[q]].imag)
            if on_diagonal and l_rows[q] == k and size > 0:
                size = np.inf
            if size > largest:
                best = q
                largest = size
        pivot = l_rows[best]
        step_of[pivot] = k
        reciprocals[k] = 1 / (column[pivot] + (ROUNDING if largest == 0 else 0.0))
        column[pivot] = 0
        l_end -= ONE
        l_rows[best] = l_rows[l_end]
        for q in range(first, l_end):
            l_values[q] = column[l_rows[q]] * reciprocals[k]
            column[l_rows[q]] = 0
        l_starts[k + 1] = l_end

        # 4. A column of L that holds the pivot row, and has changed this column, now leads to its
        #    later rows through this one. Move those to its end, where the search will skip them.
        for p in range(u_starts[k], u_starts[k + 1]):
            earlier = u_rows[p]
            if pruned_end[earlier] == NONE:
                pruned_end[earlier] = _prune(lower, earlier, pivot, step_of)

    for q in range(l_starts[n]):
        l_rows[q] = step_of[l_rows[q]]
    return True


@row_kernel
def _prune(lower: Rows, step: int, pivot: int, step_of: Array) -> int:
    """Put a column's pivot rows first. Return where they end, or NONE if it lacks this pivot."""
    starts, rows, values = lower
    first = unsigned(starts[step])
    last = unsigned(starts[step + 1])
    if pivot not in rows[first:last]:
        return NONE
    end = first
    for q in range(first, last):
        if step_of[rows[q]] != NONE:
            rows[q], rows[end] = rows[end], rows[q]
            values[q], values[end] = values[end], values[q]
            end += ONE
    return signed(end)


@row_kernel
def _substitute(lower: Rows, upper: Rows, reciprocals: Array, x: Array) -> None:
    """Overwrite x with U⁻¹L⁻¹x."""
    starts, rows, values = lower
    for k in range(x.size):
        value = x[k]
        for q in range(starts[k], starts[k + 1]):
            x[rows[q]] -= values[q] * value
    starts, rows, values = upper
    for k in range(x.size - 1, -1, -1):
        value = x[k] * reciprocals[k]
        x[k] = value
        for q in range(starts[k], starts[k + 1]):
            x[rows[q]] -= values[q] * value


@row_kernel
def _substitute_adjoint(lower: Rows, upper: Rows, reciprocals: Array, x: Array) -> None:
    """Overwrite x with L⁻ᴴU⁻ᴴx."""
    starts, rows, values = upper
    for k in range(x.size):
        value = x[k]
        for q in range(starts[k], starts[k + 1]):
            value -= values[q].conjugate() * x[rows[q]]
        x[k] = value * reciprocals[k].conjugate()
    starts, rows, values = lower
    for k in range(x.size - 1, -1, -1):
        value = x[k]
        for q in range(starts[k], starts[k + 1]):
            value -= values[q].conjugate() * x[rows[q]]
        x[k] = value
