"""Run measurements, here or on an executor, recording each as it finishes."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import Any

from obk.core.errors import InputError
from obk.methods.spec import Spec
from obk.workbook.measuring import drawn, problems
from obk.workbook.recording import provenance
from obk.workbook.recording.records import FORMAT, Record, Records, key_of, plain

DIGITS = 6


@dataclass(frozen=True)
class Task:
    """One run that an experiment needs.

    Attributes
    ----------
    measurement
        The function to call, as `measurement(matrix, **parameters)`.
    matrix
        The name of the matrix, or None if the measurement takes none.
    parameters
        The measurement's keywords, with any method as its label.
    source
        The code and the libraries that the run uses, from `provenance.source`.
    method
        What that label stands for: a Spec, or its text on the way to another process.
    problem, problem_source
        If the matrix is the label of a problem function, that function in the same form, and the
        code that it uses.
    """

    measurement: Callable[..., dict[str, Any]]
    matrix: str | None
    parameters: dict[str, Any]
    source: Record
    method: Any = None
    problem: Any = None
    problem_source: Record | None = None

    @cached_property
    def inputs(self) -> Record:
        """Everything that decides the result. A record is reused only if all of it is the same."""
        matrix_fingerprint = None
        if self.problem_source is not None:
            matrix_fingerprint = key_of(self.problem_source)
        elif self.matrix is not None:
            draw = self.parameters.get("seed", 0) if problems.is_redrawn(self.matrix) else 0
            matrix_fingerprint = problems.fingerprint(self.matrix, self.parameters.get("rhs"), draw)
        return {
            "measurement": self.measurement.__name__,
            "matrix": {"name": self.matrix, "fingerprint": matrix_fingerprint},
            "parameters": plain(self.parameters),
            **self.source,
        }

    @cached_property
    def key(self) -> str:
        """The hash of the inputs, under which the run is recorded."""
        return key_of(self.inputs)

    @property
    def can_travel(self) -> bool:
        """Whether another process can find its code, which it cannot if a notebook defines it."""
        if not self.measurement.__module__.startswith("obk."):
            return False
        if self.unread:
            return False
        if self.problem is not None and not (self.problem.file or drawn.is_built_in(self.problem)):
            return False
        if self.method is None:
            return True
        return self.method.file is not None or self.method.built_in is not None

    @property
    def unread(self) -> dict[str, list[str]]:
        """For its method and its problem, what they use that a key cannot read, if anything."""
        sources = {
            str(self.parameters.get("method", self.measurement.__name__)): self.source,
            str(self.matrix): self.problem_source,
        }
        return {
            label: source["code"]["unread"]
            for label, source in sources.items()
            if source is not None and "unread" in source["code"]
        }

    def run(self) -> Record:
        """Make the measurement in this process.

        Returns
        -------
        dict
            The `result`, `machine` and `date` of its record.
        """
        parameters = dict(self.parameters)
        if self.method is not None:
            parameters["method"] = self.method
        if self.problem is not None:
            parameters["problem"] = self.problem
        if self.matrix is None:
            result = self.measurement(**parameters)
        else:
            result = self.measurement(self.matrix, **parameters)
        return {
            "result": plain(result, DIGITS),
            "machine": provenance.machine(),
            "date": datetime.now(UTC).date().isoformat(),
        }


@dataclass(frozen=True)
class Workers:
    """Other processes to run tasks on.

    Attributes
    ----------
    executor
        What hands the tasks out to them.
    share_a_machine
        Whether they compete for a machine, which makes their times less reliable.
    """

    executor: Executor
    share_a_machine: bool


def run_missing(tasks: list[Task], records: Records, workers: Workers | None) -> Iterator[Task]:
    """Run and record the tasks that have no record yet, or that failed.

    Parameters
    ----------
    tasks
        The runs that are needed. Of several with one key, only one is made.
    records
        Where to look for them, and to add them.
    workers
        The processes for the tasks that can travel. The others run here afterwards, as all do if
        this is None.

    Yields
    ------
    Task
        Each task that was run, as soon as it is recorded.
    """
    missing = {task.key: task for task in tasks if not records.has_result(task.key)}
    is_shared = workers is not None and bool(workers.share_a_machine)

    def record(task: Task, outcome: Record) -> None:
        header = {"format": FORMAT, "key": task.key}
        records.add({**header, **task.inputs, **outcome, "shared_machine": is_shared})

    sent: dict[Future[Record], Task] = {}
    kept_here = []
    for task in missing.values():
        if workers is not None and task.can_travel:
            sent[_send(task, workers.executor)] = task
        else:
            kept_here.append(task)

    try:
        for future in as_completed(sent):
            record(sent[future], future.result())
            yield sent[future]
        for task in kept_here:
            record(task, task.run())
            yield task
    finally:
        for future in sent:
            future.cancel()


def _send(task: Task, executor: Executor) -> Future[Record]:
    """Submit a task, with its method and its problem as texts for the other process to load."""
    method = None if task.method is None else str(task.method)
    problem = None if task.problem is None else str(task.problem)
    portable = replace(task, method=method, problem=problem)
    return executor.submit(_run_elsewhere, portable, task.inputs)


def _run_elsewhere(task: Task, senders_inputs: Record) -> Record:
    """This process reads the files for itself, so it must find what the sender found."""
    if task.method is not None:
        method, source = _load(task.measurement, task.method)
        task = replace(task, method=method, source=source)
    if task.problem is not None:
        problem, source = _load_problem(task.problem)
        task = replace(task, problem=problem, problem_source=source)
    if any(task.inputs[part] != senders_inputs[part] for part in ("matrix", "code")):
        raise InputError(
            f"{task.matrix} or the code of {task.parameters.get('method', 'the measurement')} "
            "differs between the ranks, or changed while the job ran"
        )
    return task.run()


@cache
def _load(measurement: Callable[..., Any], text: str) -> tuple[Spec, Record]:
    """The method that a text names, and the source of its runs. A worker loads each only once."""
    method = Spec.of(text)
    return method, provenance.source(measurement, method)


@cache
def _load_problem(text: str) -> tuple[Spec | None, Record]:
    """The same for a problem function."""
    problem = drawn.find(text, {})
    return problem, provenance.source(problem)
