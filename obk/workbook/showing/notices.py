"""What a notebook says, in Markdown, about the runs that it shows."""

from pathlib import Path
from typing import Any

from obk.workbook.measuring.problems import GENERATED, STORED
from obk.workbook.parameters import VIEWS
from obk.workbook.recording.records import Record, Records, plain
from obk.workbook.showing.formatting import page_text, text


def changes(recorded: Record, fresh: Record) -> list[str] | None:
    """List the ways in which an execution of a notebook differs from the recorded one.

    Parameters
    ----------
    recorded
        The index of the recorded runs.
    fresh
        The index of this execution.

    Returns
    -------
    list of str or None
        A phrase for each parameter that changes the runs, and for each piece of the user's code
        that has been edited. It is None if nothing has been recorded.
    """
    recorded_values = recorded["parameters"]
    if recorded_values is None:
        return None

    differences = []
    for name, value in plain(fresh["parameters"]).items():
        recorded_value = recorded_values.get(name)
        if value != recorded_value and name not in VIEWS:
            differences.append(f"{name} = {_shown(value)} (recorded: {_shown(recorded_value)})")
    fresh_code = fresh["own_code"]
    for label, code in recorded.get("own_code", {}).items():
        if label in fresh_code and fresh_code[label] != code:
            differences.append(f"the code of {label}")
    return differences


def _shown(value: Any) -> str:
    """Write the value of a parameter."""
    if value is None:
        return "None"
    if isinstance(value, list):
        return "[" + ", ".join(_shown(item) for item in value) + "]"
    return text(value, 6)


def opening(records: Records, is_replay: bool, out: Path | None, changed: list[str] | None) -> str:
    """Say, at the top of a notebook, whose runs it shows and where its files go.

    Parameters
    ----------
    records
        The notebook's runs.
    is_replay
        Whether the notebook shows recorded runs, and makes none of its own.
    out
        The folder that the notebook writes to, if any.
    changed
        The result of `changes`.

    Returns
    -------
    str
        The notice, which is empty if there is nothing to say.
    """
    profile = records.index["profile"]
    folder = None if out is None else page_text(str(out.resolve()))
    if not is_replay:
        notice = (
            f"**Your own runs**, with the {profile} profile, in {folder}. Those that it already "
            "holds are reused."
        )
        if changed is not None:
            notice += (
                " **The prose on this page is about the recorded runs, and not about yours.** The "
                "tables, the figures and the key numbers are yours."
            )
        if changed:
            notice += " Your runs differ from the recorded ones in:\n"
            notice += "".join(f"\n- {page_text(change)}" for change in changed)
        return notice

    notice = ""
    if runs := records.used():
        machine = runs[0]["machine"]
        notice += (
            f"Showing {len(runs)} recorded runs of the {profile} profile ({machine['cpu']}, "
            f"{machine['cores']} cores). Change any parameter to compute afresh."
        )
    if folder is not None:
        notice += f" Tables and figures go to {folder}."
    return notice


def closing(records: Records, new_keys: set[str], changed: list[str] | None) -> str:
    """Count the new and the reused runs, and warn that the prose describes the recorded ones.

    Parameters
    ----------
    records
        The notebook's runs.
    new_keys
        The keys of the runs that this execution made.
    changed
        The result of `changes`. If it is None, there is no warning.

    Returns
    -------
    str
        The notice, which is empty if the notebook used no runs.
    """
    used = {record["key"] for record in records.used()}
    if not used:
        return ""
    counts = f"{len(used & new_keys)} new runs, {len(used - new_keys)} reused."
    if changed is None:
        return counts
    if changed:
        differences = page_text("; ".join(changed))
    else:
        differences = "nothing but the machine and the moment"
    return (
        f"{counts}\n\n> **The prose on this page describes the recorded runs, and not yours.** "
        f"These differ in {differences}."
    )


def unavailable(missing: list[str], used: list[str]) -> str:
    """Say which matrices could not be found, and how to get them.

    Parameters
    ----------
    missing
        The matrices that could not be found.
    used
        The matrices that the notebook goes on with.

    Returns
    -------
    str
        The notice, which is empty if no matrix is missing.
    """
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
    """Say where the right-hand side f comes from, and warn if the system has no exact solution.

    Parameters
    ----------
    x_star
        The kind of solution x* from which f = Ax* is made, if there is no `rhs`.
    rhs
        The file that holds f, or "stored" for the one that came with the matrix.
    residual
        The relative residual that the best x leaves with that f.
    unread
        The reason why a stored right-hand side is not used, if there is one.

    Returns
    -------
    str
        The notice.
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
            f" **This system has no exact solution**: the best x leaves {residual:.1e} of f. Of "
            "obk's methods only `rek` converges to that x. For real work, use `obk.lstsq`."
        )
    return notice


def repeated(unread: dict[str, list[str]]) -> list[str]:
    """Explain why some runs are never reused, given what each method or problem uses.

    Returns
    -------
    list of str
        One sentence for each, in plain text.
    """
    return [
        f"The runs of {label} are repeated every time, since obk cannot tell whether this has "
        f"changed: {'; '.join(things)}."
        for label, things in unread.items()
    ]


def afresh(label: str, folder: Path) -> str:
    """Say that one experiment of a recorded notebook has been edited, and is computed.

    Returns
    -------
    str
        The notice.
    """
    return (
        f"**The experiment “{page_text(label)}” is not the recorded one, so these are your own "
        f"runs**, in {page_text(str(folder.resolve()))}. The prose and the other experiments "
        'are still those of the recorded runs. Set `profile = "quick"` to compute them all here.'
    )


def errors(runs: list[Record]) -> list[str]:
    """Describe the failures among some runs, in plain text.

    Returns
    -------
    list of str
        One line for each way in which a method failed, however often it did.
    """
    lines = []
    for run in runs:
        if run["result"].get("status") == "failed":
            line = f"{run['parameters']['method']} failed: {run['result']['choice']}"
            if line not in lines:
                lines.append(line)
    return lines


def failures(runs: list[Record]) -> str:
    """Describe the failures among some runs, in Markdown.

    Returns
    -------
    str
        A bold paragraph for each line of `errors`.
    """
    return "\n\n".join(f"**{page_text(line)}**" for line in errors(runs))
