"""Where files are: the notebooks and data, in a wheel or beside the source, and a user's own."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"


def home() -> Path:
    """Where relative paths start. Jupyter runs the notebooks in their own folder, and a shell is
    one above it, so that is where both start."""
    return Path("..") if Path.cwd() == NOTEBOOKS else Path()


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path from `home`, unless it plainly means something from the current folder."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111  (this one never raises)
    is_here = path.parts[:1] == ("..",) or os.path.isfile(path)  # noqa: PTH113
    return path if is_here else home() / path
