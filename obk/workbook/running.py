"""Run measurements, here or on an executor, recording each as it finishes."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from obk.workbook import problems, provenance
from obk.workbook.records import FORMAT, Record, Records, key_of, plain

DIGITS = 6


@dataclass(frozen=True)
class Task:
    measurement: Callable[..., dict[str, Any]]
    matrix: str | None
    parameters: dict[str, Any]

    @cached_property
    def inputs(self) -> Record:
        """Everything that decides the result. A record is reused only if all of it is the same."""
        content = self.matrix and problems.fingerprint(self.matrix)
        return {
            "measurement": self.measurement.__name__,
            "matrix": {"name": self.matrix, "fingerprint": content},
            "parameters": plain(self.parameters),
            "code": provenance.code(self.measurement),
            "libraries": provenance.libraries(),
        }

    @cached_property
    def key(self) -> str:
        return key_of(self.inputs)

    def run(self) -> Record:
        subject = () if self.matrix is None else (self.matrix,)
        return {
            "result": plain(self.measurement(*subject, **self.parameters), DIGITS),
            "machine": provenance.machine(),
            "date": datetime.now(UTC).date().isoformat(),
        }


@dataclass(frozen=True)
class Workers:
    """Other processes to run on, and whether they compete for a machine."""

    executor: Executor
    share_a_machine: bool


def run_missing(tasks: list[Task], records: Records, workers: Workers | None) -> Iterator[None]:
    """Record the tasks that have no record yet, yielding after each."""
    missing = {task.key: task for task in tasks if task.key not in records.by_key}.values()
    futures = {}
    # A function defined in a notebook cannot be sent to another process.
    if workers and all(task.measurement.__module__.startswith("obk.") for task in missing):
        futures = {workers.executor.submit(task.run): task for task in missing}
        finished = ((futures[future], future.result()) for future in as_completed(futures))
    else:
        finished = ((task, task.run()) for task in missing)
    shared = {"shared_machine": bool(workers and workers.share_a_machine)}
    try:
        for task, outcome in finished:
            records.add({"format": FORMAT, "key": task.key} | task.inputs | outcome | shared)
            yield
    finally:
        for future in futures:
            future.cancel()
