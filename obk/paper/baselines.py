"""The four methods that Liang and Li compare OBK-RCM with: RBK, and their Algorithms 1 to 3.

Each is a generator function of A, f and x, which it moves in place and yields after each iteration.
`k` is the number of blocks, and `afresh` factors a block anew for every step onto it. `seed` starts
two streams of random numbers, so that the blocks and the draws do not disturb each other.

The paper gives no values for θ, α or the weights ω, and does not say how aRBK samples. The defaults
here are our own choices, which notebooks/13_appendix.ipynb lists.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.arrays import Array, starts_of
from obk.core.compiled import exact
from obk.core.options import default_block_count
from obk.engine.blocks import Blocks
from obk.engine.meter import checked_matrix, setup_done
from obk.paper.centroids import CentroidEquations
from obk.paper.kmeans import kmeans
from obk.paper.obk_rcm import uniform_blocks

DRAWS_AT_ONCE = 256  # a single draw would take as long as a step onto a small block


def rbk(
    A: Any,
    f: Array,
    x: Array,
    k: int | None = None,
    groups: str = "random",
    afresh: bool = False,
    seed: int = 0,
) -> Iterator[Array]:
    """Randomized block Kaczmarz: x ← x + A_τ†(f_τ − A_τ x) for a block τ that is drawn uniformly.

    The blocks are those of `row_groups`.

    Yields
    ------
    ndarray
        x, after each step.

    References
    ----------
    Needell et al., references 13 and 14 of Liang and Li, arXiv:2401.00672v4.
    """
    k = k or default_block_count(len(f))
    for_blocks, for_draws = random_streams(seed)
    blocks = Blocks(A, row_groups(len(f), k, groups, for_blocks), afresh=afresh)
    setup_done(f"k = {k}, cut {'at random' if groups == 'random' else 'into runs'}")

    while True:
        for tau in for_draws.integers(k, size=DRAWS_AT_ONCE):
            yield blocks.project(tau, f, x)


def rbk_k(
    A: Any,
    f: Array,
    x: Array,
    k: int | None = None,
    theta: float = 0.5,
    afresh: bool = False,
    seed: int = 0,
) -> Iterator[Array]:
    """Algorithm 1, RBK(k): greedy steps onto the K-means clusters of the rows of [A f].

    Yields
    ------
    ndarray
        x, after each step.

    References
    ----------
    Jiang et al., 2022, as in section 2 of Liang and Li, arXiv:2401.00672v4.
    """
    for_blocks, for_draws = random_streams(seed)

    # Step 1. Apply K-means to A and f.
    points = sparse.hstack((csr_array(A), csr_array(f[:, None])), format="csr")
    clusters = kmeans(points, k or default_block_count(len(f)), for_blocks)

    yield from greedy_steps(A, f, x, clusters, theta, afresh, for_draws)


def grebk_k(
    A: Any,
    f: Array,
    x: Array,
    k: int | None = None,
    theta: float = 0.5,
    afresh: bool = False,
    seed: int = 0,
) -> Iterator[Array]:
    """Algorithm 2, GREBK(k): greedy steps onto the K-means clusters of the initial residual.

    Yields
    ------
    ndarray
        x, after each step.

    References
    ----------
    Zheng et al., 2024, as in section 2 of Liang and Li, arXiv:2401.00672v4.
    """
    for_blocks, for_draws = random_streams(seed)

    # Step 1. Apply K-means to the normalized residual dᵢ = (fᵢ − aᵢx₀) / ‖aᵢ‖, 0 for a zero row.
    norms = checked_matrix(A).row_norms
    d = (f - A @ x) / np.where(norms > 0, norms, np.inf)
    clusters = kmeans(csr_array(d[:, None]), k or default_block_count(len(f)), for_blocks)

    yield from greedy_steps(A, f, x, clusters, theta, afresh, for_draws)


def greedy_steps(
    A: Any,
    f: Array,
    x: Array,
    clusters: list[Array],
    theta: float,
    afresh: bool,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Steps 2 to 8, which Algorithms 1 and 2 share.

    Yields
    ------
    ndarray
        x, after each step onto one of these clusters of rows.
    """
    blocks = Blocks(A, clusters, afresh=afresh)
    centres = CentroidEquations(A, f.astype(x.dtype), clusters)  # Āx = f̄
    setup_done(f"k = {len(clusters)}, by K-means", k=len(clusters))

    while True:
        # Steps 3 to 6. Draw τ from the clusters whose centres are far from satisfied.
        probabilities = greedy_probabilities(centres.distances(x), centres.squared_norms, theta)
        tau = weighted_draw(probabilities, rng.random())

        # Step 7. x ← x + A_τ†(f_τ − A_τ x).
        yield blocks.project(tau, f, x)


@exact
def greedy_probabilities(distances: Array, squared_norms: Array, theta: float) -> Array:
    """The probability of each cluster τ, by steps 3 to 6 of Algorithms 1 and 2.

    With r = f̄ − Āx, `distances` holds |r_τ| / ‖Ā_τ‖ and `squared_norms` holds ‖Ā_τ‖². If x
    satisfies every centre, all are equally likely. This function is compiled.
    """
    k = distances.size
    farthest = distances.argmax()
    if distances[farthest] == 0:
        return np.full(k, 1 / k)
    # Scaling r changes no probability, so scale it to make max(|r_τ|² / ‖Ā_τ‖²) = 1.
    ratios = (distances / distances[farthest]) ** 2  # |r_τ|² / ‖Ā_τ‖²
    squares = ratios * squared_norms  # |r_τ|²

    # Step 3. ε = θ · max(|r_τ|² / ‖Ā_τ‖²) / ‖r‖² + (1 − θ) / ‖Ā‖²_F. Step 4 needs ε‖r‖².
    bar = theta * ratios.max() + (1 - theta) * squares.sum() / squared_norms.sum()

    # Steps 4 and 5. U = {τ : |r_τ|² ≥ ε‖r‖² ‖Ā_τ‖²}, and r̃ is r on U and 0 elsewhere.
    for tau in range(k):
        if ratios[tau] < bar and ratios[tau] < 1:  # no rounding may shut the farthest out
            squares[tau] = 0
    if squares.sum() == 0:  # the squared norms have underflowed
        squares[farthest] = 1

    # Step 6. Pr(τ) = |r̃_τ|² / ‖r̃‖².
    return squares / squares.sum()


@exact
def weighted_draw(probabilities: Array, uniform: float) -> int:
    """An index i drawn with `probabilities[i]`, given a uniform random number from 0 to 1.

    This function is compiled.
    """
    drawn = 0
    for i in range(probabilities.size):
        if uniform >= 0 and probabilities[i] > 0:
            drawn = i
        uniform -= probabilities[i]
    return drawn


def arbk(
    A: Any,
    f: Array,
    x: Array,
    k: int | None = None,
    alpha: float | None = None,
    sample_size: int | None = None,
    groups: str = "random",
    afresh: bool = False,
    seed: int = 0,
) -> Iterator[Array]:
    """Algorithm 3, aRBK: the mean of the steps onto a sample of each of k groups of rows.

    Parameters
    ----------
    alpha
        The paper's α. The default, 2k/(k + 1), is the best step when the mean projector has its
        spectrum in [1/k, 1].
    sample_size
        The most rows in a sample. By default a sample is its whole group, and nothing is drawn.
    groups
        See `row_groups`.

    Yields
    ------
    ndarray
        x, after each averaged step.

    References
    ----------
    Zhang et al., 2024, as in section 2 of Liang and Li, arXiv:2401.00672v4.
    """
    m = len(f)
    k = k or default_block_count(m)
    alpha = alpha or 2 * k / (k + 1)
    for_blocks, for_draws = random_streams(seed)

    # Step 1. Divide the system into k groups. The paper samples each afresh in every iteration. We
    # cut each into its samples once, at random, so that a sample need be factored only once.
    samples = []
    counts = []
    for rows in row_groups(m, k, groups, for_blocks):
        count = math.ceil(len(rows) / (sample_size or m))
        samples += [np.sort(part) for part in np.array_split(for_blocks.permutation(rows), count)]
        counts.append(count)
    first = starts_of(counts)  # group j has the samples first[j] up to first[j + 1]
    blocks = Blocks(A, samples, afresh=afresh)
    setup_done(f"k = {k}, {len(samples)} samples in all, α = {alpha:.3g}")

    iterations_at_once = math.ceil(DRAWS_AT_ONCE / k)
    while True:
        # Step 4. Draw a sample S from each group j.
        for drawn in for_draws.integers(first[:-1], first[1:], size=(iterations_at_once, k)):
            # Steps 5 and 7. xʲ = x + α A_S†(f_S − A_S x), and x ← Σ ωⱼ xʲ with ωⱼ = 1/k.
            yield blocks.average(drawn, f, x, relax=alpha)


def row_groups(m: int, k: int, groups: str, rng: np.random.Generator) -> list[Array]:
    """The ascending rows of each of k groups, which have the sizes of OBK-RCM's blocks.

    The paper leaves open whether the `groups` are "random" or "consecutive".
    """
    if groups == "consecutive":
        return uniform_blocks(np.arange(m), k)
    return [np.sort(rows) for rows in uniform_blocks(rng.permutation(m), k)]


def random_streams(seed: int) -> tuple[np.random.Generator, np.random.Generator]:
    """Two independent random streams, one to make the blocks and one to draw among them."""
    return np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
