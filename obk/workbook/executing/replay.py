"""Rebuild one notebook's tables and figures from its records."""

from pathlib import Path

from obk.core.resources import NOTEBOOKS
from obk.workbook.comparison import redraw
from obk.workbook.executing.execution import run_as_script
from obk.workbook.executing.source import Cell, Source
from obk.workbook.recording.records import Records
from obk.workbook.showing.report import Report
from obk.workbook.study import Host


def replay(folder: Path, name: str) -> tuple[list[Report], list[str]]:
    """What can be built, and a line about each thing that cannot."""
    records, host = Records(folder, name), Host(replay_from=folder)
    if records.index["parameters"] is None:
        return [], ["no execution has finished; obk.workbook.load reads its runs"]
    if records.index.get("comparison"):
        return [redraw(records)], []
    if (source := _source(records)) is None:
        return [], ["these records do not hold their notebook; run it again with obk reproduce"]
    left_out = run_as_script(source, {}, host)
    return host.reports, left_out


def _source(records: Records) -> Source | None:
    """A user's notebook as it is now, or else as it was when it ran."""
    name, own = records.log.stem, records.index.get("notebook")
    if own is None:
        folders = NOTEBOOKS, Path(), records.log.parent.parent
        paths = [folder / f"{name}{end}" for folder in folders for end in (".py", ".ipynb")]
    else:
        paths = [records.log.parent / own["path"]] if own["path"] else []
    for source in (Source.read(path) for path in paths if path.is_file()):
        if source.study == name:
            return source
    return own and Source([Cell(text, tuple(tags)) for text, tags in own["cells"]])
