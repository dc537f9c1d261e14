"""The iterates of `reconstruct`. They fit the signal first and the noise last.

Every stage works on the plain residual ‖f − Ax‖, which is what the stopping rule measures.
"""

import math
from collections.abc import Generator, Iterator
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

import numpy as np

from obk.auto.cgls import cgls
from obk.auto.products import product
from obk.core.arrays import EPSILON, Array, adjoint_times, norm
from obk.core.options import MethodOptions
from obk.core.problem import Iterate, Iterates, Source
from obk.core.scaling import NO_SCALES
from obk.engine.threads import Threads
from obk.noisy.problem import NoisyProblem
from obk.noisy.sweeps import MOST_RELAX, Sweeper

FIRST_STEPS = 3  # of CGLS, which find the large smooth part that sweeps would leave streaked
MOST_CLIPPED = 0.01  # of a CGLS iterate, before the bounds are said to matter
GROWTH = 1.5  # each sweep's relaxation, over the sum of all before it
LEAST_GAIN = 0.25  # the share of the residual's excess over the noise that a sweep must remove
CYCLE_AIM = 0.1  # the share of that excess which a cycle of CGLS may leave
SHORT_CYCLE = 20  # iterations, that a cycle may always take
PATIENCE = 32  # iterations of one stage, before it can be said to have settled
SETTLED = 0.01  # the share of its excess over the noise that the later half of a stage must remove


class Stage(Enum):
    """The part of the method that made an iterate."""

    CGLS = auto()
    SWEEPS = auto()
    CYCLES = auto()


class Step(NamedTuple):
    """An iterate, within the bounds."""

    x: Array
    size: float  # ‖f − Ax‖
    stage: Stage
    progress: float  # the residual that its stage lowers; in the first CGLS, before clipping
    projections: int = 0


class _Free(NamedTuple):
    """An iterate of CGLS, which may be out of bounds, and the sum of the steps' lengths so far."""

    x: Array
    size: float
    reach: float


class Iteration:
    """The method, for one problem. `relax` is the caller's, or None."""

    def __init__(
        self, problem: NoisyProblem, options: MethodOptions, relax: float | None, threads: Threads
    ) -> None:
        self.problem = problem
        self.relax = relax
        self.sweeper = Sweeper(problem, options, is_classic=relax is not None)
        self.seed = options.seed
        self.threads = threads
        self._multiply = product(problem.A, threads)
        choice = "CGLS"
        if relax is not None or problem.is_bounded:
            choice += f" and sweeps in {'random' if options.reorder else 'given'} order"
            choice += ", within bounds" if problem.is_bounded else ""
        self.source = Source(choice, k=int(np.count_nonzero(problem.row_norms)))

    def iterates(self) -> Iterates:
        """Yield the iterates towards the problem's aim, until a stage has settled above it."""
        problem = self.problem
        first = self._at(problem.start, Stage.CGLS)
        lowest: dict[Stage, list[float]] = {stage: [] for stage in Stage}
        lowest[first.stage].append(first.progress)
        for count, step in enumerate(self._steps(first, problem.aim), start=2):
            verdict = problem.verdict_on(step.size)
            yield Iterate(step.x, self.source, None, None, step.projections, 1, verdict=verdict)
            progress = lowest[step.stage]
            progress.append(min([step.progress, *progress[-1:]]))
            if problem.stopping.give_up and len(progress) >= max(PATIENCE, 0.75 * count):
                gain = progress[len(progress) // 2] - progress[-1]
                if gain < SETTLED * (progress[-1] - problem.aim):
                    return

    def _steps(self, step: Step, noise: float) -> Iterator[Step]:
        """Yield each step after this one, until the residual can fall no further."""
        problem = self.problem
        if self.relax is not None:
            yield from self._relaxed(step, self.relax)
            return

        # 1. CGLS, down to the noise. Clipping it to true bounds can only bring it nearer the truth.
        has_swept = False
        for free in self._cgls(problem.start):
            step = self._clipped(free, Stage.CGLS)
            yield step
            if free.size <= noise:
                break

            # 2. A short cut, once the bounds matter: on a scan, a few sweeps reach the noise.
            if not has_swept and problem.is_bounded and _is_far_outside(free, step):
                has_swept = True
                swept = yield from self._sweeps(step, free.reach, noise)
                if noise == 0:  # CGLS would never come down to that
                    step = swept
                    break

        # 3. Clipping has raised the residual. Lower it again with the unknowns that are not held.
        if problem.is_bounded:
            yield from self._cycles(step, noise)

    def _cgls(self, start: Array, is_free: Array = NO_SCALES) -> Iterator[_Free]:
        """Run CGLS until its gradient is only rounding. It moves only the free unknowns."""
        x = start.copy()
        states = cgls(self.problem.A, self._residual(x), x, self.threads, units=is_free)
        first = next(states)
        reach = 0.0
        for state in states:
            reach += state.step
            yield _Free(x, state.residual_norm, reach)
            if state.scaled_gradient_norm <= EPSILON * first.scaled_gradient_norm:
                return

    def _sweeps(self, step: Step, reach: float, noise: float) -> Generator[Step, None, Step]:
        """Sweep for as long as that gains quickly, with steps that start short and grow."""
        reach *= float(np.median(self.sweeper.divisors[self.sweeper.order]))  # now a relaxation
        while True:
            # The farther the residual is above the noise, the longer a step cannot overshoot.
            growth = max(GROWTH, step.size / noise) if noise else math.inf
            relax = min(growth * reach, MOST_RELAX)
            swept = self._swept(step, relax)
            excess = abs(step.size - noise) if noise else step.size / 100  # a guess
            if not step.size - swept.size > LEAST_GAIN * excess:
                return step
            step = swept
            reach += relax
            yield step

    def _cycles(self, step: Step, noise: float) -> Iterator[Step]:
        """Yield the steps of cycles that run CGLS on the free unknowns, and clip the result.

        Each cycle holds the unknowns that press on a bound (Morigi, Reichel, Sgallari and Zama,
        2007).
        """
        problem = self.problem
        lowest = step.size
        count = 0
        while True:
            gradient = adjoint_times(problem.A, self._residual(step.x))
            is_held = (step.x <= problem.low) & (gradient <= 0)
            is_held |= (step.x >= problem.high) & (gradient >= 0)
            aim = noise + CYCLE_AIM * (lowest - noise)
            count_before = count
            latest_count = count + max(SHORT_CYCLE, count)
            for free in self._cgls(step.x, 1.0 - is_held):
                count += 1
                size_before = step.size
                step = self._clipped(free, Stage.CYCLES)
                yield step
                if step.size >= size_before and (free.size <= aim or count >= latest_count):
                    break
            if count == count_before:
                return
            lowest = min(lowest, step.size)

    def _relaxed(self, step: Step, relax: float) -> Iterator[Step]:
        """A few steps of CGLS, and then Kaczmarz's own, each this share of the way to its row."""
        for free in islice(self._cgls(step.x), FIRST_STEPS):
            step = self._clipped(free, Stage.CGLS)
            yield step
            if _is_far_outside(free, step):
                break
        while True:
            step = self._swept(step, relax)
            yield step

    def _swept(self, step: Step, relax: float) -> Step:
        x = self.sweeper.sweep(step.x, self.problem.f, relax)
        return self._at(x, Stage.SWEEPS)._replace(projections=self.sweeper.order.size)

    def _clipped(self, free: _Free, stage: Stage) -> Step:
        x = self.problem.clipped(free.x)
        if np.array_equal(x, free.x):
            return Step(x, free.size, stage, free.size)
        step = self._at(x, stage)
        return step._replace(progress=free.size) if stage is Stage.CGLS else step

    def _at(self, x: Array, stage: Stage) -> Step:
        size = norm(self._residual(x))
        return Step(x, size, stage, size)

    def _residual(self, x: Array) -> Array:
        if not x.any():
            return self.problem.f.copy()
        image = np.empty_like(self.problem.f)
        self._multiply(x, image, image, NO_SCALES)
        return self.problem.f - image


def _is_far_outside(free: _Free, clipped: Step) -> bool:
    return norm(clipped.x - free.x) > MOST_CLIPPED * norm(free.x)
