"""Run measurements, here or on an executor, recording each as it finishes."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from itertools import chain
from typing import Any

from obk.core.errors import InputError
from obk.methods.spec import Spec
from obk.workbook.measuring import problems
from obk.workbook.recording import provenance
from obk.workbook.recording.records import FORMAT, Record, Records, key_of, plain

DIGITS = 6


@dataclass(frozen=True)
class Task:
    measurement: Callable[..., dict[str, Any]]
    matrix: str | None
    parameters: dict[str, Any]
    source: Record
    """From `provenance.source`."""
    method: Any = None
    """What the label among the parameters stands for: a Spec, or its text for another process."""

    @cached_property
    def inputs(self) -> Record:
        """Everything that decides the result. A record is reused only if all of it is the same."""
        return {
            "measurement": self.measurement.__name__,
            "matrix": {"name": self.matrix, "fingerprint": self._content()},
            "parameters": plain(self.parameters),
        } | self.source

    @cached_property
    def key(self) -> str:
        return key_of(self.inputs)

    def run(self) -> Record:
        subject = () if self.matrix is None else (self.matrix,)
        parameters = self.parameters | ({"method": self.method} if self.method else {})
        return {
            "result": plain(self.measurement(*subject, **parameters), DIGITS),
            "machine": provenance.machine(),
            "date": datetime.now(UTC).date().isoformat(),
        }

    def _content(self) -> str | None:
        return self.matrix and problems.fingerprint(self.matrix, self.parameters.get("rhs"))

    @property
    def can_travel(self) -> bool:
        """Code that a notebook defines, or that a program registered, exists only here."""
        method = self.method
        is_named = not method or method.file or method.built_in
        return bool(is_named) and self.measurement.__module__.startswith("obk.")


@dataclass(frozen=True)
class Workers:
    """Other processes to run on, and whether they compete for a machine."""

    executor: Executor
    share_a_machine: bool


def run_missing(tasks: list[Task], records: Records, workers: Workers | None) -> Iterator[Task]:
    """Record the tasks that have no record yet or that failed, yielding each when it is done."""
    missing = {task.key: task for task in tasks if not records.has_result(task.key)}.values()
    futures, here = {}, []
    for task in missing:
        if workers and task.can_travel:
            sent = replace(task, method=task.method and str(task.method))
            futures[workers.executor.submit(_run_elsewhere, sent, task.inputs)] = task
        else:
            here.append(task)
    elsewhere = ((futures[future], future.result()) for future in as_completed(futures))
    shared = {"shared_machine": bool(workers and workers.share_a_machine)}
    try:
        for task, outcome in chain(elsewhere, ((task, task.run()) for task in here)):
            records.add({"format": FORMAT, "key": task.key} | task.inputs | outcome | shared)
            yield task
    finally:
        for future in futures:
            future.cancel()


def _run_elsewhere(task: Task, inputs: Record) -> Record:
    """This process reads the files for itself, so it must find what the sender found."""
    if task.method:
        method, source = _load(task.measurement, task.method)
        task = replace(task, method=method, source=source)
    if any(task.inputs[part] != inputs[part] for part in ("matrix", "code")):
        raise InputError(
            f"{task.matrix} or the code of {task.parameters.get('method', 'the measurement')} "
            "differs between the ranks, or changed while the job ran"
        )
    return task.run()


@cache
def _load(measurement: Callable[..., Any], text: str) -> tuple[Spec, Record]:
    method = Spec.of(text)
    return method, provenance.source(measurement, method)
