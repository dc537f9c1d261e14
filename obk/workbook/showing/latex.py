"""Write text and tables as LaTeX. `typesetting` decides the widths and where a table is split."""

import itertools
import re
import unicodedata
from functools import cache
from typing import Any

import pandas as pd
from pylatexenc.latexencode import UnicodeToLatexEncoder

from obk.workbook.showing import grid, typesetting
from obk.workbook.showing.grid import Badge, text
from obk.workbook.showing.names import parts
from obk.workbook.showing.typesetting import Column, Font, Part

_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces-all",
    unknown_char_policy="unihex",
    unknown_char_warning=False,
)
_IN_PLAIN_ARTICLE = re.compile("(?![«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų])[¡-žΑ-Ωα-ω–—‘’“”†‡•…‖⁰⁴-⁹₀-₉←→∇−√∞≈≠≤≥]")
_CYRILLIC = "абвгґдеёєжзиіїйклмнопрстуфхцчшщъыьэюя"
_LATIN = "a b v g g d e yo ye zh z i i yi y k l m n o p r s t u f kh ts ch sh shch ' y ' e yu ya"
_IN_LATIN = dict(zip(_CYRILLIC, _LATIN.split(), strict=True))
_SPELLED = {'"': r"\texttt{\char34}", "|": r"{\textbar}", "\N{ZERO WIDTH SPACE}": ""}
_JUSTIFICATIONS = {"l": "raggedright", "r": "raggedleft"}


def latex_text(value: str) -> str:
    """The text on one line, escaped so that LaTeX prints it as it is, but for its formulas."""
    pieces = parts(value)
    for number in range(0, len(pieces), 2):
        letters = unicodedata.normalize("NFC", pieces[number])
        pieces[number] = "".join(map(latex_character, letters)).replace("--", "-{}-")
    escaped = "".join(pieces)
    if escaped.startswith(("[", "*")):  # the \\ that ends the row above would take these
        return "{" + escaped + "}"
    return escaped


@cache
def latex_character(character: str) -> str:
    """Spell one character so that a plain article compiles it, with no further fonts."""
    if character in _SPELLED:
        return _SPELLED[character]
    if " " <= character <= "~" or _IN_PLAIN_ARTICLE.fullmatch(character):
        return _ENCODER.unicode_to_latex(character)
    if character.lower() in _IN_LATIN:
        latin = _IN_LATIN[character.lower()]
        return latin.capitalize() if character.isupper() else latin
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    if bare and bare != character:
        return "".join(map(latex_character, bare))
    return rf"\ensuremath{{\langle}}\texttt{{U+{ord(character):04X}}}\ensuremath{{\rangle}}"


def to_latex(
    table: pd.DataFrame, width: float | None = None, caption: str = "", notes: str = ""
) -> str:
    """A table as a booktabs tabular, or as several if one would not fit the page.

    `width` is that of the page's text in millimetres, by default that of LaTeX's article. On a
    narrower page the tabulars shrink if graphicx is loaded. Each repeats the table's index, and the
    caption and the notes are only comments on the first lines.
    """
    if not width:
        width = typesetting.ARTICLE_WIDTH
    columns = _columns(table)
    breaks = _breaks(table)
    font, arranged = typesetting.arrange(columns, table.index.nlevels, breaks, width)

    lines = [f"% {latex_text(comment)}" for comment in (caption, notes) if comment]
    tabulars = [_tabular(table, columns, breaks, font, part) for part in arranged]
    if len(tabulars) == 1:
        lines += tabulars[0]
    else:
        lines += _selectable_parts(tabulars)
    return "\n".join(lines) + "\n"


def _columns(table: pd.DataFrame) -> list[Column]:
    """Collect the text of each column, for `typesetting` to measure."""
    *group_rows, headings = grid.heading_rows(table)
    rows = grid.shown_rows(table)
    columns = []
    for position, heading in enumerate(headings):
        values = [row[position] for row in rows]
        cells = [_measured_text(value) for value in values]
        group = " ".join(row[position] for row in group_rows).strip()
        if group_rows and position < table.index.nlevels:
            # pandas puts the name of an index in the top row, but it belongs with the headings.
            columns.append(Column(heading or group, cells))
        else:
            has_bold = any(grid.is_bold(value) for value in values)
            columns.append(Column(heading, cells, group, has_bold))
    return columns


def _measured_text(value: Any) -> str:
    """A text that is about as wide as a cell, with a letter for each command in a formula."""
    pieces = parts(text(value))
    pieces[1::2] = [
        re.sub(r"[${}^_ ]", "", re.sub(r"\\[a-zA-Z]+", "x", piece)) for piece in pieces[1::2]
    ]
    return ("× " if isinstance(value, Badge) else "") + "".join(pieces)


def _breaks(table: pd.DataFrame) -> list[int]:
    """Find the rows that get space above them: each new first label, or each row of prose."""
    if table.index.nlevels == 1 and "p" not in grid.alignments(table):
        return []
    return [number for number, row in enumerate(grid.shown_rows(table)) if row[0] != ""]


def _selectable_parts(tabulars: list[list[str]]) -> list[str]:
    r"""Join the parts of a split table so that \obkpart, if it is defined, selects one."""
    count = len(tabulars)
    error = rf"\errmessage{{This table has only {count} parts}}"
    lines = [
        rf"% In {count} parts. \def\obkpart{{1}} before \input gives one alone.",
        rf"\ifdefined\obkpart\ifnum\obkpart>{count} {error}\fi\fi",
    ]
    for number, tabular in enumerate(tabulars, start=1):
        if_selected = rf"\ifnum\ifdefined\obkpart\obkpart\else{number}\fi={number}\relax"
        lines.append(if_selected + r"\par\ifvmode\medskip\fi")
        lines += tabular
        lines.append(r"\par\fi")
    return lines


def _tabular(
    table: pd.DataFrame, columns: list[Column], breaks: list[int], font: Font, part: Part
) -> list[str]:
    """Write the lines of one part of a table."""
    alignments = grid.alignments(table)
    sides = {i: "r" if alignments[i] == "r" else "l" for i in part.widths}

    def row_line(values: list[Any], anchor: str) -> str:
        cells = [
            _cell(values[i], width, font, anchor, _JUSTIFICATIONS[sides[i]])
            for i, width in part.widths.items()
        ]
        return _row(cells)

    lines = [
        rf"\noindent{{\{font.command}\setlength{{\tabcolsep}}{{{font.gap / 2:g}pt}}%",
        rf"\renewcommand{{\arraystretch}}{{{font.stretch:g}}}%",
        r"\providecommand{\resizebox}[3]{#3}%",
        # threeparttable measures the tabular itself, and cannot do so inside a box.
        r"\ifcsname TPTsav@tabular*\endcsname\renewcommand{\resizebox}[3]{#3}\fi%",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        r"\begin{tabular}{@{}" + "".join(sides.values()) + "@{}}",
        r"\toprule",
    ]
    if any(columns[i].group for i in part.widths):
        lines += _group_headings(columns, font, part)
    lines.append(row_line([column.heading for column in columns], anchor="b"))
    lines.append(r"\midrule")

    # The table is cut first, so that a part which starts inside a group shows the group's label.
    rows = grid.shown_rows(table.iloc[part.rows.start : part.rows.stop])
    for number, row in zip(part.rows, rows, strict=True):
        if number in breaks and number > part.rows.start:
            lines.append(rf"\addlinespace[{typesetting.SPACING}pt]")
        lines.append(row_line(row, anchor="t"))
    lines.append(r"\bottomrule")
    lines.append(r"\end{tabular}}}%")
    return lines


def _group_headings(columns: list[Column], font: Font, part: Part) -> list[str]:
    """Write the row of headings that span several columns, and the rules under them."""
    cells = []
    rules = []
    first = 1
    for group, members in itertools.groupby(part.widths, lambda i: columns[i].group):
        widths = [part.widths[i] for i in members]
        last = first + len(widths) - 1
        is_rightmost = last == len(part.widths)

        alignment = "c"
        if first == 1:
            alignment = "@{}" + alignment
        if is_rightmost:
            alignment = alignment + "@{}"
        width = sum(widths) + (len(widths) - 1) * font.gap / font.em
        heading = _cell(group, width, font, "b", "centering")
        cells.append(rf"\multicolumn{{{len(widths)}}}{{{alignment}}}{{{heading}}}")

        if group:
            trimmed_ends = "l" if is_rightmost else "lr"
            rules.append(rf"\cmidrule({trimmed_ends}){{{first}-{last}}}")
        first = last + 1
    return [_row(cells), "".join(rules)]


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(value: Any, width: float, font: Font, anchor: str, justification: str) -> str:
    """A cell as LaTeX, which is a paragraph with this `anchor` if it is wider than `width` ems."""
    plain = text(value)
    if isinstance(value, Badge):
        return f"{value.latex_sign}~{plain}"
    if typesetting.ems(_measured_text(value)) > width + 1e-6:
        weight = r"\bfseries" if grid.is_bold(value) else ""
        paragraph = rf"\{justification}{weight}\strut {_breakable(plain)}\strut"
        return rf"\parbox[{anchor}]{{{width * font.em:.1f}pt}}{{{paragraph}}}"
    if grid.is_bold(value):
        return rf"\textbf{{{latex_text(plain)}}}"
    return latex_text(plain)


def _breakable(plain: str) -> str:
    """Escape text, and let LaTeX break its lines where `typesetting` expects them to break."""
    if len(parts(plain)) > 1:  # a formula must stay whole
        return latex_text(plain)
    allow_break = r"\allowbreak{}"
    escaped = ""
    for piece in typesetting.pieces(plain):
        escaped += latex_text(piece)
        escaped += " " if piece.endswith(" ") else allow_break
    escaped = escaped.removesuffix(allow_break)
    return re.sub(r"(?<=\de)-(?=\d)", r"\\mbox{-}", escaped)  # no break inside 1e-6
