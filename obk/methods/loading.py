"""Load a method from a user's file, as the file and the modules beside it are now.

They are executed anew each time, so that an edit counts without restarting Python. They go into a
private package, so that a module which the caller has imported for itself is left alone.
"""

import builtins
import hashlib
import importlib
import linecache
import sys
import threading
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from obk.core.errors import InputError
from obk.core.resources import user_path
from obk.methods.origins import blame, is_users

PRIVATE_PREFIX = "_obk_file_"  # and 8 hexadecimal digits name the package of a file
_LOADING = threading.RLock()


def load(file: str, name: str) -> Any:
    """The function that a file defines under this name when it is executed."""
    path = user_path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file in {user_path('.').resolve()}")
    with _LOADING:
        full_name = f"{_new_package(path)}.{path.stem}"
        loader = _Loader(full_name, str(path))
        spec: Any = spec_from_file_location(full_name, path, loader=loader)
        module = sys.modules[full_name] = module_from_spec(spec)
        try:
            loader.exec_module(module)
        except (Exception, SystemExit) as error:
            cause = blame(error) or f"{file}: {error}"
            raise InputError(cause.replace(f"{spec.parent}.", "")) from error

    if not callable(getattr(module, name, None)):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == full_name]
        raise InputError(f"{file} has no function {name}; it defines {', '.join(own) or 'none'}")
    return getattr(module, name)


def _new_package(file: Path) -> str:
    """The name of the file's private package, which starts again with none of its modules."""
    package = PRIVATE_PREFIX + hashlib.sha256(bytes(file)).hexdigest()[:8]
    for name in [name for name in sys.modules if name.startswith(package)]:
        del sys.modules[name]
    importlib.invalidate_caches()
    linecache.checkcache()
    _is_beside.cache_clear()
    sys.modules[package] = module_from_spec(ModuleSpec(package, None, is_package=True))
    sys.modules[package].__path__ = [str(file.parent)]
    if _Loader not in sys.meta_path:
        sys.meta_path.insert(0, _Loader)
    if str(file.parent) not in sys.path:  # importlib.import_module and pickle go around `_import`
        sys.path.append(str(file.parent))
    return package


class _Loader(SourceFileLoader):
    """Finds and executes the modules of the private packages."""

    @classmethod
    def find_spec(cls, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(PRIVATE_PREFIX) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = cls(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        package = self.name.partition(".")[0]
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": partial(_import, package)}
        # Numba's cache stores a module's name, which the user's own import could not find.
        config: Any = numba.config
        before = config.CACHE_DIR
        config.CACHE_DIR = str(Path(before or Path(self.path).with_name("__pycache__"), package))
        try:  # a cached .pyc would hide an edit of the same length that is made within a second
            exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))
        finally:
            config.CACHE_DIR = before


def _import(
    package: str, name: str, scope: Any = None, _: Any = None, fromlist: Any = (), level: int = 0
) -> ModuleType:
    """Stands in for `__import__`, and looks in the private package first."""
    first = name.partition(".")[0]
    with _LOADING:
        if level or not _is_beside(package, first):
            return builtins.__import__(name, scope, None, fromlist, level)
        module = builtins.__import__(f"{package}.{name}", scope, None, fromlist)
        return module if fromlist else sys.modules[f"{package}.{first}"]


@cache
def _is_beside(package: str, name: str) -> bool:
    """Whether `import name` means a module in the folder, which never hides a library in use."""
    here = PathFinder.find_spec(name, sys.modules[package].__path__)
    if here is None:
        return False
    elsewhere = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(name)
    if elsewhere is None or elsewhere.origin is None:
        return True
    is_library = not (elsewhere.has_location and is_users(elsewhere.origin))
    # A bare folder yields to any true module.
    return here.origin is not None and not (is_library and name in sys.modules)
