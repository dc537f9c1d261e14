"""What the exhibits call a method or a problem, and which texts hold mathematics."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.methods.spec import bare_name
from obk.workbook import context
from obk.workbook.recording.records import bracketed

FORMULA = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
"""Mathematics between two dollar signs."""

typeset_texts: set[str] = set()
"""The labels, captions and headings whose formulas are typeset. Any other text stays as it is."""
_labels: dict[str, str] = {}


def typeset(text: str) -> str:
    r"""Mark a caption or a heading as LaTeX, so that what is between its dollars is typeset.

    Parameters
    ----------
    text
        Such as ``r"The error $\|x - x_*\|$"``. All that lies outside the dollars stays plain text.

    Returns
    -------
    str
        The same text, which may also be made part of a longer one.
    """
    if re.search(
        r"[\a\b\f\v]|\$[^$]*[\t\r][^$]*\$", text
    ):  # what Python makes of "\beta" or "\tau"
        raise InputError(f'{text!r} has lost a backslash: write it as a raw string, r"..."')
    if FORMULA.search(text):
        typeset_texts.add(" ".join(text.split()))
    return text


def parts(text: str) -> list[str]:
    """A text on one line, cut so that every second part is a formula which is to be typeset."""
    text = re.sub(r"[^\S\xa0]+", " ", text).strip()
    marked = sorted((known for known in typeset_texts if known in text), key=len, reverse=True)
    found = [""]
    for number, piece in enumerate(
        re.split(f"({'|'.join(map(re.escape, marked)) or '(?!)'})", text)
    ):
        first, *rest = FORMULA.split(piece) if number % 2 else [piece]
        found[-1] += first
        found += rest
    return found


def assign_labels(labels: Mapping[Any, str]) -> None:
    """Use these labels from now on. Each key is a method or a problem, as it was named to obk."""
    _labels.clear()
    _labels.update(as_labels(labels))


def as_labels(labels: Mapping[Any, str]) -> dict[str, str]:
    """Some labels under the names of their functions, if that is how they were given."""
    return {
        str(getattr(key, "__name__", key)): typeset(str(label)) for key, label in labels.items()
    }


def share_label(name: str, other: str) -> None:
    """Let a method that is shown under a shorter `name` keep any label of its `other` one."""
    if name != other and any(
        bracketed(key) and stands_for(key, other)
        for key in _labels | context.current().request.labels
    ):
        _labels[name] = method_name(other)


@contextmanager
def labelled(labels: Mapping[Any, str]) -> Iterator[None]:
    """Use these labels too, within a `with` block."""
    earlier = dict(_labels)
    assign_labels(earlier | as_labels(labels))
    try:
        yield
    finally:
        assign_labels(earlier)


def stands_for(key: str, name: str) -> bool:
    """Whether the key of a label means this method or problem, which may have further options."""
    is_same_function = bare_name(name) in (bare_name(key), bare_name(key).rpartition(".py:")[2])
    has_options = all(
        bracketed(name).get(option) == value for option, value in bracketed(key).items()
    )
    is_readable = key == bare_name(key) or bool(bracketed(key))  # unlike "A (2).mtx"
    return key == name or (is_same_function and has_options and is_readable)


def _label(name: str) -> str | None:
    """The user's label for a method or a problem, with any options that its key leaves out."""
    request = context.current().request
    labels = _labels | request.labels
    keys = [key for key in labels if stands_for(key, name)]
    if not keys:
        return None
    request.used_labels.update(keys)
    key = max(reversed(keys), key=lambda key: len(bracketed(key)))
    others = [
        f"{option} = {value!r}"
        for option, value in bracketed(name).items()
        if option not in bracketed(key)
    ]
    return f"{labels[key]} ({', '.join(others)})" if others else labels[key]


def method_name(method: str) -> str:
    """A method's label: the user's, or else such as "RBK (k = 15)" for "rbk(k=15)"."""
    name = bare_name(method)
    title = BUILT_IN[name].title if name in BUILT_IN else name
    return _label(method) or f"{title} {method.removeprefix(name).replace('=', ' = ')}".rstrip()


def problem_name(name: Any) -> Any:
    """The user's label for a matrix or a problem, or else its name as it is."""
    return (_label(name) or name) if type(name) is str else name
