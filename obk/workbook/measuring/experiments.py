"""Measurements that several notebooks make. Each takes a matrix's name and returns plain data."""

import base64
import math
import zlib
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import obk
from obk.workbook.measuring import problems
from obk.workbook.measuring.generators import convection_diffusion, shuffled
from obk.workbook.measuring.solving import solve  # noqa: F401

SKETCH_CELLS = 200
"""The cells of a sketch along the longer side of the matrix."""
DIAGONALS = {"ones": ["zn", "nn"], "zeros": ["zn_zero_diagonal", "nn_zero_diagonal"]}
"""For each diagonal that the table of cosines may have, what `obk.Partition` calls zn and nn."""


@cache
def warm_up(is_complex: bool) -> None:
    """Compile or load the real or complex kernels of `auto` and OBK-RCM, before any is timed."""
    small = shuffled(_model(24, is_complex))
    large = shuffled(_model(290, is_complex))
    hermitian = csr_array(small @ small.conj().T)
    runs = [(small, "obk-rcm", 30), (small, "obk-cg", 2), (large, "obk-cg", 2)]
    for A in (small, small[::-1], small[:-1], hermitian):
        runs += [(A, "auto", 4), (A, "direct", 4)]
    for A, method, maxiter in runs:
        f = A @ problems.planted(A.shape[1], "gaussian")
        obk.solve(A, f, method=method, maxiter=maxiter)


def _model(side: int, is_complex: bool) -> csr_array:
    """A convection–diffusion matrix on a square mesh."""
    shift = 0.01j if is_complex else 0
    return convection_diffusion((side, side), 0.1, shift)


def criterion(
    name: str, *, k: int, thr: float, diagonals: Collection[str] = tuple(DIAGONALS)
) -> dict[str, Any]:
    """The paper's measures for choosing k, zn and nn, on OBK-RCM's partition of a matrix.

    They are given for each of the `diagonals`, and are None if k is above the number of rows.
    "pairs" counts the pairs of blocks, and "schedule" is the order of the blocks in one iteration.
    """
    A = problems.matrix(name)
    measures = []
    for diagonal in diagonals:
        measures += DIAGONALS[diagonal]
    if k > A.shape[0]:
        return dict.fromkeys(measures) | {"pairs": 0, "schedule": []}
    partition = obk.partition(A, k, thr)
    values = {measure: getattr(partition, measure) for measure in measures}
    return values | {"pairs": len(partition.oclass), "schedule": partition.schedule}


def structure(name: str, sketched: bool = True, seed: int = 0) -> dict[str, Any]:
    """The size of a matrix, and its bandwidth "before" and "after" RCM.

    If `sketched`, there is also a `sketch` of it as "given", "padded" to a square, and "reordered".
    """
    A = problems.matrix(name, seed)
    m, n = A.shape
    padded = A.copy()
    padded.resize((max(m, n), max(m, n)))
    order = obk.rcm(A)
    reordered = padded[order][:, order]

    measured: dict[str, Any] = {
        "rows": m,
        "columns": n,
        "nonzeros": A.nnz,
        "before": obk.bandwidth(A),
        "after": obk.bandwidth(reordered),
    }
    if sketched:
        measured["given"] = sketch(A)
        measured["padded"] = sketch(padded)
        measured["reordered"] = sketch(reordered)
    return measured


def sketch(A: csr_array) -> dict[str, Any]:
    """The sparsity pattern of a matrix, reduced to a coarse grid that a record can hold.

    "digits" says for each cell how many binary digits its count of nonzeros has.
    """
    m, n = A.shape
    grid_rows = min(m, math.ceil(SKETCH_CELLS * m / max(m, n)))
    grid_columns = min(n, math.ceil(SKETCH_CELLS * n / max(m, n)))

    entries = A.tocoo()
    rows = entries.row.astype(np.int64) * grid_rows // m
    columns = entries.col.astype(np.int64) * grid_columns // n
    counts = np.zeros((grid_rows, grid_columns))
    np.add.at(counts, (rows, columns), 1)

    _, digits = np.frexp(counts)
    deflated = zlib.compress(digits.astype(np.uint8).tobytes(), 9)
    return {
        "shape": [m, n],
        "cells": [grid_rows, grid_columns],
        "digits": base64.b64encode(deflated).decode(),
    }


def cell_counts(sketched: dict[str, Any]) -> np.ndarray:
    """The nonzeros in each cell of a `sketch`, rounded down to a power of 2.

    The records of the first release hold one bit for each cell, and so give 0 or 1.
    """
    if "bits" in sketched:
        digits = np.unpackbits(_inflated(sketched["bits"]), count=np.prod(sketched["cells"]))
    else:
        digits = _inflated(sketched["digits"])
    counts = 2 ** digits.astype(np.int64) // 2
    return counts.reshape(sketched["cells"])


def _inflated(text: str) -> np.ndarray:
    """The bytes that were deflated and written in base 64."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
