"""Block Kaczmarz solvers for sparse linear systems.

The paper's algorithm is in `obk.paper.obk_rcm`, and docs/architecture.md describes the rest.
"""

from importlib import import_module
from types import ModuleType

from obk import mpi
from obk.core.errors import FileWarning, IgnoredOptionWarning, InputError, MatrixUnavailable
from obk.core.result import Result, Status
from obk.engine.blocks import Blocks
from obk.engine.fresh_rows import project
from obk.engine.meter import setup_done
from obk.io import load, read_matrix, read_vector
from obk.least_squares import lstsq
from obk.paper.ordering import bandwidth, rcm
from obk.paper.partitioning import Partition, partition
from obk.reconstruction import reconstruct
from obk.solver import Solver, solve

__version__ = "0.3.0"

__all__ = [
    "Blocks",
    "FileWarning",
    "IgnoredOptionWarning",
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
    "project",
    "rcm",
    "read_matrix",
    "read_vector",
    "reconstruct",
    "setup_done",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    """Import `obk.workbook`, which needs pandas and matplotlib, on first use."""
    if name != "workbook":
        raise AttributeError(f"module 'obk' has no attribute {name!r}")
    return import_module(f"obk.{name}")
