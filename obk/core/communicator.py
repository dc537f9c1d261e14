"""The few collective operations that a solve needs, for a process that works alone."""

from typing import Any

import numpy as np

from obk.core.arrays import Array, Matrix, norm
from obk.core.square import Square


class Communicator:
    """The processes that share a system's rows. Every one of them must make the same calls.

    This class is for a single process. `obk.mpi` overrides its methods for several.

    Attributes
    ----------
    size
        The number of processes.
    """

    size = 1

    def total(self, value: float) -> float:
        """The sum of one value from each process, which every process gets."""
        return value

    def totals(self, *values: Any) -> tuple[Any, ...]:
        """The `total` of each of some real or complex values, in one message."""
        return values

    def on_all(self, condition: Any) -> bool:
        """Whether a condition holds on every process."""
        return not self.largest(not condition)

    def largest(self, value: float) -> float:
        """The maximum of one value from each process, which every process gets."""
        return value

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
