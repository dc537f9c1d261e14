"""Write text and tables as CSV, Markdown and HTML. Whatever a cell's text holds, it stays text.

A notebook also finds here how a value is written (from `grid`) and the LaTeX (from `latex`).
"""

import csv
import html
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from obk.workbook.showing import grid
from obk.workbook.showing.grid import MISSING, PROSE, Badge, Exact, Marked, NotebookName, text
from obk.workbook.showing.latex import latex_text, to_latex
from obk.workbook.showing.names import parts

__all__ = [
    "MISSING",
    "PROSE",
    "Exact",
    "Marked",
    "html_text",
    "latex_text",
    "markdown_text",
    "page_text",
    "text",
    "title",
    "to_csv",
    "to_html",
    "to_latex",
    "to_markdown",
]

_HTML_STYLES = {
    "l": "text-align:left",
    "r": "text-align:right",
    "p": "text-align:left;min-width:10em",
}
_WIDEST_LABELS = 18  # ems, beyond which row labels that stay in sight would fill a phone


def title(name: str) -> str:
    """The words that open a caption, such as "Table 4, ours." for table04_ours.

    A name that is not of one of the paper's tables or figures gives "".
    """
    numbered = re.fullmatch(r"(table|figure)(\d+)(_.+)?", name)
    if numbered is None:
        return ""
    kind, number, variant = numbered.groups(default="")
    return f"{kind.capitalize()} {int(number)}{variant.replace('_', ', ')}."


def to_csv(table: pd.DataFrame) -> str:
    """A table as CSV, with one row of headings, values to six digits, and missing ones empty."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    for row in [grid.joined_headings(table), *grid.value_rows(table)]:
        writer.writerow([_csv_cell(value) for value in row])
    return output.getvalue()


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return text(value, 6).replace(MISSING, "")
    if value.lstrip().startswith(("=", "+", "-", "@")):  # a spreadsheet would run it as a formula
        return "'" + value
    return value


def markdown_text(value: str) -> str:
    """The text on one line, escaped so that a Markdown file shows it as it is."""
    return _escaped(value, _markdown_escaped)


def _markdown_escaped(plain: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$&~])", r"\\\1", plain)


def _escaped(value: str, escape: Callable[[str], str], formula: Callable[[str], str] = str) -> str:
    """A text on one line, with `escape` applied to all but the formulas that are to be typeset."""
    pieces = parts(value)
    pieces[::2] = map(escape, pieces[::2])
    # A bar would end the cell of a Markdown table.
    pieces[1::2] = [
        formula(piece.replace(r"\|", r"\Vert ").replace("|", r"\vert ")) for piece in pieces[1::2]
    ]
    return "".join(pieces)


def page_text(value: str) -> str:
    """The text on one line, escaped so that the Markdown of a notebook's page shows it as it is.

    Each dollar sign gets an element of its own. A backslash is not enough, because a notebook looks
    for formulas after the backslashes are gone.
    """
    return markdown_text(value).replace(r"\$", r"<span>\$</span>")


def to_markdown(table: pd.DataFrame) -> str:
    """A table as a Markdown pipe table, with one row of headings."""
    headings = [markdown_text(heading) for heading in grid.joined_headings(table)]
    rules = ["---:" if alignment == "r" else "---" for alignment in grid.alignments(table)]
    rows = [headings, rules]
    for row in grid.shown_rows(table):
        rows.append([_markdown_cell(value) for value in row])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _markdown_cell(value: Any) -> str:
    plain = text(value)
    if isinstance(value, Badge):
        return f"{value.sign} {plain}"
    if grid.is_bold(value):
        return f"**{markdown_text(plain)}**"
    return markdown_text(plain)


def html_text(value: str) -> str:
    """The text escaped for a notebook's HTML, so that not even a dollar sign acts as markup."""
    return _escaped(
        value, lambda plain: html.escape(plain).replace("$", "<span>$</span>"), html.escape
    )


def to_html(table: pd.DataFrame) -> str:
    """A table as HTML, in which verdicts are coloured badges and notebooks' names are links.

    A table that holds prose has that class, so that a narrow page can list its cells by `title`.
    """
    alignments = grid.alignments(table)
    styles = [_HTML_STYLES[alignment] for alignment in alignments]
    *group_rows, headings = grid.heading_rows(table)
    rows = grid.shown_rows(table)
    if "p" in alignments:
        titles = map(html.escape, grid.joined_headings(table))
        attributes = [
            f'style="{s}" title="{title}"' for s, title in zip(styles, titles, strict=True)
        ]
    else:
        labels = [row[: table.index.nlevels] for row in [headings, *rows]]
        kept = itertools.zip_longest(styles, _kept_in_sight(labels), fillvalue="")
        attributes = [f'style="{style}{more}"' for style, more in kept]
    head = "".join(_html_group_row(groups) for groups in group_rows)
    head += _html_row("th", headings, attributes)
    body = "".join(_html_row("td", row, attributes) for row in rows)
    opening = (
        f'<table class="{"prose" if "p" in alignments else "numbers"}" style="table-layout:auto">'
    )
    return f"{opening}<thead>{head}</thead><tbody>{body}</tbody></table>"


def _kept_in_sight(labels: list[list[Any]]) -> Iterator[str]:
    """For each column of these row labels, the style that holds it still as the table scrolls."""
    left = 0.0
    for column in zip(*labels, strict=True):
        width = 0.6 * max(len(text(label)) for label in column) + 1  # in ems, with the padding
        if left + width < _WIDEST_LABELS:
            yield (
                f";position:sticky;left:{left:.1f}em;min-width:{width:.1f}em;box-sizing:border-box;"
                "background:var(--jp-layout-color0,white)"
            )
        left += width


def _html_group_row(groups: list[str]) -> str:
    """A row of headings in which equal neighbours share one cell."""
    cells = [
        f'<th colspan="{len(list(repeats))}" style="text-align:center">{_html_cell(group)}</th>'
        for group, repeats in itertools.groupby(groups)
    ]
    return f"<tr>{''.join(cells)}</tr>\n"


def _html_row(tag: str, values: list[Any], attributes: list[str]) -> str:
    cells = [
        f"<{tag} {its_own}>{_html_cell(value)}</{tag}>"
        for value, its_own in zip(values, attributes, strict=True)
    ]
    return f"<tr>{''.join(cells)}</tr>\n"


def _html_cell(value: Any) -> str:
    plain = text(value)
    if isinstance(value, Badge):
        style = f"background:{value.colour};color:white;padding:1px 6px;border-radius:8px"
        return f'<span style="{style};white-space:nowrap">{value.sign} {plain}</span>'
    if isinstance(value, NotebookName):
        return f'<a href="{plain}.ipynb">{plain}</a>'

    # Neither a short cell nor a number such as 1e-6 should be broken over two lines.
    if len(plain) < 12 and len(parts(plain)) == 1:
        plain = plain.replace(" ", "\N{NO-BREAK SPACE}")
    if grid.is_bold(value):
        return f"<b>{plain}</b>"
    unbroken = r'<span style="white-space:nowrap">\g<0></span>'
    return re.sub(r"(RSE )?[\d.]+e-\d+", unbroken, html_text(plain))
