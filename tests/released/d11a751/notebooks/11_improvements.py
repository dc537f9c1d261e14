# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11. Can better blocks beat it?
#
# The paper's first item of future work is to mix RCM with other orderings. Nothing in this notebook is in the paper.
#
# [Notebook 2](02_convergence.ipynb) shows that the rate is set by the angles between blocks, and that only shared
# columns make those smaller than 90°. That suggests two remedies: cut where the fewest columns are shared, and let
# the blocks overlap, so that each covers the other's seam. Both are well known from domain decomposition: block
# Kaczmarz is the multiplicative Schwarz method on $AA^H$.
#
# Each method below is a plain generator function, [as yours would be](10_your_method.ipynb). Its time includes
# everything that it does, with the partitioning and the factoring.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the collection, or files; None takes the profile's value
samples = None  # matrices that played no part in choosing the rule
methods = [
    "obk-rcm",
    "cyclic",
    "graph_blocks",
    "overlapping",
    "least_shared(overlap=0)",
    "least_shared",
]
k = 2
ks = [8]  # other values of k
overlaps = [0, 0.025, 0.05, 0.1, 0.2]
x_star = "ones"  # or "gaussian": the vector that f is made from
rse = 1e-6  # the tolerance
repeats = None
time_budget = None  # seconds a run
drawn = None  # the matrices of the convergence plot; None takes the hardest
against = "seconds"  # or "iterations" or "projections"

# %% [markdown]
# ## Blocks from a graph partition
#
# Join two rows if they share a column: that is the graph of $AA^T$. METIS cuts it into $k$ equal parts with few
# edges between them. RCM can only cut a band across.

# %%
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

import obk


def in_turn(A: csr_array, f: np.ndarray, x: np.ndarray, sets: list) -> Iterator:
    blocks, schedule = obk.Blocks(A, sets), np.arange(len(sets))
    while True:
        yield blocks.project(schedule, f, x)


def graph_sets(A: csr_array, k: int) -> list:
    import pymetis

    pattern = A != 0
    # A very long column joins every row to every other, whichever way they are cut.
    pattern = pattern[:, pattern.sum(axis=0) <= 10 * np.sqrt(A.shape[0])]
    graph = (pattern @ pattern.T).tocoo()
    apart = graph.row != graph.col
    graph = csr_array((graph.data[apart], (graph.row[apart], graph.col[apart])), graph.shape)
    parts = pymetis.part_graph(k, pymetis.CSRAdjacency(graph.indptr, graph.indices))[1]
    return [np.flatnonzero(np.equal(parts, part)) for part in range(k)]


def graph_blocks(A: csr_array, f: np.ndarray, x: np.ndarray, k: int) -> Iterator:
    yield from in_turn(A, f, x, graph_sets(A, k))


# %% [markdown]
# ## Blocks that overlap
#
# A block grows by a share of its rows, a tenth by default. It takes first the rows that share most columns with it,
# and then their neighbours.


# %%
def grown(A: csr_array, sets: list, overlap: float) -> list:
    pattern, larger = (A != 0).astype(float), []
    for rows in sets:
        inside, room = np.zeros(A.shape[0], bool), int(overlap * len(rows))
        inside[rows] = True
        while room and (shared := (pattern @ (inside @ pattern > 0)) * ~inside).any():
            near = np.flatnonzero(shared)
            taken = near[np.argsort(-shared[near], kind="stable")[:room]]
            inside[taken], room = True, room - len(taken)
        larger.append(inside)
    return larger


def rcm_sets(A: csr_array, k: int) -> list:
    order = obk.rcm(A)
    return np.array_split(order[order < A.shape[0]], k)


def overlapping(
    A: csr_array, f: np.ndarray, x: np.ndarray, k: int, overlap: float = 0.1
) -> Iterator:
    yield from in_turn(A, f, x, grown(A, rcm_sets(A, k), overlap))


# %% [markdown]
# ## One rule for every matrix
#
# Cut the rows three ways: as they come, after RCM, and by METIS. Keep the cut whose blocks share the fewest columns,
# and let its blocks overlap. The rule sees only the pattern of $A$.


# %%
def cuts(A: csr_array, k: int) -> dict:
    found = {"as given": np.array_split(np.arange(A.shape[0]), k), "RCM": rcm_sets(A, k)}
    with suppress(ImportError):  # METIS has no wheel for some platforms
        found["METIS"] = graph_sets(A, k)
    return found


def shared(A: csr_array, sets: list) -> int:
    """How often a block touches a column that another has touched."""
    touched = [
        np.count_nonzero(np.bincount(part.indices)) for part in (A, *(A[rows] for rows in sets))
    ]
    return sum(touched[1:]) - touched[0]


def least_shared(
    A: csr_array, f: np.ndarray, x: np.ndarray, k: int, overlap: float = 0.1
) -> Iterator:
    best = min(cuts(A, k).values(), key=lambda sets: shared(A, sets))
    yield from in_turn(A, f, x, grown(A, best, overlap))


# %% [markdown]
# On a wide matrix it must reach the solution of least norm. Computed now:

# %% tags=["live"]
A = obk.workbook.generators.convection_diffusion((20, 20), peclet=0.3, reaction=0.1)[:380]
f = A @ np.arange(400)
x = obk.solve(A, f, method=least_shared, k=4, rtol=1e-12).x
print("it does:", np.allclose(x, np.linalg.pinv(A.toarray()) @ f))

# %% [markdown]
# ## On the paper's matrices
#
# We tried three overlaps on eight of these while writing the rule, so they are not a fair test of it. The
# matrices of the last section are.

# %%
import pandas as pd
from obk.workbook.formatting import page_text, text

from obk.io import manifest
from obk.workbook import Study, claims, plots, problems, tables
from obk.workbook.claims.findings import HARD, gains
from obk.workbook.published import method_name, published

study = Study(
    "11_improvements", globals(),
    quick={"matrices": ["poli", "blckhole"], "repeats": 1, "time_budget": 1,
           "samples": ["generated:cube", "generated:A3-uniform"]},
    paper={"matrices": list(published(3).index), "repeats": 5, "time_budget": 20,
           "samples": [r.name for r in manifest() if not r.paper_name and r.name != "obstclae"]},
)  # fmt: skip
p, report = study.parameters, study.report

names = study.available("matrices", p.matrices, stand_ins=2)
setting = {"k": [p.k], "x_star": [p.x_star], "rse": [p.rse], "time_budget": p.time_budget}
runs = study.solve("runs", names, method=p.methods, repeats=p.repeats, traced=p.repeats, **setting)

# %% jupyter={"source_hidden": true}
# Show improvements and improvements_convergence.
first, last = p.methods[0], p.methods[-1]
ours = "least_shared takes the cut of the rows that shares the fewest columns, and lets its blocks overlap."


def results(name: str, own: pd.DataFrame, subject: str) -> None:
    table = tables.beside_paper(own, published(4)[:0], {m: (m, "ours") for m in own["matrix"]})
    caption = f"Mean iterations and CPU seconds {subject}, with the least in bold. Every iteration is k projections."
    report.table(name, tables.ours_alone(table), f"{caption} {ours} {tables.setting(own, p.rse)}")


results("improvements", runs, "of OBK-RCM, plain cyclic blocks and our own block methods")
cells = tables.summarise(runs[runs["method"] == first], "matrix")
hardest = list(cells["iterations"].sort_values(ascending=False).index)
report.figure(
    "improvements_convergence", *plots.median_curves(runs, p.drawn or hardest[:4], p.against, p.rse)
)

# %% [markdown]
# ## Which cut does the rule take?


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    return {"METIS": "not installed"} | {
        cut: shared(A, sets) for cut, sets in cuts(A, min(k, A.shape[0])).items()
    }


counts = study.measure("cuts", shared_columns, names, k=[p.k])

# %% jupyter={"source_hidden": true}
# Show improvements_cuts.
table = (
    counts.set_index("matrix")[["as given", "RCM", "METIS"]].astype(object).rename_axis("Matrix")
)
table = pd.DataFrame(
    map(tables.in_bold, table.to_numpy()), table.index, table.columns, dtype=object
)
caption = f"The columns that {p.k} blocks of rows share, under three ways to cut them. The fewest are in bold, and our rule takes the first of those."
report.table("improvements_cuts", table, caption)

# %% [markdown]
# ## How much overlap?

# %%
hard = [name for name in hardest if cells["iterations"][name] > HARD] or hardest[:1]
sweep = study.solve(
    "overlaps", hard, method=["least_shared"], overlap=p.overlaps, shared=["overlap"], **setting
)

# %% jupyter={"source_hidden": true}
# Show improvements_overlap.
figure, (axis,) = plots.panels(narrow=True)
for (name, own), marker in zip(
    sweep[sweep["status"] == "converged"].groupby("matrix", sort=False),
    "os^Dv<>PX*hp",
    strict=False,
):
    axis.plot(100 * own["overlap"], own["iterations"], marker=marker, label=plots.literal(name))
axis.set(xlabel="overlap (% of a block's rows)", ylabel="iterations")
plots.log_scale(axis)
plots.legend_below(figure)
report.figure(
    "improvements_overlap",
    figure,
    f"Iterations of least_shared against its overlap. {ours} {tables.setting(sweep, p.rse)}",
)

# %% [markdown]
# ## Other settings, and matrices that the rule has not seen

# %%
two = setting | {"method": list(dict.fromkeys([first, last])), "repeats": min(p.repeats, 2)}
two["time_budget"] = p.time_budget / 2
other = "gaussian" if p.x_star == "ones" else "ones"
by_k = study.solve("k", names, **two | {"k": p.ks})
by_x = study.solve("x_star", names, **two | {"x_star": [other]})
unseen = study.solve("samples", study.available("samples", p.samples, stand_ins=1), **two)

# %% jupyter={"source_hidden": true}
# Show improvements_samples and improvements_gains.
results("improvements_samples", unseen, "on matrices that played no part in choosing the rule")
settings = {f"k = {p.k}": runs, **{f"k = {count}": own for count, own in by_k.groupby("k")}}
settings |= {f"x* {other}": by_x, "unseen matrices": unseen}
subsets = {f"Over {HARD} iterations": HARD, "All matrices": 0}
rows = [
    [v for least in subsets.values() for v in gains(own, first, last, least)]
    for own in settings.values()
]
headings = pd.MultiIndex.from_product([list(subsets), ["Both converge", "Projections", "Time"]])
table = pd.DataFrame(rows, list(settings), headings, dtype=object)
caption = (
    f"The cost of {method_name(first)} over that of {last}: geometric means over the matrices where both converge, and over those on which "
    f"the first takes over {HARD} iterations. Each row after the first changes one thing, and has {tables.budget(p.time_budget / 2)}."
)
report.table(
    "improvements_gains",
    table.rename_axis("Setting"),
    f"{caption} {ours} {tables.setting(runs, p.rse)}",
)
main = table.iloc[0][f"Over {HARD} iterations"]
report.numbers(improvedProjections=main["Projections"], improvedTime=main["Time"])
losses = tables.speedups(
    runs[runs["method"].isin([first, last])], "seconds", reference=last, noise=True
)
losses = losses[np.log(losses["ratio"].astype(float)) < -losses["noise"]]
report.say(
    page_text(
        f"On the {main['Both converge']:.0f} matrices where {method_name(first)} takes over {HARD} iterations, it needs "
        f"{text(main['Projections'], 2)} times the projections of {last}, and {text(main['Time'], 2)} times the time. "
        * bool(main["Both converge"])
        + f"{method_name(first)} is quicker{' beyond noise' * (p.repeats > 1)} on {len(losses)} of the {len(names)} matrices"
        + (
            f", where its time over the other's is: {claims.span(losses['ratio'])}."
            if len(losses)
            else "."
        )
    )
)

# %%
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **The two ideas help different matrices, and need the fewest iterations together.** A graph partition finds the narrow cuts in the
# economic networks `poli3` and `poli_large`, which no band has. Overlap is what helps on the meshes. A block with
# overlap is a little larger, so projections flatter it slightly; the times do not.
#
# **It loses where OBK-RCM is already quick.** There the partitioning costs more than the iterations that it saves,
# and overlap alone is the better choice.
#
# **It is still a block Kaczmarz method.** On an ill-conditioned system it can be as slow as any other. To solve a
# system rather than study a method, [see notebook 8](08_peers.ipynb).
