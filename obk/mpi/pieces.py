"""Give each rank its rows, on just the columns that they touch, and collect x again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.auto.survey import Survey
from obk.core.arrays import Array
from obk.core.errors import require
from obk.core.scaling import scale_rows


@dataclass(frozen=True)
class Piece:
    matrix: csr_array
    f: Array
    x0: Array | None
    columns: Array
    """The caller's index of each of the matrix's columns, ascending."""

    @classmethod
    def of(cls, rows: csr_array, f: Array, x0: Array | None) -> "Piece":
        """A piece with no entries becomes the equation 0 = f or 0 = 0, so it is no special case."""
        columns, indices = _touched_columns(rows.indices)
        if not columns.size:
            return cls(csr_array((max(f.size, 1), 1)), f if f.size else np.zeros(1), None, columns)
        matrix = csr_array((rows.data, indices, rows.indptr), shape=(f.size, columns.size))
        return cls(matrix, f, None if x0 is None else x0[columns], columns)


def split(
    matrix: csr_array, f: Array, x0: Array | None, count: int, reorder: bool
) -> Iterator[Piece]:
    """Pieces with equal shares of the nonzeros, cut from RCM order if that shortens the cuts."""
    survey = Survey(scale_rows(matrix))
    scattered = count > 1 and reorder and not survey.is_narrow(survey.given_front)
    order = survey.rcm[0] if scattered and survey.rcm_front < survey.given_front else None
    lengths = np.diff(matrix.indptr)
    work = np.cumsum((lengths if order is None else lengths[order]) + 1, dtype=np.int64)
    cuts = np.searchsorted(work, np.arange(count + 1) * work[-1] // count, side="right")
    for first, last in pairwise(cuts):
        rows = slice(first, last) if order is None else order[first:last]
        yield Piece.of(matrix[rows], f[rows], x0)


def scatter(comm: Any, pieces: Iterator[Piece] | None) -> Piece:
    """Send rank 0's pieces one at a time."""
    large = _for_large_messages(comm)
    if pieces is None:
        return large.recv(source=0)
    own = next(pieces)
    for rank, piece in enumerate(pieces, start=1):
        large.send(piece, dest=rank)
    return own


def gather(comm: Any, columns: Array, values: Array, n: int, x0: Array | None) -> Array | None:
    """The whole x on rank 0. A column that no row touches keeps its initial value."""
    large = _for_large_messages(comm)
    if comm.rank:
        large.send((columns, values), dest=0)
        return None
    x = np.zeros(n, values.dtype) if x0 is None else x0.astype(values.dtype)
    x[columns] = values
    for rank in range(1, comm.size):
        their_columns, their_values = large.recv(source=rank)
        x[their_columns] = their_values
    return x


def _for_large_messages(comm: Any) -> Any:
    """A communicator that sends arrays without copying them, and past 2 GB."""
    return require("mpi4py.util.pkl5", "mpi").Intracomm(comm)


def _touched_columns(indices: Array) -> tuple[Array, Array]:
    """Like np.unique with the inverse, but without a sort where the columns lie close together."""
    if not indices.size or np.ptp(indices) > 4 * indices.size:
        columns, positions = np.unique(indices, return_inverse=True)
        return columns.astype(np.int64), positions.astype(indices.dtype)
    first = indices.min()
    offsets = indices - first
    is_touched = np.zeros(offsets.max() + 1, bool)
    is_touched[offsets] = True
    positions = np.cumsum(is_touched, dtype=indices.dtype) - 1
    return np.flatnonzero(is_touched) + first, positions[offsets]
