"""K-means on the rows of a sparse matrix, real or complex, with sparse centroids."""

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, Rows, largest_entry, power_of_two, rows_of
from obk.core.compiled import exact
from obk.engine.meter import current_meter
from obk.paper.centroids import averaging

MOST_ROUNDS = 100  # as in MATLAB's kmeans
SAME_POINT = 1e-14  # a squared distance this small beside the squared norm is rounding


def kmeans(points: csr_array, k: int, rng: np.random.Generator) -> list[Array]:
    """The rows in each of up to k clusters, found by Lloyd's rounds from a k-means++ start.

    Empty clusters are dropped.
    """
    points = points / power_of_two(largest_entry(points.data))
    labels, _ = _nearest(points, points[_seeds(points, k, rng)])
    for _ in range(MOST_ROUNDS):
        current_meter().clock.check()
        centres = averaging(_clusters(labels), points.shape[0]) @ points
        previous = labels
        labels, _ = _nearest(points, centres)
        if np.array_equal(previous, labels):
            break
    return _clusters(labels)


def _seeds(points: csr_array, k: int, rng: np.random.Generator) -> list[int]:
    """Up to k rows, each drawn by its squared distance from those drawn before."""
    m = points.shape[0]
    norms = _squared_norms(points)
    seeds = [int(rng.integers(m))]
    distances = np.full(m, np.inf)
    while len(seeds) < k:
        current_meter().clock.check()
        _, scores = _nearest(points, points[seeds[-1:]])
        distances = np.minimum(distances, norms + scores)
        distances[distances <= SAME_POINT * norms] = 0
        if not distances.any():
            break
        seeds.append(int(rng.choice(m, p=distances / distances.sum())))
    return seeds


def _clusters(labels: Array) -> list[Array]:
    rows = np.argsort(labels, kind="stable")
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)


def _squared_norms(points: csr_array) -> Array:
    return abs(points).power(2).sum(axis=1)


def _nearest(points: csr_array, centres: csr_array) -> tuple[Array, Array]:
    """Each point's first nearest centre, and the squared distance less the point's own norm."""
    return _assign(rows_of(points), rows_of(centres.tocsc()), _squared_norms(centres))


@exact
def _assign(points: Rows, centres_by_column: Rows, centre_norms: Array) -> tuple[Array, Array]:
    indptr, indices, values = points
    centre_indptr, centre_of, centre_values = centres_by_column
    labels = np.empty(indptr.size - 1, np.int64)
    scores = np.empty(indptr.size - 1)
    score = np.empty(centre_norms.size)
    for i in range(labels.size):
        for centre in range(score.size):
            score[centre] = centre_norms[centre]
        for p in range(indptr[i], indptr[i + 1]):
            for q in range(centre_indptr[indices[p]], centre_indptr[indices[p] + 1]):
                score[centre_of[q]] -= 2 * (values[p] * centre_values[q].conjugate()).real
        best = 0
        for centre in range(score.size):
            if score[centre] < score[best]:
                best = centre
        labels[i] = best
        scores[i] = score[best]
    return labels, scores
