"""Read notebook parameters, however papermill or a shell spelled them."""

import json
import math
import re
from collections.abc import Callable, Collection
from typing import Any

from obk.core.errors import InputError
from obk.core.resources import user_path
from obk.workbook.measuring.problems import GENERATORS

PROFILES = ("recorded", "quick", "paper")
VIEWS = ("drawn", "against")
"""These change only what is drawn, so the recorded runs still serve."""


def _number(low: float, high: float = math.inf, *, whole: bool = False) -> Callable[[Any], Any]:
    def read(value: Any) -> float:
        kind = "a whole number" if whole else "a number"
        wanted = f"{kind}, at least {low}" if high == math.inf else f"{kind} from {low} to {high}"
        try:
            number = float(str(value))
        except ValueError:
            raise ValueError(wanted) from None
        if not low <= number <= high or (whole and not number.is_integer()):
            raise ValueError(wanted)
        return int(number) if whole else number

    return read


def _one_of(choices: Collection[str]) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if str(value) not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return str(value)

    return read


def _list_of(read_item: Callable[[Any], Any], least: int = 1) -> Callable[[Any], list[Any]]:
    """A list, one item, or text such as `a,b`, `[3, 4]` or `["a", "b"]`."""

    def read(value: Any) -> list[Any]:
        if isinstance(value, str) and not _is_file(value):
            try:
                value = json.loads(value)
            except ValueError:
                value = _split(value)
        items = value if isinstance(value, list | tuple | range) else [value]
        read_items = list(dict.fromkeys(read_item(item) for item in items if item != ""))
        if len(read_items) < least:
            raise ValueError("a list of at least one item")
        return read_items

    return read


def _split(text: str) -> list[str]:
    """The items between the commas that lie outside brackets and quotes."""
    text = text.strip()
    text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    items, depth = [""], 0
    for piece in re.findall(r"""(?<![\w.])'[^']*'|(?<![\w.])"[^"]*"|.""", text, re.DOTALL):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip().strip("'\"") for item in items]


def _is_file(text: str) -> bool:
    try:
        return user_path(text).is_file()
    except OSError:
        return False


_COUNT = _number(1, whole=True)
_THRESHOLD = _number(0, 1)

READERS: dict[str, Callable[[Any], Any]] = {
    "profile": _one_of(PROFILES),
    "out": str,
    "matrix": str,
    "matrices": _list_of(str),
    "fitted": _list_of(str),
    "featured": _list_of(str),
    "small_matrices": _list_of(str),
    "methods": _list_of(lambda method: method if callable(method) else str(method)),
    "reference": lambda method: getattr(method, "__name__", str(method)),
    "rhs": str,
    "theta": _THRESHOLD,
    "alpha": _number(0, 2),
    "rse": _number(0),
    "generators": _list_of(_one_of(GENERATORS)),
    "costs": _list_of(_one_of(("factored", "fresh"))),
    "groups": _list_of(_one_of(("random", "consecutive"))),
    "diagonals": _list_of(_one_of(("ones", "zeros"))),
    "inferred": _list_of(str, least=0),
    "samples": _list_of(str),
    "overlaps": _list_of(_number(0, 1)),
    "drawn": _list_of(str),
    "against": _one_of(("iterations", "projections", "seconds")),
    "x_star": _one_of(("ones", "gaussian")),
    "k": _COUNT,
    "ks": _list_of(_COUNT),
    "thr": _THRESHOLD,
    "thresholds": _list_of(_THRESHOLD),
    "sizes": _list_of(_number(8, whole=True)),
    "size": _number(16, whole=True),
    "views": _number(8, whole=True),
    "noise": _number(0, 1),
    "per_row": _list_of(_number(0.01)),
    "repeats": _COUNT,
    "seed": _number(0, whole=True),
    "time_budget": _number(0),
    "side_budget": _number(0),
    "limit_budget": _number(0),
}


def read_parameter(name: str, value: Any) -> Any:
    """None stays None: it stands for the profile's value. A notebook's own names pass unread."""
    try:
        return value if value is None or name not in READERS else READERS[name](value)
    except ValueError as wanted:
        raise InputError(f"the parameter {name} must be {wanted}, but it is {value!r}") from None
