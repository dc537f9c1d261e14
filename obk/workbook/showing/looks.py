"""Each method's colour, marker and label, the same in every figure of one comparison."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgb

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.workbook import context
from obk.workbook.showing.lettering import literal
from obk.workbook.showing.names import method_name

# The Okabe–Ito palette, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
RED = "#D55E00"
SKY = "#56B4E9"
GREY = "#777777"
BLACK = "#000000"
BROWN = "#8C510A"

PALETTE = {
    "blue": BLUE,
    "orange": ORANGE,
    "green": GREEN,
    "pink": PINK,
    "red": RED,
    "sky": SKY,
    "grey": GREY,
    "black": BLACK,
    "brown": BROWN,
}
"""The colours by the names that `obk.methods.BUILT_IN` uses."""

CYCLE = [BLUE, RED, GREEN, ORANGE, PINK, SKY]
"""The colours of lines that stand for no method."""

_BUILT_IN_LOOKS = {name: (PALETTE[row.colour], row.marker) for name, row in BUILT_IN.items()}
_PEER_LOOKS = {
    "auto, 1 thread": (ORANGE, "x"),
    "lsqr": (BLACK, "<"),
    "lsmr": (GREY, ">"),
    "spsolve": (GREEN, "h"),
    "best peer": (BLACK, "o"),
    "PyAMG": (ORANGE, "p"),
    "kaczmarz-algorithms": (PINK, "X"),
}
_LOOKS = _BUILT_IN_LOOKS | _PEER_LOOKS

# For every other method, and for one whose own colour is taken.
_SPARE_COLOURS = ("#882255", "#999933", "#44AA99", "#332288", "#AA4499", "#117733", "#661100")
_SPARE_MARKERS = ("X", "p", "*", "<", ">", "P", "H", "d", "8", "o", "s", "^", "v", "D", "h")
_DASHES: list[Any] = [
    "-",
    "--",
    "-.",
    ":",
    (0, (7, 1.5)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2, 3)),
    (0, (7, 1, 2, 1)),
]
_OWN_DASHES = dict(zip(("obk-rcm", "rbk", "rbk-k", "grebk-k", "arbk"), _DASHES, strict=False))

_order: dict[str, Any] = {}  # the methods that have looks, each with any colour that was asked for


def assign_looks(methods: Iterable[str], colours: Mapping[str, Any] | None = None) -> None:
    """Hand out the colours and markers afresh, in order, so that these methods all differ."""
    _order.clear()
    _order.update({method: (colours or {}).get(method) for method in methods})


def check_colours(colours: Mapping[str, Any], methods: Collection[str]) -> None:
    """Raise an InputError for a colour's mistyped method, which would otherwise change nothing."""
    for method in colours.keys() - set(methods):
        raise InputError(f"colours has {method!r}, but the methods are {', '.join(methods)}")


@contextmanager
def only_for(methods: Iterable[str], colours: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Hand out the looks to these methods within a `with` block, and then restore the old ones."""
    earlier = dict(_order)
    assign_looks(methods, colours)
    try:
        yield
    finally:
        assign_looks(earlier, earlier)


def users_cycle() -> dict[str, list[Any]]:
    """The colours, dashes and markers of the user's style, or none of Matplotlib's or obk's."""
    cycle = context.current().request.style.get("axes.prop_cycle", mpl.rcParams["axes.prop_cycle"])
    usual = (mpl.rcParamsDefault["axes.prop_cycle"].by_key(), {"color": CYCLE})
    return {} if cycle.by_key() in usual else cycle.by_key()


def _pick(method: str, kind: str, own: Mapping[str, Any], spares: Sequence[Any]) -> Any:
    """A method's colour, marker or dashes, which no earlier method has if that can be helped.

    The user's style gives them in turn if it has that kind. Otherwise a method gets its own, or the
    next spare one.
    """
    _order.setdefault(method)
    earlier = list(_order)[: list(_order).index(method) + 1]
    if chosen := users_cycle().get(kind):
        return chosen[(len(earlier) - 1) % len(chosen)]
    picked: list[Any] = []
    for name in earlier:
        wishes = [*([own[name]] if name in own else []), *spares]
        picked.append(
            next((wish for wish in wishes if wish not in picked), spares[len(picked) % len(spares)])
        )
    return picked[-1]


def mark(method: str) -> tuple[Any, str]:
    """The colour and the marker of a method."""
    colours = {name: colour for name, (colour, _) in _LOOKS.items()}
    markers = {name: marker for name, (_, marker) in _LOOKS.items()}
    colour = _pick(method, "color", colours, [*_SPARE_COLOURS, *PALETTE.values()])
    return _order[method] or colour, _pick(method, "marker", markers, _SPARE_MARKERS)


def line(method: str) -> dict[str, Any]:
    """A method's `look` with its dashes, by which a curve can be told in black and white."""
    return look(method) | {"linestyle": _pick(method, "linestyle", _OWN_DASHES, _DASHES)}


def tint(colour: Any, share: float) -> tuple[float, ...]:
    """So much of a colour on white. Unlike a transparent one, it can be written as EPS."""
    return tuple(1 - share * (1 - part) for part in to_rgb(colour))


def shades(lightest: float = 0) -> Colormap:
    """A colour map from this `tint` of the style's first colour to a dark form of that colour."""
    dark = [0.5 * part for part in to_rgb("C0")]
    steps = [tint("C0", lightest), tint("C0", (1 + lightest) / 2), to_rgb("C0"), dark]
    return LinearSegmentedColormap.from_list("shades", steps).with_extremes(bad="white")


def look(method: str, colours: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A method's colour, marker and label as keywords for `plot`, where `colours` comes first."""
    colour, marker = mark(method)
    if colours is not None:
        colour = colours.get(method, colour)
    return {"color": colour, "marker": marker, "label": literal(method_name(method))}
