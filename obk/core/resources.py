"""Where files are: the notebooks and data, in a wheel or beside the source, and a user's own."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_BUNDLED = PACKAGE / "bundled"  # only a wheel has it
_ROOT = _BUNDLED if _BUNDLED.is_dir() else PACKAGE.parent

DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"


def home() -> Path:
    """Find the folder that a user's relative paths start from.

    Jupyter runs the notebooks in their own folder, while a shell is usually one above it. A path
    should mean the same in both.

    Returns
    -------
    Path
        The parent folder if the current one holds obk's notebooks, and otherwise the current one.
    """
    return Path("..") if Path.cwd() == NOTEBOOKS else Path()


def user_path(name: str | os.PathLike[str]) -> Path:
    """Interpret a path that a user gave.

    Returns
    -------
    Path
        The path with ``~`` expanded, taken from `home`. If it starts with ``..``, or names a file
        that exists, it is taken from the current folder instead.
    """
    # Unlike Path's methods, these two functions never raise.
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    is_here = path.parts[:1] == ("..",) or os.path.isfile(path)  # noqa: PTH113
    return path if is_here else home() / path
