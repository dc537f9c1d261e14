"""A compiled check that the lines of a large coordinate file are spelled in the plainest way.

It is apart from `matrix_market` so that reading a small file does not load it.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from obk.core.compiled import exact

_TAB = ord("\t")
_NEWLINE = ord("\n")
_SPACE = ord(" ")
_PLUS = ord("+")
_MINUS = ord("-")
_POINT = ord(".")
_ZERO = ord("0")
_NINE = ord("9")
_E = ord("e")
_LOWER_CASE_BIT = 0x20
_PART_BYTES = 1 << 24


def count_clean_lines(body: memoryview, width: int) -> int:
    """The number of non-empty lines in a coordinate file, or −1 if any is not plainly spelled.

    `body` is the text after the line of sizes, and must end with a line feed. Each line must have
    `width` numbers: two indices, and then the values.
    """
    text = np.frombuffer(body, np.uint8)

    def scan_part(start: int) -> int:
        end = min(start + _PART_BYTES, len(text))
        return _scan(text, start, end, width)

    with ThreadPoolExecutor() as pool:
        counts = list(pool.map(scan_part, range(0, len(text), _PART_BYTES)))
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

            # An index is digits alone. A value may also have a minus sign and a point.
            is_value = column >= 2
            if is_value and text[at] == _MINUS:
                at += one
            first = at
            while _ZERO <= text[at] <= _NINE:
                at += one
            if is_value and text[at] == _POINT:
                at += one
                first += one  # the point is no digit
                while _ZERO <= text[at] <= _NINE:
                    at += one
            if at == first:
                return -1

            # A value may have an exponent, which needs a digit too.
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
        elif column > 0:
            return -1
        at += one
    return lines
