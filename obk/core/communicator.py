"""What a solve needs from the processes that share its rows, for a process that works alone.

`obk.mpi` overrides the methods of both classes. Every rank must then make the same calls.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Matrix, norm


class Entries(NamedTuple):
    """Some entries of a matrix, in the order of their rows."""

    rows: Array
    columns: Array
    values: Array


class Square:
    """A process's rows of a square matrix. It *owns* the unknowns on their diagonal.

    A *ghost* is an unknown that these rows touch and another process owns. `block` has the entries
    in the columns of its own unknowns, and `border` those of the ghosts, which its columns number.
    """

    first = 0  # the rows on the processes before it

    def __init__(self, block: csr_array) -> None:
        self.block = block
        nowhere = np.empty(0, np.intp)
        self.border = Entries(nowhere, nowhere, block.data[:0])

    def at_ghosts(self, vector: Array) -> Array:
        """For each entry of the border, the value that its ghost has in its owner's vector."""
        return vector[:0]

    def at_owners(self, values: Array) -> Array:
        """For each own unknown, the sum of the values that others give for its border entries."""
        return np.zeros(self.block.shape[0], values.dtype)

    def on_columns(self, vector: Array) -> Array:
        """A vector of the process's own unknowns, as an x for the matrix that it solves with."""
        return vector


class Communicator:
    """The collective operations. Each process passes its own value, and all get the answer."""

    size = 1
    rank = 0

    def total(self, value: float) -> float:
        return value

    def totals(self, *values: Any) -> tuple[Any, ...]:
        """The `total` of each of some real or complex values, in one message."""
        return values

    def largest(self, value: float) -> float:
        return value

    def on_all(self, condition: Any) -> bool:
        return not self.largest(not condition)

    def norm(self, vector: Array) -> float:
        """The 2-norm of a whole vector, of which each process passes its own piece."""
        return norm(vector)

    def average(self, vector: Array) -> None:
        """Replace each entry of a vector that several processes hold by their mean, in place."""

    def square(self, matrix: Matrix) -> Square | None:
        """The process's rows as a `Square`, or None unless the whole is sparse and square."""
        is_suited = not isinstance(matrix, np.ndarray) and matrix.shape[0] == matrix.shape[1]
        return Square(matrix) if is_suited else None


SERIAL = Communicator()
