"""A method as the caller names it: `rbk`, `grebk-k(k=10)`, `mine.py:step(k=8)` or a function."""

import ast
import inspect
import math
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from obk.core.errors import IgnoredOptionWarning, InputError
from obk.core.options import (
    FOR_EVERY_METHOD,
    METHOD_OPTIONS,
    OPTIONS,
    OWN_OPTIONS,
    STOPPING_OPTIONS,
    MethodOptions,
    Stopping,
    split_options,
)
from obk.methods import BUILT_IN, METHODS, ON_PROBLEMS, BuiltIn, loading

CATCH_ALL = "**"
SHARED = {"k", *FOR_EVERY_METHOD}  # the options that obk reads too, when a function declares them
_TEXT = re.compile(r"\s*(?:(?P<file>.+?\.py):)?(?P<name>[^()]*?)\s*(?P<options>\(.*)?", re.DOTALL)


@dataclass(frozen=True)
class Spec:
    """The one record of a method's name and options."""

    name: str  # such as "grebk-k", or the name of a function
    file: str | None = None  # that holds that function, if it was named
    options: dict[str, Any] = field(default_factory=dict)  # those in brackets after the name
    target: Any = None  # the generator function that the name stands for
    keeps_dense: bool = False  # whether a user's function gets a dense A as it is

    @classmethod
    def parse(cls, text: str) -> "Spec":
        """The parts of a method's text, with no target, so that no code is run."""
        parts = _TEXT.fullmatch(text)
        if parts is None:
            raise InputError(f"the brackets in the method {text!r} do not match")
        return cls(parts["name"], parts["file"], _literals(parts["options"] or "()", text))

    @classmethod
    def of(cls, method: Any) -> "Spec":
        """The method that a text, a function or a partial stands for. A named file is executed."""
        if isinstance(method, Spec):
            return method
        if isinstance(method, str):
            return cls._named(method)
        if isinstance(method, partial) and not method.args and are_literals(method.keywords):
            inner = cls.of(method.func)
            return replace(inner, options=method.keywords).standing_for(inner.target)
        if not callable(method):
            raise InputError(f"method must be a name or a generator function, not {method!r}")
        for name, row in BUILT_IN.items():
            if method is row.target:
                return cls(name, target=method)
        function = getattr(method, "func", method)
        return cls(getattr(function, "__name__", type(function).__name__), target=method)

    @classmethod
    def _named(cls, text: str) -> "Spec":
        spec = cls(text) if text in METHODS else cls.parse(text)
        if spec.file:
            return spec.standing_for(loading.load(spec.file, spec.name))
        for name in (spec.name, spec.name.lower()):
            if name in METHODS:
                return replace(spec, name=name).standing_for(METHODS[name])
        raise InputError(
            f"unknown method {text!r}; the methods are {', '.join(METHODS)}, "
            "or your own, as in mine.py:name"
        )

    def standing_for(self, target: Any) -> "Spec":
        """A copy with this target, after refusing any option in brackets that it would ignore."""
        spec = replace(self, target=target)
        for option in self.options:
            own = [name for name in (*spec.parameters, *METHOD_OPTIONS) if spec.takes(name)]
            valid = dict.fromkeys([*own, *FOR_EVERY_METHOD])
            if option not in valid and CATCH_ALL not in valid:
                raise InputError(f"{self} has no option {option}; it has {', '.join(valid)}")
        return spec

    @property
    def label(self) -> str:
        """The name and the options, without the file."""
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{self.name}({options})" if options else self.name

    def __str__(self) -> str:
        return f"{self.file}:{self.label}" if self.file else self.label

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a method from a file as its text, since another process must load that file."""
        if self.file and self.target is not None:
            return Spec.of, (str(self),)
        return Spec, (self.name, self.file, self.options, self.target)

    @property
    def built_in(self) -> BuiltIn | None:
        """Its row in the table if it is one of obk's methods, and None if it is a user's."""
        row = BUILT_IN.get(self.name)
        return row if row is not None and row.target is self.target else None

    @property
    def is_function(self) -> bool:
        """Whether the target is a function of A, f and x, as all are but those `ON_PROBLEMS`."""
        return not any(self.target is target for target in ON_PROBLEMS)

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """What a function declares after A, f and x, with catch-all keywords as CATCH_ALL."""
        if not self.is_function:
            return {}
        try:
            signature = inspect.signature(self.target)
            first_three = signature.bind_partial("A", "f", "x").arguments
        except (TypeError, ValueError):
            raise InputError(f"a method takes A, f and x, but {self} does not") from None
        return {
            CATCH_ALL if parameter.kind is parameter.VAR_KEYWORD else name: parameter
            for name, parameter in signature.parameters.items()
            if name not in first_three and parameter.kind is not parameter.VAR_POSITIONAL
        }

    def takes(self, option: str) -> bool:
        """Whether an option makes a difference to this method."""
        if self.is_function:
            return option != "rng" and option in self.parameters
        return option in ON_PROBLEMS[self.target]

    def configure(self, **given: Any) -> "Configuration":
        """The method with a caller's keywords checked and shared out, ready to be built.

        The options in brackets override the keywords. An option of the table that is None counts as
        not given. One that the method ignores gives an IgnoredOptionWarning.
        """
        given = {
            name: value for name, value in given.items() if value is not None or name not in OPTIONS
        }
        keywords = self._keywords(given)

        # A user's own theta or alpha need not keep to the range of ours.
        table = OPTIONS | OWN_OPTIONS if self.built_in else {name: OPTIONS[name] for name in SHARED}
        for name in keywords.keys() & table.keys():
            keywords[name] = table[name].checked(name, keywords[name])
        private = keywords.keys() - SHARED
        shared = {name: v for name, v in (given | self.options).items() if name not in private}
        shared |= {name: value for name, value in given.items() if name in STOPPING_OPTIONS}
        configuration = Configuration(self, *split_options(shared), keywords)

        optional = given.keys() & METHOD_OPTIONS.keys() - FOR_EVERY_METHOD
        ignored = {name for name in optional if not self.takes(name)}
        if not configuration.is_auto and given.get("xtol") != math.inf:
            ignored.add("xtol")
        for name in ignored & given.keys():
            message = f"{self.name} has no option {name}, so {name}={given[name]!r} is ignored"
            if name == "thr" and self.name == "auto":
                message += '. It belongs to the paper\'s method, which is method="obk-rcm"'
            elif given[name] == OPTIONS[name].default:
                continue
            warnings.warn(message, IgnoredOptionWarning, stacklevel=3)
        return configuration

    def _keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """What a function is called with: what it declares and, with `**`, what obk lacks."""
        parameters = self.parameters
        takes_any = CATCH_ALL in parameters
        keywords = {
            name: value
            for name, value in given.items()
            if name not in STOPPING_OPTIONS  # each run passes these on, as a Solver may change them
            and (name in parameters or (takes_any and name not in OPTIONS))
        }
        for name, value in self.options.items():
            if name in parameters or (takes_any and name not in FOR_EVERY_METHOD):
                keywords[name] = value
        for name, parameter in parameters.items():
            is_supplied = name in (*keywords, *given, "k", "rng", CATCH_ALL)
            if parameter.default is parameter.empty and not is_supplied:
                raise InputError(f"{self} needs {name}, as in {self.name}({name}=...)")
        return keywords


@dataclass(frozen=True)
class Configuration:
    """A method with all its options, checked."""

    spec: Spec
    options: MethodOptions
    stopping: Stopping
    keywords: dict[str, Any] = field(default_factory=dict)  # that a function is called with

    @property
    def is_auto(self) -> bool:
        """Whether it is `auto`, free to choose its own route, which it is not if it has a k."""
        return self.spec.target is BUILT_IN["auto"].target and self.options.k is None

    @property
    def is_ladder(self) -> bool:
        """Whether it is that or `direct`, which also solve least-squares problems."""
        return self.is_auto or self.spec.target is BUILT_IN["direct"].target

    @property
    def takes_dense(self) -> bool:
        """Whether the method works on a dense A as it is."""
        built_in = self.spec.built_in
        if not self.spec.is_function:
            return self.is_ladder
        return built_in.is_numpy if built_in else self.spec.keeps_dense


def bare_name(label: str) -> str:
    """A label of any text without its options, such as "rbk" for "rbk(k=15)"."""
    file, separator, call = label.rpartition(".py:")  # a folder's name may have brackets too
    return file + separator + call.partition("(")[0]


def _literals(brackets: str, text: str) -> dict[str, Any]:
    """The options in "(k=2, thr=0.1)"."""
    try:
        call = ast.parse(f"method{brackets.strip()}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            options = {word.arg: ast.literal_eval(word.value) for word in call.keywords if word.arg}
            if len(options) == len(call.keywords):
                return options
    except (SyntaxError, ValueError, TypeError):
        pass
    raise InputError(
        f"cannot read the options of {text!r}: write name=value, once for each, with a number, "
        "True, False, None or quoted text as the value"
    )


def are_literals(values: dict[str, Any]) -> bool:
    """Whether these options can be written in brackets, and read back."""
    try:
        return bool(ast.literal_eval(repr(values)) == values)
    except (SyntaxError, ValueError):
        return False
