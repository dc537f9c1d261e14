"""What is known of the collection's matrices without a download: the bundled manifest."""

import csv
from dataclasses import dataclass
from functools import cache

from scipy import sparse

from obk.errors import InputError
from obk.resources import DATA


@dataclass(frozen=True)
class MatrixRecord:
    """One matrix of the SuiteSparse Matrix Collection."""

    group: str
    name: str
    rows: int
    columns: int
    nonzeros: int
    kind: str
    paper_name: str = ""
    """The paper's spelling; empty for a matrix that the paper does not use."""
    same_as: str = ""
    """The name of a matrix that this one duplicates."""

    @property
    def full_name(self) -> str:
        return f"{self.group}/{self.name}"

    def check(self, matrix: sparse.csr_array) -> None:
        rows, columns = matrix.shape
        if (rows, columns, matrix.nnz) != (self.rows, self.columns, self.nonzeros):
            raise InputError(
                f"it holds a {rows} × {columns} matrix with {matrix.nnz} nonzeros, but "
                f"{self.full_name} is {self.rows} × {self.columns} with {self.nonzeros}"
            )


@cache
def manifest() -> tuple[MatrixRecord, ...]:
    """The rows of data/matrices.csv: the paper's matrices in its order, then a few others."""
    with (DATA / "matrices.csv").open(encoding="utf-8", newline="") as stream:
        return tuple(
            MatrixRecord(
                row["group"],
                row["name"],
                int(row["rows"]),
                int(row["columns"]),
                int(row["nonzeros"]),
                row["kind"],
                row["paper_name"],
                row["same_as"],
            )
            for row in csv.DictReader(stream)
        )
