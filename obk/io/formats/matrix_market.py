"""Reading Matrix Market files: coordinate and array, with every field and symmetry."""

import io
import re
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import (
    ONLY,
    Array,
    Variables,
    as_complex,
    checked_indices,
    first_not_finite,
    mirrored,
    not_finite,
)
from obk.io.errors import located, quoted
from obk.io.numbers import parse_count, parse_rows
from obk.io.options import Limits, Options
from obk.io.text import content_lines

BANNER = re.compile(rb"(?im)^[ \t\"]*+%++ ?Matrix ?Market(.*)\n")
"""The line that marks the format. Its group holds the words that describe the matrix."""

LARGE_BYTES = 16_000_000
"""From this size on, loading a compiled scanner costs less than it saves."""

_PIECE_BYTES = 1 << 18
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


@dataclass(frozen=True)
class _Banner:
    """What the first line says of the matrix."""

    layout: str
    field: str
    symmetry: str

    @property
    def is_coordinate(self) -> bool:
        """Whether each entry comes with its row and column."""
        return self.layout == "coordinate"

    @property
    def width(self) -> int:
        """How many numbers the line of an entry has."""
        indices = 2 if self.is_coordinate else 0
        return indices + _VALUES_PER_ENTRY[self.field]


@dataclass(frozen=True)
class _Sizes:
    """What the line of sizes says, with its number and the offset at which it ends."""

    shape: tuple[int, int]
    entries: int
    line: int
    end: int


def read(data: bytes, options: Options) -> Variables:
    """The whole matrix of a Matrix Market file, under the name `ONLY`.

    `data` is normalized text in which `BANNER` is found. A wrong file raises an InputError that
    gives the line.
    """
    match = BANNER.search(data)
    assert match
    banner_line = data.count(b"\n", 0, match.end())
    with located(f"line {banner_line}"):
        banner = _parse_banner(match[1].decode())
    data = _with_blank_separators(data, match.end())
    sizes = _parse_sizes(data, match.end(), banner_line + 1, banner, options.limits)

    stored = None
    if banner.is_coordinate and len(data) >= LARGE_BYTES and options.decimal != ",":
        stored = _read_clean(data, banner, sizes)
    if stored is None:
        stored = _read_any(data, banner, sizes, options)
    return {ONLY: mirrored(stored, banner.symmetry)}


def _parse_banner(text: str) -> _Banner:
    text = text.lower().replace("unsigned-", "")
    text = text.replace("w_s", "w-s")  # as in skew_symmetric
    words = re.findall(r"[\w-]+", text)
    expected = (("matrix",), ("coordinate", "array"), tuple(_VALUES_PER_ENTRY), _SYMMETRIES)
    if len(words) != len(expected):
        raise InputError("expected a banner like '%%MatrixMarket matrix coordinate real general'")
    for word, choices in zip(words, expected, strict=True):
        if word not in choices:
            raise InputError(f"the banner says {quoted(word)}; expected {' or '.join(choices)}")
    _, layout, field, symmetry = words
    if layout == "array" and field == "pattern":
        raise InputError("an array file cannot hold a pattern")
    return _Banner(layout, field, symmetry)


def _with_blank_separators(data: bytes, start: int) -> bytes:
    """Replace a spreadsheet's commas or semicolons by blanks, if the line of sizes has them."""
    _, size_line, _ = next(content_lines(data, start), (0, "", 0))
    if separator := re.search("[;,]", size_line):
        return data.replace(separator[0].encode(), b" ")
    return data


def _parse_sizes(data: bytes, start: int, line: int, banner: _Banner, limits: Limits) -> _Sizes:
    """Parse the first line with content from the offset `start`, which is on line `line`."""
    line, text, end = next(content_lines(data, start, line), (line, "", len(data)))
    tokens = text.split()
    with located(f"line {line}"):
        if len(tokens) != (3 if banner.is_coordinate else 2):
            expected = "rows, columns and entries" if banner.is_coordinate else "rows and columns"
            raise InputError(f"expected the numbers of {expected}, found {quoted(text)}")
        counts = [parse_count(token) for token in tokens]
        rows, columns = counts[:2]
        limits.check_shape(rows, columns)
        if banner.symmetry != "general" and rows != columns:
            raise InputError(f"a {banner.symmetry} matrix must be square, not {rows} × {columns}")
        if banner.is_coordinate:
            entries = counts[2]
        elif banner.symmetry == "general":
            entries = rows * columns
        elif banner.symmetry == "skew-symmetric":
            entries = rows * (rows - 1) // 2
        else:
            entries = rows * (rows + 1) // 2
        if entries > len(data):
            raise InputError(f"{entries} entries declared, more than the file can hold")
        limits.check_entries(entries)
    return _Sizes((rows, columns), entries, line, end)


def _read_any(data: bytes, banner: _Banner, sizes: _Sizes, options: Options) -> Array:
    """Read the entries in any spelling, or say which line is wrong."""
    first_line = sizes.line + 1

    def line_of(entry: int) -> int:
        lines = content_lines(data, sizes.end, first_line)
        line, _, _ = next(islice(lines, entry, None))
        return line

    description = f"a {banner.field} {banner.layout} file"
    table = parse_rows(data, sizes.end, first_line, banner.width, options.decimal, description)
    if len(table) != sizes.entries:
        raise InputError(f"line {sizes.line}: {sizes.entries} entries declared, {len(table)} found")
    if banner.is_coordinate:
        rows = checked_indices(table[:, 0], sizes.shape[0], "row", 1, line_of)
        columns = checked_indices(table[:, 1], sizes.shape[1], "column", 1, line_of)
    else:
        rows, columns = _array_positions(sizes, banner.symmetry)
    values = _values(table, banner.field)
    entry = first_not_finite(values)
    if entry is not None:
        position = f"row {rows[entry] + 1}, column {columns[entry] + 1}"
        raise InputError(f"line {line_of(entry)}: {not_finite(values[entry], position)}")
    if not banner.is_coordinate and banner.symmetry == "general":
        return values.reshape(sizes.shape, order="F")
    return sparse.coo_array((values, (rows, columns)), shape=sizes.shape)


def _array_positions(sizes: _Sizes, symmetry: str) -> tuple[np.ndarray, np.ndarray]:
    """List the rows and columns of an array file's entries, which go down each column in turn."""
    height = sizes.shape[0]
    if symmetry == "general":
        columns, rows = np.divmod(np.arange(sizes.entries), max(height, 1))
    elif symmetry == "skew-symmetric":
        columns, rows = np.triu_indices(height, 1)
    else:
        columns, rows = np.triu_indices(height)
    return rows, columns


def _values(table: np.ndarray, field: str) -> np.ndarray:
    if field == "complex":
        return as_complex(table[:, -2], table[:, -1])
    if field == "pattern":
        return np.ones(len(table))
    return table[:, -1].copy()


def _read_clean(data: bytes, banner: _Banner, sizes: _Sizes) -> sparse.coo_array | None:
    """Use SciPy's fast, lax parser, or return None unless it is known to read this text right."""
    from scipy.io import mmread

    from obk.io.formats.clean_lines import count_clean_lines

    body = memoryview(data)[sizes.end :]
    if count_clean_lines(body, banner.width) != sizes.entries:
        return None
    field = banner.field if banner.field in ("complex", "pattern") else "real"
    rows, columns = sizes.shape
    head = f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {sizes.entries}\n"
    try:
        stored = mmread(_JoinedStream(head.encode(), body), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return stored if np.isfinite(stored.data).all() else None


class _JoinedStream:
    """A stream of a header and then a body, which spares a copy of the body."""

    def __init__(self, head: bytes, body: memoryview) -> None:
        self._head = io.BytesIO(head)
        self._body = body

    def read(self, size: int) -> bytes:
        """Up to `size` bytes of the header, or else a large piece of the body, empty at the end.

        SciPy accepts more than it asked for.
        """
        if head := self._head.read(size):
            return head
        piece = self._body[:_PIECE_BYTES]
        self._body = self._body[_PIECE_BYTES:]
        return bytes(piece)
