"""A hash of the code that a run uses, and of no other.

Starting from the measuring function and the method, it follows every global name, import, default
and closure to the functions, classes and values behind them. A function counts by its syntax, so
comments, layout and the version of Python make no difference. A library counts by its version.
"""

import contextlib
import dis
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, GenericAlias, MethodType, ModuleType, UnionType
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

import obk
from obk.methods import BUILT_IN, METHODS
from obk.methods.loading import PRIVATE_PREFIX
from obk.methods.origins import is_installed, is_obks, is_users
from obk.methods.spec import bare_name
from obk.workbook.recording.syntax import hash_syntax, hash_texts, nested_code

# What cannot change a result. A matrix counts by its content, whichever code read or made it.
_NO_EFFECT = (
    "obk.engine.threads.one_blas_thread.",
    "obk.core.errors.",
    "obk.io.",
    "obk.core.resources.",
    "obk.core.result.",
    "obk.methods.loading.",
    "obk.methods.origins.",
    "obk.workbook.context.",
    "obk.workbook.measuring.problems.matrix.",
    "obk.workbook.measuring.problems.right_hand_side.",
    "obk.workbook.measuring.experiments.warm_up.",
    "obk.workbook.measuring.experiments._load_projections.",
)

# Code that mentions one of these may reach any member of a module.
_ANY_NAME = {"getattr", "vars", "globals", "eval"}
# How far to follow objects that hold other objects.
_DEEPEST_OBJECT = 6
# Values whose repr tells all about them.
_PLAIN = (type(None), bool, int, float, complex, bytes, range, slice, np.number, np.dtype, PurePath)
# The package that `obk.methods.loading` puts a user's files in. Its name depends on their folder.
_PRIVATE_PACKAGE = re.compile(PRIVATE_PREFIX + r"[0-9a-f]{8}\.?")


class Fingerprint:
    """A hash of some functions or classes, and of all that they use.

    Code may ask for a method by its name, as in `method="rbk"`, so the methods that it names count
    too. That holds for the user's code and the workbook's, but not for the solvers, where such a
    text is only a label. The private methods pass this on as `names_methods`.

    Parameters
    ----------
    *roots
        The functions or classes to start from. Any imports inside their functions are carried out.
    own_only
        Whether to hash only the user's code, and count obk as one more library.

    Attributes
    ----------
    digest
        The hash, as 16 hexadecimal digits.
    libraries
        The top-level names of the libraries that the code uses. Their code is not in the digest.
    """

    def __init__(self, *roots: Any, own_only: bool = False) -> None:
        self.libraries: set[str] = set()
        self._roots = roots
        self._own_only = own_only
        self._named_methods: set[str] = set()
        # By id. Each value is kept beside its hash, so that no other value can take its id.
        self._seen: dict[int, tuple[Any, str]] = {}

        parts = [self._describe(root, names_methods=True) for root in roots]
        if not own_only:
            parts += self._describe_named_methods()
        self.digest = hash_texts(*parts)

    def _describe_named_methods(self) -> list[str]:
        """The methods that the code names, then those that they name, and so on."""
        parts = []
        described: set[str] = set()
        while names := sorted(self._named_methods - described):
            described.update(names)
            parts += [self._describe(METHODS[name], names_methods=False) for name in names]
        return parts

    def _describe(self, value: Any, names_methods: bool, depth: int = 0) -> str:
        """A short text that changes whenever the value does."""
        if isinstance(value, str):
            if names_methods:
                self._note_methods([value])
            return hash_texts("text", _without_private_package(value))
        if isinstance(value, _PLAIN):
            return repr(value)
        if value is METHODS or value is BUILT_IN:  # or else every run would use every method
            return ""
        if isinstance(value, GenericAlias | UnionType):
            return ""
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "itself")  # what a reference back to it will find
            digest = hash_texts(*self._parts(value, names_methods, depth))
            self._seen[id(value)] = (value, digest)
        return self._seen[id(value)][1]

    def _parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        """The descriptions of what a value is made of."""

        def describe_each(*items: Any) -> list[str]:
            return [self._describe(item, names_methods, depth) for item in items]

        if isinstance(value, FunctionType | type):
            return self._definition_parts(value)
        if isinstance(value, ModuleType):
            return [self._describe_module(value, _ANY_NAME)]
        if type(value) in (list, tuple):
            return describe_each(*value)
        if type(value) in (set, frozenset):
            return sorted(describe_each(*value))
        if type(value) is dict:
            return describe_each(*value.keys(), *value.values())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str((value.dtype, value.shape)), hashlib.sha256(value.tobytes()).hexdigest()]
        if sparse.issparse(value):
            entries = value.tocoo()
            return describe_each(value.shape, entries.coords, entries.data)
        if isinstance(value, MethodType):
            return describe_each(value.__func__, value.__self__)
        if isinstance(value, property):
            return describe_each(value.fget, value.fset)
        if isinstance(value, cached_property):
            return describe_each(value.func)
        if hasattr(type(value), "__wrapped__") or "__wrapped__" in getattr(value, "__dict__", ()):
            numba_options = getattr(value, "targetoptions", None)
            return describe_each(value.__wrapped__, numba_options)
        return self._object_parts(value, names_methods, depth)

    def _object_parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        """Any other object counts by its class, and by the state that pickle would save."""
        kind = type(value)
        parts = [kind.__name__]
        if not is_installed(_file_of(kind)):
            parts.append(self._describe(kind, names_methods, depth))
        if depth < _DEEPEST_OBJECT and kind.__module__ not in ("typing", "collections"):
            with contextlib.suppress(Exception):  # an open file, say, has no state to tell
                reduced = value.__reduce_ex__(4)
                state = [list(part) if isinstance(part, Iterator) else part for part in reduced]
                parts.append(self._describe(state, names_methods, depth + 1))
        elif isinstance(value, dict):
            parts.append(self._describe(dict(value), names_methods, depth))
        return parts

    def _definition_parts(self, definition: FunctionType | type) -> list[str]:
        full_name = f"{definition.__module__}.{definition.__qualname__}."
        is_root = any(definition is root for root in self._roots)
        if full_name.startswith(_NO_EFFECT) and not is_root:
            return []

        file = _file_of(definition)
        if self._is_library(file):
            self._note_library(full_name)
            wrapped = None
            if isinstance(definition, FunctionType):  # a library's decorator may hold other code
                wrapped = vars(definition).get("__wrapped__")
            return [definition.__name__, self._describe(wrapped, names_methods=False)]

        names_methods = not is_obks(file) or full_name.startswith("obk.workbook.")
        if isinstance(definition, FunctionType):
            return self._function_parts(definition, names_methods)
        return self._class_parts(definition, names_methods)

    def _class_parts(self, kind: type, names_methods: bool) -> list[str]:
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if _is_written_by_author(name, member)
        }
        dataclass_fields = list(getattr(kind, "__dataclass_fields__", ()))
        named_tuple_defaults = getattr(kind, "_field_defaults", None)
        contents = [kind.__bases__, members, dataclass_fields, named_tuple_defaults]
        return [self._describe(contents, names_methods)]

    def _function_parts(self, function: FunctionType, names_methods: bool) -> list[str]:
        mentioned = _mentioned_names(function.__code__)
        used = _used_globals(function) | _used_closure(function) | _used_imports(function)

        parts = [hash_syntax(function.__code__)]
        for name, value in sorted(used.items()):
            if isinstance(value, ModuleType):
                parts += [name, self._describe_module(value, mentioned)]
            else:
                parts += [name, self._describe(value, names_methods)]

        if names_methods:
            texts = _literal_texts(function.__code__)
            self._note_methods(texts)
            if _uses_a_solver(used, mentioned) and "method" not in texts:
                self._note_methods(["auto"])  # the default method

        attributes = _without_dunders(vars(function))
        if attributes:
            parts.append(self._describe(attributes, names_methods))
        defaults = [function.__defaults__, function.__kwdefaults__]
        parts.append(self._describe(defaults, names_methods))
        return parts

    def _describe_module(
        self, module: ModuleType, mentioned: set[str], parents: tuple[ModuleType, ...] = ()
    ) -> str:
        """Describe only those members that code which mentions these names may use."""
        file = _file_of(module)
        if self._is_library(file):
            self._note_library(module.__name__)
            return _without_private_package(module.__name__)
        if module in parents or f"{module.__name__}.".startswith(_NO_EFFECT):
            return ""

        may_use_any = is_users(file) and not mentioned.isdisjoint(_ANY_NAME)
        members = []
        for name, value in sorted(_without_dunders(vars(module)).items()):
            if name not in mentioned and not may_use_any:
                continue
            if isinstance(value, ModuleType):
                members.append(name + self._describe_module(value, mentioned, (*parents, module)))
            else:
                members.append(name + self._describe(value, names_methods=is_users(file)))
        return hash_texts(*members)

    def _is_library(self, file: str) -> bool:
        return is_installed(file) or (self._own_only and is_obks(file))

    def _note_library(self, dotted_name: str) -> None:
        self.libraries.add(_without_private_package(dotted_name).partition(".")[0])

    def _note_methods(self, texts: Iterable[str]) -> None:
        """Note the methods that any of these texts name."""
        for text in texts:
            name = bare_name(text)
            if name in METHODS:
                self._named_methods.add(name)


def _without_private_package(text: str) -> str:
    """A module's name may turn up in any text, as it does in `logging.getLogger(__name__)`."""
    return _PRIVATE_PACKAGE.sub("", text)


def _without_dunders(variables: dict[str, Any]) -> dict[str, Any]:
    """Leave out Python's own entries, such as `__file__`."""
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _file_of(value: FunctionType | type | ModuleType) -> str:
    if isinstance(value, FunctionType):
        return value.__code__.co_filename
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__":
        return "<cell>"
    if file := vars(module).get("__file__"):
        return file
    folders = getattr(module, "__path__", ())  # a package without __init__.py has no file
    return next(iter(folders), "<frozen>")


def _is_written_by_author(name: str, member: Any) -> bool:
    """Whether a class's author wrote this member, rather than Python or a dataclass."""
    if isinstance(member, FunctionType):
        file = _file_of(member)
        return not is_installed(file) and file != "<string>"
    if name.startswith("_") and name.endswith("_"):
        return False
    is_named_tuple_field = type(member).__name__ == "_tuplegetter"
    return not is_named_tuple_field and name not in ("_abc_impl", "_make", "_field_defaults")


class _Import(NamedTuple):
    """An import statement, as the arguments that it gives to `__import__`."""

    name: str
    fromlist: tuple[str, ...]
    level: int


def _used_globals(function: FunctionType) -> dict[str, Any]:
    variables = function.__globals__
    names = _global_names(function.__code__)
    return _without_dunders({name: variables[name] for name in names if name in variables})


def _used_closure(function: FunctionType) -> dict[str, Any]:
    used = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            used[name] = cell.cell_contents
    return used


def _used_imports(function: FunctionType) -> dict[str, ModuleType | None]:
    """The modules that a function imports as it runs, with None for any that cannot be had."""
    used: dict[str, ModuleType | None] = {}
    for name, fromlist, level in _imports(function.__code__):
        # `import kit.rules` gives the function all of `kit`.
        given = name if fromlist else name.partition(".")[0]
        key = f"import {'.' * level}{given}"
        used.setdefault(key, None)  # so that installing it changes the hash
        with contextlib.suppress(Exception):  # the run will name what is wrong
            # A user's file has an `__import__` of its own, which finds the modules beside it.
            importer = cast(Any, function).__builtins__["__import__"]
            used[key] = importer(name, function.__globals__, None, fromlist, level)
    return used


def _uses_a_solver(used: dict[str, Any], mentioned: set[str]) -> bool:
    """Whether a function uses `solve`, `lstsq` or `Solver`, on its own or as a member of obk."""
    for solver in (obk.solve, obk.lstsq, obk.Solver):
        for value in used.values():
            if value is solver or (value is obk and solver.__name__ in mentioned):
                return True
    return False


def _mentioned_names(function_code: CodeType) -> set[str]:
    """The names of the globals, attributes and imports in a function."""
    names: set[str] = set()
    for code in nested_code(function_code):
        names.update(code.co_names)
    return names


def _literal_texts(function_code: CodeType) -> set[str]:
    """The strings in a function, which include the keywords of its calls."""
    texts: set[str] = set()
    for code in nested_code(function_code):
        texts.update(_texts_among(code.co_consts))
    return texts


def _texts_among(constants: Iterable[Any]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts_among(constant)


@cache
def _global_names(function_code: CodeType) -> set[str]:
    """The global names that a function reads."""
    steps = _instructions(function_code)
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


@cache
def _imports(function_code: CodeType) -> list[_Import]:
    """The import statements in a function, in the order of its code."""
    steps = _instructions(function_code)
    imports = []
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":  # the two steps before it load its arguments
            level = steps[position - 2].argval
            fromlist = steps[position - 1].argval
            imports.append(_Import(step.argval, fromlist or (), level))
    return imports


def _instructions(function_code: CodeType) -> list[dis.Instruction]:
    steps = []
    for code in nested_code(function_code):
        steps += [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    return steps
