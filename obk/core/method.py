"""What the shared loop needs from a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.options import MethodOptions
from obk.core.scaling import ScaledMatrix
from obk.core.system import Iterate, System
from obk.engine.projector import BlockSet, FreshBlocks

Iterates: TypeAlias = Generator[Iterate, None, None]

DEFAULT_BLOCK_ROWS = 25_000


class Method(ABC):
    """One method on one matrix. The constructor does no work; `prepare` does."""

    takes: tuple[str, ...] = tuple(
        name for name in MethodOptions.__annotations__ if name not in ("groups", "afresh")
    )
    """The options that make a difference to it."""
    notices_stalls = False
    """Whether `iterates` ends by itself when the system has no solution."""
    finds_least_squares = False
    """Whether x tends to A†f when the system has no solution."""
    may_find_least_squares = False
    takes_dense = False
    """Whether, given no k, it works on a dense array and on a `Fit`."""
    solves_left = 1
    """The right-hand sides of this call that are still to come, with the present one."""
    warning: str | None = None
    """A doubt about the latest iterate."""

    def __init__(
        self, matrix: ScaledMatrix, options: MethodOptions, communicator: Communicator
    ) -> None:
        self.matrix, self.options, self.communicator = matrix, options, communicator
        self.m = matrix.original.shape[0]
        self.k = options.k or min(self.m, max(2, math.ceil(self.m / DEFAULT_BLOCK_ROWS)))
        self.choice = "the initial point"

    def prepare(self, clock: Clock) -> None:  # noqa: B027
        """The set-up that does not depend on f. It runs once."""

    @abstractmethod
    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        """Yield after each iteration from `system.start`. Ending means a stall.

        The goal is roughly the relative residual at which the loop will stop. Set-up done here
        goes under `clock.setup()`.
        """

    def random(self, stream: int) -> np.random.Generator:
        """A generator that depends on the seed alone, so that every solve can be repeated."""
        return np.random.default_rng([self.options.seed, stream])

    def factor(self, blocks: list[Array], clock: Clock) -> BlockSet:
        return BlockSet(self.matrix.unit, blocks, clock, self.options.memory_limit)

    def projections(self, blocks: list[Array], clock: Clock) -> BlockSet | FreshBlocks:
        """The blocks, factored now or, with the option `afresh`, at every step."""
        if self.options.afresh:
            return FreshBlocks(self.matrix.unit, blocks, self.options.memory_limit)
        return self.factor(blocks, clock)
