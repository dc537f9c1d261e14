"""Dense matrices and vectors as text or CSV."""

import re
from collections.abc import Sequence

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Variables, not_finite
from obk.io.choose import column_index
from obk.io.formats.cells import MISSING, Cells, Row, counts, is_label, is_name, split
from obk.io.numbers import infer_decimal, parse_number
from obk.io.options import Options, option
from obk.io.problems import listed, quoted

_INDEX_HEADING = re.compile(r"(?i)unnamed: 0|index|idx|id|i|no\.?|row|node")
_SUMMARY = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")
_PANDAS_FLOAT = re.compile(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d+)|\(.*j\)|.*j")


def read(data: bytes, options: Options) -> Variables:
    cells = split(data.decode(), options)
    options.limits.check_entries(sum(len(row) for _, row in cells.rows))
    if _is_wrapped_vector(cells, options):
        cells.rows = [(line, [cell]) for line, row in cells.rows for cell in row]
    _drop_empty_margins(cells, options)
    _drop_pandas_header(cells, options)
    if options.column is not None and not options.takes_all:
        at = column_index(options.column, cells.header, len(cells.rows[0][1]))
        return {ONLY: _values([(line, [row[at]]) for line, row in cells.rows], options).ravel()}
    if not options.dense:
        _drop_labels(cells, options)
    values = _values(cells.rows, options)
    is_several = options.several and len(values) == options.length and values.shape[1] > 1
    if options.takes_all:
        return {ONLY: values}
    if options.vector and (cells.header or not is_several):
        _check_vector(cells, values, options)
    elif is_several and counts([row[0] for _, row in cells.rows]) and len(values) > 2:
        raise InputError(
            f"line {cells.rows[0][0]}: the first column may be row numbers or a right-hand side; "
            f"pick a column with {option('column')}, or take them all with --column all"
        )
    elif not options.vector and not options.dense:
        _check_no_indices(cells, values)
    return {ONLY: values}


def _is_wrapped_vector(cells: Cells, options: Options) -> bool:
    """Fortran's print and write fill each line and go on to the next."""
    *full, last = widths = [len(row) for _, row in cells.rows]
    if not cells.blank_separated or options.column is not None or sum(widths) != options.length:
        return False
    return len(set(full)) == 1 and full[0] > 2 and last <= full[0]


def _keep_columns(cells: Cells, kept: Sequence[int]) -> None:
    cells.header = [cells.header[at] for at in kept] if cells.header else []
    cells.rows = [(line, [row[at] for at in kept]) for line, row in cells.rows]


def _drop_empty_margins(cells: Cells, options: Options) -> None:
    """Leave rows of one width, and a header only if it has that width too."""
    first_line, width = cells.rows[0][0], len(cells.rows[0][1])
    rows = [row for _, row in cells.rows]
    if len(cells.header) == width and sum(map(bool, cells.header)) + (not cells.header[0]) > 1:
        rows.append(cells.header)  # a column with a heading is missing its values, not a margin
    filled = {at for row in rows for at, cell in enumerate(row) if cell} or {0}
    end = max(filled) + 1
    for line, row in cells.rows:
        if (len(row) < end) != (width < end):
            raise InputError(
                f"line {line}: {len(row)} columns, where line {first_line} has {width}"
            )
    if len(cells.header) < end or (cells.blank_separated and len(cells.header) > end):
        cells.header = []
    if not (cells.header or options.vector) and (min(filled) or end < width):
        empty = [str(at + 1) for at in range(width) if not min(filled) <= at < end]
        options.notes.append(
            f"column {listed(empty)} of {width} is empty and was left out, so the matrix has "
            f"at most {end - min(filled)} columns; write zeros if it belongs there"
        )
    _keep_columns(cells, range(min(filled), end))


def _drop_pandas_header(cells: Cells, options: Options) -> None:
    """pandas heads unnamed columns 0, 1, 2 and so on, which look like a row of values."""
    (line, first), *rest = cells.rows
    if options.header is not None or cells.header or not rest or not counts(first, (0,)):
        return
    floats = all(_PANDAS_FLOAT.fullmatch(cell) for _, row in rest for cell in row)
    if not (floats or len(first) > 2) or options.length == len(cells.rows):
        return
    if options.length != len(rest):
        raise InputError(
            f"line {line}: {listed(first)} may be values or the header that pandas writes; give "
            f"the number of header lines, {line} or 0, with {options.header_option}"
        )
    cells.header, cells.rows = first, rest


def _drop_labels(cells: Cells, options: Options) -> None:
    """Leave out an index, and columns of text such as the names of the rows."""

    def holds_labels(at: int) -> bool:
        column = [row[at] for _, row in cells.rows]
        heading = cells.header[at] if cells.header else None
        if len(column) > 1 and (at == 0 or heading) and is_name(column[-1]):
            return all(is_label(cell) or (at == 0 and is_name(cell)) for cell in column if cell)
        if at > 0 or heading is None:
            return False
        return not heading or bool(_INDEX_HEADING.fullmatch(heading) and counts(column))

    width = len(cells.rows[0][1])
    if kept := [at for at in range(width) if not holds_labels(at)]:
        first = next((row[0] for _, row in cells.rows if row[0][:1].isdigit()), "")
        if kept[0] and is_name(first):
            options.notes.append(f"the first column, with {quoted(first)}, was taken for labels")
        line, (label, *_) = cells.rows[-1]
        if kept[0] and _SUMMARY.fullmatch(label):
            options.notes.append(f"line {line}, {quoted(label)}, was taken for one more row")
        _keep_columns(cells, kept)


def _values(rows: list[Row], options: Options) -> np.ndarray:
    decimal = options.decimal or infer_decimal((line, cell) for line, row in rows for cell in row)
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
                hint = f"; if it is in a title, skip it with {options.header_option}"
                raise InputError(f"line {line}: {error}{hint * (line == rows[0][0])}") from None
    table = np.array(values).reshape(len(rows), -1)
    if not (finite := np.isfinite(table)).all():
        at, column = np.argwhere(~finite)[0]
        position_in_table = f"row {at + 1}, column {column + 1}"
        raise InputError(f"line {rows[at][0]}: {not_finite(table[at, column], position_in_table)}")
    return table


def _check_vector(cells: Cells, values: np.ndarray, options: Options) -> None:
    if min(values.shape) > 1 and cells.header:
        raise InputError(
            f"expected a vector, found the columns {listed(cells.header)}; "
            f"pick one with {option('column')}" + ", or all with --column all" * options.several
        )
    if values.shape[1] == 1 and options.length == len(values) - 1:
        raise InputError(
            f"the vector has {len(values)} values, where {options.length} are needed; "
            f"if line {cells.rows[0][0]} is a header, skip it with {options.header_option}"
        )


def _check_no_indices(cells: Cells, values: np.ndarray) -> None:
    """Refuse a table that would make a valid matrix, but probably not the one that is meant."""
    rows, columns = values.shape
    remedy = f"if every column belongs to the matrix, say so with {option('dense')}"
    if columns in (3, 4) and rows > columns:
        pairs = values[:, :2].real
        whole = (pairs >= 0).all() and (pairs == pairs.round()).all()
        if whole and np.ptp(pairs[:, 0]) and len(np.unique(pairs, axis=0)) > rows / 2:
            raise InputError(
                f"line {cells.rows[0][0]}: the lines look like row, column and value; if they are, "
                f"put a Matrix Market banner and size line above them; {remedy}"
            )
    if (
        (rows > 3 or columns == rows + 1 == 4)
        and columns > 1
        and counts([row[0] for _, row in cells.rows])
    ):
        raise InputError(
            f"line {cells.rows[0][0]}: the first column looks like row numbers; "
            f"if it is, remove it; {remedy}"
        )
