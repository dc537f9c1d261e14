"""Text and tables as LaTeX that a plain article compiles, with booktabs alone."""

import itertools
import re
import unicodedata
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pylatexenc.latexencode import unicode_to_latex

from obk.workbook import context, tables
from obk.workbook.names import escaped

_HAS_GLYPH = re.compile("(?![«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų])[ -~¡-žΑ-Ωα-ω–—‘’“”†‡•…‖⁰⁴-⁹₀-₉←→∇−√∞≈≠≤≥]")
_SPELLED = {'"': r"\texttt{\char34}", "|": r"{\textbar}", "\N{ZERO WIDTH SPACE}": ""}
_DIGIT = 1.5  # mm, in 8 pt type
_LINES = 52  # on a page
_TABULAR = r"""\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%%
\renewcommand{\arraystretch}{0.88}\providecommand{\resizebox}[3]{#3}%%
\ifcsname TPTsav@tabular*\endcsname\renewcommand{\resizebox}[3]{#3}\fi%% not in threeparttable
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{\begin{tabular}{@{}%s@{}}\toprule
%s
\bottomrule\end{tabular}}}%%"""
_PARTS = r"""%% In %(n)d parts. \def\obkpart{1} before \input gives one alone.
\ifdefined\obkpart\ifnum\obkpart>%(n)d \errmessage{No such part}\fi\fi"""
_PART = "\\ifnum\\ifdefined\\obkpart\\obkpart\\else%d\\fi=%d\\relax\\par\\medskip\n%s\n\\par\\fi"


def character(letter: str) -> str:
    """One character, or its code with a warning if LaTeX's own fonts lack it."""
    if letter in _SPELLED or _HAS_GLYPH.fullmatch(letter):
        return _SPELLED.get(letter, unicode_to_latex(letter, False, "braces-all", "unihex", False))
    context.tell(f"LaTeX lacks {letter}, so its files have U+{ord(letter):04X}.", "warning")
    return rf"\texttt{{U+{ord(letter):04X}}}"


def latex_text(value: Any) -> str:
    """A value on one line, escaped so that LaTeX prints it as it is, but for its formulas."""
    line = unicodedata.normalize("NFC", " ".join(tables.text(value).split()))
    line = escaped(line, lambda part: "".join(map(character, part)).replace("--", "-{}-"))
    line = "{" + line + "}" if line.startswith(("[", "*")) else line  # or a \\ would take these
    return rf"\textbf{{{line}}}" if hasattr(value, "is_best") else line


def to_latex(table: pd.DataFrame, *comments: str) -> str:
    """A table as a tabular, or in parts if a count of its characters shows that it must be."""
    room = (context.now.width or 121) / _DIGIT  # a plain article has 121 mm
    tops = pd.factorize(table.columns.get_level_values(0))[0] if table.columns.nlevels > 1 else []
    groups = tops if len(set(tops)) > 1 else range(table.shape[1])
    numbers = np.unique(groups)
    for count in range(1, max(len(numbers), 1) + 1):
        pieces = [table.loc[:, np.isin(groups, own)] for own in np.array_split(numbers, count)]
        if all(_widths(piece, room)[1] <= room for piece in pieces):
            break
    parts = [_tabular(page, room) for piece in pieces for page in _pages(piece, room)]
    if len(parts) > 1:
        parts = [_PARTS % {"n": len(parts)}, *(_PART % (n, n, t) for n, t in enumerate(parts, 1))]
    return "\n".join([*(f"% {latex_text(line)}" for line in comments if line), *parts, ""])


def _digits(value: Any) -> float:
    """The width of a cell in digits. A capital counts for more, and a point or a space for less."""
    words = escaped(tables.text(value), str, lambda formula: re.sub(r"\\\w+|[${}^_]", ".", formula))
    narrow = re.findall(r"[ .,()\[\]il]", words)
    return len(words) + 0.45 * (sum(map(str.isupper, words)) - len(narrow))


def _widths(table: pd.DataFrame, room: float) -> tuple[np.ndarray, float]:
    """The width that each column gets, and the least for them all. Headings and long cells wrap."""
    (*_, headings), rows = tables.grid(table)
    longest = np.array([[*map(_digits, row)] for row in [headings, *rows]])
    columns = [" ".join(map(tables.text, column)) for column in zip(headings, *rows, strict=True)]
    words = [max(map(_digits, re.split("[ :]", column))) for column in columns]
    least = np.maximum(words, longest[1:].max(axis=0, initial=0).clip(0, 14))
    needed = least.sum() + 1.4 * (len(least) - 1)
    wanted = longest.max(axis=0) - least
    spare = 0.95 * room - needed  # since a count of characters is rough
    return least + wanted * np.clip(spare / max(wanted.sum(), 1), 0, 1), needed


def _pages(table: pd.DataFrame, room: float) -> list[pd.DataFrame]:
    """A table cut into runs of rows that a page holds. A row that wraps also leaves ragged ends."""
    widths = _widths(table, room)[0] + 1e-6
    lines = np.ceil([max([*map(_digits, row)] / widths) for row in tables.grid(table)[1]])
    page = (np.cumsum(np.where(lines > 1, 1.25 * lines, 1)) - 1) // _LINES
    return [table[page == number] for number in np.unique(page)] or [table]


def _tabular(table: pd.DataFrame, room: float) -> str:
    (*groups, last), rows = tables.grid(table)
    sides, widths = "".join(tables.sides(table)), _widths(table, room)[0]
    lines = []
    for group in groups:
        runs = itertools.groupby(range(len(group)), group.__getitem__)
        spans = [(latex_text(name), [*places]) for name, places in runs]
        heads = [rf"\multicolumn{{{len(own)}}}{{@{{}}c@{{}}}}{{{name}}}" for name, own in spans]
        rules = [rf"\cmidrule(l){{{own[0] + 1}-{own[-1] + 1}}}" for name, own in spans if name]
        lines += [" & ".join(heads) + r" \\", *rules]
    lines.append(" & ".join(map(partial(_cell, anchor="b"), last, widths, sides)) + r" \\ \midrule")
    for number, row in enumerate(rows):
        if number and row[0] != "" and (table.index.nlevels > 1 or "p" in sides):
            lines.append(r"\addlinespace[3pt]")
        lines.append(" & ".join(map(_cell, row, widths, sides)) + r" \\")
    return _TABULAR % (sides.replace("p", "l"), "\n".join(lines))


def _cell(value: Any, width: float, side: str, anchor: str = "t") -> str:
    """A cell, which wraps if it is wider than its column."""
    ragged = r"\raggedleft" if side == "r" else r"\raggedright"
    inside = rf"{ragged}\strut {latex_text(value)}\strut".replace(":", r":\allowbreak{}")
    box = rf"\parbox[{anchor}]{{{np.ceil(width * _DIGIT):.0f}mm}}{{{inside}}}"
    return box if _digits(value) > width + 1e-6 else latex_text(value)
