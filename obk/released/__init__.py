"""The import paths and names of earlier releases. Today's code has no use for them.

A program or a notebook that was written for an earlier release keeps working through this file.
When a module moves, add its old path to MOVED. When a name leaves a module, add it to KEPT_NAMES,
here or in `workbook`. `records` opens what those releases stored.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

import obk.methods
from obk.core import method
from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.options import METHOD_OPTIONS
from obk.core.scaling import scale_rows
from obk.engine.block_kernels import project_blocks
from obk.engine.projector import factor_sets

MOVED = {
    "obk.arrays": "obk.core.arrays",
    "obk.checks": "obk.core.inputs",
    "obk.clock": "obk.core.clock",
    "obk.compiled": "obk.core.compiled",
    "obk.errors": "obk.core.errors",
    "obk.methods.base": "obk.core.method",
    "obk.options": "obk.core.options",
    "obk.ordering": "obk.paper.ordering",
    "obk.partitioning": "obk.paper.partitioning",
    "obk.resources": "obk.core.resources",
    "obk.result": "obk.core.result",
    "obk.scaling": "obk.core.scaling",
    "obk.system": "obk.core.system",
    "obk.workbook.comparison": "obk.workbook.showing.comparison",
    "obk.workbook.executing.source": "obk.workbook.source",
    "obk.workbook.experiments": "obk.workbook.measuring.experiments",
    "obk.workbook.formatting": "obk.workbook.showing.formatting",
    "obk.workbook.generators": "obk.workbook.measuring.generators",
    "obk.workbook.peers": "obk.workbook.measuring.peers",
    "obk.workbook.plots": "obk.workbook.showing.plots",
    "obk.workbook.problems": "obk.workbook.measuring.problems",
    "obk.workbook.tables": "obk.workbook.showing.tables",
}
"""Each old path of a module, and its path today."""


class Method(method.Method):
    """The class that a method had to subclass, before it could be a generator function."""

    takes = tuple(name for name in METHOD_OPTIONS if name not in ("groups", "afresh"))

    @property
    def team(self) -> Communicator:
        """The communicator."""
        return self.communicator

    def random(self, stream: int) -> np.random.Generator:
        """Start a stream of random numbers.

        Returns
        -------
        Generator
            It depends on the seed and on this number alone.
        """
        return np.random.default_rng([self.options.seed, stream])

    def factor(self, blocks: list[Array], clock: Clock) -> "BlockSet":
        """Factor these sets of rows.

        Returns
        -------
        BlockSet
            The factored blocks.
        """
        return BlockSet(self.matrix.unit, blocks, clock, self.options.memory_limit)

    def projections(self, blocks: list[Array], clock: Clock) -> "BlockSet | FreshBlocks":
        """Factor these sets of rows now or, with the option `afresh`, at every step.

        Returns
        -------
        BlockSet or FreshBlocks
            Either has a `stepper`.
        """
        if self.options.afresh:
            return FreshBlocks(self.matrix.unit, blocks, self.options.memory_limit)
        return self.factor(blocks, clock)


class BlockSet:
    """Factored blocks, for a method that calls the block kernels itself."""

    def __init__(self, matrix: Any, blocks: list[Array], clock: Clock, memory_limit: float) -> None:
        self.count = len(blocks)
        self._projector, self.rows = factor_sets(matrix, blocks, clock, memory_limit)

    def bind(self, rhs: Array, x: Array) -> tuple[Any, ...]:
        """Aim the block kernels at matrix @ x = rhs.

        Returns
        -------
        tuple
            The arguments that they take after the sequence of blocks.
        """
        gathered = rhs[self.rows]
        return *self._projector.workspace(), gathered, x, np.empty_like(gathered)

    def stepper(self, rhs: Array, x: Array, kernel: Any = project_blocks) -> Callable[[Array], Any]:
        """Aim a block kernel at matrix @ x = rhs.

        Returns
        -------
        callable
            It takes x through a sequence of blocks.
        """
        arguments = self.bind(rhs, x)
        return lambda sequence: kernel(sequence, *arguments)


class FreshBlocks:
    """Blocks that are factored anew for each step."""

    def __init__(self, matrix: Any, blocks: list[Array], memory_limit: float) -> None:
        self._matrix = matrix
        self._blocks = blocks
        self._memory_limit = memory_limit

    def stepper(self, rhs: Array, x: Array, kernel: Any = project_blocks) -> Callable[[Array], Any]:
        """Aim a block kernel at matrix @ x = rhs.

        Returns
        -------
        callable
            It takes x through a sequence of blocks.
        """

        def step(sequence: Array) -> None:
            for block in sequence:
                alone = BlockSet(self._matrix, [self._blocks[block]], Clock(), self._memory_limit)
                alone.stepper(rhs, x, kernel)(np.zeros(1, np.int64))

        return step


KEPT_NAMES: dict[str, dict[str, Any]] = {
    "obk.methods.base": {"Method": Method},
    "obk.system": {"Iterate": method.Iterate, "scale_rows": scale_rows},
}
"""What an old path held, which today's module does not."""


class _OldPaths(MetaPathFinder, Loader):
    """Answers an import of an old path with today's module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        today = importlib.import_module(MOVED[name])
        if name in KEPT_NAMES:
            members = {key: value for key, value in vars(today).items() if key[:2] != "__"}
            vars(module).update(members, **KEPT_NAMES[name], __file__=today.__file__)
        else:
            sys.modules[name] = today


def install() -> None:
    """Make the old paths and names importable. `obk` calls this once, when it is imported."""
    sys.meta_path.append(_OldPaths())
    vars(obk.methods)["Method"] = Method
