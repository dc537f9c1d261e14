"""Compare methods on recorded runs, and show them in notebooks and manuscripts."""

import importlib.util

from obk.core.errors import require

for _module in ("pandas", "matplotlib", "jupytext", "papermill", "pylatexenc"):
    if importlib.util.find_spec(_module) is None:
        require(_module, "workbook")

from obk.workbook.comparing import compare
from obk.workbook.comparison import Comparison
from obk.workbook.names import typeset
from obk.workbook.records import load
from obk.workbook.study import Study

__all__ = ["Comparison", "Study", "compare", "load", "typeset"]
