"""Rebuild the committed notebooks from the records: `make notebooks` and `make records`."""

import sys
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbclient import NotebookClient

from obk.core.resources import NOTEBOOKS
from obk.workbook.executing.execution import KERNEL_OPTIONS, ThisPython, find_notebooks
from obk.workbook.recording.records import key_of, publish
from obk.workbook.study import RECORDED

TEMPLATE = NOTEBOOKS / "template.py"
"""It has no recorded runs, so its .ipynb has no outputs."""


def _digests(notebook: Any) -> dict[str, str]:
    """A digest of what was written in a notebook's cells, and one of what they gave."""
    return {
        "inputs": key_of([cell.source for cell in notebook.cells]),
        "outputs": key_of([cell.get("outputs") for cell in notebook.cells]),
    }


def is_as_built(notebook: Any) -> bool:
    """Whether a notebook's cells and outputs are still those that `refresh` wrote."""
    return notebook.metadata.get("obk") == _digests(notebook)


def has_edit_of_its_own(script: Path) -> bool:
    """Whether the .ipynb of a pair has an edit, made since it was built, that its .py lacks."""
    if not script.with_suffix(".ipynb").exists():
        return False
    notebook = nbformat.read(script.with_suffix(".ipynb"), 4)
    built = notebook.metadata.get("obk", {}).get("inputs")
    return _digests(notebook)["inputs"] not in (built, _digests(jupytext.read(script))["inputs"])


def refresh(script: Path) -> None:
    """Execute a notebook's .py file, and write the outcome to the .ipynb file beside it.

    Timings, versions and random cell ids are left out, so that diffs stay small.
    """
    notebook = jupytext.read(script)
    if script != TEMPLATE:
        options: dict[str, Any] = {"record_timing": False, "kernel_manager_class": ThisPython}
        NotebookClient(notebook, **options, **KERNEL_OPTIONS).execute()
    notebook.metadata = {
        "kernelspec": notebook.metadata["kernelspec"],
        "language_info": {"name": "python"},
        "obk": _digests(notebook),
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    nbformat.write(notebook, script.with_suffix(".ipynb"))


def main() -> None:
    """Refresh every notebook, after publishing any folder of records on the command line."""
    scripts = [*find_notebooks([]), TEMPLATE]
    for script in filter(has_edit_of_its_own, scripts):
        sys.exit(
            f"{script.stem}.ipynb has an edit that {script.name} lacks. To keep it, run `jupytext "
            f"--to py:percent notebooks/{script.stem}.ipynb`, and to drop it, delete the .ipynb."
        )
    if len(sys.argv) > 1:
        publish(Path(sys.argv[1]), RECORDED)
    for script in scripts:
        print(script.stem, flush=True)
        refresh(script)


if __name__ == "__main__":
    main()
