"""The runs under each reading of what the paper leaves open.

One reading, `OURS`, judges every claim. Each other reading changes one thing: its runs replace the
cells that it touches, and the others stay. A cell is one method on one matrix, and holds the
repeats of that run.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from obk.core.resources import DATA
from obk.methods import BUILT_IN
from obk.methods.spec import Spec, bare_name
from obk.workbook.measuring.routing import ByMatrix, gets
from obk.workbook.published import INFERRED_OPTIONS, ITERATION_LIMIT, published
from obk.workbook.recording.records import NotRecorded, bracketed
from obk.workbook.showing.names import share_label
from obk.workbook.summarising import variation
from obk.workbook.summarising.cells import completed, summarise


class Reading(str):
    """The name of a reading as tables show it, with the facts that the claims select by.

    `only_baselines` says that it leaves the runs of OBK-RCM as they are.
    """

    only_baselines: bool

    def __new__(cls, name: str, *, only_baselines: bool = False) -> Self:
        reading = super().__new__(cls, name)
        reading.only_baselines = only_baselines
        return reading


Frames: TypeAlias = Callable[[str], pd.DataFrame]
"""Gives the runs of a notebook's experiment by its label, or raises `NotRecorded`."""
Readings: TypeAlias = dict[Reading, pd.DataFrame]

OURS = Reading("our reading")
FACTORED = Reading("factored once")
FRESH = Reading("fresh solves")
PLAIN = Reading("no inferred settings", only_baselines=True)
INFERRED = Reading("other inferred settings", only_baselines=True)
X_STARS = {"ones": "x* all ones", "gaussian": "Gaussian x*"}
USUAL_K = 2
"""The number of blocks in our reading, wherever the paper states none."""

_CELL = ["matrix", "method"]
_BASELINE_EXPERIMENTS = {PLAIN: "plain", INFERRED: "inferred"}


def block_counts(names: Sequence[str], k: int | None) -> ByMatrix:
    """The number of blocks for each matrix: `k`, else the one that the paper states, else 2."""
    if k is not None:
        return ByMatrix(dict.fromkeys(names, k))
    stated = pd.read_csv(DATA / "published" / "stated_k.csv", index_col=0)["k"]
    return ByMatrix({name: int(stated.get(name, USUAL_K)) for name in names})


def overridden(methods: Sequence[str], **parameters: Any) -> list[str]:
    """The methods, without each inferred option that one of these parameters is given for."""
    labels = []
    for label in methods:
        replaced = [name for name in _inferred(label, methods) if parameters.get(name) is not None]
        kept = {name: value for name, value in bracketed(label).items() if name not in replaced}
        labels.append(Spec(bare_name(label), options=kept).label if replaced else label)
    return labels


def _inferred(label: str, methods: Collection[str]) -> dict[str, Any]:
    """The options in a method's brackets that have our inferred values.

    If it is compared with another form of itself, its options are the user's own choice.
    """
    name = bare_name(label)
    if [bare_name(method) for method in methods].count(name) > 1:
        return {}
    ours = INFERRED_OPTIONS.get(name, {})
    return {
        option: value for option, value in bracketed(label).items() if ours.get(option) == value
    }


def paper_names(methods: Iterable[str]) -> dict[str, str]:
    """Each method's name in the paper's tables, which is plain if all its options are inferred."""
    labels = list(methods)
    inferred = {label: _inferred(label, labels) for label in labels}
    return {
        label: bare_name(label) if options and options == bracketed(label) else label
        for label, options in inferred.items()
    }


def as_in_paper(runs: pd.DataFrame, timed: pd.DataFrame | None = None, *by: str) -> pd.DataFrame:
    """The runs under their methods' `paper_names`, with any setting that varies in brackets.

    The column "inferred" has the options that a name no longer shows. Given `timed`, they also cost
    what the paper's program would have paid, as in `with_fresh_solves`.
    """
    if timed is not None:
        return with_fresh_solves(as_in_paper(runs), as_in_paper(timed), *by)
    runs = completed(runs)
    names = paper_names(runs["method"].unique())
    for label, name in names.items():
        share_label(name, label)
    inferred = [{} if names[label] == label else bracketed(label) for label in runs["method"]]
    runs = runs.assign(inferred=inferred, method=runs["method"].map(names))
    return runs.assign(method=variation.with_brackets(runs, "method", variation.varied(runs)))


def taking(option: str, methods: Sequence[str]) -> list[str]:
    """Those of obk's own methods among these that an experiment can give this option to."""
    built_in = [method for method in methods if bare_name(method) in BUILT_IN]
    return [method for method in built_in if gets(Spec.of(method), option, [option], [])]


def variants(settings: Sequence[str], methods: Sequence[str]) -> list[str]:
    """Those of the settings, such as "rbk(k=15)", whose plain method is among the methods."""
    return [setting for setting in settings if bare_name(setting) in paper_names(methods).values()]


def replaced(runs: pd.DataFrame, changed: pd.DataFrame) -> pd.DataFrame:
    """The runs, with the changed ones in place of those of the same method on the same matrix."""
    cells = pd.MultiIndex.from_frame(runs[_CELL])
    changed_cells = pd.MultiIndex.from_frame(changed[_CELL])
    return joined([runs[~cells.isin(changed_cells)], changed])


def by_draw(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with each draw as a matrix of its own, so that a ratio compares like with like."""
    return runs.assign(matrix=runs["matrix"].astype(str) + ", seed " + runs["seed"].astype(str))


def varied(runs: pd.DataFrame, changed: pd.DataFrame) -> pd.DataFrame:
    """The runs, with the changed runs of `variants` taking their plain methods' place and name.

    Only the matrices on which variants were tried are kept.
    """
    changed = changed.assign(method=changed["method"].map(bare_name))
    is_kept = runs["matrix"].isin(changed["matrix"]) & ~runs["method"].isin(changed["method"])
    return joined([runs[is_kept], changed])


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The runs of all these frames, with the usual columns even if every frame is empty."""
    filled = [frame.dropna(axis=1, how="all") for frame in frames if len(frame)]
    if not filled:
        return completed(pd.DataFrame())
    return completed(pd.concat(filled, ignore_index=True))


def _seconds_per_projection(run: Any, most_rounds: float = np.inf) -> float:
    """Time a run's projections, over whole rounds of k if it can, as blocks differ in size."""
    if not isinstance(run.trace, dict):
        return (run.seconds - run.setup_seconds) / run.projections
    counts = np.array(run.trace["projections"])
    k = run.options["k"]
    round_ends = np.flatnonzero((counts > 0) & (counts % k == 0) & (counts <= most_rounds * k))
    last = round_ends[-1] if round_ends.size else -1
    return (run.trace["seconds"][last] - run.setup_seconds) / counts[last]


def _with_estimated_times(runs: pd.DataFrame, timed: pd.DataFrame) -> pd.DataFrame:
    """The runs of the cells in `timed`, with their projections charged at the rate measured there.

    Both frames have the numbers of their cells as their index.
    """
    runs = runs[runs.index.isin(timed.index)]
    rates = [_seconds_per_projection(run) for run in timed.itertuples()]
    timings = timed[["setup_seconds"]].assign(rate=rates).astype(float)
    cell_means = timings.groupby(level=0).mean().loc[runs.index]
    setup = cell_means["setup_seconds"]
    seconds = setup + cell_means["rate"] * runs["projections"]
    return runs.assign(seconds=seconds, setup_seconds=setup, is_estimate=True, trace=None)


def with_fresh_solves(runs: pd.DataFrame, timed: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The runs of each timed cell, at what they would cost if every step factored its block.

    `runs` factored each block once, and `timed` made fresh solves but may have been cut short. `by`
    names any more columns that tell cells apart. A cell whose timed runs all converged is measured.
    Any other is marked `is_estimate`, and costs its set-up plus its projections times the seconds
    of one. A method that has no option `afresh` has no such cost, and is left out.
    """
    if "options" in timed:
        is_fresh = [isinstance(had, dict) and bool(had.get("afresh")) for had in timed["options"]]
        timed = timed.loc[is_fresh]
    columns = [*_CELL, *by]
    timed = timed[timed["projections"] > 0].dropna(subset=columns)
    cells = pd.MultiIndex.from_frame(runs[columns]).unique()
    runs = _indexed_by_cell(runs, cells)
    timed = _indexed_by_cell(timed, cells)

    unfinished_cells = timed.index[timed["status"] != "converged"]
    is_cut_short = timed.index.isin(unfinished_cells)
    measured = timed[~is_cut_short].assign(is_estimate=False)
    estimated = _with_estimated_times(runs, timed[is_cut_short])
    # Tables list the cells in the order in which `runs` has them.
    order = np.argsort(measured.index.append(estimated.index), kind="stable")
    return joined([measured, estimated]).iloc[order].reset_index(drop=True)


def _indexed_by_cell(runs: pd.DataFrame, cells: pd.MultiIndex) -> pd.DataFrame:
    """The runs that belong to these cells, each with the position of its cell as its index."""
    positions = cells.get_indexer(pd.MultiIndex.from_frame(runs[cells.names]))
    return runs.set_axis(positions)[positions >= 0]


def note(found: Mapping[Any, pd.DataFrame]) -> str:
    """A sentence to add to a caption if any of these readings has estimated times, or else ""."""
    if any("is_estimate" in runs and runs["is_estimate"].any() for runs in found.values()):
        return " The time of a long run with fresh solves is estimated from its first steps."
    return ""


def estimate_checks(timed: pd.DataFrame) -> pd.Series:
    """The time that `with_fresh_solves` would estimate over the measured time, for whole runs.

    Each estimate comes from the first k steps of a run that has at least 4k.
    """
    whole = timed[(timed["status"] == "converged") & timed["trace"].notna()]
    ratios = []
    for run in whole.itertuples():
        if run.projections >= 4 * run.options["k"]:
            rate = _seconds_per_projection(run, most_rounds=1)
            ratios.append((run.setup_seconds + rate * run.projections) / run.seconds)
    return pd.Series(ratios, dtype=float)


def optional(frames: Frames, label: str) -> pd.DataFrame:
    """The runs of an experiment, or the usual columns and no rows if the notebook left it out."""
    try:
        return completed(frames(label))
    except NotRecorded:
        return completed(pd.DataFrame())


def on_every_generator(frames: Frames, label: str) -> pd.DataFrame:
    """The runs of an experiment, with those that repeat it on other kinds of random matrix."""
    return joined([frames(label), optional(frames, "other generators")])


def costs(runs: pd.DataFrame, timed: pd.DataFrame, *by: str) -> Readings:
    """The runs under `FACTORED`, and under `FRESH` too if any cell was timed with fresh solves."""
    found = {FACTORED: runs}
    if len(timed):
        fresh = with_fresh_solves(runs, timed, *by)
        if len(fresh):
            found[FRESH] = fresh
    return found


def of(frames: Frames, label: str, *by: str, timed: bool) -> Readings:
    """The runs under every reading that a notebook recorded, with the main experiment first.

    With `timed` these are the readings that were timed, each under both costs of a projection.
    Otherwise they are those that change the counts. It raises `NotRecorded` if the records lack the
    main experiment.
    """
    runs = as_in_paper(on_every_generator(frames, label))
    if not timed:
        return {OURS: runs} | _other_counts(frames, runs)

    found = costs(runs, as_in_paper(optional(frames, "fresh")), *by)
    for reading, experiment in _BASELINE_EXPERIMENTS.items():
        changed = optional(frames, experiment)
        timed_runs = optional(frames, f"{experiment}, fresh")
        for cost, changed_at_cost in costs(changed, timed_runs, *by).items():
            if len(changed) and cost in found:
                name = Reading(f"{reading}, {cost}", only_baselines=True)
                found[name] = varied(found[cost], changed_at_cost)
    return found


def _other_counts(frames: Frames, runs: pd.DataFrame) -> Readings:
    """Collect the readings that each change one setting of the main runs."""
    found = {}
    one_k = as_in_paper(optional(frames, "one k"))
    if len(one_k):
        found[Reading("k = 2 throughout")] = replaced(runs, one_k)
    for k, changed in _sweep(frames, "k"):
        on_same_matrices = runs[runs["matrix"].isin(changed["matrix"])]
        found[Reading(f"k = {k:g}")] = replaced(on_same_matrices, changed)
    for x_star, changed in _sweep(frames, "x_star"):
        found[Reading(X_STARS[x_star])] = changed
    for groups, changed in _sweep(frames, "groups"):
        found[Reading(f"{groups} groups", only_baselines=True)] = varied(runs, changed)
    for reading, experiment in _BASELINE_EXPERIMENTS.items():
        changed = optional(frames, experiment)
        if len(changed):
            found[reading] = varied(runs, changed)
    return found


def _sweep(frames: Frames, parameter: str) -> list[tuple[Any, pd.DataFrame]]:
    """Split by its values the experiment that varies a parameter, and is named after it."""
    runs = optional(frames, parameter)
    groups = runs.groupby(parameter, sort=False) if parameter in runs else []
    return [(value, as_in_paper(group)) for value, group in groups]


def printed(*numbers: int) -> pd.DataFrame:
    """The paper's tables with these numbers as runs, so that a rule can be tried on them.

    Each cell that prints a count or "Inf" is one run, whose projections are counted with our k.
    """
    table = pd.concat([published(number) for number in numbers])
    table = table.rename_axis("matrix").dropna(subset="iterations").reset_index()

    is_finished = np.isfinite(table["iterations"].to_numpy())
    table["status"] = np.where(is_finished, "converged", "iteration limit")
    table["iterations"] = table["iterations"].where(is_finished, ITERATION_LIMIT)

    k = table["matrix"].map(block_counts(table["matrix"], None))
    visits_every_block = table["method"].isin(["obk-rcm", "arbk"])
    table["projections"] = table["iterations"] * k.where(visits_every_block, 1)
    return completed(table)


def iterations_by_reading(found: Readings, method: str) -> pd.DataFrame:
    """One method's cells by matrix and reading, for the first reading and any that changes them."""
    main, *others = [
        runs[runs["method"] == method].assign(reading=str(reading))
        for reading, runs in found.items()
    ]
    changed = [runs for runs in others if not runs["key"].isin(main["key"]).all()]
    return summarise(joined([main, *changed]) if len(main) else main, "matrix", "reading")
