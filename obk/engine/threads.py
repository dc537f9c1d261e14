"""Run a compiled kernel over several ranges at once.

These are plain Python threads around kernels that release the interpreter lock. Unlike Numba's
own thread pools, they survive a fork and can be used by several solves at a time.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Self, TypeAlias

Ranges: TypeAlias = list[tuple[int, int]]
"""Pairs (first, last), each of which stands for the slice first:last."""

SMALLEST_SHARED_WORK = 400_000  # stored numbers; below this, waking a thread costs too much


def available_cores() -> int:
    """The number of cores that this process may use, capped by any positive OMP_NUM_THREADS."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return min(cores, int(requested))
    return cores


class _BlasLimits:
    """The stack of limits on BLAS's threads that are in force in this process.

    BLAS has one thread count for the whole process, and solves in different threads may end in
    any order. If each restored the count that it found, the first to end would lift the limit
    under the others, and the last would leave it at 1 for good. So whichever ends removes the
    newest limit, and the last to end restores what the first found.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limits: list[Any] = []

    def push(self) -> None:
        """Limit BLAS to one thread, and remember the count that it had."""
        with self._lock:
            self._limits.append(self._controller.limit(limits=1, user_api="blas"))

    def pop(self) -> None:
        """Restore the count that the newest limit found."""
        with self._lock:
            self._limits.pop().restore_original_limits()

    @cached_property
    def _controller(self) -> Any:
        """The loaded BLAS libraries. Finding them is slow, so it is done once, when needed."""
        import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()


_BLAS_LIMITS = _BlasLimits()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in the whole process, while the enclosed code runs.

    Uses may overlap. BLAS gets its threads back when the last of them ends.
    """
    _BLAS_LIMITS.push()
    try:
        yield
    finally:
        _BLAS_LIMITS.pop()


def even_ranges(size: int, work: float) -> Ranges:
    """Up to 8 pieces of range(size), each of which is worth waking a thread for.

    A loop over the whole range reads `work` numbers. The pieces do not depend on the number of
    threads.
    """
    count = 1
    while count < 8 and work >= 2 * count * SMALLEST_SHARED_WORK:
        count *= 2
    return [(size * i // count, size * (i + 1) // count) for i in range(count)]


class Threads:
    """The calling thread and some workers, which start only when there is work to share.

    `count` includes the calling thread. Use it in a ``with`` statement, which ends the workers.
    """

    def __init__(self, count: int) -> None:
        self._workers = count - 1
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def total(self, function: Callable[..., Any], ranges: Ranges, *arguments: Any) -> Any:
        """The sum of ``function(first, last, *arguments)`` over the ranges, several at a time.

        The results are added in the same order for any number of threads. Tuples are added entry by
        entry.
        """
        if len(ranges) == 1:
            return function(*ranges[0], *arguments)
        results: list[Any] = [0.0] * len(ranges)
        pending = iter(range(len(ranges)))  # shared, so that each range goes to one thread

        def work() -> None:
            for index in pending:
                results[index] = function(*ranges[index], *arguments)

        futures = []
        if self._workers:
            if self._pool is None:
                self._pool = ThreadPoolExecutor(self._workers, thread_name_prefix="obk")
            needed = min(self._workers, len(ranges) - 1)
            futures = [self._pool.submit(work) for _ in range(needed)]
        work()
        for future in futures:
            # A worker that has not started has nothing left to do. Wait for the others.
            if not future.cancel():
                future.result()
        if isinstance(results[0], tuple):
            return tuple(sum(entries) for entries in zip(*results, strict=True))
        return sum(results)

    def in_turn(self, function: Callable[..., float], colours: list[Ranges], value: Any) -> float:
        """The sum of ``function(first, last, value)`` over all ranges, one colour at a time.

        A colour is a group of ranges that can safely run at the same time.
        """
        return sum([self.total(function, ranges, value) for ranges in colours])
