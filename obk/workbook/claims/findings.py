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
    """How many matrices both methods solve, and the new one's gain in projections and in time.

    A gain is the geometric mean of the old cost over the new, or NaN if no matrix counts. A matrix
    counts only if the old method takes more than `least` iterations on it.
    """
    cells = summarise(runs[runs["method"] == old], "matrix")
    matrices = cells.index[cells["iterations"] > least]
    kept = runs[runs["matrix"].isin(matrices) & runs["method"].isin([old, new])]
    projections = speedups(kept, "projections", reference=new)
    seconds = speedups(kept, "seconds", reference=new)
    return len(measured_ratios(projections)), mean_speedup(projections), mean_speedup(seconds)


def findings(judged: dict[str, Judged], folder: Path | None = None) -> list[str]:
    """A line of Markdown for each main claim that has runs, with its verdict and our figure.

    `folder` is not needed, but notebooks of earlier releases pass it.
    """
    return [
        f"**{entry.claim.text}: {entry.outcome.verdict}.** {entry.outcome.ours}"
        for entry in judged.values()
        if entry.claim.is_main and entry.outcomes
    ]
