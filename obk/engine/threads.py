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
from typing import Any, TypeAlias

Ranges: TypeAlias = list[tuple[int, int]]
"""Pairs (first, last), each of which stands for the slice first:last."""

SMALLEST_SHARED_WORK = 400_000  # stored numbers; below this, waking a thread costs too much
_LIMITING_BLAS = threading.RLock()


def given_cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def available_cores() -> int:
    """Their number, capped by any positive OMP_NUM_THREADS."""
    cores = len(given_cores())
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return min(cores, int(requested))
    return cores


@cache
def _blas() -> Any:
    """The loaded BLAS libraries. Finding them is slow, so it is done once, when needed."""
    import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread while the enclosed code runs, unless another thread is doing so.

    BLAS has one count for the whole process. A second thread would take the 1 that it found for the
    caller's setting, and might restore that last.
    """
    if not _LIMITING_BLAS.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMITING_BLAS.release()


def even_ranges(size: int, work: float) -> Ranges:
    """Up to 8 pieces of range(size), each of which is worth waking a thread for.

    A loop over the whole range reads `work` numbers. The pieces do not depend on the number of
    threads.
    """
    count = 1
    while count < 8 and work >= 2 * count * SMALLEST_SHARED_WORK:
        count *= 2
    return [(size * i // count, size * (i + 1) // count) for i in range(count)]


class Threads(ThreadPoolExecutor):
    """The calling thread and some workers, which start only when there is work to share."""

    def __init__(self, count: int | None) -> None:
        self._workers = (count or available_cores()) - 1
        super().__init__(max(self._workers, 1), thread_name_prefix="obk")

    def __exit__(self, *_: object) -> None:
        """End the workers. The calling thread does any later work alone."""
        self._workers = 0
        self.shutdown()

    def total(self, function: Callable[..., Any], ranges: Ranges, *arguments: Any) -> Any:
        """The sum of ``function(first, last, *arguments)`` over the ranges, several at a time.

        The results, or the entries of tuples, are added in one order for any number of threads.
        """
        if len(ranges) == 1:
            return function(*ranges[0], *arguments)
        results: list[Any] = [0.0] * len(ranges)
        pending = iter(range(len(ranges)))  # shared, so that each range goes to one thread

        def work() -> None:
            for index in pending:
                results[index] = function(*ranges[index], *arguments)

        futures = [self.submit(work) for _ in range(min(self._workers, len(ranges) - 1))]
        work()
        for future in futures:
            if not future.cancel():  # a worker that has not started has nothing left to do
                future.result()
        if isinstance(results[0], tuple):
            return tuple(sum(entries) for entries in zip(*results, strict=True))
        return sum(results)
