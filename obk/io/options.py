"""What the caller may say about a file: size limits, and answers to ambiguous forms."""

from dataclasses import dataclass, field, fields

from obk.core.errors import InputError


def option(keyword: str, flag: str | None = None) -> str:
    """How a message names an option, for both the command line and Python."""
    return f"--{flag or keyword.replace('_', '-')} (in Python, {keyword}=)"


@dataclass(frozen=True)
class Limits:
    """The largest input that is read. Anything larger is refused before it is allocated."""

    max_dimension: int = 50_000_000
    """Rows or columns."""
    max_entries: int = 500_000_000
    """Stored entries of one array."""
    max_bytes: int = 8_000_000_000
    """Size of a file, packed or unpacked."""

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not getattr(self, limit.name) >= 1:
                raise InputError(f"{limit.name} must be at least 1")

    def check_shape(self, rows: int, columns: int) -> None:
        if min(rows, columns) < 0:
            raise InputError(f"the shape {rows} × {columns} is negative")
        self._check("max_dimension", max(rows, columns), f"the shape {rows} × {columns}")

    def check_entries(self, count: int) -> None:
        self._check("max_entries", count, f"a count of {count} entries")

    def check_bytes(self, count: int) -> None:
        self._check("max_bytes", count, f"a size of {count} bytes or more")

    def _check(self, name: str, value: int, subject: str) -> None:
        if value > (limit := getattr(self, name)):
            raise InputError(
                f"{subject} is past the size limit of {limit}; raise it with "
                f"--{name.replace('_', '-')} (in Python, limits=Limits({name}=...))"
            )


@dataclass(frozen=True)
class Options:
    """The keywords of `read_matrix` and `read_vector`, as the formats receive them."""

    limits: Limits = field(default_factory=Limits)
    decimal: str | None = None
    header: int | None = None
    dense: bool = False
    vector: bool = False
    column: int | str | None = None
    length: int | None = None
    several: bool = False
    notes: list[str] = field(default_factory=list)
    """What a format passed over that might have been data."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and self.header < 0:
            raise InputError(f"the header is a number of lines, so it cannot be {self.header}")

    @property
    def takes_all(self) -> bool:
        return self.several and self.column == "all"

    @property
    def header_option(self) -> str:
        return option("header", "rhs-header" if self.vector else None)
