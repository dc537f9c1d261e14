"""Judge the claims on recorded runs, and tabulate the verdicts."""

from functools import cache
from pathlib import Path

import pandas as pd

from obk.workbook.claims import convergence, nonsquare, ordering, settings, table4
from obk.workbook.claims.verdicts import Claim, Finding, Judged, Outcome, verdict
from obk.workbook.readings import OURS, Frames
from obk.workbook.recording.records import NotRecorded, Records
from obk.workbook.showing.formatting import MISSING, NotebookName, page_text
from obk.workbook.study import Study

CLAIMS = (
    *ordering.CLAIMS,
    *convergence.CLAIMS,
    *table4.CLAIMS,
    *settings.CLAIMS,
    *nonsquare.CLAIMS,
)
"""Every claim, in the order of the notebooks. A claim's place here is its number."""


def evidence(
    folder: Path, notebook: str | None = None, own: Records | None = None
) -> dict[str, Judged]:
    """Each claim with its outcomes on the recorded runs, under the name of its function.

    Naming a `notebook`, such as "03_table4", selects its claims. Its `own` records, if they are
    given, take the place of those in the folder.
    """

    @cache
    def frames_of(name: str) -> Frames:
        return cache((own or Records(folder, name)).frame)

    return {
        claim.test.__name__: Judged(number, claim, _outcomes(claim, frames_of(claim.notebook)))
        for number, claim in enumerate(CLAIMS, start=1)
        if notebook in (None, claim.notebook)
    }


def _outcomes(claim: Claim, frames: Frames) -> dict[str, Outcome]:
    """Test a claim, and give a verdict for each reading that has a case or a figure."""
    try:
        findings = claim(frames)
    except NotRecorded:
        return {}
    if isinstance(findings, Finding):
        findings = {OURS: findings}

    outcomes = {}
    for reading, finding in findings.items():
        holds = [bool(case) for case in finding.holds]
        if holds or not claim.rule:
            outcomes[reading] = Outcome(
                ours=finding.ours,
                verdict=verdict(holds, claim.is_theorem, claim.says_most),
                holding=sum(holds),
                cases=len(holds),
            )
    return outcomes


def summary(judged: dict[str, Judged]) -> pd.DataFrame:
    """A table of the claims by number, with each one's verdict, rule and figures."""
    if not judged:
        return pd.DataFrame([], columns=["No.", "Evidence"]).set_index("No.")
    rows = [
        {
            "No.": entry.number,
            "Claim": entry.claim.text,
            "Verdict": entry.outcome.verdict,
            "Paper": entry.claim.paper,
            "Ours": entry.outcome.ours,
            "A case holds if": entry.claim.rule or MISSING,
            "Holds": entry.outcome.holds,
            "Under other readings": entry.others,
            "Evidence": NotebookName(entry.claim.notebook),
        }
        for entry in judged.values()
    ]
    return pd.DataFrame(rows, dtype=object).set_index("No.")


def main_table(judged: dict[str, Judged]) -> pd.DataFrame:
    """A table of the main claims, with what the paper says, the verdict and what we measured."""
    rows = [
        {
            "The paper says": entry.claim.text,
            "Verdict": entry.outcome.verdict,
            "We measured": entry.outcome.ours,
            "Other readings would say": _other_verdicts(entry),
            "Evidence": NotebookName(entry.claim.notebook),
        }
        for entry in judged.values()
        if entry.claim.is_main
    ]
    # Table 4 is what the paper rests on, so its claims lead.
    rows.sort(key=lambda row: row["Evidence"] != table4.NOTEBOOK)
    return pd.DataFrame(rows, dtype=object).set_index("The paper says")


def _other_verdicts(entry: Judged) -> str:
    if not entry.other_verdicts:
        return "the same"
    return " or ".join(f"“{other}”" for other in entry.other_verdicts)


def _every_reading(judged: dict[str, Judged]) -> pd.DataFrame:
    """Tabulate each claim under each of its readings."""
    rows = {}
    for entry in judged.values():
        outcomes = entry.outcomes or {MISSING: Outcome()}
        for reading, outcome in outcomes.items():
            rows[entry.number, str(reading)] = [outcome.ours, outcome.holds, outcome.verdict]
    return pd.DataFrame(rows, ["Found", "Holds", "Verdict"], dtype=object).T.rename_axis(
        ["No.", "Reading"]
    )


def warn_of_own_runs(study: Study) -> None:
    """Say, on a page that judges the user's own runs, that it does, and which are missing."""
    if study.is_replay:
        return
    study.report.say(
        "**These verdicts rest on the runs in your folder.** If you changed a parameter of "
        "another notebook, such as `k`, they judge the paper under your value and not ours."
    )
    notebooks = dict.fromkeys(claim.notebook for claim in CLAIMS)
    if lacking := [name for name in notebooks if not (study.folder / f"{name}.json").exists()]:
        study.report.say(
            f"**Run these notebooks first: {page_text(', '.join(lacking))}.** This page measures "
            "nothing for them, so their claims are “not testable” until they have run with the "
            "same `profile` and `out`. `obk reproduce` runs them all."
        )


def keep(study: Study, *, shown: bool = False) -> None:
    """Add the claims of a `study` to its files: a table of verdicts, and one of every reading.

    The first is displayed too if `shown` is true. A notebook of your own has no claims.
    """
    judged = evidence(study.folder, study.notebook, study.records)
    if not judged:
        return
    table = summary(judged)
    first, last = table.index[[0, -1]]
    subject = f"Claim {first}" if first == last else f"Claims {first} to {last}"
    topic = study.notebook[3:]  # without its number

    caption = f"{subject} of Liang and Li, judged under our reading of their paper."
    study.report.table(f"claims_{topic}", table.drop(columns="Evidence"), caption, shown=shown)
    caption = (
        f"{subject} of Liang and Li, under every reading of their paper. Its own numbers, and the "
        "cells that a setting was fitted on, are judged by the same rule but decide nothing."
    )
    study.report.table(f"readings_{topic}", _every_reading(judged), caption, shown=False)
