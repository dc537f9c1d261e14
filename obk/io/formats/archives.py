"""Compressed files, and tar and zip archives, whose members are read as one set of arrays.

Everything is unpacked in memory, so no member's path is followed.
"""

import importlib
import io
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Variables
from obk.io.choose import RHS_NAMES
from obk.io.errors import library_errors
from obk.io.options import Limits, Options

# The module of the standard library that unpacks a file which starts with each signature.
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh.1AY", re.DOTALL),
    "lzma": re.compile(rb"\xfd7zXZ\0"),
}
_TRUSTED_BYTES = 1 << 28
_PIECE_BYTES = 1 << 22
_OFFICE_MEMBERS = {"[Content_Types].xml", "content.xml"}
_NOTE_SUFFIXES = (".txt", ".md", ".html", ".pdf", ".png", ".m", ".py", "")
# The suffix of a Matrix Market, Rutherford-Boeing or Harwell-Boeing file.
_MATRIX_SUFFIX = r"\.(?i:mtx|mm|rb|hb|[rcpi][suhzr]a)(\.gz|\.bz2|\.xz)?"


def decompress(data: bytes, limits: Limits) -> bytes:
    """The content of data that gzip, bzip2 or xz compressed, or else the data itself.

    It raises an InputError if the data is damaged, or unpacks to more than the limits allow.
    """
    for module, signature in _SIGNATURES.items():
        if signature.match(data):
            with library_errors("compressed file"):
                return _decompress_with(module, data, limits)
    return data


def members(data: bytes, limits: Limits) -> dict[str, bytes] | None:
    """The content of each file in a tar or zip archive by its path, or None for other data.

    Only regular files that are not hidden count. It raises an InputError if the archive is damaged,
    is an office document, or unpacks to more than the limits allow.
    """
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        files = _zip_members(data, limits)
    elif data[257:262] == b"ustar" and b"\0" in data[:257]:
        files = _tar_members(data, limits)
    else:
        return None
    visible = {}
    for name, content in files.items():
        path = PurePosixPath(name)
        if not path.name.startswith("."):  # macOS adds a hidden file beside each
            visible[str(path)] = content
    return visible


def gather(
    members: dict[str, bytes], read: Callable[[bytes, Options], Variables], options: Options
) -> Variables:
    """The arrays that `read` finds in the members of an archive, named after those members.

    Unreadable members that may be only notes are left out, unless nothing else could be the array
    that is wanted. `options.notes` gains the notes on each member.
    """
    variables: Variables = {}
    unreadable_notes: Variables = {}
    for member, data in members.items():
        path = PurePosixPath(member)
        name = _variable_name(path)
        if name in variables:
            name = member
        arrays, notes = _read_member(member, data, read, options)
        may_be_notes = path.suffix.lower() in _NOTE_SUFFIXES and not _is_rhs(path)
        if may_be_notes and isinstance(arrays.get(ONLY), InputError):
            unreadable_notes[name] = arrays[ONLY]
            continue
        options.notes.extend(f"{member}: {note}" for note in notes)
        for inner_name, array in arrays.items():
            variables[_qualified_name(member, name, inner_name)] = array

    has_matrix = any(name.rpartition(".")[2] not in RHS_NAMES for name in variables)
    if has_matrix or (options.vector and variables):
        return variables
    return variables | unreadable_notes


def companion(path: Path) -> Path | None:
    """The right-hand side's file beside a matrix's, such as ex_b.mtx beside ex.rb, if any.

    Unpacking an archive of the collection leaves such a file.
    """
    match = re.fullmatch(f"(.+){_MATRIX_SUFFIX}", path.name)
    if match is None:
        return None
    try:
        neighbours = sorted(path.parent.iterdir())
    except OSError:
        return None
    # Names are compared here, as some file systems would take ex_B for ex_b.
    pattern = f"{re.escape(match[1])}_b{_MATRIX_SUFFIX}"
    for neighbour in neighbours:
        if re.fullmatch(pattern, neighbour.name):
            return neighbour
    return None


def _decompress_with(module: str, data: bytes, limits: Limits) -> bytes:
    with importlib.import_module(module).open(io.BytesIO(data)) as stream:
        content = stream.read(int(min(_TRUSTED_BYTES, limits.max_bytes)) + 1)
        limits.check_bytes(len(content))
        if len(content) <= _TRUSTED_BYTES:
            return content
        # No header gives the size, so count the rest before keeping any of it.
        del content
        while stream.read(_PIECE_BYTES):
            limits.check_bytes(stream.tell())
        stream.seek(0)
        return stream.read()


def _zip_members(data: bytes, limits: Limits) -> dict[str, bytes]:
    import zipfile

    with library_errors("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if _OFFICE_MEMBERS.intersection(archive.namelist()):
            raise InputError("not a matrix file but a workbook or document; save it as CSV")
        files = [member for member in archive.infolist() if not member.is_dir()]
        limits.check_bytes(sum(file.file_size for file in files))
        return {file.filename: archive.open(file).read(file.file_size + 1) for file in files}


def _tar_members(data: bytes, limits: Limits) -> dict[str, bytes]:
    import tarfile

    with library_errors("tar archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
        files = []
        for member in tar:
            if member.size < 0:  # it would send some versions of tarfile round in a circle
                raise InputError("the tar archive is damaged (a member has a negative size)")
            if member.isfile():
                files.append(member)
        limits.check_bytes(sum(file.size for file in files))
        contents = {}
        for file in files:
            if stream := tar.extractfile(file):
                contents[file.name] = stream.read()
        return contents


def _read_member(
    member: str, data: bytes, read: Callable[[bytes, Options], Variables], options: Options
) -> tuple[Variables, list[str]]:
    """Read one member's arrays and notes. An error takes the place of the arrays."""
    notes: list[str] = []
    try:
        arrays = read(data, replace(options, notes=notes))
    except InputError as error:
        return {ONLY: InputError(f"{member}: {error}")}, []
    return arrays, notes


def _is_rhs(path: PurePosixPath) -> bool:
    return path.stem in RHS_NAMES or path.stem.endswith("_b")


def _variable_name(path: PurePosixPath) -> str:
    """Name a member by its stem, but ex/ex.mtx and ex/ex_b.mtx as the collection's MAT-files do."""
    if path.suffix == ".txt" and not _is_rhs(path):
        return path.stem
    folder = path.parent.name
    if path.stem == folder:
        return "Problem.A"
    if not folder or not path.stem.startswith(folder + "_"):
        return path.stem
    field = path.stem.removeprefix(folder + "_")
    if field in ("b", "x"):
        return f"Problem.{field}"
    return f"Problem.aux.{field}"


def _qualified_name(member: str, name: str, inner_name: str) -> str:
    """Name the array `inner_name` of a member that is itself known as `name`."""
    if inner_name == ONLY:
        return name
    # A Harwell-Boeing file calls its matrix A, and may hold a right-hand side b.
    if re.search(_MATRIX_SUFFIX + "$", member):
        if inner_name == "A":
            return name
        if inner_name == "b":
            return f"{name}_b"
    if name == "Problem.A":
        return inner_name
    return f"{name}.{inner_name}"
