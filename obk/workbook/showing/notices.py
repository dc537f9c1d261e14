"""What a notebook says, in Markdown, about the runs that it shows."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from obk.core.resources import home
from obk.methods.spec import Spec
from obk.workbook.measuring.problems import GENERATED, STORED
from obk.workbook.recording.records import NEVER_RAN, Record, Records
from obk.workbook.showing.formatting import page_text, text
from obk.workbook.showing.names import stands_for

Changes = dict[str, tuple[Any, Any]]
"""For each thing in which an execution differs from the recorded one, its value here and there."""


def _place(out: Path) -> str:
    """A folder as the user would type it, which is from the top of the project if it lies there."""
    top = home().resolve()
    folder = out.resolve()
    return page_text((folder.relative_to(top) if folder.is_relative_to(top) else folder).as_posix())


def _differences(changes: Changes) -> list[str]:
    return [
        page_text(f"{name} = {_shown(here)} (recorded: {_shown(there)})")
        for name, (here, there) in changes.items()
    ]


def recorded(records: Records, out: Path) -> str:
    """The notice at the top of a notebook that shows recorded runs."""
    notice = f"Each table and figure is also saved in {_place(out / 'figures')}."
    if runs := records.used():
        machine = runs[0]["machine"]
        return (
            f"Showing {len(runs)} recorded runs of the {records.index['profile']} profile "
            f"(obk {runs[0]['code']['version']}, {machine['cpu']}, {machine['cores']} cores). "
            f"Change any parameter to compute afresh. {notice}"
        )
    return notice


def own_runs(profile: str, out: Path, changes: Changes | None) -> str:
    """The notice at the top of a notebook that makes its runs. It has no `changes` if it is new."""
    notice = (
        f"**Your own runs**, with the {profile} profile, in {_place(out)}. Those that it already "
        f"holds are reused. Each table and figure is also saved in {_place(out / 'figures')}."
    )
    if changes is not None:
        notice += (
            " **The prose on this page is about the recorded runs, and not about yours.** The "
            "tables, the figures and the key numbers are yours."
        )
    if changes:
        notice += " Your runs differ from the recorded ones in:\n"
        notice += "".join(f"\n- {difference}" for difference in _differences(changes))
    return notice


def closing(new: int, reused: int, changes: Changes | None) -> str:
    """The notice that counts the runs, and warns if the prose describes recorded ones."""
    counts = f"{new} new runs, {reused} reused."
    if changes is None:
        return counts
    differences = "; ".join(_differences(changes)) or "nothing but the machine and the moment"
    return (
        f"{counts}\n\n> **The prose on this page describes the recorded runs, and not yours.** "
        f"These differ in {differences}."
    )


def afresh(label: str, out: Path) -> str:
    """The notice that one call of a recorded notebook has been edited, and is computed."""
    return (
        f"**The experiment “{page_text(label)}” is not as we recorded it, so it is computed "
        f"here**, at its full size, and kept in {_place(out)}. The prose and the other experiments "
        'are still the recorded ones. Set `profile = "quick"` for a short version of them all.'
    )


def errors(runs: list[Record], statuses: tuple[str, ...] = NEVER_RAN) -> list[str]:
    """A line of plain text for each reason why a method did not run, however often it did not."""
    lines = [
        f"{run['parameters']['method']} {run['result']['status']}: {run['result']['choice']}"
        for run in runs
        if run["measurement"] == "solve" and run["result"]["status"] in statuses
    ]
    return list(dict.fromkeys(lines))


def namesakes(methods: Collection[Spec], variables: Mapping[str, Any]) -> list[str]:
    """A line of plain text for each of obk's methods that hides a function of the notebook."""
    targets = [method.target for method in methods]
    return [
        f"{method.name} is obk's method, and not this notebook's function. To run yours, rename it."
        for method in methods
        if method.built_in
        and inspect.isgeneratorfunction(own := variables.get(method.name))
        and own not in targets
    ]


def idle_labels(labels: Mapping[str, str], names: Collection[str]) -> list[str]:
    """A line of plain text for each label whose key is none of these methods and problems."""
    return [
        f"The label for {key} is not used, since there are only {', '.join(names)}."
        for key in labels
        if not any(stands_for(key, name) for name in names)
    ]


def unrepeatable(is_repeatable: dict[str, bool]) -> list[str]:
    """A line of plain text for each method whose runs are never reused, which says why."""
    return [
        f"The runs of {label} are repeated every time, since one seed does not always give it the "
        "same iterates. Give it a parameter rng, and draw its random numbers from that."
        for label, is_same in is_repeatable.items()
        if not is_same
    ]


def _shown(value: Any) -> str:
    """Write the value of a parameter."""
    if value is None:
        return "None"
    if isinstance(value, list):
        return "[" + ", ".join(_shown(item) for item in value) + "]"
    return text(value, 6)


def unavailable(missing: list[str], used: list[str]) -> str:
    """The notice of which matrices are missing and how to get them, or "" if none is."""
    if not missing:
        return ""
    notice = (
        f"**Unavailable:** {page_text(', '.join(missing))}. Run `obk fetch` with these names, or "
        "get the files from <https://sparse.tamu.edu> and put them in a folder that `OBK_DATA` "
        "names."
    )
    if used and all(name.startswith(GENERATED) for name in used):
        notice += " **The runs below are all on generated matrices, and not on the paper's.**"
    return notice


def right_hand_side(x_star: str = "", rhs: str = "", residual: float = 0, unread: str = "") -> str:
    """The notice of where f comes from, with a warning if the system has no exact solution.

    The arguments are the entries that `problems.choose_rhs` returns.
    """
    if not rhs:
        notice = f"The right-hand side is f = Ax\\*, with `x_star` = {x_star}."
        if unread:
            notice += f" The stored one is not used: {page_text(unread)}."
        return notice

    origin = "the one stored with the matrix" if rhs == STORED else page_text(rhs)
    notice = f"The right-hand side is {origin}."
    if residual > 1e-8:
        notice += (
            f" **This system has no exact solution**: the best x leaves {residual:.1e} of f. "
            "The runs measure their error against that x. A method that is meant for solvable "
            "systems only comes near it, which may or may not be near enough for the tolerance."
        )
    return notice
