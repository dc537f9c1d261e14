"""The command line's options for files, and reading the system that they name."""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.core.resources import DATA
from obk.core.values import Number
from obk.io import Limits, check_output, fetch, read_matrix, read_system, read_vector
from obk.io.catalogue import NAME
from obk.io.collection import is_known
from obk.io.local import companion

_LIMITED = {"dimension": "rows or columns", "entries": "stored entries", "bytes": "unpacked bytes"}


class Inputs(NamedTuple):
    """The system that a command is to solve."""

    matrix: sparse.csr_array
    rhs: np.ndarray  # one, or several as columns
    rhs_source: str  # a phrase for the user
    paths: tuple[Path, ...]  # which the output must not replace


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add to a parser the arguments that name the files and say how to read them."""
    add = parser.add_argument
    add("matrix", metavar="MATRIX", help="a matrix file, or a name in the SuiteSparse collection")
    purpose = "one right-hand side, or several as columns (default: the stored one, or f = A·1)"
    add("rhs", metavar="RHS", nargs="?", help=purpose)
    add("-o", "--output", metavar="X", help="write the solution as .npy, .mtx, .mat or text")

    add = parser.add_argument_group("reading files").add_argument
    add("--variable", metavar="NAME", help="the matrix, in a file of several arrays")
    add("--rhs-variable", metavar="NAME", help="the right-hand side, in a file of several arrays")
    add("--column", type=_column, help="the column of RHS: a heading, a number from 1, or all")
    add("--ones", action="store_true", help="use f = A·1 even if a right-hand side is stored")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", type=int, metavar="N", help="lines above the values in a text matrix")
    add("--rhs-header", type=int, metavar="N", help="lines above the values in a text RHS")
    add("--dense", action="store_true", help="no column of a text matrix holds indices")
    add("--triplets", action="store_true", help="a text matrix has lines of row, column and value")
    add_limit_options(parser)


def add_limit_options(parser: argparse.ArgumentParser) -> None:
    """Add to a parser one option for each field of `Limits`."""
    add = parser.add_argument_group("size limits").add_argument
    for name, what in _LIMITED.items():
        default = getattr(Limits, f"max_{name}")
        add(f"--max-{name}", default=default, metavar="N", help=f"{what} (default: {default})")


def limits_from(args: argparse.Namespace) -> Limits:
    """The size limits in the arguments that `add_limit_options` added."""
    read: Any = Number(0, is_whole=True).read
    return Limits(*(read(f"--max-{name}", getattr(args, f"max_{name}")) for name in _LIMITED))


def read_inputs(args: argparse.Namespace, several: bool = True) -> Inputs:
    """The system that the arguments name, with `several` right-hand sides if the command allows."""
    if args.ones and (args.rhs, args.rhs_variable, args.column) != (None, None, None):
        raise InputError("--ones cannot go with RHS, --rhs-variable or --column")
    rhs_path = None if args.rhs is None else _existing(args.rhs)
    path = _matrix_file(args)
    beside = companion(path)
    paths = tuple(filter(None, (path, rhs_path, beside)))
    if args.output is not None:
        check_output(args.output, paths)

    shared = {"limits": limits_from(args), "decimal": args.decimal}
    for_matrix = {key: getattr(args, key) for key in ("variable", "header", "dense", "triplets")}
    for_rhs = {"column": args.column, "several": several}
    if rhs_path or args.ones:
        A, f = read_matrix(path, **for_matrix, **shared), None
    else:
        A, f = read_system(path, rhs_variable=args.rhs_variable, **for_matrix, **for_rhs, **shared)
    if rhs_path:
        for_rhs |= {"header": args.rhs_header, "length": A.shape[0]}
        f = read_vector(rhs_path, variable=args.rhs_variable, **for_rhs, **shared)

    if f is not None:
        neighbour = f", which has {beside.name} beside it" if beside else ""
        return Inputs(A, f, args.rhs or f"stored with the matrix{neighbour}", paths)
    if args.column is not None:
        raise InputError(f"{path}: no right-hand side is stored, so --column picks nothing")
    return Inputs(A, A @ np.ones(A.shape[1]), "f = A·1", paths)


def _matrix_file(args: argparse.Namespace) -> Path:
    """The file that MATRIX stands for. It is a name only if it can hardly be a mistyped path."""
    text, name = args.matrix, NAME.fullmatch(args.matrix)
    # The folder poli/, which an archive unpacks to, does not hide the name poli.
    if name is None or (Path(text).exists() and not Path(text).is_dir()):
        return _existing(text)
    if not is_known(text) and not (name[1] and _is_group(name[1])):
        return _existing(text, ". For a matrix of the collection, give Group/name or use obk fetch")
    if args.output is not None:
        check_output(args.output)  # before a download
    return fetch(text, limits=limits_from(args))


def _is_group(name: str) -> bool:
    """Whether a name is no folder here, but a known group or, like a new one, has a capital."""
    is_listed = name.lower() in (DATA / "groups.txt").read_text().lower().split()
    return (is_listed or name[0].isupper()) and not Path(name).exists()


def _existing(text: str, hint: str = "") -> Path:
    path = Path(os.path.expanduser(text))  # noqa: PTH111  (this one never raises)
    if not path.exists():
        raise InputError(f"{text}: no such file{hint}")
    return path


def _column(text: str) -> int | str:
    return int(text) if text.isdecimal() else text
