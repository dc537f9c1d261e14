"""Claims about rectangular systems (section 4).

Our reading takes the matrices of `spread_random`, with uniform singular values, and Algorithms 5
and 6 as they are printed. A count is the median over the draws of its matrix, and a speed-up
compares two methods on one draw.
"""

import pandas as pd

from obk.workbook import readings
from obk.workbook.claims.rules import (
    count,
    iteration_claim,
    measured_ratios,
    never_converge,
    ratio_claim,
    span,
    with_fresh_as_ours,
)
from obk.workbook.claims.verdicts import PAPERS_OWN, Aside, Finding, Findings, claim
from obk.workbook.measuring.problems import family
from obk.workbook.published import BASELINES, PAPER_METHODS, published
from obk.workbook.readings import OURS, Frames, Reading, Readings, optional
from obk.workbook.showing.tables import geometric_mean, middle_runs, speedups, summarise

NOTEBOOK = "07_nonsquare"
ORTHOGONAL = Reading("orthogonal matrices (inferred)")
GENERATORS = {
    "spread": OURS,
    "mild": Reading("a condition number of 10"),
    "uniform": Reading("uniform matrices"),
    "rotated": Reading("rotated matrices"),
    "orthogonal": ORTHOGONAL,
}
FITTED_ROWS = ["B1", "B3", "B5", "B7"]  # the orthogonal generator was inferred from these
OVERWRITING = Aside("the overwriting loop, which is not the paper's algorithm")


def of_generator(runs: pd.DataFrame, generator: str, *tables: int) -> pd.DataFrame:
    """The runs on one generator's matrices for these tables, under the paper's names such as A1."""
    names = pd.concat([published(table) for table in tables]).index
    papers_names = {family(name, generator): name for name in names}
    kept = runs[runs["matrix"].isin(papers_names)]
    return kept.assign(matrix=kept["matrix"].map(papers_names))


def _by_generator(runs: pd.DataFrame, *tables: int) -> Readings:
    """The runs of the paper's methods, under the reading that their generator stands for."""
    if "method" in runs:
        runs = runs[runs["method"].isin(PAPER_METHODS)]
    found = {reading: of_generator(runs, name, *tables) for name, reading in GENERATORS.items()}
    return {reading: kept for reading, kept in found.items() if len(kept)}


def _readings(frames: Frames, *tables: int, timed: bool = False) -> Readings:
    """The runs of these tables. Each other reading changes a setting or the generator."""
    of_settings = readings.of(frames, "runs", "seed", timed=timed)
    if timed:
        of_settings = with_fresh_as_ours(of_settings)
    found: Readings = {}
    for reading, runs in of_settings.items():
        by_generator = _by_generator(runs, *tables)
        if reading == OURS:
            found |= by_generator
        elif OURS in by_generator:
            found[reading] = by_generator[OURS]
    return found


def _iteration_counts(found: Readings, methods: list[str]) -> Findings:
    """How these methods' iterations compare with the paper's. Fitted cells are an aside."""
    paper = pd.concat([published(7), published(9)])
    findings: Findings = {}
    for reading, runs in found.items():
        runs = middle_runs(runs[runs["method"].isin(methods)])
        is_fitted = runs["matrix"].isin(FITTED_ROWS) & (reading == ORTHOGONAL)
        findings[reading] = iteration_claim(runs[~is_fitted], paper)
        if is_fitted.any():
            aside = Aside(f"{reading}, on the cells that it was fitted on")
            findings[aside] = iteration_claim(runs[is_fitted], paper)
    return findings


def overwriting_runs(frames: Frames) -> pd.DataFrame:
    """A run for each size, with the median count of the draws on which that loop converged."""
    draws = of_generator(optional(frames, "overwriting, spread"), "spread", 6, 8)
    medians = draws.groupby("matrix", as_index=False)["iterations"].median().dropna()
    return medians.assign(method="obk-rcm", status="converged")


@claim(
    NOTEBOOK,
    text="SOBK-RCM and UOBK-RCM need the iterations that Tables 7 and 9 print",
    paper="1 to 42",
    rule="ours is within a factor 2",
    is_main=True,
)
def padded_iterations(frames: Frames) -> Findings:
    """A case for each matrix, under each reading that bears on SOBK-RCM and UOBK-RCM."""
    found = {
        reading: runs
        for reading, runs in _readings(frames, 7, 9).items()
        if not reading.only_baselines
    }
    found[OVERWRITING] = overwriting_runs(frames)
    return _iteration_counts(found, ["obk-rcm"])


@claim(
    NOTEBOOK,
    text="The baselines need the iterations that Tables 7 and 9 print",
    paper="2 to 47946",
    rule="ours is within a factor 2",
)
def padded_baselines(frames: Frames) -> Findings:
    """A case for each baseline on each matrix."""
    return _iteration_counts(_readings(frames, 7, 9), BASELINES)


def _speed_readings(frames: Frames, table: int, timed: bool = False) -> Readings:
    """The readings of one table and, if we have any, the paper's own numbers."""
    found = _readings(frames, table, timed=timed)
    found = {reading: readings.by_draw(runs) for reading, runs in found.items()}
    if found:
        found[PAPERS_OWN] = readings.printed(table)
    return found


@claim(
    NOTEBOOK,
    text="SOBK-RCM needs over 70% fewer iterations",
    paper="on average",
    rule="the baselines need 3.3 times the iterations on average",
)
def fewer_iterations(frames: Frames) -> Findings:
    """One case, which is the mean saving in iterations over the tall matrices."""
    findings: Findings = {}
    for reading, runs in _speed_readings(frames, 7).items():
        ratios = measured_ratios(speedups(runs, "iterations"))
        if len(ratios):
            percent = 100 * (1 - 1 / geometric_mean(ratios))
            ours = f"It needs {percent:.0f}% fewer, in the geometric mean of {len(ratios)} cases."
            findings[reading] = Finding(ours, [percent > 70])
    return findings


@claim(
    NOTEBOOK,
    text="On tall random matrices it is 2 to 50 times faster",
    paper="2 to 50× in most cases",
    rule="a baseline takes at least twice as long",
    says_most=True,
    is_main=True,
)
def tall_time(frames: Frames) -> Findings:
    """A case for each baseline on each draw of each matrix of Table 7."""
    return ratio_claim(_speed_readings(frames, 7, timed=True), "seconds", 2)


@claim(
    NOTEBOOK,
    text="On wide random matrices it takes much less time",
    paper="1 to 56× in Table 9",
    rule="a baseline takes at least twice as long",
)
def wide_time(frames: Frames) -> Findings:
    """A case for each baseline on each draw of each matrix of Table 9."""
    return ratio_claim(_speed_readings(frames, 9, timed=True), "seconds", 2)


def _to_the_limit(frames: Frames) -> Readings:
    """The median runs of Table 9 by generator, or any that went on to the paper's limit."""
    runs = readings.replaced(readings.on_every_generator(frames, "runs"), optional(frames, "limit"))
    return _by_generator(middle_runs(readings.as_in_paper(runs)), 9)


@claim(
    NOTEBOOK,
    text="UOBK-RCM solves B2, B4, B6 and B8, and no baseline does",
    paper="Inf in all 16 cells",
    rule="UOBK-RCM reaches A†f, and a baseline has not after 500 000 iterations",
)
def diverge(frames: Frames) -> Findings:
    """A case for each baseline on each of those matrices, unless a run was cut short."""
    findings: Findings = {}
    for generator, runs in _to_the_limit(frames).items():
        runs = runs[runs["matrix"].isin(["B2", "B4", "B6", "B8"])]
        cells = summarise(runs, "matrix", "method")
        fails = never_converge(cells).holds.rename("fails").reset_index()
        is_uobk = fails["method"] == "obk-rcm"
        pairs = fails[~is_uobk].merge(fails[is_uobk], on="matrix", suffixes=("", "_too"))
        holds = pairs["fails"] & ~pairs["fails_too"]
        ours = (
            f"A baseline fails in {count(pairs['fails'])} cases, and UOBK-RCM fails too in "
            f"{(pairs['fails'] & pairs['fails_too']).sum()} of those."
        )
        findings[generator] = Finding(ours, holds)
    return findings


@claim(
    NOTEBOOK,
    text="UOBK-RCM reaches the solution of least norm",
    paper="x = A†f",
    rule="a run that is not cut short reaches RSE < 1e-6",
)
def least_norm(frames: Frames) -> Findings:
    """A case for each matrix of Table 9 on which UOBK-RCM was not cut short."""
    findings: Findings = {}
    for generator, runs in _to_the_limit(frames).items():
        failures = never_converge(summarise(runs.query("method == 'obk-rcm'"), "matrix"))
        findings[generator] = Finding(failures.ours, ~failures.holds)
    return findings


@claim(
    NOTEBOOK,
    text="RCM narrows the band of the padded A1 to A10",
    paper="by 60 to 85%",
    rule="the bandwidth falls by at least 60%",
)
def bandwidth(frames: Frames) -> Findings:
    """A case for the first draw of each matrix of Table 6."""
    findings: Findings = {}
    for generator, bands in _by_generator(frames("structure"), 6).items():
        percent = 100 * (1 - bands["after"] / bands["before"])
        findings[generator] = Finding(f"It falls by {span(percent, '%')}.", percent >= 60)
    return findings


@claim(
    NOTEBOOK,
    text="Reordering improves the orthogonality metrics",
    paper="by over 30%",
    rule="",
)
def orthogonality(frames: Frames) -> Finding:
    """No case, with the reason."""
    return Finding("The paper does not say which metric, or at which k.", [])


CLAIMS = (
    padded_iterations,
    padded_baselines,
    fewer_iterations,
    tall_time,
    wide_time,
    diverge,
    least_norm,
    bandwidth,
    orthogonality,
)
