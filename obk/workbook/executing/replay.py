"""Rebuild one notebook's tables and figures from its records."""

from pathlib import Path

from obk.core.resources import NOTEBOOKS
from obk.workbook import context
from obk.workbook.comparing import redraw
from obk.workbook.executing.execution import Omission, run_as_script
from obk.workbook.recording.records import Records
from obk.workbook.showing.report import Report
from obk.workbook.source import Cell, Source
from obk.workbook.study import Study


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
    studies: list[Study] = []
    with context.use(replayed_index=records.index_file, studies=studies):
        omissions = run_as_script(source, {})
    return [study.report for study in studies], omissions


def _source(records: Records) -> Source | None:
    """The notebook as it is now, or else as it was when it ran, if the records hold that."""
    folder = records.log.parent
    stored = records.index.get("notebook")
    if stored is None:
        name = records.index.get("study", records.log.stem)
        places = (NOTEBOOKS, Path(), folder.parent)
        paths = [place / f"{name}{suffix}" for place in places for suffix in (".py", ".ipynb")]
    else:
        paths = [folder / stored["path"]] if stored["path"] else []
    for path in paths:
        if path.is_file():
            return Source.read(path)
    return stored and Source([Cell(text, tuple(tags)) for text, tags in stored["cells"]])
