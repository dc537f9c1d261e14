"""Run a plain generator function as a method."""

import inspect
from collections.abc import Callable, Generator
from contextvars import copy_context
from typing import Any

import numpy as np

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.errors import InputError
from obk.core.method import Iterates, Method
from obk.core.options import MethodOptions
from obk.core.scaling import ScaledMatrix
from obk.core.system import Iterate, System
from obk.engine.blocks import METER, Meter


def declared(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after A, f and x. Catch-all keywords are listed as "**"."""
    try:
        signature = inspect.signature(function)
        taken = signature.bind_partial("A", "f", "x").arguments
    except (TypeError, ValueError):
        raise InputError(f"a method takes A, f and x, but {_where(function)} does not") from None
    return {
        "**" if parameter.kind is parameter.VAR_KEYWORD else name: parameter
        for name, parameter in signature.parameters.items()
        if name not in taken and parameter.kind is not parameter.VAR_POSITIONAL
    }


class FunctionMethod(Method):
    """The function works on its own copies of the caller's A, f and x, in the caller's units."""

    may_find_least_squares = True

    def __init__(
        self,
        function: Callable[..., Any],
        keywords: dict[str, Any],
        matrix: ScaledMatrix,
        options: MethodOptions,
        communicator: Communicator,
    ) -> None:
        super().__init__(matrix, options, communicator)
        self.function, self.keywords, parameters = function, dict(keywords), declared(function)
        if "k" in parameters:
            own = parameters["k"].default
            self.keywords.setdefault("k", self.k if own in (None, inspect.Parameter.empty) else own)
        self.takes_rng = "rng" in parameters
        self.k = self.keywords.get("k", 0)
        settings = ", ".join(f"{name} = {value!r:.30}" for name, value in self.keywords.items())
        self.choice = f"your own, with {settings}" if settings else "your own"

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        meter, context = Meter(clock, self.options.memory_limit), copy_context()
        context.run(METER.set, meter)
        with clock.setup():
            A, f, x = self.matrix.original.copy(), system.f.copy(), system.start * system.x_scale
            random = {"rng": np.random.default_rng(self.options.seed)} if self.takes_rng else {}
        steps = context.run(self.function, A, f, x, **random | self.keywords)
        if not isinstance(steps, Generator):
            raise InputError(
                f"a method must yield x after each iteration, but {_where(self.function)} "
                f"returned {type(steps).__name__}"
            )
        latest: Any
        try:
            while (latest := context.run(next, steps, meter)) is not meter:
                if not _is_like(latest, x):
                    steps.throw(InputError(_complaint(latest, x)))  # so that it names the line
                projections, meter.projections = meter.projections, 0
                yield Iterate(latest, projections, is_scaled=False)
        finally:
            context.run(steps.close)


def _is_like(latest: Any, x: Array) -> bool:
    return (
        isinstance(latest, np.ndarray)
        and latest.shape == x.shape
        and latest.dtype.kind in ("fc" if x.dtype.kind == "c" else "f")
    )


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
