"""Read notebook parameters, however papermill or a shell spelled them."""

import ast
import json
import os
import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from obk.core.errors import InputError
from obk.core.options import OPTIONS
from obk.core.resources import user_path
from obk.core.values import Choice, Number, Values
from obk.methods.spec import Spec
from obk.workbook.measuring.problems import GENERATORS

PROFILES = ("recorded", "quick", "paper")
VIEWS = ("drawn", "against", "labels")
"""These change only what is drawn, so the recorded runs still serve."""

# A quoted text, or else one character. The apostrophe in a name such as Ann's opens no quote.
_PIECE = re.compile(r"""(?<![\w.])'[^']*'|(?<![\w.])"[^"]*"|.""", re.DOTALL)


@dataclass(frozen=True)
class _Text(Values):
    """Any text, such as a name or a path. A function stands for its name, unless it is kept."""

    keeps_functions: bool = False

    def checked(self, name: str, value: Any) -> Any:
        if callable(value) or isinstance(value, Spec):
            return value if self.keeps_functions else getattr(value, "__name__", str(value))
        return str(value)


@dataclass(frozen=True)
class _ListOf(Values):
    """A list, one item, or text such as `a,b`, `[3, 4]` or `["a", "b"]`. Repeats are dropped."""

    item_values: Values
    may_be_empty: bool = False

    def checked(self, name: str, value: Any) -> list[Any]:
        items = [self.item_values.read(name, item) for item in _items(value) if item != ""]
        if not items and not self.may_be_empty:
            raise InputError(f"{name} must be a list of at least one item, but it is {value!r}")
        return [item for i, item in enumerate(items) if item not in items[:i]]


class _Labels(Values):
    """The labels of methods and problems, from a dict or its text, where a backslash is plain."""

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            with suppress(ValueError, SyntaxError):
                value = ast.literal_eval(re.sub(r"\\\\?(?!['\"])", r"\\\\", value))
            if not isinstance(value, dict):
                raise InputError(
                    f"{name} must be a dict such as {{'rbk': 'Random'}}, but it is {value!r}"
                )
        if isinstance(value, dict):
            return {getattr(key, "__name__", key): label for key, label in value.items()}
        return value  # a notebook of the user's may mean something else by this name


READERS: dict[str, Values] = {
    # The solvers' options, and lists of them.
    "k": OPTIONS["k"].values,
    "ks": _ListOf(OPTIONS["k"].values),
    "thr": OPTIONS["thr"].values,
    "thresholds": _ListOf(OPTIONS["thr"].values),
    "theta": OPTIONS["theta"].values,
    "alpha": OPTIONS["alpha"].values,
    "groups": _ListOf(OPTIONS["groups"].values),
    "rse": OPTIONS["rse"].values,
    "maxiter": Number(1, is_whole=True),
    "seed": OPTIONS["seed"].values,
    "time_budget": OPTIONS["time_limit"].values,
    "side_budget": OPTIONS["time_limit"].values,
    "limit_budget": OPTIONS["time_limit"].values,
    # What only notebooks have.
    "profile": Choice(*PROFILES),
    "out": _Text(),
    "matrix": _Text(),
    "matrices": _ListOf(_Text(keeps_functions=True)),
    "fitted": _ListOf(_Text()),
    "featured": _ListOf(_Text()),
    "small_matrices": _ListOf(_Text()),
    "samples": _ListOf(_Text()),
    "generators": _ListOf(Choice(*GENERATORS)),
    "rhs": _Text(),
    "x_star": Choice("ones", "gaussian"),
    "methods": _ListOf(_Text(keeps_functions=True)),
    "reference": _Text(),
    "inferred": _ListOf(_Text(), may_be_empty=True),
    "costs": _ListOf(Choice("factored", "fresh")),
    "diagonals": _ListOf(Choice("ones", "zeros")),
    "overlaps": _ListOf(Number(0, 1)),
    "sizes": _ListOf(Number(8, is_whole=True)),
    "size": Number(16, is_whole=True),
    "views": Number(8, is_whole=True),
    "noise": Number(0, 1),
    "per_row": _ListOf(Number(0.01)),
    "repeats": Number(1, is_whole=True),
    "draws": Number(1, is_whole=True),
    "extra_nonzeros": Number(0, is_whole=True),
    "drawn": _ListOf(_Text()),
    "labels": _Labels(),
    "against": Choice("iterations", "epochs", "projections", "seconds"),
}
"""The values that each parameter of obk's notebooks may have."""


def read_parameter(name: str, value: Any) -> Any:
    """The checked value of a notebook parameter, which may have been turned into text.

    None stays None, as it stands for the profile's value. A parameter that is not in `READERS` is
    the notebook's own, and is returned as it is.
    """
    if value is None or name not in READERS:
        return value
    return READERS[name].read(f"the parameter {name}", value)


def _items(value: Any) -> list[Any]:
    """The items of a list however it is written, where a file's name is always one item."""
    if isinstance(value, str) and not os.path.isfile(user_path(value)):  # noqa: PTH113
        try:
            value = json.loads(value)
        except ValueError:
            value = _as_papermill_wrote(value) or _split(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(value)
    return [value]


def _as_papermill_wrote(text: str) -> list[Any]:
    """The items of a range or a NumPy array, which papermill passes on as their text."""
    if re.fullmatch(r"range\(\d+, \d+(, -?[1-9]\d*)?\)", text):
        return list(range(*map(int, re.findall(r"-?\d+", text))))
    if re.fullmatch(r"\[([\d.e+\s-]+|(\s*'[^']*')+)\]", text):
        return shlex.split(text[1:-1])
    return []


def _split(text: str) -> list[str]:
    """The items between the commas that lie outside brackets and quotes."""
    text = text.strip()
    ends = text[:1] + text[-1:]
    if ends in ("[]", "()"):
        text = text[1:-1]

    items = [""]
    depth = 0
    for piece in _PIECE.findall(text):
        if piece in ("(", "["):
            depth += 1
        elif piece in (")", "]"):
            depth -= 1
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip().strip("'\"") for item in items]
