"""Which settings differ among some runs, so that unlike runs are never averaged together."""

from typing import Any

import pandas as pd

from obk.core.options import METHOD_OPTIONS, OWN_OPTIONS
from obk.workbook.showing.formatting import text

_OF_THE_PROBLEM = ("x_star", "rhs")
_OF_THE_RUN = ("measure", "tolerance", "rtol", "maxiter", "max_epochs", "code")
_OF_THE_METHOD = tuple(name for name in (*METHOD_OPTIONS, *OWN_OPTIONS) if name != "seed")


def varied(runs: pd.DataFrame) -> list[str]:
    """The settings that take several values for one method on one matrix, the problems' first."""
    names = [*of_problems(runs), *_keys_in(runs, "options"), *_OF_THE_METHOD, *_OF_THE_RUN]
    names = [name for name in dict.fromkeys(names) if name in runs and name != "seed"]
    cells = [runs["matrix"].to_numpy(), runs["method"].to_numpy()]
    return [name for name in names if values(runs, name).groupby(cells).nunique().max() > 1]


def of_problems(runs: pd.DataFrame) -> list[str]:
    """The columns of the settings that change the system which is solved."""
    return [*_keys_in(runs, "problem_options"), *_OF_THE_PROBLEM]


def values(runs: pd.DataFrame, name: str) -> pd.Series:
    """A setting's column made fit to group by, with whole numbers as ints and lists as text.

    A missing value is "".
    """
    return pd.Series([_label(value) for value in runs[name]], runs.index, dtype=object)


def with_settings_in_labels(runs: pd.DataFrame, but: str = "") -> pd.DataFrame:
    """A copy of the runs, with each varied setting in brackets after its matrix or its method.

    The runs of one method on one matrix then differ only in their seeds, and in the setting `but`.
    """
    names = [name for name in varied(runs) if name != but]
    for_matrix = [name for name in names if name in of_problems(runs)]
    for_method = [name for name in names if name not in for_matrix]
    runs = runs.reset_index(drop=True)
    return runs.assign(
        matrix=_bracketed(runs, "matrix", for_matrix),
        method=_bracketed(runs, "method", for_method),
    )


def _bracketed(runs: pd.DataFrame, column: str, names: list[str]) -> pd.Series:
    labels = runs[column]
    for name in names:
        setting = values(runs, name)
        differs = setting.groupby(runs[column]).transform("nunique") > 1
        labels = pd.Series(
            _with_option(label, name, value) if is_needed and value != "" else label
            for label, value, is_needed in zip(labels, setting, differs, strict=True)
        )
    return labels


def _with_option(label: str, name: str, value: Any) -> str:
    option = f"{name}={text(value, 12)}"
    return f"{label[:-1]}, {option})" if label.endswith(")") else f"{label}({option})"


def _keys_in(runs: pd.DataFrame, column: str) -> list[str]:
    keys: dict[str, Any] = {}
    for options in runs.get(column, ()):
        if isinstance(options, dict):
            keys |= options
    return list(keys)


def _label(value: Any) -> Any:
    if isinstance(value, list | dict):
        return str(value)
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
