"""Parsing numbers as C, Fortran, MATLAB, Python and spreadsheets spell them."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from obk.core.errors import InputError
from obk.io.errors import located, quoted
from obk.io.options import option
from obk.io.text import content_lines, end_of_line

_UNSIGNED = r"(?:\d++\.?+\d*+|\.\d++)(?:[edq][+-]?\d++)?"
# The groups are the real part, and the sign and size of the imaginary part.
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED}) *(?=[+-]))?([+-]?) *({_UNSIGNED})\*?(?:im?|j)")
_COMPLEX_ENDINGS = "ijIJm)"
_PAIR = re.compile(r"\(([^(),]+),([^(),]+)\)")
# Fortran drops the letter to make room for a third digit of the exponent.
_BARE_EXPONENT = re.compile(r"([+-]?\d*+\.\d*+)([+-]\d{3})")
# The groups are the mantissa, and the exponent with a letter or without one.
_FORTRAN_FIELD = re.compile(r"(?i)([+-]?(?:\d++\.?+\d*+|\.\d++))(?:[edq]([ +-]?\d+)|([+-]\d+))?")
# For each decimal mark, a number whose thousands are grouped. The group is their separator.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’])\d{3}(?:\1\d{3})*+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’])\d{3}(?:\1\d{3})*+(?:,\d*)?"),
}
_DECIMALS_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_CHUNK_BYTES = 1 << 20


def parse_real(token: str, decimal: str = ".") -> float:
    """The value of a real number such as 1.5e3, 1.5D+03, 1.5+003 or 1,500.0.

    It may be infinite or NaN. `decimal` is the decimal mark, "." or ",". A token that is not a
    number raises an InputError.
    """
    has_underscore = "_" in token  # float() would take it for a separator of digits
    if decimal == "." and not has_underscore:
        try:
            return float(token)
        except ValueError:
            pass
    plain = token
    if grouped := _GROUPED[decimal].fullmatch(token):
        plain = token.replace(grouped[1], "")
    if decimal == ",":
        if "." in plain:
            raise InputError(f"{quoted(token)} is not a number where the decimal mark is a comma")
        plain = plain.replace(",", ".")
    if bare := _BARE_EXPONENT.fullmatch(plain):
        plain = f"{bare[1]}e{bare[2]}"
    if has_underscore:
        raise _not_a_number(token)
    try:
        return float(plain.lower().replace("d", "e").replace("q", "e"))
    except ValueError:
        raise _not_a_number(token) from None


def parse_number(token: str, decimal: str = ".") -> float | complex:
    """The value of a number that `parse_real` reads, or of one spelled 1+2i, (1+2j) or (1,2)."""
    if token[-1:] not in _COMPLEX_ENDINGS:
        return parse_real(token, decimal)
    if pair := _PAIR.fullmatch(token):
        return complex(parse_real(pair[1].strip()), parse_real(pair[2].strip()))
    plain = token.lower().replace(decimal, ".")
    if plain.startswith("(") and plain.endswith(")"):
        plain = plain[1:-1]
    plain = plain.replace("+-", "-")  # numpy.savetxt once wrote a negative imaginary part so
    parts = _COMPLEX.fullmatch(plain)
    if parts is None:
        raise _not_a_number(token)
    real, sign, imaginary = parts.groups(default="0")
    return complex(parse_real(real), parse_real(sign + imaginary))


def parse_fortran_field(field: str, scale: int, implies_point: bool) -> float:
    """The value of one field, as a Fortran format would read it.

    A field without an exponent is divided by 10 to the power `scale`. `implies_point` says that the
    format would insert a decimal point in a field that has none. A field whose value would depend
    on that raises an InputError, as does one that is not a number.
    """
    field = field.strip()
    parts = _FORTRAN_FIELD.fullmatch(field)
    if parts is None:
        raise InputError(f"{quoted(field)} is not a finite number")
    mantissa = parts[1]
    if implies_point and "." not in mantissa and float(mantissa) != 0:
        raise InputError(
            f"{quoted(field)} has no decimal point, so Fortran would insert one "
            "and other programs would not; write the point"
        )
    exponent = parts[2] or parts[3]
    if exponent is None:
        return float(f"{mantissa}e{-scale}")
    return float(f"{mantissa}e{exponent.strip()}")


def is_number(token: str) -> bool:
    """Whether `parse_number` accepts a token under either decimal mark."""
    for decimal in ".,":
        try:
            parse_number(token, decimal)
        except InputError:
            continue
        return True
    return False


def parse_count(token: str) -> int:
    """The size that a token in a header gives, which must be a whole number, 0 or more."""
    if not re.fullmatch(r"\+?[0-9]{1,18}(\.0*)?", token):
        raise InputError(f"{quoted(token)} is not a size: expected a whole number, 0 or more")
    return int(token.partition(".")[0])


def infer_decimal(tokens: Iterable[tuple[int, str]]) -> str:
    """The decimal mark of the first token that can be read in one way only, or else the point.

    Each token comes with the number of its line. It raises an InputError if one such as 1,500 can
    be read in two ways, and no other settles it.
    """
    first_ambiguous = None
    for line, token in tokens:
        if _DECIMALS_OR_THOUSANDS.fullmatch(token):
            if "," in token and first_ambiguous is None:
                first_ambiguous = (line, token)
        elif _PAIR.fullmatch(token) or _GROUPED["."].fullmatch(token):
            if "," in token or "." in token:
                return "."
        elif "," in token:
            return ","
        elif "." in token:
            return "."
    if first_ambiguous is not None:
        line, token = first_ambiguous
        raise InputError(
            f"line {line}: the comma in {quoted(token)} may mark decimals or "
            f"thousands; give the decimal mark with {option('decimal')}"
        )
    return "."


def parse_rows(
    data: bytes, start: int, line: int, width: int, decimal: str | None, layout: str
) -> np.ndarray:
    """An array of the `width` blank-separated real numbers on each line of normalized text.

    It reads from the offset `start`, which begins line number `line`, to the end. If `decimal` is
    None, the mark is told from the numbers. A wrong line raises an InputError that calls the file
    `layout`, such as "a real coordinate file".

    NumPy parses each chunk of lines if it can. Only a chunk that it refuses is parsed in Python.
    """
    if decimal is None:
        has_comma = data.find(b",", start) >= 0
        decimal = infer_decimal(_tokens(data, start, line)) if has_comma else "."
    blocks = [np.empty((0, width))]
    while start < len(data):
        end = end_of_line(data, start + _CHUNK_BYTES)
        chunk = data[start:end]
        block = _rows_by_numpy(chunk, width) if decimal == "." else None
        if block is None:
            block = _rows_by_token(chunk, line, width, decimal, layout)
        blocks.append(block)
        start = end
        line += chunk.count(b"\n")
    return np.concatenate(blocks)


def _not_a_number(token: str) -> InputError:
    return InputError(f"{quoted(token)} is not a number")


def _tokens(data: bytes, start: int, first_line: int) -> Iterator[tuple[int, str]]:
    """Yield each token from an offset on, with the number of its line."""
    for line, text, _ in content_lines(data, start, first_line):
        for token in text.split():
            yield line, token


def _rows_by_numpy(chunk: bytes, width: int) -> np.ndarray | None:
    """Parse plainly spelled lines quickly, or return None if any line is not so."""
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns of a chunk without numbers
            block = np.loadtxt(io.BytesIO(chunk), comments=None, ndmin=2, encoding="ascii")
    except ValueError:
        return None
    return block if block.shape[1] == width else None


def _rows_by_token(
    chunk: bytes, first_line: int, width: int, decimal: str, layout: str
) -> np.ndarray:
    """Parse lines in any spelling, or say which line is wrong."""
    values: list[float] = []
    for line, text, _ in content_lines(chunk, 0, first_line):
        tokens = text.split()
        with located(f"line {line}"):
            if len(tokens) != width:
                raise InputError(f"{len(tokens)} columns, where {layout} has {width}")
            values.extend(parse_real(token, decimal) for token in tokens)
    return np.array(values).reshape(-1, width)
