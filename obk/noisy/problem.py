"""A caller's noisy problem, checked, with noise of one size in every row and numbers near 1."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import Array, norm
from obk.core.errors import InputError
from obk.core.inputs import as_bounds, as_matrix, as_size, as_vector
from obk.core.options import Stopping
from obk.core.problem import Iterate, Problem, Source, Verdict, tamed
from obk.core.result import Status
from obk.core.scaling import scale_rows, scaled

MARGIN = 2  # standard deviations of ‖e‖², since stopping late costs far more than stopping early


class NoisyProblem(Problem):
    """f = Ax + e within bounds, under the discrepancy principle (Morozov, 1966).

    A run stops, with the status `success`, at the first x with ‖f − Ax‖ ≤ `aim`. That and `noise`,
    the caller's ‖e‖ if it is known, are over `f_scale`, after any division by the rows' deviations.
    """

    aim: float
    success: Status

    def __init__(
        self, A: Any, f: Any, noise: Any, bounds: Any, x0: Any, stopping: Stopping
    ) -> None:
        A = as_matrix(A)
        m, n = A.shape
        f = as_vector(f, "f", m, "rows", is_image=True)
        start = np.zeros(n) if x0 is None else as_vector(x0, "x0", n, "columns", is_image=True)
        low, high = as_bounds(bounds, n)
        self.is_bounded = bool(np.isfinite(low).any() or np.isfinite(high).any())

        self.deviation_count = 0  # the rows for which the caller gave a finite one
        if isinstance(noise, list | tuple) or np.ndim(noise) > 0:
            A, f = _whitened(A, f, _as_deviations(noise, m))
            self.deviation_count = f.size
            noise = math.sqrt(f.size + MARGIN * math.sqrt(2 * f.size))
        else:
            f = as_vector(f, "f", m, "rows")
            noise = None if noise is None else as_size(noise, "noise")
        if self.is_bounded:
            A, f, start = _with_real_unknowns(A, f, start)

        matrix, scale = tamed(scale_rows(A))
        super().__init__(matrix, f, start, stopping, scale)
        self.row_norms = matrix.row_norms
        self.f_scale = self.x_scale * scale
        self.noise = None if noise is None else noise / self.f_scale
        self.low = low / self.x_scale
        self.high = high / self.x_scale
        self.start = self.clipped(self.start)

    def judge(self, x: Array, rtol: float) -> Verdict:
        return self.verdict_on(norm(self.residual_at(x)))

    def verdict_on(self, size: float) -> Verdict:
        """The verdict on an x whose residual has this norm."""
        return Verdict(size / (self.f_norm or 1), size <= self.aim)

    def observe_start(self, source: Source) -> float:
        self.best = None
        return super().observe_start(source)

    def observe(self, iterate: Iterate) -> float:
        self.latest = iterate
        residual = self.verdict().residual
        self.keep_if_best(self.latest)  # clipping can leave a later iterate far worse
        return residual

    def ending(self, measure: float) -> Status | None:
        return self.success if self.verdict().is_met else None

    def clipped(self, x: Array) -> Array:
        """A copy of x, moved within the bounds."""
        return np.clip(x, self.low, self.high) if self.is_bounded else x.copy()


def _as_deviations(noise: Any, m: int) -> Array:
    deviations = as_vector(noise, "noise", m, "rows", is_image=True)
    if deviations.dtype.kind == "c":
        raise InputError("noise must be real: it holds the standard deviation of each row")
    is_valid = deviations > 0
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"noise[{row}] is {deviations[row]:g}, but a standard deviation must be above 0. "
            "To leave a row out, make it infinite"
        )
    if np.isinf(deviations).all():
        raise InputError("noise is infinite in every row, which leaves no data")
    return deviations


def _whitened(A: csr_array, f: Array, deviations: Array) -> tuple[csr_array, Array]:
    """Divide each row by its deviation. A row that is left out may hold anything in f."""
    is_kept = np.isfinite(deviations)
    f = as_vector(np.where(is_kept, f, 0), "f", f.size, "rows")
    if not is_kept.all():
        A = A[is_kept]
    with np.errstate(over="ignore"):
        weights = 1 / deviations[is_kept]
        f = weights * f[is_kept]
    if not np.isfinite(f).all():
        raise InputError("noise is so small beside f that their ratio overflows")
    return scaled(A, weights), f


def _with_real_unknowns(A: csr_array, f: Array, start: Array) -> tuple[csr_array, Array, Array]:
    """Write each complex equation as two real ones."""
    if start.imag.any():
        raise InputError("bounds make this a real system, but x0 is complex")
    if A.dtype.kind == "c" or f.dtype.kind == "c":
        A = as_matrix(sparse.vstack((A.real, A.imag), format="csr"))
        f = np.concatenate((f.real, f.imag))
    return A, f, start.real
