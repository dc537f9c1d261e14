"""The one place that checks and scales a system, and what every method yields on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, largest_entry, power_of_two
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_operator, as_vector
from obk.core.options import Stopping
from obk.core.result import Status
from obk.core.scaling import TAME, ScaledMatrix, scale_rows, scaled, smallest


class Source(NamedTuple):
    """What a result says of the algorithm that made an iterate."""

    choice: str = "the initial point"
    route: str = ""
    k: int = 0
    is_compiled: bool = True


class Verdict(NamedTuple):
    """How an x fares on the problem itself, whatever its method reports."""

    residual: float  # ‖f − Ax‖ / ‖f‖
    is_met: bool  # whether it meets rtol
    rescaled: float = 0.0  # the residual with the rows' units taken out, where they differ
    normal_residual: float | None = None
    error: float | None = None  # the estimated relative error, where there is an estimate


class Iterate(NamedTuple):
    """What a method yields after each iteration. It may overwrite x in its next."""

    x: Array
    source: Source
    residual: Any = None  # as `steering` measures it, if the method has it anyway
    restore: Callable[[Array], Array] | None = None  # if x is in other unknowns than the problem's
    projections: int = 0
    epochs: float = 0.0
    may_stop: bool = True  # False while a small residual would not make x the answer
    verdict: Any = None  # a `Verdict`, once it has been judged
    warning: str | None = None
    measure: float | None = None  # the plain residual, if that is not `residual`
    seconds: float | None = None  # if the method has measured them more closely than the loop can

    def restored(self) -> Array:
        """A copy of x in the problem's unknowns. Across ranks, all must ask for it together."""
        return self.x.copy() if self.restore is None else self.restore(self.x)


Iterates: TypeAlias = Generator[Iterate, None, Any]
"""A method's iterates. They end only if it can get no further."""


def check_matrix(A: Any, keeps_dense: bool) -> ScaledMatrix:
    """The caller's A, checked. With `keeps_dense`, an array stays one where that is quicker."""
    came_dense = not sparse.issparse(A)
    matrix = scale_rows(as_operator(A) if keeps_dense else as_matrix(A), came_dense)
    if matrix.is_dense and not (matrix.is_tame and smallest(matrix.column_norms) > 1 / TAME):
        return scale_rows(as_matrix(matrix.original), came_dense)  # which copes with any sizes
    return matrix


def tamed(matrix: ScaledMatrix) -> tuple[ScaledMatrix, float]:
    """The matrix over a power of two that lets it be squared, and that power."""
    scale = power_of_two(matrix.row_norms.max())
    if 1 / TAME < scale < TAME:
        return matrix, 1.0
    factors = np.full(matrix.row_norms.size, 1 / scale)
    return scale_rows(scaled(matrix.original, factors), matrix.came_dense), scale


def check_size(size: float, least: float = 0.0) -> None:
    """Refuse a solution whose largest entry has this size, if double precision cannot hold it."""
    if size == math.inf:
        raise InputError("f is so large beside A that the solution overflows")
    if size <= least:
        raise InputError("f is so small beside A that the solution underflows")


class Problem(ABC):
    """A, f and x0, checked and in numbers near 1, with the rule that says when an x will do.

    The caller's A is `matrix` times `scale`, and the caller's x is a method's times `x_scale`.
    Both are powers of two. A problem serves one solve, and follows its `latest` iterate.
    """

    measure = "residual"  # what `observe` returns
    xtol = math.inf  # the estimated error that x must keep to
    solves_left = 1  # the right-hand sides of this call that are to come, with this one
    latest: Iterate
    best: Iterate | None = None

    def __init__(
        self, matrix: ScaledMatrix, f: Any, x0: Any, stopping: Stopping, scale: float = 1.0
    ) -> None:
        m, n = matrix.original.shape
        f = as_vector(f, "f", m, "rows")
        start = np.zeros(n) if x0 is None else as_vector(x0, "x0", n, "columns")
        if matrix.original.dtype.kind != "c" and "c" in (f.dtype.kind, start.dtype.kind):
            matrix = matrix.in_complex
        self.matrix = matrix
        self.A = matrix.original
        self.stopping = stopping
        self.communicator = matrix.communicator

        start_size = self.communicator.largest(0 if x0 is None else largest_entry(start))
        size = max(self.communicator.largest(self._solution_size(f) / scale), start_size)
        if size or self.communicator.largest(f.any()):
            check_size(size)
        self.has_start = start_size > 0
        self.x_scale = power_of_two(size)
        self.f = np.divide(f if scale == 1 else f / scale, self.x_scale, dtype=self.A.dtype)
        self.start = np.divide(start, self.x_scale, dtype=self.A.dtype)
        self._x0 = self.start
        self.f_norm = self.communicator.norm(self.f)
        self.is_homogeneous = self.f_norm == 0

    def _solution_size(self, f: Array) -> float:
        """Roughly the largest entry of the solution, if A's are near 1."""
        return largest_entry(f)

    def residual_at(self, x: Array) -> Array:
        return self.f - self.A @ x

    def size_of(self, x: Array, units: Array | None = None) -> float:
        """What the error of x is relative to: its norm or, for f = 0, that of x0."""
        x = self._x0 if self.is_homogeneous else x
        return self.communicator.norm(x if units is None else units * x) or 1e-300

    def solution(self, x: Array) -> Array:
        """A method's x in the caller's units."""
        with np.errstate(over="ignore"):
            return x * self.x_scale

    @abstractmethod
    def judge(self, x: Array, rtol: float) -> Verdict:
        """The residuals of an x, and whether they meet this tolerance."""

    def judged(self, iterate: Iterate) -> Iterate:
        """The iterate with a verdict, and with an x that its method will not overwrite."""
        if iterate.verdict is not None:
            return iterate
        x = iterate.restored()
        return iterate._replace(x=x, restore=None, verdict=self.judge(x, self.stopping.rtol))

    def verdict(self) -> Verdict:
        """The verdict on the latest iterate, which is computed only once."""
        self.latest = self.judged(self.latest)
        return self.latest.verdict

    @abstractmethod
    def observe(self, iterate: Iterate) -> float:
        """Take this iterate as the latest, and return its stopping measure for the history."""

    def observe_start(self, source: Source) -> float:
        return self.observe(Iterate(self.start, source, may_stop=self.xtol == math.inf))

    @abstractmethod
    def ending(self, measure: float) -> Status | None:
        """The status to end on if the latest iterate, which has this measure, meets the goal."""

    def keep_if_best(self, iterate: Iterate) -> None:
        """Remember the best iterate, for a run that does not reach its goal."""
        iterate = self.judged(iterate)
        merit = self._merit(iterate)
        if math.isfinite(sum(merit)) and (self.best is None or merit < self._merit(self.best)):
            self.best = iterate

    def _merit(self, iterate: Iterate) -> tuple[float, ...]:
        """The error comes first, since rounding can leave even the right x a large residual."""
        error = iterate.verdict.error
        return 1.0 if error is None else min(error, 1.0), iterate.verdict.residual
