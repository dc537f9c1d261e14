"""Fit a table to a page: wrap its text, split its columns and rows, and never go below 7 pt.

Lengths are in TeX's points, or in ems of the table's font where that is said. The widths of text
are estimates for Computer Modern, which is wider than most fonts.
"""

import itertools
import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

ARTICLE_WIDTH = 121  # mm: the text of LaTeX's plain article
PAGE_HEIGHT = 490  # which leaves room for a caption
SPACING = 3  # between groups of rows
NARROWEST_PROSE = 8  # em

_LETTER_EMS = {
    "0123456789": 0.5,
    "ijl.,:;!'|[] ": 0.3,
    "frst()-": 0.41,
    "mw%≈<>=+−×": 0.82,
    "MW": 1.0,
}
_PIECE = re.compile(r"\(?(?:e-\d|[^ :/_(-]){1,16}[ :/_-]*|[ :/_(-]+")


@dataclass(frozen=True)
class Font:
    """A size of type.

    Attributes
    ----------
    command
        The LaTeX command that selects it, without the backslash.
    em
        The width of an em.
    leading
        The distance from one line to the next, before `stretch`, which sets the rows closer.
    gap
        The space between two columns.
    share
        How much of the page's width a table may take. The usual share also fits the two columns of
        LaTeX's article, which are 81 mm wide and not 84.
    """

    command: str
    em: float
    leading: float
    gap: float
    share: float = 0.96
    stretch: float = 1


FONTS = (
    Font("footnotesize", em=8.5, leading=9.5, gap=6),
    Font("footnotesize", em=8.5, leading=9.5, gap=6, stretch=0.88),
    Font("scriptsize", em=7.97, leading=8, gap=6),
    Font("scriptsize", em=7.97, leading=8, gap=3, share=0.99),
)
"""The sizes that a table may have, with the preferred one first."""


def ems(text: str) -> float:
    """The estimated width of some text on one line, in ems."""
    return sum(_letter_ems(letter) for letter in text)


def _letter_ems(letter: str) -> float:
    for letters, width in _LETTER_EMS.items():
        if letter in letters:
            return width
    return 0.76 if letter.isupper() else 0.52


def pieces(text: str) -> list[str]:
    """The text cut into one or more pieces, at the places where a line may be broken.

    Those are after a space, a colon, a slash, an underscore or a hyphen that is not the sign of an
    exponent, before an opening bracket, and after 16 letters without any of these.
    """
    if not text:
        return [""]
    return _PIECE.findall(text)


def _longest_piece(text: str) -> float:
    """Find the least width in ems to which some text can be wrapped."""
    return max(ems(piece.rstrip()) for piece in pieces(text))


def _line_count(text: str, width: float) -> int:
    """Count the lines of some text when it is wrapped to this many ems."""
    if ems(text) <= width:
        return 1
    count = 1
    used = 0.0
    for piece in pieces(text):
        if used > 0 and used + ems(piece.rstrip()) > width:
            count += 1
            used = 0.0
        used += ems(piece)
    return count


@dataclass(frozen=True)
class Column:
    """The text of one column of a table.

    Attributes
    ----------
    heading
        The column's own heading.
    cells
        The text in each row.
    group
        The heading over this column and its neighbours, if there is one.
    has_bold
        Whether any cell is in bold, which is wider.
    """

    heading: str
    cells: list[str]
    group: str = ""
    has_bold: bool = False

    @cached_property
    def natural(self) -> float:
        """The width in ems at which nothing in the column wraps."""
        widest = max(ems(text) for text in [self.heading, *self.cells])
        return max(self.least, widest)

    @cached_property
    def least(self) -> float:
        """The least width in ems at which no piece is cut and no short cell wraps."""
        width = 0.0
        for cell in self.cells:
            unwrapped = min(ems(cell), NARROWEST_PROSE)
            width = max(width, unwrapped, _longest_piece(cell))
        if self.has_bold:
            width *= 1 + 1 / 7
        return max(_longest_piece(self.heading), width)


@dataclass(frozen=True)
class Part:
    """The rows and the columns of a table that go into one tabular.

    Attributes
    ----------
    rows
        The positions of its rows in the table.
    widths
        The width in ems of each of its columns, under the column's position in the table.
    """

    rows: range
    widths: dict[int, float]


def arrange(
    columns: list[Column], labels: int, breaks: list[int], millimetres: float
) -> tuple[Font, list[Part]]:
    """The first of the `FONTS` that fits a table in the fewest parts, and those parts in order.

    Each part fits a page whose text is `millimetres` wide, and repeats the first `labels` columns.
    `breaks` are the rows that start a group, which is kept on one page if it can be.
    """
    layouts = []
    for font in FONTS:
        room = font.share * millimetres * 72.27 / 25.4
        parts = []
        for chosen in _split_columns(columns, labels, room / font.em, font.gap / font.em):
            gaps = font.gap * (len(chosen) - 1)
            widths = _widths(columns, chosen, (room - gaps) / font.em)
            for rows in _split_rows(columns, widths, breaks, font):
                parts.append(Part(rows, widths))
        layouts.append((font, parts))
    return min(layouts, key=lambda layout: len(layout[1]))


def _least_widths(columns: list[Column], chosen: list[int]) -> dict[int, float]:
    """Find the least width of each chosen column, such that each group's heading fits too."""
    widths = {}
    for group, members in itertools.groupby(chosen, lambda i: columns[i].group):
        least = {i: columns[i].least for i in members}
        lacking = max(_longest_piece(group) - sum(least.values()), 0)
        for i, width in least.items():
            widths[i] = width + lacking / len(least)
    return widths


def _split_columns(columns: list[Column], labels: int, room: float, gap: float) -> list[list[int]]:
    """Share the columns among the fewest parts that fit `room` ems, as evenly as they can be."""
    label_columns = list(range(labels))

    def fits(chosen: list[int]) -> bool:
        widths = _least_widths(columns, label_columns + chosen)
        return sum(widths.values()) <= room - gap * (len(widths) - 1)

    # A unit is never split. It is a whole group if that fits, and otherwise a single column.
    units = []
    for group, members in itertools.groupby(
        range(labels, len(columns)), lambda i: columns[i].group
    ):
        positions = list(members)
        if group and fits(positions):
            units.append(positions)
        else:
            units += [[i] for i in positions]

    # Filling each part in turn gives the fewest parts, but may leave little for the last.
    parts: list[list[int]] = [[]]
    for unit in units:
        if parts[-1] and not fits(parts[-1] + unit):
            parts.append([])
        parts[-1] += unit

    even_parts = _share_evenly(units, len(parts))
    if all(fits(part) for part in even_parts):
        parts = even_parts
    return [label_columns + part for part in parts]


def _share_evenly(units: list[list[int]], count: int) -> list[list[int]]:
    """Join the units, in order, into `count` parts with about as many units in each."""
    parts = []
    for share in np.array_split(range(len(units)), count):
        part = []
        for number in share:
            part += units[number]
        parts.append(part)
    return parts


def _widths(columns: list[Column], chosen: list[int], room: float) -> dict[int, float]:
    """Share `room` ems: first to the columns that want little, and then to prose by its length."""
    widths = _least_widths(columns, chosen)
    spare = max(room - sum(widths.values()), 0)
    wanted = {i: max(columns[i].natural - widths[i], 0) for i in chosen}
    for i in sorted(chosen, key=lambda i: wanted[i]):
        if wanted[i] > 0:
            total_weight = sum(math.sqrt(extra) for extra in wanted.values())
            share = spare * math.sqrt(wanted[i]) / total_weight
            given = min(wanted[i], share)
            widths[i] += given
            spare -= given
        del wanted[i]
    return widths


def _split_rows(
    columns: list[Column], widths: dict[int, float], breaks: list[int], font: Font
) -> list[range]:
    """The rows of each page, which starts at one of the `breaks` if it can."""
    heights = []
    for row in range(len(columns[0].cells)):
        lines = max(_line_count(columns[i].cells[row], width) for i, width in widths.items())
        height = font.leading * (lines - 1 + font.stretch)
        if row in breaks:
            height += SPACING
        heights.append(height)

    heading_lines = max(_line_count(columns[i].heading, width) for i, width in widths.items())
    room = PAGE_HEIGHT - (heading_lines + 3) * font.leading  # 3 for the groups and the rules

    pages = []
    start = 0
    for row in range(1, len(heights)):
        if sum(heights[start : row + 1]) > room:
            breaks_on_page = [place for place in breaks if start < place <= row]
            stop = max(breaks_on_page, default=row)
            pages.append(range(start, stop))
            start = stop
    pages.append(range(start, len(heights)))
    return pages
