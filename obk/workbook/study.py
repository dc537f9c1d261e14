"""One execution of one notebook: its parameters, its experiments and what it shows."""

import copy
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from obk.core.compiled import while_compiling
from obk.core.errors import InputError
from obk.core.resources import DATA, NOTEBOOKS, home, user_path
from obk.workbook import context
from obk.workbook.measuring import problems, solving
from obk.workbook.measuring.lineup import Lineup, reference_among
from obk.workbook.measuring.routing import cells_of, solver_cells
from obk.workbook.parameters import VIEWS, read_parameter
from obk.workbook.profiles import Parameters, changes
from obk.workbook.recording.contents import digest
from obk.workbook.recording.records import (
    NotRecorded,
    Records,
    by_value,
    folder_lock,
    key_of,
    plain,
)
from obk.workbook.recording.running import Runner, methods_named_in
from obk.workbook.showing import export, looks, notices
from obk.workbook.showing.captions import EDITED
from obk.workbook.showing.formatting import page_text
from obk.workbook.showing.names import assign_labels
from obk.workbook.showing.report import Report
from obk.workbook.source import Source
from obk.workbook.summarising.cells import completed

RECORDED = DATA / "results"
"""The folder of the records that ship with obk."""


class Study:
    """One execution of a notebook, which makes runs or shows recorded ones.

    `Study(name, globals())` takes the variables of the notebook's parameters cell, and
    `Study(name, profile, out, **parameters)` needs no notebook. Each run is saved when it ends, and
    each table and figure when it is shown. Only `obk reproduce` holds those two back until the
    notebook has ended well, and then removes what it no longer gives.

    With the profile "recorded" a study shows obk's stored runs and measures nothing. Otherwise it
    runs what `out` does not hold yet. Changing any parameter of a recorded notebook makes it a
    quick one. A measuring call whose arguments or code are not the recorded ones is computed
    afresh, and every later caption says so.

    Parameters
    ----------
    notebook
        The name under which the runs are recorded.
    profile
        "recorded", "quick" or "paper", or else the notebook's variables.
    out
        The folder for records and figures. It is results/PROFILE by default.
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
    out
        The folder that it writes to.
    records, folder
        The runs, and the folder that holds them.
    lineup
        The methods and the problem functions, by their labels.
    runner
        What makes the new runs.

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
        if self._variables:
            names = self._source().parameters
            if not names:
                raise InputError(
                    "Study needs a cell, tagged `parameters`, that sets profile and out"
                )
            given = {name: profile[name] for name in names if name in profile} | given
            profile = given.pop("profile", "quick")
            out = given.pop("out", out)

        problems.forget_files()
        self.lineup = Lineup(self._variables)
        studies = context.current().studies
        self._waits_for_finish = is_silent or studies is not None
        self._said: set[str] = set()
        self.report = Report(notebook, is_silent, self._save)
        parameters = Parameters(given, quick or {}, paper or {})
        replayed_index = context.current().replayed_index
        if replayed_index is None:
            values = self._open(
                read_parameter("profile", profile), read_parameter("out", out), parameters
            )
        else:
            values = self._open_replayed(replayed_index, parameters)

        self._stored = copy.deepcopy(self.records.index)
        self.profile = self.records.index["profile"]
        self.folder = self.records.log.parent
        self.parameters = SimpleNamespace(**values)
        if "reference" in values and values.get("methods"):
            self.parameters.reference = reference_among(values["methods"], values["reference"])
        if not is_silent:
            looks.assign_looks([])
            labels = values.get("labels")
            assign_labels(labels if isinstance(labels, dict) else {})
        if studies is not None and not is_silent:
            studies.append(self)

    def _open(self, profile: str, out: str | None, parameters: Parameters) -> dict[str, Any]:
        """The parameters' values, after choosing between obk's recorded runs and new ones."""
        shipped = Records(RECORDED, self.notebook)
        index = parameters.new_index("paper" if profile == "recorded" else profile, self.lineup)
        self.is_replay = profile == "recorded" and changes(shipped.index, index) == {}
        if profile == "recorded" and not self.is_replay:
            profile = "quick"
            index = parameters.new_index(profile, self.lineup)
        self._changes = changes(shipped.index, index)
        self.out = user_path(out) if out else home() / "results" / profile
        self._warn_of_overlooked_methods()

        own = Records(
            self.out / "records", self._own_name(), plain(index) | {"study": self.notebook}
        )
        self.runner = Runner(own, self.report.progress)
        self.records = shipped if self.is_replay else own
        if self.is_replay:
            self.report.say(notices.recorded(shipped, self.out))
            return parameters.as_recorded(shipped.index, but=VIEWS)
        self.report.say(notices.own_runs(profile, self.out, self._changes))
        return index["parameters"]

    def _open_replayed(self, index_file: Path, parameters: Parameters) -> dict[str, Any]:
        """The parameters' values in the records that `obk figures` replays."""
        self.is_replay = True
        self.records = Records(index_file.parent, index_file.stem)
        if self.records.index.get("study", index_file.stem) != self.notebook:  # it has two studies
            self.records = Records(index_file.parent, self.notebook)
        if self.records.index["parameters"] is None:
            raise NotRecorded(f"no execution of {self.notebook} has finished")
        self.report.files.notebook = self.records.log.stem
        self.report.files.source = self.records.index.get("notebook", {}).get("path")
        return parameters.as_recorded(self.records.index)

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

        def find() -> dict[str, list[str]]:
            used, missing = problems.available(asked, stand_ins, self.lineup.problems)
            return {"used": used, "unavailable": missing}

        asked = [] if _only_replays() else self.lineup.matrix_names(names)
        entry = self._answer("matrices", label, [*map(problems.canonical, asked), stand_ins], find)
        self.report.say(notices.unavailable(entry["unavailable"], entry["used"]))
        return entry["used"]

    def right_hand_side(self, name: str, rhs: str | None, x_star: str | None) -> dict[str, Any]:
        """Choose f for a matrix as `problems.choose_rhs` does, and say on the page what it is.

        Returns
        -------
        dict
            The keywords `rhs` and `x_star` for `solve`.
        """
        arguments = (name, rhs, x_star)
        chosen = self._answer("systems", "f", arguments, lambda: problems.choose_rhs(*arguments))
        self.report.say(notices.right_hand_side(**chosen))
        return {"rhs": [chosen.get("rhs")], "x_star": [chosen.get("x_star")]}

    def measure(
        self,
        label: str,
        measurement: Callable[..., dict[str, Any]],
        matrices: Sequence[str | None] = (None,),
        /,
        *,
        optional: bool = False,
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
        optional
            Whether records that lack the experiment, as older ones may, give an empty table.
        **grid
            A list of values for each parameter.

        Returns
        -------
        DataFrame
            One row for each call, with its matrix, its parameters and its result.
        """
        if _only_replays():
            return self._frame(label, optional)
        cells = list(cells_of(matrices, grid))
        call = [cells, digest([measurement, *methods_named_in(cells)])]
        self._answer(
            "experiments", label, call, lambda: self.runner.measure(label, measurement, cells)
        )
        return self._frame(label)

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
        measures: Sequence[solving.Measure] = (),
        keep_x: bool = False,
        optional: bool = False,
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """Record runs of `solving.solve`, for each matrix, method and combination of options.

        The repeats are interleaved, so a slow spell of the machine hits all cells alike. A cell
        that fails to converge once is not repeated again, unless its matrix is drawn anew.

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
            The options in the grid that go to a user's function too. See `routing.gets`.
        sweep
            A list of values for each option that only some of the methods or problems have.
        measures, keep_x
            As in `compare`.
        optional
            Whether records that lack the experiment, as older ones may, give an empty table.
        **grid
            A list of values for each other keyword of `solving.solve`.

        Returns
        -------
        DataFrame
            One row for each run.

        Raises
        ------
        InputError
            If an option is unknown or out of its range. Then no run has been made.
        """
        if _only_replays():
            return completed(self._frame(label, optional))
        names = self.lineup.matrix_names(matrices)
        functions = {name: spec for name, spec in self.lineup.problems.items() if name in names}
        methods = {name: self.lineup.specs[name] for name in self.lineup.labels(method)}
        if measures:
            grid["measures"] = [[measures] if callable(measures) else list(measures)]
        if keep_x:
            grid["keep_x"] = [True]
        routed = solver_cells(names, functions, methods, grid, shared, sweep or {})
        cells = list({key_of(by_value(cell)): cell for cell in routed}.values())
        for _, parameters in cells:
            solving.check(methods[parameters["method"]], time_budget, parameters | {"seed": seed})
        each_repeat = [
            {"seed": seed + repeat, "time_budget": time_budget, "traced": repeat < traced}
            for repeat in range(repeats)
        ]

        targets = [
            spec.target for spec in (*methods.values(), *functions.values()) if not spec.built_in
        ]
        call = [cells, each_repeat, digest(targets)]
        self._answer(
            "experiments",
            label,
            call,
            lambda: self.runner.solve(label, cells, each_repeat, methods, functions),
        )
        self._warn(notices.errors(self.records.experiment(label)))
        self._warn(notices.namesakes(methods.values(), self._variables))
        self._warn(notices.unrepeatable(self.runner.is_repeatable))
        runs = completed(self._frame(label))
        # The runs carry the mark of an edit too, since in a kernel they may outlive this study.
        is_edited = f"experiments: {label}" in self.report.remarks
        return runs.assign(is_edited=True) if is_edited else runs

    def finish(self) -> None:
        """Save the results, and say how they stand to the recorded ones."""
        if _only_replays():
            return
        self._write(is_whole=self._waits_for_finish)
        self._waits_for_finish = False
        used = {record["key"] for record in self.records.used()}
        if used and not self.is_replay:
            new = used & self.runner.new_keys
            self.report.say(notices.closing(len(new), len(used - new), self._changes))

    def finish_unless_done(self) -> None:
        """Finish for a command that has run the whole notebook, unless that has done so."""
        if self._waits_for_finish:
            self.finish()

    def _answer(self, section: str, label: str, call: Any, compute: Callable[[], Any]) -> Any:
        """The answer to a measuring call, which is entered in this section of the index.

        It is the recorded answer only if `call`, which holds the arguments and a digest of the
        user's code, is the recorded call.
        """
        name = f"{section}: {label}"
        call = key_of(by_value(call))
        index = self.records.index
        if _only_replays() or (self.is_replay and self._stored["calls"].get(name) == call):
            if label not in self._stored[section]:
                raise NotRecorded(f"the records lack the {section} {label!r}")
            index[section][label] = self._stored[section][label]
            self.report.remarks.pop(name, None)
            return index[section][label]

        if self.is_replay:
            self.report.say(notices.afresh(label, self.out))
            self.report.remarks[name] = EDITED
        with while_compiling(self.report.progress):
            index[section][label] = compute()
        self.report.progress(None)
        index["calls"][name] = call
        self.records.by_key |= self.runner.records.by_key
        self._save()
        return index[section][label]

    def _frame(self, label: str, optional: bool = False) -> pd.DataFrame:
        """The runs of an experiment. If any shared a machine, the later captions say so."""
        if optional and label not in self.records.index["experiments"]:
            return pd.DataFrame()
        if any(record["shared_machine"] for record in self.records.experiment(label)):
            self.report.remarks["ranks"] = "Times were taken while MPI ranks shared a machine."
        return self.records.frame(label)

    def _warn(self, lines: list[str]) -> None:
        """Show in bold those of these lines that the page does not have yet."""
        for line in lines:
            if line not in self._said:
                self.report.say(f"**{page_text(line)}**")
        self._said.update(lines)

    def _warn_of_overlooked_methods(self) -> None:
        listed = {
            spec.name
            for spec in self.lineup.specs.values()
            if spec.target is self._variables.get(spec.name)
        }
        if listed and (overlooked := self._source().overlooked_methods(listed)):
            self._warn(
                [
                    f"The parameter methods names {', '.join(sorted(listed))}, which is left over "
                    f"from an earlier run. To run {', '.join(overlooked)}, put that name there."
                ]
            )

    def _source(self) -> Source:
        return Source.running(self._variables, self.notebook)

    def _identity(self) -> str | None:
        """What tells the notebook from others that record under its name."""
        return (
            self._source().identity(self.notebook, self.out / "records")
            if self._variables
            else None
        )

    def _own_name(self) -> str:
        """The name that it writes under: the given one, unless another notebook has that."""
        identity = self._identity()
        is_obks_name = (NOTEBOOKS / f"{self.notebook}.py").is_file()
        listings = export.read_listings(self.out / "figures")

        def is_taken(name: str) -> bool:
            owner = listings.get(name, {}).get("source", identity)  # earlier releases kept none
            if owner and identity:  # the .py and the .ipynb of a pair are one notebook
                file = self.out / "records" / owner
                return file.resolve().exists() and Path(owner).with_suffix("") != Path(
                    identity
                ).with_suffix("")
            return is_obks_name and owner != identity

        numbered = (f"{self.notebook}-{number}" for number in itertools.count(2))
        names = itertools.chain([self.notebook, Path(identity or self.notebook).stem], numbered)
        return next(name for name in names if not is_taken(name))

    def _save(self) -> None:
        if not (self._waits_for_finish or _only_replays()):
            self._write(is_whole=False)

    def _write(self, is_whole: bool) -> None:
        """Write the files and the index. Only a whole execution may take the place of another."""
        files = self.report.files
        with folder_lock(self.out):
            files.notebook = self._own_name()
            files.source = self._identity()
            self._warn(export.write(self.out / "figures", [files], adds=not is_whole))
            if self.is_replay:
                return
            if files.source is not None:  # so that `obk figures` can replay the user's notebook
                source = self._source()
                cells = (source if source.path is None else Source.read(source.path)).cells
                self.records.index["notebook"] = {"path": files.source or None, "cells": cells}
            self.records.save_index(adds=not is_whole)


def _only_replays() -> bool:
    """Whether `obk figures` is running the notebook, which then measures nothing."""
    return context.current().replayed_index is not None
