"""What a notebook says, in Markdown, about the runs that it shows."""

from pathlib import Path
from typing import Any

from obk.workbook.measuring.problems import GENERATED, STORED
from obk.workbook.parameters import VIEWS
from obk.workbook.recording.records import Record, Records, plain
from obk.workbook.showing.formatting import page_text, text


def changes(recorded: Record, fresh: Record) -> list[str] | None:
    """How an execution's index differs from the recorded one, or None if there is none."""
    if recorded["parameters"] is None:
        return None
    before, own_code = recorded["parameters"], fresh["own_code"]
    edited = [
        own for own, code in recorded.get("own_code", {}).items() if own_code.get(own, code) != code
    ]
    return [
        f"{name} = {_shown(value)} (recorded: {_shown(before.get(name))})"
        for name, value in plain(fresh["parameters"]).items()
        if value != before.get(name) and name not in VIEWS
    ] + [f"the code of {label}" for label in edited]


def opening(records: Records, is_replay: bool, out: Path | None, changed: list[str] | None) -> str:
    profile, where = records.index["profile"], out and page_text(str(out.resolve()))
    if not is_replay:
        listed = "".join(f"\n- {page_text(change)}" for change in changed or ())
        return (
            f"**Your own runs**, with the {profile} profile, in {where}. Those that it already "
            "holds are reused."
            + f" They differ from the recorded runs in:\n{listed}"
            * bool(listed)
        )
    files = f" Tables and figures go to {where}." if where else ""
    if not (runs := records.used()):
        return files
    machine = runs[0]["machine"]
    return (
        f"Showing {len(runs)} recorded runs of the {profile} profile ({machine['cpu']}, "
        f"{machine['cores']} cores). Change any parameter to compute afresh.{files}"
    )


def closing(records: Records, new_keys: set[str], changed: list[str] | None) -> str:
    used = {record["key"] for record in records.used()}
    if not used:
        return ""
    counts = f"{len(used & new_keys)} new runs, {len(used - new_keys)} reused."
    if changed is None:
        return counts
    differences = page_text("; ".join(changed)) or "nothing but the machine and the moment"
    return (
        f"{counts}\n\n> **The commentary below describes the recorded runs, not the ones above.** "
        f"These differ in {differences}."
    )


def unavailable(missing: list[str], used: list[str]) -> str:
    if not missing:
        return ""
    return (
        f"**Unavailable:** {page_text(', '.join(missing))}. Run `obk fetch` with these names, or "
        "get the files from <https://sparse.tamu.edu> and put them in a folder that `OBK_DATA` "
        "names."
        + " **Generated matrices stand in; they are not the paper's.**"
        * (bool(used) and all(name.startswith(GENERATED) for name in used))
    )


def right_hand_side(x_star: str = "", rhs: str = "", residual: float = 0, unread: str = "") -> str:
    if not rhs:
        passed_over = f" The stored one is not used: {page_text(unread)}." * bool(unread)
        return f"The right-hand side is f = Ax\\*, with `x_star` = {x_star}.{passed_over}"
    origin = "the one stored with the matrix" if rhs == STORED else page_text(rhs)
    return f"The right-hand side is {origin}." + (
        f" **This system has no exact solution**: the best x leaves {residual:.1e} of f. Of obk's "
        "methods only `rek` converges to that x. For real work, use `obk.lstsq`."
    ) * (residual > 1e-8)


def errors(runs: list[Record]) -> list[str]:
    """One line for each way in which a method failed."""
    failed = [run for run in runs if run["result"].get("status") == "failed"]
    lines = (f"{run['parameters']['method']} failed: {run['result']['choice']}" for run in failed)
    return list(dict.fromkeys(lines))


def failures(runs: list[Record]) -> str:
    return "\n\n".join(f"**{page_text(line)}**" for line in errors(runs))


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return "None" if value is None else text(value, 6)
