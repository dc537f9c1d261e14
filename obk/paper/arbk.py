"""aRBK: averaged randomized block Kaczmarz (Algorithm 3 in Liang and Li)."""

import math

import numpy as np

from obk.core.arrays import starts_of
from obk.core.clock import Clock
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System
from obk.paper.rbk import DRAWS_AT_ONCE, grouped


class Arbk(Method):
    """x ← x + (α/k) Σ B†(f − Bx), over one sample B from each of k groups of rows.

    A sample is its whole group unless `sample_size` is smaller. Then the group is cut once, at
    random, into samples of at most that size, so that each is factored once. The default
    α = 2k/(k + 1) is the best step when the mean projector has its spectrum in [1/k, 1].
    """

    takes = ("k", "alpha", "sample_size", "groups", "afresh")

    def prepare(self, clock: Clock) -> None:
        random, size = self.random(0), self.options.sample_size or self.m
        groups = [
            np.array_split(random.permutation(rows), math.ceil(rows.size / size))
            for rows in grouped(self.m, self.k, self.options.groups, random)
        ]
        self.first_samples = starts_of([len(samples) for samples in groups])
        blocks = [np.sort(rows) for samples in groups for rows in samples]
        self.blocks = self.projections(blocks, clock)
        self.alpha = self.options.alpha or 2 * self.k / (self.k + 1)
        self.choice = f"k = {self.k}, {len(blocks)} samples in all, α = {self.alpha:.3g}"

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, random, firsts = system.start.copy(), self.random(1), self.first_samples
        average = self.blocks.averager(system.rhs, x, self.alpha / self.k)
        draws = math.ceil(DRAWS_AT_ONCE / self.k), self.k
        while True:
            for samples in random.integers(firsts[:-1], firsts[1:], size=draws):
                average(samples)
                yield Iterate(x, self.k)
