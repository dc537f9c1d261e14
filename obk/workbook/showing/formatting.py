"""A table as LaTeX, CSV, Markdown and HTML. Whatever a cell's text holds, it stays text."""

import csv
import html
import io
import itertools
import math
import numbers
import re
from typing import Any

import pandas as pd
from pylatexenc.latexencode import UnicodeToLatexEncoder

from obk.core.resources import NOTEBOOKS
from obk.workbook.showing import typesetting
from obk.workbook.showing.typesetting import Column, Font, Part

PROSE = 4  # a column wraps if a cell has more words than this
MISSING = "–"
VERDICTS = {
    "replicated": ("●", r"$\bullet$", "#0b6b4f"),
    "partly": ("◐", r"$\odot$", "#8a5a00"),
    "not replicated": ("✕", r"$\times$", "#b3261e"),
    "not testable": ("○", r"$\circ$", "#666666"),
}
"""Each has a sign, which LaTeX writes its own way, and a colour."""

_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces-all",
    unknown_char_policy="unihex",
    unknown_char_warning=False,
)


class Exact(float):
    """A number to show with all its digits, such as one of the paper's."""


class Marked(float):
    """A number that is the best of its row, or only an estimate."""

    is_best = is_estimate = False

    @classmethod
    def of(cls, value: float, *, is_best: bool = False, is_estimate: bool = False) -> float:
        marked = cls(value)
        marked.is_best, marked.is_estimate = is_best, is_estimate
        return marked


def _is_best(value: Any) -> bool:
    return isinstance(value, Marked) and value.is_best


def text(value: Any, digits: int = 3) -> str:
    """Whole numbers in full, and other numbers to `digits` significant digits."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if isinstance(value, Marked) and value.is_estimate:
        return "≈" + text(number, digits)
    digits = 12 if isinstance(value, Exact) else digits
    if isinstance(value, numbers.Integral) or 10**digits - 0.5 <= abs(number) < 1e7:
        return f"{number:.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{number:.{digits}g}")


def latex_text(value: str) -> str:
    escaped = _ENCODER.unicode_to_latex(" ".join(value.split()))
    escaped = escaped.replace("|", r"{\textbar}").replace("--", "-{}-")
    escaped = escaped.replace('"', r"\texttt{\char34}")
    return "{" + escaped + "}" if escaped.startswith(("[", "*")) else escaped


def _grid(table: pd.DataFrame) -> tuple[list[list[str]], list[list[Any]]]:
    """The rows of headings, and the rows of values, with the index as the first columns."""
    flat = table.reset_index()
    levels = range(flat.columns.nlevels)
    headings = [[text(name) for name in flat.columns.get_level_values(level)] for level in levels]
    return headings, [list(row) for row in flat.astype(object).itertuples(index=False)]


def _rows(table: pd.DataFrame, rows: range | None = None) -> list[list[Any]]:
    """In a nested index, a first label that repeats is left blank."""
    kept = _grid(table if rows is None else table.iloc[rows.start : rows.stop])[1]
    if table.index.nlevels > 1:
        for above, row in reversed(list(itertools.pairwise(kept))):
            row[0] = "" if row[0] == above[0] else row[0]
    return kept


def _alignments(table: pd.DataFrame) -> list[str]:
    """l, r, or p for prose."""
    kinds = []
    for position, column in enumerate(zip(*_grid(table)[1], strict=True)):
        has_numbers = any(not isinstance(value, str) for value in column)
        is_prose = max(len(text(value).split()) for value in column) > PROSE
        is_label = position < table.index.nlevels or not (has_numbers or table.columns.nlevels > 1)
        kinds.append("p" if is_prose else "l" if is_label else "r")
    return kinds or ["l"] * len(_grid(table)[0][0])


def _single_headings(table: pd.DataFrame) -> list[str]:
    return [" ".join(parts).strip() for parts in zip(*_grid(table)[0], strict=True)]


def _spans(headings: list[str]) -> list[tuple[str, int]]:
    return [(name, len(list(run))) for name, run in itertools.groupby(headings)]


def to_latex(table: pd.DataFrame, width: float | None = None, caption: str = "") -> str:
    """One booktabs tabular, or several if it would not fit a page this many millimetres wide.

    On a page narrower than that, they shrink if graphicx is loaded.
    """
    (*groups, headings), rows, kinds = _grid(table)[0], _rows(table), _alignments(table)
    columns = [
        Column(
            heading,
            ["× " * (text(row[i]) in VERDICTS) + text(row[i]) for row in rows],
            " ".join(group[i] for group in groups).strip(),
            any(_is_best(row[i]) for row in rows),
        )
        for i, heading in enumerate(headings)
    ]
    labels = table.index.nlevels
    for i in range(labels * bool(groups)):  # a label's name stands with the other headings
        columns[i] = Column(columns[i].heading or columns[i].group, columns[i].cells)
    is_spaced = labels > 1 or "p" in kinds
    breaks = [number for number, row in enumerate(rows) if is_spaced and row[0] != ""]
    font, parts = typesetting.arrange(columns, labels, breaks, width or typesetting.ARTICLE_WIDTH)
    lines = [f"% {latex_text(caption)}"] * bool(caption)
    if len(parts) > 1:
        lines.append(rf"% In {len(parts)} parts. \def\obkpart{{1}} before \input gives one alone.")
        beyond = rf"\errmessage{{This table has only {len(parts)} parts}}"
        lines.append(rf"\ifdefined\obkpart\ifnum\obkpart>{len(parts)} {beyond}\fi\fi")
    for number, part in enumerate(parts, start=1):
        chosen = rf"\ifnum\ifdefined\obkpart\obkpart\else{number}\fi={number}\relax"
        lines += [chosen + r"\par\ifvmode\medskip\fi"] * (len(parts) > 1)
        lines += _tabular(columns, kinds, _rows(table, part.rows), breaks, font, part)
        lines += [r"\par\fi"] * (len(parts) > 1)
    return "\n".join([*lines, ""])


def _tabular(
    columns: list[Column],
    kinds: list[str],
    rows: list[list[Any]],
    breaks: list[int],
    font: Font,
    part: Part,
) -> list[str]:
    def cell(value: Any, ems: float, place: str = "t", side: str = "raggedright") -> str:
        plain = text(value)
        if plain in VERDICTS:
            return f"{VERDICTS[plain][1]}~{plain}"
        if typesetting.ems(plain) <= ems + 1e-6:
            return rf"\textbf{{{latex_text(plain)}}}" if _is_best(value) else latex_text(plain)
        broken = "".join(
            latex_text(piece) + (" " if piece.endswith(" ") else r"\allowbreak{}")
            for piece in typesetting.pieces(plain)
        ).removesuffix(r"\allowbreak{}")
        broken = re.sub(r"(?<=\de)-(?=\d)", r"\\mbox{-}", broken)
        return rf"\parbox[{place}]{{{ems * font.em:.1f}pt}}{{\{side}\strut {broken}\strut}}"

    sides = {i: "r" if kinds[i] == "r" else "l" for i in part.widths}
    lines = [
        rf"\noindent{{\{font.command}\setlength{{\tabcolsep}}{{{typesetting.GAP / 2:g}pt}}%",
        r"\providecommand{\resizebox}[3]{#3}%",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{@{{}}{''.join(sides.values())}@{{}}}}",
        r"\toprule",
    ]
    if any(columns[i].group for i in sides):
        cells, rules, first = [], [], 1
        for name, run in itertools.groupby(sides, lambda i: columns[i].group):
            own = [part.widths[i] for i in run]
            last, room = first + len(own) - 1, sum(own) + (len(own) - 1) * typesetting.GAP / font.em
            ends = "@{}" * (first == 1) + "c" + "@{}" * (last == len(sides))
            cells.append(
                rf"\multicolumn{{{len(own)}}}{{{ends}}}{{{cell(name, room, 'b', 'centering')}}}"
            )
            rules += [rf"\cmidrule(l{'r' * (last < len(sides))}){{{first}-{last}}}"] * bool(name)
            first = last + 1
        lines += [" & ".join(cells) + r" \\", "".join(rules)]
    ragged = {i: "raggedleft" if side == "r" else "raggedright" for i, side in sides.items()}
    headings = (cell(columns[i].heading, part.widths[i], "b", ragged[i]) for i in sides)
    lines += [" & ".join(headings) + r" \\", r"\midrule"]
    for number, row in zip(part.rows, rows, strict=True):
        if number in breaks and number > part.rows.start:
            lines.append(rf"\addlinespace[{typesetting.SPACING}pt]")
        lines.append(
            " & ".join(cell(row[i], part.widths[i], "t", ragged[i]) for i in sides) + r" \\"
        )
    return [*lines, r"\bottomrule", r"\end{tabular}}}%"]


def to_csv(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):  # a spreadsheet would run these as formulas
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return text(value, 6).replace(MISSING, "")

    output = io.StringIO()
    rows = [_single_headings(table), *_grid(table)[1]]
    csv.writer(output, lineterminator="\n").writerows([map(cell, row) for row in rows])
    return output.getvalue()


def markdown_text(value: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$&])", r"\\\1", " ".join(value.split()))


def html_text(value: str) -> str:
    """A dollar sign in an element of its own cannot open a formula."""
    return html.escape(value).replace("$", "<span>$</span>")


def page_text(value: str) -> str:
    """Markdown for a notebook's page, where formulas are found after the backslashes are gone."""
    return markdown_text(value).replace(r"\$", r"<span>\$</span>")


def title(name: str) -> str:
    numbered = re.fullmatch(r"(table|figure)(\d+)(_.+)?", name)
    if not numbered:
        return name.replace("_", " ").capitalize() + "."
    return f"{numbered[1].capitalize()} {int(numbered[2])}{(numbered[3] or '').replace('_', ', ')}."


def to_markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if (plain := text(value)) in VERDICTS:
            return f"{VERDICTS[plain][0]} {plain}"
        return f"**{plain}**" if _is_best(value) else markdown_text(plain)

    rows = [
        list(map(markdown_text, _single_headings(table))),
        ["---:" if kind == "r" else "---" for kind in _alignments(table)],
        *(list(map(cell, row)) for row in _rows(table)),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_html(table: pd.DataFrame) -> str:
    """Notebook names become links."""

    def escape(value: Any) -> str:
        if (plain := text(value)) in VERDICTS:
            sign, _, colour = VERDICTS[plain]
            badge = f"background:{colour};color:white;padding:1px 6px;border-radius:8px"
            return f'<span style="{badge};white-space:nowrap">{sign} {plain}</span>'
        if re.fullmatch(r"\d\d_\w+", plain) and (NOTEBOOKS / f"{plain}.py").is_file():
            return f'<a href="{plain}.ipynb">{plain}</a>'
        if len(plain) < 12:
            plain = plain.replace(" ", "\N{NO-BREAK SPACE}")
        if _is_best(value):
            return f"<b>{plain}</b>"
        whole = r'<span style="white-space:nowrap">\g<0></span>'
        return re.sub(r"(RSE )?[\d.]+e-\d+", whole, html_text(plain))

    styles = {"l": "left", "r": "right", "p": "left;min-width:10em"}
    sides = [styles[kind] for kind in _alignments(table)]

    def line(tag: str, cells: list[str]) -> str:
        pairs = zip(sides, cells, strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)

    *groups, last = _grid(table)[0]
    head = [
        "".join(
            f'<th colspan="{n}" style="text-align:center">{escape(name)}</th>'
            for name, n in _spans(group)
        )
        for group in groups
    ] + [line("th", list(map(escape, last)))]
    body = [line("td", list(map(escape, row))) for row in _rows(table)]
    parts = ("".join(f"<tr>{row}</tr>\n" for row in rows) for rows in (head, body))
    return '<table style="table-layout:auto"><thead>{}</thead><tbody>{}</tbody></table>'.format(
        *parts
    )
