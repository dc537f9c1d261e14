"""What a function uses, as its bytecode tells: globals, closures, imports, names and texts."""

import contextlib
import dis
import itertools
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, cast

from obk.workbook.recording.syntax import nested_code


class Uses(NamedTuple):
    """What one function uses.

    Attributes
    ----------
    values
        Its globals, the variables of its closure and the modules that it imports, by name.
    mentioned
        The names of all its globals, attributes and imports.
    passed_whole
        The names that it uses otherwise than to look up an attribute, as in `helper(module)`.
    texts
        Its strings, which include the keywords of its calls.
    """

    values: dict[str, Any]
    mentioned: set[str]
    passed_whole: set[str]
    texts: set[str]


def uses_of(function: FunctionType) -> Uses:
    """Read a function's code. Any imports inside it are carried out.

    Returns
    -------
    Uses
        What it uses now.
    """
    code = function.__code__
    values = _used_globals(function) | _used_closure(function) | _used_imports(function)
    return Uses(values, _mentioned_names(code), _passed_whole(code), _literal_texts(code))


def without_dunders(variables: dict[str, Any]) -> dict[str, Any]:
    """Leave out Python's own entries, such as `__file__`.

    Returns
    -------
    dict
        The other variables.
    """
    return {name: value for name, value in variables.items() if not name.startswith("__")}


class _Import(NamedTuple):
    """An import statement, as the arguments that it gives to `__import__`."""

    name: str
    fromlist: tuple[str, ...]
    level: int


def _used_globals(function: FunctionType) -> dict[str, Any]:
    variables = function.__globals__
    names = _global_names(function.__code__)
    return without_dunders({name: variables[name] for name in names if name in variables})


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


@cache
def _passed_whole(function_code: CodeType) -> set[str]:
    """Such names include those of imports that are used so under another name."""
    names: set[str] = set()
    imported_as = {}
    for step, following in itertools.pairwise(_instructions(function_code)):
        if step.opname.startswith("IMPORT_") and following.opname.startswith("STORE_"):
            imported_as[following.argval] = step.argval
        if "LOAD_" in step.opname and step.opname != "LOAD_CONST":
            loaded = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            is_looked_into = following.opname in ("LOAD_ATTR", "LOAD_METHOD")
            names.update(loaded[:-1] if is_looked_into else loaded)
    originals = [imported_as[name] for name in names & imported_as.keys()]
    return names | {dotted.rpartition(".")[2] for dotted in originals}


def _instructions(function_code: CodeType) -> list[dis.Instruction]:
    steps = []
    for code in nested_code(function_code):
        steps += [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    return steps
