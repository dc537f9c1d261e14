"""The columns that ranks share, and the exchange of their values."""

import math
from typing import Any

import numpy as np

from obk.core.arrays import Array, norm
from obk.core.communicator import Communicator
from obk.mpi.job import mpi


class Ranks(Communicator):
    """Ranks that each hold their own copy of every column that their rows touch."""

    def __init__(self, comm: Any, columns: Array, n: int) -> None:
        """`columns` are this rank's, ascending, out of n."""
        self.comm, self.size, self._mpi = comm, comm.size, mpi()
        self.shared = _shared_positions(comm, columns, n)
        """For each neighbour, where the columns shared with it are among this rank's."""
        self.copies = np.ones(max(columns.size, 1))
        for positions in self.shared.values():
            self.copies[positions] += 1
        self._halo = np.flatnonzero(self.copies > 1)
        self._within_halo = {
            rank: np.searchsorted(self._halo, positions) for rank, positions in self.shared.items()
        }
        self._scalar = np.empty(1)

    def total(self, value: float) -> float:
        return self._reduce(value, self._mpi.SUM)

    def largest(self, value: float) -> float:
        return self._reduce(value, self._mpi.MAX)

    def norm(self, vector: Array) -> float:
        own = norm(vector)
        scale = self.largest(own)
        return scale * math.sqrt(self.total((own / scale) ** 2)) if scale else 0.0

    def average(self, vector: Array) -> None:
        sent = {rank: vector[positions] for rank, positions in self.shared.items()}
        received = {rank: np.empty_like(values) for rank, values in sent.items()}
        self._mpi.Request.Waitall(
            [self.comm.Irecv(values, rank) for rank, values in received.items()]
            + [self.comm.Isend(values, rank) for rank, values in sent.items()]
        )
        # Adding in the order of the ranks gives every copy the same rounding.
        sums = np.zeros(self._halo.size, vector.dtype)
        for rank in sorted([*received, self.comm.rank]):
            if rank in received:
                sums[self._within_halo[rank]] += received[rank]
            else:
                sums += vector[self._halo]
        vector[self._halo] = sums / self.copies[self._halo]

    def _reduce(self, value: float, operation: Any) -> float:
        self._scalar[0] = value
        self.comm.Allreduce(self._mpi.IN_PLACE, self._scalar, operation)
        return float(self._scalar[0])


def _shared_positions(comm: Any, columns: Array, n: int) -> dict[int, Array]:
    """Each rank keeps the directory of one range of columns, so that none needs all n."""
    bounds = np.arange(comm.size + 1) * n // comm.size
    first, last = bounds[comm.rank : comm.rank + 2]
    claims = comm.alltoall(np.split(columns, np.searchsorted(columns, bounds[1:-1])))
    holders = np.bincount(np.concatenate(claims) - first, minlength=last - first)
    contested = {
        rank: shared
        for rank, claim in enumerate(claims)
        if (shared := claim[holders[claim - first] > 1]).size
    }
    replies: list[dict[int, Array]] = [{} for _ in claims]
    for rank, own in contested.items():
        for other, theirs in contested.items():
            if other > rank and (both := np.intersect1d(own, theirs, assume_unique=True)).size:
                replies[rank][other] = replies[other][rank] = both

    pieces: dict[int, list[Array]] = {}
    for reply in comm.alltoall(replies):
        for other, both in reply.items():
            pieces.setdefault(other, []).append(both)
    return {rank: np.searchsorted(columns, np.concatenate(parts)) for rank, parts in pieces.items()}
