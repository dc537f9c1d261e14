"""Show a notebook's tables and figures, and keep them as files for a manuscript."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import DisplayHandle, Image, Markdown, display
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook import context
from obk.workbook.showing import formatting, page, plots
from obk.workbook.showing.export import Files
from obk.workbook.showing.formatting import html_text, markdown_text, title
from obk.workbook.showing.names import problem_name
from obk.workbook.showing.rendering import rendered

NOTES = {
    r"CPU": " CPU stands for the elapsed time of a run with its set-up, by default on one thread.",
    r"\bIT\b": " IT is the number of iterations.",
    r"Epochs|epochs": " An epoch is m rows read.",
    r"Compiled": " A compiled method takes its steps in obk's compiled code, and not in NumPy.",
    r"\| [^|]*† \|": " A method with a dagger takes its steps in compiled code.",
    r"> \d": " “>” marks the iterations after which a limit stopped a run.",
    r"\bInf\b": " “Inf” is a run that reached 500 000 iterations.",
    r"RSE": " RSE is the squared error over the squared norm of the solution.",
    r"(?s)^(?!.*Cuthill).*(?<!-)\bRCM\b": " RCM is the reverse Cuthill–McKee ordering.",
    r"≈\d": " “≈” is an estimate from timed steps.",
}
"""A glossary: a pattern for each symbol, and the sentence that explains the symbol.

The notes below a table or a figure gain the sentence if the symbol appears in it or in its caption.
They go by the text on purpose, since they explain what the reader sees.
"""


class Report:
    """The tables, figures and headline numbers of one notebook.

    Each table and figure has a name, which its files take. A name such as table04 or figure05
    stands for the paper's Table 4 or Figure 5.

    `on_change` is called each time that something is added to its files. A silent report displays
    no text, table or figure, and leaves Matplotlib's settings alone.

    Attributes
    ----------
    files
        What has been kept so far, for `export.write`.
    in_notebook
        Whether there is a page to display things on.
    offered
        The name of every table and figure, whether `obk figures` asked for it or not.
    follows_matrices
        Whether a figure was kept whose matrices `obk figures --matrices` can choose.
    remarks
        Sentences that end every later caption, each under a key that says what it is about.
    """

    def __init__(
        self,
        notebook: str,
        is_silent: bool,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self.files = Files(notebook)
        self.in_notebook = get_ipython() is not None and not is_silent
        self.offered: list[str] = []
        self.follows_matrices = False
        self.remarks: dict[str, str] = {}
        self._on_change = on_change
        self._progress: DisplayHandle | None = None
        if not is_silent:
            plt.rcParams.update(page.style())

    def say(self, markdown: str) -> None:
        """Display some Markdown on the notebook's page, unless it is empty."""
        if self.in_notebook and markdown:
            display(Markdown(markdown))

    def progress(self, line: str | None) -> None:
        """Display a line of progress in place of the last one, or remove it if given None."""
        if file := os.environ.get(context.PROGRESS_VARIABLE):
            Path(file).write_text(line or "", "utf-8")
        if get_ipython() is None:
            return
        if self._progress is None:
            if line:
                self._progress = display({"text/plain": line}, raw=True, display_id=True)
        elif line:
            self._progress.update({"text/plain": line}, raw=True)
        else:
            self._progress.update({}, raw=True)
            self._progress = None

    def table(
        self, name: str, table: pd.DataFrame, caption: str, *, shown: bool = True, notes: str = ""
    ) -> None:
        """Display a table, and keep it as LaTeX, CSV and Markdown.

        Parameters
        ----------
        name
            The name of its files, without a suffix.
        table
            The table. Its index becomes the first columns.
        caption
            The caption, as plain text unless it has been through `typeset`.
        shown
            If false, the table is kept but not displayed.
        notes
            What else a reader must know. It goes below the table, with the `NOTES` on its symbols.

        Raises
        ------
        InputError
            If the table is to be kept and `name` is a path.
        """
        table = table.rename(index=problem_name)
        markdown = formatting.to_markdown(table)
        caption, notes = self._with_notes(caption, markdown, notes)
        if shown:
            self._display(table, _html_caption(name, caption), _html_notes(notes))
        self.offered.append(name)
        if context.current().request.wants(name):
            titled = _titled(name, markdown_text(caption), "**{}**")
            texts = {
                ".tex": formatting.to_latex(table, context.current().request.width, caption, notes),
                ".csv": formatting.to_csv(table),
                ".md": f"{titled}\n\n{markdown}\n{markdown_text(notes)}".rstrip() + "\n",
            }
            self._keep("tables", name, caption, {end: text.encode() for end, text in texts.items()})

    def figure(self, name: str, figure: Figure, caption: str, *, shown: bool = True) -> None:
        """Display a figure, keep it as PDF and PNG or as the style asks, and close it.

        Parameters
        ----------
        name
            The name of its files, without a suffix.
        figure
            The figure. Its panels are lettered here.
        caption
            The caption, as plain text unless it has been through `typeset`. The page adds the
            `NOTES` on its symbols.
        shown
            If false, the figure is kept but not displayed.

        Raises
        ------
        InputError
            If the figure is to be kept and `name` is a path, or TeX cannot set its text.
        """
        axis_labels = " ".join(f"{axes.get_xlabel()} {axes.get_ylabel()}" for axes in figure.axes)
        caption, notes = self._with_notes(caption, axis_labels)
        page.finish(figure)
        if self.in_notebook and shown:
            # Not `plt.show`, which shows nothing under some backends.
            display(
                Image(
                    rendered(figure, "page", ["png"], dpi=page.STYLE["figure.dpi"])[".png"],
                    alt=caption,
                )
            )
            html = _html_caption(name, caption) + _html_notes(notes)
            display({"text/html": html, "text/plain": _titled(name, caption, "{}")}, raw=True)
        self.offered.append(name)
        request = context.current().request
        if request.wants(name):
            self.follows_matrices |= figure.get_label() == plots.BY_MATRIX
            formats = request.formats(name) or ["pdf", "png", plt.rcParams["savefig.format"]]
            self._keep("figures", name, caption, rendered(figure, _checked(name), formats))
        plt.close(figure)

    def key_numbers(self, numbers: Mapping[str, Any]) -> None:
        """Display the few `numbers` that sum up a notebook's runs, each under its description.

        A float is shown to two digits, and a Series of truth values as a count such as "3 of 4". A
        test holds the prose of obk's notebooks to these numbers.
        """
        values = [
            f"{value.sum():.0f} of {len(value)}"
            if isinstance(value, pd.Series)
            else formatting.text(value, 2)
            for value in numbers.values()
        ]
        table = pd.DataFrame({"Key number": list(numbers), "In these runs": values})
        self._display(table.set_index("Key number"))

    def numbers(self, **values: float) -> None:
        r"""Keep headline numbers as LaTeX macros, unless `obk figures` was given names to build.

        Parameters
        ----------
        **values
            The numbers. For example, ``cpuSpeedup=2.5`` becomes the macro ``\obkCpuSpeedup``.
        """
        for name, value in values.items():
            macro = f"obk{name[0].upper()}{name[1:]}"
            if context.current().request.wants("numbers"):
                self._keep("numbers", macro, formatting.text(value), {})

    def _display(self, table: pd.DataFrame, above: str = "", below: str = "") -> None:
        if self.in_notebook:
            html = above + formatting.to_html(table) + below
            display({"text/html": html, "text/plain": formatting.to_markdown(table)}, raw=True)

    def _with_notes(self, caption: str, content: str, notes: str = "") -> tuple[str, str]:
        """A caption with any remarks, and the notes with those on the symbols that are shown."""
        symbols = [note for symbol, note in NOTES.items() if re.search(symbol, caption + content)]
        remarks = [
            remark for remark in dict.fromkeys(self.remarks.values()) if remark not in caption
        ]
        return " ".join([caption, *remarks]), ("".join(symbols) + notes).strip()

    def _keep(self, kind: str, name: str, text: str, data: dict[str, bytes]) -> None:
        """List a name with its caption or value, and keep a file for each ending in `data`."""
        self.files.contents[kind][_checked(name)] = text
        self.files.data[kind, name] = data
        self._on_change()


def _titled(name: str, caption: str, bold: str) -> str:
    """A caption after the `title` of its name, if that has one, in this form for bold type."""
    return f"{bold.format(title(name))} {caption}" if title(name) else caption


def _html_caption(name: str, caption: str) -> str:
    return f"<p>{_titled(name, html_text(caption), '<b>{}</b>')}</p>"


def _html_notes(notes: str) -> str:
    return f"<p><small>{html_text(notes)}</small></p>" if notes else ""


def _checked(name: str) -> str:
    if Path(name).name != name:
        raise InputError(f"{name!r} cannot name a file")
    return name
