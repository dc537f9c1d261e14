"""Choose, for each block B, a matrix F such that solving with FFᴴ + Δ applies B's pseudo-inverse.

Most blocks use F = B, for B† = Bᴴ(BBᴴ)⁻¹. A tall block uses F = Bᴴ, for B† = (BᴴB)⁻¹Bᴴ. The
small diagonal Δ absorbs zero and dependent rows. All blocks share one block-diagonal F.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import EPSILON, Array, Pattern, pattern_of, starts_of, with_values
from obk.core.compiled import exact

ROW_SHIFT = 16 * EPSILON
COLUMN_SHIFT = 512 * EPSILON  # larger, so that rounding leaks little into B's null space
SMALLEST_TALL_BLOCK = 200
SMALLEST_DENSE_COLUMN = 300
PIECE = 16


@dataclass(frozen=True)
class Gram:
    matrix: csr_array
    """F. A block's rows are B's rows (or columns), then the links between split columns."""
    starts: Array
    """The first row of F for each block."""
    by_columns: Array
    """Whether each block is factored on the side of its columns."""
    columns: Array
    """The columns that each block touches, block after block."""
    column_starts: Array

    def shifts(self) -> Array:
        """Δ: just above the rounding errors that forming each row of FFᴴ makes."""
        moduli = with_values(self.matrix, np.abs(self.matrix.data))
        row_sums = moduli @ (moduli.T @ np.ones(moduli.shape[0]))
        shifts = ROW_SHIFT * np.maximum(row_sums, 1.0)
        for block in np.flatnonzero(self.by_columns):
            # Only a multiple of the identity keeps the update of least norm on this side.
            rows = slice(self.starts[block], self.starts[block + 1])
            shifts[rows] = COLUMN_SHIFT * row_sums[rows].max()
        return shifts


def choose_gram(matrix: csr_array, starts: Array) -> Gram:
    """F for the blocks matrix[starts[b]:starts[b + 1]]."""
    indices, columns, column_starts = _separate_columns(pattern_of(matrix), starts, matrix.shape[1])
    factored = csr_array(
        (matrix.data, indices, matrix.indptr), shape=(matrix.shape[0], max(columns.size, 1))
    )
    heights, widths = np.diff(starts), np.diff(column_starts)
    nonzero_rows = np.diff(starts_of(np.diff(matrix.indptr) > 0)[starts])
    by_columns = (nonzero_rows > 2 * widths) & (nonzero_rows > SMALLEST_TALL_BLOCK)
    blocks = np.arange(heights.size)
    owners = np.repeat(blocks, heights)
    if by_columns.any():
        owners = np.concatenate((owners, np.repeat(blocks, widths)))
        used = np.concatenate((np.repeat(~by_columns, heights), np.repeat(by_columns, widths)))
        factored = sparse.block_diag((factored, factored.conj().T), format="csr")[used]
        owners = owners[used]
    factored, owners = _split_dense_columns(factored, owners)
    if (owners[1:] < owners[:-1]).any():
        factored = factored[np.argsort(owners, kind="stable")]
    sizes = np.bincount(owners, minlength=blocks.size)
    return Gram(factored, starts_of(sizes), by_columns, columns, column_starts)


def _split_dense_columns(matrix: csr_array, owners: Array) -> tuple[csr_array, Array]:
    """Cut each dense column into p short ones, and add rows that tie their unknowns together.

    Each piece is scaled by √p, so the system keeps its solution of least norm (Vanderbei, 1991).
    The ties form a tree, which is better conditioned than a chain.
    """
    if matrix.shape[0] <= SMALLEST_DENSE_COLUMN:
        return matrix, owners
    counts = np.bincount(matrix.indices)
    dense = np.flatnonzero(counts > SMALLEST_DENSE_COLUMN)
    if not dense.size:
        return matrix, owners
    entries = matrix.tocsc()
    blocks = owners[entries.indices[entries.indptr[dense]]]
    few = counts[dense] > 4 * PIECE * np.bincount(blocks)[blocks]  # else FFᴴ is dense anyway
    if not few.any():
        return matrix, owners

    entries = entries.tocoo()
    rows, columns, values = [entries.row], [entries.col], [entries.data]
    first_entries, (height, width), all_owners = starts_of(counts), matrix.shape, [owners]
    for column, block in zip(dense[few], blocks[few], strict=True):
        piece = np.arange(counts[column]) // PIECE
        links = np.arange(piece[-1])
        where = slice(first_entries[column], first_entries[column + 1])
        entries.col[where] = width + piece
        entries.data[where] *= np.sqrt(links.size + 1)
        rows += [height + links, height + links]
        columns += [width + links + 1, width + links // 4]
        values += [np.ones(links.size), -np.ones(links.size)]
        all_owners.append(np.full(links.size, block))
        height, width = height + links.size, width + links.size + 1
    coordinates = np.concatenate(rows), np.concatenate(columns)
    split = csr_array((np.concatenate(values), coordinates), shape=(height, width))
    return split, np.concatenate(all_owners)


@exact
def _separate_columns(pattern: Pattern, starts: Array, n: int) -> tuple[Array, Array, Array]:
    """Give each block a copy of each column it touches, so that the matrix is block diagonal."""
    indptr, indices = pattern
    copies, columns = np.empty(indices.size, np.int32), np.empty(indices.size, np.uint32)
    latest, column_starts = np.full(n, -1, np.int32), np.zeros(starts.size, np.int64)
    count = 0
    for block in range(starts.size - 1):
        for p in range(indptr[starts[block]], indptr[starts[block + 1]]):
            if latest[indices[p]] < column_starts[block]:
                latest[indices[p]], columns[count] = count, indices[p]
                count += 1
            copies[p] = latest[indices[p]]
        column_starts[block + 1] = count
    return copies, columns[:count].copy(), column_starts
