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
from obk.workbook.showing.looks import line, literal, look, tint
from obk.workbook.showing.names import problem_name
from obk.workbook.showing.page import log_scale
from obk.workbook.summarising import variation

ERRORS = {"rse": "RSE", "residual": "relative residual"}
"""The measures of accuracy that a run records, each with the label of its axis."""
POINTS = 200  # on a curve


def convergence(
    axes: Axes,
    runs: pd.DataFrame,
    against: str,
    measure: str,
    tolerance: float | None,
    xscale: str,
    yscale: str,
) -> None:
    """Draw a measure against a cost. Its tolerance is a dotted line, and is None if it has none.

    A curve ends where the median run does, in a hollow marker if the column "is_finished" says that
    some run fell short of its goal.
    """
    is_log = _is_log(xscale)
    is_y_log = _is_log(yscale)
    for method, repeats in runs.dropna(subset="trace").groupby("method", sort=False):
        traces = []
        for run in repeats.itertuples():
            costs = plots.traced_costs(run, against)
            values = np.array(run.trace.get(measure, costs * np.nan), float)
            if measure in ERRORS:
                values = plots.within_view(values, (tolerance or 0) / 3 or 1e-32)
            elif is_y_log:
                values = values.clip((tolerance or 0) / 3 or 1e-32)
            if costs[1:].any() and measure in run.trace:
                traces.append((costs[1:], values[1:]) if is_log else (costs, values))
        if traces:
            fill = "full" if repeats["is_finished"].all() else "none"
            grid, quartiles = _on_one_grid(traces, is_log, is_y_log)
            _draw(axes, str(method), grid, quartiles, markevery=[-1], fillstyle=fill)
        elif repeats["iterations"].any():
            plots.name_as_missing(
                axes, str(method), f"counts no {against if measure in run.trace else measure}"
            )
        else:
            plots.name_as_missing(
                axes, str(method), f"no iteration on {literal(problem_name(run.matrix))}"
            )

    axes.set(xlabel=plots.AXES[against], ylabel=ERRORS.get(measure, literal(measure)))
    if is_log:
        log_scale(axes, "x")
    if tolerance is not None:
        plots.error_axis(axes, tolerance, is_y_log)
    elif is_y_log:
        log_scale(axes, "y")


def _on_one_grid(
    traces: list[tuple[Array, Array]], is_log: bool, is_y_log: bool
) -> tuple[Array, Array]:
    """A grid of costs, and the quartiles of the errors at each.

    A run that has ended keeps its last error.
    """
    starts = [costs[costs > 0].min() if is_log else costs[0] for costs, _ in traces]
    first = float(np.quantile(starts, 0.5, method="higher"))
    last = float(np.quantile([costs[-1] for costs, _ in traces], 0.5, method="higher"))
    grid = np.geomspace(first, last, POINTS) if is_log else np.linspace(first, last, POINTS)
    forward, back = (np.log, np.exp) if is_y_log else (np.asarray, np.asarray)
    curves = [np.interp(grid, costs, forward(values)) for costs, values in traces]
    return grid, back(np.quantile(curves, [0.25, 0.5, 0.75], axis=0))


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
    elif measure in plots.AXES:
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

    axes.set(xlabel=literal(option), ylabel=(plots.AXES | ERRORS).get(measure, literal(measure)))
    if _is_log(xscale):
        log_scale(axes, "x")
    if not is_numeric or len(places) <= 6:
        axes.set_xticks(list(places.values()), [literal(text(value, 6)) for value in places])
    if _is_log(yscale):
        log_scale(axes, "y")


def _draw(axes: Axes, method: str, places: Array, quartiles: Array, **style: Any) -> None:
    lower, median, upper = quartiles
    (curve,) = axes.plot(places, median, **line(method), **style)
    axes.fill_between(places, lower, upper, color=tint(curve.get_color(), 0.2), linewidth=0)


def _is_log(scale: str) -> bool:
    if scale not in ("log", "linear"):
        raise InputError(f'a scale is "log" or "linear", not {scale!r}')
    return scale == "log"
