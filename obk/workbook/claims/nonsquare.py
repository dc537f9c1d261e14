"""Claims about rectangular systems (section 4).

The paper's random matrices have no seed, so ours only share their sizes and densities. Our reading
takes the generator that the paper names, which puts the entries at uniform places.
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
from obk.workbook.claims.verdicts import PAPERS_OWN, Aside, Finding, Findings, claim, verdict
from obk.workbook.measuring.problems import family
from obk.workbook.published import BASELINES, PAPER_METHODS, published
from obk.workbook.readings import OURS, Frames, Reading, Readings, optional
from obk.workbook.showing.tables import geometric_mean, speedups, summarise

NOTEBOOK = "07_nonsquare"
ORTHOGONAL = Reading("orthogonal matrices (inferred)")
GENERATORS = {"uniform": OURS, "rotated": Reading("rotated matrices"), "orthogonal": ORTHOGONAL}
FITTED_ROWS = ["B1", "B3", "B5", "B7"]  # the orthogonal generator was inferred from these


def of_generator(runs: pd.DataFrame, generator: str, *tables: int) -> pd.DataFrame:
    """Select the `runs` on the matrices that one `generator` made for some of the paper's `tables`.

    Returns
    -------
    DataFrame
        Those runs, in which each matrix has the paper's name for its size, such as "A1".
    """
    names = pd.concat([published(table) for table in tables]).index
    papers_names = {family(name, generator): name for name in names}
    kept = runs[runs["matrix"].isin(papers_names)]
    return kept.assign(matrix=kept["matrix"].map(papers_names))


def _by_generator(runs: pd.DataFrame, *tables: int) -> Readings:
    """Split the runs of the paper's methods by the reading that their generator stands for."""
    if "method" in runs:
        runs = runs[runs["method"].isin(PAPER_METHODS)]
    found = {reading: of_generator(runs, name, *tables) for name, reading in GENERATORS.items()}
    return {reading: kept for reading, kept in found.items() if len(kept)}


def _readings(frames: Frames, *tables: int, timed: bool = False) -> Readings:
    """Give the runs of these tables. Each other reading changes a setting or the generator."""
    of_settings = readings.of(frames, "runs", timed=timed)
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
    """Compare these methods' iterations with the paper's. Fitted cells are an aside."""
    paper = pd.concat([published(7), published(9)])
    findings: Findings = {}
    for reading, runs in found.items():
        runs = runs[runs["method"].isin(methods)]
        is_fitted = runs["matrix"].isin(FITTED_ROWS) & (reading == ORTHOGONAL)
        findings[reading] = iteration_claim(runs[~is_fitted], paper)
        if is_fitted.any():
            aside = Aside(f"{reading}, on the cells that it was fitted on")
            findings[aside] = iteration_claim(runs[is_fitted], paper)
    return findings


@claim(
    NOTEBOOK,
    text="SOBK-RCM and UOBK-RCM need the iterations that Tables 7 and 9 print",
    paper="1 to 42",
    rule="ours is within a factor 2",
)
def padded_iterations(frames: Frames) -> Findings:
    """Compare the iterations of SOBK-RCM and UOBK-RCM in `frames` with the paper's.

    Returns
    -------
    Findings
        For each reading that bears on those methods, a case for each matrix.
    """
    found = {
        reading: runs
        for reading, runs in _readings(frames, 7, 9).items()
        if not reading.only_baselines
    }
    return _iteration_counts(found, ["obk-rcm"])


@claim(
    NOTEBOOK,
    text="The baselines need the iterations that Tables 7 and 9 print",
    paper="2 to 47946",
    rule="ours is within a factor 2",
)
def padded_baselines(frames: Frames) -> Findings:
    """Compare the iterations of the baselines in `frames` with the paper's.

    Returns
    -------
    Findings
        For each reading, a case for each baseline on each matrix.
    """
    return _iteration_counts(_readings(frames, 7, 9), BASELINES)


def _speed_readings(frames: Frames, table: int, timed: bool = False) -> Readings:
    """Give the readings of one table and, if we have any, the paper's own numbers."""
    found = _readings(frames, table, timed=timed)
    if found:
        found[PAPERS_OWN] = readings.printed(table)
    return found


def _if_matrices_are_alike(frames: Frames, findings: Findings) -> Findings:
    """Drop the cases of a claim on speed, unless our matrices give the paper's iteration counts.

    A speed-up belongs to its matrices. On others it can neither confirm the paper's nor refute it.
    """
    counts = _iteration_counts(_readings(frames, 7, 9), ["obk-rcm"])
    generators = GENERATORS.values()
    judged = {}
    for reading, finding in findings.items():
        matching = counts.get(reading if reading in generators else OURS, Finding("", [])).holds
        if reading == PAPERS_OWN or verdict(list(matching)) == "replicated":
            judged[reading] = finding
        elif finding.ours:
            ours = (
                "We could not rebuild the paper's random matrices. On ours, tall and wide, the "
                f"iterations are within a factor of two of the paper's on only {count(matching)}."
            )
            judged[reading] = Finding(ours, [])
    return judged


@claim(
    NOTEBOOK,
    text="SOBK-RCM needs over 70% fewer iterations",
    paper="on average",
    rule="claim 31 is replicated, and the baselines need 3.3 times the iterations on average",
)
def fewer_iterations(frames: Frames) -> Findings:
    """Average the saving in iterations over the tall matrices in `frames`.

    Returns
    -------
    Findings
        One case for each reading whose matrices are like the paper's.
    """
    findings: Findings = {}
    for reading, runs in _speed_readings(frames, 7).items():
        ratios = measured_ratios(speedups(runs, "iterations"))
        if len(ratios):
            percent = 100 * (1 - 1 / geometric_mean(ratios))
            ours = f"It needs {percent:.0f}% fewer, in the geometric mean of {len(ratios)} cells."
            findings[reading] = Finding(ours, [percent > 70])
    return _if_matrices_are_alike(frames, findings)


@claim(
    NOTEBOOK,
    text="On tall random matrices it is 2 to 50 times faster",
    paper="2 to 50× in most cases",
    rule="claim 31 is replicated, and a baseline takes at least twice as long",
    most=True,
    is_main=True,
)
def tall_time(frames: Frames) -> Findings:
    """Test the times on the tall matrices in `frames` for a twofold gain.

    Returns
    -------
    Findings
        For each reading whose matrices are like the paper's, a case for each cell of Table 7.
    """
    findings = ratio_claim(_speed_readings(frames, 7, timed=True), "seconds", 2)
    return _if_matrices_are_alike(frames, findings)


@claim(
    NOTEBOOK,
    text="On wide random matrices it takes much less time",
    paper="1 to 56× in Table 9",
    rule="claim 31 is replicated, and a baseline takes at least twice as long",
)
def wide_time(frames: Frames) -> Findings:
    """Test the times on the wide matrices in `frames` for a twofold gain.

    Returns
    -------
    Findings
        For each reading whose matrices are like the paper's, a case for each cell of Table 9.
    """
    findings = ratio_claim(_speed_readings(frames, 9, timed=True), "seconds", 2)
    return _if_matrices_are_alike(frames, findings)


def _to_the_limit(frames: Frames) -> Readings:
    """Give the runs of Table 9 by generator, preferring any that went on to the paper's limit."""
    runs = readings.replaced(frames("runs"), optional(frames, "limit"))
    return _by_generator(readings.as_in_paper(runs), 9)


@claim(
    NOTEBOOK,
    text="UOBK-RCM solves B2, B4, B6 and B8, and no baseline does",
    paper="Inf in all 16 cells",
    rule="UOBK-RCM converges, and a baseline has not after 500 000 iterations",
)
def diverge(frames: Frames) -> Findings:
    """Check how the runs on those four matrices in `frames` end.

    Returns
    -------
    Findings
        For each generator, a case for each baseline on each matrix, unless a run was cut short.
    """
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
        findings[generator] = Finding(ours if len(pairs) else "", holds)
    return findings


@claim(
    NOTEBOOK,
    text="UOBK-RCM reaches the solution of least norm",
    paper="x = A†f",
    rule="a run that is not cut short reaches RSE < 1e-6",
)
def least_norm(frames: Frames) -> Findings:
    """Check how the runs of UOBK-RCM in `frames` end. Their RSE is measured against A†f.

    Returns
    -------
    Findings
        For each generator, a case for each matrix of Table 9, unless it was cut short.
    """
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
    """Compare the bandwidths of the padded matrices in `frames` before and after RCM.

    Returns
    -------
    Findings
        For each generator, a case for each matrix of Table 6.
    """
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
    """Say why no `frames` of ours can test this claim.

    Returns
    -------
    Finding
        The reason, and no cases.
    """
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
