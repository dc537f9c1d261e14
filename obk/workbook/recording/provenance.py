"""What produced a record: the code, the libraries and the machine."""

import inspect
import os
import platform
import re
import sys
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import obk
from obk.core.resources import PACKAGE
from obk.methods.origins import is_obks
from obk.workbook.recording.contents import Contents, digest, syntax

_ALWAYS_LISTED = ("numpy", "scipy", "numba", "threadpoolctl")
_SOLVER_FOLDERS = (".", "core", "engine", "paper", "auto", "methods", "noisy", "workbook/measuring")
_distributions = cache(metadata.packages_distributions)


def source(*functions: Any) -> dict[str, Any]:
    """The "code" and the "libraries" in the record of a run of a method or a measurement.

    Numba freezes the globals that a function reads. So any of the user's that may have been
    compiled with other values is compiled again, or a run would not be of this code.
    """
    contents = Contents()
    fingerprint = digest([_solvers_syntax(), *map(contents.digest, functions)])
    for function in filter(inspect.isfunction, functions):
        if is_obks(inspect.getfile(function)):
            contents.of_file(Path(inspect.getfile(function)))  # for the libraries that it imports
    for helper, present in contents.compiled.items():
        if is_obks(inspect.getfile(helper.py_func)):
            continue
        if getattr(helper, "obk_digest", None) != present:
            helper.recompile()
            helper.obk_digest = present
    return {
        "code": {"version": obk.__version__, "fingerprint": fingerprint},
        "libraries": {"python": platform.python_version(), **_versions(contents.modules)},
    }


@cache
def _solvers_syntax() -> list[str]:
    """The syntax of each of obk's files that can change the result of a run."""
    files = [file for folder in _SOLVER_FOLDERS for file in sorted((PACKAGE / folder).glob("*.py"))]
    return [syntax(file.read_bytes()) for file in files]


def _versions(modules: set[str]) -> dict[str, str]:
    """The version of each library that obk's solvers use, or that provides one of these modules."""
    versions = {name: import_module(name).__version__ for name in _ALWAYS_LISTED}
    for module in sorted(modules - {*_ALWAYS_LISTED, *sys.stdlib_module_names, "obk"}):
        versions |= {name: metadata.version(name) for name in _distributions().get(module, ())}
    return versions


@cache
def machine() -> dict[str, Any]:
    """Describe this machine, with no host name or path, as records are meant to be shared.

    Returns
    -------
    dict
        Its "cpu", "cores" and "system".
    """
    return {
        "cpu": _cpu_model(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _cpu_model() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        model = re.search(r"model name\s*: (.*)", cpuinfo.read_text())
        if model:
            return model[1]
    return platform.processor()
