"""The noise in f, estimated from the data alone.

An iteration runs on f, and beside it on a probe that is pure noise. The probe shows what share of
noise the iteration leaves in its residual. The residual of f over that share is more than the
noise while some signal is unfitted, and levels off at the noise once none is (after Girard, 1989).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obk.auto.cgls import cgls
from obk.core.arrays import EPSILON, Array, norm
from obk.core.clock import Clock
from obk.core.result import Status
from obk.engine.threads import Threads
from obk.noisy.iteration import Iteration
from obk.noisy.problem import NoisyProblem
from obk.noisy.sweeps import MOST_RELAX, Sweeper

FEWEST_ITERATIONS = 24  # so that a pause between two groups of singular values is not the end
LEVEL = 0.02  # the most that an estimate which has levelled off falls as the iterations double
FEWEST_SAMPLES = 15
DWINDLING = 0.4  # the share of the samples that is left as the iterations double
MOST_SWEEPS = 100
HARMLESS = 1.5  # a growth of ‖x‖, on the way from the estimated noise to an exact fit
NUDGE = 1e-5  # the probe that sweeps carry along with f, over f


class Estimate(NamedTuple):
    """An estimate of ‖e‖."""

    noise: float  # the residual to stop at, which even with a doubt is the best that is known
    samples: float  # the degrees of freedom of the noise that were still in the residual then
    doubt: Status | None = None  # what cut it short; STALLED if there were no rows to spare


class _Sizes(NamedTuple):
    """The norms of an iteration's residuals on f and on the probe, and of its step so far on f."""

    of_data: float
    of_probe: float
    of_step: float


def estimate_noise(iteration: Iteration, limit: int, clock: Clock) -> Estimate:
    """An estimate of ‖e‖ from CGLS, or from sweeps within the bounds if theirs is lower.

    It keeps within `limit` iterations and two thirds of the time that is left.
    """
    problem = iteration.problem
    residual = problem.residual_at(problem.start)
    if not residual[problem.row_norms > 0].any():
        return Estimate(norm(residual) * (1 + 1e-12), 0)  # there is nothing to fit
    # An empty row with f = 0 is padding, and says nothing of the noise.
    is_measured = (problem.row_norms > 0) | (problem.f != 0)
    signs = np.random.default_rng(iteration.seed).choice([-1.0, 1.0], problem.f.size)
    probe = (signs * is_measured).astype(problem.f.dtype)
    m = int(is_measured.sum())
    deadline = Clock(2 / 3 * clock.remaining())

    sizes = _cgls_sizes(problem, residual, probe.copy(), iteration.threads)
    free = _level_off(sizes, m, limit, deadline)
    if not problem.is_bounded or free.samples > m / 2 or free.doubt is Status.TIME_LIMIT:
        return free

    # With few rows to spare, bounds help to fit the signal, and so to tell it from the noise.
    sizes = _swept_sizes(problem, iteration.sweeper, probe)
    bounded = _level_off(sizes, m, min(limit, MOST_SWEEPS), deadline)
    if bounded.noise >= free.noise or bounded.doubt is Status.STALLED:
        return free
    return bounded if bounded.doubt is None else free._replace(noise=bounded.noise)


def _level_off(sizes: Iterator[_Sizes], m: int, limit: int, clock: Clock) -> Estimate:
    """Follow the residual norms of f and of a probe of m signs, until their ratio is level."""
    seen: list[_Sizes] = []
    samples: list[float] = []
    lowest: list[float] = []
    noise = math.inf
    while True:
        iterations = len(lowest)
        seen.append(next(sizes))
        of_data, of_probe, of_step = seen[-1]
        samples.append(min(of_probe**2, m))
        if samples[-1] < min(FEWEST_SAMPLES, m / 3):
            # If the ratio has hardly fallen, and x has hardly grown since the residual passed it,
            # A is well conditioned, and fitting all is safe.
            cautious = next((size for size in seen[1:] if size.of_data <= noise), seen[-1])
            if lowest[-1] > lowest[0] / 10 and of_step <= HARMLESS * cautious.of_step:
                noise = 1e-4 * lowest[0]
            return Estimate(noise, samples[-1], Status.STALLED)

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
            return Estimate(noise, samples[-1])
        if iterations >= limit:
            return Estimate(noise, samples[-1], Status.ITERATION_LIMIT)
        if clock.remaining() <= 0:
            return Estimate(noise, samples[-1], Status.TIME_LIMIT)


def _cgls_sizes(
    problem: NoisyProblem, residual: Array, probe: Array, threads: Threads
) -> Iterator[_Sizes]:
    """Yield the sizes at the start and after each iteration of CGLS."""
    step, probes_step = np.zeros((2, problem.start.size), problem.start.dtype)
    of_probe = _cgls_residuals(problem, probe, probes_step, threads)
    for of_data in _cgls_residuals(problem, residual, step, threads):
        yield _Sizes(of_data, next(of_probe), norm(step))


def _cgls_residuals(
    problem: NoisyProblem, residual: Array, x: Array, threads: Threads
) -> Iterator[float]:
    """Yield CGLS's residual norms as it moves x, repeating the last once it converges."""
    states = cgls(problem.A, residual, x, threads)
    state = next(states)
    floor = EPSILON * state.gradient_norm
    while True:
        yield state.residual_norm
        if state.gradient_norm > floor:
            state = next(states, state)


def _swept_sizes(problem: NoisyProblem, sweeper: Sweeper, probe: Array) -> Iterator[_Sizes]:
    """Yield the sizes at the start and after each sweep.

    Clipping is not linear, so the probe's residual is the change that a nudge to f makes.
    """
    size = NUDGE * norm(problem.residual_at(problem.start)) / norm(probe)
    nudged_f = problem.f + size * probe
    x = nudged_x = problem.start
    while True:
        residual = problem.f - problem.A @ x
        nudged_residual = nudged_f - problem.A @ nudged_x
        of_probe = norm(nudged_residual - residual) / size
        yield _Sizes(norm(residual), of_probe, norm(x - problem.start))
        x = sweeper.sweep(x, problem.f, MOST_RELAX)
        nudged_x = sweeper.sweep(nudged_x, nudged_f, MOST_RELAX)
