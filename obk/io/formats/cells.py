"""Cutting delimited text into cells: the separator, the titles and header, and the values."""

import csv
import re
from dataclasses import dataclass

from obk.core.errors import InputError
from obk.io.errors import quoted
from obk.io.numbers import is_number
from obk.io.options import Options, option

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

MISSING = re.compile(r"(?i:#[a-z/0]+[!?]?|<?n/?a>?|null|none|missing|tb[acd]|[-–—.?*]+)$")
"""What people and programs write in place of a missing value."""

_Line = tuple[int, str]

_BLANKS = " "  # as a separator, it stands for any run of spaces and tabs
_SAMPLE_LINES = 200
_EMPTY_ROW = re.compile(r'[\s,;|]*|(""[\s,;|])+""|sep=.')
# A row that starts like this is data, so a slip in it is an error and is not taken for a title.
_LIKE_A_VALUE = re.compile(r"[\[(<>=~$€£'+-]*\.?\d|" + MISSING.pattern)
_DATE_OR_WORD = re.compile(r"\d+[-/.]\d+[-/.]\d|\d:\d\d|[^\W\d_]|[°℃℉]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMA_IN_NUMBERS = re.compile(r"[+-]?\d[\d.]*(,\d+([eEdD][+-]?\d+)?)?")
_SPACE_BETWEEN_NUMBERS = re.compile(r"\d +[+-]?[\d.]")
_QUOTED_CELL = re.compile(r'"[^"\n]*"')
# The sign in 1 + 2i, and a complex number written (1, 2). Neither may be cut in two.
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) +(?=[\d.][\d.eE+-]*+[ij])")
_PAIR = re.compile(r"\( *([^(),\s]+) *, *([^(),\s]+) *\)")


@dataclass
class Cells:
    """A table cut into cells, which are still text.

    Attributes
    ----------
    header
        The cells of the last line above the values. The list is empty if there is none.
    rows
        The lines of values.
    blank_separated
        Whether blanks separate the cells.
    """

    header: list[str]
    rows: list[Row]
    blank_separated: bool

    @property
    def first_line(self) -> int:
        """The number of the first line of values."""
        return self.rows[0][0]

    @property
    def width(self) -> int:
        """The number of cells in the first line of values."""
        return len(self.rows[0][1])

    def column(self, index: int) -> list[str]:
        """The cells of the column at this index, counted from 0, without its heading."""
        return [row[index] for _, row in self.rows]


def split(text: str, options: Options) -> Cells:
    """The cells of a table's normalized text, parted into a header and at least one row.

    `options.notes` gains any line passed over that might be data. It raises an InputError if there
    are no values, or a line can be read in two ways.
    """
    all_lines = list(enumerate(text.split("\n"), 1))
    skipped = 0 if options.header is None else options.header
    lines_above = [line for line in all_lines[:skipped] if _has_content(line[1])]
    lines = [line for line in all_lines[skipped:] if _has_content(line[1])]
    separator = _separator(lines, options)
    blank_separated = separator == _BLANKS

    rows = [_split_line(line, separator) for line in lines]
    headings = [_split_line(line, separator) for line in lines_above[-1:]]
    if options.header is None and rows:
        first = _first_data_row([cells for _, cells in rows])
        headings = rows[:first]
        rows = rows[first:]
    if not rows:
        kind = "vector" if options.vector else "matrix"
        raise InputError(f"not a {kind} file: no numbers in it")

    if options.header is None:
        _check_headings(headings, rows, blank_separated, options)
    _note_commented_rows(all_lines[skipped:], separator, len(rows[-1][1]), options)
    header = headings[-1][1] if headings else []
    return Cells(header, rows, blank_separated)


def is_label(cell: str) -> bool:
    """Whether a cell is plainly text, and not empty, like a number or the mark of a missing one."""
    return bool(cell) and not _LIKE_A_VALUE.match(cell) and not is_number(cell)


def is_name(cell: str) -> bool:
    """Whether a cell may name a row, as a label may, or text such as 92 ℃ or a date."""
    if cell[:1].isdigit() and _DATE_OR_WORD.search(cell) and not is_number(cell):
        return True
    return is_label(cell)


def is_numbering(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are consecutive whole numbers that begin at one of `starts`."""
    for start in starts:
        if all(cell == str(number) for number, cell in enumerate(cells, start)):
            return True
    return False


def _has_content(text: str) -> bool:
    text = text.strip()
    if text.startswith(("#", "%")):
        return bool(_SPREADSHEET_ERROR.match(text))
    return not _EMPTY_ROW.fullmatch(text)


def _separator(lines: list[_Line], options: Options) -> str:
    """Tell the separator from the last lines of values."""
    value_lines = _value_lines(lines)
    sample = _QUOTED_CELL.sub("x", "\n".join(value_lines[-_SAMPLE_LINES:]))
    for separator in ";|":
        if separator in sample:
            return separator

    sample = _SPACED_COMPLEX.sub(r"\1", sample)
    has_spaced_numbers = bool(_SPACE_BETWEEN_NUMBERS.search(sample))
    has_spaced_comma = bool(re.search(r",\s", sample))
    if "\t" in sample and not has_spaced_comma:
        return _BLANKS if has_spaced_numbers else "\t"
    if "," not in sample or options.decimal == ",":
        is_quoted = bool(value_lines) and '"' in value_lines[-1]
        if is_quoted and not re.search(r"\S +\S", sample):  # one quoted column of a CSV file
            return ","
        return _BLANKS
    # Blanks separate if they stand between two numbers that no comma parts.
    if has_spaced_numbers and not has_spaced_comma and not sample.endswith(","):
        return _BLANKS
    if options.vector and _commas_are_in_numbers(lines, value_lines, options):
        return _BLANKS
    return ","


def _value_lines(lines: list[_Line]) -> list[str]:
    """Take the texts from the first line that starts like a value on, or else the last one."""
    texts = [_PAIR.sub("0", text).strip(" ") for _, text in lines]
    for index, text in enumerate(texts):
        if _LIKE_A_VALUE.match(text.lstrip('\t,;|"')):
            return texts[index:]
    return texts[-1:]


def _commas_are_in_numbers(lines: list[_Line], value_lines: list[str], options: Options) -> bool:
    """Tell whether lines like 1,5 hold one number each, or raise if nothing settles it."""
    if not all(_COMMA_IN_NUMBERS.fullmatch(text) and is_number(text) for text in value_lines):
        return False
    if not all("," in text for text in value_lines):
        return True
    if options.decimal is not None or options.column is not None:
        return False
    first = len(lines) - len(value_lines)
    if first > 0 and "," in lines[first - 1][1]:  # a header of two columns
        return False
    if len(value_lines) == 1 and options.length in (1, 2):
        return options.length == 1
    raise InputError(
        f"line {lines[first][0]}: {value_lines[0]!r} may be one number with a decimal comma, or "
        f"two numbers; give the decimal mark with {option('decimal')}, or pick a column with "
        f"{option('column')}"
    )


def _split_line(line: _Line, separator: str) -> Row:
    """Cut a line at the separator, but not within quotes or a complex number."""
    number, text = line
    text = _SPACED_COMPLEX.sub(r"\1", text)
    if '"' not in text and "(" in text:
        text = _PAIR.sub(r'"(\1,\2)"', text)
    if '"' in text:
        if separator == _BLANKS:
            text = " ".join(text.split())
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
    elif separator == _BLANKS:
        cells = text.split()
    else:
        cells = text.split(separator)
    return number, [cell.strip() for cell in cells]


def _first_data_row(rows: list[list[str]]) -> int:
    """Find the index of the first row of values. It is the number of rows if there is none."""
    last_row = rows[-1]
    for index, row in enumerate(rows):
        if _is_data(row, last_row):
            if index > 0 and _is_damaged_row(rows[index - 1], last_row):
                return index - 1
            return index
    return len(rows)


def _is_data(cells: list[str], last_row: list[str]) -> bool:
    """Whether a row holds values, taking the table's last row as the model of one."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    if not cells[0] and last_row[0]:  # the corner above an index, or else a missing value
        return not is_numbering(cells[1:], (0,)) and is_number(filled[0])
    if not is_label(filled[0]):
        return True
    # A label may start a row of values, which then stand where the last row has its own.
    if len(cells) != len(last_row):
        return False
    pairs = zip(cells[1:], last_row[1:], strict=True)
    values = [cell for cell, below in pairs if below and not is_label(below)]
    return any(values) and not any(map(is_label, values)) and len(filled) > 1


def _is_damaged_row(cells: list[str], last_row: list[str]) -> bool:
    """Whether the line just above the values is one of them, and so is no header."""
    lacks_values = is_label(last_row[0]) and len(cells) == len(last_row) and not any(cells[1:])
    ends_in_value = len(last_row) == 1 and bool(re.search(r"[.,]\d+$", cells[-1]))
    is_missing = not any(cells)  # pandas writes a lone missing value as ""
    return lacks_values or ends_in_value or is_missing


def _check_headings(
    headings: list[Row], rows: list[Row], blank_separated: bool, options: Options
) -> None:
    """Refuse a line above the values that is probably a damaged row, and note one that may be."""
    last_row = rows[-1][1]
    rows_have_names = len(last_row) > 1 and is_name(last_row[0])
    header_seen = False
    for index, (line, cells) in enumerate(headings):
        is_pandas_header = not cells[0] and is_numbering(cells[1:], (0,))
        has_number = any(map(is_number, cells)) and not is_pandas_header
        is_as_wide = len(cells) == len(last_row)
        looks_like_data = has_number and is_as_wide
        if blank_separated:
            # A title falls into words, so its width and a number in it say little.
            header_follows = _has_header_of_width(headings[index + 1 :], len(cells))
            looks_like_data = looks_like_data and rows_have_names and not header_follows
            follows_header = False
        else:
            has_name = rows_have_names and bool(cells[0])
            follows_header = header_seen and (has_number or has_name)

        if looks_like_data or (follows_header and options.length != len(rows)):
            word = next((cell for cell in cells[1:] if not is_number(cell)), cells[0])
            raise InputError(
                f"line {line}: {quoted(word)} is not a number; if the line is no row of values, "
                f"skip the first {rows[0][0] - 1} lines with {options.header_option}"
            )
        if has_number or follows_header:
            options.notes.append(f"line {line} might hold values, but was taken for a title")
        if is_as_wide and len(cells) > 1 and all(cells[1:]):
            header_seen = True


def _has_header_of_width(headings: list[Row], width: int) -> bool:
    return any(len(cells) == width and is_label(cells[-1]) for _, cells in headings)


def _note_commented_rows(lines: list[_Line], separator: str, width: int, options: Options) -> None:
    """Note each comment that would make a row of the table, as one named #1 would."""
    for number, text in lines:
        is_comment = text.lstrip().startswith(("#", "%")) and not _has_content(text)
        if not is_comment or '"' in text:
            continue
        _, cells = _split_line((number, text.lstrip("#% \t")), separator)
        values = cells[1:] if len(cells) > 1 else cells  # the first of several may be a name
        if len(cells) == width and all(map(is_number, values)):
            options.notes.append(f"line {number} looks like a row, but was taken for a comment")
