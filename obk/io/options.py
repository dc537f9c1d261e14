"""What the caller may say about a file: size limits, and answers to ambiguous forms."""

from dataclasses import dataclass, field
from typing import Any

from obk.core.errors import InputError


@dataclass(frozen=True)
class Limits:
    """The most rows or columns and stored entries of an array, and the most bytes of a file."""

    max_dimension: int = 50_000_000
    max_entries: int = 500_000_000
    max_bytes: int = 8_000_000_000

    def check(self, **counts: int) -> None:
        """Refuse a `dimension`, or a count of `entries` or `bytes`, that is past its limit."""
        for name, count in counts.items():
            if not count <= (limit := getattr(self, f"max_{name}")):
                remedy = f"raise it with --max-{name} or limits=Limits(max_{name}=...)"
                found = f"{name}: at least {count}"  # a reader stops counting at the limit
                raise InputError(f"{found}, which is past the size limit of {limit}; {remedy}")


@dataclass
class Options:
    """The keywords of the readers, and `notes` on what was passed over but might have been data."""

    limits: Any = None  # which stands for Limits()
    decimal: str | None = None
    header: int | None = None
    dense: bool = False
    triplets: bool = False
    vector: bool = False
    column: int | str | None = None
    length: int | None = None
    several: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and self.header < 0:
            raise InputError(f"the header is a number of lines, so it cannot be {self.header}")
        self.limits = self.limits or Limits()
        self.picked = None if self.several and self.column == "all" else self.column
        self.header_option = "--rhs-header or header=" if self.vector else "--header or header="

    def column_index(self, headings: list[str], count: int) -> int:
        """The position from 0 of the column that is picked by its heading, or its number from 1."""
        names = [name.lower() for name in headings]
        if isinstance(self.picked, str) and names.count(self.picked.lower()) == 1:
            return names.index(self.picked.lower())
        if isinstance(self.picked, str | None) or not 1 <= self.picked <= count:
            raise InputError(f"no column {self.picked!r} among {headings or count}, counted from 1")
        return self.picked - 1
