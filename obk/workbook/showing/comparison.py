"""The runs of some methods on some problems, with their table and their figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook import context
from obk.workbook.measuring.lineup import reference_among
from obk.workbook.parameters import read_parameter
from obk.workbook.showing import bands, captions, formatting, looks, plots, tables
from obk.workbook.showing.grid import evenly
from obk.workbook.showing.names import labelled, method_name, problem_name
from obk.workbook.showing.report import Report
from obk.workbook.summarising import variation
from obk.workbook.summarising.cells import is_finished, measures_of

_OTHER_NAMES = {"error": "rse", "RSE": "rse", "IT": "iterations", "CPU": "seconds"}

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _in_its_style(method: _Method) -> _Method:
    """Run a method of a comparison with that comparison's labels, and in obk's style."""

    @wraps(method)
    def styled(self: "Comparison", *arguments: Any, **keywords: Any) -> Any:
        with plots.styled(), labelled(self.labels or {}):
            return method(self, *arguments, **keywords)

    return cast(_Method, styled)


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
    labels
        What to call any of the methods and the problems. Mathematics between dollars is typeset.
    """

    runs: pd.DataFrame
    reference: str | None = None
    rse: float = 1e-6
    colours: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[Any, str] | None = None

    @_in_its_style
    def table(
        self,
        columns: Sequence[str] | str | None = None,
        *,
        rows: Sequence[str] | None = None,
        statistic: str = "mean",
    ) -> pd.DataFrame:
        """Tabulate the costs, and the median error of runs that had a set length.

        Parameters
        ----------
        columns
            A list of the columns to keep, such as ["IT", "CPU"]. Or "matrix", "method" or a swept
            option, for the field's usual table, which has a column for each of those. There the
            best cost is marked for bold type, and a dagger marks the compiled methods, unless all
            are.
        rows
            What that table gives for each method: by default "IT" and "CPU". "Speed-up" is a
            method's time divided by the reference's, and "Solved" the share of its runs that
            reached their goal. Any other column of the default table will do too.
        statistic
            "mean", or "median" for the medians with their quartiles in brackets.

        Returns
        -------
        DataFrame
            By default it has a row for each method and setting on each problem, and its last
            column is the time over the reference's.
        """
        return tables.costs(
            tables.completed(self.runs), self._reference(), columns, rows, statistic
        )

    def _reference(self) -> str:
        methods = list(self.runs["method"].unique())
        return reference_among(methods, None) if self.reference is None else self.reference

    @_in_its_style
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

    @_in_its_style
    def convergence(
        self,
        against: str = "seconds",
        matrices: Any = None,
        *,
        measure: str | None = None,
        ax: Any = None,
        xscale: str | None = None,
        yscale: str | None = None,
    ) -> Figure:
        """Plot the median error against a cost, with a band between the quartiles of the repeats.

        `measure` names one of your own to plot, in place of the one that the runs stopped on. Its
        axis is then linear by default, and so is that of epochs. The others are logarithmic.

        Returns
        -------
        Figure
            It has a panel for each of these matrices, or for all.
        """
        runs = self._labelled(matrices)
        traced = [
            name for trace in runs["trace"].dropna() for name in trace if name not in plots.AXES
        ]
        goal = next(iter([*runs.get("goal", pd.Series()).dropna(), *traced]), "rse")
        measure = _OTHER_NAMES.get(measure or goal, measure or goal)
        if traced and measure not in traced:
            known = ", ".join(dict.fromkeys(traced))
            raise InputError(f"these runs have no history of {measure}, only of {known}")
        draw = partial(
            bands.convergence,
            against=plots.checked(against),
            measure=measure,
            tolerance=captions.tolerance(self.runs, self.rse) if measure == goal else None,
            xscale=xscale or ("linear" if against == "epochs" else "log"),
            yscale=yscale or ("log" if measure == goal else "linear"),
        )
        figure = self._by_problem(draw, runs, ax)
        if ax is None:
            figure.set_label(plots.BY_MATRIX)
        return figure

    @_in_its_style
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
        """Plot a sweep: the median of a cost or a last measure, such as "rse", against an option.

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
        if measure not in (*bands.ERRORS, *measures_of(self.runs)):
            plots.checked(measure)
        draw = partial(bands.sweep, option=option, measure=measure, xscale=xscale, yscale=yscale)
        return self._by_problem(draw, self._labelled(matrices, but=option), ax)

    @_in_its_style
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

    @_in_its_style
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
            # A method that solves a problem, but does not count this cost, has not failed.
            is_uncounted = (cells["converged"] & means.isna()).groupby("method", sort=False).any()
            by_method = tables.spread(means, "method")
            plots.profile(panel, by_method.loc[:, ~is_uncounted], cost_name)
            for method in is_uncounted.index[is_uncounted]:
                plots.name_as_missing(panel, method, f"counts no {measure}")
        if xscale != "log":
            panel.set_xscale(xscale)
        _add_legend(figure, [panel], is_ours=ax is None)
        return plots.finish(figure) if ax is None else figure

    @_in_its_style
    def show(self, report: Report, name: str, against: str = "seconds", drawn: Any = None) -> None:
        """Add two tables and the figures to a report, and one more for each measure and sweep.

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
        sizes = captions.iteration_sizes(tables.completed(self.runs))
        caption = f"The mean cost of each method, with the least time in bold. {setting}"
        report.table(f"{name}_table", _with_least_times_in_bold(self.table()), caption, notes=sizes)

        view = context.current().request.view
        is_fixed = tables.has_fixed_length(self.runs)
        rows = view.get(
            "rows",
            ["RSE" if is_fixed else "IT", *measures_of(self.runs), "CPU", "Speed-up", "Solved"],
        )
        statistic = view.get("statistic", "median")
        values = "medians, with their quartiles in brackets" if statistic == "median" else "means"
        caption = (
            f"The {values}, and the least cost on each problem in bold. A speed-up is a method's "
            f"time divided by that of {method_name(self._reference())}. {setting}"
        )
        summary = self.table("matrix", rows=rows, statistic=statistic)
        report.table(f"{name}_summary", summary, caption, notes=sizes)

        self.show_convergence(report, f"{name}_convergence", against, drawn)
        for measure in sorted(set(measures_of(self.runs)) - set(self.runs.get("goal", ()))):
            self.show_convergence(report, f"{name}_{measure}", against, drawn, measure=measure)

        caption = f"The time of each finished run. {setting}"
        report.figure(f"{name}_boxplots", self.boxplots(), caption)

        caption = (
            f"Performance profile on {', '.join(map(problem_name, self.runs['matrix'].unique()))}: "
            f"the share of them that a method solves within each factor of the least "
            f"time. {setting}"
        )
        report.figure(f"{name}_profile", self.profile(), caption)

        measure = "rse" if is_fixed else "iterations"
        for option in variation.varied(self.runs):
            caption = (
                f"The effect of {option}: the median over the repeats, with a band between the "
                f"quartiles. {setting}"
            )
            report.figure(f"{name}_{option}", self.against(option, measure), caption)

    @_in_its_style
    def show_convergence(
        self,
        report: Report,
        name: str,
        against: str = "seconds",
        matrices: Any = None,
        *,
        measure: str | None = None,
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
            f"{measure or 'Convergence'} against {plots.AXES[plots.checked(against)]}: the "
            f"median over the repeats, with a band between the quartiles.{hollow} "
            f"{captions.setting(drawn if traced.empty else traced, self.rse)} {remark}"
        )
        figure = self.convergence(against, names, measure=measure, xscale=xscale)
        report.figure(name, figure, caption.strip())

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
                panel.set_title(plots.literal(problem_name(str(name))))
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
    table["CPU (s)"] = pd.Series(evenly(marked_times), table.index, dtype=object)
    return table
