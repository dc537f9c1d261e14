"""Claims about the comparison on the collection's matrices (the abstract and section 3.5)."""

import pandas as pd

from obk.workbook.claims.verdicts import (
    Finding,
    Frames,
    at_least,
    claim,
    only,
    span,
    within_factor_2,
)
from obk.workbook.published import BASELINES, PAPER_METHODS, published
from obk.workbook.tables import speedups, summarise

NOTEBOOK = "03_table4"


def _runs(frames: Frames, label: str = "table4") -> pd.DataFrame:
    runs = only(frames(label), published(4).index)
    return runs[runs["method"].isin(PAPER_METHODS)]


def ratio_claim(pairs: pd.DataFrame, factor: float) -> Finding:
    return span(pairs.loc[pairs["bound"] == "", "ratio"], "×"), at_least(pairs, factor)


@claim(NOTEBOOK, "The matrices are as Table 3 lists them", "15 matrices",
       "rows and nonzeros are equal")  # fmt: skip
def sizes(frames: Frames) -> Finding:
    ours = only(frames("facts"), published(3).index).set_index("matrix")[["rows", "nonzeros"]]
    same = (ours == published(3).loc[ours.index, ours.columns]).all(axis=1)
    return f"{len(ours)} at hand; differing: {', '.join(ours.index[~same]) or 'none'}", same


@claim(NOTEBOOK, "OBK-RCM's iteration counts (Table 4)", "1 to 5128",
       "ours is within a factor 2")  # fmt: skip
def own_iterations(frames: Frames) -> Finding:
    cells = summarise(_runs(frames).query("method == 'obk-rcm'"), "matrix", "method")
    ratios, holds = within_factor_2(cells, published(4))
    return f"ours over the paper's: {span(ratios)}", holds


@claim(NOTEBOOK, "The baselines' iteration counts (Table 4)", "2 to 385621",
       "ours is within a factor 2")  # fmt: skip
def baseline_iterations(frames: Frames) -> Finding:
    cells = summarise(_runs(frames).query("method != 'obk-rcm'"), "matrix", "method")
    ratios, holds = within_factor_2(cells, published(4))
    return f"ours over the paper's: {span(ratios)}", holds


@claim(NOTEBOOK, "OBK-RCM takes 10 to 50 times less CPU time", "10 to 50×",
       "a baseline takes at least 10 times as long on a matrix")  # fmt: skip
def cpu(frames: Frames) -> Finding:
    return ratio_claim(speedups(_runs(frames), "seconds"), 10)


@claim(NOTEBOOK, "The same, at the other values of k", "10 to 50× for k < 20",
       "a baseline takes at least 10 times as long on a matrix, at one k")  # fmt: skip
def cpu_at_other_k(frames: Frames) -> Finding:
    return ratio_claim(speedups(_runs(frames, "k"), "seconds", "k"), 10)


@claim(NOTEBOOK, "OBK-RCM is faster than every baseline", "in every cell of Table 4",
       "a baseline takes longer on a matrix")  # fmt: skip
def faster(frames: Frames) -> Finding:
    return ratio_claim(speedups(_runs(frames), "seconds"), 1)


@claim(NOTEBOOK, "OBK-RCM needs 50 to 90% fewer iterations", "2 to 10×",
       "a baseline needs at least twice the iterations")  # fmt: skip
def iterations(frames: Frames) -> Finding:
    return ratio_claim(speedups(_runs(frames), "iterations"), 2)


@claim(NOTEBOOK, "It still wins when its iterations are multiplied by k", "against RBK, RBK(k), GREBK(k)",
       "one of those needs more projections")  # fmt: skip
def projections(frames: Frames) -> Finding:
    return ratio_claim(speedups(_runs(frames).query("method != 'arbk'"), "projections"), 1.001)


@claim(NOTEBOOK, "No baseline converges on linverse", "Inf for all four",
       "a baseline does not converge within the budget")  # fmt: skip
def linverse(frames: Frames) -> Finding:
    cells = summarise(only(_runs(frames), ["linverse"]), "method")
    converged = cells.loc[cells.index.isin(BASELINES), "converged"]
    return f"{converged.sum()} of {len(converged)} converge", ~converged


@claim(NOTEBOOK, "RBK, RBK(k) and GREBK(k) cannot run on the complex kim1", "NAN for all three",
       "one of those does not converge within the budget")  # fmt: skip
def kim1(frames: Frames) -> Finding:
    cells = summarise(only(_runs(frames), ["kim1"]), "method")
    converged = cells.loc[cells.index.isin(BASELINES[:3]), "converged"]
    return f"{converged.sum()} of {len(converged)} converge", ~converged


@claim(NOTEBOOK, "The CPU seconds themselves", "MATLAB R2019a, lsqminnorm", "")
def seconds(frames: Frames) -> Finding:
    return "another language, projection and machine", []
