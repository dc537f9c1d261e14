"""What a claim is, and how its cases lead to a verdict.

A claim's function returns, for each reading of the paper, our figure in words and whether each
case holds. Under one reading it is replicated if 3/4 of the cases hold, or over half where the
paper says "in most cases"; partly if 1/4 do; and otherwise not replicated. A theorem must hold in
every case. With no cases it is not testable. The claim gets the best verdict of its readings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from obk.workbook.readings import Frames, Reading
from obk.workbook.showing.formatting import MISSING, VERDICTS


class Aside(Reading):
    """The name of cases that are shown with a claim's readings, but decide no verdict."""


AS_PRINTED = Reading("as printed")
PAPERS_OWN = Aside("the paper's own numbers")


class Finding(NamedTuple):
    """What the runs say of a claim under one reading.

    Attributes
    ----------
    ours
        Our figure, in words. It is empty, or `MISSING`, if the runs give none.
    holds
        Whether each case holds, as a list or a Series.
    headline
        A short form of `ours` for the headline findings to quote, if there is one.
    """

    ours: str
    holds: Any
    headline: str | None = None


Findings: TypeAlias = dict[str, Finding]
"""A finding for each reading."""
Test: TypeAlias = Callable[[Frames], Finding | Findings]


@dataclass(frozen=True)
class Claim:
    """One claim of the paper. Calling it runs its test.

    Attributes
    ----------
    notebook
        The notebook whose records decide it.
    text
        The claim, in a few words.
    paper
        The figure that the paper gives.
    rule
        When a case holds, in words. It is empty if we cannot test the claim.
    is_theorem
        Whether every case must hold.
    says_most
        Whether the paper claims it only "in most cases".
    test
        Takes the notebook's experiments, and returns one finding or one for each reading.
    """

    notebook: str
    text: str
    paper: str
    rule: str
    is_theorem: bool
    says_most: bool
    test: Test

    def __call__(self, frames: Frames) -> Finding | Findings:
        return self.test(frames)


def claim(
    notebook: str, text: str, paper: str, rule: str, *, is_theorem: bool = False, most: bool = False
) -> Callable[[Test], Claim]:
    """Make a claim of the function that tests it. It is judged once its module's `CLAIMS` lists it.

    Parameters
    ----------
    notebook, text, paper, rule, is_theorem
        As in `Claim`.
    most
        Whether the paper claims it only "in most cases".

    Returns
    -------
    callable
        A decorator, which turns the function into a `Claim`.
    """

    def with_test(test: Test) -> Claim:
        return Claim(notebook, text, paper, rule, is_theorem, most, test)

    return with_test


def verdict(holds: Sequence[bool], is_theorem: bool = False, says_most: bool = False) -> str:
    """Give the verdict on a claim under one reading.

    Parameters
    ----------
    holds
        Whether each case holds.
    is_theorem, says_most
        As in `Claim`.

    Returns
    -------
    str
        "replicated", "partly", "not replicated" or "not testable".
    """
    if not holds:
        return "not testable"
    share = sum(holds) / len(holds)
    needed = 1 if is_theorem else 0.75
    if share >= needed or (says_most and share > 0.5):
        return "replicated"
    if share >= 0.25 and not is_theorem:
        return "partly"
    return "not replicated"


@dataclass(frozen=True)
class Outcome:
    """How a claim fares under one reading.

    Attributes
    ----------
    ours, headline
        As in `Finding`.
    verdict
        The verdict under this reading.
    holding
        How many cases hold.
    cases
        How many cases the runs decide.
    """

    ours: str = "no runs to judge by"
    verdict: str = "not testable"
    holding: int = 0
    cases: int = 0
    headline: str | None = None

    @property
    def holds(self) -> str:
        """The count of cases that hold, in words such as "3 of 4"."""
        return f"{self.holding} of {self.cases}" if self.cases else MISSING


@dataclass(frozen=True)
class Judged:
    """A claim, with its outcome under every reading.

    Attributes
    ----------
    number
        Its place in the table of all claims, from 1.
    claim
        The claim itself.
    outcomes
        The outcome under each reading that has a figure or a case.
    """

    number: int
    claim: Claim
    outcomes: dict[str, Outcome]

    def under(self, reading: str) -> Outcome:
        """Look up the outcome under a `reading`.

        Returns
        -------
        Outcome
            One that is not testable, if the records do not have that reading.
        """
        return self.outcomes.get(reading, Outcome())

    @property
    def _deciding(self) -> dict[str, Outcome]:
        """The outcomes that are not asides."""
        return {
            name: outcome for name, outcome in self.outcomes.items() if not isinstance(name, Aside)
        }

    @property
    def reading(self) -> str:
        """The first reading that replicates the claim, or else the one that comes nearest.

        One that decides under half as many cases as another cannot carry the verdict.
        """
        outcomes = self._deciding
        if not outcomes:
            return MISSING
        most_cases = max(outcome.cases for outcome in outcomes.values())

        def rank(name: str) -> tuple[bool, int, float]:
            outcome = outcomes[name]
            has_too_few = outcome.cases < most_cases / 2
            share = outcome.holding / max(outcome.cases, 1)
            if outcome.verdict == "replicated":
                share = 1  # these all tie, so the first wins
            return has_too_few, list(VERDICTS).index(outcome.verdict), -share

        return min(outcomes, key=rank)

    @property
    def best(self) -> Outcome:
        """The outcome that gives the claim its verdict."""
        return self.under(self.reading)

    @property
    def margin(self) -> str:
        """Words to put after a verdict that a single case decides, and otherwise none."""
        best = self.best
        if self.claim.is_theorem or not 0 < best.holding < best.cases:
            return ""

        def verdict_with(holding: int) -> str:
            holds = [case < holding for case in range(best.cases)]
            return verdict(holds, says_most=self.claim.says_most)

        with_one_more = verdict_with(best.holding + 1)
        if with_one_more != best.verdict:
            return f" (one case short of {with_one_more})"
        if verdict_with(best.holding - 1) != best.verdict:
            return " (with no case to spare)"
        return ""

    @property
    def others(self) -> str:
        """The readings that change the verdict, in a sentence for each other verdict."""
        sentences = []
        for other in VERDICTS:
            if other in (self.best.verdict, "not testable"):
                continue
            names = [name for name, outcome in self._deciding.items() if outcome.verdict == other]
            if len(names) > 4:
                names = [*names[:3], f"and {len(names) - 3} more"]
            if names:
                sentences.append(f"{other.capitalize()}: {'; '.join(names)}.")
        return " ".join(sentences) if sentences else MISSING
