"""The one way from runs to a summary.

Throughout, `runs` is a frame with one row for each run, as `Study.solve` returns it. A cell stands
for the repeats of one setting, such as one method on one matrix.
"""

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.values import Choice
from obk.workbook.summarising import variation

MEANS = ["iterations", "epochs", "projections", "setup_seconds", "seconds"]
"""The columns that `summarise` averages."""
ESTIMATE_ERROR = 0.1
"""The relative error of a time that is scaled up from a few steps. Notebook 3 checks it."""
_ENDLESS = 1e300  # between two infinities, a quantile would be NaN


def completed(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, with NaN in the columns that they lack if there are none or all were refused."""
    needed = [
        "matrix",
        "method",
        "key",
        "seed",
        "status",
        *MEANS,
        "rse",
        "residual",
        "compiled",
        "trace",
    ]
    lacking = [column for column in needed if column not in runs]
    return runs.reindex(columns=[*runs.columns, *lacking])


def middle_runs(runs: pd.DataFrame, measure: str = "iterations") -> pd.DataFrame:
    """The median by `measure` of each method's runs on each matrix.

    A run that did not converge ranks last, so the median is known as long as half of them did. Of
    an even number it is the lower of the middle two.
    """
    runs = runs.reset_index(drop=True)
    ranks = runs[measure].astype(float).where(is_finished(runs), np.inf)
    medians = []
    for _, repeats in ranks.groupby([runs["matrix"], runs["method"]], sort=False):
        ranked = repeats.sort_values(kind="stable").index
        medians.append(ranked[(len(ranked) - 1) // 2])
    return runs.loc[medians]


def is_finished(runs: pd.DataFrame) -> pd.Series:
    """Whether each run converged, or ran for all the epochs that it was to run."""
    return runs["status"].isin(["converged", "epoch limit"])


def measures_of(runs: pd.DataFrame) -> list[str]:
    """The names of the user's own measures in some runs."""
    lists = [names for names in runs.get("measured", ()) if isinstance(names, list)]
    return list(dict.fromkeys(name for names in lists for name in names))


def summarise(runs: pd.DataFrame, *by: str, statistic: str = "mean") -> pd.DataFrame:
    """Summarise the repeats of each cell.

    Parameters
    ----------
    runs
        The runs.
    *by
        The columns that tell the cells apart, such as "matrix" and "method". Any other setting that
        differs within a cell splits it, and is written in brackets after the method.
    statistic
        With "median" the costs are medians, in which a run that fell short counts as endless. Each
        cost and each measure then also has quartiles, as in `seconds_lower` and `seconds_upper`.

    Returns
    -------
    DataFrame
        One row for each cell, indexed by `by`. Its columns are the `MEANS`, and these:

        - `repeats` and `solved`: how many runs it has, and how many of them reached their goal.
        - `converged`: whether the costs are known, for which all must have, or with "median" most.
        - `status`, `reached` and `rse`: the status, the iterations and the error of the first
          repeat that did not. If there is none, the status is "converged".
        - `median_rse`, `median_residual` and the same for a user's measures: where the runs ended.
        - `compiled`: whether the method took its steps in compiled code.
        - `is_estimate`: whether the time of any repeat was scaled up from a few steps.
        - `error`: the standard error of the seconds over their mean, combined with
          `ESTIMATE_ERROR` if they are an estimate.

    Raises
    ------
    InputError
        If a setting differs within a cell, and "method" is not among `by`.
    """
    keys = list(by)
    if varied := variation.varied(completed(runs), *by):
        if "method" not in by:
            raise InputError(
                f"runs that differ in {varied[0]} cannot be averaged: give it one value"
            )
        runs = runs.assign(method=variation.with_brackets(runs, "method", varied))
    finals = list(dict.fromkeys(["rse", "residual", *measures_of(runs)]))
    numeric = [*MEANS, *finals, "compiled", "is_estimate"]
    runs = runs.reindex(columns=[*keys, "status", *numeric]).astype(dict.fromkeys(numeric, float))
    runs = runs.reset_index(drop=True)
    runs["solved"] = is_finished(runs)
    groups = runs.groupby(keys, sort=False)
    cells = groups[MEANS].mean()

    cells["repeats"] = groups.size()
    cells["solved"] = groups["solved"].sum()
    cells["converged"] = cells["solved"] == cells["repeats"]
    if Choice("mean", "median").checked("statistic", statistic) == "median":
        cells["converged"] = cells["solved"] > cells["repeats"] / 2
        costs = runs[MEANS].where(runs["solved"], _ENDLESS).join(runs[[*keys, *finals]])
        for suffix, share in {"_lower": 0.25, "_upper": 0.75, "": 0.5}.items():
            quantiles = costs.groupby(keys).quantile(share).add_suffix(suffix)
            cells[quantiles.columns] = quantiles.mask(quantiles > _ENDLESS / 10, np.inf)
    endings = runs[~runs["solved"]].groupby(keys).first().reindex(cells.index)
    cells["status"] = endings["status"].astype(object).mask(cells["converged"], "converged")
    cells["reached"] = endings["iterations"]
    cells["rse"] = endings["rse"]
    cells[[f"median_{name}" for name in finals]] = groups[finals].median()

    cells[["compiled", "is_estimate"]] = groups[["compiled", "is_estimate"]].max() > 0
    sampling_error = (groups["seconds"].sem() / cells["seconds"]).fillna(0)
    cells["error"] = np.hypot(sampling_error, ESTIMATE_ERROR * cells["is_estimate"].astype(float))
    return cells
