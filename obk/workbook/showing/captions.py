"""Sentences that describe some runs. They are made from those runs, and from nothing else."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from obk.core.options import METHOD_OPTIONS, Stopping
from obk.workbook.recording.records import bracketed
from obk.workbook.showing.formatting import text
from obk.workbook.showing.names import method_name, problem_name
from obk.workbook.summarising import variation

EDITED = "After an edit, some runs of this notebook were computed afresh, in place of obk's own."
"""What a caption says if a notebook of recorded runs has had to make some."""

# These name f, since on a wide or singular matrix x* is not the vector that f is made from.
_RIGHT_HAND_SIDES = {"ones": "f = A times ones", "gaussian": "f = A times a Gaussian vector"}


def in_words(phrases: Iterable[str]) -> str:
    """Some phrases joined as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def budget(seconds: float) -> str:
    """A phrase such as "at most 2 s a run", or "no time limit" for infinity."""
    return "no time limit" if math.isinf(seconds) else f"at most {seconds:g} s a run"


def setting(runs: pd.DataFrame, rse: float = 1e-6) -> str:
    """Describe some runs, for a caption.

    Parameters
    ----------
    runs
        The runs. An option in a method's brackets shows in its name, and so is left out. If they
        have a column "inferred", it names the options that were found by matching published
        counts, and a second sentence gives those.
    rse
        The tolerance of the runs that do not hold their own.

    Returns
    -------
    str
        Such as "From x = 0 to RSE < 1e-6, with k = 4, f = A times ones and 10 runs."
    """
    had = _options(runs)
    stated = had[had["kind"] != "inferred"].groupby("name")
    phrases = [_option(name, rows) for name, rows in stated if (rows["kind"] == "given").any()]
    phrases += [_RIGHT_HAND_SIDES[x_star] for x_star in _distinct(runs, "x_star")]
    phrases += [
        "the stored f" if rhs == "stored" else f"f from {rhs}" for rhs in _distinct(runs, "rhs")
    ]
    phrases.append(_repeats(runs))
    if _distinct(runs, "maxiter"):
        phrases.append(f"at most {_listed(runs, 'maxiter', 0)} iterations")
    if budgets := _distinct(runs, "time_budget"):
        phrases.append(" or ".join(budget(float(seconds)) for seconds in budgets))
    start = "a given x" if "x0" in runs and runs["x0"].notna().any() else "x = 0"
    sentence = f"From {start} {_goal(runs, rse)}, with {in_words(phrases)}."

    inferred = [
        f"{method} has {in_words(dict.fromkeys(rows['name'] + ' = ' + rows['value']))}"
        for method, rows in had[had["kind"] == "inferred"].groupby("method", sort=False)
    ]
    if inferred:
        sentence += f" Inferred from published counts: {'; '.join(inferred)}."
    return f"{sentence} {EDITED}" if _distinct(runs, "is_edited") else sentence


def _options(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each option that a method had on a matrix: "given", "inferred" or by "default"."""
    rows = {}
    for run in runs.to_dict("records"):
        # A frame that the user has made may have only a column for each option.
        in_columns = {name: run[name] for name in METHOD_OPTIONS if pd.notna(run.get(name))}
        given = _held(run.get("options", in_columns)) | _held(run.get("problem_options"))
        for name, value in (_held(run.get("defaults")) | given).items():
            kind = "given" if name in given else "default"
            if name != "seed" and name not in bracketed(run["method"]):
                row = (
                    problem_name(run["matrix"]),
                    method_name(run["method"]),
                    name,
                    text(value, 6),
                )
                rows[row] = "inferred" if name in _held(run.get("inferred")) else kind
    table = pd.DataFrame(list(rows), columns=["matrix", "method", "name", "value"])
    return table.assign(kind=list(rows.values()))


def _held(options: Any) -> dict[str, Any]:
    """The options in a cell of the runs, which is blank if the run has none."""
    return options if isinstance(options, dict) else {}


def _option(name: str, rows: pd.DataFrame) -> str:
    """A phrase such as "k = 2, 4", "k = 2 (3 for poli)" or "k = 2 for RBK and 4 for aRBK"."""
    for owner in ("matrix", "method"):
        pairs = rows[[owner, "value"]].drop_duplicates()
        if pairs[owner].is_unique and pairs["value"].nunique() > 1:
            owners = pairs.groupby("value", sort=False)[owner].agg(list)
            phrases = {value: f"{value} for {in_words(names)}" for value, names in owners.items()}
            usual = owners.map(len).idxmax()
            if len(owners[usual]) <= 2:
                return f"{name} = {', '.join(phrases.values())}"
            del phrases[usual]
            return f"{name} = {usual} ({', '.join(phrases.values())})"
    return f"{name} = {', '.join(rows['value'].unique())}"


def iteration_sizes(runs: pd.DataFrame) -> str:
    """A sentence on the steps in each method's iteration, or "" if they count alike."""
    steps = (runs["projections"] / runs["iterations"]).astype(float).round()
    methods: dict[str, list[str]] = {}
    for method, counts in steps.groupby(runs["method"].to_numpy(), sort=False):
        if counts.max() > 0:
            span = " to ".join(dict.fromkeys([text(counts.min(), 9), text(counts.max(), 9)]))
            methods.setdefault(span, []).append(method_name(method))
    if set(methods) <= {"1"} or runs["method"].nunique() < 2:
        return ""
    sizes = "; ".join(f"{span} in {in_words(names)}" for span, names in methods.items())
    return f" The steps onto a row or a block of rows in one iteration are {sizes}."


def tolerance(runs: pd.DataFrame, rse: float) -> float:
    """The least tolerance of some runs, or `rse` if they hold none. A set length counts as 0."""
    if _distinct(runs, "max_epochs"):
        return 0.0
    if "residual" in _distinct(runs, "measure") or _distinct(runs, "goal"):
        return min(_distinct(runs, "rtol"), default=Stopping.rtol)
    return min(_distinct(runs, "tolerance"), default=rse)


def _goal(runs: pd.DataFrame, rse: float) -> str:
    if _distinct(runs, "max_epochs"):
        return f"for {_listed(runs, 'max_epochs', 0)} epochs"
    if goals := _distinct(runs, "goal"):
        return f"to {' or '.join(goals)} ≤ {_listed(runs, 'rtol', Stopping.rtol)}"
    if "residual" in _distinct(runs, "measure"):
        return f"to a relative residual of {_listed(runs, 'rtol', Stopping.rtol)}"
    return f"to RSE < {_listed(runs, 'tolerance', rse)}"


def _repeats(runs: pd.DataFrame) -> str:
    """The number of runs in a cell. One that fails to converge may not be repeated."""
    counts = variation.with_settings_in_labels(runs).groupby(["matrix", "method"])["seed"].nunique()
    if counts.min() < counts.max():
        return f"up to {counts.max()} runs"
    return f"{counts.max()} runs" if counts.max() > 1 else "one run"


def _listed(runs: pd.DataFrame, column: str, default: float) -> str:
    return " or ".join(map(text, _distinct(runs, column) or [default]))


def _distinct(runs: pd.DataFrame, column: str) -> list[Any]:
    """The values that occur in a column, which may be absent."""
    return list(runs[column].dropna().unique()) if column in runs else []
