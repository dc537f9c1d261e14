"""obk solve: read a system, solve it, and report."""

import argparse
import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from tqdm import tqdm

import obk
from obk.cli.files import Inputs, add_file_options, read_inputs
from obk.core.compiled import while_compiling
from obk.core.errors import FileWarning, InputError
from obk.core.options import OPTIONS, RECONSTRUCT_OPTIONS
from obk.io import write_vector
from obk.methods import METHODS
from obk.methods.origins import blame
from obk.methods.spec import Spec
from obk.mpi.job import RankFailure, mpi, together

# rse needs x_true, which is an array.
FLAGS = [name for name, option in OPTIONS.items() if option.values.can_be_typed and name != "rse"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `obk solve`, with a flag for each option of the table."""
    add_file_options(parser)
    parser.add_argument("--json", action="store_true", help="report as one JSON object")

    add = parser.add_argument_group("kinds of solve").add_mutually_exclusive_group().add_argument
    add("--least-squares", action="store_true", help="for a system that has no exact solution")
    add("--reconstruct", action="store_true", help="stop before x fits the noise in f")
    add("--mpi", action="store_true", help="share the rows among the ranks of mpiexec")

    add = parser.add_argument_group("solving").add_argument
    methods = f"{', '.join(METHODS)} or FILE.py:NAME, with any options in brackets"
    add("--method", default="auto", metavar="M", help=methods)
    add("--damp", type=float, metavar="D", help="with --least-squares, add D²‖x‖² to ‖f − Ax‖²")
    add("--noise", type=float, metavar="E", help="with --reconstruct, the norm of the error in f")
    add("--min", type=float, metavar="L", help="with --reconstruct, a lower bound on x")
    add("--max", type=float, metavar="H", help="with --reconstruct, an upper bound on x")
    for name in FLAGS:
        default = "" if OPTIONS[name].default is None else f" (default: {OPTIONS[name].default})"
        spellings = ["-k", "--k"] if name == "k" else ["--" + name.replace("_", "-")]
        add(*spellings, metavar="VALUE", help=OPTIONS[name].meaning + default)


def run(args: argparse.Namespace) -> int:
    """Solve and report on the system that the arguments name, and return 0 on success, else 1."""
    texts = {name: text for name, text in vars(args).items() if name in FLAGS and text is not None}
    options = {name: OPTIONS[name].values.read(name, text) for name, text in texts.items()}
    if args.damp is not None and not args.least_squares:
        raise InputError("--damp goes with --least-squares")
    if (args.noise, args.min, args.max) != (None, None, None) and not args.reconstruct:
        raise InputError("--noise, --min and --max go with --reconstruct")
    with warnings.catch_warnings(action="always", category=FileWarning):
        warnings.showwarning = lambda words, *_, **__: print(f"obk: note: {words}", file=sys.stderr)
        return _solve_on_ranks(args, options) if args.mpi else _solve(args, options)


def _solver(args: argparse.Namespace, options: dict[str, Any]) -> Callable[..., obk.Result]:
    """The function of A and f that the flags ask for."""
    if args.least_squares:
        return partial(obk.lstsq, method=Spec.of(args.method), damp=args.damp or 0)
    if not args.reconstruct:
        return partial(obk.solve, method=Spec.of(args.method))
    given = {*options} if args.method == "auto" else {*options, "method"}
    if clashes := given - {*RECONSTRUCT_OPTIONS, "relax"}:
        raise InputError(f"--reconstruct does not go with --{min(clashes).replace('_', '-')}")
    return partial(obk.reconstruct, noise=args.noise, bounds=(args.min, args.max))


def _solve(args: argparse.Namespace, options: dict[str, Any]) -> int:
    solver = _solver(args, options)  # before the files, which may be slow
    inputs = read_inputs(args, several=not args.reconstruct)
    previous = signal.signal(signal.SIGINT, _leave)
    try:
        with _progress(options, not args.reconstruct) as progress, while_compiling(_announce):
            result = solver(inputs.matrix, inputs.rhs, progress=progress, **options)
    except Exception as error:
        if cause := blame(error):
            raise InputError(cause) from error
        raise
    finally:
        signal.signal(signal.SIGINT, previous)
    return _report(args, inputs, result)


def _solve_on_ranks(args: argparse.Namespace, options: dict[str, Any]) -> int:
    """Solve across MPI ranks and return the exit status, with rank 0 reading and reporting."""
    comm = mpi().COMM_WORLD
    try:
        with together(comm):
            inputs = read_inputs(args, several=False) if comm.rank == 0 else None
        A, f = (inputs.matrix, inputs.rhs) if inputs else (None, None)
        with _progress(options, comm.rank == 0) as progress:
            result = obk.mpi.solve(A, f, comm, method=args.method, progress=progress, **options)
    except (InputError, RankFailure) as error:
        if comm.rank == 0:
            print(f"obk: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return _report(args, inputs, result) if inputs else 0


def _report(args: argparse.Namespace, inputs: Inputs, result: obk.Result) -> int:
    """Print the result, write any output, and return the exit status."""
    A, f, source, paths = inputs
    if not args.json:
        print(f"{args.matrix}: {A.shape[0]} × {A.shape[1]}, {A.nnz} nonzeros")
        count = f"{f.shape[1]} right-hand sides" if result.parts else "right-hand side"
        print(f"{count}: {source}", result, sep="\n", flush=True)
    if args.output is not None:
        write_vector(args.output, result.x, inputs=paths)
    if args.json:
        summary = {"shape": A.shape, "nonzeros": A.nnz, "rhs": source, **result.summary()}
        loose = json.dumps(summary | {"output": args.output})  # with NaN, which JSON lacks
        print(json.dumps(json.loads(loose, parse_constant=lambda _: None)))
    elif args.output is not None:
        what = "the reconstruction" if result.succeeded else "the last iterate, NOT a solution,"
        print(f"wrote {'the solution' if result.converged else what} to {args.output}")
    return 0 if result.succeeded else 1


def _announce(line: str) -> None:
    if sys.stderr.isatty():
        print(f"obk: {line}", file=sys.stderr, flush=True)


def _leave(*_: object) -> None:
    """End at once on Ctrl-C. The compiler can swallow a KeyboardInterrupt, and no file is open."""
    os.write(2, b"\nobk: interrupted\n")
    os._exit(128 + signal.SIGINT)


@contextmanager
def _progress(options: dict[str, Any], is_wanted: bool) -> Iterator[Callable | None]:
    """Yield a function that shows the digits of the residual gained so far, if on a terminal."""
    digits = -math.log10(min(max(options.get("rtol", OPTIONS["rtol"].default), 1e-16), 0.1))
    how = {"total": digits, "delay": 1, "leave": False, "disable": None if is_wanted else True}

    def show(iteration: int, residual: float) -> None:
        bar.set_postfix_str(f"iteration {iteration}, residual {residual:.1e}", refresh=False)
        gained = -math.log10(max(residual, 1e-300))
        bar.update(min(max(gained, 0), digits) - bar.n)

    with tqdm(miniters=0, bar_format="{percentage:3.0f}%|{bar}| {elapsed}{postfix}", **how) as bar:
        yield None if bar.disable else show
