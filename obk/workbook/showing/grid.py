"""A table as a grid of cells, and a cell's value as text. Every output format starts from these."""

import math
import numbers
import re
from typing import Any, NamedTuple

import pandas as pd

PROSE = 4
"""A column is prose, and wraps, if one of its cells has more words than this."""
MISSING = "–"
"""What stands in a cell that has no value."""


class Badge(NamedTuple):
    """How a verdict is marked: by a sign, which LaTeX writes its own way, and by a colour."""

    sign: str
    latex_sign: str
    colour: str


VERDICTS = {
    "replicated": Badge("●", r"$\bullet$", "#0b6b4f"),
    "partly": Badge("◐", r"$\odot$", "#8a5a00"),
    "not replicated": Badge("✕", r"$\times$", "#b3261e"),
    "false": Badge("✕", r"$\times$", "#7a1712"),
    "not testable": Badge("○", r"$\circ$", "#666666"),
}
"""The verdicts on the paper's claims. A cell that holds one is shown with its badge."""


class Exact(float):
    """A number to show with all its digits, such as one of the paper's."""


class Marked(float):
    """A number that may be marked as the best of its row, or as only an estimate.

    Attributes
    ----------
    is_best
        Whether tables show the number in bold.
    is_estimate
        Whether tables show "≈" before the number.
    """

    is_best: bool = False
    is_estimate: bool = False

    @classmethod
    def of(cls, value: float, *, is_best: bool = False, is_estimate: bool = False) -> float:
        """A float that equals `value` and carries these marks."""
        marked = cls(value)
        marked.is_best = is_best
        marked.is_estimate = is_estimate
        return marked


def is_bold(value: Any) -> bool:
    """Whether a cell's value is a number that is marked as the best of its row."""
    return isinstance(value, Marked) and value.is_best


def text(value: Any, digits: int = 3) -> str:
    """A value as tables and captions show it, with a dash for None and NaN.

    A float gets `digits` significant digits, or 12 if it is `Exact`. An integer is written in full,
    and so is the whole part of a float below 10⁷.
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)

    number = float(value)
    if isinstance(value, Marked) and value.is_estimate:
        return "≈" + text(number, digits)
    if isinstance(value, Exact):
        digits = 12
    if isinstance(value, numbers.Integral) or 10**digits - 0.5 <= abs(number) < 1e7:
        return f"{number:.0f}"
    rounded = f"{number:.{digits}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", rounded)  # 1e+07 becomes 1e7, and 1e-06 becomes 1e-6


def heading_rows(table: pd.DataFrame) -> list[list[str]]:
    """A row of headings for each level of a table's columns, starting with those of its index."""
    columns = table.reset_index().columns
    rows = []
    for level in range(columns.nlevels):
        rows.append([text(name) for name in columns.get_level_values(level)])
    return rows


def joined_headings(table: pd.DataFrame) -> list[str]:
    """One heading for each column, such as "RBK IT", for a format that has only one row of them."""
    return [" ".join(levels).strip() for levels in zip(*heading_rows(table), strict=True)]


def value_rows(table: pd.DataFrame) -> list[list[Any]]:
    """The rows of a table, each of which starts with its labels from the index."""
    flat = table.reset_index().astype(object)
    return [list(row) for row in flat.itertuples(index=False)]


def shown_rows(table: pd.DataFrame) -> list[list[Any]]:
    """The `value_rows`, with a repeated first label left blank if the index has several levels."""
    rows = value_rows(table)
    if table.index.nlevels > 1:
        first_labels = [row[0] for row in rows]
        for number in range(1, len(rows)):
            if first_labels[number] == first_labels[number - 1]:
                rows[number][0] = ""
    return rows


def alignments(table: pd.DataFrame) -> list[str]:
    """The alignment of each column, the index's first: "p" for prose, "l" left or "r" right."""
    rows = value_rows(table)
    if not rows:
        return ["l"] * len(joined_headings(table))

    has_groups = table.columns.nlevels > 1
    chosen = []
    for position, column in enumerate(zip(*rows, strict=True)):
        most_words = max(len(text(value).split()) for value in column)
        has_numbers = any(not isinstance(value, str) for value in column)
        if most_words > PROSE:
            chosen.append("p")
        elif position < table.index.nlevels:
            chosen.append("l")
        elif has_numbers or has_groups:
            chosen.append("r")
        else:
            chosen.append("l")
    return chosen
