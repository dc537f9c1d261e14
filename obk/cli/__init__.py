"""The obk command. Exit status: 0 done, 1 not converged or a notebook failed, 2 bad input."""

import argparse
import sys
from collections.abc import Sequence

import obk
from obk.cli import fetch, figures, reproduce, solve
from obk.core.errors import InputError, MissingExtra

COMMANDS = {
    "solve": (solve, "solve Ax = f from files"),
    "reproduce": (reproduce, "run the notebooks and record their experiments"),
    "figures": (figures, "rebuild the figures and tables from recorded runs"),
    "fetch": (fetch, "download matrices of the SuiteSparse collection"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the obk command with these arguments or the process's, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # messages hold symbols that a legacy code page lacks
            stream.reconfigure(errors="backslashreplace")
    try:
        args = _parser().parse_args(arguments)
        return COMMANDS[args.command][0].run(args)
    except (InputError, MissingExtra, OSError) as error:
        print(f"obk: {error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"obk: out of memory. {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("obk: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="obk", description=__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"obk {obk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (module, purpose) in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
    return parser
