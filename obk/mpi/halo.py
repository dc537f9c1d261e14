"""The columns that ranks share, and the exchange of their values.

A rank's *halo* is those of its columns that the rows of another rank touch too.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from obk.core.arrays import Array, norm
from obk.core.communicator import Communicator
from obk.mpi.job import mpi


class Ranks(Communicator):
    """MPI ranks that each hold their own copy of every column that their rows touch.

    All the ranks of the mpi4py communicator must construct this together. `columns` holds those
    that this rank's rows touch, ascending, among the n of the whole matrix.

    Attributes
    ----------
    shared
        For each neighbouring rank, the positions in `columns` of those shared with it.
    copies
        For each of this rank's columns, the number of ranks that hold it.
    """

    def __init__(self, comm: Any, columns: Array, n: int) -> None:
        self.comm = comm
        self.size = comm.size
        self._mpi = mpi()
        self.shared = _shared_positions(comm, columns, n)
        self.copies = np.ones(max(columns.size, 1))
        for positions in self.shared.values():
            self.copies[positions] += 1
        self._halo = np.flatnonzero(self.copies > 1)
        self._within_halo = {
            rank: np.searchsorted(self._halo, positions) for rank, positions in self.shared.items()
        }
        self._scalar = np.empty(1)

    def total(self, value: float) -> float:
        """The sum of one value from each rank, which every rank gets."""
        return self._reduce(value, self._mpi.SUM)

    def largest(self, value: float) -> float:
        """The maximum of one value from each rank, which every rank gets."""
        return self._reduce(value, self._mpi.MAX)

    def norm(self, vector: Array) -> float:
        """The 2-norm of a whole vector, of which each rank passes its own piece."""
        local_norm = norm(vector)
        scale = self.largest(local_norm)  # so that no square overflows
        if scale == 0:
            return 0.0
        return scale * math.sqrt(self.total((local_norm / scale) ** 2))

    def average(self, vector: Array) -> None:
        """Replace each entry of a vector that several ranks hold by their mean, in place."""
        sent = {rank: vector[positions] for rank, positions in self.shared.items()}
        received = {rank: np.empty_like(values) for rank, values in sent.items()}
        receives = [self.comm.Irecv(values, rank) for rank, values in received.items()]
        sends = [self.comm.Isend(values, rank) for rank, values in sent.items()]
        self._mpi.Request.Waitall(receives + sends)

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
    """Find, for each neighbouring rank, the positions in `columns` of those shared with it.

    Each rank keeps the directory of one range of columns, so that none needs all n. The others
    tell it which of those they hold, and it replies with whom they share them.
    """
    bounds = np.arange(comm.size + 1) * n // comm.size
    by_directory = np.split(columns, np.searchsorted(columns, bounds[1:-1]))
    held = comm.alltoall(by_directory)
    replies = _overlaps(held, bounds[comm.rank], bounds[comm.rank + 1])

    parts: dict[int, list[Array]] = {}
    for reply in comm.alltoall(replies):
        for neighbour, common in reply.items():
            parts.setdefault(neighbour, []).append(common)
    return {rank: np.searchsorted(columns, np.concatenate(parts[rank])) for rank in parts}


def _overlaps(held: list[Array], first: int, last: int) -> list[dict[int, Array]]:
    """Given which of the columns first:last each rank holds, find those that each pair shares."""
    holder_counts = np.bincount(np.concatenate(held) - first, minlength=last - first)
    halos = {}
    for rank, columns in enumerate(held):
        halo = columns[holder_counts[columns - first] > 1]
        if halo.size:
            halos[rank] = halo

    overlaps: list[dict[int, Array]] = [{} for _ in held]
    for rank, other in combinations(halos, 2):
        common = np.intersect1d(halos[rank], halos[other], assume_unique=True)
        if common.size:
            overlaps[rank][other] = common
            overlaps[other][rank] = common
    return overlaps
