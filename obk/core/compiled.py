"""How obk compiles its loops."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _MendingCache(FunctionCache):
    """A file that a crash or a full disk has damaged is compiled anew, and is no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # no folder is writable, so compile in every process
            compiled._cache = _MendingCache(function)
        return compiled

    return decorate


# Numba's cache notices changes to a function's own file only, so a compiled function
# must not call one from another file.

exact = _compiler(_nrt=True, fastmath=False)
"""For loops that may allocate, or that rely on the order of floating-point operations."""

kernel = _compiler(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
"""For hot loops. Sums may be reordered, and allocating an array is a compile error."""

row_kernel = _compiler(fastmath={"contract", "nsz"}, _nrt=False)
"""A kernel whose sums keep their order. On short sparse rows, vector gathers only slow it."""


@contextmanager
def while_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if the enclosed code has to wait for the compiler."""
    lines = ["compiling kernels, which are then cached; this takes up to half a minute"]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if lines:
                say(lines.pop())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def compilations() -> Iterator[list[Any]]:
    """A list that stays empty unless the enclosed code compiles or loads a kernel."""
    with event.install_recorder("numba:compiler_lock") as recorder:
        yield recorder.buffer
