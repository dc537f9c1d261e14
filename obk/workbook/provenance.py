"""What produced a record: the code, the libraries and the machine."""

import ast
import hashlib
import inspect
import os
import platform
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import obk

_PACKAGE = Path(obk.__file__).parent
_SOLVER_FILES = (
    "*.py",
    "engine/*.py",
    "methods/*.py",
    *(f"workbook/{name}.py" for name in ("experiments", "generators", "problems", "reference")),
)
_NO_ARITHMETIC = ("__init__.py", "__main__.py", "errors.py", "resources.py", "result.py")
_LIBRARIES = ("numpy", "scipy", "numba", "pyamg", "kaczmarz-algorithms", "cvxopt", "pymetis")


def _code_only(source: str) -> str:
    """The source without its comments, docstrings and layout, which change no result."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.unparse(tree)


@cache
def _solver_code() -> str:
    paths = sorted(path for pattern in _SOLVER_FILES for path in _PACKAGE.glob(pattern))
    counted = [path for path in paths if path.parent != _PACKAGE or path.name not in _NO_ARITHMETIC]
    return "".join(_code_only(path.read_text(encoding="utf-8")) for path in counted)


@cache
def code(measurement: Callable[..., Any]) -> dict[str, str]:
    """The version, and a hash of the solvers and of the measuring function or its module."""
    in_package = measurement.__module__.startswith("obk.")
    source = inspect.getsource(sys.modules[measurement.__module__] if in_package else measurement)
    digest = hashlib.sha256((_solver_code() + _code_only(source)).encode()).hexdigest()
    return {"version": obk.__version__, "fingerprint": digest[:16]}


@cache
def libraries() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _LIBRARIES}


@cache
def machine() -> dict[str, Any]:
    """No host name or path, as records are meant to be shared."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return {
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
    }
