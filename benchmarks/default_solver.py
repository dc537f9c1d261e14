"""Time the default solver against SciPy, and on one thread against two.

    python benchmarks/default_solver.py [FOLDER ...] [--only square|tall|generated|threads]

The square and tall tables take every matrix in the folders, which are by default those of
OBK_DATA. The rules are those of notebook 08_peers. The peers stop on the residual, and so does obk
with xtol=inf. The cost of the error test is obk's time by default over its time with that.
"""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import obk
from obk.workbook import generators, peers, problems, tables

SQUARE_PEERS = ["spsolve", "cg", "cg, Jacobi", "bicgstab", "bicgstab, Jacobi"]
FEWEST_ROWS = 1400  # of a square matrix; on a smaller one, overhead is the whole cost
MATRIX_SUFFIXES = (".mtx", ".mat", ".gz", ".rsa", ".rra", ".rua", ".cua")
GENERATED = ["A3-uniform", "A9-uniform", "B4-uniform", "B8-rotated", "convection-3d-strong"]
REPEATS = 7
BUDGET = 10  # seconds
SIDE = 100  # of the cube on which threads are timed


def matrices_in(folders: list[Path]) -> Iterator[tuple[str, Any]]:
    """Read each matrix in these folders, and give it with its name."""
    for folder in folders:
        for path in sorted(folder.iterdir()):
            if path.suffix in MATRIX_SUFFIXES:
                yield path.name.split(".")[0], obk.read_matrix(path)


def race(A: Any, rivals: list[str], fits: bool = False) -> dict[str, Any]:
    """Time auto beside the quickest of its rivals."""
    solve = obk.lstsq if fits else obk.solve
    route = solve(A, peers.right_hand_side(A, fits), time_limit=60).route  # it also compiles
    others = {"residual": partial(peers.in_obk, solve=solve, xtol=np.inf)}
    times = peers.compare(A, ["auto", "residual", *rivals], REPEATS, BUDGET, fits, others)
    seconds = pd.to_numeric(pd.Series(times), errors="coerce")
    best = seconds[rivals].fillna(np.inf).idxmin()
    return {
        "Route": route,
        "obk (ms)": 1e3 * seconds["auto"],
        "With xtol=inf (ms)": 1e3 * seconds["residual"],
        "Quickest peer": best if np.isfinite(seconds[best]) else "none solves it",
        "Peer (ms)": 1e3 * seconds[best],
    }


def show_races(races: dict[str, dict[str, Any]]) -> None:
    """Print a Markdown table of races, and the mean ratios over those that were finished."""
    table = pd.DataFrame.from_dict(races, orient="index")
    ratios = {
        "Speed with xtol=inf": table["Peer (ms)"] / table["With xtol=inf (ms)"],
        "Speed by default": table["Peer (ms)"] / table["obk (ms)"],
        "Cost of the error test": table["obk (ms)"] / table["With xtol=inf (ms)"],
    }
    show(table.assign(**ratios), "Matrix")
    for name, ratio in ratios.items():
        mean = np.exp(np.log(ratio).mean())
        print(f"{name}: geometric mean {mean:.2f}, from {ratio.min():.2f} to {ratio.max():.2f}")


def show(table: pd.DataFrame, heading: str) -> None:
    """Print a Markdown table."""
    print(f"\n| {heading} | {' | '.join(table.columns)} |")
    print("| --- " * (1 + table.shape[1]) + "|")
    for name, row in table.iterrows():
        cells = [cell if isinstance(cell, str) else tables.text(cell) for cell in row]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def square(folders: list[Path]) -> None:
    """Race `solve` on the square matrices."""
    races = {}
    for name, A in matrices_in(folders):
        if A.shape[0] == A.shape[1] >= FEWEST_ROWS:
            races[name] = race(A, SQUARE_PEERS)
    show_races(races)


def tall(folders: list[Path]) -> None:
    """Race `lstsq` on the tall matrices, and on a dense array."""
    races = {}
    for name, A in matrices_in(folders):
        if A.shape[0] > A.shape[1]:
            races[name] = race(A, ["lsmr"], fits=True)
    show_races(races)
    array = np.random.default_rng(0).standard_normal((5000, 500))
    show_races({"dense 5000 × 500": race(array, ["lsmr"], fits=True)})


def generated(_: list[Path]) -> None:
    """Race `solve` on rectangular and strongly nonsymmetric systems."""
    rivals = [*SQUARE_PEERS, "lsqr", "lsmr"]
    names = [problems.GENERATED + name for name in GENERATED]
    show_races({name: race(problems.matrix(name), rivals) for name in names})


def threads(_: list[Path]) -> None:
    """Time a whole solve with 10⁶ unknowns along each iterative route."""
    cube = partial(generators.convection_diffusion, (SIDE,) * 3)
    mild = cube(0.5)
    diffusion = cube(0)
    reacting = cube(0.5, 1)
    cases = {
        "diffusion": (obk.solve, diffusion),
        "mild convection": (obk.solve, mild),
        "strong convection": (obk.solve, cube(10)),
        "a fit": (obk.lstsq, sparse.vstack([reacting, 0.1 * diffusion], format="csr")),
    }
    rows = {}
    for name, (solve, A) in cases.items():
        f = peers.right_hand_side(A, fits=solve is obk.lstsq)
        seconds = {1: [], 2: []}
        for _ in range(3):
            for count, times in seconds.items():
                result, spent = peers.timed(partial(solve, A, f, threads=count))
                assert result.converged, name
                times.append(spent)
        one = min(seconds[1])
        two = min(seconds[2])
        rows[name] = {
            "Route": result.route,
            "1 thread (s)": one,
            "2 threads (s)": two,
            "Speed-up": one / two,
        }
    show(pd.DataFrame.from_dict(rows, orient="index"), "Problem")


def main() -> None:
    """Print the tables that the command line asks for."""
    parts = {part.__name__: part for part in (square, tall, generated, threads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--only", choices=parts)
    args = parser.parse_args()
    from_environment = os.environ.get("OBK_DATA", "").split(os.pathsep)
    folders = args.folders or [Path(folder) for folder in from_environment if folder]
    if not folders and args.only in (None, "square", "tall"):
        parser.error("name a folder of matrices, or set OBK_DATA")
    for name, part in parts.items():
        if args.only in (None, name):
            part(folders)


if __name__ == "__main__":
    main()
