"""Finding a named matrix on this machine: in the folders of OBK_DATA, then in the cache."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from obk.core.errors import InputError
from obk.io.problems import listed

# In order of preference: the first can hold a right-hand side, and the last may be only notes.
_SUFFIXES = ("mat", "tar|tgz|zip", "rb|hb|[rcpi][suhzr]a", "mtx|mm", "npz|npy", "csv|tsv|dat|txt")


def cache_folder() -> Path:
    if folder := os.environ.get("OBK_CACHE"):
        return Path(folder).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("obk", appauthor=False)


def data_folders() -> list[Path]:
    folders = os.environ.get("OBK_DATA", "").split(os.pathsep)
    return [Path(folder).expanduser() for folder in folders if folder]


def find(folders: list[Path], group: str | None, names: list[str]) -> Iterator[Path]:
    """The files for any of these spellings: flat, as Group/name, or unpacked as name/name."""
    spellings = "|".join(re.escape(name) for name in names if name)
    for folder in folders:
        if flat := _find_in(folder, spellings):
            yield flat
        groups = _matching(folder, re.escape(group) if group else r"[^.].*")
        found = [path for inner in groups if (path := _find_in(inner, spellings))]
        if len(found) > 1:
            choices = listed([f"{path.relative_to(folder).parts[0]}/{names[0]}" for path in found])
            raise InputError(f"{names[0]} is in several groups; ask for one of {choices}")
        yield from found


def _find_in(folder: Path, spellings: str) -> Path | None:
    for place in (folder, *_matching(folder, spellings)):
        named = _matching(place, rf"({spellings})\..*")
        for suffix in _SUFFIXES:
            pattern = rf"({spellings})\.({suffix})(\.gz|\.bz2|\.xz)?"
            for path in named:
                if re.fullmatch(pattern, path.name, re.IGNORECASE) and path.is_file():
                    return path
    return None


def _matching(folder: Path, pattern: str) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if re.fullmatch(pattern, p.name, re.IGNORECASE))
    except OSError:
        return []
