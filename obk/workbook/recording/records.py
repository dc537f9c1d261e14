"""Recorded runs on disk. docs/reproducing.md describes the format."""

import base64
import hashlib
import io
import json
import math
import os
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
from filelock import FileLock

from obk.core.errors import InputError
from obk.io.write import replacing
from obk.methods.spec import Spec
from obk.released.records import upgraded_index, upgraded_result
from obk.workbook.measuring.solving import RESERVED
from obk.workbook.recording.contents import digest

FORMAT = 1

Record: TypeAlias = dict[str, Any]

NEVER_RAN = ("failed", "not applicable", "not installed")
"""The statuses of a run that raised an error."""

_LOCK_FILE = ".writing.lock"
_RUN_FIELDS = ("key", "parameters", "result")
_SECTIONS = ("matrices", "systems", "experiments", "calls")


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
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return float(f"{value:.{digits}g}") if digits else value
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return repr(value)


def by_value(value: Any) -> Any:
    """An argument as a record holds it: `plain`, or else named by its type and by its digest."""
    if isinstance(value, dict):
        return {str(key): by_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [by_value(item) for item in value]
    is_short = isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 20
    if value is None or is_short or np.isscalar(value) or isinstance(value, os.PathLike):
        return plain(value)
    return f"<{type(value).__name__} {digest(value)[:12]}>"


def key_of(inputs: Any) -> str:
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
        The execution's parameters, the answer to each of its measuring calls, and a digest of each
        of those "calls".
    """

    def __init__(self, folder: Path, notebook: str, index: Record | None = None) -> None:
        self.log = folder / f"{notebook}.jsonl"
        self.index_file = folder / f"{notebook}.json"
        self.index: Record = {"format": FORMAT, "parameters": None}
        self.index |= {section: {} for section in _SECTIONS}
        if index is not None:
            self.index.update(index)
        elif self.index_file.exists():
            self.index.update(_read_index(self.index_file))
        self.by_key: dict[str, Record] = {}
        self._bytes_read = 0
        self._lines_read = 0
        if self.log.exists():
            with self.log.open("rb") as stream:
                self._catch_up(stream)

    def has_result(self, key: str) -> bool:
        """Whether this run is recorded and need not be tried again."""
        if key not in self.by_key:
            return False
        return self.by_key[key]["result"].get("status") not in ("failed", "not installed")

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

    def save_index(self, adds: bool = False) -> None:
        """Write the index, whole or not at all, in place of the last execution's.

        If it `adds`, this execution may have run only some cells. It then keeps the last one's
        answers if their parameters are the same, and does not replace it before it has any itself.
        """
        index = dict(self.index)
        if adds and self.index_file.exists():
            earlier = _read_index(self.index_file)
            if all(earlier.get(field) == index.get(field) for field in ("profile", "parameters")):
                index |= {
                    section: earlier.get(section, {}) | index[section] for section in _SECTIONS
                }
            elif not index["experiments"]:
                return
        self.index_file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.index_file) as draft:
            draft.write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")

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
        """The runs that belong to any experiment in the index, without any that the log lacks."""
        keys = dict.fromkeys(key for keys in self.index["experiments"].values() for key in keys)
        return [self.by_key[key] for key in keys if key in self.by_key]


def flat(record: Record) -> Record:
    """A run's matrix, parameters and result, side by side in one dict.

    In a solve, "options" holds those that its method really had, and "problem_options" those of its
    problem. Each also has a column, which gets "_option" after its name if that would be the name
    of a result. The parameter `rse` is named `tolerance`, since the result has an `rse` too.
    """
    parameters = dict(record["parameters"])
    result = upgraded_result(record)
    if record.get("measurement") != "solve":
        return {"matrix": record["matrix"]["name"], **parameters, **result}

    row = {"matrix": record["matrix"]["name"], "method": parameters.pop("method", None)}
    row |= {"key": record["key"], "tolerance": parameters.pop("rse", None)} | result
    if "x" in result:
        row["x"] = np.load(io.BytesIO(base64.b64decode(result["x"])))
    row |= {name: float(row[name]) for name in row.get("measured", ()) if row[name] is not None}
    taken = {*row, *RESERVED, "rse", "residual"} - {"seed"}

    def as_columns(options: Record) -> Record:
        return {
            f"{name}_option" if name in taken else name: value for name, value in options.items()
        }

    of_problem = parameters.pop("problem_options", None)
    if of_problem is not None:
        row["problem_options"] = as_columns(of_problem)
    elif "rhs" not in parameters:
        parameters.setdefault("x_star", "gaussian")
    parameters |= bracketed(str(row["method"]))
    had = {name: parameters.get(name) for name in row.get("options", {})}
    had = row.get("options", {}) | {name: value for name, value in had.items() if value is not None}
    return row | as_columns((of_problem or {}) | parameters) | {"options": as_columns(had)}


def bracketed(label: str) -> Record:
    """The options in the brackets of a method's label, which override those that it is given."""
    try:
        return Spec.parse(label).options
    except InputError:  # a user's function may have any name, brackets and all
        return {}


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


def _read_index(file: Path) -> Record:
    return upgraded_index(_parse(file.read_bytes(), str(file), ("parameters", "experiments")))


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
