"""Reading Matrix Market files: coordinate and array, with every field and symmetry."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace
from typing import TextIO

import numpy as np
import scipy

from obk.core.errors import InputError
from obk.io.arrays import MIRRORS, Array, Variables, from_entries, mirrored
from obk.io.numbers import Row, decimal_mark, real, values
from obk.io.options import Options

HEADER = re.compile(r'(?im)^[ \t"]*+%++ ?Matrix ?Market(.*)')
MANY, PIECE = 1000, 1 << 19  # the entries from which SciPy is asked, and the size of its pieces
_LAYOUTS = {"coordinate": (2, "rows, columns and entries"), "array": (0, "rows and columns")}
_FIELDS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_BANNER = rf"matrix (coordinate|array) ({'|'.join(_FIELDS)}) (general|{'|'.join(MIRRORS)})"
_COMMENT = re.compile(r'(?<!\S)"?[%#].*|\x1a|^[,;]+$')  # not within a word such as 15% or 1.#INF


def read(text: TextIO, options: Options) -> Variables:
    """The whole matrix of a text in which `HEADER` is found."""
    file_bytes, _ = text.seek(0, io.SEEK_END), text.seek(0)
    line, found = next((n, match) for n, s in enumerate(text, 1) if (match := HEADER.match(s)))
    words = re.findall(r"[a-z-]+", found[1].lower().replace("unsigned-", "").replace("_", "-"))
    if not (banner := re.fullmatch(_BANNER, " ".join(words))):
        raise InputError(f"line {line}: expected a banner of the form {_BANNER}")
    indices, named = _LAYOUTS[banner[1]]
    parts, symmetry = _FIELDS[banner[2]], banner[3]

    line, words = next(_rows(text, line), (line, []))
    separator = max({";", ","} & set("".join(words)), default=" ")  # as a spreadsheet saves it
    sizes = " ".join(words).replace(separator, " ").split()
    if len(sizes) != 2 + bool(indices) or not all(re.fullmatch(r"\+?\d+(\.0*)?", s) for s in sizes):
        raise InputError(f"line {line}: expected the {named}")
    m, n, *declared = (int(float(size)) for size in sizes)
    below = int(symmetry == "skew-symmetric")  # the diagonal at which an array's triangle starts
    in_array = m * n if symmetry == "general" else (m - below) * (m + 1 - below) // 2
    entries = declared[0] if indices else in_array
    if entries > file_bytes:
        raise InputError(f"line {line}: {entries} entries declared, more than the file can hold")
    options.limits.check(dimension=max(m, n), entries=entries)

    is_quick = entries >= MANY and options.decimal != ","
    if not is_quick or (stored := _read_plain(text, (m, n, entries), indices, parts)) is None:
        mark = options.decimal or decimal_mark(_rows(text, line, separator))
        rows = _rows(text, line, separator, indices + parts)
        table = np.fromiter(values(rows, mark, real), float).reshape(-1, indices + parts)
        if len(table) != entries:
            raise InputError(f"line {line}: {entries} entries declared, {len(table)} found")
        stored = table[:, indices:].copy() if parts else np.ones(entries)
        stored = stored.view(complex if parts == 2 else float).ravel()
        stored = from_entries(table, stored, (m, n)) if indices else stored
    if not indices and symmetry == "general":
        stored = stored.reshape((m, n), order="F")
    elif not indices:
        stored = scipy.sparse.coo_array((stored.ravel(), np.triu_indices(m, below)[::-1]), (m, n))
    return {"": mirrored(stored, symmetry, options.limits)}


def _rows(text: TextIO, skipped: int, separator: str = " ", width: int = 0) -> Iterator[Row]:
    """Yield the words of each line with content below the first `skipped`, `width` if given."""
    text.seek(0)
    for number, line in islice(enumerate(text, 1), skipped, None):
        if words := _COMMENT.sub("", line).replace(separator, " ").split():
            if width not in (0, len(words)):
                raise InputError(f"line {number}: {len(words)} columns, but an entry has {width}")
            yield number, words


def _read_plain(text: TextIO, sizes: tuple[int, int, int], indices: int, parts: int) -> Array:
    """The rest of the text as SciPy reads it, or None if a line is wrong or oddly spelled.

    SciPy is fast, but reads 1.5D+03 as 1.5 and drops a fourth column. With every digit made 0, the
    lines have only a few forms, and checking those checks them all.
    """
    words = [rb"0+"] * indices + [rb"-?(0+\.?0*|\.0+)([eE][+-]?0+)?"] * parts
    plain = re.compile(rb"[ \t]*+(%b[ \t]*)?\n" % rb"[ \t]+".join(words))
    layout, size = ("coordinate", "{} {} {}") if indices else ("array", "{2} 1")
    banner = f"%%MatrixMarket matrix {layout} {('pattern', 'real', 'complex')[parts]} general"

    def pieces() -> Iterator[bytes]:
        yield f"{banner}\n{size.format(*sizes)}\n".encode()
        while piece := text.read(PIECE):
            data = (piece + text.readline() + "\n").encode()
            codes = np.frombuffer(data, np.uint8)
            digits = codes - ord("0")
            forms = set(io.BytesIO((codes - digits * (digits < 10)).data))
            if not all(map(plain.fullmatch, forms)):
                raise ValueError("a line is not plain")
            yield data

    stream = pieces()
    with suppress(ValueError, OverflowError):  # SciPy accepts more bytes than it asks for
        return scipy.io.mmread(SimpleNamespace(read=lambda _: next(stream, b"")), spmatrix=False)
