"""A notebook's code cells, and the parameters that they declare."""

import ast
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from obk.core.resources import NOTEBOOKS

PATH_VARIABLE = "OBK_NOTEBOOK"
"""The environment variable by which a command names the notebook that it runs."""

# How papermill starts the cell that it injects.
_INJECTED_HEADING = "# Parameters\n"


class Cell(NamedTuple):
    """The text and the tags of one code cell."""

    source: str
    tags: tuple[str, ...] = ()

    @property
    def statements(self) -> list[ast.stmt]:
        """Its statements, apart from IPython's magics. One that Python cannot read has none."""
        lines = [line for line in self.source.splitlines() if not line.startswith(("%", "!"))]
        with suppress(SyntaxError):
            return ast.parse("\n".join(lines)).body
        return []

    @property
    def assigned(self) -> list[str]:
        """The variables that it sets, outside its functions and comprehensions."""
        names = []
        nodes: list[ast.AST] = [*self.statements]
        for node in nodes:
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                names.append(node.id)
            elif not isinstance(node, ast.FunctionDef | ast.Lambda | ast.comprehension):
                nodes += ast.iter_child_nodes(node)
        return names

    @property
    def sets_parameters(self) -> bool:
        """Whether it has that tag or, as a kernel's history has no tags, sets profile and out."""
        is_injected = self.source.startswith(_INJECTED_HEADING)
        return "parameters" in self.tags or (
            {"profile", "out"} <= set(self.assigned) and not is_injected
        )


class Source(NamedTuple):
    """The code cells of a notebook, and its file if that is known."""

    cells: list[Cell]
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "Source":
        """The notebook in a .py or .ipynb file."""
        if path.suffix == ".ipynb":
            notebook = json.loads(path.read_bytes())
        else:
            import jupytext  # only where it is needed, as importing it takes several seconds

            notebook = jupytext.read(path)
        cells = [
            Cell("".join(cell["source"]), tuple(cell["metadata"].get("tags", ())))
            for cell in notebook["cells"]
            if cell["cell_type"] == "code"
        ]
        return cls(cells, path)

    @classmethod
    def running(cls, variables: Mapping[str, Any], study: str) -> "Source":
        """The notebook that has these global variables, and records under the name `study`.

        Its cells are those that the kernel has run. Without such a history they are those of its
        file or, since nbval names no file either, of the file that has the study's name.
        """
        if "__notebook__" in variables:  # obk runs it as a script
            return variables["__notebook__"]
        history = [Cell(text) for text in variables.get("In", ()) if text]
        path = _existing(os.environ.get(PATH_VARIABLE), variables.get("__file__"))
        session = _existing(variables.get("__session__"))
        if path is None and session is not None and cls.read(session).could_have_run(history):
            path = session
        if cls(history).parameters:
            return cls(history, path)
        path = path or _existing(f"{study}.ipynb", f"{study}.py", NOTEBOOKS / f"{study}.py")
        return cls(history) if path is None else cls.read(path)

    @property
    def parameters(self) -> list[str]:
        """The names that its cell of parameters sets."""
        names = [name for cell in self.cells if cell.sets_parameters for name in cell.assigned]
        return list(dict.fromkeys(names))

    def could_have_run(self, history: list[Cell]) -> bool:
        """Whether a kernel's history is of this notebook, and not of one that it had run.

        A kernel that papermill starts inherits its caller's name. A history may hold unsaved edits.
        """
        texts = {cell.source.strip() for cell in self.cells}
        foreign = [cell for cell in history if cell.source.strip() not in texts]
        is_injected = any(cell.source.startswith(_INJECTED_HEADING) for cell in foreign)
        return not history or (len(foreign) < len(history) and not is_injected)

    def identity(self, study: str, folder: Path) -> str | None:
        """What tells it from other notebooks that record under this name, or None if it is obk's.

        That is its path from a folder, so that the two can move together. Papermill names no file,
        and then it is "", unless it has run only the cells of obk's notebook of that name.
        """
        bundled = NOTEBOOKS / f"{study}.py"
        if self.path is None:
            text = bundled.read_text("utf-8") if bundled.is_file() else ""
            own_cells = [
                cell
                for cell in self.cells
                if not (
                    cell.source.strip() in text
                    or cell.sets_parameters
                    or cell.source.startswith(_INJECTED_HEADING)
                )
            ]
            return "" if own_cells or not text else None
        if self.path.resolve().with_suffix(".py") == bundled:
            return None
        with suppress(ValueError):  # which it raises if the two are on different drives
            return os.path.relpath(self.path, folder)
        return str(self.path.resolve())

    def overlooked_methods(self, listed: set[str]) -> list[str]:
        """The generator functions that seem to have replaced a `listed` one, which a kernel keeps.

        They were defined since the parameters were last set, and a listed one was not.
        """
        last = max(number for number, cell in enumerate(self.cells) if cell.sets_parameters)
        nodes = [node for cell in self.cells[last:] for node in cell.statements]
        defined = [
            node.name
            for node in nodes
            if isinstance(node, ast.FunctionDef)
            and any(isinstance(inner, ast.Yield | ast.YieldFrom) for inner in ast.walk(node))
        ]
        return [] if listed <= set(defined) else [name for name in defined if name not in listed]


def _existing(*names: Any) -> Path | None:
    """The first of these that is a notebook's file. JupyterLab gives a path from its own folder."""
    paths = [path for name in names if name for path in (Path(name), Path(Path(name).name))]
    return next(
        (path for path in paths if path.suffix in (".py", ".ipynb") and path.is_file()), None
    )
