"""Time what obk adds to a method that a user writes in NumPy.

    python benchmarks/own_methods.py

The first table sets the time that `compare` reports beside that of the same generator in two loops
of as many steps: a bare one, and one that tests the error after each step, as `compare` must. The
second table sets `obk.project` beside NumPy.
"""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from time import perf_counter

import numpy as np
from numpy.random import Generator

import obk
from obk.workbook import compare

ROUNDS = 11
BLOCK = 20  # rows


def single_rows(A: np.ndarray, f: np.ndarray, x: np.ndarray, rng: Generator) -> Iterator:
    """Randomized Kaczmarz, one row at a time: the shortest step that there is to time."""
    while True:
        i = rng.integers(len(f))
        a = A[i]
        x += (f[i] - a @ x) / (a @ a) * a
        yield x, 1


def averaged_rows(A: np.ndarray, f: np.ndarray, x: np.ndarray, rng: Generator) -> Iterator:
    """An averaged step onto a random block."""
    while True:
        rows = rng.choice(len(f), BLOCK, replace=False)
        B = A[rows]
        r = f[rows] - B @ x
        direction = r @ B
        x += (r @ r) / (direction @ direction) * direction
        yield x, BLOCK


def all_rows(A: np.ndarray, f: np.ndarray, x: np.ndarray, rng: Generator) -> Iterator:
    """An averaged step onto every row."""
    while True:
        r = f - A @ x
        direction = r @ A
        x += (r @ r) / (direction @ direction) * direction
        yield x, len(f)


def under_compare(method: Callable[..., Iterator], m: int, n: int) -> None:
    """Print one row of the first table. Each time is the least of interleaved rounds."""
    rng = np.random.default_rng(0)
    A = rng.uniform(0.2, 1, (m, n))
    x = rng.standard_normal(n)
    f = A @ x
    steps = 300 if method is all_rows else 5000
    reported = []
    bare = []
    testing = []
    for _ in range(ROUNDS):
        runs = compare({"A": (A, f, x)}, [method], repeats=1, rse=0, maxiter=steps).runs
        reported.append(runs["seconds"][0])
        start = perf_counter()
        for _ in islice(method(A, f, np.zeros(n), np.random.default_rng(0)), steps):
            pass
        bare.append(perf_counter() - start)
        start = perf_counter()
        for iterate, _ in islice(method(A, f, np.zeros(n), np.random.default_rng(0)), steps):
            if np.linalg.norm(iterate - x) == 0:
                break
        testing.append(perf_counter() - start)
    microseconds = 1e6 * min(bare) / steps
    ratios = f"{min(reported) / min(bare):.2f} | {min(reported) / min(testing):.2f}"
    print(f"| {method.__name__} | {microseconds:.1f} | {ratios} |")


def beside_numpy(m: int, n: int) -> None:
    """Print one row of the second table."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    f = rng.standard_normal(m)
    x = np.zeros(n)
    blocks = [rng.choice(m, BLOCK, replace=False) for _ in range(200)]

    def by_lstsq(rows: np.ndarray) -> None:
        B = A[rows]
        x[:] += np.linalg.lstsq(B, f[rows] - B @ x)[0]

    def by_gram(rows: np.ndarray) -> None:
        B = A[rows]
        x[:] += np.linalg.solve(B @ B.T, f[rows] - B @ x) @ B

    def microseconds(step: Callable[[np.ndarray], object]) -> float:
        return 1e6 * timeit.timeit(lambda: list(map(step, blocks)), number=1) / len(blocks)

    steps = (partial(obk.project, A, f=f, x=x), by_lstsq, by_gram)
    ours, lstsq, gram = np.min([list(map(microseconds, steps)) for _ in range(ROUNDS)], axis=0)
    print(f"| {m} × {n} | {ours:.0f} | {ours / lstsq:.2f} | {ours / gram:.2f} |")


def main() -> None:
    """Print both tables."""
    print("| Method | Bare step (µs) | compare ÷ bare loop | ÷ loop with a test |")
    print("| --- | ---: | ---: | ---: |")
    for method in (single_rows, averaged_rows, all_rows):
        under_compare(method, 2000, 200)
    print("\n| A | project (µs) | ÷ lstsq | ÷ solve with BBᵀ |\n| --- | ---: | ---: | ---: |")
    for m, n in ((2000, 50), (2000, 200), (20_000, 200), (200_000, 200)):
        beside_numpy(m, n)


if __name__ == "__main__":
    main()
