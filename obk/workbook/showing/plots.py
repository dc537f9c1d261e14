"""The plots that several notebooks draw.

A notebook also finds here the colours and markers (from `looks`) and the layout (from `page`).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.workbook import context
from obk.workbook.measuring.experiments import cell_counts
from obk.workbook.measuring.imaging import unpacked
from obk.workbook.measuring.problems import canonical
from obk.workbook.recording.records import NotRecorded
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
    line,
    literal,
    look,
    mark,
    shades,
    tint,
)
from obk.workbook.showing.page import (  # noqa: F401
    finish,
    legend_below,
    letters_across,
    log_scale,
    panels,
    styled,
)

BY_MATRIX = "by matrix"
"""The label of a figure whose matrices can be chosen."""
AXES = {
    "iterations": "iterations",
    "epochs": "epochs",
    "projections": "projections",
    "seconds": "CPU time (ms)",
}
"""The costs that can be plotted, each with the label of its axis."""
SHADING = "The shade of a point is the share of the entries around it that are nonzero."
"""A sentence for the caption of a sparsity pattern."""
LARGEST_ERROR = 1e4
"""The level at which a plot draws a run that has diverged further."""
FEWEST_FOR_A_BOX = 5
"""A smaller sample is drawn as its points and their median."""
LONGEST_SLANTED = 12
"""The most letters of a name under a crowded box plot, if a legend can take longer ones."""

_UPRIGHT: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90}
_SLANTED: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}


def spy(axes: Axes, sketch: dict[str, Any], title: str) -> None:
    """Draw the sparsity pattern of a matrix, shaded by the share of nonzero entries.

    Parameters
    ----------
    axes
        The panel to draw on.
    sketch
        The pattern, from `experiments.sketch`.
    title
        The title of the panel.
    """
    m, n = sketch["shape"]
    counts = cell_counts(sketch)
    shares = counts * counts.size / (m * n) if "digits" in sketch else counts
    nonzero = np.ma.masked_equal(shares, 0)
    axes.imshow(nonzero, shades(0.55), LogNorm(1e-4, 1), extent=(0, n, m, 0), interpolation="none")
    axes.set(title=literal(title), xticks=[], yticks=[], anchor="N")
    axes.spines[:].set_visible(True)
    if m > n:
        # A tall matrix gets a square panel like its neighbours, with the frame around the matrix.
        axes.set_xlim((n - m) / 2, (n + m) / 2)
        axes.spines["left"].set_position(("data", 0))
        axes.spines["right"].set_position(("data", n))
        axes.spines["top"].set_bounds(0, n)
        axes.spines["bottom"].set_bounds(0, n)


def patterns(sketches: Sequence[tuple[dict[str, Any], str]], columns: int = 0) -> Figure:
    """Draw several sparsity patterns, with a key to their shades.

    Parameters
    ----------
    sketches
        For each panel, a sketch and a title, as `spy` takes them.
    columns
        The number of panels in a row. 0 puts them all in one row.

    Returns
    -------
    Figure
        The new figure.
    """
    shapes = [sketch["shape"] for sketch, _ in sketches]
    aspect = min(max(m / n for m, n in shapes), 1)
    figure, axes = panels(len(sketches), columns, least=27, aspect=aspect, narrow=len(sketches) < 3)
    for panel, (sketch, title) in zip(axes, sketches, strict=True):
        spy(panel, sketch, title)
    if all("digits" in sketch for sketch, _ in sketches):  # the first release recorded no shades
        _add_key_to_shades(figure, axes)
    return figure


def _add_key_to_shades(figure: Figure, axes: list[Axes]) -> None:
    figure.set_figheight(figure.get_figheight() + 0.65)
    share = min(3 / figure.get_figwidth(), 0.9)  # at most 3 inches long
    key = figure.colorbar(axes[0].images[0], ax=axes, location="bottom", shrink=share, aspect=40)
    key.set_ticks([1e-4, 1e-3, 1e-2, 0.1, 1], labels=["0.01", "0.1", "1", "10", "100"])
    key.minorticks_off()
    key.set_label("nonzero entries (%)")
    for panel in axes:
        panel.set_anchor("N")  # the key has moved them


def pictures(images: dict[str, str]) -> Figure:
    """Draw grey images side by side.

    Parameters
    ----------
    images
        Each image, from `imaging.packed`, under its title.

    Returns
    -------
    Figure
        The new figure.
    """
    figure, axes = panels(len(images), least=27, aspect=1)
    for panel, (title, image) in zip(axes, images.items(), strict=True):
        panel.imshow(unpacked(image), "gray", vmin=0, vmax=1, interpolation="none")
        panel.set_title(title)
        panel.set_axis_off()
    return figure


def checked(measure: str) -> str:
    """The same measure, or an InputError if it is not one of the costs in `AXES`."""
    if measure not in AXES:
        raise InputError(f"a cost is one of {', '.join(AXES)}, not {measure!r}")
    return measure


def within_view(errors: Sequence[Any] | np.ndarray, floor: float) -> np.ndarray:
    """The errors clipped between `floor` and `LARGEST_ERROR`, which also stands for an overflow."""
    return np.nan_to_num(np.array(errors, float), nan=LARGEST_ERROR).clip(floor, LARGEST_ERROR)


def error_axis(axes: Axes, tolerance: float, is_log: bool = True) -> None:
    """Scale the y axis of a panel of errors, and mark the tolerance unless it is 0."""
    if tolerance:
        axes.axhline(tolerance, color=GREY, linewidth=0.6, linestyle=":")
    if not is_log:
        return
    axes.set_yscale("log")
    axes.update_datalim([(1, tolerance or 1), (1, 1)], updatex=False)
    log_scale(axes, "y")
    axes.set_ylim(axes.yaxis.get_minpos() / 2, 2 * axes.dataLim.ymax)


def name_as_missing(axes: Axes, method: str, why: str) -> None:
    """Give a method that has no curve an entry in the legend, which says why."""
    style = look(method)
    style.update(label=f"{style['label']} ({why})", linestyle="")
    axes.plot([], [], **style)


def traced_costs(run: Any, measure: str) -> np.ndarray:
    """The cost at each point of a run's trace, in the unit of its axis, or 0 if not counted."""
    costs = np.array(run.trace.get(measure, [0] * len(run.trace["iterations"])), float)
    return 1e3 * costs if measure == "seconds" else costs


def matrices_to_draw(runs: pd.DataFrame, drawn: Sequence[str] | None) -> list[str]:
    """The matrices that were asked for, as the runs spell them, or all if none were."""
    recorded = list(runs["matrix"].unique())
    if not drawn:
        drawn = context.current().request.view.get("drawn")
    if not drawn:
        return recorded
    names = [name if name in recorded else canonical(name) for name in drawn]
    lacking = [name for name in names if name not in recorded]
    if lacking:
        raise NotRecorded(
            f"there are no runs on {', '.join(lacking)}, only on {', '.join(recorded)}"
        )
    return names


def boxes(
    axes: Axes, samples: dict[Any, Any], methods: Sequence[str], *, has_legend: bool = False
) -> None:
    """Draw a box plot of each sample that is large enough for one, with every value as a point.

    Parameters
    ----------
    axes
        The panel to draw on.
    samples
        The values of each box, under its name. An empty sample is marked "not converged".
    methods
        The method of each box, which gives it its colour and marker.
    has_legend
        Whether the figure will get a `legend_below`. If so, names that would crowd out the boxes
        are left to the legend.
    """
    for position, (values, method) in enumerate(zip(samples.values(), methods, strict=True)):
        _box(axes, position, values, method)

    positions = range(len(samples))
    axes.set_xlim(-0.5, len(samples) - 0.5)
    labels = [literal(str(label)) for label in samples]
    longest = max((len(label) for label in labels), default=0)
    is_crowded = len(labels) * longest > 0.9 * letters_across(axes)
    if not is_crowded:
        axes.set_xticks(positions, labels)
        return
    if has_legend and longest > LONGEST_SLANTED:
        for method in methods:
            axes.plot([], [], **look(method))  # only an entry for the legend
        labels = [""] * len(labels)
    axes.set_xticks(positions, labels, **_SLANTED)


def _box(axes: Axes, position: int, values: Any, method: str) -> None:
    colour, marker = mark(method)
    stroke = {"color": colour, "linewidth": 0.9}
    if len(values) >= FEWEST_FOR_A_BOX:
        strokes: dict[str, Any] = dict.fromkeys(
            ("boxprops", "whiskerprops", "capprops", "medianprops"), stroke
        )
        axes.boxplot(values, positions=[position], widths=0.6, showfliers=False, **strokes)
    elif len(values) > 0:
        axes.hlines(np.median(values), position - 0.3, position + 0.3, **stroke)
    if len(values) == 0:
        transform = axes.get_xaxis_transform()  # so that 0.5 is halfway up the panel
        axes.text(position, 0.5, "not converged", transform=transform, color=colour, **_UPRIGHT)
    offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
    axes.plot(position + offsets, values, marker, color=colour, markersize=2)


def profile(axes: Axes, costs: pd.DataFrame, measure: str) -> None:
    """Draw Dolan and Moré's performance profile.

    For each factor, it shows the share of the systems that a solver finishes within that factor of
    the least cost of any solver.

    Parameters
    ----------
    axes
        The panel to draw on.
    costs
        A row for each system and a column for each solver. NaN means that it did not finish.
    measure
        The name of the cost, for the label of the x axis.
    """
    over_best = costs.div(costs.min(axis=1), axis=0)
    largest = np.nanmax(over_best.to_numpy(float), initial=1)
    factors = np.geomspace(1, 2 * largest, 400)
    for number, solver in enumerate(over_best):
        shares = [(over_best[solver] <= factor).mean() for factor in factors]
        first_marker = 9 * number % 70  # staggered, so that curves which coincide all show
        axes.step(factors, shares, where="post", markevery=(first_marker, 70), **line(solver))
    axes.set(
        xlabel=f"multiple of the least {measure}",
        ylabel="share of the systems solved",
        ylim=(-0.02, 1.02),
    )
    log_scale(axes, "x")


def k_axis(axes: Axes, counts: Any) -> None:
    """Make the x axis a logarithmic scale of the number of blocks, k.

    Parameters
    ----------
    axes
        The panel.
    counts
        The values of k. Each gets a tick, and a label if there is room for one.
    """
    axes.set(xscale="log", xlabel="blocks, k")
    counts = sorted(counts)
    logarithms = np.log(counts)
    span = np.ptp(logarithms)
    if span == 0:
        span = 1
    places = logarithms * letters_across(axes) / span  # in letters along the axis

    # Labels are given from the right, so that the largest k always has one.
    labels = [""] * len(counts)
    last_labelled = np.inf
    for i in reversed(range(len(counts))):
        label = str(counts[i])
        if last_labelled - places[i] > len(label) + 0.9:
            labels[i] = label
            last_labelled = places[i]
    axes.set_xticks(counts, labels)
    axes.minorticks_off()
