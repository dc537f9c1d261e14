"""The caller's choices, checked: how to set a method up, and when to stop it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from obk.arrays import Array
from obk.checks import check_integer, check_number
from obk.errors import InputError

PAPER_MAXITER = 500_000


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

    def __post_init__(self) -> None:
        check_number(self.thr, "thr", 0, 1)
        check_integer(self.seed, "seed", 0)
        check_number(self.memory_limit, "memory_limit", 0)
        check_number(self.theta, "theta", 0, 1)
        for name in ("threads", "sample_size"):
            if getattr(self, name) is not None:
                check_integer(getattr(self, name), name, 1)
        if self.alpha is not None:
            check_number(self.alpha, "alpha", 0, 2)
            if self.alpha in (0, 2):
                raise InputError("alpha must lie strictly between 0 and 2 for aRBK to converge")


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

    def __post_init__(self) -> None:
        check_number(self.rtol, "rtol", 0)
        check_number(self.rse, "rse", 0)
        if self.maxiter is not None:
            whole = isinstance(self.maxiter, float) and self.maxiter.is_integer()  # as in 5e5
            check_integer(int(self.maxiter) if whole else self.maxiter, "maxiter", 0)
        if self.time_limit is not None:
            check_number(self.time_limit, "time_limit", 0)
        for name in ("callback", "progress"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function, but it is {getattr(self, name)!r}")

    @property
    def iteration_limit(self) -> int:
        return PAPER_MAXITER if self.maxiter is None else int(self.maxiter)


def split_options(**options: Any) -> tuple[MethodOptions, Stopping]:
    refuse_unknown(options, MethodOptions, Stopping)
    for_method, for_stopping = (
        {name: options[name] for name in kind.__dataclass_fields__ if name in options}
        for kind in (MethodOptions, Stopping)
    )
    return MethodOptions(**for_method), Stopping(**for_stopping)


def refuse_unknown(options: dict[str, Any], *kinds: Any) -> None:
    valid = [name for kind in kinds for name in kind.__dataclass_fields__]
    for name in options:
        if name not in valid:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(valid)}")
