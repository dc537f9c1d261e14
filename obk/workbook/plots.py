"""One style for every figure, and the plots that several notebooks draw."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from obk.workbook.experiments import occupied_cells
from obk.workbook.published import method_name

ONE_COLUMN, TWO_COLUMNS = 90 / 25.4, 190 / 25.4  # inches

# The Okabe–Ito palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
SKY, GREY, BLACK = "#56B4E9", "#777777", "#000000"

_LOOKS = {
    "rbk": (ORANGE, "s"),
    "rbk-k": (GREEN, "^"),
    "grebk-k": (PINK, "v"),
    "arbk": (SKY, "D"),
    "obk-rcm": (BLUE, "o"),
    "sobk-rcm": (BLUE, "o"),
    "uobk-rcm": (BLUE, "o"),
    "obk-cg": (GREY, "P"),
    "auto": (RED, "*"),
    "auto, 1 thread": (RED, "x"),
    "lsqr": (BLACK, "<"),
    "lsmr": (GREY, ">"),
    "spsolve": (GREEN, "h"),
    "PyAMG": (ORANGE, "p"),
    "kaczmarz-algorithms": (PINK, "X"),
}

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(color=[BLUE, RED, GREEN, ORANGE, PINK, SKY]),
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "figure.dpi": 120,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}


def look(method: str) -> dict[str, Any]:
    """The one colour, marker and label of a method."""
    colour, marker = _LOOKS[method]
    return {"color": colour, "marker": marker, "label": method_name(method)}


def literal(name: str) -> str:
    """A user's name for a matrix, safe from being read as mathematics."""
    return name.replace("$", r"\$")


def panels(
    count: int = 1, columns: int = 0, *, height: float = 2.4, narrow: bool = False, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of journal width with `count` axes, in rows of this height in inches."""
    columns = min(columns or count, count)
    rows = -(-count // columns)
    size = (ONE_COLUMN if narrow else TWO_COLUMNS), height * rows
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def legend_below(figure: Figure, columns: int = 7) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def log_scale(axes: Axes, which: str = "y") -> None:
    """A logarithmic axis with plain numbers, which stays legible over less than a decade."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_minpos(), axis.get_data_interval()[1]
    if not low <= high < np.inf:
        return
    axes.set(**{f"{which}scale": "log"})
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1, 3)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def spy(axes: Axes, sketch: dict[str, Any], title: str) -> None:
    m, n = sketch["shape"]
    colours = ListedColormap(["white", BLUE])
    cells = occupied_cells(sketch)
    axes.imshow(cells, colours, vmin=0, vmax=1, extent=(0, n, m, 0), interpolation="none")
    axes.set(title=literal(title), xticks=[0, n], yticks=[0, m])
    axes.spines[:].set_visible(True)


def convergence(axes: Axes, runs: pd.DataFrame, title: str, **style: Any) -> None:
    """RSE against CPU time, which includes set-up, for each run that has a trace."""
    for method, trace in runs.dropna(subset="trace")[["method", "trace"]].itertuples(index=False):
        seconds, rse = np.array(trace["seconds"]), np.maximum(trace["rse"], 1e-8)
        if seconds.size > 1:
            axes.plot(1e3 * seconds[1:], rse[1:], markevery=[-1], **look(method), **style)
    axes.axhline(1e-6, color=GREY, linewidth=0.6, linestyle=":")
    axes.set(
        title=literal(title), xlabel="CPU time (ms)", ylabel="RSE", yscale="log", ylim=(5e-9, 2)
    )
    log_scale(axes, "x")


def boxes(axes: Axes, samples: dict[Any, Any], methods: Sequence[str]) -> None:
    """A box for each sample, in its method's colour, with every run as a point."""
    for position, (values, method) in enumerate(zip(samples.values(), methods, strict=True)):
        colour, marker = _LOOKS[method]
        line = {"color": colour, "linewidth": 0.9}
        parts: dict[str, Any] = dict.fromkeys(
            ("boxprops", "whiskerprops", "capprops", "medianprops"), line
        )
        axes.boxplot(values, positions=[position], widths=0.6, showfliers=False, **parts)
        spread = position + np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        axes.plot(spread, values, marker, color=colour, markersize=2, alpha=0.7)
    axes.set_xticks(range(len(samples)), [str(label) for label in samples])


def against_k(axes: Sequence[Axes], cells: pd.DataFrame, title: str) -> None:
    """OBK-RCM's iterations on the first axes and its time on the second, from cells by k."""
    finished = cells[cells["converged"]].sort_index()
    style, total, set_up = (look("obk-rcm") for _ in range(3))
    total.update(label="set-up and iterations")
    set_up.update(label="set-up alone", linestyle=":", fillstyle="none")
    axes[0].plot(finished["iterations"], **style)
    axes[1].plot(1e3 * finished["seconds"], **total)
    axes[1].plot(1e3 * finished["setup_seconds"], **set_up)
    axes[1].legend()
    for panel, label in zip(axes, ("iterations", "CPU time (ms)"), strict=True):
        panel.set(title=literal(title), xlabel="k", xticks=cells.index, ylabel=label, ylim=0)
