"""One pass over OBK-RCM's blocks, against a SciPy loop over cached `splu` factors.

Both sides project onto the same blocks of the paper's matrices. SciPy is timed with SuperLU's
defaults, and with the better of those and its symmetric mode. Each time is the least of several
interleaved passes.
"""

import argparse
from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.stats import gmean

import obk
from obk.io import manifest

SUPERLU_SETTINGS = [
    {},
    {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}},
]
ROUNDS = 15


def scipy_pass(
    A: sparse.csr_array, f: np.ndarray, k: int, settings: dict
) -> Callable[[], np.ndarray]:
    parts, blocks = obk.partition(A, k), []
    for rows in (parts.blocks[block] for block in parts.schedule):
        B, adjoint = A[rows], A[rows].conj().T.tocsr()
        blocks.append((B, adjoint, splu((B @ adjoint).tocsc(), **settings), f[rows]))

    def one_pass() -> np.ndarray:
        x = np.zeros(A.shape[1], f.dtype)
        for B, adjoint, factor, rhs in blocks:
            x += adjoint @ factor.solve(rhs - B @ x)
        return x

    return one_pass


def measure(A: sparse.csr_array, k: int) -> tuple[float, float, float]:
    f = A @ np.ones(A.shape[1])
    peers = [scipy_pass(A, f, k, settings) for settings in SUPERLU_SETTINGS]
    solver = obk.Solver(A, "obk-rcm", k=k, rtol=0)
    np.testing.assert_allclose(solver.solve(f, maxiter=1).x, peers[0](), atol=1e-6)
    ours, theirs = [], [[] for _ in peers]
    for _ in range(ROUNDS):
        ours += np.diff(solver.solve(f, maxiter=3).history_seconds[1:]).tolist()
        for peer, times in zip(peers, theirs, strict=True):
            for _ in range(2):
                start = perf_counter()
                peer()
                times.append(perf_counter() - start)
    default, symmetric = map(min, theirs)
    return min(ours), default / min(ours), min(default, symmetric) / min(ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", type=int, nargs="+", default=[2, 8])
    block_counts = parser.parse_args().k
    print(
        "| Matrix |", *(f"k = {k}: obk (ms) | default ÷ obk | better ÷ obk |" for k in block_counts)
    )
    print("| --- |" + " ---: |" * 3 * len(block_counts))
    ratios = []
    for name in (record.name for record in manifest() if record.paper_name):
        try:
            A = obk.load(name)
        except obk.MatrixUnavailable:
            continue
        times = [measure(A, k) for k in block_counts]
        ratios.append([row[1:] for row in times])
        cells = (f"{1e3 * ours:.3g} | {plain:.1f} | {best:.1f} |" for ours, plain, best in times)
        print(f"| {name} |", *cells, flush=True)
    if not ratios:
        raise SystemExit("none of the paper's matrices is available: set OBK_DATA or run obk fetch")
    print("| Geometric mean |", *(f"| {a:.2f} | {b:.2f} |" for a, b in gmean(ratios)))


if __name__ == "__main__":
    main()
