"""A method as the caller names it: `rbk`, `grebk-k(k=10)`, `mine.py:step(k=8)` or a function."""

import ast
import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from obk.core.communicator import Communicator
from obk.core.errors import InputError
from obk.core.method import Method
from obk.core.options import MethodOptions, Stopping, split_options
from obk.core.scaling import ScaledMatrix
from obk.methods import METHODS, loading
from obk.methods.function import FunctionMethod, declared

FOR_EVERY_METHOD = ("seed", "threads", "memory_limit")
_TEXT = re.compile(r"\s*(?:(?P<file>.+?\.py):)?(?P<name>[^()]*?)\s*(?P<options>\(.*)?", re.DOTALL)


@dataclass(frozen=True)
class Name:
    """The parts of a method's name. Reading them runs no code."""

    name: str
    file: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Name":
        parts = _TEXT.fullmatch(text)
        if parts is None:
            raise InputError(f"the brackets in the method {text!r} do not match")
        return cls(parts["name"], parts["file"], _literals(parts["options"] or "()", text))

    @property
    def label(self) -> str:
        """Without the file."""
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{self.name}({options})" if options else self.name

    def __str__(self) -> str:
        return f"{self.file}:{self.label}" if self.file else self.label


@dataclass(frozen=True)
class Spec:
    """A name, and the class or the generator function that it stands for."""

    name: Name
    target: Any
    keywords: dict[str, Any] = field(default_factory=dict)
    """What a function is called with."""

    @classmethod
    def of(cls, method: Any) -> "Spec":
        if isinstance(method, Spec):
            return method
        if isinstance(method, str):
            name = Name(method) if method in METHODS else Name.parse(method)
            if not name.file and name.name not in METHODS:
                raise InputError(
                    f"unknown method {method!r}; the methods are {', '.join(METHODS)}, "
                    "or your own, as in mine.py:name"
                )
            spec = cls(
                name, loading.load(name.file, name.name) if name.file else METHODS[name.name]
            )
        elif isinstance(method, partial) and not method.args and _are_literals(method.keywords):
            inner = cls.of(method.func)
            spec = cls(Name(inner.name.name, None, method.keywords), inner.target)
        elif callable(method):
            inner = getattr(method, "func", method)
            spec = cls(Name(getattr(inner, "__name__", type(inner).__name__)), method)
        else:
            raise InputError(f"method must be a name or a generator function, not {method!r}")
        return spec.checked()

    def checked(self) -> "Spec":
        """Refuse options in brackets that the method would ignore."""
        if not self.name.options:
            return self
        own = self.own
        valid = [name for name in (*own, *MethodOptions.__annotations__) if self.takes(name)]
        valid = list(dict.fromkeys([*valid, *FOR_EVERY_METHOD]))
        for option in self.name.options:
            if option not in valid and "**" not in own:
                raise InputError(f"{self.name} has no option {option}; it has {', '.join(valid)}")
        return self

    @property
    def is_function(self) -> bool:
        return not (isinstance(self.target, type) and issubclass(self.target, Method))

    @property
    def own(self) -> dict[str, Any]:
        """A function's parameters."""
        return declared(self.target) if self.is_function else {}

    def takes(self, option: str) -> bool:
        return option != "rng" and option in (self.own if self.is_function else self.target.takes)

    def configured(self, **given: Any) -> tuple["Spec", MethodOptions, Stopping]:
        """Share out the caller's keywords. The options in brackets come first."""
        own, shared = self.own, MethodOptions.__annotations__ | Stopping.__annotations__
        keywords = {
            name: value
            for name, value in given.items()
            if (name in own and name not in Stopping.__annotations__)
            or ("**" in own and name not in shared)
        }
        keywords |= {
            name: value
            for name, value in self.name.options.items()
            if name in own or ("**" in own and name not in FOR_EVERY_METHOD)
        }
        for name, parameter in own.items():
            if parameter.default is parameter.empty and name not in (*keywords, "k", "rng", "**"):
                raise InputError(f"{self.name} needs {name}, as in {self.name.name}({name}=...)")
        # A function's own theta or alpha need not keep to the range of ours.
        for_obk = {
            name: value
            for name, value in (given | self.name.options).items()
            if name not in keywords or name in ("k", *FOR_EVERY_METHOD)
        }
        for_obk |= {name: given[name] for name in Stopping.__annotations__ if name in given}
        return Spec(self.name, self.target, keywords), *split_options(**for_obk)

    def build(
        self, matrix: ScaledMatrix, options: MethodOptions, communicator: Communicator
    ) -> Method:
        if self.is_function:
            return FunctionMethod(self.target, self.keywords, matrix, options, communicator)
        return self.target(matrix, options, communicator)


def _literals(brackets: str, text: str) -> dict[str, Any]:
    try:
        call = ast.parse(f"method{brackets.strip()}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
            if len(options) == len(call.keywords) and "None" not in options:
                return options
    except (SyntaxError, ValueError, TypeError):
        pass
    raise InputError(
        f"cannot read the options of {text!r}: write name=value, once for each, with a number, "
        "True, False, None or quoted text as the value"
    )


def _are_literals(values: dict[str, Any]) -> bool:
    try:
        return bool(ast.literal_eval(repr(values)) == values)
    except (SyntaxError, ValueError):
        return False
