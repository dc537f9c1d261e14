"""One execution of one notebook: its parameters, its experiments and what it shows."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import pandas as pd

import obk
from obk.io import manifest
from obk.resources import DATA
from obk.workbook import experiments, problems
from obk.workbook.parameters import read_parameter
from obk.workbook.records import NotRecorded, Records, plain
from obk.workbook.report import Report
from obk.workbook.running import Task, Workers, run_missing

RECORDED = DATA / "results"


@dataclass(frozen=True)
class Host:
    """How a command that runs notebooks as plain scripts steers them."""

    replay_from: Path | None = None
    export_to: Path | None = None
    workers: Workers | None = None


class Study:
    """With the profile "recorded" it shows stored runs and measures nothing. Otherwise it runs
    what `out` does not hold yet. Stored and fresh runs never share a table: changing any
    parameter of a recorded notebook makes it a quick one.

    `quick` and `paper` give the values of the parameters that are None.
    """

    host: ClassVar[Host] = Host()

    def __init__(
        self,
        notebook: str,
        profile: str,
        out: str | None,
        *,
        quick: dict[str, Any] | None = None,
        paper: dict[str, Any] | None = None,
        **given: Any,
    ) -> None:
        def resolved(defaults: dict[str, Any] | None) -> dict[str, Any]:
            chosen = {n: (defaults or {})[n] if v is None else v for n, v in given.items()}
            return {name: read_parameter(name, value) for name, value in chosen.items()}

        self.notebook, self.profile = notebook, read_parameter("profile", profile)
        self.is_replay = self.profile == "recorded" or self.host.replay_from is not None
        if self.is_replay:
            self.folder = self.host.replay_from or RECORDED
            self.records = Records(self.folder, notebook)
            stored = self.records.index["parameters"]
            if self.host.replay_from is None and stored != plain(resolved(paper)):
                self.is_replay, self.profile = False, "quick"
        if self.is_replay:
            self.profile = self.records.index["profile"]
            values = {name: read_parameter(name, stored[name]) for name in given}
            self.report = Report(notebook, self.host.export_to)
        else:
            values = resolved(paper if self.profile == "paper" else quick)
            root = Path(read_parameter("out", out) or f"results/{self.profile}")
            self.folder, self.report = root / "records", Report(notebook, root / "figures")
            self.records = Records(self.folder, notebook)
            self.records.index |= {"profile": self.profile, "parameters": plain(values)}
            self.records.index |= {"matrices": {}, "experiments": {}}
            self.records.save_index()
        self.parameters = SimpleNamespace(**values)
        self.report.introduce(self.profile, self.records if self.is_replay else None)

    def pick(self, quick: Any, paper: Any) -> Any:
        return paper if self.profile == "paper" else quick

    def available(self, label: str, names: Sequence[str], stand_ins: int = 5) -> list[str]:
        """The matrices that can be had. If none can, up to `stand_ins` generated ones.

        Nothing stands in for a name outside the manifest: that is the user's own, or a slip.
        """
        if not self.is_replay:
            found, missing = [], {}
            for name in dict.fromkeys(map(problems.canonical, names)):
                try:
                    problems.matrix(name)
                    found.append(name)
                except obk.MatrixUnavailable as error:
                    missing[name] = error
            unlisted = [name for name in missing if name not in {m.name for m in manifest()}]
            if unlisted and not found:
                raise missing[unlisted[0]]
            used = found or problems.STAND_INS[:stand_ins]
            self.records.index["matrices"][label] = {"used": used, "unavailable": list(missing)}
            self.records.save_index()
        entry = self.records.index["matrices"].get(label)
        if entry is None:
            raise NotRecorded(f"{self.records.log} is unfinished; run obk reproduce again")
        self.report.unavailable(entry["unavailable"], entry["used"])
        return entry["used"]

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
            tasks = [Task(measurement, *cell) for cell in _cells(matrices, grid)]
            self._finish(label, self._run(label, tasks))
        return self._frame(label)

    def solve(
        self,
        label: str,
        matrices: Sequence[str],
        *,
        repeats: int = 1,
        seed: int = 0,
        traced: int = 0,
        time_budget: float,
        **grid: Sequence[Any],
    ) -> pd.DataFrame:
        """Runs of `experiments.solve`, with the history of the first `traced` repeats.

        Repeat r has the seed `seed + r`. The repeats are interleaved, so a slow spell of the
        machine hits all cells alike. A cell that fails to converge once is not repeated again.
        """
        if not self.is_replay:
            cells, keys = _cells(matrices, grid), []
            for repeat in range(repeats):
                own = {"seed": seed + repeat, "time_budget": time_budget, "traced": repeat < traced}
                tasks = [Task(experiments.solve, name, options | own) for name, options in cells]
                keys += (latest := self._run(f"{label}, repeat {repeat + 1} of {repeats}", tasks))
                statuses = [self.records.by_key[key]["result"]["status"] for key in latest]
                cells = [c for c, s in zip(cells, statuses, strict=True) if s == "converged"]
            self._finish(label, keys)
        frame = self._frame(label)
        # Runs that were all refused have none of these.
        for column in ("iterations", "projections", "rse", "setup_seconds", "seconds", "trace"):
            if column not in frame:
                frame[column] = float("nan")
        return frame

    def _run(self, label: str, tasks: list[Task]) -> list[str]:
        for _ in run_missing(tasks, self.records, self.host.workers):
            done = sum(task.key in self.records.by_key for task in tasks)
            self.report.progress(f"{label}: {done} of {len(tasks)} runs")
        return [task.key for task in tasks]

    def _finish(self, label: str, keys: list[str]) -> None:
        self.records.index["experiments"][label] = keys
        self.records.save_index()
        self.report.progress(None)

    def _frame(self, label: str) -> pd.DataFrame:
        if any(record["shared_machine"] for record in self.records.experiment(label)):
            self.report.mark_shared_machine()
        return self.records.frame(label)


def _cells(matrices: Sequence[Any], grid: dict[str, Sequence[Any]]) -> list[tuple[Any, Any]]:
    options = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return list(itertools.product(matrices, options))
