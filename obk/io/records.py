"""What is known of the collection without a download: the files of data/."""

import csv
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.core.resources import DATA

SAME_CONTENT = 1e-6  # of the norm. The collection's formats round its entries differently.


@dataclass(frozen=True)
class MatrixRecord:
    """One matrix of the SuiteSparse Matrix Collection."""

    group: str
    name: str
    rows: int
    columns: int
    nonzeros: int
    kind: str = ""
    paper_name: str = ""
    """The paper's spelling; empty for a matrix that the paper does not use."""
    same_as: str = ""
    """The name of a matrix that this one duplicates."""
    norm: float | None = None
    checksum: float | None = None
    """Those of `content`, where we have had the matrix."""

    @property
    def full_name(self) -> str:
        return f"{self.group}/{self.name}"

    def has_size_of(self, matrix: sparse.csr_array) -> bool:
        return (*matrix.shape, matrix.nnz) == (self.rows, self.columns, self.nonzeros)

    def check(self, matrix: sparse.csr_array) -> None:
        if not self.has_size_of(matrix):
            raise InputError(
                f"it holds a {matrix.shape[0]} × {matrix.shape[1]} matrix with {matrix.nnz} "
                f"nonzeros, but {self.full_name} is {self.rows} × {self.columns} "
                f"with {self.nonzeros}"
            )
        if self.norm is None or self.checksum is None:
            return
        norm, checksum = content(matrix)
        if (
            not max(abs(norm - self.norm), abs(checksum - self.checksum))
            <= SAME_CONTENT * self.norm
        ):
            raise InputError(
                f"it has the size of {self.full_name} but other entries: its norm and checksum are "
                f"{norm:.7g} and {checksum:.7g}, not {self.norm:.7g} and {self.checksum:.7g}"
            )


def content(matrix: sparse.csr_array) -> tuple[float, float]:
    """The Frobenius norm, and a sum that depends on where each entry is and on its sign."""
    rows, columns = (np.arange(size, dtype=float) for size in matrix.shape)
    with np.errstate(all="ignore"):
        total = np.cos(rows**2) @ (matrix @ np.sin(1 + columns**2))
        return float(np.linalg.norm(matrix.data)), float(total.real + total.imag)


@cache
def manifest() -> tuple[MatrixRecord, ...]:
    """The paper's matrices in its order, then a few others."""
    return _read("matrices.csv")


@cache
def namesakes() -> tuple[MatrixRecord, ...]:
    """The matrices whose name, letter case aside, is also in another group."""
    return _read("namesakes.csv")


def is_group(name: str) -> bool:
    """Whether the collection has this group. Any that it has gained since will have a capital."""
    return name[:1].isupper() or name.lower() in (DATA / "groups.txt").read_text().lower().split()


def _read(file: str) -> tuple[MatrixRecord, ...]:
    kinds: dict[str, Any] = dict.fromkeys(("rows", "columns", "nonzeros"), int)
    kinds |= dict.fromkeys(("norm", "checksum"), float)
    with (DATA / file).open(encoding="utf-8", newline="") as stream:
        return tuple(
            MatrixRecord(**{name: kinds.get(name, str)(text) for name, text in row.items() if text})
            for row in csv.DictReader(stream)
        )
