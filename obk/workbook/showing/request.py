"""What `obk figures` was asked for. Outside that command, everything is at its default."""

import re
from dataclasses import dataclass, field
from typing import Any

BY_MATRIX = "by matrix"
"""The label of a figure whose matrices can be chosen."""

FEATURED = frozenset(
    {
        "findings",
        "counts",
        "overwriting",
        "unreachable",
        "claims_main",
        "claims",
        "speedup_medians",
        "ablation",
        "walk_reorder",
        "walk_cut",
        "walk_pair",
        "walk_project",
        "peers_best",
        "peers_summary",
        "peers_least_squares",
        "peers_dense",
        "scaling_times",
        "improvements_gains",
        "imaging_pictures",
        "imaging_errors",
    }
)
"""The tables and figures of ours that figures/ holds beside the paper's."""

_OF_THE_PAPER = re.compile(r"(table|figure)\d+(_fresh)?(_ours)?")


@dataclass(frozen=True)
class Request:
    """Which figures and tables to build, and how they should look.

    Attributes
    ----------
    names
        The figures and tables to build, as `spelled` writes them. With none, `extras` decides.
    extras
        Those to build beside the paper's, if there are no `names`. None means all.
    width
        The width of the text, in millimetres.
    style
        Matplotlib's settings, which override obk's.
    view
        Values for the notebook parameters that change only what is drawn.
    """

    names: frozenset[str] = frozenset()
    width: float | None = None
    style: dict[str, Any] = field(default_factory=dict)
    view: dict[str, Any] = field(default_factory=dict)
    extras: frozenset[str] | None = None

    def wants(self, name: str) -> bool:
        """Whether the figure or the table of this name is to be built."""
        if self.names:
            return spelled(name) in self.names
        if self.extras is None:
            return True
        return name in self.extras or _OF_THE_PAPER.fullmatch(name) is not None


def spelled(name: str) -> str:
    """The one spelling of a name, such as "table04" for "Table4", "table 4" or "table04.tex"."""
    stem = re.sub(r"\.(pdf|png|tex|csv|md)$", "", name.lower())
    numbered = re.match(r"(table|figure) ?(\d+)", stem)
    if numbered is None:
        return stem
    kind, number = numbered.groups()
    return f"{kind}{int(number):02}{stem[numbered.end() :]}"
