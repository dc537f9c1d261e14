"""The few collective operations that a solve needs, for a process that works alone."""

from obk.core.arrays import Array, norm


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

    def largest(self, value: float) -> float:
        """The maximum of one value from each process, which every process gets."""
        return value

    def norm(self, vector: Array) -> float:
        """The 2-norm of a whole vector, of which each process passes its own piece."""
        return norm(vector)

    def average(self, vector: Array) -> None:
        """Replace each entry of a vector that several processes hold by their mean, in place."""


SERIAL = Communicator()
