"""One system across MPI ranks. Only calling into this package needs mpi4py."""

from obk.mpi.solver import solve

__all__ = ["solve"]
