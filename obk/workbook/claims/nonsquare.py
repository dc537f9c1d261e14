"""Claims about rectangular systems (section 4), judged on each reading of sprandn."""

import pandas as pd

from obk.workbook import readings
from obk.workbook.claims.rules import (
    iteration_claim,
    measured_ratios,
    never_converge,
    ratio_claim,
    span,
)
from obk.workbook.claims.verdicts import PAPERS_OWN, Aside, Finding, Findings, claim
from obk.workbook.measuring.problems import family
from obk.workbook.published import BASELINES, PAPER_METHODS, published
from obk.workbook.readings import GENERATORS, Frames, Reading, Readings, optional
from obk.workbook.showing.tables import geometric_mean, speedups, summarise

NOTEBOOK = "07_nonsquare"
INFERRED_GENERATOR = "orthogonal"  # rc = 1
FITTED_ROWS = ["B1", "B3", "B5", "B7"]  # it was inferred from these


def _by_generator(runs: pd.DataFrame, *tables: int) -> dict[str, pd.DataFrame]:
    """Split by generator the runs on the sizes in these tables, and give them the paper's names."""
    if "method" in runs:
        runs = runs[runs["method"].isin(PAPER_METHODS)]
    names = pd.concat([published(table) for table in tables]).index
    found = {}
    for generator in GENERATORS:
        papers_names = {family(name, generator): name for name in names}
        kept = runs[runs["matrix"].isin(papers_names)]
        if len(kept):
            found[generator] = kept.assign(matrix=kept["matrix"].map(papers_names))
    return found


def _readings(frames: Frames, *tables: int, timed: bool = False) -> Readings:
    """Give the runs of these tables under each reading with each generator."""
    found = {}
    for reading, runs in readings.of(frames, "runs", timed=timed).items():
        for generator, generator_runs in _by_generator(runs, *tables).items():
            combined = Reading(
                f"{GENERATORS[generator]}, {reading}",
                only_baselines=reading.only_baselines,
                is_inferred=reading.is_inferred or generator == INFERRED_GENERATOR,
                generator=generator,
            )
            found[combined] = generator_runs
    # The first reading that replicates a claim carries its verdict, so inferred ones come last.
    in_order = sorted(found, key=lambda reading: reading.is_inferred)
    return {reading: found[reading] for reading in in_order}


def _readings_and_paper(frames: Frames, table: int, timed: bool = False) -> Readings:
    """Give the readings of one table and, if we have any, the paper's own numbers."""
    found = _readings(frames, table, timed=timed)
    if found:
        found[PAPERS_OWN] = readings.printed(table)
    return found


def _iteration_counts(found: Readings, methods: list[str]) -> Findings:
    """Compare these methods' iterations with the paper's. Fitted cells are an aside."""
    paper = pd.concat([published(7), published(9)])
    findings: Findings = {}
    for reading, runs in found.items():
        runs = runs[runs["method"].isin(methods)]
        fitted_rows = FITTED_ROWS if reading.generator == INFERRED_GENERATOR else []
        is_fitted = runs["matrix"].isin(fitted_rows)
        findings[reading] = iteration_claim(runs[~is_fitted], paper)
        if is_fitted.any():
            aside = Aside(f"{reading}: its fitted cells")
            findings[aside] = iteration_claim(runs[is_fitted], paper)
    return findings


@claim(
    NOTEBOOK,
    text="SOBK- and UOBK-RCM's iteration counts",
    paper="1 to 42 (Tables 7, 9)",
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
    text="The baselines' iteration counts there",
    paper="2 to 47946 (Tables 7, 9)",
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


@claim(
    NOTEBOOK,
    text="SOBK-RCM needs over 70% fewer iterations",
    paper="on average",
    rule="the baselines need 3.3 times the iterations, in the geometric mean",
)
def fewer_iterations(frames: Frames) -> Findings:
    """Average the saving in iterations over the tall matrices in `frames`.

    Returns
    -------
    Findings
        One case for each reading.
    """
    findings: Findings = {}
    for reading, runs in _readings_and_paper(frames, 7).items():
        ratios = measured_ratios(speedups(runs, "iterations"))
        if len(ratios):
            percent = 100 * (1 - 1 / geometric_mean(ratios))
            ours = f"{percent:.0f}% fewer, over {len(ratios)} cells"
            findings[reading] = Finding(ours, [percent > 70])
    return findings


@claim(
    NOTEBOOK,
    text="SOBK-RCM takes 2 to 50 times less time",
    paper="2 to 50× in most cases",
    rule="a baseline takes at least twice as long",
    most=True,
)
def tall_time(frames: Frames) -> Findings:
    """Test the times on the tall matrices in `frames` for a twofold gain.

    Returns
    -------
    Findings
        For each reading, a case for each baseline on each matrix of Table 7.
    """
    return ratio_claim(_readings_and_paper(frames, 7, timed=True), "seconds", 2)


@claim(
    NOTEBOOK,
    text="UOBK-RCM takes much less time",
    paper="1 to 56× in Table 9",
    rule="a baseline takes at least twice as long",
)
def wide_time(frames: Frames) -> Findings:
    """Test the times on the wide matrices in `frames` for a twofold gain.

    Returns
    -------
    Findings
        For each reading, a case for each baseline on each matrix of Table 9.
    """
    return ratio_claim(_readings_and_paper(frames, 9, timed=True), "seconds", 2)


def _to_the_limit(frames: Frames) -> dict[str, pd.DataFrame]:
    """Give the runs of Table 9 by generator, preferring any that went on to the paper's limit."""
    return _by_generator(readings.replaced(frames("runs"), optional(frames, "limit")), 9)


@claim(
    NOTEBOOK,
    text="No baseline converges on B2, B4, B6 and B8",
    paper="Inf in all 16 cells",
    rule="a baseline has not converged after 500 000 iterations",
)
def diverge(frames: Frames) -> Findings:
    """Check how the runs on those four matrices in `frames` end.

    Returns
    -------
    Findings
        For each generator, a case for each baseline on each matrix, unless it was cut short.
    """
    findings = {}
    for generator, runs in _to_the_limit(frames).items():
        runs = runs[runs["matrix"].isin(["B2", "B4", "B6", "B8"])]
        cells = summarise(runs, "matrix", "method")
        baselines = never_converge(cells.query("method != 'obk-rcm'"))
        uobk_failures = never_converge(cells.query("method == 'obk-rcm'")).holds.sum()
        ours = baselines.ours
        if uobk_failures:
            ours += f"; UOBK-RCM fails on {uobk_failures} too"
        findings[GENERATORS[generator]] = Finding(ours, baselines.holds)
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
    findings = {}
    for generator, runs in _to_the_limit(frames).items():
        failures = never_converge(summarise(runs.query("method == 'obk-rcm'"), "matrix"))
        findings[GENERATORS[generator]] = Finding(failures.ours, ~failures.holds)
    return findings


@claim(
    NOTEBOOK,
    text="Padding lowers the density of A1 to A10",
    paper="about 40% on average",
    rule="the mean reduction is within a quarter of that",
)
def density(frames: Frames) -> Finding:
    """Average the fall in density from padding the tall matrices in `frames` to squares.

    Returns
    -------
    Finding
        One case, if any of those matrices was measured.
    """
    found = list(_by_generator(frames("structure"), 6).values())
    if not found:
        return Finding("", [])
    shapes = found[0]  # every generator makes the same shapes
    percent = 100 * (1 - shapes["columns"] / shapes["rows"]).mean()
    return Finding(f"{percent:.0f}% on average", [30 <= percent <= 50])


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
    findings = {}
    for generator, bands in _by_generator(frames("structure"), 6).items():
        percent = 100 * (1 - bands["after"] / bands["before"])
        findings[GENERATORS[generator]] = Finding(span(percent, "%"), percent >= 60)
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
    return Finding("the paper does not say which metric, or at which k", [])


CLAIMS = (
    padded_iterations,
    padded_baselines,
    fewer_iterations,
    tall_time,
    wide_time,
    diverge,
    least_norm,
    density,
    bandwidth,
    orthogonality,
)
