"""From cases to a verdict.

A claim's function returns, for each reading of the paper, our figure in words and whether each
case holds. Under one reading it is replicated if 3/4 of the cases hold, or over half where the
paper says "in most cases"; partly if 1/4 do; and otherwise not replicated. A theorem must hold in
every case. With no cases it is not testable. The claim gets the best verdict of its readings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from obk.workbook.readings import Frames, Readings, estimated
from obk.workbook.recording.records import NotRecorded, Records
from obk.workbook.showing.formatting import VERDICTS, text
from obk.workbook.showing.tables import speedups, summarise
from obk.workbook.study import Study

Finding: TypeAlias = tuple[str, Any]
Findings: TypeAlias = dict[str, Finding]

AS_PRINTED = "as printed"


class Aside(str):
    """The name of cases that are shown with a claim's readings, but decide no verdict."""


PAPERS_OWN = Aside("the paper's own numbers")


@dataclass(frozen=True)
class Claim:
    notebook: str
    text: str
    paper: str
    rule: str
    is_theorem: bool
    says_most: bool
    test: Callable[[Frames], Finding | Findings]


CLAIMS: list[Claim] = []


def claim(
    notebook: str, text: str, paper: str, rule: str, *, is_theorem: bool = False, most: bool = False
) -> Any:
    """Register a function of `frames`, which gives this notebook's experiments by label."""

    def register(test: Any) -> Any:
        CLAIMS.append(Claim(notebook, text, paper, rule, is_theorem, most, test))
        return test

    return register


def verdict(holds: Sequence[bool], is_theorem: bool = False, says_most: bool = False) -> str:
    if not holds:
        return "not testable"
    share = sum(holds) / len(holds)
    if share >= (1 if is_theorem else 0.75) or (says_most and share > 0.5):
        return "replicated"
    return "partly" if share >= 0.25 and not is_theorem else "not replicated"


@dataclass(frozen=True)
class Outcome:
    ours: str = "no runs to judge by"
    verdict: str = "not testable"
    holding: int = 0
    cases: int = 0

    @property
    def holds(self) -> str:
        return f"{self.holding} of {self.cases}" if self.cases else "–"


@dataclass(frozen=True)
class Judged:
    number: int
    claim: Claim
    outcomes: dict[str, Outcome]

    def under(self, reading: str) -> Outcome:
        return self.outcomes.get(reading, Outcome())

    @property
    def reading(self) -> str:
        """The first that replicates the claim, or else the one that comes nearest.

        One that decides under half as many cases as another cannot carry the verdict.
        """
        counted = {name: own for name, own in self.outcomes.items() if not isinstance(name, Aside)}
        enough = max((own.cases for own in counted.values()), default=0) / 2

        def rank(name: str) -> tuple[bool, int, float]:
            own = counted[name]
            share = 1 if own.verdict == "replicated" else own.holding / max(own.cases, 1)
            return own.cases < enough, list(VERDICTS).index(own.verdict), -share

        return min(counted, key=rank, default="–")

    @property
    def best(self) -> Outcome:
        return self.under(self.reading)

    @property
    def margin(self) -> str:
        """Words to put after a verdict that a single case decides."""
        best, rule = self.best, (self.claim.is_theorem, self.claim.says_most)

        def with_change(by: int) -> str:
            return verdict([case < best.holding + by for case in range(best.cases)], *rule)

        if not 0 < best.holding < best.cases or self.claim.is_theorem:
            return ""
        if with_change(1) != best.verdict:
            return f" (one case short of {with_change(1)})"
        return " (with no case to spare)" * (with_change(-1) != best.verdict)

    @property
    def others(self) -> str:
        """The readings that change the verdict."""
        names: dict[str, list[str]] = {}
        for name, outcome in self.outcomes.items():
            if outcome.verdict not in (self.best.verdict, "not testable"):
                names.setdefault(outcome.verdict, []).extend([name] * (not isinstance(name, Aside)))
        listed = []
        for found in filter(names.get, VERDICTS):
            own = names[found]
            own = own if len(own) <= 4 else [*own[:3], f"and {len(own) - 3} more"]
            listed.append(f"{found.capitalize()}: {'; '.join(own)}.")
        return " ".join(listed) or "–"


def evidence(
    folder: Path, notebook: str | None = None, own: Records | None = None
) -> dict[str, Judged]:
    """The claims of one notebook, or of all, judged on a folder of records or on `own`."""
    frames = cache(lambda name: cache((own or Records(folder, name)).frame))
    found = {}
    for number, entry in enumerate(sorted(CLAIMS, key=lambda entry: entry.notebook), start=1):
        if notebook not in (None, entry.notebook):
            continue
        try:
            cases = entry.test(frames(entry.notebook))
        except NotRecorded:
            cases = {}
        outcomes, cases = {}, cases if isinstance(cases, dict) else {AS_PRINTED: cases}
        for name, (ours, each) in cases.items():
            holds = [bool(case) for case in each]
            if holds or ours.strip("–"):
                judged = verdict(holds, entry.is_theorem, entry.says_most)
                outcomes[name] = Outcome(ours, judged, sum(holds), len(holds))
        found[entry.test.__name__] = Judged(number, entry, outcomes)
    return found


def summary(judged: dict[str, Judged]) -> pd.DataFrame:
    rows = [
        {
            "No.": one.number,
            "Claim": one.claim.text,
            "Verdict": one.best.verdict,
            "Paper": one.claim.paper,
            "Ours": one.best.ours,
            "A case holds if": one.claim.rule or "–",
            "Holds": one.best.holds,
            "Reading": one.reading,
            "Under other readings": one.others,
            "Evidence": one.claim.notebook,
        }
        for one in judged.values()
    ]
    return pd.DataFrame(rows, columns=None if rows else ["No.", "Evidence"]).set_index("No.")


def judge(folder: Path, notebook: str | None = None) -> pd.DataFrame:
    """One row for each claim of `evidence`."""
    return summary(evidence(folder, notebook))


def show(study: Study) -> None:
    """One notebook's claims with their rules, and then every reading. Your own has none."""
    judged = evidence(study.folder, study.notebook, study.records)
    if not judged:
        return
    topic, table = study.notebook[3:], summary(judged)
    first, last = table.index[[0, -1]]
    subject = f"Claim {first}" if first == last else f"Claims {first} to {last}"
    subject += " of Liang and Li, judged under"
    caption = f"{subject} the most favourable reading of what their paper leaves open."
    study.report.table(f"claims_{topic}", table.drop(columns=["Evidence", "Ours"]), caption)
    rows = {
        (one.number, str(name)): [own.ours, own.holds, own.verdict]
        for one in judged.values()
        for name, own in (one.outcomes or {"–": Outcome()}).items()
    }
    table = pd.DataFrame(rows, ["Found", "Holds", "Verdict"]).T.rename_axis(["No.", "Reading"])
    caption = (
        f"{subject} every reading of what their paper leaves open. Its own numbers, and cells that "
        "a setting was fitted on, are judged by the same rule but decide nothing."
    )
    study.report.table(f"readings_{topic}", table, caption)


def only(frame: pd.DataFrame, matrices: Any) -> pd.DataFrame:
    """The runs on these matrices. Without any, the claim is not testable."""
    kept = frame[frame["matrix"].isin(matrices)] if len(frame) else frame
    if kept.empty:
        raise NotRecorded("no runs on the claim's matrices")
    return kept


def at_least(pairs: pd.DataFrame, factor: float) -> pd.Series:
    """Whether each speed-up reaches the factor, unless a cut run or noise leaves that open."""
    reaches = pairs["ratio"] >= factor
    is_open = ((pairs["bound"] == ">") & ~reaches) | ((pairs["bound"] == "<") & reaches)
    is_noise = np.log(pairs["ratio"].astype(float) / factor).abs() < pairs.get("noise", 0)
    return reaches[~is_open & ~(is_noise & (pairs["bound"] == ""))]


def within_factor_2(cells: pd.DataFrame, paper: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Our iterations over the paper's where both converged, and whether each case is within 2.

    An unconverged run counts against the claim once it has passed twice the paper's figure.
    """
    printed = paper.set_index("method", append=True)["iterations"]
    ratios = cells["iterations"] / printed.where(printed < float("inf")).reindex(cells.index)
    decided = ratios[(cells["converged"] & ratios.notna()) | (ratios > 2)]
    return ratios[cells["converged"]].dropna(), decided.between(0.5, 2)


def ratio_claim(found: Readings, measure: str, factor: float) -> Findings:
    """That the other methods cost at least this many times what OBK-RCM does."""
    findings = {}
    for name, runs in found.items():
        if name == PAPERS_OWN:  # its "Inf" cells print no time, and count as ours do
            runs = runs.fillna({"seconds": np.inf})
        pairs = speedups(runs, measure, noise=True)
        ours = span(pairs.loc[pairs["bound"] == "", "ratio"], "×")
        findings[name] = ours + estimated(runs), at_least(pairs, factor)
    return findings


def iteration_claim(runs: pd.DataFrame, paper: pd.DataFrame) -> Finding:
    """That these runs take about the iterations that the paper prints."""
    ratios, holds = within_factor_2(summarise(runs, "matrix", "method"), paper)
    return f"ours over the paper's: {span(ratios)}" * bool(len(holds)), holds


def span(values: Any, unit: str = "") -> str:
    """The median and the range of some figures."""
    if not len(values):
        return "–"
    low, middle, high = (text(v, 2) for v in pd.Series(values, dtype=float).quantile([0, 0.5, 1]))
    return f"median {middle}{unit} ({low} to {high})" if low != high else middle + unit
