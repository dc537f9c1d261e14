"""Turning whatever goes wrong in a file into an InputError that says where."""

from collections.abc import Iterator
from contextlib import contextmanager

from obk.core.errors import InputError

_LONGEST_QUOTE = 40
_LONGEST_LIST = 20


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place in front of the message of any `InputError` that the block raises.

    Parameters
    ----------
    place
        A file, a member of an archive or a line.
    """
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Wrap a library's parser, which may raise nearly any exception on a damaged file.

    Parameters
    ----------
    kind
        What the message calls the file, such as "zip archive".

    Raises
    ------
    InputError
        In place of any exception but `MemoryError` and `ImportError`.
    """
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise damaged(kind, error) from error


def damaged(kind: str, cause: object) -> InputError:
    """Make the error for a file of this kind that is damaged for this cause.

    Returns
    -------
    InputError
        The error, for the caller to raise.
    """
    return InputError(f"the {kind} is damaged or cut short ({cause})")


def quoted(text: str) -> str:
    """Quote a piece of a file for a message.

    Returns
    -------
    str
        The text in quotes, cut to 40 characters, with unprintable ones escaped.
    """
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return repr(text)


def listed(names: list[str]) -> str:
    """Join names with commas for a message.

    Returns
    -------
    str
        The first 20 names, and a count of any others.
    """
    text = ", ".join(names[:_LONGEST_LIST])
    if len(names) > _LONGEST_LIST:
        text += f" and {len(names) - _LONGEST_LIST} more"
    return text
