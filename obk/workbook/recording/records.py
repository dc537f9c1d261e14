"""Recorded runs on disk. docs/reproducing.md describes the format."""

import hashlib
import json
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
from filelock import FileLock

from obk.core.errors import InputError
from obk.io.write import replacing
from obk.methods.spec import Spec

FORMAT = 1

Record: TypeAlias = dict[str, Any]

_LOCK_FILE = ".writing.lock"
_RUN_FIELDS = ("key", "parameters", "result")
_INDEX_FIELDS = ("parameters", "experiments")


class NotRecorded(InputError):
    """The records hold no such experiment."""


def plain(value: Any, digits: int | None = None) -> Any:
    """A value, and all that it holds, in the types that strict JSON can store.

    NaN becomes None, infinity "inf", a path its text, and anything else that JSON lacks its repr. A
    float is rounded to `digits` significant digits, if that is given.
    """
    if isinstance(value, dict):
        return {str(key): plain(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, digits) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return _plain_float(value, digits)
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return repr(value)


def _plain_float(value: float, digits: int | None) -> float | str | None:
    if math.isnan(value):
        return None
    if math.isinf(value):
        return str(value)
    if digits:
        return float(f"{value:.{digits}g}")
    return value


def key_of(inputs: Record) -> str:
    """The hash that identifies a run in a log, in whatever order its inputs are listed."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:16]


def folder_lock(folder: Path) -> FileLock:
    """The lock that a job holds briefly while it writes to a folder, which is made if need be."""
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / _LOCK_FILE)


class Records:
    """One notebook's log of runs, and an index of those that one execution used.

    Passing an `index` starts a new execution's. By default the index is that of the last execution
    that finished. A file that is damaged, or has an unknown format, raises an InputError.

    Attributes
    ----------
    log
        The path of the log, which has one line of JSON for each run.
    by_key
        The runs of all executions, by their keys.
    index
        The execution's parameters and matrices, and the keys of each of its experiments.
    """

    def __init__(self, folder: Path, notebook: str, index: Record | None = None) -> None:
        self.log = folder / f"{notebook}.jsonl"
        self._index_file = folder / f"{notebook}.json"
        self.index: Record = {
            "format": FORMAT,
            "parameters": None,
            "matrices": {},
            "experiments": {},
        }
        if index is not None:
            self.index.update(index)
        elif self._index_file.exists():
            stored = _parse(self._index_file.read_bytes(), str(self._index_file), _INDEX_FIELDS)
            self.index.update(stored)
        self.by_key: dict[str, Record] = {}
        self._bytes_read = 0
        self._lines_read = 0
        if self.log.exists():
            with self.log.open("rb") as stream:
                self._catch_up(stream)

    def has_result(self, key: str) -> bool:
        """Whether this run is recorded and did not fail, so that it need not be made again."""
        return key in self.by_key and self.by_key[key]["result"].get("status") != "failed"

    def add(self, record: Record) -> None:
        """Append a run to the log, where the same run stands if another job has just made it."""
        line = json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"
        with folder_lock(self.log.parent), self.log.open("a+b") as stream:
            unfinished = self._catch_up(stream)
            if unfinished and _is_torn(unfinished):
                stream.truncate(self._bytes_read)
            elif unfinished:  # a whole record, which an editor saved without its line end
                line = b"\n" + line
            stream.write(line)
            self._catch_up(stream)

    def _catch_up(self, stream: BinaryIO) -> bytes:
        """Read the runs that were added since the last look, and return any unfinished line."""
        if not self._ends_a_line(stream):  # the file has been replaced or edited
            self._bytes_read = 0
            self._lines_read = 0
        stream.seek(self._bytes_read)
        for line in stream.read().splitlines(keepends=True):
            if line.strip() and (line.endswith((b"\n", b"\r")) or not _is_torn(line)):
                record = _parse(line, f"{self.log}, line {self._lines_read + 1}", _RUN_FIELDS)
                # Two jobs may make the same run. The first stands, so no index changes its meaning.
                if not self.has_result(record["key"]):
                    self.by_key[record["key"]] = record
            if not line.endswith((b"\n", b"\r")):
                return line
            self._bytes_read += len(line)
            self._lines_read += 1
        return b""

    def _ends_a_line(self, stream: BinaryIO) -> bool:
        stream.seek(max(self._bytes_read - 1, 0))
        return stream.read(1) in (b"\n", b"\r")

    def save_index(self) -> None:
        """Write the index, whole or not at all, in place of the last execution's."""
        self._index_file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._index_file) as draft:
            draft.write_text(json.dumps(self.index, indent=1) + "\n", encoding="utf-8")

    def experiment(self, label: str) -> list[Record]:
        """The records of an experiment's runs, in the order of the index.

        It raises `NotRecorded` if the index lacks the experiment, or the log lacks one of its runs.
        """
        keys = self.index["experiments"].get(label)
        if keys is None or any(key not in self.by_key for key in keys):
            raise NotRecorded(f"the records lack the experiment {label!r}")
        return [self.by_key[key] for key in keys]

    def frame(self, label: str) -> pd.DataFrame:
        """A table of the runs of an `experiment`, with their matrix, parameters and result."""
        return pd.DataFrame(map(flat, self.experiment(label)))

    def used(self) -> list[Record]:
        """The records that the log holds of the runs of all the index's experiments, once each."""
        keys = []
        for experiment_keys in self.index["experiments"].values():
            keys += experiment_keys
        return [self.by_key[key] for key in dict.fromkeys(keys) if key in self.by_key]


def flat(record: Record) -> Record:
    """A run's matrix, parameters and result, side by side in one dict.

    A solve also has the options of its problem, and those in its method's brackets, which override
    what the method was offered. Its parameter `rse` is named `tolerance`, since the result has an
    `rse` too.
    """
    parameters = dict(record["parameters"])
    if record.get("measurement") == "solve":
        if "rse" in parameters:
            parameters["tolerance"] = parameters.pop("rse")
        parameters = parameters.get("problem_options", {}) | parameters
        with suppress(InputError):  # a user's function may have any name, brackets and all
            parameters |= Spec.parse(str(parameters.get("method"))).options
    return {"matrix": record["matrix"]["name"], **parameters, **record["result"]}


def publish(source: Path, destination: Path) -> None:
    """Copy the records in one folder to another, leaving out the runs that are no longer used.

    They replace any records of the same notebooks in the destination.
    """
    if source.resolve() == destination.resolve():
        raise InputError("the records must be published to another folder")
    for index_file in sorted(source.glob("*.json")):
        records = Records(source, index_file.stem)
        (destination / records.log.name).unlink(missing_ok=True)
        copy = Records(destination, index_file.stem)
        for record in records.used():
            copy.add(record)
        copy.index = records.index
        copy.save_index()
    (destination / _LOCK_FILE).unlink(missing_ok=True)


def _is_torn(line: bytes) -> bool:
    """Whether a last line is a write that a kill cut short, so that its run is done again."""
    try:
        json.loads(line)
    except ValueError:
        return not line.endswith((b"\n", b"\r"))
    return False


def _parse(text: bytes, where: str, required: tuple[str, ...]) -> Record:
    """Read a run or an index, and check its format and its required fields."""
    try:
        record = json.loads(text)
    except ValueError as error:
        raise InputError(f"{where}: damaged record ({error}); delete it to run it again") from error
    version = record.get("format") if isinstance(record, dict) else None
    if version != FORMAT:
        raise InputError(f"{where}: record format {version!r}, but this obk reads format {FORMAT}")
    for field in required:
        if field not in record:
            raise InputError(f"{where}: the record has no {field}; delete it to run it again")
    return record
