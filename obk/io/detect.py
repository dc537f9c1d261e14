"""Telling a file's format from its content, and handing it to that format's reader."""

import re
from collections.abc import Callable

from obk.core.errors import InputError
from obk.io.arrays import Variables
from obk.io.formats import (
    archives,
    harwell_boeing,
    matlab,
    matrix_market,
    numpy_files,
    octave,
    table,
)
from obk.io.options import Options
from obk.io.text import normalize

_Reader = Callable[[bytes, Options], Variables]

_HEAD_BYTES = 1 << 16
_PICKLE_SIGNATURES = (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5")
_UNSUPPORTED: dict[bytes | tuple[bytes, ...], str] = {
    b"\x89HDF": "an HDF5 file that MATLAB did not write; in Octave, use save -v7",
    b"Octave-1-": "a file in Octave's binary format; use save -v7 or save -text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; run git lfs pull",
    _PICKLE_SIGNATURES: "a pickle, which is never loaded",
}
_MARKUP = re.compile(rb"(?i)\s*<(!doctype|html|head|body|\?xml)")


def read_variables(data: bytes, options: Options) -> Variables:
    """The arrays, by name, in a file of any supported format, even compressed or an archive.

    It raises an InputError if the format is not supported, or the file is wrong as a whole.
    """
    for _ in range(2):  # a browser or server sometimes compresses a compressed file again
        data = archives.decompress(data, options.limits)
    files = archives.members(data, options.limits)
    if files is None:
        return _read_one(data, options)
    if numpy_files.SPARSE_MEMBERS.issubset(files):
        return numpy_files.read_sparse(files, options)
    return archives.gather(files, _read_one, options)


def _read_one(data: bytes, options: Options) -> Variables:
    """Read a file that is neither compressed nor an archive."""
    reader = _binary_reader(data)
    if reader is None:
        data = normalize(data)
        reader = _text_reader(data)
    return reader(data, options)


def _binary_reader(data: bytes) -> _Reader | None:
    """Choose the reader of a binary format, or None if the data may be text."""
    if data.startswith(numpy_files.SIGNATURE):
        return numpy_files.read
    if matlab.matches(data):
        return matlab.read
    for signature, description in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise InputError(f"not a matrix file that can be read, but {description}")
    return None


def _text_reader(data: bytes) -> _Reader:
    """Choose the reader of normalized text. What has no other format's header is a table."""
    if data.isspace():
        raise InputError("the file is empty")
    head = data[:_HEAD_BYTES]
    if _MARKUP.match(head):
        raise InputError("not a matrix file, but a web page")
    if matrix_market.BANNER.search(head):
        return matrix_market.read
    if octave.VARIABLE.search(head):
        return octave.read
    if harwell_boeing.HEADER.search(head):
        return harwell_boeing.read
    return table.read
