"""What `obk figures` was asked for. Outside that command, everything is at its default."""

import re
from dataclasses import dataclass, field
from typing import Any

BY_MATRIX = "by matrix"
"""The label of a figure whose matrices can be chosen."""


@dataclass(frozen=True)
class Request:
    """Which figures and tables to build, and how they should look.

    Attributes
    ----------
    names
        The figures and tables to build, as `spelled` writes them. An empty set means all.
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

    def wants(self, name: str) -> bool:
        """Look up the name of a figure or a table.

        Returns
        -------
        bool
            Whether it is to be built.
        """
        return not self.names or spelled(name) in self.names


def spelled(name: str) -> str:
    """Bring the name of a figure or a table to its one spelling.

    Returns
    -------
    str
        Such as "table04" for "Table4", "table 4" or "table04.tex".
    """
    stem = re.sub(r"\.(pdf|png|tex|csv|md)$", "", name.lower())
    numbered = re.match(r"(table|figure) ?(\d+)", stem)
    if numbered is None:
        return stem
    kind, number = numbered.groups()
    return f"{kind}{int(number):02}{stem[numbered.end() :]}"
