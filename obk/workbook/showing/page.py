"""A figure's style and its layout, for whatever width and font the page has."""

import string
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from obk.workbook.showing import looks, request
from obk.workbook.showing.formatting import text

INCH = 25.4  # mm
ONE_COLUMN, TWO_COLUMNS = 90 / INCH, 190 / INCH
TALLEST = 6.6  # inches, which leaves room on a page for a legend and a caption

_KEEPS_THE_WIDTH = {
    "figure.constrained_layout.use": True,
    "figure.autolayout": False,
    "savefig.bbox": "standard",
}
_PLAIN_TEXT = {"text.usetex": False}  # LaTeX would misread a % or a _ in a label
STYLE: dict[Any, Any] = {
    **_KEEPS_THE_WIDTH,
    "font.size": 8,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(
        color=[looks.BLUE, looks.RED, looks.GREEN, looks.ORANGE, looks.PINK, looks.SKY]
    ),
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "figure.dpi": 120,
    "pdf.fonttype": 42,
}


def style() -> dict[Any, Any]:
    """obk's style, under what the user's matplotlibrc and `--style` set."""
    untouched = {n: v for n, v in STYLE.items() if mpl.rcParamsOrig[n] == mpl.rcParamsDefault[n]}
    return untouched | request.current().style | _KEEPS_THE_WIDTH | _PLAIN_TEXT


@contextmanager
def styled() -> Iterator[None]:
    """Draw in obk's style, and leave the program's own as it was."""
    with plt.rc_context(style()):
        yield


def _points(setting: str) -> float:
    return FontProperties(size=mpl.rcParams[setting]).get_size_in_points()  # type: ignore[index]


def panels(
    count: int = 1,
    columns: int = 0,
    *,
    height: float = 2.4,
    narrow: bool = False,
    least: float = 55,
    aspect: float | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of journal width with `count` axes, in rows of this height in inches.

    At another width or font size, the panels wrap so that each keeps `least` millimetres. Pictures
    give their `aspect`, which is height over width, in place of a height.
    """
    scale = max(_points("font.size"), _points("axes.labelsize")) / 8
    wanted, designed = min(columns or count, count), ONE_COLUMN if narrow else TWO_COLUMNS
    width = (request.current().width or designed * INCH) / INCH
    needed = min(least / INCH, designed / wanted) * scale - 1e-9
    fitting = [c for c in range(1, wanted + 1) if wanted % c == 0 and width / c >= needed]
    rows = -(-count // (columns := max(fitting, default=1)))
    height *= np.clip(width / columns / (designed / wanted), 0.85, 1.2) * np.sqrt(scale)
    if aspect:
        height = aspect * (width / columns - 0.15) + 0.35 * scale
    size = width, min(height * rows, max(TALLEST, 1.2 * rows))
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def letters_across(axes: Any, setting: str = "xtick.labelsize") -> int:
    """About how many letters fit along a panel."""
    inches, first = axes.figure.get_figwidth(), axes.figure.axes[0]
    if first.get_yscale() == "linear" and isinstance(first.yaxis.get_major_locator(), FixedLocator):
        names = max((len(label.get_text()) for label in first.get_yticklabels()), default=0)
        inches -= names * 0.56 * _points("ytick.labelsize") / 72
    inches /= axes.get_subplotspec().get_gridspec().ncols
    margin = 0.06 * _points("font.size") if axes.get_ylabel() else 0.05
    return max(int((inches - margin) * 72 / (0.56 * _points(setting))), 8)


def _labels_up(axes: Any) -> int:
    """About how many labels fit up a panel, between its title and the labels below it."""
    points = 72 * axes.figure.get_figheight() / axes.get_subplotspec().get_gridspec().nrows
    return max(int((points / _points("ytick.labelsize") - 5.5) / 1.3), 4)


def _wrapped(label: str, letters: int) -> str:
    lines = (textwrap.fill(line, letters, break_long_words=False) for line in label.splitlines())
    return "\n".join(lines)


def finish(figure: Figure) -> Figure:
    """Letter the panels, and wrap what is too long for them. A second call changes nothing."""
    drawn = [a for a in figure.axes if a.get_label() != "<colorbar>" and a.get_subplotspec()]
    for number, axes in enumerate(drawn):
        letter, title = f"({string.ascii_lowercase[number % 26]})", axes.get_title()
        if len(drawn) > 1 and not title.startswith(letter):
            title = f"{letter} {title}"
        axes.title.set_text(_wrapped(title, letters_across(axes, "axes.titlesize")))
        axes.set_xlabel(_wrapped(axes.get_xlabel(), letters_across(axes, "axes.labelsize")))
    return figure


def legend_below(figure: Figure, columns: int = 7) -> None:
    """One legend for all the panels. The figure grows to hold it."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    em = _points("legend.fontsize") / 72
    room = figure.get_figwidth() / em
    labels = [_wrapped(label, int((room - 4) / 0.56)) for label in entries]
    for rows in range(-(-len(labels) // columns), len(labels) + 1):
        stacks = -(-len(labels) // rows)
        legend = figure.legend(entries.values(), labels, loc="outside lower center", ncols=stacks)
        if stacks == 1 or legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 1.5 * em * rows)


def log_scale(axes: Axes, which: str = "y") -> None:
    """A logarithmic axis with plain numbers, which stays legible over less than a decade."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_minpos(), axis.get_data_interval()[1]
    if not low <= high < np.inf:
        return
    axes.set(**{f"{which}scale": "log"})
    most = min(letters_across(axes) // 7 if which == "x" else _labels_up(axes), 7)
    decades = np.log10(high / low)
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(min(most, 4)))
    elif decades < min(2.5, most / 2):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if 3 * decades < most else (1, 3)))
    else:
        stride = int(decades // max(most, 2)) + 1
        axis.set_major_locator(FixedLocator([10.0**p for p in range(-60, 60) if p % stride == 0]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_locator(NullLocator())


def _tick(value: float) -> str:
    if 1e-3 <= value < 1e5 or value <= 0:
        return text(value)
    return (
        f"{value:.1e}".replace(".0e", "e").replace("e+", "e").replace("e0", "e").replace("-0", "-")
    )
