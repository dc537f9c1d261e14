"""Execute notebooks: through papermill, or as plain scripts in this process."""

import ast
import linecache
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jupytext
from tqdm import tqdm

from obk.errors import InputError
from obk.resources import NOTEBOOKS
from obk.workbook.study import Host, Study

OVERVIEW = "00_overview"


def find_notebooks(wanted: list[str]) -> list[Path]:
    """By name, number or path; all by default. The overview judges the others, so it goes last."""
    known = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"))
    found = []
    for name in wanted:
        stem = Path(name).stem
        matches = [p for p in known if stem in (p.stem, p.stem[:2], p.stem[1], p.stem[3:])]
        if Path(name).suffix in (".py", ".ipynb") and Path(name).is_file():
            matches = [Path(name)]
        if not matches:
            raise InputError(f"no notebook {name!r}; there are {', '.join(p.stem for p in known)}")
        found += matches
    return sorted(dict.fromkeys(found or known), key=lambda path: path.stem == OVERVIEW)


def parameter_names(path: Path) -> list[str]:
    cells = [cell for cell in _code_cells(path) if "parameters" in cell.metadata.get("tags", ())]
    nodes = (node for cell in cells for node in ast.walk(ast.parse(cell.source)))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def _code_cells(path: Path) -> list[Any]:
    return [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]


def run_as_script(path: Path, parameters: dict[str, Any], host: Host) -> None:
    """Run the cells that are not tagged `live`, with no kernel."""
    import matplotlib

    matplotlib.use("agg")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    previous, Study.host = Study.host, host
    try:
        for number, cell in enumerate(_code_cells(path)):
            tags, name = cell.metadata.get("tags", ()), f"<{path.stem}, code cell {number + 1}>"
            if "live" not in tags:
                # Records are keyed by the source of the functions that a notebook defines.
                linecache.cache[name] = (len(cell.source), None, cell.source.splitlines(True), name)
                exec(compile(cell.source, name, "exec"), namespace)
            if "parameters" in tags:
                namespace |= parameters
    finally:
        Study.host = previous


def run_with_papermill(path: Path, parameters: dict[str, Any], out: Path) -> str | None:
    """Write the executed notebook into out. Return the error that stopped it, if any."""
    import papermill
    from nbclient.exceptions import DeadKernelError

    notebook = jupytext.read(path)
    notebook.metadata.pop("jupytext", None)  # the copy has no script to pair with
    notebook.metadata["papermill"] = {}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    try:
        with _counting_runs(out / "records" / f"{path.stem}.jsonl"):
            papermill.execute_notebook(
                notebook,
                out / f"{path.stem}.ipynb",
                parameters,
                kernel_name="python3",
                progress_bar=False,
                extra_arguments=["--log-level=ERROR"],
            )
    except papermill.PapermillExecutionError as error:
        return f"{error.ename}: {error.evalue}"
    except DeadKernelError:
        return "the kernel died, perhaps for lack of memory"
    return None


@contextmanager
def _counting_runs(log: Path) -> Iterator[None]:
    """On a terminal, show how many runs the notebook's kernel has recorded so far."""
    finished = threading.Event()

    def watch() -> None:
        layout = "  {n} runs recorded, {elapsed}"
        with tqdm(bar_format=layout, leave=False, disable=None) as bar:
            while not bar.disable and not finished.wait(1):
                bar.n = log.read_bytes().count(b"\n") if log.exists() else 0
                bar.refresh()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
