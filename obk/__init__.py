"""Block Kaczmarz solvers for sparse linear systems."""

from importlib import import_module
from types import ModuleType

from obk import mpi, released
from obk.core.errors import FileWarning, InputError, MatrixUnavailable
from obk.core.result import Result, Status
from obk.engine.blocks import Blocks
from obk.io import load, read_matrix, read_vector
from obk.least_squares import lstsq
from obk.paper.ordering import bandwidth, rcm
from obk.paper.partitioning import Partition, partition
from obk.reconstruction import reconstruct
from obk.solver import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "Blocks",
    "FileWarning",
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
    "reconstruct",
    "solve",
]

released.install()


def __getattr__(name: str) -> ModuleType:
    """`obk.workbook` is imported on first use, as it needs pandas and matplotlib."""
    if name != "workbook" and f"obk.{name}" not in released.MOVED:
        raise AttributeError(f"module 'obk' has no attribute {name!r}")
    return import_module(f"obk.{name}")
