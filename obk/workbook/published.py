"""The paper's own numbers, and its names for the methods."""

import pandas as pd

from obk.core.resources import DATA
from obk.methods import BUILT_IN
from obk.methods.spec import bare_name
from obk.workbook.showing.formatting import Exact

PAPER_METHODS = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
BASELINES = PAPER_METHODS[:-1]
ITERATION_LIMIT = 500_000
"""Where the paper stops a run, and prints "Inf"."""
ADOPTED = {
    "grebk-k(k=10)": "GREBK(k) has k = 10",
    "arbk(groups='consecutive', alpha=1.8)": "aRBK has consecutive groups and α = 1.8",
}
"""The inferred settings that belong to our reading of the paper, each with its words."""
INFERRED = ["rbk(k=15)", *ADOPTED]
"""Not the paper's: settings that we found by matching its Table 4. The appendix says how."""
METHOD_NAMES = {name: row.title for name, row in BUILT_IN.items()}
"""What tables and legends call each of obk's methods."""


def method_name(method: str) -> str:
    """A method's label as the literature writes it, such as "RBK (k = 15)" for "rbk(k=15)"."""
    name = bare_name(method)
    title = METHOD_NAMES.get(name, name)
    brackets = method.removeprefix(name)
    if not brackets:
        return title
    return f"{title} {brackets.replace('=', ' = ')}"


def published(number: int) -> pd.DataFrame:
    """The paper's table of this number as printed, errors included, indexed by its first column."""
    path = DATA / "published" / f"table{number:02}.csv"
    return pd.read_csv(path, index_col=0, na_values=["NAN"])


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of one of the paper's tables, with its numbers marked so that they are not rounded."""
    rows = [list(map(Exact, row)) for row in table.to_numpy()]
    return pd.DataFrame(rows, table.index, table.columns, dtype=object)
