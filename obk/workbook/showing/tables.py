"""Summaries of repeated runs, and tables that set them beside the paper's.

Throughout, `runs` is a frame with one row for each run, as `Study.solve` returns it. A cell stands
for the repeats of one setting, such as one method on one matrix.
"""

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import Stopping
from obk.methods.spec import Spec
from obk.workbook.published import ADOPTED, ITERATION_LIMIT, method_name
from obk.workbook.showing import settings
from obk.workbook.showing.formatting import Exact, Marked, text

OUTCOMES = {
    "time limit": "timed out",
    "iteration limit": "Inf",
    "epoch limit": "out of epochs",
    "stalled or inconsistent": "stalled",
    "not applicable": "n/a",
    "failed": "failed",
    "not installed": "not installed",
}
"""What a table shows for each status of a run that did not converge."""
MEANS = ["iterations", "projections", "setup_seconds", "seconds"]
"""The columns that `summarise` averages."""
ESTIMATE_ERROR = 0.1
"""The relative error of a time that is scaled up from a few steps. Notebook 3 checks it."""

# These name f, since on a wide or singular matrix x* is not the vector that f is made from.
_STOPPED_AFTER = re.compile(r"> (\d+(?:e\d+)?)")  # as in "> 1e3" and "> 118, RSE 2e-4"
_RIGHT_HAND_SIDES = {"ones": "f = A times ones", "gaussian": "f = A times a Gaussian vector"}


def completed(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, with NaN in the columns that they lack if there are none or all were refused."""
    needed = ["matrix", "method", "status", *MEANS, "epochs", "rse", "trace"]
    lacking = [column for column in needed if column not in runs]
    return runs.reindex(columns=[*runs.columns, *lacking])


def median_runs(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The `middle_runs` among those that have a trace, or else the first run on each matrix."""
    traced = runs[runs["trace"].notna()]
    return runs.drop_duplicates("matrix") if traced.empty else middle_runs(traced, measure)


def middle_runs(runs: pd.DataFrame, measure: str = "iterations") -> pd.DataFrame:
    """The median by `measure` of each method's runs on each matrix.

    A run that did not converge ranks last, so the median is known as long as half of them did. Of
    an even number it is the lower of the middle two.
    """
    runs = runs.reset_index(drop=True)
    ranks = runs[measure].astype(float).where(runs["status"] == "converged", np.inf)
    medians = []
    for _, repeats in ranks.groupby([runs["matrix"], runs["method"]], sort=False):
        ranked = repeats.sort_values(kind="stable").index
        medians.append(ranked[(len(ranked) - 1) // 2])
    return runs.loc[medians]


def summarise(runs: pd.DataFrame, *by: str) -> pd.DataFrame:
    """Average the repeats of each cell.

    Parameters
    ----------
    runs
        The runs.
    *by
        The columns that tell the cells apart, such as "matrix" and "method".

    Returns
    -------
    DataFrame
        One row for each cell, indexed by `by`. Its columns are the `MEANS`, and these:

        - `converged`: whether every repeat converged.
        - `status`, `reached` and `rse`: the status, the iterations and the error of the first
          repeat that did not converge. If there is none, the status is "converged".
        - `is_estimate`: whether the time of any repeat was scaled up from a few steps.
        - `error`: the standard error of the seconds over their mean, combined with
          `ESTIMATE_ERROR` if they are an estimate.
    """
    keys = list(by)
    numeric = [*MEANS, "rse", "is_estimate"]
    runs = runs.reindex(columns=[*keys, "status", *numeric])
    runs = runs.astype(dict.fromkeys(numeric, float))
    groups = runs.groupby(keys, sort=False)
    cells = groups[MEANS].mean()

    unconverged = runs[runs["status"] != "converged"]
    endings = unconverged.groupby(keys).first().reindex(cells.index)
    cells["status"] = endings["status"].astype(object).where(endings["status"].notna(), "converged")
    cells["converged"] = cells["status"] == "converged"
    cells["reached"] = endings["iterations"]
    cells["rse"] = endings["rse"]

    cells["is_estimate"] = groups["is_estimate"].max() > 0
    sampling_error = (groups["seconds"].sem() / cells["seconds"]).fillna(0)
    estimate_error = np.where(cells["is_estimate"], ESTIMATE_ERROR, 0.0)
    cells["error"] = np.hypot(sampling_error, estimate_error)
    return cells


def _was_cut_short(cell: Any) -> bool:
    """Whether a limit stopped a cell before the paper's own limit on iterations would have."""
    is_stopped = cell.status in ("time limit", "epoch limit", "iteration limit")
    return is_stopped and cell.reached < ITERATION_LIMIT


def _ending(cell: Any) -> list[str | None]:
    """Say how an unconverged cell ended, and what error it had reached if that is known."""
    outcome = OUTCOMES.get(cell.status)
    if math.isnan(cell.rse):
        return [outcome, None]
    if _was_cut_short(cell):
        outcome = f"> {cell.reached:.0f}"
    error = f"{cell.rse:.0e}".replace("e-0", "e-").replace("e+00", "")
    return [outcome, f"RSE {error}"]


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
        endings = []
        for cell in cells.itertuples():
            endings.append(", ".join(part for part in _ending(cell) if part is not None))
        outcomes[:] = endings
    return cells[column].astype(object).where(cells["converged"], outcomes)


def spread(values: pd.Series, by: str) -> pd.DataFrame:
    """A table of some values in their order, with a column for each label of the level `by`."""
    rows = values.index.droplevel(by).unique()
    columns = values.index.unique(by)
    return values.unstack(by).reindex(index=rows, columns=columns)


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
    methods = list(runs["method"].unique())
    printed = paper.set_index("method", append=True)

    rows: dict[tuple[str, str], list[Any]] = {}
    for matrix, (label, source) in labels.items():
        if label in paper.index:
            rows[label, "paper"] = _paper_row(printed, label, methods)
        if matrix in cells.index:
            rows[label, source] = _our_row(cells.loc[matrix].reindex(methods))
        else:
            rows[label, "unavailable"] = [None, None] * len(methods)

    method_names = [method_name(method) for method in methods]
    columns = pd.MultiIndex.from_product([method_names, ["IT", "CPU"]])
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", "Source"])
    return pd.DataFrame(list(rows.values()), index, columns, dtype=object)


def _paper_row(printed: pd.DataFrame, matrix: str, methods: list[str]) -> list[Any]:
    """List the iterations and the seconds of each method, as the paper prints them."""
    row: list[Any] = []
    for method in methods:
        if (matrix, method) not in printed.index:
            row += [None, None]
            continue
        iterations, seconds = printed.loc[(matrix, method), ["iterations", "seconds"]]
        if math.isfinite(iterations):
            row += [int(iterations), Exact(seconds)]
        elif iterations == math.inf:
            row += ["Inf", "NAN"]
        else:
            row += ["NAN", "NAN"]
    return row


def _our_row(cells: pd.DataFrame) -> list[Any]:
    """List the iterations and the seconds of each cell, or how it ended if it did not converge."""
    row: list[Any] = []
    for cell in cells.itertuples():
        if cell.converged:
            seconds = Marked.of(cell.seconds, is_estimate=bool(cell.is_estimate))
            row += [cell.iterations, seconds]
        elif _was_cut_short(cell) and cell.reached >= 1000 and not math.isnan(cell.rse):
            # Only the first digit says anything, and the others would not fit the page.
            digits = str(int(cell.reached))
            row += [f"> {digits[0]}e{len(digits) - 1}", None]
        else:
            outcome, _ = _ending(cell)
            row += [outcome, None]
    return row


def narrowed(table: pd.DataFrame, leave_out: Collection[str]) -> pd.DataFrame:
    """A table from `beside_paper` without the methods to `leave_out`, so that it fits a page.

    If those are all its methods, they stay. An unavailable matrix gets the shorter source "ours".
    """
    methods = table.columns.get_level_values(0)
    is_kept = ~methods.isin(leave_out)
    if is_kept.any():
        table = table.loc[:, is_kept]
    return table.rename({"unavailable": "ours"}, level="Source")


def ours_alone(table: pd.DataFrame) -> pd.DataFrame:
    """Our rows of a table from `beside_paper`, with the least IT and CPU of each in bold.

    The sources are dropped if there is only one.
    """
    is_ours = ~table.index.isin(["paper", "unavailable"], level="Source")
    ours = table[is_ours].copy()
    row_count, column_count = ours.shape
    iteration_columns = range(0, column_count, 2)
    time_columns = range(1, column_count, 2)
    for row in range(row_count):
        for columns in (iteration_columns, time_columns):
            values = [ours.iat[row, column] for column in columns]
            for column, value in zip(columns, in_bold(values), strict=True):
                ours.iat[row, column] = value

    if ours.index.unique("Source").size <= 1:
        return ours.droplevel("Source")
    return ours.rename(lambda source: source.removeprefix("ours, "), level="Source")


def in_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The table of `ours_alone` with IT and CPU as rows, as in the paper, to fit one column."""
    ours = ours_alone(table)
    rows = {}
    for label, row in ours.iterrows():
        matrix = ", ".join(label) if isinstance(label, tuple) else label
        for measure in ("IT", "CPU"):
            rows[matrix, measure] = list(row.xs(measure, level=1))
    index = pd.MultiIndex.from_tuples(rows, names=["Matrix", " "])
    return pd.DataFrame(list(rows.values()), index, ours.columns.unique(0), dtype=object)


def in_bold(values: Any) -> list[Any]:
    """The values, with the least number and any that reads the same marked to be shown in bold.

    None is marked if a stopped run, such as "> 100", could still have come out lower.
    """
    numbers = [
        value for value in values if isinstance(value, int | float) and not math.isnan(value)
    ]
    stopped_runs = [_STOPPED_AFTER.match(str(value)) for value in values]
    lower_bounds = [float(stopped[1]) for stopped in stopped_runs if stopped]
    if not numbers or any(bound < min(numbers) for bound in lower_bounds):
        return list(values)
    least = text(float(min(numbers)))

    marked = []
    for value in values:
        if value in numbers and text(float(value)) == least:
            is_estimate = isinstance(value, Marked) and value.is_estimate
            marked.append(Marked.of(value, is_best=True, is_estimate=is_estimate))
        else:
            marked.append(value)
    return marked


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


def in_words(phrases: list[str]) -> str:
    """The phrases joined for a caption, as in "a, b and c"."""
    *others, last = phrases
    if not others:
        return last
    return f"{', '.join(others)} and {last}"


def budget(seconds: float) -> str:
    """A time budget in a caption's words, such as "at most 2 s a run" or "no time limit"."""
    if math.isinf(seconds):
        return "no time limit"
    return f"at most {seconds:g} s a run"


def setting(runs: pd.DataFrame, rse: float = 1e-6) -> str:
    """Describe the parameters behind some runs, for a caption.

    Parameters
    ----------
    runs
        The runs.
    rse
        The tolerance at which they stopped.

    Returns
    -------
    str
        Such as "From x = 0 to RSE < 1e-6, with k = 4, f = A times ones and 10 runs."
    """
    # A setting in a method's brackets shows in its name or, if it is inferred, in a last sentence.
    labels = runs.get("full_label", runs["method"])
    phrases = []
    if block_counts := _block_counts(_not_naming("k", runs, labels)):
        phrases.append(block_counts)
    for name in ("thr", "theta", "alpha"):
        values = _distinct(_not_naming(name, runs, labels), name)
        if len(values) == 1:
            phrases.append(f"{name} = {values[0]:g}")
    for groups in _distinct(_not_naming("groups", runs, labels), "groups"):
        phrases.append(f"{groups} groups of rows")
    for x_star in _distinct(runs, "x_star"):
        phrases.append(_RIGHT_HAND_SIDES[x_star])
    for rhs in _distinct(runs, "rhs"):
        phrases.append("the stored f" if rhs == "stored" else f"f from {rhs}")

    phrases.append(_repeats(runs))
    if limits := _distinct(runs, "maxiter"):
        phrases.append(f"at most {' or '.join(map(text, limits))} iterations")
    if budgets := _distinct(runs, "time_budget"):
        phrases.append(budget(float(budgets[0])))
    sentence = f"From x = 0 {_goal(runs, rse)}, with {in_words(phrases)}."
    renamed = set(labels) - set(runs["method"])
    inferred = [words for label, words in ADOPTED.items() if label in renamed]
    if inferred:
        sentence += f" Inferred from the paper's counts: {'; '.join(inferred)}."
    return sentence


def tolerance(runs: pd.DataFrame, rse: float) -> float:
    """The runs' least tolerance on the error or the residual, or 0 if they had a set length.

    `rse` serves for runs that hold none.
    """
    if _distinct(runs, "max_epochs"):
        return 0.0
    if "residual" in _distinct(runs, "measure"):
        return min(_distinct(runs, "rtol"), default=Stopping.rtol)
    return min(_distinct(runs, "tolerance"), default=rse)


def _goal(runs: pd.DataFrame, rse: float) -> str:
    def listed(column: str, default: float) -> str:
        return " or ".join(map(text, _distinct(runs, column) or [default]))

    if _distinct(runs, "max_epochs"):
        return f"for {listed('max_epochs', 0)} epochs"
    if "residual" in _distinct(runs, "measure"):
        return f"to a relative residual of {listed('rtol', Stopping.rtol)}"
    return f"to RSE < {listed('tolerance', rse)}"


def _repeats(runs: pd.DataFrame) -> str:
    """The number of runs of a cell in words, with "up to" if a failure cut some repeats short."""
    cells = settings.with_settings_in_labels(runs).groupby(["matrix", "method"])
    counts = cells["seed"].nunique()
    if counts.min() < counts.max():
        return f"up to {counts.max()} runs"
    return f"{counts.max()} runs" if counts.max() > 1 else "one run"


def _distinct(runs: pd.DataFrame, column: str) -> list[Any]:
    """List the values that occur in a column, which may be absent."""
    if column not in runs:
        return []
    return list(runs[column].dropna().unique())


def _block_counts(runs: pd.DataFrame) -> str:
    """Describe k, as in "k = 2, 4", or "k = 2 (3 for crystm03)" if each matrix has only one."""
    if "k" not in runs:
        return ""
    used = runs[["matrix", "k"]].dropna().drop_duplicates()
    if used.empty:
        return ""
    if not used["matrix"].is_unique:
        return "k = " + ", ".join(f"{k:g}" for k in used["k"].unique())

    usual = used["k"].mode().iloc[0]
    exceptions = [f"{k:g} for {matrix}" for matrix, k in used.to_numpy() if k != usual]
    if exceptions:
        return f"k = {usual:g} ({', '.join(exceptions)})"
    return f"k = {usual:g}"


def _not_naming(option: str, runs: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Select the runs whose method does not have this option in the brackets of its label."""
    naming = [label for label in labels.dropna().unique() if option in _options_in(label)]
    return runs[~labels.isin(naming)]


def _options_in(label: str) -> dict[str, Any]:
    try:
        return Spec.parse(label).options
    except InputError:  # a user's function may have any name, brackets and all
        return {}
