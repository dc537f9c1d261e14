"""Figures for a journal's page: their style, panels, legends and axes, and their files."""

import itertools
import math
import re
import string
import tempfile
import textwrap
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import mathtext, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_pgf import LatexError
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.workbook import context, latex, tables
from obk.workbook.names import FORMULA, escaped, formulas, label

INCH = 25.4  # mm
PALETTE = {"blue": "#0072B2", "orange": "#E69F00", "green": "#009E73", "pink": "#CC79A7"}
PALETTE |= {"red": "#D55E00", "sky": "#56B4E9", "grey": "0.47", "black": "k", "brown": "#8C510A"}
_COLOURS = ["#882255", "#999933", "#44AA99", "#332288", "#AA4499", "#117733", *PALETTE.values()]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (7, 1.5)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 3))]
_LOOKS: dict[str, tuple[dict[str, Any], list[Any]]] = {  # those of obk's methods, and spare ones
    "color": ({name: PALETTE[row.colour] for name, row in BUILT_IN.items()}, _COLOURS),
    "marker": ({name: row.marker for name, row in BUILT_IN.items()}, list("Xp*<>PHd8os^vDh")),
    "linestyle": (
        dict(zip(("obk-rcm", "rbk", "rbk-k", "grebk-k", "arbk"), _DASHES, strict=False)),
        _DASHES,
    ),
}
_OURS = mpl.rc_params_from_file(Path(__file__).with_name("obk.mplstyle"), False, False)
_UNDATED = {"pdf": ["CreationDate", "Creator", "Producer"], "png": ["Software"], "svg": ["Date"]}


def style() -> dict[Any, Any]:
    """obk's settings where the user has none, those of `--style`, and those that keep the width."""
    settings: Any = {n: v for n, v in _OURS.items() if mpl.rcParams[n] == mpl.rcParamsDefault[n]}
    settings |= context.now.style | {"savefig.bbox": "standard", "figure.autolayout": False}
    if context.now.width:
        settings["figure.figsize"] = (context.now.width / INCH, _OURS["figure.figsize"][1])
    return settings | {"figure.constrained_layout.use": True}


def looks(methods: Iterable[str], colours: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """For each method, the keywords of `plot` that tell it from the others in black and white."""
    found: dict[str, Any] = {method: {"label": literal(label(method))} for method in methods}
    cycle = mpl.rcParams["axes.prop_cycle"]
    is_users = cycle not in (_OURS["axes.prop_cycle"], mpl.rcParamsDefault["axes.prop_cycle"])
    for name, (usual, spare) in _LOOKS.items():
        if is_users and name in cycle.keys:
            usual, spare = {}, cycle.by_key()[name]
        owners = {usual[method]: method for method in reversed(found) if method in usual}
        free = itertools.cycle([value for value in spare if value not in [*owners]] or spare)
        for method, look in found.items():
            look[name] = usual[method] if method in owners.values() else next(free)
    for method, colour in (colours or {}).items():
        if method not in found:
            raise InputError(f"colours has {method!r}, but the methods are {', '.join(found)}")
        found[method]["color"] = colour
    return found


def tint(colour: Any, strength: float = 0.2) -> Any:
    """A colour mixed with white, since EPS has no transparency."""
    return 1 - strength * (1 - np.array(mpl.colors.to_rgb(colour)))


def literal(name: str) -> str:
    """A name that Matplotlib shows as it is, but for its typeset formulas."""
    for formula in () if mpl.rcParams["text.usetex"] else formulas & set(FORMULA.findall(name)):
        try:
            mathtext.MathTextParser("path").parse(formula)
        except ValueError as error:
            raise InputError(f"Matplotlib cannot set {formula} without usetex: {error}") from None
    underscore = r"$\_$" if "cmr10" in mpl.rcParams["font.family"] else "_"  # which that font lacks
    shown = escaped(name, lambda part: part.replace("$", r"\$").replace("_", underscore))
    return "\N{ZERO WIDTH SPACE}" + shown if shown.startswith("_") else shown  # or legends skip it


def panels(
    count: int = 1, columns: int = 0, *, height: float = 2.4, least: float = 55, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure that is 190 mm wide, or 90 mm for `narrow=True`, or as `--width` asks.

    It has `count` panels in `columns` columns, or all in a row, each `height` inches high or with
    an `aspect` of height over width. On a narrower page the rows wrap, so that a panel keeps
    `least` millimetres. Any other `options` are those of `plt.subplots`.
    """
    designed = 90 if options.pop("narrow", False) else 190
    width, most = context.now.width or designed, min(columns or count, count)
    font_scale = mpl.rcParams["font.size"] / _OURS["font.size"]
    room = width / (min(least, designed / most) * font_scale) + 1e-9
    columns = max(n for n in range(1, most + 1) if most % n == 0 and (n <= room or n == 1))
    rows = math.ceil(count / columns)
    height *= np.clip(width / columns / (designed / most), 0.85, 1.2) * np.sqrt(font_scale)
    if aspect := options.pop("aspect", None):
        height = aspect * (width / columns / INCH - 0.15) + 0.35 * font_scale  # with a title
    size = (width / INCH, min(height * rows, max(6.6, 1.2 * rows)))  # a page must hold it
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    # Ticks that changed with the layout could add a last label for which it has left no room.
    for axes in figure.axes:
        axes.locator_params("x", nbins=np.clip(axes.xaxis.get_tick_space(), 1, 9))
    return figure, list(grid.flat[:count])


def legend_below(figure: Figure) -> None:
    """Put one legend for all the panels below a figure, which grows to hold it."""
    pairs = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes]
    handles = {name: handle for handle, name in itertools.chain(*pairs)}
    names = [_wrapped(name, figure.get_figwidth() - 0.5) for name in handles]
    for rows in range(1, len(names) + 1):
        across = math.ceil(len(names) / rows)
        legend = figure.legend(handles.values(), names, loc="outside lower center", ncols=across)
        _spell_for_tex(legend, mpl.rcParams["text.usetex"])
        if across == 1 or legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            figure.set_figheight(figure.get_figheight() + rows * mpl.rcParams["font.size"] / 48)
            return
        legend.remove()


def log_scale(axes: Axes, which: str = "y") -> None:
    """Make the "x" or "y" axis of a drawn panel logarithmic, with a few plain numbers on it."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_minpos(), axis.get_data_interval()[1]
    if low <= high < np.inf:
        axes.set(**{f"{which}scale": "log"})
        decades = ticker.LogLocator(subs=(1, 3) if high < 100 * low else (1,))
        axis.set_major_locator(decades if high > 10 * low else ticker.AutoLocator())
        axis.set_major_formatter(_tick)
        axis.set_minor_locator(ticker.NullLocator())


def _tick(value: float, _: Any) -> str:
    power = np.format_float_scientific(value, 2, trim="-", exp_digits=1).replace("+", "")
    return tables.text(value) if 1e-3 <= value < 1e5 else power


def _wrapped(words: str, inches: float) -> str:
    letters = max(int(inches * 72 / (0.56 * mpl.rcParams["font.size"])), 8)
    lines = [textwrap.fill(line, letters, break_on_hyphens=False) for line in words.splitlines()]
    return words if {"$", "\\"} & set(words) else "\n".join(lines)


def finish(figure: Figure) -> Figure:
    """A figure with its panels lettered, and their titles wrapped. A second call does nothing."""
    drawn = [a for a in figure.axes if a.get_subplotspec() and a.get_label() != "<colorbar>"]
    for letter, axes in zip(itertools.cycle(string.ascii_lowercase), drawn):
        title = axes.get_title().removeprefix(f"({letter})").strip()
        width = figure.get_figwidth() / axes.get_gridspec().ncols  # type: ignore[union-attr]
        room = width - (0.5 if axes.get_ylabel() else 0.05)
        axes.title.set_text(_wrapped(f"({letter}) {title}" if len(drawn) > 1 else title, room))
        axes.set_xlabel(_wrapped(axes.get_xlabel(), room))
    _spell_for_tex(figure, mpl.rcParams["text.usetex"])
    return figure


def _spell_for_tex(artist: Any, is_tex: bool) -> None:
    """If TeX sets the text, spell the characters that it would refuse or misprint."""
    kept = rf"({FORMULA.pattern}|\\ensuremath\{{[^{{}}]*\}})"  # it may be spelled already
    special = re.compile(kept + r"|(?<!\\)[%_#&<>|^]|[^\0-\x7f]")
    spelled = partial(special.sub, lambda sign: sign[1] or latex.character(sign[0]))
    for part in artist.findobj() if is_tex else ():
        if isinstance(part, mpl.text.Text):
            part.set_text(spelled(part.get_text()))
        elif isinstance(part, mpl.axis.Axis) and type(part.major.locator) is ticker.FixedLocator:
            part.set_ticklabels([spelled(tick.get_text()) for tick in part.get_ticklabels()])


def rendered(figure: Figure, name: str, formats: Collection[str], **how: Any) -> dict[str, bytes]:
    """The bytes of each file of a figure, which the same runs always make the same."""
    with tempfile.TemporaryDirectory() as folder:
        # Each drawing refines the layout, so the order is fixed. TeX sets the text of the last.
        for kind in sorted(set(formats), key=lambda kind: (kind == "pgf", kind)):
            _spell_for_tex(figure, kind == "pgf")
            undated: Any = {"metadata": dict.fromkeys(_UNDATED[kind])} if kind in _UNDATED else {}
            try:
                figure.savefig(Path(folder, f"{name}.{kind}"), format=kind, **undated | how)
            except (RuntimeError, LatexError, ValueError) as error:
                raise InputError(f"{name} cannot be written as {kind}: {error}") from error
        return {file.name: file.read_bytes() for file in sorted(Path(folder).iterdir())}
