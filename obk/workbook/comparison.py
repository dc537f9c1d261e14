"""Methods side by side on some matrices: the runs, a table and three figures."""

import math
import os
import tempfile
import warnings
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS
from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.measuring import problems
from obk.workbook.parameters import read_parameter
from obk.workbook.published import method_name
from obk.workbook.recording.loading import row_of
from obk.workbook.recording.records import Records
from obk.workbook.showing import formatting, notices, plots, tables
from obk.workbook.showing.report import Report
from obk.workbook.study import Study


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs of some methods on some matrices, with their table and figures.

    A figure's `measure` or `against` is "iterations", "projections" or "seconds".

    Attributes
    ----------
    runs
        One row for each run.
    reference
        The method that ratios are measured against.
    rse
        The tolerance of the runs.
    """

    runs: pd.DataFrame
    reference: str
    rse: float = 1e-6

    def table(self) -> pd.DataFrame:
        """Tabulate the mean costs.

        Returns
        -------
        DataFrame
            A row for each method on each matrix. The last column is its time over the reference's.
        """
        cells = tables.summarise(self.runs, "matrix", "method")
        converged = cells["converged"]
        seconds = cells["seconds"].where(converged)
        reference_seconds = seconds.xs(self.reference, level="method")
        columns = {
            "IT": tables.shown(cells, "iterations"),
            "Projections": cells["projections"].where(converged),
            "Set-up (s)": cells["setup_seconds"].where(converged),
            "CPU (s)": seconds,
            f"Over {method_name(self.reference)}": seconds.div(reference_seconds, level="matrix"),
        }
        table = pd.DataFrame(columns, cells.index).rename(method_name, level="method")
        return table.rename_axis(["Matrix", "Method"])

    @plots.styled()
    def convergence(self, against: str = "seconds", matrices: Any = None) -> Figure:
        """Plot the error in the median run of each method against a cost.

        Returns
        -------
        Figure
            It has a panel for each of these matrices.
        """
        drawn = read_parameter("drawn", matrices)
        figure, _ = plots.median_curves(self.runs, drawn, against, self.rse)
        return figure

    @plots.styled()
    def boxplots(self, measure: str = "seconds") -> Figure:
        """Plot the spread of a cost over the converged runs of each method.

        Returns
        -------
        Figure
            It has a panel for each matrix.
        """
        by_matrix = self.runs.groupby("matrix", sort=False)
        figure, axes = plots.panels(len(by_matrix), 2, height=2.6, narrow=len(by_matrix) == 1)
        for panel, (name, matrix_runs) in zip(axes, by_matrix, strict=True):
            samples = _converged_costs(matrix_runs, plots.checked(measure))
            panel.set(title=plots.literal(name), ylabel=plots.AXES[measure])
            named_samples = {method_name(method): costs for method, costs in samples.items()}
            plots.boxes(panel, named_samples, list(samples), has_legend=True)
            plots.log_scale(panel)
        plots.legend_below(figure)
        return plots.finish(figure)

    @plots.styled()
    def profile(self, measure: str = "seconds") -> Figure:
        """Plot the performance profile of a cost.

        Returns
        -------
        Figure
            For each factor, the share of the matrices that a method solves within that factor of
            the least cost.
        """
        cells = tables.summarise(self.runs, "matrix", "method")
        costs = cells[plots.checked(measure)].where(cells["converged"])
        cost_name = "CPU time" if measure == "seconds" else measure
        figure, (panel,) = plots.panels(narrow=True)
        plots.profile(panel, tables.spread(costs, "method"), cost_name)
        plots.legend_below(figure)
        return figure

    @plots.styled()
    def show(self, report: Report, name: str, against: str = "seconds", drawn: Any = None) -> None:
        """Add the table and the three figures to a report.

        Parameters
        ----------
        report
            Where they go.
        name
            What their names start with.
        against, drawn
            The cost and the matrices in the convergence plot.
        """
        setting = tables.setting(self.runs, self.rse)

        caption = f"The mean cost of each method, with the least time in bold. {setting}"
        report.table(f"{name}_table", _with_least_times_in_bold(self.table()), caption)

        figure, caption = plots.median_curves(self.runs, drawn, against, self.rse)
        report.figure(f"{name}_convergence", figure, caption)

        caption = f"The time of each converged run. {setting}"
        report.figure(f"{name}_boxplots", self.boxplots(), caption)

        caption = (
            f"Performance profile on {', '.join(self.runs['matrix'].unique())}: the share of them "
            f"that a method solves within each factor of the least time. {setting}"
        )
        report.figure(f"{name}_profile", self.profile(), caption)

    def __repr__(self) -> str:
        return formatting.to_markdown(self.table())

    def _repr_html_(self) -> str:
        return formatting.to_html(self.table())


def _converged_costs(runs: pd.DataFrame, measure: str) -> dict[str, pd.Series]:
    """The costs of each method's converged runs. Times are in milliseconds."""
    costs = runs[measure]
    if measure == "seconds":
        costs = 1e3 * costs
    costs = costs[runs["status"] == "converged"].dropna()
    return {method: costs[runs["method"] == method] for method in runs["method"].unique()}


def _with_least_times_in_bold(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of `Comparison.table` that marks the least time on each matrix."""
    table = table.astype(object)
    marked_times: dict[Any, Any] = {}
    for _, times in table["CPU (s)"].groupby("Matrix", sort=False):
        marked_times.update(zip(times.index, tables.in_bold(times), strict=True))
    table["CPU (s)"] = pd.Series(marked_times, dtype=object)
    return table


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
    repeats
        How many runs each method gets on each matrix.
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
        Such as `k`, for every method that takes them, or `maxiter`.

    Returns
    -------
    Comparison
        The runs, with their table and figures.

    Raises
    ------
    InputError
        If a matrix cannot be had, or a method or an option cannot be used. Then no run has been
        made. A k above a matrix's number of rows only makes those runs "not applicable".
    """
    in_memory = {}
    if isinstance(matrices, Mapping):
        in_memory = dict(matrices)
        matrices = list(in_memory)
    # Every method gets maxiter. Each other option goes to the methods that take it.
    shared = [option for option in options if option != "maxiter"]

    with nullcontext(out) if out else tempfile.TemporaryDirectory() as folder:
        study = Study(
            name,
            "quick",
            folder,
            is_silent=True,
            matrices=matrices,
            methods=methods,
            repeats=repeats,
            reference=reference,
            x_star=x_star,
            rhs=rhs,
            rse=rse,
            seed=seed,
            time_budget=math.inf if time_budget is None else time_budget,
        )
        parameters = study.parameters
        _refuse_untaken(shared, study.lineup.specs.values())
        study.solve(
            "runs",
            _all_matrices(parameters.matrices, in_memory),
            method=parameters.methods,
            repeats=parameters.repeats,
            traced=parameters.repeats,
            seed=parameters.seed,
            time_budget=parameters.time_budget,
            shared=shared,
            x_star=[None if rhs else parameters.x_star],
            rhs=[parameters.rhs],
            rse=[parameters.rse],
            **{option: [value] for option, value in options.items()},
        )
        for line in notices.errors(study.records.used()):
            warnings.warn(line, stacklevel=2)

        arguments = {"reference": parameters.reference, "rse": parameters.rse}
        study.records.index["comparison"] = arguments
        comparison = _recorded_comparison(study.records)
        if out:
            comparison.show(study.report, name)
            study.finish()
    return comparison


def _refuse_untaken(options: list[str], specs: Collection[Spec]) -> None:
    """Refuse an option that none of these methods takes, nor any of obk's."""
    for option in options:
        if option not in METHOD_OPTIONS and not any(spec.takes(option) for spec in specs):
            raise InputError(f"none of these methods has the option {option}")


def _all_matrices(names: list[str], in_memory: Mapping[Any, Any]) -> list[str]:
    """The names to run on. Unlike a notebook, `compare` refuses a matrix that cannot be had."""
    for name, A in in_memory.items():
        problems.hold(str(name), A)
    found, missing = problems.available(names, stand_ins=0)
    if missing:
        problems.matrix(missing[0])  # raises the error that says why
    return found


def redraw(records: Records) -> Report:
    """Rebuild the table and the figures of a `compare` from its records.

    Returns
    -------
    Report
        It holds their files, which have not been written.
    """
    name = records.log.stem
    plots.assign_looks(records.index["parameters"]["methods"])
    report = Report(name, keeps_files=True, is_silent=True)
    _recorded_comparison(records).show(report, name, **context.current().request.view)
    return report


def _recorded_comparison(records: Records) -> Comparison:
    rows = [row_of(record) for record in records.experiment("runs")]
    return Comparison(tables.completed(pd.DataFrame(rows)), **records.index["comparison"])
