"""RBK: randomized block Kaczmarz."""

import numpy as np

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System
from obk.paper.partitioning import uniform_blocks

DRAWS_AT_ONCE = 256


def random_blocks(m: int, k: int, random: np.random.Generator) -> list[Array]:
    return [np.sort(rows) for rows in uniform_blocks(random.permutation(m), k)]


def grouped(m: int, k: int, groups: str, random: np.random.Generator) -> list[Array]:
    """The paper leaves open whether the rows are grouped at random or in consecutive runs."""
    return random_blocks(m, k, random) if groups == "random" else uniform_blocks(np.arange(m), k)


class Rbk(Method):
    """Cut the rows into k blocks. Each iteration projects onto one, drawn uniformly."""

    takes = ("k", "groups", "afresh")

    def prepare(self, clock: Clock) -> None:
        groups = self.options.groups
        self.blocks = self.projections(grouped(self.m, self.k, groups, self.random(0)), clock)
        self.choice = f"k = {self.k}, cut {'at random' if groups == 'random' else 'into runs'}"

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, random = system.start.copy(), self.random(1)
        project = self.blocks.stepper(system.rhs, x)
        while True:
            for drawn in random.integers(self.k, size=(DRAWS_AT_ONCE, 1)):
                project(drawn)
                yield Iterate(x, 1)
