"""A compiled check that the lines of a large coordinate file are spelled in the plainest way."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, repeat

import numpy as np

from obk.core.compiled import exact

_TAB, _NEWLINE, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E = b"\t\n +-.09e"
_LOWER_CASE_BIT = 0x20
_PART_BYTES = 1 << 24


def count_clean_lines(body: memoryview, width: int) -> int:
    """The number of lines that hold two indices and `width` − 2 values; −1 if any other does not.

    Empty lines are passed over. The body must end with a line feed.
    """
    text = np.frombuffer(body, np.uint8)
    cuts = [*range(0, len(text), _PART_BYTES), len(text)]
    starts, ends = zip(*pairwise(cuts), strict=True) if len(text) else ((), ())
    with ThreadPoolExecutor() as pool:
        counts = list(pool.map(_scan, repeat(text), starts, ends, repeat(width)))
    return -1 if -1 in counts else sum(counts)


@exact
def _scan(text: np.ndarray, start: int, end: int, width: int) -> int:
    """Check the lines that begin in [start, end). The last line feed stops every inner loop."""
    one = np.uint64(1)  # unsigned positions spare the test for a negative index
    at = np.uint64(start)
    while at > 0 and text[at - one] != _NEWLINE:
        at += one
    lines = 0
    while at < np.uint64(end):
        column = 0
        while True:
            while text[at] == _SPACE or text[at] == _TAB:
                at += one
            if text[at] == _NEWLINE:
                break
            is_value = column >= 2
            if is_value and text[at] == _MINUS:
                at += one
            first = at
            while _ZERO <= text[at] <= _NINE:
                at += one
            if is_value and text[at] == _POINT:
                at += one
                first += one
                while _ZERO <= text[at] <= _NINE:
                    at += one
            if at == first:
                return -1
            if is_value and text[at] | _LOWER_CASE_BIT == _E:
                at += one
                if text[at] == _PLUS or text[at] == _MINUS:
                    at += one
                first = at
                while _ZERO <= text[at] <= _NINE:
                    at += one
                if at == first:
                    return -1
            if text[at] != _SPACE and text[at] != _NEWLINE and text[at] != _TAB:
                return -1
            column += 1
        if column == width:
            lines += 1
        elif column:
            return -1
        at += one
    return lines
