"""Decoding text, so that every text format sees UTF-8 with plain line feeds."""

import codecs
import re
from collections.abc import Iterator

from obk.core.errors import InputError

# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(rb"(?<!\S)[%#]")  # not within a token such as 15% or 1.#INF
_PLAIN_CHARACTERS = {
    "\ufeff": "",  # byte-order mark
    "\u2212": "-",  # minus sign
    "\u00a0": " ",  # no-break space
    "\u2009": " ",  # thin space
    "\u202f": " ",  # narrow no-break space
}


def normalize(data: bytes) -> bytes:
    """The text as UTF-8 with ASCII minus signs and spaces, and a line feed ending every line.

    Clean text is not copied. Data that is not text raises an InputError.
    """
    if not data.isascii() or b"\0" in data[:2]:
        text = _decode(data)
        for character, plain in _PLAIN_CHARACTERS.items():
            text = text.replace(character, plain)
        data = text.encode()
    if b"\0" in data:
        raise InputError("not a matrix file: it holds binary data of no known format")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS
    if not data.endswith(b"\n"):
        data += b"\n"
    return data


def content_lines(data: bytes, start: int = 0, line: int = 1) -> Iterator[tuple[int, str, int]]:
    """Yield the number and the text of each line with content, and the offset of the next line.

    The text is stripped of blanks and of any comment. `data` is normalized, and is read from the
    offset `start`, which begins line number `line`.
    """
    while start < len(data):
        end = end_of_line(data, start)
        text = _COMMENT.split(data[start:end], 1)[0].decode().strip()
        if text:
            yield line, text, end
        start = end
        line += 1


def end_of_line(data: bytes, offset: int) -> int:
    """The offset after the next line feed, or the length of the data if there is none."""
    line_feed = data.find(b"\n", offset)
    return len(data) if line_feed < 0 else line_feed + 1


def _decode(data: bytes) -> str:
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can only garble a label.
        return data.decode("cp1252", errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # an ASCII character in UTF-16 without a mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
