"""OBK-RCM's blocks laid open, with the paper's criterion for choosing k."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array
from obk.core.inputs import as_integer, as_matrix
from obk.core.options import OPTIONS, MethodOptions
from obk.paper.centroids import centroids, cosine_table
from obk.paper.obk_rcm import pair_blocks, uniform_blocks, visiting_order
from obk.paper.ordering import padded_rcm


@dataclass(frozen=True, eq=False)
class Partition:
    """What steps 1 to 4 of Algorithm 4 make of a matrix.

    Attributes
    ----------
    permutation
        The RCM order of the matrix padded to a square.
    blocks
        Each block's rows, by their indices in A. Rows of padding are left out.
    oclass
        Pairs of blocks whose centroids have a cosine below thr.
    nclass
        The blocks that found no partner.
    directions
        The centroids of the blocks, scaled to norm 1.
    """

    permutation: Array = field(repr=False)
    blocks: list[Array] = field(repr=False)
    oclass: list[tuple[int, int]]
    nclass: list[int]
    directions: csr_array = field(repr=False)

    @property
    def schedule(self) -> list[int]:
        """The order in which one iteration visits the blocks."""
        return visiting_order(self.oclass, self.nclass).tolist()

    @cached_property
    def cosines(self) -> Array:
        """The k × k moduli of the cosines between centroids. A zero centroid has cosine 0."""
        return np.asarray(cosine_table(self.directions))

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
        """nn with zeros on the diagonal."""
        return float(np.mean(self._between_blocks))

    @property
    def _between_blocks(self) -> Array:
        return self.cosines - np.diag(self.cosines.diagonal())


def partition(A: Any, k: int, thr: float = MethodOptions.thr) -> Partition:
    """Split the rows of A into k blocks and pair them, as OBK-RCM does.

    Parameters
    ----------
    A
        A sparse or dense matrix.
    k
        The number of blocks, from 1 to the number of rows.
    thr
        Two blocks may be paired if the cosine between their centroids is below this.

    Returns
    -------
    Partition
        The order, the blocks, their cosines and their classes.

    References
    ----------
    Liang and Li, arXiv:2401.00672v4, sections 3.3 and 3.6.

    Examples
    --------
    >>> parts = partition(np.eye(5), 3)
    >>> [len(rows) for rows in parts.blocks], parts.oclass, parts.nclass
    ([1, 1, 3], [(0, 1)], [2])
    """
    matrix = as_matrix(A)
    m = matrix.shape[0]
    k = as_integer(k, "k", 1, m)
    thr = OPTIONS["thr"].checked("thr", thr)
    order = padded_rcm(matrix)
    sets = [rows[rows < m] for rows in uniform_blocks(order, k)]
    directions = centroids(matrix, sets).unit
    oclass, nclass = pair_blocks(cosine_table(directions), thr)
    return Partition(order, sets, oclass, nclass, directions)
