"""Keep the ranks of a job together, also when one of them fails.

Throughout, `comm` is an mpi4py communicator, and all of its ranks must make the call.
"""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from obk.core.errors import InputError, MissingExtra, require
from obk.engine.threads import available_cores


class RankFailure(RuntimeError):
    """An error on one rank, raised on all."""


def mpi() -> Any:
    """The module `mpi4py.MPI`, whose import starts MPI.

    It raises MissingExtra if mpi4py is not installed, or finds no MPI library.
    """
    try:
        return require("mpi4py.MPI", "mpi")
    except RuntimeError as error:
        raise MissingExtra(
            "mpi4py found no MPI library. Load your cluster's, or run: pip install mpich"
        ) from error


def ranks_on_this_machine(comm: Any) -> int:
    """The number of ranks of `comm` that share this rank's memory, itself included."""
    local = comm.Split_type(mpi().COMM_TYPE_SHARED)
    count = local.size
    local.Free()
    return count


def fair_share_of_cores(comm: Any) -> int:
    """This rank's share of its machine's cores, from 1 up to `available_cores`."""
    machine_cores = os.cpu_count() or 1
    share = machine_cores // ranks_on_this_machine(comm)
    return max(1, min(available_cores(), share))


def share_cores(comm: Any) -> None:
    """Hold the threads of each rank of `comm`, and those of its BLAS, to its share of the cores."""
    from threadpoolctl import threadpool_limits

    cores = fair_share_of_cores(comm)
    os.environ["OMP_NUM_THREADS"] = str(cores)
    os.environ["OPENBLAS_NUM_THREADS"] = str(cores)
    threadpool_limits(cores)


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Run code that does not communicate, and raise on every rank if it raises on any.

    The error is an InputError if that is what the lowest rank that failed raised, and otherwise a
    RankFailure.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error

    # The ranks exchange plain values, because not every exception can be pickled.
    report = None
    if failure is not None:
        report = (isinstance(failure, InputError), str(failure), type(failure).__name__)
    for rank, reported in enumerate(comm.allgather(report)):
        if reported is None:
            continue
        is_input_error, text, kind = reported
        where = f"rank {rank}: " if comm.size > 1 else ""
        if is_input_error:
            raise InputError(where + text) from failure
        raise RankFailure(f"{where}{kind}: {text}") from failure


@contextmanager
def abort_on_error(comm: Any) -> Iterator[None]:
    """Run code that communicates. An error that the other ranks cannot know of ends the job.

    They would otherwise wait for this rank for ever. `InputError` and `RankFailure` are raised on
    every rank, so they pass through, as does any error if `comm` has only one rank.
    """
    try:
        yield
    except (InputError, RankFailure):
        raise
    except BaseException as error:
        if comm.size == 1:
            raise
        cause = traceback.format_exception_only(error)[-1].strip()
        print(f"obk: rank {comm.rank}: {cause}", file=sys.stderr, flush=True)
        comm.Abort(1)
