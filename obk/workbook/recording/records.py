"""Recorded runs on disk. docs/reproducing.md describes the format."""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from filelock import FileLock

from obk.core.errors import InputError
from obk.io.write import replacing

FORMAT = 1

Record: TypeAlias = dict[str, Any]


class NotRecorded(InputError):
    """The records hold no such experiment."""


def plain(value: Any, digits: int | None = None) -> Any:
    """Strict JSON: NumPy values become Python's, NaN becomes null and infinity "inf"."""
    if isinstance(value, dict):
        return {str(key): plain(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, digits) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if not isinstance(value, str | int | float | None):
        return os.fspath(value) if isinstance(value, os.PathLike) else repr(value)
    return float(f"{value:.{digits}g}") if digits and isinstance(value, float) else value


def key_of(inputs: Record) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:16]


def folder_lock(folder: Path) -> FileLock:
    """Held briefly by whoever writes there."""
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".writing.lock")


class Records:
    """One notebook's log of runs, and an index of those that one execution used.

    That is the folder's last finished execution, unless the start of a new index is given.
    """

    def __init__(self, folder: Path, notebook: str, index: Record | None = None) -> None:
        self.log, self._index_file = folder / f"{notebook}.jsonl", folder / f"{notebook}.json"
        self.by_key: dict[str, Record] = {}
        self.index: Record = {"format": FORMAT, "parameters": None, "matrices": {}}
        self.index |= {"experiments": {}} | (index or {})
        if index is None and self._index_file.exists():
            self.index |= _parse(self._index_file.read_bytes(), self._index_file)
        lines = self.log.read_bytes().splitlines(keepends=True) if self.log.exists() else []
        for number, line in enumerate(lines, start=1):
            if line.strip() and not (number == len(lines) and _is_torn(line)):
                record = _parse(line, f"{self.log}, line {number}", "key", "parameters", "result")
                # Two jobs may make the same run. The first stands, so no index changes its meaning.
                if not self.has_result(record["key"]):
                    self.by_key[record["key"]] = record

    def has_result(self, key: str) -> bool:
        return key in self.by_key and self.by_key[key]["result"].get("status") != "failed"

    def add(self, record: Record) -> None:
        """Append a run. If another job has just made the same one, that is the one to show."""
        line = json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with folder_lock(self.log.parent), self.log.open("a+b") as log:
            log.seek(0)
            written = log.read()
            last = written[max(written.rfind(b"\n"), written.rfind(b"\r")) + 1 :]
            if last and _is_torn(last):
                log.truncate(len(written) - len(last))
            elif last:
                line = b"\n" + line
            log.write(line)
        if f'"key":"{record["key"]}"'.encode() in written:
            record = Records(self.log.parent, self.log.stem, {}).by_key[record["key"]]
        self.by_key[record["key"]] = record

    def save_index(self) -> None:
        self._index_file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._index_file) as draft:
            draft.write_text(json.dumps(self.index, indent=1) + "\n", encoding="utf-8")

    def experiment(self, label: str) -> list[Record]:
        keys = self.index["experiments"].get(label)
        if keys is None or any(key not in self.by_key for key in keys):
            raise NotRecorded(f"the records lack the experiment {label!r}")
        return [self.by_key[key] for key in keys]

    def frame(self, label: str) -> pd.DataFrame:
        """One row for each run: its matrix, its parameters and its result."""
        return pd.DataFrame(
            {"matrix": record["matrix"]["name"], **record["parameters"], **record["result"]}
            for record in self.experiment(label)
        )

    def used(self) -> list[Record]:
        keys = (key for keys in self.index["experiments"].values() for key in keys)
        return [self.by_key[key] for key in dict.fromkeys(keys) if key in self.by_key]


def _is_torn(line: bytes) -> bool:
    """Whether a last line is a write that a kill cut short. Its run is done again."""
    try:
        json.loads(line)
    except ValueError:
        return not line.endswith((b"\n", b"\r"))
    return False


def _parse(text: bytes, where: object, *required: str) -> Record:
    try:
        record = json.loads(text)
    except ValueError as error:
        raise InputError(f"{where}: damaged record ({error}); delete it to run it again") from error
    version = record.get("format") if isinstance(record, dict) else None
    if version != FORMAT:
        raise InputError(f"{where}: record format {version!r}, but this obk reads format {FORMAT}")
    for field in required or ("parameters", "experiments"):
        if field not in record:
            raise InputError(f"{where}: the record has no {field}; delete it to run it again")
    return record


def publish(source: Path, destination: Path) -> None:
    """Copy a folder of records, leaving out the runs that are no longer used."""
    if source.resolve() == destination.resolve():
        raise InputError("the records must be published to another folder")
    for index in sorted(source.glob("*.json")):
        records = Records(source, index.stem)
        (destination / records.log.name).unlink(missing_ok=True)
        copy = Records(destination, index.stem)
        for record in records.used():
            copy.add(record)
        copy.index = records.index
        copy.save_index()
    (destination / ".writing.lock").unlink(missing_ok=True)
