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
from obk.workbook.formatting import latex_text, markdown_text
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
                f"**Unavailable:** {names}. Run `obk fetch` with these names, or get the files from "
                "<https://sparse.tamu.edu> and put them in a folder that `OBK_DATA` names."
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
            _write(self.folder / f"{name}.tex", formatting.to_latex(table))
            _write(self.folder / f"{name}.csv", formatting.to_csv(table))
            _write(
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
        _write(
            self.folder / "contents" / f"{self.notebook}.json", json.dumps(self._contents, indent=1)
        )


def title(name: str) -> str:
    numbered = re.fullmatch(r"(table|figure)(\d+)(?:_(\w+))?", name)
    if not numbered:
        return name.replace("_", " ").capitalize() + "."
    return f"{numbered[1].capitalize()} {int(numbered[2])}{f' ({numbered[3]})' if numbered[3] else ''}."


def write_index(folder: Path) -> None:
    """README.md from the paper's numbering to the files, numbers.tex, and a LaTeX proof of all."""
    listed = {
        p.stem: json.loads(p.read_text("utf-8")) for p in sorted(folder.glob("contents/*.json"))
    }
    entries = sorted(
        (not re.match(r"(table|figure)\d", name), kind, name, caption, notebook)
        for notebook, contents in listed.items()
        for kind in ("figures", "tables")
        for name, caption in contents[kind].items()
    )
    macros = {
        name: value for contents in listed.values() for name, value in contents["numbers"].items()
    }
    _write(
        folder / "numbers.tex",
        "".join(
            f"\\newcommand{{\\{name}}}{{{latex_text(value)}}}\n" for name, value in macros.items()
        ),
    )
    index, proof = [_INDEX_HEAD], [_PROOF_HEAD]
    for is_extra, kind, name, caption, notebook in entries:
        suffixes = ("pdf", "png") if kind == "figures" else ("tex", "csv", "md")
        links = " ".join(f"[{suffix}]({name}.{suffix})" for suffix in suffixes)
        number = "–" if is_extra else title(name).rstrip(".")
        index.append(f"| {number} | {name}: {links} | {notebook} | {markdown_text(caption)} |\n")
        body = rf"\includegraphics{{{name}}}" if kind == "figures" else rf"\fitted{{{name}}}"
        proof.append(f"\\entry{{{latex_text(title(name))}}}{{{latex_text(caption)}}}{{{body}}}\n")
    proof += [f"\\texttt{{\\string\\{name}}} = \\{name}\\par\n" for name in macros]
    _write(folder / "README.md", "".join(index))
    _write(folder / "proof.tex", "".join(proof) + "\\end{document}\n")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


_INDEX_HEAD = """# Figures and tables

`obk figures` writes this folder from recorded runs. Figures are 90 mm or 190 mm wide, for one or
two journal columns. The LaTeX tables need `booktabs` and `array`. [numbers.tex](numbers.tex)
holds the headline numbers as macros, and `pdflatex proof` typesets everything.

| In the paper | Files | Notebook | Caption |
| --- | --- | --- | --- |
"""

_PROOF_HEAD = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,textcomp,booktabs,array,graphicx}
\usepackage[a4paper,textwidth=191mm,textheight=270mm]{geometry}
\input{numbers}
\setlength{\parindent}{0pt}
\newsavebox{\tablebox}
\newcommand{\fitted}[1]{\sbox{\tablebox}{\footnotesize\input{#1}}%
  \ifdim\wd\tablebox>\linewidth\resizebox{\linewidth}{!}{\usebox{\tablebox}}\else\usebox{\tablebox}\fi}
\newcommand{\entry}[3]{\begin{minipage}{\linewidth}\textbf{#1} #2\par\medskip\centering#3\end{minipage}\par\vspace{8mm}}
\begin{document}
"""
