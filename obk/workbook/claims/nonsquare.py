"""Claims about rectangular systems (section 4), judged on each reading of sprandn."""

from collections.abc import Iterator

import pandas as pd

from obk.workbook import readings
from obk.workbook.claims.table4 import never_converge
from obk.workbook.claims.verdicts import (
    PAPERS_OWN,
    Aside,
    Finding,
    Findings,
    Frames,
    claim,
    iteration_claim,
    ratio_claim,
    span,
)
from obk.workbook.measuring.problems import family
from obk.workbook.published import BASELINES, PAPER_METHODS, published
from obk.workbook.readings import GENERATORS, INFERRED, Readings, optional
from obk.workbook.showing.tables import geometric_mean, speedups, summarise

NOTEBOOK = "07_nonsquare"
FITTED_ROWS = ["B1", "B3", "B5", "B7"]  # rc = 1 was inferred from these


def _by_generator(runs: pd.DataFrame, *tables: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """The runs on the sizes in these tables, under the paper's names for them."""
    runs = runs[runs["method"].isin(PAPER_METHODS)] if "method" in runs else runs
    for generator, reading in GENERATORS.items():
        names = {family(name, generator): name for t in tables for name in published(t).index}
        if len(own := runs[runs["matrix"].isin(names)]):
            yield reading, own.assign(matrix=own["matrix"].map(names))


def _readings(frames: Frames, *tables: int, timed: bool = False) -> Readings:
    found = {
        f"{generator}, {name}": own
        for name, runs in readings.of(frames, "runs", timed=timed).items()
        for generator, own in _by_generator(runs, *tables)
    }
    return dict(sorted(found.items(), key=lambda item: "inferred" in item[0]))


def _with_paper(found: Readings, table: int) -> Readings:
    return found | ({PAPERS_OWN: readings.printed(table)} if found else {})


def _counts(found: Readings, methods: list[str]) -> Findings:
    paper, findings = pd.concat([published(7), published(9)]), {}
    for name, runs in found.items():
        runs = runs[runs["method"].isin(methods)]
        is_fitted = runs["matrix"].isin(FITTED_ROWS) & name.startswith(GENERATORS["orthogonal"])
        findings[name] = iteration_claim(runs[~is_fitted], paper)
        if is_fitted.any():
            findings[Aside(f"{name}: its fitted cells")] = iteration_claim(runs[is_fitted], paper)
    return findings


@claim(NOTEBOOK, "SOBK- and UOBK-RCM's iteration counts", "1 to 42 (Tables 7, 9)",
       "ours is within a factor 2")  # fmt: skip
def padded_iterations(frames: Frames) -> Findings:
    found = _readings(frames, 7, 9)
    own = {name: runs for name, runs in found.items() if not name.endswith((INFERRED, "groups"))}
    return _counts(own, ["obk-rcm"])


@claim(NOTEBOOK, "The baselines' iteration counts there", "2 to 47946 (Tables 7, 9)",
       "ours is within a factor 2")  # fmt: skip
def padded_baselines(frames: Frames) -> Findings:
    return _counts(_readings(frames, 7, 9), BASELINES)


@claim(NOTEBOOK, "SOBK-RCM needs over 70% fewer iterations", "on average",
       "the baselines need 3.3 times the iterations, in the geometric mean")  # fmt: skip
def fewer_iterations(frames: Frames) -> Findings:
    findings = {}
    for name, runs in _with_paper(_readings(frames, 7), 7).items():
        if len(ratios := speedups(runs, "iterations").query("bound == ''")["ratio"]):
            fewer = 100 * (1 - 1 / geometric_mean(ratios))
            findings[name] = f"{fewer:.0f}% fewer, over {len(ratios)} cells", [fewer > 70]
    return findings


@claim(NOTEBOOK, "SOBK-RCM takes 2 to 50 times less time", "2 to 50× in most cases",
       "a baseline takes at least twice as long", most=True)  # fmt: skip
def tall_time(frames: Frames) -> Findings:
    return ratio_claim(_with_paper(_readings(frames, 7, timed=True), 7), "seconds", 2)


@claim(NOTEBOOK, "UOBK-RCM takes much less time", "1 to 56× in Table 9",
       "a baseline takes at least twice as long")  # fmt: skip
def wide_time(frames: Frames) -> Findings:
    return ratio_claim(_with_paper(_readings(frames, 9, timed=True), 9), "seconds", 2)


def _to_the_limit(frames: Frames) -> Iterator[tuple[str, pd.DataFrame]]:
    return _by_generator(readings.replaced(frames("runs"), optional(frames, "limit")), 9)


@claim(NOTEBOOK, "No baseline converges on B2, B4, B6 and B8", "Inf in all 16 cells",
       "a baseline has not converged after 500 000 iterations")  # fmt: skip
def diverge(frames: Frames) -> Findings:
    findings = {}
    for name, runs in _to_the_limit(frames):
        runs = runs.query("matrix in ['B2', 'B4', 'B6', 'B8']")
        cells = summarise(runs, "matrix", "method")
        ours, holds = never_converge(cells.query("method != 'obk-rcm'"))
        own = never_converge(cells.query("method == 'obk-rcm'"))[1]
        findings[name] = ours + f"; UOBK-RCM fails on {own.sum()} too" * bool(own.any()), holds
    return findings


@claim(NOTEBOOK, "UOBK-RCM reaches the solution of least norm", "x = A†f",
       "a run that is not cut short reaches RSE < 1e-6")  # fmt: skip
def least_norm(frames: Frames) -> Findings:
    findings = {}
    for name, runs in _to_the_limit(frames):
        ours, at_limit = never_converge(summarise(runs.query("method == 'obk-rcm'"), "matrix"))
        findings[name] = ours, ~at_limit
    return findings


@claim(NOTEBOOK, "Padding lowers the density of A1 to A10", "about 40% on average",
       "the mean reduction is within a quarter of that")  # fmt: skip
def density(frames: Frames) -> Finding:
    for _, shapes in _by_generator(frames("structure"), 6):
        mean = 100 * (1 - shapes["columns"] / shapes["rows"]).mean()
        return f"{mean:.0f}% on average", [30 <= mean <= 50]
    return "", []


@claim(NOTEBOOK, "RCM narrows the band of the padded A1 to A10", "by 60 to 85%",
       "the bandwidth falls by at least 60%")  # fmt: skip
def bandwidth(frames: Frames) -> Findings:
    falls = {
        name: 100 * (1 - shapes["after"] / shapes["before"])
        for name, shapes in _by_generator(frames("structure"), 6)
    }
    return {name: (span(own, "%"), own >= 60) for name, own in falls.items()}


@claim(NOTEBOOK, "Reordering improves the orthogonality metrics", "by over 30%", "")
def orthogonality(frames: Frames) -> Finding:
    return "the paper does not say which metric, or at which k", []
