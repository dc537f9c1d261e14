"""The headline findings, in sentences that are made from the verdicts.

Each private function writes one finding, or returns None if the records lack a figure for it.
"""

import math
from pathlib import Path

import pandas as pd

from obk.workbook.claims import convergence, settings
from obk.workbook.claims.rules import measured_ratios
from obk.workbook.claims.verdicts import PAPERS_OWN, Judged, Outcome
from obk.workbook.readings import FACTORED, FRESH
from obk.workbook.recording.records import NotRecorded, Records
from obk.workbook.showing.formatting import text
from obk.workbook.showing.tables import completed, mean_speedup, speedups, summarise

HARD = 50  # iterations of OBK-RCM, above which there is much to gain


def gains(
    runs: pd.DataFrame, old: str = "obk-rcm", new: str = "least_shared", least: int = 0
) -> tuple[int, float, float]:
    """Measure what a new method gains over an old one.

    Parameters
    ----------
    runs
        Runs of both methods. Those of any other are ignored.
    old, new
        The names of the two methods.
    least
        A matrix counts only if the old method takes more iterations than this on it.

    Returns
    -------
    matrices : int
        How many of those matrices both methods solve.
    projections, seconds : float
        The old method's cost over the new one's there, in the geometric mean. NaN if there is none.
    """
    cells = summarise(runs[runs["method"] == old], "matrix")
    matrices = cells.index[cells["iterations"] > least]
    kept = runs[runs["matrix"].isin(matrices) & runs["method"].isin([old, new])]
    projections = speedups(kept, "projections", reference=new)
    seconds = speedups(kept, "seconds", reference=new)
    return len(measured_ratios(projections)), mean_speedup(projections), mean_speedup(seconds)


def findings(judged: dict[str, Judged], folder: Path) -> list[str]:
    """Write the headline findings.

    Parameters
    ----------
    judged
        All the claims, from `evidence`.
    folder
        The folder of records, for the finding on our own blocks, which is no claim of the paper's.

    Returns
    -------
    list of str
        A paragraph of Markdown for each finding that the records can support.
    """
    paragraphs = [
        _iteration_counts(judged["own_iterations"], judged["baseline_iterations"]),
        _cpu_time(judged["cpu"]),
        _criterion(judged["muu_criterion"], judged["criterion"]),
        _gain_from_rcm(judged["rcm_helps"]),
        _gain_from_pairing(judged["pairing_helps"]),
        _rate(judged["theorem_1"], judged["converges"]),
        _our_blocks(folder),
    ]
    return [paragraph for paragraph in paragraphs if paragraph is not None]


def _have_cases(*outcomes: Outcome) -> bool:
    return all(outcome.cases > 0 for outcome in outcomes)


def _verdict(judged: Judged) -> str:
    return judged.best.verdict + judged.margin


def _iteration_counts(obk_rcm: Judged, baselines: Judged) -> str | None:
    if not _have_cases(obk_rcm.best, baselines.best):
        return None
    return (
        f"**OBK-RCM's iteration counts: {_verdict(obk_rcm)}. The baselines': "
        f"{_verdict(baselines)}.** Ours are within a factor 2 of the paper's on "
        f"{obk_rcm.best.holds} matrices, and for the baselines in {baselines.best.holds} cases at "
        f"best ({baselines.reading})."
    )


def _cpu_time(cpu: Judged) -> str | None:
    outcomes = [cpu.under(reading) for reading in (FRESH, FACTORED, PAPERS_OWN)]
    if not _have_cases(*outcomes) or any(outcome.headline is None for outcome in outcomes):
        return None
    fresh, factored, paper = (f"{outcome.holds} cases ({outcome.headline})" for outcome in outcomes)
    return (
        f"**10 to 50 times less time: {_verdict(cpu)}.** A baseline takes at least 10 times as "
        f"long in {fresh} if every step factors its block afresh, which we partly estimate, but in "
        f"{factored} if each block is factored once. On these matrices the paper has {paper}. A "
        "baseline that never converges counts as a case, but not in a median."
    )


def _criterion(on_muu: Judged, in_general: Judged) -> str | None:
    muu = on_muu.under(settings.diagonal_reading("zeros"))
    fresh = in_general.under(settings.diagonal_reading("zeros", FRESH))
    factored = in_general.under(settings.diagonal_reading("zeros", FACTORED))
    if not _have_cases(muu, fresh, factored):
        return None
    paragraph = (
        f"**The criterion for k on Muu: {_verdict(on_muu)}. In general: {_verdict(in_general)}.** "
        f"With zeros on the diagonal of the table of cosines between blocks, {muu.holds} of its "
        f"measures pick the paper's k. Its pick is within 25% of the least time on {fresh.holds} "
        f"matrices if blocks are factored afresh, and on {factored.holds} if once."
    )

    fresh = in_general.under(settings.diagonal_reading("ones", FRESH))
    factored = in_general.under(settings.diagonal_reading("ones", FACTORED))
    if _have_cases(fresh, factored):
        paragraph += f" With ones on the diagonal, it is {fresh.holds} and {factored.holds}."
    return paragraph


def _gain_from_rcm(rcm_helps: Judged) -> str | None:
    scattered = rcm_helps.under(convergence.SCATTERED)
    as_given = rcm_helps.under(convergence.order_reading(k=2, reorder=False))
    if not _have_cases(scattered, as_given):
        return None
    return (
        f"**The gain from RCM, on scattered matrices: {scattered.verdict}.** It saves a tenth of "
        f"the iterations or more on {scattered.holds} matrices that we shuffle. In the order that "
        f"they come in, it does so on {as_given.holds}, and {as_given.headline}."
    )


def _gain_from_pairing(pairing_helps: Judged) -> str | None:
    if not _have_cases(pairing_helps.best):
        return None
    return (
        f"**The gain from visiting orthogonal blocks in pairs: {_verdict(pairing_helps)}.** It "
        f"saves as much as a tenth of the iterations on {pairing_helps.best.holds} matrices."
    )


def _rate(theorem_1: Judged, converges: Judged) -> str | None:
    from_blocks = theorem_1.under(convergence.EIGENVALUES_OF_BLOCKS)
    from_a = theorem_1.under(convergence.EIGENVALUES_OF_A)
    if not _have_cases(converges.best, from_blocks, from_a):
        return None
    return (
        f"**The rate in Theorem 1: {_verdict(theorem_1)}.** The method converges on "
        f"{converges.best.holds} test systems, some of which we built from two or three rows. The "
        f"printed rate holds on {from_blocks.holds}, and on {from_a.holds} if its eigenvalues are "
        "taken from A rather than from the blocks."
    )


def _our_blocks(folder: Path) -> str | None:
    records = Records(folder, "11_improvements")
    try:
        hard, *on_hard = gains(completed(records.frame("runs")), least=HARD)
        unseen, *on_unseen = gains(completed(records.frame("samples")))
    except NotRecorded:
        return None
    if any(math.isnan(gain) for gain in on_hard + on_unseen):
        return None
    return (
        "**Our own blocks are cut where the fewest columns are shared, and overlap.** "
        f"On the {hard} matrices where OBK-RCM takes over {HARD} iterations, they need "
        f"{_savings(*on_hard)}; we designed them on those. On {unseen} unseen matrices that "
        f"both solve, they need {_savings(*on_unseen)}."
    )


def _savings(projections: float, seconds: float) -> str:
    return f"{_times(projections, 'fewer')} projections and {_times(seconds, 'less')} time"


def _times(gain: float, better: str) -> str:
    """Word a gain as "3 times fewer", say, and a loss as "3 times more"."""
    if gain >= 1:
        return f"{text(gain, 2)} times {better}"
    return f"{text(1 / gain, 2)} times more"
