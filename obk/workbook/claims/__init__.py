"""The paper's quantitative claims, each judged from recorded runs by a stated rule."""

from obk.workbook.claims import convergence, nonsquare, ordering, settings, table4  # noqa: F401
from obk.workbook.claims.verdicts import judge, show

__all__ = ["judge", "show"]
