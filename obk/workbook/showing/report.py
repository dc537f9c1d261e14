"""Show a notebook's tables and figures, and write them as files for a manuscript."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook.showing import formatting, page, request, tables
from obk.workbook.showing.export import Files
from obk.workbook.showing.formatting import html_text, markdown_text, title

SHARED_MACHINE = " Times were taken while MPI ranks shared a machine."
NOTES = {
    r"CPU": " CPU is wall-clock time on one thread, with set-up.",
    r"\bIT\b": " IT is the number of iterations.",
    r"RBK\S* IT": " One iteration is one projection of RBK and its kin, but k of aRBK and OBK-RCM.",
    r"> \d.*RSE": " “> n” is a run cut short after n iterations.",
    r"\bInf\b": " “Inf” is a run that reached 500 000 iterations.",
    r"RSE": " RSE is the squared error over the squared norm of the solution.",
    r"(?s)^(?!.*Cuthill).*(?<!-)\bRCM\b": " RCM is the reverse Cuthill–McKee ordering.",
    r"≈\d": " “≈” is an estimate from timed steps.",
}
"""What a caption must explain when the table, the figure or the caption itself holds it."""
PROGRESS_VARIABLE = "OBK_PROGRESS"


class Report:
    """A name such as table04 or figure05 stands for the paper's Table 4 or Figure 5."""

    def __init__(
        self,
        notebook: str,
        keeps_files: bool,
        is_silent: bool,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self.files, self._keeps_files, self._on_change = Files(notebook), keeps_files, on_change
        self.in_notebook = get_ipython() is not None and not is_silent
        self.offered: list[str] = []
        """The name of every table and figure, whether it was asked for or not."""
        self.follows_matrices = False
        """Whether a figure that was asked for shows the matrices that were asked for."""
        self._caveat, self._progress = "", None
        if not is_silent:
            plt.rcParams.update(page.style())

    def say(self, markdown: str) -> None:
        if self.in_notebook and markdown:
            display(Markdown(markdown))

    def progress(self, line: str | None) -> None:
        """One line that rewrites itself, and goes with None."""
        if file := os.environ.get(PROGRESS_VARIABLE):
            Path(file).write_text(line or "", "utf-8")
        if get_ipython() is None or not (line or self._progress):
            return
        shown = {"text/plain": line} if line else {}
        if self._progress:
            self._progress.update(shown, raw=True)
        else:
            self._progress = display(shown, raw=True, display_id=True)
        self._progress = self._progress if line else None

    def mark_shared_machine(self) -> None:
        self._caveat = SHARED_MACHINE

    def table(self, name: str, table: pd.DataFrame, caption: str, *, shown: bool = True) -> None:
        """One that is not `shown` is only written."""
        markdown = formatting.to_markdown(table)
        caption = self._completed(caption, markdown)
        if self.in_notebook and shown:
            html = _heading(name, caption) + formatting.to_html(table)
            display({"text/html": html, "text/plain": markdown}, raw=True)
        if self._is_kept(name):
            texts = {
                "tex": formatting.to_latex(table, request.current().width, caption),
                "csv": formatting.to_csv(table),
                "md": f"**{title(name)}** {markdown_text(caption)}\n\n{markdown}",
            }
            self._keep("tables", name, caption, {end: texts[end].encode() for end in texts})

    def results(self, name: str, table: pd.DataFrame, caption: str) -> None:
        """A table of `tables.beside_paper`, and as NAME_ours the same with our runs alone."""
        both = f"{caption} The paper's rows are as printed, with MATLAB's seconds. Ours are means."
        self.table(name, table, both)
        alone = f"{caption} These are means, with the least in bold."
        self.table(f"{name}_ours", tables.ours_alone(table), alone, shown=False)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        labels = (axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)
        caption = self._completed(caption, "".join(labels))
        page.finish(figure)
        if self._is_kept(name):
            self.follows_matrices |= figure.get_label() == request.BY_MATRIX
            pdf, png = io.BytesIO(), io.BytesIO()
            # No dates or version strings, so the same records give the same bytes.
            undated = {"CreationDate": None, "Creator": None, "Producer": None}
            figure.savefig(pdf, format="pdf", metadata=undated)
            figure.savefig(png, format="png", dpi=200, metadata={"Software": None})
            self._keep("figures", name, caption, {"pdf": pdf.getvalue(), "png": png.getvalue()})
        if self.in_notebook:
            plt.show()
            plain = f"{title(name)} {caption}"
            display({"text/html": _heading(name, caption), "text/plain": plain}, raw=True)
        plt.close(figure)

    def numbers(self, **values: float) -> None:
        r"""Headline numbers. cpuSpeedup=2.5 becomes the macro \obkCpuSpeedup."""
        for name, value in values.items() if not request.current().names else ():
            self._keep("numbers", f"obk{name[0].upper()}{name[1:]}", formatting.text(value), {})

    def _completed(self, caption: str, content: str) -> str:
        notes = (note for sign, note in NOTES.items() if re.search(sign, caption + content))
        return caption + "".join(notes) + self._caveat

    def _is_kept(self, name: str) -> bool:
        self.offered.append(name)
        return self._keeps_files and request.current().wants(name)

    def _keep(self, kind: str, name: str, text: str, data: dict[str, Any]) -> None:
        if Path(name).name != name:
            raise InputError(f"{name!r} cannot name a file")
        self.files.contents[kind][name] = text
        self.files.data |= {f"{name}.{end}": content for end, content in data.items()}
        self._on_change()


def _heading(name: str, caption: str) -> str:
    return f"<p><b>{html_text(title(name))}</b> {html_text(caption)}</p>"
