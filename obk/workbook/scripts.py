"""Run a notebook as a plain script in this process, to replay records or to spread its runs."""

import io
import linecache
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt

from obk.core.errors import InputError
from obk.workbook import context
from obk.workbook.parameters import assigned
from obk.workbook.report import Report


def run_script(path: Path, notebook: Any = None, **how: Any) -> tuple[list[Report], list[str]]:
    """The reports of a notebook in the context `how`, and why any of its cells were left out.

    Cells tagged `live`, and IPython's magics, are passed over. A replay goes on after a cell that
    fails, since older records may not serve it, but forgets all that the cell would have set.
    """
    import jupytext  # which is slow to import

    variables: dict[str, Any] = {"__name__": "__main__", "In": [""], "display": lambda *_: None}
    causes: list[str] = []
    with (
        context.use(script=variables, reports=[], labels={}, **how) as now,
        mock.patch.object(sys, "path", [*sys.path, str(Path.cwd()), str(path.parent)]),
        mock.patch.object(plt, "show"),
        plt.rc_context(),
        redirect_stdout(io.StringIO()),
    ):
        for number, cell in enumerate((notebook or jupytext.read(path)).cells):
            if cell.cell_type != "code" or "live" in cell.metadata.get("tags", ()):
                continue
            variables["In"].append(cell.source)
            lines = [f"{line}\n" for line in cell.source.splitlines() if line[:1] not in ("%", "!")]
            name = f"<{path.stem}, cell {number}>"
            linecache.cache[name] = (0, None, lines, name)  # for the digests of its functions
            try:
                exec(compile("".join(lines), name, "exec", dont_inherit=True), variables)
            except Exception as error:
                if not now.replayed:
                    raise
                if not (causes and isinstance(error, NameError)):
                    is_explained = isinstance(error, InputError)
                    causes.append(str(error) if is_explained else f"{name} {error!r}")
                if not now.reports:  # its study has no records
                    break
                for variable in assigned(cell.source):
                    variables.pop(variable, None)
    return now.reports, causes
