"""What a claim is, and how its cases lead to a verdict.

A claim's function returns, for each reading of the paper, our figure in words and whether each case
holds. Our reading gives the verdict, and the others only show whether it would change.

A claim is replicated if 3/4 of its cases hold, or over half where the paper says "in most cases";
partly if 1/4 do; and otherwise not replicated. A theorem must hold in every case, and one
counterexample makes it false. With no cases a claim is not testable.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from obk.workbook.readings import OURS, Frames, Reading
from obk.workbook.showing.formatting import MISSING, Badge

REPLICATED = Badge.of("replicated", sign="●", latex_sign=r"$\bullet$", colour="#0b6b4f")
PARTLY = Badge.of("partly", sign="◐", latex_sign=r"$\odot$", colour="#8a5a00")
NOT_REPLICATED = Badge.of("not replicated", sign="✕", latex_sign=r"$\times$", colour="#b3261e")
FALSE = Badge.of("false", sign="✕", latex_sign=r"$\times$", colour="#7a1712")
NOT_TESTABLE = Badge.of("not testable", sign="○", latex_sign=r"$\circ$", colour="#666666")
VERDICTS = (REPLICATED, PARTLY, NOT_REPLICATED, FALSE, NOT_TESTABLE)


class Aside(Reading):
    """The name of cases that are shown with a claim's readings, but decide no verdict."""


PAPERS_OWN = Aside("the paper's own numbers")


class Finding(NamedTuple):
    """What the runs say of a claim under one reading.

    Attributes
    ----------
    ours
        Our figure, in words. Without any case it is shown only if the claim has no rule.
    holds
        Whether each case holds, as a list or a Series.
    """

    ours: str
    holds: Any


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
    is_main
        Whether it is one of the few that the overview leads with.
    test
        Takes the notebook's experiments, and returns one finding or one for each reading.
    """

    notebook: str
    text: str
    paper: str
    rule: str
    test: Test
    is_theorem: bool = False
    says_most: bool = False
    is_main: bool = False

    def __call__(self, frames: Frames) -> Finding | Findings:
        return self.test(frames)


def claim(notebook: str, text: str, paper: str, rule: str, **flags: Any) -> Callable[[Test], Claim]:
    """A decorator that makes a `Claim` of its test. Its module's `CLAIMS` must list it."""
    return partial(Claim, notebook, text, paper, rule, **flags)


def verdict(holds: Sequence[bool], is_theorem: bool = False, says_most: bool = False) -> str:
    """The verdict on a claim under one reading, given whether each of its cases holds."""
    if not holds:
        return NOT_TESTABLE
    if is_theorem:
        return REPLICATED if all(holds) else FALSE
    share = sum(holds) / len(holds)
    if share >= 0.75 or (says_most and share > 0.5):
        return REPLICATED
    if share >= 0.25:
        return PARTLY
    return NOT_REPLICATED


@dataclass(frozen=True)
class Outcome:
    """How a claim fares under one reading.

    Attributes
    ----------
    ours
        As in `Finding`.
    verdict
        The verdict under this reading.
    holding
        How many cases hold.
    cases
        How many cases the runs decide.
    """

    ours: str = "no run decides it"
    verdict: str = NOT_TESTABLE
    holding: int = 0
    cases: int = 0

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
        """The outcome under a reading, which is "not testable" if the records lack it."""
        return self.outcomes.get(reading, Outcome())

    @property
    def outcome(self) -> Outcome:
        """The outcome under our reading, which gives the claim its verdict."""
        return self.under(OURS)

    @property
    def other_verdicts(self) -> dict[str, list[str]]:
        """Each verdict that differs from ours, with the readings that would give it."""
        deciding = {
            name: outcome for name, outcome in self.outcomes.items() if not isinstance(name, Aside)
        }
        found = {
            other: [name for name, outcome in deciding.items() if outcome.verdict == other]
            for other in VERDICTS
            if other not in (self.outcome.verdict, NOT_TESTABLE)
        }
        return {other: names for other, names in found.items() if names}

    @property
    def others(self) -> str:
        """The `other_verdicts`, in a sentence each."""
        sentences = [
            f"{other.capitalize()} with: {'; '.join(names)}."
            for other, names in self.other_verdicts.items()
        ]
        return " ".join(sentences) if sentences else MISSING
