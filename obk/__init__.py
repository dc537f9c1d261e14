"""Block Kaczmarz solvers for sparse linear systems."""

from obk import mpi
from obk.errors import InputError, MatrixUnavailable
from obk.io import load, read_matrix, read_vector
from obk.least_squares import lstsq
from obk.ordering import bandwidth, rcm
from obk.partitioning import Partition, partition
from obk.result import Result, Status
from obk.solver import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "MatrixUnavailable",
    "Partition",
    "Result",
    "Solver",
    "Status",
    "bandwidth",
    "load",
    "lstsq",
    "mpi",
    "partition",
    "rcm",
    "read_matrix",
    "read_vector",
    "solve",
]
