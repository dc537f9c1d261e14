"""Tables of summarised runs. A notebook also finds here the summaries and their captions."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import Stopping
from obk.workbook.recording.records import NEVER_RAN
from obk.workbook.showing.captions import budget, iteration_sizes, setting, tolerance  # noqa: F401
from obk.workbook.showing.formatting import Marked, text
from obk.workbook.showing.grid import Quartiles, Share, Stopped, evenly
from obk.workbook.showing.names import method_name, problem_name
from obk.workbook.summarising import variation
from obk.workbook.summarising.cells import MEANS, completed, measures_of, middle_runs, summarise  # noqa: F401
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
SPEED_UP = "Speed-up"
"""The heading of a method's time divided by the reference's."""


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
    values = list(values)
    is_number = [
        isinstance(value, int | float | Quartiles) and not math.isnan(value) for value in values
    ]
    least = min(itertools.compress(values, is_number), key=float, default=math.inf)
    if any(isinstance(value, Stopped) and value.bound < float(least) for value in values):
        return values
    for place, value in enumerate(values):
        if is_number[place] and (float(value) == float(least) or text(value) == text(least)):
            kind = Quartiles if isinstance(value, Quartiles) else Marked
            values[place] = kind.of(value, **getattr(value, "__dict__", {}) | {"is_best": True})
    return values


def has_fixed_length(runs: pd.DataFrame) -> bool:
    """Whether any run was to go on for a set number of epochs, and not to a tolerance."""
    return "max_epochs" in runs and bool(runs["max_epochs"].notna().any())


def costs(
    runs: pd.DataFrame,
    reference: str,
    columns: Sequence[str] | str | None,
    rows: Sequence[str] | None = None,
    statistic: str = "mean",
) -> pd.DataFrame:
    """What each method costs on each problem, as `Comparison.table` describes."""
    levels = {name.lower(): name for name in ("Matrix", "Method", *variation.varied(runs))}
    if rows is not None and columns is None:
        columns = "matrix"
    level = (
        (levels | {"problem": "Matrix"}).get(columns.lower()) if isinstance(columns, str) else None
    )
    if level == "Matrix":  # each setting of a problem is then a column
        runs = variation.with_settings_in_labels(runs)
    full = _all_costs(runs, reference, statistic)

    accuracy = "RSE" if runs["rse"].notna().any() else "Residual"
    usual = [accuracy if has_fixed_length(runs) else "IT", *measures_of(runs), "CPU (s)"]
    if full["Solved"].between(0, 1, inclusive="neither").any():
        usual.append("Solved")
    if level is not None:
        return _across(full, level, [_heading(name, full) for name in _listed(rows or usual)])
    if rows is not None:
        raise InputError(f"rows need columns that are one of {', '.join(levels)}, not {columns!r}")
    if columns is not None:
        return full[[_heading(name, full) for name in _listed(columns)]]
    hidden = {"RSE", "Residual", "Solved"} - set(usual)
    return full.drop(columns=list(hidden)).rename(
        columns={SPEED_UP: f"Over {method_name(reference)}"}
    )


def _listed(names: Sequence[str] | str) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _all_costs(runs: pd.DataFrame, reference: str, statistic: str) -> pd.DataFrame:
    """A row for each method and setting on each problem, with all the `HEADINGS`."""
    varied = variation.varied(runs)
    runs = runs.assign(**{name: variation.values(runs, name) for name in varied})
    in_order = runs.sort_values(["matrix", "method", *varied], key=_ranks, kind="stable")
    cells = summarise(in_order, "matrix", "method", *varied, statistic=statistic)
    finals = list(dict.fromkeys(["rse", "residual", *measures_of(runs)]))
    table = (
        cells[MEANS]
        .where(cells["converged"])
        .assign(**{name: cells[f"median_{name}"] for name in finals})
    )
    table[SPEED_UP] = table["seconds"] / _of_reference(table["seconds"], reference)
    if statistic == "median":
        for name in (*MEANS, *finals):
            table[name] = _with_quartiles(
                table[name], cells[f"{name}_lower"], cells[f"{name}_upper"]
            )
    shares = [
        Share.of(cell.solved / cell.repeats, total=cell.repeats) for cell in cells.itertuples()
    ]
    table = table.assign(
        iterations=shown(cells.assign(iterations=table["iterations"]), "iterations"),
        solved=pd.Series(shares, cells.index, dtype=object),
        compiled=cells["compiled"]
        .map({True: "yes", False: "no"})
        .where(~cells["status"].isin(NEVER_RAN)),
    )
    table = table[list(dict.fromkeys([*HEADINGS, *finals, SPEED_UP]))].rename(columns=HEADINGS)
    table = table.rename(method_name, level="method").rename(problem_name, level="matrix")
    return table.rename_axis(["Matrix", "Method", *varied])


def _ranks(column: pd.Series) -> pd.Series:
    """An order for a column: numbers by their size, and anything else as it first appears."""
    numbers = column.map(lambda value: value if type(value) in (int, float) else math.nan).astype(
        float
    )
    return numbers if numbers.notna().any() else pd.Series(pd.factorize(column)[0], column.index)


def _with_quartiles(medians: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """A column of medians, each with its quartiles after it, and all with the same decimals."""
    numbers = evenly(
        pd.concat([medians, lower.where(medians.notna()), upper.where(medians.notna())]), 2
    )
    texts = np.reshape([text(number).replace("inf", "∞") for number in numbers], (3, -1))
    cells = [
        median
        if math.isnan(median)
        else Quartiles.of("{} [{}, {}]".format(*written), median=median)
        for median, written in zip(medians, texts.T, strict=True)
    ]
    return pd.Series(cells, medians.index, dtype=object)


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
    spellings = HEADINGS | {"over": SPEED_UP, "speedup": SPEED_UP}
    spellings |= {heading.lower().split()[0]: heading for heading in full}
    word = str(name).lower().split(" ")[0]
    if word not in spellings:
        raise InputError(f"the table has no column {name!r}; it has {', '.join(full.columns)}")
    return spellings[word]


def _across(full: pd.DataFrame, level: str, measures: list[str]) -> pd.DataFrame:
    """The field's usual table. Where only some methods are compiled, those get a dagger."""
    is_compiled = (full["Compiled"] == "yes").groupby("Method").any()
    if not is_compiled.all():
        full = full.rename(
            {name: f"{name}†" for name in is_compiled.index[is_compiled]}, level="Method"
        )
    digits = {"IT": 2, SPEED_UP: 2}
    values = pd.DataFrame(
        {
            name: full[name] if name == "Solved" else evenly(full[name], digits.get(name, 3))
            for name in measures
        },
        full.index,
        dtype=object,
    )
    # Methods compete on each problem. If there is only one, its settings do.
    problem = [
        full.index.get_level_values(name)
        for name in full.index.names
        if name == "Matrix" or (name == level != "Method")
    ]
    for name in set(measures) & {"IT", "Epochs", "Projections", "RSE", "Residual", "CPU (s)"}:
        for _, rivals in values.groupby(
            problem if len(is_compiled) > 1 else problem[:1]
        ).indices.items():
            values.iloc[rivals, measures.index(name)] = np.array(
                in_bold(values[name].iloc[rivals]), object
            )
    table = spread(values.rename_axis(columns="").stack(future_stack=True), level).rename_axis(
        columns=None
    )
    if level not in ("Matrix", "Method"):
        table.columns = [f"{level} = {value}" if value != "" else "any" for value in table]
    if level != "Matrix" and len(full.index.unique("Matrix")) == 1:
        return table.droplevel("Matrix")
    return table
