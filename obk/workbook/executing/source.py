"""A notebook's code cells, and what can be read from them without running them."""

import ast
import json
import os
import re
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from obk.core.resources import NOTEBOOKS

PATH_VARIABLE = "OBK_NOTEBOOK"
"""The environment variable that names the running notebook."""
COPY_VARIABLE = "OBK_NOTEBOOK_COPY"
"""The one that names a copy of it as an .ipynb file, which is quicker to read than a script."""

_STUDY_CALL = re.compile(r"""Study\(\s*["'](?P<name>.+?)["']""")
_CELL_MARKER = re.compile("^# %%.*$", re.MULTILINE)
# How papermill starts the cell that it injects.
_INJECTED_HEADING = "# Parameters\n"


class Cell(NamedTuple):
    """The text and the tags of one code cell."""

    source: str
    tags: tuple[str, ...] = ()


class Source(NamedTuple):
    """The code cells of a notebook, and its file if that is known."""

    cells: list[Cell]
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "Source":
        """Read a notebook from a .py or .ipynb file.

        Returns
        -------
        Source
            Its code cells and this path.
        """
        if path.suffix == ".ipynb":
            notebook = json.loads(path.read_bytes())
        else:
            import jupytext  # only where it is needed, as importing it takes several seconds

            notebook = jupytext.read(path)
        cells = []
        for cell in notebook["cells"]:
            if cell["cell_type"] == "code":
                text = "".join(cell["source"])  # a file may hold it as a list of lines
                cells.append(Cell(text, tuple(cell["metadata"].get("tags", ()))))
        return cls(cells, path)

    @classmethod
    def running(cls, variables: Mapping[str, Any], study: str) -> "Source":
        """Find the notebook that is running.

        Parameters
        ----------
        variables
            Its global variables.
        study
            The name that it records under.

        Returns
        -------
        Source
            That of its file or, where no file is known, the cells that it has run so far.
        """
        path = _existing_file(os.environ.get(PATH_VARIABLE))
        if path is not None:
            copy = _existing_file(os.environ.get(COPY_VARIABLE))
            return cls(cls.read(copy or path).cells, path)
        path = _existing_file(variables.get("__session__"))
        # A kernel that a notebook starts, as through papermill, inherits the name of that notebook.
        if path is not None and (source := cls.read(path)).could_have_run(variables, study):
            return source
        path = _existing_file(variables.get("__file__"))
        if path is not None:
            return cls.read(path)
        executed = cls.executed(variables)
        if executed.cells:
            return executed
        path = _file_named(study)  # nbval keeps no history
        if path is not None:
            return cls.read(path)
        return executed

    @classmethod
    def executed(cls, variables: Mapping[str, Any]) -> "Source":
        """Read IPython's history from a notebook's global variables.

        Returns
        -------
        Source
            The cells that have run so far, without tags, and without papermill's injected cell.
        """
        texts = [text for text in variables.get("In", ()) if text]
        return cls([Cell(text) for text in texts if not text.startswith(_INJECTED_HEADING)])

    @property
    def parameters(self) -> list[str]:
        """The names in the cell tagged `parameters`, or else in the last to set profile and out."""
        cells = [cell for cell in self.cells if "parameters" in cell.tags]
        if not cells:
            cells = [cell for cell in self.cells if _sets_parameters(cell)][-1:]
        names = []
        for cell in cells:
            names += assigned(cell)
        return names

    @property
    def study(self) -> str | None:
        """The name that it records under, or None if it gives `Study` no name in quotes."""
        call = _STUDY_CALL.search("\n".join(cell.source for cell in self.cells))
        return None if call is None else call["name"]

    def could_have_run(self, variables: Mapping[str, Any], study: str) -> bool:
        """Compare it with IPython's history, which may hold edits that are not saved yet.

        Returns
        -------
        bool
            Whether it has any cell that papermill injected, and starts a study of this name.
        """
        history = [text.strip() for text in variables.get("In", ()) if text]
        texts = {cell.source.strip() for cell in self.cells}
        if any(text.startswith(_INJECTED_HEADING) and text not in texts for text in history):
            return False
        return self.study == study or not history or history[-1] in texts

    def is_bundled(self, study: str) -> bool:
        """Compare it with obk's own notebook of this name.

        Returns
        -------
        bool
            Whether each of its cells is in that notebook, apart from those that set parameters.
        """
        bundled = NOTEBOOKS / f"{study}.py"
        if not bundled.is_file():
            return False
        bundled_texts = {text.strip() for text in _CELL_MARKER.split(bundled.read_text("utf-8"))}
        for cell in self.cells:
            if _sets_parameters(cell) or "injected-parameters" in cell.tags:
                continue
            if cell.source.strip() not in bundled_texts:
                return False
        return True


def assigned(cell: Cell) -> list[str]:
    """Find the variables that a cell sets, outside its functions and comprehensions.

    Returns
    -------
    list of str
        Each name once. A cell that is not plain Python, as with IPython's magics, gives none.
    """
    try:
        pending: deque[ast.AST] = deque([ast.parse(cell.source)])
    except SyntaxError:
        return []
    names = []
    while pending:
        node = pending.popleft()
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
        elif not isinstance(node, ast.FunctionDef | ast.Lambda | ast.comprehension):
            pending.extend(ast.iter_child_nodes(node))
    return list(dict.fromkeys(names))


def _sets_parameters(cell: Cell) -> bool:
    """Whether a cell sets the two parameters that every notebook has."""
    return {"profile", "out"} <= set(assigned(cell))


def _existing_file(name: str | None) -> Path | None:
    """A notebook's file, as obk's command line, JupyterLab or Python names it."""
    if name:
        # The path may be relative to another folder than the working one.
        for path in (Path(name), Path(Path(name).name)):
            if path.suffix in (".py", ".ipynb") and path.is_file():
                return path
    return None


def _file_named(study: str) -> Path | None:
    """The notebook of this name in the working folder, or else among obk's own."""
    for folder in (Path(), NOTEBOOKS):
        for suffix in (".ipynb", ".py"):
            path = folder / f"{study}{suffix}"
            if path.is_file():
                return path
    return None
