"""The baselines that every paper on Kaczmarz methods compares with.

Each is a generator function of A, f and x, which it moves in place and yields after each iteration.
`relax` is the factor on each step, and aᵢ is row i of A. An iteration of a method on single rows
is `steps` steps, which a compiled kernel takes. That is m by default, and papers print 1.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from obk.core.arrays import Array, Rows, add_row, adjoint, plain, row_times, rows_of
from obk.core.compiled import exact, row_kernel
from obk.core.options import default_block_count
from obk.core.scaling import ScaledMatrix, scale_rows, scaled
from obk.engine.blocks import Blocks, check_vectors
from obk.engine.greedy_rows import greedy_rows
from obk.engine.meter import checked_matrix, count_projections, reused, setup_done

Step: TypeAlias = Callable[[Array, float, Array, Array], None]  # of a batch, relax, rhs and x


def cyclic(
    A: Any, f: Array, x: Array, k: int | None = None, relax: float = 1.0, afresh: bool = False
) -> Iterator[Array]:
    """Cyclic block Kaczmarz: an iteration projects onto each of k runs of rows in turn."""
    m = len(f)
    k = k or default_block_count(m)
    blocks = Blocks(A, np.array_split(np.arange(m), k), afresh=afresh)
    in_turn = np.arange(k)
    setup_done(f"k = {k} in given order")
    while True:
        yield blocks.project(in_turn, f, x, relax)


def kaczmarz(
    A: Any, f: Array, x: Array, relax: float = 1.0, steps: int | None = None
) -> Iterator[Array]:
    """Kaczmarz's method (1937): x ← x + relax · (fᵢ − aᵢx) aᵢᴴ / ‖aᵢ‖² for each row in turn."""
    matrix, rhs, steps = _unit_rows(A, f, x, steps)
    in_turn = (np.arange(len(f) + steps) % len(f)).astype(np.uint32)
    orders = (in_turn[done % len(f) :][:steps] for done in itertools.count(0, steps))
    step = partial(_project_rows, rows_of(matrix.unit))
    yield from _iterate("single rows, in turn", step, orders, relax, rhs, x)


def rk(
    A: Any, f: Array, x: Array, relax: float = 1.0, seed: int = 0, steps: int | None = None
) -> Iterator[Array]:
    """Randomized Kaczmarz (Strohmer and Vershynin, 2009): draw row i in proportion to ‖aᵢ‖²."""
    matrix, rhs, steps = _unit_rows(A, f, x, steps)
    orders = draws(matrix.relative_norms**2, steps, np.random.default_rng([seed, 1]))
    step = partial(_project_rows, rows_of(matrix.unit))
    yield from _iterate("single rows, drawn by squared norm", step, orders, relax, rhs, x)


def motzkin(
    A: Any, f: Array, x: Array, relax: float = 1.0, steps: int | None = None
) -> Iterator[Array]:
    """Motzkin's rule: each step takes the row with the largest distance |fᵢ − aᵢx| / ‖aᵢ‖."""
    matrix, rhs, steps = _unit_rows(A, f, x, steps)
    step = greedy_rows(matrix, draws=False)
    no_draws = itertools.repeat(np.zeros(steps))
    yield from _iterate("single rows, the farthest first", step, no_draws, relax, rhs, x)


def grk(
    A: Any, f: Array, x: Array, relax: float = 1.0, seed: int = 0, steps: int | None = None
) -> Iterator[Array]:
    """Greedy randomized Kaczmarz (Bai and Wu, 2018).

    With r = f − Ax, a step admits the rows whose squared distance |rᵢ|² / ‖aᵢ‖² is at least half
    way from ‖r‖² / ‖A‖² to the largest. It draws one of those by |rᵢ|².
    """
    matrix, rhs, steps = _unit_rows(A, f, x, steps)
    step = greedy_rows(matrix, draws=True)
    uniforms = map(np.random.default_rng([seed, 1]).random, itertools.repeat(steps))
    yield from _iterate("single rows, drawn among the farthest", step, uniforms, relax, rhs, x)


def rek(
    A: Any, f: Array, x: Array, relax: float = 1.0, seed: int = 0, steps: int | None = None
) -> Iterator[Array]:
    """Randomized extended Kaczmarz (Zouzias and Freris, 2013), which tends to A†f for any f.

    A step onto a row of Ax = f − z alternates with one that takes a column of A out of z. Both are
    drawn by squared norm. From z = f, z tends to the part of f outside the range of A.
    """
    matrix, rhs, steps = _unit_rows(A, f, x, steps)
    sizes = matrix.relative_norms  # with which the norms of the columns stay in range
    columns = reused(matrix, "columns", lambda: scale_rows(adjoint(scaled(matrix.unit, sizes))))
    z = sizes * rhs
    row_draws = draws(sizes**2, steps, np.random.default_rng([seed, 1]))
    column_draws = draws(columns.relative_norms**2, steps, np.random.default_rng([seed, 2]))

    def step(order: Array, *arguments: Any) -> None:
        on_columns = (rows_of(columns.unit), next(column_draws), sizes, z)
        _project_extended(on_columns, rows_of(matrix.unit), order, *arguments)
        count_projections(order.size, 0)  # onto the columns

    choice = "single rows and columns, drawn by squared norm"
    yield from _iterate(choice, step, row_draws, relax, rhs, x)


def _unit_rows(A: Any, f: Array, x: Array, steps: int | None) -> tuple[ScaledMatrix, Array, int]:
    """A, whose `unit` has rows of norm 1, f scaled to match, and the steps of an iteration."""
    matrix = checked_matrix(A)
    f = plain(check_vectors(matrix.original, f, x), x.dtype)
    if matrix.original.dtype != x.dtype:
        matrix = matrix.in_complex
    return matrix, f * matrix.per_row, steps or len(f)


def _iterate(
    choice: str, step: Step, batches: Iterator[Array], relax: float, rhs: Array, x: Array
) -> Iterator[Array]:
    """Yield x after each batch, which holds a row or a random number for each step."""
    setup_done(choice, k=rhs.size)
    for batch in batches:
        step(batch, relax, rhs, x)
        count_projections(batch.size, batch.size, is_compiled=True)
        yield x


@row_kernel
def _project_rows(rows: Rows, order: Array, relax: float, rhs: Array, x: Array) -> None:
    for i in order:
        add_row(rows, i, relax * (rhs[i] - row_times(rows, i, x)), x)


@row_kernel
def _project_extended(
    on_columns: Any, rows: Rows, order: Array, relax: float, rhs: Array, x: Array
) -> None:
    """In turn, move x towards a row with z / sizes taken off its rhs, and z off a column."""
    columns, column_order, sizes, z = on_columns
    for turn, i in enumerate(order):
        if sizes[i] > 0:
            add_row(rows, i, relax * (rhs[i] - z[i] / sizes[i] - row_times(rows, i, x)), x)
        add_row(columns, column_order[turn], -relax * row_times(columns, column_order[turn], z), z)


def draws(weights: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` indices at a time without end, each drawn in proportion to its weight."""
    if not weights.any():
        weights = np.ones(weights.size)
    edges = np.cumsum(weights)
    edges /= edges[-1]
    guide = np.searchsorted(edges, np.arange(edges.size) / edges.size).astype(np.uint32)
    while True:
        yield _locate(rng.random(count), edges, guide)


@exact
def _locate(uniforms: Array, edges: Array, guide: Array) -> Array:
    """The first edge above each number. The guide makes that about two comparisons."""
    found = np.empty(uniforms.size, np.uint32)
    for draw in range(uniforms.size):
        i = np.int64(guide[int(uniforms[draw] * guide.size)])
        while edges[i] <= uniforms[draw]:
            i += 1
        found[draw] = i
    return found
