"""Single rows, in turn (Kaczmarz, 1937) or at random (Strohmer and Vershynin, 2009)."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from obk.core.arrays import Array, rows_of
from obk.core.clock import Clock
from obk.core.compiled import exact
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System
from obk.engine.row_kernels import project_rows


class Kaczmarz(Method):
    """x ← x + relax · (f_i − a_i x) a_iᴴ / ‖a_i‖² for each row in turn, m steps at a time."""

    takes: tuple[str, ...] = ("relax",)
    rule = "in turn"

    def prepare(self, clock: Clock) -> None:
        self.k, self.choice = self.m, f"single rows, {self.rule}"

    def orders(self) -> Iterator[Array]:
        """The rows of each iteration."""
        return repeat(np.arange(self.m, dtype=np.uint32))

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, rows = system.start.copy(), rows_of(self.matrix.unit)
        for order in self.orders():
            project_rows(order, self.options.relax, rows, system.rhs, x)
            yield Iterate(x, self.m)


class Rk(Kaczmarz):
    """Each step draws row i with probability ‖a_i‖² / ‖A‖²."""

    rule = "drawn by squared norm"

    def orders(self) -> Iterator[Array]:
        return draws(self.matrix.relative_norms**2, self.m, self.random(1))


def draws(weights: Array, count: int, random: np.random.Generator) -> Iterator[Array]:
    """Batches of indices, each drawn with a probability in proportion to its weight."""
    edges = np.cumsum(weights if weights.any() else weights + 1)
    edges /= edges[-1]
    guide = np.searchsorted(edges, np.arange(edges.size) / edges.size).astype(np.uint32)
    while True:
        yield _locate(random.random(count), edges, guide)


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
