"""Cutting delimited text into cells: the separator, the titles and header, and the values."""

import csv
import re
from dataclasses import dataclass
from itertools import dropwhile

from obk.errors import InputError
from obk.io.numbers import is_number
from obk.io.options import Options, option

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

_Line = tuple[int, str]
_BLANKS = " "
_SAMPLE_LINES = 200
_EMPTY_ROW = re.compile(r'[\s,;|]*|(""[\s,;|])+""|sep=.')
# A row that starts like this is data, so a slip in it is an error and is not taken for a title.
_LIKE_A_VALUE = re.compile(r"(?i)[\[(<>=~$€£'+-]*\.?\d|#[a-z/0]+[!?]?$|(n/?a|null|none|[-.?*]+)$")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMA_IN_NUMBERS = re.compile(r"[+-]?\d[\d.]*(,\d+([eEdD][+-]?\d+)?)?")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) +(?=[\d.][\d.eE+-]*+[ij])")
_PAIR = re.compile(r"\( *([^(),\s]+) *, *([^(),\s]+) *\)")


@dataclass
class Cells:
    header: list[str]
    """The last line above the values; empty if there is none."""
    rows: list[Row]
    blank_separated: bool


def split(text: str, options: Options) -> Cells:
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if _has_content(line)]
    above = [line for line in lines if line[0] <= (options.header or 0)]
    lines = lines[len(above) :]
    separator = _separator(lines, options)
    rows = [_cells(line, separator) for line in lines]
    headings = [_cells(line, separator) for line in above[-1:]]
    if options.header is None and rows:
        first = next(
            (at for at, row in enumerate(rows) if _is_data(row[1], rows[-1][1])), len(rows)
        )
        headings, rows = rows[:first], rows[first:]
    if not rows:
        raise InputError(f"not a {'vector' if options.vector else 'matrix'} file: no numbers in it")
    return Cells(headings[-1][1] if headings else [], rows, separator == _BLANKS)


def is_label(cell: str) -> bool:
    return bool(cell) and not _LIKE_A_VALUE.match(cell) and not is_number(cell)


def _has_content(line: str) -> bool:
    line = line.strip()
    if line.startswith(("#", "%")):
        return bool(_SPREADSHEET_ERROR.match(line))
    return not _EMPTY_ROW.fullmatch(line)


def _is_data(cells: list[str], last_row: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled:
        return True  # pandas writes a lone missing value as ""
    if not cells[0] and last_row[0]:  # the corner above an index, or else a missing value
        return not _is_numbering(cells[1:]) and is_number(filled[0])
    if not is_label(filled[0]):
        return True
    # A label may start a row of values, but then the row is as wide as the others.
    return len(cells) == len(last_row) and any(map(is_number, filled))


def _is_numbering(cells: list[str]) -> bool:
    return cells == [str(at) for at in range(len(cells))]


def _separator(lines: list[_Line], options: Options) -> str:
    texts = [_PAIR.sub("0", text).strip(" ") for _, text in lines]
    values = list(dropwhile(lambda text: not _LIKE_A_VALUE.match(text.lstrip('\t,;|"')), texts))
    values = values or texts[-1:]
    sample = re.sub(r'"[^"\n]*"', "x", "\n".join(values[-_SAMPLE_LINES:]))
    for separator in ";|":
        if separator in sample:
            return separator
    # Blanks separate if they stand between two numbers that no comma parts.
    sample = _SPACED_COMPLEX.sub(r"\1", sample)
    if "\t" in sample and not re.search(r",\s", sample):
        aligned = re.search(r"\d +[+-]?[\d.]", sample)
        return _BLANKS if aligned else "\t"
    if "," not in sample or options.decimal == ",":
        return "," if '"' in values[-1] and not re.search(r"\S +\S", sample) else _BLANKS
    if re.search(r"\d +[+-]?[\d.]", sample) and not re.search(r",\s|,$", sample):
        return _BLANKS
    if options.vector and _commas_are_in_numbers(lines, values, options):
        return _BLANKS
    return ","


def _commas_are_in_numbers(lines: list[_Line], values: list[str], options: Options) -> bool:
    """Whether lines like 1,5 hold one number each."""
    if not all(_COMMA_IN_NUMBERS.fullmatch(text) and is_number(text) for text in values):
        return False
    if not all("," in text for text in values):
        return True
    if options.decimal or options.column is not None:
        return False
    first = len(lines) - len(values)
    if first and "," in lines[first - 1][1]:  # a header of two columns
        return False
    if len(values) == 1 and options.length in (1, 2):
        return options.length == 1
    raise InputError(
        f"line {lines[first][0]}: {values[0]!r} may be one number with a decimal comma, or two "
        f"numbers; give the decimal mark with {option('decimal')}, or pick a column with "
        f"{option('column')}"
    )


def _cells(line: _Line, separator: str) -> Row:
    at, text = line
    text = _SPACED_COMPLEX.sub(r"\1", text)
    if '"' not in text and "(" in text:
        text = _PAIR.sub(r'"(\1,\2)"', text)
    if '"' not in text:
        cells = text.split(None if separator == _BLANKS else separator)
    else:
        text = " ".join(text.split()) if separator == _BLANKS else text
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {at}: {error}") from None
    return at, [cell.strip() for cell in cells]
