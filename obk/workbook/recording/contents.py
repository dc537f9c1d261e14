"""A digest of what a value holds, whether it is an array, an object or a user's function.

Pickle walks through the value, and a user's code stands in it as its syntax. That is the syntax of
its file, and of the user's files that this imports. A notebook is no such unit, since its cells
also hold its parameters and its plots. There a function counts by its own syntax, and by the
variables that it reads.
"""

import ast
import dis
import hashlib
import inspect
import pickle
import secrets
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from numba.core.dispatcher import Dispatcher
from scipy import sparse

from obk.methods.origins import is_users

_FIXED = (int, float, complex, str, ModuleType, FunctionType, Dispatcher)
_THIS_PROCESS = secrets.token_hex(4)


class Contents:
    """Takes digests, and notes what the user's code in them depends on.

    Attributes
    ----------
    modules
        The top-level names of the modules that the code uses.
    compiled
        The user's Numba functions with their digests, the called before their callers.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.compiled: dict[Any, str] = {}
        self._imported: dict[Path, list[Path]] = {}
        self._open: list[Any] = []  # the functions and classes that are being read

    def digest(self, value: Any) -> str:
        """16 hexadecimal digits. What cannot be pickled gets some that no other process gives."""
        hashed = hashlib.sha256()

        class Pickler(pickle.Pickler):
            persistent_id = self._stand_in

        pickler = Pickler(SimpleNamespace(write=hashed.update), protocol=4)
        pickler.fast = True  # so that it makes no difference which equal parts are one object
        try:
            pickler.dump(value)
        except Exception:
            hashed.update(f"{_THIS_PROCESS} {id(value)}".encode())
        return hashed.hexdigest()[:16]

    def of_file(self, file: Path) -> list[str]:
        """The syntax of a file, and of the user's files that it imports, however indirectly."""
        files = [file.resolve()]
        for path in files:
            if path not in self._imported:
                self._imported[path] = self._imported_files(_parsed(path.read_bytes()), path)
            files += [other for other in self._imported[path] if other not in files]
        return [syntax(path.read_bytes()) for path in files]

    def _stand_in(self, value: Any) -> Any:
        """What is pickled in place of a value, or None if the value itself will do."""
        if sparse.issparse(value):  # its pickle would change as SciPy notes that it is sorted
            entries = value.tocsr().sorted_indices()
            return value.format, value.shape, entries.data, entries.indices, entries.indptr
        if isinstance(value, set | frozenset):  # its order differs between processes
            return sorted(map(self.digest, value))
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, Dispatcher):
            self.compiled[value] = self.digest(value.py_func)
            return self.compiled[value]
        if not isinstance(value, ModuleType | FunctionType | type):
            return None
        if value in self._open:
            return value.__name__
        self._open.append(value)
        try:
            return self._of_code(value)
        finally:
            self._open.pop()

    def _of_code(self, value: Any) -> Any:
        """The contents of a user's module, class or function, or the name of a library's."""
        module = value.__name__ if inspect.ismodule(value) else str(value.__module__)
        file = getattr(inspect.getmodule(value), "__file__", None)
        if inspect.isfunction(value) and (value.__closure__ or is_users(inspect.getfile(value))):
            return self._of_function(value)
        if inspect.isclass(value) and module == "__main__":
            return [self.digest(part) for part in (*value.__bases__, *_members(value))]
        if file and file.endswith(".py") and is_users(file):
            return value.__name__.rpartition(".")[2], self.of_file(Path(file))
        self.modules.add(module.partition(".")[0])
        public = [part for part in module.split(".") if not part.startswith("_")]
        return public, getattr(value, "__qualname__", "")

    def _of_function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        file = Path(code.co_filename)
        names = sorted(_globals_read_by(code) & function.__globals__.keys())
        values = [function.__globals__[name] for name in names]
        # The bytecode tells two lambdas apart, and shows a module that was not loaded again.
        constants = [item for item in code.co_consts if item is not function.__doc__]
        text: Any = [code.co_code, code.co_names, constants]

        if function.__globals__.get("__name__") != "__main__" and file.is_file():
            text.append(self.of_file(file))
            # The file's syntax covers its other variables, which a method may fill as it runs.
            values = [value for value in values if isinstance(value, _FIXED)]
        elif code.co_name != "<lambda>":
            with suppress(OSError, SyntaxError):
                source = textwrap.dedent(inspect.getsource(code))
                imported = self._imported_files(_parsed(source), Path("notebook"))
                text = [syntax(source), *map(self.of_file, imported)]

        values += [cell.cell_contents for cell in function.__closure__ or ()]
        values += [function.__defaults__, function.__kwdefaults__]
        return [text, *map(self.digest, values)]

    def _imported_files(self, tree: ast.AST, importer: Path) -> list[Path]:
        """The user's files that the import statements in a file's syntax tree stand for."""
        found = []
        for level, name in _imports(tree):
            self.modules.add(name.partition(".")[0])
            folders = [importer.parents[level - 1]] if level else [importer.parent, *sys.path]
            found += next(filter(None, (_module_files(name, folder) for folder in folders)), [])
        return list(dict.fromkeys(path.resolve() for path in found if is_users(str(path))))


def _module_files(name: str, folder: Any) -> list[Path]:
    """The files in a folder that importing this dotted name would run."""
    parts = name.split(".")
    stems = [Path(folder, *parts[: count + 1]) for count in range(len(parts))]
    files = [file for stem in stems for file in (Path(f"{stem}.py"), stem / "__init__.py")]
    return [file for file in files if file.is_file()]


def _imports(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Each dotted name that is imported, after the number of dots that it starts with."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = getattr(node, "module", None)
            for alias in node.names:
                yield getattr(node, "level", 0), ".".join(filter(None, [package, alias.name]))


def _members(kind: type) -> Iterator[Any]:
    """The methods and the attributes that a notebook gave a class, and not those Python adds."""
    for name, member in vars(kind).items():
        member = getattr(member, "fget", None) or getattr(member, "__func__", member)
        is_written = inspect.isfunction(member) and member.__code__.co_name == name
        if not name.startswith("_") or (is_written and inspect.getfile(member) != "<string>"):
            yield member


def _globals_read_by(code: CodeType) -> set[str]:
    """The global variables that some code reads. One that it also sets is only its scratch."""
    steps = list(dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _globals_read_by(constant)
    return names - {step.argval for step in steps if step.opname == "STORE_GLOBAL"}


@cache
def _parsed(source: str | bytes) -> ast.AST:
    """The syntax tree of some source. One that Python cannot read stands as one constant."""
    try:
        return ast.parse(source)
    except SyntaxError:
        return ast.Constant(source)


@cache
def syntax(source: str | bytes) -> str:
    """A digest of some source, which comments, docstrings and the version of Python leave alone."""
    return hashlib.sha256(repr(_nested(_parsed(source))).encode()).hexdigest()


def _nested(node: Any) -> Any:
    """A syntax tree as lists, without the empty fields that some versions of Python add."""
    if isinstance(node, list):
        return [_nested(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = [field for field in ast.iter_fields(node) if field[1] not in (None, [])]
    return [type(node).__name__, *((name, _nested(value)) for name, value in fields)]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def digest(value: Any) -> str:
    """The `Contents.digest` of one value."""
    return Contents().digest(value)
