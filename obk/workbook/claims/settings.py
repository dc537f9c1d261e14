"""Claims about k, thr and stability (sections 3.6 to 3.8)."""

import numpy as np
import pandas as pd
import scipy

from obk.workbook import readings
from obk.workbook.claims.rules import only, span
from obk.workbook.claims.verdicts import PAPERS_OWN, Finding, Findings, claim
from obk.workbook.measuring.experiments import DIAGONALS
from obk.workbook.published import published
from obk.workbook.readings import Frames, Readings, optional
from obk.workbook.showing.tables import summarise

PAPERS_THR = 0.02


def diagonal_reading(diagonal: str, cost: str | None = None) -> str:
    """Name a reading of the criterion for k.

    Parameters
    ----------
    diagonal
        What the diagonal of the table of cosines holds: "ones" or "zeros".
    cost
        The cost of a projection, if the claim is about times.

    Returns
    -------
    str
        The name of that reading.
    """
    name = f"diagonal of {diagonal}"
    return name if cost is None else f"{name}, {cost}"


def picks(values: pd.DataFrame, diagonal: str) -> pd.DataFrame:
    """Find the k that the paper's criterion picks for each matrix.

    Parameters
    ----------
    values
        The measures of `experiments.criterion`, with a row for each matrix and k.
    diagonal
        What the diagonal of the table of cosines holds: "ones" or "zeros".

    Returns
    -------
    DataFrame
        For each matrix, the k with the largest zn (column "zn"), the smallest nn ("nn") and the
        largest zn − nn ("both"). A tie goes to the smaller k.
    """
    zn_column, nn_column = DIAGONALS[diagonal]
    table = values.set_index(["matrix", "k"]).reindex(columns=[zn_column, nn_column])
    table = table.astype(float).dropna().sort_index(level="k")
    zn = table[zn_column]
    nn = table[nn_column]
    scores = pd.DataFrame({"zn": zn, "nn": -nn, "both": zn - nn})
    best = scores.groupby("matrix").idxmax()
    return best.map(lambda matrix_and_k: matrix_and_k[1])


def _costs(frames: Frames, label: str, matrices: list[str]) -> Readings:
    """Give a sweep over k, on these matrices, under both costs of a projection."""
    runs = only(frames(label), matrices)
    return readings.costs(runs, optional(frames, f"{label}, fresh"), "k")


def _best_k(frames: Frames, matrix: str, expected: int, measures: list[str]) -> Findings:
    """Test that the expected k is within 10% of the best, with a case for each measure."""
    findings: Findings = {}
    for cost, runs in _costs(frames, "featured", [matrix]).items():
        cells = summarise(runs, "k").query("converged")
        if expected not in cells.index or len(cells) < 2:
            continue
        fewest, quickest = cells[["iterations", "seconds"]].idxmin()
        ours = f"fewest iterations at k = {fewest}, least time at k = {quickest}"
        holds = cells.loc[expected, measures] <= 1.1 * cells[measures].min()
        findings[cost] = Finding(ours + readings.estimated(runs), holds)
    return findings


@claim(
    "04_k_selection",
    text="k = 3 is best for crystm03",
    paper="in iterations and in time",
    rule="k = 3 is within 10% of the best, in one of the two",
)
def crystm03(frames: Frames) -> Findings:
    """Compare k = 3 with the other values of k on crystm03 in `frames`.

    Returns
    -------
    Findings
        For each cost of a projection, a case for the iterations and one for the time.
    """
    return _best_k(frames, "crystm03", 3, ["iterations", "seconds"])


@claim(
    "04_k_selection",
    text="k = 2 is best for Muu",
    paper="in time",
    rule="k = 2 is within 10% of the least time",
)
def muu(frames: Frames) -> Findings:
    """Compare k = 2 with the other values of k on Muu in `frames`.

    Returns
    -------
    Findings
        One case for each cost of a projection.
    """
    return _best_k(frames, "Muu", 2, ["seconds"])


@claim(
    "04_k_selection",
    text="On Muu zn is largest and nn smallest at k = 2",
    paper="both at k = 2",
    rule="k = 2 is the optimum of zn, or of nn",
)
def muu_criterion(frames: Frames) -> Findings:
    """Check which k the measures of Muu in `frames` pick.

    Returns
    -------
    Findings
        For each diagonal that was measured, a case for zn and one for nn.
    """
    values = only(frames("featured criterion"), ["Muu"])
    if 2 not in set(values["k"]) or len(values) < 2:
        return {}
    findings = {}
    for diagonal in DIAGONALS:
        for pick in picks(values, diagonal).itertuples():
            ours = f"zn at k = {pick.zn}, nn at k = {pick.nn}"
            findings[diagonal_reading(diagonal)] = Finding(ours, [pick.zn == 2, pick.nn == 2])
    return findings


def _picks_are_quick(runs: pd.DataFrame, picked: pd.Series) -> Finding:
    """Test that the k picked for each matrix takes at most 25% over the least time."""
    cells = summarise(runs, "matrix", "k")
    least = cells.query("converged")["seconds"].groupby("matrix").min()
    cells["loss"] = cells["seconds"].div(least, level="matrix")
    cells = cells.reindex(list(picked.items())).dropna(subset="loss")

    # An unconverged run counts against the claim once it has passed the allowance.
    is_decided = cells["converged"].astype(bool) | (cells["loss"] > 1.25)
    losses = cells.loc[is_decided, "loss"]
    ours = f"its time over the least: {span(losses)}{readings.estimated(runs)}"
    if len(picked) > 1 and picked.nunique() == 1:
        ours += f"; it always picks k = {picked.iloc[0]}"
    return Finding(ours, losses <= 1.25)


@claim(
    "04_k_selection",
    text="Large zn and small nn pick the best k",
    paper="in theory",
    rule="the k with the largest zn − nn is within 25% of the least time",
)
def criterion(frames: Frames) -> Findings:
    """Compare the criterion's pick with the quickest k of the sweep in `frames`.

    Returns
    -------
    Findings
        For each diagonal and each cost of a projection, a case for each matrix of Table 4.
    """
    matrices = list(published(4).index)
    values = only(frames("criterion"), matrices)
    findings = {}
    for cost, runs in _costs(frames, "sweep", matrices).items():
        for diagonal in DIAGONALS:
            picked = picks(values, diagonal)
            if len(picked):
                findings[diagonal_reading(diagonal, cost)] = _picks_are_quick(runs, picked["both"])
    return findings


def _against_other_orders(frames: Frames) -> pd.Series:
    """Give the cost at the paper's thr over the least of the other orders of the blocks.

    The blocks are the same at every threshold, so iterations compare their times free of noise.
    """
    cells = summarise(only(frames("table5"), published(5).index), "matrix", "k", "thr")
    orders = frames("schedules").set_index(["matrix", "k", "thr"])["schedule"].map(tuple)
    cells = cells.assign(order=orders).query("converged")
    ratios = []
    for _, group in cells.groupby(["matrix", "k"]):
        by_thr = group.droplevel(["matrix", "k"])
        if PAPERS_THR not in by_thr.index:
            continue
        papers_order = by_thr.at[PAPERS_THR, "order"]
        is_other = [order != papers_order for order in by_thr["order"]]
        if any(is_other):
            best_other = by_thr.loc[is_other, "iterations"].min()
            ratios.append(by_thr.at[PAPERS_THR, "iterations"] / best_other)
    return pd.Series(ratios, dtype=float)


def _against_other_thresholds_in_table_5() -> pd.Series:
    """Give the paper's time at its thr over the least of its other times, for each matrix."""
    times = published(5).pivot(columns="thr", values="seconds")
    times = times[times.max(axis=1) < 2 * times.min(axis=1)]  # all but the misprinted row
    return times[PAPERS_THR] / times.drop(columns=PAPERS_THR).min(axis=1)


@claim(
    "05_threshold",
    text="thr = 0.02 is a worthwhile choice (Table 5)",
    paper="best for most matrices",
    rule="it matches the best other order of the blocks, at one k",
    most=True,
)
def threshold(frames: Frames) -> Findings:
    """Compare thr = 0.02 with the thresholds in `frames` that order the blocks differently.

    Returns
    -------
    Findings
        For a loose and a strict meaning of "best", a case for each matrix and k.
    """
    ratios = _against_other_orders(frames)
    ours = f"its iterations over the best other order's: {span(ratios)}"
    if 0.9 <= ratios.median() <= 1.1:
        ours = f"no effect to speak of; {ours}"
    printed = _against_other_thresholds_in_table_5()
    return {
        "within 10%": Finding(ours, ratios <= 1.1),
        "strictly the best": Finding(ours, ratios < 1),
        PAPERS_OWN: Finding(f"its time over the best other: {span(printed)}", printed < 1),
    }


def _on_ex29(frames: Frames) -> Readings:
    """Give the converged runs on ex29 under both costs of a projection.

    The inferred baselines are left out, as their runs share no spell of the machine with OBK-RCM's.
    """
    found = readings.costs(only(frames("stability"), ["ex29"]), optional(frames, "fresh"))
    return {cost: runs[runs["status"] == "converged"] for cost, runs in found.items()}


@claim(
    "06_stability",
    text="OBK-RCM does the same work in every run",
    paper="fixed once k is",
    rule="the iteration count has no spread on ex29",
    is_theorem=True,
)
def repeatable(frames: Frames) -> Finding:
    """Check the spread of the iteration counts over the repeats in `frames`.

    Returns
    -------
    Finding
        One case, if OBK-RCM converged at least twice.
    """
    runs = _on_ex29(frames)[readings.FACTORED]
    deviations = runs.groupby("method")["iterations"].std().dropna()
    if "obk-rcm" not in deviations:
        return Finding("", [])
    obk_rcm = deviations["obk-rcm"]
    baselines = deviations.drop("obk-rcm")
    return Finding(f"standard deviation {obk_rcm:g}; baselines {span(baselines)}", [obk_rcm == 0])


def _spread(times: pd.Series) -> float:
    """Give the mean distance from the median, which Brown and Forsythe's test compares."""
    return (times - times.median()).abs().mean()


def _baselines_vary_more(times: pd.Series, methods: pd.Series) -> Finding:
    """Test that each baseline's times vary more than OBK-RCM's, where the difference is clear."""
    samples = {method: sample for method, sample in times.groupby(methods) if sample.nunique() > 2}
    obk_rcm = samples.get("obk-rcm")
    baselines = [sample for method, sample in samples.items() if method != "obk-rcm"]
    if obk_rcm is None or not baselines:
        return Finding("", [])

    holds = []
    for baseline in baselines:
        if scipy.stats.levene(obk_rcm, baseline).pvalue < 0.01:
            holds.append(_spread(baseline) > _spread(obk_rcm))
    ours = (
        f"baselines that vary more: {sum(holds)}; less: {len(holds) - sum(holds)}; "
        f"within noise of it: {len(baselines) - len(holds)}"
    )
    return Finding(ours, holds)


@claim(
    "06_stability",
    text="OBK-RCM's time is steadier than the baselines' on ex29",
    paper="Figure 9",
    rule="a baseline's time varies more, by Brown and Forsythe's test at 1%",
)
def steadiest(frames: Frames) -> Findings:
    """Compare the spreads of the methods' times over the repeats in `frames`.

    Returns
    -------
    Findings
        For each cost of a projection, and for absolute and relative spread, a case for each
        baseline that the test tells apart from OBK-RCM.
    """
    findings = {}
    for cost, runs in _on_ex29(frames).items():
        seconds = runs["seconds"].astype(float)
        scales = {"in seconds": seconds, "relative to the time": np.log(seconds)}
        for scale, times in scales.items():
            findings[f"{cost}, {scale}"] = _baselines_vary_more(times, runs["method"])
    return findings


CLAIMS = (crystm03, muu, muu_criterion, criterion, threshold, repeatable, steadiest)
