"""Each method's colour, marker and label, the same in every figure."""

from collections.abc import Iterable
from typing import Any

from obk.methods import BUILT_IN
from obk.workbook import context
from obk.workbook.published import method_name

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

# For every other method. The lengths share no factor, so that 63 methods all look different.
_SPARE_COLOURS = ("#332288", "#999933", "#44AA99", "#882255", "#AA4499", "#117733", "#661100")
_SPARE_MARKERS = "Xp*<>PHd8"


def assign_looks(methods: Iterable[str]) -> None:
    """Hand out the spare colours and markers afresh, in order, to the methods that need one.

    A notebook's figures then do not depend on what was drawn before.
    """
    context.current().spare_look_order[:] = [method for method in methods if method not in _LOOKS]


def mark(method: str) -> tuple[str, str]:
    """Find how a method is drawn. One that has not been seen takes the next spare look.

    Returns
    -------
    colour, marker : str
        As Matplotlib takes them.
    """
    if method in _LOOKS:
        return _LOOKS[method]
    order = context.current().spare_look_order
    if method not in order:
        order.append(method)
    position = order.index(method)
    colour = _SPARE_COLOURS[position % len(_SPARE_COLOURS)]
    marker = _SPARE_MARKERS[position % len(_SPARE_MARKERS)]
    return colour, marker


def look(method: str) -> dict[str, Any]:
    """Find the colour, marker and label of a method.

    Returns
    -------
    dict
        Keywords for Matplotlib's `plot`.
    """
    colour, marker = mark(method)
    return {"color": colour, "marker": marker, "label": literal(method_name(method))}


def literal(name: str) -> str:
    """Protect a user's name from Matplotlib's markup.

    Returns
    -------
    str
        Text in which a dollar sign starts no formula, and a leading underscore does not hide the
        name from a legend.
    """
    escaped = name.replace("$", r"\$")
    if name.startswith("_"):
        return "\N{ZERO WIDTH SPACE}" + escaped
    return escaped
