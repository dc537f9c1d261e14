"""Tables that set our iterations and times beside those that the paper prints."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from obk.workbook.showing.captions import in_words, iteration_sizes, setting
from obk.workbook.showing.formatting import Exact, Marked
from obk.workbook.showing.grid import evenly
from obk.workbook.showing.names import method_name
from obk.workbook.showing.report import Report
from obk.workbook.showing.tables import ending, in_bold
from obk.workbook.summarising.cells import middle_runs, summarise

_DIGITS = {"IT": 1, "CPU": 2}  # that the least number in a row is shown to


def beside_paper(
    runs: pd.DataFrame, paper: pd.DataFrame, labels: dict[str, tuple[str, str]]
) -> pd.DataFrame:
    """Set our iterations and times beside those that the paper prints.

    Parameters
    ----------
    runs
        Our runs.
    paper
        The paper's table, indexed by matrix, with the columns "method", "iterations" and "seconds".
    labels
        For each of our matrices, the paper's name for it and a source, such as "ours".

    Returns
    -------
    DataFrame
        An IT and a CPU column for each method. The rows are indexed by matrix and source. The
        source is "paper" in the paper's rows, and "unavailable" for a matrix without runs.
    """
    cells = summarise(runs, "matrix", "method")
    methods = list(cells.index.unique("method"))
    printed = paper.set_index("method", append=True)

    rows: dict[tuple[str, str], list[Any]] = {}
    for matrix, (label, source) in labels.items():
        if label in paper.index:
            rows[label, "paper"] = [
                value for method in methods for value in _as_printed(printed, label, method)
            ]
        if matrix in cells.index:
            rows[label, source] = [
                value
                for cell in cells.loc[matrix].reindex(methods).itertuples()
                for value in _as_measured(cell)
            ]
        else:
            rows[label, "unavailable"] = [None, None] * len(methods)

    method_names = [method_name(method) for method in methods]
    columns = pd.MultiIndex.from_product([method_names, ["IT", "CPU"]])
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", "Source"])
    return pd.DataFrame(list(rows.values()), index, columns, dtype=object)


def _as_printed(printed: pd.DataFrame, matrix: str, method: str) -> tuple[Any, Any]:
    """The iterations and the seconds of a method, as the paper prints them."""
    if (matrix, method) not in printed.index:
        return None, None
    iterations, seconds = printed.loc[(matrix, method), ["iterations", "seconds"]]
    if math.isfinite(iterations):
        return int(iterations), Exact(seconds)
    return "Inf" if iterations == math.inf else "NAN", "NAN"


def _as_measured(cell: Any) -> tuple[Any, Any]:
    """The iterations and the seconds of one of our cells, or how it ended."""
    if cell.status != "converged":
        return ending(cell, is_brief=True), None
    return cell.iterations, Marked.of(cell.seconds, is_estimate=bool(cell.is_estimate))


def narrowed(table: pd.DataFrame, leave_out: Collection[str]) -> pd.DataFrame:
    """A table from `beside_paper` without the methods to `leave_out`, so that it fits a page.

    If those are all its methods, they stay. An unavailable matrix gets the shorter source "ours".
    """
    methods = table.columns.get_level_values(0)
    is_kept = ~methods.isin(leave_out)
    if is_kept.any():
        table = table.loc[:, is_kept]
    return table.rename({"unavailable": "ours"}, level="Source")


def in_rows_by_source(table: pd.DataFrame) -> pd.DataFrame:
    """A table from `beside_paper` with methods as columns, and our counts under the paper's."""
    rows = {
        (matrix, measure, source): evenly(row.xs(measure, level=1), _DIGITS[measure])
        for matrix, sources in table.groupby("Matrix", sort=False)
        for measure in _DIGITS
        for (_, source), row in sources.iterrows()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", " ", "Source"])
    return pd.DataFrame(list(rows.values()), index, table.columns.unique(0), dtype=object)


def ours_alone(table: pd.DataFrame) -> pd.DataFrame:
    """Our rows of a table from `beside_paper`, with the least IT and CPU of each in bold."""
    ours = table[~table.index.isin(["paper", "unavailable"], level="Source")]
    values = ours.to_numpy(dtype=object, copy=True)
    for row in values:
        row[0::2] = in_bold(row[0::2])
        row[1::2] = in_bold(row[1::2])
    ours = pd.DataFrame(values, ours.index, ours.columns, dtype=object)
    if ours.index.unique("Source").size <= 1:
        return ours.droplevel("Source")
    return ours.rename(lambda source: source.removeprefix("ours, "), level="Source")


def in_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The table of `ours_alone` with IT and CPU as rows, as in the paper, to fit one column."""
    ours = ours_alone(table)
    rows = {}
    for label, row in ours.iterrows():
        matrix = ", ".join(label) if isinstance(label, tuple) else label
        for measure in _DIGITS:
            rows[matrix, measure] = evenly(row.xs(measure, level=1), _DIGITS[measure])
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", " "])
    return pd.DataFrame(list(rows.values()), index, ours.columns.unique(0), dtype=object)


def show(
    report: Report,
    name: str,
    runs: pd.DataFrame,
    paper: pd.DataFrame,
    caption: str,
    *,
    statistic: str = "mean",
    headings: Mapping[str, str] | None = None,
    only_ours: Collection[str] = (),
    shown: bool = True,
    notes: str = "",
) -> None:
    """Report a table of our runs beside the paper's, and keep a copy with our runs alone.

    Parameters
    ----------
    report
        Where they go.
    name
        The name of the table. The copy has "_ours" after it.
    runs
        Our runs, under the paper's names for its methods and its matrices.
    paper
        Some rows of the paper's table. The notes name any matrix of theirs that has no runs.
    caption
        The caption of both, to which the setting of the runs is added.
    statistic
        "mean", or "median" for the run whose count of iterations is in the middle.
    headings
        Other headings for any of the methods, in place of their usual ones.
    only_ours
        The methods that only the copy has, unless the table has no others.
    shown
        If false, the table is kept but not displayed. The copy is never displayed.
    notes
        Any more sentences to go below both tables.
    """
    labels = {matrix: (matrix, "ours") for matrix in [*runs["matrix"], *paper.index]}
    table = beside_paper(middle_runs(runs) if statistic == "median" else runs, paper, labels)
    keep_both(
        report,
        name,
        table.rename(columns=headings or {}),
        f"{caption} {setting(runs)}",
        shown=shown,
        only_ours=[method_name(method) for method in only_ours],
        statistic=f"{statistic}s",
        notes=iteration_sizes(runs) + notes,
    )


def keep_both(
    report: Report,
    name: str,
    table: pd.DataFrame,
    caption: str,
    *,
    shown: bool = True,
    only_ours: Collection[str] = (),
    statistic: str = "means",
    notes: str = "",
) -> None:
    """Report the two forms of a table from `beside_paper`, as `show` describes."""
    lacking = [matrix for matrix, source in table.index if source == "unavailable"]
    at_hand = table[~table.index.isin(lacking, level="Matrix")]
    both = in_rows_by_source(narrowed(at_hand if len(at_hand) else table, only_ours))
    own_notes = f" Ours are {statistic}. The paper's are as printed, with MATLAB's seconds."
    if (both == "NAN").any(axis=None):
        own_notes += " “NAN” is its mark for a run that gave no result."
    if lacking:
        own_notes += f" We lack {in_words(lacking)}."
    report.table(name, both, caption, shown=shown, notes=notes + own_notes)
    own_notes = f" These are {statistic}, with the least in bold."
    report.table(f"{name}_ours", in_rows(table), caption, shown=False, notes=notes + own_notes)
