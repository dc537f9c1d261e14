"""What `obk figures` was asked for. Outside that command, everything is at its default."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

BY_MATRIX = "by matrix"
"""The label of a figure whose matrices can be chosen."""


@dataclass(frozen=True)
class Request:
    names: frozenset[str] = frozenset()
    """The figures and tables to build; none means all."""
    width: float | None = None
    """In millimetres."""
    style: dict[str, Any] = field(default_factory=dict)
    """Matplotlib's settings, which override obk's."""
    view: dict[str, Any] = field(default_factory=dict)
    """Values for the notebook parameters that change only what is drawn."""

    def wants(self, name: str) -> bool:
        return not self.names or spelled(name) in self.names

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Request | None] = ContextVar("request", default=None)


def current() -> Request:
    return _CURRENT.get() or Request()


def spelled(name: str) -> str:
    """One spelling for `Table4`, `table04` and `table04.tex`."""
    bare = re.sub(r"\.(pdf|png|tex|csv|md)$", "", name.lower())
    return re.sub(r"^(table|figure) ?(\d+)", lambda found: f"{found[1]}{int(found[2]):02}", bare)
