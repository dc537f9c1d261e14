"""What our own methods gain, which notebook 11 finds."""

import pandas as pd

from obk.workbook.claims.rules import measured_ratios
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
