"""The one table of options: their names, defaults, ranges and meanings.

Each option is a field of `MethodOptions` or of `Stopping`, and `OPTIONS` lists them all. The
functions, the command line and the notebooks take their options from here, so a new option is
declared once.
"""

import dataclasses
import inspect
import math
import sys
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from obk.core.arrays import Array
from obk.core.errors import InputError
from obk.core.values import Anything, Choice, Function, Number, Values

PAPER_MAXITER = 500_000

Entry = TypeVar("Entry", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """One row of the table."""

    default: Any  # which None also stands for
    values: Values
    meaning: str  # a sentence for the help of the functions and of the command line

    def checked(self, name: str, value: Any) -> Any:
        """The checked value as a plain Python type, or the default in place of None."""
        if value is None or value is self.default:
            return self.default
        return self.values.checked(name, value)


def _option(default: Any, values: Values, meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(default, values, meaning)})


def _table(kind: Any) -> dict[str, Option]:
    fields = kind.__dataclass_fields__.values()
    return {field.name: field.metadata["option"] for field in fields if field.metadata}


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """How to set a method up."""

    k: int | None = _option(
        None,
        Number(1, is_whole=True),
        "The number of blocks, up to the number of rows. By default the block methods take 2, or "
        "as many as keep a block to 25 000 rows; obk-cg takes single rows; and auto decides.",
    )
    thr: float = _option(
        0.02,
        Number(0, 1),
        "OBK-RCM pairs two blocks if the cosine between their centroids is below this.",
    )
    seed: int = _option(0, Number(0, is_whole=True), "The seed of the randomized methods.")
    threads: int | None = _option(
        None,
        Number(1, is_whole=True),
        "The threads that auto, obk-cg and reconstruct may use, which does not change the result. "
        "By default they use all cores, or OMP_NUM_THREADS.",
    )
    memory_limit: float = _option(
        4 * 2**30,
        Number(0),
        "The bytes that a solve may add. It passes over a factorization that would need more.",
    )
    theta: float = _option(
        0.5,
        Number(0, 1),
        "θ of RBK(k), GREBK(k) and GRBK. The larger it is, the fewer blocks may be drawn.",
    )
    alpha: float | None = _option(
        None,
        Number(0, 2, is_strict=True),
        "The length of aRBK's step. By default it is 2k/(k + 1).",
    )
    sample_size: int | None = _option(
        None,
        Number(1, is_whole=True),
        "The most rows in a sample. By default that is a whole block in aRBK, 20 in RaBK, and 400 "
        "in quantile RK.",
    )
    reorder: bool = _option(
        True, Choice(True, False), "Whether the rows may be reordered. False leaves RCM out."
    )
    relax: float = _option(
        1.0, Number(0, 2, is_strict=True), "The factor on each step of the classic methods."
    )
    groups: str = _option(
        "random",
        Choice("random", "consecutive"),
        "Whether the blocks of RBK and aRBK are random sets of rows, or consecutive runs.",
    )
    afresh: bool = _option(
        False,
        Choice(True, False),
        "Whether the paper's methods and cyclic factor a block anew at every step. The iterates "
        "are the same, at the cost of a solver that keeps no factor.",
    )


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """When to end a run, and whom to tell of its progress."""

    rtol: float = _option(1e-8, Number(0), "The relative residual to reach.")
    xtol: float = _option(
        1e-4,
        Number(0),
        "The estimated relative error of x that auto must also reach. Unless it is given, it "
        "applies only at the default rtol or below. With inf the residual alone decides.",
    )
    x_true: Any = _option(
        None,
        Anything(),
        "The solution, if it is known. The run then stops on the error, and not on the residual.",
    )
    rse: float = _option(
        1e-6,
        Number(0),
        "With x_true, the relative squared error ‖x − x_true‖²/‖x_true‖² to get below.",
    )
    maxiter: int | None = _option(
        None,
        Number(0, is_whole=True),
        "The most iterations. By default it is 500 000. In reconstruct it is 1000, or 3000 with "
        "bounds.",
    )
    max_epochs: float | None = _option(
        None,
        Number(0),
        "The most epochs, each of which is m rows read. With it, maxiter has no default.",
    )
    time_limit: float | None = _option(
        None, Number(0), "The most seconds on the wall clock, with set-up and any compilation."
    )
    callback: Callable[[Array], Any] | None = _option(
        None,
        Function(),
        "A function that gets a copy of x after each iteration, and returns True to stop the run.",
    )
    progress: Callable[[int, float], None] | None = _option(
        None,
        Function(),
        "A function that gets the count of iterations and the stopping measure after each.",
    )
    give_up: bool = _option(
        True,
        Choice(True, False),
        "Whether a slow run may end early, once its goal proves to be out of reach.",
    )
    given: frozenset[str] = frozenset()
    """The options above that the caller has set. A method that declares one of them gets it."""

    def updated(self, given: Mapping[str, Any]) -> "Stopping":
        """A copy with a caller's keywords applied, where None restores an option's default."""
        unset = {name for name, value in given.items() if value is None}
        values = _checked(given, STOPPING_OPTIONS)
        return dataclasses.replace(self, **values, given=self.given.union(given) - unset)

    def unseen(self, **changes: Any) -> "Stopping":
        """A copy with these changes, for a run that the caller's functions are not to see."""
        return dataclasses.replace(self, callback=None, progress=None, **changes)

    @property
    def error_tolerance(self) -> float:
        """`xtol` where it applies. A loose rtol is a wish to stop early, as for noisy data."""
        is_wanted = self.rtol <= Stopping.rtol or "xtol" in self.given
        return self.xtol if is_wanted and self.x_true is None else math.inf

    @property
    def goal(self) -> float:
        """Roughly the relative residual at which the run will stop."""
        return self.rtol if self.x_true is None else math.sqrt(self.rse) / 100

    @property
    def iteration_limit(self) -> int:
        """`maxiter`, or else the paper's limit unless the run is limited by epochs."""
        if self.maxiter is not None:
            return self.maxiter
        return PAPER_MAXITER if self.max_epochs is None else sys.maxsize


METHOD_OPTIONS = _table(MethodOptions)
STOPPING_OPTIONS = _table(Stopping)
OPTIONS = METHOD_OPTIONS | STOPPING_OPTIONS
FOR_EVERY_METHOD = ["seed", "threads", "memory_limit"]  # even one to which they make no difference
_WATCHING = ["maxiter", "time_limit", "callback", "progress", "give_up"]
RECONSTRUCT_OPTIONS = ["seed", "threads", "reorder", *_WATCHING]

OWN_OPTIONS = {
    "steps": Option(None, Number(1, is_whole=True), "The rows in one iteration; m by default."),
    "momentum": Option(0.0, Number(0, 1), "β in a further step of β (x − the previous x)."),
    "q": Option(0.7, Number(0, 1), "The quantile of the distances that a row must be within."),
    "fresh_sample": Option(False, Choice(True, False), "Whether each step draws a new sample."),
    "lam": Option(1.0, Number(0), "λ, the weight of ‖x‖₁."),
    "burn_in": Option(None, Number(0, is_whole=True), "The steps that the mean leaves out."),
}
"""Options that exist only for the built-in methods that declare them. Unlike the others, they
leave a user's function free to use these names in any way."""


def split_options(
    given: Mapping[str, Any], known: Collection[str] = OPTIONS
) -> tuple[MethodOptions, Stopping]:
    """A caller's keywords, checked and split into the method's options and the stopping ones."""
    values = _checked(given, known)
    for_method = {name: values[name] for name in given if name in METHOD_OPTIONS}
    for_stopping = {name: given[name] for name in given if name in STOPPING_OPTIONS}
    return MethodOptions(**for_method), Stopping().updated(for_stopping)


def _checked(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    for name in given:
        if name not in known:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(known)}")
    return {name: OPTIONS[name].checked(name, value) for name, value in given.items()}


def takes_options(names: Collection[str]) -> Callable[[Entry], Entry]:
    """A decorator that shows these options in the signature and the help of a function."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *named, catch_all = signature.parameters.values()
        help_lines = ["", "Other Parameters", "----------------"]
        for name in names:
            default = OPTIONS[name].default
            named.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
            help_lines.append(name if default is None else f"{name} : default {default!r}")
            help_lines.append(textwrap.indent(textwrap.fill(OPTIONS[name].meaning, 92), "    "))
        function.__signature__ = signature.replace(parameters=[*named, catch_all])
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *help_lines])
        return function

    return decorate


def default_block_count(m: int) -> int:
    """The default k for m rows: 2, or as many blocks as keep each to 25 000 rows."""
    return min(m, max(2, math.ceil(m / 25_000)))
