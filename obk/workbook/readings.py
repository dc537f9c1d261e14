"""The runs under each reading of what the paper leaves open.

A reading changes one thing. Its runs replace the cells that it touches, and the others stay.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from obk.core.resources import DATA
from obk.methods import BUILT_IN
from obk.methods.spec import Spec
from obk.workbook.published import published
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing.tables import completed, summarise

Frames: TypeAlias = Callable[[str], pd.DataFrame]
Readings: TypeAlias = dict[str, pd.DataFrame]

FACTORED, FRESH, INFERRED = "factored once", "fresh solves", "inferred baselines"
GENERATORS = {"uniform": "uniform", "rotated": "rc = 0.1", "orthogonal": "rc = 1 (inferred)"}
X_STARS = {"ones": "x* all ones", "gaussian": "Gaussian x*"}


class ByMatrix(dict[str, Any]):
    """In a grid, one value that differs from matrix to matrix."""


def block_counts(names: Sequence[str], k: int | None) -> ByMatrix:
    """This k for every matrix. None takes the paper's where it states one, and 2 elsewhere."""
    stated = pd.read_csv(DATA / "published" / "stated_k.csv", index_col=0)["k"]
    return ByMatrix({name: k or int(stated.get(name, 2)) for name in names})


def _bare(method: str) -> str:
    return method.partition("(")[0]


def taking(option: str, methods: Sequence[str]) -> list[str]:
    """Those of obk's own methods to which the option makes a difference."""
    return [m for m in methods if _bare(m) in BUILT_IN and Spec.of(_bare(m)).takes(option)]


def variants(settings: Sequence[str], methods: Sequence[str]) -> list[str]:
    """Those settings, such as "rbk(k=15)", whose plain method is among the methods."""
    return [setting for setting in settings if _bare(setting) in methods]


def replaced(runs: pd.DataFrame, changed: pd.DataFrame) -> pd.DataFrame:
    """The runs, with these in place of the same method's on the same matrix."""
    cells = pd.MultiIndex.from_frame(changed[["matrix", "method"]])
    kept = runs[~pd.MultiIndex.from_frame(runs[["matrix", "method"]]).isin(cells)]
    return joined([kept, changed])


def varied(runs: pd.DataFrame, changed: pd.DataFrame) -> pd.DataFrame:
    """The runs on the matrices where `variants` were tried, with those for their plain methods."""
    changed = changed.assign(method=changed["method"].map(_bare))
    kept = runs["matrix"].isin(changed["matrix"]) & ~runs["method"].isin(changed["method"])
    return joined([runs[kept], changed])


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame.dropna(axis=1, how="all") for frame in frames if len(frame)]
    return completed(pd.concat(filled, ignore_index=True) if filled else pd.DataFrame())


def _pace(run: Any, most_rounds: float = np.inf) -> float:
    """Seconds a projection, over whole rounds of k if it can, as blocks differ in size."""
    if not isinstance(run.trace, dict):
        return (run.seconds - run.setup_seconds) / run.projections
    counts, k = np.array(run.trace["projections"]), run.options["k"]
    whole = np.flatnonzero((counts > 0) & (counts % k == 0) & (counts <= most_rounds * k))
    last = whole[-1] if whole.size else -1
    return (run.trace["seconds"][last] - run.setup_seconds) / counts[last]


def with_fresh_solves(runs: pd.DataFrame, timed: pd.DataFrame, *by: str) -> pd.DataFrame:
    """What these runs cost with a fresh solve at every step, from runs that made such steps.

    A cell whose timed runs all converged is measured. Any other is marked `is_estimate`: its
    set-up, plus the projections that it needs times the seconds of one.
    """
    cell, found = ["matrix", "method", *by], []
    groups = dict(list(timed[timed["projections"] > 0].groupby(cell)))
    for key, own in runs.groupby(cell, sort=False):
        if (steps := groups.get(key)) is None:
            continue
        if (steps["status"] == "converged").all():
            found.append(steps.assign(is_estimate=False))
            continue
        pace = np.mean([_pace(run) for run in steps.itertuples()])
        setup = steps["setup_seconds"].mean()
        seconds = setup + pace * own["projections"]
        found.append(own.assign(seconds=seconds, setup_seconds=setup, is_estimate=True, trace=None))
    return joined(found)


def estimated(runs: pd.DataFrame) -> str:
    """Words to put after any figure that comes from these runs."""
    return ", in part estimated" * bool("is_estimate" in runs and runs["is_estimate"].any())


def note(found: Readings) -> str:
    """A sentence for the caption of anything that shows these readings."""
    is_estimated = any(map(estimated, found.values()))
    return " Long runs with fresh solves are estimated from timed steps." * is_estimated


def estimate_checks(timed: pd.DataFrame) -> pd.Series:
    """The estimate from a run's first k steps over its measured time, if it made at least 4k."""
    whole = timed[(timed["status"] == "converged") & timed["trace"].notna()]
    return pd.Series(
        [
            (run.setup_seconds + _pace(run, most_rounds=1) * run.projections) / run.seconds
            for run in whole.itertuples()
            if run.projections >= 4 * run.options["k"]
        ],
        dtype=float,
    )


def optional(frames: Frames, label: str) -> pd.DataFrame:
    """An experiment's runs, or none if it was left out."""
    try:
        return completed(frames(label))
    except NotRecorded:
        return completed(pd.DataFrame())


def costs(runs: pd.DataFrame, timed: pd.DataFrame, *by: str) -> Readings:
    """The runs under both costs of a projection, if both were measured."""
    fresh = with_fresh_solves(runs, timed, *by) if len(timed) else timed
    return {FACTORED: runs} | ({FRESH: fresh} if len(fresh) else {})


def of(frames: Frames, label: str, *, timed: bool) -> Readings:
    """An experiment under every reading. Those that change only its times need `timed`."""
    runs = completed(frames(label))
    counts = runs["k"].dropna().unique() if "k" in runs else []
    main = f"k = {min(counts, default=2):g}" + " or as stated" * (len(counts) > 1)
    sides = {}
    if len(changed := optional(frames, "one k")):
        sides["k = 2 throughout"] = replaced(runs, changed)
    sides |= {f"{value} groups": varied(runs, own) for value, own in _each(frames, "groups")}
    sides |= {X_STARS[value]: own for value, own in _each(frames, "x_star")}
    sides |= {name: own for k, own in _each(frames, "k") if (name := f"k = {k:g}") != main}
    if len(changed := optional(frames, "inferred")):
        sides[INFERRED] = varied(runs, changed)
    if not timed:
        return {main: runs} | sides
    found = costs(runs, optional(frames, "fresh"))
    found |= {f"{name}, {FACTORED}": own for name, own in sides.items()}
    fresh = with_fresh_solves(changed, optional(frames, "inferred, fresh"))
    if FRESH in found and len(fresh):
        found[f"{INFERRED}, {FRESH}"] = varied(found[FRESH], fresh)
    return found


def _each(frames: Frames, label: str) -> list[tuple[Any, pd.DataFrame]]:
    runs = optional(frames, label)
    return list(runs.groupby(label, sort=False)) if label in runs else []


def printed(*numbers: int) -> pd.DataFrame:
    """The paper's tables as runs, with our k, so that a rule can be tried on them."""
    table = pd.concat(map(published, numbers)).rename_axis("matrix").dropna(subset="iterations")
    table, finished = table.reset_index(), np.isfinite(table["iterations"].to_numpy())
    table["status"] = np.where(finished, "converged", "iteration limit")
    table["iterations"] = table["iterations"].where(finished, 500_000)
    k = table["matrix"].map(block_counts(table["matrix"], None))
    table["projections"] = table["iterations"] * k.where(
        table["method"].isin(["obk-rcm", "arbk"]), 1
    )
    return completed(table)


def iterations_by_reading(found: Readings, method: str) -> pd.DataFrame:
    """One method's cells by matrix and reading, for those readings that change its runs."""
    own = {name: runs[runs["method"] == method] for name, runs in found.items()}
    first = next(iter(own))
    same = set(own[first]["seconds"])
    kept = [
        runs.assign(reading=name)
        for name, runs in own.items()
        if name == first or not set(runs["seconds"]) <= same
    ]
    return summarise(joined(kept), "matrix", "reading")
