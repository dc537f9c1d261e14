"""Tables of the races in `peers`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from obk.workbook.measuring.peers import NOT_APPLICABLE, OURS
from obk.workbook.showing.names import method_name
from obk.workbook.summarising.ratios import geometric_mean

_BEST_PEER = "best peer"


@dataclass(frozen=True)
class Standings:
    """The results of some races, with a row for each system. Make them with `Standings.of`.

    A peer is a solver that is not obk's.

    Attributes
    ----------
    outcomes
        Each solver's seconds on each system, or why it has none.
    groups
        The name of the group that each system belongs to.
    choices
        What auto did on each system, as a sentence.
    routes
        The algorithm that auto ended on, in a word or two.
    """

    outcomes: pd.DataFrame
    groups: pd.Series
    choices: pd.Series
    routes: pd.Series

    @classmethod
    def of(cls, races: pd.DataFrame, groups: Any) -> "Standings":
        """The standings in some results of `peers.race`, without solvers that take no system.

        `groups` has the name of each matrix's group, or is one name for all.
        """
        races = races.set_index("matrix").rename_axis("Matrix")
        outcomes = pd.DataFrame(list(races["times"]), races.index, dtype=object)
        outcomes = outcomes.loc[:, (outcomes != NOT_APPLICABLE).any()]
        return cls(outcomes, pd.Series(groups, races.index), races["choice"], races.get("route"))

    @property
    def seconds(self) -> pd.DataFrame:
        """Each solver's seconds on each system, with NaN where it did not solve it."""
        return self.outcomes.apply(pd.to_numeric, errors="coerce").astype(float)

    @property
    def _peer_seconds(self) -> pd.DataFrame:
        return self.seconds.drop(columns=OURS, errors="ignore")

    @property
    def _seconds_with_best_peer(self) -> pd.DataFrame:
        best_peer = self._peer_seconds.min(axis=1).rename(_BEST_PEER)
        return pd.concat([best_peer, self.seconds], axis=1)

    @property
    def ratios(self) -> pd.DataFrame:
        """Each other solver's time over auto's, with the column "best peer" first."""
        seconds = self._seconds_with_best_peer
        return seconds.div(seconds["auto"], axis=0).drop(columns="auto")

    def mean(self, solver: str, group: str | None = None) -> float:
        """The geometric mean of a solver's time over auto's, on one group of systems or all.

        Only the systems that both solved count, and it is NaN if there is none.
        """
        ratios = self.ratios.reindex(columns=[solver])[solver]
        if group is not None:
            ratios = ratios[self.groups == group]
        return geometric_mean(ratios.dropna())

    def times(self) -> pd.DataFrame:
        """A table of every solver's milliseconds on every system, or of why it has none."""
        milliseconds = (1e3 * self.seconds).astype(object)
        return milliseconds.fillna(self.outcomes).rename(columns=method_name)

    def against_the_best(self, every_solver: bool = False) -> pd.DataFrame:
        """A table of auto against the quickest peer on each system, in milliseconds.

        With `every_solver` it shows the times of all the solvers, and not only of those two.
        """
        table = self.times()
        if not every_solver:
            table = table[["auto"]].copy()
        table.insert(1, "auto ended on", self.routes)
        table["Best peer"] = [
            row.idxmin() if row.notna().any() else None for _, row in self._peer_seconds.iterrows()
        ]
        if not every_solver:
            table["Its milliseconds"] = 1e3 * self._peer_seconds.min(axis=1)
        table["Its time / auto's"] = self.ratios[_BEST_PEER]
        return table

    def _count_applicable(self, solver: str, systems: pd.Index) -> int:
        """Count those of these systems that a solver applies to."""
        if solver == _BEST_PEER:
            return len(systems)
        return int((self.outcomes.loc[systems, solver] != NOT_APPLICABLE).sum())

    def summary(self) -> pd.DataFrame:
        """A table of how each solver does against auto on each group of systems.

        It counts only the systems that a solver applies to, and the mean ratio is geometric.
        """
        is_solved = self._seconds_with_best_peer.notna()
        solvers = ["auto", *self.ratios]
        rows = {}
        for group, ratios in self.ratios.assign(auto=1.0).groupby(self.groups, sort=False):
            systems = ratios.index
            for solver in solvers:
                applicable = self._count_applicable(solver, systems)
                if applicable == 0:
                    continue
                where_both_solved = ratios[solver].dropna()
                rows[group, method_name(solver)] = {
                    "Solved": f"{is_solved.loc[systems, solver].sum()} of {applicable}",
                    "Its time / auto's": geometric_mean(where_both_solved),
                    "Least ratio": where_both_solved.min(),
                    "Beats auto on": int((where_both_solved < 1).sum()),
                }
        return pd.DataFrame(rows, dtype=object).T.rename_axis(["Matrices", "Solver"])
