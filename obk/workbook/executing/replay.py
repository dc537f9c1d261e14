"""Rebuild one notebook's tables and figures from its records."""

from dataclasses import replace
from pathlib import Path

from obk.core.resources import NOTEBOOKS
from obk.workbook import context
from obk.workbook.comparing import redraw
from obk.workbook.executing.execution import Omission, run_as_script
from obk.workbook.executing.source import Cell, Source
from obk.workbook.recording.records import Records
from obk.workbook.showing.report import Report


def replay(folder: Path, name: str) -> tuple[list[Report], list[Omission]]:
    """The reports that a notebook can build from a folder of records, and what it cannot.

    Nothing is measured, and no file is written.
    """
    records = Records(folder, name)
    if records.index["parameters"] is None:
        return [], [Omission("no execution has finished; obk.workbook.load reads its runs")]
    if records.index.get("comparison"):
        return [redraw(records)], []

    source = _source(records)
    if source is None:
        cause = "these records do not hold their notebook; run it again with obk reproduce"
        return [], [Omission(cause)]
    replaying = replace(context.current(), replay_from=folder, reports=[])
    with context.use(replaying):
        omissions = run_as_script(source, {})
    return replaying.reports, omissions


def _source(records: Records) -> Source | None:
    """The notebook as it is now, or else as it was when it ran, if the records hold that."""
    for path in _possible_paths(records):
        if path.is_file():
            source = Source.read(path)
            if source.study == records.log.stem:
                return source

    stored = records.index.get("notebook")
    if stored is None:
        return None
    return Source([Cell(text, tuple(tags)) for text, tags in stored["cells"]])


def _possible_paths(records: Records) -> list[Path]:
    """Where the records say that the notebook is, or else where one of their name may be."""
    folder = records.log.parent
    stored = records.index.get("notebook")
    if stored is not None:
        return [folder / stored["path"]] if stored["path"] else []

    paths = []
    for place in (NOTEBOOKS, Path(), folder.parent):
        for suffix in (".py", ".ipynb"):
            paths.append(place / f"{records.log.stem}{suffix}")
    return paths
