"""Several files as one set of arrays: an archive's members, or a matrix and the file beside it."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Variables
from obk.io.choose import RHS_NAMES
from obk.io.options import Options

_NOTE_SUFFIXES = (".txt", ".md", ".html", ".pdf", ".png", ".m", ".py", "")
_COLLECTION_FILE = r"\.(?i:mtx|mm|rb|hb|[rcpi][suhzr]a)(\.gz|\.bz2|\.xz)?"


def gather(
    members: dict[str, bytes], read: Callable[[bytes, Options], Variables], options: Options
) -> Variables:
    """Each member's arrays, under its name."""
    variables: Variables = {}
    unread: Variables = {}
    for member, data in members.items():
        path, notes = PurePosixPath(member), list[str]()
        name = member if _variable_name(path) in variables else _variable_name(path)
        try:
            found = read(data, replace(options, notes=notes))
        except InputError as error:
            found, notes = {ONLY: InputError(f"{member}: {error}")}, []
        # A text file may be a table or only notes, but not if it is named as a right-hand side.
        is_text = path.suffix.lower() in _NOTE_SUFFIXES and not _is_rhs(path)
        if is_text and isinstance(found.get(ONLY), InputError):
            unread[name] = found[ONLY]
            continue
        options.notes.extend(f"{member}: {note}" for note in notes)
        # A Harwell-Boeing file calls its matrix A, and may hold a right-hand side.
        is_matrix = re.search(_COLLECTION_FILE + "$", member)
        own = {ONLY: name} | ({"A": name, "b": f"{name}_b"} if is_matrix else {})
        prefix = "" if name == "Problem.A" else f"{name}."
        variables |= {own.get(inner, prefix + inner): array for inner, array in found.items()}
    has_matrix = any(name.rpartition(".")[2] not in RHS_NAMES for name in variables)
    return variables if has_matrix or (options.vector and variables) else variables | unread


def _is_rhs(path: PurePosixPath) -> bool:
    return path.stem in RHS_NAMES or path.stem.endswith("_b")


def companion(path: Path) -> Path | None:
    """The ex_b.mtx that an unpacked archive of the collection leaves beside ex.mtx or ex.rb."""
    named = re.fullmatch(f"(.+){_COLLECTION_FILE}", path.name)
    try:
        beside = sorted(path.parent.iterdir()) if named else []
    except OSError:
        return None
    # Names are compared here, as some file systems would take ex_B for ex_b.
    pattern = named and re.escape(named[1]) + "_b" + _COLLECTION_FILE
    return next((file for file in beside if re.fullmatch(pattern or "", file.name)), None)


def _variable_name(path: PurePosixPath) -> str:
    """The collection's ex/ex.mtx, ex/ex_b.mtx and ex/ex_B.mtx are named as in its MAT-files."""
    folder = path.parent.name if path.suffix != ".txt" or _is_rhs(path) else ""
    if path.stem == folder:
        return "Problem.A"
    if not folder or not path.stem.startswith(folder + "_"):
        return path.stem
    field = path.stem.removeprefix(folder + "_")
    return f"Problem.{field}" if field in ("b", "x") else f"Problem.aux.{field}"
