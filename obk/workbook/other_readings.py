"""Repeat one of the paper's comparisons under the readings that we did not adopt.

Notebooks 3 and 7 make these runs, `readings.of` collects them, and the appendix shows them.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from obk.methods.spec import bare_name
from obk.workbook import readings
from obk.workbook.published import method_name, published
from obk.workbook.readings import Frames, Readings
from obk.workbook.recording.records import bracketed
from obk.workbook.showing import tables
from obk.workbook.study import Study

REPEATS = 2


def run(
    study: Study,
    matrices: Sequence[str],
    methods: Sequence[str],
    settings: dict[str, Any],
    *,
    groups: Sequence[str],
    baseline_budget: float,
    timed: bool,
    repeats: int = REPEATS,
    reference: str | None = None,
) -> None:
    """Record an experiment for each other reading, which changes one thing in the main one.

    `matrices`, `methods` and `settings` are what `study.solve` had there, and `groups` are the
    other ways to group the rows of RBK and aRBK. The study's parameters `ks` and `inferred` give
    the other values of k and the other settings of the baselines.

    A run may take the study's `side_budget` in seconds, or `baseline_budget` if it changes a
    baseline's settings. With `timed` those are also timed with fresh solves, while the other
    readings give only counts. Given a `reference` method, it ends with `keep_tables`.
    """
    p = study.parameters
    budget = min(p.side_budget, p.time_budget)
    repeats = min(p.repeats, repeats)
    compared = [method for method in methods if method != "cyclic"] or methods

    def record(label: str, chosen: Sequence[str], **changes: Any) -> None:
        arguments: dict[str, Any] = settings | {"repeats": repeats, "time_budget": budget} | changes
        study.solve(label, matrices, method=chosen, optional=True, **arguments)

    record("x_star", compared, x_star=["gaussian" if p.x_star == "ones" else "ones"])
    record("k", [method for method in compared if "k" not in bracketed(method)], k=p.ks)
    record("groups", readings.taking("groups", compared), groups=groups)

    plain = [name for label, name in readings.paper_names(methods).items() if name != label]
    inferred = readings.variants(p.inferred, methods)
    for label, changed in {"plain": plain, "inferred": inferred}.items():
        record(label, changed, time_budget=baseline_budget)
        if timed:
            timing = {"repeats": 1, "traced": 1, "time_budget": budget / 2}
            record(f"{label}, fresh", changed, afresh=[True], **timing)
    if reference is not None:
        keep_tables(study, reference)


def keep_tables(study: Study, reference: str) -> None:
    """Add Table 4's results under each reading to the files of a `study`, without showing them.

    There is a table of iterations for each of the paper's methods, and one of the speed-ups of the
    method that is named `reference`.
    """
    frames = study.records.frame
    counts = readings.of(frames, "table4", timed=False)
    for method in counts[readings.OURS]["method"].unique():
        if method == reference or method in set(published(4)["method"]):
            name = "iterations" if method == reference else bare_name(method)
            caption = f"Iterations of {method_name(method)} under each reading that changes them."
            study.report.table(
                f"sensitivity_{name}", iterations(counts, method), caption, shown=False
            )

    caption = (
        f"The cost of each method as a multiple of that of {method_name(reference)}, under each "
        "reading. Each is a median over the matrices that both solved."
    )
    study.report.table("sensitivity_speedups", speedups(frames, reference), caption, shown=False)


def iterations(found: Readings, method: str) -> pd.DataFrame:
    """A table of one method's iterations on each matrix, in Table 4 and under each reading."""
    cells = readings.iterations_by_reading(found, method)
    table = tables.spread(tables.shown(cells, "iterations"), "reading")
    paper = published(4)
    printed = paper.loc[paper["method"] == method, "iterations"].astype(object)
    table.insert(0, "paper", printed.replace(float("inf"), "Inf").reindex(table.index))
    return table.rename_axis("Matrix")


def speedups(frames: Frames, reference: str = "obk-rcm") -> pd.DataFrame:
    """A table of the reference's median speed-up over each method, by cost and reading."""
    rows = {}
    for reading, runs in readings.of(frames, "table4", timed=True).items():
        rows["Time", str(reading)] = tables.median_speedups(runs, "seconds", reference)
    counts = readings.of(frames, "table4", timed=False)
    for measure in ("iterations", "projections"):
        for reading, runs in counts.items():
            medians = tables.median_speedups(runs, measure, reference)
            rows[measure.capitalize(), str(reading)] = medians
    methods = [method for method in counts[readings.OURS]["method"].unique() if method != reference]
    table = pd.DataFrame(rows).T.reindex(columns=methods)
    return table.rename(columns=method_name).rename_axis(index=["Cost", "Reading"], columns=None)
