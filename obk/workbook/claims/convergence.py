"""Claims about why and how fast the method converges (sections 3.1, 3.3 and 3.4)."""

import pandas as pd

from obk.workbook.claims.rules import at_least, count, measured_ratios, only, span
from obk.workbook.claims.verdicts import Aside, Finding, Findings, claim
from obk.workbook.published import published
from obk.workbook.readings import OURS, USUAL_K, Frames, joined, optional
from obk.workbook.showing.tables import speedups

NOTEBOOK = "02_convergence"
ROUNDING = 1e-12
ORTHOGONAL = 0.174  # the cosine of 80°

EIGENVALUES_OF_A = "λ of A itself"
CENTROID_ANGLE = "the angle between the centroids"
SHUFFLED = Aside("our own experiment on shuffled matrices")


def _systems(frames: Frames) -> pd.DataFrame:
    """Join the systems in the plane, which have no matrix name, and the larger ones."""
    return joined([frames("two rows"), optional(frames, "three rows"), frames("rates")])


def is_kept(systems: pd.DataFrame, bound: str) -> pd.Series:
    """Whether the run on each system stayed under a bound, and a run of any length would.

    The column `above_<bound>` says by how much the run exceeded the bound. `true_gain` is the share
    of the error that an iteration removes in the long run, and `<bound>_gain`, if it is there, is
    the share that the bound promises.
    """
    stayed_under = systems[f"above_{bound}"] <= ROUNDING
    promised_gain = systems.get(f"{bound}_gain", 0)
    is_slower = systems["true_gain"] < promised_gain - 1e-9
    return stayed_under & ~is_slower


def _test_bounds(systems: pd.DataFrame, bounds: dict[str, str]) -> Findings:
    """Test each reading's bound on the systems for which it was measured."""
    findings = {}
    for reading, bound in bounds.items():
        column = f"above_{bound}"
        if column not in systems:
            continue
        measured = systems.dropna(subset=column)
        holds = is_kept(measured, bound)
        ours = f"The bound fails on {count(~holds)} small test systems."
        findings[reading] = Finding(ours, holds)
    return findings


@claim(
    NOTEBOOK,
    text="OBK-RCM converges linearly to A†f (Theorem 1)",
    paper="for any consistent system",
    rule="in the long run every iteration removes a share of the error",
    is_theorem=True,
)
def converges(frames: Frames) -> Finding:
    """Each system is a case, which holds if its true rate is below 1."""
    gains = _systems(frames)["true_gain"]
    return Finding(f"The error falls steadily on {count(gains > 0)} test systems.", gains > 0)


@claim(
    NOTEBOOK,
    text="It converges at least at the rate of Theorem 1",
    is_main=True,
    paper="(1 − λmin/λmax)^(jk)",
    rule="neither a run nor the true rate breaks the bound",
    is_theorem=True,
)
def theorem_1(frames: Frames) -> Findings:
    """Each system is a case, under each meaning of λ."""
    bounds = {OURS: "theorem", EIGENVALUES_OF_A: "theorem_on_a"}
    return _test_bounds(_systems(frames), bounds)


@claim(
    NOTEBOOK,
    text="Equation 3.16 bounds the error of two blocks",
    paper="(1 − λmin/λmax) cos^(2j−2) θ",
    rule="the RSE never exceeds the bound",
    is_theorem=True,
)
def equation_3_16(frames: Frames) -> Findings:
    """Each system of two blocks is a case, under each meaning of θ and λ."""
    bounds = {
        OURS: "principal_equation",
        EIGENVALUES_OF_A: "equation_on_a",
        CENTROID_ANGLE: "equation",
    }
    return _test_bounds(_systems(frames).query("k == 2"), bounds)


@claim(
    NOTEBOOK,
    text="Each projection after the first gains cos θ (eq. 3.15)",
    paper="cos^(2j−2) θ",
    rule="with two blocks, the RSE never exceeds that",
    is_theorem=True,
)
def equation_3_15(frames: Frames) -> Findings:
    """Each system of two blocks is a case, under each meaning of θ."""
    bounds = {OURS: "bound", CENTROID_ANGLE: "centroid_bound"}
    return _test_bounds(_systems(frames).query("k == 2"), bounds)


def _percent_orthogonal(cosines: list[float]) -> float:
    return 100 * (pd.Series(cosines) < ORTHOGONAL).mean()


@claim(
    NOTEBOOK,
    text="After RCM the blocks are orthogonal to each other",
    paper="section 3.3",
    rule="over half of a matrix's pairs of blocks meet at 80° or more, at one k",
)
def orthogonal_blocks(frames: Frames) -> Finding:
    """Each matrix is a case at each k, since the paper says this of any number of blocks."""
    angles = frames("angles")
    percent = angles["principal"].map(_percent_orthogonal).dropna()
    by_k = [f"{span(shares, '%')} at k = {k}" for k, shares in percent.groupby(angles["k"])]
    return Finding(f"The share of orthogonal pairs is {', and '.join(by_k)}.", percent > 50)


@claim(
    NOTEBOOK,
    text="A small centroid cosine shows that blocks which overlap are orthogonal",
    paper="cosine below 0.02",
    rule="such a pair's smallest principal angle is above 80°",
)
def centroid_proxy(frames: Frames) -> Findings:
    """Each pair of blocks that shares a column and passes the paper's test is a case.

    An aside also counts the pairs that pass it and share no column.
    """
    angles = frames("angles")
    if "overlap" not in angles:
        return {}
    pairs = angles.explode(["centroid", "principal", "overlap"]).dropna(subset="centroid")
    called_orthogonal = pairs[pairs["centroid"] < pairs["thr"]]
    cosines = called_orthogonal["principal"].astype(float)
    overlap = called_orthogonal["overlap"].astype(bool)
    holds = cosines < ORTHOGONAL

    ours = f"The true cosine of such a pair is {span(cosines[overlap])}."
    with_all = Finding(f"{(~overlap).sum()} more pairs share no column.", holds)
    return {OURS: Finding(ours, holds[overlap]), Aside("all such pairs"): with_all}


def _ablation(frames: Frames) -> pd.DataFrame:
    """The runs with and without each mechanism on the paper's matrices, which alone judge them."""
    return only(frames("ablation"), published(4).index)


def _gain(mechanism: str, without: pd.DataFrame, with_it: pd.DataFrame) -> Finding:
    """Test that a mechanism saves iterations."""
    runs = pd.concat([without.assign(method="without"), with_it.assign(method="obk-rcm")])
    pairs = speedups(runs, "iterations")
    holds = at_least(pairs, 1.1)
    ours = (
        f"{mechanism} saves a tenth of the iterations or more on {count(holds)} matrices, and adds "
        f"as many on {(measured_ratios(pairs) <= 1 / 1.1).sum()}."
    )
    return Finding(ours, holds)


@claim(
    NOTEBOOK,
    text="Reordering by RCM speeds up convergence",
    paper="most of all on scattered patterns",
    rule="without RCM, blocks taken in turn need at least 10% more iterations",
    is_main=True,
)
def rcm_helps(frames: Frames) -> Findings:
    """Each matrix is a case, with a reading for each k.

    The shuffled matrices are not the paper's, so they are an aside.
    """
    findings: Findings = {}
    for k, runs in _ablation(frames).groupby("k"):
        in_turn = runs.query("~reorder & thr == 0")
        obk_rcm = runs[runs["reorder"] & (runs["thr"] == runs["thr"].max())]
        findings[OURS if k == USUAL_K else f"k = {k}"] = _gain("RCM", in_turn, obk_rcm)

    scattered = optional(frames, "scattered")
    if len(scattered):
        without = scattered[scattered["method"] == "scattered"]
        with_rcm = scattered[scattered["method"] == "scattered_rcm"]
        findings[SHUFFLED] = _gain("RCM", without, with_rcm)
    return findings


@claim(
    NOTEBOOK,
    text="Visiting orthogonal blocks in pairs speeds up convergence",
    paper="one of two mechanisms",
    rule="without pairing, OBK-RCM needs at least 10% more iterations",
    is_main=True,
)
def pairing_helps(frames: Frames) -> Finding:
    """Each matrix is a case, at the largest k that was run.

    Two blocks have only one order, so they cannot judge this. With thr = 0, pairing is off.
    """
    runs = _ablation(frames)
    k = runs["k"].max()
    if k <= USUAL_K:
        return Finding("", [])
    runs = runs[runs["reorder"] & (runs["k"] == k)]
    return _gain(f"With {k} blocks, pairing", runs.query("thr == 0"), runs.query("thr > 0"))


CLAIMS = (
    converges,
    theorem_1,
    equation_3_16,
    equation_3_15,
    orthogonal_blocks,
    centroid_proxy,
    rcm_helps,
    pairing_helps,
)
