"""A method as the caller names it: `rbk`, `grebk-k(k=10)`, `mine.py:step(k=8)` or a function."""

import ast
import dataclasses
import inspect
import re
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from obk.core.communicator import Communicator
from obk.core.errors import InputError
from obk.core.method import Method
from obk.core.options import (
    FOR_EVERY_METHOD,
    METHOD_OPTIONS,
    OPTIONS,
    OWN_OPTIONS,
    STOPPING_OPTIONS,
    IgnoredOptionWarning,
    MethodOptions,
    Stopping,
    split_options,
)
from obk.core.scaling import ScaledMatrix
from obk.methods import BUILT_IN, METHODS, BuiltIn, loading
from obk.methods.function import CATCH_ALL, FunctionMethod, parameters_of

_TEXT = re.compile(r"\s*(?:(?P<file>.+?\.py):)?(?P<name>[^()]*?)\s*(?P<options>\(.*)?", re.DOTALL)


@dataclass(frozen=True)
class Spec:
    """The one record of a method's name and options.

    Attributes
    ----------
    name
        Such as "grebk-k", or the name of a function.
    file
        The file that holds that function, if it was named.
    options
        Those in brackets after the name.
    target
        The generator function or the class that the name stands for. `parse` leaves it None.
    keeps_dense
        Whether a user's function gets a dense A as it is, and not in CSR form.
    """

    name: str
    file: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    target: Any = None
    keeps_dense: bool = False

    @classmethod
    def parse(cls, text: str) -> "Spec":
        """The parts of a method's text, with no target, so that no code is run."""
        parts = _TEXT.fullmatch(text)
        if parts is None:
            raise InputError(f"the brackets in the method {text!r} do not match")
        return cls(parts["name"], parts["file"], _literals(parts["options"] or "()", text))

    @classmethod
    def of(cls, method: Any) -> "Spec":
        """The method that a text, a function or a `functools.partial` stands for.

        It comes with its target, so a file that the text names is executed.
        """
        if isinstance(method, Spec):
            return method
        if isinstance(method, str):
            return cls._named(method)
        if isinstance(method, partial) and not method.args and are_literals(method.keywords):
            return dataclasses.replace(cls.of(method.func), options=method.keywords).checked()
        if not callable(method):
            raise InputError(f"method must be a name or a generator function, not {method!r}")
        for name, row in BUILT_IN.items():
            if method is row.target:
                return cls(name, target=method)
        inner = getattr(method, "func", method)
        return cls(getattr(inner, "__name__", type(inner).__name__), target=method)

    @classmethod
    def _named(cls, text: str) -> "Spec":
        spec = cls(text) if text in METHODS else cls.parse(text)
        if spec.file:
            return spec.standing_for(loading.load(spec.file, spec.name))
        if spec.name in METHODS:
            return spec.standing_for(METHODS[spec.name])
        raise InputError(
            f"unknown method {text!r}; the methods are {', '.join(METHODS)}, "
            "or your own, as in mine.py:name"
        )

    def standing_for(self, target: Any) -> "Spec":
        """A copy with this target, against which the options have been checked."""
        return dataclasses.replace(self, target=target).checked()

    def checked(self) -> "Spec":
        """This spec, after refusing any option in brackets that the method would ignore."""
        if not self.options or CATCH_ALL in self.parameters:
            return self
        names = dict.fromkeys([*self.parameters, *METHOD_OPTIONS])
        valid = [name for name in names if self.takes(name) and name not in FOR_EVERY_METHOD]
        valid += FOR_EVERY_METHOD
        for option in self.options:
            if option not in valid:
                raise InputError(f"{self} has no option {option}; it has {', '.join(valid)}")
        return self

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
        """Whether the target is a generator function, and not a subclass of `Method`."""
        return not (isinstance(self.target, type) and issubclass(self.target, Method))

    @property
    def takes_dense(self) -> bool:
        """Whether it is a function that gets a dense A as it is."""
        if self.built_in:
            return self.built_in.is_numpy
        return self.is_function and self.keeps_dense

    @property
    def finds_least_squares(self) -> bool:
        """Whether x is known to tend to A†f when the system has no solution."""
        return getattr(self.built_in or self.target, "finds_least_squares", False)

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """What a function declares after A, f and x."""
        return parameters_of(self.target) if self.is_function else {}

    def takes(self, option: str) -> bool:
        """Whether an option makes a difference to this method."""
        if self.is_function:
            return option != "rng" and option in self.parameters
        return option in self.target.takes

    def ignores(self, option: str) -> bool:
        """Whether an option sets other methods up, but not this one."""
        return (
            option in METHOD_OPTIONS and option not in FOR_EVERY_METHOD and not self.takes(option)
        )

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
        private = keywords.keys() - {"k", *FOR_EVERY_METHOD}
        if self.built_in:
            private = keywords.keys() & OWN_OPTIONS.keys()
            for name in private:
                keywords[name] = OWN_OPTIONS[name].checked(name, keywords[name])
        shared = {name: v for name, v in (given | self.options).items() if name not in private}
        shared |= {name: value for name, value in given.items() if name in STOPPING_OPTIONS}
        options, stopping = split_options(shared)
        for name in keywords.keys() & METHOD_OPTIONS.keys() - private:
            keywords[name] = getattr(options, name)

        for name in given:
            is_set = name in METHOD_OPTIONS and getattr(options, name) != OPTIONS[name].default
            if is_set and name not in keywords and self.ignores(name):
                message = f"{self.name} has no option {name}, so {name}={given[name]!r} is ignored"
                warnings.warn(message, IgnoredOptionWarning, stacklevel=3)
        return Configuration(self, options, stopping, keywords)

    def _keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """What a function is called with: what it declares and, with `**`, what obk lacks."""
        parameters = self.parameters
        takes_any = CATCH_ALL in parameters
        keywords = {}
        for name, value in given.items():
            if name in STOPPING_OPTIONS:  # each run passes these on, as a Solver may change them
                continue
            if name in parameters or (takes_any and name not in OPTIONS):
                keywords[name] = value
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
    """A method with all its options, checked.

    Attributes
    ----------
    keywords
        What its function, if it is one, is called with.
    """

    spec: Spec
    options: MethodOptions
    stopping: Stopping
    keywords: dict[str, Any] = field(default_factory=dict)

    def build(self, matrix: ScaledMatrix, communicator: Communicator) -> Method:
        """The method for this matrix, which has done no set-up yet."""
        spec = self.spec
        if not spec.is_function:
            return spec.target(matrix, self.options, communicator)
        method = FunctionMethod(spec.target, self.keywords, spec.built_in, matrix, self.options)
        method.takes_dense = spec.takes_dense
        return method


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
