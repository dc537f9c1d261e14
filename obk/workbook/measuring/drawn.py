"""Problems that are functions: each takes a random generator, and returns A, f and the true x.

A problem is named as a method is, so it too is held in a `Spec`.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from obk.core.arrays import Array, Matrix
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.methods import loading
from obk.methods.spec import Spec, are_literals, bare_name
from obk.workbook import context
from obk.workbook.measuring.families import FAMILIES

GENERATED = "generated:"
"""What the name of a generated matrix or problem starts with."""

# Methods draw from a seed, a list that starts with it, or its first few children.
_PROBLEM_STREAM = 2**31
_PLANTED_STREAM = 2**31 + 1


class Drawn(NamedTuple):
    """One draw of a problem. x is None if the true solution is not known."""

    A: Matrix
    f: Array
    x: Array | None


@dataclass(frozen=True, eq=False)
class Fixed:
    """A problem that is the same at every draw."""

    system: Drawn

    def __call__(self, rng: np.random.Generator) -> Drawn:
        """The same system, whatever the generator."""
        return self.system


def planted_stream() -> np.random.Generator:
    """The random stream of the Gaussian x* that is planted in a named matrix.

    It is independent of every method's, and of `default_rng(seed)` for any seed.
    """
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(_PLANTED_STREAM,)))


def find(problem: Any, variables: Mapping[str, Any]) -> Spec | None:
    """The problem function that a caller means, or None for the name of a matrix.

    A name may be that of one of a notebook's `variables`.
    """
    if isinstance(problem, Spec):
        return _checked(problem)
    if isinstance(problem, partial) and not problem.args and are_literals(problem.keywords):
        spec = find(problem.func, variables)
        assert spec is not None
        return _checked(replace(spec, options=spec.options | problem.keywords))
    if callable(problem):
        for name, family in FAMILIES.items():
            if problem is family:
                return Spec(GENERATED + name, target=family)
        inner = getattr(problem, "func", problem)
        return _checked(Spec(getattr(inner, "__name__", type(inner).__name__), target=problem))

    name = bare_name(str(problem)).strip()
    if ".py:" in name:
        spec = Spec.parse(problem)
        assert spec.file is not None
        return _checked(replace(spec, target=loading.load(spec.file, spec.name)))
    target = variables.get(name)
    if name.startswith(GENERATED):
        target = FAMILIES.get(name.removeprefix(GENERATED))
    return _checked(replace(Spec.parse(problem), target=target)) if callable(target) else None


def fixed(name: str, system: tuple[Any, ...]) -> Spec:
    """A problem that always gives a copy of (A, f, x), where x may be None or left out."""
    A, f, x = _as_drawn(system, name)
    return Spec(name, target=Fixed(Drawn(A.copy(), f.copy(), None if x is None else x.copy())))


def is_built_in(spec: Spec) -> bool:
    """Whether this problem is one of obk's random families."""
    return any(spec.target is family for family in FAMILIES.values())


def options_of(spec: Spec) -> dict[str, inspect.Parameter]:
    """The named parameters that a problem function has after the random generator."""
    try:
        signature = inspect.signature(spec.target)
        first = signature.bind_partial("rng").arguments
    except (TypeError, ValueError):
        raise InputError(f"a problem takes a random generator, but {spec} does not") from None
    variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if name not in first and parameter.kind not in variable
    }


def check(spec: Spec, options: Mapping[str, Any]) -> None:
    """Raise an InputError if a problem cannot be called with these further options."""
    try:
        inspect.signature(spec.target).bind("rng", **{**options, **spec.options})
    except TypeError as error:
        raise InputError(f"the problem {spec} cannot be drawn: {error}") from None


def draw(spec: Spec, options: Mapping[str, Any], seed: int) -> Drawn:
    """The system that a problem gives in the repeat that has this seed.

    Options in brackets override the others, and A stays dense or sparse as it was returned. The
    last draw is kept so that the methods of one repeat share it, so do not change the arrays.
    """
    keywords = {**options, **spec.options}
    key = (id(spec.target), repr(keywords), seed)
    kept = context.current().last_draw
    if key not in kept:
        kept.clear()
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PROBLEM_STREAM,)))
        # The function is kept too, so that no other can take its id.
        kept[key] = (_as_drawn(spec.target(rng, **keywords), str(spec)), spec.target)
    return kept[key][0]


def _checked(spec: Spec) -> Spec:
    names = options_of(spec)
    try:
        inspect.signature(spec.target).bind_partial("rng", **spec.options)
    except TypeError:
        unknown = ", ".join(name for name in spec.options if name not in names)
        known = ", ".join(names) or "none"
        raise InputError(f"{spec} has no option {unknown}; it has {known}") from None
    return spec


def _as_drawn(system: Any, name: str) -> Drawn:
    if not isinstance(system, tuple) or len(system) not in (2, 3):
        raise InputError(f"the problem {name} must give A, f and x, not {system!r:.60}")
    given_A, f, x = (*system, None)[:3]
    A = as_matrix(given_A) if sparse.issparse(given_A) else np.asarray(given_A)
    if A.ndim != 2:
        raise InputError(f"the problem {name} gives an A of shape {A.shape}")
    m, n = A.shape
    f = as_vector(f, "f", m, "rows")
    return Drawn(A, f, None if x is None else as_vector(x, "x", n, "columns"))
