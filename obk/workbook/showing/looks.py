"""Each method's colour, marker and label, the same in every figure of one comparison."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.workbook import context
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
_SPARE_COLOURS = ("#332288", "#999933", "#44AA99", "#882255", "#AA4499", "#117733", "#661100")
_SPARE_MARKERS = "Xp*<>PHd8"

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


def users_colours() -> list[Any]:
    """The colours that the user has set, or none if the cycle is Matplotlib's or obk's."""
    cycle = context.current().request.style.get("axes.prop_cycle", mpl.rcParams["axes.prop_cycle"])
    colours = cycle.by_key().get("color", [])
    default = mpl.rcParamsDefault["axes.prop_cycle"].by_key()["color"]
    return [] if colours in (default, CYCLE) else colours


def mark(method: str) -> tuple[Any, str]:
    """The colour and the marker of a method.

    It gets the next of the user's colours if there are any, and else its own unless an earlier
    method has that. One that has no look of its own takes the next spare one.
    """
    chosen = users_colours()
    _order.setdefault(method)

    colours: list[Any] = []
    spares = [*chosen, *_SPARE_COLOURS, *PALETTE.values()]
    earlier = list(_order)[: list(_order).index(method) + 1]
    for name in earlier:
        own = [_LOOKS[name][0]] if name in _LOOKS and not chosen else []
        unused = [colour for colour in (*own, *spares) if colour not in colours]
        spare = unused[0] if unused else spares[len(colours) % len(spares)]
        colours.append(spare if _order[name] is None else _order[name])
    if method in _LOOKS:
        return colours[-1], _LOOKS[method][1]
    position = sum(name not in _LOOKS for name in earlier) - 1
    return colours[-1], _SPARE_MARKERS[position % len(_SPARE_MARKERS)]


def look(method: str, colours: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A method's colour, marker and label as keywords for `plot`, where `colours` comes first."""
    colour, marker = mark(method)
    if colours is not None:
        colour = colours.get(method, colour)
    return {"color": colour, "marker": marker, "label": literal(method_name(method))}


def literal(name: str) -> str:
    """A user's name, escaped so that Matplotlib shows it as it is.

    A dollar sign would start a formula, and a leading underscore would hide it from a legend.
    """
    escaped = name.replace("$", r"\$")
    if name.startswith("_"):
        return "\N{ZERO WIDTH SPACE}" + escaped
    return escaped
