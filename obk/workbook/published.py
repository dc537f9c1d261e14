"""The paper's own numbers, and the settings that we inferred from them."""

from typing import Any

import pandas as pd

from obk.core.resources import DATA
from obk.workbook.showing.formatting import Exact
from obk.workbook.showing.names import method_name  # noqa: F401

PAPER_METHODS = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
BASELINES = PAPER_METHODS[:-1]
ITERATION_LIMIT = 500_000
"""Where the paper stops a run, and prints "Inf"."""
INFERRED_OPTIONS: dict[str, dict[str, Any]] = {
    "grebk-k": {"k": 10},
    "arbk": {"groups": "consecutive", "alpha": 1.8},
}
"""The baselines' options in our reading. The appendix says how we inferred them from Table 4."""


def published(number: int) -> pd.DataFrame:
    """The paper's table of this number as printed, errors included, indexed by its first column."""
    path = DATA / "published" / f"table{number:02}.csv"
    return pd.read_csv(path, index_col=0, na_values=["NAN"])


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of one of the paper's tables, with its numbers marked so that they are not rounded."""
    rows = [list(map(Exact, row)) for row in table.to_numpy()]
    return pd.DataFrame(rows, table.index, table.columns, dtype=object)
