"""How obk compiles its loops."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        jit: Any = numba.njit
        try:
            return jit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # no folder is writable, so compile in every process
            return jit(nogil=True, error_model="numpy", **options)(function)

    return decorate


# Numba's cache notices changes to a function's own file only, so a compiled function
# must not call one from another file.

exact = _compiler(_nrt=True, fastmath=False)
"""For loops that may allocate, or that rely on the order of floating-point operations."""

kernel = _compiler(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
"""For hot loops. Sums may be reordered, and allocating an array is a compile error."""

row_kernel = _compiler(fastmath={"contract", "nsz"}, _nrt=False)
"""A kernel whose sums keep their order. On short sparse rows, vector gathers only slow it."""
