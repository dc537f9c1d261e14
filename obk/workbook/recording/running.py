"""Make the runs that the records lack, here or on other processes, and record each as it ends.

A run is known by its key, which is a digest of the problem's arrays, the options, the source and,
for a user's method, its first iterates.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, as_completed
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from obk.core.errors import InputError
from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.measuring import drawn, problems, solving
from obk.workbook.measuring.families import FAMILIES
from obk.workbook.measuring.routing import GridCell
from obk.workbook.recording import provenance
from obk.workbook.recording.contents import digest
from obk.workbook.recording.records import (
    FORMAT,
    NEVER_RAN,
    Record,
    Records,
    by_value,
    key_of,
    plain,
)

DIGITS = 6


@dataclass(frozen=True)
class Task:
    """One call of `measurement(matrix, **keywords)`, whose record holds `stored` and `source`."""

    measurement: Callable[..., dict[str, Any]]
    matrix: Any  # its name, or None if the measurement takes no matrix
    keywords: dict[str, Any]
    stored: Record
    source: Record

    def inputs(self) -> Record:
        """Everything that decides the result. A record is reused only if all of it is the same."""
        inputs = {
            "measurement": self.measurement.__name__,
            "matrix": {"name": self.matrix, **self._problem()},
            "parameters": self.stored,
            **self.source,
        }
        if self.measurement is solving.solve and solving.runs_users_code(self.keywords):
            inputs["iterates"] = digest(solving.first_iterates(self.matrix, **self.keywords))
        return inputs

    def _problem(self) -> Record:
        """The "fingerprint" of the arrays, and the seed of the "draw" if they depend on one."""
        seed = self.keywords.get("seed", 0)
        if self.measurement is solving.solve and "problem" in self.keywords:
            try:
                return {"fingerprint": digest(tuple(self.keywords["problem"].system)), "draw": seed}
            except (Exception, SystemExit):  # the run will meet the same error, and record it
                return {"fingerprint": None, "draw": seed}
        if self.matrix is None:
            return {"fingerprint": None}
        rhs = self.keywords.get("rhs")
        if problems.is_redrawn(self.matrix):
            return {"fingerprint": problems.fingerprint(self.matrix, rhs, seed), "draw": seed}
        return {"fingerprint": problems.fingerprint(self.matrix, rhs)}

    def run(self) -> Record:
        """The "result", the "machine" and the "date" of a run in this process."""
        arguments = [] if self.matrix is None else [self.matrix]
        return {
            "result": plain(self.measurement(*arguments, **self.keywords), DIGITS),
            "machine": provenance.machine(),
            "date": datetime.now(UTC).date().isoformat(),
        }


@dataclass
class Runner:
    """Makes the runs of experiments, and adds them to some records.

    Attributes
    ----------
    records
        Where it looks for a run, and adds it.
    progress
        It is called with a line of progress after each new run.
    new_keys
        The keys of the runs that it has made.
    is_repeatable
        For each user's method that it ran, whether one seed gave the same first iterates twice.
    """

    records: Records
    progress: Callable[[str], None]
    new_keys: set[str] = field(default_factory=set)
    is_repeatable: dict[str, bool] = field(default_factory=dict)

    def measure(
        self, label: str, measurement: Callable[..., Any], cells: Sequence[GridCell]
    ) -> list[str]:
        """The keys of the runs of any measurement, with one for each cell."""
        source = provenance.source(measurement, *methods_named_in(cells))
        tasks = [Task(measurement, *cell, by_value(cell.parameters), source) for cell in cells]
        return self._run(label, tasks, len(tasks))

    def solve(
        self,
        label: str,
        cells: Sequence[GridCell],
        repeats: Sequence[Record],
        methods: Mapping[str, Spec],
        functions: Mapping[str, Spec],
    ) -> list[str]:
        """The keys of the solves of these cells, which it goes through once for each repeat.

        A repeat is given by the parameters that it adds to a cell's. `methods` and `functions` say
        what the labels of the methods and of the problems stand for.
        """
        sources = {label: provenance.source(method.target) for label, method in methods.items()}
        # The options are stored now, in case a method changes one of them as it runs.
        remaining = [(cell, by_value(cell.parameters)) for cell in cells]

        def tasks_of(repeat: Record) -> Iterator[Task]:
            for _, group in itertools.groupby(remaining, _problem_of):
                draw = None
                for (matrix, parameters), stored in group:
                    method = parameters["method"]
                    keywords: dict[str, Any] = parameters | repeat | {"method": methods[method]}
                    if matrix in functions:
                        options = keywords.pop("problem_options")
                        draw = draw or drawn.Draw(functions[matrix], options, repeat["seed"])
                        keywords["problem"] = draw
                    yield Task(
                        solving.solve, matrix, keywords, stored | plain(repeat), sources[method]
                    )

        all_keys = []
        for number, repeat in enumerate(repeats, start=1):
            heading = f"{label}, repeat {number} of {len(repeats)}"
            keys = self._run(heading, tasks_of(repeat), len(remaining))
            all_keys += keys
            is_kept = [_is_worth_repeating(self.records.by_key[key]) for key in keys]
            remaining = list(itertools.compress(remaining, is_kept))
        return all_keys

    def _run(self, heading: str, tasks: Iterable[Task], count: int) -> list[str]:
        """The keys of some tasks, after making the runs that are not recorded yet, or failed."""
        workers = context.current().workers
        keys: list[str] = []
        sent: dict[Future[Record], Record] = {}

        def record(inputs: Record, outcome: Record) -> None:
            header = {"format": FORMAT, "key": key_of(inputs)}
            is_shared = workers is not None and workers.share_a_machine
            self.records.add({**header, **inputs, **outcome, "shared_machine": is_shared})
            self.new_keys.add(key_of(inputs))
            self.progress(f"{heading}: {len(keys) - len(sent)} of {count} runs")

        try:
            for task in tasks:
                inputs = task.inputs()
                keys.append(key_of(inputs))
                if self.records.has_result(keys[-1]):
                    continue
                if "iterates" in inputs and task.stored["method"] not in self.is_repeatable:
                    self.is_repeatable[task.stored["method"]] = task.inputs() == inputs
                if workers is not None and _can_travel(task):
                    sent[workers.executor.submit(_run_elsewhere, task, inputs)] = inputs
                else:
                    record(inputs, task.run())
            for future in as_completed(list(sent)):
                record(sent.pop(future), future.result())
        finally:
            for future in sent:
                future.cancel()
        return keys


def methods_named_in(cells: Iterable[GridCell]) -> list[Any]:
    """The user's functions that the parameters of a measurement name, as in "mine.py:step"."""
    texts = {
        value for cell in cells for value in cell.parameters.values() if isinstance(value, str)
    }
    return [Spec.of(text).target for text in sorted(texts) if ".py:" in text]


def _problem_of(entry: tuple[GridCell, Record]) -> tuple[str, Any]:
    cell, stored = entry
    return cell.matrix, stored.get("problem_options")


def _is_worth_repeating(record: Record) -> bool:
    """Whether another seed may do better. On the same matrix it would use up its budget again."""
    status = record["result"]["status"]
    if "draw" in record["matrix"]:
        return True
    if "max_epochs" in record["parameters"]:
        return status not in NEVER_RAN
    return status == "converged"


def _can_travel(task: Task) -> bool:
    """Whether another process can find a task's code, which it cannot if a notebook holds it."""
    for name, value in task.keywords.items():
        spec = value.spec if isinstance(value, drawn.Draw) else value
        if isinstance(spec, Spec):
            if not (spec.file or spec.built_in or spec.target in FAMILIES.values()):
                return False
        elif plain(value) != task.stored[name]:  # it is an object, which is stored by its digest
            return False
    return task.measurement.__module__.startswith("obk.")


def _run_elsewhere(task: Task, senders_inputs: Record) -> Record:
    """This process reads the files for itself, so it must find what the sender found."""
    is_same = task.inputs()["matrix"] == senders_inputs["matrix"]
    if task.measurement is solving.solve:
        code = provenance.source(task.keywords["method"].target)["code"]
        is_same = is_same and code == senders_inputs["code"]
    if not is_same:
        raise InputError(
            f"{task.matrix} or the code of {task.stored.get('method', 'the measurement')} "
            "differs between the ranks, or changed while the job ran"
        )
    return task.run()
