"""What produced a record: the code, the libraries and the machine."""

import os
import platform
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import obk
from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.recording.compiled_helpers import bring_up_to_date
from obk.workbook.recording.fingerprint import Fingerprint

_ALWAYS_LISTED = ("numpy", "scipy", "numba", "threadpoolctl")
_distributions = cache(metadata.packages_distributions)


def source(*roots: Any) -> dict[str, Any]:
    """Describe the code that these functions and methods use.

    Returns
    -------
    dict
        The "code" and the "libraries" of a record. If the code uses something that cannot be read,
        "unread" in the first says what, and its fingerprint is new at each call.
    """
    fingerprint = _fingerprint(roots)
    versions = _versions(frozenset(fingerprint.libraries))
    code: dict[str, Any] = {
        "version": obk.__version__,
        "fingerprint": _digest_before_running(fingerprint),
    }
    if fingerprint.unread:
        code["fingerprint"] = secrets.token_hex(8)
        code["unread"] = sorted(fingerprint.unread)
    return {"code": code, "libraries": {"python": platform.python_version(), **versions}}


def own_code(method: Spec) -> str:
    """Hash a user's method and its helpers.

    Returns
    -------
    str
        A digest that a change to obk leaves alone.
    """
    fingerprint = Fingerprint(method.target, own_only=True)
    return secrets.token_hex(8) if fingerprint.unread else fingerprint.digest


@contextmanager
def running(groups: Iterable[tuple[Any, ...]]) -> Iterator[None]:
    """Run code in a `with` block, so that what it does to its own variables counts as no edit.

    A method that counts its calls, or keeps a cache, then has the same `source` afterwards. Any
    Numba helper that was compiled with other global values is compiled again first.

    Parameters
    ----------
    groups
        The arguments of each call of `source` that is to be unaffected.

    Yields
    ------
    None
        The fingerprints are taken on entering the block, and again on leaving it.
    """
    before = []
    for roots in groups:
        fingerprint = _fingerprint(roots)
        bring_up_to_date(fingerprint.compiled_helpers)
        before.append((roots, _digest_before_running(fingerprint)))
    try:
        yield
    finally:
        for roots, digest in before:
            context.current().digests_before_running[_fingerprint(roots).digest] = digest


def _fingerprint(roots: tuple[Any, ...]) -> Fingerprint:
    targets = [root.target if isinstance(root, Spec) else root for root in roots]
    return Fingerprint(*targets)


def _digest_before_running(fingerprint: Fingerprint) -> str:
    """The digest that this code had before it first ran."""
    return context.current().digests_before_running.get(fingerprint.digest, fingerprint.digest)


@cache
def _versions(modules: frozenset[str]) -> dict[str, str]:
    """The version of each distribution that provides one of these modules."""
    others: set[str] = set()
    for module in modules - {*_ALWAYS_LISTED, *sys.stdlib_module_names, "obk"}:
        others.update(_distributions().get(module, ()))
    return {name: metadata.version(name) for name in (*_ALWAYS_LISTED, *sorted(others))}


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
