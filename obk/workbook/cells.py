"""From runs to cells. A cell holds the repeats of one setting, such as a method on a matrix."""

from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS, OWN_OPTIONS
from obk.core.values import Choice

MEANS = ["iterations", "epochs", "projections", "setup_seconds", "seconds"]
_OF_THE_RUN = ["measure", "x0", "tolerance", "rtol", "maxiter", "max_epochs", "epochs_option"]
_ENDLESS = 1e300  # between two infinities, a quantile would be NaN


def completed(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with all the usual columns, and "solved": whether each reached its goal."""
    numbers = [*MEANS, "rse", "residual"]
    usual = ["matrix", "method", "seed", "status", *numbers, "compiled", "trace", "epochs_option"]
    usual += ["x_star"]  # which a problem that brings its own x lacks
    runs = runs.reindex(columns=list(dict.fromkeys([*usual[:5], *runs.columns, *usual])))
    runs = runs.astype({name: float for name in numbers if runs[name].dtype == object})
    has_run_its_length = (runs["status"] == "epoch limit") & runs["epochs_option"].notna()
    solved = (runs["status"] == "converged") | has_run_its_length
    return runs.copy().assign(solved=solved.astype(bool)).reset_index(drop=True)


def names_in(runs: pd.DataFrame, column: str) -> list[str]:
    """The names that are listed in a column such as "options" or "measured"."""
    lists = [names for names in runs.get(column, ()) if isinstance(names, list | dict)]
    return list({name: None for names in lists for name in names})


def values_of(runs: pd.DataFrame, name: str) -> pd.Series:
    """A setting's column in a form to group by: a whole number is an int, and a blank is ""."""

    def label(value: Any) -> Any:
        if isinstance(value, float) and np.isfinite(value):
            return int(value) if value.is_integer() else float(f"{value:.12g}")
        return str(value) if isinstance(value, list | dict) else "" if pd.isna(value) else value

    return pd.Series([label(value) for value in runs[name]], runs.index, dtype=object)


def varied(runs: pd.DataFrame, *by: str) -> list[str]:
    """The settings that vary for one method on one matrix, within the groups of these columns."""
    names = [*_of_problems(runs), *names_in(runs, "options"), *METHOD_OPTIONS, *OWN_OPTIONS]
    names = [*dict.fromkeys([*names, *_OF_THE_RUN, "time_budget", "code"])]
    names = [name for name in names if name in runs and name not in ("seed", *by)]
    settings = pd.DataFrame({name: values_of(runs, name) for name in names}, runs.index)
    if "k" in names:  # a run that failed has not got as far as taking its default
        settings.loc[runs["iterations"].isna() & (settings["k"] == ""), "k"] = None
    keys = {name: runs[name].to_numpy() for name in ("matrix", "method", *by)}
    counts = settings.groupby([*keys.values()], dropna=False).nunique().max()
    # Methods that had different goals on one matrix cannot be compared either.
    goals = settings.filter(["tolerance", "rtol", "measure", "epochs_option", "x_star", "rhs"])
    counts.update(goals.groupby([keys[name] for name in ("matrix", *by)]).nunique().max())
    return [name for name in names if counts[name] > 1]


def _of_problems(runs: pd.DataFrame) -> list[str]:
    return [*names_in(runs, "problem_options"), "x_star", "rhs"]


def with_settings(runs: pd.DataFrame, *but: str, in_method: bool = False) -> pd.DataFrame:
    """The runs with each varied setting, `but` these, in brackets after its matrix or method."""
    runs = completed(runs)
    own = runs[["matrix", "method"]].copy()
    for name in varied(runs, *but):
        column = "matrix" if name in _of_problems(runs) and not in_method else "method"
        values = values_of(runs, name)
        differs = (values.groupby(own[column]).transform("nunique") > 1) & (values != "")
        openings = [f"{t[:-1]}, " if t.endswith(")") else f"{t}(" for t in runs[column]]
        labels = [f"{text}{name}={value!r})" for text, value in zip(openings, values, strict=True)]
        runs[column] = runs[column].mask(differs, pd.Series(labels))
    return runs


def summarise(runs: pd.DataFrame, *by: str, statistic: str = "mean") -> pd.DataFrame:
    """A row for each cell, with the mean or "median" costs, and the median errors and measures.

    The columns `by` tell cells apart, and any other varied setting goes into the method's name.
    "converged" says whether the costs are known, for which all "repeats" must be "solved".
    Otherwise "status", "reached" and "reached_rse" say how the first that fell short ended. A
    median comes with quartiles such as "seconds_lower". On a problem that is drawn anew it needs
    only most repeats, and counts the others as endless.
    """
    if "method" not in by and (settings := varied(completed(runs), *by)):
        raise InputError(f"runs that differ in {settings[0]} cannot be averaged: give it one value")
    keys = list(by)
    finals = list(dict.fromkeys(["rse", "residual", *names_in(runs, "measured")]))
    numbers = dict.fromkeys([*MEANS, *finals, "compiled"], float)
    runs = with_settings(runs, *by, in_method=True)
    runs = runs.reindex(columns=[*keys, "status", "solved", "is_drawn", *numbers]).astype(numbers)
    groups = runs.groupby(keys, sort=False)

    cells = groups[MEANS].mean().join(groups[finals].median())
    cells = cells.assign(repeats=groups.size(), solved=groups["solved"].sum())
    cells["converged"] = cells["solved"] == cells["repeats"]
    if Choice("mean", "median").checked("statistic", statistic) == "median":
        # On any other problem the first failure ends the repeats, so they are no fair sample.
        cells["converged"] |= groups["is_drawn"].all() & (cells["solved"] > cells["repeats"] / 2)
        costs = runs[MEANS].where(runs["solved"], _ENDLESS).join(runs[[*keys, *finals]])
        for suffix, share in {"_lower": 0.25, "_upper": 0.75, "": 0.5}.items():
            quantiles = costs.groupby(keys).quantile(share).add_suffix(suffix)
            cells[quantiles.columns] = quantiles.mask(quantiles > _ENDLESS / 10, np.inf)
    endings = runs[~runs["solved"]].groupby(keys).first().reindex(cells.index)
    cells["status"] = endings["status"].astype(object).mask(cells["converged"], "converged")
    cells[["reached", "reached_rse"]] = endings[["iterations", "rse"]]
    cells["compiled"] = groups["compiled"].max() > 0
    return cells.assign(standard_error=groups["seconds"].sem().fillna(0))


def spread(values: pd.Series, level: str) -> pd.DataFrame:
    """Some values with a column for each label of a level. Unlike `unstack`, it keeps any order."""
    rows = values.index.droplevel(level).unique()
    return values.unstack(level).reindex(index=rows, columns=values.index.unique(level))
