"""A user's Numba functions, which freeze the global values that they read when they compile."""

from collections.abc import Iterable
from typing import Any

from obk.workbook import context


def bring_up_to_date(helpers: Iterable[tuple[Any, str]]) -> None:
    """Compile each function again, unless it is known to have been compiled as it is now.

    Otherwise a run would have the old behaviour, and be stored under the key of the new.

    Parameters
    ----------
    helpers
        Each function with the digest of its code and its globals, the called before their callers.
    """
    known = context.current().compiled_digests
    for helper, digest in helpers:
        if known.get(helper) != digest:
            helper.recompile()  # which also empties its cache on disk
            known[helper] = digest
