"""obk-cg: conjugate gradients on a forward and a backward pass over the blocks.

Write the steps that a forward pass takes from x as r(x) = C⁻¹(f − Ax), and let B = C⁻¹A. A
backward pass from zero applies Bᴴ. So CG on the symmetric pass (Björck and Elfving, 1979) is CG
on BᴴBx = BᴴC⁻¹f, run here in the form that updates r and never forms BᴴB, which loses less to
rounding and keeps x − x0 in the row space of A.
"""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from obk.auto import costs
from obk.auto.passes import Passes, colours_of
from obk.auto.products import combiner
from obk.auto.route import DRIFTED, Cycle, Route
from obk.auto.site import Site
from obk.core.arrays import Array, inverse, sum_of_squares
from obk.core.clock import Clock
from obk.core.options import MethodOptions
from obk.core.problem import Iterate, Iterates, Source
from obk.core.scaling import ScaledMatrix
from obk.engine.plan import plan_blocks
from obk.engine.projector import plan_within
from obk.engine.threads import Threads
from obk.paper.ordering import bipartite_rcm

DIRECT_PATIENCE = 40  # iterations without progress, on one block, before a restart
AS_GIVEN: Any = slice(None)


def obk_cg(problem: Any, options: MethodOptions, clock: Clock) -> Iterates:
    """Yield the iterates of CG on k even blocks in RCM order, or on single rows with no k."""
    with Threads(options.threads) as threads:
        yield from sweeps(problem.matrix, options, clock).iterates(problem, problem.start, threads)


def sweeps(matrix: ScaledMatrix, options: MethodOptions, clock: Clock) -> Route:
    """The route of `obk-cg` under these options, which is set up only once."""
    key = (sweeps, options.k, options.reorder)
    if key in matrix.kept:
        return matrix.kept[key]
    m = matrix.row_norms.size
    k = min(options.k or m, m)
    rows = columns = AS_GIVEN
    plan = None
    with clock.setup():
        unit = matrix.unit
        # An order that already splits into independent chunks is as banded as RCM would make it.
        if options.reorder and k > 1 and len(colours_of(unit, unit.indptr)) == 1:
            rows, order = bipartite_rcm(unit)
            unit = unit[rows]
            if matrix.communicator.size == 1:  # ranks have agreed on the order of their columns
                columns = order
                unit = unit[:, columns]
        if k < m:
            plan = plan_within(unit, np.arange(k + 1) * m // k, clock, options.memory_limit)
        matrix.kept[key] = _route(matrix, Passes(unit, plan, clock), rows, columns)
    return matrix.kept[key]


def one_block(site: Site) -> Route:
    """The route of `obk-cg` with one block on each process, for any consistent system."""
    plan = site.plan(_plan_rows)
    return _route(site.matrix, Passes(plan.matrix, plan, site.clock))._replace(most_slowness=40)


def _plan_rows(site: Site, *limits: float) -> Any:
    return plan_blocks(site.matrix.unit, np.array([0, site.survey.m]), site.clock, *limits)


def _route(
    matrix: ScaledMatrix, passes: Passes, rows: Any = AS_GIVEN, columns: Any = AS_GIVEN
) -> Route:
    """The route along these passes, whose rows and columns are the matrix's in these orders."""
    communicator = matrix.communicator
    k = passes.count
    order = "given" if rows is AS_GIVEN else "RCM"
    source = Source(f"CG on single rows in {order} order", "single rows", k)
    patience = math.inf
    if passes.entries and k == 1 and communicator.size == 1:
        source = Source("k = 1, a direct solve (sparse Cholesky) refined by CG", "Cholesky", 1)
        patience = DIRECT_PATIENCE
    elif passes.entries:
        source = Source(f"CG on k = {k} blocks in {order} order", "blocks", k)
    restore = None if columns is AS_GIVEN else partial(np.take, indices=inverse(columns))

    def cycle(problem: Any, x: Array, threads: Threads) -> Cycle:
        x = x[columns]
        rhs = problem.rhs[rows]
        swept = x.copy()
        direction = np.zeros_like(x)
        combine = combiner(x.size, threads)
        forward, backward = passes.bound(rhs, problem.weights[rows], x, swept, threads)
        # A squared gradient this small beside the squared steps marks a least-squares point. A
        # block's shift amplifies the part of f that it cannot reach.
        noise = communicator.largest(1e-16 if passes.entries else 1e-24)
        projections = int(communicator.total(2 * k))
        energy = communicator.total(forward(rhs))
        alpha = 1.0
        gradient = floor = 0.0
        lowest = math.inf
        idle = 0
        for done in itertools.count():  # the first turn only finds the residual at the start
            squares = backward(alpha)  # which updates r, and puts Bᴴr into `swept`
            communicator.average(swept)
            previous = gradient
            gradient, squares = communicator.totals(sum_of_squares(swept), squares)
            residual = math.sqrt(squares + problem.unreachable**2)
            pairs = 2 if done == 1 else 1  # the first iterate also counts the passes before it
            yield residual, Iterate(x, source, residual, restore, pairs * projections, 2.0 * pairs)

            idle += 1
            if residual < 0.9 * lowest:
                lowest = residual
                idle = 0
            floor = floor or DRIFTED**2 * gradient
            if not gradient > max(floor, noise * energy) or idle >= patience:
                return
            combine(direction, gradient / previous if previous else 0.0, 1.0, swept)
            swept[:] = direction
            curvature = communicator.total(forward(rhs[:0]))
            if not 0 < curvature < math.inf:
                return
            alpha = gradient / curvature
            combine(x, 1.0, alpha, direction)
            energy -= alpha * gradient

    return Route(cycle, source, costs.sweeps(matrix.original, passes.entries))
