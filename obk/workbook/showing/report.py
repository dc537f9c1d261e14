"""Show a notebook's tables and figures, and keep them as files for a manuscript."""

import io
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
"""A glossary for captions: a pattern for each symbol, and the sentence that explains the symbol.

A caption gains the sentence if the symbol appears in the caption itself, in its table, or on the
axes of its figure. The notes go by the text on purpose: they explain what the reader sees.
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

    def table(self, name: str, table: pd.DataFrame, caption: str, *, shown: bool = True) -> None:
        """Display a table, and keep it as LaTeX, CSV and Markdown.

        Parameters
        ----------
        name
            The name of its files, without a suffix.
        table
            The table. Its index becomes the first columns.
        caption
            The caption, as plain text. The `NOTES` on its symbols are added.
        shown
            If false, the table is kept but not displayed.

        Raises
        ------
        InputError
            If the table is to be kept and `name` is a path.
        """
        markdown = formatting.to_markdown(table)
        caption = self._with_notes(caption, markdown)
        if shown:
            self._display(table, _html_caption(name, caption))
        self.offered.append(name)
        if context.current().request.wants(name):
            texts = {
                "tex": formatting.to_latex(table, context.current().request.width, caption),
                "csv": formatting.to_csv(table),
                "md": f"{_titled(name, markdown_text(caption), '**{}**')}\n\n{markdown}",
            }
            data = {suffix: text.encode() for suffix, text in texts.items()}
            self._keep("tables", name, caption, data)

    def figure(self, name: str, figure: Figure, caption: str, *, shown: bool = True) -> None:
        """Display a figure, keep it as PDF and PNG, and close it.

        Parameters
        ----------
        name
            The name of its files, without a suffix.
        figure
            The figure. Its panels are lettered here.
        caption
            The caption, as plain text. The `NOTES` on its symbols are added.
        shown
            If false, the figure is kept but not displayed.

        Raises
        ------
        InputError
            If the figure is to be kept and `name` is a path.
        """
        axis_labels = "".join(axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)
        caption = self._with_notes(caption, axis_labels)
        page.finish(figure)
        self.offered.append(name)
        if context.current().request.wants(name):
            if figure.get_label() == plots.BY_MATRIX:
                self.follows_matrices = True
            self._keep("figures", name, caption, _rendered(figure))
        if self.in_notebook and shown:
            picture = io.BytesIO()  # not `plt.show`, which shows nothing under some backends
            figure.savefig(picture, format="png", dpi="figure", metadata={"Software": None})
            display(Image(picture.getvalue(), alt=caption))
            plain = _titled(name, caption, "{}")
            display({"text/html": _html_caption(name, caption), "text/plain": plain}, raw=True)
        plt.close(figure)

    def key_numbers(self, numbers: Mapping[str, Any]) -> None:
        """Display the few `numbers` that sum up a notebook's runs, each under its description.

        A float is shown to two digits. A test holds the prose of obk's notebooks to these numbers.
        """
        values = [formatting.text(value, 2) for value in numbers.values()]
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

    def _display(self, table: pd.DataFrame, caption: str = "") -> None:
        if self.in_notebook:
            html = caption + formatting.to_html(table)
            display({"text/html": html, "text/plain": formatting.to_markdown(table)}, raw=True)

    def _with_notes(self, caption: str, content: str) -> str:
        """Add to a caption the glossary's notes on the symbols in it or in `content`."""
        notes = [note for symbol, note in NOTES.items() if re.search(symbol, caption + content)]
        return " ".join([caption + "".join(notes), *self.remarks.values()])

    def _keep(self, kind: str, name: str, text: str, data: dict[str, bytes]) -> None:
        """List a name with its caption or value, and keep its file for each suffix in `data`."""
        if Path(name).name != name:
            raise InputError(f"{name!r} cannot name a file")
        self.files.contents[kind][name] = text
        for suffix, content in data.items():
            self.files.data[f"{name}.{suffix}"] = content
        self._on_change()


def _rendered(figure: Figure) -> dict[str, bytes]:
    """Render a figure without dates or versions, so that the same records give the same bytes."""
    pdf = io.BytesIO()
    undated = {"CreationDate": None, "Creator": None, "Producer": None}
    figure.savefig(pdf, format="pdf", metadata=undated)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=200, metadata={"Software": None})
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def _titled(name: str, caption: str, bold: str) -> str:
    """A caption after the `title` of its name, if that has one, in this form for bold type."""
    return f"{bold.format(title(name))} {caption}" if title(name) else caption


def _html_caption(name: str, caption: str) -> str:
    return f"<p>{_titled(name, html_text(caption), '<b>{}</b>')}</p>"
