"""Number parsing: the spellings of C, Fortran, MATLAB, Python and spreadsheets."""

import io
import re
import warnings
from collections.abc import Iterable

import numpy as np

from obk.core.errors import InputError
from obk.io.options import option
from obk.io.problems import located, quoted
from obk.io.text import content_lines

_UNSIGNED = r"(?:\d++\.?+\d*+|\.\d++)(?:[edq][+-]?\d++)?"
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED}) *(?=[+-]))?([+-]?) *({_UNSIGNED})\*?(?:im?|j)")
_PAIR = re.compile(r"\(([^(),]+),([^(),]+)\)")
# Fortran drops the letter to make room for a third digit of the exponent.
_BARE_EXPONENT = re.compile(r"([+-]?\d*+\.\d*+)([+-]\d{3})")
_FORTRAN_FIELD = re.compile(r"(?i)([+-]?(?:\d++\.?+\d*+|\.\d++))(?:[edq]([ +-]?\d+)|([+-]\d+))?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’])\d{3}(?:\1\d{3})*+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’])\d{3}(?:\1\d{3})*+(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_CHUNK_BYTES = 1 << 20


def parse_real(token: str, decimal: str = ".") -> float:
    plain = token
    if decimal == "." and "_" not in token:
        try:
            return float(token)
        except ValueError:
            pass
    if grouped := _GROUPED[decimal].fullmatch(token):
        plain = token.replace(grouped[1], "")
    if decimal == ",":
        if "." in plain:
            raise InputError(f"{quoted(token)} is not a number where the decimal mark is a comma")
        plain = plain.replace(",", ".")
    if bare := _BARE_EXPONENT.fullmatch(plain):
        plain = f"{bare[1]}e{bare[2]}"
    try:
        return float(plain.lower().replace("d", "e").replace("q", "e").replace("_", "?"))
    except ValueError:
        raise InputError(f"{quoted(token)} is not a number") from None


def parse_number(token: str, decimal: str = ".") -> float | complex:
    """A real number, or a complex one spelled 1+2i, (1+2j) or (1,2)."""
    if token[-1:] not in "ijIJm)":
        return parse_real(token, decimal)
    if pair := _PAIR.fullmatch(token):
        return complex(parse_real(pair[1].strip()), parse_real(pair[2].strip()))
    bare = token[1:-1] if token.startswith("(") and token.endswith(")") else token
    # numpy.savetxt once wrote a negative imaginary part as +-2j.
    parts = _COMPLEX.fullmatch(bare.lower().replace(decimal, ".").replace("+-", "-"))
    if not parts:
        raise InputError(f"{quoted(token)} is not a number")
    return complex(parse_real(parts[1] or "0"), parse_real(parts[2] + parts[3]))


def parse_fortran_field(field: str, scale: int, implies_point: bool) -> float:
    """A field under a Fortran format with the scale factor `scale`."""
    parts = _FORTRAN_FIELD.fullmatch(field.strip())
    if not parts:
        raise InputError(f"{quoted(field.strip())} is not a finite number")
    mantissa, exponent = parts[1], parts[2] or parts[3]
    if implies_point and "." not in mantissa and float(mantissa):
        raise InputError(
            f"{quoted(field.strip())} has no decimal point, so Fortran would insert one "
            "and other programs would not; write the point"
        )
    return float(f"{mantissa}e{exponent.replace(' ', '') if exponent else -scale}")


def is_number(token: str) -> bool:
    """Whether the token is a number under either decimal mark."""
    for decimal in ".,":
        try:
            parse_number(token, decimal)
        except InputError:
            continue
        return True
    return False


def parse_count(token: str) -> int:
    """A size from a header."""
    if not re.fullmatch(r"\+?[0-9]{1,18}(\.0*)?", token):
        raise InputError(f"{quoted(token)} is not a size: expected a whole number, 0 or more")
    return int(token.partition(".")[0])


def infer_decimal(tokens: Iterable[tuple[int, str]]) -> str:
    """The decimal mark, from the first of the (line, token) pairs that can be read one way only."""
    doubtful = None
    for line, token in tokens:
        if _EITHER_WAY.fullmatch(token):
            if "," in token:
                doubtful = doubtful or (line, token)
        elif _PAIR.fullmatch(token) or _GROUPED["."].fullmatch(token):
            if "," in token or "." in token:
                return "."
        elif "," in token:
            return ","
        elif "." in token:
            return "."
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: the comma in {quoted(doubtful[1])} may mark decimals or "
            f"thousands; give the decimal mark with {option('decimal')}"
        )
    return "."


def parse_rows(
    data: bytes, start: int, line: int, width: int, decimal: str | None, layout: str
) -> np.ndarray:
    """Lines of `width` real numbers, from the offset `start`, which is on line `line`."""
    if decimal is None and data.find(b",", start) >= 0:
        lines = content_lines(data, start, line)
        decimal = infer_decimal((at, token) for at, text, _ in lines for token in text.split())
    blocks = [np.empty((0, width))]
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
        chunk = data[start:end]
        block = None if decimal == "," else _plain_rows(chunk, width)
        if block is None:
            block = _spelled_rows(chunk, line, width, decimal or ".", layout)
        blocks.append(block)
        start, line = end, line + chunk.count(b"\n")
    return np.concatenate(blocks)


def _plain_rows(chunk: bytes, width: int) -> np.ndarray | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns of a chunk without numbers
            block = np.loadtxt(io.BytesIO(chunk), comments=None, ndmin=2, encoding="ascii")
    except ValueError:
        return None
    return block if block.shape[1] == width else None


def _spelled_rows(chunk: bytes, line: int, width: int, decimal: str, layout: str) -> np.ndarray:
    values: list[float] = []
    for at, text, _ in content_lines(chunk, 0, line):
        tokens = text.split()
        with located(f"line {at}"):
            if len(tokens) != width:
                raise InputError(f"{len(tokens)} columns, where {layout} has {width}")
            values.extend(parse_real(token, decimal) for token in tokens)
    return np.array(values).reshape(-1, width)
