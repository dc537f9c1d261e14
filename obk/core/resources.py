"""Where files are: the notebooks and data, in a wheel or beside the source, and a user's own."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_BUNDLED = PACKAGE / "bundled"  # only a wheel has it
_ROOT = _BUNDLED if _BUNDLED.is_dir() else PACKAGE.parent

DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"


def home() -> Path:
    """The folder that a user's relative paths start from.

    That is the current folder, or its parent if the current one holds obk's notebooks. Jupyter runs
    the notebooks in their own folder, while a shell is usually one above it. A path should mean the
    same in both.
    """
    return Path("..") if Path.cwd() == NOTEBOOKS else Path()


def user_path(name: str | os.PathLike[str]) -> Path:
    """A user's path with ``~`` expanded, taken from `home`.

    If it starts with ``..``, or names a file that exists, it is taken from the current folder
    instead.
    """
    # Unlike Path's methods, these two functions never raise.
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    is_here = path.parts[:1] == ("..",) or os.path.isfile(path)  # noqa: PTH113
    return path if is_here else home() / path
