"""Loading matrices of the SuiteSparse Matrix Collection by name."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scipy import sparse

from obk.core.errors import InputError, MatrixUnavailable
from obk.io import local
from obk.io.catalogue import (
    INDEX_PATH,
    NAME,
    MatrixRecord,
    manifest,
    namesakes,
    read_index,
    url_path,
)
from obk.io.download import download, root_url
from obk.io.errors import located
from obk.io.options import Limits
from obk.io.read import StoredSystem, read_matrix, read_system, read_temporary_matrix

_INDEX_FILE = "ssstats.csv"


class Source(NamedTuple):
    """A matrix's file, and the record that its content must match, if there is one."""

    path: Path
    record: MatrixRecord | None

    def checked(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The matrix that was read from the file, after checking it against any record."""
        if self.record is not None:
            with located(self.path):
                self.record.check(matrix)
        return matrix

    def read(self, limits: Limits | None) -> sparse.csr_array:
        """The file's matrix, read within these size limits and checked against any record."""
        return self.checked(read_matrix(self.path, limits=limits))


def load(name: str, *, limits: Limits | None = None) -> sparse.csr_array:
    """Load a matrix by name: from the folders of OBK_DATA, else the cache, else the collection.

    Parameters
    ----------
    name
        A name such as "poli" or "Grund/poli", in any letter case.
    limits
        The largest input to accept. The default is `Limits()`.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, as `read_matrix` gives it.

    Raises
    ------
    MatrixUnavailable
        If the matrix cannot be had. The message says what file to put where.
    InputError
        If the name is ambiguous, or a local file holds another matrix.
    """
    return locate(name, limits).read(limits)


def load_system(
    name: str, *, limits: Limits | None = None, column: int | None = None
) -> StoredSystem:
    """Load a matrix as `load` does, with the right-hand side that is stored beside it.

    Parameters
    ----------
    name, limits
        As for `load`.
    column
        Which of several right-hand sides to take, counting from 1.

    Returns
    -------
    StoredSystem
        The matrix, and the right-hand side or None.
    """
    source = locate(name, limits)
    system = read_system(source.path, limits=limits, column=column)
    source.checked(system.matrix)
    return system


def fetch(name: str, *, limits: Limits | None = None) -> Path:
    """Download a matrix unless it is on this machine, and check its file.

    Parameters
    ----------
    name, limits
        As for `load`.

    Returns
    -------
    pathlib.Path
        The file that `load` reads.
    """
    source = locate(name, limits)
    source.read(limits)
    return source.path


def is_known(name: str) -> bool:
    """Whether the manifest, a local file or a local copy of the index has a matrix of this name.

    It does not use the network.
    """
    if not NAME.fullmatch(name):
        return False
    return (
        _match(name, manifest()) is not None
        or _find_by_name(name, local.all_folders()) is not None
        or _match(name, _local_index()) is not None
    )


def locate(name: str, limits: Limits | None = None) -> Source:
    """The file of a matrix named as for `load`, downloaded if it is not on this machine.

    It comes with the record to check it against, if the catalogue has one.
    """
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is not a name in the collection, such as poli or Grund/poli; "
            "to read a file, use read_matrix"
        )
    if limits is None:
        limits = Limits()
    group, bare_name = _split(name)
    same_name = [record for record in namesakes() if record.name.lower() == bare_name.lower()]

    record = _match(name, manifest())
    if record is None and not group:
        # It may be a matrix of the user's. Namesakes may differ by case alone, so there it counts.
        path = _find_by_name(name, local.data_folders())
        if path is not None and (not same_name or path.name.startswith(f"{bare_name}.")):
            return Source(path, None)
    if record is None:
        record = _match(name, _local_index())
    if record is None:
        record = _match(name, same_name)
    if record is None:
        folders = [local.cache_folder()] if same_name else local.all_folders()
        if path := _find_by_name(name, folders):
            return Source(path, None)
        record = _look_up(name, limits)

    path = _find_by_record(record, same_name, limits)
    if path is None:
        path = _download(record, limits)
    return Source(path, record)


def _split(name: str) -> tuple[str, str]:
    """Split Group/name into its two parts. A bare name has an empty group."""
    group, _, bare_name = name.rpartition("/")
    return group, bare_name


def _match(name: str, records: Sequence[MatrixRecord]) -> MatrixRecord | None:
    """Find the record with this whole name. Letter case matters only where it tells two apart."""
    found = [record for record in records if name in _spellings(record)]
    if not found:
        found = [record for record in records if name.lower() in map(str.lower, _spellings(record))]
    if len(found) > 1:
        raise local.in_several_groups(name, [record.full_name for record in found])
    return found[0] if found else None


def _spellings(record: MatrixRecord) -> list[str]:
    """List the collection's name and the paper's, each with and without the group."""
    spellings = [record.name, record.full_name]
    if record.paper_name:
        spellings += [record.paper_name, f"{record.group}/{record.paper_name}"]
    return spellings


def _find_by_record(
    record: MatrixRecord, same_name: list[MatrixRecord], limits: Limits
) -> Path | None:
    """Find a local file of this matrix or of its duplicate, but never of a namesake."""
    others = [other for other in same_name if other.group != record.group]
    for path in local.find(local.all_folders(), record.group, [record.name, record.paper_name]):
        is_in_group_folder = record.group.lower() in map(str.lower, path.parent.parts[-2:])
        if is_in_group_folder or not others:
            return path
        # Elsewhere, only the size can tell the matrix from its namesakes.
        matrix = read_matrix(path, limits=limits)
        if record.has_size_of(matrix) and not any(other.has_size_of(matrix) for other in others):
            return path
    if record.same_as:
        duplicate = _match(record.same_as, manifest())
        if duplicate is not None:
            return _find_by_record(duplicate, [], limits)
    return None


def _find_by_name(name: str, folders: list[Path]) -> Path | None:
    group, bare_name = _split(name)
    return next(local.find(folders, group, [bare_name]), None)


def _local_index() -> list[MatrixRecord]:
    """Read the cached index, or else one in a folder of OBK_DATA. Pass over a damaged one."""
    for folder in (local.cache_folder(), *local.data_folders()):
        path = folder / _INDEX_FILE
        if path.is_file():
            with suppress(InputError):
                return read_index(path)
    return []


def _look_up(name: str, limits: Limits) -> MatrixRecord:
    """Find a name in a freshly downloaded index, as the collection grows."""
    try:
        download(INDEX_PATH, local.cache_folder() / _INDEX_FILE, read_index, limits, refresh=True)
    except MatrixUnavailable as error:
        group, bare_name = _split(name)
        placeholder = MatrixRecord(group or "GROUP", bare_name, rows=0, columns=0, nonzeros=0)
        raise MatrixUnavailable(
            f"{name} is not on this machine and cannot be looked up: {error}.{_suggestion(name)} "
            + _how_to_get(placeholder)
        ) from error
    record = _match(name, _local_index())
    if record is None:
        raise MatrixUnavailable(f"the collection has no matrix named {name}.{_suggestion(name)}")
    return record


def _suggestion(name: str) -> str:
    """Write a sentence that offers similar names, or nothing if there are none."""
    records = [*_local_index(), *manifest()]
    full_names = {record.name.lower(): record.full_name for record in records}
    _, bare_name = _split(name)
    similar = difflib.get_close_matches(bare_name.lower(), full_names, n=4, cutoff=0.7)
    if not similar:
        return ""
    choices = " or ".join(full_names[key] for key in similar)
    return f" Did you mean {choices}?"


def _download(record: MatrixRecord, limits: Limits) -> Path:
    """Download the record's MAT-file into the cache, and return its path."""

    def check(path: Path) -> None:
        record.check(read_temporary_matrix(path, limits))

    with located(record.full_name):
        limits.check_shape(record.rows, record.columns)
        limits.check_entries(record.nonzeros)
    target = _cache_file(record)
    try:
        download(url_path(record), target, check, limits)
    except MatrixUnavailable as error:
        raise MatrixUnavailable(
            f"{record.full_name} is not on this machine and cannot be downloaded: {error}. "
            + _how_to_get(record)
        ) from error
    return target


def _cache_file(record: MatrixRecord) -> Path:
    return local.cache_folder() / record.group / f"{record.name}.mat"


def _how_to_get(record: MatrixRecord) -> str:
    """Write a sentence that says which file to download by hand, and where to put it."""
    place = "in a folder that OBK_DATA names"
    if any(other.full_name == record.full_name for other in namesakes()):
        place = f"under {record.group}/ {place}"
    return f"Get {root_url()}{url_path(record)} and save it as {_cache_file(record)}, or {place}."
