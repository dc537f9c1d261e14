"""A hash of the code that a run uses, and of no other.

Starting from the measuring function and the method, it follows every global name, import, default
and closure to the functions, classes and values behind them. A function counts by its syntax, so
comments, layout and the version of Python make no difference. A library counts by its version.
Whatever the user's code reaches that cannot be read is listed, so that its runs are never reused.
"""

import copyreg
import hashlib
import io
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import PurePath
from types import FunctionType, GenericAlias, MethodType, ModuleType, UnionType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from scipy import sparse

import obk
from obk.methods import BUILT_IN, METHODS
from obk.methods.loading import PRIVATE_PREFIX
from obk.methods.origins import is_installed, is_obks, is_users
from obk.methods.spec import bare_name
from obk.workbook.recording.syntax import hash_syntax, hash_texts
from obk.workbook.recording.uses import Uses, uses_of, without_dunders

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
_DEEPEST_OBJECT = 12
# Code that mentions one of these reads a file as it runs, or runs code that cannot be followed.
_READS_OUTSIDE = {
    *("read", "readline", "readlines", "read_text", "read_bytes", "read_csv"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "mmread", "load_npz"),
    *("read_matrix", "read_vector", "import_module", "exec"),
}
_CALLS_C = {"ctypes", "_ctypes", "cffi", "_cffi_backend"}
# Objects that cannot be pickled, but hold nothing that could change a result.
_STATELESS = (type(threading.Lock()), type(threading.RLock()), ContextVar)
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
    unread
        A phrase for each thing that the user's code reaches, but that the digest cannot cover.
    compiled_helpers
        The user's Numba functions with their own digests, the called before their callers.
    """

    def __init__(self, *roots: Any, own_only: bool = False) -> None:
        self.libraries: set[str] = set()
        self.unread: set[str] = set()
        self.compiled_helpers: list[tuple[Any, str]] = []
        self._in_users_code = True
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
            if isinstance(value, Dispatcher) and is_users(_file_of(value.py_func)):
                self.compiled_helpers.append((value, digest))
        return self._seen[id(value)][1]

    def _parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        """The descriptions of what a value is made of."""

        def describe_each(*items: Any) -> list[str]:
            return [self._describe(item, names_methods, depth) for item in items]

        if isinstance(value, FunctionType | type):
            return self._definition_parts(value)
        if isinstance(value, ModuleType):
            return [self._describe_module(value, None, value.__name__)]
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
            return self._wrapper_parts(value, names_methods, depth)
        return self._object_parts(value, names_methods, depth)

    def _wrapper_parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        """A decorator that is an object counts by what it wraps, and by how it was set up."""
        contents = [value.__wrapped__, getattr(value, "targetoptions", None)]
        if isinstance(value, Dispatcher):
            has_signatures = not getattr(value, "_can_compile", True)
            if has_signatures or value.locals:
                contents.append(str([value.signatures if has_signatures else None, value.locals]))
        elif type(value).__module__.startswith("numba."):
            self._cannot_read(f"a {type(value).__name__} of Numba's")
        parts = [self._describe(item, names_methods, depth) for item in contents]
        if is_users(_file_of(type(value))):
            parts += self._object_parts(value, names_methods, depth)
        return parts

    def _object_parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        """Any other object counts by its class, and by the state that pickle would save."""
        kind = type(value)
        parts = [kind.__name__]
        if not is_installed(_file_of(kind)):
            parts.append(self._describe(kind, names_methods, depth))
        is_log = isinstance(value, io.IOBase) and (value.closed or not value.readable())
        if kind.__module__ == "typing" or isinstance(value, _STATELESS) or is_log:
            return parts
        if kind.__module__.partition(".")[0] in _CALLS_C:
            self._cannot_read("a C library")
            return parts
        try:
            state = self._state_of(value) if depth < _DEEPEST_OBJECT else None
        except Exception:
            state = None
        if state is None:
            self._cannot_read(f"a {kind.__name__}")
            return parts
        return [*parts, self._describe(state, names_methods, depth + 1)]

    def _state_of(self, value: Any) -> Any:
        if isinstance(value, Mapping) and is_installed(_file_of(type(value))):
            return [dict(value), getattr(value, "default_factory", None)]
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # pickle would save only its name, as for compiled code
            module = sys.modules.get(getattr(value, "__module__", None) or "")
            if module is not None:
                self._note_if_extension(module)
            return reduced
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _cannot_read(self, what: str) -> None:
        if self._in_users_code:
            self.unread.add(what)

    def _note_if_extension(self, module: ModuleType) -> None:
        file = _file_of(module)
        if file.endswith(tuple(EXTENSION_SUFFIXES)) and not is_installed(file):
            self._cannot_read(f"the compiled module {_without_private_package(module.__name__)}")

    @contextmanager
    def _inside(self, file: str) -> Iterator[None]:
        """obk's own state is known to change no result, so only the user's must be readable."""
        before = self._in_users_code
        self._in_users_code = not is_obks(file)
        try:
            yield
        finally:
            self._in_users_code = before

    def _definition_parts(self, definition: FunctionType | type) -> list[str]:
        full_name = f"{definition.__module__}.{definition.__qualname__}."
        is_root = any(definition is root for root in self._roots)
        if full_name.startswith(_NO_EFFECT) and not is_root:
            return []

        file = _file_of(definition)
        if self._is_library(file):
            self._note_library(full_name)
            return [definition.__name__, self._describe(self._held_by(definition), False)]

        names_methods = not is_obks(file) or full_name.startswith("obk.workbook.")
        with self._inside(file):
            if isinstance(definition, FunctionType):
                return self._function_parts(definition, names_methods)
            return self._class_parts(definition, names_methods)

    def _held_by(self, definition: FunctionType | type) -> Any:
        """The user's code and values that a library has wrapped in a function or a class."""
        if not isinstance(definition, FunctionType):
            if definition.__module__.startswith("numba.experimental"):
                self._cannot_read("a class that Numba has compiled")
            return None
        attributes = vars(definition)
        if "registry" in attributes:  # functools.singledispatch
            return attributes["registry"]
        if "__wrapped__" not in attributes and definition.__closure__:
            return [cell.cell_contents for cell in definition.__closure__]
        return attributes.get("__wrapped__")

    def _class_parts(self, kind: type, names_methods: bool) -> list[str]:
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if _is_written_by_author(name, member)
        }
        dataclass_fields = [
            (field.name, field.default, field.default_factory)
            for field in getattr(kind, "__dataclass_fields__", {}).values()
        ]
        named_tuple_defaults = getattr(kind, "_field_defaults", None)
        contents = [kind.__bases__, members, dataclass_fields, named_tuple_defaults]
        return [self._describe(contents, names_methods)]

    def _function_parts(self, function: FunctionType, names_methods: bool) -> list[str]:
        uses = uses_of(function)
        parts = [hash_syntax(function.__code__)]
        for name, value in sorted(uses.values.items()):
            if isinstance(value, ModuleType):
                parts += [name, self._describe_module(value, uses, name)]
            else:
                parts += [name, self._describe(value, names_methods)]

        if names_methods:
            self._note_methods(uses.texts)
            if _uses_a_solver(uses.values, uses.mentioned) and "method" not in uses.texts:
                self._note_methods(["auto"])  # the default method
        if self._in_users_code:
            for name in uses.mentioned & _READS_OUTSIDE:
                self._cannot_read(f"whatever `{name}` gives in {function.__name__}")
            if not uses.mentioned.isdisjoint({"CDLL", "cdll", "load_library", "dlopen"}):
                self._cannot_read("a C library")
            if not uses.mentioned.isdisjoint({"environ", "getenv"}):
                parts += [repr(os.environ.get(text)) for text in sorted(uses.texts)]

        attributes = without_dunders(vars(function))
        if attributes:
            parts.append(self._describe(attributes, names_methods))
        defaults = [function.__defaults__, function.__kwdefaults__]
        parts.append(self._describe(defaults, names_methods))
        return parts

    def _describe_module(
        self, module: ModuleType, uses: Uses | None, alias: str, parents: tuple[Any, ...] = ()
    ) -> str:
        """Describe the members that a function may use, which knows the module by this alias.

        With no function to go by, that is all of them if the module is the user's.
        """
        file = _file_of(module)
        if self._is_library(file):
            self._note_library(module.__name__)
            return _without_private_package(module.__name__)
        if module in parents or f"{module.__name__}.".startswith(_NO_EFFECT):
            return ""
        self._note_if_extension(module)

        mentioned = _ANY_NAME if uses is None else uses.mentioned
        own_names = {alias, module.__name__.rpartition(".")[2]}
        is_passed_on = uses is not None and not own_names.isdisjoint(uses.passed_whole)
        may_use_any = is_users(file) and (is_passed_on or not mentioned.isdisjoint(_ANY_NAME))
        members = []
        with self._inside(file):
            for name, value in sorted(without_dunders(vars(module)).items()):
                if name not in mentioned and not may_use_any:
                    continue
                if isinstance(value, ModuleType):
                    within = None if may_use_any else uses
                    description = self._describe_module(value, within, name, (*parents, module))
                else:
                    description = self._describe(value, names_methods=is_users(file))
                members.append(name + description)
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


def _uses_a_solver(used: dict[str, Any], mentioned: set[str]) -> bool:
    """Whether a function uses `solve`, `lstsq` or `Solver`, on its own or as a member of obk."""
    for solver in (obk.solve, obk.lstsq, obk.Solver):
        for value in used.values():
            if value is solver or (value is obk and solver.__name__ in mentioned):
                return True
    return False
