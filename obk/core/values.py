"""The kinds of value that an option or a notebook parameter may have."""

import math
from dataclasses import dataclass
from typing import Any

from obk.core.errors import InputError
from obk.core.inputs import as_integer, as_number


class Values:
    """A set of allowed values. As it stands, it allows any."""

    can_be_typed = True  # whether one can be written as text, as on a command line

    def checked(self, name: str, value: Any) -> Any:
        """The value as a plain Python type, or an InputError that calls it `name`."""
        return value

    def read(self, name: str, value: Any) -> Any:
        """The checked value, which a shell or papermill may have turned into text."""
        return self.checked(name, value)


@dataclass(frozen=True)
class Number(Values):
    """The numbers from low to high."""

    low: float
    high: float = math.inf
    is_whole: bool = False
    is_strict: bool = False  # whether low and high themselves are left out

    def checked(self, name: str, value: Any) -> float:
        if self.is_whole:
            if isinstance(value, float) and value.is_integer():  # such as 5e5
                value = int(value)
            return as_integer(value, name, int(self.low), self.high)
        number = as_number(value, name, self.low, self.high)
        if self.is_strict and number in (self.low, self.high):
            between = f"{self.low} and {self.high}"
            raise InputError(f"{name} must lie strictly between {between}, but it is {number:g}")
        return number

    def read(self, name: str, value: Any) -> float:
        """The checked number that a text such as "4", "1e5" or "inf" stands for."""
        text = str(value).strip()
        try:
            number = int(text) if text.isdecimal() else float(text)  # which would round a long seed
        except ValueError:
            kind = "a whole number" if self.is_whole else "a number"
            raise InputError(f"{name} must be {kind}, but it is {value!r}") from None
        return self.checked(name, number)


class Choice(Values):
    """One of a few values."""

    def __init__(self, *choices: Any) -> None:
        self.choices = choices

    def checked(self, name: str, value: Any) -> Any:
        for choice in self.choices:
            if value == choice:
                return choice
        wanted = " or ".join(map(repr, self.choices))
        raise InputError(f"{name} must be {wanted}, but it is {value!r}")

    def read(self, name: str, value: Any) -> Any:
        """The choice that a text spells, in any letter case."""
        by_text = {str(choice).lower(): choice for choice in self.choices}
        return self.checked(name, by_text.get(str(value).lower(), value))


class Function(Values):
    """Anything that can be called."""

    can_be_typed = False

    def checked(self, name: str, value: Any) -> Any:
        if not callable(value):
            raise InputError(f"{name} must be a function, but it is {value!r}")
        return value


class Anything(Values):
    """A value that can be checked only once the matrix is known."""

    can_be_typed = False
