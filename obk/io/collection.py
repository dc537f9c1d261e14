"""Matrices of the SuiteSparse Matrix Collection, by name."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scipy import sparse

from obk.core.errors import InputError, MatrixUnavailable
from obk.io import local
from obk.io.download import download, root_url
from obk.io.index import INDEX_PATH, NAME, read_index, url_path
from obk.io.options import Limits
from obk.io.problems import listed, located
from obk.io.read import StoredSystem, read_matrix, read_system
from obk.io.records import MatrixRecord, manifest, namesakes


class Source(NamedTuple):
    """A matrix's file, and the record that its content must match."""

    path: Path
    record: MatrixRecord | None

    def checked(self, matrix: sparse.csr_array) -> sparse.csr_array:
        if self.record:
            with located(self.path):
                self.record.check(matrix)
        return matrix

    def read(self, limits: Limits | None) -> sparse.csr_array:
        return self.checked(read_matrix(self.path, limits=limits))


def load(name: str, *, limits: Limits | None = None) -> sparse.csr_array:
    """The matrix `name` or `Group/name`: from OBK_DATA, else the cache, else the collection.

    Raises `MatrixUnavailable`, which says what file to put where, if it cannot be had.
    """
    return locate(name, limits).read(limits)


def load_system(
    name: str, *, limits: Limits | None = None, column: int | None = None
) -> StoredSystem:
    """Like `load`, with the stored right-hand side. `column` picks one of several, from 1."""
    source = locate(name, limits)
    system = read_system(source.path, limits=limits, column=column)
    source.checked(system.matrix)
    return system


def fetch(name: str, *, limits: Limits | None = None) -> Path:
    """The checked file that `load` reads, downloaded first if it is not on this machine."""
    source = locate(name, limits)
    source.read(limits)
    return source.path


def is_known(name: str) -> bool:
    """Whether `name` names a matrix, as far as can be told without the network."""
    if not NAME.fullmatch(name):
        return False
    folders = [*local.data_folders(), local.cache_folder()]
    return bool(
        _match(name, manifest()) or _find_by_name(name, folders) or _match(name, _known_index())
    )


def locate(name: str, limits: Limits | None = None) -> Source:
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is not a name in the collection, such as poli or Grund/poli; "
            "to read a file, use read_matrix"
        )
    limits, (group, _, own) = limits or Limits(), name.rpartition("/")
    rivals = [record for record in namesakes() if record.name.lower() == own.lower()]
    record = _match(name, manifest())
    # A bare name may be the user's own, but not if it differs from a file's only as namesakes do.
    path = None if record or group else _find_by_name(name, local.data_folders())
    if path and (not rivals or path.name.startswith(f"{own}.")):
        return Source(path, None)
    record = record or _match(name, _known_index()) or _match(name, rivals)
    folders = [local.cache_folder()] if rivals else [*local.data_folders(), local.cache_folder()]
    if record is None and (path := _find_by_name(name, folders)):
        return Source(path, None)
    record = record or _look_up(name, limits)
    return Source(_find(record, rivals, limits) or _download(record, limits), record)


def _match(name: str, records: Sequence[MatrixRecord]) -> MatrixRecord | None:
    """The record with this whole name. Letter case matters only where it tells two apart."""
    for fold in (str, str.lower):
        found = [record for record in records if fold(name) in map(fold, _spellings(record))]
        if len(found) > 1:
            choices = listed([record.full_name for record in found])
            raise InputError(f"{name} is in several groups; ask for one of {choices}")
        if found:
            return found[0]
    return None


def _spellings(record: MatrixRecord) -> list[str]:
    names = [record.name, record.paper_name or record.name]
    return [*names, *(f"{record.group}/{name}" for name in names)]


def _find(record: MatrixRecord, rivals: list[MatrixRecord], limits: Limits) -> Path | None:
    """A file outside its group's folder may be a namesake's, unless its size tells."""
    folders = [*local.data_folders(), local.cache_folder()]
    others = [rival for rival in rivals if rival.group != record.group]
    for path in local.find(folders, record.group, [record.name, record.paper_name]):
        if not others or record.group.lower() in map(str.lower, path.parent.parts[-2:]):
            return path
        matrix = read_matrix(path, limits=limits)
        if record.has_size_of(matrix) and not any(rival.has_size_of(matrix) for rival in others):
            return path
    twin = record.same_as and _match(record.same_as, manifest())
    return _find(twin, [], limits) if twin else None


def _find_by_name(name: str, folders: list[Path]) -> Path | None:
    group, _, own = name.rpartition("/")
    return next(local.find(folders, group, [own]), None)


def _index_file() -> Path:
    return local.cache_folder() / "ssstats.csv"


def _known_index() -> list[MatrixRecord]:
    """The cached index, or else one in a folder of OBK_DATA."""
    for folder in (local.cache_folder(), *local.data_folders()):
        with suppress(InputError):
            if (path := folder / _index_file().name).is_file():
                return read_index(path)
    return []


def _look_up(name: str, limits: Limits) -> MatrixRecord:
    """Find a name in a fresh index, as the collection grows."""
    try:
        download(INDEX_PATH, _index_file(), read_index, limits, refresh=True)
    except MatrixUnavailable as error:
        group, _, own = name.rpartition("/")
        raise MatrixUnavailable(
            f"{name} is not on this machine and cannot be looked up: {error}.{_suggestion(name)} "
            + _by_hand(MatrixRecord(group or "GROUP", own, 0, 0, 0, ""))
        ) from error
    if record := _match(name, _known_index()):
        return record
    raise MatrixUnavailable(f"the collection has no matrix named {name}.{_suggestion(name)}")


def _suggestion(name: str) -> str:
    known = {record.name.lower(): record.full_name for record in (*_known_index(), *manifest())}
    near = difflib.get_close_matches(name.rpartition("/")[2].lower(), known, n=4, cutoff=0.7)
    return f" Did you mean {' or '.join(known[key] for key in near)}?" if near else ""


def _download(record: MatrixRecord, limits: Limits) -> Path:
    with located(record.full_name):
        limits.check_shape(record.rows, record.columns)
        limits.check_entries(record.nonzeros)
    target = _cache_file(record)
    try:
        download(url_path(record), target, lambda path: Source(path, record).read(limits), limits)
    except MatrixUnavailable as error:
        raise MatrixUnavailable(
            f"{record.full_name} is not on this machine and cannot be downloaded: {error}. "
            + _by_hand(record)
        ) from error
    return target


def _cache_file(record: MatrixRecord) -> Path:
    return local.cache_folder() / record.group / f"{record.name}.mat"


def _by_hand(record: MatrixRecord) -> str:
    has_namesake = record.full_name in {other.full_name for other in namesakes()}
    return (
        f"Get {root_url()}{url_path(record)} and save it as {_cache_file(record)}, "
        f"or {f'under {record.group}/ ' * has_namesake}in a folder that OBK_DATA names."
    )
