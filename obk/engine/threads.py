"""Run a compiled kernel over several ranges at once.

These are plain Python threads around kernels that release the interpreter lock. Unlike Numba's
own thread pools, they survive a fork and can be used by several solves at a time.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Self, TypeAlias

Ranges: TypeAlias = list[tuple[int, int]]
"""Pairs (first, last), each of which stands for the slice first:last."""


def available_cores() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wish = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(wish)) if wish.isdecimal() and int(wish) else cores or 1


_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """It holds for the whole process, so the last thread to leave restores what the first found."""
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Threads:
    """The calling thread and count − 1 helpers, which start only when there is work to share."""

    def __init__(self, count: int) -> None:
        self._helpers = count - 1
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def total(self, function: Callable[..., Any], ranges: Ranges, *arguments: Any) -> Any:
        """Σ function(first, last, *arguments), added in the same order for any thread count."""
        if len(ranges) == 1:
            return function(*ranges[0], *arguments)
        results, pending = [0.0] * len(ranges), iter(range(len(ranges)))

        def work() -> None:
            for index in pending:
                results[index] = function(*ranges[index], *arguments)

        helping = []
        if self._helpers:
            self._pool = self._pool or ThreadPoolExecutor(self._helpers, "obk")
            helping = [self._pool.submit(work) for _ in range(min(self._helpers, len(ranges) - 1))]
        work()
        for helper in helping:
            if not helper.cancel():
                helper.result()
        return sum(results)

    def in_turn(self, function: Callable[..., float], colours: list[Ranges], value: Any) -> float:
        """`total` over each colour, finishing one before the next starts."""
        return sum([self.total(function, ranges, value) for ranges in colours])
