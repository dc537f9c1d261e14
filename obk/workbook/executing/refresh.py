"""Rebuild the committed notebooks from the records: `make notebooks` and `make records`."""

import sys
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbclient import NotebookClient

from obk.workbook.executing.execution import KERNEL_OPTIONS, ThisPython, find_notebooks
from obk.workbook.recording.records import publish
from obk.workbook.study import RECORDED


def refresh(script: Path) -> None:
    """Execute a notebook's .py file, and write the outcome to the .ipynb file beside it.

    Timings, versions and random cell ids are left out, so that diffs stay small.
    """
    notebook = jupytext.read(script)
    options: dict[str, Any] = {"record_timing": False, "kernel_manager_class": ThisPython}
    NotebookClient(notebook, **options, **KERNEL_OPTIONS).execute()
    notebook.metadata = {
        "kernelspec": notebook.metadata["kernelspec"],
        "language_info": {"name": "python"},
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    nbformat.write(notebook, script.with_suffix(".ipynb"))


def main() -> None:
    """Refresh every notebook, after publishing any folder of records on the command line."""
    if len(sys.argv) > 1:
        publish(Path(sys.argv[1]), RECORDED)
    for path in find_notebooks([]):
        print(path.stem, flush=True)
        refresh(path)


if __name__ == "__main__":
    main()
