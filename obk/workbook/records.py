"""The log of each execution, and its runs as a DataFrame. docs/reproducing.md has the format."""

import base64
import io
import json
import os
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS
from obk.core.resources import DATA, user_path
from obk.methods import BUILT_IN
from obk.methods.spec import Spec, bare_name
from obk.workbook import run
from obk.workbook.cells import completed
from obk.workbook.generators import GENERATED
from obk.workbook.names import bracketed

FORMAT = 2
SHIPPED = DATA / "results"
Record = dict[str, Any]
_RENAMED = {"thresholds": "thr", "ks": "k", "matrix": "matrices"}  # since format 1


@dataclass
class Execution:
    """One `Study` or one `compare`, which alone writes to its log."""

    log: Path
    profile: str
    parameters: dict[str, Any]
    runs: list[Record] = field(default_factory=list)
    experiments: dict[str, list[Record]] = field(default_factory=dict)  # the last finished calls
    matrices: dict[str, Record] = field(default_factory=dict)  # the answers of `Study.available`

    def append(self, *entries: Record) -> None:
        """Add some entries to the log, after its heading if it is new."""
        heading = {"format": FORMAT, "profile": self.profile, "parameters": self.parameters}
        lines = entries if self.log.exists() else (heading, *entries)
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("a", encoding="utf-8") as stream:
            stream.writelines(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
        self.take(entries)

    def take(self, entries: Iterable[Record]) -> None:
        """Take in some lines of the log."""
        for entry in entries:
            if "finished" in entry:
                self.experiments[entry["finished"]] = self.runs[len(self.runs) - entry["runs"] :]
            elif "available" in entry:
                self.matrices[entry["available"]] = entry
            else:
                self.runs.append(entry | {"result": dict(entry["result"])})


def new_log(folder: Path, study: str) -> Path:
    """The path for a new execution, whose name sorts after those of all earlier ones."""
    return folder / f"{study}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(2)}.jsonl"


def logs(place: Any) -> dict[str, list[Path]]:
    """The logs of each study, the oldest first, in an output folder, its `records` or one file."""
    path = user_path(place)
    path = path / "records" if (path / "records").is_dir() else path
    files = [path] if path.is_file() else [*path.glob("*.json"), *path.glob("*.jsonl")]
    found: dict[str, list[Path]] = {}
    for log in sorted({file.with_suffix(".jsonl") for file in files}, key=lambda log: log.stem):
        found.setdefault(re.sub(r"-\d{8}T\d{12}-\w{4}$", "", log.stem), []).append(log)
    return found


def latest(place: Any, study: str) -> Execution | None:
    """A study's last execution that finished an experiment or, if none did, its last of all."""
    found = logs(place).get(study, [])[::-1]
    finished = (execution for execution in map(read, found) if execution.experiments)
    return next(finished, None) or next(map(read, found), None)


def arguments(record: Record) -> str:
    """What a call says of a run, by which a recorded one is looked up."""
    matrix, code = record["matrix"], record["code"]["fingerprint"]
    called = [matrix["name"], matrix.get("code"), record["measurement"], record["parameters"], code]
    return json.dumps(called, sort_keys=True)


def identity(record: Record) -> str:
    """What must be the same for an earlier run to be resumed."""
    return f"{arguments(record)} {record['matrix'].get('fingerprint')} {record['code']['version']}"


def is_retried(record: Record) -> bool:
    """Whether a run says nothing about its method, so that resuming makes it again."""
    return record["result"].get("status") in ("failed", "not installed")


def read(log: Path) -> Execution:
    """The execution in a log of any format. A last line that a kill cut short is passed over."""
    entries = []
    for number, line in enumerate(_text(log).splitlines(keepends=True), start=1):
        try:
            entries += [dict(json.loads(line))] if line.strip() else []
        except (ValueError, TypeError) as error:
            if line.endswith(("\n", "\r")):
                raise InputError(f"{log}, line {number}: damaged record ({error})") from None
    version = entries[0].get("format") if entries else 1
    if version not in (1, FORMAT):
        raise InputError(f"{log}: record format {version!r}, but this obk reads formats 1 and 2")
    try:
        if version == 1:
            return _from_format_1(log, entries)
        execution = Execution(log, entries[0]["profile"], entries[0]["parameters"])
        execution.take(entries[1:])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{log}: damaged records ({error!r})") from None
    return execution


def _text(file: Path) -> str:
    data = file.read_bytes() if file.exists() else b""
    return data.decode(json.detect_encoding(data), errors="replace")


def _from_format_1(log: Path, lines: list[Record]) -> Execution:
    """Format 1 has one log for all executions, and beside it an index of the last one's runs."""
    index = json.loads(_text(log.with_suffix(".json")) or "{}")
    given = (index.get("parameters") or {}) | index.get("comparison", {})
    parameters = {new: given[old] for old, new in _RENAMED.items() if old in given} | given
    runs: dict[str, Record] = {}
    for line in lines:  # of two with one key the first stands, unless it had to be tried again
        if line["key"] not in runs or is_retried(runs[line["key"]]):
            runs[line["key"]] = _upgraded(line) | {"experiment": None, "execution": log.stem}
    experiments = {}
    for label, keys in index.get("experiments", {}).items():
        if set(keys) <= runs.keys():
            experiments[label] = [runs[key] for key in keys]
            for key in keys:
                runs[key]["experiment"] = runs[key]["experiment"] or label
    profile, matrices = index.get("profile", "quick"), index.get("matrices", {})
    return Execution(log, profile, parameters, [*runs.values()], experiments, matrices)


def _upgraded(line: Record) -> Record:
    """A run of format 1 in format 2, with what can be told of fields that its release lacked."""
    if line["measurement"] != "solve":
        return line
    given, result = line["parameters"], line["result"]
    name = bare_name(given["method"])
    had = result.pop("options", given)
    is_obks = name in BUILT_IN and "file" not in result
    takes = set(filter(Spec.of(name).takes, given | had)) if is_obks else had.keys()
    ignored = METHOD_OPTIONS.keys() - run.OPTIONS - takes
    ignored |= bracketed(given["method"]).keys()
    kept = {n: value for n, value in given.items() if value is not None and n not in ignored}
    kept |= {"epochs": kept.pop("max_epochs")} if "max_epochs" in kept else {}  # it was the length
    kept |= {} if {"x_star", "rhs", "problem_options"} & kept.keys() else {"x_star": "gaussian"}
    result |= {"k": had["k"]} if had.get("k") and "k" in takes else {}
    line["code"] |= {"file": result.pop("file")} if "file" in result else {}
    result.setdefault("compiled", name in BUILT_IN or result.get("projections") is not None)
    if result.get("trace") and "projections" not in result["trace"]:
        each = (result["projections"] or 0) / max(result["iterations"], 1)
        result["trace"]["projections"] = [each * count for count in result["trace"]["iterations"]]
    return line | {"parameters": kept}


def frame(runs: Iterable[Record]) -> pd.DataFrame:
    """A table of some runs. Even if there are none, it has a column of matrices."""
    return pd.DataFrame([_row(record) for record in runs] or {"matrix": []})


def _row(record: Record) -> Record:
    """A run's matrix, options and result side by side. An option yields its name to a result."""
    given, result, code = dict(record["parameters"]), dict(record["result"]), record["code"]
    row = {"matrix": record["matrix"]["name"]}
    if record["measurement"] == "solve":
        taken = {*run.RESERVED, *result.get("measured", ())}

        def as_columns(options: Record) -> Record:
            return {f"{n}_option" if n in taken else n: value for n, value in options.items()}

        row |= {"method": given.pop("method"), "tolerance": given.pop("rse", None)}
        result["is_drawn"] = "draw" in record["matrix"]
        result["problem_options"] = as_columns(given.pop("problem_options", {}))
        given = ({"k": result.pop("k")} if "k" in result else {}) | given | bracketed(row["method"])
        result["options"] = as_columns({n: v for n, v in given.items() if n not in run.OPTIONS})
        given = result["problem_options"] | as_columns(given)
        if "x" in result:
            result["x"] = np.load(io.BytesIO(base64.b64decode(result["x"])))
    for name, value in (given | result).items():
        row[name] = float(value) if isinstance(value, str) and value in ("inf", "-inf") else value
    about = {n: record.get(n) for n in ("experiment", "execution", "measurement", "shared_machine")}
    about |= {"code": code["fingerprint"] or code["version"], "date": record.get("date")}
    return row | {name: value for name, value in about.items() if name not in row}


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
        once its study has made it again, or has run a newer version of its method or its matrix.

    Returns
    -------
    DataFrame
        A row for each run, with its folder, notebook, experiment, execution, options and result.
    """
    lists = [[item] if isinstance(item, str | os.PathLike) else item for item in folders]
    given = [folder for items in lists for folder in items]
    rows = []
    digests: dict[Any, dict[str, int]] = {}
    for folder in {user_path(folder).resolve(): folder for folder in given}.values():
        if not logs(folder):
            raise InputError(f"{user_path(folder).resolve()} holds no records")
        for study, files in logs(folder).items():
            for record, is_old in _judged([read(log) for log in files]):
                if measurement in (None, record["measurement"]) and (outdated or not is_old):
                    matrix, row = record["matrix"], _row(record)
                    row |= {"folder": str(folder), "notebook": study, "outdated": is_old}
                    row["file"] = record["code"].get("file")
                    own = matrix.get("code" if "draw" in matrix else "fingerprint")
                    if own and not is_old and not matrix["name"].startswith(GENERATED):
                        seen = digests.setdefault((matrix["name"], row.get("rhs")), {})
                        if seen.setdefault(own, len(seen) + 1) > 1:  # another one has this name
                            row["matrix"] += f" #{seen[own]}"
                    rows.append(row)
    runs = completed(pd.DataFrame(rows or {"file": [], "outdated": []}))
    runs["k"] = runs.get("k", np.nan)  # so that any sweep can be grouped by it
    is_shared = runs.groupby("method")["file"].transform("nunique").gt(1) & runs["file"].notna()
    with_file = runs["file"].map(str) + ":" + runs["method"].map(str)
    runs["method"] = runs["method"].mask(is_shared, with_file)
    return runs if outdated else runs.drop(columns="outdated")


def _judged(executions: list[Execution]) -> Iterable[tuple[Record, bool]]:
    """Each run of a study once, with whether it is outdated."""
    found = {}  # a resumed run stands in two logs, and counts in the later
    for number, execution in enumerate(executions):
        finished = {id(record) for runs in execution.experiments.values() for record in runs}
        for record in execution.runs:
            label, matrix, code = record["experiment"], record["matrix"], record["code"]
            is_superseded = id(record) not in finished and label in (None, *execution.experiments)
            kind, given = record["measurement"], record["parameters"] | {"traced": None}
            method = [kind, bare_name(str(given.get("method"))), code.get("file")]
            problem = [kind, matrix["name"], matrix.get("folder"), given.get("rhs")]
            found[json.dumps(record)] = {
                "record": record,
                "time": 2 * number + (0 if is_superseded else 1),  # only its order counts
                "is_replaced": is_superseded and label is not None,
                "setting": str([label, method, problem, sorted(given.items())]),
                "method": str(method),
                "code": code["fingerprint"] or code["version"],
                "problem": str(problem),
                "draw": str([problem, matrix.get("draw"), given.get("problem_options")]),
                "data": str([matrix.get("code"), matrix.get("fingerprint")]),
            }
    if not found:
        return []
    runs = pd.DataFrame(found.values())
    is_old = runs["is_replaced"] | (runs["time"] < runs.groupby("setting")["time"].transform("max"))
    # If a digest is no longer what it was on some occasion, all runs of its subject so far are old.
    for subject, occasion, digest in [("method", "method", "code"), ("problem", "draw", "data")]:
        last = runs.sort_values("time", kind="stable").groupby(occasion)[digest].transform("last")
        changed = runs["time"].where(runs[digest].ne(last)).groupby(runs[subject]).transform("max")
        is_old |= runs["time"] <= changed
    return zip(runs["record"], is_old & (runs["time"] < runs["time"].max()), strict=True)
