"""Products with a sparse or dense matrix, shared among threads in a way that A alone decides."""

from itertools import pairwise

import numpy as np

from obk.auto import krylov_kernels as kernels
from obk.auto.sweep import SMALLEST_SHARED_WORK
from obk.core.arrays import Array, Matrix, adjoint_times, rows_of
from obk.engine.threads import Threads


class Products:
    def __init__(self, A: Matrix, threads: Threads) -> None:
        self.A = A
        self.threads = threads
        (m, n) = A.shape
        # Each piece adds up its own copy of Aᴴv, which must be small beside its entries.
        self.pieces = max(min(A.size // SMALLEST_SHARED_WORK, A.size // (3 * n), 4), 1)
        self.bounds = np.arange(self.pieces + 1) * m // self.pieces

    def times(self, vector: Array) -> Array:
        """Av, for a sparse A."""
        image = np.empty(self.A.shape[0], vector.dtype)
        ranges = pairwise(self.bounds.tolist())
        self.threads.total(kernels.multiply, list(ranges), rows_of(self.A), vector, image, image)
        return image

    def normal(self, vector: Array, weights: Array, image: Array) -> tuple[float, Array]:
        """image = WAv, where no weights mean 1. Return its squared norm, and AᴴW image."""
        if isinstance(self.A, np.ndarray):
            np.dot(self.A, vector, out=image)
            if weights.size:
                image *= weights
            back = adjoint_times(self.A, weights * image if weights.size else image)
            return kernels.inner(image, image).real, back
        backs = np.empty((self.pieces, vector.size), vector.dtype)
        arguments = self.bounds, rows_of(self.A), weights, vector, image, backs
        pieces = list(pairwise(range(self.pieces + 1)))
        squares = self.threads.total(kernels.multiply_twice, pieces, *arguments)
        return squares, backs[0] if self.pieces == 1 else backs.sum(axis=0)
