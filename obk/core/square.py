"""A square matrix as conjugate residuals and BiCGSTAB see it, on one process or on several."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array


class Entries(NamedTuple):
    """Some entries of a matrix, in the order of their rows."""

    rows: Array
    columns: Array
    values: Array


class Square:
    """A process's rows of a square matrix. It *owns* the unknowns on their diagonal.

    A *ghost* is an unknown that these rows touch and another process owns. This class is for a
    single process, which has none. `obk.mpi` overrides its methods, which every rank must call.

    Attributes
    ----------
    block
        The entries in the columns of its own unknowns.
    border
        The other entries. Their columns number the ghosts.
    first
        The number of rows on the processes before it.
    """

    first = 0

    def __init__(self, block: csr_array) -> None:
        self.block = block
        nowhere = np.empty(0, np.intp)
        self.border = Entries(nowhere, nowhere, block.data[:0])

    def at_ghosts(self, vector: Array) -> Array:
        """For each entry of the border, the value that its ghost has in its owner's vector."""
        return vector[:0]

    def add_to_owners(self, values: Array, vector: Array) -> None:
        """Add a value for each entry of the border to its ghost's place in the owner's vector."""

    def on_columns(self, vector: Array) -> Array:
        """A vector of the process's own unknowns, as an x for the matrix that it solves with."""
        return vector
