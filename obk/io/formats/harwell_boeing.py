"""Reading Harwell-Boeing and Rutherford-Boeing files of assembled matrices.

After a title, the header gives the counts of lines, the matrix's type and sizes, the Fortran
formats, and perhaps the type and count of right-hand sides. Compressed columns follow.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, as_complex, checked_indices, from_compressed, mirrored
from obk.io.errors import located, quoted
from obk.io.numbers import parse_count, parse_fortran_field
from obk.io.options import Limits, Options

HEADER = re.compile(
    rb"(?im)^(?:[ \t]*+\d++){4,5}[ \t]*+\n\s*+"  # the counts of lines
    rb"[rcipq][suhzr][ae](?:[ \t]++\d++){3,4}[ \t]*+\n\s*+\("  # the type and sizes
)
"""The lines that mark the format, which has no signature."""

_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_PARENTHESIZED = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d{1,2})P,?)?(?P<repeat>\d{0,4})\(?(?:(?P<inner_scale>\d)P,?)?"
    r"(?:(?P<gap>\d{1,2})X,)?(?P<letter>ES|EN|[IEDFG])(?P<width>\d{1,3})"
    r"(?:\.(?P<decimals>\d{1,3}))?(?:E\d)?\)?\)"
)
_RHS_LINE = re.compile(r" *([FM])[A-Z ]*(\d+)(?: +(\d+))?")


@dataclass(frozen=True)
class _Format:
    """A Fortran format such as (1P,5D16.9)."""

    per_line: int
    width: int
    scale: int
    implies_point: bool


class _Formats(NamedTuple):
    """The formats of a matrix's three arrays. A pattern has none for its values."""

    pointers: _Format
    indices: _Format
    values: _Format | None


class _Description(NamedTuple):
    """What the line of the type and sizes says of the matrix."""

    is_pattern: bool
    is_complex: bool
    symmetry: str
    shape: tuple[int, int]
    entries: int


class _Lines:
    """The lines of the file that are not empty, read in order. `number` is the last one read."""

    def __init__(self, data: bytes, start: int) -> None:
        self.number = data.count(b"\n", 0, start)
        lines = enumerate(data[start:].decode().split("\n"), self.number + 1)
        self._lines = ((number, text.rstrip()) for number, text in lines if text.strip())

    def next(self, wanted: str) -> str:
        """The next line without its final blanks.

        If there is none, the error calls what is missing `wanted`.
        """
        line = next(self._lines, None)
        if line is None:
            raise InputError(f"line {self.number}: the file ends before all its {wanted} are given")
        self.number, text = line
        return text

    def expect_end(self) -> None:
        """Raise `InputError` if any line is left."""
        if extra := next(self._lines, None):
            raise InputError(f"line {extra[0]}: more lines than the header declares")


def read(data: bytes, options: Options) -> Variables:
    """The file's whole matrix as A, and any right-hand sides as the columns of b.

    `data` is normalized text in which `HEADER` is found. A file that is wrong, or holds unassembled
    elements, raises an InputError that gives the line.
    """
    header = HEADER.search(data)
    assert header
    limits = options.limits
    lines = _Lines(data, header.start())
    line_counts = lines.next("header").split()
    has_rhs = any(count.strip("0") for count in line_counts[4:])
    matrix = _read_description(lines, len(data), limits)
    formats, rhs_format = _read_formats(lines, matrix.is_pattern, has_rhs)
    rhs_text = lines.next("header") if has_rhs else ""
    rhs_line = lines.number

    stored = _read_columns(lines, matrix.shape, matrix.entries, formats, matrix.is_complex, limits)
    variables: Variables = {"A": mirrored(stored.tocoo(), matrix.symmetry)}
    if rhs_format is None:
        lines.expect_end()
        return variables

    with located(f"line {rhs_line}"):
        is_full, count, entries = _parse_rhs_line(rhs_text)
    if count == 0:
        return variables
    # A starting guess and the solution may follow, and are not needed.
    rows = matrix.shape[0]
    if is_full:
        rhs = _read_values(lines, rows * count, rhs_format, matrix.is_complex, "right-hand sides")
        variables["b"] = rhs.reshape((rows, count), order="F")
    else:
        formats = formats._replace(values=rhs_format)
        rhs = _read_columns(lines, (rows, count), entries, formats, matrix.is_complex, limits)
        variables["b"] = rhs
    return variables


def _read_description(lines: _Lines, file_bytes: int, limits: Limits) -> _Description:
    """Read the line that has the type, such as RUA, and the sizes."""
    kind, *sizes = lines.next("header").lower().split()
    field, symmetry, storage = tuple(kind)
    with located(f"line {lines.number}"):
        rows, columns, entries = map(parse_count, sizes[:3])
        if storage == "e":
            raise InputError("the matrix is stored as unassembled elements, which are not read")
        if field == "q":
            raise InputError(
                "the file holds only a pattern, and says that its values are elsewhere"
            )
        limits.check_shape(rows, columns)
        if columns + entries > file_bytes:
            raise InputError(
                f"{columns} columns and {entries} entries declared, more than the file can hold"
            )
        limits.check_entries(entries)
    return _Description(
        is_pattern=field == "p",
        is_complex=field == "c",
        symmetry=_SYMMETRIES.get(symmetry, "general"),
        shape=(rows, columns),
        entries=entries,
    )


def _read_formats(
    lines: _Lines, is_pattern: bool, has_rhs: bool
) -> tuple[_Formats, _Format | None]:
    """Read the formats of the matrix, and that of the right-hand sides if there are any."""
    texts = _PARENTHESIZED.findall(lines.next("header"))
    needed = 2 if is_pattern else 3
    if has_rhs:
        needed += 1
    with located(f"line {lines.number}"):
        if len(texts) < needed:
            raise InputError(f"expected {needed} Fortran formats, found {len(texts)}")
        formats = _Formats(
            pointers=_parse_format(texts[0]),
            indices=_parse_format(texts[1]),
            values=None if is_pattern else _parse_format(texts[2]),
        )
        if not has_rhs:
            return formats, None
        # A pattern's format of the values is blank, or is never used.
        rhs_text = texts[-1] if is_pattern else texts[3]
        return formats, _parse_format(rhs_text)


def _parse_format(text: str) -> _Format:
    parts = _FORMAT.fullmatch(text.upper().replace(" ", ""))
    if parts is not None:
        per_line = int(parts["repeat"] or 1)
        width = int(parts["width"])
        if per_line > 0 and width > 0:
            return _Format(
                per_line=per_line,
                width=width + int(parts["gap"] or 0),
                scale=int(parts["scale"] or parts["inner_scale"] or 0),
                implies_point=parts["letter"] != "I" and int(parts["decimals"] or 0) > 0,
            )
    raise InputError(f"the Fortran format {quoted(text)} is not understood")


def _parse_rhs_line(text: str) -> tuple[bool, int, int]:
    """Tell whether the right-hand sides are full, their count, and their entries if sparse."""
    parts = _RHS_LINE.fullmatch(text.upper().expandtabs())
    if parts is None:
        raise InputError(f"expected the type and count of right-hand sides, found {quoted(text)}")
    storage, count, entries = parts.groups(default="0")
    return storage == "F", parse_count(count), parse_count(entries)


def _read_columns(
    lines: _Lines,
    shape: tuple[int, int],
    entries: int,
    formats: _Formats,
    is_complex: bool,
    limits: Limits,
) -> Array:
    """Read the pointers, row indices and values of a matrix in compressed columns."""
    rows, columns = shape
    pointers = _read_indices(lines, columns + 1, formats.pointers, entries + 1, "pointer")
    if pointers[-1] != entries:
        raise InputError(
            f"line {lines.number}: {entries} entries declared, {pointers[-1]} pointed to"
        )
    indices = _read_indices(lines, entries, formats.indices, rows, "row")
    if formats.values is None:
        values = np.ones(entries)
    else:
        values = _read_values(lines, entries, formats.values, is_complex, "values")
    return from_compressed(shape, pointers, indices, values, limits)


def _read_indices(lines: _Lines, count: int, form: _Format, size: int, axis: str) -> np.ndarray:
    """Read `count` indices from 1 to `size`, and count them from 0."""
    first_line = lines.number + 1

    def line_of(entry: int) -> int:
        return first_line + entry // form.per_line

    numbers = _read_numbers(lines, count, form, f"{axis} indices")
    return checked_indices(numbers, size, axis, 1, line_of)


def _read_values(
    lines: _Lines, count: int, form: _Format, is_complex: bool, wanted: str
) -> np.ndarray:
    if not is_complex:
        return _read_numbers(lines, count, form, wanted)
    numbers = _read_numbers(lines, 2 * count, form, wanted)
    return as_complex(numbers[::2], numbers[1::2])


def _read_numbers(lines: _Lines, count: int, form: _Format, wanted: str) -> np.ndarray:
    """Read `count` real numbers, which a message calls `wanted`."""
    numbers: list[float] = []
    while len(numbers) < count:
        text = lines.next(wanted)
        try:
            numbers += _parse_line(text, min(form.per_line, count - len(numbers)), form)
        except InputError as error:
            raise InputError(f"line {lines.number}, among the {wanted}: {error}") from None
    return np.array(numbers)


def _parse_line(text: str, count: int, form: _Format) -> list[float]:
    # Many writers miss the width that they declare, so trust blanks where they fit.
    fields = text.split()
    if len(fields) == count:
        try:
            return _parse_fields(fields, form)
        except InputError:
            pass
    fields = [text[start : start + form.width] for start in range(0, len(text), form.width)]
    if len(fields) < count:
        raise InputError(
            f"expected {count} numbers of {form.width} characters, found {len(fields)}"
        )
    return _parse_fields(fields[:count], form)  # as in Fortran; old files have leftovers after them


def _parse_fields(fields: list[str], form: _Format) -> list[float]:
    return [parse_fortran_field(field, form.scale, form.implies_point) for field in fields]
