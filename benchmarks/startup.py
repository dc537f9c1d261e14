"""`obk solve` on a small file as a whole process, cold and warm, beside a SciPy script."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import scipy.io

from obk.workbook.measuring.generators import convection_diffusion

PEER = """
import sys, numpy, scipy.io, scipy.sparse.linalg
A = scipy.io.mmread(sys.argv[1]).tocsc()
scipy.sparse.linalg.spsolve(A, A @ numpy.ones(A.shape[1]))
"""


def seconds(arguments: list[str | Path], cache: Path) -> float:
    environment, start = os.environ | {"NUMBA_CACHE_DIR": str(cache)}, perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return perf_counter() - start


def main() -> None:
    print("| 900 × 900 system | Cold (s) | Warm (s) | SciPy script (s) | Warm over SciPy |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for label, reaction in (("solved by iterating", 20), ("solved by factoring", 0)):
        with tempfile.TemporaryDirectory() as folder:
            path, cache = Path(folder, "A.mtx"), Path(folder, "cache")
            scipy.io.mmwrite(path, convection_diffusion((30, 30), 0.1, reaction))
            ours, theirs = ["-m", "obk", "solve", path], ["-c", PEER, path]
            cold = seconds(ours, cache)
            pairs = [(seconds(ours, cache), seconds(theirs, cache)) for _ in range(5)]
        warm, peer = map(min, zip(*pairs, strict=True))
        print(f"| {label} | {cold:.1f} | {warm:.2f} | {peer:.2f} | {warm / peer:.1f} |")


if __name__ == "__main__":
    main()
