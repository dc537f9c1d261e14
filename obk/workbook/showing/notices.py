"""What a notebook says, in Markdown, about the runs that it shows."""

from pathlib import Path
from typing import Any

from obk.workbook.measuring.problems import GENERATED, STORED
from obk.workbook.parameters import VIEWS
from obk.workbook.recording.records import Record, Records, plain
from obk.workbook.showing.formatting import page_text, text


def changes(recorded: Record, fresh: Record) -> list[str] | None:
    """A phrase for each way in which this execution's index differs from the recorded one.

    Only the parameters that change the runs count, and the user's code that has been edited. It is
    None if nothing has been recorded.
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
    """The notice at the top of a notebook that says whose runs it shows and where its files go."""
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
    """The notice that counts the new and the reused runs, or "" if the notebook used none.

    Unless `changed` is None, it also warns that the prose describes the recorded runs.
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
            f" **This system has no exact solution**: the best x leaves {residual:.1e} of f. Of "
            "obk's methods only `rek` converges to that x. For real work, use `obk.lstsq`."
        )
    return notice


def repeated(unread: dict[str, list[str]]) -> list[str]:
    """A plain sentence for each method or problem that says why its runs are never reused."""
    return [
        f"The runs of {label} are repeated every time, since obk cannot tell whether this has "
        f"changed: {'; '.join(things)}."
        for label, things in unread.items()
    ]


def afresh(label: str, folder: Path) -> str:
    """The notice that one experiment of a recorded notebook has been edited, and is computed."""
    return (
        f"**The experiment “{page_text(label)}” is not the recorded one, so these are your own "
        f"runs**, in {page_text(str(folder.resolve()))}. The prose and the other experiments "
        'are still those of the recorded runs. Set `profile = "quick"` to compute them all here.'
    )


def errors(runs: list[Record]) -> list[str]:
    """A line of plain text for each way in which a method failed, however often it did."""
    lines = []
    for run in runs:
        if run["result"].get("status") == "failed":
            line = f"{run['parameters']['method']} failed: {run['result']['choice']}"
            if line not in lines:
                lines.append(line)
    return lines


def failures(runs: list[Record]) -> str:
    """The `errors` of some runs, as bold paragraphs of Markdown."""
    return "\n\n".join(f"**{page_text(line)}**" for line in errors(runs))
