"""Where a notebook is running: what a command asks of it, and how it speaks to its user."""

import html
import io
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest import mock

from IPython import get_ipython
from IPython.display import display
from tqdm import tqdm


@dataclass
class Context:
    """The settings of the running command, which no argument in a cell could carry."""

    script: dict[str, Any] | None = None  # the variables of a notebook that obk runs as a script
    reports: list[Any] = field(default_factory=list)  # those that it has started
    replayed: Path | None = None  # records that it shows, in place of measuring
    workers: Executor | None = None  # other ranks to make its runs on
    shared_machine: bool = False
    wants: Callable[[str], bool] = lambda name: True  # a table or a figure
    is_manuscript: bool = False
    formats: list[str] = field(default_factory=list)
    held: dict[str, list[str]] = field(default_factory=dict)  # further formats, for each figure
    width: float | None = None
    style: dict[str, Any] = field(default_factory=dict)
    view: dict[str, Any] = field(default_factory=dict)  # parameters that change only what is drawn
    labels: dict[str, str] = field(default_factory=dict)


now = Context()  # not a ContextVar, since Jupyter runs each cell in a task of its own


def use(**changes: Any) -> Any:
    """A `with` block in which some fields of the context are changed, and which gives it."""
    return mock.patch(f"{__name__}.now", replace(now, **changes))


def variables() -> dict[str, Any]:
    """The global variables of the notebook or the program that is running."""
    return now.script or vars(sys.modules["__main__"])


def has_page() -> bool:
    """Whether there is a notebook's page to show things on."""
    return get_ipython() is not None and not now.script


def show(markup: str, plain: str, **for_command: str) -> None:
    """Display HTML on any page. What is `for_command` reaches `obk reproduce`, and is not saved."""
    if has_page():
        display({"text/html": markup, "text/plain": plain}, raw=True, transient=for_command)


def tell(words: str, kind: str = "news") -> None:
    """Bring an "aside", some "news", a "warning" or a "failure" to the user's notice."""
    if has_page():
        show(f'<p class="mathjax_ignore"><b>{html.escape(words)}</b></p>', words, **{kind: words})
    elif kind in ("warning", "failure") and not now.script:
        warnings.warn(words, stacklevel=3)
    elif kind == "news" and not now.script:
        print(words, file=sys.stderr)


class _BarOnPage(tqdm):
    handle: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        line = str(self) if msg is None else msg
        self.handle = self.handle or display({}, raw=True, display_id=True)
        self.handle.update({"text/plain": line} if line else {}, raw=True, transient={"bar": line})


def progress() -> tqdm:
    """A bar that counts runs, on the page or on a terminal, and leaves nothing behind."""
    options: dict[str, Any] = {"unit": " runs", "leave": False, "miniters": 0, "delay": 0.5}
    return (
        _BarOnPage(file=io.StringIO(), **options) if has_page() else tqdm(disable=None, **options)
    )
