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
from obk.engine.threads import available_cores, given_cores

# Where MPICH and its kin, Open MPI and Slurm say how many processes they have started.
LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class RankFailure(RuntimeError):
    """An error on one rank, raised on all."""


def mpi() -> Any:
    """The module `mpi4py.MPI`, whose import starts MPI."""
    try:
        module = require("mpi4py.MPI", "mpi")
    except RuntimeError as error:
        raise MissingExtra(
            "mpi4py found no MPI library. Load your cluster's, or run: pip install mpich"
        ) from error
    count = next((os.environ[name] for name in LAUNCHED if name in os.environ), "1")
    if count != "1" and module.COMM_WORLD.size == 1:
        raise InputError(
            f"{count} processes were started, but each is alone, so this launcher belongs to "
            f"another MPI library than mpi4py's, which is {module.get_vendor()[0]}. Use that "
            "library's mpiexec, or build mpi4py with your cluster's"
        )
    return module


def _on_this_machine(comm: Any, value: Any) -> list[Any]:
    """The values of the ranks that share this rank's memory, itself included."""
    local = comm.Split_type(mpi().COMM_TYPE_SHARED)
    values = local.allgather(value)
    local.Free()
    return values


def ranks_on_this_machine(comm: Any) -> int:
    return len(_on_this_machine(comm, None))


def fair_share_of_cores(comm: Any) -> int:
    """This rank's share of the cores that it was given, each of which other ranks may have too."""
    mine = given_cores()
    given = _on_this_machine(comm, mine)
    share = sum(1 / sum(core in theirs for theirs in given) for core in mine)
    return max(1, min(available_cores(), int(share + 1e-9)))


def share_cores(comm: Any) -> None:
    """Hold the threads of each rank of `comm`, and those of its BLAS, to its share of the cores."""
    from threadpoolctl import threadpool_limits

    cores = fair_share_of_cores(comm)
    os.environ["OMP_NUM_THREADS"] = str(cores)
    os.environ["OPENBLAS_NUM_THREADS"] = str(cores)
    threadpool_limits(cores)


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Run code that does not communicate, and raise on every rank if it raises on any."""
    where = f"rank {comm.rank}: " if comm.size > 1 else ""
    failure = None
    report: Exception | None = None
    try:
        yield
    except Exception as error:  # which is not sent itself, as not every one can be pickled
        failure = error
        report = RankFailure(f"{where}{type(error).__name__}: {error}")
        if isinstance(error, InputError):
            report = InputError(f"{where}{error}")
    if reports := [each for each in comm.allgather(report) if each]:
        raise reports[0] from failure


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
