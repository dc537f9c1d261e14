"""Reading Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np
from scipy import sparse

from obk.io.arrays import Array, Variables, from_entries
from obk.io.errors import attempt
from obk.io.numbers import number
from obk.io.options import Limits, Options

HEADER = re.compile(r"(?m)^[#%] name: (.*)\s+[#%] type: (?:global )?(.*)")


def read(text: TextIO, options: Options) -> Variables:
    """The variables of a text in which `HEADER` is found, with fields named like Problem.A."""
    parts = HEADER.split(text.read())
    blocks = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    return dict(pair for block in blocks for pair in _variables(block, blocks, options.limits))


def _variables(block: tuple[str, ...], rest: Iterator, limits: Limits) -> list[tuple]:
    """The array in a variable or those in its fields, whose blocks are taken from the `rest`."""
    name, kind, body = (part.strip() for part in block)
    sizes = {key: int(size) for key, size in re.findall(r"(?m)^[#%] (\w+): (\d+)", body)}
    words = re.sub(r"(?m)^[#%].*", "", body).replace("NA", "nan").split()
    shape = tuple(int(words.pop(0)) for _ in range(sizes.get("ndims", 0)))
    shape = shape or (sizes.get("rows", 1), sizes.get("columns", 1))
    if re.fullmatch(r"(?!permutation)(.* )?(matrix|scalar|bool)|.*range", kind):
        return [(name, attempt(_array, kind, words, shape, sizes, limits))]
    fields = 0 if "string" in kind else sizes.get("length", 0)
    count = math.prod(shape) if kind == "cell" else fields
    members = [pair for _ in range(count) for pair in _variables(next(rest), rest, limits)]
    return [(f"{name}.{n}", a) for n, a in members] if kind == "scalar struct" else [(name, None)]


def _array(kind: str, words: list[str], shape: tuple, sizes: dict, limits: Limits) -> Array:
    values = np.array([number(word, ".") for word in words])
    if kind.endswith("range"):
        first, last, step = values.tolist()  # with a step of 0, the length stands for the last
        count = math.floor((last - first) / step * (1 + 1e-15)) + 1 if step else int(last)
        limits.check(dimension=count)
        return first + step * np.arange(count).reshape(1, -1)
    if "sparse" in kind:
        return from_entries(values.reshape(sizes["nnz"], 3), values[2::3], shape)
    if "diagonal" in kind:
        return sparse.diags_array(values.reshape(min(shape)), shape=shape)
    return values.reshape(shape, order="F" if "ndims" in sizes else "C")
