"""Claims about why and how fast the method converges (sections 3.1, 3.3 and 3.4)."""

import pandas as pd

from obk.workbook.claims.rules import at_least, measured_ratios, span
from obk.workbook.claims.verdicts import Aside, Finding, Findings, claim
from obk.workbook.readings import Frames, joined, optional
from obk.workbook.showing.tables import speedups

NOTEBOOK = "02_convergence"
ROUNDING = 1e-12
ORTHOGONAL = 0.174  # the cosine of 80°

# Readings that the headline findings quote.
EIGENVALUES_OF_BLOCKS = "λ over all blocks"
EIGENVALUES_OF_A = "λ of A itself"
SCATTERED = "a scattered order, k = 2"


def order_reading(k: int, reorder: bool) -> str:
    """Name the runs with `k` blocks, whose rows RCM did or did not `reorder`.

    Returns
    -------
    str
        The name of that reading.
    """
    order = "after RCM" if reorder else "the given order"
    return f"{order}, k = {k}"


def _systems(frames: Frames) -> pd.DataFrame:
    """Join the systems in the plane, which have no matrix name, and the larger ones."""
    return joined([frames("two rows"), optional(frames, "three rows"), frames("rates")])


def is_kept(systems: pd.DataFrame, bound: str) -> pd.Series:
    """Test whether the run on each system stayed under a bound, and a run of any length would.

    Parameters
    ----------
    systems
        A row for each system. `true_gain` is the share of the error that an iteration removes in
        the long run.
    bound
        The name of the bound. The column `above_<bound>` says by how much the run exceeded it, and
        `<bound>_gain`, if it is there, what share it promises.

    Returns
    -------
    Series
        Whether each system keeps the bound.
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
        if measured.empty:
            continue
        holds = is_kept(measured, bound)
        in_plane = holds[measured["matrix"].isna()]
        larger = holds[measured["matrix"].notna()]
        ours = (
            f"broken on {(~in_plane).sum()} of {len(in_plane)} systems in the plane "
            f"and {(~larger).sum()} of {len(larger)} larger ones"
        )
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
    """Test that the true rate of each system in `frames` is below 1.

    Returns
    -------
    Finding
        A case for each system.
    """
    gains = _systems(frames)["true_gain"]
    return Finding(f"the share removed: {span(gains)}", gains > 0)


@claim(
    NOTEBOOK,
    text="Its rate is at least that of Theorem 1",
    paper="(1 − λmin/λmax)^(jk)",
    rule="neither a run nor the true rate breaks the bound",
    is_theorem=True,
)
def theorem_1(frames: Frames) -> Findings:
    """Test the bound of Theorem 1 on the systems in `frames`.

    Returns
    -------
    Findings
        For each meaning of λ, a case for each system.
    """
    bounds = {EIGENVALUES_OF_BLOCKS: "theorem", EIGENVALUES_OF_A: "theorem_on_a"}
    return _test_bounds(_systems(frames), bounds)


@claim(
    NOTEBOOK,
    text="Equation 3.16 bounds the error of two blocks",
    paper="(1 − λmin/λmax) cos^(2j−2) θ",
    rule="the RSE never exceeds the bound",
    is_theorem=True,
)
def equation_3_16(frames: Frames) -> Findings:
    """Test equation 3.16 on the systems of two blocks in `frames`.

    Returns
    -------
    Findings
        For each meaning of θ and λ, a case for each system.
    """
    bounds = {
        "principal angle": "principal_equation",
        f"principal angle, {EIGENVALUES_OF_A}": "equation_on_a",
        "angle of the centroids": "equation",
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
    """Test equation 3.15 on the systems of two blocks in `frames`.

    Returns
    -------
    Findings
        For each meaning of θ, a case for each system.
    """
    bounds = {"principal angle": "bound", "angle of the centroids": "centroid_bound"}
    return _test_bounds(_systems(frames).query("k == 2"), bounds)


def _percent_orthogonal(cosines: list[float]) -> float:
    return 100 * (pd.Series(cosines) < ORTHOGONAL).mean()


@claim(
    NOTEBOOK,
    text="After RCM the blocks are orthogonal to each other",
    paper="section 3.3",
    rule="over half of a matrix's pairs of blocks meet at 80° or more",
)
def orthogonal_blocks(frames: Frames) -> Findings:
    """Count the orthogonal pairs of blocks, by the principal angles in `frames`.

    Returns
    -------
    Findings
        For each k, a case for each matrix.
    """
    findings = {}
    for k, rows in frames("angles").groupby("k"):
        percent = rows["principal"].map(_percent_orthogonal).dropna()
        findings[f"k = {k}"] = Finding(f"orthogonal pairs: {span(percent, '%')}", percent > 50)
    return findings


@claim(
    NOTEBOOK,
    text="A small centroid cosine shows that blocks which overlap are orthogonal",
    paper="cosine below 0.02",
    rule="such a pair's smallest principal angle is above 80°",
)
def centroid_proxy(frames: Frames) -> Findings:
    """Check the pairs of blocks in `frames` that the paper's test calls orthogonal.

    Returns
    -------
    Findings
        A case for each such pair that shares a column, and as an aside for each such pair at all.
    """
    angles = frames("angles")
    if "overlap" not in angles:
        return {}
    pairs = angles.explode(["centroid", "principal", "overlap"]).dropna(subset="centroid")
    called_orthogonal = pairs[pairs["centroid"] < pairs["thr"]]
    cosines = called_orthogonal["principal"].astype(float)
    overlap = called_orthogonal["overlap"].astype(bool)
    holds = cosines < ORTHOGONAL

    ours = ""
    if overlap.any():
        ours = (
            f"principal cosine {span(cosines[overlap])}; "
            f"{(~overlap).sum()} more share no column, so are orthogonal by any measure"
        )
    return {
        "pairs that share a column": Finding(ours, holds[overlap]),
        Aside("with those that share none"): Finding(f"principal cosine {span(cosines)}", holds),
    }


def _gain(without: pd.DataFrame, with_it: pd.DataFrame) -> Finding:
    """Test that a mechanism saves iterations. The headline says how often it adds some."""
    runs = pd.concat([without.assign(method="without"), with_it.assign(method="obk-rcm")])
    pairs = speedups(runs, "iterations")
    ratios = measured_ratios(pairs)
    harm = f"adds iterations on {(ratios < 1).sum()}"
    ours = f"iterations without over with: {span(ratios)}; {harm}"
    return Finding(ours, at_least(pairs, 1.1), headline=harm)


@claim(
    NOTEBOOK,
    text="RCM speeds up convergence",
    paper="most of all on scattered patterns",
    rule="without RCM, blocks taken in turn need at least 10% more iterations",
)
def rcm_helps(frames: Frames) -> Findings:
    """Compare the runs in `frames` with and without RCM.

    Returns
    -------
    Findings
        For the given order at each k, and for a shuffled order, a case for each matrix.
    """
    findings = {}
    for k, runs in frames("ablation").groupby("k"):
        in_turn = runs.query("~reorder & thr == 0")
        obk_rcm = runs[runs["reorder"] & (runs["thr"] == runs["thr"].max())]
        findings[order_reading(k, reorder=False)] = _gain(in_turn, obk_rcm)

    scattered = optional(frames, "scattered")
    if len(scattered):
        without = scattered[scattered["method"] == "scattered"]
        with_rcm = scattered[scattered["method"] == "scattered_rcm"]
        findings[SCATTERED] = _gain(without, with_rcm)
    return findings


@claim(
    NOTEBOOK,
    text="Pairing orthogonal blocks speeds up convergence",
    paper="one of two mechanisms",
    rule="no pairing needs at least 10% more iterations",
)
def pairing_helps(frames: Frames) -> Findings:
    """Compare the runs in `frames` with and without pairing, which thr = 0 turns off.

    Returns
    -------
    Findings
        For each order of the rows and each k, from the largest, a case for each matrix.
    """
    settings = list(frames("ablation").groupby(["k", "reorder"]))
    findings = {}
    for (k, reorder), runs in reversed(settings):
        if k > 2:  # two blocks have only one order
            gain = _gain(runs.query("thr == 0"), runs.query("thr > 0"))
            findings[order_reading(k, reorder)] = gain
    return findings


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
