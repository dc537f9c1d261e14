"""A, f and the true x, from a name in the collection, a file, a function or arrays."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

import obk
from obk.core.arrays import Array
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.core.resources import user_path
from obk.core.values import Choice
from obk.io import load_system, manifest, read_system
from obk.io.catalogue import NAME
from obk.methods import loading
from obk.methods.spec import Spec, are_literals, bare_name
from obk.workbook import context, reference
from obk.workbook.generators import FAMILIES, GENERATED, REDRAWN, generated, planted_in
from obk.workbook.names import told_apart
from obk.workbook.storing import digest, short_name, stored

STAND_INS = [GENERATED + name for name in ("mesh", "chain", "cube", "complex", "scattered")]
_BUILT_IN = {name: partial(planted_in, family) for name, family in FAMILIES.items()}


class System(NamedTuple):
    """One draw of a problem. x is None if the true solution is not known."""

    A: Any
    f: Any
    x: Any = None

    @property
    def is_linear(self) -> bool:
        """Whether it is Ax = f for a matrix and vectors, which is what obk's own methods take."""
        is_matrix = sparse.issparse(self.A) or (isinstance(self.A, np.ndarray) and self.A.ndim == 2)
        shapes = [np.shape(part) for part in self[1:] if part is not None]
        return is_matrix and all(len(s) == 1 or (len(s) == 2 and 1 in s) for s in shapes)


@dataclass
class Problem:
    """A problem for the length of one call that measures, under its `name` in the records."""

    name: str
    source: Any  # a matrix or its name, a `System`, or the `Spec` of a function
    given: Any = None  # the item of a list that it was found from
    last_draw: dict[str, System] = field(default_factory=dict)  # which all the methods share
    A: Any = None

    def __post_init__(self) -> None:
        self.function = self.source if isinstance(self.source, Spec) else None
        self.brings_f = isinstance(self.source, Spec | System)
        self.is_drawn = bool(self.function) or _is_redrawn(self.source)
        self.identity = {"name": self.name}  # with a digest of any code, or of any hidden folder
        if self.function and self.function.name not in FAMILIES:
            self.identity["code"] = code_digest(self.function)
        elif isinstance(self.source, str) and short_name(self.source) != self.source:
            self.identity["folder"] = digest(str(user_path(self.source).resolve()))

    def read(self) -> Any:
        """The matrix of a problem that is a matrix alone, which is read once."""
        self.A = matrix(self.source) if self.A is None and not self.brings_f else self.A
        return self.A

    @cached_property
    def options(self) -> set[str]:
        """The options that its function has after the random generator."""
        if not self.function:
            return set()
        functions = filter(None, [self.function.target, FAMILIES.get(self.function.name)])
        return {name for one in functions for name in [*inspect.signature(one).parameters][1:]}

    def system(self, seed: int = 0, x_star: Any = None, rhs: Any = None, **options: Any) -> System:
        """A, f and x for a seed. For a matrix alone, f is read or is A times x*, and x is A†f."""
        if self.function:
            draw = str(stored([seed, options]))
            if draw not in self.last_draw:
                parts = self.function.target(_stream(seed, 0), **options | self.function.options)
                self.last_draw = {draw: _as_system(parts, self.name)}
            return self.last_draw[draw]
        if self.brings_f:
            return self.source
        A = matrix(self.source, seed) if self.is_drawn else self.read()
        f = right_hand_side(self.source, rhs) if rhs else A @ planted(A.shape[1], x_star, seed)
        if f is None:
            raise InputError(f"{self.name} comes with no right-hand side")
        if not rhs and np.abs(f).max() <= 1e-13 * np.abs(A.data).max(initial=0):
            f = 0 * f  # it is only rounding
        return System(A, f, reference.solution(A, as_vector(f, "f", A.shape[0], "rows")))


def find(given: Any) -> list[Problem]:
    """The problems in a list or a dict, each under a name of its own. No matrix is read yet."""
    if isinstance(given, Mapping):
        return [_named_by_the_user(str(name), value) for name, value in given.items()]
    sources = [_function(item) or canonical(str(item)) for item in given]
    texts = [source for source in sources if isinstance(source, str)]
    functions = [source for source in sources if isinstance(source, Spec)]
    labels = iter(told_apart(functions, lambda spec: _is_real(spec.name)))
    names = [short_name(s, texts) if isinstance(s, str) else next(labels) for s in sources]
    found = {}
    for name, source, item in zip(names, sources, given, strict=True):
        is_namesake = name != source and _is_real(name)
        found[name] = Problem(f"./{name}" if is_namesake else name, source, item)
    return list(found.values())


def _function(given: Any) -> Spec | None:
    """The problem function that a caller means, or None if that is the name of a matrix."""
    if isinstance(given, partial) and not given.args and are_literals(given.keywords):
        return replace(Spec.of(given.func), options=given.keywords)
    if callable(given):
        return Spec.of(given)
    if hasattr(given, "shape") and not isinstance(given, str):
        raise InputError('an array needs a name: give the matrices as a dict, as in {"mine": A}')
    name = bare_name(str(given)).strip()
    target = _BUILT_IN.get(name, context.variables().get(name))
    target = loading.load(*name.rsplit(":", 1)) if ".py:" in name else target
    return replace(Spec.parse(given), target=target) if callable(target) else None


def _named_by_the_user(name: str, value: Any) -> Problem:
    """A problem from a dict, whose name must not pass for that of another matrix."""
    value = _as_system(value, name) if isinstance(value, tuple) else value
    if name.startswith(GENERATED) or (callable(value) and _is_real(name)):
        raise InputError(f"{name} already names a matrix; call yours something else")
    for record in manifest():
        if record.name == canonical(name):
            A = as_matrix(value.A if isinstance(value, System) else value)
            if difference := record.mismatch(A):
                raise InputError(f"{name} names a matrix of the collection, and {difference}")
    return Problem(name, Spec(name, target=value) if callable(value) else value)


def _as_system(parts: Any, name: str) -> System:
    if not isinstance(parts, tuple) or len(parts) not in (2, 3):
        raise InputError(f"the problem {name} must give A, f and x, not {parts!r:.60}")
    A, f, x = System(*parts)
    is_table = hasattr(A, "__array__") or (isinstance(A, list) and np.ndim(A[0]) == 1)
    A = np.asarray(A) if is_table else A
    if not System(A, f, x).is_linear:
        return System(*parts)
    f = as_vector(f, "f", A.shape[0], "rows")
    return System(A, f, None if x is None else as_vector(x, "x", A.shape[1], "columns"))


def code_digest(spec: Spec) -> str:
    """A digest of the file that holds a user's function, or else of the function's own text."""
    return digest(user_path(spec.file).read_bytes() if spec.file else spec.target)


def matrix(name: Any, seed: int = 0) -> csr_array:
    """The matrix of this name, as it is now. One of the collection may raise MatrixUnavailable."""
    function = _function(name) if isinstance(name, str) else name
    if isinstance(function, Spec):
        return as_matrix(Problem(function.name, function).system(seed).A)
    if not isinstance(name, str):
        return as_matrix(name)
    if name.startswith(GENERATED):
        return generated(name.removeprefix(GENERATED), seed if _is_redrawn(name) else 0).copy()
    return obk.load(name) if is_in_collection(name) else obk.read_matrix(user_path(name))


def right_hand_side(name: Any, rhs: Any) -> Array | None:
    """The vector in the file `rhs`, or for "stored" the one that comes with the matrix, if any."""
    if rhs != "stored":
        return obk.read_vector(user_path(rhs), length=matrix(name).shape[0])
    if not isinstance(name, str) or name.startswith(GENERATED):
        return None
    return (load_system(name) if is_in_collection(name) else read_system(user_path(name))).rhs


def planted(n: int, x_star: str | None, seed: int = 0) -> Array:
    """The x* from which f = Ax* is made: "ones", or else a Gaussian vector for this seed."""
    is_ones = Choice("ones", "gaussian").checked("x_star", x_star or "gaussian") == "ones"
    return np.ones(n) if is_ones else _stream(seed, 1).standard_normal(n)


def available(problems: list[Problem], stand_ins: int) -> dict[str, list[str]]:
    """The names that can be "used", or else some stand-ins, and those that are "unavailable"."""
    errors = {}
    for problem in problems:
        try:
            problem.read()
        except obk.MatrixUnavailable as error:
            errors[problem.name] = error
    used = [problem.name for problem in problems if problem.name not in errors]
    for name in errors:
        if not used and not _is_real(name):  # nothing stands in for a user's name, or for a slip
            raise errors[name]
    return {"used": used or STAND_INS[: stand_ins if errors else 0], "unavailable": list(errors)}


def canonical(name: str) -> str:
    """A name as the collection spells it, or "./name" if a user's file has one of the paper's."""
    for record in manifest():
        if name.lower() in (record.name.lower(), record.paper_name, record.full_name.lower()):
            return f"./{name}" if user_path(name).is_file() else record.name
    return name


def is_in_collection(name: str) -> bool:
    """Whether the name has the form of those in the collection, and no file has it."""
    return bool(NAME.fullmatch(name)) and not user_path(name).is_file()


def _is_real(name: str) -> bool:
    return canonical(name) in (record.name for record in manifest())


def _is_redrawn(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(GENERATED) and name.endswith(REDRAWN)


def _stream(seed: int, purpose: int) -> np.random.Generator:
    """Random numbers that no method has, as those draw from a seed or its first few children."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31 + purpose,)))
