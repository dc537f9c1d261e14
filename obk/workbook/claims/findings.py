"""The headline findings, in sentences that are made from the verdicts."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from obk.workbook.claims.verdicts import PAPERS_OWN, Judged
from obk.workbook.readings import FACTORED, FRESH
from obk.workbook.recording.records import NotRecorded, Records
from obk.workbook.showing.formatting import text
from obk.workbook.showing.tables import completed, mean_speedup, speedups, summarise

HARD = 50  # iterations of OBK-RCM, above which there is much to gain


def gains(
    runs: pd.DataFrame, old: str = "obk-rcm", new: str = "least_shared", least: int = 0
) -> tuple[int, float, float]:
    """How many matrices both solve, of those on which the old method takes over `least` iterations;
    and there, its projections and its time over the new one's."""
    cells = summarise(runs[runs["method"] == old], "matrix")
    kept = runs[runs["matrix"].isin(cells.index[cells["iterations"] > least])]
    kept = kept[kept["method"].isin([old, new])]
    counts, times = (speedups(kept, cost, reference=new) for cost in ("projections", "seconds"))
    return int((counts["bound"] == "").sum()), mean_speedup(counts), mean_speedup(times)


def findings(judged: dict[str, Judged], folder: Path) -> list[str]:
    """In Markdown. One that the records cannot support is left out."""

    def holds(name: str, reading: str | None = None) -> str:
        return judged[name].under(reading or judged[name].reading).holds

    def verdict(name: str) -> str:
        return judged[name].best.verdict + judged[name].margin

    def gain(reading: str) -> str:
        found = judged["cpu"].under(reading)
        return f"{found.holds} cases ({found.ours.partition(' (')[0]})"

    zeros, as_given = "diagonal of zeros", "the given order, k = 2"
    shuffled = judged["rcm_helps"].under("a scattered order, k = 2")
    harm = judged["rcm_helps"].under(as_given).ours.rpartition("; ")[2]
    ones = [holds("criterion", f"diagonal of ones, {cost}") for cost in (FRESH, FACTORED)]
    with_ones = "" if "–" in ones else f" With ones on the diagonal, it is {' and '.join(ones)}."
    lines = [
        f"**OBK-RCM's iteration counts: {verdict('own_iterations')}. The baselines': "
        f"{verdict('baseline_iterations')}.** Ours are within a factor 2 of the paper's on "
        f"{holds('own_iterations')} matrices, and for the baselines in "
        f"{holds('baseline_iterations')} cases at best ({judged['baseline_iterations'].reading}).",
        f"**10 to 50 times less time: {verdict('cpu')}.** A baseline takes at least 10 times as "
        f"long in {gain(FRESH)} if every step factors its block afresh, which we partly estimate, "
        f"but in {gain(FACTORED)} if each block is factored once. On these matrices the paper has "
        f"{gain(PAPERS_OWN)}. A baseline that never converges counts as a case, but not in a "
        "median.",
        f"**The criterion for k on Muu: {verdict('muu_criterion')}. In general: "
        f"{verdict('criterion')}.** With zeros on the diagonal of the table of cosines between "
        f"blocks, {holds('muu_criterion', zeros)} of its measures pick the paper's k. Its pick is "
        f"within 25% of the least time on {holds('criterion', f'{zeros}, {FRESH}')} matrices if "
        f"blocks are factored afresh, and on {holds('criterion', f'{zeros}, {FACTORED}')} if once."
        f"{with_ones}",
        f"**The gain from RCM, on scattered matrices: {shuffled.verdict}.** It saves a tenth "
        f"of the iterations or more on {shuffled.holds} matrices "
        f"that we shuffle. In the order that they come in, it does so on "
        f"{holds('rcm_helps', as_given)}, and {harm}.",
        f"**The gain from visiting orthogonal blocks in pairs: {verdict('pairing_helps')}.** It "
        f"saves as much as a tenth of the iterations on {holds('pairing_helps')} matrices.",
        f"**The rate in Theorem 1: {verdict('theorem_1')}.** The method converges on "
        f"{holds('converges')} test systems, some of which we built from two or three rows. The "
        f"printed rate holds on {holds('theorem_1', 'λ over all blocks')}, and on "
        f"{holds('theorem_1', 'λ of A itself')} if its eigenvalues are taken from A rather than "
        "from the blocks.",
    ]
    with suppress(NotRecorded):
        frames = Records(folder, "11_improvements").frame
        hard, *on_hard = gains(completed(frames("runs")), least=HARD)
        unseen, *on_unseen = gains(completed(frames("samples")))
        lines.append(
            "**Our own blocks are cut where the fewest columns are shared, and overlap.** "
            f"On the {hard} matrices where OBK-RCM takes over {HARD} iterations, they need "
            f"{_savings(*on_hard)}; we designed them on those. On {unseen} unseen matrices that "
            f"both solve, they need {_savings(*on_unseen)}."
        )
    return [line for line in lines if "–" not in line and "no runs" not in line]


def _savings(steps: float, time: float) -> str:
    return f"{_fewer(steps, 'fewer', 'more')} projections and {_fewer(time, 'less', 'more')} time"


def _fewer(gain: float, better: str, worse: str) -> str:
    return f"{text(max(gain, 1 / gain), 2)} times {better if gain >= 1 else worse}"
