"""MAT-files of version 7.3, which are HDF5 files."""

import io
from typing import Any

import numpy as np

from obk.core.errors import InputError
from obk.io.arrays import Array, Variables, as_complex, from_compressed
from obk.io.options import Limits, Options
from obk.io.problems import library_errors

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read(data: bytes, options: Options) -> Variables:
    import h5py

    variables: Variables = {}
    unpacked = 0

    def measure(_: str, node: Any) -> None:
        nonlocal unpacked
        if isinstance(node, h5py.Dataset):
            if node.external or node.is_virtual:
                raise InputError("the MAT-file refers to other files, which are not followed")
            unpacked += node.nbytes
            options.limits.check_bytes(unpacked)
        elif any(not isinstance(node.get(key, getlink=True), h5py.HardLink) for key in node):
            raise InputError("the MAT-file holds links, which are not followed")

    def collect(name: str, node: Any) -> None:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if name.startswith("#") or "MATLAB_empty" in node.attrs:
            return
        if kind.startswith(_NUMERIC_CLASSES):
            try:
                variables[name.replace("/", ".")] = _array(node, options.limits)
            except InputError as error:
                variables[name.replace("/", ".")] = error

    with library_errors("MAT-file"), h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(measure)
        file.visititems(collect)
    return variables


def _array(node: Any, limits: Limits) -> Array:
    if "MATLAB_sparse" not in node.attrs:
        limits.check_entries(node.size)
        return _values(node).T
    pointers = node["jc"][()].ravel()
    shape = int(node.attrs["MATLAB_sparse"]), len(pointers) - 1
    indices, values = (
        _values(node[key]).ravel() if key in node else np.empty(0) for key in ("ir", "data")
    )
    return from_compressed(shape, pointers, indices, values, limits)


def _values(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()])
    return as_complex(values["real"], values["imag"]) if values.dtype.names else values
