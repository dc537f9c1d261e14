"""The command line's options for files, and reading the system that they name."""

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
from obk.io.catalogue import NAME, is_group
from obk.io.collection import Source, is_known, locate
from obk.io.formats.archives import companion

_LIMIT_HELP = {
    "max_dimension": "rows or columns",
    "max_entries": "stored entries",
    "max_bytes": "bytes in a file, packed or unpacked",
}


@dataclass(frozen=True)
class Inputs:
    """The system that a command is to solve.

    Attributes
    ----------
    matrix
        The matrix A.
    rhs
        The right-hand side f, or several as columns.
    rhs_source
        Where the right-hand side came from, in a phrase for the user.
    paths
        The input files, which the output must not replace.
    """

    matrix: sparse.csr_array
    rhs: np.ndarray
    rhs_source: str
    paths: tuple[Path, ...]


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add to a parser the arguments that name the files and say how to read them."""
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
    group = parser.add_argument_group("reading files")
    group.add_argument("--variable", metavar="NAME", help="the matrix, in a file of several arrays")
    group.add_argument(
        "--rhs-variable", metavar="NAME", help="the right-hand side, in a file of several arrays"
    )
    group.add_argument(
        "--column",
        type=_column,
        help="the right-hand side's column: a heading, a number from 1, or all",
    )
    group.add_argument(
        "--ones", action="store_true", help="use f = A·1 even if a right-hand side is stored"
    )
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument(
        "--header", type=int, metavar="N", help="lines above the values in a text matrix"
    )
    group.add_argument(
        "--rhs-header", type=int, metavar="N", help="lines above the values in a text RHS"
    )
    group.add_argument(
        "--dense", action="store_true", help="no column of a text matrix holds indices"
    )
    add_limit_options(parser)


def add_limit_options(parser: argparse.ArgumentParser) -> None:
    """Add to a parser one option for each field of `Limits`."""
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
    """The size limits in the arguments that `add_limit_options` added."""
    return Limits(**{limit.name: getattr(args, limit.name) for limit in fields(Limits)})


def read_inputs(args: argparse.Namespace, several: bool = True) -> Inputs:
    """The system that the arguments of `add_file_options` name.

    Its right-hand side is the file RHS, else the stored one, else A·1. `several` says whether the
    command can solve for several at once. A note is printed for whatever was passed over in the
    files. Conflicting arguments, a wrong input and an output that could not be written all raise an
    InputError.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        inputs = _read_inputs(args, several)
    for warning in caught:
        print(f"obk: note: {warning.message}", file=sys.stderr)
    return inputs


def _read_inputs(args: argparse.Namespace, several: bool) -> Inputs:
    limits = limits_from(args)
    picks_rhs = args.rhs_variable is not None or args.column is not None
    if args.ones and (args.rhs is not None or picks_rhs):
        raise InputError(
            "--ones sets f = A·1, so it cannot go with RHS, --rhs-variable or --column"
        )
    source, companion_path, paths = _find_files(args, limits)
    system = _read_matrix_file(args, source.path, limits, several)
    matrix = source.checked(system.matrix)

    if args.rhs is not None:
        rhs = read_vector(
            args.rhs,
            variable=args.rhs_variable,
            limits=limits,
            decimal=args.decimal,
            header=args.rhs_header,
            column=args.column,
            length=matrix.shape[0],
            several=several,
        )
        return Inputs(matrix, rhs, args.rhs, paths)
    if system.rhs is not None:
        rhs_source = "stored with the matrix"
        if companion_path is not None:
            rhs_source += f", which has {companion_path.name} beside it"
        return Inputs(matrix, system.rhs, rhs_source, paths)
    if picks_rhs:
        raise InputError(f"{source.path}: no right-hand side is stored, so --column picks nothing")
    return Inputs(matrix, matrix @ np.ones(matrix.shape[1]), "f = A·1", paths)


def _find_files(
    args: argparse.Namespace, limits: Limits
) -> tuple[Source, Path | None, tuple[Path, ...]]:
    """Find the matrix's file, the right-hand side beside it if any, and all the input paths."""
    # Report mistakes in the arguments before finding the matrix, which may download it.
    rhs_paths = [] if args.rhs is None else [_existing(args.rhs)]
    if args.output is not None:
        check_output(args.output, [args.matrix, *rhs_paths])

    source = _matrix_source(args.matrix, limits)
    paths = [source.path, *rhs_paths]
    companion_path = companion(source.path)
    if companion_path is not None:
        paths.append(companion_path)
    if args.output is not None:
        check_output(args.output, paths)
    return source, companion_path, tuple(paths)


def _read_matrix_file(
    args: argparse.Namespace, path: Path, limits: Limits, several: bool
) -> StoredSystem:
    """Read the matrix, with its stored right-hand side unless the arguments give another."""
    keywords = {
        "variable": args.variable,
        "limits": limits,
        "decimal": args.decimal,
        "header": args.header,
        "dense": args.dense,
    }
    if args.rhs is not None or args.ones:
        return StoredSystem(read_matrix(path, **keywords), None)
    return read_system(
        path, rhs_variable=args.rhs_variable, column=args.column, several=several, **keywords
    )


def _matrix_source(text: str, limits: Limits) -> Source:
    """Take MATRIX for a path, or for a name if it cannot reasonably be a mistyped path."""
    if _exists(text):
        # The folder poli/, which an archive unpacks to, does not hide the name poli.
        if Path(text).is_dir() and is_known(text):
            return locate(text, limits)
        return Source(Path(text), None)
    if name := NAME.fullmatch(text):
        if is_known(text):
            return locate(text, limits)
        group = name[1]
        if group is None:
            raise InputError(
                f"{text}: no such file. For a matrix of the collection, give Group/name, "
                f"or first run: obk fetch {text}"
            )
        if is_group(group) and not _exists(group):
            return locate(text, limits)
    return Source(_existing(text), None)


def _exists(text: str) -> bool:
    return os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111  (these never raise)


def _existing(text: str) -> Path:
    if not _exists(text):
        raise InputError(f"{text}: no such file")
    return Path(text)


def _column(text: str) -> int | str:
    """Parse --column as a number, or else as a heading."""
    return int(text) if text.isdecimal() else text


def _count(text: str) -> int:
    """Parse a size limit, which may be written like 2e9."""
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 2e9") from None
