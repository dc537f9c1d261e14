"""Reading dense matrices and vectors from text or CSV."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Variables, first_not_finite, not_finite
from obk.io.choose import column_index
from obk.io.errors import listed, quoted
from obk.io.formats.cells import MISSING, Cells, Row, is_label, is_name, is_numbering, split
from obk.io.numbers import infer_decimal, parse_number
from obk.io.options import Options, option

_INDEX_HEADING = re.compile(r"(?i)unnamed: 0|index|idx|id|i|no\.?|row|node")
_SUMMARY = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")
_PANDAS_FLOAT = re.compile(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d+)|\(.*j\)|.*j")


def read(data: bytes, options: Options) -> Variables:
    """The values of a table under the name `ONLY`, without titles, header, index or row names.

    `data` is normalized text. The values are 1-D if the options pick a column. `options.notes`
    gains anything left out that might be data. It raises an InputError if a value is wrong or
    missing, or the table can be read in two ways.
    """
    cells = split(data.decode(), options)
    options.limits.check_entries(sum(len(row) for _, row in cells.rows))
    if _is_wrapped_vector(cells, options):
        cells.rows = [(line, [cell]) for line, cell in _each_cell(cells.rows)]
    _drop_empty_margins(cells, options)
    _drop_pandas_header(cells, options)
    if options.column is not None and not options.takes_all:
        index = column_index(options.column, cells.header, cells.width)
        _keep_columns(cells, [index])
        return {ONLY: _values(cells.rows, options).ravel()}
    if not options.dense:
        _drop_labels(cells, options)
    values = _values(cells.rows, options)
    if not options.takes_all:
        _check_unambiguous(cells, values, options)
    return {ONLY: values}


def _each_cell(rows: list[Row]) -> Iterator[tuple[int, str]]:
    """Yield each cell with the number of its line."""
    for line, row in rows:
        for cell in row:
            yield line, cell


def _is_wrapped_vector(cells: Cells, options: Options) -> bool:
    """Recognize a vector that fills each line and goes on to the next, as Fortran prints it."""
    if not cells.blank_separated or options.column is not None:
        return False
    widths = [len(row) for _, row in cells.rows]
    if sum(widths) != options.length:
        return False
    *full, last = widths
    return len(set(full)) == 1 and full[0] > 2 and last <= full[0]


def _keep_columns(cells: Cells, kept: Sequence[int]) -> None:
    if cells.header:
        cells.header = [cells.header[index] for index in kept]
    cells.rows = [(line, [row[index] for index in kept]) for line, row in cells.rows]


def _drop_empty_margins(cells: Cells, options: Options) -> None:
    """Leave rows of one width, and a header only if it has that width too."""
    width = cells.width
    start, end = _filled_span(cells)
    for line, row in cells.rows:
        if (len(row) < end) != (width < end):
            raise InputError(
                f"line {line}: {len(row)} columns, where line {cells.first_line} has {width}"
            )
    if len(cells.header) < end or (cells.blank_separated and len(cells.header) > end):
        cells.header = []
    empty = [str(index + 1) for index in range(width) if not start <= index < end]
    if empty and not cells.header and not options.vector:
        options.notes.append(
            f"column {listed(empty)} of {width} is empty and was left out, so the matrix has "
            f"at most {end - start} columns; write zeros if it belongs there"
        )
    _keep_columns(cells, range(start, end))


def _filled_span(cells: Cells) -> tuple[int, int]:
    """Find the first column that is in use, and the one after the last."""
    rows = [row for _, row in cells.rows]
    if len(cells.header) == cells.width and any(cells.header[1:]):
        rows.append(cells.header)  # a column with a heading is missing its values, not a margin
    filled = set()
    for row in rows:
        for index, cell in enumerate(row):
            if cell:
                filled.add(index)
    if not filled:
        return 0, 1
    return min(filled), max(filled) + 1


def _drop_pandas_header(cells: Cells, options: Options) -> None:
    """Take a first row of 0, 1, 2 and so on for the header that pandas gives unnamed columns."""
    if options.header is not None or cells.header:
        return
    line, first = cells.rows[0]
    rest = cells.rows[1:]
    if not rest or not is_numbering(first, (0,)):
        return
    rest_are_floats = all(_PANDAS_FLOAT.fullmatch(cell) for _, cell in _each_cell(rest))
    may_be_header = rest_are_floats or len(first) > 2
    if not may_be_header or options.length == len(cells.rows):
        return
    if options.length != len(rest):
        raise InputError(
            f"line {line}: {listed(first)} may be values or the header that pandas writes; give "
            f"the number of header lines, {line} or 0, with {options.header_option}"
        )
    cells.header = first
    cells.rows = rest


def _drop_labels(cells: Cells, options: Options) -> None:
    """Leave out an index, and columns of text such as the names of the rows."""
    kept = [index for index in range(cells.width) if not _holds_labels(cells, index)]
    if not kept:
        return
    if kept[0] > 0:
        _note_doubtful_labels(cells, options)
    _keep_columns(cells, kept)


def _holds_labels(cells: Cells, index: int) -> bool:
    column = cells.column(index)
    heading = cells.header[index] if cells.header else None
    ends_in_name = len(column) > 1 and is_name(column[-1])
    if index > 0:
        return bool(heading) and ends_in_name and all(is_label(cell) for cell in column if cell)
    if ends_in_name:
        return all(is_name(cell) for cell in column if cell)
    if heading is None:
        return False
    if heading == "":  # the corner above the index of pandas or R
        return True
    return bool(_INDEX_HEADING.fullmatch(heading)) and is_numbering(column)


def _note_doubtful_labels(cells: Cells, options: Options) -> None:
    """Note a first column that might be values, and a last row that might be their total."""
    labels = cells.column(0)
    with_digit = next((label for label in labels if label[:1].isdigit()), "")
    if is_name(with_digit):
        options.notes.append(f"the first column, with {quoted(with_digit)}, was taken for labels")
    if _SUMMARY.fullmatch(labels[-1]):
        last_line = cells.rows[-1][0]
        options.notes.append(f"line {last_line}, {quoted(labels[-1])}, was taken for one more row")


def _values(rows: list[Row], options: Options) -> np.ndarray:
    """Parse rows of one width as a finite 2-D array."""
    decimal = options.decimal
    if decimal is None:
        decimal = infer_decimal(_each_cell(rows))
    values = []
    for line, row in rows:
        for position, cell in enumerate(row, 1):
            if not cell:
                raise InputError(f"line {line}: value {position} is missing")
            if MISSING.match(cell):
                raise InputError(f"line {line}: {quoted(cell)} marks a missing value")
            try:
                values.append(parse_number(cell, decimal))
            except InputError as error:
                message = f"line {line}: {error}"
                if line == rows[0][0]:
                    message += f"; if it is in a title, skip it with {options.header_option}"
                raise InputError(message) from None
    table = np.array(values).reshape(len(rows), -1)
    _check_finite(table, rows)
    return table


def _check_finite(table: np.ndarray, rows: list[Row]) -> None:
    entry = first_not_finite(table)
    if entry is not None:
        row, column = divmod(entry, table.shape[1])
        position = f"row {row + 1}, column {column + 1}"
        raise InputError(f"line {rows[row][0]}: {not_finite(table[row, column], position)}")


def _check_unambiguous(cells: Cells, values: np.ndarray, options: Options) -> None:
    """Refuse a table that would make a valid array, but perhaps not the one that is meant."""
    rows, columns = values.shape
    holds_multiple_rhs = options.several and rows == options.length and columns > 1
    if options.vector and (cells.header or not holds_multiple_rhs):
        _check_vector(cells, values, options)
    elif holds_multiple_rhs and rows > 2 and is_numbering(cells.column(0)):
        raise InputError(
            f"line {cells.first_line}: the first column may be row numbers or a right-hand side; "
            f"pick a column with {option('column')}, or take them all with --column all"
        )
    elif not options.vector and not options.dense:
        _check_no_indices(cells, values)


def _check_vector(cells: Cells, values: np.ndarray, options: Options) -> None:
    rows, columns = values.shape
    if min(rows, columns) > 1 and cells.header:
        message = (
            f"expected a vector, found the columns {listed(cells.header)}; "
            f"pick one with {option('column')}"
        )
        if options.several:
            message += ", or all with --column all"
        raise InputError(message)
    if columns == 1 and options.length == rows - 1:
        raise InputError(
            f"the vector has {rows} values, where {options.length} are needed; "
            f"if line {cells.first_line} is a header, skip it with {options.header_option}"
        )


def _check_no_indices(cells: Cells, values: np.ndarray) -> None:
    """Refuse a matrix whose first columns look like indices."""
    remedy = f"if every column belongs to the matrix, say so with {option('dense')}"
    if _looks_like_coordinates(values):
        raise InputError(
            f"line {cells.first_line}: the lines look like row, column and value; if they are, "
            f"put a Matrix Market banner and size line above them; {remedy}"
        )
    if _looks_like_freedoms(values):
        raise InputError(
            f"line {cells.first_line}: the lines look like node, freedom, node, freedom and value; "
            f"if they are, export the matrix with a row, a column and a value on each; {remedy}"
        )
    rows, columns = values.shape
    # Three rows may count up by chance, unless the other columns make a square matrix.
    is_long_enough = rows > 3 or (rows, columns) == (3, 4)
    if is_long_enough and columns > 1 and is_numbering(cells.column(0)):
        raise InputError(
            f"line {cells.first_line}: the first column looks like row numbers; "
            f"if it is, remove it; {remedy}"
        )


def _looks_like_coordinates(values: np.ndarray) -> bool:
    """Whether the rows look like a row index, a column index and a real or complex value."""
    rows, columns = values.shape
    if columns not in (3, 4) or rows <= columns:
        return False
    pairs = values[:, :2].real
    are_indices = (pairs >= 0).all() and (pairs == pairs.round()).all()
    if not are_indices or np.ptp(pairs[:, 0]) == 0:
        return False
    return len(np.unique(pairs, axis=0)) > rows / 2


def _looks_like_freedoms(values: np.ndarray) -> bool:
    """Whether the rows look like a node and a degree of freedom, twice, and a value."""
    rows, columns = values.shape
    indices = values[:, :4].real
    if columns not in (5, 6) or rows <= columns or (indices != indices.round()).any():
        return False
    on_diagonal = indices[(indices[:, :2] == indices[:, 2:]).all(axis=1)]
    unknowns = np.unique(indices.reshape(-1, 2), axis=0)
    return len(np.unique(on_diagonal, axis=0)) > max(len(unknowns) / 2, 2)
