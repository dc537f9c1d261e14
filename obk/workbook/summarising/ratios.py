"""How many times one method's cost another has."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from obk.workbook.summarising.cells import summarise


def speedups(
    runs: pd.DataFrame, measure: str, *by: str, reference: str = "obk-rcm", noise: bool = False
) -> pd.DataFrame:
    """Divide each method's mean cost by that of a reference method, on each matrix.

    Parameters
    ----------
    runs
        The runs.
    measure
        The cost, which is one of the `MEANS`.
    *by
        Further columns that must agree between the two methods, such as "k".
    reference
        The method that the others are compared with.
    noise
        Whether to add a column "noise". It holds two standard errors of the logarithm of the
        ratio if the cost is "seconds", and otherwise zero.

    Returns
    -------
    DataFrame
        One row for each pair in which at least one method converged, with the columns `by`,
        "matrix", "method", "ratio" and "bound". The bound is "" if both converged. It is ">" if
        only the reference did, so that the true ratio is larger, and "<" if only the other did.
        "is_estimate" says whether the time of either is an estimate.
    """
    keys = [*by, "matrix"]
    cells = summarise(runs, *keys, "method").dropna(subset=measure).reset_index()
    is_reference = cells["method"] == reference
    pairs = cells[~is_reference].merge(cells[is_reference], on=keys, suffixes=("", "_reference"))
    either_converged = pairs["converged"] | pairs["converged_reference"]
    pairs = pairs[either_converged & (pairs[f"{measure}_reference"] > 0)]

    pairs["ratio"] = pairs[measure] / pairs[f"{measure}_reference"]
    pairs["bound"] = np.select([~pairs["converged"], ~pairs["converged_reference"]], [">", "<"], "")
    pairs["is_estimate"] = pairs["is_estimate"] | pairs["is_estimate_reference"]
    columns = [*keys, "method", "ratio", "bound", "is_estimate"]
    if noise:
        if measure == "seconds":
            pairs["noise"] = 2 * np.hypot(pairs["error"], pairs["error_reference"])
        else:
            pairs["noise"] = 0.0
        columns.append("noise")
    return pairs[columns]


def geometric_mean(values: Any) -> float:
    """The geometric mean of some positive values, or NaN if there are none."""
    if len(values) == 0:
        return math.nan
    logarithms = np.log(np.asarray(values, float))
    return float(np.exp(logarithms.mean()))


def mean_speedup(pairs: pd.DataFrame) -> float:
    """The geometric mean of the ratios from `speedups` in which both methods converged."""
    return geometric_mean(pairs.loc[pairs["bound"] == "", "ratio"])


def median_speedups(runs: pd.DataFrame, measure: str, reference: str = "obk-rcm") -> pd.Series:
    """The median of each other method's cost over the reference's, where both converged."""
    pairs = speedups(runs, measure, reference=reference)
    medians = pairs[pairs["bound"] == ""].groupby("method")["ratio"].median()
    others = [method for method in runs["method"].unique() if method != reference]
    return medians.reindex(others)


def common_speedups(
    sources: Mapping[str, tuple[pd.DataFrame, str]], reference: str = "obk-rcm"
) -> tuple[pd.DataFrame, pd.Series]:
    """The median speed-ups in several sources, each of which is some runs and one of their costs.

    The table has a row for each source and a column for each other method. A column's medians are
    all over the same matrices: those on which both methods converged in every source that has any
    such. The series gives their number.
    """
    ratios = {}
    for name, (runs, measure) in sources.items():
        pairs = speedups(runs, measure, reference=reference).query("bound == ''")
        ratios[name] = pairs.set_index(["method", "matrix"])["ratio"].astype(float)
    medians = {}
    counts = {}
    for method, cases in pd.DataFrame(ratios).groupby("method", sort=False):
        common = cases.dropna(axis=1, how="all").dropna()
        medians[method] = common.median()
        counts[method] = len(common)
    return pd.DataFrame(medians, list(sources)), pd.Series(counts, dtype=object)
