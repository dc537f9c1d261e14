"""Tables of summarised runs. A notebook also finds here the summaries and their captions."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from obk.core.errors import InputError
from obk.core.options import Stopping
from obk.workbook.showing.captions import budget, iteration_sizes, setting, tolerance  # noqa: F401
from obk.workbook.showing.formatting import Marked, text
from obk.workbook.showing.grid import Share, Stopped
from obk.workbook.showing.names import method_name
from obk.workbook.summarising import variation
from obk.workbook.summarising.cells import completed, middle_runs, summarise  # noqa: F401
from obk.workbook.summarising.ratios import (  # noqa: F401
    common_speedups,
    geometric_mean,
    mean_speedup,
    median_speedups,
    speedups,
)

OUTCOMES = {
    "time limit": "timed out",
    "iteration limit": "Inf",
    "stalled or inconsistent": "stalled",
    "not applicable": "n/a",
    "failed": "failed",
    "not installed": "not installed",
}
"""What a table shows for each status of a run that did not reach its goal."""
HEADINGS = {
    "iterations": "IT",
    "epochs": "Epochs",
    "projections": "Projections",
    "rse": "RSE",
    "residual": "Residual",
    "solved": "Solved",
    "compiled": "Compiled",
    "setup_seconds": "Set-up (s)",
    "seconds": "CPU (s)",
}
"""The heading of each column that a table of costs can have."""


def ending(cell: Any, is_brief: bool = False) -> str | None:
    """How a cell that did not converge ended, and unless `is_brief`, the error that it had reached.

    "Inf" is kept for a run that reached the solver's own limit on iterations.
    """
    outcome = OUTCOMES.get(cell.status)
    if math.isnan(cell.rse):
        return outcome
    error = "" if is_brief else f", RSE {cell.rse:.0e}".replace("e-0", "e-").replace("e+00", "")
    if (
        cell.status in ("time limit", "iteration limit")
        and cell.reached < Stopping().iteration_limit
    ):
        digits = f"{cell.reached:.0f}"
        if is_brief and len(digits) > 3:  # only the first digit says anything
            digits = f"{digits[0]}e{len(digits) - 1}"
        return Stopped.of(f"> {digits}{error}", bound=cell.reached)
    return f"{cell.solved} of {cell.repeats} solved" if cell.solved else f"{outcome}{error}"


def shown(cells: pd.DataFrame, column: str) -> pd.Series:
    """Prepare one column of a summary for a table.

    Parameters
    ----------
    cells
        A result of `summarise`.
    column
        One of its columns.

    Returns
    -------
    Series
        The column, with the outcome in place of the value of each cell that did not converge.
        Among the iterations, the outcome also says how far the run got.
    """
    outcomes = cells["status"].map(OUTCOMES).astype(object)
    if column == "iterations":
        outcomes = pd.Series(map(ending, cells.itertuples()), cells.index, dtype=object)
    return cells[column].astype(object).where(cells["converged"], outcomes)


def spread(values: pd.Series, by: str) -> pd.DataFrame:
    """A table of some values in their order, with a column for each label of the level `by`."""
    rows = values.index.droplevel(by).unique()
    columns = values.index.unique(by)
    return values.unstack(by).reindex(index=rows, columns=columns)


def in_bold(values: Any) -> list[Any]:
    """Some values, in which the least number is marked so that a table shows it in bold.

    Any number that reads the same after rounding is marked too. None is if a run that was stopped
    could still have come out lower.
    """
    numbers = [
        value for value in values if isinstance(value, int | float) and not math.isnan(value)
    ]
    bounds = [value.bound for value in values if isinstance(value, Stopped)]
    if not numbers or min(bounds, default=math.inf) < min(numbers):
        return list(values)
    least = text(float(min(numbers)))
    return [
        Marked.of(value, is_best=True, is_estimate=getattr(value, "is_estimate", False))
        if value in numbers and text(float(value)) == least
        else value
        for value in values
    ]


def has_fixed_length(runs: pd.DataFrame) -> bool:
    """Whether any run was to go on for a set number of epochs, and not to a tolerance."""
    return "max_epochs" in runs and bool(runs["max_epochs"].notna().any())


def costs(runs: pd.DataFrame, reference: str, columns: Sequence[str] | str | None) -> pd.DataFrame:
    """What each method costs on each problem, as `Comparison.table` describes."""
    full = _all_costs(runs, reference)
    accuracy = "RSE" if runs["rse"].notna().any() else "Residual"
    measures = [accuracy if has_fixed_length(runs) else "IT", "CPU (s)"]
    if full["Solved"].between(0, 1, inclusive="neither").any():
        measures.append("Solved")
    if columns is None:
        return full.drop(columns=list({"RSE", "Residual", "Solved"} - set(measures)))
    if isinstance(columns, str):
        levels = {name.lower(): name for name in full.index.names} | {"problem": "Matrix"}
        level = levels.get(columns.lower())
        if level == "Matrix":  # each setting of a problem is then a column
            full = _all_costs(variation.with_settings_in_labels(runs), reference)
        if level is not None:
            return _across(full, level, measures)
        columns = [columns]
    return full[[_heading(name, full) for name in columns]]


def _all_costs(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """A row for each method and setting on each problem, with all the `HEADINGS`."""
    varied = variation.varied(runs)
    runs = runs.assign(**{name: variation.values(runs, name) for name in varied})
    in_order = runs.sort_values(
        ["matrix", "method"], key=lambda column: pd.Series(pd.factorize(column)[0]), kind="stable"
    )
    cells = summarise(in_order, "matrix", "method", *varied)
    shares = [
        Share.of(cell.solved / cell.repeats, total=cell.repeats) for cell in cells.itertuples()
    ]
    table = cells.where(cells["converged"]).assign(
        iterations=shown(cells, "iterations"),
        rse=cells["median_rse"],
        residual=cells["median_residual"],
        solved=pd.Series(shares, cells.index, dtype=object),
        compiled=cells["compiled"]
        .map({True: "yes", False: "no"})
        .where(cells["iterations"].notna()),
    )
    table = table[list(HEADINGS)].rename(columns=HEADINGS)
    table[f"Over {method_name(reference)}"] = table["CPU (s)"] / _of_reference(
        table["CPU (s)"], reference
    )
    return table.rename(method_name, level="method").rename_axis(["Matrix", "Method", *varied])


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
        times.append(matches[0] if len(matches) == 1 else math.nan)
    return times


def _heading(name: str, full: pd.DataFrame) -> str:
    """The heading that a user means by itself, by its first word, or by its name in the runs."""
    spellings = HEADINGS | {heading.lower(): heading for heading in full}
    spellings |= {heading.lower().split()[0]: heading for heading in full}
    if str(name).lower() not in spellings:
        raise InputError(f"the table has no column {name!r}; it has {', '.join(full.columns)}")
    return spellings[name.lower()]


def _across(full: pd.DataFrame, level: str, measures: list[str]) -> pd.DataFrame:
    """The field's usual table. Where only some methods are compiled, those get a dagger."""
    is_compiled = (full["Compiled"] == "yes").groupby("Method").any()
    if not is_compiled.all():
        full = full.rename(
            {name: f"{name}†" for name in is_compiled.index[is_compiled]}, level="Method"
        )
    values = full[measures].astype(object).rename_axis(columns="").stack(future_stack=True)
    table = spread(values, level).rename_axis(columns=None)
    if level not in ("Matrix", "Method"):
        table.columns = [f"{level} = {value}" if value != "" else "any" for value in table]
    if level != "Matrix" and len(full.index.unique("Matrix")) == 1:
        return table.droplevel("Matrix")
    return table
