"""A forward and a backward pass over ordered blocks: the operator that `obk-cg` accelerates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from obk.auto.colouring import colour_chunks
from obk.core.arrays import Array, inverse, rows_of
from obk.core.clock import Clock
from obk.core.system import squared_residual
from obk.engine import row_kernels
from obk.engine.block_kernels import project_blocks
from obk.engine.plan import Plan
from obk.engine.projector import Projector
from obk.engine.threads import SMALLEST_SHARED_WORK, Ranges, even_ranges

Pass: TypeAlias = Callable[..., float]


@dataclass(frozen=True)
class Arrangement:
    """A matrix with its rows and columns in the named order, where None is the caller's own."""

    matrix: csr_array
    rows: Array | None = None
    columns: Array | None = None
    name: str = "given"

    @property
    def restore(self) -> Callable[[Array], Array] | None:
        """What puts an x back into the caller's order of the columns, if it is in another."""
        columns = self.columns
        return None if columns is None else lambda x: x[inverse(columns)]


@dataclass(frozen=True)
class Vectors:
    """What the passes of one solve work on. The first four run over the rows."""

    rhs: Array
    weights: Array
    steps: Array
    change: Array
    x: Array
    swept: Array


class Sweep(ABC):
    """The passes, and the ranges of blocks that threads may take at the same time."""

    factor_entries = 0
    noise = 1e-24
    """A squared gradient this small beside the squared steps marks a least-squares point."""

    def __init__(self, arrangement: Arrangement, starts: Array | None = None) -> None:
        self.arrangement = arrangement
        self.rows = rows_of(arrangement.matrix)
        m, n = arrangement.matrix.shape
        self.block_count = m if starts is None else starts.size - 1
        self.is_large = arrangement.matrix.nnz + self.factor_entries >= SMALLEST_SHARED_WORK
        colours = colour_chunks(arrangement.matrix, starts) if self.is_large else None
        self.is_parallel = colours is not None
        self.colours: list[Ranges] = colours or [[(0, self.block_count)]]
        self.column_ranges = even_ranges(n, 3 * n)

    @abstractmethod
    def passes(self, v: Vectors) -> tuple[Pass, Pass]:
        """The forward and the backward pass, bound to the vectors of one solve.

        `forward(first, last, rhs)` projects `swept` onto a range of blocks, leaves its steps in
        `change`, and returns their squared length. `backward(first, last, alpha)` adds
        alpha · change to `steps`, applies the adjoint pass to those from `swept`, and returns the
        squared residual at x.
        """


class RowSweep(Sweep):
    """Passes over single rows."""

    def __str__(self) -> str:
        return f"CG on single rows in {self.arrangement.name} order"

    def passes(self, v: Vectors) -> tuple[Pass, Pass]:
        """The forward and the backward pass over single rows, as `Sweep.passes` describes."""
        return (
            lambda first, last, rhs: row_kernels.forward_rows(
                first, last, self.rows, rhs, v.swept, v.change
            ),
            lambda first, last, alpha: row_kernels.backward_rows(
                first, last, self.rows, v.steps, alpha, v.change, v.swept, v.rhs, v.weights, v.x
            ),
        )


class BlockSweep(Sweep):
    """Passes over the factored blocks of a plan."""

    noise = 1e-16  # a block's shift amplifies the part of f that it cannot reach

    def __init__(self, arrangement: Arrangement, plan: Plan, clock: Clock) -> None:
        self.projector = Projector(plan, clock)
        self.factor_entries = plan.entries
        self.starts = plan.starts.tolist()
        super().__init__(arrangement, plan.starts)

    def __str__(self) -> str:
        return f"CG on k = {self.block_count} blocks in {self.arrangement.name} order"

    def passes(self, v: Vectors) -> tuple[Pass, Pass]:
        """The forward and the backward pass over the blocks, as `Sweep.passes` describes."""
        workspace = self.projector.workspace()
        count = self.block_count
        ascending = np.arange(count)
        descending = np.arange(count - 1, -1, -1)

        def forward(first: int, last: int, rhs: Array) -> float:
            return project_blocks(ascending[first:last], *workspace, rhs, v.swept, v.change)

        def backward(first: int, last: int, alpha: float) -> float:
            top = self.starts[first]
            bottom = self.starts[last]
            row_kernels.add_multiple(top, bottom, v.steps, alpha, v.change)
            sequence = descending[count - last : count - first]
            project_blocks(sequence, *workspace, v.steps, v.swept, v.change)
            return squared_residual(top, bottom, self.rows, v.rhs, v.weights, v.x)

        return forward, backward
