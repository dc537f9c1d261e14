"""The paper's own numbers, the settings that we inferred from them, and our runs beside them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obk.core.resources import DATA
from obk.methods.spec import Spec, bare_name
from obk.workbook import context, tables
from obk.workbook.cells import completed, spread, summarise, with_settings
from obk.workbook.grid import ByMatrix
from obk.workbook.names import bracketed, in_words, label, stands_for
from obk.workbook.report import Report

BASELINES = ["rbk", "rbk-k", "grebk-k", "arbk"]
METHODS = ["rbk", "rbk-k", "grebk-k(k=10)", "arbk(groups='consecutive', alpha=1.8)", "obk-rcm"]
INFERRED: dict[str, Any] = {"grebk-k": {"k": 10}, "arbk": {"groups": "consecutive", "alpha": 1.8}}
UNSEEN = ["rajat07", "Chem97ZtZ"]  # no setting was fitted on these, so they test all
_TIMED = ["converged", "time limit"]  # a run that ended in any other way would do so again
_INFERRED_NOTE = "* Our runs have inferred settings, which are not this method's defaults in obk. "
_PRINTED_NOTE = "The paper's are as printed, with MATLAB's seconds and its “NAN” for no result."


def published(number: int) -> pd.DataFrame:
    """The paper's table of this number as printed, errors included, indexed by its first column."""
    return pd.read_csv(DATA / "published" / f"table{number:02}.csv", index_col=0, na_values=["NAN"])


def as_printed(number: int) -> pd.DataFrame:
    """The same table with each cell as its text, to be shown with the paper's very digits."""
    return pd.read_csv(DATA / "published" / f"table{number:02}.csv", index_col=0, dtype=str)


def block_counts(matrices: Sequence[str], k: Any = None) -> ByMatrix:
    """The number of blocks for each matrix: `k`, else the one that the paper states, else 2."""
    stated = pd.read_csv(DATA / "published" / "stated_k.csv", index_col=0)["k"]
    return ByMatrix({name: k or int(stated.get(name, 2)) for name in matrices})


def _inferred(method: Any, among: Collection[Any]) -> dict[str, Any]:
    """A method's options that we inferred. Beside another form of itself, they are the user's."""
    name = bare_name(str(method))
    if name not in INFERRED or [bare_name(str(other)) for other in among].count(name) > 1:
        return {}
    return {n: value for n, value in bracketed(method).items() if INFERRED[name].get(n) == value}


def overridden(methods: Sequence[Any], **parameters: Any) -> list[Any]:
    """The methods, without each inferred option for which one of these parameters is set."""
    chosen = []
    for method in methods:
        if dropped := [n for n in _inferred(method, methods) if parameters.get(n) is not None]:
            kept = {name: value for name, value in bracketed(method).items() if name not in dropped}
            method = Spec(bare_name(method), options=kept).label
        chosen.append(method)
    return chosen


def as_in_paper(runs: pd.DataFrame, *but: str) -> pd.DataFrame:
    """The runs under the paper's names, with any varied setting `but` these in brackets.

    The options that a name no longer shows go to the column "inferred", and so into captions.
    """
    runs = completed(runs)
    methods = list(runs["method"].unique())
    inferred = {m: _inferred(m, methods) for m in methods if _inferred(m, methods) == bracketed(m)}
    names = {method: bare_name(method) for method, options in inferred.items() if options}
    for method, name in names.items():  # a label that was given to the full name still holds
        if any(bracketed(key) and stands_for(key, method) for key in context.now.labels):
            context.now.labels[name] = label(method)
    runs["inferred"] = [inferred.get(method, {}) for method in runs["method"]]
    return with_settings(runs.assign(method=runs["method"].replace(names)), *but, in_method=True)


def median_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The median run of each method on each matrix. A run that fell short ranks last."""
    runs = runs.reset_index(drop=True)
    counts = runs["iterations"].where(runs["solved"], np.inf)
    groups = counts.groupby([runs["matrix"], runs["method"]], sort=False)
    ranked = [own.sort_values(kind="stable").index for _, own in groups]
    return runs.loc[[places[(len(places) - 1) // 2] for places in ranked]]


def may_converge(runs: pd.DataFrame) -> Callable[[str, Mapping[str, Any]], bool]:
    """The `only` of `Study.solve` that makes these runs again, but for those that need no time."""
    timed = runs[runs["status"].isin(_TIMED)].to_dict("records")

    def is_timed(matrix: str, settings: Mapping[str, Any]) -> bool:
        names = settings.keys() & {"method", "seed", "k", "thr", "groups"}
        own = (run for run in timed if run["matrix"] == matrix)
        return any(all(run.get(name) == settings[name] for name in names) for run in own)

    return is_timed


def fresh_costs(runs: pd.DataFrame, timed: pd.DataFrame) -> pd.DataFrame:
    """The runs that were `timed` with fresh solves, and those of the `runs` that never converge.

    The time of those is infinite. A method without the option `afresh` has no runs here.
    """
    timed = completed(timed[timed.reindex(columns=["afresh"])["afresh"].eq(True)])
    if timed.empty:
        return timed
    is_endless = ~runs["status"].isin(_TIMED) & runs["iterations"].notna()
    defaults = runs.reindex(columns=["defaults"])["defaults"]
    has_option = defaults.map(lambda own: isinstance(own, dict) and "afresh" in own)
    endless = runs[is_endless & has_option].assign(seconds=np.inf, afresh=True, time_budget=np.nan)
    endless["options"] = [own | {"afresh": True} for own in endless["options"]]
    both = pd.concat([endless, timed] if len(endless) else [timed], ignore_index=True)
    for limit in both.columns.intersection(["time_budget", "maxiter"]):  # or they seem varied
        both[limit] = both[limit].fillna(both.groupby("matrix")[limit].transform("max"))
    keys = ["matrix", "method"]
    return completed(runs[keys].drop_duplicates().merge(both, on=keys))  # in the order of `runs`


def speedups(runs: pd.DataFrame, cost: str = "seconds", reference: str = "obk-rcm") -> pd.DataFrame:
    """Each other method's mean cost over the reference's, with a row for each matrix and method.

    "ratio" is NaN unless both converged. The true ratio lies between "low" and "high", which allow
    for a run that fell short and for two standard errors of a time.
    """
    cells = summarise(runs, "matrix", "method").dropna(subset=cost).reset_index()
    cells["noise"] = cells["standard_error"] / cells["seconds"]
    is_reference = cells["method"] == reference
    pairs = cells[~is_reference].merge(cells[is_reference], on="matrix", suffixes=("", "_0"))
    pairs = pairs[(pairs["converged"] | pairs["converged_0"]) & (pairs[f"{cost}_0"] > 0)]
    ratios, both = pairs[cost] / pairs[f"{cost}_0"], pairs["converged"] & pairs["converged_0"]
    noise = 2 * np.hypot(pairs["noise"], pairs["noise_0"]).where(both & (cost == "seconds"), 0)
    found = pairs[["matrix", "method"]].assign(ratio=ratios.where(both))
    found["low"] = (ratios / np.exp(noise)).where(pairs["converged_0"], 0)
    found["high"] = (ratios * np.exp(noise)).where(pairs["converged"], np.inf)
    return found.set_index(["matrix", "method"])


def at_least(pairs: pd.DataFrame, factor: float) -> pd.Series:
    """Whether each of the `speedups` reaches a factor, without those that leave it open."""
    reaches = pairs["low"] >= factor
    return reaches[reaches | (pairs["high"] < factor)]


def within_factor_2(runs: pd.DataFrame, printed: pd.DataFrame) -> pd.Series:
    """Whether each cell's iterations are near the printed ones, unless it stopped too soon."""
    cells = summarise(runs, "matrix", "method")
    counts = printed.set_index("method", append=True)["iterations"].replace(np.inf, np.nan)
    ratios = cells["iterations"] / counts.reindex(cells.index)
    return ratios[(cells["converged"] & ratios.notna()) | (ratios > 2)].between(0.5, 2)


def show_table(
    report: Report, name: str, runs: Any, printed: Any, caption: str, shown: bool = True
) -> None:
    """Report our mean iterations and seconds under some rows of Table 4, 7 or 9 `as_printed`.

    A copy with "_ours" after its name has ours alone, and is the only one with our control. In a
    manuscript that copy takes the place of the other. The runs are `as_in_paper`.
    """
    cells = summarise(runs, "matrix", "method")
    counts = spread(tables.iterations(cells, is_brief=True), "method")
    seconds = spread(cells["seconds"].where(cells["converged"]), "method")
    both, ours = {}, {}
    for matrix in counts.index:
        times = dict(zip(counts, tables.evenly(seconds.loc[matrix], 2), strict=True))
        for method, spent in cells.loc[matrix].query("status == 'time limit'")["seconds"].items():
            times[method] = tables.marked(f"> {tables.text(spent, 2)}", value=spent, is_bound=True)
        rows = {"IT": tables.evenly(counts.loc[matrix], 1), "CPU": [*times.values()]}
        theirs = printed[printed.index == matrix].set_index("method").reindex(counts.columns)
        for (row, values), column in zip(rows.items(), ["iterations", "seconds"], strict=True):
            if matrix in printed.index:
                both[matrix, row, "paper"] = [*theirs[column]]
            both[matrix, row, "ours"], ours[matrix, row] = values, tables.in_bold(values)

    inferred = set(runs.loc[runs["inferred"].map(bool), "method"])
    headings = [f"{label(method)}*" if method in inferred else label(method) for method in counts]

    def as_table(rows: dict[Any, Any], *index: str) -> pd.DataFrame:
        keys = pd.MultiIndex.from_tuples(rows, names=index)
        return pd.DataFrame([*rows.values()], keys, headings, dtype=object)

    notes = _INFERRED_NOTE if inferred else ""
    if lacking := printed.index.unique().difference(counts.index, sort=False).tolist():
        notes += f"We lack {in_words(lacking)}. "
    beside = as_table(both, "Matrix", "", "Source").loc[:, ~is_control(counts.columns)]
    report.table(name, beside, caption, shown, notes + _PRINTED_NOTE)
    alone, notes = as_table(ours, "Matrix", ""), f"{notes}The least of each row is in bold."
    report.table(name if report.is_manuscript else f"{name}_ours", alone, caption, False, notes)


def is_control(methods: Any) -> np.ndarray:
    """Whether each of some methods is our control, Cyclic, beside a method that is not."""
    is_cyclic = np.array([bare_name(method) == "cyclic" for method in methods], bool)
    return is_cyclic & ~is_cyclic.all()
