"""The caller's choices, checked: how to set a method up, and when to stop it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from obk.core.arrays import Array
from obk.core.errors import InputError
from obk.core.inputs import as_integer, as_number

PAPER_MAXITER = 500_000
_CHOICES = {"reorder": (True, False), "afresh": (True, False), "groups": ("random", "consecutive")}


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """See `obk.solve`."""

    k: int | None = None
    thr: float = 0.02
    seed: int = 0
    threads: int | None = None
    memory_limit: float = 4 * 2**30
    theta: float = 0.5
    alpha: float | None = None
    sample_size: int | None = None
    reorder: bool = True
    relax: float = 1.0
    groups: str = "random"
    afresh: bool = False

    def __post_init__(self) -> None:
        _convert(self, as_integer, k=(1,), seed=(0,), threads=(1,), sample_size=(1,))
        _convert(self, as_number, thr=(0, 1), memory_limit=(0,), theta=(0, 1), alpha=(0, 2))
        _convert(self, as_number, relax=(0, 2))
        for name in ("alpha", "relax"):
            if getattr(self, name) in (0, 2):
                raise InputError(f"{name} must lie strictly between 0 and 2 for steps to converge")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                wanted = " or ".join(map(repr, choices))
                raise InputError(f"{name} must be {wanted}, but it is {value!r}")


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """See `obk.solve`."""

    rtol: float = 1e-8
    x_true: Any = None
    rse: float = 1e-6
    maxiter: float | None = None
    time_limit: float | None = None
    callback: Callable[[Array], Any] | None = None
    progress: Callable[[int, float], None] | None = None
    give_up: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.maxiter, float) and self.maxiter.is_integer():  # as in 5e5
            object.__setattr__(self, "maxiter", int(self.maxiter))
        _convert(self, as_integer, maxiter=(0,))
        _convert(self, as_number, rtol=(0,), rse=(0,), time_limit=(0,))
        for name in ("callback", "progress"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function, but it is {getattr(self, name)!r}")

    @property
    def iteration_limit(self) -> int:
        return PAPER_MAXITER if self.maxiter is None else int(self.maxiter)


def _convert(options: Any, convert: Callable[..., Any], **bounds: tuple[int, ...]) -> None:
    """Check and convert these fields. None passes where it is the default."""
    for name, limits in bounds.items():
        value = getattr(options, name)
        if value is not None or getattr(type(options), name) is not None:
            object.__setattr__(options, name, convert(value, name, *limits))


def split_options(**options: Any) -> tuple[MethodOptions, Stopping]:
    refuse_unknown(options, MethodOptions, Stopping)
    for_method, for_stopping = (
        {name: options[name] for name in kind.__dataclass_fields__ if name in options}
        for kind in (MethodOptions, Stopping)
    )
    return MethodOptions(**for_method), Stopping(**for_stopping)


def refuse_unknown(options: dict[str, Any], *kinds: Any) -> None:
    refuse_others(options, [name for kind in kinds for name in kind.__dataclass_fields__])


def refuse_others(options: dict[str, Any], valid: Sequence[str]) -> None:
    for name in options:
        if name not in valid:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(valid)}")
