"""Products with a sparse or dense matrix, shared among threads in a way that A alone decides."""

from itertools import pairwise
from typing import Any

import numpy as np

from obk.auto import krylov_kernels as kernels
from obk.core.arrays import Array, Matrix, adjoint_times, rows_of
from obk.engine.threads import SMALLEST_SHARED_WORK, Threads, even_ranges

SHORT_ROW = 4  # entries; on rows this short, the end of each loop is mispredicted


class Products:
    """The products that one solve takes with A, on these threads."""

    def __init__(self, A: Matrix, threads: Threads) -> None:
        m, n = A.shape
        self._A = A
        self._threads = threads
        self._backs: Array | None = None
        self._owners: Array | None = None
        if isinstance(A, np.ndarray):
            return
        self._rows = rows_of(A)
        self._ranges = even_ranges(m, A.nnz)
        self._has_short_rows = A.nnz < SHORT_ROW * m and len(self._ranges) == 1
        # Each piece adds up its own copy of Aᴴv, which must be small beside its entries.
        most = min(A.nnz // SMALLEST_SHARED_WORK, 2 * A.nnz // (3 * n or 1))
        pieces = 4 if most >= 8 else 2 if most >= 2 else 1
        self._bounds = np.arange(pieces + 1) * m // pieces
        self._pieces = list(pairwise(range(pieces + 1)))

    def multiply(self, vector: Array, image: Array, other: Array) -> tuple[Any, float]:
        """Set image = Av for a sparse A, and return otherᴴ image and ‖image‖²."""
        if not self._has_short_rows:
            return self._threads.total(
                kernels.multiply, self._ranges, self._rows, vector, image, other
            )
        if self._owners is None:
            lengths = np.diff(self._A.indptr)
            self._owners = np.repeat(np.arange(lengths.size, dtype=np.uint32), lengths)
        return kernels.multiply_by_entries(self._owners, self._rows, vector, image, other)

    def times(self, vector: Array) -> Array:
        """The product of a sparse A with a vector."""
        image = np.empty(self._A.shape[0], vector.dtype)
        self.multiply(vector, image, image)
        return image

    def normal(self, vector: Array, weights: Array, image: Array) -> tuple[float, Array]:
        """Set image = WAv, and return ‖image‖² and some rows that add up to AᴴW image.

        The next call overwrites those rows. Empty weights stand for W = I.
        """
        if isinstance(self._A, np.ndarray):
            np.dot(self._A, vector, out=image)
            if weights.size:
                image *= weights
            back = adjoint_times(self._A, weights * image if weights.size else image)
            return kernels.inner(image, image).real, back[None]
        if self._backs is None:
            self._backs = np.empty((len(self._pieces), vector.size), vector.dtype)
        arguments = (self._bounds, self._rows, weights, vector, image, self._backs)
        return self._threads.total(kernels.multiply_twice, self._pieces, *arguments), self._backs
