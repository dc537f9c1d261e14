"""Reading Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, checked_indices
from obk.io.errors import located
from obk.io.numbers import parse_count, parse_number
from obk.io.options import Limits, Options
from obk.io.text import content_lines

VARIABLE = re.compile(rb"(?im)^[ \t]*+[#%] *+name: *+(\S++)\s*+[#%] *+type: *+(.*)\n")
"""The two lines that start a variable. The groups are its name and its type."""

_KEYWORD = re.compile(rb"(?im)^[ \t]*+[#%] *+(\w++): *+(\S++)")
_NUMERIC = re.compile(r"(.* )?(matrix|scalar|bool)|(double_)?range")
_KINDS_WITH_MEMBERS = ("struct", "scalar struct", "class", "function handle")
_DEEPEST_NESTING = 32
_MOST_DIMENSIONS = 32


@dataclass(frozen=True)
class _Block:
    """One variable's text, up to the next variable or the first of its own members."""

    name: str
    kind: str
    line: int
    keywords: dict[bytes, bytes]
    """The comments such as "# rows: 3"."""
    rows: list[tuple[int, str]]
    """The other lines, with their numbers."""
    gives_length: bool
    """Whether a range has its length in place of its limit, as one with a step of 0 does."""


def read(data: bytes, options: Options) -> Variables:
    """The numeric arrays by name in Octave's text, with a struct's named like Problem.A.

    `data` is normalized text in which `VARIABLE` is found. It raises an InputError if the file ends
    inside a variable, or its variables are nested too deeply.
    """
    blocks = _blocks(data)
    variables: Variables = {}
    for block in blocks:
        variables.update(_arrays(block, blocks, options.limits, ()))
    return variables


def _blocks(data: bytes) -> Iterator[_Block]:
    heads = list(VARIABLE.finditer(data))
    starts = [head.start() for head in heads]
    ends = [*starts[1:], len(data)]
    line = data.count(b"\n", 0, starts[0]) + 1
    for head, start, end in zip(heads, starts, ends, strict=True):
        text = data[start:end]
        yield _Block(
            name=head[1].decode(),
            kind=head[2].decode().strip().lower().removeprefix("global "),
            line=line,
            keywords={key.lower(): value for key, value in _KEYWORD.findall(text)},
            rows=[(number, row) for number, row, _ in content_lines(text, 0, line)],
            gives_length=b"base, length" in text,
        )
        line += text.count(b"\n")


def _arrays(
    block: _Block, following: Iterator[_Block], limits: Limits, parents: tuple[str, ...]
) -> Iterator[tuple[str, Array | InputError]]:
    """Yield the numeric arrays in a variable, taking its members' blocks from `following`."""
    path = (*parents, block.name)
    if len(path) > _DEEPEST_NESTING:
        raise InputError(f"line {block.line}: the variables are nested too deeply")
    if _NUMERIC.fullmatch(block.kind) and block.keywords.get(b"ndims", b"2") == b"2":
        name = ".".join(path)
        try:
            yield name, _array(block, limits)
        except InputError as error:
            yield name, error
    for _ in range(_member_count(block)):
        member = next(following, None)
        if member is None:
            raise InputError(f"line {block.line}: the file ends inside {block.name}")
        # Members that are not kept must still be read, to pass over their blocks.
        arrays = list(_arrays(member, following, limits, path))
        if block.kind == "scalar struct":
            yield from arrays


def _member_count(block: _Block) -> int:
    if block.kind == "cell":
        return math.prod(_dimensions(block))
    if block.kind in _KINDS_WITH_MEMBERS and b"length" in block.keywords:
        return _size(block, "length")
    return 0


def _size(block: _Block, keyword: str) -> int:
    with located(f"line {block.line}, {keyword} of {block.name}"):
        return parse_count(block.keywords.get(keyword.encode(), b"").decode())


def _dimensions(block: _Block) -> list[int]:
    """Read the shape: from the first row if the block has "ndims", or else from its keywords."""
    if b"ndims" not in block.keywords:
        return [_size(block, "rows"), _size(block, "columns")]
    line, text = block.rows[0] if block.rows else (block.line, "?")
    with located(f"line {line}"):
        return [parse_count(token) for token in text.split()[:_MOST_DIMENSIONS]]


def _numbers(block: _Block, count: int, skipped_rows: int = 0) -> np.ndarray:
    """Parse the block's numbers, of which there must be `count`."""
    values = []
    for line, text in block.rows[skipped_rows:]:
        with located(f"line {line}"):
            values += [parse_number(token) for token in text.replace("NA", "nan").split()]
    if len(values) != count:
        raise InputError(f"line {block.line}: {count} numbers declared, {len(values)} found")
    return np.array(values)


def _array(block: _Block, limits: Limits) -> Array:
    if block.kind.endswith(("scalar", "bool")):
        return _numbers(block, 1).reshape(1, 1)
    if block.kind.endswith("range"):
        return _range(block, limits).reshape(1, -1)
    if block.kind == "permutation matrix":
        raise InputError(f"line {block.line}: a permutation is not read; save it as sparse")
    shape = tuple(_dimensions(block))
    if len(shape) != 2:
        raise InputError(f"line {block.line}: expected the numbers of rows and columns")
    limits.check_shape(*shape)
    if block.kind.startswith("sparse"):
        return _sparse(block, shape)
    if "diagonal" in block.kind:
        values = _numbers(block, min(shape))
        indices = np.arange(len(values))
        return sparse.coo_array((values, (indices, indices)), shape=shape)
    if b"ndims" in block.keywords:  # the shape comes first, and then the values by columns
        return _numbers(block, math.prod(shape), skipped_rows=1).reshape(shape, order="F")
    return _numbers(block, math.prod(shape)).reshape(shape)


def _sparse(block: _Block, shape: tuple[int, ...]) -> sparse.coo_array:
    def line_of(entry: int) -> int:
        return block.rows[entry][0]

    for line, text in block.rows:
        if len(text.split()) != 3:
            raise InputError(f"line {line}: expected a row, a column and a value")
    table = _numbers(block, 3 * _size(block, "nnz")).reshape(-1, 3)
    rows = checked_indices(table[:, 0].real, shape[0], "row", 1, line_of)
    columns = checked_indices(table[:, 1].real, shape[1], "column", 1, line_of)
    return sparse.coo_array((table[:, 2], (rows, columns)), shape=shape)


def _range(block: _Block, limits: Limits) -> np.ndarray:
    """Write out the values of first:step:last."""
    first, last, step = _numbers(block, 3).real.tolist()
    if block.gives_length:
        with located(f"line {block.line}"):
            count = parse_count(f"{last:f}")
            limits.check_shape(1, count)
        return first + step * np.arange(count)
    steps = (last - first) / step if step != 0 else math.nan
    if not math.isfinite(steps):
        raise InputError(f"line {block.line}: the range has no end")
    count = max(math.floor(steps * (1 + 1e-15)) + 1, 0)  # 0:0.1:0.3 includes its end
    limits.check_shape(1, count)
    return np.clip(first + step * np.arange(count), min(first, last), max(first, last))
