"""Telling a file's format from its content, and handing it to that format's reader."""

import re
from collections.abc import Callable

from obk.core.errors import InputError
from obk.io import members
from obk.io.arrays import Variables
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
_MARKUP = re.compile(rb"(?i)\s*<(!doctype|html|head|body|\?xml)")


def read_variables(data: bytes, options: Options) -> Variables:
    for _ in range(2):  # a browser or server sometimes compresses a compressed file again
        data = archives.decompress(data, options.limits)
    files = archives.members(data, options.limits)
    if files is None:
        return _read_one(data, options)
    if files.keys() >= numpy_files.SPARSE_MEMBERS:
        return numpy_files.read_sparse(files, options)
    return members.gather(files, _read_one, options)


def _read_one(data: bytes, options: Options) -> Variables:
    reader, data = _identify(data)
    return reader(data, options)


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
