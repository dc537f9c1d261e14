"""The baselines of recent papers, in plain NumPy, so that they are timed as a user's method is.

Each is a generator function of A, f and x, where A is a dense array or is in CSR form. It yields x
after each iteration, with the number of rows that the iteration read. An iteration is one step or,
with `steps`, so many, which is m by default. Below, r = f − Ax, and aᵢ is row i of A.
"""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from obk.core.arrays import Array
from obk.core.options import default_block_count
from obk.engine.blocks import Blocks
from obk.engine.meter import setup_done

Iterates: TypeAlias = Iterator[tuple[Array, int]]


def grbk(
    A: Any,
    f: Array,
    x: Array,
    rng: Generator,
    k: int | None = None,
    theta: float = 0.5,
    afresh: bool = False,
) -> Iterates:
    """Greedy randomized block Kaczmarz (Liu and Gu, 2021): project onto a block far from x."""
    m = len(f)
    k = k or default_block_count(m)
    blocks = Blocks(A, np.array_split(rng.permutation(m), k), afresh=afresh)
    block_of_row = np.empty(m, int)
    for number, rows in enumerate(blocks.rows):
        block_of_row[rows] = number
    block_norms = np.bincount(block_of_row, squared_row_norms(A), k)
    setup_done(f"k = {k} random blocks, drawn among the farthest")
    while True:
        block_squares = np.bincount(block_of_row, abs(f - A @ x) ** 2, k)
        weights = block_squares * is_far(block_squares, block_norms, theta)
        if weights.any():
            blocks.project(rng.choice(k, p=weights / weights.sum()), f, x)
        yield x, m


def fdbk(A: Any, f: Array, x: Array, momentum: float = 0.0) -> Iterates:
    """Fast deterministic block Kaczmarz (Chen and Huang, 2022): x += (ηᴴr / ‖Aᴴη‖²) Aᴴη.

    η is r on the far rows. `momentum` is β in a further step of β (x − the previous x).
    """
    squared_norms = squared_row_norms(A)
    step = np.zeros_like(x)
    setup_done("averaged steps onto the farthest rows", k=1)
    while True:
        r = f - A @ x
        rows = np.flatnonzero(is_far(abs(r) ** 2, squared_norms, theta=0.5))
        step = averaged_step(A[rows], r[rows], r[rows]) + momentum * step
        x += step
        yield x, len(f)


def rabk(
    A: Any,
    f: Array,
    x: Array,
    rng: Generator,
    sample_size: int | None = None,
    momentum: float = 0.0,
) -> Iterates:
    """Randomized averaged block Kaczmarz (Necoara, 2019), with the adaptive step length.

    That is FDBK's step and `momentum`, with ηᵢ = rᵢ / ‖aᵢ‖² on a sample, of 20 rows by default.
    """
    m = len(f)
    sample_size = min(sample_size or 20, m)
    per_square = reciprocals(squared_row_norms(A))
    step = np.zeros_like(x)
    setup_done(f"averaged steps onto {sample_size} random rows", k=1)
    while True:
        rows = rng.choice(m, sample_size, replace=False)
        B = A[rows]
        r = f[rows] - B @ x
        step = averaged_step(B, r * per_square[rows], r) + momentum * step
        x += step
        yield x, sample_size


def qrk(
    A: Any,
    f: Array,
    x: Array,
    rng: Generator,
    q: float = 0.7,
    sample_size: int | None = None,
    fresh_sample: bool = False,
    steps: int | None = None,
) -> Iterates:
    """Quantile RK (Haddock, Needell, Rebrova and Swartworth, 2022), for a partly corrupted f.

    It draws a row uniformly, and steps onto it only if its distance from x is within a sample's
    quantile `q`. The sample is a sliding window of the last rows that were drawn, 400 by default.
    With `fresh_sample` it is drawn anew at each step, and its rows count as read.
    """
    m = len(f)
    steps = steps or m
    sample_size = sample_size or 400
    per_norm = np.sqrt(reciprocals(squared_row_norms(A)))
    position = max(int(q * sample_size) - 1, 0)
    usable = np.flatnonzero(per_norm) if per_norm.any() else np.arange(m)

    def sampled_distances() -> Array:
        rows = usable[rng.integers(usable.size, size=sample_size)]
        return abs(f[rows] - A[rows] @ x) * per_norm[rows]

    draws = endless_draws(np.sign(per_norm), rng)
    setup_done(f"single rows, within the {q:g}-quantile of {sample_size}", k=m)
    distances = sampled_distances()
    oldest = itertools.cycle(range(sample_size))
    while True:
        for i in itertools.islice(draws, steps):
            if fresh_sample:
                distances = sampled_distances()
            columns, a = row(A, i)
            r = f[i] - a @ x[columns]
            distance = abs(r) * per_norm[i]
            if distance <= np.partition(distances, position)[position]:
                x[columns] += r * per_norm[i] ** 2 * a.conj()
            distances[next(oldest)] = distance
        yield x, steps * (1 + sample_size) if fresh_sample else steps


def sparse_rk(
    A: Any, f: Array, x: Array, rng: Generator, lam: float = 1.0, steps: int | None = None
) -> Iterates:
    """Randomized sparse Kaczmarz (Schöpfer and Lorenz, 2019), for the least λ‖x‖₁ + ½‖x‖².

    It takes RK's step on z with the residual of x, and x is z shrunk towards 0 by λ = `lam`.
    """
    steps = steps or len(f)
    moves = rk_steps(A, f, x, rng)
    z = x + lam * x * reciprocals(abs(x))
    setup_done(f"single rows, shrunk by {lam:g}", k=len(f))
    while True:
        for columns, step in itertools.islice(moves, steps):
            z[columns] += step
            sizes = abs(z[columns])
            x[columns] = z[columns] * (np.maximum(sizes - lam, 0) / np.maximum(sizes, 1e-300))
        yield x, steps


def tark(
    A: Any, f: Array, x: Array, rng: Generator, burn_in: int | None = None, steps: int | None = None
) -> Iterates:
    """Tail-averaged RK (Epperly, Goldshlager and Webber, arXiv:2411.19877), which tends to A†f.

    It yields RK's iterates for `burn_in` steps, and then the mean of those that follow. By default
    the burn-in grows with the run, and is between a quarter and a half of it.
    """
    steps = steps or len(f)
    moves = rk_steps(A, f, x, rng)
    start = burn_in or 0  # the mean is of the iterates after this step
    total, total_before_doubling = np.zeros((2, x.size), x.dtype)
    setup_done("single rows, drawn by squared norm, averaged", k=len(f))
    for taken, (columns, step) in enumerate(moves, start=1):
        x[columns] += step
        if taken > start:
            total += x
        if burn_in is None and taken.bit_count() == 1:  # a power of two
            start = taken // 2
            total -= total_before_doubling
            total_before_doubling = total.copy()
        if taken % steps == 0:
            yield total / (taken - start) if taken > start else x, steps


def cgls(A: Any, f: Array, x: Array) -> Iterates:
    """CG on AᴴAx = Aᴴf (Hestenes and Stiefel, 1952), the yardstick from outside the family."""
    adjoint = A.conj().T if np.iscomplexobj(A) else A.T
    setup_done("all rows at once", k=1)
    r = f - A @ x
    direction = gradient = adjoint @ r
    gamma = np.vdot(gradient, gradient).real
    rounding = 1e-31 * gamma  # going on past that would undo the answer
    while True:
        if gamma > rounding:
            image = A @ direction
            alpha = gamma / np.vdot(image, image).real
            x += alpha * direction
            r -= alpha * image
            gradient = adjoint @ r
            previous = gamma
            gamma = np.vdot(gradient, gradient).real
            direction = gradient + gamma / previous * direction
        yield x, len(f)


def is_far(squares: Array, squared_norms: Array, theta: float) -> Array:
    """Whether each row or block has dᵢ ≥ θ max d + (1 − θ) ‖r‖² / ‖A‖²_F, the greedy test.

    Here dᵢ = ‖rᵢ‖² / ‖Aᵢ‖²_F, which is `squares` over `squared_norms`.
    """
    d = squares * reciprocals(squared_norms)
    mean = squares.sum() / (squared_norms.sum() or 1)
    return d >= min(theta * d.max() + (1 - theta) * mean, d.max())


def averaged_step(B: Any, eta: Array, r: Array) -> Array:
    """The step (ηᴴr / ‖Bᴴη‖²) Bᴴη onto the one equation ηᴴBx = ηᴴf, or 0 if Bᴴη is 0.

    r is the residual of the rows B.
    """
    direction = (eta.conj() @ B).conj()
    return np.vdot(eta, r) / (np.vdot(direction, direction).real or np.inf) * direction


def rk_steps(A: Any, f: Array, x: Array, rng: Generator) -> Iterator[tuple[Any, Array]]:
    """RK's steps from x as it then is, each with the columns of its row, drawn by ‖aᵢ‖²."""
    squared_norms = squared_row_norms(A)
    per_square = reciprocals(squared_norms)

    def step(i: int) -> tuple[Any, Array]:
        columns, a = row(A, i)
        return columns, (f[i] - a @ x[columns]) * per_square[i] * a.conj()

    return map(step, endless_draws(squared_norms, rng))


def row(A: Any, i: int) -> tuple[Any, Array]:
    """The columns of row i of a dense or a CSR matrix, as an index for x, and its entries."""
    if isinstance(A, np.ndarray):
        return slice(None), A[i]
    entries = slice(A.indptr[i], A.indptr[i + 1])
    return A.indices[entries], A.data[entries]


def squared_row_norms(A: Any) -> Array:
    """The squared norm ‖aᵢ‖² of each row of a dense or a CSR matrix."""
    return (abs(A) ** 2).sum(axis=1)


def reciprocals(sizes: Array) -> Array:
    """The reciprocal of each size, and 0 where the size is 0, as for an empty row."""
    return 1 / np.where(sizes > 0, sizes, np.inf)


def endless_draws(weights: Array, rng: Generator) -> Iterator[int]:
    """Yield one row after another, each drawn in proportion to its weight."""
    edges = np.cumsum(weights if weights.any() else np.ones(weights.size))
    while True:
        yield from np.searchsorted(edges, edges[-1] * rng.random(1000), "right").tolist()
