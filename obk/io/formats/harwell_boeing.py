"""Harwell-Boeing and Rutherford-Boeing files of assembled matrices."""

import re
from dataclasses import dataclass

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, as_complex, checked_indices, from_compressed, mirrored
from obk.io.numbers import parse_count, parse_fortran_field
from obk.io.options import Limits, Options
from obk.io.problems import located, quoted

HEADER = re.compile(
    rb"(?im)^(?:[ \t]*+\d++){4,5}[ \t]*+\n\s*+"  # the counts of lines
    rb"[rcipq][suhzr][ae](?:[ \t]++\d++){3,4}[ \t]*+\n\s*+\("  # the type and sizes
)

_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_FORMATS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d{1,2})P,?)?(?P<repeat>\d{0,4})\(?(?:(?P<inner_scale>\d)P,?)?"
    r"(?:(?P<gap>\d{1,2})X,)?(?P<letter>ES|EN|[IEDFG])(?P<width>\d{1,3})"
    r"(?:\.(?P<decimals>\d{1,3}))?(?:E\d)?\)?\)"
)


@dataclass(frozen=True)
class _Format:
    """A Fortran format such as (1P,5D16.9)."""

    per_line: int
    width: int
    scale: int
    implies_point: bool

    @classmethod
    def parse(cls, text: str) -> "_Format":
        parts = _FORMAT.fullmatch(text.upper().replace(" ", ""))
        if not parts or not int(parts["width"]) or not int(parts["repeat"] or 1):
            raise InputError(f"the Fortran format {quoted(text)} is not understood")
        return cls(
            per_line=int(parts["repeat"] or 1),
            width=int(parts["width"]) + int(parts["gap"] or 0),
            scale=int(parts["scale"] or parts["inner_scale"] or 0),
            implies_point=parts["letter"] != "I" and int(parts["decimals"] or 0) > 0,
        )

    def numbers(self, line: str, count: int) -> list[float]:
        # Many writers miss the width that they declare, so trust blanks where they fit.
        fields = line.split()
        if len(fields) == count:
            try:
                return self._parse(fields)
            except InputError:
                pass
        fields = [line[at : at + self.width] for at in range(0, len(line), self.width)]
        if len(fields) < count:
            raise InputError(
                f"expected {count} numbers of {self.width} characters, found {len(fields)}"
            )
        return self._parse(fields[:count])  # as in Fortran; old files have leftovers after them

    def _parse(self, fields: list[str]) -> list[float]:
        return [parse_fortran_field(field, self.scale, self.implies_point) for field in fields]


class _Cards:
    """The lines of the file that are not empty, read in order."""

    def __init__(self, data: bytes, start: int) -> None:
        self.line = data.count(b"\n", 0, start)
        lines = enumerate(data[start:].decode().split("\n"), self.line + 1)
        self._lines = ((at, text.rstrip()) for at, text in lines if text.strip())

    def next(self, wanted: str) -> str:
        self.line, text = next(self._lines, (self.line, ""))
        if not text:
            raise InputError(f"line {self.line}: the file ends before all its {wanted} are given")
        return text

    def numbers(self, count: int, form: _Format, wanted: str) -> np.ndarray:
        values: list[float] = []
        while len(values) < count:
            text = self.next(wanted)
            try:
                values += form.numbers(text, min(form.per_line, count - len(values)))
            except InputError as error:
                raise InputError(f"line {self.line}, among the {wanted}: {error}") from None
        return np.array(values)

    def values(self, count: int, form: _Format, is_complex: bool, wanted: str) -> np.ndarray:
        numbers = self.numbers(count * (1 + is_complex), form, wanted)
        return as_complex(numbers[::2], numbers[1::2]) if is_complex else numbers

    def expect_end(self) -> None:
        if extra := next(self._lines, None):
            raise InputError(f"line {extra[0]}: more lines than the header declares")


def read(data: bytes, options: Options) -> Variables:
    header = HEADER.search(data)
    assert header
    cards = _Cards(data, header.start())
    has_rhs = any(count.strip("0") for count in cards.next("header").split()[4:])
    kind, *sizes = cards.next("header").lower().split()
    with located(f"line {cards.line}"):
        rows, columns, entries = map(parse_count, sizes[:3])
        if kind[2] == "e":
            raise InputError("the matrix is stored as unassembled elements, which are not read")
        if kind[0] == "q":
            raise InputError(
                "the file holds only a pattern, and says that its values are elsewhere"
            )
        options.limits.check_shape(rows, columns)
        if columns + entries > len(data):
            raise InputError(
                f"{columns} columns and {entries} entries declared, more than the file can hold"
            )
        options.limits.check_entries(entries)
    formats = _parse_formats(cards, pattern=kind[0] == "p", has_rhs=has_rhs)
    rhs_card = cards.next("header") if has_rhs else ""
    rhs_line = cards.line

    stored = _columns(cards, (rows, columns), entries, formats[:3], kind[0], options.limits)
    variables: Variables = {"A": mirrored(stored.tocoo(), _SYMMETRIES.get(kind[1], "general"))}
    if not has_rhs:
        cards.expect_end()
        return variables
    with located(f"line {rhs_line}"):
        layout, count, rhs_entries = _parse_rhs_card(rhs_card)
    # A starting guess and the solution may follow, and are not needed.
    if count and layout == "F":
        values = cards.values(rows * count, formats[3], kind[0] == "c", "right-hand sides")
        variables["b"] = values.reshape((rows, count), order="F")
    elif count:
        rhs_formats = [*formats[:2], formats[3]]
        field = "c" if kind[0] == "c" else "r"
        variables["b"] = _columns(
            cards, (rows, count), rhs_entries, rhs_formats, field, options.limits
        )
    return variables


def _parse_formats(cards: _Cards, pattern: bool, has_rhs: bool) -> list[_Format]:
    """The formats of the pointers, indices, values and right-hand sides."""
    texts = _FORMATS.findall(cards.next("header"))
    with located(f"line {cards.line}"):
        needed = 2 + (not pattern) + has_rhs
        if len(texts) < needed:
            raise InputError(f"expected {needed} Fortran formats, found {len(texts)}")
        if pattern:  # the format of the values is blank, or is never used
            texts = [*texts[:2], texts[1], texts[-1]]
        return [_Format.parse(text) for text in texts[: 3 + has_rhs]]


def _parse_rhs_card(text: str) -> tuple[str, int, int]:
    parts = re.fullmatch(r" *([FM])[A-Z ]*(\d+)(?: +(\d+))?", text.upper().expandtabs())
    if not parts:
        raise InputError(f"expected the type and count of right-hand sides, found {quoted(text)}")
    return parts[1], parse_count(parts[2]), parse_count(parts[3] or "0")


def _columns(
    cards: _Cards,
    shape: tuple[int, int],
    entries: int,
    formats: list[_Format],
    field: str,
    limits: Limits,
) -> Array:
    def indices(count: int, form: _Format, size: int, axis: str) -> np.ndarray:
        first_line = cards.line + 1
        numbers = cards.numbers(count, form, f"{axis} indices")
        return checked_indices(numbers, size, axis, 1, lambda at: first_line + at // form.per_line)

    pointers = indices(shape[1] + 1, formats[0], entries + 1, "pointer")
    if pointers[-1] != entries:
        raise InputError(
            f"line {cards.line}: {entries} entries declared, {pointers[-1]} pointed to"
        )
    rows = indices(entries, formats[1], shape[0], "row")
    if field == "p":
        values = np.ones(entries)
    else:
        values = cards.values(entries, formats[2], field == "c", "values")
    return from_compressed(shape, pointers, rows, values, limits)
