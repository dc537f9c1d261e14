"""Claims about the comparison on the collection's matrices (the abstract and section 3.5)."""

import pandas as pd

from obk.workbook import readings
from obk.workbook.claims.rules import (
    count,
    iteration_claim,
    never_converge,
    only,
    ratio_claim,
    span,
    with_fresh_as_ours,
)
from obk.workbook.claims.verdicts import PAPERS_OWN, Aside, Finding, Findings, claim
from obk.workbook.published import PAPER_METHODS, published
from obk.workbook.readings import OURS, Frames, Readings
from obk.workbook.showing.tables import summarise

NOTEBOOK = "03_table4"
FITTED_ROW = "bcsstm39"  # the inferred values of k come from this row of Table 4
FITTED_CELLS = Aside("the cells that our inferred settings were fitted on")


def _readings(frames: Frames, *, timed: bool = False, with_paper: bool = False) -> Readings:
    """Give each reading's runs of the paper's methods, on those matrices of Table 4 that we ran."""
    matrices = only(frames("table4"), published(4).index)["matrix"].unique()
    found = readings.of(frames, "table4", timed=timed)
    if timed:
        found = with_fresh_as_ours(found)
    if with_paper:
        found[PAPERS_OWN] = readings.printed(4)
    return {
        reading: runs[runs["matrix"].isin(matrices) & runs["method"].isin(PAPER_METHODS)]
        for reading, runs in found.items()
    }


def _without(method: str, found: Readings) -> Readings:
    return {reading: runs[runs["method"] != method] for reading, runs in found.items()}


@claim(
    NOTEBOOK,
    text="The matrices are as Table 3 lists them",
    paper="15 matrices",
    rule="rows and nonzeros are equal, and Cond is within 2%",
)
def sizes(frames: Frames) -> Finding:
    """Each matrix of Table 3 that is at hand is a case."""
    facts = only(frames("facts"), published(3).index).set_index("matrix")
    paper = published(3).loc[facts.index]
    counts = ["rows", "nonzeros"]
    counts_agree = (facts[counts] == paper[counts]).all(axis=1)
    condition_differs = (facts["condition"].astype(float) / paper["condition"] - 1).abs() > 0.02
    holds = counts_agree & ~condition_differs
    ours = f"{count(holds)} are as listed."
    if not holds.all():
        ours += f" These differ: {', '.join(holds.index[~holds])}."
    return Finding(ours, holds)


@claim(
    NOTEBOOK,
    text="OBK-RCM needs the iterations that Table 4 prints",
    paper="1 to 5128",
    rule="ours is within a factor 2",
    is_main=True,
)
def own_iterations(frames: Frames) -> Findings:
    """Each matrix is a case, under each reading that bears on OBK-RCM."""
    return {
        reading: iteration_claim(runs[runs["method"] == "obk-rcm"], published(4))
        for reading, runs in _readings(frames).items()
        if not reading.only_baselines
    }


@claim(
    NOTEBOOK,
    text="The baselines need the iterations that Table 4 prints",
    paper="2 to 385621",
    rule="ours is within a factor 2",
)
def baseline_iterations(frames: Frames) -> Findings:
    """Each baseline on each matrix is a case, under each reading.

    The cells that the inferred settings were fitted on are an aside.
    """
    findings: Findings = {}
    for reading, runs in _without("obk-rcm", _readings(frames)).items():
        is_fitted = _is_fitted(runs)
        findings[reading] = iteration_claim(runs[~is_fitted], published(4))
        if reading == OURS:
            findings[FITTED_CELLS] = iteration_claim(runs[is_fitted], published(4))
    return findings


def _is_fitted(runs: pd.DataFrame) -> pd.Series:
    """Tell which runs have an inferred setting that was chosen by looking at their own cell."""
    is_inferred = runs["inferred"].map(bool).astype(bool)
    return is_inferred & ((runs["method"] == "arbk") | (runs["matrix"] == FITTED_ROW))


@claim(
    NOTEBOOK,
    text="In most cases OBK-RCM is 10 to 50 times faster than four other block methods",
    is_main=True,
    paper="10 to 50× in most cases",
    rule="a baseline takes at least 10 times as long on a matrix",
    says_most=True,
)
def cpu(frames: Frames) -> Findings:
    """Each baseline on each matrix is a case, under each reading that was timed."""
    return ratio_claim(_readings(frames, timed=True, with_paper=True), "seconds", 10)


@claim(
    NOTEBOOK,
    text="OBK-RCM is faster than the baselines",
    paper="above 1× in most cases",
    rule="a baseline takes longer on a matrix",
    says_most=True,
)
def faster(frames: Frames) -> Findings:
    """Each baseline on each matrix is a case, under each reading that was timed."""
    return ratio_claim(_readings(frames, timed=True, with_paper=True), "seconds", 1)


@claim(
    NOTEBOOK,
    text="In most cases OBK-RCM needs 50 to 90% fewer iterations than they do",
    is_main=True,
    paper="2 to 10× in most cases",
    rule="a baseline needs at least twice the iterations",
    says_most=True,
)
def iterations(frames: Frames) -> Findings:
    """Each baseline on each matrix is a case, under each reading."""
    return ratio_claim(_readings(frames, with_paper=True), "iterations", 2)


@claim(
    NOTEBOOK,
    text="It still wins with its iterations times k",
    paper="against RBK, RBK(k), GREBK(k)",
    rule="one of those needs more projections, at our k",
)
def projections(frames: Frames) -> Findings:
    """Each baseline but aRBK is a case on each matrix, and a tie does not count as a win."""
    found = _without("arbk", _readings(frames, with_paper=True))
    return ratio_claim(found, "projections", 1.001)


@claim(
    NOTEBOOK,
    text="The baselines fail on linverse",
    paper="Inf for all four",
    rule="a baseline has not converged after 500 000 iterations",
)
def linverse(frames: Frames) -> Findings:
    """Each baseline that was not cut short on linverse is a case, under each reading."""
    findings: Findings = {}
    for reading, runs in _without("obk-rcm", _readings(frames)).items():
        cells = summarise(runs[runs["matrix"] == "linverse"], "method")
        findings[reading] = never_converge(cells)
    return findings


def _cells_on_kim1(frames: Frames) -> pd.DataFrame:
    return summarise(readings.as_in_paper(only(frames("table4"), ["kim1"])), "method")


@claim(
    NOTEBOOK,
    text="OBK-RCM solves the complex kim1",
    paper="52 iterations",
    rule="it converges",
)
def complex_system(frames: Frames) -> Finding:
    """The runs of OBK-RCM on kim1 are one case, unless the time budget cut one short."""
    cells = _cells_on_kim1(frames)
    cells = cells[(cells.index == "obk-rcm") & (cells["status"] != "time limit")]
    return Finding(f"It takes {span(cells['iterations'])} iterations.", cells["converged"])


@claim(
    NOTEBOOK,
    text="The authors' RBK, RBK(k) and GREBK(k) fail on kim1",
    paper="NAN for all three",
    rule="",
)
def kim1(frames: Frames) -> Finding:
    """There are no cases, because the claim is about the authors' code."""
    cells = _cells_on_kim1(frames)
    converged = cells.loc[cells.index.isin(["rbk", "rbk-k", "grebk-k"]), "converged"]
    ours = f"We do not have their code. Of ours, {count(converged)} converge."
    return Finding(ours, [])


@claim(
    NOTEBOOK,
    text="The CPU seconds themselves",
    paper="MATLAB R2019a, lsqminnorm",
    rule="",
)
def seconds(frames: Frames) -> Finding:
    """There are no cases, because no run of ours can test the paper's times."""
    return Finding("We use another language, solver and machine.", [])


CLAIMS = (
    sizes,
    own_iterations,
    baseline_iterations,
    cpu,
    faster,
    iterations,
    projections,
    linverse,
    complex_system,
    kim1,
    seconds,
)
