"""Noisy inverse problems: Kaczmarz sweeps with bounds, stopped before they fit the noise."""

import dataclasses
import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from obk.auto.krylov_kernels import inner
from obk.auto.products import Products
from obk.core.arrays import (
    Array,
    adjoint_times,
    as_type,
    largest_entry,
    norm,
    power_of_two,
    rows_of,
)
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_bounds, as_matrix, as_number, as_vector
from obk.core.loop import Run, StoppingRule
from obk.core.options import (
    RECONSTRUCT_OPTIONS,
    MethodOptions,
    Stopping,
    refuse_unknown,
    split_options,
    takes_options,
)
from obk.core.result import Result, Status
from obk.core.scaling import TAME, quantile, scale_rows, scaled
from obk.engine.row_kernels import sweep_within
from obk.engine.threads import Threads, available_cores

MOST_SWEEPS = 1000
FIRST_STEPS = 3  # of CGLS, which find the large smooth part that sweeps would leave streaked
MOST_CLIPPED = 0.01  # of a CGLS iterate, before the sweeps take over
GROWTH = 1.5  # each sweep's relaxation, over the sum of all before it
MOST_RELAX = 0.6
SHORTENING = 8  # of the steps, each time the sweeps circle the fit instead of nearing it
RUN = 64  # rows that stay together. Neighbouring rays share cache lines, and leave fewer streaks
FLOOR = 0.5  # the least squared norm that a row counts with, over the median
UNDERSHOOT = 0.97  # the least residual to stop at, over the noise
NUDGE = 1e-4  # the probing noise, over f
SETTLED_ESTIMATE = 1e-2
SETTLED_RESIDUAL = 2e-3  # the gain from doubling the sum of relaxations
SETTLED_GAP = 0.05  # the same, for the residual less the noise


@takes_options(RECONSTRUCT_OPTIONS)
def reconstruct(
    A: Any,
    f: Any,
    *,
    noise: float | None = None,
    bounds: Any = None,
    relax: float | None = None,
    x0: Any = None,
    **options: Any,
) -> Result:
    """Estimate x from noisy data f = Ax + e, as in tomography, where an exact solve fits the noise.

    Three CGLS steps, then sweeps over runs of rows in one random order, each step clipped to the
    bounds. Stopping early is what regularizes, so `converged` is never True: check `succeeded`,
    and `status` for the rule that stopped it.

    Parameters
    ----------
    A, f
        As in `solve`, with one right-hand side.
    noise
        ‖e‖, which is σ√m for m errors of deviation σ. The run then stops by the discrepancy
        principle, at ‖f − Ax‖ ≤ noise. Without it, the noise is first estimated from the data,
        which takes several times as long as the run itself.
    bounds
        (low, high): each a number, an array with one for each unknown, or None.
    relax
        The factor on each step, between 0 and 2. By default it starts small and grows.
    x0
        The initial point. By default it is zero.
    **options
        Those below. `give_up=False` goes on even when the residual has settled above `noise`.

    Returns
    -------
    Result
        The estimate, and the rule that stopped the run.

    Examples
    --------
    >>> A, e = np.repeat(np.eye(2), 50, axis=0), np.resize([0.1, -0.1], 100)
    >>> result = reconstruct(A, A @ [0.0, 1.0] + e, noise=1.01, bounds=(0, None))
    >>> result.succeeded, result.x.round(1).tolist()
    (True, [0.0, 1.0])
    """
    refuse_unknown(options, RECONSTRUCT_OPTIONS)
    settings, stopping = split_options(options | {"relax": relax})
    if stopping.maxiter is None:
        stopping = dataclasses.replace(stopping, maxiter=MOST_SWEEPS)
    if noise is not None:
        noise = as_number(noise, "noise", 0)
        if math.isinf(noise):
            raise InputError("noise must be finite: it is the norm of the error in f")
    clock = Clock(stopping.time_limit)
    with Threads(settings.threads or available_cores()) as threads:
        with clock.setup():
            sweeps = _Sweeps(as_matrix(A), f, x0, bounds, settings, relax is None, threads)
            if noise is None:
                target = _estimate(sweeps, stopping, clock)
            else:
                target = _Target(noise / sweeps.f_scale)
        return _run(sweeps, target, stopping, clock)


class _Step(NamedTuple):
    x: Array
    residual: Array
    reach: float
    """The sum of the relaxations so far, unshortened, with CGLS's steps as their equivalent."""
    projections: int


class _Target(NamedTuple):
    """The residual to stop at, and what reaching it means."""

    noise: float
    status: Status = Status.NOISE_LEVEL
    warning: str | None = None


class _Sweeps:
    """The iteration, with f and x scaled to be near 1."""

    def __init__(
        self,
        A: csr_array,
        f: Any,
        x0: Any,
        bounds: Any,
        settings: MethodOptions,
        adapts: bool,
        threads: Threads,
    ) -> None:
        m, n = A.shape
        f = as_vector(f, "f", m, "rows")
        x = np.zeros(n) if x0 is None else as_vector(x0, "x0", n, "columns")
        dtype = np.result_type(A.dtype, f, x)
        (low, high) = as_bounds(bounds, n)
        self.is_bounded = bool(np.isfinite(low).any() or np.isfinite(high).any())
        if self.is_bounded and dtype.kind == "c":
            raise InputError("bounds need a real system, but A, f or x0 is complex")
        sizes = scale_rows(as_type(A, dtype))
        self.f_scale = power_of_two(largest_entry(f))
        self.x_scale = self.f_scale
        if not 1 / TAME < (largest := power_of_two(sizes.row_norms.max())) < TAME:
            sizes = scale_rows(scaled(sizes.original, np.full(m, 1 / largest)))
            self.x_scale /= largest
        self.A = sizes.original
        self.f = f.astype(dtype) / self.f_scale
        self.low = low / self.x_scale
        self.high = high / self.x_scale
        self.start = self._clipped(x.astype(dtype) / self.x_scale)
        self.products = Products(self.A, threads)
        self.relax = None if adapts else settings.relax
        self.longest = self.latest = math.inf  # relaxations
        self.random = np.random.default_rng(settings.seed)
        rows = np.flatnonzero(sizes.row_norms)
        self.order = (self._shuffled(rows) if settings.reorder else rows).astype(np.uint32)
        # A full step onto a ray that grazes a corner would magnify its noise.
        self.typical = quantile(sizes.row_norms, 0.5) ** 2
        self.steps = 1 / np.maximum(sizes.row_norms**2, FLOOR * self.typical)
        self.choice = f"sweeps in {'random' if settings.reorder else 'given'} order"
        if self.is_bounded:
            self.choice += ", within bounds"

    def iterates(self, f: Array, noise: float = math.inf) -> Iterator[_Step]:
        """The start, and then each iteration."""
        x = self.start.copy()
        reach = 0.0
        residual = f - self.products.times(x) if x.any() else f
        yield _Step(x, residual, reach, 0)
        for free, free_residual, length in self._first_steps(x.copy(), residual.copy()):
            x = self._clipped(free)
            reach = reach + length * self.typical
            is_free = np.array_equal(x, free)
            residual = free_residual if is_free else f - self.products.times(x)
            yield _Step(x, residual, reach, 0)
            if norm(x - free) > MOST_CLIPPED * norm(free):  # CGLS knows nothing of the bounds
                break
        low, high = (self.low, self.high) if self.is_bounded else (None, None)
        while True:
            # The farther the residual is above the noise, the longer a step cannot overshoot.
            excess = norm(residual) / (noise or 1e-300)
            if self.relax is not None:
                relax = self.relax
            elif reach == 0:
                relax = MOST_RELAX
            else:
                relax = min(max(GROWTH, excess) * reach, MOST_RELAX)
            self.latest = min(relax, self.longest)
            sweep_within(self.order, self.latest, self.steps, rows_of(self.A), f, low, high, x)
            reach += relax
            residual = f - self.products.times(x)
            yield _Step(x, residual, reach, self.order.size)

    def shorten(self) -> bool:
        """Take shorter steps from here on, unless the caller has set them."""
        self.longest = self.relax or self.latest / SHORTENING
        return not self.relax

    def _shuffled(self, rows: Array) -> Array:
        """In runs, unless neighbouring rows are so alike that one would undo the other."""
        sample = self.random.integers(max(rows.size - 1, 1), size=32) if rows.size > 1 else rows[:0]
        pairs = self.A[rows[sample]], self.A[rows[sample + 1]]
        overlaps, *squares = (
            abs(one.multiply(other.conj()).sum(axis=1))
            for one, other in (pairs, pairs[:1] * 2, pairs[1:] * 2)
        )
        are_alike = (overlaps**2 > 0.25 * squares[0] * squares[1]).sum() > sample.size / 2
        run = 1 if are_alike else max(min(RUN, rows.size // RUN), 1)
        places = self.random.permutation(rows.size // run + 1)[np.arange(rows.size) // run]
        return rows[np.argsort(places, kind="stable")]

    def _first_steps(self, x: Array, residual: Array) -> Iterator[tuple[Array, Array, float]]:
        gradient = adjoint_times(self.A, residual)
        image = np.empty_like(residual)
        direction = gradient.copy()
        gamma = inner(gradient, gradient).real
        for _ in range(FIRST_STEPS):
            curvature, backs = self.products.normal(direction, np.empty(0), image)
            if not curvature > 0:
                return
            x += (alpha := gamma / curvature) * direction
            residual -= alpha * image
            gradient -= alpha * backs.sum(axis=0)
            yield x, residual, alpha
            gamma, before = inner(gradient, gradient).real, gamma
            if gamma < 1e-20 * before:
                return
            direction = gradient + gamma / before * direction

    def _clipped(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high) if self.is_bounded else x.copy()


class _Trend:
    """The lowest value of a measure, and whether doubling the reach still lowers it."""

    def __init__(self, least_gain: float) -> None:
        self.least_gain = least_gain
        self.lowest = math.inf
        self._seen = list[tuple[float, float]]()

    def has_settled(self, step: _Step, value: float) -> bool:
        self.lowest = min(self.lowest, value)
        earlier = [lowest for reach, lowest in self._seen[:-1] if reach <= step.reach / 2]
        self._seen.append((step.reach, self.lowest))
        return (
            bool(earlier and step.projections)
            and self.lowest >= (1 - self.least_gain) * earlier[-1]
        )


def _estimate(sweeps: _Sweeps, stopping: Stopping, clock: Clock) -> _Target:
    """Run on f, and on f plus a little noise, to see what share of noise stays unfitted.

    The residual over that share is at least the noise, and falls to it once the signal is fitted.
    This is the randomized cross-validation of Girard (1989), used for the noise level alone.
    """
    f = sweeps.f
    rows = sweeps.order
    size = norm(sweeps.f)
    if not f[rows].any():
        return _Target(size, Status.ESTIMATED_NOISE_LEVEL)
    nudge = np.zeros(f.size)
    nudge[rows] = sweeps.random.choice([-1.0, 1.0], rows.size) * (
        NUDGE * size / math.sqrt(rows.size)
    )
    trend = _Trend(SETTLED_ESTIMATE)
    status = Status.ESTIMATED_NOISE_LEVEL
    patience = clock.remaining() / 3
    for count, (step, twin) in enumerate(
        zip(sweeps.iterates(f), sweeps.iterates(f + nudge), strict=False)
    ):
        share = norm(twin.residual - step.residual) / (NUDGE * size)
        if share < 1e-3 or trend.has_settled(
            step, max(norm(step.residual[rows]) / min(share, 1), 1e-9 * size)
        ):
            if share <= 1.01 or not sweeps.shorten():  # only circling can add to the noise
                break
            trend = _Trend(SETTLED_ESTIMATE)
        if count >= stopping.iteration_limit or clock.remaining() < patience:
            status = (
                Status.ITERATION_LIMIT if count >= stopping.iteration_limit else Status.TIME_LIMIT
            )
            break
    if trend.lowest > 0.9 * norm(f[rows]):
        if status is not Status.ESTIMATED_NOISE_LEVEL:
            return _Target(0, status)
        cause = "The data cannot tell its noise from its signal, so x may fit both: give the noise"
        return _Target(NUDGE * size, Status.STALLED, cause)
    unreached = norm(np.delete(f, rows))
    sweeps.choice += (
        f", with the noise estimated at {math.hypot(trend.lowest, unreached) * sweeps.f_scale:.3g}"
    )
    return _Target(math.hypot(trend.lowest, unreached), status)


def _landing(steps: Iterator[_Step], noise: float) -> Generator[_Step, None, None]:
    """Shorten a step that would take the residual well below the noise."""
    x = None
    residual = np.empty(0)
    aim = UNDERSHOOT * noise
    for step in steps:
        if x is not None and norm(step.residual) < aim:
            change = step.residual - residual
            a = inner(change, change).real
            b = inner(change, residual).real
            share = (-b - math.sqrt(max(b * b - a * (norm(residual) ** 2 - aim**2), 0))) / a
            between = x + share * (step.x - x)
            within = (np.minimum(x, step.x), np.maximum(x, step.x))  # against rounding
            between = between if x.dtype.kind == "c" else between.clip(*within)
            step = step._replace(x=between, residual=residual + share * change)
        x = step.x.copy()
        residual = step.residual.copy()
        yield step


class _NoiseRule(StoppingRule):
    """Stop when the residual has come down to the noise, or has settled above it."""

    measure = "residual"

    def __init__(self, sweeps: _Sweeps, target: _Target, give_up: bool) -> None:
        self.sweeps = sweeps
        self.target = target
        self.give_up = give_up
        self._f_norm = norm(sweeps.f) or 1.0
        self._trend = _Trend(SETTLED_RESIDUAL)
        self._gap = math.inf  # between the residual and the noise, when the steps were last cut

    def observe(self, iterate: _Step) -> float:
        self._latest = iterate
        self._size = norm(iterate.residual)
        gap = self._size - self.target.noise
        watched = self._size if self._gap == math.inf else gap
        self._has_settled = self._trend.has_settled(iterate, watched)
        is_closing_in = self.target.noise > 0 and gap < self._gap / 2
        if self._has_settled and is_closing_in and self.sweeps.shorten():
            self._has_settled = False
            self._gap = gap
            self._trend = _Trend(SETTLED_GAP)
        return self._size / self._f_norm

    def solution(self) -> Array:
        return self._latest.x * self.sweeps.x_scale

    def goal_reached(self) -> Status | None:
        return self.target.status if self._size <= self.target.noise else None

    def has_stalled(self, history: list[float]) -> bool:
        return self._has_settled and self.give_up

    def warning(self, status: Status) -> str | None:
        if self.goal_reached():
            return self.target.warning
        if status is not Status.STALLED:
            return None
        cause = self.target.warning or (
            f"The residual settled at {self._size * self.sweeps.f_scale:.3g}, above the noise, so "
            "x may fit the noise. That figure is too low, or the bounds or A do not suit the data"
        )
        return cause if self.sweeps.relax is None else f"{cause}, or relax is too large"


def _run(sweeps: _Sweeps, target: _Target, stopping: Stopping, clock: Clock) -> Result:
    sweeps.longest = math.inf  # the estimate of the noise may have shortened the steps
    steps = _landing(sweeps.iterates(sweeps.f, target.noise), target.noise)
    rule = _NoiseRule(sweeps, target, stopping.give_up)
    with clock.setup():
        initial = rule.observe(next(steps))
    run = Run(rule, initial, stopping, clock)
    status = run.finish(steps)
    return run.result(
        x=rule.solution(),
        status=status,
        warning=rule.warning(status),
        method="reconstruct",
        choice=sweeps.choice,
        k=sweeps.order.size,
        residual=run.history[-1],
    )
