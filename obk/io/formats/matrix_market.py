"""Matrix Market files: coordinate and array, with every field and symmetry."""

import io
import re
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Array, Variables, as_complex, checked_indices, mirrored, not_finite
from obk.io.numbers import parse_count, parse_rows
from obk.io.options import Options
from obk.io.problems import located, quoted
from obk.io.text import content_lines

BANNER = re.compile(rb"(?im)^[ \t\"]*+%++ ?Matrix ?Market(.*)\n")
LARGE_BYTES = 16_000_000
"""From this size on, loading a compiled scanner costs less than it saves."""

_PIECE_BYTES = 1 << 18
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


@dataclass(frozen=True)
class _Header:
    coordinate: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: int  # of the sizes
    end: int

    @property
    def index_columns(self) -> int:
        return 2 if self.coordinate else 0

    @property
    def width(self) -> int:
        return self.index_columns + _VALUES_PER_ENTRY[self.field]


def read(data: bytes, options: Options) -> Variables:
    banner = BANNER.search(data)
    assert banner
    line = data.count(b"\n", 0, banner.end())
    _, sizes, _ = next(content_lines(data, banner.end()), (0, "", 0))
    if separator := re.search("[;,]", sizes):
        data = data.replace(separator[0].encode(), b" ")
    with located(f"line {line}"):
        kind = _parse_banner(banner[1].decode())
    header = _parse_sizes(data, banner.end(), line + 1, kind, options)
    large = header.coordinate and len(data) >= LARGE_BYTES and options.decimal != ","
    stored = _read_clean(data, header) if large else None
    if stored is None:
        stored = _read_any(data, header, options)
    return {ONLY: mirrored(stored, header.symmetry)}


def _parse_banner(text: str) -> tuple[bool, str, str]:
    words = re.findall(r"[\w-]+", text.lower().replace("unsigned-", "").replace("w_s", "w-s"))
    expected = (("matrix",), ("coordinate", "array"), tuple(_VALUES_PER_ENTRY), _SYMMETRIES)
    if len(words) != len(expected):
        raise InputError("expected a banner like '%%MatrixMarket matrix coordinate real general'")
    for word, choices in zip(words, expected, strict=True):
        if word not in choices:
            raise InputError(f"the banner says {quoted(word)}; expected {' or '.join(choices)}")
    if words[1:3] == ["array", "pattern"]:
        raise InputError("an array file cannot hold a pattern")
    return words[1] == "coordinate", words[2], words[3]


def _parse_sizes(
    data: bytes, start: int, line: int, kind: tuple[bool, str, str], options: Options
) -> _Header:
    coordinate, field, symmetry = kind
    line, text, end = next(content_lines(data, start, line), (line, "", len(data)))
    with located(f"line {line}"):
        if len(text.split()) != 2 + coordinate:
            expected = "rows, columns and entries" if coordinate else "rows and columns"
            raise InputError(f"expected the numbers of {expected}, found {quoted(text)}")
        rows, columns, *declared = map(parse_count, text.split())
        options.limits.check_shape(rows, columns)
        if symmetry != "general" and rows != columns:
            raise InputError(f"a {symmetry} matrix must be square, not {rows} × {columns}")
        if coordinate:
            entries = declared[0]
        elif symmetry == "general":
            entries = rows * columns
        else:
            entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        if entries > len(data):
            raise InputError(f"{entries} entries declared, more than the file can hold")
        options.limits.check_entries(entries)
    return _Header(coordinate, field, symmetry, (rows, columns), entries, line, end)


def _read_any(data: bytes, header: _Header, options: Options) -> Array:
    """Read any spelling, or say which line is wrong."""

    def line_of(entry: int) -> int:
        return next(islice(content_lines(data, header.end, header.line + 1), entry, None))[0]

    layout = f"a {header.field} {'coordinate' if header.coordinate else 'array'} file"
    table = parse_rows(data, header.end, header.line + 1, header.width, options.decimal, layout)
    if len(table) != header.entries:
        raise InputError(
            f"line {header.line}: {header.entries} entries declared, {len(table)} found"
        )
    if header.coordinate:
        rows = checked_indices(table[:, 0], header.shape[0], "row", 1, line_of)
        columns = checked_indices(table[:, 1], header.shape[1], "column", 1, line_of)
    elif header.symmetry == "general":
        columns, rows = np.divmod(np.arange(header.entries), max(header.shape[0], 1))
    else:
        columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    if header.field == "complex":
        values = as_complex(table[:, -2], table[:, -1])
    else:
        values = np.ones(len(table)) if header.field == "pattern" else table[:, -1].copy()
    if not (finite := np.isfinite(values)).all():
        entry = int(finite.argmin())
        position = f"row {rows[entry] + 1}, column {columns[entry] + 1}"
        raise InputError(f"line {line_of(entry)}: {not_finite(values[entry], position)}")
    if not header.coordinate and header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    return sparse.coo_array((values, (rows, columns)), shape=header.shape)


def _read_clean(data: bytes, header: _Header) -> sparse.coo_array | None:
    """Use SciPy's fast, lax parser, but only on text that it is known to read correctly."""
    from scipy.io import mmread

    from obk.io.formats.clean_lines import count_clean_lines

    body = memoryview(data)[header.end :]
    if count_clean_lines(body, header.width) != header.entries:
        return None
    field = header.field if header.field in ("complex", "pattern") else "real"
    rows, columns = header.shape
    head = f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {header.entries}\n"
    try:
        stored = mmread(_Joined(head.encode(), body), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return stored if np.isfinite(stored.data).all() else None


class _Joined:
    """A stream of a header and then a body, which spares a copy of the body."""

    def __init__(self, head: bytes, body: memoryview) -> None:
        self._head, self._body = io.BytesIO(head), body

    def read(self, size: int) -> bytes:
        if head := self._head.read(size):
            return head
        piece, self._body = self._body[:_PIECE_BYTES], self._body[_PIECE_BYTES:]
        return bytes(piece)
