"""The main findings, as lines of text and as figures."""

from pathlib import Path

import pandas as pd

from obk.workbook.claims.rules import measured_ratios
from obk.workbook.claims.verdicts import Judged
from obk.workbook.showing.tables import mean_speedup, speedups, summarise

HARD = 50  # iterations of OBK-RCM, above which there is much to gain


def gains(
    runs: pd.DataFrame, old: str = "obk-rcm", new: str = "least_shared", least: int = 0
) -> tuple[int, float, float]:
    """Measure what a new method gains over an old one.

    Parameters
    ----------
    runs
        Runs of both methods. Those of any other are ignored.
    old, new
        The names of the two methods.
    least
        A matrix counts only if the old method takes more iterations than this on it.

    Returns
    -------
    matrices : int
        How many of those matrices both methods solve.
    projections, seconds : float
        The old method's cost over the new one's there, in the geometric mean. NaN if there is none.
    """
    cells = summarise(runs[runs["method"] == old], "matrix")
    matrices = cells.index[cells["iterations"] > least]
    kept = runs[runs["matrix"].isin(matrices) & runs["method"].isin([old, new])]
    projections = speedups(kept, "projections", reference=new)
    seconds = speedups(kept, "seconds", reference=new)
    return len(measured_ratios(projections)), mean_speedup(projections), mean_speedup(seconds)


def findings(judged: dict[str, Judged], folder: Path | None = None) -> list[str]:
    """Write a line for each main claim among those that `evidence` has `judged`.

    Notebooks of earlier releases also pass their `folder` of records, which is not needed.

    Returns
    -------
    list of str
        The claim, its verdict and our figure, in Markdown. A claim with no runs is left out.
    """
    return [
        f"**{entry.claim.text}: {entry.outcome.verdict}.** {entry.outcome.ours}"
        for entry in judged.values()
        if entry.claim.is_main and entry.outcomes
    ]
