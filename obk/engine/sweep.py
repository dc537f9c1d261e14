"""A forward and a backward pass over ordered blocks: the operator that `obk-cg` accelerates."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.arrays import Array, permuted, rows_of
from obk.engine import row_kernels
from obk.engine.block_kernels import project_blocks
from obk.engine.colouring import Ranges, colour_chunks
from obk.engine.projector import Projector
from obk.ordering import bipartite_rcm

SMALLEST_SHARED_WORK = 400_000  # stored numbers; below this, waking a thread costs too much


@dataclass(frozen=True)
class Arrangement:
    """A matrix with its rows and columns in some order; None is the caller's own."""

    matrix: csr_array
    rows: Array | None = None
    columns: Array | None = None

    @property
    def name(self) -> str:
        return "given" if self.rows is None else "RCM"


def arrange_by_rcm(matrix: csr_array, *, move_columns: bool) -> Arrangement:
    rows, columns = bipartite_rcm(matrix)
    moved = columns if move_columns else None
    return Arrangement(permuted(matrix, rows, moved), rows, moved)


class Sweep:
    """The passes over single rows or, given a projector, over its blocks."""

    def __init__(
        self, arrangement: Arrangement, projector: Projector | None = None, factor_entries: int = 0
    ) -> None:
        self.arrangement, self.projector = arrangement, projector
        self.factor_entries = factor_entries
        matrix = arrangement.matrix
        self.rows = rows_of(matrix)
        self.starts = None if projector is None else projector.table[:, 0].copy()
        self.block_count = matrix.shape[0] if self.starts is None else self.starts.size - 1
        self.is_large = matrix.nnz + factor_entries >= SMALLEST_SHARED_WORK
        colours = colour_chunks(matrix, self.starts) if self.is_large else None
        self.is_parallel = colours is not None
        self.colours: list[Ranges] = colours or [[(0, self.block_count)]]
        n = matrix.shape[1]
        pieces = min(1 + n // 200_000, 8)
        self.column_ranges: Ranges = list(pairwise(n * i // pieces for i in range(pieces + 1)))

    def kernels(self) -> tuple[Any, Any]:
        """Two functions like `forward_rows` and `backward_rows`, for one solve."""
        if self.projector is None:
            return row_kernels.forward_rows, row_kernels.backward_rows
        workspace, starts = self.projector.workspace(), self.projector.table[:, 0].tolist()
        ascending = np.arange(self.block_count)
        descending = ascending[::-1].copy()

        def forward(first: int, last: int, _: Any, rhs: Array, x: Array, steps: Array) -> float:
            return project_blocks(ascending[first:last], *workspace, rhs, x, steps)

        def backward(
            first: int,
            last: int,
            rows: Any,
            target: Array,
            alpha: float,
            change: Array,
            vector: Array,
            *system: Array,
        ) -> float:
            row_kernels.add_multiple(starts[first], starts[last], target, alpha, change)
            sequence = descending[descending.size - last : descending.size - first]
            project_blocks(sequence, *workspace, target, vector, change)
            return row_kernels.squared_residual(starts[first], starts[last], rows, *system)

        return forward, backward
