"""obk-cg: conjugate gradients on a forward and a backward pass over the blocks.

Write the steps that a forward pass takes from x as r(x) = C⁻¹(f − Ax), and let B = C⁻¹A. A
backward pass from zero applies Bᴴ. So CG on the symmetric pass (Björck and Elfving, 1979) is CG
on BᴴBx = BᴴC⁻¹f, run here in the form that updates r and never forms BᴴB, which loses less to
rounding and keeps x − x0 in the row space of A.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy.sparse import csr_array

from obk.auto import costs
from obk.auto.route import Route, Steps
from obk.auto.sweep import Arrangement, BlockSweep, RowSweep, Sweep, Vectors
from obk.core.arrays import Array, permuted, sum_of_squares
from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.method import Iterate, Iterates, Method
from obk.core.system import System
from obk.engine.projector import plan_within
from obk.engine.row_kernels import advance, redirect
from obk.engine.threads import Threads, available_cores
from obk.paper.ordering import bipartite_rcm

DRIFTED = 1e-26  # once the squared gradient has fallen this far, the recurrences are stale
DIRECT_PATIENCE = 40  # iterations without progress, on one block, before a restart


class ObkCg(Method):
    """CG on k even blocks in RCM order, or on single rows if there is no k."""

    takes: tuple[str, ...] = ("k", "reorder")
    notices_stalls = True

    def prepare(self, clock: Clock) -> None:
        """Order the rows, and factor any blocks."""
        k = self.options.k
        sweep: Sweep = RowSweep(Arrangement(self.matrix.unit))
        arrangement = sweep.arrangement
        # An order that already splits into independent chunks is as banded as RCM would make it.
        if self.options.reorder and k != 1 and not sweep.is_parallel:
            arrangement = in_rcm_order(self.matrix.unit, self.communicator)
        if k is not None and k < self.m:
            starts = even_starts(self.m, k)
            plan = plan_within(arrangement.matrix, starts, clock, self.options.memory_limit)
            sweep = BlockSweep(arrangement, plan, clock)
        elif arrangement is not sweep.arrangement:
            sweep = RowSweep(arrangement)
        threads = self.options.threads or available_cores()
        self._sweeps = Sweeps(sweep, threads, is_whole=self.communicator.size == 1)
        self.use(self._sweeps)

    def use(self, route: Route) -> None:
        """Make this the route that the result describes."""
        self.k = route.k
        self.choice = route.name
        self.route = route.algorithm
        self.warning = route.warning

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        """Yield an iterate after each pair of passes, starting from `system.start`."""
        self.use(self._sweeps)
        yield from self._sweeps.iterates(system, system.start, goal, clock)


class Sweeps(Route):
    """CG on a sweep, on so many threads. `is_whole` is whether one process holds all the rows."""

    def __init__(self, sweep: Sweep, threads: int, is_whole: bool) -> None:
        self.sweep = sweep
        self.k = sweep.block_count
        self.cost = costs.sweeps(sweep.arrangement.matrix, sweep.factor_entries)
        self.name = str(sweep)
        self.algorithm = "blocks" if isinstance(sweep, BlockSweep) else "single rows"
        self._threads = threads
        self._patience = math.inf
        if isinstance(sweep, BlockSweep) and self.k == 1 and is_whole:
            self.name = "k = 1, a direct solve (sparse Cholesky) refined by CG"
            self.algorithm = "Cholesky"
            self._patience = DIRECT_PATIENCE

    def iterates(self, problem: System, start: Array, goal: float, clock: Clock) -> Steps:
        """Yield an iterate of CG after each pair of passes.

        CG runs in cycles, each from the true residual, for as long as they halve it.
        """
        columns = self.sweep.arrangement.columns
        x = start.copy() if columns is None else start[columns]
        best = None
        with Threads(self._threads) as threads:
            passes = _Passes(self.sweep, problem, x, threads)
            while True:
                before, after = yield from passes.cycle(self._patience)
                if not after < before / 2:
                    if best is not None and not after <= before:
                        yield Iterate(best, 0, before, self.sweep.arrangement.restore)
                    return False
                best = x.copy()


class _Passes:
    """The vectors of one solve, and CG's steps on them."""

    def __init__(self, sweep: Sweep, system: System, x: Array, threads: Threads) -> None:
        rows = sweep.arrangement.rows
        rhs = system.rhs if rows is None else system.rhs[rows]
        weights = system.weights if rows is None else system.weights[rows]
        self._vectors = Vectors(
            rhs, weights, np.empty_like(rhs), np.empty_like(rhs), x, np.empty_like(x)
        )
        self._direction = np.empty_like(x)
        self._forward, self._backward = sweep.passes(self._vectors)
        self._sweep = sweep
        self._system = system
        self._threads = threads
        self._projections = int(system.communicator.total(2 * sweep.block_count))
        self._noise = system.communicator.largest(sweep.noise)

    def cycle(self, patience: float) -> Generator[Iterate, None, tuple[float, float]]:
        """Yield CG's iterates until its recurrences are stale.

        It returns the residual before and after.
        """
        v = self._vectors
        direction = self._direction
        ranges = self._sweep.column_ranges
        v.swept[:] = v.x
        energy = self._forward_pass(v.rhs)
        for vector in (v.steps, v.swept, direction):
            vector[:] = 0
        gradient, residual = self._backward_pass(1.0)

        at_start = lowest = residual
        floor = DRIFTED * gradient
        projections = 2 * self._projections  # the first iterate also counts those passes
        idle = 0
        beta = 0.0
        while gradient > max(floor, self._noise * energy) and idle < patience:
            self._threads.total(redirect, ranges, direction, beta, v.swept)
            curvature = self._forward_pass(v.rhs[:0])
            if not 0 < curvature < math.inf:
                break
            alpha = gradient / curvature
            self._threads.total(advance, ranges, v.x, alpha, direction, v.swept)
            energy -= alpha * gradient
            previous = gradient
            gradient, residual = self._backward_pass(alpha)
            beta = gradient / previous
            idle += 1
            if residual < 0.9 * lowest:
                lowest = residual
                idle = 0
            passes = 2 * projections / (self._projections or 1)
            restore = self._sweep.arrangement.restore
            yield Iterate(v.x, projections, residual, restore, epochs=passes)
            projections = self._projections
        return at_start, residual

    def _forward_pass(self, rhs: Array) -> float:
        """Project `swept`, where an empty rhs means zero. Return the steps' squared length."""
        energy = self._threads.in_turn(self._forward, self._sweep.colours, rhs)
        return self._system.communicator.total(energy)

    def _backward_pass(self, alpha: float) -> tuple[float, float]:
        """Update r, and put Bᴴr into `swept`. Return ‖Bᴴr‖² and the residual at x."""
        communicator = self._system.communicator
        swept = self._vectors.swept
        squares = self._threads.in_turn(self._backward, self._sweep.colours[::-1], alpha)
        communicator.average(swept)
        gradient = self._threads.total(sum_of_squares, self._sweep.column_ranges, swept)
        residual = math.sqrt(communicator.total(squares) + self._system.unreachable**2)
        return communicator.total(gradient), residual


def in_rcm_order(matrix: csr_array, communicator: Communicator) -> Arrangement:
    """The matrix in RCM order, found on the graph that joins each row to its columns.

    MPI ranks keep the order of their columns, on which they agreed with their neighbours.
    """
    rows, columns = bipartite_rcm(matrix)
    moved = columns if communicator.size == 1 else None
    return Arrangement(permuted(matrix, rows, moved), rows, moved, "RCM")


def even_starts(m: int, k: int) -> Array:
    """The first row of each of k blocks whose sizes differ by at most one, followed by m."""
    return np.arange(k + 1) * m // k
