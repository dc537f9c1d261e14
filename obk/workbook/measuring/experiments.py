"""Measurements that several notebooks make. Each takes a matrix's name and returns plain data."""

import base64
import math
import os
import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import obk
from obk.core.arrays import Array, norm
from obk.core.compiled import compilations
from obk.core.inputs import as_matrix
from obk.core.options import METHOD_OPTIONS
from obk.core.result import Result
from obk.core.values import Choice
from obk.engine.threads import one_blas_thread
from obk.methods.origins import blame
from obk.methods.spec import Spec
from obk.workbook.measuring import drawn, problems
from obk.workbook.measuring.generators import convection_diffusion, shuffled
from obk.workbook.measuring.reference import least_squares_solution

TRACE_POINTS = 40
"""The most points that a record keeps of a run's history."""
MOST_ATTEMPTS = 4
"""How often a run is made, at most, in order to get one that compiles nothing."""
SKETCH_CELLS = 200
"""The cells of a sketch along the longer side of the matrix."""
DIAGONALS = {"ones": ["zn", "nn"], "zeros": ["zn_zero_diagonal", "nn_zero_diagonal"]}
"""For each diagonal that the table of cosines may have, what `obk.Partition` calls zn and nn."""
MEASURES = ("error", "residual")
"""What a run may stop on."""
NOT_ON_EVERY_PLATFORM = ("pymetis", "pyamg")
"""A method that lacks one of these libraries is "not installed", and has not "failed"."""

FIRST_ITERATES = 5
"""How many iterates of a user's method enter the key of its run."""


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


@cache
def _load_projections(is_complex: bool) -> None:
    """Load the kernels that most methods use, which spares them a second attempt."""
    A = _model(20, is_complex)
    m, n = A.shape
    x = np.ones(n, A.dtype)
    obk.Blocks(A, [range(m)]).project(0, A @ x, x)
    obk.solve(A, A @ x, method="cyclic", x_true=x, maxiter=1)


def _model(side: int, is_complex: bool) -> csr_array:
    """A convection–diffusion matrix on a square mesh."""
    shift = 0.01j if is_complex else 0
    return convection_diffusion((side, side), 0.1, shift)


def solve(
    name: str,
    *,
    method: Any,
    time_budget: float,
    x_star: str | None = None,
    rhs: str | None = None,
    traced: bool = False,
    measure: str = "error",
    problem: drawn.Draw | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Make one run from x = 0. By default it stops as the paper's do, on the RSE.

    A run that had to compile or load a kernel is made again, so that its time is the method's.

    Parameters
    ----------
    name
        The name of the matrix.
    method
        Whatever `obk.solve` takes as a method.
    time_budget
        The most seconds that the run may take.
    x_star, rhs
        Where f comes from, as in `problems.system`.
    traced
        Whether to keep some points of the run's history.
    measure
        "error" stops at RSE < `rse`, and "residual" at a relative residual of `rtol`.
    problem
        The draw of a problem function, if the name is the label of one.
    **options
        Those of `obk.solve`. Any that the method ignores are left out. With `max_epochs` the run
        has no tolerance, and goes on for that long.

    Returns
    -------
    dict
        The status, the counts and the times. If the run raises an error, the status is "not
        installed", "not applicable" or "failed", and "choice" gives the cause.
    """
    spec = Spec.of(method)
    options = _passed(spec, options)
    try:
        run, x_true = _prepared(name, spec, time_budget, x_star, rhs, measure, problem, options)
        for _ in range(MOST_ATTEMPTS):
            with compilations() as compiled:
                result = run()
            if not compiled:
                break
    except (Exception, SystemExit) as error:
        outcome = _failure(error)
    else:
        outcome = _measured(result, spec, options, x_true)
        if traced:
            outcome["trace"] = _trace(result)
    if spec.file:
        outcome["file"] = os.path.normpath(spec.file)
    return outcome


def first_iterates(
    name: str,
    *,
    method: Spec,
    time_budget: float,
    x_star: str | None = None,
    rhs: str | None = None,
    traced: bool = False,
    measure: str = "error",
    problem: drawn.Draw | None = None,
    **options: Any,
) -> list[Any]:
    """The first iterates of the run that `solve` would make, and its counts after those.

    They show an edit that reaches a method by any route, such as a data file or a C library.
    """
    iterates: list[Any] = []

    def keep(x: Array) -> bool:
        iterates.append(x)
        return len(iterates) == FIRST_ITERATES

    options = _passed(method, options) | {"callback": keep}
    with suppress(Exception, SystemExit):  # `solve` will meet the same error, and record it
        run, _ = _prepared(name, method, time_budget, x_star, rhs, measure, problem, options)
        result = run()
        iterates += [result.projections, result.epochs]
    return iterates


def check(method: Spec, time_budget: float, parameters: Mapping[str, Any]) -> None:
    """Raise an InputError if a keyword of `solve` is unknown, missing or out of its range.

    What depends on the matrix, such as a k above its number of rows, is not found here.
    """
    Choice(*MEASURES).checked("measure", parameters.get("measure", "error"))
    Choice("ones", "gaussian").checked("x_star", parameters.get("x_star") or "gaussian")
    own = ("method", "x_star", "rhs", "x0", "measure", "problem_options")
    options = {name: value for name, value in parameters.items() if name not in own}
    method.configure(**{"time_limit": time_budget} | _passed(method, options))


def _passed(method: Spec, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, without those which `obk.solve` would warn that it ignores."""
    return {
        name: value
        for name, value in options.items()
        if value is not None and not method.ignores(name)
    }


def _prepared(
    name: str,
    method: Spec,
    time_budget: float,
    x_star: str | None,
    rhs: str | None,
    measure: str,
    problem: drawn.Draw | None,
    options: dict[str, Any],
) -> tuple[Callable[[], Result], Array | None]:
    """A function that makes the run, and the true x if that is known."""
    x_true: Array | None
    if problem is None:
        is_same_for_all_seeds = not problems.is_redrawn(name) and (rhs or x_star == "ones")
        seed = 0 if is_same_for_all_seeds else options.get("seed", 0)
        A, f, x_true = problems.system(name, x_star, rhs, seed)
    else:
        method = replace(method, keeps_dense=True)
        A, f, x_true = problem.system

    arguments = {"time_limit": time_budget, "threads": 1, "give_up": False} | options
    if "max_epochs" in options:
        arguments["rse" if measure == "error" else "rtol"] = 0
    if measure == "error":
        if x_true is None:
            x_true = least_squares_solution(as_matrix(A), f)
        arguments["x_true"] = x_true
    _load_projections(np.iscomplexobj(A) or np.iscomplexobj(f))

    def run() -> Result:
        with one_blas_thread() if arguments["threads"] == 1 else nullcontext():
            return obk.solve(A, f, method=method, **arguments)

    return run, x_true


def _failure(error: BaseException) -> dict[str, Any]:
    """The outcome of a run that raised an error."""
    if isinstance(error, ModuleNotFoundError) and error.name in NOT_ON_EVERY_PLATFORM:
        return {"status": "not installed", "choice": f"needs {error.name}"}
    users_line = blame(error)
    if users_line is not None:
        return {"status": "failed", "choice": users_line}
    if isinstance(error, obk.InputError):  # such as a k above m
        return {"status": "not applicable", "choice": str(error)}
    return {"status": "failed", "choice": f"{type(error).__name__}: {error}"}


def _measured(
    result: Result, spec: Spec, options: dict[str, Any], x_true: Array | None
) -> dict[str, Any]:
    """The outcome of a run that ended, with the options that made a difference to it."""
    options_used: dict[str, Any] = {"k": result.k} if spec.takes("k") else {}
    for name, value in options.items():
        if spec.takes(name) or (name in METHOD_OPTIONS and name != "seed"):
            options_used[name] = value if np.isscalar(value) else None  # the record has objects
    defaults = {
        name: parameter.default
        for name, parameter in spec.parameters.items()
        if isinstance(parameter.default, int | float | str)
    }

    rse = None
    if result.measure == "RSE":
        rse = result.history[-1]
    elif x_true is not None and x_true.any():
        rse = (norm(result.x - x_true) / norm(x_true)) ** 2
    # A method of the user's may count neither.
    has_projections = result.projections > 0 or result.iterations == 0
    has_epochs = result.epochs > 0 or result.iterations == 0
    return {
        "status": str(result.status),
        "iterations": result.iterations,
        "epochs": result.epochs if has_epochs else None,
        "projections": result.projections if has_projections else None,
        "rse": rse,
        "residual": result.residual,
        "compiled": result.is_compiled,
        "setup_seconds": result.setup_seconds,
        "seconds": result.setup_seconds + result.solve_seconds,
        "choice": result.choice,
        "options": options_used | spec.options,
        "defaults": defaults,
    }


def _trace(result: Result) -> dict[str, Any]:
    """Some points of the history: half are evenly spaced on a log axis, half on a linear one."""
    last = max(result.iterations, 1)
    logarithmic = np.geomspace(1, last, TRACE_POINTS // 2)
    linear = np.linspace(0, last, TRACE_POINTS // 2)
    points = np.concatenate([logarithmic, linear]).round().astype(int)
    kept = np.unique(np.minimum(points, result.iterations))
    return {
        "iterations": kept,
        "projections": result.history_projections[kept],
        "seconds": result.history_seconds[kept],
        "epochs": result.history_epochs[kept],
        result.measure.lower(): result.history[kept],
    }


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

    The records of release 0.1.0 hold one bit for each cell, and so give 0 or 1.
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
