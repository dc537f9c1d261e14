"""Run a plain generator function as a method. The paper's methods and a user's go the same way."""

import inspect
import math
from collections.abc import Callable, Generator, Hashable
from contextlib import closing, suppress
from contextvars import copy_context
from time import perf_counter
from typing import Any

import numpy as np

from obk.core.arrays import Array, dense
from obk.core.clock import Clock
from obk.core.communicator import SERIAL
from obk.core.errors import InputError
from obk.core.method import Iterate, Iterates, Method
from obk.core.options import MethodOptions, Stopping
from obk.core.scaling import ScaledMatrix
from obk.core.system import System
from obk.engine.meter import METER, Meter, SetupFinished
from obk.methods import BuiltIn

CATCH_ALL = "**"
MOST_UNCOUNTED = 10  # iterations
_ENDED: Any = object()


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A method's parameters after A, f and x by name, with catch-all keywords as CATCH_ALL."""
    try:
        signature = inspect.signature(function)
        first_three = signature.bind_partial("A", "f", "x").arguments
    except (TypeError, ValueError):
        raise InputError(f"a method takes A, f and x, but {_where(function)} does not") from None
    parameters = {}
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            parameters[CATCH_ALL] = parameter
        elif name not in first_three and parameter.kind is not parameter.VAR_POSITIONAL:
            parameters[name] = parameter
    return parameters


class FunctionMethod(Method):
    """A generator function, which gets its own copies of A, f and x, in the caller's units.

    It is called with `keywords`, besides the system, `rng`, a default `k` and the stopping options.
    `built_in` is its row in the table of methods, or None for a user's function.
    """

    takes_dense = False
    """Whether an A that the caller gave as an array reaches the function as one."""

    def __init__(
        self,
        function: Callable[..., Any],
        keywords: dict[str, Any],
        built_in: BuiltIn | None,
        matrix: ScaledMatrix,
        options: MethodOptions,
    ) -> None:
        super().__init__(matrix, options, SERIAL)
        self._function = function
        self._keywords = dict(keywords)
        self._built_in = built_in
        self._kept: dict[Hashable, Any] = {}
        self.is_compiled = False

        parameters = parameters_of(function)
        self._parameters = set(parameters)
        if "k" in parameters and keywords.get("k") is None:
            default = parameters["k"].default
            self._keywords["k"] = self.k if default in (None, inspect.Parameter.empty) else default

        if built_in:
            self.finds_least_squares = built_in.finds_least_squares
            self.has_own_limit = self.may_find_least_squares = built_in.has_own_limit
        else:
            self.may_find_least_squares = True
            self.k = self._keywords.get("k", 0)
            settings = [f"{name} = {value!r:.30}" for name, value in self._keywords.items()]
            self.choice = f"your own, with {', '.join(settings)}" if settings else "your own"

    def prepare(self, clock: Clock) -> None:
        """For a `Solver`, run a built-in method as far as `setup_done`, and keep what it made.

        A user's function may do anything with f, so it is set up by its first solve instead.
        """
        if not self.is_reused or not self._built_in or self._built_in.blocks_depend_on_f:
            return
        m, n = self.matrix.original.shape
        dtype = self.matrix.original.dtype
        meter = self._meter(clock)
        meter.only_setup = True
        with suppress(SetupFinished):
            next(self._run(np.zeros(m, dtype), np.zeros(n, dtype), meter, {}))
        self._note_setup(meter)

    def start_run(self, system: System, stopping: Stopping, clock: Clock) -> Iterates:
        """The function's iterates on this system, in the caller's units.

        It is called with the stopping options that it declares.
        """
        declared = {name: getattr(stopping, name) for name in stopping.given & self._parameters}
        iterates = self._run(system.f, system.start * system.x_scale, self._meter(clock), declared)
        if stopping.max_epochs is None:
            return iterates
        return self._insisting_on_counts(iterates)

    def _insisting_on_counts(self, iterates: Iterates) -> Iterates:
        """Yield the same iterates, but raise an InputError if the function counts no rows.

        A limit on epochs would never end such a function.
        """
        with closing(iterates):
            for count, iterate in enumerate(iterates, start=1):
                yield iterate
                if iterate.epochs:
                    break
                if count == MOST_UNCOUNTED:
                    raise InputError(
                        "this method counts no rows, so it cannot be limited by epochs: let it "
                        "`yield x, rows`, with the number of rows that the iteration read"
                    )
            yield from iterates

    def _meter(self, clock: Clock) -> Meter:
        meter = Meter(clock, self.options.memory_limit, self.matrix, earlier=dict(self._kept))
        if self.is_reused or self.solves_left > 1:
            meter.kept = {}
        return meter

    def _run(self, f: Array, x: Array, meter: Meter, stopping: dict[str, Any]) -> Iterates:
        """Yield the function's iterates, running it in its own context, which holds the meter."""
        context = copy_context()
        context.run(METER.set, meter)
        with meter.clock.setup():
            A = self.matrix.original.copy()
            if self.takes_dense and self.came_dense:
                A = dense(A)
            system = (A, f.copy(), x)
            keywords = stopping | self._keywords
            if "rng" in self._parameters:
                keywords.setdefault("rng", np.random.default_rng(self.options.seed))

        meter.started = meter.clock.now()
        steps = context.run(self._function, *system, **keywords)
        if not isinstance(steps, Generator):
            raise InputError(
                f"a method must yield x after each iteration, but {_where(self._function)} "
                f"returned {type(steps).__name__}"
            )
        kinds = "fc" if x.dtype.kind == "c" else "f"
        clock = meter.clock
        latest: Any
        try:
            while True:
                # Only the function itself is timed, as one of its steps may take microseconds.
                setup_before = clock.setup_seconds
                start = perf_counter()
                latest = context.run(next, steps, _ENDED)
                seconds = max(perf_counter() - start - (clock.setup_seconds - setup_before), 0.0)
                if latest is _ENDED:
                    return

                rows = meter.rows
                if type(latest) is tuple and len(latest) == 2:
                    latest, rows = latest
                    if not (isinstance(rows, int | float | np.integer) and 0 <= rows < math.inf):
                        steps.throw(InputError(f"a count of rows cannot be {rows!r:.60}"))
                is_array = isinstance(latest, np.ndarray)
                if not (is_array and latest.shape == x.shape and latest.dtype.kind in kinds):
                    steps.throw(InputError(_complaint(latest, x)))  # so that it names the line
                if meter.started is not None:
                    self._note_setup(meter)
                self.is_compiled = meter.is_compiled
                projections = meter.projections
                meter.projections = 0
                meter.rows = 0
                epochs = rows / self.m
                yield Iterate(latest, projections, is_scaled=False, epochs=epochs, seconds=seconds)
        finally:
            context.run(steps.close)

    def _note_setup(self, meter: Meter) -> None:
        """Take over what the function made and said before its first iterate."""
        meter.started = None
        if meter.kept is not None:
            self._kept.clear()  # in place, as each call of a Solver works on a copy of this method
            self._kept.update(meter.kept)
        if meter.description is not None:
            self.choice = meter.description
        if meter.k is not None:
            self.k = meter.k


def _complaint(latest: Any, x: Array) -> str:
    found = type(latest).__name__
    if isinstance(latest, np.ndarray):
        found = f"an array of {latest.dtype} with shape {latest.shape}"
    return f"a method must yield x, an array of {x.dtype} with shape {x.shape}, not {found}"


def _where(function: Any) -> str:
    code = getattr(function, "__code__", None)
    if code is None:
        return repr(function)
    return f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"
