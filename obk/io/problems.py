"""Turning whatever goes wrong in a file into an InputError that says where."""

from collections.abc import Iterator
from contextlib import contextmanager

from obk.core.errors import InputError


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, member or line in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Wrap a library's parser, which may raise nearly any exception on a damaged file."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"the {kind} is damaged or cut short ({error})") from error


def quoted(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
