"""Turning whatever goes wrong in a file into an InputError that says where."""

from collections.abc import Iterator
from contextlib import contextmanager

from obk.core.errors import InputError

_LONGEST_QUOTE = 40
_LONGEST_LIST = 20


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file or a line, in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Turn a library parser's exception into an InputError that calls the file damaged.

    A parser may raise nearly any exception on such a file. `MemoryError` and `ImportError` pass
    through. `kind` is what the message calls the file, such as "zip archive".
    """
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise damaged(kind, error) from error


def damaged(kind: str, cause: object) -> InputError:
    """The error to raise for a file of this kind that is damaged for this cause."""
    return InputError(f"the {kind} is damaged or cut short ({cause})")


def quoted(text: str) -> str:
    """A piece of a file in quotes, cut to 40 characters, with unprintable ones escaped."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return repr(text)


def listed(names: list[str]) -> str:
    """The first 20 names joined with commas, and a count of any others."""
    text = ", ".join(names[:_LONGEST_LIST])
    if len(names) > _LONGEST_LIST:
        text += f" and {len(names) - _LONGEST_LIST} more"
    return text
