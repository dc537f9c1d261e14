"""What the caller may say about a file: size limits, and answers to ambiguous forms."""

from dataclasses import dataclass, field, fields

from obk.core.errors import InputError


def option(keyword: str, flag: str | None = None) -> str:
    """An option's name for a message, such as "--column (in Python, column=)".

    `flag`, without its leading dashes, is needed only if it is not spelled like the keyword.
    """
    if flag is None:
        flag = keyword.replace("_", "-")
    return f"--{flag} (in Python, {keyword}=)"


@dataclass(frozen=True)
class Limits:
    """The largest input that is read. Anything larger is refused before it is allocated.

    Parameters
    ----------
    max_dimension
        The most rows or columns.
    max_entries
        The most stored entries of one array.
    max_bytes
        The largest size of a file, packed or unpacked.
    """

    max_dimension: int = 50_000_000
    max_entries: int = 500_000_000
    max_bytes: int = 8_000_000_000

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not getattr(self, limit.name) >= 1:  # a NaN fails too
                raise InputError(f"{limit.name} must be at least 1")

    def check_shape(self, rows: int, columns: int) -> None:
        """Raise `InputError` if the number of rows or columns is negative or too large."""
        if min(rows, columns) < 0:
            raise InputError(f"the shape {rows} × {columns} is negative")
        self._check("max_dimension", max(rows, columns), f"the shape {rows} × {columns}")

    def check_entries(self, count: int) -> None:
        """Raise `InputError` if this count of entries is too large."""
        self._check("max_entries", count, f"a count of {count} entries")

    def check_bytes(self, count: int) -> None:
        """Raise `InputError` if this count of bytes is too large."""
        self._check("max_bytes", count, f"a size of {count} bytes or more")

    def _check(self, name: str, value: int, subject: str) -> None:
        limit = getattr(self, name)
        if value > limit:
            raise InputError(
                f"{subject} is past the size limit of {limit}; raise it with "
                f"--{name.replace('_', '-')} (in Python, limits=Limits({name}=...))"
            )


@dataclass(frozen=True)
class Options:
    """The keywords of `read_matrix` and `read_vector`, as the formats receive them.

    Attributes
    ----------
    limits, decimal, header, dense
        As for `read_matrix`.
    vector
        Whether a vector is being read, and not a matrix.
    column, length, several
        As for `read_vector`.
    notes
        A format appends a sentence here for each thing it passed over that might have been data.
    """

    limits: Limits = field(default_factory=Limits)
    decimal: str | None = None
    header: int | None = None
    dense: bool = False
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

    @property
    def takes_all(self) -> bool:
        """Whether the caller insists that every column is a right-hand side."""
        return self.several and self.column == "all"

    @property
    def header_option(self) -> str:
        """How a message names the option that gives this file's number of header lines."""
        if self.vector:
            return option("header", "rhs-header")
        return option("header")
