"""obk fetch: put matrices of the SuiteSparse collection on this machine."""

import argparse
import sys

from obk.cli.files import add_limit_options, limits_from
from obk.core.errors import InputError
from obk.io import fetch, manifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `obk fetch` to its parser."""
    purpose = "a name or Group/name in the collection (default: the paper's matrices)"
    parser.add_argument("names", metavar="NAME", nargs="*", help=purpose)
    add_limit_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print the path of each matrix's file, and return 2 if some could not be had, and else 0."""
    limits = limits_from(args)
    status = 0
    for name in args.names or [record.name for record in manifest() if record.paper_name]:
        try:
            print(f"{name}: {fetch(name, limits=limits)}", flush=True)
        except InputError as error:
            print(f"obk: {error}", file=sys.stderr)
            status = 2
    return status
