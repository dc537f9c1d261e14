"""Summaries of repeated runs, and tables that set them beside the paper's."""

import math
from typing import Any

import numpy as np
import pandas as pd

from obk.workbook.formatting import Exact
from obk.workbook.published import method_name

OUTCOMES = {
    "time limit": "timed out",
    "iteration limit": "Inf",
    "stalled or inconsistent": "stalled",
    "not applicable": "n/a",
}
MEANS = ["iterations", "projections", "setup_seconds", "seconds"]


def summarise(runs: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The means over the repeats of each cell. A cell has converged only if every repeat has."""
    groups = runs.reindex(columns=[*by, "status", *MEANS]).groupby(list(by), sort=False)
    cells = groups[MEANS].mean()
    cells["status"] = groups["status"].agg(lambda s: next(iter(s[s != "converged"]), "converged"))
    cells["converged"] = cells["status"] == "converged"
    return cells


def shown(cells: pd.DataFrame, column: str) -> pd.Series:
    """A column of `summarise`, with the outcome in place of an unconverged cell's value."""
    return cells[column].astype(object).where(cells["converged"], cells["status"].map(OUTCOMES))


def spread(values: pd.Series, by: str) -> pd.DataFrame:
    """One column for each value of an index level, keeping the order of rows and columns."""
    rows, columns = values.index.droplevel(by).unique(), values.index.unique(by)
    return values.unstack(by).reindex(index=rows, columns=columns)


def beside_paper(
    runs: pd.DataFrame, paper: pd.DataFrame, labels: dict[str, tuple[str, str]]
) -> pd.DataFrame:
    """IT and CPU seconds for each method, in rows of the paper's and rows of ours.

    `labels` gives each of our matrices the paper's name for it and a source, such as "ours".
    """
    cells, methods = summarise(runs, "matrix", "method"), list(runs["method"].unique())
    printed = paper.set_index("method", append=True)
    rows: dict[tuple[str, str], list[Any]] = {}
    for name, (label, source) in labels.items():
        if label in paper.index:
            rows[label, "paper"] = [v for m in methods for v in _printed(printed, label, m)]
        if name not in cells.index:
            rows[label, "unavailable"] = [None] * (2 * len(methods))
            continue
        rows[label, source] = []
        for cell in cells.loc[name].reindex(methods).itertuples():
            failed = [OUTCOMES.get(cell.status), None]
            rows[label, source] += [cell.iterations, cell.seconds] if cell.converged else failed
    columns = pd.MultiIndex.from_product([list(map(method_name, methods)), ["IT", "CPU"]])
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", "Source"])
    return pd.DataFrame(list(rows.values()), index, columns, dtype=object)


def _printed(paper: pd.DataFrame, name: str, method: str) -> list[Any]:
    if (name, method) not in paper.index:
        return [None, None]
    iterations, seconds = paper.loc[(name, method), ["iterations", "seconds"]]
    if math.isfinite(iterations):
        return [int(iterations), Exact(seconds)]
    return ["Inf" if iterations == math.inf else "NAN", "NAN"]


def speedups(runs: pd.DataFrame, measure: str, *by: str) -> pd.DataFrame:
    """Each other method's `measure` over OBK-RCM's, for each matrix.

    `bound` is "" where both converged, ">" where only OBK-RCM did, so that the true ratio is
    larger, and "<" where only the other did. Cells where neither did are left out.
    """
    cells = summarise(runs, *by, "matrix", "method").dropna(subset=measure).reset_index()
    is_ours = cells["method"] == "obk-rcm"
    pairs = cells[~is_ours].merge(cells[is_ours], on=[*by, "matrix"], suffixes=("", "_obk"))
    pairs = pairs[(pairs["converged"] | pairs["converged_obk"]) & (pairs[f"{measure}_obk"] > 0)]
    pairs["ratio"] = pairs[measure] / pairs[f"{measure}_obk"]
    pairs["bound"] = np.select([~pairs["converged"], ~pairs["converged_obk"]], [">", "<"], "")
    return pairs[[*by, "matrix", "method", "ratio", "bound"]]


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.log(np.asarray(values, float)).mean())) if len(values) else math.nan


def mean_speedup(pairs: pd.DataFrame) -> float:
    """The geometric mean over the pairs in which both methods converged."""
    return geometric_mean(pairs.loc[pairs["bound"] == "", "ratio"])
