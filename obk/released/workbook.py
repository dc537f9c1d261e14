"""The names that the workbook had in earlier releases, and has no use for today."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obk.methods import BUILT_IN
from obk.released.plots import against_k, convergence, median_curves, median_runs, ratios
from obk.workbook import claims, paper_tables, published, readings
from obk.workbook.claims.verdicts import VERDICTS, Judged
from obk.workbook.measuring import experiments, problems, solving
from obk.workbook.showing import captions, formatting, page, plots, tables
from obk.workbook.showing.report import Report
from obk.workbook.study import Study
from obk.workbook.summarising import cells

_ADOPTED = {
    "grebk-k(k=10)": "GREBK(k) has k = 10",
    "arbk(groups='consecutive', alpha=1.8)": "aRBK has consecutive groups and α = 1.8",
}


def findings(judged: dict[str, Judged], folder: Path | None = None) -> list[str]:
    """A line of Markdown for each main claim that has runs."""
    return [
        f"**{entry.claim.text}: {entry.outcome.verdict}.** {entry.outcome.ours}"
        for entry in judged.values()
        if entry.claim.is_main and entry.outcomes
    ]


def judge(folder: Path, notebook: str | None = None) -> pd.DataFrame:
    """The verdicts on the claims of one notebook, or of all, in a folder of records."""
    return claims.summary(claims.evidence(folder, notebook))


def show(study: Study) -> None:
    """Display the verdicts on the claims of a study, and keep them."""
    claims.keep(study, shown=True)


def estimated(runs: pd.DataFrame) -> str:
    """Words to put after a figure if the time of any of these runs is an estimate."""
    return ", in part estimated" if readings.note({"": runs}) else ""


def occupied_cells(sketched: dict[str, Any]) -> np.ndarray:
    """Whether each cell of a sketch holds a nonzero."""
    return experiments.cell_counts(sketched) > 0


KEPT_NAMES: dict[Any, dict[str, Any]] = {
    claims: {"findings": findings, "judge": judge, "show": show},
    experiments: {"occupied_cells": occupied_cells, "TRACE_POINTS": solving.TRACE_POINTS},
    formatting: {"VERDICTS": {verdict: verdict for verdict in VERDICTS}},
    plots: {
        "ONE_COLUMN": page.ONE_COLUMN,
        "STYLE": page.STYLE,
        "TWO_COLUMNS": page.TWO_COLUMNS,
        "against_k": against_k,
        "convergence": convergence,
        "median_curves": median_curves,
        "ratios": ratios,
    },
    problems: {"ROTATED_RC": 0.1, "RC": {"rotated": 0.1, "orthogonal": 1.0}},
    published: {
        "ADOPTED": _ADOPTED,
        "INFERRED": ["rbk(k=15)", *_ADOPTED],
        "METHOD_NAMES": {name: row.title for name, row in BUILT_IN.items()},
    },
    readings: {
        "estimated": estimated,
        "TWO_COSTS": (
            "A block is either factored once, or factored at every step, which is a fresh solve."
        ),
    },
    Report: {"results": paper_tables.keep_both},
    tables: {
        "ESTIMATE_ERROR": cells.ESTIMATE_ERROR,
        "beside_paper": paper_tables.beside_paper,
        "in_rows": paper_tables.in_rows,
        "in_words": captions.in_words,
        "median_runs": median_runs,
        "narrowed": paper_tables.narrowed,
        "ours_alone": paper_tables.ours_alone,
    },
}
"""What each module or class held."""


def install() -> None:
    """Put the old names back. `obk.workbook` calls this once, when it is imported."""
    import obk.workbook.claims.findings  # noqa: F401  # or a later import would hide `findings`

    for owner, names in KEPT_NAMES.items():
        for name, value in names.items():
            setattr(owner, name, value)
