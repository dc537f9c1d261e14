"""The few collective operations that a solve needs, for a process that works alone."""

from obk.core.arrays import Array, norm


class Communicator:
    """The processes that share a system's rows. `obk.mpi` overrides these for several."""

    size = 1

    def total(self, value: float) -> float:
        """The sum over all processes."""
        return value

    def largest(self, value: float) -> float:
        """The maximum over all processes."""
        return value

    def norm(self, vector: Array) -> float:
        """The norm of a vector whose pieces the processes hold."""
        return norm(vector)

    def average(self, vector: Array) -> None:
        """Replace each entry that several processes hold by the mean of their values."""


SERIAL = Communicator()
