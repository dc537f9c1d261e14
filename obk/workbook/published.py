"""The paper's own numbers, and its names for the methods."""

import pandas as pd

from obk.core.resources import DATA
from obk.workbook.showing.formatting import Exact

PAPER_METHODS = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
BASELINES = PAPER_METHODS[:-1]
INFERRED = ["rbk(k=15)", "grebk-k(k=10)", "arbk(groups='consecutive', alpha=1.8)"]
"""Not the paper's: settings that we found by matching its Table 4. Notebook 3 says how."""
METHOD_NAMES = {
    "rbk": "RBK",
    "rbk-k": "RBK(k)",
    "grebk-k": "GREBK(k)",
    "arbk": "aRBK",
    "obk-rcm": "OBK-RCM",
    "sobk-rcm": "SOBK-RCM",
    "uobk-rcm": "UOBK-RCM",
    "cyclic": "Cyclic",
    "kaczmarz": "Kaczmarz",
    "rk": "RK",
    "motzkin": "Motzkin",
    "grk": "GRK",
    "rek": "REK",
}


def method_name(method: str) -> str:
    """As the literature writes it, with any options after it."""
    name, bracket, options = method.partition("(")
    return METHOD_NAMES.get(name, name) + f" ({options.replace('=', ' = ')}" * bool(bracket)


def published(number: int) -> pd.DataFrame:
    """A table as printed, errors included, indexed by its first column."""
    path = DATA / "published" / f"table{number:02}.csv"
    return pd.read_csv(path, index_col=0, na_values=["NAN"])


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's numbers, marked so that our tables do not round them."""
    rows = [list(map(Exact, row)) for row in table.to_numpy()]
    return pd.DataFrame(rows, table.index, table.columns, dtype=object)
