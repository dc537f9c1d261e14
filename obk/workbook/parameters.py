"""Read notebook parameters, however papermill or a shell spelled them."""

import json
import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from obk.errors import InputError
from obk.methods import METHODS

PROFILES = ("recorded", "quick", "paper")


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


def _list_of(read_item: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    """A list, one item, or text such as `a,b`, `[3, 4]` or `["a", "b"]`."""

    def read(value: Any) -> list[Any]:
        if isinstance(value, str) and not _is_file(value):
            try:
                value = json.loads(value)
            except ValueError:
                value = [item.strip().strip("'\"") for item in value.strip("[]() ").split(",")]
        items = value if isinstance(value, list | tuple | range) else [value]
        read_items = list(dict.fromkeys(read_item(item) for item in items if item != ""))
        if not read_items:
            raise ValueError("a list of at least one item")
        return read_items

    return read


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:
        return False


_COUNT = _number(1, whole=True)
_THRESHOLD = _number(0, 1)

READERS: dict[str, Callable[[Any], Any]] = {
    "profile": _one_of(PROFILES),
    "out": str,
    "matrix": str,
    "matrices": _list_of(str),
    "featured": _list_of(str),
    "small_matrices": _list_of(str),
    "methods": _list_of(_one_of(METHODS)),
    "generators": _list_of(_one_of(("uniform", "rotated"))),
    "x_star": _one_of(("ones", "gaussian")),
    "k": _COUNT,
    "ks": _list_of(_COUNT),
    "thr": _THRESHOLD,
    "thresholds": _list_of(_THRESHOLD),
    "sizes": _list_of(_number(8, whole=True)),
    "per_row": _list_of(_number(0.01)),
    "repeats": _COUNT,
    "seed": _number(0, whole=True),
    "time_budget": _number(0),
}


def read_parameter(name: str, value: Any) -> Any:
    """None stays None: it stands for the profile's value."""
    try:
        return None if value is None else READERS[name](value)
    except ValueError as wanted:
        raise InputError(f"the parameter {name} must be {wanted}, but it is {value!r}") from None
