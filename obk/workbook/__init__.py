"""What the notebooks share: problems, recorded runs, tables, figures and claims."""

import importlib.util

from obk.errors import require

for _module in ("pandas", "matplotlib", "jupytext", "papermill", "pylatexenc"):
    if importlib.util.find_spec(_module) is None:
        require(_module, "workbook")
