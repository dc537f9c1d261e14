"""Execute notebooks: through papermill, or as plain scripts in this process."""

import json
import linecache
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jupytext
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from tqdm import tqdm

from obk.core.errors import InputError
from obk.core.resources import NOTEBOOKS
from obk.workbook import context
from obk.workbook.executing.source import COPY_VARIABLE, PATH_VARIABLE, Cell, Source, assigned
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing.report import PROGRESS_VARIABLE

OVERVIEW = "00_overview"
APPENDIX = "13_appendix"
"""This notebook and the overview judge the runs of the others."""
KERNEL_OPTIONS: dict[str, Any] = {
    "kernel_name": "python3",
    "extra_arguments": ["--log-level=CRITICAL"],  # a busy kernel logs its shutdown as an error
}

# The first argument in a call of a report's `table`, `figure` or `results`.
_REPORTED_NAME = re.compile(r'(?:table|figure|results)\(\s*f?"(.+?)"')


class ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whichever one a user's `python3` kernel may name."""

    @property
    def kernel_spec(self) -> KernelSpec:
        """The command that starts the kernel."""
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="Python 3 (ipykernel)")


@dataclass(frozen=True)
class Omission:
    """Something that a replay could not build.

    Attributes
    ----------
    cause
        Why it could not.
    names
        The tables and figures that are lost, as far as they are known.
    """

    cause: str
    names: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not self.names:
            return self.cause
        return f"{', '.join(self.names)}: {self.cause}"


def find_notebooks(wanted: list[str]) -> list[Path]:
    """The notebooks with these names, numbers or paths, or all of obk's for an empty list.

    The appendix and the overview judge the others, so they go last.
    """
    bundled = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"))
    found = []
    for name in wanted:
        found += _matching(name, bundled)
    if not wanted:
        found = bundled
    return sorted(
        dict.fromkeys(found), key=lambda path: (path.stem == OVERVIEW, path.stem == APPENDIX)
    )


def _matching(name: str, bundled: list[Path]) -> list[Path]:
    """The file of this name, or else obk's notebooks that go by it."""
    path = Path(name)
    if path.suffix in (".py", ".ipynb") and path.is_file():
        return [path]
    matches = [notebook for notebook in bundled if path.stem in _spellings(notebook)]
    if not matches:
        known = ", ".join(notebook.stem for notebook in bundled)
        raise InputError(f"no notebook {name!r}; there are {known}")
    return matches


def _spellings(notebook: Path) -> tuple[str, ...]:
    """The names that a notebook goes by, such as 03_table4, 03, 3 and table4."""
    number, _, topic = notebook.stem.partition("_")
    return notebook.stem, number, str(int(number)), topic


def run_as_script(notebook: Path | Source, parameters: dict[str, Any]) -> list[Omission]:
    """Run a notebook in this process and its context, and return what had to be left out.

    Cells tagged `live` are not run, and `parameters` overrides the parameters cell. A replay leaves
    out each cell whose runs are not in the records, and those that need its variables.
    """
    import matplotlib

    matplotlib.use("agg")
    source = Source.read(notebook) if isinstance(notebook, Path) else notebook
    is_replay = context.current().replay_from is not None
    variables: dict[str, Any] = {"__name__": "__main__", "get_ipython": _NoMagics}
    lost_variables: dict[str, str] = {}
    omissions = []
    with context.use(replace(context.current(), source=source)), _importing_beside(source):
        for number, cell in enumerate(source.cells, start=1):
            if "live" in cell.tags:
                continue
            try:
                _run_cell(cell, f"<{source.study}, code cell {number}>", variables)
            except (NotRecorded, NameError) as error:
                cause = _missing_record(error, lost_variables)
                if not is_replay or cause is None:
                    raise
                for variable in assigned(cell):
                    lost_variables[variable] = cause
                    variables.pop(variable, None)
                omissions.append(Omission(cause, tuple(_REPORTED_NAME.findall(cell.source))))
            if "parameters" in cell.tags:
                variables.update(parameters)
    return list(dict.fromkeys(omissions))


def _run_cell(cell: Cell, file_name: str, variables: dict[str, Any]) -> None:
    from IPython.core.inputtransformer2 import TransformerManager

    code = TransformerManager().transform_cell(cell.source)
    # Records are keyed by the source of the functions that a notebook defines.
    linecache.cache[file_name] = (len(code), None, code.splitlines(keepends=True), file_name)
    exec(compile(code, file_name, "exec", dont_inherit=True), variables)


def _missing_record(error: NotRecorded | NameError, lost_variables: dict[str, str]) -> str | None:
    """What the records lack, if that caused the error, directly or through a lost variable."""
    if isinstance(error, NotRecorded):
        return str(error)
    if error.name is None:
        return None
    return lost_variables.get(error.name)


class _NoMagics:
    """Stands in for IPython, so that a line such as `%matplotlib inline` does nothing."""

    def run_line_magic(self, *_: str) -> None:
        pass


@contextmanager
def _importing_beside(source: Source) -> Iterator[None]:
    """Let modules be imported from the current folder and the notebook's, as in a kernel."""
    earlier_path = list(sys.path)
    sys.path.append(str(Path.cwd()))
    if source.path is not None:
        sys.path.append(str(source.path.parent))
    try:
        yield
    finally:
        sys.path[:] = earlier_path


def run_with_papermill(path: Path, parameters: dict[str, Any], out: Path) -> str | None:
    """Run a notebook in a kernel of its own, and return the error that stopped it, if any.

    The executed copy goes into the folder `out`. One that fails is saved as NAME.failed.ipynb,
    beside the last good one.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    notebook = _read_for_papermill(path)
    good = out / f"{path.stem}.ipynb"
    failed = out / f"{path.stem}.failed.ipynb"
    if good.exists() and good.samefile(path):
        raise InputError(f"{path} would be overwritten by its own output; choose another --out")
    try:
        with _showing_progress() as progress, _environment(path, notebook, progress):
            papermill.execute_notebook(
                notebook,
                str(failed).replace("{", "{{").replace("}", "}}"),  # papermill formats it
                parameters,
                language="python",
                progress_bar=False,
                kernel_manager_class=ThisPython,
                **KERNEL_OPTIONS,
            )
    except papermill.PapermillExecutionError as error:
        return f"{error.ename}: {error.evalue}"
    except DeadKernelError:
        return "the kernel died, perhaps for lack of memory"
    failed.replace(good)
    return None


def _read_for_papermill(path: Path) -> Any:
    """A notebook or a script, with the metadata that papermill expects."""
    notebook = jupytext.read(path)
    notebook.metadata.pop("jupytext", None)  # the copy has no script to pair with
    notebook.metadata["papermill"] = {}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    return notebook


@contextmanager
def _environment(path: Path, notebook: Any, progress: Path) -> Iterator[None]:
    """Tell the kernel which file it runs, and where to write its progress."""
    copy = progress.with_name("notebook.ipynb")
    copy.write_text(json.dumps({"cells": notebook.cells}), "utf-8")
    files = {PATH_VARIABLE: path.resolve(), COPY_VARIABLE: copy, PROGRESS_VARIABLE: progress}
    os.environ.update({name: str(file) for name, file in files.items()})
    try:
        yield
    finally:
        for name in files:
            del os.environ[name]


@contextmanager
def _showing_progress() -> Iterator[Path]:
    """Yield a file in which the notebook's kernel keeps a line, and show that on a terminal."""
    finished = threading.Event()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "progress")
        file.touch()
        watcher = threading.Thread(target=_watch, args=(file, finished), daemon=True)
        watcher.start()
        try:
            yield file
        finally:
            finished.set()
            watcher.join()


def _watch(file: Path, finished: threading.Event) -> None:
    with tqdm(bar_format="  {elapsed} {desc}", leave=False, disable=None) as bar:
        while not bar.disable and not finished.wait(0.5):
            bar.set_description_str(file.read_text("utf-8", "replace"))
