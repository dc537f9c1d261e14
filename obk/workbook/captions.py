"""Sentences that describe some runs. They are made from those runs, and from nothing else."""

from typing import Any

import pandas as pd

from obk.workbook.cells import with_settings
from obk.workbook.names import bracketed, in_words, label
from obk.workbook.tables import text

# These name f, since on a wide or singular matrix x* is not the vector that f is made from.
_ORIGINS = {"ones": "f = A times ones", "gaussian": "f = A times a Gaussian vector"}
_ORIGINS["stored"] = "the stored f"
_LIMITS = {"time limit": "time_budget", "iteration limit": "maxiter", "epoch limit": "max_epochs"}
_UNITS = {"time_budget": "s", "maxiter": "iterations", "max_epochs": "epochs"}


def setting(runs: pd.DataFrame) -> str:
    """Such as "From x = 0 to RSE < 1e-6, with k = 4, f = A times ones and 10 runs."."""
    if runs.empty:
        return ""
    had = _options(runs)
    stated = had[had["kind"] != "inferred"].groupby("name")
    phrases = [_option(name, rows) for name, rows in stated if (rows["kind"] == "given").any()]
    if origins := _distinct(runs, "x_star") + _distinct(runs, "rhs"):
        phrases.append(in_words([_ORIGINS.get(f, f"f from {f}") for f in origins], "or"))
    repeats = with_settings(runs).groupby(["matrix", "method"]).size()
    count = f"{repeats.max()} runs" if repeats.max() > 1 else "one run"
    phrases.append(f"up to {count}" if repeats.min() < repeats.max() else count)
    start = "a given x" if _distinct(runs, "x0") else "x = 0"
    ends = dict.fromkeys(f"{words} {text(value)}{unit}" for words, value, unit in goals(runs))
    sentences = [f"From {start} {in_words(ends, 'or')}, with {in_words(phrases)}."]

    for status, column in _LIMITS.items():  # a limit that no run reached has had no effect
        if limits := _distinct(runs[(runs["status"] == status) & ~runs["solved"]], column):
            listed = in_words(map(text, sorted(limits)), "or")
            sentences.append(f"Some runs were stopped at {listed} {_UNITS[column]}.")
    inferred = had[had["kind"] == "inferred"]
    settings = (inferred["name"] + " = " + inferred["value"]).groupby(had["method"], sort=False)
    if len(inferred) > 0:
        found = [f"{method} has {in_words(own.unique())}" for method, own in settings]
        sentences.append(f"Inferred from published counts: {'; '.join(found)}.")
    if any(_distinct(runs, "shared_machine")):
        sentences.append("Times were taken while MPI ranks shared a machine.")
    if len(executions := _distinct(runs, "execution")) > 1:
        sentences.append(f"The runs come from {len(executions)} executions.")
    return " ".join(sentences)


def goals(runs: pd.DataFrame) -> list[tuple[str, float, str]]:
    """Each way in which some of the runs were to end, as words, a number and a unit."""
    usual = {"epochs_option": -1, "goal": "", "measure": "error", "rtol": 1e-8, "tolerance": 1e-6}
    ways = runs.reindex(columns=list(usual)).astype(object).fillna(usual).drop_duplicates()
    found = []
    for epochs, goal, measure, rtol, rse in ways.to_numpy():
        if epochs >= 0:
            found.append(("for", epochs, " epochs"))
        elif measure == "residual":
            found.append(("to a relative residual of", rtol, ""))
        elif measure == "error" or goal:  # a run that failed has not named its measure
            found.append((f"to {goal} ≤", rtol, "") if goal else ("to RSE <", rse, ""))
    return found or [("to a measure of", rtol, "")]


def _options(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each option that a method had on a matrix: "given", "inferred" or by "default"."""
    kinds = {}
    columns = ["matrix", "method", "defaults", "options", "problem_options", "inferred"]
    for matrix, method, *dicts in runs.reindex(columns=columns).to_numpy():
        defaults, own, of_problem, inferred = [d if isinstance(d, dict) else {} for d in dicts]
        for name, value in (defaults | own | of_problem).items():
            if name != "seed" and name.removesuffix("_option") not in bracketed(method):
                kind = "given" if name in own | of_problem else "default"
                kind = "inferred" if name in inferred else kind
                kinds[matrix, method, name, text(value, 6)] = kind
    rows = [(label(A), label(method), *rest, kind) for (A, method, *rest), kind in kinds.items()]
    return pd.DataFrame(rows, columns=["matrix", "method", "name", "value", "kind"])


def _option(name: str, rows: pd.DataFrame) -> str:
    """A phrase such as "k = 2 or 4", or "k = 2 (3 for poli)"."""
    usual = rows["value"].value_counts(sort=False).idxmax()
    for owner in ("matrix", "method"):
        pairs = rows[[owner, "value"]].drop_duplicates()
        others = pairs[pairs["value"] != usual].groupby("value", sort=False)[owner]
        if pairs[owner].is_unique and len(others):
            exceptions = [f"{value} for {in_words(own)}" for value, own in others]
            return f"{name} = {usual} ({', '.join(exceptions)})"
    return f"{name} = {in_words(rows['value'].unique(), 'or')}"


def _distinct(runs: pd.DataFrame, column: str) -> list[Any]:
    """The values that occur in a column, which may be absent."""
    values = runs[column].dropna() if column in runs else []
    return list(dict.fromkeys(str(value) if isinstance(value, list) else value for value in values))
