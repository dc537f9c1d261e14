"""obk-cg: conjugate gradients on a forward and a backward pass over the blocks.

Write the steps that a forward pass takes from x as r(x) = C⁻¹(f − Ax), and let B = C⁻¹A. A
backward pass from zero applies Bᴴ. So CG on the symmetric pass (Björck and Elfving, 1979) is CG
on BᴴBx = BᴴC⁻¹f, run here in the form that updates r and never forms BᴴB, which loses less to
rounding and keeps x − x0 in the row space of A.
"""

import math

import numpy as np

from obk.auto import costs
from obk.auto.race import Route
from obk.auto.sweep import Arrangement, BlockSweep, RowSweep, Sweep, Vectors
from obk.core.arrays import Array, sum_of_squares
from obk.core.clock import Clock
from obk.core.method import Iterate, Iterates, Method
from obk.core.system import System
from obk.engine.projector import plan_within
from obk.engine.row_kernels import advance, redirect
from obk.engine.threads import Threads, available_cores
from obk.paper.ordering import bipartite_rcm

DRIFTED = 1e-26  # once the squared gradient has fallen this far, the recurrences are stale
DIRECT_PATIENCE = 40  # iterations without progress, on one block, before a restart


class ObkCg(Method):
    """k even blocks in RCM order, or single rows when k is None."""

    takes = ("k", "reorder")
    notices_stalls = True

    def prepare(self, clock: Clock) -> None:
        k = self.options.k
        rows = RowSweep(Arrangement(self.matrix.unit))
        arrangement = rows.arrangement
        # An order that already splits into independent chunks is as banded as RCM would make it.
        if self.options.reorder and k != 1 and not rows.is_parallel:
            arrangement = self.arrange(*bipartite_rcm(self.matrix.unit))
        if k is None or k >= self.m:
            self.use(
                self.sweeps(rows if arrangement is rows.arrangement else RowSweep(arrangement))
            )
        else:
            starts = even_starts(self.m, k)
            plan = plan_within(arrangement.matrix, starts, clock, self.options.memory_limit)
            self.use(self.sweeps(BlockSweep(arrangement, plan, clock)))

    def arrange(self, rows: Array, columns: Array) -> Arrangement:
        """MPI ranks keep the order of their columns, on which they agreed with their neighbours."""
        moved = columns if self.communicator.size == 1 else None
        return Arrangement.of(self.matrix.unit, rows, moved, "RCM")

    def sweeps(self, sweep: Sweep) -> "Sweeps":
        return Sweeps(sweep, self.threads, self.communicator.size == 1)

    def use(self, route: Route) -> None:
        """Make this the route that results describe."""
        self.current = route
        self.k = route.k
        self.choice = route.name
        self.route = route.algorithm
        self.warning = route.warning

    @property
    def threads(self) -> int:
        return self.options.threads or available_cores()

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        return self.current.iterates(system, system.start, goal, clock)


class Sweeps(Route):
    def __init__(self, sweep: Sweep, threads: int, is_alone: bool) -> None:
        self.sweep = sweep
        self.threads = threads
        self.k = sweep.block_count
        self.cost = costs.iteration(sweep)
        self.is_direct = isinstance(sweep, BlockSweep) and self.k == 1 and is_alone
        direct = "k = 1, a direct solve (sparse Cholesky) refined by CG"
        self.name = direct if self.is_direct else str(sweep)
        self.algorithm = "blocks" if isinstance(sweep, BlockSweep) else "single rows"
        if self.is_direct:
            self.algorithm = "Cholesky"

    def iterates(self, system: System, start: Array, goal: float, clock: Clock) -> Iterates:
        """Restart from the true residual for as long as that helps."""
        sweep = self.sweep
        communicator = system.communicator
        rows = sweep.arrangement.rows
        columns = sweep.arrangement.columns
        rhs, weights = (v if rows is None else v[rows] for v in (system.rhs, system.weights))
        x = start.copy() if columns is None else start[columns]
        direction = np.empty_like(x)
        swept = np.empty_like(x)
        steps = np.empty_like(rhs)
        change = np.empty_like(rhs)
        forward, backward = sweep.passes(Vectors(rhs, weights, steps, change, x, swept))
        projections = int(communicator.total(2 * sweep.block_count))
        noise = communicator.largest(sweep.noise)
        patience = DIRECT_PATIENCE if self.is_direct else math.inf
        zero_rhs = rhs[:0]
        reversed_colours = sweep.colours[::-1]

        with Threads(self.threads) as threads:

            def forward_pass(target: Array) -> float:
                return communicator.total(threads.in_turn(forward, sweep.colours, target))

            def backward_pass(alpha: float) -> tuple[float, float]:
                """Update r, and put Bᴴr into `swept`. Return ‖Bᴴr‖² and the residual at x."""
                squares = threads.in_turn(backward, reversed_colours, alpha)
                communicator.average(swept)
                gradient = threads.total(sum_of_squares, sweep.column_ranges, swept)
                return communicator.total(gradient), math.sqrt(
                    communicator.total(squares) + system.unreachable**2
                )

            best = None
            while True:
                swept[:] = x
                energy = forward_pass(rhs)
                steps[:] = 0
                swept[:] = 0
                direction[:] = 0
                gradient, residual = backward_pass(1.0)
                at_restart = residual
                lowest = residual
                idle = 0
                beta = 0.0
                floor = DRIFTED * gradient
                uncounted = projections
                while gradient > max(floor, noise * energy) and idle < patience:
                    threads.total(redirect, sweep.column_ranges, direction, beta, swept)
                    curvature = forward_pass(zero_rhs)
                    if not 0 < curvature < math.inf:
                        break
                    alpha = gradient / curvature
                    threads.total(advance, sweep.column_ranges, x, alpha, direction, swept)
                    energy = energy - alpha * gradient
                    previous = gradient
                    gradient, residual = backward_pass(alpha)
                    beta = gradient / previous
                    lowest, idle = (residual, 0) if residual < 0.9 * lowest else (lowest, idle + 1)
                    yield Iterate(x, projections + uncounted, residual, columns)
                    uncounted = 0
                if not residual < at_restart / 2:
                    if best is not None and not residual <= at_restart:
                        yield Iterate(best, uncounted, at_restart, columns)
                    return
                best = x.copy()


def even_starts(m: int, k: int) -> Array:
    """The first rows of k blocks whose sizes differ by at most one."""
    return np.arange(k + 1) * m // k
