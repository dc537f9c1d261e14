"""The one object in which the workbook keeps state between calls.

A notebook calls `Study(name, globals())`, `problems.matrix(name)` or `plots.look(method)` with no
argument that could carry such state, so these functions consult `current()`. A notebook or a
program gets a default context, and a command installs its own with `use`.

The code fingerprint does not look into this module, so nothing in a context enters a run's key.
Reach the context through `current()` each time, and do not store it in another object.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from scipy.sparse import csr_array

from obk.workbook.showing.request import Request

if TYPE_CHECKING:
    from obk.workbook.executing.source import Source
    from obk.workbook.recording.running import Workers
    from obk.workbook.showing.report import Report


@dataclass
class Context:
    """How a command steers the notebooks that it runs, and what the workbook remembers.

    Attributes
    ----------
    request
        What `obk figures` was asked for.
    replay_from
        A folder of records. If it is set, each study shows these and measures nothing.
    reports
        The reports of the studies that were replayed. The command writes their files.
    workers
        Other processes on which to make the runs.
    source
        The notebook that is being run as a script.
    held_matrices
        The matrices that `problems.hold` has named.
    problem_cache
        The matrices, right-hand sides and solutions that `problems` has read or computed.
    last_draw
        The problem that `drawn.draw` made last.
    look_order
        The methods that have been given colours and markers, in that order.
    compiled_digests
        For each of the user's Numba functions, its fingerprint when it was last compiled.
    digests_before_running
        For the fingerprint of some code after it ran, the one that it had before. They differ if
        the code changes its own variables.
    """

    request: Request = field(default_factory=Request)
    replay_from: Path | None = None
    reports: "list[Report]" = field(default_factory=list)
    workers: "Workers | None" = None
    source: "Source | None" = None
    held_matrices: dict[str, csr_array] = field(default_factory=dict)
    problem_cache: dict[Hashable, Any] = field(default_factory=dict)
    last_draw: dict[Hashable, Any] = field(default_factory=dict)
    look_order: list[str] = field(default_factory=list)
    compiled_digests: WeakKeyDictionary[Any, str] = field(default_factory=WeakKeyDictionary)
    digests_before_running: dict[str, str] = field(default_factory=dict)


# Not a ContextVar: Jupyter runs each cell in its own asyncio task, and all must see one context.
_current = Context()


def current() -> Context:
    """Find the context that is in force.

    Returns
    -------
    Context
        That of the innermost `use`, or else the default one.
    """
    return _current


@contextmanager
def use(context: Context) -> Iterator[None]:
    """Make a context the current one, for the whole process, within a `with` block.

    To change a few fields and share the rest, pass `dataclasses.replace(current(), ...)`.

    Yields
    ------
    None
        The earlier context is in force again when the block ends.
    """
    global _current
    earlier = _current
    _current = context
    try:
        yield
    finally:
        _current = earlier
