"""What produced a record: the code, the libraries and the machine."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import obk
from obk.methods.spec import Spec
from obk.workbook.recording.fingerprint import Fingerprint

_ALWAYS = ("numpy", "scipy", "numba", "threadpoolctl")
_BEFORE_RUNNING: dict[str, str] = {}
_distributions = cache(metadata.packages_distributions)


def source(*roots: Any) -> dict[str, Any]:
    """The `code` and `libraries` of a record, for what these functions and methods use."""
    found = _fingerprint(roots)
    versions = _versions(frozenset(found.libraries))
    return {
        "code": {"version": obk.__version__, "fingerprint": _settled(found)},
        "libraries": {"python": platform.python_version()} | versions,
    }


def own_code(method: Spec) -> str:
    """A hash of a user's method and its helpers, which a change to obk leaves alone."""
    return Fingerprint(method.target, own_only=True).digest


@contextmanager
def running(groups: Iterable[tuple[Any, ...]]) -> Iterator[None]:
    """What code does to its own variables while it runs, as in a counter or a cache, is no edit."""
    before = [(roots, _settled(_fingerprint(roots))) for roots in groups]
    try:
        yield
    finally:
        for roots, digest in before:
            _BEFORE_RUNNING[_fingerprint(roots).digest] = digest


def _fingerprint(roots: tuple[Any, ...]) -> Fingerprint:
    return Fingerprint(*(r.target if isinstance(r, Spec) else r for r in roots))


def _settled(found: Fingerprint) -> str:
    return _BEFORE_RUNNING.get(found.digest, found.digest)


@cache
def _versions(modules: frozenset[str]) -> dict[str, str]:
    others = modules - {*_ALWAYS, *sys.stdlib_module_names, "obk"}
    names = sorted({name for module in others for name in _distributions().get(module, ())})
    return {name: metadata.version(name) for name in (*_ALWAYS, *names)}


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
