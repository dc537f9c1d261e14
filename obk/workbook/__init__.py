"""Compare methods on recorded runs, and show them in notebooks and manuscripts.

A notebook's `study` has `measuring` make runs, `recording` keep them, `summarising` turn them into
numbers and `showing` turn those into tables and figures. `published`, `readings` and `claims` hold
what belongs to the paper. docs/architecture.md shows the layers.
"""

import importlib.util

from obk.core.errors import require

for _module in ("pandas", "matplotlib", "jupytext", "papermill", "pylatexenc"):
    if importlib.util.find_spec(_module) is None:
        require(_module, "workbook")

from obk.released.workbook import install
from obk.workbook import claims, other_readings, paper_tables, readings
from obk.workbook.comparing import compare
from obk.workbook.measuring import experiments, generators, peers, problems
from obk.workbook.recording.loading import load
from obk.workbook.showing import formatting, plots, tables
from obk.workbook.showing.comparison import Comparison
from obk.workbook.showing.names import typeset
from obk.workbook.study import Study

__all__ = [
    "Comparison",
    "Study",
    "claims",
    "compare",
    "experiments",
    "formatting",
    "generators",
    "load",
    "other_readings",
    "paper_tables",
    "peers",
    "plots",
    "problems",
    "readings",
    "tables",
    "typeset",
]

install()
