"""Cyclic block Kaczmarz."""

from functools import partial

import numpy as np

from obk.core.clock import Clock
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System
from obk.engine.block_kernels import project_blocks, relax_blocks


class Cyclic(Method):
    """Cut the rows, in the given order, into k runs. Each iteration projects onto all in turn."""

    takes = ("k", "relax", "afresh")

    def prepare(self, clock: Clock) -> None:
        self.blocks = self.projections(np.array_split(np.arange(self.m), self.k), clock)
        self.choice = f"k = {self.k} in given order"

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, in_turn, relax = system.start.copy(), np.arange(self.k), self.options.relax
        kernel = project_blocks if relax == 1 else partial(relax_blocks, relax, np.empty_like(x))
        project = self.blocks.stepper(system.rhs, x, kernel)
        while True:
            project(in_turn)
            yield Iterate(x, self.k)
