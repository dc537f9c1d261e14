"""How a table shows its values, and the table as CSV, Markdown and HTML. Text stays text."""

import html
import itertools
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from obk.workbook.names import escaped

ITERATION_LIMIT = 500_000  # where the paper stops a run, and prints "Inf"
MISSING = "–"
_NUMERIC = re.compile(r".{,2}\d(?![A-Z])")  # such as "> 12", but not "2D problem"
_OUTCOMES = {
    "iteration limit": "Inf",
    "stalled or inconsistent": "stalled",
    "not applicable": "n/a",
}


class Number(float):
    """A number that a table `shows` in a way of its own."""

    shows: str

    def __repr__(self) -> str:
        return self.shows


class Words(str):
    """A cell in words, which ranks as its `value`: a median, or the count of a stopped run."""

    value: float

    def __float__(self) -> float:
        return float(self.value)


def marked(cell: Any, **marks: Any) -> Any:
    """A copy of a cell with marks among `shows`, `value`, `is_best` and `is_bound`."""
    copy = Words(cell) if isinstance(cell, str) else Number(cell)
    vars(copy).update({"shows": text(cell)} | getattr(cell, "__dict__", {}) | marks)
    return copy


def text(value: Any, digits: int = 3) -> str:
    """A value as tables and captions show it. The whole part of a float is kept up to 10⁷."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool | Number) or not isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, numbers.Integral) or 10**digits - 0.5 <= abs(float(value)) < 1e7:
        return f"{float(value):.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{float(value):.{digits}g}")


def evenly(values: Iterable[Any], digits: int = 3) -> list[Any]:
    """Some values whose numbers all show the decimals that give the least so many digits."""
    values = list(values)
    sizes = [abs(v) for v in values if isinstance(v, float) and 0 < abs(v) < math.inf]
    decimals = max(digits - 1 - math.floor(math.log10(min(sizes, default=1))), 0)
    if decimals > 6 or all(size.is_integer() for size in sizes):
        return values
    return [marked(v, shows=f"{v:.{decimals}f}") if v in (0, *sizes) else v for v in values]


def in_bold(values: Iterable[Any]) -> list[Any]:
    """Some values with the least marked, unless a run that was stopped could still be lower."""
    values = list(values)
    ranked = [v for v in values if isinstance(v, int | float | Words) and not math.isnan(v)]
    least = min(ranked, key=float, default=None)
    if least is None or hasattr(least, "is_bound"):
        return values
    best = [v for v in ranked if float(v) == float(least) or text(v) == text(least)]
    return [marked(value, is_best=True) if value in best else value for value in values]


def iterations(cells: pd.DataFrame, is_brief: bool = False) -> pd.Series:
    """The iterations of summarised cells, or how a cell ended and, unless `is_brief`, its error."""

    def ending(cell: Any) -> Any:
        has_error = not is_brief and pd.notna(cell.reached_rse)
        error = f", RSE {text(cell.reached_rse, 1)}" if has_error else ""
        is_stopped = cell.status in ("time limit", "iteration limit", "epoch limit")
        if is_stopped and cell.reached != ITERATION_LIMIT:
            count = f"{cell.reached:.0f}"
            count = f"{count[0]}e{len(count) - 1}" if is_brief and len(count) > 3 else count
            return marked(f"> {count}{error}", value=cell.reached, is_bound=True)
        outcome = _OUTCOMES.get(cell.status, cell.status) + error
        return f"{cell.solved} of {cell.repeats} solved" if cell.solved else outcome

    shown = [cell.iterations if cell.converged else ending(cell) for cell in cells.itertuples()]
    return pd.Series(shown, cells.index, dtype=object)


def grid(table: pd.DataFrame, is_sparse: bool = True) -> tuple[list[list[Any]], list[list[Any]]]:
    """The rows of headings, and those of cells, in which a repeated label may be left blank."""
    names = [name or "" for name in table.index.names]
    *groups, last = [[*table.columns.get_level_values(i)] for i in range(table.columns.nlevels)]
    rows = []
    above: list[Any] = []
    for key, values in zip(table.index, table.astype(object).to_numpy(), strict=True):
        labels = list(key) if isinstance(key, tuple) else [key]
        labels = [text(part, 6) if type(part) is float else part for part in labels]
        same = max(count for count in range(len(labels)) if labels[:count] == above[:count])
        rows.append([""] * same + labels[same:] + list(values))
        above = labels if is_sparse else []
    return [*([""] * len(names) + group for group in groups), names + last], rows


def sides(table: pd.DataFrame) -> list[str]:
    """For each column "p" if it holds prose, "r" if it holds numbers, and else "l"."""
    headings, rows = grid(table)
    found = []
    for place in range(len(headings[0])):
        texts = [text(row[place]) for row in rows]
        has_numbers = place >= table.index.nlevels and any(map(_NUMERIC.match, texts))
        found.append("p" if max(map(len, texts), default=0) > 40 else "r" if has_numbers else "l")
    return found


def _joined(headings: list[list[Any]]) -> list[str]:
    return [" ".join(map(text, levels)).strip() for levels in zip(*headings, strict=True)]


def to_csv(table: pd.DataFrame) -> str:
    """A table as CSV, with one row of headings and with six digits."""

    def cell(value: Any) -> str:
        if isinstance(value, str):  # a spreadsheet would run some texts as formulas
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return text(float(value) if isinstance(value, Number) else value, 6).replace(MISSING, "")

    headings, rows = grid(table, is_sparse=False)
    cells = pd.DataFrame([[*map(cell, row)] for row in [_joined(headings), *rows]])
    return cells.to_csv(index=False, header=False, lineterminator="\n")


def markdown_text(value: Any) -> str:
    """A value on one line, escaped so that Markdown shows it as it is, but for its formulas."""
    line = escaped(
        " ".join(text(value).split()),
        lambda part: re.sub(r"([\\`*_|<>\[\]$&~])", r"\\\1", part),
        lambda formula: formula.replace(r"\|", r"\Vert ").replace("|", r"\vert "),
    )
    return f"**{line}**" if hasattr(value, "is_best") else line


def to_markdown(table: pd.DataFrame) -> str:
    """A table as a Markdown pipe table."""
    headings, rows = grid(table)
    rows = [_joined(headings), ["---:" if side == "r" else "---" for side in sides(table)], *rows]
    return "".join(f"| {' | '.join(map(markdown_text, row))} |\n" for row in rows)


def html_text(value: Any) -> str:
    """A value for a notebook's page. A dollar sign in an element of its own starts no formula."""
    line = escaped(
        text(value), lambda t: html.escape(t).replace("$", "<span>$</span>"), html.escape
    )
    return f"<b>{line}</b>" if hasattr(value, "is_best") else line


def to_html(table: pd.DataFrame) -> str:
    """A table as HTML."""
    (*groups, last), rows = grid(table)
    styles = {"l": "left;white-space:nowrap", "r": "right;white-space:nowrap", "p": "left"}
    aligned = [f'style="text-align:{styles[side]}"' for side in sides(table)]
    spans = [[(name, len([*run])) for name, run in itertools.groupby(group)] for group in groups]
    spanning = '<th colspan="{}" style="text-align:center">{}</th>'
    lines = [[spanning.format(count, html_text(name)) for name, count in row] for row in spans]
    for tag, row in [("th", last), *(("td", row) for row in rows)]:
        pairs = zip(aligned, row, strict=True)
        lines.append([f"<{tag} {style}>{html_text(cell)}</{tag}>" for style, cell in pairs])
    return "<table>" + "".join(f"<tr>{''.join(line)}</tr>\n" for line in lines) + "</table>"
