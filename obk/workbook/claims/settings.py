"""Claims about k, thr and stability (sections 3.6 to 3.8)."""

import pandas as pd

from obk.workbook import readings
from obk.workbook.claims.rules import count, only, span, under_both_costs, with_fresh_as_ours
from obk.workbook.claims.verdicts import PAPERS_OWN, Finding, Findings, claim
from obk.workbook.measuring.experiments import DIAGONALS
from obk.workbook.published import published
from obk.workbook.readings import FACTORED, OURS, USUAL_K, Frames, Readings, optional
from obk.workbook.showing.tables import summarise

PAPERS_THR = 0.02
DIAGONAL_READINGS = {"zeros": OURS, "ones": "ones on the diagonal"}


def picks(values: pd.DataFrame, diagonal: str) -> pd.DataFrame:
    """For each matrix, the k with the largest zn, the smallest nn, and the largest zn − nn.

    The columns are "zn", "nn" and "both", and a tie goes to the smaller k. `values` comes from
    `experiments.criterion`, and `diagonal` says whether the table of cosines has "ones" or "zeros"
    on its diagonal.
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
    return with_fresh_as_ours(readings.costs(runs, optional(frames, f"{label}, fresh"), "k"))


def _best_k(frames: Frames, matrix: str, expected: int, measures: list[str]) -> Findings:
    """Test that the expected k is within 10% of the best, with a case for each measure."""
    findings: Findings = {}
    for cost, runs in _costs(frames, "featured", [matrix]).items():
        all_cells = summarise(runs, "k")
        cells = all_cells.query("converged")
        if expected not in cells.index or len(cells) < 2:
            continue
        if (all_cells[measures].min() < cells[measures].min()).any():
            continue  # a run that was stopped could still have been the best
        fewest, quickest = cells[["iterations", "seconds"]].idxmin()
        ours = f"k = {fewest} takes the fewest iterations, and k = {quickest} the least time."
        holds = cells.loc[expected, measures] <= 1.1 * cells[measures].min()
        findings[cost] = Finding(ours, holds)
    return under_both_costs(findings)


@claim(
    "04_k_selection",
    text="k = 3 is best for crystm03",
    paper="in iterations and in time",
    rule="k = 3 is within 10% of the best, in one of the two",
)
def crystm03(frames: Frames) -> Findings:
    """The iterations are one case and the time is another, under each cost of a projection."""
    return _best_k(frames, "crystm03", 3, ["iterations", "seconds"])


@claim(
    "04_k_selection",
    text="k = 2 is best for Muu",
    paper="in time",
    rule="k = 2 is within 10% of the least time",
)
def muu(frames: Frames) -> Findings:
    """The time on Muu is the only case, under each cost of a projection."""
    return _best_k(frames, "Muu", 2, ["seconds"])


@claim(
    "04_k_selection",
    text="On Muu zn is largest and nn smallest at k = 2",
    paper="both at k = 2",
    rule="k = 2 is the optimum of zn, or of nn",
)
def muu_criterion(frames: Frames) -> Findings:
    """There is a case for zn and one for nn, under each diagonal that was measured."""
    values = only(frames("featured criterion"), ["Muu"])
    if 2 not in set(values["k"]) or len(values) < 2:
        return {}
    findings: Findings = {}
    for diagonal, reading in DIAGONAL_READINGS.items():
        for pick in picks(values, diagonal).itertuples():
            ours = f"zn is largest at k = {pick.zn}, and nn is smallest at k = {pick.nn}."
            findings[reading] = Finding(ours, [pick.zn == 2, pick.nn == 2])
    return findings


def is_quick(runs: pd.DataFrame, picked: pd.Series) -> pd.Series:
    """Whether the k that is picked for each matrix takes at most 25% over the least time.

    An unconverged run decides a case only once it has passed that allowance.
    """
    cells = summarise(runs, "matrix", "k")
    least = cells.query("converged")["seconds"].groupby("matrix").min()
    cells["loss"] = cells["seconds"].div(least, level="matrix")
    cells = cells.reindex(list(picked.items())).dropna(subset="loss")
    is_decided = cells["converged"].astype(bool) | (cells["loss"] > 1.25)
    return (cells.loc[is_decided, "loss"] <= 1.25).droplevel(1)


def _beats_the_usual_k(runs: pd.DataFrame, picked: pd.Series) -> Finding:
    """Test the picks against the control, which takes the same k for every matrix."""
    pick_is_quick = is_quick(runs, picked)
    usual_is_quick = is_quick(runs, pd.Series(USUAL_K, picked.index))
    if pick_is_quick.empty or usual_is_quick.empty or runs["k"].nunique() < 2:
        return Finding("", [])
    ours = (
        f"The rule's choice is nearly the quickest on {count(pick_is_quick)} matrices, and always "
        f"taking {USUAL_K} blocks is nearly the quickest on {count(usual_is_quick)}."
    )
    return Finding(ours, [pick_is_quick.sum() > usual_is_quick.sum()])


@claim(
    "04_k_selection",
    text="A rule on the cosines between blocks finds the best number of blocks",
    paper="in theory",
    rule="its k takes at most 25% over the least time on more matrices than k = 2 does",
    is_main=True,
)
def criterion(frames: Frames) -> Findings:
    """One case covers Table 4's matrices, under each diagonal and each cost of a projection.

    The rule picks the k with the largest zn − nn.
    """
    matrices = list(published(4).index)
    values = only(frames("criterion"), matrices)
    findings: Findings = {}
    for diagonal, diagonal_reading in DIAGONAL_READINGS.items():
        picked = picks(values, diagonal)
        if picked.empty:
            continue
        for cost, runs in _costs(frames, "sweep", matrices).items():
            changes = [name for name in (diagonal_reading, cost) if name != OURS]
            reading = ", ".join(changes) if changes else OURS
            findings[reading] = _beats_the_usual_k(runs, picked["both"])
    return under_both_costs(findings)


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
    text="thr = 0.02 is a good choice (Table 5)",
    paper="best for most matrices",
    rule="it is within 10% of the best other order of the blocks, at one k",
    says_most=True,
)
def threshold(frames: Frames) -> Findings:
    """Each matrix is a case at each k, under a loose and a strict meaning of "best"."""
    ratios = _against_other_orders(frames)
    ours = f"The ratio of its iterations to the best other order's is {span(ratios)}."
    printed = _against_other_thresholds_in_table_5()
    return {
        OURS: Finding(ours, ratios <= 1.1),
        "“best” taken strictly": Finding(ours, ratios < 1),
        PAPERS_OWN: Finding(f"The ratio to the least other is {span(printed)}.", printed < 1),
    }


def _on_ex29(frames: Frames) -> Readings:
    """Give the converged runs on ex29 under both costs of a projection."""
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
    """The repeats of OBK-RCM are one case, if at least two of them converged."""
    runs = _on_ex29(frames)[FACTORED]
    deviations = runs.groupby("method")["iterations"].std().dropna()
    if "obk-rcm" not in deviations:
        return Finding("", [])
    obk_rcm = deviations["obk-rcm"]
    baselines = deviations.drop("obk-rcm")
    ours = (
        f"The standard deviation of its iterations is {obk_rcm:g}, and that of a baseline's is "
        f"{span(baselines)}."
    )
    return Finding(ours, [obk_rcm == 0])


@claim(
    "06_stability",
    text="OBK-RCM's time is steadier than the baselines' on ex29",
    paper="Figure 9",
    rule="",
)
def steadiest(frames: Frames) -> Findings:
    """There are no cases, only a figure for how much the time of OBK-RCM varies.

    Its work does not vary, so a verdict on the spread of times would judge the machine's noise.
    """
    findings: Findings = {}
    for cost, runs in with_fresh_as_ours(_on_ex29(frames)).items():
        seconds = runs.loc[runs["method"] == "obk-rcm", "seconds"].astype(float)
        if len(seconds) > 1:
            percent = 100 * seconds.std() / seconds.mean()
            ours = f"The machine's noise alone moves OBK-RCM's time by {percent:.0f}%."
            findings[cost] = Finding(ours, [])
    return under_both_costs(findings)


CLAIMS = (crystm03, muu, muu_criterion, criterion, threshold, repeatable, steadiest)
