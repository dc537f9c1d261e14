"""When `reconstruct` stops."""

from obk.core.arrays import Array, norm
from obk.core.loop import StoppingRule
from obk.core.result import Status
from obk.noisy.iteration import Stage, Step
from obk.noisy.problem import NoisyProblem

PATIENCE = 32  # iterations of one stage, before it can be said to have settled
SETTLED = 0.01  # the share of its excess over the noise that the later half of a stage must remove


class NoiseRule(StoppingRule):
    """The discrepancy principle (Morozov, 1966): stop at the first x with ‖f − Ax‖ ≤ noise.

    The run then ends with `status`. With `give_up`, it also stops when the residual has settled
    above the noise.

    Attributes
    ----------
    latest, best
        The latest iterate, and the one with the least residual.
    """

    measure = "residual"
    latest: Step
    best: Step

    def __init__(self, problem: NoisyProblem, noise: float, status: Status, give_up: bool) -> None:
        self._problem = problem
        self._noise = noise
        self._status = status
        self._give_up = give_up
        self._f_norm = norm(problem.f) or 1.0
        self._progress: dict[Stage, list[float]] = {stage: [] for stage in Stage}

    def observe(self, iterate: Step) -> float:
        """Take this iterate as the latest, and return its ‖f − Ax‖ / ‖f‖."""
        self.latest = iterate
        if not any(self._progress.values()) or iterate.size <= self.best.size:
            self.best = iterate
        progress = self._progress[iterate.stage]
        progress.append(min([iterate.progress, *progress[-1:]]))
        return iterate.size / self._f_norm

    def solution(self) -> Array:
        """A copy of the latest iterate, in the caller's units."""
        return self.latest.x * self._problem.x_scale

    def goal_reached(self) -> Status | None:
        """The status to end on, or None while the latest residual is above the noise."""
        return self._status if self.latest.size <= self._noise else None

    def has_stalled(self, history: list[float]) -> bool:
        """Whether the residual of the method's present stage has settled above the noise."""
        progress = self._progress[self.latest.stage]
        is_young = len(progress) < max(PATIENCE, 0.75 * len(history))
        if is_young or not self._give_up:
            return False
        gain = progress[len(progress) // 2] - progress[-1]
        return gain < SETTLED * (progress[-1] - self._noise)
