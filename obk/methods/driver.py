"""Run any method on one system, from the caller's f to the result."""

from dataclasses import replace
from functools import partial

import numpy as np

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.inputs import as_integer
from obk.core.loop import Run
from obk.core.options import Stopping, default_block_count
from obk.core.problem import Iterates, Problem, Source
from obk.core.result import Result, Status
from obk.core.scaling import ScaledMatrix
from obk.core.system import LOOSE, KnownSolution, System
from obk.methods.function import call
from obk.methods.spec import Configuration, Spec
from obk.methods.stalls import Stalls

TRIAL_ITERATIONS = 20_000  # that `auto` gets, to tell whether another method's run is hopeless


def start(configuration: Configuration, problem: Problem, clock: Clock) -> tuple[Source, Iterates]:
    """What a result says of a method before its first iterate, and its iterates on a problem."""
    options = configuration.options
    if options.k is not None and problem.communicator.size == 1:
        as_integer(options.k, "k", 1, problem.f.size)
    if configuration.spec.is_function:
        return call(configuration, problem, clock)
    source = Source(k=options.k or default_block_count(problem.f.size))
    return source, configuration.spec.target(problem, options, clock)


def prepare(configuration: Configuration, matrix: ScaledMatrix, clock: Clock) -> None:
    """Do the set-up that does not depend on f. A user's function may do anything with f."""
    nothing = System(matrix, np.zeros(matrix.row_norms.size), None, Stopping())
    _, iterates = start(configuration, nothing, clock)
    row = configuration.spec.built_in
    if row and not (configuration.is_ladder or row.blocks_depend_on_f or row.is_numpy):
        next(iterates, None)  # a method makes what it will keep before its first iterate


def solve_system(
    configuration: Configuration,
    matrix: ScaledMatrix,
    clock: Clock,
    f: Array,
    x0: Array | None,
    stopping: Stopping,
    left: int,
) -> Result:
    """The result for one right-hand side, of `left` that remain."""
    with clock.setup():
        system = _system(matrix, f, x0, stopping)
        system.solves_left = left
        if configuration.is_auto:
            system.xtol = stopping.error_tolerance
    run, status, warning = _run(configuration, system, clock)
    if configuration.is_ladder and status is not Status.CONVERGED:
        run.fall_back()
    return run.result(configuration.spec.label, status, warning or system.warning(status))


def _system(matrix: ScaledMatrix, f: Array, x0: Array | None, stopping: Stopping) -> System:
    if stopping.x_true is not None:
        return KnownSolution(matrix, f, x0, stopping)
    system = System(matrix, f, x0, stopping)
    system.balance(stopping.rtol)
    return system


def _run(
    configuration: Configuration, system: System, clock: Clock
) -> tuple[Run, Status, str | None]:
    """Run a method until the small rows hold too. The warning says if they do not."""

    def finish(iterates: Iterates) -> Status:
        is_hopeless = partial(_is_hopeless, configuration, system, clock)
        return run.finish(iterates, Stalls(run, configuration.spec, is_hopeless))

    source, iterates = start(configuration, system, clock)
    run = Run(system, source, clock)
    status = finish(iterates)
    rtol = system.stopping.rtol
    converged = system.latest
    if status is not Status.CONVERGED or not system.tighten(converged.x, rtol):
        return run, status, None
    if rtol <= LOOSE:  # or else the data is noisy
        system.start, system.has_start = converged.x, True
        system.latest = converged._replace(verdict=None)
        status = finish(start(configuration, system, clock)[1])
        if status is not Status.STALLED:
            return run, status, None
        system.latest = system.best = converged
        status = Status.STALLED if system.needs_small_rows() else Status.CONVERGED
    return run, status, system.doubt(converged.x)


def _is_hopeless(configuration: Configuration, system: System, clock: Clock) -> bool:
    """Whether `auto`, which has the same limit point, falls short of the same tolerance."""
    auto = Spec.of("auto").configure(threads=1, memory_limit=configuration.options.memory_limit)
    f, x0 = system.f * system.x_scale, system.solution(system.start)
    stopping = system.stopping.unseen(maxiter=TRIAL_ITERATIONS)
    trial = _system(replace(system.matrix), f, x0, stopping)
    _, status, warning = _run(auto, trial, Clock(clock.remaining()))
    return status is Status.STALLED or warning is not None
