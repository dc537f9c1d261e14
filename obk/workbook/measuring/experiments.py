"""Measurements that several notebooks make. Each takes a matrix's name and returns plain data."""

import base64
import os
import zlib
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import obk
from obk.core.compiled import compilations
from obk.methods.origins import blame
from obk.methods.spec import Spec
from obk.workbook.measuring import problems
from obk.workbook.measuring.generators import convection_diffusion, shuffled

TRACE_POINTS = 40
MOST_ATTEMPTS = 4
SKETCH_CELLS = 200
DIAGONALS = {"ones": ["zn", "nn"], "zeros": ["zn_zero_diagonal", "nn_zero_diagonal"]}
NOT_ON_EVERY_PLATFORM = ("pymetis", "pyamg")


@cache
def warm_up(is_complex: bool) -> None:
    """Compile or load the kernels of `auto` and OBK-RCM, so that no time includes that."""
    small = shuffled(convection_diffusion((20, 20), 0.1, 0.01j if is_complex else 0))
    large = shuffled(convection_diffusion((290, 290), 0.1, 0.01j if is_complex else 0))
    coherent = csr_array(np.ones((250, 250), small.dtype) + np.eye(250))
    runs = [(small, "obk-rcm", 30), (small, "auto", 30), (large, "auto", 40), (coherent, "auto", 2)]
    for A, method, maxiter in runs:
        obk.solve(A, A @ problems.planted(A.shape[1], "gaussian"), method=method, maxiter=maxiter)


@cache
def _load_projections(is_complex: bool) -> None:
    """Spares most methods a second attempt."""
    A = convection_diffusion((20, 20), 0.1, 0.01j if is_complex else 0)
    x = np.ones(400, A.dtype)
    obk.Blocks(A, [range(400)]).project(0, A @ x, x)
    obk.solve(A, A @ x, method="cyclic", x_true=x, maxiter=1)


def solve(
    name: str,
    *,
    method: Any,
    time_budget: float,
    x_star: str | None = None,
    rhs: str | None = None,
    traced: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """One run under the paper's protocol: from x = 0 until the RSE is below its tolerance.

    A run that had to compile or load a kernel is made again, so that its time is the method's.
    """
    spec = Spec.of(method)
    options = {
        name: value
        for name, value in options.items()
        if value is not None and not spec.ignores(name)
    }
    origin = {"file": os.path.normpath(spec.file)} if spec.file else {}
    protocol: dict[str, Any] = {"time_limit": time_budget, "threads": 1, "give_up": False}
    try:
        A, f, x_true = problems.system(name, x_star, rhs)
        _load_projections(np.iscomplexobj(A) or np.iscomplexobj(f))
        for _ in range(MOST_ATTEMPTS):
            with compilations() as compiled:
                result = obk.solve(A, f, method=spec, x_true=x_true, **protocol | options)
            if not compiled:
                break
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name in NOT_ON_EVERY_PLATFORM:
            return {"status": "not installed", "choice": f"needs {error.name}"} | origin
        cause = blame(error)
        if cause is None and isinstance(error, obk.InputError):  # such as a k above m
            return {"status": "not applicable", "choice": str(error)} | origin
        return {"status": "failed", "choice": cause or f"{type(error).__name__}: {error}"} | origin
    had = {n: v for n, v in options.items() if spec.takes(n)} | spec.options
    is_counted = result.projections or not result.iterations  # they are not, without obk.Blocks
    measured = {
        "status": str(result.status),
        "iterations": result.iterations,
        "projections": result.projections if is_counted else None,
        "rse": result.history[-1],
        "setup_seconds": result.setup_seconds,
        "seconds": result.setup_seconds + result.solve_seconds,
        "choice": result.choice,
        "options": ({"k": result.k} if spec.takes("k") else {}) | had,
    }
    if traced:
        last = max(result.iterations, 1)
        spread = np.r_[
            np.geomspace(1, last, TRACE_POINTS // 2), np.linspace(0, last, TRACE_POINTS // 2)
        ]
        kept = np.unique(np.minimum(spread.round().astype(int), result.iterations))
        measured["trace"] = {
            "iterations": kept,
            "projections": result.history_projections[kept],
            "seconds": result.history_seconds[kept],
            "rse": result.history[kept],
        }
    return measured | origin


def criterion(
    name: str, *, k: int, thr: float, diagonals: Collection[str] = tuple(DIAGONALS)
) -> dict[str, Any]:
    """zn and nn with each diagonal, and the order of the blocks in one iteration."""
    A, measures = problems.matrix(name), [m for diagonal in diagonals for m in DIAGONALS[diagonal]]
    if k > A.shape[0]:
        return dict.fromkeys(measures) | {"pairs": 0, "schedule": []}
    parts = obk.partition(A, k, thr)
    values = {measure: getattr(parts, measure) for measure in measures}
    return values | {"pairs": len(parts.oclass), "schedule": parts.schedule}


def structure(name: str, sketched: bool = True) -> dict[str, Any]:
    """Sizes, and the pattern as given, padded to a square, and after RCM."""
    A = problems.matrix(name)
    padded = A.copy()
    padded.resize((max(A.shape),) * 2)
    order = obk.rcm(A)
    reordered = padded[order][:, order]
    stages = {"given": A, "padded": padded, "reordered": reordered} if sketched else {}
    return {
        "rows": A.shape[0],
        "columns": A.shape[1],
        "nonzeros": A.nnz,
        "before": obk.bandwidth(A),
        "after": obk.bandwidth(reordered),
    } | {stage: sketch(matrix) for stage, matrix in stages.items()}


def sketch(A: csr_array) -> dict[str, Any]:
    """The binary digits of the count of nonzeros in each cell of a grid, deflated, in base 64."""
    cells = [min(size, -(-SKETCH_CELLS * size // max(A.shape))) for size in A.shape]
    counts, entries = np.zeros(cells), A.tocoo()
    rows, columns = (
        index.astype(np.int64) * count // size
        for index, count, size in zip(entries.coords, cells, A.shape, strict=True)
    )
    np.add.at(counts, (rows, columns), 1)
    digits = zlib.compress(np.frexp(counts)[1].astype(np.uint8).tobytes(), 9)
    return {"shape": list(A.shape), "cells": cells, "digits": base64.b64encode(digits).decode()}


def cell_counts(sketched: dict[str, Any]) -> np.ndarray:
    """The nonzeros in each cell, rounded down to a power of 2. Release 0.1.0 kept one bit."""
    packed = base64.b64decode(sketched.get("digits") or sketched["bits"])
    digits = np.frombuffer(zlib.decompress(packed), np.uint8)
    if "bits" in sketched:
        digits = np.unpackbits(digits, count=np.prod(sketched["cells"]))
    return (2 ** digits.astype(np.int64) // 2).reshape(sketched["cells"])


def occupied_cells(sketched: dict[str, Any]) -> np.ndarray:
    return cell_counts(sketched) > 0
