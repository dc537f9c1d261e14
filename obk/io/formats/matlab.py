"""MAT-files of versions 5 to 7.

SciPy's `loadmat` trusts the types and sizes that a file declares, so a damaged file can crash
the interpreter. This reader keeps to numbers and structs, and checks each size as it goes.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, as_complex, from_compressed
from obk.io.options import Limits, Options
from obk.io.problems import library_errors

_HEADER_BYTES = 128
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES = 2, 5, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_DEEPEST_STRUCT = 8

_Element = tuple[int, memoryview]


def version(data: bytes) -> int | None:
    """1 for versions 5 to 7, 2 for version 7.3, and None for other files."""
    marks = {b"\0\1IM": 1, b"\1\0MI": 1, b"\0\2IM": 2, b"\2\0MI": 2}
    return marks.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])


def read(data: bytes, options: Options) -> Variables:
    reader = _Reader("<" if data[126:128] == b"IM" else ">", options.limits)
    variables: Variables = {}
    for kind, body in reader.elements(memoryview(data)[_HEADER_BYTES:]):
        if kind == _COMPRESSED:
            kind, body = reader.inflate(body)
        variables.update(reader.arrays((kind, body)))
    return variables


def _damaged(cause: str) -> InputError:
    return InputError(f"the MAT-file is damaged or cut short ({cause})")


@dataclass
class _Reader:
    byte_order: str
    limits: Limits
    unpacked: int = 0

    def tag(self, data: bytes | memoryview) -> list[int]:
        if len(data) < 8:
            raise _damaged("an element has no tag")
        return np.frombuffer(data, self.byte_order + "u4", 2).tolist()

    def elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            kind, size = self.tag(data)
            start, step = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to four bytes, packed into the tag
                kind, size, start, step = kind & 0xFFFF, kind >> 16, 4, 8
            if start + size > min(len(data), step):
                raise _damaged("an element declares more bytes than there are")
            yield kind, data[start : start + size]
            data = data[step:]

    def inflate(self, packed: memoryview) -> _Element:
        with library_errors("MAT-file"):
            stream = zlib.decompressobj()
            kind, size = self.tag(stream.decompress(packed, 8))
            self.unpacked += size
            self.limits.check_bytes(self.unpacked)
            body = stream.decompress(stream.unconsumed_tail, size + 8)
        if not stream.eof or len(body) < size:
            raise _damaged("a compressed variable does not end where it should")
        return kind, memoryview(body)

    def numbers(self, parts: Iterator[_Element], whole: bool = False) -> np.ndarray:
        kind, body = next(parts, (0, memoryview(b"")))
        if kind not in _NUMBER_TYPES:
            raise _damaged("numbers are missing")
        dtype = np.dtype(self.byte_order + _NUMBER_TYPES[kind])
        if len(body) % dtype.itemsize or (whole and dtype.kind == "f"):
            raise _damaged("numbers have the wrong type")
        return np.frombuffer(body, dtype)

    def arrays(
        self, element: _Element, path: tuple[str, ...] = ()
    ) -> Iterator[tuple[str, Array | InputError]]:
        """The numeric arrays in one variable, with the fields of a struct named like Problem.A."""
        if element[0] != _MATRIX:
            raise _damaged("expected a variable")
        if not len(element[1]):
            return
        parts = self.elements(element[1])
        flags = int(self.numbers(parts, whole=True)[:1].sum())
        kind = flags & 0xFF
        if kind not in (_STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
            return
        shape = self.numbers(parts, whole=True)[:32].tolist()
        if len(shape) < 2 or min(shape) < 0:
            raise _damaged("a variable has no shape")
        own_name = _name(next(parts, (0, b""))[1])
        path = path or (own_name,)
        if kind == _STRUCT_CLASS:
            if math.prod(shape) == 1 and len(path) < _DEEPEST_STRUCT:
                for name in self.field_names(parts):
                    yield from self.arrays(next(parts, (0, memoryview(b""))), (*path, name))
        elif len(shape) == 2 and path[0]:  # MATLAB keeps its own objects in a nameless variable
            try:
                yield ".".join(path), self.array(flags, (shape[0], shape[1]), parts)
            except InputError as error:
                yield ".".join(path), error

    def field_names(self, parts: Iterator[_Element]) -> Iterator[str]:
        width = int(self.numbers(parts, whole=True)[:1].sum())
        names = next(parts, (0, b""))[1]
        return (_name(names[at : at + width]) for at in range(0, len(names), max(width, 1)))

    def array(self, flags: int, shape: tuple[int, int], parts: Iterator[_Element]) -> Array:
        remaining = list(islice(parts, 4))
        parts = iter(remaining)
        # Octave gives a sparse logical matrix a dense class, so its three parts must tell.
        if flags & 0xFF != _SPARSE_CLASS and len(remaining) < 3:
            values = self.values(flags, parts)
            if len(values) != math.prod(shape) or max(shape) >= 2**32:
                raise _damaged("the values do not fill the shape")
            return values.reshape(shape, order="F")
        indices, pointers = self.numbers(parts, whole=True), self.numbers(parts, whole=True)
        # MATLAB labels the single bytes of a logical matrix as doubles.
        values = np.ones(len(indices)) if flags & _LOGICAL_FLAG else self.values(flags, parts)
        return from_compressed(shape, pointers, indices, values, self.limits)

    def values(self, flags: int, parts: Iterator[_Element]) -> np.ndarray:
        real = self.numbers(parts)
        return as_complex(real, self.numbers(parts)) if flags & _COMPLEX_FLAG else real


def _name(data: bytes | memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")
