"""The tests that several claims share, and the words for their figures."""

from typing import Any

import numpy as np
import pandas as pd

from obk.workbook.claims.verdicts import PAPERS_OWN, Finding, Findings
from obk.workbook.readings import Readings, estimated
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing.formatting import MISSING, text
from obk.workbook.showing.tables import speedups, summarise


def span(values: Any, unit: str = "") -> str:
    """Describe some `values` by their median, with a `unit` after it, and their range.

    Returns
    -------
    str
        Such as "median 3× (1.2 to 8)"; one figure if they all read the same; a dash if there are
        none.
    """
    if not len(values):
        return MISSING
    low, middle, high = _low_middle_high(values)
    if low == high:
        return middle + unit
    return f"median {middle}{unit} ({low} to {high})"


def _low_middle_high(values: Any) -> list[str]:
    """Write the least, the median and the greatest value to two digits."""
    quantiles = pd.Series(values, dtype=float).quantile([0, 0.5, 1])
    return [text(value, 2) for value in quantiles]


def only(frame: pd.DataFrame, matrices: Any) -> pd.DataFrame:
    """Select from a `frame` of runs those on the `matrices` that a claim is about.

    Returns
    -------
    DataFrame
        At least one run.

    Raises
    ------
    NotRecorded
        If there is none, which makes the claim not testable.
    """
    if len(frame):
        frame = frame[frame["matrix"].isin(matrices)]
    if frame.empty:
        raise NotRecorded("no runs on the claim's matrices")
    return frame


def measured_ratios(pairs: pd.DataFrame) -> pd.Series:
    """Select from the `pairs` of `tables.speedups` those in which both methods converged.

    Returns
    -------
    Series
        Their ratios. Those of the other pairs are only bounds.
    """
    return pairs.loc[pairs["bound"] == "", "ratio"]


def at_least(pairs: pd.DataFrame, factor: float) -> pd.Series:
    """Test whether each of the `pairs` of `tables.speedups` reaches a `factor`.

    Returns
    -------
    Series
        Whether it does, without the pairs in which a cut run or noise leaves that open.
    """
    reaches = pairs["ratio"] >= factor
    may_yet_reach = (pairs["bound"] == ">") & ~reaches
    may_yet_miss = (pairs["bound"] == "<") & reaches
    distance = np.log(pairs["ratio"].astype(float) / factor).abs()
    is_noise = (pairs["bound"] == "") & (distance < pairs.get("noise", 0))
    return reaches[~(may_yet_reach | may_yet_miss | is_noise)]


def within_factor_2(cells: pd.DataFrame, paper: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Compare our iteration counts with the paper's.

    Parameters
    ----------
    cells
        Our runs, summarised by matrix and method.
    paper
        The paper's table.

    Returns
    -------
    ratios : Series
        Our iterations over the paper's, where both converged.
    holds : Series
        Whether each case is within a factor 2. An unconverged run counts against the claim once it
        has passed twice the paper's figure.
    """
    printed = paper.set_index("method", append=True)["iterations"]
    finite = printed.where(printed < np.inf)
    ratios = cells["iterations"] / finite.reindex(cells.index)
    both_converged = cells["converged"] & ratios.notna()
    decided = ratios[both_converged | (ratios > 2)]
    return ratios[both_converged], decided.between(0.5, 2)


def iteration_claim(runs: pd.DataFrame, paper: pd.DataFrame) -> Finding:
    """Test that some `runs` take about the iterations that a table of the `paper` prints.

    Returns
    -------
    Finding
        A case for each cell that `within_factor_2` decides.
    """
    ratios, holds = within_factor_2(summarise(runs, "matrix", "method"), paper)
    if holds.empty:
        return Finding("", holds)
    return Finding(f"ours over the paper's: {span(ratios)}", holds)


def ratio_claim(found: Readings, measure: str, factor: float) -> Findings:
    """Test that the other methods cost some multiple of what OBK-RCM does.

    Parameters
    ----------
    found
        The runs under each reading.
    measure
        The cost: "seconds", "iterations" or "projections".
    factor
        The least multiple at which a case holds.

    Returns
    -------
    Findings
        For each reading, a case for each other method on each matrix. The headline is the median.
    """
    findings: Findings = {}
    for reading, runs in found.items():
        if reading == PAPERS_OWN:  # its "Inf" cells print no time, and count as ours do
            runs = runs.fillna({"seconds": np.inf})
        pairs = speedups(runs, measure, noise=True)
        ratios = measured_ratios(pairs)
        ours = span(ratios, "×") + estimated(runs)
        headline = None
        if len(ratios):
            low, middle, high = _low_middle_high(ratios)
            headline = ours if low == high else f"median {middle}×"
        findings[reading] = Finding(ours, at_least(pairs, factor), headline)
    return findings


def never_converge(cells: pd.DataFrame) -> Finding:
    """Test that some `cells` of `tables.summarise` reach the paper's limit on iterations.

    Returns
    -------
    Finding
        A case for each cell that converged or reached the limit. One that the time budget cut
        decides nothing.
    """
    at_limit = cells["status"].isin(["iteration limit", "stalled or inconsistent"])
    counts = {
        "converge": cells["converged"].sum(),
        f"reach the limit, at an RSE of {span(cells.loc[at_limit, 'rse'])}": at_limit.sum(),
        "were cut short": (cells["status"] == "time limit").sum(),
    }
    ours = "; ".join(f"{count} {ending}" for ending, count in counts.items() if count)
    return Finding(ours, at_limit[at_limit | cells["converged"]])
