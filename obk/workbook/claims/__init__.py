"""The paper's quantitative claims, each judged from recorded runs by a stated rule.

`ordering`, `convergence`, `table4`, `settings` and `nonsquare` state the claims, and each ends with
a list of them. `rules` has the tests that several claims share, and `verdicts` turns cases into a
verdict. `judging` runs the claims and tabulates them, and `findings` lists the main ones.
"""

from obk.workbook.claims.findings import findings
from obk.workbook.claims.judging import (
    evidence,
    judge,
    keep,
    main_table,
    show,
    summary,
    warn_of_own_runs,
)
from obk.workbook.claims.rules import at_least, count, span

__all__ = [
    "at_least",
    "count",
    "evidence",
    "findings",
    "judge",
    "keep",
    "main_table",
    "show",
    "span",
    "summary",
    "warn_of_own_runs",
]
