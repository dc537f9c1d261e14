"""`reconstruct`, the entry point for noisy inverse problems. `obk.noisy` holds its parts."""

from dataclasses import dataclass, replace
from typing import Any

from obk.core.clock import Clock
from obk.core.loop import Run
from obk.core.options import RECONSTRUCT_OPTIONS, Stopping, split_options, takes_options
from obk.core.result import Result, Status
from obk.engine.threads import Threads
from obk.noisy.estimate import Estimate, estimate_noise
from obk.noisy.iteration import Iteration
from obk.noisy.problem import NoisyProblem

MOST_ITERATIONS = 1000
MOST_WITHIN_BOUNDS = 3000
TOO_LOW = 1.1  # an estimate this many times the given noise contradicts it
ABOVE_THE_FLOOR = 1.02  # a residual this far above the least that was reached is a safe one
DOUBTS = {
    Status.STALLED: "The data cannot tell its noise from its signal, so x may be too noisy or too "
    "smooth: give the noise",
    Status.TIME_LIMIT: "The estimate of the noise ran out of time, so it cannot tell the noise, "
    "and x may be too smooth: raise time_limit, or give the noise",
    Status.ITERATION_LIMIT: "The estimate of the noise ran out of its {limit} iterations, so it "
    "cannot tell the noise, and x may be too smooth: raise maxiter, or give the noise",
}


@takes_options(RECONSTRUCT_OPTIONS)
def reconstruct(
    A: Any,
    f: Any,
    *,
    noise: Any = None,
    bounds: Any = None,
    relax: float | None = None,
    x0: Any = None,
    **options: Any,
) -> Result:
    """Estimate x from noisy data f = Ax + e, as in tomography, where an exact solve fits the noise.

    The method is CGLS, and with bounds also Kaczmarz sweeps that clip each step. Stopping early is
    what keeps the noise out of x, so `converged` is never True: check `succeeded`. A run that does
    not succeed returns its best estimate, and its `message` says why.

    Parameters
    ----------
    A, f
        As in `solve`, with one right-hand side. f may have the shape of a sinogram, in C order.
    noise
        A number is ‖e‖, and the run stops at ‖f − Ax‖ ≤ noise. An array holds the standard
        deviation of each entry of f. The rows are divided by it, also in the result's residuals,
        and a row whose deviation is infinite is left out. Without it the noise is first estimated
        from the data, which takes several times as long as the run itself.
    bounds
        (low, high): each a number, an array with one for each unknown, or None. They make x real,
        even if A or f is complex.
    relax
        Between 0 and 2. If it is given, the method is instead Kaczmarz's own, with this factor on
        each step, after three steps of CGLS.
    x0
        The initial point, which may have the shape of an image. By default it is zero.
    **options
        Those below. With `give_up=False` the run goes on even when the residual has settled above
        `noise`, and x is always its last iterate.

    Returns
    -------
    Result
        The estimate, as a vector, and the rule that stopped the run.

    Examples
    --------
    >>> import numpy as np
    >>> A = np.repeat(np.eye(2), 50, axis=0)
    >>> e = np.resize([0.1, -0.1], 100)
    >>> result = reconstruct(A, A @ [0.0, 1.0] + e, noise=1.01, bounds=(0, None))
    >>> result.succeeded, result.x.round(1).tolist()
    (True, [0.0, 1.0])
    """
    settings, stopping = split_options(options | {"relax": relax}, [*RECONSTRUCT_OPTIONS, "relax"])
    clock = Clock(stopping.time_limit)
    with clock.setup():
        problem = NoisyProblem(A, f, noise, bounds, x0, stopping)
    if stopping.maxiter is None:
        limit = MOST_WITHIN_BOUNDS if problem.is_bounded else MOST_ITERATIONS
        stopping = replace(stopping, maxiter=limit)
    with Threads(settings.threads) as threads:
        iteration = Iteration(problem, settings, None if relax is None else settings.relax, threads)
        job = _Reconstruction(problem, iteration, stopping, clock)
        if problem.noise is None:
            return job.at_estimated_noise()
        return job.at_given_noise(problem.noise)


@dataclass
class _Reconstruction:
    """One call's runs, and the explanation of any that falls short."""

    _problem: NoisyProblem
    _iteration: Iteration
    _stopping: Stopping
    _clock: Clock

    def at_given_noise(self, noise: float) -> Result:
        result, lowest = self._run(noise, Status.NOISE_LEVEL, self._stopping)
        if not self._may_have_fitted_noise(result):
            return result

        estimate = self._estimate()
        has_passed_estimate = estimate.doubt is None and lowest <= estimate.noise
        if has_passed_estimate and estimate.noise > TOO_LOW * noise:
            cause = (
                "The residual stayed above the noise, which is too low: the data suggest "
                f"{self._in_words(estimate.noise)}, and x is the estimate for that"
            )
            return self._stopped_sooner(result, estimate.noise, cause)
        cause = self._shortfall(result.status, lowest, noise)
        if has_passed_estimate:
            return self._stopped_sooner(result, estimate.noise, cause)
        if result.status is Status.STALLED:
            return self._stopped_sooner(result, ABOVE_THE_FLOOR * lowest, cause)
        return replace(result, warning=cause)

    def at_estimated_noise(self) -> Result:
        estimate = self._estimate()
        result, lowest = self._run(estimate.noise, Status.ESTIMATED_NOISE_LEVEL, self._stopping)
        if estimate.doubt is not None:
            status = result.status if result.status is Status.CALLBACK else estimate.doubt
            cause = DOUBTS[estimate.doubt].format(limit=self._stopping.maxiter)
            return replace(result, status=status, warning=cause)

        choice = f"{result.choice}, with the noise estimated at {self._in_words(estimate.noise)}"
        result = replace(result, choice=choice)
        if result.status is Status.STALLED and self._may_have_fitted_noise(result):
            shortfall = self._shortfall(result.status, lowest, estimate.noise)
            cause = f"It cannot tell the noise, as it could not reach its estimate. {shortfall}"
            return self._stopped_sooner(result, ABOVE_THE_FLOOR * lowest, cause)
        return result

    def _run(self, noise: float, status: Status, stopping: Stopping) -> tuple[Result, float]:
        """Iterate down to this residual. Return the result, and the least residual on the way."""
        problem = self._problem
        problem.aim, problem.success, problem.stopping = noise, status, stopping
        with self._clock.setup():
            run = Run(problem, self._iteration.source, self._clock)
        ending = run.finish(self._iteration.iterates())
        if stopping.give_up and ending not in (status, Status.CALLBACK):
            problem.latest = problem.best or problem.latest
        warning = None
        if ending is status and noise >= problem.f_norm > 0:
            warning = "The noise is as large as f itself, so x owes little or nothing to the data"
        return run.result("reconstruct", ending, warning), min(run.history) * (problem.f_norm or 1)

    def _estimate(self) -> Estimate:
        with self._clock.setup():
            return estimate_noise(self._iteration, self._stopping.iteration_limit, self._clock)

    def _may_have_fitted_noise(self, result: Result) -> bool:
        return self._stopping.give_up and result.status in (Status.STALLED, Status.ITERATION_LIMIT)

    def _stopped_sooner(self, failed: Result, noise: float, cause: str) -> Result:
        """Replace a failed run's x by that of a run which stops at a larger residual."""
        unseen = self._stopping.unseen()
        with self._clock.setup():
            sooner, _ = self._run(noise, Status.NOISE_LEVEL, unseen)
        best = failed if sooner.status is Status.TIME_LIMIT else sooner
        return replace(
            failed,
            x=best.x,
            residual=best.residual,
            warning=cause,
            setup_seconds=self._clock.setup_seconds,
        )

    def _shortfall(self, status: Status, lowest: float, noise: float) -> str:
        where = f"{self._in_words(lowest)}, above the noise of {self._in_words(noise)}"
        if status is Status.ITERATION_LIMIT:
            return f"The residual had come down to {where}: raise maxiter"
        suspects = ["that figure is too low", "A does not suit the data"]
        if self._problem.is_bounded:
            suspects.insert(0, "the bounds are too tight")
        if self._iteration.relax is not None:
            suspects.insert(0, "relax is too large")
        return f"The residual settled at {where}: either {', or '.join(suspects)}"

    def _in_words(self, size: float) -> str:
        """A residual's norm as the caller would give it."""
        size *= self._problem.f_scale
        if self._problem.deviation_count:
            return f"{size / self._problem.deviation_count**0.5:.3g} times the given deviations"
        return f"{size:.3g}"
