"""Cutting delimited text into cells: the separator, the titles and header, and the values."""

import csv
import re
from dataclasses import dataclass
from itertools import dropwhile

from obk.core.errors import InputError
from obk.io.numbers import is_number
from obk.io.options import Options, option
from obk.io.problems import quoted

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

_Line = tuple[int, str]
_BLANKS = " "
_SAMPLE_LINES = 200
_EMPTY_ROW = re.compile(r'[\s,;|]*|(""[\s,;|])+""|sep=.')
# A row that starts like this is data, so a slip in it is an error and is not taken for a title.
MISSING = re.compile(r"(?i:#[a-z/0]+[!?]?|<?n/?a>?|null|none|missing|tb[acd]|[-–—.?*]+)$")
_LIKE_A_VALUE = re.compile(r"[\[(<>=~$€£'+-]*\.?\d|" + MISSING.pattern)
_DATE_OR_WORD = re.compile(r"\d+[-/.]\d+[-/.]\d|\d:\d\d|[^\W\d_]|[°℃℉]")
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
    every = list(enumerate(text.split("\n"), 1))
    lines = [line for line in every if _has_content(line[1])]
    above = [line for line in lines if line[0] <= (options.header or 0)]
    lines = lines[len(above) :]
    separator = _separator(lines, options)
    rows = [_cells(line, separator) for line in lines]
    headings = [_cells(line, separator) for line in above[-1:]]
    if options.header is None and rows:
        first = _first_data_row([cells for _, cells in rows])
        headings, rows = rows[:first], rows[first:]
    if not rows:
        raise InputError(f"not a {'vector' if options.vector else 'matrix'} file: no numbers in it")
    if options.header is None:
        _check_headings(headings, rows, separator == _BLANKS, options)
    for at, line in every[options.header or 0 :]:
        if line.lstrip()[:1] in ("#", "%") and not _has_content(line) and '"' not in line:
            cells = _cells((at, line.lstrip("#% \t")), separator)[1]
            if len(cells) == len(rows[-1][1]) and all(map(is_number, cells[1:] or cells)):
                options.notes.append(f"line {at} looks like a row, but was taken for a comment")
    return Cells(headings[-1][1] if headings else [], rows, separator == _BLANKS)


def _check_headings(
    headings: list[Row], rows: list[Row], has_words: bool, options: Options
) -> None:
    """A damaged row must not vanish as a heading. `has_words` means that blanks separate."""
    last_row, has_header = rows[-1][1], False
    is_labelled = len(last_row) > 1 and is_name(last_row[0])
    for position, (line, cells) in enumerate(headings, 1):
        is_pandas = not cells[0] and counts(cells[1:], (0,))
        has_number = any(map(is_number, cells)) and not is_pandas
        is_as_wide = len(cells) == len(last_row)
        looks_like_data = has_number and is_as_wide and (is_labelled or not has_words)
        if has_words and any(
            len(later) == len(cells) and is_label(later[-1]) for _, later in headings[position:]
        ):
            looks_like_data = False
        follows_header = has_header and not has_words and (has_number or (is_labelled and cells[0]))
        if looks_like_data or (follows_header and options.length != len(rows)):
            word = next((cell for cell in cells[1:] if not is_number(cell)), cells[0])
            raise InputError(
                f"line {line}: {quoted(word)} is not a number; if the line is no row of values, "
                f"skip the first {rows[0][0] - 1} lines with {options.header_option}"
            )
        if has_number or follows_header:
            options.notes.append(f"line {line} might hold values, but was taken for a title")
        has_header |= is_as_wide and len(cells) > 1 and all(cells[1:])


def is_name(cell: str) -> bool:
    """A label, or text that starts with a digit, as in 92 ℃ or a date."""
    is_text = cell[:1].isdigit() and bool(_DATE_OR_WORD.search(cell)) and not is_number(cell)
    return is_text or is_label(cell)


def is_label(cell: str) -> bool:
    return bool(cell) and not _LIKE_A_VALUE.match(cell) and not is_number(cell)


def counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are consecutive whole numbers from one of `starts`."""
    return any(all(cell == str(at) for at, cell in enumerate(cells, start)) for start in starts)


def _has_content(line: str) -> bool:
    line = line.strip()
    if line.startswith(("#", "%")):
        return bool(_SPREADSHEET_ERROR.match(line))
    return not _EMPTY_ROW.fullmatch(line)


def _first_data_row(rows: list[list[str]]) -> int:
    last_row = rows[-1]
    first = next((at for at, row in enumerate(rows) if _is_data(row, last_row)), len(rows))
    if not 0 < first < len(rows):
        return first
    # What stands just above the values may be a damaged row, which must not vanish as a header.
    above = rows[first - 1]
    lacks_values = is_label(last_row[0]) and len(above) == len(last_row) and not any(above[1:])
    ends_in_value = len(last_row) == 1 and re.search(r"[.,]\d+$", above[-1])
    is_missing = not any(above)  # pandas writes a lone missing value as ""
    return first - 1 if lacks_values or ends_in_value or is_missing else first


def _is_data(cells: list[str], last_row: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    if not cells[0] and last_row[0]:  # the corner above an index, or else a missing value
        return not counts(cells[1:], (0,)) and is_number(filled[0])
    if not is_label(filled[0]):
        return True
    # A label may start a row of values, which then stand where the last row has its own.
    if len(cells) != len(last_row):
        return False
    pairs = zip(cells[1:], last_row[1:], strict=True)
    values = [cell for cell, below in pairs if below and not is_label(below)]
    return any(values) and not any(map(is_label, values)) and len(filled) > 1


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
        return "," if '"' in "".join(values[-1:]) and not re.search(r"\S +\S", sample) else _BLANKS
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
