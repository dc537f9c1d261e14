"""Give each rank its rows, on just the columns that they touch, and collect x again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, inverse, pattern_of, transposed
from obk.core.errors import require
from obk.paper.ordering import bipartite_rcm


@dataclass(frozen=True)
class Piece:
    """One rank's share of a system."""

    matrix: csr_array  # its rows of A, without the columns that they do not touch
    f: Array
    x0: Array | None  # on the columns that are kept
    columns: Array  # the caller's index of each of those, ascending
    row_count: int  # without any dummy
    reordered: Array | None = None  # if a square A was, the place of each column's own row

    @classmethod
    def of(
        cls, rows: csr_array, f: Array, x0: Array | None, places: Array | None = None
    ) -> "Piece":
        """The piece for some rows of A, given their entries of f and the whole of x0.

        If the rows have no entries, its matrix is one column of zeros with at least one row. It
        then stands for 0 = f or 0 = 0, and the solvers need no special case. `places` says where
        each row of a square A has been moved to.
        """
        columns, indices = _touched_columns(rows.indices)
        if not columns.size:
            if not f.size:
                f = np.zeros(1)
            return cls(csr_array((f.size, 1)), f, None, columns, rows.shape[0])
        matrix = csr_array((rows.data, indices, rows.indptr), shape=(f.size, columns.size))
        start = None if x0 is None else x0[columns]
        return cls(matrix, f, start, columns, f.size, None if places is None else places[columns])


def split(
    matrix: csr_array, f: Array, x0: Array | None, count: int, reorder: bool
) -> Iterator[Piece]:
    """Yield a piece of the system for each of `count` ranks, with equal shares of the nonzeros."""
    lengths = np.diff(matrix.indptr)
    order = _narrower_order(matrix) if count > 1 and reorder else None
    places = None
    if order is not None:
        lengths = lengths[order]
        places = inverse(order) if matrix.shape[0] == matrix.shape[1] else None

    work = np.cumsum(lengths + 1, dtype=np.int64)  # an empty row costs something too
    targets = np.arange(count + 1) * work[-1] // count
    cuts = np.searchsorted(work, targets, side="right")
    for first, last in pairwise(cuts):
        rows = slice(first, last) if order is None else order[first:last]
        yield Piece.of(matrix[rows], f[rows], x0, places)


def _narrower_order(matrix: csr_array) -> Array | None:
    """The RCM order of the rows, if the given one is scattered and this one is less so."""
    given_front = _widest_front(matrix)
    if 5 * given_front < matrix.shape[1]:
        return None
    order, _ = bipartite_rcm(matrix)
    return order if _widest_front(matrix[order]) < given_front else None


def _widest_front(matrix: csr_array) -> int:
    """The most columns that the rows before a cut share with those after it."""
    starts, rows = transposed(pattern_of(matrix), matrix.shape[1])
    is_used = starts[1:] > starts[:-1]
    opened = np.bincount(rows[starts[:-1][is_used]], minlength=matrix.shape[0])
    closed = np.bincount(rows[starts[1:][is_used] - 1], minlength=matrix.shape[0])
    return int(np.cumsum(opened - closed).max())


def scatter(comm: Any, pieces: Iterator[Piece] | None) -> Piece:
    """This rank's piece, of those that rank 0 sends out one at a time. The others pass None."""
    channel = _for_large_messages(comm)
    if pieces is None:
        return channel.recv(source=0)
    first_piece = next(pieces)
    for rank, piece in enumerate(pieces, start=1):
        channel.send(piece, dest=rank)
    return first_piece


def gather(comm: Any, columns: Array, values: Array, n: int, x0: Array | None) -> Array | None:
    """The whole x on rank 0 and None elsewhere, from each rank's values on its columns."""
    parts = _for_large_messages(comm).gather((columns, values))
    if parts is None:
        return None
    x = np.zeros(n, values.dtype) if x0 is None else x0.astype(values.dtype)
    for their_columns, their_values in parts:
        x[their_columns] = their_values
    return x


def _for_large_messages(comm: Any) -> Any:
    """Wrap a communicator so that it sends arrays without copying them, and past 2 GB."""
    return require("mpi4py.util.pkl5", "mpi").Intracomm(comm)


def _touched_columns(indices: Array) -> tuple[Array, Array]:
    """Do as np.unique with the inverse, but without a sort where the columns lie close together."""
    if not indices.size or np.ptp(indices) > 4 * indices.size:
        columns, positions = np.unique(indices, return_inverse=True)
        return columns.astype(np.int64), positions.astype(indices.dtype)
    first = indices.min()
    offsets = indices - first
    is_touched = np.zeros(offsets.max() + 1, bool)
    is_touched[offsets] = True
    if is_touched.all():
        return np.arange(first, first + is_touched.size), offsets
    positions = np.cumsum(is_touched, dtype=indices.dtype) - 1
    return np.flatnonzero(is_touched) + first, positions[offsets]
