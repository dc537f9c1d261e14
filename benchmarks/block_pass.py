"""Time one pass over OBK-RCM's blocks, against a SciPy loop over cached `splu` factors.

    python benchmarks/block_pass.py [-k K ...]

Both sides project onto the same blocks of the paper's matrices. SciPy is timed with SuperLU's
defaults, and with the better of those and its symmetric mode. Each time is the least of several
interleaved passes. Set OBK_DATA, or run `obk fetch`, to make the matrices available.
"""

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.stats import gmean

import obk
from obk.io import manifest

SYMMETRIC_MODE = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
ROUNDS = 15


def scipy_pass(
    A: sparse.csr_array, f: np.ndarray, k: int, settings: dict[str, Any]
) -> Callable[[], np.ndarray]:
    """Factor OBK-RCM's k blocks of Ax = f with SuperLU, under these settings of `splu`.

    Returns
    -------
    callable
        A function that makes one pass over the blocks from x = 0, and returns x.
    """
    partition = obk.partition(A, k)
    blocks = []
    for block in partition.schedule:
        rows = partition.blocks[block]
        B = A[rows]
        adjoint = B.conj().T.tocsr()
        factor = splu((B @ adjoint).tocsc(), **settings)
        blocks.append((B, adjoint, factor, f[rows]))

    def one_pass() -> np.ndarray:
        x = np.zeros(A.shape[1], f.dtype)
        for B, adjoint, factor, rhs in blocks:
            x += adjoint @ factor.solve(rhs - B @ x)
        return x

    return one_pass


def best_of_two(one_pass: Callable[[], np.ndarray]) -> float:
    """Time a pass twice in a row.

    Returns
    -------
    float
        The shorter time, in seconds.
    """
    times = []
    for _ in range(2):
        start = perf_counter()
        one_pass()
        times.append(perf_counter() - start)
    return min(times)


def measure(A: sparse.csr_array, k: int) -> tuple[float, float, float]:
    """Time one pass over k blocks of A, after checking that both sides reach the same x.

    Returns
    -------
    seconds : float
        obk's time.
    default_ratio, better_ratio : float
        SciPy's time divided by obk's, with SuperLU's defaults and with the better of its modes.
    """
    f = A @ np.ones(A.shape[1])
    default_pass = scipy_pass(A, f, k, {})
    symmetric_pass = scipy_pass(A, f, k, SYMMETRIC_MODE)
    solver = obk.Solver(A, "obk-rcm", k=k, rtol=0)
    np.testing.assert_allclose(solver.solve(f, maxiter=1).x, default_pass(), atol=1e-6)

    ours = default = symmetric = np.inf
    for _ in range(ROUNDS):
        iteration_ends = solver.solve(f, maxiter=3).history_seconds[1:]
        ours = min([ours, *np.diff(iteration_ends)])
        default = min(default, best_of_two(default_pass))
        symmetric = min(symmetric, best_of_two(symmetric_pass))
    return ours, default / ours, min(default, symmetric) / ours


def main() -> None:
    """Print a Markdown table with a row for each of the paper's matrices that is available."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", type=int, nargs="+", default=[2, 8])
    block_counts = parser.parse_args().k

    headings = [f"k = {k}: obk (ms) | default ÷ obk | better ÷ obk |" for k in block_counts]
    print("| Matrix |", *headings)
    print("| --- |" + " ---: |" * 3 * len(block_counts))
    names = [record.name for record in manifest() if record.paper_name]
    all_ratios = []
    for name in names:
        try:
            A = obk.load(name)
        except obk.MatrixUnavailable:
            continue
        cells = []
        ratios = []
        for k in block_counts:
            seconds, default_ratio, better_ratio = measure(A, k)
            cells.append(f"{1e3 * seconds:.3g} | {default_ratio:.1f} | {better_ratio:.1f} |")
            ratios.append((default_ratio, better_ratio))
        all_ratios.append(ratios)
        print(f"| {name} |", *cells, flush=True)
    if not all_ratios:
        raise SystemExit("none of the paper's matrices is available: set OBK_DATA or run obk fetch")
    means = [f"| {default:.2f} | {better:.2f} |" for default, better in gmean(all_ratios)]
    print("| Geometric mean |", *means)


if __name__ == "__main__":
    main()
