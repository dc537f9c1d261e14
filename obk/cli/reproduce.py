"""obk reproduce: run the notebooks, recording each run so that an interrupted job resumes.

The workbook is imported inside the functions, so that the other commands run without its extra.
"""

import argparse
import ast
import sys
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

from obk.core.errors import InputError, require
from obk.core.options import FOR_EVERY_METHOD, OPTIONS
from obk.methods import METHODS
from obk.methods.spec import Spec, bare_name
from obk.mpi.job import abort_on_error, mpi, ranks_on_this_machine, share_cores

Jobs: TypeAlias = dict[Path, dict[str, Any]]
"""Each notebook to run, with its parameters."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("notebooks", metavar="NOTEBOOK", nargs="*", help="such as 03_table4 or 03 (default: all)")
    add(
        "--profile",
        choices=("quick", "paper"),
        default="quick",
        help="quick takes minutes (the default); paper is the full grid, with 10 repeats",
    )
    add(
        "-p",
        dest="parameters",
        metavar=("NAME", "VALUE"),
        nargs=2,
        action="append",
        default=[],
        help="set a notebook parameter, as in -p matrices poli,ex29 or -p time_budget inf",
    )
    add("--out", metavar="DIR", type=Path, help="default: results/PROFILE")
    add("--mpi", action="store_true", help="spread the runs over the ranks of mpiexec")


def run(args: argparse.Namespace) -> int:
    """Run the notebooks, write them with their records and figures, and return the exit status.

    The status is 1 if a notebook or a method failed. A notebook, parameter, method or matrix that
    cannot be used raises an InputError before anything is run.
    """
    out = args.out or Path("results") / args.profile
    with ExitStack() as locks:
        if args.mpi:
            jobs = _record_on_ranks(args, out, locks)
        else:
            jobs = _plan(args, out)
            _lock(out, locks)
        if not jobs:  # on every rank but the first
            return 0
        return _execute(jobs, out)


def _plan(args: argparse.Namespace, out: Path) -> Jobs:
    """Give each notebook the parameters that it declares. Mistakes are refused here."""
    from obk.workbook.executing.execution import find_notebooks
    from obk.workbook.source import Source

    sources = {path: Source.read(path) for path in find_notebooks(args.notebooks)}
    declared = set()
    defined = set()
    for source in sources.values():
        declared.update(source.parameters)
        for statement in (statement for cell in source.cells for statement in cell.statements):
            defined.update(_defined_by(statement))

    values = _read_parameters(args.parameters, valid=sorted(declared - {"profile", "out"}))
    _check_methods_and_files(values, defined)
    values["profile"] = args.profile
    values["out"] = str(out)

    jobs = {}
    for path, source in sources.items():
        jobs[path] = {name: values[name] for name in source.parameters if name in values}
    return jobs


def _read_parameters(pairs: list[list[str]], valid: list[str]) -> dict[str, Any]:
    """The value of each `-p NAME VALUE`."""
    from obk.workbook.parameters import READERS, read_parameter

    values = {}
    for name, text in pairs:
        if name not in valid:
            raise InputError(f"unknown parameter {name!r}; the valid names are {', '.join(valid)}")
        values[name] = read_parameter(name, text)
        if name not in READERS:  # a parameter of the user's own notebook
            with suppress(ValueError, SyntaxError):
                values[name] = ast.literal_eval(text)
    return values


def _check_methods_and_files(values: dict[str, Any], defined: set[str]) -> None:
    """Refuse a method, a file or a generated name that cannot be used, without using the network.

    Of a function that the notebooks have `defined`, only those options can be checked that have the
    same range for every method.
    """
    from obk.workbook.measuring import drawn, problems

    for method in (*values.get("methods", ()), *values.get("inferred", ())):
        parsed = Spec.parse(method)
        if parsed.name in defined and not parsed.file and parsed.name not in METHODS:
            for option in ("k", *FOR_EVERY_METHOD):
                OPTIONS[option].checked(option, parsed.options.get(option))
        else:
            Spec.of(method).configure()
    for name in (*values.get("matrices", ()), values.get("matrix", "")):
        is_left_to_notebook = (
            not name or bare_name(name) in defined or problems.is_in_collection(name)
        )
        if not is_left_to_notebook and not drawn.find(name, {}):
            problems.matrix(name)
    problems.forget_files()  # so that the matrices do not stay in memory


def _defined_by(statement: ast.stmt) -> list[str]:
    """The functions and classes that a statement of a notebook defines or imports."""
    nodes = [
        node
        for node in ast.walk(statement)
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.alias)
    ]
    return [getattr(node, "asname", None) or node.name for node in nodes]


def _lock(out: Path, locks: ExitStack) -> None:
    """Make the folder, and keep any other `obk reproduce` out of it until `locks` is closed."""
    from filelock import FileLock, Timeout

    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".reproduce.lock")
    try:
        locks.enter_context(lock.acquire(blocking=False))
    except Timeout:
        print(f"waiting for another obk reproduce to finish with {out}", flush=True)
        locks.enter_context(lock.acquire())


def _record_on_ranks(args: argparse.Namespace, out: Path, locks: ExitStack) -> Jobs:
    """Make the runs on all ranks. Rank 0 hands them out and records them, and alone gets jobs."""
    world = mpi().COMM_WORLD
    futures = require("mpi4py.futures", "mpi")
    share_a_machine = world.allreduce(ranks_on_this_machine(world) > 1) > 0
    share_cores(world)

    jobs: Jobs = {}
    with abort_on_error(world), futures.MPICommExecutor(world) as executor:
        if executor is not None:
            jobs = _plan(args, out)
            _lock(out, locks)
            _run_scripts(jobs, executor, world.size, share_a_machine)
    mpi().Finalize()  # so that the other ranks can leave now
    return jobs


def _run_scripts(jobs: Jobs, executor: Executor, ranks: int, share_a_machine: bool) -> None:
    """Run the notebooks in this process, and have the executor make their runs."""
    from obk.workbook import context
    from obk.workbook.executing.execution import run_as_script

    workers = context.Workers(executor, share_a_machine) if ranks > 1 else None
    with context.use(workers=workers):
        for path, parameters in jobs.items():
            print(f"{path.stem}: running on {ranks} ranks", flush=True)
            run_as_script(path, parameters)


def _execute(jobs: Jobs, out: Path) -> int:
    """Run every notebook through papermill, and return the exit status."""
    failures = []
    for number, (path, parameters) in enumerate(jobs.items(), start=1):
        print(f"[{number}/{len(jobs)}] {path.stem}", flush=True)
        failures += _execute_notebook(path, parameters, out)
    print(f"notebooks, records and figures are in {out}", flush=True)
    for failure in failures:
        print(f"obk: {failure}", file=sys.stderr)
    return 1 if failures else 0


def _execute_notebook(path: Path, parameters: dict[str, Any], out: Path) -> list[str]:
    """Run one notebook and print what it did. Return a line for each failure."""
    from obk.workbook.executing.execution import NotebookFailed, run_with_papermill
    from obk.workbook.recording.records import Records
    from obk.workbook.showing.notices import errors

    start = perf_counter()
    try:
        new_runs = run_with_papermill(path, parameters, out)
    except NotebookFailed as error:
        return [f"{path.stem} failed, and any earlier results stand: {error}"]

    failures = []
    for name, new in new_runs.items():
        records = Records(out / "records", name)
        used = records.used()
        print(
            f"  {new} new runs, {len(used) - new} reused, {perf_counter() - start:.0f} s",
            flush=True,
        )
        _print_unavailable(records.index["matrices"])
        for line in errors(used, ("not applicable", "not installed")):
            print(f"  {line}", flush=True)
        failures += [f"{path.stem}: {line}" for line in errors(used, ("failed",))]
    return failures


def _print_unavailable(matrices: dict[str, Any]) -> None:
    """Name the matrices that an index lists as unavailable."""
    from obk.workbook.measuring.problems import STAND_INS

    missing = []
    has_stand_ins = False
    for entry in matrices.values():
        missing += entry["unavailable"]
        if entry["unavailable"] and entry["used"][0] in STAND_INS:
            has_stand_ins = True
    if missing:
        names = ", ".join(dict.fromkeys(missing))
        print(f"  unavailable (see obk fetch and OBK_DATA): {names}", flush=True)
    if has_stand_ins:
        print("  generated matrices stand in for them", flush=True)
