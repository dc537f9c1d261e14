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
SMALLEST_TALL_BLOCK = 200  # nonzero rows
SMALLEST_DENSE_COLUMN = 300  # entries
PIECE = 16  # the entries in each piece of a dense column


@dataclass(frozen=True)
class Gram:
    """The matrix F, whose Gram matrix FFᴴ is to be factored, and where each block lies in it."""

    matrix: csr_array  # a block's rows are B's rows or columns, then the links of split columns
    starts: Array  # the first row of F for each block, and the end of the last
    by_columns: Array  # whether each block has F = Bᴴ
    columns: Array  # those that each block touches, block after block
    column_starts: Array  # where each block's part of them starts, and where the last ends

    def shifts(self) -> Array:
        """The diagonal of Δ, just above the rounding errors of forming each row of FFᴴ."""
        moduli = with_values(self.matrix, np.abs(self.matrix.data))
        row_sums = moduli @ (moduli.T @ np.ones(moduli.shape[0]))
        shifts = ROW_SHIFT * np.maximum(row_sums, 1.0)
        for block in np.flatnonzero(self.by_columns):
            # Only a multiple of the identity keeps the update of least norm on this side.
            rows = slice(self.starts[block], self.starts[block + 1])
            shifts[rows] = COLUMN_SHIFT * row_sums[rows].max()
        return shifts


def choose_gram(matrix: csr_array, starts: Array) -> Gram:
    """The matrix F for the blocks ``matrix[starts[b]:starts[b + 1]]``."""
    indices, columns, column_starts = _separate_columns(pattern_of(matrix), starts, matrix.shape[1])
    shape = (matrix.shape[0], max(columns.size, 1))
    factored = csr_array((matrix.data, indices, matrix.indptr), shape=shape)

    heights = np.diff(starts)
    widths = np.diff(column_starts)
    nonzero_rows_before = starts_of(np.diff(matrix.indptr) > 0)
    nonzero_rows = np.diff(nonzero_rows_before[starts])
    by_columns = (nonzero_rows > 2 * widths) & (nonzero_rows > SMALLEST_TALL_BLOCK)

    blocks = np.arange(heights.size)
    block_of_row = np.repeat(blocks, heights)
    if by_columns.any():
        # Stack every B on every Bᴴ, and keep the one of the two that each block uses.
        factored = sparse.block_diag((factored, factored.conj().T), format="csr")
        block_of_row = np.concatenate((block_of_row, np.repeat(blocks, widths)))
        is_used = np.concatenate((np.repeat(~by_columns, heights), np.repeat(by_columns, widths)))
        factored = factored[is_used]
        block_of_row = block_of_row[is_used]
    factored, block_of_row = _split_dense_columns(factored, block_of_row)

    # Both steps append rows, so bring the rows of each block together again.
    if (block_of_row[1:] < block_of_row[:-1]).any():
        factored = factored[np.argsort(block_of_row, kind="stable")]
    sizes = np.bincount(block_of_row, minlength=blocks.size)
    return Gram(factored, starts_of(sizes), by_columns, columns, column_starts)


def _split_dense_columns(matrix: csr_array, block_of_row: Array) -> tuple[csr_array, Array]:
    """Cut each dense column into p short ones, and add rows that link their unknowns together.

    Each piece is scaled by √p, so the system keeps its solution of least norm (Vanderbei, 1991).
    The links form a tree, which is better conditioned than a chain. Return the new matrix, and
    the block of each of its rows.
    """
    counts = np.bincount(matrix.indices)
    dense_columns = np.flatnonzero(counts > SMALLEST_DENSE_COLUMN)
    if not dense_columns.size:
        return matrix, block_of_row
    by_columns = matrix.tocsc()
    starts = by_columns.indptr
    blocks = block_of_row[by_columns.indices[starts[dense_columns]]]
    # In a block with many dense columns, FFᴴ is dense however they are split.
    is_split = counts[dense_columns] > 4 * PIECE * np.bincount(blocks)[blocks]
    if not is_split.any():
        return matrix, block_of_row

    entries = by_columns.tocoo()
    parts = [(entries.data, entries.row, entries.col)]
    height, width = matrix.shape
    for column, block in zip(dense_columns[is_split], blocks[is_split], strict=True):
        # Move the column's entries into new columns on the right, one for each piece.
        piece_of_entry = np.arange(counts[column]) // PIECE
        links = np.arange(piece_of_entry[-1])
        entries.col[starts[column] : starts[column + 1]] = width + piece_of_entry
        entries.data[starts[column] : starts[column + 1]] *= np.sqrt(links.size + 1)

        # Link i is a new row, which equates the unknown of piece i + 1 with that of piece i // 4.
        parts.append((np.ones(links.size), height + links, width + links + 1))
        parts.append((-np.ones(links.size), height + links, width + links // 4))
        block_of_row = np.append(block_of_row, np.full(links.size, block))
        height += links.size
        width += links.size + 1
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (rows, columns)), shape=(height, width)), block_of_row


@exact
def _separate_columns(pattern: Pattern, starts: Array, n: int) -> tuple[Array, Array, Array]:
    """Give each block a copy of each column it touches, so that the matrix is block diagonal.

    Return the copy that each entry lies in, the column that each copy stands for, and where each
    block's copies start.
    """
    indptr, indices = pattern
    copies = np.empty(indices.size, np.int32)
    columns = np.empty(indices.size, np.uint32)
    latest_copy = np.full(n, -1, np.int32)
    column_starts = np.zeros(starts.size, np.int64)
    count = 0
    for block in range(starts.size - 1):
        for p in range(indptr[starts[block]], indptr[starts[block + 1]]):
            if latest_copy[indices[p]] < column_starts[block]:  # this block has no copy yet
                latest_copy[indices[p]] = count
                columns[count] = indices[p]
                count += 1
            copies[p] = latest_copy[indices[p]]
        column_starts[block + 1] = count
    return copies, columns[:count].copy(), column_starts
