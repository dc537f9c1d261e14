"""One execution of one notebook: its parameters, its experiments and what it shows."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from obk.core.compiled import while_compiling
from obk.core.errors import InputError, MatrixUnavailable
from obk.core.resources import home, user_path
from obk.methods import BUILT_IN
from obk.workbook import context
from obk.workbook.executing.source import Source
from obk.workbook.measuring import problems
from obk.workbook.measuring.cells import cells_of, solver_cells
from obk.workbook.measuring.lineup import Lineup, reference_among
from obk.workbook.parameters import read_parameter
from obk.workbook.readings import paper_names
from obk.workbook.recording import provenance
from obk.workbook.recording.plan import Plan
from obk.workbook.recording.records import NotRecorded, Records, folder_lock
from obk.workbook.recording.running import Task, run_missing
from obk.workbook.settings import RECORDED, Parameters, Settings, choose_settings
from obk.workbook.showing import export, notices, plots, tables
from obk.workbook.showing.formatting import page_text
from obk.workbook.showing.report import Report

__all__ = ["RECORDED", "Study"]


class Study:
    """One execution of a notebook, which makes runs or shows recorded ones.

    `Study(name, globals())` takes the variables of the notebook's parameters cell. Each run is
    saved when it ends, but the folder's last results stand until `finish`.
    `Study(name, profile, out, **parameters)` needs no notebook, and saves as it goes.

    With the profile "recorded" a study shows obk's stored runs and measures nothing. Otherwise it
    runs what `out` does not hold yet. Stored and fresh runs never share a table: changing any
    parameter of a recorded notebook makes it a quick one, and a call of `solve` that has been
    edited is computed afresh.

    Parameters
    ----------
    notebook
        The name under which the runs are recorded.
    profile
        "recorded", "quick" or "paper", or else the notebook's variables.
    out
        The folder for records and figures. For new runs it is results/PROFILE by default.
    quick, paper
        Under each profile, the values of the parameters that are None.
    is_silent
        If true, nothing is displayed, and only the runs are saved until `finish`.
    **given
        Parameters, which override the notebook's.

    Attributes
    ----------
    parameters
        The checked parameters, as attributes.
    report
        Where the tables and figures go.
    profile
        The profile of the runs that are shown.
    is_replay
        Whether the runs are recorded ones.
    records, folder
        The runs, and the folder that holds them.
    lineup
        The methods and the problem functions, by their labels.
    unread
        For each of those whose runs cannot be reused, what it uses that a key cannot read.

    Raises
    ------
    InputError
        If a parameter cannot have its value.
    """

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
        self.notebook = notebook
        self._variables: Mapping[str, Any] = profile if isinstance(profile, Mapping) else {}
        self.unread: dict[str, list[str]] = {}
        self._new_keys: set[str] = set()
        self._waits_for_finish = is_silent
        if self._variables:
            source = self._source()
            self._waits_for_finish = _may_call_finish(source)
            given = _declared(source, self._variables) | given
            profile = given.pop("profile", "quick")
            out = given.pop("out", out)

        problems.forget_files()
        self.lineup = Lineup(self._variables)
        self._settings = self._choose(profile, out, Parameters(given, quick or {}, paper or {}))
        self.is_replay = self._settings.is_replay
        self.records = self._settings.records
        self.profile = self.records.index["profile"]
        self.folder = self.records.log.parent
        self.parameters = _with_reference(self._settings.values)

        plots.assign_looks(paper_names(self._settings.values.get("methods", ())).values())
        self.report = self._open_report(is_silent)

    def pick(self, quick: Any, paper: Any) -> Any:
        """Choose one of two values by the profile.

        Returns
        -------
        Any
            `paper` under the paper profile, and otherwise `quick`.
        """
        return paper if self.profile == "paper" else quick

    def available(self, label: str, names: Sequence[Any], stand_ins: int = 5) -> list[str]:
        """Find out which of some matrices can be had, and say on the page which cannot.

        Parameters
        ----------
        label
            The name under which the answer is recorded.
        names
            The matrices that are asked for. A problem function can always be had.
        stand_ins
            The most generated matrices to use if none of them can be had.

        Returns
        -------
        list of str
            The matrices to run on.
        """
        if not self.is_replay:
            used, missing = self._find(self.lineup.matrix_names(names), stand_ins)
            self.records.index["matrices"][label] = {"used": used, "unavailable": missing}
        entry = self.records.index["matrices"].get(label)
        if entry is None:
            raise NotRecorded(f"the records lack the matrices {label!r}")
        self.report.say(notices.unavailable(entry["unavailable"], entry["used"]))
        return entry["used"]

    def right_hand_side(self, name: str, rhs: str | None, x_star: str | None) -> dict[str, Any]:
        """Choose f for a matrix as `problems.choose_rhs` does, and say on the page what it is.

        Returns
        -------
        dict
            The keywords `rhs` and `x_star` for `solve`.
        """
        if not self.is_replay:
            self.records.index["rhs"] = problems.choose_rhs(name, rhs, x_star)
        chosen = self.records.index.get("rhs", {"x_star": x_star or "gaussian"})
        self.report.say(notices.right_hand_side(**chosen))
        return {"rhs": [chosen.get("rhs")], "x_star": [chosen.get("x_star")]}

    def measure(
        self,
        label: str,
        measurement: Callable[..., dict[str, Any]],
        matrices: Sequence[str | None] = (None,),
        /,
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """Record any measurement, for each matrix and each combination of the values in a grid.

        Parameters
        ----------
        label
            The name under which the experiment is recorded.
        measurement
            It is called with the name of a matrix and one value of each parameter, as keywords.
            It returns a dict of plain data.
        matrices
            Their names. By default the measurement is called without one.
        **grid
            A list of values for each parameter.

        Returns
        -------
        DataFrame
            One row for each call, with its matrix, its parameters and its result.
        """
        if not self.is_replay:
            roots = (measurement, *_methods_named_in(grid))
            source = provenance.source(*roots)
            tasks = [
                Task(measurement, cell.matrix, cell.parameters, source)
                for cell in cells_of(matrices, grid)
            ]
            with provenance.running([roots]):
                self._record(label, self._run(label, tasks, self.records), self.records)
        return self._frame(label, self.records)

    def solve(
        self,
        label: str,
        matrices: Sequence[Any],
        *,
        method: Sequence[Any] = ("auto",),
        repeats: int = 1,
        seed: int = 0,
        traced: int = 0,
        time_budget: float,
        shared: Sequence[str] = ("k",),
        sweep: Mapping[str, Sequence[Any]] | None = None,
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """Record runs of `experiments.solve`, for each matrix, method and combination of options.

        The repeats are interleaved, so a slow spell of the machine hits all cells alike. A cell
        that fails to converge once is not repeated again, unless it has `max_epochs`.

        Parameters
        ----------
        label
            The name under which the experiment is recorded.
        matrices
            Their names, or problem functions, which are drawn anew for each repeat.
        method
            The methods, each as its label or as anything that `obk.solve` takes.
        repeats, seed
            How many runs each cell gets, and the seed of the first. Repeat r has `seed + r`.
        traced
            How many of the first repeats keep their history.
        time_budget
            The most seconds that a run may take.
        shared
            The options in the grid that go to a user's function too. See `experiments.offer`.
        sweep
            A list of values for each option that only some of the methods or problems have.
        **grid
            A list of values for each other keyword of `experiments.solve`.

        Returns
        -------
        DataFrame
            One row for each run.

        Raises
        ------
        InputError
            If an option is unknown or out of its range. Then no run has been made.
        """
        if context.current().replay_from is not None:
            return self._solved(label, self.records)

        names = self.lineup.matrix_names(matrices)
        known = self.lineup.problems
        drawn = {name: known[name] for name in names if name in known}
        methods = {name: self.lineup.specs[name] for name in self.lineup.labels(method)}
        cells = solver_cells(names, drawn, methods, grid, shared, sweep or {})
        repeat_parameters = [
            {"seed": seed + repeat, "time_budget": time_budget, "traced": repeat < traced}
            for repeat in range(repeats)
        ]
        plan = Plan(label, cells, repeat_parameters, methods, drawn)
        if self.is_replay and plan.is_recorded_in(self.records):
            return self._solved(label, self.records)

        plan.check()
        records = self.records
        if self.is_replay:
            folder = self._settings.out or home() / "results" / "quick"
            records = Records(folder / "records", self.notebook, index={})
            self.report.say(notices.afresh(label, folder))
        plan.run(records, partial(self._run, records=records))
        self._record(label, records.index["experiments"][label], records)
        return self._solved(label, records)

    def finish(self) -> None:
        """Make this execution the folder's results, and say how it stands to the recorded one."""
        self._waits_for_finish = False
        if self._variables and not self.is_replay:
            self._record_notebook()
        self._save()
        if not self.is_replay:
            self.report.say(notices.closing(self.records, self._new_keys, self._settings.changes))

    def _source(self) -> Source:
        """The notebook that made this study."""
        source = context.current().source
        if source is None:
            return Source.running(self._variables, self.notebook)
        return source

    def _choose(self, profile: Any, out: Any, parameters: Parameters) -> Settings:
        """Read the profile and the folder, and choose the settings."""
        profile = read_parameter("profile", profile)
        out = read_parameter("out", out)
        folder = user_path(out) if out else None
        return choose_settings(self.notebook, profile, folder, parameters, self.lineup)

    def _open_report(self, is_silent: bool) -> Report:
        """Start the report with a notice of whose runs it shows."""
        out = self._settings.out
        is_for_a_command = context.current().replay_from is not None
        keeps_files = out is not None or is_for_a_command
        report = Report(self.notebook, keeps_files, is_silent, self._save)
        if is_for_a_command:
            context.current().reports.append(report)
        report.say(notices.opening(self.records, self.is_replay, out, self._settings.changes))
        return report

    def _find(self, names: list[str], stand_ins: int) -> tuple[list[str], list[str]]:
        """Do what `problems.available` does, for names that may include problem functions."""
        if self.lineup.problems.keys().isdisjoint(names):
            return problems.available(names, stand_ins)
        used = []
        missing = []
        for name in names:
            try:
                used += [name] if name in self.lineup.problems else problems.available([name], 0)[0]
            except MatrixUnavailable:
                missing.append(problems.canonical(name))
        return used, missing

    def _run(self, label: str, tasks: list[Task], records: Records) -> list[str]:
        """Make the runs that the records lack, and return the keys of all the tasks."""
        for task in tasks:
            news = {name: why for name, why in task.unread.items() if name not in self.unread}
            self.unread |= news
            self.report.say("\n\n".join(map(page_text, notices.repeated(news))))

        done = sum(records.has_result(task.key) for task in tasks)
        with while_compiling(self.report.progress):
            for finished in run_missing(tasks, records, context.current().workers):
                self._new_keys.add(finished.key)
                done += 1
                self.report.progress(f"{label}: {done} of {len(tasks)} runs")
        return [task.key for task in tasks]

    def _record(self, label: str, keys: list[str], records: Records) -> None:
        """Enter an experiment in the index."""
        records.index["experiments"][label] = keys
        self.report.progress(None)
        self._save()

    def _solved(self, label: str, records: Records) -> pd.DataFrame:
        runs = tables.completed(self._frame(label, records))
        self.report.say(notices.failures(records.experiment(label)))
        return runs

    def _record_notebook(self) -> None:
        """Keep a user's own notebook in the index, so that `obk figures` can replay it."""
        source = self._source()
        if source.is_bundled(self.notebook):
            return
        path = None if source.path is None else _path_from(self.folder, source.path)
        self.records.index["notebook"] = {"path": path, "cells": source.cells}

    def _save(self) -> None:
        """Write the report's files and the index, unless that has to wait for `finish`."""
        out = self._settings.out
        if out is None or self._waits_for_finish:
            return
        with folder_lock(out):
            export.write(out / "figures", [self.report.files])
            if not self.is_replay:
                self.records.save_index()

    def _frame(self, label: str, records: Records) -> pd.DataFrame:
        """The runs of an experiment, as a table.

        If any of them shared a machine, the later captions say so.
        """
        if any(record["shared_machine"] for record in records.experiment(label)):
            self.report.mark_shared_machine()
        return records.frame(label)


def _may_call_finish(source: Source) -> bool:
    """Whether a notebook calls `finish`, or has no file to tell what its later cells do."""
    return source.path is None or any(".finish()" in cell.source for cell in source.cells)


def _declared(source: Source, variables: Mapping[str, Any]) -> dict[str, Any]:
    """The variables that the parameters cell sets, as it is saved or as it was executed."""
    names = [*source.parameters, *Source.executed(variables).parameters]
    if not names:
        raise InputError("Study needs a cell, tagged `parameters`, that sets profile and out")
    return {name: variables[name] for name in names if name in variables}


def _with_reference(values: dict[str, Any]) -> SimpleNamespace:
    """The parameters as attributes, with `reference` made the label of one of the methods."""
    parameters = SimpleNamespace(**values)
    if "reference" in values and values.get("methods"):
        parameters.reference = reference_among(values["methods"], values["reference"])
    return parameters


def _methods_named_in(grid: Mapping[str, Sequence[Any]]) -> list[Any]:
    """The built-in methods among the values of a grid, whose code a measurement may run."""
    targets = []
    for values in grid.values():
        for value in values:
            if isinstance(value, str) and value in BUILT_IN:
                targets.append(BUILT_IN[value].target)
    return targets


def _path_from(folder: Path, path: Path) -> str:
    """A relative path, so that the two can move together, unless they are on different drives."""
    try:
        return os.path.relpath(path, folder)
    except ValueError:
        return str(path.resolve())
