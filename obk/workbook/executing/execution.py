"""Execute notebooks: through papermill, or as plain scripts in this process."""

import linecache
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jupytext
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from tqdm import tqdm

from obk.core.errors import InputError
from obk.core.resources import NOTEBOOKS
from obk.workbook.executing.source import PATH_VARIABLE, Source, assigned
from obk.workbook.recording.records import NotRecorded
from obk.workbook.showing.report import PROGRESS_VARIABLE
from obk.workbook.study import Host, Study

OVERVIEW = "00_overview"
KERNEL_OPTIONS: dict[str, Any] = {
    "kernel_name": "python3",
    "extra_arguments": ["--log-level=CRITICAL"],  # a busy kernel logs its shutdown as an error
}


class ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whichever one a user's `python3` kernel may name."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="Python 3 (ipykernel)")


def find_notebooks(wanted: list[str]) -> list[Path]:
    """By name, number or path; all by default. The overview judges the others, so it goes last."""
    known = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"))
    found = []
    for name in wanted:
        stem = Path(name).stem
        matches = [
            p for p in known if stem in (p.stem, p.stem[:2], str(int(p.stem[:2])), p.stem[3:])
        ]
        if Path(name).suffix in (".py", ".ipynb") and Path(name).is_file():
            matches = [Path(name)]
        if not matches:
            raise InputError(f"no notebook {name!r}; there are {', '.join(p.stem for p in known)}")
        found += matches
    return sorted(dict.fromkeys(found or known), key=lambda path: path.stem == OVERVIEW)


def run_as_script(notebook: Path | Source, parameters: dict[str, Any], host: Host) -> list[str]:
    """Run the cells that are not tagged `live`, with no kernel.

    In a replay, a cell whose runs are not in the records is left out, and so are those that need
    its variables. Return a line about each.
    """
    import matplotlib
    from IPython.core.inputtransformer2 import TransformerManager

    matplotlib.use("agg")
    source = Source.read(notebook) if isinstance(notebook, Path) else notebook
    variables: dict[str, Any] = {"__name__": "__main__", "get_ipython": _NoMagics}
    lost: dict[str, str] = {}
    left_out = []
    with _hosting(host, source):
        for number, cell in enumerate(source.cells):
            if "live" in cell.tags:
                continue
            code = TransformerManager().transform_cell(cell.source)
            name = f"<{source.study}, code cell {number + 1}>"
            # Records are keyed by the source of the functions that a notebook defines.
            linecache.cache[name] = (len(code), None, code.splitlines(True), name)
            try:
                exec(compile(code, name, "exec", dont_inherit=True), variables)
            except (NotRecorded, NameError) as error:
                cause = str(error) if isinstance(error, NotRecorded) else lost.get(error.name or "")
                if host.replay_from is None or cause is None:
                    raise
                for variable in assigned(cell):
                    lost[variable] = cause
                    variables.pop(variable, None)
                shown = re.findall(r'(?:table|figure|results)\(\s*f?"(.+?)"', cell.source)
                left_out += [f"{', '.join(shown)}: {cause}"] if shown else [cause]
            if "parameters" in cell.tags:
                variables |= parameters
    return list(dict.fromkeys(left_out))


class _NoMagics:
    """Stands in for IPython, so that a line such as `%matplotlib inline` does nothing."""

    def run_line_magic(self, *_: str) -> None:
        pass


@contextmanager
def _hosting(host: Host, source: Source) -> Iterator[None]:
    """As in a kernel, modules can be imported from the current folder and from the notebook's."""
    previous, path = Study.host, list(sys.path)
    Study.host, host.source = host, source
    sys.path += [str(Path.cwd()), *([str(source.path.parent)] if source.path else [])]
    try:
        yield
    finally:
        Study.host, sys.path[:] = previous, path


def run_with_papermill(path: Path, parameters: dict[str, Any], out: Path) -> str | None:
    """Write the executed notebook into out. Return the error that stopped it, if any.

    A notebook that fails is saved as NAME.failed.ipynb, beside the last good one.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    notebook = jupytext.read(path)
    notebook.metadata.pop("jupytext", None)  # the copy has no script to pair with
    notebook.metadata["papermill"] = {}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    good, failed = out / f"{path.stem}.ipynb", out / f"{path.stem}.failed.ipynb"
    if good.exists() and good.samefile(path):
        raise InputError(f"{path} would be overwritten by its own output; choose another --out")
    try:
        with _showing_progress() as progress, _environment(path, progress):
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


@contextmanager
def _environment(notebook: Path, progress: Path) -> Iterator[None]:
    os.environ |= {PATH_VARIABLE: str(notebook.resolve()), PROGRESS_VARIABLE: str(progress)}
    try:
        yield
    finally:
        del os.environ[PATH_VARIABLE], os.environ[PROGRESS_VARIABLE]


@contextmanager
def _showing_progress() -> Iterator[Path]:
    """On a terminal, show the line that the notebook's kernel keeps in a file."""
    finished = threading.Event()

    def watch() -> None:
        with tqdm(bar_format="  {elapsed} {desc}", leave=False, disable=None) as bar:
            while not bar.disable and not finished.wait(0.5):
                bar.set_description_str(file.read_text("utf-8", "replace"))

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "progress")).touch()
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield file
        finally:
            finished.set()
            watcher.join()
