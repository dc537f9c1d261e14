"""What a command tells the notebooks that it runs.

A notebook calls `Study(name, globals())` or `plots.panels()` with no argument that could carry
this, so those functions consult `current()`. A command installs its own context with `use`.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

PROGRESS_VARIABLE = "OBK_PROGRESS"
"""The environment variable by which `obk reproduce` names a file for a kernel's progress."""


@dataclass(frozen=True)
class Request:
    """What `obk figures` was asked for. Outside that command, everything is at its default.

    Attributes
    ----------
    wants
        Whether the table or figure of some name is to be built.
    width
        The width of the text, in millimetres.
    style
        Matplotlib's settings, which override obk's.
    view
        Values for the notebook parameters that change only what is drawn, and for the "rows" and
        the "statistic" of a comparison's summary.
    labels, used_labels
        What to call some methods and problems, and the keys among those that were looked up.
    formats
        For the name of a figure, the formats to write. With none, it gets the usual ones.
    """

    wants: Callable[[str], bool] = lambda name: True
    width: float | None = None
    style: dict[str, Any] = field(default_factory=dict)
    view: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    used_labels: set[str] = field(default_factory=set)
    formats: Callable[[str], list[str]] = lambda name: []


class Workers(NamedTuple):
    """Other processes to make runs on. If they share a machine, their times are less reliable."""

    executor: Executor
    share_a_machine: bool


@dataclass(frozen=True)
class Context:
    """How a command steers the notebooks that it runs.

    Attributes
    ----------
    request
        What `obk figures` was asked for.
    replayed_index
        The index file of some records. If it is set, a study shows those and measures nothing.
    studies
        If a command runs the whole notebook, the studies so far, which the command finishes.
    workers
        Other processes on which to make the runs.
    """

    request: Request = field(default_factory=Request)
    replayed_index: Path | None = None
    studies: list[Any] | None = None
    workers: Workers | None = None


# Not a ContextVar: Jupyter runs each cell in its own asyncio task, and all must see one context.
_current = Context(studies=[] if PROGRESS_VARIABLE in os.environ else None)


def current() -> Context:
    """The context of the innermost `use`, or else the default one."""
    return _current


@contextmanager
def use(**changes: Any) -> Iterator[Context]:
    """Change some fields of the context, for the whole process, within a `with` block."""
    global _current
    earlier = _current
    _current = replace(earlier, **changes)
    try:
        yield _current
    finally:
        _current = earlier
