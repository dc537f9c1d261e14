"""Claims about why and how fast the method converges (sections 3.1, 3.3 and 3.4)."""

import pandas as pd

from obk.workbook.claims.verdicts import Aside, Finding, Findings, Frames, at_least, claim, span
from obk.workbook.readings import joined, optional
from obk.workbook.showing.tables import speedups

NOTEBOOK = "02_convergence"
ROUNDING = 1e-12
ORTHOGONAL = 0.174  # the cosine of 80°


def _systems(frames: Frames) -> pd.DataFrame:
    return joined([frames("two rows"), optional(frames, "three rows"), frames("rates")])


def is_kept(systems: pd.DataFrame, bound: str) -> pd.Series:
    """Whether the run stayed under a bound, and a run of any length would."""
    promised = systems.get(f"{bound}_gain", 0)
    return (systems[f"above_{bound}"] <= ROUNDING) & ~(systems["true_gain"] < promised - 1e-9)


def _bounds(systems: pd.DataFrame, bounds: dict[str, str]) -> Findings:
    findings = {}
    for reading, bound in bounds.items():
        if (column := f"above_{bound}") in systems and len(own := systems.dropna(subset=column)):
            holds, is_large = is_kept(own, bound), own["matrix"].notna()
            flat, large = (f"{(~holds[s]).sum()} of {s.sum()}" for s in (~is_large, is_large))
            ours = f"broken on {flat} systems in the plane and {large} larger ones"
            findings[reading] = ours, holds
    return findings


@claim(NOTEBOOK, "OBK-RCM converges linearly to A†f (Theorem 1)", "for any consistent system",
       "in the long run every iteration removes a share of the error", is_theorem=True)  # fmt: skip
def converges(frames: Frames) -> Finding:
    gains = _systems(frames)["true_gain"]
    return f"the share removed: {span(gains)}", gains > 0


@claim(NOTEBOOK, "Its rate is at least that of Theorem 1", "(1 − λmin/λmax)^(jk)",
       "neither a run nor the true rate breaks the bound", is_theorem=True)  # fmt: skip
def theorem_1(frames: Frames) -> Findings:
    bounds = {"λ over all blocks": "theorem", "λ of A itself": "theorem_on_a"}
    return _bounds(_systems(frames), bounds)


@claim(NOTEBOOK, "Equation 3.16 bounds the error of two blocks", "(1 − λmin/λmax) cos^(2j−2) θ",
       "the RSE never exceeds the bound", is_theorem=True)  # fmt: skip
def equation_3_16(frames: Frames) -> Findings:
    bounds = {
        "principal angle": "principal_equation",
        "principal angle, λ of A itself": "equation_on_a",
        "angle of the centroids": "equation",
    }
    return _bounds(_systems(frames).query("k == 2"), bounds)


@claim(NOTEBOOK, "Each projection after the first gains cos θ (eq. 3.15)", "cos^(2j−2) θ",
       "with two blocks, the RSE never exceeds that", is_theorem=True)  # fmt: skip
def equation_3_15(frames: Frames) -> Findings:
    bounds = {"principal angle": "bound", "angle of the centroids": "centroid_bound"}
    return _bounds(_systems(frames).query("k == 2"), bounds)


@claim(NOTEBOOK, "After RCM the blocks are orthogonal to each other", "section 3.3",
       "over half of a matrix's pairs of blocks meet at 80° or more")  # fmt: skip
def orthogonal_blocks(frames: Frames) -> Findings:
    findings = {}
    for k, own in frames("angles").groupby("k"):
        shares = own["principal"].map(lambda c: 100 * (pd.Series(c) < ORTHOGONAL).mean()).dropna()
        findings[f"k = {k}"] = f"orthogonal pairs: {span(shares, '%')}", shares > 50
    return findings


@claim(NOTEBOOK, "A small centroid cosine shows that blocks which overlap are orthogonal",
       "cosine below 0.02", "such a pair's smallest principal angle is above 80°")  # fmt: skip
def centroid_proxy(frames: Frames) -> Findings:
    if "overlap" not in (angles := frames("angles")):
        return {}
    pairs = angles.explode(["centroid", "principal", "overlap"]).dropna(subset="centroid")
    called = pairs[pairs["centroid"] < pairs["thr"]]
    cosines, overlap = called["principal"].astype(float), called["overlap"].astype(bool)
    apart = f"{(~overlap).sum()} more share no column, so are orthogonal by any measure"
    ours = f"principal cosine {span(cosines[overlap])}; {apart}" if overlap.any() else ""
    holds = cosines < ORTHOGONAL
    return {
        "pairs that share a column": (ours, holds[overlap]),
        Aside("with those that share none"): (f"principal cosine {span(cosines)}", holds),
    }


def _gain(without: pd.DataFrame, with_it: pd.DataFrame) -> Finding:
    runs = pd.concat([without.assign(method="without"), with_it.assign(method="obk-rcm")])
    pairs = speedups(runs, "iterations")
    measured = pairs.loc[pairs["bound"] == "", "ratio"]
    harm = f"adds iterations on {(measured < 1).sum()}"
    return f"iterations without over with: {span(measured)}; {harm}", at_least(pairs, 1.1)


@claim(NOTEBOOK, "RCM speeds up convergence", "most of all on scattered patterns",
       "without RCM, blocks taken in turn need at least 10% more iterations")  # fmt: skip
def rcm_helps(frames: Frames) -> Findings:
    findings = {}
    for k, own in frames("ablation").groupby("k"):
        method = own[own["reorder"] & (own["thr"] == own["thr"].max())]
        findings[f"the given order, k = {k}"] = _gain(own.query("~reorder & thr == 0"), method)
    if len(scattered := optional(frames, "scattered")):
        arms = (scattered[scattered["method"] == arm] for arm in ("scattered", "scattered_rcm"))
        findings["a scattered order, k = 2"] = _gain(*arms)
    return findings


@claim(NOTEBOOK, "Pairing orthogonal blocks speeds up convergence", "one of two mechanisms",
       "no pairing needs at least 10% more iterations")  # fmt: skip
def pairing_helps(frames: Frames) -> Findings:
    return {
        f"{'after RCM' if reorder else 'the given order'}, k = {k}": _gain(
            own.query("thr == 0"), own.query("thr > 0")
        )
        for (k, reorder), own in list(frames("ablation").groupby(["k", "reorder"]))[::-1]
        if k > 2  # two blocks have only one order
    }
