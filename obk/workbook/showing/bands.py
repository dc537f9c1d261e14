"""Plots of the median over the repeats, with a band between the quartiles.

Each draws on one panel, from the runs on one problem, with a curve for each method.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from obk.core.arrays import Array
from obk.core.errors import InputError
from obk.workbook.showing import plots
from obk.workbook.showing.formatting import text
from obk.workbook.showing.looks import literal, look
from obk.workbook.showing.page import log_scale
from obk.workbook.summarising import variation

ERRORS = {"rse": "RSE", "residual": "relative residual"}
"""The measures of accuracy that a run records, each with the label of its axis."""
POINTS = 200  # on a curve


def convergence(
    axes: Axes, runs: pd.DataFrame, against: str, tolerance: float, xscale: str, yscale: str
) -> None:
    """Draw the error, or the residual if the runs stopped on that, against a cost.

    A curve ends where the median run does, in a hollow marker if the column "is_finished" says that
    some run fell short of its goal. The tolerance is a dotted line, unless it is 0.
    """
    is_log = _is_log(xscale)
    floor = tolerance / 3 or 1e-32
    measure = "rse"
    for method, repeats in runs.dropna(subset="trace").groupby("method", sort=False):
        traces = []
        for run in repeats.itertuples():
            measure = "rse" if "rse" in run.trace else "residual"
            costs = plots.traced_costs(run, against)
            errors = plots.within_view(run.trace[measure], floor)
            if costs[1:].any():
                traces.append((costs[1:], errors[1:]) if is_log else (costs, errors))
        if not traces:
            plots.name_as_missing(axes, str(method), f"counts no {against}")
            continue
        costs, quartiles = _on_one_grid(traces, is_log)
        fill = "full" if repeats["is_finished"].all() else "none"
        _draw(axes, str(method), costs, quartiles, markevery=[-1], fillstyle=fill)

    axes.set(xlabel=plots.AXES[against], ylabel=ERRORS[measure])
    if is_log:
        log_scale(axes, "x")
    plots.error_axis(axes, tolerance, _is_log(yscale))


def _on_one_grid(traces: list[tuple[Array, Array]], is_log: bool) -> tuple[Array, Array]:
    """A grid of costs, and the quartiles of the errors at each.

    A run that has ended keeps its last error.
    """
    starts = [costs[costs > 0].min() if is_log else costs[0] for costs, _ in traces]
    first = float(np.quantile(starts, 0.5, method="higher"))
    last = float(np.quantile([costs[-1] for costs, _ in traces], 0.5, method="higher"))
    grid = np.geomspace(first, last, POINTS) if is_log else np.linspace(first, last, POINTS)
    logarithms = [np.interp(grid, costs, np.log(errors)) for costs, errors in traces]
    return grid, np.exp(np.quantile(logarithms, [0.25, 0.5, 0.75], axis=0))


def sweep(
    axes: Axes, runs: pd.DataFrame, option: str, measure: str, xscale: str, yscale: str
) -> None:
    """Draw a cost or a final error against the values of an option.

    A cost is drawn only where every repeat reached its goal. A method that does not have the option
    is a level, dashed line.
    """
    chosen = variation.values(runs, option)
    distinct = [value for value in chosen.unique() if value != ""]
    is_numeric = all(type(value) in (int, float) for value in distinct)
    places = {value: value if is_numeric else i for i, value in enumerate(distinct)}
    results = runs[measure].astype(float)
    if measure in ERRORS:
        results = results.clip(1e-32, plots.LARGEST_ERROR)
    else:
        is_finished = runs["is_finished"].groupby([runs["method"], chosen]).transform("all")
        results = results.where(is_finished) * (1e3 if measure == "seconds" else 1)

    for method in runs["method"].unique():
        is_own = runs["method"] == method
        by_value = results[is_own].groupby(chosen[is_own].map(places), dropna=False)
        quartiles = by_value.quantile(np.array([0.25, 0.5, 0.75])).unstack()
        if quartiles.isna().all(axis=None):
            plots.name_as_missing(axes, method, "no result")
        elif quartiles.index.isna().all():
            style = look(method)
            style.update(marker="", linestyle="--")
            axes.axhline(quartiles.iloc[0, 1], **style)
        else:
            _draw(axes, method, quartiles.index.to_numpy(), quartiles.to_numpy().T)

    axes.set(xlabel=literal(option), ylabel=(plots.AXES | ERRORS)[measure])
    if _is_log(xscale):
        log_scale(axes, "x")
    if not is_numeric or len(places) <= 6:
        axes.set_xticks(list(places.values()), [literal(text(value, 6)) for value in places])
    if _is_log(yscale):
        log_scale(axes, "y")


def _draw(axes: Axes, method: str, places: Array, quartiles: Array, **style: Any) -> None:
    lower, median, upper = quartiles
    (line,) = axes.plot(places, median, **look(method), **style)
    axes.fill_between(places, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)


def _is_log(scale: str) -> bool:
    if scale not in ("log", "linear"):
        raise InputError(f'a scale is "log" or "linear", not {scale!r}')
    return scale == "log"
