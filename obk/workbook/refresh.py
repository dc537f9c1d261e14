"""Rebuild the committed notebooks: python -m obk.workbook.refresh [RECORDS].

Given a folder of records, first make those the committed ones.
"""

import sys
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbclient import NotebookClient

from obk.workbook.execution import find_notebooks
from obk.workbook.records import publish
from obk.workbook.study import RECORDED


def refresh(script: Path) -> None:
    """Execute a script into its notebook. Nothing of the moment is kept, so diffs stay small."""
    notebook = jupytext.read(script)
    options: dict[str, Any] = {"record_timing": False, "extra_arguments": ["--log-level=ERROR"]}
    NotebookClient(notebook, kernel_name="python3", **options).execute()
    notebook.metadata = {"kernelspec": notebook.metadata["kernelspec"]}
    notebook.metadata["language_info"] = {"name": "python"}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    nbformat.write(notebook, script.with_suffix(".ipynb"))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        publish(Path(sys.argv[1]), RECORDED)
    for path in find_notebooks([]):
        print(path.stem, flush=True)
        refresh(path)
