"""Time the Kaczmarz sweeps on one 3-D system, on 1 rank and on all, with one thread each.

    mpiexec -n 2 python benchmarks/mpi_scaling.py [--side N] [--repeats N]

They are what `auto` takes for a rectangular or singular system. large_systems.py times the rest.
"""

import argparse
import time
import tracemalloc

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

import obk
from obk.workbook.generators import convection_diffusion

SWEEPS = "obk-cg(reorder=False)"


def wait_idly(comm: MPI.Comm) -> None:
    """Wait for every rank of `comm`, and leave the cores to those that still work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.05)


def timed(comm: MPI.Comm, A: csr_array | None, f: np.ndarray | None) -> tuple[float, int]:
    """The seconds of the slowest rank and the iterations, given what this rank passes."""
    comm.Barrier()
    start = time.perf_counter()
    result = obk.mpi.solve(A, f, comm, method=SWEEPS, threads=1)
    assert result.converged
    return comm.allreduce(time.perf_counter() - start, MPI.MAX), result.iterations


def footprint(comm: MPI.Comm, A: csr_array, f: np.ndarray) -> str:
    """The most MB that a short solve takes on any rank, beyond its own rows A and f."""
    tracemalloc.start()
    obk.mpi.solve(A, f, comm, method=SWEEPS, threads=1, maxiter=20, gather=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{comm.allreduce(peak, MPI.MAX) / 1e6:.0f}"


def main() -> None:
    """Time the solves, and print the table on rank 0."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    world = MPI.COMM_WORLD
    is_root = world.rank == 0

    A = convection_diffusion((args.side,) * 3, 0.5)
    f = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    rows = np.array_split(np.arange(f.size), world.size)[world.rank]
    local_rows = (A[rows], f[rows])
    whole_on_root = (A, f) if is_root else (None, None)
    distributed_footprint = footprint(world, *local_rows)
    serial_footprint = footprint(MPI.COMM_SELF, A, f) if is_root else ""

    serial_runs = []
    distributed_runs = []
    scattered_runs = []
    for _ in range(args.repeats):
        if is_root:
            serial_runs.append(timed(MPI.COMM_SELF, A, f))
        wait_idly(world)
        distributed_runs.append(timed(world, *local_rows))
        scattered_runs.append(timed(world, *whole_on_root))
    if not is_root:
        return

    serial_seconds, _ = min(serial_runs)
    print("| Run | Seconds | Iterations | Speed-up | Peak MB a rank |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for label, runs, peak in [
        ("1 rank", serial_runs, serial_footprint),
        (f"{world.size} ranks, rows distributed", distributed_runs, distributed_footprint),
        (f"{world.size} ranks, system on rank 0", scattered_runs, ""),
    ]:
        seconds, iterations = min(runs)
        speed_up = serial_seconds / seconds
        print(f"| {label} | {seconds:.2f} | {iterations} | {speed_up:.2f} | {peak} |")


if __name__ == "__main__":
    main()
