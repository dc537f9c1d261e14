"""MAT-files of version 4. SciPy's reader for them is plain Python, so damage cannot crash it."""

import io
import struct
import warnings

from obk.io.arrays import Variables
from obk.io.options import Options
from obk.io.problems import library_errors


def matches(data: bytes) -> bool:
    """The format has no signature, so see whether the first 20 bytes make a variable's header."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, imaginary, name_bytes = struct.unpack(order + "5I", data[:20].ljust(20))
        if 0 <= kind - machine <= 52 and imaginary <= 1 and 1 < name_bytes <= 64:
            return True
    return False


def read(data: bytes, options: Options) -> Variables:
    from scipy.io import loadmat

    with library_errors("MAT-file"), warnings.catch_warnings(action="error"):
        found = loadmat(io.BytesIO(data), spmatrix=False)
    return {name: array for name, array in found.items() if array.dtype.kind in "biufc"}
