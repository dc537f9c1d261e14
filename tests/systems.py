"""Small systems for the tests, and the dense truth about them."""

import numpy as np
from scipy import sparse

PAPER_METHODS = ["obk-rcm", "rbk", "rbk-k", "grebk-k", "arbk"]
CLASSIC_METHODS = ["cyclic", "kaczmarz", "rk", "motzkin", "grk", "rek"]
RECENT_METHODS = ["grbk", "fdbk", "rabk", "qrk", "sparse-rk", "tark", "cgls"]
ALL_METHODS = [*PAPER_METHODS, *CLASSIC_METHODS, "obk-cg", "auto"]


def gaussian(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def scattered(m, n, is_complex=False, seed=0, density=0.1):
    """A dense array with a sparse pattern and a strong diagonal, so it is well conditioned."""
    rng = np.random.default_rng(seed)
    return gaussian(rng, (m, n), is_complex) * (rng.random((m, n)) < density) + 4 * np.eye(m, n)


def of_rank(m, n, rank, is_complex=False, seed=0):
    """Nonzero singular values from 1 to 5."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(gaussian(rng, (size, rank), is_complex))[0] for size in (m, n))
    return left * np.linspace(1, 5, rank) @ right.conj().T


def consistent_rhs(A, seed=1):
    return A @ gaussian(np.random.default_rng(seed), A.shape[1], np.iscomplexobj(A))


def pinv(A):
    return np.linalg.pinv(A, rcond=1e-11)


def distance(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def laplacian(side, dimensions=2, shift=0.0):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = line
    for _ in range(dimensions - 1):
        matrix = sparse.kronsum(matrix, line)
    return sparse.csr_array(matrix + shift * sparse.eye_array(matrix.shape[0]))


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return A[order][:, order]


def convection(side, peclet, dimensions=2):
    line = sparse.diags_array(
        [-1.0 - peclet, 2, -1.0 + peclet], offsets=[-1, 0, 1], shape=(side, side)
    )
    matrix = line
    for _ in range(dimensions - 1):
        matrix = sparse.kronsum(matrix, line)
    return sparse.csr_array(matrix)


def free_laplacian(side):
    """Its rows sum to zero."""
    A = laplacian(side)
    return sparse.csr_array(A - sparse.diags_array(A.sum(axis=1)))


def scaled(A, rows, columns):
    return sparse.csr_array(sparse.diags_array(rows) @ A @ sparse.diags_array(columns))


def square_systems(side):
    """For each of some kinds of sparse, square matrix: one, and what `auto` iterates with on it."""
    rng = np.random.default_rng(0)
    n = side * side
    units = np.exp(rng.uniform(-1.5, 1.5, n))
    mild = rng.uniform(1, 1.1, n)
    phases = np.exp(2j * np.pi * rng.random(n))
    shifted = laplacian(side, shift=1)
    half = shifted[: n // 2, : n // 2]
    signs = np.where(np.arange(n) < n // 3, -12, 1)
    factored = ", with an incomplete factor"
    residuals = "conjugate residuals"
    return {
        "definite": (laplacian(side), residuals + factored),
        "negative": (-scaled(shifted, units, units), residuals + factored),
        "Hermitian": (scaled(shifted, phases, phases.conj()), residuals + factored),
        "scattered": (shuffled(shifted), residuals + factored),
        "indefinite": (shifted + sparse.diags_array(9.0 * signs), residuals + ", rescaled"),
        "no diagonal": (sparse.block_array([[None, half], [half, None]], format="csr"), residuals),
        "free": (free_laplacian(side), residuals),
        "singular": (scaled(free_laplacian(side), mild, mild), residuals),
        "convection": (convection(side, 0.5), "BiCGSTAB" + factored),
        "strong convection": (convection(side, 3), "BiCGSTAB" + factored),
        "complex": (convection(side, 0.5) + 1j * sparse.eye_array(n), "BiCGSTAB" + factored),
        "one-sided": (shifted + sparse.eye_array(n, k=n - 1), "BiCGSTAB" + factored),
        "singular, unsymmetric": (scaled(free_laplacian(side), units, mild), "CG on single rows"),
    }
