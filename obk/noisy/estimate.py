"""The noise in f, estimated from the data alone.

An iteration runs on f, and beside it on a probe that is pure noise. The probe shows what share of
noise the iteration leaves in its residual. The residual of f over that share is more than the
noise while some signal is unfitted, and levels off at the noise once none is.

References
----------
Girard (1989), for the use of a random probe.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from obk.auto.cgls import cgls
from obk.core.arrays import EPSILON, Array, norm
from obk.core.clock import Clock
from obk.engine.threads import Threads
from obk.noisy.problem import NoisyProblem
from obk.noisy.sweeps import MOST_RELAX, Sweeper

FEWEST_ITERATIONS = 24  # so that a pause between two groups of singular values is not the end
LEVEL = 0.02  # the most that an estimate which has levelled off falls as the iterations double
FEWEST_SAMPLES = 15
DWINDLING = 0.4  # the share of the samples that is left as the iterations double
MOST_SWEEPS = 100
NUDGE = 1e-5  # the probe that sweeps carry along with f, over f


class Doubt(Enum):
    """Why an estimate cannot be trusted."""

    NO_SPARE_ROWS = auto()
    OUT_OF_ITERATIONS = auto()
    OUT_OF_TIME = auto()


class Estimate(NamedTuple):
    """An estimate of ‖e‖.

    Attributes
    ----------
    noise
        The residual to stop at. Even with a doubt, it is the best that is known.
    iterations
        Those that it took to find.
    samples
        The degrees of freedom of the noise that were still in the residual then.
    """

    noise: float
    iterations: int
    samples: float
    doubt: Doubt | None = None


def estimate_noise(
    problem: NoisyProblem, sweeper: Sweeper, seed: int, limit: int, clock: Clock, threads: Threads
) -> Estimate:
    """An estimate of ‖e‖ from CGLS, or from sweeps within the bounds if theirs is lower.

    It keeps within `limit` iterations and two thirds of the time that is left.
    """
    residual = problem.f - problem.A @ problem.start
    if not residual[problem.row_norms > 0].any():
        return Estimate(norm(residual) * (1 + 1e-12), 0, 0)  # there is nothing to fit
    # An empty row with f = 0 is padding, and says nothing of the noise.
    is_measured = (problem.row_norms > 0) | (problem.f != 0)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], problem.f.size)
    probe = (signs * is_measured).astype(problem.f.dtype)
    m = int(is_measured.sum())
    deadline = Clock(2 / 3 * clock.remaining())

    of_data = _cgls_residuals(problem, residual, threads)
    of_probe = _cgls_residuals(problem, probe.copy(), threads)
    free = _level_off(zip(of_data, of_probe, strict=True), m, limit, deadline)
    if not problem.is_bounded or free.samples > m / 2 or free.doubt is Doubt.OUT_OF_TIME:
        return free

    # With few rows to spare, bounds help to fit the signal, and so to tell it from the noise.
    pairs = _swept_residuals(problem, sweeper, probe)
    bounded = _level_off(pairs, m, min(limit, MOST_SWEEPS), deadline)
    if bounded.noise >= free.noise or bounded.doubt is Doubt.NO_SPARE_ROWS:
        return free
    return bounded if bounded.doubt is None else free._replace(noise=bounded.noise)


def _level_off(pairs: Iterator[tuple[float, float]], m: int, limit: int, clock: Clock) -> Estimate:
    """Follow the residual norms of f and of a probe of m signs, until their ratio is level."""
    samples: list[float] = []
    lowest: list[float] = []
    noise = math.inf
    while True:
        iterations = len(lowest)
        of_data, of_probe = next(pairs)
        samples.append(min(of_probe**2, m))
        if samples[-1] < min(FEWEST_SAMPLES, m / 3):
            # If the ratio has hardly fallen, A is well conditioned, and fitting all is safe.
            if lowest[-1] > lowest[0] / 10:
                noise = 1e-4 * lowest[0]
            return Estimate(noise, iterations, samples[-1], Doubt.NO_SPARE_ROWS)

        ratio = of_data * math.sqrt(m / samples[-1])
        if lowest:
            ratio = min(max(ratio, 1e-10 * lowest[0]), lowest[-1])
        lowest.append(ratio)
        # Add the estimate's standard deviation, as stopping late costs more than stopping early.
        deviation = math.sqrt((m - samples[-1]) / (m * samples[-1]))
        noise = ratio * (1 + deviation)

        half = iterations // 2
        is_level = ratio > (1 - LEVEL - deviation) * lowest[half]
        # At the end of A's spectrum the probe dwindles, and any signal there looks level too.
        is_dwindling = samples[-1] < DWINDLING * samples[half]
        if iterations >= FEWEST_ITERATIONS and is_level and not is_dwindling:
            return Estimate(noise, iterations, samples[-1])
        if iterations >= limit:
            return Estimate(noise, iterations, samples[-1], Doubt.OUT_OF_ITERATIONS)
        if clock.remaining() <= 0:
            return Estimate(noise, iterations, samples[-1], Doubt.OUT_OF_TIME)


def _cgls_residuals(problem: NoisyProblem, residual: Array, threads: Threads) -> Iterator[float]:
    """Yield CGLS's residual norms from this residual on, repeating the last once it converges."""
    x = np.zeros_like(problem.start)
    states = cgls(problem.A, residual, x, threads)
    state = next(states)
    floor = EPSILON * state.gradient_norm
    while True:
        yield state.residual_norm
        if state.gradient_norm > floor:
            state = next(states, state)


def _swept_residuals(
    problem: NoisyProblem, sweeper: Sweeper, probe: Array
) -> Iterator[tuple[float, float]]:
    """Yield the residual norms of f and of the probe, at the start and after each sweep.

    Clipping is not linear, so the probe's residual is the change that a nudge to f makes.
    """
    size = NUDGE * norm(problem.f - problem.A @ problem.start) / norm(probe)
    nudged_f = problem.f + size * probe
    x = problem.start
    nudged_x = problem.start
    while True:
        residual = problem.f - problem.A @ x
        nudged_residual = nudged_f - problem.A @ nudged_x
        yield norm(residual), norm(nudged_residual - residual) / size
        x = sweeper.sweep(x, problem.f, MOST_RELAX)
        nudged_x = sweeper.sweep(nudged_x, nudged_f, MOST_RELAX)
