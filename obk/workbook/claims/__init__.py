"""The paper's quantitative claims, each judged from recorded runs by a stated rule.

`ordering`, `convergence`, `table4`, `settings` and `nonsquare` state the claims, and each ends with
a list of them. `rules` has the tests that several claims share, and `verdicts` turns cases into a
verdict. `judging` runs the claims and tabulates them.
"""

from obk.workbook.claims.judging import (
    evidence,
    keep,
    main_table,
    summary,
    warn_of_own_runs,
)
from obk.workbook.claims.rules import at_least, count, span

__all__ = [
    "at_least",
    "count",
    "evidence",
    "keep",
    "main_table",
    "span",
    "summary",
    "warn_of_own_runs",
]
