"""Load a method from a user's file, and say where in their code an error arose."""

import hashlib
import importlib
import linecache
import os
import site
import sys
import sysconfig
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from obk.core.errors import InputError
from obk.core.resources import PACKAGE, user_path

_FOLDERS: set[Path] = set()
_APPENDED: list[str] = []


def load(file: str, name: str) -> Any:
    """Execute the file as it is now, with the modules beside it, and return one of its names."""
    path = user_path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file in {user_path('.').resolve()}")
    _FOLDERS.add(path.parent)
    _forget_neighbours()
    module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # A cached .pyc would hide an edit of the same length that is made within a second.
    writes_no_cache, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, folder := str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(blame(error) or f"{file}: {error}") from error
    finally:
        sys.dont_write_bytecode = writes_no_cache
        sys.path.remove(folder)
        # For imports inside its functions, ahead of the folders of files that were loaded earlier.
        if folder in _APPENDED or folder not in sys.path:
            _APPENDED[:] = dict.fromkeys([folder, *_APPENDED])
            sys.path[:] = [*(entry for entry in sys.path if entry not in _APPENDED), *_APPENDED]
    if not callable(found := getattr(module, name, None)):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise InputError(f"{file} has no function {name}; it defines {', '.join(own) or 'none'}")
    return found


def _forget_neighbours() -> None:
    """Let the modules that lie beside a method's file be imported anew, as they may be edited."""
    for name, module in list(sys.modules.items()):
        file, top = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
        if not isinstance(file, str) or top in ("obk", "__main__") or not is_users(file):
            continue
        path = Path(file).resolve()
        if any(path == at / f"{top}.py" or path.is_relative_to(at / top) for at in _FOLDERS):
            del sys.modules[name]
    importlib.invalidate_caches()
    linecache.checkcache()


@cache
def is_installed(file: str) -> bool:
    """Whether code comes with Python or with an installed library, other than obk."""
    roots = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib")]
    roots += [*site.getsitepackages(), site.getusersitepackages()]
    inside = tuple(os.path.realpath(root) + os.sep for root in roots)
    if file.startswith("<"):
        return file.startswith("<frozen")
    return os.path.realpath(file).startswith(inside) and not is_obks(file)


def is_obks(file: str) -> bool:
    return not file.startswith("<") and Path(os.path.realpath(file)).is_relative_to(PACKAGE)


def is_users(file: str) -> bool:
    return not (is_installed(file) or is_obks(file) or file.endswith((".pyx", ".pxd")))


def blame(error: BaseException) -> str | None:
    """The error with the last line of the user's own code that led to it, if there is one."""
    cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}, line {error.lineno}: {cause}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if is_users(frame.filename) and frame.filename != "<string>"
    ]
    if not frames:
        return None
    last = frames[-1]
    file = "a notebook cell" if "ipykernel_" in last.filename else Path(last.filename).name
    quoted = f" (at `{last.line}`)" if last.line else ""
    return f"{file}, line {last.lineno}, in {last.name}: {cause}{quoted}"
