"""Execute notebooks: through papermill, or as plain scripts in this process."""

import json
import linecache
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat.v4 import new_code_cell
from tqdm import tqdm

from obk.core.errors import InputError
from obk.core.resources import NOTEBOOKS
from obk.workbook import context
from obk.workbook.recording.records import NotRecorded, key_of
from obk.workbook.source import PATH_VARIABLE, Source

OVERVIEW = "00_overview"
APPENDIX = "13_appendix"
"""This notebook and the overview judge the runs of the others."""
KERNEL_OPTIONS: dict[str, Any] = {
    "kernel_name": "python3",
    "extra_arguments": ["--log-level=CRITICAL"],  # a busy kernel logs its shutdown as an error
}

_LAST_CELL = """# obk reproduce adds this cell, to save the results once the others have run.
from obk.workbook.executing.execution import finish_studies

finish_studies()"""

# The first argument in a call of a report's `table`, `figure` or `results`.
_REPORTED_NAME = re.compile(r'(?:(?:table|figure|results)\(|report,)\s*f?"(.+?)"')


class NotebookFailed(Exception):
    """An error that stopped a notebook in its kernel."""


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
    is_replay = context.current().replayed_index is not None
    variables: dict[str, Any] = {"__name__": "__main__", "__notebook__": source}
    variables |= {"get_ipython": lambda: _Magics(variables), "display": lambda *_, **__: None}
    lost_variables: dict[str, str] = {}
    omissions = []
    studies = context.current().studies if is_replay else []
    with context.use(studies=studies), _importing_beside(source):
        for cell in source.cells:
            if "live" in cell.tags:
                continue
            try:
                _run_code(cell.source, variables)
            except (NotRecorded, NameError) as error:
                cause = _missing_record(error, lost_variables)
                if not is_replay or cause is None:
                    raise
                for variable in cell.assigned:
                    lost_variables[variable] = cause
                    variables.pop(variable, None)
                omissions.append(Omission(cause, tuple(_REPORTED_NAME.findall(cell.source))))
            if "parameters" in cell.tags:
                variables.update(parameters)
        finish_studies()
    return list(dict.fromkeys(omissions))


def finish_studies() -> None:
    """Finish the studies of a notebook that a command has run to its end.

    A kernel leaves the name of each one's records, and its count of new runs, for the command.
    """
    studies = context.current().studies or []
    for study in studies:
        study.finish_unless_done()
    if file := os.environ.get(context.PROGRESS_VARIABLE):
        counts = {study.runner.records.log.stem: len(study.runner.new_keys) for study in studies}
        Path(file).with_name("finished").write_text(json.dumps(counts), "utf-8")


def _run_code(source: str, variables: dict[str, Any]) -> None:
    from IPython.core.inputtransformer2 import TransformerManager

    code = TransformerManager().transform_cell(source)
    # A run's key holds the syntax of the functions that a notebook defines.
    name = f"<code cell {key_of(code)}>"
    linecache.cache[name] = (len(code), None, code.splitlines(keepends=True), name)
    exec(compile(code, name, "exec", dont_inherit=True), variables)


def _missing_record(error: NotRecorded | NameError, lost_variables: dict[str, str]) -> str | None:
    """What the records lack, if that caused the error, directly or through a lost variable."""
    if isinstance(error, NotRecorded):
        return str(error)
    if error.name is None:
        return None
    return lost_variables.get(error.name)


@dataclass(frozen=True)
class _Magics:
    """Stands in for IPython. A magic that only watches code runs it, and others do nothing."""

    variables: dict[str, Any]

    def run_line_magic(self, name: str, line: str) -> Any:
        if name == "time":
            with suppress(SyntaxError):  # as it is if the line is a statement
                return eval(compile(line, "<time>", "eval"), self.variables)
        self.run_cell_magic(name, "", line)

    def run_cell_magic(self, name: str, line: str, body: str) -> None:
        if name in ("time", "capture", "prun"):
            _run_code(body, self.variables)

    def system(self, command: str) -> None:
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


def run_with_papermill(path: Path, parameters: dict[str, Any], out: Path) -> dict[str, int]:
    """Run a notebook in a kernel of its own, and count the new runs in each of its records.

    The executed copy goes into the folder `out`. One that fails is saved as NAME.failed.ipynb,
    beside the last good one, and raises `NotebookFailed`.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    good = out / f"{path.stem}.ipynb"
    failed = out / f"{path.stem}.failed.ipynb"
    if good.exists() and good.samefile(path):
        raise InputError(f"{path} would be overwritten by its own output; choose another --out")
    with _showing_progress() as progress:
        files = {PATH_VARIABLE: path.resolve(), context.PROGRESS_VARIABLE: progress}
        try:
            with mock.patch.dict(os.environ, {name: str(file) for name, file in files.items()}):
                papermill.execute_notebook(
                    _read_for_papermill(path),
                    str(failed).replace("{", "{{").replace("}", "}}"),  # papermill formats it
                    parameters,
                    language="python",
                    progress_bar=False,
                    kernel_manager_class=ThisPython,
                    **KERNEL_OPTIONS,
                )
        except papermill.PapermillExecutionError as error:
            raise NotebookFailed(f"{error.ename}: {error.evalue}") from None
        except DeadKernelError:
            raise NotebookFailed("the kernel died, perhaps for lack of memory") from None
        failed.replace(good)
        finished = progress.with_name("finished")
        return json.loads(finished.read_bytes()) if finished.exists() else {}


def _read_for_papermill(path: Path) -> Any:
    """A notebook or a script, with the metadata that papermill expects."""
    import jupytext  # not at the top, since it is slow to import and every kernel loads this file

    notebook = jupytext.read(path)
    notebook.metadata.pop("jupytext", None)  # the copy has no script to pair with
    notebook.metadata["papermill"] = {}
    notebook.cells.append(new_code_cell(_LAST_CELL))
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    return notebook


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
