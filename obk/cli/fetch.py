"""obk fetch: put matrices of the SuiteSparse collection on this machine."""

import argparse
import sys

from obk.cli.files import add_limit_options, limits_from
from obk.core.errors import InputError
from obk.io import fetch, manifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `obk fetch` to its parser."""
    parser.add_argument(
        "names",
        metavar="NAME",
        nargs="*",
        help="a name or Group/name in the collection (default: the paper's matrices)",
    )
    add_limit_options(parser)


def run(args: argparse.Namespace) -> int:
    """Fetch each named matrix, print the path of its file, and return the exit status.

    A matrix that cannot be had is reported and makes the status 2, but does not stop the others.
    """
    names = args.names
    if not names:
        names = [record.name for record in manifest() if record.paper_name]
    limits = limits_from(args)
    status = 0
    for name in names:
        try:
            path = fetch(name, limits=limits)
        except InputError as error:
            print(f"obk: {error}", file=sys.stderr)
            status = 2
        else:
            print(f"{name}: {path}", flush=True)
    return status
