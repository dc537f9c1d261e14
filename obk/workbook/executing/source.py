"""A notebook's code cells, and what can be read from them without running them."""

import ast
import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jupytext

from obk.core.resources import NOTEBOOKS

PATH_VARIABLE = "OBK_NOTEBOOK"


class Cell(NamedTuple):
    source: str
    tags: tuple[str, ...] = ()


class Source(NamedTuple):
    cells: list[Cell]
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "Source":
        cells = [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]
        return cls([Cell(c.source, tuple(c.metadata.get("tags", ()))) for c in cells], path)

    @classmethod
    def running(cls, variables: Mapping[str, Any], study: str) -> "Source":
        """The notebook that has these variables. Where it has no known file, its cells so far."""
        paths = os.environ.get(PATH_VARIABLE), variables.get("__session__")
        for path in filter(None, (*paths, variables.get("__file__"))):
            for candidate in (Path(path), Path(Path(path).name)):
                if candidate.suffix in (".py", ".ipynb") and candidate.is_file():
                    return cls.read(candidate)
        if (executed := cls.executed(variables)).cells:
            return executed
        # nbval keeps no history, so look for the notebook by its name.
        named = (at / f"{study}{end}" for at in (Path(), NOTEBOOKS) for end in (".ipynb", ".py"))
        return next((cls.read(path) for path in named if path.is_file()), executed)

    @classmethod
    def executed(cls, variables: Mapping[str, Any]) -> "Source":
        texts = [text for text in variables.get("In", ()) if text]
        return cls([Cell(text) for text in texts if not text.startswith("# Parameters\n")])

    @property
    def parameters(self) -> list[str]:
        """The names in the cell tagged `parameters`, or else in the last that sets `profile`."""
        tagged = [cell for cell in self.cells if "parameters" in cell.tags]
        setting = [cell for cell in self.cells if {"profile", "out"} <= set(assigned(cell))]
        return [name for cell in tagged or setting[-1:] for name in assigned(cell)]

    @property
    def study(self) -> str | None:
        """The name that it records under."""
        named = re.search(r"""Study\(\s*["'](.+?)["']""", "\n".join(c.source for c in self.cells))
        return named and named[1]

    def is_bundled(self, study: str) -> bool:
        """Whether it is obk's own notebook of that name, but for the values of its parameters."""
        if not (bundled := NOTEBOOKS / f"{study}.py").is_file():
            return False
        known = {cell.source.strip() for cell in Source.read(bundled).cells}
        code = [cell for cell in self.cells if not {"profile", "out"} <= set(assigned(cell))]
        return all(c.source.strip() in known or "injected-parameters" in c.tags for c in code)


def assigned(cell: Cell) -> list[str]:
    """The variables that a cell sets."""
    names: list[str] = []
    with contextlib.suppress(SyntaxError):  # such as IPython's magics
        pending: list[ast.AST] = [ast.parse(cell.source)]
        for node in pending:
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                names.append(node.id)
            elif not isinstance(node, ast.FunctionDef | ast.Lambda | ast.comprehension):
                pending += ast.iter_child_nodes(node)
    return list(dict.fromkeys(names))
