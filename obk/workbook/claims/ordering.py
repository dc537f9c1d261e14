"""Claims about RCM and bandwidth (sections 3.1 and 3.2)."""

import pandas as pd

from obk.workbook.claims.rules import only, span
from obk.workbook.claims.verdicts import Finding, Findings, claim
from obk.workbook.published import published
from obk.workbook.readings import OURS, Frames, Reading, optional

NOTEBOOK = "01_bandwidth"
OTHER_ORDERINGS = ["colperm", "AMD", "dissection"]


def _forms(frames: Frames) -> dict[str, pd.DataFrame]:
    """The bandwidths of the random matrices under each reading of sprandn."""
    forms = {
        OURS: optional(frames, "spread"),
        Reading("denser matrices of the same kind"): optional(frames, "spread, denser"),
        Reading("uniform matrices"): frames("random"),
        Reading("rotated matrices"): optional(frames, "rotated"),
    }
    return {form: runs for form, runs in forms.items() if len(runs)}


@claim(
    NOTEBOOK,
    text="RCM narrows the band most of the four orderings",
    paper="4 of 4 sizes",
    rule="RCM has the smallest bandwidth, for a size and a density",
)
def narrowest(frames: Frames) -> Findings:
    """A case for each size and density of the random matrices."""
    findings = {}
    for form, runs in _forms(frames).items():
        installed = runs[OTHER_ORDERINGS].select_dtypes("number")
        ratios = runs["RCM"] / installed.min(axis=1)
        ours = (
            f"The ratio of RCM's bandwidth to the least of the {len(installed.columns)} others is "
            f"{span(ratios)}."
        )
        findings[form] = Finding(ours, ratios < 1)
    return findings


@claim(
    NOTEBOOK,
    text="RCM leaves random matrices a tiny band (Table 1)",
    paper="0.5 to 3% of n",
    rule="the bandwidth is at most 3% of n, for a size and a density",
)
def tiny_band(frames: Frames) -> Findings:
    """A case for each size and density. Our density was fitted to these very bandwidths."""
    findings = {}
    for form, runs in _forms(frames).items():
        percent = 100 * runs["RCM"] / runs["size"]
        ours = f"The bandwidth is {span(percent, '% of n')}."
        findings[form] = Finding(ours, percent <= 3)
    return findings


@claim(
    NOTEBOOK,
    text="Bandwidths before and after RCM (Table 2)",
    paper="reduced 3 to 25 times",
    rule="before is equal, and after is at most 25% above the paper's",
)
def real_bandwidths(frames: Frames) -> Finding:
    """A case for each matrix of Table 2."""
    ours = only(frames("structure"), published(2).index).set_index("matrix")
    paper = published(2).loc[ours.index]
    ratios = ours["after"] / paper["after"]
    holds = (ours["before"] == paper["before"]) & (ratios <= 1.25)
    return Finding(f"After RCM, the ratio of ours to the paper's is {span(ratios)}.", holds)


@claim(
    NOTEBOOK,
    text="RCM takes little time (Table 2)",
    paper="0.6 to 2.2 ms",
    rule="RCM takes under a quarter of an OBK-RCM solve, even one that factors once",
)
def cheap(frames: Frames) -> Finding:
    """A case for each matrix of Table 2."""
    times = only(frames("timing"), published(2).index).set_index("matrix")["seconds"]
    solves = frames("solves").groupby("matrix")["seconds"].mean()
    return Finding(f"RCM takes {span(1e3 * times, ' ms')}.", times < solves[times.index] / 4)


CLAIMS = (narrowest, tiny_band, real_bandwidths, cheap)
