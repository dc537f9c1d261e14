"""The catalogue of the SuiteSparse Matrix Collection: its matrices' names, sizes and addresses.

The files of data/ give what is known without a download. The collection's own index lists every
matrix, and is parsed by ssgetpy.
"""

import csv
import importlib
import importlib.util
import re
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.core.resources import DATA
from obk.io.errors import library_errors

INDEX_PATH = "/files/ssstats.csv"
"""Where the index is, below the root of the collection or of a mirror."""

NAME = re.compile(r"(?:([A-Za-z0-9_-]+)/)?([A-Za-z0-9_-]+)")
"""A name or Group/name. It has no dots, so it cannot lead out of the cache."""

SAME_CONTENT = 1e-6
"""The tolerance of `content`, relative to the norm. The collection's formats round differently."""

_NUMERIC_COLUMNS = {"rows": int, "columns": int, "nonzeros": int, "norm": float, "checksum": float}
_SSGETPY_ALIAS = "_obk_ssgetpy"


@dataclass(frozen=True)
class MatrixRecord:
    """One matrix of the SuiteSparse Matrix Collection.

    Attributes
    ----------
    group, name
        The two parts of its name in the collection, such as Grund and poli.
    rows, columns, nonzeros
        Its size.
    kind
        The field of application that the collection gives.
    paper_name
        The paper's spelling. It is empty for a matrix that the paper does not use.
    same_as
        The name of a matrix that this one duplicates.
    norm, checksum
        What `content` gives for the matrix, where that is known.
    """

    group: str
    name: str
    rows: int
    columns: int
    nonzeros: int
    kind: str = ""
    paper_name: str = ""
    same_as: str = ""
    norm: float | None = None
    checksum: float | None = None

    @property
    def full_name(self) -> str:
        """The name with its group, such as Grund/poli."""
        return f"{self.group}/{self.name}"

    def has_size_of(self, matrix: sparse.csr_array) -> bool:
        """Whether a matrix has the recorded shape and number of nonzeros."""
        return matrix.shape == (self.rows, self.columns) and matrix.nnz == self.nonzeros

    def check(self, matrix: sparse.csr_array) -> None:
        """Raise an InputError if a matrix differs in size, or in any known norm or checksum."""
        if not self.has_size_of(matrix):
            raise InputError(
                f"it holds a {matrix.shape[0]} × {matrix.shape[1]} matrix with {matrix.nnz} "
                f"nonzeros, but {self.full_name} is {self.rows} × {self.columns} "
                f"with {self.nonzeros}"
            )
        if self.norm is None or self.checksum is None:
            return
        norm, checksum = content(matrix)
        difference = max(abs(norm - self.norm), abs(checksum - self.checksum))
        if not difference <= SAME_CONTENT * self.norm:  # a NaN fails too
            raise InputError(
                f"it has the size of {self.full_name} but other entries: its norm and checksum are "
                f"{norm:.7g} and {checksum:.7g}, not {self.norm:.7g} and {self.checksum:.7g}"
            )


def content(matrix: sparse.csr_array) -> tuple[float, float]:
    """The Frobenius norm and a checksum, which tell a matrix from others of its size.

    The checksum is a weighted sum of the entries, which depends on where each is and on its sign.
    """
    rows = np.arange(matrix.shape[0], dtype=float)
    columns = np.arange(matrix.shape[1], dtype=float)
    with np.errstate(all="ignore"):
        total = np.cos(rows**2) @ (matrix @ np.sin(1 + columns**2))
        return float(np.linalg.norm(matrix.data)), float(total.real + total.imag)


@cache
def manifest() -> tuple[MatrixRecord, ...]:
    """The matrices known without the collection's index: the paper's in order, then a few more."""
    return _read_records("matrices.csv")


@cache
def namesakes() -> tuple[MatrixRecord, ...]:
    """The records of all matrices whose name, letter case aside, is also in another group."""
    return _read_records("namesakes.csv")


def is_group(name: str) -> bool:
    """Whether data/groups.txt lists a name, or it starts with a capital, as a new group would."""
    if name[:1].isupper():
        return True
    groups = (DATA / "groups.txt").read_text().lower().split()
    return name.lower() in groups


def read_index(path: Path) -> list[MatrixRecord]:
    """The matrices that a copy of the collection's index, ssstats.csv, lists.

    Any whose name does not match `NAME` is left out. A file that is damaged or cut short raises an
    InputError.
    """
    with library_errors("index"):
        count, _date, *lines = path.read_text(encoding="utf-8").strip().splitlines()
        rows = _ssgetpy("csvindex").gen_rows(lines)
        entries = [_ssgetpy("matrix").Matrix(*row) for row in rows]
        if len(entries) != int(count):
            raise InputError(f"the index declares {count} matrices and lists {len(entries)}")
    records = [
        MatrixRecord(entry.group, entry.name, entry.rows, entry.cols, entry.nnz, entry.kind)
        for entry in entries
    ]
    return [record for record in records if NAME.fullmatch(record.full_name)]


def url_path(record: MatrixRecord) -> str:
    """The address of a record's MAT-file, below the root of the collection or of a mirror."""
    unused = (None,) * 9
    return _ssgetpy("matrix").Matrix(None, record.group, record.name, *unused).url("MAT")


def _read_records(file: str) -> tuple[MatrixRecord, ...]:
    """Read a table in data/. An empty cell leaves that field at its default."""
    records = []
    with (DATA / file).open(encoding="utf-8", newline="") as stream:
        for row in csv.DictReader(stream):
            values: dict[str, Any] = {}
            for column, text in row.items():
                if text:
                    convert = _NUMERIC_COLUMNS.get(column, str)
                    values[column] = convert(text)
            records.append(MatrixRecord(**values))
    return tuple(records)


@cache
def _ssgetpy(module: str) -> ModuleType:
    """Import one module of ssgetpy without running the package's own start-up code.

    Importing ssgetpy writes to the home folder and downloads its index with no time-out. So its
    modules are loaded under another package name, with a `config` module of our own.
    """
    installed = importlib.util.find_spec("ssgetpy")
    if installed is None:
        raise ImportError("downloading from the collection needs ssgetpy: pip install ssgetpy")
    package = ModuleType(_SSGETPY_ALIAS)
    package.__path__ = list(installed.submodule_search_locations or ())
    config = ModuleType(f"{_SSGETPY_ALIAS}.config")
    vars(config).update(SS_DIR="", SS_ROOT_URL="", SS_INDEX_URL=INDEX_PATH)
    sys.modules.setdefault(package.__name__, package)
    sys.modules.setdefault(config.__name__, config)
    with warnings.catch_warnings(action="ignore"):  # tqdm.auto asks for widgets in a notebook
        return importlib.import_module(f"{_SSGETPY_ALIAS}.{module}")
