"""LAPACK's factorizations. Each returns None if its kind cannot be trusted with the matrix."""

import math
import threading

import numpy as np
import scipy  # which loads scipy.linalg only when it is used

from obk.auto import costs
from obk.auto.factor import Factor, Solve
from obk.auto.site import Site
from obk.auto.sparse_lu import scaled_lu
from obk.core.arrays import EPSILON, Array, Matrix, adjoint, dense, inverse
from obk.core.scaling import column_norms, reciprocal, scale_rows, scaled, scalings, spread

CLEAR_GAP = 1e11  # past this condition number, the pivots that are kept run into those dropped


def dense_lu(site: Site) -> Factor | None:
    """The LU of a square matrix with partial pivoting."""
    A = site.A
    factorize, substitute = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), dtype=A.dtype)

    def factorize_scaled(rows: Array, columns: Array) -> Solve | None:
        if site.matrix.is_dense:
            array = np.multiply(A, rows[:, None], order="F")
            array *= columns
        else:
            array = scaled(A, rows, columns).toarray(order="F")
        factors, pivots, zero_pivot = factorize(array, overwrite_a=True)

        def solve(b: Array, is_adjoint: bool) -> Array:
            # SciPy shifts the pivots in place during the call, so threads must not share them.
            return substitute(factors, pivots.copy(), b, trans=2 if is_adjoint else 0)[0]

        return None if zero_pivot else solve

    with site.dense(math.prod(A.shape), costs.dense_factor(A, 0.015)):
        return scaled_lu(site, factorize_scaled, "dense LU")


def pivoted_qr(site: Site) -> Factor | None:
    """The pivoted QR of any matrix, or None if there is no clear gap that tells its rank."""
    with site.dense(8 * math.prod(site.A.shape), costs.dense_factor(site.A, 0.3)):
        return _pivoted_qr(site.A, site.weights)


def _pivoted_qr(A: Matrix, weights: Array) -> Factor | None:
    weighted = dense(scaled(A, weights))
    is_tall = weighted.shape[0] >= weighted.shape[1]
    tall = weighted if is_tall else adjoint(weighted)
    plain = best = _Qr(tall)
    if best.rank < tall.shape[1] and spread(best.row_sizes) > 30:  # small rows may hold more rank
        for rows, _ in scalings(scale_rows(tall)):
            rescaled = _Qr(scaled(tall, rows), margin=100)
            if rescaled.rank >= best.rank:
                best = rescaled
    if best.rank == tall.shape[1]:
        whole = plain.fit if is_tall else plain.least_norm
        return Factor("pivoted QR", "QR", lambda r: whole(weights * r), best.condition)
    if best.condition > CLEAR_GAP:
        return None
    del plain
    # A matrix of lower rank is some of its columns times an echelon form.
    columns = _Qr(tall[:, best.pivots[: best.rank]])
    echelon = _Qr(adjoint(best.echelon()))
    first, second = (columns, echelon) if is_tall else (echelon, columns)
    name = f"pivoted QR, rank {best.rank}"
    return Factor(name, "QR", lambda r: second.least_norm(first.fit(weights * r)), best.condition)


def truncated_svd(site: Site) -> Factor | None:
    """The SVD of any matrix, without the singular values that are zero to rounding."""
    A = site.A
    weights = site.weights
    try:
        with site.dense(4 * math.prod(A.shape) + 5 * min(A.shape) ** 2, costs.dense_factor(A, 0.6)):
            weighted = dense(scaled(A, weights))
            U, values, Vh = scipy.linalg.svd(weighted, full_matrices=False, overwrite_a=True)
    except scipy.linalg.LinAlgError:
        return None
    rank = int((values > EPSILON * math.sqrt(max(64, *A.shape)) * values[0]).sum())

    def apply(r: Array) -> Array:
        coefficients = ((weights * r).conj() @ U[:, :rank]) / values[:rank]
        return (coefficients @ Vh[:rank]).conj()

    condition = values[0] / values[rank - 1] if rank else 1.0
    return Factor(f"truncated SVD, rank {rank}", "SVD", apply, condition, is_surest=True)


class _Qr:
    """Householder QR of a tall array, with sorted rows and pivoted columns.

    That keeps the error in each row small beside the row itself (Cox and Higham, 1998). A pivot
    counts towards the rank if it is `margin` times larger than rounding could make it.
    """

    def __init__(self, tall: Array, margin: float = 1) -> None:
        m, n = tall.shape
        self.scales = reciprocal(column_norms(tall))
        even = tall * self.scales
        self.row_sizes = scale_rows(even).row_norms
        self.order = np.argsort(-self.row_sizes, kind="stable")
        even = np.asfortranarray(even[self.order])
        (self.reflectors, self.tau), self.r, self.pivots = scipy.linalg.qr(
            even, overwrite_a=True, mode="raw", pivoting=True, check_finite=False
        )
        diagonal = abs(self.r.diagonal())
        self.noise = margin * EPSILON * max(32, 4 * math.sqrt(m), n)
        self.rank = int((diagonal > self.noise).sum())
        self.condition = 1 / diagonal[self.rank - 1] if self.rank else 1.0
        self._lock = threading.Lock()

    def fit(self, r: Array) -> Array:
        """The x that minimises ‖r − Ax‖."""
        rotated = self._rotate(r[self.order], is_adjoint=True)
        x = self._substitute(rotated[: self.tau.size], is_adjoint=False)
        return self.scales * x[inverse(self.pivots)]

    def least_norm(self, r: Array) -> Array:
        """The shortest y with Aᴴy = r."""
        y = np.zeros(self.order.size, self.r.dtype)
        y[: r.size] = self._substitute((self.scales * r)[self.pivots], is_adjoint=True)
        return self._rotate(y, is_adjoint=False)[inverse(self.order)]

    def echelon(self) -> Array:
        """G with A = A[:, pivots[:rank]] @ G. Noise is cleared, as large units would magnify it."""
        rank = self.rank
        norms = reciprocal(self.scales)[self.pivots]
        rest = self._substitute(self.r[:rank, rank:], is_adjoint=False)
        rest[abs(rest) < min(self.noise * self.condition, 1e-11)] = 0
        form = np.hstack((np.eye(rank), rest * norms[rank:] / norms[:rank, None]))
        return form[:, inverse(self.pivots)]

    def _substitute(self, b: Array, is_adjoint: bool) -> Array:
        if not b.size:
            return b
        upper = self.r[: len(b), : len(b)]
        solve = scipy.linalg.get_lapack_funcs("trtrs", dtype=upper.dtype)
        return solve(upper, b, trans=2 if is_adjoint else 0)[0]

    def _rotate(self, v: Array, is_adjoint: bool) -> Array:
        if not self.tau.size:
            return v
        mode = "N"
        if is_adjoint:
            mode = "C" if self.r.dtype.kind == "c" else "T"
        multiply = scipy.linalg.get_lapack_funcs("ormqr", dtype=self.r.dtype)
        with self._lock:  # LAPACK changes the reflectors during the call
            return multiply("L", mode, self.reflectors, self.tau, v[:, None], 1)[0][:, 0]
