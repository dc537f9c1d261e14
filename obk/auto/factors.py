"""Factorizations that apply A†, from LAPACK and SuperLU.

Each function returns None if its kind of factor cannot be trusted with this matrix. Whether a
matrix is singular is judged after scaling, so that the units of its rows and columns do not decide.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from obk.core.arrays import (
    EPSILON,
    Array,
    Matrix,
    Pattern,
    Rows,
    adjoint,
    adjoint_times,
    dense,
    inverse,
    norm,
    pattern_of,
    rows_of,
)
from obk.core.compiled import exact
from obk.core.scaling import (
    column_norms,
    quantile,
    reciprocal,
    scale_rows,
    scaled,
    scalings,
    spread,
)
from obk.engine.threads import one_blas_thread

SINGULAR = 1e14  # a condition number that rounding alone could give a singular matrix
SQUARING_IS_SAFE = 1e11  # the largest condition number of AᴴA that refinement easily repairs
DAMPING = 1e-10

Solve: TypeAlias = Callable[[Array, bool], Array]
"""Applies an inverse to a vector, or with True its adjoint."""
Lu: TypeAlias = Callable[[Matrix], Solve | None]


class Factor(NamedTuple):
    name: str
    apply: Callable[[Array], Array]
    condition: float
    """Times the rounding unit, about the relative error of one application."""
    algorithm: str = "LU"
    is_inverse: bool = False
    """Whether the matrix has proved to be square and not singular."""
    squares_condition: bool = False
    """Whether `condition` is that of AᴴA."""


def dense_lu(matrix: Matrix) -> Solve | None:
    factorize, substitute = _lapack(matrix, "getrf", "getrs")
    lu, pivots, zero_pivot = factorize(dense(matrix))
    return None if zero_pivot else lambda b, back: substitute(lu, pivots, b, trans=2 * back)[0]


def band_lu(matrix: Any, order: Array | None = None) -> Solve | None:
    """For a sparse matrix whose band is narrow with its rows and columns in this order."""
    n = matrix.shape[0]
    order = np.arange(n) if order is None else order
    place = inverse(order)
    below, above = band_of(pattern_of(matrix), place)
    band = np.zeros((n, 2 * below + above + 1), matrix.dtype)
    _fill_band(rows_of(matrix), place, below + above, band)
    factorize, substitute = _lapack(matrix, "gbtrf", "gbtrs")
    with one_blas_thread():  # its blocks are too small to share
        lu, pivots, zero_pivot = factorize(band.T, below, above, overwrite_ab=True)

    def solve(b: Array, back: bool) -> Array:
        return substitute(lu, below, above, b[order], pivots, trans=2 * back)[0][place]

    return None if zero_pivot else solve


@exact
def band_of(pattern: Pattern, place: Array) -> tuple[int, int]:
    """The diagonals below and above the main one, with row and column i moved to place[i]."""
    indptr, indices = pattern
    below = above = 0
    for i in range(place.size):
        for p in range(indptr[i], indptr[i + 1]):
            offset = place[i] - place[indices[p]]
            below = max(below, offset)
            above = max(above, -offset)
    return below, above


@exact
def _fill_band(rows: Rows, place: Array, diagonal: int, band: Array) -> None:
    indptr, indices, values = rows
    for i in range(place.size):
        for p in range(indptr[i], indptr[i + 1]):
            column = place[indices[p]]
            band[column, diagonal + place[i] - column] = values[p]


def sparse_lu(matrix: Any, is_definite: bool = False) -> Solve | None:
    from scipy.sparse.linalg import splu

    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
    settings = symmetric | {"options": {"SymmetricMode": True}} if is_definite else {}
    try:
        factor = splu(matrix.tocsc(), **settings)
    except RuntimeError:
        return None
    return lambda b, back: factor.solve(b, "H" if back else "N")


def square(matrix: Matrix, lu: Lu, name: str) -> Factor | None:
    """LU of a matrix that is not singular."""
    for rows, columns in scalings(matrix):
        solve = lu(scaled(matrix, rows, columns)) if rows.all() and columns.all() else None
        if solve and (condition := _inverse_norm(solve, matrix)) < SINGULAR:
            apply = partial(_solve_scaled, solve, rows, columns)
            return Factor(name, apply, condition, is_inverse=True)
    return None


def _solve_scaled(solve: Solve, rows: Array, columns: Array, r: Array) -> Array:
    return columns * solve(rows * r, False)


def normal_equations(matrix: Matrix, lu: Lu) -> Factor | None:
    """AᴴA or AAᴴ, whichever is smaller, for a matrix of full rank that is well conditioned."""
    is_tall = matrix.shape[0] >= matrix.shape[1]
    tall = matrix if is_tall else adjoint(matrix)
    scales = reciprocal(column_norms(tall))
    tall = scaled(tall, None, scales)
    gram = adjoint(tall) @ tall
    if not scales.all():  # an empty column's unknown stays 0
        gram = gram + sparse.diags_array((scales == 0).astype(float))
    solve = lu(gram)
    if not solve or not (condition := _inverse_norm(solve, gram)) < SQUARING_IS_SAFE:
        return None

    def apply(r: Array) -> Array:
        if is_tall:
            return scales * solve(adjoint_times(tall, r), False)
        return tall @ solve(scales * r, False)

    condition *= math.sqrt(tall.shape[0])
    return Factor(
        "the normal equations", apply, condition, "normal equations", squares_condition=True
    )


def pivoted_qr(matrix: Matrix) -> Factor:
    """For any matrix. One of lower rank is written as some of its columns times an echelon form."""
    is_tall = matrix.shape[0] >= matrix.shape[1]
    tall = dense(matrix) if is_tall else adjoint(dense(matrix))
    best = first = _Qr(tall)
    if first.rank < tall.shape[1] and spread(first.row_sizes) > 30:
        others = [_Qr(scaled(tall, rows), 100) for rows, _ in scalings(tall)]
        best = max([*others, first], key=lambda qr: qr.rank)
    parts = [first]
    name = "pivoted QR"
    if best.rank < tall.shape[1]:
        parts = [_Qr(tall[:, best.pivots[: best.rank]]), _Qr(adjoint(best.echelon()))]
        name += f", rank {best.rank}"

    def apply(r: Array) -> Array:
        for position, part in enumerate(parts if is_tall else parts[::-1]):
            is_fit = position == 0 and (is_tall or len(parts) == 2)
            r = part.fit(r) if is_fit else part.least_norm(r)
        return r

    return Factor(name, apply, best.condition, "QR")


def augmented_matrix(matrix: Any, weights: Array | float = 1.0) -> Any:
    """[[δ/w², A], [Aᴴ, −δ]], which holds min ‖w(r − Ax)‖² + δ²‖x‖² without squaring A."""
    m, n = matrix.shape
    upper = sparse.diags_array(np.broadcast_to(DAMPING / weights**2, m))
    blocks = [[upper, matrix], [adjoint(matrix), -DAMPING * sparse.eye_array(n)]]
    return sparse.block_array(blocks, format="csr")


def augmented(matrix: Any) -> Factor | None:
    """For any sparse matrix. Singular values under about DAMPING times a light row count as 0."""
    sizes = scale_rows(matrix)
    if sizes.has_uneven_columns and matrix.shape[0] >= matrix.shape[1]:
        factor, has_null_space = _augmented(matrix, sizes.equilibrium[1])
        if not has_null_space:
            return factor
    return _augmented(matrix, np.ones(matrix.shape[1]))[0]


def _augmented(matrix: Any, columns: Array) -> tuple[Factor | None, bool]:
    (m, n) = matrix.shape
    sizes = scale_rows(scaled(matrix, None, columns))
    unit = sizes.unit
    rows = reciprocal(sizes.row_norms)
    weights = np.clip(sizes.row_norms / quantile(sizes.row_norms, 0.05), 1e-30, 1e30)
    if not (solve := sparse_lu(augmented_matrix(unit, weights))):
        return None, False

    def null_part(x: Array) -> Array:
        """δ²(AᴴA + δ²)⁻¹ keeps the null space and all but removes the rest."""
        for _ in range(3):
            x = -DAMPING * solve(np.concatenate((np.zeros(m), x)), False)[m:]
        return x

    has_null_space = norm(null_part(_random(n, unit.dtype))) > 1e-6

    def apply(r: Array) -> Array:
        both = np.zeros(m + n, unit.dtype)
        for _ in range(4):  # on the system without δ in its lower corner
            upper = rows * r - DAMPING / weights**2 * both[:m] - unit @ both[m:]
            both += solve(np.concatenate((upper, -adjoint_times(unit, both[:m]))), False)
        x = both[m:]
        for _ in range(2 * has_null_space):
            x = x - null_part(x)
        return columns * x

    return Factor("LU of the augmented system", apply, 1 / DAMPING), has_null_space


class _Qr:
    """Householder QR of a tall array, with sorted rows and pivoted columns.

    That keeps the error in each row small beside the row itself (Cox and Higham, 1998).
    """

    def __init__(self, tall: Array, margin: float = 1) -> None:
        from scipy.linalg import qr

        self.scales = reciprocal(column_norms(tall))
        even = tall * self.scales
        self.row_sizes = scale_rows(even).row_norms
        self.order = np.argsort(-self.row_sizes, kind="stable")
        (self.reflectors, self.tau), self.r, self.pivots = qr(
            even[self.order], overwrite_a=True, mode="raw", pivoting=True, check_finite=False
        )
        diagonal = abs(self.r.diagonal())
        (m, n) = tall.shape
        self.noise = margin * EPSILON * max(32, 4 * math.sqrt(m), n)
        self.rank = int((diagonal > self.noise).sum())
        self.condition = 1 / diagonal[self.rank - 1] if self.rank else 1.0

    def fit(self, r: Array) -> Array:
        """The x that minimises ‖r − Ax‖."""
        x = self._substitute(self._rotate(r[self.order], back=True)[: self.tau.size], back=False)
        return self.scales * x[inverse(self.pivots)]

    def least_norm(self, r: Array) -> Array:
        """The shortest y with Aᴴy = r."""
        y = np.zeros(self.order.size, self.r.dtype)
        y[: r.size] = self._substitute((self.scales * r)[self.pivots], back=True)
        return self._rotate(y, back=False)[inverse(self.order)]

    def echelon(self) -> Array:
        """G with A = A[:, pivots[:rank]] @ G. Noise is cleared, as large units would magnify it."""
        rank = self.rank
        norms = reciprocal(self.scales)[self.pivots]
        rest = self._substitute(self.r[:rank, rank:], back=False)
        rest[abs(rest) < min(self.noise * self.condition, 1e-11)] = 0
        form = np.hstack((np.eye(rank), rest * norms[rank:] / norms[:rank, None]))
        return form[:, inverse(self.pivots)]

    def _substitute(self, b: Array, back: bool) -> Array:
        upper = self.r[: len(b), : len(b)]
        return _lapack(upper, "trtrs")[0](upper, b, trans=2 * back)[0] if b.size else b

    def _rotate(self, v: Array, back: bool) -> Array:
        if not self.tau.size:
            return v
        mode = "N" if not back else "C" if self.r.dtype.kind == "c" else "T"
        return _lapack(self.r, "ormqr")[0]("L", mode, self.reflectors, self.tau, v[:, None], 1)[0][
            :, 0
        ]


def _lapack(matrix: Matrix, *names: str) -> Any:
    from scipy.linalg import get_lapack_funcs

    return get_lapack_funcs(names, dtype=matrix.dtype)


def _random(n: int, dtype: Any) -> Array:
    return np.random.default_rng(0).standard_normal(n).astype(dtype)


def _inverse_norm(solve: Solve, matrix: Matrix) -> float:
    """By one step of inverse iteration."""
    with np.errstate(all="ignore"):
        image = solve(_random(matrix.shape[0], matrix.dtype), False)
        return norm(solve(image / norm(image), True))
