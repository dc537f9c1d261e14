"""Compare methods on recorded runs, and show them in notebooks and manuscripts.

`study` ties one notebook's parameters to the four jobs: `measuring`, `recording`, `showing` and
`executing`. `published` and `claims` hold what the paper says, and `context` holds all the state
that lasts between calls.
"""

import importlib.util

from obk.core.errors import require

for _module in ("pandas", "matplotlib", "jupytext", "papermill", "pylatexenc"):
    if importlib.util.find_spec(_module) is None:
        require(_module, "workbook")

from obk.workbook import claims, other_readings, readings
from obk.workbook.comparing import compare
from obk.workbook.comparison import Comparison
from obk.workbook.measuring import experiments, generators, peers, problems
from obk.workbook.recording.loading import load
from obk.workbook.showing import formatting, plots, tables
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
    "peers",
    "plots",
    "problems",
    "readings",
    "tables",
]
