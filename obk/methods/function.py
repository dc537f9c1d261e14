"""Run a plain generator function as a method. The paper's methods and a user's go the same way."""

import itertools
import math
from collections.abc import Generator
from contextvars import copy_context
from typing import Any

import numpy as np

from obk.core.arrays import Array, dense
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.options import default_block_count
from obk.core.problem import Iterate, Iterates, Problem, Source
from obk.engine.meter import METER, Meter
from obk.methods.spec import Configuration

MOST_UNCOUNTED = 10  # iterations; a limit on epochs would never end a function that counts no rows
_ENDED: Any = object()


def call(configuration: Configuration, problem: Problem, clock: Clock) -> tuple[Source, Iterates]:
    """What a result says of a function before its first iterate, and its iterates on a problem."""
    parameters = configuration.spec.parameters
    k = configuration.options.k or default_block_count(problem.f.size)
    keywords = dict(configuration.keywords)
    if "k" in parameters and keywords.get("k") is None:
        default = parameters["k"].default
        keywords["k"] = k if default in (None, parameters["k"].empty) else default
    source = Source(k=k, is_compiled=False)
    if not configuration.spec.built_in:
        settings = ", ".join(f"{name} = {value!r:.30}" for name, value in keywords.items())
        choice = f"your own, with {settings}" if settings else "your own"
        source = Source(choice, k=keywords.get("k", 0), is_compiled=False)
    for name in problem.stopping.given & parameters.keys():
        keywords.setdefault(name, getattr(problem.stopping, name))
    if "rng" in parameters:
        keywords.setdefault("rng", np.random.default_rng(configuration.options.seed))
    matrix = problem.matrix
    earlier = matrix.kept.get(Meter) or {}
    kept: Any = {} if matrix.is_reused or problem.solves_left > 1 else None
    meter = Meter(clock, configuration.options.memory_limit, matrix, source, earlier, kept)
    return source, _iterates(configuration, problem, meter, keywords)


def _iterates(
    configuration: Configuration, problem: Problem, meter: Meter, keywords: dict[str, Any]
) -> Iterates:
    """Run the function beside its meter, on copies of A, f and x in the caller's units."""
    clock = meter.clock
    context = copy_context()
    context.run(METER.set, meter)
    with clock.setup():
        A = problem.A.copy()
        if configuration.takes_dense and problem.matrix.came_dense:
            A = dense(A)
        f, x = problem.f * problem.x_scale, problem.solution(problem.start)

    meter.started = clock.now()
    steps = context.run(configuration.spec.target, A, f, x, **keywords)
    if not isinstance(steps, Generator):
        found = f"{configuration.spec} returned {type(steps).__name__}"
        raise InputError(f"a method must yield x after each iteration, but {found}")
    must_count = problem.stopping.max_epochs is not None
    try:
        for done in itertools.count(1):
            # Only the function itself is timed, as one of its steps may take microseconds.
            start = clock.now()
            latest = context.run(next, steps, _ENDED)
            seconds = max(clock.now() - start, 0.0)
            if latest is _ENDED:
                return
            latest, rows = _checked(latest, meter.rows, x, steps)
            if meter.started is not None:
                meter.started = None
                problem.matrix.kept[Meter] = meter.kept
            scaled = np.divide(latest, problem.x_scale, dtype=x.dtype)
            counts = (meter.projections, rows / f.size)
            meter.projections = meter.rows = 0
            yield Iterate(scaled, meter.source, None, None, *counts, seconds=seconds)
            must_count &= not rows
            if must_count and done == MOST_UNCOUNTED:
                break
    finally:
        context.run(steps.close)
    raise InputError(
        "this method counts no rows, so it cannot be limited by epochs: let it `yield x, rows`, "
        "with the number of rows that the iteration read"
    )


def _checked(latest: Any, rows: Any, x: Array, steps: Any) -> tuple[Array, Any]:
    """The x and the rows that a function has yielded. An error is thrown in, to name its line."""
    if type(latest) is tuple and len(latest) == 2:
        latest, rows = latest
        if not (isinstance(rows, int | float | np.integer) and 0 <= rows < math.inf):
            steps.throw(InputError(f"a count of rows cannot be {rows!r:.60}"))
    is_array = isinstance(latest, np.ndarray)
    if not (is_array and latest.shape == x.shape and latest.dtype.kind in ("f", x.dtype.kind)):
        found = type(latest).__name__
        if is_array:
            found = f"an array of {latest.dtype} with shape {latest.shape}"
        wanted = f"an array of {x.dtype} with shape {x.shape}"
        steps.throw(InputError(f"a method must yield x, {wanted}, not {found}"))
    return latest, rows
