"""Show a notebook's tables, figures and claims, and keep them as files for a manuscript."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook import context, names, plots, tables
from obk.workbook.folder import Output, title
from obk.workbook.latex import to_latex
from obk.workbook.tables import html_text, markdown_text

GLOSSARY = {  # it explains the symbols that a reader sees, which is why it goes by the text
    r"CPU": "CPU stands for the elapsed time of a run with its set-up, by default on one thread.",
    r"\bIT\b": "IT counts iterations, each of which takes one step or many, by the method.",
    r"[Ee]pochs": "An epoch is m rows read.",
    r"Compiled|† \|": "A compiled method, which a dagger may mark, takes its steps outside NumPy.",
    r"> \d": "“>” marks the iterations or the seconds after which a limit stopped a run.",
    r"\bInf\b": "“Inf” is a run that reached 500 000 iterations.",
    r"RSE": "RSE is the squared error over the squared norm of the solution.",
    r"(?s)^(?!.*Cuthill).*(?<!-)\bRCM\b": "RCM is the reverse Cuthill–McKee ordering.",
}
SIGNS = {"replicated": "●", "partly": "◐", "not replicated": "✕", "false": "✕", "not testable": "○"}


def verdict(cases: Any, says_most: bool = False, is_theorem: bool = False) -> str:
    """The verdict on a claim, given whether each of its cases holds. The appendix has the rule."""
    if len(cases) == 0:
        return "not testable"
    share = sum(map(bool, cases)) / len(cases)
    if is_theorem:
        return "replicated" if share == 1 else "false"
    if share >= 0.75 or (says_most and share > 0.5):
        return "replicated"
    return "partly" if share >= 0.25 else "not replicated"


def count(cases: Any) -> str:
    """How many of some cases hold, in words such as "3 of 4"."""
    return f"{sum(map(bool, cases))} of {len(cases)}"


@dataclass
class Report:
    """The tables, figures, claims and numbers of one execution.

    Each table and figure has a name, which its files take. A name such as table04 or figure05
    stands for the paper's Table 4 or Figure 5. One that is not `shown` is only saved.
    Under `obk figures --manuscript`, `is_manuscript` asks for those in the paper's own form.
    """

    output: Output
    save: Callable[[], None] = lambda: None
    is_silent: bool = False
    claims: dict[str, dict[str, Any]] = field(default_factory=dict)  # by their texts
    is_manuscript: bool = field(default_factory=lambda: context.now.is_manuscript)

    def table(
        self, name: str, table: Any, caption: str, shown: bool = True, notes: str = ""
    ) -> None:
        """Display a table with any `notes` below it, and save it as LaTeX, CSV and Markdown."""
        if not _is_wanted(name):
            return
        done = context.now.labels.values()  # a label is applied only once
        table = pd.DataFrame(table).rename(lambda n: n if n in done else names.label(n), level=0)
        markdown = tables.to_markdown(table)
        notes = f"{_glossary(caption + markdown)} {notes}".strip()
        if shown and not self.is_silent:
            context.show(_html(name, caption, tables.to_html(table), notes), markdown)
        heading = f"**{title(name)}** " if title(name) else ""
        page = f"{heading}{markdown_text(caption)}\n\n{markdown}\n{markdown_text(notes)}\n"
        texts = {"tex": to_latex(table, caption, notes), "csv": tables.to_csv(table), "md": page}
        files = {f"{name}.{kind}": texts[kind].encode() for kind in texts}
        self.output.tables[name] = (caption.strip(), files)
        self.save()

    def figure(self, name: str, figure: Figure, caption: str, shown: bool = True) -> None:
        """Letter a figure's panels, display it, save it as PDF and PNG, and close it."""
        plt.close(figure)
        if not _is_wanted(name):
            return
        plots.finish(figure)
        if shown and not self.is_silent and context.has_page():
            display(Image(plots.rendered(figure, "a", ["png"], dpi=120)["a.png"], alt=caption))
            seen = " ".join(f"{axes.get_xlabel()} {axes.get_ylabel()}" for axes in figure.axes)
            context.show(_html(name, caption, "", _glossary(caption + seen)), caption)
        formats = context.now.formats or ["pdf", "png", plt.rcParams["savefig.format"]]
        files = plots.rendered(figure, name, [*formats, *context.now.held.get(name, ())])
        self.output.figures[name] = (caption.strip(), files)
        self.save()

    def claim(
        self, text: str, cases: Any, rule: str, found: str = "", is_main: bool = False, **kind: bool
    ) -> None:
        """Display the `verdict` on a claim of the paper, which the appendix gathers.

        `cases` says whether each case holds, `rule` says when one does, and `found` adds a figure
        of ours. Its `kind` may be `says_most` or `is_theorem`. The overview has it if it `is_main`.
        """
        outcome, holds = verdict(cases, **kind), count(cases) if len(cases) else tables.MISSING
        found = found if len(cases) else "These runs have no case of it."
        judged = {"verdict": outcome, "holds": holds, "rule": rule, "found": found}
        self.claims[text] = judged | {"is_main": is_main}
        evidence = f"A case holds if {rule}, and {holds} do. {found}" if len(cases) else found
        markup = f"<b>{SIGNS[outcome]} {outcome.capitalize()}:</b> {html_text(text)}."
        context.show(f"<blockquote>{markup}<br>{html_text(evidence)}</blockquote>", outcome)

    def key_numbers(self, numbers: Mapping[str, Any]) -> None:
        """Display the numbers that the prose quotes: to two digits or, for cases, as "3 of 4"."""
        ours = [count(n) if type(n) is pd.Series else tables.text(n, 2) for n in numbers.values()]
        table = pd.DataFrame({"In these runs": ours}, pd.Index(numbers, name="Key number"))
        context.show(tables.to_html(table), tables.to_markdown(table))

    def numbers(self, **values: float) -> None:
        r"""Save numbers as LaTeX macros in numbers.tex, where cpuSpeedup is \obkCpuSpeedup."""
        for name, value in values.items() if context.now.wants("numbers") else ():
            self.output.numbers[f"obk{name[0].upper()}{name[1:]}"] = tables.text(value)
        self.save()


def _is_wanted(name: str) -> bool:
    if Path(name).name != name or name in ("README", "numbers", "proof"):
        raise InputError(f"{name!r} cannot name a table or a figure")
    return context.now.wants(name)


def _glossary(seen: str) -> str:
    return " ".join(note for symbol, note in GLOSSARY.items() if re.search(symbol, seen))


def _html(name: str, caption: str, content: str, notes: str) -> str:
    below = f"<p><small>{html_text(notes)}</small></p>" if notes else ""
    return f"<p><b>{title(name)}</b> {html_text(caption)}</p>{content}{below}"
