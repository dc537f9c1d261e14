"""Methods side by side on some matrices: the runs, a table and three figures."""

import math
import os
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.core.options import MethodOptions
from obk.workbook.measuring import problems
from obk.workbook.parameters import read_parameter
from obk.workbook.published import method_name
from obk.workbook.recording.loading import row_of
from obk.workbook.recording.records import Records
from obk.workbook.showing import formatting, notices, plots, request, tables
from obk.workbook.showing.report import Report
from obk.workbook.study import Study


@dataclass(frozen=True, repr=False)
class Comparison:
    """A figure's `measure` or `against` is "iterations", "projections" or "seconds"."""

    runs: pd.DataFrame
    """One row for each run."""
    reference: str
    """The method that ratios are measured against."""
    rse: float = 1e-6

    def table(self) -> pd.DataFrame:
        """The means of each method on each matrix, and its time over the reference's."""
        cells = tables.summarise(self.runs, "matrix", "method")
        finished = cells["seconds"].where(cells["converged"])
        own = finished.xs(self.reference, level="method")
        columns = {
            "IT": tables.shown(cells, "iterations"),
            "Projections": cells["projections"].where(cells["converged"]),
            "Set-up (s)": cells["setup_seconds"].where(cells["converged"]),
            "CPU (s)": finished,
            f"Over {method_name(self.reference)}": finished.div(own, level="matrix"),
        }
        table = pd.DataFrame(columns, cells.index).rename(method_name, level="method")
        return table.rename_axis(["Matrix", "Method"])

    @plots.styled()
    def convergence(self, against: str = "seconds", matrices: Any = None) -> Figure:
        """The error in the median run of each method, with a panel for each of these matrices."""
        drawn = read_parameter("drawn", matrices)
        return plots.median_curves(self.runs, drawn, against, self.rse)[0]

    @plots.styled()
    def boxplots(self, measure: str = "seconds") -> Figure:
        """Every converged run, with a panel for each matrix."""
        groups = self.runs.groupby("matrix", sort=False)
        figure, axes = plots.panels(len(groups), 2, height=2.6, narrow=len(groups) == 1)
        for panel, (name, own) in zip(axes, groups, strict=True):
            scaled = own[plots.checked(measure)] * (1e3 if measure == "seconds" else 1)
            finished = scaled[own["status"] == "converged"].dropna()
            samples = {m: finished[own["method"] == m] for m in own["method"].unique()}
            panel.set(title=plots.literal(name), ylabel=plots.AXES[measure])
            named = {method_name(m): samples[m] for m in samples}
            plots.boxes(panel, named, list(samples), has_legend=True)
            plots.log_scale(panel)
        plots.legend_below(figure)
        return plots.finish(figure)

    @plots.styled()
    def profile(self, measure: str = "seconds") -> Figure:
        """For each factor, the share of the matrices that a method solves within it of the best."""
        cells = tables.summarise(self.runs, "matrix", "method")
        costs = tables.spread(cells[plots.checked(measure)].where(cells["converged"]), "method")
        figure, (panel,) = plots.panels(narrow=True)
        plots.profile(panel, costs, "CPU time" if measure == "seconds" else measure)
        plots.legend_below(figure)
        return figure

    @plots.styled()
    def show(self, report: Report, name: str, against: str = "seconds", drawn: Any = None) -> None:
        """The table and the figures, under names that start with this one."""
        setting, table = tables.setting(self.runs, self.rse), self.table().astype(object)
        times = table["CPU (s)"].groupby("Matrix", sort=False)
        bold = {
            row: v
            for _, own in times
            for row, v in zip(own.index, tables.in_bold(own), strict=True)
        }
        table["CPU (s)"] = pd.Series(bold, dtype=object)
        caption = f"The mean cost of each method, with the least time in bold. {setting}"
        report.table(f"{name}_table", table, caption)
        report.figure(
            f"{name}_convergence", *plots.median_curves(self.runs, drawn, against, self.rse)
        )
        report.figure(
            f"{name}_boxplots", self.boxplots(), f"The time of each converged run. {setting}"
        )
        caption = (
            f"Performance profile on {', '.join(self.runs['matrix'].unique())}: the share of them "
            f"that a method solves within each factor of the least time. {setting}"
        )
        report.figure(f"{name}_profile", self.profile(), caption)

    def __repr__(self) -> str:
        return formatting.to_markdown(self.table())

    def _repr_html_(self) -> str:
        return formatting.to_html(self.table())


def compare(
    matrices: Any,
    methods: Any,
    *,
    repeats: int = 3,
    out: str | os.PathLike[str] | None = None,
    name: str = "comparison",
    reference: Any = None,
    x_star: str = "ones",
    rhs: str | os.PathLike[str] | None = None,
    rse: float = 1e-6,
    seed: int = 0,
    time_budget: float | None = 60,
    **options: Any,
) -> Comparison:
    """Run each method on each matrix under the paper's protocol.

    Parameters
    ----------
    matrices
        Names in the collection, files, or a dict from your own names to matrices.
    methods
        Whatever `obk.solve` takes as a method. One that raises is marked "failed", with a warning.
    out, name
        A folder for the records, the table and the figures, and what their names start with.
        Runs that it holds are reused, unless their method, matrix or settings have changed.
    reference
        The method that ratios are measured against: by default OBK-RCM, or else the first.
    x_star, rhs
        f is A times "ones" or a "gaussian" vector, unless `rhs` is a file or "stored".
    rse, seed, time_budget
        The tolerance, the seed of the first repeat, and the most seconds that a run may take.
    **options
        Such as `k`, for every method that takes them.
    """
    own = matrices if isinstance(matrices, Mapping) else {}
    with nullcontext(out) if out else tempfile.TemporaryDirectory() as folder:
        study = Study(
            name, "quick", folder, matrices=list(own) or matrices, methods=methods,
            repeats=repeats, reference=reference, x_star=x_star, rhs=rhs, rse=rse, seed=seed,
            time_budget=math.inf if time_budget is None else time_budget, is_silent=True,
        )  # fmt: skip
        p, report = study.parameters, study.report
        for option in options.keys() - {*MethodOptions.__annotations__, "maxiter"}:
            if not any(method.takes(option) for method in study.lineup.specs.values()):
                raise InputError(f"none of these methods has the option {option}")
        for label, A in own.items():
            problems.hold(str(label), A)
        names, missing = problems.available(p.matrices, stand_ins=0)
        if missing:
            problems.matrix(missing[0])
        study.solve(
            "runs", names, method=p.methods, repeats=p.repeats, traced=p.repeats, seed=p.seed,
            time_budget=p.time_budget, x_star=[None if rhs else p.x_star], rhs=[p.rhs], rse=[p.rse],
            shared=[option for option in options if option != "maxiter"],
            **{option: [value] for option, value in options.items()},
        )  # fmt: skip
        for line in notices.errors(study.records.used()):
            warnings.warn(line, stacklevel=2)
        comparison = Comparison(_runs(study.records), p.reference, p.rse)
        study.records.index["comparison"] = {"reference": p.reference, "rse": p.rse}
        if out:
            comparison.show(report, name)
            study.finish()
    return comparison


def redraw(records: Records) -> Report:
    """What a recorded `compare` shows."""
    plots.assign_looks(records.index["parameters"]["methods"])
    report = Report(records.log.stem, keeps_files=True, is_silent=True)
    comparison = Comparison(_runs(records), **records.index["comparison"])
    comparison.show(report, records.log.stem, **request.current().view)
    return report


def _runs(records: Records) -> pd.DataFrame:
    return tables.completed(pd.DataFrame(map(row_of, records.experiment("runs"))))
