"""Any number of output folders as one table of runs."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS
from obk.core.resources import user_path
from obk.methods.spec import bare_name
from obk.workbook.recording.records import Record, Records, flat, key_of

FIRST_COLUMNS = ["folder", "notebook", "matrix", "method", "k", "seed", "status", "iterations"]


def records_folder(folder: str | os.PathLike[str]) -> Path:
    """The subfolder `records` of an output folder, or else the folder itself if it holds them."""
    path = user_path(folder)
    if (path / "records").is_dir():
        path = path / "records"
    if not any(path.glob("*.json*")):
        raise InputError(f"{path.resolve()} holds no records; obk reproduce makes them")
    return path


def load(*folders: Any, measurement: str | None = "solve", outdated: bool = False) -> pd.DataFrame:
    """Read the runs of all executions in some output folders. This runs no user's code.

    Parameters
    ----------
    *folders
        The output folders, or lists of them.
    measurement
        The kind of run to read, which is the name of the function that made it. None reads all.
    outdated
        Whether to keep the outdated runs too, and add a column that marks them. A run is outdated
        once its notebook has run a newer version of its method or its matrix.

    Returns
    -------
    DataFrame
        One row for each run. The columns are the folder, notebook and matrix, the run's parameters
        and result, and the `code` fingerprint.

    Raises
    ------
    InputError
        If no folder is given, or one holds no records or damaged ones.
    """
    rows = []
    for path, folder in _distinct_folders(folders).items():
        for log in sorted(path.glob("*.jsonl")):
            records = Records(path, log.stem)
            outdated_keys = _outdated_keys(records)
            for key, record in records.by_key.items():
                if measurement in (None, record["measurement"]):
                    row = {"folder": os.fspath(folder), "notebook": log.stem, **row_of(record)}
                    rows.append(row | {"outdated": key in outdated_keys})

    frame = pd.DataFrame(rows)
    columns = dict.fromkeys([*FIRST_COLUMNS, *frame.columns, "outdated"])
    frame = frame.reindex(columns=list(columns))
    if "file" in frame:  # two files' methods of one name must not pass for one
        is_shared = frame.groupby("method")["file"].transform("nunique") > 1
        frame.loc[is_shared, "method"] = frame["file"] + ":" + frame["method"]
    if outdated:
        return frame
    current = frame[~frame["outdated"].astype(bool)]
    return current.drop(columns="outdated").reset_index(drop=True)


def row_of(record: Record) -> Record:
    """The `flat` record of a run with its provenance, and without the options that it ignored."""
    row = flat(record)
    if "options" in row:
        for name in METHOD_OPTIONS.keys() - {"seed"} - row.get("problem_options", {}).keys():
            row.pop(name, None)
        row |= row["options"]
    if "time_budget" in row:
        row["time_budget"] = float(row["time_budget"] or 0)  # infinity is stored as a text
    return row | {
        "measurement": record["measurement"],
        "code": record["code"]["fingerprint"],
        "date": record.get("date"),
        "shared_machine": record.get("shared_machine"),
    }


def _distinct_folders(arguments: tuple[Any, ...]) -> dict[Path, Any]:
    """Each folder of records once, with the name that the caller gave it."""
    lists = [argument if isinstance(argument, list) else [argument] for argument in arguments]
    if not any(lists):
        raise InputError("load needs at least one folder")
    return {records_folder(folder).resolve(): folder for folders in lists for folder in folders}


def _outdated_keys(records: Records) -> set[str]:
    """The runs that were made before the last change to their code, method or matrix."""
    used = records.used()
    versions: dict[Any, dict[Any, Any]] = {}  # of each subject since its last change, by occasion
    changed_at = {}
    # The last execution has the last word, since it may have gone back to an earlier version.
    for position, record in enumerate([*records.by_key.values(), *used]):
        for subject, occasion, version in _versions(record):
            if versions.setdefault(subject, {}).setdefault(occasion, version) != version:
                versions[subject] = {occasion: version}
                changed_at[subject] = position

    outdated = {
        record["key"]
        for position, record in enumerate(records.by_key.values())
        for subject, occasion, version in _versions(record)
        if position < changed_at.get(subject, 0) and versions[subject].get(occasion) != version
    }
    return outdated - {record["key"] for record in used}


def _versions(record: Record) -> list[tuple[Any, Any, Any]]:
    """Each subject that a run has a digest of, the occasion on which it was taken, and the digest.

    Two digests of one subject show a change only if they were taken on the same occasion.
    """
    parameters = record["parameters"]
    matrix = record["matrix"]
    method = (bare_name(str(parameters.get("method"))), record["result"].get("file"))
    draw = key_of([matrix.get("draw"), parameters.get("problem_options")])
    return [
        (("code", record["measurement"], method), None, record["code"]["fingerprint"]),
        (("iterates", method), key_of([matrix, parameters]), record.get("iterates")),
        (("matrix", matrix["name"], parameters.get("rhs")), draw, matrix["fingerprint"]),
    ]
