"""What ranks tell each other during a solve. All must make each call here together."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Matrix, norm, starts_of
from obk.core.communicator import Communicator, Entries, Square
from obk.mpi.job import mpi
from obk.mpi.pieces import Piece


class Exchange:
    """A rank's access to its `wanted` entries, which ascend, of a vector that is cut at `starts`.

    Each rank owns one piece of that vector.
    """

    def __init__(self, comm: Any, wanted: Array, starts: Array) -> None:
        by_owner = np.split(wanted, np.searchsorted(wanted, starts[1:-1]))
        asked = comm.alltoall(by_owner)
        self._comm = comm
        self._own = starts[comm.rank + 1] - starts[comm.rank]
        self._lent = np.concatenate(asked) - starts[comm.rank]
        self._lent_counts = [len(part) for part in asked]
        self._wanted_counts = [len(part) for part in by_owner]

    def fetch(self, piece: Array) -> Array:
        """The wanted entries, given the rank's own piece."""
        return self._send(piece[self._lent], self._lent_counts, self._wanted_counts)

    def sums(self, values: Array) -> Array:
        """The rank's piece of the sum of all ranks' values, which are for their wanted entries."""
        piece = np.zeros(self._own, values.dtype)
        np.add.at(piece, self._lent, self._send(values, self._wanted_counts, self._lent_counts))
        return piece

    def _send(self, sent: Array, sent_counts: list[int], received_counts: list[int]) -> Array:
        received = np.empty(sum(received_counts), sent.dtype)
        self._comm.Alltoallv([sent, sent_counts], [received, received_counts])
        return received


class Ranks(Communicator):
    """MPI ranks that each hold their own copy of every column that their rows touch.

    `copies` is the number of ranks that hold each of the piece's columns, among the n in all.
    """

    def __init__(self, comm: Any, piece: Piece, n: int) -> None:
        self.size = comm.size
        self.rank = comm.rank
        self._comm = comm
        self._piece = piece
        self._is_square = comm.allreduce(piece.row_count) == n
        self._mpi = mpi()
        self._scalar = np.empty(1)

        # Each adds up a range of columns in proportion to its own, so that none needs all n.
        shares = starts_of(comm.allgather(piece.columns.size + 1))
        starts = (shares / shares[-1] * n).astype(np.int64)
        of_all = Exchange(comm, piece.columns, starts)
        self.copies = of_all.fetch(of_all.sums(np.ones(piece.columns.size)))
        self._shared = np.flatnonzero(self.copies > 1)
        self._of_shared = Exchange(comm, piece.columns[self._shared], starts)
        if not self.copies.size:  # for the dummy column
            self.copies = np.ones(1)

    def total(self, value: float) -> float:
        return self._reduce(value, self._mpi.SUM)

    def totals(self, *values: Any) -> tuple[Any, ...]:
        sums = np.array(values, complex)
        self._comm.Allreduce(self._mpi.IN_PLACE, sums)
        pairs = zip(values, sums.tolist(), strict=True)
        return tuple(total if isinstance(value, complex) else total.real for value, total in pairs)

    def largest(self, value: float) -> float:
        return self._reduce(value, self._mpi.MAX)

    def norm(self, vector: Array) -> float:
        local_norm = norm(vector)
        scale = self.largest(local_norm) or 1  # so that no square overflows
        return scale * math.sqrt(self.total((local_norm / scale) ** 2))

    def average(self, vector: Array) -> None:
        sums = self._of_shared.fetch(self._of_shared.sums(vector[self._shared]))
        vector[self._shared] = sums / self.copies[self._shared]

    def square(self, matrix: Matrix) -> Square | None:
        if self.size == 1:
            return super().square(matrix)
        if not self._is_square:
            return None
        return SquareOnRanks(self._comm, self._piece, np.sqrt(self.copies), matrix.dtype)

    def _reduce(self, value: float, operation: Any) -> float:
        self._scalar[0] = value
        self._comm.Allreduce(self._mpi.IN_PLACE, self._scalar, operation)
        return float(self._scalar[0])


class SquareOnRanks(Square):
    """`stretch` holds the factors on the columns of the matrix that the rank solves with."""

    def __init__(self, comm: Any, piece: Piece, stretch: Array, dtype: Any) -> None:
        self._stretch = stretch
        size = piece.row_count
        starts = starts_of(comm.allgather(size))
        self.first = int(starts[comm.rank])

        # Number the rank's own unknowns from 0, and after them its ghosts, in their owners' order.
        diagonal_rows = piece.columns if piece.reordered is None else piece.reordered
        self._places = diagonal_rows.astype(np.intp) - self.first
        is_ghost = (self._places < 0) | (self._places >= size)
        self._ghosts, numbers = np.unique(diagonal_rows[is_ghost], return_inverse=True)
        self._places[is_ghost] = size + numbers
        self._exchange = Exchange(comm, self._ghosts, starts)

        indptr = piece.matrix.indptr[: size + 1]
        places = self._places.astype(indptr.dtype)[piece.matrix.indices]
        values = piece.matrix.data.astype(dtype, copy=False)
        is_inside = places < size
        outside = np.flatnonzero(~is_inside).astype(indptr.dtype)
        rows = np.searchsorted(indptr, outside, side="right") - 1
        self.border = Entries(rows, places[outside] - size, values[outside])
        indptr = indptr - np.searchsorted(outside, indptr).astype(indptr.dtype)
        self.block = csr_array((values[is_inside], places[is_inside], indptr), shape=(size, size))
        if piece.reordered is not None:
            self.block.sort_indices()

    def at_ghosts(self, vector: Array) -> Array:
        return self._exchange.fetch(vector)[self.border.columns]

    def at_owners(self, values: Array) -> Array:
        sums = np.zeros(self._ghosts.size, values.dtype)
        np.add.at(sums, self.border.columns, values)
        return self._exchange.sums(sums)

    def on_columns(self, vector: Array) -> Array:
        values = np.concatenate([vector, self._exchange.fetch(vector)])[self._places]
        return values / self._stretch if values.size else np.zeros(1, vector.dtype)
