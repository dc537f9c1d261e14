"""The style and the layout of a figure, for whatever width and font the page has."""

import math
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
from matplotlib.text import Text
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from obk.workbook import context
from obk.workbook.showing import looks
from obk.workbook.showing.formatting import text
from obk.workbook.showing.lettering import for_the_font
from obk.workbook.showing.names import FORMULA

INCH = 25.4  # mm
ONE_COLUMN = 90 / INCH  # the width of a journal's column, in inches
TWO_COLUMNS = 190 / INCH
TALLEST = 6.6  # inches, which leaves room on a page for a legend and a caption

_POINTS_PER_INCH = 72
_LETTER_WIDTH = 0.56  # of an average letter, in ems
_FONT_SIZE = 8  # points

_KEEPS_THE_WIDTH = {
    "figure.constrained_layout.use": True,
    "figure.autolayout": False,
    "savefig.bbox": "standard",
}
STYLE: dict[Any, Any] = {
    **_KEEPS_THE_WIDTH,
    "figure.figsize": (TWO_COLUMNS, 2.8),
    "font.size": _FONT_SIZE,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(color=looks.CYCLE),
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "figure.dpi": 120,
    "legend.handlelength": 3,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.hashsalt": "obk",
    "pgf.texsystem": "pdflatex",
    "pgf.rcfonts": False,
}
"""obk's settings for Matplotlib."""


def style() -> dict[Any, Any]:
    """The settings for Matplotlib's `rcParams` that combine obk's style with the user's.

    obk's fill in only what the user has left at Matplotlib's default, and `obk figures --style`
    overrides them all. None can change the width of a figure.
    """
    settings = {
        name: value
        for name, value in STYLE.items()
        if mpl.rcParams[name] == mpl.rcParamsDefault[name]
    }
    requested = context.current().request.style
    if "savefig.dpi" in settings:  # a style may raise it through the figure's, as Matplotlib allows
        dpi = requested.get("figure.dpi", mpl.rcParams["figure.dpi"])
        settings["savefig.dpi"] = max(dpi, settings["savefig.dpi"])
    settings |= requested | _KEEPS_THE_WIDTH
    if width := context.current().request.width:  # for a figure that is not made by `panels`
        settings["figure.figsize"] = (width / INCH, STYLE["figure.figsize"][1])
    return settings


@contextmanager
def styled() -> Iterator[None]:
    """Draw in obk's style within a `with` block or a decorated function, and only there."""
    with plt.rc_context(style()):
        yield


def _points(setting: str) -> float:
    """Look up one of Matplotlib's font sizes in points, even if it is set to a word."""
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
    """Make a figure as wide as a journal's page, or as `obk figures --width` asks.

    Parameters
    ----------
    count
        The number of panels.
    columns
        The number of panels in a row at the journal's width. 0 puts them all in one row.
    height
        The height of a row in inches, at the journal's width.
    narrow
        Whether the figure takes one of the journal's columns, and not both.
    least
        At another width or font size, the rows wrap so that each panel keeps this many millimetres.
    aspect
        For pictures, a panel's height over its width. It takes the place of `height`.
    **options
        Passed on to `matplotlib.pyplot.subplots`.

    Returns
    -------
    figure : Figure
        The new figure.
    axes : list of Axes
        Its panels, row by row.
    """
    # "Designed" means at the journal's width and in obk's font. Lengths are in inches.
    designed_width = ONE_COLUMN if narrow else TWO_COLUMNS
    designed_columns = count if columns == 0 else min(columns, count)
    designed_panel_width = designed_width / designed_columns
    font_scale = max(_points("font.size"), _points("axes.labelsize")) / _FONT_SIZE

    millimetres = context.current().request.width
    if millimetres is None:
        millimetres = designed_width * INCH
    width = millimetres / INCH

    least_panel_width = min(least / INCH, designed_panel_width) * font_scale
    columns = _columns_that_fit(designed_columns, width, least_panel_width)
    rows = math.ceil(count / columns)
    panel_width = width / columns

    if aspect is None:
        stretch = np.clip(panel_width / designed_panel_width, 0.85, 1.2)
        height *= stretch * np.sqrt(font_scale)
    else:
        height = aspect * (panel_width - 0.15) + 0.35 * font_scale  # less a margin, plus a title
    tallest = max(TALLEST, 1.2 * rows)
    size = (width, min(height * rows, tallest))

    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    axes = list(grid.ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _columns_that_fit(designed_columns: int, width: float, least_panel_width: float) -> int:
    """Find the most panels that fit in a row, such that each designed row wraps evenly."""
    for columns in range(designed_columns, 1, -1):
        if designed_columns % columns == 0 and width / columns >= least_panel_width - 1e-9:
            return columns
    return 1


def letters_across(axes: Any, setting: str = "xtick.labelsize") -> int:
    """About how many letters fit across a panel, which is taken to be at least 8.

    `setting` names the Matplotlib setting that gives their size.
    """
    inches = axes.figure.figure.get_figwidth() - _row_names_width(axes.figure.axes[0])
    inches /= _grid_shape(axes)[1]
    margin = 0.06 * _points("font.size") if axes.get_ylabel() else 0.05
    letters = (inches - margin) * _POINTS_PER_INCH / (_LETTER_WIDTH * _points(setting))
    return max(int(letters), 8)


def _grid_shape(axes: Any) -> tuple[int, int]:
    """The rows and columns of the grid that a panel is in, or (1, 1) if it stands alone."""
    place = axes.get_subplotspec()
    return (1, 1) if place is None else place.get_gridspec().get_geometry()


def _row_names_width(axes: Axes) -> float:
    """Estimate the inches that the labels of a y axis take, if they are names and not a scale."""
    has_fixed_ticks = isinstance(axes.yaxis.get_major_locator(), FixedLocator)
    if axes.get_yscale() != "linear" or not has_fixed_ticks:
        return 0
    letters = max((len(label.get_text()) for label in axes.get_yticklabels()), default=0)
    return letters * _LETTER_WIDTH * _points("ytick.labelsize") / _POINTS_PER_INCH


def _labels_up(axes: Any) -> int:
    """Estimate how many labels fit up a panel, between its title and the labels below it."""
    rows, _ = _grid_shape(axes)
    points = _POINTS_PER_INCH * axes.figure.figure.get_figheight() / rows
    ems = points / _points("ytick.labelsize")
    return max(int((ems - 5.5) / 1.3), 4)


def _wrapped(label: str, letters: int) -> str:
    """A label in lines of so many letters. One with a formula or a TeX command stays as it is."""
    if FORMULA.search(label) or (mpl.rcParams["text.usetex"] and "\\" in label):
        return label
    return "\n".join(textwrap.fill(line, max(letters, 16)) for line in label.splitlines())


def finish(figure: Figure) -> Figure:
    """The same figure, with its panels lettered (a), (b) and so on, and long text wrapped.

    A second call changes nothing.
    """
    drawn = [axes for axes in figure.axes if _is_panel(axes)]
    for number, axes in enumerate(drawn):
        letter = f"({string.ascii_lowercase[number % 26]})"
        title = axes.get_title()
        if len(drawn) > 1 and not title.startswith(letter):
            title = f"{letter} {title}"
        axes.title.set_text(_wrapped(title, letters_across(axes, "axes.titlesize")))
        axes.set_xlabel(_wrapped(axes.get_xlabel(), letters_across(axes, "axes.labelsize")))
    for text_object in figure.findobj(Text):
        text_object.set_text(for_the_font(text_object.get_text(), text_object.get_usetex()))
    return figure


def _is_panel(axes: Axes) -> bool:
    """Tell a panel from a colour bar or an inset."""
    return axes.get_label() != "<colorbar>" and axes.get_subplotspec() is not None


def legend_below(figure: Figure, columns: int = 7) -> None:
    """Put one legend for all the panels below a figure, which grows to hold it.

    Parameters
    ----------
    figure
        The figure. A label that several of its panels have is listed once.
    columns
        The most entries in a row of the legend. There are fewer if that many do not fit.
    """
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    if not handles:
        return

    em = _points("legend.fontsize") / _POINTS_PER_INCH
    ems_for_text = figure.get_figwidth() / em - 4  # the rest is for the marker
    labels = [_wrapped(label, int(ems_for_text / _LETTER_WIDTH)) for label in handles]
    labels = [for_the_font(label, mpl.rcParams["text.usetex"]) for label in labels]

    fewest_rows = math.ceil(len(labels) / columns)
    for rows in range(fewest_rows, len(labels) + 1):
        across = math.ceil(len(labels) / rows)
        legend = figure.legend(handles.values(), labels, loc="outside lower center", ncols=across)
        if across == 1 or legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 1.5 * em * rows)


def log_scale(axes: Axes, which: str = "y") -> None:
    """Make an axis logarithmic, with plain numbers that stay legible over less than a decade.

    Parameters
    ----------
    axes
        A panel whose data has been drawn. If none of it is positive, the axis stays as it is.
    which
        The axis, "x" or "y".
    """
    axis = getattr(axes, f"{which}axis")
    low = axis.get_minpos()
    high = axis.get_data_interval()[1]
    if not low <= high < np.inf:
        return
    axes.set(**{f"{which}scale": "log"})
    if high < 1.01 * low:  # a constant needs a range around it, or no tick would be near it
        axes.set(**{f"{which}lim": (low / 1.5, high * 1.5)})
    labels_that_fit = letters_across(axes) // 7 if which == "x" else _labels_up(axes)
    axis.set_major_locator(_log_locator(low, high, min(labels_that_fit, 7)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_label(value)))
    axis.set_minor_locator(NullLocator())


def _log_locator(low: float, high: float, most_ticks: int) -> Locator:
    """Choose the ticks of a logarithmic axis whose data runs from `low` to `high`."""
    if high < 3 * low:
        return MaxNLocator(min(most_ticks, 4))
    decades = np.log10(high / low)
    if decades < min(2.5, most_ticks / 2):
        multiples = (1, 2, 5) if 3 * decades < most_ticks else (1, 3)
        return LogLocator(subs=multiples)
    stride = int(decades // max(most_ticks, 2)) + 1
    return FixedLocator([10.0**power for power in range(-60, 60) if power % stride == 0])


def _tick_label(value: float) -> str:
    """Write a tick in full, or in the form of 1e5 or 2.5e-4 if that would be long."""
    if 1e-3 <= value < 1e5 or value <= 0:
        return text(value)
    label = f"{value:.1e}".replace(".0e", "e")
    return label.replace("e+", "e").replace("e0", "e").replace("e-0", "e-")
