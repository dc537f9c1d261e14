"""One execution of one notebook: its parameters, its experiments and what it shows."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import pandas as pd

from obk.core.compiled import while_compiling
from obk.core.errors import InputError
from obk.core.options import MethodOptions
from obk.core.resources import DATA, home, user_path
from obk.methods import BUILT_IN
from obk.workbook.executing.source import Source
from obk.workbook.measuring import experiments, problems
from obk.workbook.measuring.lineup import Lineup, reference_among
from obk.workbook.parameters import VIEWS, read_parameter
from obk.workbook.readings import ByMatrix
from obk.workbook.recording import provenance
from obk.workbook.recording.records import NotRecorded, Records, folder_lock, plain
from obk.workbook.recording.running import Task, Workers, run_missing
from obk.workbook.showing import export, notices, plots, request, tables
from obk.workbook.showing.report import Report

RECORDED = DATA / "results"


@dataclass
class Host:
    """How a command that runs notebooks as plain scripts steers them."""

    replay_from: Path | None = None
    """Show these records, and leave the files in `reports` for the command to write."""
    workers: Workers | None = None
    source: Source | None = None
    reports: list[Report] = field(default_factory=list)


class Study:
    """`Study(name, globals())` takes the variables of the notebook's parameters cell.

    With the profile "recorded" it shows obk's stored runs and measures nothing. Otherwise it runs
    what `out` does not hold yet. Stored and fresh runs never share a table: changing any
    parameter of a recorded notebook makes it a quick one. `quick` and `paper` give the values of
    the parameters that are None.

    Each run is saved when it ends, but the folder's last results stand until `finish`.
    `Study(name, profile, out, **parameters)` needs no notebook, and saves as it goes
    unless it `is_silent`.
    """

    host: ClassVar[Host] = Host()

    def __init__(
        self,
        notebook: str,
        profile: Any,
        out: Any = None,
        *,
        quick: dict[str, Any] | None = None,
        paper: dict[str, Any] | None = None,
        is_silent: bool = False,
        **given: Any,
    ) -> None:
        self.notebook, self._new_keys = notebook, set[str]()
        self._variables: Mapping[str, Any] = profile if isinstance(profile, Mapping) else {}
        self.lineup, self._is_held = Lineup(self._variables), is_silent
        if self._variables:
            given = self._declared() | given
            profile, out = given.pop("profile", "quick"), given.pop("out", out)
        self.profile, out = read_parameter("profile", profile), read_parameter("out", out)
        self._out = user_path(out) if out else None
        problems.forget_files()

        stored = Records(self.host.replay_from or RECORDED, notebook)
        recorded = stored.index["parameters"]
        asks_for_stored = self.host.replay_from is None and self.profile == "recorded"
        if asks_for_stored and notices.changes(stored.index, self._index(given, paper)) != []:
            self.profile = "quick"
        self.is_replay = self.profile == "recorded" or self.host.replay_from is not None
        if self.is_replay:
            if recorded is None:
                raise NotRecorded(f"no execution of {notebook} has finished")
            self.records, self.profile, self._changes = stored, stored.index["profile"], None
            if self.host.replay_from is None:
                recorded = {name: value for name, value in recorded.items() if name not in VIEWS}
            values = _filled(given, paper if self.profile == "paper" else quick)
            values = {
                name: (recorded | request.current().view).get(name, values[name]) for name in values
            }
            values = {name: read_parameter(name, v) for name, v in values.items()}
            self._out = None if self.host.replay_from else self._out
        else:
            self._out = self._out or home() / "results" / self.profile
            index = self._index(given, paper if self.profile == "paper" else quick)
            values, self._changes = index["parameters"], notices.changes(stored.index, index)
            self.records = Records(self._out / "records", notebook, plain(index))
        self.folder, self.parameters = self.records.log.parent, SimpleNamespace(**values)
        if "reference" in values and values.get("methods"):
            self.parameters.reference = reference_among(values["methods"], values["reference"])

        plots.assign_looks(values.get("methods", ()))
        self.report = Report(
            notebook, bool(self._out or self.host.replay_from), is_silent, self._save
        )
        self.host.reports += [self.report] if self.host.replay_from else []
        self.report.say(notices.opening(self.records, self.is_replay, self._out, self._changes))

    def pick(self, quick: Any, paper: Any) -> Any:
        return paper if self.profile == "paper" else quick

    def available(self, label: str, names: Sequence[str], stand_ins: int = 5) -> list[str]:
        """The matrices that can be had. If none can, up to `stand_ins` generated ones."""
        if not self.is_replay:
            used, missing = problems.available(names, stand_ins)
            self.records.index["matrices"][label] = {"used": used, "unavailable": missing}
        entry = self.records.index["matrices"].get(label)
        if entry is None:
            raise NotRecorded(f"the records lack the matrices {label!r}")
        self.report.say(notices.unavailable(entry["unavailable"], entry["used"]))
        return entry["used"]

    def right_hand_side(self, name: str, rhs: str | None, x_star: str | None) -> dict[str, Any]:
        """The options of `solve` for f: the file, else Ax*, else the stored one, else Gaussian."""
        if not self.is_replay:
            self.records.index["rhs"] = problems.choose_rhs(name, rhs, x_star)
        chosen = self.records.index.get("rhs", {"x_star": x_star or "gaussian"})
        self.report.say(notices.right_hand_side(**chosen))
        return {option: [chosen.get(option)] for option in ("rhs", "x_star")}

    def measure(
        self,
        label: str,
        measurement: Callable[..., dict[str, Any]],
        matrices: Sequence[str | None] = (None,),
        /,
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """measurement(matrix, **parameters) for each matrix and each combination in the grid."""
        if not self.is_replay:
            texts = [
                value for values in grid.values() for value in values if isinstance(value, str)
            ]
            roots = measurement, *(BUILT_IN[text].target for text in texts if text in BUILT_IN)
            source = provenance.source(*roots)
            tasks = [Task(measurement, *cell, source) for cell in _cells(matrices, grid)]
            with provenance.running([roots]):
                self._record(label, self._run(label, tasks))
        return self._frame(label)

    def solve(
        self,
        label: str,
        matrices: Sequence[str],
        *,
        method: Sequence[Any] = ("auto",),
        repeats: int = 1,
        seed: int = 0,
        traced: int = 0,
        time_budget: float,
        shared: Sequence[str] = ("k",),
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """Runs of `experiments.solve`, with the history of the first `traced` repeats.

        Repeat r has the seed `seed + r`. The repeats are interleaved, so a slow spell of the
        machine hits all cells alike. A cell that fails to converge once is not repeated again.
        Of the options in the grid, a user's function gets only those that are `shared`.
        """
        if not self.is_replay:
            labels, specs = self.lineup.labels(method), self.lineup.specs
            sources = {own: provenance.source(experiments.solve, specs[own]) for own in labels}
            cells, keys = _cells(matrices, {"method": labels} | grid), []
            cells = [(name, _offered(specs[cell["method"]], cell, shared)) for name, cell in cells]
            with provenance.running((experiments.solve, specs[own]) for own in labels):
                for repeat in range(repeats):
                    run = {"seed": seed + repeat, "time_budget": time_budget}
                    run["traced"] = repeat < traced
                    tasks = [
                        Task(experiments.solve, name, cell | run, sources[own], specs[own])
                        for name, cell in cells
                        for own in [cell["method"]]
                    ]
                    latest = self._run(f"{label}, repeat {repeat + 1} of {repeats}", tasks)
                    statuses = [self.records.by_key[key]["result"]["status"] for key in latest]
                    cells = [c for c, s in zip(cells, statuses, strict=True) if s == "converged"]
                    keys += latest
            self._record(label, keys)
        frame = tables.completed(self._frame(label))
        if self.is_replay and self.host.replay_from is None and len(matrices):
            self._refuse_strangers(method, frame)
        self.report.say(notices.failures(self.records.experiment(label)))
        return frame

    def finish(self) -> None:
        """Make this execution the folder's results, and say how it stands to the recorded one."""
        self._is_held = False
        if self._variables and not self.is_replay:
            source = self._source()
            if not source.is_bundled(self.notebook):
                path = source.path and os.path.relpath(source.path, self.folder)
                self.records.index["notebook"] = {"path": path, "cells": source.cells}
        self._save()
        if not self.is_replay:
            self.report.say(notices.closing(self.records, self._new_keys, self._changes))

    def _source(self) -> Source:
        return self.host.source or Source.running(self._variables, self.notebook)

    def _declared(self) -> dict[str, Any]:
        source = self._source()
        self._is_held = not source.path or any(".finish()" in cell.source for cell in source.cells)
        names = [*source.parameters, *Source.executed(self._variables).parameters]
        if not names:
            raise InputError("Study needs a cell, tagged `parameters`, that sets profile and out")
        return {name: self._variables[name] for name in names if name in self._variables}

    def _index(self, given: dict[str, Any], defaults: dict[str, Any] | None) -> dict[str, Any]:
        values = {name: read_parameter(name, v) for name, v in _filled(given, defaults).items()}
        own = {}
        if values.get("methods"):
            values["methods"] = self.lineup.labels(values["methods"])
            specs = {label: self.lineup.specs[label] for label in values["methods"]}
            own = {
                label: provenance.own_code(spec)
                for label, spec in specs.items()
                if not spec.built_in
            }
        return {"profile": self.profile, "parameters": values, "own_code": own}

    def _refuse_strangers(self, methods: Sequence[Any], runs: pd.DataFrame) -> None:
        """An edited cell must not be answered with the runs of other methods."""
        if not all(isinstance(m, str) for m in methods) or set(methods) != set(runs["method"]):
            raise NotRecorded('these methods are not the recorded ones: set profile = "quick"')

    def _run(self, label: str, tasks: list[Task]) -> list[str]:
        with while_compiling(self.report.progress):
            for finished in run_missing(tasks, self.records, self.host.workers):
                self._new_keys.add(finished.key)
                done = sum(task.key in self.records.by_key for task in tasks)
                self.report.progress(f"{label}: {done} of {len(tasks)} runs")
        return [task.key for task in tasks]

    def _record(self, label: str, keys: list[str]) -> None:
        self.records.index["experiments"][label] = keys
        self.report.progress(None)
        self._save()

    def _save(self) -> None:
        if self._out and not self._is_held:
            with folder_lock(self._out):
                export.write(self._out / "figures", [self.report.files])
                if not self.is_replay:
                    self.records.save_index()

    def _frame(self, label: str) -> pd.DataFrame:
        if any(record["shared_machine"] for record in self.records.experiment(label)):
            self.report.mark_shared_machine()
        return self.records.frame(label)


def _filled(given: dict[str, Any], defaults: dict[str, Any] | None) -> dict[str, Any]:
    return {name: (defaults or {}).get(name) if v is None else v for name, v in given.items()}


def _cells(matrices: Sequence[Any], grid: dict[str, Sequence[Any]]) -> list[tuple[Any, Any]]:
    options = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return [
        (name, {option: v[name] if isinstance(v, ByMatrix) else v for option, v in cell.items()})
        for name, cell in itertools.product(matrices, options)
    ]


def _offered(method: Any, options: dict[str, Any], shared: Sequence[str]) -> dict[str, Any]:
    """A notebook's thr, theta and alpha are not those of a function that has its own."""
    private = (
        MethodOptions.__annotations__.keys() - {*shared, "k"}
        if method.is_function and not method.built_in
        else set()
    )
    others = {name for name in shared if name not in MethodOptions.__annotations__}
    private |= {name for name in others if not method.takes(name)}
    return {
        name: value
        for name, value in options.items()
        if name not in private and (value is not None or name == "k")
    }
