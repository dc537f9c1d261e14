"""Problems that are functions: each takes a random generator, and returns A, f and the true x.

A problem is named as a method is, so it too is held in a `Spec`.
"""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.methods import loading
from obk.methods.spec import Spec, are_literals, bare_name
from obk.workbook.measuring.families import FAMILIES

GENERATED = "generated:"
"""What the name of a generated matrix or problem starts with."""
_FAMILIES = {GENERATED + name: family for name, family in FAMILIES.items()}

# Methods draw from a seed, a list that starts with it, or its first few children.
PROBLEM = 2**31
PLANTED = 2**31 + 1


class Drawn(NamedTuple):
    """One draw of a problem. x is None if the true solution is not known."""

    A: Any
    f: Any
    x: Any

    @property
    def is_linear(self) -> bool:
        """Whether it is Ax = f for a matrix A and vectors, which is what obk's own methods take."""
        is_matrix = sparse.issparse(self.A) or (isinstance(self.A, np.ndarray) and self.A.ndim == 2)
        return is_matrix and all(part is None or _is_vector(part) for part in self[1:])


def _is_vector(values: Any) -> bool:
    shape = np.shape(values)
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


def stream(seed: int, purpose: int) -> np.random.Generator:
    """The random numbers for a `PROBLEM` or a `PLANTED` x*, which no method's stream repeats."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose,)))


def find(problem: Any, variables: Mapping[str, Any]) -> Spec | None:
    """The problem function that a caller means, or None if it is the name of a matrix.

    A name is also looked up among a notebook's `variables`.
    """
    if isinstance(problem, Spec):
        return _checked(problem)
    if isinstance(problem, partial) and not problem.args and are_literals(problem.keywords):
        spec = _of_function(problem.func)
        return _checked(replace(spec, options=problem.keywords))
    if callable(problem):
        return _checked(_of_function(problem))

    name = bare_name(str(problem)).strip()
    if ".py:" in name:
        target = loading.load(*name.rsplit(":", 1))
    else:
        target = _FAMILIES.get(name, variables.get(name))
    return _checked(replace(Spec.parse(problem), target=target)) if callable(target) else None


def _of_function(function: Any) -> Spec:
    """A problem under the name of its function, or under its generated name if it is obk's."""
    inner = getattr(function, "func", function)
    names = [name for name, family in _FAMILIES.items() if function is family]
    return Spec(
        names[0] if names else getattr(inner, "__name__", type(inner).__name__), target=function
    )


def fixed(name: str, system: tuple[Any, ...]) -> Spec:
    """A problem of this name that always gives a copy of (A, f, x). x may be None or left out."""
    parts = _as_drawn(system, name)
    copied = tuple(part.copy() if hasattr(part, "copy") else part for part in parts)
    return Spec(name, target=lambda rng: copied)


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


@dataclass(frozen=True)
class Draw:
    """A problem as the repeat with this seed meets it. Options in brackets override the others."""

    spec: Spec
    options: Mapping[str, Any]
    seed: int

    @cached_property
    def system(self) -> Drawn:
        """The arrays, which all the methods of the repeat share. Do not change them."""
        keywords = {**self.options, **self.spec.options}
        return _as_drawn(self.spec.target(stream(self.seed, PROBLEM), **keywords), str(self.spec))

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process loads a problem's file, and draws it, for itself."""
        return _found_again, (
            str(self.spec) if self.spec.file else self.spec,
            self.options,
            self.seed,
        )


def _found_again(problem: Any, options: Mapping[str, Any], seed: int) -> Draw:
    return Draw(find(problem, {}) or problem, options, seed)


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
    A: Any
    A, f, x = (*system, None)[:3]
    if isinstance(A, list) or hasattr(A, "__array__"):
        with suppress(ValueError):  # a list of matrices of different shapes stays as it is
            A = np.asarray(A)
    if not Drawn(A, f, x).is_linear:
        return Drawn(system[0], f, x)
    m, n = A.shape
    x = None if x is None else as_vector(x, "x", n, "columns")
    return Drawn(as_matrix(A) if sparse.issparse(A) else A, as_vector(f, "f", m, "rows"), x)
