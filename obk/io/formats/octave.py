"""Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, checked_indices
from obk.io.numbers import parse_count, parse_number
from obk.io.options import Limits, Options
from obk.io.problems import located
from obk.io.text import content_lines

VARIABLE = re.compile(rb"(?im)^[ \t]*+[#%] *+name: *+(\S++)\s*+[#%] *+type: *+(.*)\n")

_KEYWORD = re.compile(rb"(?im)^[ \t]*+[#%] *+(\w++): *+(\S++)")
_NUMERIC = re.compile(r"(.* )?(matrix|scalar|bool)|(double_)?range")
_DEEPEST = 32


@dataclass(frozen=True)
class _Block:
    """One variable's text, up to the next variable or the first of its own members."""

    name: str
    kind: str
    line: int
    keywords: dict[bytes, bytes]
    rows: list[tuple[int, str]]
    gives_length: bool
    """Whether a range has its length in place of its limit, as one with a step of 0 does."""

    def size(self, keyword: str) -> int:
        with located(f"line {self.line}, {keyword} of {self.name}"):
            return parse_count(self.keywords.get(keyword.encode(), b"").decode())

    def dimensions(self) -> list[int]:
        if b"ndims" not in self.keywords:
            return [self.size("rows"), self.size("columns")]
        line, text = self.rows[0] if self.rows else (self.line, "?")
        with located(f"line {line}"):
            return [parse_count(token) for token in text.split()[:32]]

    def numbers(self, count: int, skip: int = 0) -> np.ndarray:
        values = []
        for line, text in self.rows[skip:]:
            with located(f"line {line}"):
                values += [parse_number(token) for token in text.replace("NA", "nan").split()]
        if len(values) != count:
            raise InputError(f"line {self.line}: {count} numbers declared, {len(values)} found")
        return np.array(values)


def read(data: bytes, options: Options) -> Variables:
    blocks = _blocks(data)
    variables: Variables = {}
    for block in blocks:
        variables.update(_arrays(block, blocks, options.limits, ()))
    return variables


def _blocks(data: bytes) -> Iterator[_Block]:
    heads = list(VARIABLE.finditer(data))
    ends = [*(head.start() for head in heads[1:]), len(data)]
    line = data.count(b"\n", 0, heads[0].start()) + 1
    for head, end in zip(heads, ends, strict=True):
        text = data[head.start() : end]
        kind = head[2].decode().strip().lower().removeprefix("global ")
        keywords = {key.lower(): value for key, value in _KEYWORD.findall(text)}
        rows = [(at, row) for at, row, _ in content_lines(text, 0, line)]
        yield _Block(head[1].decode(), kind, line, keywords, rows, b"base, length" in text)
        line += text.count(b"\n")


def _arrays(
    block: _Block, following: Iterator[_Block], limits: Limits, parents: tuple[str, ...]
) -> Iterator[tuple[str, Array | InputError]]:
    path = (*parents, block.name)
    if len(path) > _DEEPEST:
        raise InputError(f"line {block.line}: the variables are nested too deeply")
    if _NUMERIC.fullmatch(block.kind) and block.keywords.get(b"ndims", b"2") == b"2":
        try:
            yield ".".join(path), _array(block, limits)
        except InputError as error:
            yield ".".join(path), error
    for _ in range(_member_count(block)):
        member = next(following, None)
        if member is None:
            raise InputError(f"line {block.line}: the file ends inside {block.name}")
        arrays = list(_arrays(member, following, limits, path))
        if block.kind == "scalar struct":
            yield from arrays


def _member_count(block: _Block) -> int:
    if block.kind == "cell":
        return math.prod(block.dimensions())
    has_members = block.kind in ("struct", "scalar struct", "class", "function handle")
    return block.size("length") if has_members and b"length" in block.keywords else 0


def _array(block: _Block, limits: Limits) -> Array:
    if block.kind.endswith(("scalar", "bool")):
        return block.numbers(1).reshape(1, 1)
    if block.kind.endswith("range"):
        return _range(block, limits)
    if block.kind == "permutation matrix":
        raise InputError(f"line {block.line}: a permutation is not read; save it as sparse")
    shape = tuple(block.dimensions())
    if len(shape) != 2:
        raise InputError(f"line {block.line}: expected the numbers of rows and columns")
    limits.check_shape(*shape)
    if block.kind.startswith("sparse"):
        return _sparse(block, shape)
    if "diagonal" in block.kind:
        diagonal = np.arange(len(values := block.numbers(min(shape))))
        return sparse.coo_array((values, (diagonal, diagonal)), shape=shape)
    by_columns = b"ndims" in block.keywords
    values = block.numbers(shape[0] * shape[1], skip=by_columns)
    return values.reshape(shape, order="F" if by_columns else "C")


def _sparse(block: _Block, shape: tuple[int, ...]) -> sparse.coo_array:
    for line, text in block.rows:
        if len(text.split()) != 3:
            raise InputError(f"line {line}: expected a row, a column and a value")
    table = block.numbers(3 * block.size("nnz")).reshape(-1, 3)
    rows, columns = (
        checked_indices(table[:, at].real, shape[at], axis, 1, lambda entry: block.rows[entry][0])
        for at, axis in enumerate(("row", "column"))
    )
    return sparse.coo_array((table[:, 2], (rows, columns)), shape=shape)


def _range(block: _Block, limits: Limits) -> np.ndarray:
    first, last, step = block.numbers(3).real.tolist()
    if block.gives_length:
        with located(f"line {block.line}"):
            limits.check_shape(1, count := parse_count(f"{last:f}"))
        return (first + step * np.arange(count))[None, :]
    steps = (last - first) / step if step else math.nan
    if not math.isfinite(steps):
        raise InputError(f"line {block.line}: the range has no end")
    count = max(math.floor(steps * (1 + 1e-15)) + 1, 0)  # 0:0.1:0.3 includes its end
    limits.check_shape(1, count)
    return np.clip(first + step * np.arange(count), min(first, last), max(first, last))[None, :]
