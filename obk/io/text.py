"""Decoding: every text format sees UTF-8 with plain line feeds."""

import codecs
import re
from collections.abc import Iterator

from obk.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(rb"(?<!\S)[%#]")  # not within a token such as 15% or 1.#INF
_TYPOGRAPHY = {"\ufeff": "", "\u2212": "-", "\u00a0": " ", "\u2009": " ", "\u202f": " "}


def normalize(data: bytes) -> bytes:
    """Re-encode text as UTF-8 that ends each line with a line feed. Clean text is not copied."""
    if not data.isascii() or b"\0" in data[:2]:
        text = _decode(data)
        for character, plain in _TYPOGRAPHY.items():
            text = text.replace(character, plain)
        data = text.encode()
    if b"\0" in data:
        raise InputError("not a matrix file: it holds binary data of no known format")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS
    return data if data.endswith(b"\n") else data + b"\n"


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can only garble a label.
        return data.decode("cp1252", errors="replace")


def content_lines(data: bytes, start: int = 0, line: int = 1) -> Iterator[tuple[int, str, int]]:
    """Yield (line number, text, offset of the next line), without comments and empty lines."""
    while start < len(data):
        end = data.find(b"\n", start) + 1 or len(data)
        if text := _COMMENT.split(data[start:end], 1)[0].decode().strip():
            yield line, text, end
        start, line = end, line + 1
