"""Find the null vectors of a square matrix with its factor, and project them out (Chan, 1984)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.auto.factor import SINGULAR, Factor, Solve
from obk.auto.survey import Survey
from obk.core.arrays import EPSILON, Array, Matrix, precise_residual, random_vector, with_values
from obk.core.scaling import UNEVEN, entrywise_times, scaled, spread

MOST_NULL_VECTORS = 8  # in each connected component
SURELY_NULL = 1e18  # a condition number past which the factor says nothing of a singular value
LEAST_GAP = 300  # from a null vector's singular value to the next; on a long beam it is about 20


def is_null(B: Matrix, u: Array, v: Array, total: Callable[[Array], Any] = np.sum) -> Any:
    """Whether the singular value uᴴBv is one that rounding could give a singular matrix.

    The entries of B are near 1, and u and v have norm 1. Errors in the entries mostly cancel, but
    those of a repeated stencil add up. An entry that fits in single precision was not rounded.
    """
    single = np.complex64 if B.dtype.kind == "c" else np.float32

    def rounded(entries: Array) -> Array:
        return abs(entries) * (entries.astype(single) != entries)

    value = abs(total(u.conj() * precise_residual(B, v, np.zeros_like(u))))
    added_up = total(abs(u) * entrywise_times(rounded, B, abs(v)))
    squares = total(abs(u) ** 2 * entrywise_times(lambda b: rounded(b) ** 2, B, abs(v) ** 2))
    return value <= EPSILON * (0.1 + added_up + 32 * np.sqrt(squares))


def deflated(
    survey: Survey, solve: Solve, rows: Array, columns: Array, name: str, algorithm: str
) -> Factor | None:
    """A factor that applies A† for a square A that is singular, or nearly so.

    `solve` inverts diag(rows) · A · diag(columns), but for rounding. So it magnifies the null
    vectors on either side enormously, which is how they are found. The result is None if there are
    too many, if uneven units would magnify their errors, or if A is small, where QR is surer.
    """
    A = survey.matrix.original
    B = scaled(A, rows, columns)
    parts = _Components(A)
    left: list[Array] = []
    right: list[Array] = []
    found: list[Array] = []  # the gain of each vector on each component, or NaN if it has none
    while True:
        u = random_vector(rows.size, A.dtype, seed=len(left))
        with np.errstate(all="ignore"):
            for _ in range(2):
                v, _ = parts.orthonormal(right, solve(parts.without(left, u), False))
                u, gains = parts.orthonormal(left, solve(v, True))
        if not ((gains > 0) & (gains < np.inf)).all():  # an overflow leaves a vector of zeros
            return None
        is_found = (gains >= SINGULAR) & is_null(B, u, v, parts.totals)
        if not is_found.any():
            break
        is_uneven = max(spread(rows), spread(columns)) > UNEVEN**2
        if survey.is_small or is_uneven or len(left) == MOST_NULL_VECTORS:
            return None
        left.append(u * is_found[parts.labels])
        right.append(v * is_found[parts.labels])
        found.append(np.where(is_found, gains, np.nan))

    # With no gap after them, they are only the last of many small singular values, and are kept.
    null_gains = np.reshape(found, (-1, gains.size))
    has_gap = ~(null_gains < LEAST_GAP * gains).any(axis=0)
    is_dropped = null_gains > np.where(has_gap, 0, SURELY_NULL)
    condition = float(np.nanmax([*gains, *null_gains[~is_dropped]]))
    if condition > SURELY_NULL:  # many vanishing pivots have ruined the factor
        return None
    dropped = is_dropped.sum()

    # "Shortest" and "nearest" are meant in the caller's units.
    for basis, factors in ((left, rows), (right, columns)):
        for i, vector in enumerate(basis):
            in_units = factors * vector * is_dropped[i][parts.labels]
            basis[i], _ = parts.orthonormal(basis[:i], in_units)

    def apply(r: Array) -> Array:
        return parts.without(right, columns * solve(rows * parts.without(left, r), False))

    name = f"{name}, rank {np.count_nonzero(rows) - dropped}" if dropped else name
    return Factor(name, algorithm, apply, condition, is_inverse=True)


class _Components:
    """The connected components of a matrix. One vector holds a vector for each of them."""

    def __init__(self, A: Matrix) -> None:
        from scipy.sparse.csgraph import connected_components

        n = A.shape[0]
        count = 1
        if not isinstance(A, np.ndarray):
            count, labels = connected_components(with_values(A, np.ones(A.nnz)), directed=False)
        self.labels: Any = 0
        self.totals = lambda vector: vector.sum(keepdims=True)
        if count > 1:
            self.labels = labels
            self.totals = csr_array((np.ones(n), labels, np.arange(n + 1))).T.dot

    def without(self, basis: list[Array], vector: Array) -> Array:
        """The part of a vector that is orthogonal to an orthonormal basis."""
        for member in 2 * basis:  # once leaves too much of a large part
            vector = vector - member * self.totals(member.conj() * vector)[self.labels]
        return vector

    def orthonormal(self, basis: list[Array], vector: Array) -> tuple[Array, Array]:
        """That part with norm 1 on each component where it is not zero, and the norms it had."""
        vector = self.without(basis, vector)
        norms = np.sqrt(self.totals(abs(vector) ** 2))
        return vector / np.where(norms > 0, norms, 1)[self.labels], norms
