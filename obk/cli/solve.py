"""obk solve: read a system, solve it, and report."""

import argparse
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import obk
from obk import reconstruction
from obk.cli.files import Inputs, add_file_options, read_inputs
from obk.core.compiled import while_compiling
from obk.core.errors import InputError
from obk.core.inputs import as_bounds
from obk.core.options import split_options
from obk.io import write_vector
from obk.methods import METHODS
from obk.methods.loading import blame
from obk.methods.spec import Spec
from obk.mpi.job import RankFailure, mpi, together

OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "k": (int, "the number of blocks (default: chosen by the method)"),
    "thr": (float, "OBK-RCM pairs blocks whose cosine is below this (default: 0.02)"),
    "rtol": (float, "stop when the relative residual is at most this (default: 1e-8)"),
    "maxiter": (float, "the most iterations (default: 5e5)"),
    "time_limit": (float, "the most seconds (default: no limit)"),
    "seed": (int, "for the randomized methods (default: 0)"),
    "threads": (int, "default: all cores"),
    "memory_limit": (float, "the most bytes for the blocks' factors (default: 4 GiB)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    parser.add_argument("--json", action="store_true", help="report as one JSON object")
    add = parser.add_argument_group("solving").add_argument
    methods = f"{', '.join(METHODS)} or FILE.py:NAME, with any options in brackets"
    add("--method", default="auto", metavar="M", help=methods)
    add("--least-squares", action="store_true", help="for a system that has no exact solution")
    add("--damp", type=float, metavar="D", help="with --least-squares, add D²‖x‖² to ‖f − Ax‖²")
    add("--mpi", action="store_true", help="share the rows among the ranks of mpiexec")
    noisy = parser.add_argument_group("noisy data").add_argument
    noisy("--reconstruct", action="store_true", help="stop before x fits the noise in f")
    noisy("--noise", type=float, metavar="E", help="the norm of the error in f, if it is known")
    noisy("--min", type=float, metavar="L", help="a lower bound on x")
    noisy("--max", type=float, metavar="H", help="an upper bound on x")
    for name, (kind, purpose) in OPTIONS.items():
        flags = ["-k", "--k"] if name == "k" else ["--" + name.replace("_", "-")]
        add(*flags, type=kind, metavar="N", help=purpose)


def run(args: argparse.Namespace) -> int:
    options = {name: value for name in OPTIONS if (value := getattr(args, name)) is not None}
    if args.damp is not None and not args.least_squares:
        raise InputError("--damp goes with --least-squares")
    if args.reconstruct:
        return _reconstruct(args, options)
    if (args.noise, args.min, args.max) != (None, None, None):
        raise InputError("--noise, --min and --max go with --reconstruct")
    if args.mpi:
        return _run_on_ranks(args, options)
    method = Spec.of(args.method)
    rtol = method.configured(**options)[2].rtol
    inputs, solver = read_inputs(args), obk.lstsq if args.least_squares else obk.solve
    options |= {} if args.damp is None else {"damp": args.damp}
    with _prompt_interrupt(), _progress_bar(rtol) as progress, while_compiling(_announce):
        try:
            result = solver(inputs.matrix, inputs.rhs, method=method, progress=progress, **options)
        except Exception as error:
            if cause := blame(error):
                raise InputError(cause) from error
            raise
    return _report(args, inputs, result)


def _reconstruct(args: argparse.Namespace, options: dict[str, Any]) -> int:
    others = {"least_squares": args.least_squares, "mpi": args.mpi, "method": args.method != "auto"}
    others |= dict.fromkeys(options.keys() - reconstruction.OPTIONS, True)
    if clash := next((name for name in others if others[name]), None):
        raise InputError(f"--reconstruct does not go with --{clash.replace('_', '-')}")
    as_bounds(bounds := (args.min, args.max), 1)
    inputs = read_inputs(args, several=False)
    with _prompt_interrupt(), while_compiling(_announce):
        result = obk.reconstruct(
            inputs.matrix, inputs.rhs, noise=args.noise, bounds=bounds, **options
        )
    return _report(args, inputs, result)


def _run_on_ranks(args: argparse.Namespace, options: dict[str, Any]) -> int:
    """Rank 0 reads, reports and speaks for all."""
    comm, inputs = mpi().COMM_WORLD, None
    try:
        with together(comm):
            if args.least_squares:
                raise InputError("--least-squares does not run with --mpi")
            rtol = split_options(**options)[1].rtol
            if comm.rank == 0:
                inputs = read_inputs(args, several=False)
        A, f = (inputs.matrix, inputs.rhs) if inputs else (None, None)
        with _progress_bar(rtol, shown=inputs is not None) as progress:
            result = obk.mpi.solve(A, f, comm, method=args.method, progress=progress, **options)
    except (InputError, RankFailure) as error:
        if comm.rank == 0:
            print(f"obk: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return _report(args, inputs, result) if inputs else 0


def _report(args: argparse.Namespace, inputs: Inputs, result: obk.Result) -> int:
    (m, n), nonzeros = inputs.matrix.shape, inputs.matrix.nnz
    if not args.json:
        print(f"{args.matrix}: {m} × {n}, {nonzeros} nonzeros")
        count = f"{inputs.rhs.shape[1]} right-hand sides" if result.parts else "right-hand side"
        print(f"{count}: {inputs.rhs_source}", result, sep="\n", flush=True)
    if args.output is not None:
        write_vector(args.output, result.x, inputs=inputs.paths)
    if args.json:
        summary = {"shape": [m, n], "nonzeros": nonzeros, "rhs": inputs.rhs_source}
        summary |= result.summary() | {"output": args.output}
        finite = {k: None if v != v or v == math.inf else v for k, v in summary.items()}
        print(json.dumps(finite))
    elif args.output is not None:
        written = "the reconstruction" if result.succeeded else "the last iterate, NOT a solution,"
        written = "the solution" if result.converged else written
        print(f"wrote {written} to {args.output}")
    return 0 if result.succeeded else 1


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
    """On a terminal, after the first second: the digits of the residual gained so far."""
    if not (shown and sys.stderr.isatty()):
        yield None
        return
    from tqdm import tqdm

    digits = -math.log10(min(max(rtol, 1e-16), 0.1))
    layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=digits, delay=1, leave=False, miniters=0, bar_format=layout) as bar:

        def show(iteration: int, residual: float) -> None:
            bar.set_postfix_str(f"iteration {iteration}, residual {residual:.1e}", refresh=False)
            bar.update(min(max(-math.log10(max(residual, 1e-300)), 0), digits) - bar.n)

        yield show
