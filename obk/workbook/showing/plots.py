"""The plots that several notebooks draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook.measuring.experiments import cell_counts
from obk.workbook.measuring.imaging import unpacked
from obk.workbook.measuring.problems import canonical
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing import request, tables
from obk.workbook.showing.formatting import text

# A notebook finds the looks and the layout here too.
from obk.workbook.showing.looks import (  # noqa: F401
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    assign_looks,
    literal,
    look,
    mark,
)  # fmt: skip
from obk.workbook.showing.page import (  # noqa: F401
    ONE_COLUMN,
    STYLE,
    TWO_COLUMNS,
    finish,
    legend_below,
    letters_across,
    log_scale,
    panels,
    styled,
)  # fmt: skip

AXES = {"iterations": "iterations", "projections": "projections", "seconds": "CPU time (ms)"}
SHADING = "The shade of a point is the share of the entries around it that are nonzero."

LONGEST_SLANTED = 12  # letters

_UPRIGHT: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90}
_SHADES = ListedColormap(mpl.colormaps["Blues"](np.linspace(0.08, 1, 128))).with_extremes(
    bad="white"
)


def spy(axes: Axes, sketch: dict[str, Any], title: str) -> None:
    (m, n), counts = sketch["shape"], cell_counts(sketch)
    fill = counts if "bits" in sketch else counts * counts.size / (m * n)
    shades = np.ma.masked_equal(fill, 0)
    axes.imshow(shades, _SHADES, PowerNorm(0.3, 0, 1), extent=(0, n, m, 0), interpolation="none")
    axes.set(title=literal(title), xticks=[], yticks=[], anchor="N")
    axes.spines[:].set_visible(True)
    if m > n:  # as high as a square beside it
        axes.set_xlim((n - m) / 2, (n + m) / 2)
        for side, across, place in (("left", "top", 0), ("right", "bottom", n)):
            axes.spines[side].set_position(("data", place))
            axes.spines[across].set_bounds(0, n)


def patterns(sketches: Sequence[tuple[dict[str, Any], str]], columns: int = 0) -> Figure:
    """Sparsity patterns under their titles, with a key to the shades."""
    aspect = max(min(sketch["shape"][0] / sketch["shape"][1], 1) for sketch, _ in sketches)
    figure, axes = panels(len(sketches), columns, least=27, aspect=aspect, narrow=len(sketches) < 3)
    for panel, (sketch, title) in zip(axes, sketches, strict=True):
        spy(panel, sketch, title)
    if "bits" not in sketches[0][0]:  # release 0.1.0 recorded no shades
        figure.set_figheight(figure.get_figheight() + 0.5)
        share = min(3 / figure.get_figwidth(), 0.9)
        key = figure.colorbar(
            axes[0].images[0], ax=axes, location="bottom", shrink=share, aspect=40
        )
        key.set_ticks([1e-4, 1e-2, 0.1, 1], labels=["0.01%", "1%", "10%", "100%"])
        for panel in axes:
            panel.set_anchor("N")  # the key has moved them
    return figure


def pictures(images: dict[str, str]) -> Figure:
    """Images that `imaging.packed` made, side by side under their titles."""
    figure, axes = panels(len(images), least=27, aspect=1)
    for panel, (title, image) in zip(axes, images.items(), strict=True):
        panel.imshow(unpacked(image), "gray", vmin=0, vmax=1, interpolation="none")
        panel.set_title(title)
        panel.set_axis_off()
    return figure


def checked(measure: str) -> str:
    if measure not in AXES:
        raise InputError(f"a cost is one of {', '.join(AXES)}, not {measure!r}")
    return measure


def convergence(
    axes: Axes,
    runs: pd.DataFrame,
    title: str,
    against: str = "seconds",
    rse: float = 1e-6,
    **style: Any,
) -> None:
    """The RSE of each run that has a trace, against iterations, projections or time."""
    floor = max(rse, 1e-30) / 100
    for run in runs.dropna(subset="trace").itertuples():
        trace = dict(run.trace)
        if checked(against) not in trace:  # records of release 0.1.0 have only the total
            pace = run.projections / max(run.iterations, 1)
            trace[against] = pace * np.array(trace["iterations"])
        spent = np.array(trace[against], float)[1:] * (1e3 if against == "seconds" else 1)
        if spent.any():
            errors = np.maximum(np.array(trace["rse"], float)[1:], floor)
            own, has_converged = look(run.method) | style, run.status == "converged"
            axes.plot(spent, errors, markevery=[-1] * has_converged, **own)
            if not has_converged:
                own.update(label=None, fillstyle="none")
                axes.plot(spent[-1], errors[-1], **own)
    axes.axhline(rse or floor, color=GREY, linewidth=0.6, linestyle=":")
    axes.set(title=literal(title), xlabel=AXES[against], ylabel="RSE", yscale="log")
    axes.update_datalim([(1, floor), (1, 1)], updatex=False)
    log_scale(axes, "x")
    log_scale(axes)
    axes.set_ylim(floor / 2, 2)


def median_curves(
    runs: pd.DataFrame,
    drawn: Sequence[str] | None,
    against: str = "seconds",
    rse: float = 1e-6,
    titles: Mapping[str, str] | None = None,
) -> tuple[Figure, str]:
    """A panel for each of these matrices, or for all, with the median runs; and a caption."""
    had = list(runs["matrix"].unique())
    drawn = drawn or request.current().view.get("drawn")
    names = [name if name in had else canonical(name) for name in drawn or had]
    if lacking := [name for name in names if name not in had]:
        raise NotRecorded(f"there are no runs on {', '.join(lacking)}, only on {', '.join(had)}")
    runs, titles = runs[runs["matrix"].isin(names)], titles or {}
    middle = tables.median_runs(runs, checked(against))
    columns, least = (4, 30) if len(names) > 8 else (2, 55 if len(names) <= 4 else 30)
    figure, axes = panels(len(names), columns, least=least, narrow=len(names) == 1)
    figure.set_label(request.BY_MATRIX)
    for panel, name in zip(axes, names, strict=True):
        convergence(panel, middle[middle["matrix"] == name], titles.get(name, name), against, rse)
    legend_below(figure)
    traced = runs[runs["trace"].notna()]
    caption = (
        f"The error against {AXES[against]} in each method's median run, from its first iteration "
        f"on, for {'; '.join(titles.get(name, name) for name in names)}."
        + " A hollow mark ends a run that did not converge."
        * bool((middle["status"] != "converged").any())
        + f" An error below {text(rse / 100)} is drawn at that level."
        * bool((middle["rse"] < rse / 100).any())
    )
    return finish(figure), f"{caption} {tables.setting(traced if len(traced) else runs, rse)}"


def ratios(axes: Axes, pairs: pd.DataFrame, by: str, rows: Sequence[str]) -> None:
    """The ratios of `tables.speedups`, in these rows. One that is only a bound is hollow."""
    groups = pairs.groupby("method", sort=False)
    for number, (method, own) in enumerate(groups, start=1):
        places = own[by].map(list(rows).index) + 0.7 * (number / (len(groups) + 1) - 0.5)
        is_exact = own["bound"] == ""
        axes.plot(own["ratio"][is_exact], places[is_exact], linestyle="", **look(method))
        hollow: dict[str, Any] = look(method) | {"label": None, "fillstyle": "none"}
        axes.plot(own["ratio"][~is_exact], places[~is_exact], linestyle="", **hollow)
    if (pairs["bound"] != "").any():
        axes.plot([], [], "o", color=GREY, fillstyle="none", label="only a bound")
    axes.axvline(1, color=GREY, linewidth=0.8)
    for row in range(1, len(rows)):
        axes.axhline(row - 0.5, color="0.85", linewidth=0.4, zorder=1)
    axes.set(yticks=range(len(rows)), yticklabels=map(literal, rows), ylim=(len(rows) - 0.5, -0.5))


def boxes(
    axes: Axes, samples: dict[Any, Any], methods: Sequence[str], *, has_legend: bool = False
) -> None:
    """A box for each sample, in its method's colour, with every run as a point.

    If the figure will have a `legend_below`, names that would crowd out the boxes are left for it.
    """
    for position, (values, method) in enumerate(zip(samples.values(), methods, strict=True)):
        colour, marker = mark(method)
        line = {"color": colour, "linewidth": 0.9}
        parts: dict[str, Any] = dict.fromkeys(
            ("boxprops", "whiskerprops", "capprops", "medianprops"), line
        )
        axes.boxplot(values, positions=[position], widths=0.6, showfliers=False, **parts)
        if not len(values):
            place = axes.get_xaxis_transform()
            axes.text(position, 0.5, "not converged", transform=place, color=colour, **_UPRIGHT)
        spread = position + np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        axes.plot(spread, values, marker, color=colour, markersize=2, alpha=0.7)
    labels = [literal(str(label)) for label in samples]
    is_crowded = len(labels) * max(map(len, labels), default=0) > 0.9 * letters_across(axes)
    if has_legend and is_crowded and max(map(len, labels)) > LONGEST_SLANTED:
        for method in methods:
            axes.plot([], [], **look(method))
        labels = [""] * len(labels)
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(samples)), labels, **slanted if is_crowded else {})


def profile(axes: Axes, costs: pd.DataFrame, measure: str) -> None:
    """Dolan and Moré's profile of a cost by system and solver. NaN means that it did not finish."""
    behind = costs.div(costs.min(axis=1), axis=0)
    factors = np.geomspace(1, 2 * np.nanmax(behind.to_numpy(float), initial=1), 400)
    for number, solver in enumerate(behind):
        share = [(behind[solver] <= factor).mean() for factor in factors]
        axes.step(factors, share, where="post", markevery=(9 * number % 70, 70), **look(solver))
    axes.set(xlabel=f"{measure} over the best", ylabel="share of the systems", ylim=(-0.02, 1.02))
    log_scale(axes, "x")


def against_k(axes: Sequence[Axes], cells: pd.DataFrame, title: str) -> None:
    """OBK-RCM's iterations on the first axes and its time on the second, from cells by k."""
    finished = cells[cells["converged"]].sort_index()
    style, total, set_up = (look("obk-rcm") for _ in range(3))
    total.update(label="set-up and iterations")
    set_up.update(label="set-up alone", linestyle=":", fillstyle="none")
    axes[0].plot(finished["iterations"], **style)
    axes[1].plot(1e3 * finished["seconds"], **total)
    axes[1].plot(1e3 * finished["setup_seconds"], **set_up)
    axes[1].margins(y=0.4)  # room for the legend
    axes[1].legend()
    for panel, label in zip(axes, ("iterations", "CPU time (ms)"), strict=True):
        panel.set(title=literal(title), ylabel=label, ylim=0)
        k_axis(panel, cells.index)


def k_axis(axes: Axes, counts: Any) -> None:
    axes.set(xscale="log", xlabel="blocks, k")
    counts = sorted(counts)
    places = np.log(counts) * letters_across(axes) / (np.ptp(np.log(counts)) or 1)
    labels, last = [], np.inf
    for count, place in zip(counts[::-1], places[::-1], strict=True):
        has_room = last - place > len(str(count)) + 0.9
        labels.append(str(count) * bool(has_room))
        last = place if has_room else last
    axes.set_xticks(counts, labels[::-1])
    axes.minorticks_off()
