"""The runs that one call of `Study.solve` asks for: the one path from a cell to its records."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.measuring import drawn, experiments, problems
from obk.workbook.measuring.cells import GridCell
from obk.workbook.recording import provenance
from obk.workbook.recording.records import Record, Records, key_of, plain
from obk.workbook.recording.running import Task

_NEVER_RAN = ("failed", "not applicable", "not installed")


@dataclass(frozen=True)
class Plan:
    """An experiment of solves.

    Attributes
    ----------
    label
        The name under which it is recorded.
    cells
        Each matrix or problem, with each method and setting.
    repeats
        The parameters that each repeat adds to a cell's.
    methods, problems
        What the labels in the cells stand for.
    """

    label: str
    cells: list[GridCell]
    repeats: list[dict[str, Any]]
    methods: dict[str, Spec]
    problems: dict[str, Spec]

    def check(self) -> None:
        """Raise an InputError if a method cannot take the options of one of its cells."""
        for cell in self.cells:
            for repeat in self.repeats[:1]:
                experiments.check(self.methods[cell.parameters["method"]], cell.parameters | repeat)

    def run(self, records: Records, run_tasks: Callable[[str, list[Task]], list[str]]) -> None:
        """Go through the cells once for each repeat, and enter the experiment in the index.

        `run_tasks` takes a line of progress and some tasks, makes those that the records lack, and
        returns the keys of all.
        """
        method_roots = {label: (experiments.solve, spec) for label, spec in self.methods.items()}
        method_sources = {label: provenance.source(*roots) for label, roots in method_roots.items()}
        problem_sources = {label: provenance.source(spec) for label, spec in self.problems.items()}
        records.index.setdefault("solved_code", {})[self.label] = self._own_code()

        def task_for(cell: GridCell, repeat: dict[str, Any]) -> Task:
            method = cell.parameters["method"]
            return Task(
                experiments.solve,
                cell.matrix,
                cell.parameters | repeat,
                method_sources[method],
                self.methods[method],
                self.problems.get(str(cell.matrix)),
                problem_sources.get(str(cell.matrix)),
            )

        all_keys = []
        cells = self.cells
        context.current().last_draw.clear()  # its function may have changed since
        problem_roots = [(spec,) for spec in self.problems.values()]
        with provenance.running([*method_roots.values(), *problem_roots]):
            for number, repeat in enumerate(self.repeats, start=1):
                progress = f"{self.label}, repeat {number} of {len(self.repeats)}"
                keys = run_tasks(progress, [task_for(cell, repeat) for cell in cells])
                all_keys += keys
                cells = [
                    cell
                    for cell, key in zip(cells, keys, strict=True)
                    if _is_worth_repeating(records.by_key[key])
                ]
        context.current().last_draw.clear()
        records.index["experiments"][self.label] = all_keys

    def is_recorded_in(self, records: Records) -> bool:
        """Compare the plan with the experiment of its label, whichever version of obk ran that.

        Returns
        -------
        bool
            Whether that has just these runs, of the same code of the user's.
        """
        if self.label not in records.index["experiments"]:
            return False
        own_code = records.index.get("solved_code", {}).get(self.label)
        if own_code is not None and own_code != self._own_code():
            return False

        recorded = {
            _run_id(record["matrix"]["name"], record["parameters"]): record
            for record in records.experiment(self.label)
        }
        wanted = set()
        for cell in self.cells:
            for repeat in self.repeats:
                run_id = _run_id(cell.matrix, cell.parameters | repeat)
                if run_id not in recorded:
                    return False
                wanted.add(run_id)
                if not _is_worth_repeating(recorded[run_id]):
                    break
        return len(wanted) == len(recorded)

    def _own_code(self) -> dict[str, str]:
        """A digest of each method and problem that is the user's."""
        own = {label: spec for label, spec in self.methods.items() if not spec.built_in}
        own |= {label: spec for label, spec in self.problems.items() if not drawn.is_built_in(spec)}
        return {label: provenance.own_code(spec) for label, spec in own.items()}


def _is_worth_repeating(record: Record) -> bool:
    """A run that could not converge would only use up its budget again."""
    status = record["result"]["status"]
    if "max_epochs" in record["parameters"] or problems.is_redrawn(record["matrix"]["name"]):
        return status not in _NEVER_RAN
    return status == "converged"


def _run_id(matrix: str | None, parameters: dict[str, Any]) -> str:
    return key_of({"matrix": matrix, "parameters": plain(parameters)})
