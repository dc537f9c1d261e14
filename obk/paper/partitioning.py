"""The paper's partition: RCM, uniform blocks, centroid cosines, Oclass and Nclass."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, largest_entry, power_of_two, rows_of, starts_of
from obk.core.compiled import exact
from obk.core.inputs import as_integer, as_matrix, as_number
from obk.core.scaling import ScaledMatrix, scale_rows
from obk.paper.ordering import padded_rcm


@dataclass(frozen=True, eq=False)
class Partition:
    """Steps 1 to 4 of Algorithm 4."""

    permutation: Array = field(repr=False)
    """The RCM order of the matrix padded to a square."""
    blocks: list[Array] = field(repr=False)
    """Each block's rows, by their indices in A. Rows of padding are left out."""
    oclass: list[tuple[int, int]]
    """Pairs of blocks whose centroids have a cosine below thr."""
    nclass: list[int]
    """The blocks that found no partner."""
    directions: csr_array = field(repr=False)
    """The centroids of the blocks, scaled to norm 1."""

    @property
    def schedule(self) -> list[int]:
        """The order in which one iteration visits the blocks."""
        return [block for pair in self.oclass for block in pair] + self.nclass

    @cached_property
    def cosines(self) -> Array:
        """The k × k moduli of the cosines between centroids. A zero centroid has cosine 0."""
        return np.minimum(np.abs((self.directions @ self.directions.conj().T).toarray()), 1.0)

    @property
    def zn(self) -> float:
        """Definition 1: the share of the cosines that are zero, each block's own included."""
        return float(np.mean(self.cosines == 0))

    @property
    def nn(self) -> float:
        """Definition 2, which comes to the mean of the cosines."""
        return float(np.mean(self.cosines))

    @property
    def zn_zero_diagonal(self) -> float:
        """zn with zeros on the diagonal, as when only the k(k − 1)/2 pairs are computed."""
        return float(np.mean(self._between_blocks == 0))

    @property
    def nn_zero_diagonal(self) -> float:
        return float(np.mean(self._between_blocks))

    @property
    def _between_blocks(self) -> Array:
        return self.cosines - np.diag(self.cosines.diagonal())


def partition(A: Any, k: int, thr: float = 0.02) -> Partition:
    """Split the rows of A into k blocks and pair them as OBK-RCM does.

    >>> parts = partition(np.eye(5), 3)
    >>> [len(rows) for rows in parts.blocks], parts.oclass, parts.nclass
    ([1, 1, 3], [(0, 1)], [2])
    """
    matrix = as_matrix(A)
    k, thr = as_integer(k, "k", 1, matrix.shape[0]), as_number(thr, "thr", 0, 1)
    return pair_blocks(scale_rows(matrix), padded_rcm(matrix), k, thr)


def pair_blocks(matrix: ScaledMatrix, permutation: Array, k: int, thr: float) -> Partition:
    """Cut the rows, taken in the given order, into k blocks, and pair those."""
    m, n = matrix.unit.shape
    blocks = [rows[rows < m] for rows in uniform_blocks(permutation, k)]
    directions = centroids(matrix, blocks).unit
    partners = _first_partners(rows_of(directions), np.zeros(n, directions.dtype), thr)
    oclass = [(block, int(other)) for block, other in enumerate(partners) if other > block]
    return Partition(permutation, blocks, oclass, np.flatnonzero(partners < 0).tolist(), directions)


def uniform_blocks(rows: Array, k: int) -> list[Array]:
    """The first k − 1 blocks take ⌊m/k⌋ rows each, and the last takes the rest."""
    return np.split(rows, np.arange(1, k) * (rows.size // k))


def averaging(blocks: list[Array], m: int) -> csr_array:
    """The k × m matrix that takes the mean over each block's rows."""
    sizes = np.array([rows.size for rows in blocks])
    weights = np.repeat(1 / np.maximum(sizes, 1), sizes)
    return csr_array((weights, np.concatenate(blocks), starts_of(sizes)), shape=(sizes.size, m))


def centroids(matrix: ScaledMatrix, blocks: list[Array]) -> ScaledMatrix:
    """The mean of each block's rows, as the caller scaled them."""
    means = averaging(blocks, matrix.unit.shape[0])
    # Sum, then divide, so that entries which cancel on paper give an exact zero here.
    headroom = power_of_two(max(largest_entry(matrix.row_norms) * 1e-290, 0.5))
    sums = ((means != 0) / headroom) @ matrix.original
    sums.data *= np.repeat(headroom / np.maximum(np.diff(means.indptr), 1), np.diff(sums.indptr))
    sums.eliminate_zeros()
    return scale_rows(sums)


@exact
def _first_partners(directions: Rows, dense: Array, thr: float) -> Array:
    """Give each block the first later, unpaired block with a cosine below thr, or −1."""
    indptr, indices, values = directions
    partners = np.full(indptr.size - 1, -1, np.int64)
    for block in range(partners.size):
        if partners[block] >= 0 or thr == 0:
            continue
        for p in range(indptr[block], indptr[block + 1]):
            dense[indices[p]] = values[p].conjugate()
        for other in range(block + 1, partners.size):
            if partners[other] >= 0:
                continue
            cosine = dense[0] * 0
            for p in range(indptr[other], indptr[other + 1]):
                cosine += values[p] * dense[indices[p]]
            if abs(cosine) < thr:
                partners[block], partners[other] = other, block
                break
        for p in range(indptr[block], indptr[block + 1]):
            dense[indices[p]] = 0
    return partners
