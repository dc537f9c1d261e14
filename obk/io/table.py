"""Reading a table of text: a dense matrix, vectors, or lines of row, column and value."""

import csv
import re
from typing import TextIO

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, from_entries
from obk.io.errors import attempt
from obk.io.numbers import PAIR, Row, decimal_mark, is_number, values
from obk.io.options import Options

_ADVICE = "Skip titles with {}; save a sparse matrix as .mtx, .mat, .npz or lines for --triplets"
_UNSURE = "?"  # the heading of a first column that may hold either row names or values
_VALUE = re.compile(r"(?i)[\[(<>=~$€£'+−-]*\.?\d|(#\S+|<?n/?a>?|null|none|tb[acd]|[-–—.?*]+)$")
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's error
_EMPTY = re.compile(r'[\s,;|]*|(""[\s,;|])+""|sep=.')
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) +(?=[\d.][\d.eE+-]*+[ij])")
_BRACKETED = re.compile(
    r'[\s"]*[(\[] *(\d+) *, *(\d+) *(?:[)\]][\s",;:=]*(?:->)?(.+)|,(.+)[)\]],?)'
)
_INDEX = re.compile(r"(?i)index|idx|id|i|no\.?|row|node")
_DATE_OR_WORD = re.compile(r"\d+[-/.]\d+[-/.]\d|\d+:\d\d|\d.*([^\W\d_]|[°℃℉])")


def read(text: TextIO, options: Options) -> Variables:
    """The values of a table, without its titles, headings and row names."""
    headings, rows = _split(text, options)
    line, first = rows[0]
    is_numbered = not headings and _counts_up(list(filter(_is_value, first)), 0)
    if is_numbered and options.header is None and len(rows) not in (1, options.length):
        if options.length != len(rows) - 1 or all("".join(row).isdigit() for _, row in rows):
            raise _either(line, "values or the headings that pandas writes", options)
        headings, rows = first, rows[1:]
    if re.fullmatch(r"(?i)(grand )?totals?:?|sum|mean|average", rows[-1][1][0]):
        raise InputError(f"line {rows[-1][0]} may sum up the rows above; remove or rename it")

    kept = list(range(len(first)))
    if options.picked is not None:
        kept = [options.column_index(headings, len(kept))]
    elif not options.dense and not (options.triplets and len(kept) == 3):
        kept = [at for at in kept if not _holds_names(at, headings, rows, options)] or kept
    rows = [(line, [cells[at] for at in kept]) for line, cells in rows]
    options.limits.check(entries=len(rows) * (1 if options.triplets else len(kept)))
    mark = options.decimal or decimal_mark(rows)
    if isinstance(error := attempt(list, values(rows[:1], mark)), InputError):
        raise InputError(f"{error}. {_ADVICE.format(options.header_option)}")
    table = np.array([*values(rows, mark)]).reshape(len(rows), -1)
    if options.triplets:
        return {"": _from_triplets(table, rows[0], options)}
    if not options.dense and options.column is None:
        _refuse_indices(table, [headings[at] for at in kept if headings], rows, options)
    return {"": table if options.picked is None else table.ravel()}


def _split(text: TextIO, options: Options) -> tuple[list[str], list[Row]]:
    """The headings, which are none or one for each column, and rows of values of one width."""
    lines, comments, seen = {}, {}, 0
    for number, line in enumerate(text, 1):
        line = _SPACED_COMPLEX.sub(r"\1", line.rstrip(" \n\x1a"))
        if _COMMENT.match(line):
            comments[number] = line.lstrip("#% \t")
        elif options.triplets and (entry := _BRACKETED.fullmatch(line)):
            lines[number] = " ".join(entry.groups(""))
        elif not _EMPTY.fullmatch(line):
            lines[number] = line
            seen += 1 if options.column or options.triplets else len(re.findall(r"\d+", line))
            options.limits.check(entries=seen // 10 - 100)  # a bound, as labels have digits too
    first = sum(number <= (options.header or 0) for number in lines)
    separator = _separator(list(lines.values())[first:], options)
    rows = [(number, _cut(line, separator)) for number, line in lines.items()]
    first = _first_row(rows, options) if options.header is None and rows else first
    if first == len(rows):
        raise InputError(f"there are no numbers in it. {_ADVICE.format(options.header_option)}")
    (above, headings), rows = rows[first - 1] if first else (0, []), rows[first:]
    widths = [len(cells) for _, cells in rows]
    for number, line in comments.items():
        if len(cells := _cut(line, separator)) == widths[0] and all(map(is_number, cells[-2:])):
            options.notes.append(f"line {number} looks like a row, but was taken for a comment")

    is_wrapped = len(set(widths[:-1])) == 1 and widths[0] >= max(3, widths[-1])  # as by Fortran
    if is_wrapped and separator == " " and sum(widths) == options.length and not options.column:
        return [], [(number, [cell]) for number, cells in rows for cell in cells]
    start, end = _filled_columns(headings, rows, options)
    rows = [(number, cells[start:end]) for number, cells in rows]
    headings = [] if any(headings[end:]) else headings[start:end]
    return _fitted(headings, rows, lines.get(above, ""), lines[rows[0][0]]), rows


def _is_value(cell: str) -> bool:
    """Whether a cell is meant as data: it is a number, starts like one, or marks a missing one."""
    return bool(_VALUE.match(cell)) or is_number(cell)


def _counts_up(cells: list[str], *starts: int) -> bool:
    """Whether the cells are consecutive whole numbers from one of these starts on."""
    return any(cells and all(c == str(i) for i, c in enumerate(cells, start)) for start in starts)


def _separator(lines: list[str], options: Options) -> str:
    """The first of ; | tab and comma that leaves no two numbers in one cell, or else a blank."""
    lines = [re.sub(rf'"[^"]*"|{PAIR.pattern}', "0.", line).strip(" ") for line in lines]
    sample = [line for line in lines if _VALUE.match(line.lstrip("\t,;|"))] or lines[-1:]

    def parts_numbers(separator: str) -> bool:
        cells = [cell.strip() for line in sample[-20:] for cell in line.split(separator)]
        rests = [cell.replace(",", " ").split() for cell in cells if cell and not is_number(cell)]
        return len(cells) > len(sample[-20:]) and not any(all(map(is_number, r)) for r in rests)

    separator = next(filter(parts_numbers, ";|\t,"), " ")
    if separator != "," or not all(is_number(w) for s in sample for w in s.split() if "," in w):
        return separator
    # Each comma may also lie within a number.
    if options.decimal == "," or (options.vector and not all("," in line for line in sample)):
        return " "
    is_settled = options.decimal or options.column or (len(sample), options.length) == (1, 2)
    if is_settled or not options.vector or "".join(lines[: -len(sample)][-1:]).count(",") == 1:
        return ","
    remedy = "give the mark with --decimal or decimal=, or pick a column with --column or column="
    raise InputError(f"{sample[0]!r} may be one number with a decimal comma, or two; {remedy}")


def _cut(line: str, separator: str) -> list[str]:
    """The cells of a line, in which quotes and the brackets of a complex number hold together."""
    line = line if '"' in line else PAIR.sub(r'"\g<0>"', line)
    line = line.replace("\t", " ").strip() if separator == " " else line
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _first_row(rows: list[Row], options: Options) -> int:
    """How many lines stand above the values, of which the last line is the model."""
    model, width, is_headed, is_lost = rows[-1][1], sum(map(bool, rows[-1][1])), False, False
    are_named, expected = bool(model[0]) and not _is_value(model[0]), sum(map(_is_value, model))
    for first, (number, cells) in enumerate(rows):
        filled, has_number = [cell for cell in cells if cell], any(map(is_number, cells))
        is_as_wide = len(cells) == len(model)
        if _counts_up(filled, 0) and len(filled) == width - 1 and not (is_as_wide and cells[0]):
            continue  # the headings of pandas, with none above its index
        is_alike = is_as_wide and 2 * sum(map(_is_value, cells)) >= max(expected, 1)
        if is_alike or any(map(_is_value, filled[:1])) or (is_headed and (has_number or are_named)):
            return first - is_lost
        is_headed |= is_as_wide and len(cells) > 1 and all(cells[1:])
        # Just above the values, a row may have lost its numbers, or have a slip in its only one.
        has_slip = len(model) == 1 and bool(re.search(r"[.,]\d+$", cells[-1]))
        is_lost = has_slip or (is_as_wide and not any(cells[are_named:]))
        if has_number:
            options.notes.append(f"line {number} might hold values, but was taken for a title")
    return len(rows)


def _filled_columns(headings: list[str], rows: list[Row], options: Options) -> tuple[int, int]:
    """The first column that is in use and the one after the last, which every row must reach."""
    width = len(rows[0][1])
    is_headed = len(headings) == width and any(headings[1:])  # then an empty column lacks values
    counted = [headings if is_headed else [], *(cells for _, cells in rows)]
    used = {at for cells in counted for at, cell in enumerate(cells) if cell} or {0}
    start, end = min(used), max(used) + 1
    for line, cells in rows:
        if (len(cells) < end) != (width < end):
            cause = f"line {line}: {len(cells)} columns, but line {rows[0][0]} has {width}"
            raise InputError(f"{cause}. {_ADVICE.format(options.header_option)}")
    if end - start < width and not is_headed and not options.vector:
        options.notes.append(f"only {end - start} of {width} columns were read; the rest are empty")
    return start, end


def _fitted(headings: list[str], rows: list[Row], line: str, first_row: str) -> list[str]:
    """One heading for each column, with "" above row names, or none if the line is a title."""
    width, names = len(rows[0][1]), [cells[0] for _, cells in rows]
    if len(headings) == width and (all(headings[1:]) or (headings[0] and any(headings[1:]))):
        return headings
    is_short = len(headings) == width - 1 > 0 and all(headings)
    if re.fullmatch(r'"\d+"[^"]+', first_row) or (is_short and not any(map(_is_value, names))):
        return ["", *(headings if is_short else [""] * (width - 1))]  # R quotes names, not values
    # R and pandas may give their row names no heading, but a title can have as many words.
    has_corner = re.match(r" \S", line) and not first_row.startswith(" ")
    is_no_prose = line.startswith('"') or " " not in line or all(h[-1:].isdigit() for h in headings)
    is_header = headings == ["0"] or (width > 2 and (has_corner or is_no_prose))
    are_whole = all(map(str.isdigit, names))
    if is_short and (is_header or (are_whole and len(set(names)) == len(names))):
        return ["" if is_header and are_whole else _UNSURE, *headings]
    return []


def _either(line: int, readings: str, options: Options) -> InputError:
    remedy = f"skip {line - 1} or {line} lines with {options.header_option}"
    return InputError(f"line {line} may hold {readings}; {remedy}")


def _holds_names(at: int, headings: list[str], rows: list[Row], options: Options) -> bool:
    """Whether a column holds text, or not even a heading, or is the first and an index."""
    names = [cells[at] for _, cells in rows if cells[at]]
    if at > 0:
        return bool(headings and (names or not headings[at])) and not any(map(_is_value, names))
    corner, following, *_ = *(headings or [_UNSURE]), ""
    if _INDEX.fullmatch(corner) and _counts_up(names, 0, 1):
        return not re.fullmatch(r"(?i)j|col\w*", following)
    odd = list(filter(_is_value, names))
    are_names = all(_DATE_OR_WORD.match(name) and not is_number(name) for name in odd)
    if odd and are_names and corner:
        options.notes.append(f"the first column, with {odd[0]!r}, was taken for labels")
    return corner in ("", "Unnamed: 0") or (are_names and len(names) + bool(headings) > 1)


def _from_triplets(table: np.ndarray, first: Row, options: Options) -> Array:
    """The matrix whose entries are the lines of a table."""
    if table.shape[1] != 3:
        raise InputError(f"line {first[0]}: expected a row, a column and a value, as in 2 1 0.5+2j")
    ends = [int(end) for end in np.nan_to_num(table[:, :2].real).clip(0, 2**62).max(axis=0)]
    if options.header is None and first[1] == [*map(str, ends), str(len(table) - 1)]:
        raise _either(first[0], "an entry, or the shape and the count of entries", options)
    shift = int((table[:, :2] == 0).any())
    options.notes.append(f"its rows and columns were counted from {1 - shift}")
    return from_entries(table + shift, table[:, 2], (ends[0] + shift, ends[1] + shift))


def _refuse_indices(table: Array, headings: list[str], rows: list[Row], options: Options) -> None:
    """Refuse a table that makes a valid array, but whose first columns may be no part of it."""
    (m, n), names, corner = table.shape, [cells[0] for _, cells in rows], "".join(headings[:1])
    whole = ((table == np.floor(table.real)) & (table.real >= 0)).all(axis=0)
    is_numbered = m > 2 and _counts_up(names, 0, 1) and (m > 3 or n == 4 or options.vector)
    is_index = is_numbered or corner == _UNSURE or (_INDEX.fullmatch(corner) and whole[0])
    is_bracketed = n == 2 and all(re.fullmatch(r"\( *\d+, *\d+\)", name) for name in names)
    is_nodal = n in (5, 6) and m > n and whole[:4].all()
    remedy = "if every column belongs to the matrix, use --dense or dense=True"
    if options.vector:
        if min(m, n) > 1 and (headings or is_index or is_bracketed):
            remedy = "pick one with --column or column="
            remedy += ", or say --column all" if options.several else ""
            raise InputError(f"the columns {headings or rows[0][1]} are no vector; {remedy}")
    elif is_bracketed or (n in (3, 4) and m > n and (whole & (table != table[0]).any(0))[:2].all()):
        raise InputError(f"if a line is one entry, use --triplets or triplets=True; {remedy}")
    elif is_nodal and set(map(tuple, table[:, :2])) == set(map(tuple, table[:, 2:4])):
        raise InputError(f"the lines may be node, freedom, node, freedom and value; {remedy}")
    elif n > 1 and is_index:
        raise InputError(f"if the first column holds row numbers, remove it; {remedy}")
