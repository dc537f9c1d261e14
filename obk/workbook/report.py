"""Show a notebook's tables and figures, and write them as files for a manuscript."""

import html
import json
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from obk.workbook import formatting, plots
from obk.workbook.formatting import markdown_text
from obk.workbook.problems import GENERATED
from obk.workbook.records import Records

SHARED_MACHINE = " Times were taken while MPI ranks shared a machine."


class Report:
    """A name such as table04 or figure05 stands for the paper's Table 4 or Figure 5."""

    def __init__(self, notebook: str, folder: Path | None) -> None:
        self.notebook, self.folder = notebook, folder
        self._in_notebook = get_ipython() is not None
        self._contents: dict[str, Any] = {"tables": {}, "figures": {}, "numbers": {}}
        self._caveat, self._progress = "", None
        plt.rcParams.update(plots.STYLE)

    def say(self, markdown: str) -> None:
        if self._in_notebook:
            display(Markdown(markdown))

    def introduce(self, profile: str, recorded: Records | None) -> None:
        if recorded is None:
            self.say(
                f"**Computing afresh** with the {profile} profile. The commentary below describes "
                "the recorded runs and may not fit these."
            )
        elif runs := recorded.used():
            machine = runs[0]["machine"]
            self.say(
                f"Showing {len(runs)} recorded runs of the {profile} profile "
                f"({machine['cpu']}, {machine['cores']} cores). "
                "Change any parameter to compute afresh."
            )

    def unavailable(self, missing: list[str], used: list[str]) -> None:
        if missing:
            names = markdown_text(", ".join(missing))
            self.say(
                f"**Unavailable:** {names}. Run `obk fetch` with these names, or get the files "
                "from <https://sparse.tamu.edu> and put them in a folder that `OBK_DATA` names."
                + " **Generated matrices stand in; they are not the paper's.**"
                * (bool(used) and all(name.startswith(GENERATED) for name in used))
            )

    def progress(self, line: str | None) -> None:
        """One line that rewrites itself, and goes with None."""
        if not self._in_notebook or not (line or self._progress):
            return
        shown = {"text/plain": line} if line else {}
        if self._progress:
            self._progress.update(shown, raw=True)
        else:
            self._progress = display(shown, raw=True, display_id=True)
        self._progress = self._progress if line else None

    def mark_shared_machine(self) -> None:
        self._caveat = SHARED_MACHINE

    def table(self, name: str, table: pd.DataFrame, caption: str) -> None:
        caption += self._caveat
        markdown = formatting.to_markdown(table)
        if self._in_notebook:
            heading = f"<p><b>{title(name)}</b> {html.escape(caption)}</p>"
            display(
                {"text/html": heading + formatting.to_html(table), "text/plain": markdown}, raw=True
            )
        if self.folder:
            self._register("tables", name, caption)
            write_text(self.folder / f"{name}.tex", formatting.to_latex(table))
            write_text(self.folder / f"{name}.csv", formatting.to_csv(table))
            write_text(
                self.folder / f"{name}.md",
                f"**{title(name)}** {markdown_text(caption)}\n\n{markdown}",
            )

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        caption += self._caveat
        if self.folder:
            self._register("figures", name, caption)
            # No dates or version strings, so the same records give the same bytes.
            undated = {"CreationDate": None, "Creator": None, "Producer": None}
            figure.savefig(self.folder / f"{name}.pdf", metadata=undated)
            figure.savefig(self.folder / f"{name}.png", dpi=200, metadata={"Software": None})
        if self._in_notebook:
            plt.show()
            self.say(f"**{title(name)}** {markdown_text(caption)}")
        plt.close(figure)

    def numbers(self, **values: float) -> None:
        r"""Headline numbers. cpuSpeedup=2.5 becomes the macro \obkCpuSpeedup."""
        for name, value in values.items():
            if self.folder:
                self._register("numbers", f"obk{name[0].upper()}{name[1:]}", formatting.text(value))

    def _register(self, kind: str, name: str, text: str) -> None:
        """Each notebook lists its own files, so that one can be run again without the others."""
        assert self.folder
        self._contents[kind][name] = text
        write_text(
            self.folder / "contents" / f"{self.notebook}.json", json.dumps(self._contents, indent=1)
        )


def title(name: str) -> str:
    numbered = re.fullmatch(r"(table|figure)(\d+)", name)
    if not numbered:
        return name.replace("_", " ").capitalize() + "."
    return f"{numbered[1].capitalize()} {int(numbered[2])}."


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")
