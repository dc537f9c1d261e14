"""A hash of the code that a run uses, and of no other.

Starting from the measuring function and the method, it follows every global name, default and
closure to the functions, classes and values behind them. A function counts by its syntax, so
comments, layout and the version of Python make no difference. A library counts by its version.
"""

import ast
import contextlib
import dis
import hashlib
import importlib
import linecache
import sys
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from pathlib import PurePath
from types import CodeType, FunctionType, GenericAlias, MethodType, ModuleType, UnionType
from typing import Any

import numpy as np
from scipy import sparse

import obk
from obk.methods import BUILT_IN, METHODS
from obk.methods.origins import is_installed, is_obks, is_users
from obk.methods.spec import bare_name

# What cannot change a result. A matrix counts by its content, whichever code read or made it.
_NO_EFFECT = (
    "obk.engine.threads.one_blas_thread.",
    "obk.core.errors.",
    "obk.io.",
    "obk.core.resources.",
    "obk.core.result.",
    "obk.methods.loading.",
    "obk.methods.origins.",
    "obk.workbook.measuring.problems.matrix.",
    "obk.workbook.measuring.problems.right_hand_side.",
    "obk.workbook.measuring.experiments.warm_up.",
    "obk.workbook.measuring.experiments._load_projections.",
)
_NO_MEANING = {"annotation", "returns", "decorator_list", "type_comment", "kind", "simple"}
_ANY_NAME = {"getattr", "vars", "globals", "eval"}
_DEEPEST_OBJECT = 6
_PLAIN = (type(None), bool, int, float, complex, bytes, range, slice, np.number, np.dtype, PurePath)


class Fingerprint:
    """With `own_only`, obk counts as one more library."""

    def __init__(self, *roots: Any, own_only: bool = False) -> None:
        self.libraries: set[str] = set()
        self._roots, self._own_only = roots, own_only
        self._seen: dict[int, tuple[Any, str]] = {}
        self._named: set[str] = set()
        parts, described = [self._describe(root, True, 0) for root in roots], set[str]()
        while not own_only and (names := sorted(self._named - described)):
            described |= set(names)
            parts += [self._describe(METHODS[name], False, 0) for name in names]
        self.digest = _hash(*parts)

    def _describe(self, value: Any, names_methods: bool, depth: int) -> str:
        """`names_methods` is whether a string here, such as "rbk", may ask for that method."""
        if isinstance(value, str):
            if names_methods and (name := bare_name(value)) in METHODS:
                self._named.add(name)
            return _hash("text", value)
        if isinstance(value, _PLAIN):
            return repr(value)
        if value is METHODS or value is BUILT_IN or isinstance(value, GenericAlias | UnionType):
            return ""
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # kept, so that its id stays its own
            self._seen[id(value)] = value, _hash(*self._parts(value, names_methods, depth))
        return self._seen[id(value)][1]

    def _parts(self, value: Any, names_methods: bool, depth: int) -> list[str]:
        def each(*values: Any) -> list[str]:
            return [self._describe(item, names_methods, depth) for item in values]

        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, ModuleType):
            return [self._module(value, _ANY_NAME)]
        if type(value) in (list, tuple):
            return each(*value)
        if type(value) in (set, frozenset):
            return sorted(each(*value))
        if type(value) is dict:
            return each(*value, *value.values())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str((value.dtype, value.shape)), hashlib.sha256(value.tobytes()).hexdigest()]
        if sparse.issparse(value):
            entries = value.tocoo()
            return each(value.shape, entries.coords, entries.data)
        if isinstance(value, MethodType):
            return each(value.__func__, value.__self__)
        if isinstance(value, property):
            return each(value.fget, value.fset)
        if isinstance(value, cached_property):
            return each(value.func)
        if hasattr(type(value), "__wrapped__") or "__wrapped__" in getattr(value, "__dict__", ()):
            return each(value.__wrapped__, getattr(value, "targetoptions", None))  # as Numba's
        state = [] if is_installed(_file_of(type(value))) else each(type(value))
        if depth < _DEEPEST_OBJECT and type(value).__module__ not in ("typing", "collections"):
            with contextlib.suppress(Exception):  # an open file, say, has no state to tell
                reduced = value.__reduce_ex__(4)
                listed = [list(part) if isinstance(part, Iterator) else part for part in reduced]
                state.append(self._describe(listed, names_methods, depth + 1))
        elif isinstance(value, dict):
            state += each(dict(value))
        return [type(value).__name__, *state]

    def _definition(self, value: Any) -> list[str]:
        name, file = f"{value.__module__}.{value.__qualname__}.", _file_of(value)
        if name.startswith(_NO_EFFECT) and not any(value is root for root in self._roots):
            return []
        if is_installed(file) or (self._own_only and is_obks(file)):
            self.libraries.add(name.partition(".")[0])
            wrapped = vars(value).get("__wrapped__") if isinstance(value, FunctionType) else None
            return [value.__name__, self._describe(wrapped, False, 0)]
        names_methods = not is_obks(file) or name.startswith("obk.workbook.")
        if isinstance(value, FunctionType):
            return self._function(value, names_methods)
        members = {name: item for name, item in sorted(vars(value).items()) if _counts(name, item)}
        fields = list(getattr(value, "__dataclass_fields__", ()))
        defaults = getattr(value, "_field_defaults", None)
        return [self._describe([value.__bases__, members, fields, defaults], names_methods, 0)]

    def _function(self, function: FunctionType, names_methods: bool) -> list[str]:
        codes = list(_nested(function.__code__))
        words = {name for code in codes for name in code.co_names}
        loaded, imported = _references(function.__code__)
        scope = function.__globals__
        used = {name: scope[name] for name in loaded if name in scope and name[:2] != "__"}
        for name, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                used[name] = cell.cell_contents
        for name, members in sorted(imported):
            used[f"import {name}"] = None  # so that installing it changes the hash
            with contextlib.suppress(Exception):  # the run will name what is wrong
                used[f"import {name}"] = importlib.import_module(name, scope.get("__package__"))
                __import__(used[f"import {name}"].__name__, fromlist=members)  # its submodules
        parts = [_syntax(function.__code__)]
        for name, value in sorted(used.items()):
            is_module = isinstance(value, ModuleType)
            own = (
                self._module(value, words) if is_module else self._describe(value, names_methods, 0)
            )
            parts += [name, own]
        if names_methods:
            texts = {text for code in codes for text in _texts(code.co_consts)}
            self._named |= {bare_name(text) for text in texts} & set(METHODS)
            solvers = [s for s in (obk.solve, obk.lstsq, obk.Solver) if _calls(s, used, words)]
            self._named |= {"auto"} if solvers and "method" not in texts else set()
        defaults = [function.__defaults__, function.__kwdefaults__]
        attributes = {name: value for name, value in vars(function).items() if name[:2] != "__"}
        parts += [self._describe(attributes, names_methods, 0)] if attributes else []
        return [*parts, self._describe(defaults, names_methods, 0)]

    def _module(self, module: ModuleType, words: set[str], above: tuple[Any, ...] = ()) -> str:
        """The members that code with these words in it may use."""
        file = _file_of(module)
        if is_installed(file) or (self._own_only and is_obks(file)):
            self.libraries.add(module.__name__.partition(".")[0])
            return module.__name__
        if module in above or f"{module.__name__}.".startswith(_NO_EFFECT):
            return ""
        takes_all = is_users(file) and bool(words & _ANY_NAME)
        members = [
            name + self._module(value, words, (*above, module))
            if isinstance(value, ModuleType)
            else name + self._describe(value, is_users(file), 0)
            for name, value in sorted(vars(module).items())
            if name[:2] != "__" and (takes_all or name in words)
        ]
        return _hash(*members)


def _hash(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


def _file_of(value: Any) -> str:
    if isinstance(value, FunctionType):
        return value.__code__.co_filename
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__":
        return "<cell>"
    folders = getattr(module, "__path__", ())  # a package without __init__.py has no file
    return vars(module).get("__file__") or next(iter(folders), "<frozen>")


def _counts(name: str, member: Any) -> bool:
    """Whether a class's author wrote this member, rather than Python or a dataclass."""
    if isinstance(member, FunctionType):
        return not is_installed(file := _file_of(member)) and file != "<string>"
    is_special = (name.startswith("_") and name.endswith("_")) or "tuplegetter" in str(type(member))
    return not is_special and name not in ("_abc_impl", "_make", "_field_defaults")


def _calls(solver: Any, used: dict[str, Any], words: set[str]) -> bool:
    return any(v is solver or (v is obk and solver.__name__ in words) for v in used.values())


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _texts(constants: Any) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts(constant)


@cache
def _references(function: CodeType) -> tuple[set[str], set[tuple[str, Any]]]:
    """The global names that a function reads, and the modules that it imports."""
    loaded, imported = set(), set()
    for code in _nested(function):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                loaded.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, members = (earlier.argval for earlier in steps[position - 2 : position])
                imported.add(("." * level + step.argval, members or ()))
    return loaded, imported


@cache
def _syntax(code: CodeType) -> str:
    """The function's syntax tree. If its source is gone or has been edited, its bytecode."""
    with contextlib.suppress(SyntaxError, ValueError):
        linecache.checkcache(code.co_filename)
        source = "".join(linecache.getlines(code.co_filename))
        tree, compiled = _parsed(source, False)
        if code in compiled or code in _parsed(source, True)[1]:
            nodes = [node for node in tree if _first_line(node) == code.co_firstlineno]
            kept = [node for node in nodes if getattr(node, "name", "<lambda>") == code.co_name]
            return _hash(*map(_dump, kept))
    return _bytecode(code)


@lru_cache(128)
def _parsed(source: str, by_statement: bool) -> tuple[list[Any], set[CodeType]]:
    """The functions in some source, compiled whole or, as IPython does, by statement."""
    tree = ast.parse(source)
    units = [ast.Module([statement], []) for statement in tree.body] if by_statement else [tree]
    compiled = {c for unit in units for c in _nested(compile(unit, "", "exec", dont_inherit=True))}
    return [n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.Lambda)], compiled


def _first_line(node: Any) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])


def _dump(node: Any, is_outermost: bool = True) -> str:
    """Unlike `ast.dump`, the same in every version of Python."""
    if isinstance(node, list):
        return ",".join(filter(None, (_dump(item, False) for item in node)))
    if not isinstance(node, ast.AST):
        return repr(node)
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    if isinstance(node, ast.JoinedStr):
        return f"f({_dump([v for v in node.values if getattr(v, 'value', 0) != ''])})"
    ignored = _NO_MEANING if is_outermost else _NO_MEANING - {"decorator_list"}
    fields = [(name, value) for name, value in ast.iter_fields(node) if name not in ignored]
    inside = (f"{n}={_dump(value, False)}" for n, value in fields if value not in (None, []))
    return f"{type(node).__name__}({';'.join(inside)})"


def _bytecode(code: CodeType) -> str:
    constants = (
        _bytecode(c)
        if isinstance(c, CodeType)
        else repr(sorted(map(repr, c)) if type(c) is frozenset else c)
        for c in code.co_consts
    )
    return _hash(code.co_code.hex(), *code.co_names, *code.co_varnames, *constants)
