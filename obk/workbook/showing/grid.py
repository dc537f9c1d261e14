"""A table as a grid of cells, and a cell's value as text. Every output format starts from these."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

PROSE = 4
"""A column is prose, and wraps, if one of its cells has more words than this."""
MISSING = "–"
"""What stands in a cell that has no value."""


class Flagged:
    """A number or a text that carries flags, which decide how a table shows it."""

    @classmethod
    def of(cls, value: Any, **flags: Any) -> Any:
        """This value, with these flags."""
        flagged = cls(value)  # type: ignore[call-arg]
        vars(flagged).update(flags)
        return flagged


class Badge(Flagged, str):
    """A word that tables mark by a `sign`, a `latex_sign` and a `colour`."""

    sign: str
    latex_sign: str
    colour: str


class NotebookName(str):
    """The name of one of obk's notebooks, which a page shows as a link."""


class Stopped(Flagged, str):
    """The text for a run that was stopped, whose count is above `bound`."""

    bound: float


class Share(Flagged, float):
    """A share of a `total`, which tables show as a count such as "3 of 4"."""

    total: int


class Quartiles(Flagged, str):
    """The text of a `median` with its quartiles after it, such as "12 [10, 15]"."""

    median: float
    is_best = False

    def __float__(self) -> float:
        return self.median


class Exact(float):
    """A number to show with all its digits, such as one of the paper's."""


class Marked(Flagged, float):
    """A number that may be marked as the best of its row, or as only an estimate.

    Attributes
    ----------
    is_best
        Whether tables show the number in bold.
    is_estimate
        Whether tables show "≈" before the number.
    decimals
        How many decimals tables show, if they are not to show three digits.
    """

    is_best: bool = False
    is_estimate: bool = False
    decimals: int | None = None


def is_bold(value: Any) -> bool:
    """Whether a cell's value is a number that is marked as the best of its row."""
    return getattr(value, "is_best", False)


def text(value: Any, digits: int = 3) -> str:
    """A value as tables and captions show it, with a dash for None and NaN.

    A float gets `digits` significant digits, or 12 if it is `Exact`. An integer is written in full,
    and so is the whole part of a float below 10⁷.
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)

    if isinstance(value, Share):
        return f"{value * value.total:.0f} of {value.total}"

    number = float(value)
    if isinstance(value, Marked):
        is_fixed = value.decimals is not None and digits == 3
        written = f"{number:.{value.decimals}f}" if is_fixed else text(number, digits)
        return "≈" + written if value.is_estimate else written
    if isinstance(value, Exact):
        digits = 12
    if isinstance(value, numbers.Integral) or 10**digits - 0.5 <= abs(number) < 1e7:
        return f"{number:.0f}"
    rounded = f"{number:.{digits}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", rounded)  # 1e+07 becomes 1e7, and 1e-06 becomes 1e-6


def evenly(values: Iterable[Any], digits: int = 3) -> list[Any]:
    """Some values, in which all the numbers are to be shown with the same number of decimals.

    That is as many as the `Exact` ones have, or else enough to give the least so many digits.
    Numbers that would need over six decimals stay as they are.
    """
    values = list(values)
    floats = [value for value in values if isinstance(value, float) and 0 < abs(value) < math.inf]
    exact = [value for value in floats if isinstance(value, Exact)]
    if exact or all(value.is_integer() for value in floats):
        written = [np.format_float_positional(value) for value in exact]
        decimals = max((len(number.partition(".")[2]) for number in written), default=0)
    else:
        decimals = max(digits - 1 - math.floor(math.log10(min(map(abs, floats)))), 0)
    return [
        Marked.of(value, **getattr(value, "__dict__", {}) | {"decimals": decimals})
        if isinstance(value, float) and math.isfinite(value) and decimals <= 6
        else value
        for value in values
    ]


def heading_rows(table: pd.DataFrame) -> list[list[str]]:
    """The headings of a table, with those of its index first, in a row for each of their levels."""
    columns = table.reset_index().columns
    return [list(map(text, columns.get_level_values(level))) for level in range(columns.nlevels)]


def joined_headings(table: pd.DataFrame) -> list[str]:
    """One heading for each column, such as "RBK IT", for a format that has only one row of them."""
    return [" ".join(levels).strip() for levels in zip(*heading_rows(table), strict=True)]


def value_rows(table: pd.DataFrame) -> list[list[Any]]:
    """The rows of a table, each of which starts with its labels from the index."""
    labels = table.index.to_frame().astype(object).to_numpy()
    return [
        [*label, *row] for label, row in zip(labels, table.astype(object).to_numpy(), strict=True)
    ]


def shown_rows(table: pd.DataFrame) -> list[list[Any]]:
    """The `value_rows`, with a repeated first label left blank if the index has several levels.

    A column that has `Exact` numbers shows all its numbers with as many decimals as those have.
    """
    columns = [
        evenly(column) if any(isinstance(value, Exact) for value in column) else column
        for column in zip(*value_rows(table), strict=True)
    ]
    rows = [list(row) for row in zip(*columns, strict=True)]
    if table.index.nlevels > 1:
        labels = list(table.index)
        for number in range(1, len(rows)):
            for level in range(table.index.nlevels - 1):
                if labels[number][: level + 1] == labels[number - 1][: level + 1]:
                    rows[number][level] = ""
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
        has_numbers = any(
            isinstance(value, Quartiles) or not isinstance(value, str) for value in column
        )
        if most_words > PROSE:
            chosen.append("p")
        elif position < table.index.nlevels:
            chosen.append("l")
        elif has_numbers or has_groups:
            chosen.append("r")
        else:
            chosen.append("l")
    return chosen
