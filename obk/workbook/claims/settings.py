"""Claims about k, thr and stability (sections 3.6 to 3.8)."""

import itertools

import numpy as np
import pandas as pd
import scipy

from obk.workbook import readings
from obk.workbook.claims.verdicts import PAPERS_OWN, Finding, Findings, Frames, claim, only, span
from obk.workbook.measuring.experiments import DIAGONALS
from obk.workbook.published import published
from obk.workbook.readings import Readings, optional
from obk.workbook.showing.tables import summarise


def picks(values: pd.DataFrame, diagonal: str) -> pd.DataFrame:
    """For each matrix, the k with the best zn, the best nn and the best difference."""
    table = values.set_index(["matrix", "k"]).reindex(columns=DIAGONALS[diagonal]).astype(float)
    zn, nn = (column for _, column in table.dropna().sort_index(level="k").items())
    scores = pd.DataFrame({"zn": zn, "nn": -nn, "both": zn - nn})
    return scores.groupby("matrix").idxmax().map(lambda cell: cell[1])


def _costs(frames: Frames, label: str, names: list[str]) -> Readings:
    return readings.costs(only(frames(label), names), optional(frames, f"{label}, fresh"), "k")


def _best_k(frames: Frames, name: str, expected: int, measures: list[str]) -> Findings:
    findings = {}
    for cost, runs in _costs(frames, "featured", [name]).items():
        cells = summarise(runs, "k").query("converged")
        if expected in cells.index and len(cells) > 1:
            fewest, quickest = cells[["iterations", "seconds"]].idxmin()
            ours = f"fewest iterations at k = {fewest}, least time at k = {quickest}"
            ours += readings.estimated(runs)
            findings[cost] = ours, cells.loc[expected, measures] <= 1.1 * cells[measures].min()
    return findings


@claim("04_k_selection", "k = 3 is best for crystm03", "in iterations and in time",
       "k = 3 is within 10% of the best, in one of the two")  # fmt: skip
def crystm03(frames: Frames) -> Findings:
    return _best_k(frames, "crystm03", 3, ["iterations", "seconds"])


@claim("04_k_selection", "k = 2 is best for Muu", "in time",
       "k = 2 is within 10% of the least time")  # fmt: skip
def muu(frames: Frames) -> Findings:
    return _best_k(frames, "Muu", 2, ["seconds"])


@claim("04_k_selection", "On Muu zn is largest and nn smallest at k = 2", "both at k = 2",
       "k = 2 is the optimum of zn, or of nn")  # fmt: skip
def muu_criterion(frames: Frames) -> Findings:
    values, findings = only(frames("featured criterion"), ["Muu"]), {}
    for diagonal in DIAGONALS if 2 in set(values["k"]) and len(values) > 1 else ():
        for pick in picks(values, diagonal).itertuples():
            ours = f"zn at k = {pick.zn}, nn at k = {pick.nn}"
            findings[f"diagonal of {diagonal}"] = ours, [pick.zn == 2, pick.nn == 2]
    return findings


@claim("04_k_selection", "Large zn and small nn pick the best k", "in theory",
       "the k with the largest zn − nn is within 25% of the least time")  # fmt: skip
def criterion(frames: Frames) -> Findings:
    names, findings = list(published(4).index), {}
    for cost, runs in _costs(frames, "sweep", names).items():
        cells = summarise(runs, "matrix", "k")
        least = cells.query("converged")["seconds"].groupby("matrix").min()
        cells["loss"] = cells["seconds"].div(least, level="matrix")
        for diagonal in DIAGONALS:
            if len(chosen := picks(only(frames("criterion"), names), diagonal)):
                own = cells.reindex(list(chosen["both"].items())).dropna(subset="loss")
                losses = own.loc[own["converged"].astype(bool) | (own["loss"] > 1.25), "loss"]
                ours = f"its time over the least: {span(losses)}{readings.estimated(runs)}"
                if len(chosen) > 1 and chosen["both"].nunique() == 1:
                    ours += f"; it always picks k = {chosen['both'].iloc[0]}"
                findings[f"diagonal of {diagonal}, {cost}"] = ours, losses <= 1.25
    return findings


@claim("05_threshold", "thr = 0.02 is a worthwhile choice (Table 5)", "best for most matrices",
       "it matches the best other order of the blocks, at one k", most=True)  # fmt: skip
def threshold(frames: Frames) -> Findings:
    ours, paper = _against_other_orders(frames), published(5).pivot(columns="thr", values="seconds")
    paper = paper[paper.max(axis=1) < 2 * paper.min(axis=1)]  # but for the misprinted row
    printed = paper[0.02] / paper.drop(columns=0.02).min(axis=1)
    effect = "no effect to speak of; " * bool(0.9 <= ours.median() <= 1.1)
    found = f"{effect}its iterations over the best other order's: {span(ours)}"
    return {
        "within 10%": (found, ours <= 1.1),
        "strictly the best": (found, ours < 1),
        PAPERS_OWN: (f"its time over the best other: {span(printed)}", printed < 1),
    }


def _against_other_orders(frames: Frames) -> pd.Series:
    """The cost at 0.02 over the least of the other orders of the blocks.

    The blocks are the same at every threshold, so iterations compare their times free of noise.
    """
    cells = summarise(only(frames("table5"), published(5).index), "matrix", "k", "thr")
    orders = frames("schedules").set_index(["matrix", "k", "thr"])["schedule"].map(tuple)
    ratios = []
    for _, own in cells.assign(order=orders).query("converged").groupby(["matrix", "k"]):
        if 0.02 in (own := own.droplevel(["matrix", "k"])).index:
            others = own.loc[[order != own["order"][0.02] for order in own["order"]], "iterations"]
            ratios += [own["iterations"][0.02] / others.min()] if len(others) else []
    return pd.Series(ratios, dtype=float)


def _on_ex29(frames: Frames) -> Readings:
    """Without the inferred baselines, whose runs do not share a spell of the machine with it."""
    found = readings.costs(only(frames("stability"), ["ex29"]), optional(frames, "fresh"))
    return {name: runs[runs["status"] == "converged"] for name, runs in found.items()}


@claim("06_stability", "OBK-RCM does the same work in every run", "fixed once k is",
       "the iteration count has no spread on ex29", is_theorem=True)  # fmt: skip
def repeatable(frames: Frames) -> Finding:
    spreads = _on_ex29(frames)[readings.FACTORED].groupby("method")["iterations"].std().dropna()
    if "obk-rcm" not in spreads:
        return "", []
    own = spreads.pop("obk-rcm")
    return f"standard deviation {own:g}; baselines {span(spreads)}", [own == 0]


@claim("06_stability", "OBK-RCM's time is steadier than the baselines' on ex29", "Figure 9",
       "a baseline's time varies more, by Brown and Forsythe's test at 1%")  # fmt: skip
def steadiest(frames: Frames) -> Findings:
    findings = {}
    scales = {"in seconds": np.positive, "relative to the time": np.log}
    for (name, runs), scale in itertools.product(_on_ex29(frames).items(), scales):
        seconds = scales[scale](runs["seconds"].astype(float))
        times = {m: t for m, t in seconds.groupby(runs["method"]) if t.nunique() > 2}
        if (own := times.pop("obk-rcm", None)) is None or not times:
            continue
        differ = [other for other in times.values() if scipy.stats.levene(own, other).pvalue < 0.01]
        holds = [_spread(other) > _spread(own) for other in differ]
        ours = (
            f"baselines that vary more: {sum(holds)}; less: {len(holds) - sum(holds)}; "
            f"within noise of it: {len(times) - len(holds)}"
        )
        findings[f"{name}, {scale}"] = ours, holds
    return findings


def _spread(times: pd.Series) -> float:
    return (times - times.median()).abs().mean()
