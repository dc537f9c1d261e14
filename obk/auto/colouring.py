"""Find ranges of blocks that share no column, so that threads can project onto them at once."""

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Pattern, pattern_of
from obk.core.compiled import exact
from obk.engine.threads import Ranges

FINEST_CHUNKS = 64  # one bit each
MOST_COLOURS = 4


def colour_chunks(matrix: csr_array, starts: Array | None) -> list[Ranges] | None:
    """Ranges of blocks, grouped into colours within which no two ranges share a column.

    It is None if too many overlap for threads to help. Block b is
    `matrix[starts[b]:starts[b + 1]]`; with no starts, each row is a block. The answer depends on
    the matrix alone, so the number of threads never changes a result.
    """
    entries = matrix.indptr if starts is None else matrix.indptr[starts]
    shares = (np.arange(FINEST_CHUNKS) * (matrix.nnz / FINEST_CHUNKS)).astype(entries.dtype)
    bounds = np.unique(np.append(np.searchsorted(entries, shares), entries.size - 1))
    masks = _earlier_overlaps(
        pattern_of(matrix), bounds if starts is None else starts[bounds], matrix.shape[1]
    )
    overlaps = (masks[:, None] >> np.arange(masks.size, dtype=np.uint64)) & np.uint64(1)

    # Few thick chunks converge best, like the plain order; thin ones need more colours.
    candidates: list[tuple[int, int, Array, list[int]]] = []
    for chunks in (16, 8, 4, 64):
        firsts = np.unique(np.arange(chunks) * masks.size // chunks)
        merged = np.add.reduceat(np.add.reduceat(overlaps, firsts, axis=0), firsts, axis=1)
        colours = _greedy_colours(merged)
        if max(colours) < min(MOST_COLOURS, len(colours) // 2):
            candidates.append((max(max(colours), 1), len(candidates), firsts, colours))
    if not candidates:
        return None
    *_, firsts, colours = min(candidates)
    edges = [*bounds[firsts].tolist(), int(bounds[-1])]
    return [
        [(edges[chunk], edges[chunk + 1]) for chunk, its in enumerate(colours) if its == colour]
        for colour in range(max(colours) + 1)
    ]


def _greedy_colours(overlaps: Array) -> list[int]:
    colours: list[int] = []
    for chunk, row in enumerate(overlaps.tolist()):
        taken = {colours[earlier] for earlier in range(chunk) if row[earlier]}
        colours.append(min(set(range(chunk + 1)) - taken))
    return colours


@exact
def _earlier_overlaps(pattern: Pattern, bounds: Array, n: int) -> Array:
    """For each chunk of rows, a bit for each chunk up to it that touches one of its columns."""
    indptr, indices = pattern
    touched_by = np.zeros(n, np.uint64)
    masks = np.zeros(bounds.size - 1, np.uint64)
    for chunk in range(masks.size):
        bit = np.uint64(1) << np.uint64(chunk)
        mask = np.uint64(0)
        for p in range(indptr[bounds[chunk]], indptr[bounds[chunk + 1]]):
            mask |= touched_by[indices[p]]
            touched_by[indices[p]] |= bit
        masks[chunk] = mask
    return masks
