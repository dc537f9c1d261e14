"""The plots that notebooks of earlier releases draw. Today's use `Comparison` for these."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obk.workbook.showing import captions
from obk.workbook.showing.formatting import text
from obk.workbook.showing.looks import GREY, check_colours, literal, look
from obk.workbook.showing.names import problem_name
from obk.workbook.showing.page import finish, legend_below, log_scale, panels
from obk.workbook.showing.plots import (
    AXES,
    BY_MATRIX,
    checked,
    error_axis,
    k_axis,
    matrices_to_draw,
    name_as_missing,
    traced_costs,
    within_view,
)
from obk.workbook.summarising.cells import middle_runs
from obk.workbook.summarising.variation import varied, with_brackets

HOLLOW: dict[str, Any] = {"label": None, "fillstyle": "none"}


def median_runs(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The `middle_runs` among those that have a trace, or else the first run on each matrix."""
    traced = runs[runs["trace"].notna()]
    return runs.drop_duplicates("matrix") if traced.empty else middle_runs(traced, measure)


def convergence(
    axes: Axes,
    runs: pd.DataFrame,
    title: str,
    against: str = "seconds",
    rse: float = 1e-6,
    colours: Mapping[str, Any] | None = None,
    **style: Any,
) -> None:
    """Draw the error of some runs against their cost, from the first iteration on.

    A curve ends in a filled marker if its run converged, and otherwise in a hollow one.

    Parameters
    ----------
    axes
        The panel to draw on.
    runs
        The runs. Each one that has a trace gets a curve.
    title
        The title of the panel.
    against
        The cost, which is one of `AXES`.
    rse
        The tolerance, which is drawn as a dotted line. An error below a hundredth of it is drawn at
        that level.
    colours
        A Matplotlib colour for any method that should not have its usual one.
    **style
        Matplotlib's properties of a line, which override those of each method.
    """
    rse = captions.tolerance(runs, rse)
    floor = max(rse, 1e-30) / 100
    for run in runs.dropna(subset="trace").itertuples():
        costs = traced_costs(run, checked(against))[1:]
        if not costs.any():
            name_as_missing(axes, run.method, f"counts no {against}")
            continue
        errors = within_view(run.trace["rse"], floor)[1:]
        line = look(run.method, colours) | style
        if run.status == "converged":
            axes.plot(costs, errors, markevery=[-1], **line)
        else:
            axes.plot(costs, errors, markevery=[], **line)
            axes.plot(costs[-1], errors[-1], **(line | HOLLOW))

    axes.set(title=literal(title), xlabel=AXES[against], ylabel="RSE")
    log_scale(axes, "x")
    error_axis(axes, rse)


def median_curves(
    runs: pd.DataFrame,
    drawn: Sequence[str] | None,
    against: str = "seconds",
    rse: float = 1e-6,
    titles: Mapping[str, str] | None = None,
    colours: Mapping[str, Any] | None = None,
) -> tuple[Figure, str]:
    """Draw the `convergence` of each method's median run, with a panel for each matrix.

    Parameters
    ----------
    runs
        The runs.
    drawn
        The matrices to draw. If there are none, they are those of `obk figures --matrices`, or
        else all that have runs.
    against
        The cost, which is one of `AXES`. It also decides which run is the median.
    rse
        The tolerance of the runs.
    titles
        A title for any matrix that should not go by its name.
    colours
        A Matplotlib colour for any method that should not have its usual one.

    Returns
    -------
    figure : Figure
        The new figure.
    caption : str
        A caption for it.

    Raises
    ------
    NotRecorded
        If one of the matrices has no runs.
    InputError
        If `against` is not a cost, or `colours` names a method that has no runs.
    """
    check_colours(colours or {}, list(runs["method"].unique()))
    names = matrices_to_draw(runs, drawn)
    if titles is None:
        titles = {}
    panel_titles = [titles.get(name, name) for name in names]
    runs = runs[runs["matrix"].isin(names)]
    runs = runs.assign(method=with_brackets(runs, "method", varied(runs)))
    rse = captions.tolerance(runs, rse)
    medians = median_runs(runs, checked(against))

    columns = 2 if len(names) <= 8 else 4
    least = 55 if len(names) <= 4 else 30
    figure, axes = panels(len(names), columns, least=least, narrow=len(names) == 1)
    figure.set_label(BY_MATRIX)
    for panel, name, title in zip(axes, names, panel_titles, strict=True):
        convergence(panel, medians[medians["matrix"] == name], title, against, rse, colours)
    legend_below(figure)
    finish(figure)

    sentences = [
        f"The error against {AXES[against]} in each method's median run, from its first iteration "
        f"on, for {captions.in_words(panel_titles)}."
    ]
    if (medians["status"] != "converged").any():
        sentences.append("A hollow mark ends a run that did not converge.")
    if (medians["rse"] < rse / 100).any():
        sentences.append(f"An error below {text(rse / 100)} is drawn at that level.")
    traced = runs[runs["trace"].notna()]
    sentences.append(captions.setting(runs if traced.empty else traced, rse))
    return figure, " ".join(sentences)


def against_k(axes: Sequence[Axes], cells: pd.DataFrame, title: str) -> None:
    """Draw the iterations and the time of OBK-RCM against the number of blocks, k.

    Parameters
    ----------
    axes
        Two panels: one for the iterations, and one for the time.
    cells
        A result of `tables.summarise` by k. Cells that did not converge are left out.
    title
        The title of both panels.
    """
    iterations_panel, time_panel = axes
    finished = cells[cells["converged"]].sort_index()
    style = look("obk-rcm")
    total_style: dict[str, Any] = style | {"label": "set-up and iterations"}
    setup_style: dict[str, Any] = style | HOLLOW | {"label": "set-up alone", "linestyle": ":"}

    iterations_panel.plot(finished["iterations"], **style)
    time_panel.plot(1e3 * finished["seconds"], **total_style)
    time_panel.plot(1e3 * finished["setup_seconds"], **setup_style)
    iterations_panel.locator_params(axis="y", integer=True)
    time_panel.margins(y=0.4)  # room for the legend
    time_panel.legend()
    for panel, measure in ((iterations_panel, "iterations"), (time_panel, "seconds")):
        panel.set(title=literal(title), ylabel=AXES[measure], ylim=0)
        k_axis(panel, cells.index)


def ratios(
    axes: Axes,
    pairs: pd.DataFrame,
    by: str,
    rows: Sequence[str],
    colours: Mapping[str, Any] | None = None,
) -> None:
    """Draw speed-ups as markers in named rows. A ratio that is only a bound is hollow.

    `pairs` comes from `tables.speedups`, and its column `by` says in which of the `rows` each goes.
    """
    groups = pairs.groupby("method", sort=False)
    for number, (method, method_pairs) in enumerate(groups, start=1):
        offset = 0.7 * (number / (len(groups) + 1) - 0.5)  # each method has its height in a row
        heights = method_pairs[by].map(list(rows).index) + offset
        values = method_pairs["ratio"]
        is_exact = method_pairs["bound"] == ""
        style = look(method, colours)
        axes.plot(values[is_exact], heights[is_exact], linestyle="", **style)
        axes.plot(values[~is_exact], heights[~is_exact], linestyle="", **(style | HOLLOW))
    if (pairs["bound"] != "").any():
        axes.plot([], [], "o", color=GREY, fillstyle="none", label="one did not converge")

    axes.axvline(1, color=GREY, linewidth=0.8)
    for row in range(1, len(rows)):
        axes.axhline(row - 0.5, color="0.85", linewidth=0.4, zorder=1)
    labels = [literal(problem_name(row)) for row in rows]
    axes.set(yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.5, -0.5))
