"""obk fetch: put matrices of the SuiteSparse collection on this machine."""

import argparse
import sys

from obk.cli.files import add_limit_options, limits_from
from obk.core.errors import InputError
from obk.io import fetch, manifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        metavar="NAME",
        nargs="*",
        help="a name or Group/name in the collection (default: the paper's matrices)",
    )
    add_limit_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print each matrix's file. One that cannot be had does not stop the others."""
    names = args.names or [record.name for record in manifest() if record.paper_name]
    limits = limits_from(args)
    status = 0
    for name in names:
        try:
            print(f"{name}: {fetch(name, limits=limits)}", flush=True)
        except InputError as error:
            print(f"obk: {error}", file=sys.stderr)
            status = 2
    return status
