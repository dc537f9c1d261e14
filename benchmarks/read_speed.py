"""Time obk.read_matrix against scipy.io.mmread on clean Matrix Market files.

    python benchmarks/read_speed.py [ENTRIES ...]

Each reader runs in a process of its own (Linux or macOS), so that its peak memory is its own.
obk returns checked, canonical CSR, where mmread stops at unchecked COO.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from obk.io import read_matrix

ENTRIES_PER_COLUMN = 10
REPEATS = 3


def write_matrix(path: Path, entries: int) -> None:
    """Write a random band matrix with this many entries to `path`.

    It is in full precision, and stored by columns as the collection's matrices are.
    """
    rng = np.random.default_rng(0)
    size = entries // ENTRIES_PER_COLUMN
    columns = np.repeat(np.arange(size), ENTRIES_PER_COLUMN)
    offsets = rng.integers(1, 100, (size, ENTRIES_PER_COLUMN)).cumsum(axis=1).ravel()
    rows = (columns + offsets) % size
    values = rng.standard_normal(len(columns))
    matrix = sparse.coo_array((values, (rows, columns)), shape=(size, size))
    scipy.io.mmwrite(path, matrix, symmetry="general")


def mmread(path: Path) -> sparse.coo_array:
    """Read the file at `path` with SciPy.

    Returns
    -------
    coo_array
        The matrix, unchecked.
    """
    return scipy.io.mmread(path, spmatrix=False)


def peak_megabytes() -> float:
    """Measure this process's memory.

    Returns
    -------
    float
        Its largest resident size so far, in MB.
    """
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return peak * bytes_per_unit / 1e6


def measure(reader: Callable[[Path], Any], path: Path) -> tuple[float, float, float]:
    """Read the file at `path` several times with this reader.

    Returns
    -------
    first, best : float
        The seconds of the first read, and of the quickest.
    megabytes : float
        How much the first read raised the peak memory.
    """
    before = peak_megabytes()
    seconds = []
    peaks = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        reader(path)
        seconds.append(time.perf_counter() - start)
        peaks.append(peak_megabytes() - before)
    return seconds[0], min(seconds), peaks[0]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function(*arguments)`` in a fresh Python process.

    Returns
    -------
    Any
        What the function returned.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    """Print a Markdown table with a row for each size of file."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("entries", nargs="*", type=float, default=[1e5, 1e6, 1e7])
    sizes = parser.parse_args().entries
    print(
        "| Entries | File (MB) | mmread (s) | obk (s) | Ratio | obk, first call (s) "
        "| mmread peak (MB) | obk peak (MB) |"
    )
    print("| ---: " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix.mtx"
        for entries in map(int, sizes):
            in_new_process(write_matrix, path, entries)
            _, theirs, their_peak = in_new_process(measure, mmread, path)
            first, ours, our_peak = in_new_process(measure, read_matrix, path)
            print(
                f"| {entries:,} | {path.stat().st_size / 1e6:.0f} | {theirs:.3f} | {ours:.3f} "
                f"| {ours / theirs:.1f} | {first:.3f} | {their_peak:.0f} | {our_peak:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
