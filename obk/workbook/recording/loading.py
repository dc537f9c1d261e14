"""Any number of output folders as one table of runs."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from obk.core.errors import InputError
from obk.core.options import MethodOptions
from obk.core.resources import user_path
from obk.workbook.recording.records import Record, Records

FIRST_COLUMNS = ["folder", "notebook", "matrix", "method", "k", "seed", "status", "iterations"]


def records_folder(folder: str | os.PathLike[str]) -> Path:
    """The records of an output folder. It may also be the records' own folder."""
    path = user_path(folder)
    path = path / "records" if (path / "records").is_dir() else path
    if not any(path.glob("*.json*")):
        raise InputError(f"{path.resolve()} holds no records; obk reproduce makes them")
    return path


def load(*folders: Any, measurement: str | None = "solve", outdated: bool = False) -> pd.DataFrame:
    """One row for each run in these output folders, from all executions. It runs no user's code.

    The columns are the folder, notebook and matrix, the run's parameters and result, and the
    `code` fingerprint. A run is outdated once its notebook has run a newer version of its method
    or its matrix. Those are left out, unless `outdated` adds them and a column that marks them.
    `measurement` picks another kind of run than a solve, or all kinds if it is None.
    """
    listed = [one for item in folders for one in (item if isinstance(item, list) else [item])]
    if not listed:
        raise InputError("load needs at least one folder")
    rows = []
    for path, folder in {records_folder(one).resolve(): one for one in listed}.items():
        for log in sorted(path.glob("*.jsonl")):
            records = Records(path, log.stem)
            newest = {
                subject: version
                for record in [*records.by_key.values(), *records.used()]
                for subject, version in _versions(record).items()
            }
            rows += [
                {"folder": os.fspath(folder), "notebook": log.stem, **row_of(record)}
                | {"outdated": not _versions(record).items() <= newest.items()}
                for record in records.by_key.values()
                if measurement in (None, record["measurement"])
            ]
    frame = pd.DataFrame(rows)
    frame = frame.reindex(columns=list(dict.fromkeys([*FIRST_COLUMNS, *frame, "outdated"])))
    if "file" in frame:  # two files' methods of one name must not pass for one
        is_shared = frame.groupby("method")["file"].transform("nunique") > 1
        frame.loc[is_shared, "method"] = frame["file"] + ":" + frame["method"]
    if outdated:
        return frame
    return frame[~frame["outdated"].astype(bool)].drop(columns="outdated").reset_index(drop=True)


def _versions(record: Record) -> dict[Any, Any]:
    parameters, matrix = record["parameters"], record["matrix"]
    method = str(parameters.get("method")).partition("(")[0]
    return {
        ("code", record["measurement"], method, record["result"].get("file")): record["code"][
            "fingerprint"
        ],
        ("matrix", matrix["name"], parameters.get("rhs")): matrix["fingerprint"],
    }


def row_of(record: Record) -> Record:
    """A run's matrix, parameters and result, side by side."""
    parameters, result = dict(record["parameters"]), dict(record["result"])
    if "options" in result:  # those that the method had, in place of those it was offered
        unused = MethodOptions.__annotations__.keys() - {"seed"}
        parameters = {name: value for name, value in parameters.items() if name not in unused}
        parameters |= result.pop("options")
    if "rse" in parameters:
        parameters["tolerance"] = parameters.pop("rse")
    if "time_budget" in parameters:
        parameters["time_budget"] = float(parameters["time_budget"] or 0)
    about = {"measurement": record["measurement"], "code": record["code"]["fingerprint"]}
    about |= {"date": record.get("date"), "shared_machine": record.get("shared_machine")}
    return parameters | result | {"matrix": record["matrix"]["name"]} | about
