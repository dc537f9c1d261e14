"""Keep the ranks of a job together, also when one of them fails."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from obk.core.errors import InputError, MissingExtra, require
from obk.engine.threads import available_cores


def mpi() -> Any:
    """mpi4py's MPI module."""
    try:
        return require("mpi4py.MPI", "mpi")
    except RuntimeError as error:
        raise MissingExtra(
            "mpi4py found no MPI library. Load your cluster's, or run: pip install mpich"
        ) from error


def ranks_on_this_machine(comm: Any) -> int:
    local = comm.Split_type(mpi().COMM_TYPE_SHARED)
    count = local.size
    local.Free()
    return count


def fair_share_of_cores(comm: Any) -> int:
    return max(1, min(available_cores(), (os.cpu_count() or 1) // ranks_on_this_machine(comm)))


def share_cores(comm: Any) -> None:
    """Hold this rank's threads, and those of its BLAS, to its share of the machine."""
    from threadpoolctl import threadpool_limits

    cores = fair_share_of_cores(comm)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(cores)
    threadpool_limits(cores)


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Run code that does not communicate. If any rank raises, every rank raises."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    report = failure and (isinstance(failure, InputError), f"{failure}", type(failure).__name__)
    for rank, reported in enumerate(comm.allgather(report)):
        if reported:
            is_input, text, kind = reported
            where = f"rank {rank}: " if comm.size > 1 else ""
            if is_input:
                raise InputError(where + text) from failure
            raise RankFailure(f"{where}{kind}: {text}") from failure


class RankFailure(RuntimeError):
    """An error on one rank, raised on all."""


@contextmanager
def abort_on_error(comm: Any) -> Iterator[None]:
    """Run code that communicates. An error that the others cannot know of ends the job."""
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
