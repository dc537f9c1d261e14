"""RBK(k) and GREBK(k) (Algorithms 1 and 2 in Liang and Li). They differ in what they cluster."""

import math
from abc import abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, rows_of
from obk.core.clock import Clock
from obk.core.compiled import kernel
from obk.core.method import Iterates, Method
from obk.core.system import Iterate, System
from obk.paper.kmeans import kmeans
from obk.paper.partitioning import averaging, centroids
from obk.paper.rbk import DRAWS_AT_ONCE

ROUNDING = 1e-13


class Greedy(Method):
    """Each iteration projects onto one K-means cluster, chosen by its centroid's residual."""

    takes = ("k", "theta", "afresh")

    def prepare(self, clock: Clock) -> None:
        self.wanted = self.k  # one f may leave clusters empty that the next one fills

    @abstractmethod
    def points(self, system: System) -> csr_array:
        """What K-means clusters: one point for each row."""

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x, random = system.start.copy(), self.random(1)
        with clock.setup():
            clusters = kmeans(self.points(system), self.wanted, self.random(0), clock)
            project = self.projections(clusters, clock).stepper(system.rhs, x)
            rule = *centroid_equations(system, clusters), x, self.options.theta
        self.k, self.choice = len(clusters), f"k = {len(clusters)}, by K-means"
        chances, chosen = np.empty(self.k), np.empty(1, np.int64)
        while True:
            for uniform in random.random(DRAWS_AT_ONCE):
                chosen[0] = draw_cluster(*rule, chances, uniform)
                project(chosen)
                yield Iterate(x, 1)


class RbkK(Greedy):
    def points(self, system: System) -> csr_array:
        return sparse.hstack((self.matrix.original, csr_array(system.f[:, None])), format="csr")


class GrebkK(Greedy):
    def points(self, system: System) -> csr_array:
        return csr_array((system.rhs - self.matrix.unit @ system.start)[:, None])


def centroid_equations(system: System, clusters: list[Array]) -> tuple[Rows, Array, Array]:
    """Āx = f̄ with rows of norm 1, and the squared norms that the rows had, up to a factor."""
    means = centroids(system.matrix, clusters)
    norms = means.row_norms
    rhs = averaging(clusters, system.f.size) @ system.f
    rhs = np.divide(rhs, norms, out=np.zeros(norms.size, system.rhs.dtype), where=norms > 0)
    return rows_of(means.unit), rhs / system.x_scale, (norms / (norms.max() or 1)) ** 2


@kernel
def draw_cluster(
    means: Rows, rhs: Array, weights: Array, x: Array, theta: float, chances: Array, uniform: float
) -> int:
    """Steps 3 to 6 of the algorithms. `chances` is left holding the probabilities.

    A zero centroid has no residual. When no centroid has one, all clusters are equally likely.
    """
    indptr, indices, values = means
    farthest, largest, residual_norm, frobenius = 0, 0.0, 0.0, 0.0
    for cluster in range(rhs.size):
        distance, size = rhs[cluster], 0.0
        for p in range(indptr[cluster], indptr[cluster + 1]):
            term = values[p] * x[indices[p]]
            distance -= term
            size += math.fabs(term.real) + math.fabs(term.imag)
        chances[cluster] = abs(distance) ** 2 if abs(distance) > ROUNDING * size else 0.0
        if chances[cluster] > largest:
            farthest, largest = cluster, chances[cluster]
        residual_norm += weights[cluster] * chances[cluster]
        frobenius += weights[cluster]

    # ε‖r̄‖², the squared distance that admits a cluster to U. The farthest is always in U.
    bar = min(theta * largest + (1 - theta) * residual_norm / frobenius, largest)
    total = 0.0
    for cluster in range(rhs.size):
        if largest == 0:
            chances[cluster] = 1
        else:
            chances[cluster] *= weights[cluster] if chances[cluster] >= bar else 0.0
        total += chances[cluster]
    if total == 0:  # the weights underflowed
        chances[farthest] = total = 1.0

    drawn = farthest
    for cluster in range(rhs.size):
        chances[cluster] /= total
        if uniform >= 0 and chances[cluster] > 0:
            drawn = cluster
        uniform -= chances[cluster]
    return drawn
