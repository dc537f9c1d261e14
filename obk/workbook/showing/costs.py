"""The table of what each method costs on each problem, with a row for each setting."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.methods.spec import bare_name
from obk.workbook.published import method_name
from obk.workbook.showing import settings, tables

HEADINGS = {
    "iterations": "IT",
    "epochs": "Epochs",
    "projections": "Projections",
    "rse": "RSE",
    "residual": "Residual",
    "compiled": "Compiled",
    "setup_seconds": "Set-up (s)",
    "seconds": "CPU (s)",
}
"""The heading of each column of the runs that the table can show."""


def is_finished(runs: pd.DataFrame) -> pd.Series:
    """Whether each run converged, or ran for all the epochs that it was to run."""
    return runs["status"].isin(["converged", "epoch limit"])


def has_fixed_length(runs: pd.DataFrame) -> bool:
    """Whether any run was to go on for a set number of epochs, and not to a tolerance."""
    return "max_epochs" in runs and bool(runs["max_epochs"].notna().any())


def table(runs: pd.DataFrame, reference: str, columns: Sequence[str] | str | None) -> pd.DataFrame:
    """The table of these runs that `Comparison.table` describes."""
    full = _full_table(runs, reference)
    has_errors = runs["rse"].notna().any()
    outcome = ("RSE" if has_errors else "Residual") if has_fixed_length(runs) else "IT"
    if columns is None:
        return full.drop(columns=[name for name in ("RSE", "Residual") if name != outcome])
    if isinstance(columns, str):
        levels = {name.lower(): name for name in full.index.names} | {"problem": "Matrix"}
        if columns.lower() in levels:
            level = levels[columns.lower()]
            if level == "Matrix":  # each setting of a problem is then a column
                full = _full_table(settings.with_settings_in_labels(runs), reference)
            return _spread(full, level, [outcome, "CPU (s)"])
        columns = [columns]
    return full[[_heading(name, full) for name in columns]]


def _full_table(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    varied = settings.varied(runs)
    keys = ["matrix", "method", *varied]
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *HEADINGS])))
    runs = runs.reset_index(drop=True)
    runs = runs.assign(
        status=runs["status"].mask(is_finished(runs), "converged"),
        **{name: settings.values(runs, name) for name in varied},
    )
    runs = _in_order_of_appearance(runs, ["matrix", "method"])
    cells = tables.summarise(runs, *keys)
    finished = cells["converged"]
    groups = runs.astype(dict.fromkeys(["epochs", "rse", "residual"], float)).groupby(
        keys, sort=False
    )
    seconds = cells["seconds"].where(finished)
    columns = {
        "IT": tables.shown(cells, "iterations"),
        "Epochs": groups["epochs"].mean().where(finished),
        "Projections": cells["projections"].where(finished),
        "RSE": groups["rse"].median(),
        "Residual": groups["residual"].median(),
        "Compiled": _compiled(runs).groupby([runs[key] for key in keys], sort=False).first(),
        "Set-up (s)": cells["setup_seconds"].where(finished),
        "CPU (s)": seconds,
        f"Over {method_name(reference)}": seconds / _of_reference(seconds, reference),
    }
    full = pd.DataFrame(columns, cells.index).rename(method_name, level="method")
    return full.rename_axis(["Matrix", "Method", *varied])


def _in_order_of_appearance(runs: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Bring the runs of each matrix together, and within them those of each method."""
    return runs.sort_values(
        names, key=lambda column: pd.Series(pd.factorize(column)[0]), kind="stable"
    )


def _compiled(runs: pd.DataFrame) -> pd.Series:
    """Whether the method of each run is compiled, as "yes" or "no".

    Older records do not say, but in those only obk's methods and `Blocks` counted projections.
    """
    is_built_in = runs["method"].map(bare_name).isin(BUILT_IN)
    is_compiled = runs["compiled"].where(
        runs["compiled"].notna(), is_built_in | runs["projections"].notna()
    )
    return is_compiled.map({True: "yes", False: "no"}).where(runs["iterations"].notna())


def _of_reference(seconds: pd.Series, reference: str) -> list[float]:
    """For each cell, the reference's time on its matrix, in the settings that the two share."""
    references = [(key, time) for key, time in seconds.items() if key[1] == reference]
    times = []
    for matrix, _, *own in seconds.index:
        matches = [
            time
            for (its_matrix, _, *theirs), time in references
            if its_matrix == matrix
            and all("" in (mine, its) or mine == its for mine, its in zip(own, theirs, strict=True))
        ]
        times.append(matches[0] if len(matches) == 1 else float("nan"))
    return times


def _heading(name: str, full: pd.DataFrame) -> str:
    """The heading that is meant by its own text, its first word, or its name in the runs."""
    spellings = dict(HEADINGS)
    for heading in full.columns:
        spellings[heading.lower()] = heading
        spellings[heading.lower().split()[0]] = heading
    if str(name).lower() not in spellings:
        raise InputError(f"the table has no column {name!r}; it has {', '.join(full.columns)}")
    return spellings[name.lower()]


def _spread(full: pd.DataFrame, level: str, measures: list[str]) -> pd.DataFrame:
    """The field's usual table, with a dagger on the compiled methods unless all are compiled."""
    is_compiled = (full["Compiled"] == "yes").groupby("Method").any()
    if not is_compiled.all():
        marked = {name: f"{name}†" for name in is_compiled.index[is_compiled]}
        full = full.rename(marked, level="Method")

    position = full.index.names.index(level)
    rows: dict[tuple[Any, ...], dict[Any, Any]] = {}
    for key, cell in full.iterrows():
        others = key[:position] + key[position + 1 :]
        for measure in measures:
            rows.setdefault((*others, measure), {})[key[position]] = cell[measure]
    names = [name for name in full.index.names if name != level]
    index = pd.MultiIndex.from_tuples(rows, names=[*names, ""])
    spread = pd.DataFrame(list(rows.values()), index, dtype=object)
    if level not in ("Matrix", "Method"):
        spread.columns = [f"{level} = {value}" if value != "" else "any" for value in spread]
    if level != "Matrix" and len(full.index.unique("Matrix")) == 1:
        spread = spread.droplevel("Matrix")
    return spread
