"""Reading MATLAB's MAT-files, which come in three unrelated formats.

Version 4 is read by SciPy, whose reader for it is plain Python and so cannot crash. Version 7.3
is an HDF5 file, read by h5py. Versions 5 to 7 are parsed here: SciPy's `loadmat` trusts the types
and sizes that such a file declares, so a damaged one can crash the interpreter. This reader keeps
to numbers and structs, and checks each size as it goes.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, as_complex, from_compressed
from obk.io.errors import damaged, library_errors
from obk.io.options import Limits, Options

_KIND = "MAT-file"

# From version 5 on, the header ends with the version and the letters MI in the file's byte order.
_HEADER_BYTES = 128
_MARK = slice(_HEADER_BYTES - 4, _HEADER_BYTES)
_V5_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_HDF5_MARKS = (b"\0\2IM", b"\2\0MI")

# The data types of version 5's elements.
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX = 14
_COMPRESSED = 15

# The flags of version 5's variables, whose lowest byte is the class.
_CLASS_MASK = 0xFF
_STRUCT_CLASS = 2
_SPARSE_CLASS = 5
_DENSE_CLASSES = range(6, 16)
_LOGICAL_FLAG = 0x200
_COMPLEX_FLAG = 0x800

_TAG_BYTES = 8
_MOST_DIMENSIONS = 32
_DEEPEST_STRUCT = 8
_HDF5_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def matches(data: bytes) -> bool:
    """Whether the data starts as a MAT-file of any version does."""
    mark = data[_MARK]
    return mark in _V5_BYTE_ORDERS or mark in _HDF5_MARKS or _is_v4(data)


def read(data: bytes, options: Options) -> Variables:
    """The numeric arrays by name in a file that `matches`, with a struct's named like Problem.A.

    It raises an InputError if the file is damaged or too large.
    """
    mark = data[_MARK]
    if mark in _V5_BYTE_ORDERS:
        return _V5Reader(_V5_BYTE_ORDERS[mark], options.limits).read(data)
    if mark in _HDF5_MARKS:
        return _read_hdf5(data, options.limits)
    return _read_v4(data)


# Version 4


def _is_v4(data: bytes) -> bool:
    """Whether the first 20 bytes make a variable's header, as version 4 has no signature."""
    header = data[:20].ljust(20)
    for byte_order, machine in (("<", 0), (">", 1000)):
        kind, _, _, imaginary, name_bytes = struct.unpack(byte_order + "5I", header)
        if 0 <= kind - machine <= 52 and imaginary <= 1 and 1 < name_bytes <= 64:
            return True
    return False


def _read_v4(data: bytes) -> Variables:
    from scipy.io import loadmat

    with library_errors(_KIND), warnings.catch_warnings(action="error"):
        found = loadmat(io.BytesIO(data), spmatrix=False)
    return {name: array for name, array in found.items() if array.dtype.kind in "biufc"}


# Versions 5 to 7


class _Element(NamedTuple):
    """A data type and its bytes. A variable is an element whose bytes are further elements."""

    kind: int
    body: memoryview


_NO_ELEMENT = _Element(0, memoryview(b""))


@dataclass
class _V5Reader:
    """The reader of one file, which counts the bytes that it has unpacked."""

    byte_order: str
    limits: Limits
    unpacked_bytes: int = 0

    def read(self, data: bytes) -> Variables:
        """The numeric arrays in the file, by name."""
        variables: Variables = {}
        for element in self._elements(memoryview(data)[_HEADER_BYTES:]):
            if element.kind == _COMPRESSED:
                element = self._inflate(element.body)
            variables.update(self._arrays(element, ()))
        return variables

    def _tag(self, data: bytes | memoryview) -> tuple[int, int]:
        """Read the data type and the number of bytes that an element starts with."""
        if len(data) < _TAG_BYTES:
            raise damaged(_KIND, "an element has no tag")
        kind, size = np.frombuffer(data, self.byte_order + "u4", 2).tolist()
        return kind, size

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data) > 0:
            kind, size = self._tag(data)
            if kind >> 16:  # a small element packs its size and up to four bytes into the tag
                size = kind >> 16
                kind &= 0xFFFF
                start = 4
                end = _TAG_BYTES
            else:
                padding = 0 if kind == _COMPRESSED else -size % 8
                start = _TAG_BYTES
                end = start + size + padding
            if start + size > min(len(data), end):
                raise damaged(_KIND, "an element declares more bytes than there are")
            yield _Element(kind, data[start : start + size])
            data = data[end:]

    def _inflate(self, packed: memoryview) -> _Element:
        """Unpack a compressed element, after checking the size that its tag declares."""
        with library_errors(_KIND):
            stream = zlib.decompressobj()
            kind, size = self._tag(stream.decompress(packed, _TAG_BYTES))
            self.unpacked_bytes += size
            self.limits.check_bytes(self.unpacked_bytes)
            body = stream.decompress(stream.unconsumed_tail, size + 8)
        if not stream.eof or len(body) < size:
            raise damaged(_KIND, "a compressed variable does not end where it should")
        return _Element(kind, memoryview(body))

    def _numbers(self, parts: Iterator[_Element], whole: bool = False) -> np.ndarray:
        """View the next element as numbers, which must be integers if `whole` is set."""
        kind, body = next(parts, _NO_ELEMENT)
        if kind not in _NUMBER_TYPES:
            raise damaged(_KIND, "numbers are missing")
        dtype = np.dtype(self.byte_order + _NUMBER_TYPES[kind])
        if len(body) % dtype.itemsize != 0 or (whole and dtype.kind == "f"):
            raise damaged(_KIND, "numbers have the wrong type")
        return np.frombuffer(body, dtype)

    def _integer(self, parts: Iterator[_Element]) -> int:
        """Read the first integer of the next element, or 0 if it has none."""
        numbers = self._numbers(parts, whole=True)
        return int(numbers[0]) if len(numbers) > 0 else 0

    def _arrays(
        self, element: _Element, path: tuple[str, ...]
    ) -> Iterator[tuple[str, Array | InputError]]:
        """Yield the numeric arrays in a variable, or in the field of a struct at `path`."""
        if element.kind != _MATRIX:
            raise damaged(_KIND, "expected a variable")
        if len(element.body) == 0:
            return
        parts = self._elements(element.body)
        flags = self._integer(parts)
        array_class = flags & _CLASS_MASK
        if array_class not in (_STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
            return
        shape = self._numbers(parts, whole=True)[:_MOST_DIMENSIONS].tolist()
        if len(shape) < 2 or min(shape) < 0:
            raise damaged(_KIND, "a variable has no shape")
        stored_name = _decode_name(next(parts, _NO_ELEMENT).body)
        if not path:
            path = (stored_name,)

        if array_class == _STRUCT_CLASS:
            if math.prod(shape) == 1 and len(path) < _DEEPEST_STRUCT:
                for field in self._field_names(parts):
                    yield from self._arrays(next(parts, _NO_ELEMENT), (*path, field))
        elif len(shape) == 2 and path[0]:  # MATLAB keeps its own objects in a nameless variable
            name = ".".join(path)
            try:
                yield name, self._array(flags, (shape[0], shape[1]), parts)
            except InputError as error:
                yield name, error

    def _field_names(self, parts: Iterator[_Element]) -> Iterator[str]:
        width = self._integer(parts)
        names = next(parts, _NO_ELEMENT).body
        for start in range(0, len(names), max(width, 1)):
            yield _decode_name(names[start : start + width])

    def _array(self, flags: int, shape: tuple[int, int], parts: Iterator[_Element]) -> Array:
        remaining = list(islice(parts, 4))
        parts = iter(remaining)
        # Octave gives a sparse logical matrix a dense class, so its three parts must tell.
        is_sparse = flags & _CLASS_MASK == _SPARSE_CLASS or len(remaining) >= 3
        if not is_sparse:
            values = self._values(flags, parts)
            if len(values) != math.prod(shape) or max(shape) >= 2**32:
                raise damaged(_KIND, "the values do not fill the shape")
            return values.reshape(shape, order="F")
        indices = self._numbers(parts, whole=True)
        pointers = self._numbers(parts, whole=True)
        # MATLAB labels the single bytes of a logical matrix as doubles.
        values = np.ones(len(indices)) if flags & _LOGICAL_FLAG else self._values(flags, parts)
        return from_compressed(shape, pointers, indices, values, self.limits)

    def _values(self, flags: int, parts: Iterator[_Element]) -> np.ndarray:
        real = self._numbers(parts)
        if flags & _COMPLEX_FLAG:
            return as_complex(real, self._numbers(parts))
        return real


def _decode_name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")


# Version 7.3


def _read_hdf5(data: bytes, limits: Limits) -> Variables:
    import h5py

    variables: Variables = {}

    def collect(path: str, node: Any) -> None:
        matlab_class = node.attrs.get("MATLAB_class", "")
        if isinstance(matlab_class, bytes):
            matlab_class = matlab_class.decode()
        if path.startswith("#") or "MATLAB_empty" in node.attrs:
            return
        if matlab_class.startswith(_HDF5_NUMERIC_CLASSES):
            name = path.replace("/", ".")
            try:
                variables[name] = _hdf5_array(node, limits)
            except InputError as error:
                variables[name] = error

    with library_errors(_KIND), h5py.File(io.BytesIO(data), "r") as file:
        _check_hdf5(file, limits)
        file.visititems(collect)
    return variables


def _check_hdf5(file: Any, limits: Limits) -> None:
    """Refuse a file that leads to other files or unpacks to too much, before reading any array."""
    import h5py

    unpacked_bytes = 0

    def check(_: str, node: Any) -> None:
        nonlocal unpacked_bytes
        if isinstance(node, h5py.Dataset):
            if node.external or node.is_virtual:
                raise InputError("the MAT-file refers to other files, which are not followed")
            unpacked_bytes += node.nbytes
            limits.check_bytes(unpacked_bytes)
            return
        for key in node:
            if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                raise InputError("the MAT-file holds links, which are not followed")

    file.visititems(check)


def _hdf5_array(node: Any, limits: Limits) -> Array:
    if "MATLAB_sparse" not in node.attrs:
        limits.check_entries(node.size)
        return _hdf5_values(node).T
    pointers = node["jc"][()].ravel()
    rows = int(node.attrs["MATLAB_sparse"])
    columns = len(pointers) - 1
    # A matrix of zeros has neither indices nor values.
    indices = _hdf5_values(node["ir"]).ravel() if "ir" in node else np.empty(0)
    values = _hdf5_values(node["data"]).ravel() if "data" in node else np.empty(0)
    return from_compressed((rows, columns), pointers, indices, values, limits)


def _hdf5_values(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()])
    if values.dtype.names:
        return as_complex(values["real"], values["imag"])
    return values
