"""obk reproduce: run the notebooks, recording each run so that an interrupted job resumes."""

import argparse
import ast
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

from obk.core.errors import InputError, require
from obk.mpi.job import abort_on_error, mpi, ranks_on_this_machine, share_cores

Jobs: TypeAlias = dict[Path, dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    out = args.out or Path("results") / args.profile
    with ExitStack() as held:
        jobs = _record_on_ranks(args, out, held) if args.mpi else _plan(args, out, held)
        return _execute(jobs, out) if jobs else 0


def _plan(args: argparse.Namespace, out: Path, held: ExitStack) -> Jobs:
    """Each notebook with its parameters. Mistakes are refused before anything runs."""
    from filelock import FileLock, Timeout

    from obk.workbook.executing.execution import find_notebooks
    from obk.workbook.executing.source import Source
    from obk.workbook.measuring import problems
    from obk.workbook.measuring.lineup import check_methods
    from obk.workbook.parameters import READERS, read_parameter

    declared = {path: Source.read(path).parameters for path in find_notebooks(args.notebooks)}
    valid = sorted({name for names in declared.values() for name in names} - {"profile", "out"})
    values: dict[str, Any] = {"profile": args.profile, "out": str(out)}
    for name, value in args.parameters:
        if name not in valid:
            raise InputError(f"unknown parameter {name!r}; the valid names are {', '.join(valid)}")
        if name not in READERS:  # a parameter of the user's own notebook
            with suppress(ValueError, SyntaxError):
                value = ast.literal_eval(value)
        values[name] = read_parameter(name, value)
    code = "\n".join(cell.source for path in declared for cell in Source.read(path).cells)
    check_methods(values.get("methods", []), defined_in=code)
    problems.check_files([*values.get("matrices", ()), values.get("matrix", "")])
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".reproduce.lock")
    try:
        held.enter_context(lock.acquire(blocking=False))
    except Timeout:
        print(f"waiting for another obk reproduce to finish with {out}", flush=True)
        held.enter_context(lock.acquire())
    return {path: {n: values[n] for n in names if n in values} for path, names in declared.items()}


def _record_on_ranks(args: argparse.Namespace, out: Path, held: ExitStack) -> Jobs | None:
    """Rank 0 hands out the runs and writes the records. It alone goes on to the notebooks."""
    world, futures = mpi().COMM_WORLD, require("mpi4py.futures", "mpi")
    crowded = world.allreduce(ranks_on_this_machine(world) > 1) > 0
    share_cores(world)
    jobs = None
    with abort_on_error(world), futures.MPICommExecutor(world) as executor:
        if executor is not None:
            jobs = _plan(args, out, held)
            from obk.workbook.executing.execution import run_as_script
            from obk.workbook.recording.running import Workers
            from obk.workbook.study import Host

            host = Host(workers=Workers(executor, crowded) if world.size > 1 else None)
            for path, parameters in jobs.items():
                print(f"{path.stem}: running on {world.size} ranks", flush=True)
                run_as_script(path, parameters, host)
    mpi().Finalize()  # so that the other ranks can leave now
    return jobs


def _execute(jobs: Jobs, out: Path) -> int:
    from obk.workbook.executing.execution import run_with_papermill
    from obk.workbook.executing.source import Source
    from obk.workbook.measuring.problems import STAND_INS
    from obk.workbook.recording.records import Records
    from obk.workbook.showing.notices import errors

    failures = []
    for number, (path, parameters) in enumerate(jobs.items(), start=1):
        print(f"[{number}/{len(jobs)}] {path.stem}", flush=True)
        name, start = Source.read(path).study or path.stem, perf_counter()
        records = Records(out / "records", name)
        before = set(filter(records.has_result, records.by_key))
        if error := run_with_papermill(path, parameters, out):
            failures.append(f"{path.stem} failed, and any earlier results stand: {error}")
            continue
        records = Records(out / "records", name)
        failures += [f"{path.stem}: {line}" for line in errors(records.used())]
        used = {record["key"] for record in records.used()}
        counts = f"{len(used - before)} new runs, {len(used & before)} reused"
        print(f"  {counts}, {perf_counter() - start:.0f} s", flush=True)
        entries = records.index["matrices"].values()
        if missing := dict.fromkeys(name for entry in entries for name in entry["unavailable"]):
            print(f"  unavailable (see obk fetch and OBK_DATA): {', '.join(missing)}", flush=True)
        if any(entry["unavailable"] and entry["used"][0] in STAND_INS for entry in entries):
            print("  generated matrices stand in for them", flush=True)
    print(f"notebooks, records and figures are in {out}", flush=True)
    for failure in failures:
        print(f"obk: {failure}", file=sys.stderr)
    return 1 if failures else 0
