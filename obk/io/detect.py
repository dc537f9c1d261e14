"""Telling a file's format from its content, and handing it to that format's reader."""

import re
from collections.abc import Callable
from pathlib import PurePosixPath

from obk.errors import InputError
from obk.io.arrays import ONLY, Variables
from obk.io.choose import RHS_NAMES
from obk.io.formats import (
    archives,
    harwell_boeing,
    matlab,
    matlab_hdf5,
    matlab_v4,
    matrix_market,
    numpy_files,
    octave,
    table,
)
from obk.io.options import Options
from obk.io.text import normalize

_Reader = Callable[[bytes, Options], Variables]

_HEAD_BYTES = 1 << 16
_FOREIGN = {
    b"\x89HDF": "an HDF5 file that MATLAB did not write; in Octave, use save -v7",
    b"Octave-1-": "a file in Octave's binary format; use save -v7 or save -text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; run git lfs pull",
    **dict.fromkeys(
        (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"), "a pickle, which is never loaded"
    ),
}
_NOTE_SUFFIXES = (".txt", ".md", ".html", ".pdf", ".png", ".m", ".py", "")
_MARKUP = re.compile(rb"(?i)\s*<(!doctype|html|head|body|\?xml)")


def read_variables(data: bytes, options: Options) -> Variables:
    for _ in range(2):  # a browser or server sometimes compresses a compressed file again
        data = archives.decompress(data, options.limits)
    members = archives.members(data, options.limits)
    if members is None:
        reader, data = _identify(data)
        return reader(data, options)
    if members.keys() >= numpy_files.SPARSE_MEMBERS:
        return numpy_files.read_sparse(members, options)
    return _read_members(members, options)


def _identify(data: bytes) -> tuple[_Reader, bytes]:
    if data.startswith(numpy_files.SIGNATURE):
        return numpy_files.read, data
    if version := matlab.version(data):
        return matlab.read if version == 1 else matlab_hdf5.read, data
    if matlab_v4.matches(data):
        return matlab_v4.read, data
    for signature, description in _FOREIGN.items():
        if data.startswith(signature):
            raise InputError(f"not a matrix file that can be read, but {description}")
    data = normalize(data)
    head = data[:_HEAD_BYTES]
    if data.isspace():
        raise InputError("the file is empty")
    if _MARKUP.match(head):
        raise InputError("not a matrix file, but a web page")
    if matrix_market.BANNER.search(head):
        return matrix_market.read, data
    if octave.VARIABLE.search(head):
        return octave.read, data
    if harwell_boeing.HEADER.search(head):
        return harwell_boeing.read, data
    return table.read, data


def _read_members(members: dict[str, bytes], options: Options) -> Variables:
    variables: Variables = {}
    for member, data in members.items():
        path = PurePosixPath(member)
        name = _variable_name(path)
        name = member if name in variables else name
        # A text file may be a table or only notes, but not if it is named as a right-hand side.
        is_note = path.suffix.lower() in _NOTE_SUFFIXES and name not in RHS_NAMES
        try:
            reader, data = _identify(data)
            for inner, array in reader(data, options).items():
                variables[name if inner == ONLY else f"{name}.{inner}"] = array
        except InputError as error:
            if not is_note or len(members) == 1:
                variables[name] = InputError(f"{member}: {error}")
    return variables


def _variable_name(path: PurePosixPath) -> str:
    """The collection's ex/ex.mtx and ex/ex_b.mtx are named as in its MAT-files."""
    folder = path.parent.name if path.suffix != ".txt" else ""
    if path.stem == folder:
        return "Problem.A"
    if folder and path.stem.startswith(folder + "_"):
        return "Problem." + path.stem.removeprefix(folder + "_")
    return path.stem
