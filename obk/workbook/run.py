"""One run of one method on one system. Every solve of the workbook goes this way."""

import base64
import copy
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
from scipy import sparse

import obk
from obk.core import options as solver
from obk.core.arrays import Array, norm
from obk.core.compiled import compilations
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.core.values import Choice
from obk.engine.threads import one_blas_thread
from obk.methods.origins import blame
from obk.methods.spec import Spec
from obk.workbook import reference
from obk.workbook.problems import System
from obk.workbook.storing import short_name

Measure = Callable[[Any, Any, Any, Any], float]

_OWN = ("x_star", "rhs", "x0", "measure", "measures", "keep_x", "epochs", "time_budget", "traced")
OPTIONS = (*_OWN, *solver.STOPPING_OPTIONS, "seed", "threads", "memory_limit")  # of every method
RESERVED = {  # the columns that a user's option or measure must not take the place of
    *("status", "iterations", "epochs", "projections", "rse", "residual", "compiled", "seconds"),
    *("setup_seconds", "choice", "defaults", "trace", "x", "goal", "measured", "matrix", "solved"),
    *("method", "tolerance", "options", "file", "code", "date", "folder", "notebook", "experiment"),
    "is_drawn",
}


def check(method: Spec, parameters: Mapping[str, Any]) -> None:
    """Raise an InputError if an option is unknown, missing or out of its range on any matrix."""
    if not callable(parameters.get("measure")):
        Choice("error", "residual").checked("measure", parameters.get("measure", "error"))
    _by_name(parameters.get("measure"), parameters.get("measures", ()))
    if {"epochs", "max_epochs"} <= parameters.keys():
        raise InputError("give either epochs, which is a run's length, or the limit max_epochs")
    passed = {name: parameters[name] for name in parameters.keys() - {"method", *_OWN}}
    method.configure(**{"max_epochs": parameters.get("epochs")} | passed)


def solve(system: System, method: Spec, **keywords: Any) -> dict[str, Any]:
    """The result of a run. One that had to compile or load a kernel is made again."""
    try:
        for _ in range(4):
            with compilations() as compiled:
                result = _attempt(system, method, **keywords)
            if not compiled:
                break
    except (Exception, SystemExit) as error:
        return failure(error)
    return result


def failure(error: BaseException) -> dict[str, Any]:
    """The result of a run that raised an error, with the cause as its "choice"."""
    if isinstance(error, ModuleNotFoundError) and error.name in ("pymetis", "pyamg"):
        return {"status": "not installed", "choice": f"needs {error.name}"}  # not on all platforms
    if isinstance(error, InputError) and not blame(error):  # such as a k above m
        return {"status": "not applicable", "choice": str(error)}
    cause = blame(error) or f"{type(error).__name__}: {error}"
    return {"status": "failed", "choice": short_name(cause)}


@np.errstate(over="ignore", invalid="ignore")  # its status says that a run diverged
def _attempt(system: System, method: Spec, brings_f: bool, **keywords: Any) -> dict[str, Any]:
    """The counts, the times and the errors of one call of `obk.solve`."""
    x0 = keywords.get("x0")
    epochs = keywords.get("epochs")
    measure = keywords.get("measure", "error")
    start = _start(system, x0)
    lacks_x = system.x is None and measure == "error"
    if system.is_linear and (lacks_x or (x0 is not None and not brings_f)):
        step = reference.solution(as_matrix(system.A), system.f - system.A @ start)
        system = system._replace(x=start + step)  # the solution that is nearest to the start
    if not (brings_f or system.f.any()):
        raise InputError("f is zero, so there is nothing to solve")
    if not system.is_linear and method.built_in:
        raise InputError(f"{method.name} needs a matrix A, and vectors f and x")
    if not system.is_linear and (lacks_x or measure == "residual"):
        raise InputError(f"the {measure} of this problem is unknown: give a function as measure")

    functions = _by_name(measure, keywords.get("measures", ()))
    histories: dict[str, list[float]] = {name: [] for name in functions}
    goal = next(iter(functions)) if callable(measure) else None

    def has_reached_goal() -> bool:
        tolerance = keywords.get("rtol", solver.OPTIONS["rtol"].default)
        return goal is not None and epochs is None and histories[goal][-1] <= tolerance

    def observe(x: Array) -> bool:
        for name, function in functions.items():
            histories[name].append(_number(function(x.reshape(start.shape), *system), name))
        return has_reached_goal()

    A, f, x_true = system
    options = {"time_limit": keywords["time_budget"], "threads": 1, "give_up": False}
    options |= {"max_epochs": epochs, "x0": start.ravel() if start.any() else None}
    options |= {name: value for name, value in keywords.items() if name not in _OWN}
    called = replace(method, keeps_dense=brings_f)
    if not method.built_in and (goal or not system.is_linear):
        A, f, options["x_true"] = _stand_in(system, start)
        called = replace(method, target=_flattened(method.target, system, start.shape))
    if measure == "error":
        options["x_true"] = np.ravel(x_true)
    if goal or epochs is not None:
        options["rse" if "x_true" in options else "rtol"] = 0
    if functions:
        users_callback = keywords.get("callback", lambda x: False)
        options["callback"] = lambda x: observe(x) or users_callback(x)
        options |= {"maxiter": 0} if observe(start) else {}
    with one_blas_thread() if options["threads"] == 1 else nullcontext():
        result = obk.solve(A, f, method=called, **options)

    x = result.x.reshape(start.shape)
    outcome = _outcome(result, method, system, x)
    if has_reached_goal() or (goal and result.converged):  # no method moves an x that solves Ax = f
        outcome["status"] = str(obk.Status.CONVERGED if has_reached_goal() else obk.Status.STALLED)
    if functions:
        outcome |= {name: values[-1] for name, values in histories.items()}
        outcome |= {"goal": goal, "measured": list(functions)}
    if keywords["traced"]:
        stopped_on = {} if goal else {result.measure.lower(): result.history}
        outcome["trace"] = _trace(result, stopped_on | histories)
    if keywords.get("keep_x"):
        np.save(stream := io.BytesIO(), x)
        outcome["x"] = base64.b64encode(stream.getvalue()).decode()
    return outcome


def _outcome(result: obk.Result, method: Spec, system: System, x: Array) -> dict[str, Any]:
    """What every run records. A method of the user's may count neither epochs nor projections."""
    A, f, x_true = system
    has_blocks = method.takes("k") and (result.k,) != np.shape(f)  # and not single rows
    counts = {"epochs": result.epochs, "projections": result.projections}
    error = norm(np.ravel(x - x_true)) / norm(np.ravel(x_true)) if np.any(x_true) else np.nan
    return {
        "status": str(result.status),
        "iterations": result.iterations,
        **{name: n if n > 0 or result.iterations == 0 else None for name, n in counts.items()},
        "rse": error * error,
        "residual": norm(f - A @ x) / norm(f) if system.is_linear and f.any() else None,
        "compiled": result.is_compiled,
        "setup_seconds": result.setup_seconds,
        "seconds": result.setup_seconds + result.solve_seconds,
        "choice": result.choice,
        "defaults": {n: p.default for n, p in method.parameters.items() if np.isscalar(p.default)},
    } | ({"k": result.k} if has_blocks else {})


def _trace(result: obk.Result, measured: dict[str, Any]) -> dict[str, Any]:
    """Up to 40 points of the history: half evenly spaced on a log axis, half on a linear one."""
    costs = ("projections", "seconds", "epochs")
    histories = {name: getattr(result, f"history_{name}") for name in costs} | measured
    last = min(map(len, histories.values())) - 1  # no measure sees an iterate that has overflowed
    places = np.concatenate([np.geomspace(1, max(last, 1), 20), np.linspace(0, last, 20)])
    kept = np.unique(places.round().astype(int).clip(0, last))
    return {"iterations": kept} | {name: np.take(row, kept) for name, row in histories.items()}


def _by_name(measure: Any, measures: Sequence[Any]) -> dict[str, Measure]:
    """The user's measures by their names, starting with any that stops the run."""
    named: dict[str, Measure] = {}
    for function in dict.fromkeys([measure, *measures] if callable(measure) else measures):
        inner = getattr(function, "func", function)  # a partial has no name of its own
        name = getattr(inner, "__name__", "value").replace("<lambda>", "value")
        if not callable(function) or name in {*named, *RESERVED, *OPTIONS, "k"}:
            raise InputError(f"a measure is a function whose name no column has, unlike {inner!r}")
        named[name] = function
    return named


def _number(value: Any, measure: str) -> float:
    """What a measure has returned, as a float. If it is none, the method is not at fault."""
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the measure {measure} must return a number, not {value!r:.60}") from None


def _start(system: System, x0: Any) -> Array:
    """The first x, in the problem's shape and arithmetic. It is 0 unless x0 is given."""
    A, f, x_true = system
    shape = np.shape(x0 if x_true is None else x_true)
    if system.is_linear or (not shape and len(getattr(A, "shape", ())) == 2):
        shape = (A.shape[1], *np.shape(f)[1:])
    if np.ndim(x0) and system.is_linear:
        x0 = as_vector(x0, "x0", shape[0], "columns")
    if not shape or np.shape(x0) not in ((), shape):
        raise InputError("x0 must have the shape of x, and is needed if the problem gives no x")
    is_complex = any(map(np.iscomplexobj, (f, x_true, x0, np.zeros(0, getattr(A, "dtype", float)))))
    return np.zeros(shape, complex if is_complex else float) + (0 if x0 is None else x0)


def _stand_in(system: System, start: Array) -> System:
    """A system of the same sizes for `obk.solve`, whose error no method brings to zero."""
    A = sparse.csr_array(([1.0], ([0], [0])), shape=(len(np.atleast_1d(system.f)), start.size))
    return System(A, np.ones(A.shape[0], start.dtype), np.full(start.size, np.pi))


def _flattened(function: Any, system: System, shape: tuple[int, ...]) -> Any:
    """A method for `obk.solve` that hands a user's method the problem and x in their own shapes."""
    A, f = (copy.deepcopy(part) if hasattr(part, "copy") else part for part in system[:2])

    @wraps(function)
    def method(_A: Any, _f: Any, flat: Array, **options: Any) -> Iterator[Any]:
        for step in function(A, f, flat.reshape(shape), **options):
            x, *rows = step if type(step) is tuple else (step,)
            if np.shape(x) != shape:
                raise InputError(f"a method must yield an x of shape {shape}, not {np.shape(x)}")
            yield (np.ravel(x), *rows) if rows else np.ravel(x)

    return method
