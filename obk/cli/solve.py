"""obk solve: read a system, solve it, and report."""

import argparse
import json
import math
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import obk
from obk.cli.files import Inputs, add_file_options, read_inputs
from obk.core.compiled import while_compiling
from obk.core.errors import IgnoredOptionWarning, InputError
from obk.core.inputs import as_bounds
from obk.core.options import OPTIONS, RECONSTRUCT_OPTIONS, split_options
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

    add = parser.add_argument_group("solving").add_argument
    methods = f"{', '.join(METHODS)} or FILE.py:NAME, with any options in brackets"
    add("--method", default="auto", metavar="M", help=methods)
    add("--least-squares", action="store_true", help="for a system that has no exact solution")
    add("--damp", type=float, metavar="D", help="with --least-squares, add D²‖x‖² to ‖f − Ax‖²")
    add("--mpi", action="store_true", help="share the rows among the ranks of mpiexec")
    for name in FLAGS:
        option = OPTIONS[name]
        purpose = option.meaning
        if option.default is not None:
            purpose += f" (default: {option.default})"
        spellings = ["-k", "--k"] if name == "k" else [_flag(name)]
        add(*spellings, metavar="VALUE", help=purpose)

    add = parser.add_argument_group("noisy data").add_argument
    add("--reconstruct", action="store_true", help="stop before x fits the noise in f")
    add("--noise", type=float, metavar="E", help="the norm of the error in f, if it is known")
    add("--min", type=float, metavar="L", help="a lower bound on x")
    add("--max", type=float, metavar="H", help="an upper bound on x")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def run(args: argparse.Namespace) -> int:
    """Solve and report on the system that the arguments name, and return 0 on success, else 1."""
    options = {
        name: OPTIONS[name].values.read(name, getattr(args, name))
        for name in FLAGS
        if getattr(args, name) is not None
    }
    if args.damp is not None and not args.least_squares:
        raise InputError("--damp goes with --least-squares")
    if args.reconstruct:
        return _reconstruct(args, options)
    if (args.noise, args.min, args.max) != (None, None, None):
        raise InputError("--noise, --min and --max go with --reconstruct")
    if args.mpi:
        return _solve_on_ranks(args, options)
    return _solve(args, options)


def _solve(args: argparse.Namespace, options: dict[str, Any]) -> int:
    method = Spec.of(args.method)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rtol = method.configure(**options).stopping.rtol  # before the files, which may be slow
    for warning in caught:
        print(f"obk: note: {warning.message}", file=sys.stderr)
    inputs = read_inputs(args)

    solver = obk.lstsq if args.least_squares else obk.solve
    if args.damp is not None:
        options["damp"] = args.damp
    with (
        warnings.catch_warnings(action="ignore", category=IgnoredOptionWarning),
        _prompt_interrupt(),
        _progress_bar(rtol) as progress,
        while_compiling(_announce),
    ):
        try:
            result = solver(inputs.matrix, inputs.rhs, method=method, progress=progress, **options)
        except Exception as error:
            if cause := blame(error):
                raise InputError(cause) from error
            raise
    return _report(args, inputs, result)


def _reconstruct(args: argparse.Namespace, options: dict[str, Any]) -> int:
    clashes = [name for name in ("least_squares", "mpi") if getattr(args, name)]
    if args.method != "auto":
        clashes.append("method")
    clashes += [name for name in options if name not in (*RECONSTRUCT_OPTIONS, "relax")]
    if clashes:
        raise InputError(f"--reconstruct does not go with {_flag(clashes[0])}")
    bounds = (args.min, args.max)
    as_bounds(bounds, 1)  # before the files, which may be slow
    inputs = read_inputs(args, several=False)
    with _prompt_interrupt(), while_compiling(_announce):
        result = obk.reconstruct(
            inputs.matrix, inputs.rhs, noise=args.noise, bounds=bounds, **options
        )
    return _report(args, inputs, result)


def _solve_on_ranks(args: argparse.Namespace, options: dict[str, Any]) -> int:
    """Solve across MPI ranks and return the exit status, with rank 0 reading and reporting."""
    comm = mpi().COMM_WORLD
    inputs = None
    try:
        with together(comm):
            if args.least_squares:
                raise InputError("--least-squares does not run with --mpi")
            _, stopping = split_options(options)
            if comm.rank == 0:
                inputs = read_inputs(args, several=False)
        A, f = (inputs.matrix, inputs.rhs) if inputs else (None, None)
        with _progress_bar(stopping.rtol, shown=inputs is not None) as progress:
            result = obk.mpi.solve(A, f, comm, method=args.method, progress=progress, **options)
    except (InputError, RankFailure) as error:
        if comm.rank == 0:
            print(f"obk: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return _report(args, inputs, result) if inputs else 0


def _report(args: argparse.Namespace, inputs: Inputs, result: obk.Result) -> int:
    m, n = inputs.matrix.shape
    if not args.json:
        print(f"{args.matrix}: {m} × {n}, {inputs.matrix.nnz} nonzeros")
        count = f"{inputs.rhs.shape[1]} right-hand sides" if result.parts else "right-hand side"
        print(f"{count}: {inputs.rhs_source}", result, sep="\n", flush=True)
    if args.output is not None:
        write_vector(args.output, result.x, inputs=inputs.paths)
    if args.json:
        summary = {
            "shape": [m, n],
            "nonzeros": inputs.matrix.nnz,
            "rhs": inputs.rhs_source,
            **result.summary(),
            "output": args.output,
        }
        print(json.dumps({name: _for_json(value) for name, value in summary.items()}))
    elif args.output is not None:
        print(f"wrote {_what_x_is(result)} to {args.output}")
    return 0 if result.succeeded else 1


def _for_json(value: Any) -> Any:
    """The value, or None in place of a NaN or an infinity, which JSON lacks."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _what_x_is(result: obk.Result) -> str:
    if result.converged:
        return "the solution"
    if result.succeeded:
        return "the reconstruction"
    return "the last iterate, NOT a solution,"


def _announce(line: str) -> None:
    if sys.stderr.isatty():
        print(f"obk: {line}", file=sys.stderr, flush=True)


@contextmanager
def _prompt_interrupt() -> Iterator[None]:
    """End at once on Ctrl-C. The compiler can swallow a KeyboardInterrupt, and no file is open."""

    def leave(*_: object) -> None:
        os.write(2, b"\nobk: interrupted\n")
        os._exit(128 + signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _progress_bar(rtol: float, shown: bool = True) -> Iterator[Callable[[int, float], None] | None]:
    """Yield a function that shows the digits of the residual gained so far, or else None.

    The bar appears only on a terminal, and only after the first second.
    """
    if not (shown and sys.stderr.isatty()):
        yield None
        return
    from tqdm import tqdm

    digits = -math.log10(min(max(rtol, 1e-16), 0.1))
    layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=digits, delay=1, leave=False, miniters=0, bar_format=layout) as bar:

        def show(iteration: int, residual: float) -> None:
            bar.set_postfix_str(f"iteration {iteration}, residual {residual:.1e}", refresh=False)
            gained = -math.log10(max(residual, 1e-300))
            bar.update(min(max(gained, 0), digits) - bar.n)

        yield show
