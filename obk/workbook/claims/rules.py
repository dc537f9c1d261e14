"""The tests that several claims share, and the words for their figures."""

from typing import Any

import numpy as np
import pandas as pd

from obk.workbook.claims.verdicts import PAPERS_OWN, Finding, Findings
from obk.workbook.published import ITERATION_LIMIT
from obk.workbook.readings import FACTORED, FRESH, OURS, Readings
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing.formatting import MISSING, text
from obk.workbook.showing.tables import speedups, summarise

_COSTS = {"seconds": "time", "iterations": "iterations", "projections": "projections"}


def span(values: Any, unit: str = "") -> str:
    """The median and the range of some values, such as "3× in the median (from 1.2 to 8)".

    It is one figure if they all read the same, and a dash if there are none.
    """
    if not len(values):
        return MISSING
    low, middle, high = (
        text(value, 2) for value in pd.Series(values, dtype=float).quantile([0, 0.5, 1])
    )
    if low == high:
        return middle + unit
    return f"{middle}{unit} in the median (from {low} to {high})"


def median(values: Any) -> str:
    """The median of some values written to two digits, or a dash if there are none."""
    return text(pd.Series(values, dtype=float).median(), 2)


def count(holds: Any) -> str:
    """How many of the cases hold, in words such as "3 of 4"."""
    return f"{sum(holds)} of {len(holds)}"


def with_fresh_as_ours(found: Readings) -> Readings:
    """The same readings with `FRESH` first and renamed `OURS`, as it judges a claim on times."""
    others = {reading: runs for reading, runs in found.items() if reading != FRESH}
    if FRESH not in found:
        return others
    return {OURS: found[FRESH]} | others


def only(frame: pd.DataFrame, matrices: Any) -> pd.DataFrame:
    """The runs on the matrices that a claim is about.

    If there are none it raises `NotRecorded`, which makes the claim not testable.
    """
    if len(frame):
        frame = frame[frame["matrix"].isin(matrices)]
    if frame.empty:
        raise NotRecorded("no runs on the claim's matrices")
    return frame


def measured_ratios(pairs: pd.DataFrame) -> pd.Series:
    """The ratios of the pairs in which both methods converged, as the others are only bounds."""
    return pairs.loc[pairs["bound"] == "", "ratio"]


def at_least(pairs: pd.DataFrame, factor: float) -> pd.Series:
    """Whether each pair from `tables.speedups` reaches a factor.

    A pair is left out if a cut run or noise leaves that open.
    """
    reaches = pairs["ratio"] >= factor
    may_yet_reach = (pairs["bound"] == ">") & ~reaches
    may_yet_miss = (pairs["bound"] == "<") & reaches
    distance = np.log(pairs["ratio"].astype(float) / factor).abs()
    is_noise = (pairs["bound"] == "") & (distance < pairs.get("noise", 0))
    return reaches[~(may_yet_reach | may_yet_miss | is_noise)]


def within_factor_2(cells: pd.DataFrame, paper: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Our iterations over the paper's where both converged, and which are within a factor 2.

    `cells` is summarised by matrix and method. An unconverged run counts against the claim once it
    has passed twice the paper's figure.
    """
    printed = paper.set_index("method", append=True)["iterations"]
    finite = printed.where(printed < np.inf)
    ratios = cells["iterations"] / finite.reindex(cells.index)
    both_converged = cells["converged"] & ratios.notna()
    decided = ratios[both_converged | (ratios > 2)]
    return ratios[both_converged], decided.between(0.5, 2)


def iteration_claim(runs: pd.DataFrame, paper: pd.DataFrame) -> Finding:
    """A finding on whether each cell takes about the iterations that the paper prints."""
    ratios, holds = within_factor_2(summarise(runs, "matrix", "method"), paper)
    ours = (
        f"Our count is within a factor of two of the paper's in {count(holds)} cases, and "
        f"identical in {(ratios == 1).sum()}."
    )
    return Finding(ours, holds)


def ratio_claim(found: Readings, measure: str, factor: float) -> Findings:
    """A finding for each reading on whether the others cost at least `factor` times OBK-RCM.

    Each other method on each matrix is a case.
    """
    findings: Findings = {}
    for reading, runs in found.items():
        if reading == PAPERS_OWN:  # its "Inf" cells print no time, and count as ours do
            runs = runs.fillna({"seconds": np.inf})
        pairs = speedups(runs, measure, noise=True)
        holds = at_least(pairs, factor)
        cost = _COSTS[measure]
        bar = f"more {cost}" if factor < 2 else f"at least {factor:g} times the {cost}"
        ours = (
            f"A baseline needs {bar} in {count(holds)} cases. "
            f"The median ratio is {median(measured_ratios(pairs))}."
        )
        findings[reading] = Finding(ours if len(holds) else "", holds)
    return under_both_costs(findings)


def under_both_costs(findings: Findings) -> Findings:
    """The same findings on times, with the figure for blocks factored once added to our words."""
    if OURS not in findings or FACTORED not in findings or not findings[FACTORED].ours:
        return findings
    fresh = findings[OURS]
    ours = (
        f"With fresh solves, {_continuing(fresh.ours)} "
        f"With each block factored once, {_continuing(findings[FACTORED].ours)}"
    )
    return findings | {OURS: fresh._replace(ours=ours)}


def _continuing(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]


def never_converge(cells: pd.DataFrame) -> Finding:
    """A finding on whether each cell reaches the paper's limit on iterations.

    A cell that was stopped before that limit decides nothing.
    """
    has_stalled = cells["status"] == "stalled or inconsistent"
    at_limit = has_stalled | (cells["reached"] >= ITERATION_LIMIT)
    is_stopped = cells["status"].isin(["time limit", "iteration limit"]) & ~at_limit
    ours = (
        f"Converged: {count(cells['converged'])}. Reached 500 000 iterations: {at_limit.sum()}. "
        f"Stopped earlier: {is_stopped.sum()}."
    )
    return Finding(ours, at_limit[at_limit | cells["converged"]])
