"""The runs of some methods on some problems, with their table and their figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook.measuring.lineup import reference_among
from obk.workbook.parameters import read_parameter
from obk.workbook.showing import bands, captions, formatting, looks, plots, tables
from obk.workbook.showing.names import method_name
from obk.workbook.showing.report import Report
from obk.workbook.summarising import variation
from obk.workbook.summarising.cells import is_finished

_OTHER_NAMES = {"error": "rse", "RSE": "rse", "IT": "iterations", "CPU": "seconds"}


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs of some methods on some problems, with their table and their figures.

    A cost is "iterations", "epochs", "projections" or "seconds". Runs whose settings differ are
    never averaged: each setting gets its own row, curve or box.

    Each plot returns a plain Matplotlib figure. Given `ax`, which is a panel of yours or one for
    each problem, it draws there instead, and returns the figure that holds it. `xscale` and
    `yscale` are "log" or "linear".

    Attributes
    ----------
    runs
        One row for each run, from `compare`, `Study.solve` or `load`.
    reference
        The method that ratios are measured against: by default OBK-RCM, or else the first.
    rse
        The tolerance of the runs, if they do not hold it themselves.
    colours
        A Matplotlib colour for any method that should not have its usual one.
    """

    runs: pd.DataFrame
    reference: str | None = None
    rse: float = 1e-6
    colours: Mapping[str, Any] = field(default_factory=dict)

    def table(self, columns: Sequence[str] | str | None = None) -> pd.DataFrame:
        """Tabulate the mean costs, and the median error of runs that had a set length.

        Parameters
        ----------
        columns
            A list of the columns to keep, such as ["IT", "CPU"]. Or "matrix", "method" or a swept
            option, for the field's usual table: it has a column for each of those, and IT and CPU
            as rows. There a dagger marks the compiled methods, unless all are.

        Returns
        -------
        DataFrame
            By default it has a row for each method and setting on each problem, and its last
            column is the time over the reference's.
        """
        runs = tables.completed(self.runs)
        reference = self.reference or reference_among(list(runs["method"].unique()), None)
        return tables.costs(runs, reference, columns)

    def setting(self) -> str:
        """Describe the runs, for a caption.

        Returns
        -------
        str
            It says when they stopped, with what options, how many there were, and what an
            iteration is.
        """
        runs = tables.completed(self.runs)
        return captions.setting(runs, self.rse) + captions.iteration_sizes(runs)

    @plots.styled()
    def convergence(
        self,
        against: str = "seconds",
        matrices: Any = None,
        *,
        ax: Any = None,
        xscale: str | None = None,
        yscale: str = "log",
    ) -> Figure:
        """Plot the median error against a cost, with a band between the quartiles of the repeats.

        The cost's axis is linear by default for epochs, and otherwise logarithmic.

        Returns
        -------
        Figure
            It has a panel for each of these matrices, or for all.
        """
        if xscale is None:
            xscale = "linear" if against == "epochs" else "log"
        draw = partial(
            bands.convergence,
            against=plots.checked(against),
            tolerance=captions.tolerance(self.runs, self.rse),
            xscale=xscale,
            yscale=yscale,
        )
        figure = self._by_problem(draw, self._labelled(matrices), ax)
        if ax is None:
            figure.set_label(plots.BY_MATRIX)
        return figure

    @plots.styled()
    def against(
        self,
        option: str,
        measure: str = "iterations",
        matrices: Any = None,
        *,
        ax: Any = None,
        xscale: str = "linear",
        yscale: str = "log",
    ) -> Figure:
        """Plot a sweep: the median cost, "rse" or "residual" against an option, with its band.

        Returns
        -------
        Figure
            It has a panel for each of these matrices, or for all.
        """
        option = {"rse": "tolerance", "epochs": "max_epochs"}.get(option, option)
        if f"{option}_option" in self.runs:
            option = f"{option}_option"
        if option not in self.runs or self.runs[option].isna().all():
            swept = ", ".join(variation.varied(self.runs)) or "none"
            raise InputError(f"these runs have no option {option}; those that vary are {swept}")
        measure = _OTHER_NAMES.get(measure, measure)
        if measure not in bands.ERRORS:
            plots.checked(measure)
        draw = partial(bands.sweep, option=option, measure=measure, xscale=xscale, yscale=yscale)
        return self._by_problem(draw, self._labelled(matrices, but=option), ax)

    @plots.styled()
    def boxplots(self, measure: str = "seconds", *, ax: Any = None, yscale: str = "log") -> Figure:
        """Plot the spread of a cost over the finished runs of each method.

        Returns
        -------
        Figure
            It has a panel for each problem.
        """

        def draw(panel: Axes, runs: pd.DataFrame) -> None:
            costs = runs[plots.checked(measure)].astype(float) * (
                1e3 if measure == "seconds" else 1
            )
            by_method = costs.where(runs["is_finished"]).groupby(runs["method"], sort=False)
            samples = {method: sample.dropna() for method, sample in by_method}
            panel.set_ylabel(plots.AXES[measure])
            named_samples = {method_name(method): sample for method, sample in samples.items()}
            plots.boxes(panel, named_samples, list(samples), has_legend=True)
            if yscale == "log":
                plots.log_scale(panel)
            else:
                panel.set_yscale(yscale)

        return self._by_problem(draw, self._labelled(), ax, height=2.6)

    @plots.styled()
    def profile(self, measure: str = "seconds", *, ax: Any = None, xscale: str = "log") -> Figure:
        """Plot the performance profile of a cost.

        Returns
        -------
        Figure
            For each factor, the share of the problems that a method solves within that factor of
            the least cost.
        """
        runs = self._labelled()
        cells = tables.summarise(runs, "matrix", "method")
        means = cells[plots.checked(measure)].where(cells["converged"])
        cost_name = "CPU time" if measure == "seconds" else measure
        figure, (panel,) = plots.panels(narrow=True) if ax is None else _own_panels(ax, 1)
        with looks.only_for(runs["method"].unique(), self.colours):
            plots.profile(panel, tables.spread(means, "method"), cost_name)
        if xscale != "log":
            panel.set_xscale(xscale)
        _add_legend(figure, [panel], is_ours=ax is None)
        return figure

    @plots.styled()
    def show(self, report: Report, name: str, against: str = "seconds", drawn: Any = None) -> None:
        """Add the table and the figures to a report, with one more figure for each swept option.

        Parameters
        ----------
        report
            Where they go.
        name
            What their names start with.
        against, drawn
            The cost and the matrices in the convergence plot.
        """
        setting = captions.setting(self.runs, self.rse)
        caption = f"The mean cost of each method, with the least time in bold. {self.setting()}"
        report.table(f"{name}_table", _with_least_times_in_bold(self.table()), caption)

        self.show_convergence(report, f"{name}_convergence", against, drawn)

        caption = f"The time of each finished run. {setting}"
        report.figure(f"{name}_boxplots", self.boxplots(), caption)

        caption = (
            f"Performance profile on {', '.join(self.runs['matrix'].unique())}: the share of them "
            f"that a method solves within each factor of the least time. {setting}"
        )
        report.figure(f"{name}_profile", self.profile(), caption)

        measure = "rse" if tables.has_fixed_length(self.runs) else "iterations"
        for option in variation.varied(self.runs):
            caption = (
                f"The effect of {option}: the median over the repeats, with a band between the "
                f"quartiles. {setting}"
            )
            report.figure(f"{name}_{option}", self.against(option, measure), caption)

    @plots.styled()
    def show_convergence(
        self,
        report: Report,
        name: str,
        against: str = "seconds",
        matrices: Any = None,
        *,
        xscale: str | None = None,
        remark: str = "",
    ) -> None:
        """Add the `convergence` plot to a report, with a caption that ends in any `remark`."""
        names = plots.matrices_to_draw(self.runs, read_parameter("drawn", matrices))
        drawn = self.runs[self.runs["matrix"].isin(names)]
        traced = drawn.dropna(subset="trace")
        hollow = (
            ""
            if is_finished(traced).all()
            else " A hollow mark ends a method that did not always reach its goal."
        )
        caption = (
            f"Convergence against {plots.AXES[plots.checked(against)]}: the median over the "
            f"repeats, with a band between the quartiles.{hollow} "
            f"{captions.setting(drawn if traced.empty else traced, self.rse)} {remark}"
        )
        report.figure(name, self.convergence(against, names, xscale=xscale), caption.strip())

    def _labelled(self, matrices: Any = None, but: str = "") -> pd.DataFrame:
        """The runs on these matrices, with their settings in the labels."""
        runs = tables.completed(self.runs)
        looks.check_colours(self.colours, list(runs["method"].unique()))
        names = plots.matrices_to_draw(runs, read_parameter("drawn", matrices))
        chosen = pd.concat(runs[runs["matrix"] == name] for name in names)
        chosen = chosen.assign(is_finished=is_finished(chosen))
        return variation.with_settings_in_labels(chosen, but)

    def _by_problem(
        self,
        draw: Callable[[Axes, pd.DataFrame], None],
        runs: pd.DataFrame,
        ax: Any,
        height: float = 2.4,
    ) -> Figure:
        """Draw a panel for each problem."""
        by_problem = runs.groupby("matrix", sort=False)
        count = len(by_problem)
        if ax is None:
            columns = 2 if count <= 8 else 4
            least = 55 if count <= 4 else 30
            figure, axes = plots.panels(
                count, columns, height=height, least=least, narrow=count == 1
            )
        else:
            figure, axes = _own_panels(ax, count)
        with looks.only_for(runs["method"].unique(), self.colours):
            for panel, (name, problem_runs) in zip(axes, by_problem, strict=True):
                panel.set_title(plots.literal(str(name)))
                draw(panel, problem_runs)
        _add_legend(figure, axes, is_ours=ax is None)
        return plots.finish(figure) if ax is None else figure

    def __repr__(self) -> str:
        return f"{formatting.to_markdown(self.table())}\n{self.setting()}"

    def _repr_html_(self) -> str:
        return f"{formatting.to_html(self.table())}<p>{formatting.html_text(self.setting())}</p>"


def _own_panels(ax: Any, count: int) -> tuple[Figure, list[Axes]]:
    """The caller's figure and panels."""
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise InputError(f"ax must hold one panel for each problem, {count}, but holds {len(axes)}")
    return axes[0].figure, axes


def _add_legend(figure: Figure, axes: list[Axes], is_ours: bool) -> None:
    if is_ours:
        plots.legend_below(figure)
    elif len(axes[0].get_legend_handles_labels()[0]) > 1:
        axes[0].legend()


def _with_least_times_in_bold(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of `Comparison.table` that marks the least time on each matrix."""
    table = table.astype(object)
    marked_times = []
    for _, times in table["CPU (s)"].groupby("Matrix", sort=False):
        marked_times += tables.in_bold(times)
    table["CPU (s)"] = pd.Series(marked_times, table.index, dtype=object)
    return table
