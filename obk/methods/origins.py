"""Whose code a file holds: the user's, obk's, or that of Python or an installed library."""

import csv
import os
import sysconfig
import traceback
from functools import cache
from pathlib import Path

from obk.core.resources import PACKAGE

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@cache
def _is_in_package(file: str) -> bool:
    """Whether this file lies in obk's folder.

    The answer is cached, as a fingerprint asks about the same few files thousands of times.
    """
    return Path(os.path.realpath(file)).is_relative_to(PACKAGE)


def is_obks(file: str) -> bool:
    """Whether this file is part of obk."""
    return not file.startswith("<") and _is_in_package(file)


@cache
def is_installed(file: str) -> bool:
    """Whether this file comes with Python, or with an installed library other than obk.

    It makes no difference how Python reaches a library, since clusters use PYTHONPATH or a .pth
    file. A project that is installed as editable stays the user's.
    """
    if file.startswith("<"):
        return file.startswith("<frozen")
    if is_obks(file):
        return False
    path = Path(os.path.realpath(file))
    standard = [os.path.realpath(sysconfig.get_path(kind)) for kind in ("stdlib", "platstdlib")]
    if any(path.is_relative_to(folder) for folder in standard):
        return True
    if _LIBRARY_FOLDERS & {*path.parts, *Path(file).parts}:
        return True
    return any(part.name in _installed_in(part.parent) for part in [path, *path.parents[:-1]])


def is_users(file: str) -> bool:
    """Whether this file is the user's own.

    Cython files never count, as Cython reports its libraries' sources without a folder.
    """
    return not (is_installed(file) or is_obks(file) or file.endswith((".pyx", ".pxd")))


@cache
def _installed_in(folder: Path) -> set[str]:
    """The packages and modules that an installer put here, as `pip install --target` does."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text("utf-8", "replace").splitlines()
        names |= {row[0].partition("/")[0] for row in csv.reader(lines) if row}
    return names


def blame(error: BaseException) -> str | None:
    """A message with the error and the last line of the user's code that led to it, if any did."""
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
