"""One run of one method on one problem. Every solve of the workbook goes this way."""

import base64
import copy
import io
import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, wraps
from typing import Any

import numpy as np
from scipy import sparse

import obk
from obk.core.arrays import Array, norm
from obk.core.compiled import compilations
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.core.loop import says_stop
from obk.core.options import METHOD_OPTIONS, Stopping
from obk.core.result import Result, Status
from obk.core.values import Choice
from obk.engine.threads import one_blas_thread
from obk.methods.origins import blame
from obk.methods.spec import Spec
from obk.workbook.measuring import drawn, problems
from obk.workbook.measuring.generators import convection_diffusion
from obk.workbook.measuring.reference import least_squares_solution

TRACE_POINTS = 40
"""The most points that a record keeps of a run's history."""
MOST_ATTEMPTS = 4
"""How often a run is made, at most, in order to get one that compiles nothing."""
FIRST_ITERATES = 5
"""How many iterates of a user's method enter the key of its run."""
NOT_ON_EVERY_PLATFORM = ("pymetis", "pyamg")
"""A method that lacks one of these libraries is "not installed", and has not "failed"."""
OWN_KEYWORDS = ("x_star", "rhs", "x0", "measure", "measures", "keep_x")
"""The keywords of `solve` that describe the run, and are not passed on to the method."""
RESERVED = (
    *("matrix", "method", "seed", "key", "tolerance", "status", "choice", "iterations", "epochs"),
    *("projections", "seconds", "setup_seconds", "compiled", "options", "defaults", "trace", "x"),
    *("file", "folder", "notebook", "measurement", "code", "date"),
)
"""The columns of a table of runs that a user's option or measure must not take the place of."""

Measure = Callable[[Any, Any, Any, Any], float]


def solve(name: str, *, method: Any, traced: bool = False, **keywords: Any) -> dict[str, Any]:
    """Make one run. By default it starts at x = 0, and stops on the RSE.

    A run that had to compile or load a kernel is made again, so that its time is the method's.

    Parameters
    ----------
    name
        The name of the matrix.
    method
        Whatever `obk.solve` takes as a method.
    traced
        Whether to keep some points of the run's history.
    time_budget
        The most seconds that the run may take.
    x_star, rhs
        Where f comes from, as in `problems.system`.
    problem
        The draw of a problem function, if the name is the label of one.
    x0
        The start.
    measure
        "error" stops at RSE < `rse`, and "residual" at a relative residual of `rtol`. A function of
        x, A, f and the true x stops the run when it is down to `rtol`.
    measures
        More such functions, which are only recorded. No measure is timed.
    keep_x
        Whether the record holds the last x.
    **keywords
        Those above, and the options of `obk.solve`. Any that the method ignores are left out. With
        `max_epochs` the run has no tolerance, and goes on for that long.

    Returns
    -------
    dict
        The status, the counts and the times. If the run raises an error, the status is "not
        installed", "not applicable" or "failed", and "choice" gives the cause.
    """
    spec = Spec.of(method)
    try:
        trial = Trial(name, spec, **keywords)
        for _ in range(MOST_ATTEMPTS):
            with compilations() as compiled:
                result = trial.run()
            if not compiled:
                break
        outcome = trial.outcome(result, traced)
    except (Exception, SystemExit) as error:
        outcome = _failure(error)
    return outcome | ({"file": os.path.normpath(spec.file)} if spec.file else {})


def first_iterates(name: str, *, method: Spec, traced: bool = False, **keywords: Any) -> list[Any]:
    """The first iterates of the run that `solve` would make, with its counts and its measures.

    They show an edit that arrives by any route, such as a data file or a C library.
    """
    iterates: list[Any] = []

    def keep(x: Array) -> bool:
        iterates.append(x)
        return len(iterates) == FIRST_ITERATES

    with suppress(Exception, SystemExit):  # `solve` will meet the same error, and record it
        keywords["callback"] = keep
        trial = Trial(name, method, **keywords)
        result = trial.run()
        iterates += [result.projections, result.epochs, trial.histories]
    return iterates


def runs_users_code(keywords: Mapping[str, Any]) -> bool:
    """Whether a call of `solve` has a method or a measure of the user's."""
    return not keywords["method"].built_in or bool(
        _functions(keywords.get("measure"), keywords.get("measures"))
    )


def check(method: Spec, time_budget: float, parameters: Mapping[str, Any]) -> None:
    """Raise an InputError if a keyword of `solve` is unknown, missing or out of its range.

    What depends on the matrix, such as a k above its number of rows, is not found here.
    """
    if not callable(parameters.get("measure")):
        Choice("error", "residual").checked("measure", parameters.get("measure", "error"))
    Choice("ones", "gaussian").checked("x_star", parameters.get("x_star") or "gaussian")
    _functions(parameters.get("measure"), parameters.get("measures"))
    own = ("method", "problem_options", *OWN_KEYWORDS)
    options = {name: value for name, value in parameters.items() if name not in own}
    method.configure(**{"time_limit": time_budget} | _passed(method, options))


class Trial:
    """A method, a problem and the rule for stopping, ready to be run. `solve` has the keywords."""

    def __init__(
        self,
        name: str,
        method: Spec,
        *,
        time_budget: float,
        x_star: str | None = None,
        rhs: str | None = None,
        problem: drawn.Draw | None = None,
        x0: Any = None,
        measure: str | Measure = "error",
        measures: Sequence[Measure] = (),
        keep_x: bool = False,
        **options: Any,
    ) -> None:
        self.method = replace(method, keeps_dense=problem is not None)
        self.options = _passed(method, options)
        self.functions = _functions(measure, measures)
        self.goal = next(iter(self.functions)) if callable(measure) else None
        self.histories: dict[str, list[float]] = {}
        self._keeps_x = keep_x
        if problem is None:
            is_same_for_all_seeds = not problems.is_redrawn(name) and (rhs or x_star == "ones")
            seed = 0 if is_same_for_all_seeds else options.get("seed", 0)
            system = drawn.Drawn(*problems.system(name, x_star, rhs, seed))
        else:
            system = problem.system
        self.start = _start(system, x0)

        # These methods tend to the solution that is nearest to the start, which is A†f only from 0.
        lacks_x = system.x is None and measure == "error" and system.is_linear
        if lacks_x or (problem is None and x0 is not None):
            step = least_squares_solution(as_matrix(system.A), system.f - system.A @ self.start)
            system = system._replace(x=self.start + step)
        self.system = system
        self._arguments = {"time_limit": time_budget, "threads": 1, "give_up": False} | self.options
        self._set_goal(measure)
        _load_projections(np.iscomplexobj(self.start))

    def _set_goal(self, measure: str | Measure) -> None:
        """Tell `obk.solve` when to stop. It never does if a user's measure decides that."""
        is_users = self.method.is_function and not self.method.built_in
        self._is_wrapped = is_users and (callable(measure) or not self.system.is_linear)
        if not self.system.is_linear:
            if not is_users:
                raise InputError(f"{self.method.name} needs a matrix A, and vectors f and x")
            if measure == "residual" or (measure == "error" and self.system.x is None):
                raise InputError(
                    f"the {measure} of this problem is unknown: give a function as the measure"
                )
        if measure == "error":
            self._arguments["x_true"] = np.ravel(self.system.x)
        elif self._is_wrapped:  # an error against this vector is never 0, and is not reported
            self._arguments["x_true"] = np.full(self.start.size, np.pi)
        if callable(measure) or "max_epochs" in self.options:
            self._arguments["rse" if "x_true" in self._arguments else "rtol"] = 0

    def run(self) -> Result:
        """Run the method, and fill `histories` with the values of the user's measures."""
        A, f, _ = self.system
        method = self.method
        arguments = dict(self._arguments)
        self.histories = {name: [] for name in self.functions}
        if self.functions:
            arguments["callback"] = self._observe
            if self._measure(self.start):
                arguments["maxiter"] = 0
        if self._is_wrapped:
            # `obk.solve` needs a matrix only for its sizes here, so one entry is enough.
            m = len(f) if np.ndim(f) else 1
            A = sparse.csr_array(([1.0], ([0], [0])), shape=(m, self.start.size))
            f = np.ones(m, self.start.dtype)
            method = replace(
                method, target=_on_flat_vectors(method.target, self.system, self.start.shape)
            )
        x0 = self.start.ravel() if self.start.any() else None
        with one_blas_thread() if arguments["threads"] == 1 else nullcontext():
            return obk.solve(A, f, method=method, x0=x0, **arguments)

    def _measure(self, x: Array) -> bool:
        """Whether x reaches a goal that a function of the user's sets. It adds to `histories`."""
        for name, function in self.functions.items():
            self.histories[name].append(float(function(x.reshape(self.start.shape), *self.system)))
        return self._has_reached_goal()

    def _has_reached_goal(self) -> bool:
        if self.goal is None or "max_epochs" in self.options:
            return False
        return self.histories[self.goal][-1] <= self.options.get("rtol", Stopping.rtol)

    def _observe(self, x: Array) -> bool:
        is_done = self._measure(x)
        return ("callback" in self.options and says_stop(self.options["callback"], x)) or is_done

    def outcome(self, result: Result, traced: bool) -> dict[str, Any]:
        """What the record holds of a run that ended, with the options that made a difference."""
        A, f, x_true = self.system
        x = result.x.reshape(self.start.shape)
        status = result.status
        if self._has_reached_goal():
            status = Status.CONVERGED
        elif self.goal and result.converged:  # x solves Ax = f, and no method will move it
            status = Status.STALLED
        rse = None
        if x_true is not None and np.any(x_true):
            error = norm(np.ravel(x - x_true)) / norm(np.ravel(x_true))
            rse = error * error  # a power would raise an OverflowError on a run that diverged
        residual = None if self._is_wrapped else result.residual
        if self._is_wrapped and self.system.is_linear and f.any():
            residual = norm(f - A @ x) / norm(f)

        method = self.method
        has_blocks = method.takes("k") and (result.k,) != np.shape(f)
        options: dict[str, Any] = {"k": result.k} if has_blocks else {}
        for name, value in self.options.items():
            if method.takes(name) or (name in METHOD_OPTIONS and name != "seed"):
                options[name] = value if np.isscalar(value) else None  # the record has objects
        defaults = {name: parameter.default for name, parameter in method.parameters.items()}
        outcome = {
            "status": str(status),
            "iterations": result.iterations,
            # A method of the user's may count neither.
            "epochs": result.epochs if result.epochs > 0 or result.iterations == 0 else None,
            "projections": result.projections
            if result.projections > 0 or result.iterations == 0
            else None,
            "rse": rse,
            "residual": residual,
            "compiled": result.is_compiled,
            "setup_seconds": result.setup_seconds,
            "seconds": result.setup_seconds + result.solve_seconds,
            "choice": result.choice,
            "options": options | method.options,
            "defaults": {name: value for name, value in defaults.items() if np.isscalar(value)},
        }
        if self.functions:
            outcome |= {name: values[-1] for name, values in self.histories.items()}
            outcome |= {"goal": self.goal, "measured": list(self.functions)}
        if traced:
            outcome["trace"] = self._trace(result)
        if self._keeps_x:
            stream = io.BytesIO()
            np.save(stream, x)
            outcome["x"] = base64.b64encode(stream.getvalue()).decode()
        return outcome

    def _trace(self, result: Result) -> dict[str, Any]:
        """Some points of the history: half evenly spaced on a log axis, half on a linear one."""
        histories: dict[str, Any] = {
            "projections": result.history_projections,
            "seconds": result.history_seconds,
            "epochs": result.history_epochs,
        }
        if self.goal is None:
            histories[result.measure.lower()] = result.history
        histories |= self.histories
        # An iterate that has overflowed ends a run before any measure sees it.
        last = min(map(len, histories.values())) - 1
        logarithmic = np.geomspace(1, max(last, 1), TRACE_POINTS // 2)
        linear = np.linspace(0, last, TRACE_POINTS // 2)
        kept = np.unique(np.concatenate([logarithmic, linear]).round().astype(int).clip(0, last))
        return {"iterations": kept} | {
            name: np.take(values, kept) for name, values in histories.items()
        }


def _functions(measure: Any, measures: Any) -> dict[str, Measure]:
    """The user's measures by their names, starting with any that stops the run."""
    named: dict[str, Measure] = {}
    goals = [measure] if callable(measure) else []
    for function in dict.fromkeys([*goals, *(measures or ())]):
        if not callable(function):
            raise InputError(f"a measure is a function of x, A, f and the true x, not {function!r}")
        plain = getattr(function, "func", function)  # a partial has no name of its own
        name = getattr(plain, "__name__", "value").replace("<lambda>", "value")
        if name in named or name in RESERVED:
            raise InputError(
                f"{name} already names a column of the runs: call the measure something else"
            )
        named[name] = function
    return named


def _start(system: drawn.Drawn, x0: Any) -> Array:
    """The first x, in the problem's shape and arithmetic. It is 0 unless x0 is given."""
    A, f, x_true = system
    if x_true is not None:
        shape = np.shape(x_true)
    elif system.is_linear or (x0 is None and len(getattr(A, "shape", ())) == 2):
        shape = (A.shape[1], *np.shape(f)[1:])
    elif x0 is None:
        raise InputError("the shape of x is unknown: let the problem return an x, or give x0")
    else:
        shape = np.shape(x0)
    is_complex = any(map(np.iscomplexobj, (f, x_true, x0, np.zeros(0, getattr(A, "dtype", float)))))
    start = np.zeros(shape, complex if is_complex else float)
    if np.ndim(x0) and system.is_linear:
        x0 = as_vector(x0, "x0", shape[0], "columns")
    if np.shape(x0) not in ((), shape):
        raise InputError(f"x0 has the shape {np.shape(x0)}, but x has the shape {shape}")
    return start if x0 is None else start + x0


def _on_flat_vectors(function: Any, system: drawn.Drawn, shape: tuple[int, ...]) -> Any:
    """A method for `obk.solve` that hands a user's method the problem and x in their shapes."""
    A, f = (copy.copy(part) if isinstance(part, np.ndarray) else part for part in system[:2])

    def flattened(steps: Iterator[Any]) -> Iterator[Any]:
        for step in steps:
            x, *rows = step if type(step) is tuple else (step,)
            if np.shape(x) != shape:
                raise InputError(f"a method must yield an x of shape {shape}, not {np.shape(x)}")
            yield (np.ravel(x), *rows) if rows else np.ravel(x)

    @wraps(function)
    def method(_A: Any, _f: Any, x: Array, **options: Any) -> Any:
        steps = function(A, f, x.reshape(shape), **options)
        return flattened(steps) if isinstance(steps, Generator) else steps

    return method


def _passed(method: Spec, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, without those which `obk.solve` would warn that it ignores."""
    return {
        name: value
        for name, value in options.items()
        if value is not None and not method.ignores(name)
    }


@cache
def _load_projections(is_complex: bool) -> None:
    """Load the kernels that most methods use, which spares them a second attempt."""
    A = convection_diffusion((20, 20), 0.1, 0.01j if is_complex else 0)
    x = np.ones(A.shape[1], A.dtype)
    obk.Blocks(A, [range(len(x))]).project(0, A @ x, x)
    obk.solve(A, A @ x, method="cyclic", x_true=x, maxiter=1)


def _failure(error: BaseException) -> dict[str, Any]:
    """The outcome of a run that raised an error."""
    if isinstance(error, ModuleNotFoundError) and error.name in NOT_ON_EVERY_PLATFORM:
        return {"status": "not installed", "choice": f"needs {error.name}"}
    if users_line := blame(error):
        return {"status": "failed", "choice": users_line}
    if isinstance(error, InputError):  # such as a k above m
        return {"status": "not applicable", "choice": str(error)}
    return {"status": "failed", "choice": f"{type(error).__name__}: {error}"}
