"""Any number of output folders as one table of runs."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS
from obk.core.resources import user_path
from obk.methods.spec import bare_name
from obk.workbook.recording.records import Record, Records, flat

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
            for row in _rows(Records(path, log.stem), measurement):
                rows.append({"folder": os.fspath(folder), "notebook": log.stem, **row})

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
    """The `flat` record of a run, with its provenance and only the options that its method had."""
    row = flat(record)
    if "options" in record["result"]:
        of_the_problem = record["parameters"].get("problem_options", {}).keys()
        for name in METHOD_OPTIONS.keys() - {"seed"} - of_the_problem:
            row.pop(name, None)
        row |= record["result"]["options"] | record["result"]
    if "time_budget" in row:
        budget = row["time_budget"]  # infinity is stored as a text
        row["time_budget"] = 0.0 if budget is None else float(budget)
    return row | {
        "measurement": record["measurement"],
        "code": record["code"]["fingerprint"],
        "date": record.get("date"),
        "shared_machine": record.get("shared_machine"),
    }


def _distinct_folders(arguments: tuple[Any, ...]) -> dict[Path, Any]:
    """Each folder of records once, with the name that the caller gave it."""
    folders = []
    for argument in arguments:
        if isinstance(argument, list):
            folders += argument
        else:
            folders.append(argument)
    if not folders:
        raise InputError("load needs at least one folder")
    return {records_folder(folder).resolve(): folder for folder in folders}


def _rows(records: Records, measurement: str | None) -> list[Record]:
    """One notebook's runs of this kind, each marked as outdated or not."""
    newest = {}
    # The last execution has the last word, since it may have gone back to an earlier version.
    for record in [*records.by_key.values(), *records.used()]:
        newest.update(_versions(record))

    rows = []
    for record in records.by_key.values():
        if measurement is None or record["measurement"] == measurement:
            versions = _versions(record)
            is_outdated = any(versions[subject] != newest[subject] for subject in versions)
            rows.append({**row_of(record), "outdated": is_outdated})
    return rows


def _versions(record: Record) -> dict[tuple[Any, ...], str | None]:
    """The fingerprints of a run's code and matrix, each under a key that says what it is of."""
    parameters = record["parameters"]
    method = bare_name(str(parameters.get("method")))
    code = ("code", record["measurement"], method, record["result"].get("file"))
    matrix = ("matrix", record["matrix"]["name"], parameters.get("rhs"))
    return {code: record["code"]["fingerprint"], matrix: record["matrix"]["fingerprint"]}
