"""Measurements that several notebooks make. Each takes a matrix's name and returns plain data."""

import base64
import zlib
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import obk
from obk.methods import METHODS
from obk.workbook import problems
from obk.workbook.generators import convection_diffusion, shuffled

TRACE_POINTS = 40
SKETCH_CELLS = 200


@cache
def warm_up(is_complex: bool) -> None:
    """Compile or load every kernel, so that no recorded time includes that."""
    small = shuffled(convection_diffusion((20, 20), 0.1, 0.01j if is_complex else 0))
    large = shuffled(convection_diffusion((290, 290), 0.1, 0.01j if is_complex else 0))
    coherent = csr_array(np.ones((250, 250), small.dtype) + np.eye(250))
    runs = [(small, method, 30) for method in METHODS if method not in ("sobk-rcm", "uobk-rcm")]
    for A, method, maxiter in [*runs, (large, "auto", 40), (coherent, "auto", 2)]:
        obk.solve(A, A @ problems.planted(A.shape[1], "gaussian"), method=method, maxiter=maxiter)


def solve(
    name: str, *, x_star: str, time_budget: float, traced: bool = False, **options: Any
) -> dict[str, Any]:
    """One run under the paper's protocol: from x = 0 until RSE < 1e-6."""
    try:
        A, f, x_true = problems.system(name, x_star)
        warm_up(np.iscomplexobj(A))
        result = obk.solve(A, f, x_true=x_true, time_limit=time_budget, threads=1, **options)
    except obk.InputError as error:  # such as a k above the number of rows
        return {"status": "not applicable", "choice": str(error)}
    measured = {
        "status": str(result.status),
        "iterations": result.iterations,
        "projections": result.projections,
        "rse": result.history[-1],
        "setup_seconds": result.setup_seconds,
        "seconds": result.setup_seconds + result.solve_seconds,
        "choice": result.choice,
    }
    if traced:
        last = max(result.iterations, 1)
        spread = np.r_[
            np.geomspace(1, last, TRACE_POINTS // 2), np.linspace(0, last, TRACE_POINTS // 2)
        ]
        kept = np.unique(np.minimum(spread.round().astype(int), result.iterations))
        measured["trace"] = {
            "iterations": kept,
            "seconds": result.history_seconds[kept],
            "rse": result.history[kept],
        }
    return measured


def criterion(name: str, *, k: int, thr: float) -> dict[str, Any]:
    """zn, nn and the order of the blocks in one iteration."""
    A = problems.matrix(name)
    if k > A.shape[0]:
        return {"zn": None, "nn": None, "pairs": 0, "schedule": []}
    parts = obk.partition(A, k, thr)
    return {"zn": parts.zn, "nn": parts.nn, "pairs": len(parts.oclass), "schedule": parts.schedule}


def structure(name: str) -> dict[str, Any]:
    """Sizes, and the pattern as given, padded to a square, and after RCM."""
    A = problems.matrix(name)
    padded = A.copy()
    padded.resize((max(A.shape),) * 2)
    order = obk.rcm(A)
    reordered = padded[order][:, order]
    return {
        "rows": A.shape[0],
        "columns": A.shape[1],
        "nonzeros": A.nnz,
        "before": obk.bandwidth(A),
        "after": obk.bandwidth(reordered),
        "given": sketch(A),
        "padded": sketch(padded),
        "reordered": sketch(reordered),
    }


def sketch(A: csr_array) -> dict[str, Any]:
    """Which cells of a coarse grid hold nonzeros: packed bits, deflated, in base 64."""
    cells = [min(size, -(-SKETCH_CELLS * size // max(A.shape))) for size in A.shape]
    occupied, entries = np.zeros(cells, bool), A.tocoo()
    rows, columns = (
        index.astype(np.int64) * count // size
        for index, count, size in zip(entries.coords, cells, A.shape, strict=True)
    )
    occupied[rows, columns] = True
    bits = base64.b64encode(zlib.compress(np.packbits(occupied).tobytes())).decode()
    return {"shape": list(A.shape), "cells": cells, "bits": bits}


def occupied_cells(sketched: dict[str, Any]) -> np.ndarray:
    packed = np.frombuffer(zlib.decompress(base64.b64decode(sketched["bits"])), np.uint8)
    return np.unpackbits(packed, count=np.prod(sketched["cells"])).reshape(sketched["cells"])
