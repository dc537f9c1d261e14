"""Matrices and vectors from files and from the SuiteSparse Matrix Collection.

To read a file, `read` passes its bytes to `detect`, which hands them to one of the `formats`.
That returns the file's arrays by name, and `choose` picks the one that is wanted.

To load a matrix by name, `collection` looks it up in the `catalogue`, seeks its file in the
`local` folders, and otherwise has `download` put it in the cache.
"""

from obk.io.catalogue import MatrixRecord, manifest
from obk.io.collection import fetch, load, load_system
from obk.io.options import Limits
from obk.io.read import StoredSystem, read_matrix, read_system, read_vector
from obk.io.write import check_output, write_vector

__all__ = [
    "Limits",
    "MatrixRecord",
    "StoredSystem",
    "check_output",
    "fetch",
    "load",
    "load_system",
    "manifest",
    "read_matrix",
    "read_system",
    "read_vector",
    "write_vector",
]
