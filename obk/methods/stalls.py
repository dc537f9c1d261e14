"""When to give up on a method that does not end by itself."""

from collections.abc import Callable

from obk.core.arrays import EPSILON
from obk.core.fit import Fit
from obk.core.loop import Run
from obk.core.problem import Problem
from obk.core.system import KnownSolution, System
from obk.methods.spec import Spec

FIRST_CHECKPOINT = 32  # iterations before the first look for a stall; then at each doubling
ROUNDING_LEVEL = 1e-14


class Stalls:
    """Tells whether a run is at a checkpoint and its goal is out of reach.

    A slow method and an inconsistent system look alike from here: the history has a plateau. So at
    the first plateau it may ask `is_hopeless`, once.
    """

    def __init__(self, run: Run, spec: Spec, is_hopeless: Callable[[], bool] | None = None) -> None:
        self._spec = spec
        self._is_hopeless = is_hopeless
        self._checkpoint = run.iterations + FIRST_CHECKPOINT

    def __call__(self, run: Run) -> bool:
        if run.iterations != self._checkpoint:
            return False
        self._checkpoint *= 2
        problem = run.problem
        stopping = problem.stopping
        built_in = self._spec.built_in
        if stopping.max_epochs is not None and not stopping.give_up:  # a run of fixed length
            return False
        half = run.iterations // 2
        is_on_plateau = min(run.history[half:]) >= 0.8 * min(run.history[:half])
        if built_in and built_in.finds_least_squares:
            return is_on_plateau and _is_least_squares_point(problem)
        if type(problem) is System and problem.unreachable > stopping.rtol:
            return True
        is_known = isinstance(problem, KnownSolution)
        if not is_on_plateau or not (self._spec.is_function or is_known):
            return False

        verdict = problem.verdict()
        if verdict.normal_residual is not None:
            return verdict.normal_residual < ROUNDING_LEVEL
        if max(verdict.residual, verdict.rescaled) < ROUNDING_LEVEL:
            return True
        if is_known:  # some methods may reach an x_true that solves no equation exactly
            may_ask = built_in is not None and self._spec.is_function and not built_in.has_own_limit
        else:  # and those that are meant for such systems need time to settle
            is_limited = stopping.maxiter is not None or stopping.max_epochs is not None
            is_young = is_limited or run.epochs[-1] < FIRST_CHECKPOINT
            may_ask = not (built_in and built_in.has_own_limit and is_young)
        if not (may_ask and stopping.give_up and self._is_hopeless):
            return False
        is_hopeless, self._is_hopeless = self._is_hopeless, None
        return is_hopeless()


def _is_least_squares_point(problem: Problem) -> bool:
    if not problem.matrix.is_tame:
        return problem.verdict().residual < ROUNDING_LEVEL
    fit = Fit(problem.matrix, problem.f, None, problem.stopping)
    return fit.reference == 0 or fit.judge(problem.latest.restored() / fit.x_scale, EPSILON).is_met
