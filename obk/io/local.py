"""Finding a named matrix on this machine: in the folders of OBK_DATA, then in the cache."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from obk.core.errors import InputError
from obk.io.errors import listed

# In order of preference: the first can hold a right-hand side, and the last may be only notes.
_SUFFIXES = ("mat", "tar|tgz|zip", "rb|hb|[rcpi][suhzr]a", "mtx|mm", "npz|npy", "csv|tsv|dat|txt")
_NOT_HIDDEN = r"[^.].*"


def cache_folder() -> Path:
    """The folder for downloads, which may not exist yet: OBK_CACHE, or one in the user's cache."""
    if folder := os.environ.get("OBK_CACHE"):
        return Path(folder).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("obk", appauthor=False)


def data_folders() -> list[Path]:
    """The user's folders of matrices, in the order in which OBK_DATA names them."""
    folders = os.environ.get("OBK_DATA", "").split(os.pathsep)
    return [Path(folder).expanduser() for folder in folders if folder]


def all_folders() -> list[Path]:
    """Every folder in which a matrix is sought: those of OBK_DATA, then the cache."""
    return [*data_folders(), cache_folder()]


def find(folders: list[Path], group: str | None, names: list[str]) -> Iterator[Path]:
    """Yield the files of a matrix in each folder: the one directly in it, then that under Group/.

    A file may be name.EXT or name/name.EXT, in any letter case, for any spelling in `names` that is
    not empty. With no group, every subfolder may be the group's. It raises an InputError if one
    folder has the name in several groups.
    """
    name_pattern = "|".join(re.escape(name) for name in names if name)
    group_pattern = re.escape(group) if group else _NOT_HIDDEN
    for folder in folders:
        if path := _find_in(folder, name_pattern):
            yield path
        found = {}
        for group_folder in _matching(folder, group_pattern):
            if path := _find_in(group_folder, name_pattern):
                found[f"{group_folder.name}/{names[0]}"] = path
        if len(found) > 1:
            raise in_several_groups(names[0], list(found))
        yield from found.values()


def in_several_groups(name: str, full_names: list[str]) -> InputError:
    """The error to raise for a name that may mean any of these full names."""
    return InputError(f"{name} is in several groups; ask for one of {listed(full_names)}")


def _find_in(folder: Path, name_pattern: str) -> Path | None:
    """Find name.EXT, or else name/name.EXT, in the format that is most preferred."""
    for place in (folder, *_matching(folder, name_pattern)):
        candidates = _matching(place, rf"({name_pattern})\..*")
        for suffix in _SUFFIXES:
            pattern = rf"({name_pattern})\.({suffix})(\.gz|\.bz2|\.xz)?"
            for path in candidates:
                if re.fullmatch(pattern, path.name, re.IGNORECASE) and path.is_file():
                    return path
    return None


def _matching(folder: Path, pattern: str) -> list[Path]:
    """List a folder's entries whose name matches, or none if the folder cannot be read."""
    try:
        paths = list(folder.iterdir())
    except OSError:
        return []
    return sorted(path for path in paths if re.fullmatch(pattern, path.name, re.IGNORECASE))
