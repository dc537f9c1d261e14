"""Which settings differ among some runs, so that unlike runs are never averaged together."""

from typing import Any

import pandas as pd

from obk.core.options import METHOD_OPTIONS, OWN_OPTIONS

_OF_THE_PROBLEM = ("x_star", "rhs")
_OF_THE_RUN = ("measure", "x0", "tolerance", "rtol", "maxiter", "max_epochs", "code")


def varied(runs: pd.DataFrame, *by: str) -> list[str]:
    """The settings that vary for one method on one matrix, within the groups of these columns."""
    names = [
        *of_problems(runs),
        *_keys_in(runs, "options"),
        *METHOD_OPTIONS,
        *OWN_OPTIONS,
        *_OF_THE_RUN,
    ]
    names = [name for name in dict.fromkeys(names) if name in runs and name not in ("seed", *by)]
    cells = [runs[name].to_numpy() for name in ("matrix", "method", *by)]
    # A blank is no other value: a run that failed has fewer settings than its repeats.
    settings = runs[names].map(_label).replace("", None)
    counts = settings.groupby(cells, dropna=False).nunique().max()
    return [name for name in names if counts[name] > 1]


def of_problems(runs: pd.DataFrame) -> list[str]:
    """The columns whose settings change the system that is solved, and not the method."""
    return [*_keys_in(runs, "problem_options"), *_OF_THE_PROBLEM]


def values(runs: pd.DataFrame, name: str) -> pd.Series:
    """A setting's column in a form to group by: a whole number is an int, and a blank is ""."""
    return pd.Series([_label(value) for value in runs[name]], runs.index, dtype=object)


def with_settings_in_labels(runs: pd.DataFrame, but: str = "") -> pd.DataFrame:
    """The runs with each varied setting, `but` for one, in brackets after its matrix or its method.

    The runs of one method on one matrix then differ only in their seeds.
    """
    names = [name for name in varied(runs) if name != but]
    for_matrix = [name for name in names if name in of_problems(runs)]
    for_method = [name for name in names if name not in for_matrix]
    return runs.assign(
        matrix=with_brackets(runs, "matrix", for_matrix),
        method=with_brackets(runs, "method", for_method),
    ).reset_index(drop=True)


def with_brackets(runs: pd.DataFrame, column: str, names: list[str]) -> Any:
    """The labels in a column, each with those of these settings that differ among its runs."""
    labels = runs[column].to_numpy(dtype=object, copy=True)
    for name in names:
        setting = values(runs, name)
        differs = setting.groupby(runs[column].to_numpy()).transform("nunique") > 1
        for row, value in enumerate(setting):
            if differs.iloc[row] and value != "":
                opening = (
                    labels[row][:-1] + ", " if labels[row].endswith(")") else labels[row] + "("
                )
                labels[row] = f"{opening}{name}={value!r})"
    return labels


def _keys_in(runs: pd.DataFrame, column: str) -> list[str]:
    dicts = [options for options in runs.get(column, ()) if isinstance(options, dict)]
    return list({name: None for options in dicts for name in options})


def _label(value: Any) -> Any:
    if isinstance(value, list | dict):
        return str(value)
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
