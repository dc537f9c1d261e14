"""The command line's input and output files."""

import argparse
import os
import sys
import warnings
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from scipy import sparse

from obk.core.errors import FileWarning, InputError
from obk.io import Limits, StoredSystem, check_output, read_matrix, read_system, read_vector
from obk.io.collection import Source, is_known, locate
from obk.io.index import NAME
from obk.io.members import companion
from obk.io.records import is_group

_LIMIT_HELP = {
    "max_dimension": "rows or columns",
    "max_entries": "stored entries",
    "max_bytes": "bytes in a file, packed or unpacked",
}


@dataclass(frozen=True)
class Inputs:
    matrix: sparse.csr_array
    rhs: np.ndarray
    rhs_source: str
    """Where the right-hand side came from, in a phrase for the user."""
    paths: tuple[Path, ...]
    """The files that were read."""


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "matrix", metavar="MATRIX", help="a matrix file, or a name in the SuiteSparse collection"
    )
    parser.add_argument(
        "rhs",
        metavar="RHS",
        nargs="?",
        help="one right-hand side, or several as columns (default: the stored one, or f = A·1)",
    )
    parser.add_argument(
        "-o", "--output", metavar="X", help="write the solution as .npy, .mtx, .mat or text"
    )
    add = parser.add_argument_group("reading files").add_argument
    add("--variable", metavar="NAME", help="the matrix, in a file of several arrays")
    add("--rhs-variable", metavar="NAME", help="the right-hand side, in a file of several arrays")
    add(
        "--column",
        type=_column,
        help="the right-hand side's column: a heading, a number from 1, or all",
    )
    add("--ones", action="store_true", help="use f = A·1 even if a right-hand side is stored")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", type=int, metavar="N", help="lines above the values in a text matrix")
    add("--rhs-header", type=int, metavar="N", help="lines above the values in a text RHS")
    add("--dense", action="store_true", help="no column of a text matrix holds indices")
    add_limit_options(parser)


def add_limit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("size limits")
    for limit in fields(Limits):
        group.add_argument(
            "--" + limit.name.replace("_", "-"),
            type=_count,
            default=limit.default,
            metavar="N",
            help=f"the most {_LIMIT_HELP[limit.name]} (default: %(default)s)",
        )


def limits_from(args: argparse.Namespace) -> Limits:
    return Limits(**{limit.name: getattr(args, limit.name) for limit in fields(Limits)})


def read_inputs(args: argparse.Namespace, several: bool = True) -> Inputs:
    """Read the system, and say what was passed over in its files."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        inputs = _read_inputs(args, several)
    for warning in caught:
        print(f"obk: note: {warning.message}", file=sys.stderr)
    return inputs


def _read_inputs(args: argparse.Namespace, several: bool) -> Inputs:
    """Mistakes in the arguments are reported before anything slow begins."""
    limits = limits_from(args)
    picks_rhs = args.rhs_variable is not None or args.column is not None
    if args.ones and (args.rhs is not None or picks_rhs):
        raise InputError(
            "--ones sets f = A·1, so it cannot go with RHS, --rhs-variable or --column"
        )
    rhs_paths = () if args.rhs is None else (_existing(args.rhs),)
    if args.output is not None:
        check_output(args.output, (args.matrix, *rhs_paths))
    source = _matrix_source(args.matrix, limits)
    beside = companion(source.path)
    paths = (source.path, *rhs_paths, *filter(None, [beside]))
    if args.output is not None:
        check_output(args.output, paths)

    shared = {"limits": limits, "decimal": args.decimal}
    keywords = {"variable": args.variable, "header": args.header, "dense": args.dense, **shared}
    if args.rhs is None and not args.ones:
        system = read_system(
            source.path,
            rhs_variable=args.rhs_variable,
            column=args.column,
            several=several,
            **keywords,
        )
    else:
        system = StoredSystem(read_matrix(source.path, **keywords), None)
    matrix = source.checked(system.matrix)

    if args.rhs is not None:
        rhs = read_vector(
            args.rhs,
            variable=args.rhs_variable,
            header=args.rhs_header,
            column=args.column,
            length=matrix.shape[0],
            several=several,
            **shared,
        )
        return Inputs(matrix, rhs, args.rhs, paths)
    if system.rhs is not None:
        origin = "stored with the matrix" + (
            f", which has {beside.name} beside it" if beside else ""
        )
        return Inputs(matrix, system.rhs, origin, paths)
    if picks_rhs:
        raise InputError(f"{source.path}: no right-hand side is stored, so --column picks nothing")
    return Inputs(matrix, matrix @ np.ones(matrix.shape[1]), "f = A·1", paths)


def _matrix_source(text: str, limits: Limits) -> Source:
    """A name is looked up only if it cannot reasonably be a mistyped path."""
    if _exists(text) and not (Path(text).is_dir() and is_known(text)):
        return Source(Path(text), None)
    if name := NAME.fullmatch(text):
        group = name[1] or ""
        if is_known(text) or (is_group(group) and not _exists(group)):
            return locate(text, limits)
        if not group:
            raise InputError(
                f"{text}: no such file. For a matrix of the collection, give Group/name, "
                f"or first run: obk fetch {text}"
            )
    return Source(_existing(text), None)


def _exists(text: str) -> bool:
    return os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111  (these never raise)


def _existing(text: str) -> Path:
    if not _exists(text):
        raise InputError(f"{text}: no such file")
    return Path(text)


def _column(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _count(text: str) -> int:
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 2e9") from None
