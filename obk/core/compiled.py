"""How obk compiles its loops: the decorators `exact`, `kernel` and `row_kernel`.

Each has Numba compile a function at its first call and cache it on disk. The compiled function
releases the interpreter lock. The cache notices changes to a function's own file and to
`obk.core.arrays`, so a compiled function must call none from any other file.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
_SHARED_CODE = zlib.crc32(Path(__file__).with_name("arrays.py").read_bytes())


class _MendingCache(FunctionCache):
    """Numba's cache, but a file that a crash or a full disk has damaged is no error."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _SHARED_CODE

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
    """Make a decorator that compiles with these options of Numba's."""

    def decorate(function: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # no folder is writable, so compile in every process
            compiled._cache = _MendingCache(function)
        return compiled

    return decorate


# `_nrt` is Numba's runtime, which allocates arrays and counts the references to them.
exact = _compiler(_nrt=True, fastmath=False)
"""For loops that may allocate, or that rely on the order of floating-point operations."""

kernel = _compiler(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
"""For hot loops. Sums may be reordered, and allocating an array is a compile error."""

row_kernel = _compiler(fastmath={"contract", "nsz"}, _nrt=False)
"""A kernel whose sums keep their order. On short sparse rows, vector gathers only slow it."""


@contextmanager
def while_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` with a message, once, if the enclosed code has to wait for the compiler."""

    class Announcer(event.RecordingListener):
        def on_start(self, _: Any) -> None:
            if not self.buffer:
                say("compiling kernels, which are then cached; this takes up to half a minute")
            super().on_start(_)

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def compilations() -> Iterator[list[Any]]:
    """Yield a list that stays empty unless the enclosed code compiles or loads a kernel."""
    with event.install_recorder("numba:compiler_lock") as recorder:
        yield recorder.buffer
