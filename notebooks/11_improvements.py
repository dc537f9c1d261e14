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
# **In the runs that we recorded they can on hard matrices, but overall by little, and a direct solve is quicker still.** Our rule
# cuts the rows where they share the fewest columns, and lets the blocks overlap. Over all the paper's matrices it is 1.5 times
# faster than OBK-RCM, and overlap alone gains more. We designed it on the *hard* ones, where OBK-RCM needs many iterations.
# There it is 6.7 times faster, but a single block of all the rows is faster still on 6 of 6. On the unseen matrices
# that both solve, its speed is 0.82 times OBK-RCM's.
#
# ## The idea
#
# The paper's first item of future work is to mix RCM with other orderings. Nothing in this notebook is in the paper.
# [Notebook 2](02_convergence.ipynb) shows that the rate is set by the angles between blocks, and that only shared columns make
# those smaller than 90°. That suggests two remedies: cut where the fewest columns are shared, and let the blocks overlap, so that
# each covers the other's seam. Both are well known, since block Kaczmarz is the multiplicative Schwarz method on $AA^H$.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # names in the collection, or files; None takes the profile's value
samples = None  # matrices that played no part in choosing the rule
methods = [  # the first is compared with the last
    "obk-rcm",
    "cyclic",
    "one_block",
    "graph_blocks",
    "overlapping",
    "least_shared(overlap=0)",
    "least_shared",
]
k = [2, 8]  # all methods run with the first number of blocks, and those two with the others
thr = None  # OBK-RCM's threshold; None takes its default
overlaps = [0, 0.025, 0.05, 0.1, 0.2]
x_star = "ones"  # or "gaussian": the vector that f is made from
rse = 1e-6  # the tolerance
repeats = None
seed = 0
time_budget = None  # the time limit of a run, in seconds
drawn = None  # the matrices of the convergence plot; None takes the hardest
against = "seconds"  # or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.sparse import csr_array

import obk
from obk.io import manifest
from obk.workbook import Comparison, Study, cells, generators, grid, paper, problems
from obk.workbook.names import label

QUICK = {"matrices": ["poli", "blckhole"], "repeats": 1, "time_budget": 1}
QUICK["samples"] = ["generated:cube", "generated:A3-uniform"]
PAPER = {"matrices": list(paper.published(3).index), "repeats": 5, "time_budget": 20}
PAPER["samples"] = [row.name for row in manifest() if not row.paper_name and row.name != "obstclae"]
study = Study("11_improvements", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report

# %% [markdown]
# ## Three ways to cut, and blocks that overlap
#
# We can cut the rows as they come, after RCM, or by a graph partition. For that, join two rows if they share a column. METIS
# cuts this graph into $k$ equal parts with few edges between them, whereas RCM can only cut a band across. To overlap, a block
# grows by a share of its rows. It takes first the rows that share most columns with it, and then their neighbours.


# %%
def rcm_sets(A: csr_array, k: int) -> list:
    order = obk.rcm(A)
    return np.array_split(order[order < A.shape[0]], k)


def graph_sets(A: csr_array, k: int) -> list:
    import pymetis

    pattern = A != 0
    # A very long column joins every row to every other, whichever way they are cut.
    pattern = pattern[:, pattern.sum(axis=0) <= 10 * np.sqrt(A.shape[0])]
    graph = (pattern @ pattern.T).tocoo()
    apart = graph.row != graph.col
    graph = csr_array((graph.data[apart], (graph.row[apart], graph.col[apart])), graph.shape)
    _, parts = pymetis.part_graph(k, pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return [np.flatnonzero(np.equal(parts, part)) for part in range(k)]


def cuts(A: csr_array, k: int) -> dict:
    found = {"as given": np.array_split(np.arange(A.shape[0]), k), "RCM": rcm_sets(A, k)}
    with suppress(ImportError):  # METIS has no wheel for some platforms
        found["METIS"] = graph_sets(A, k)
    return found


def shared(A: csr_array, sets: list) -> int:
    """Count how often a block touches a column that another has touched."""
    touched = sum(np.count_nonzero(np.bincount(A[rows].indices)) for rows in sets)
    return touched - np.count_nonzero(np.bincount(A.indices))


def grown(A: csr_array, sets: list, overlap: float) -> list:
    pattern = (A != 0).astype(float)
    larger = []
    for rows in sets:
        inside = np.zeros(A.shape[0], bool)
        inside[rows] = True
        room = int(overlap * len(rows))
        while room > 0:
            is_touched = inside @ pattern > 0  # the block's columns
            columns_shared = np.where(inside, 0, pattern @ is_touched)  # by each row outside it
            near = np.flatnonzero(columns_shared)
            if len(near) == 0:
                break
            taken = near[np.argsort(-columns_shared[near], kind="stable")[:room]]
            inside[taken] = True
            room -= len(taken)
        larger.append(inside)
    return larger


# %% [markdown]
# ## The methods
#
# Each is a plain function that gives the iterates, [as yours would be](10_your_method.ipynb), and its time includes the cutting and
# the factoring. Our rule, `least_shared`, keeps the cut whose blocks share the fewest columns, and lets them overlap by a tenth.
# The more blocks overlap, the nearer a step comes to a direct solve. So our control is that limit, one block of all the rows.


# %%
def in_turn(A: csr_array, f: ndarray, x: ndarray, sets: list) -> Iterator:
    blocks, schedule = obk.Blocks(A, sets), np.arange(len(sets))
    while True:
        yield blocks.project(schedule, f, x)


def graph_blocks(A: csr_array, f: ndarray, x: ndarray, k: int) -> Iterator:
    yield from in_turn(A, f, x, graph_sets(A, k))


def overlapping(A: csr_array, f: ndarray, x: ndarray, k: int, overlap: float = 0.1) -> Iterator:
    yield from in_turn(A, f, x, grown(A, rcm_sets(A, k), overlap))


def least_shared(A: csr_array, f: ndarray, x: ndarray, k: int, overlap: float = 0.1) -> Iterator:
    best = min(cuts(A, k).values(), key=lambda sets: shared(A, sets))
    yield from in_turn(A, f, x, grown(A, best, overlap))


def one_block(A: csr_array, f: ndarray, x: ndarray) -> Iterator:
    yield from in_turn(A, f, x, [np.arange(A.shape[0])])


# %% tags=["live"]
A = generators.convection_diffusion((20, 20), peclet=0.3, reaction=0.1)[:380]
f = A @ np.arange(400)
x = obk.solve(A, f, method=least_shared, k=4, rtol=1e-12).x
print("On a wide A, its x has the least norm:", np.allclose(x, np.linalg.pinv(A.toarray()) @ f))

# %% [markdown]
# ## The experiment
#
# We run every method on the paper's matrices. We tried three overlaps on eight of those while writing the rule, so they are not
# a fair test of it. So we also run the first method and the last on *unseen* matrices, which played no part, and in other settings.

# %%
names = study.available("matrices", p.matrices, stand_ins=2)
main_k, *other_ks = grid.as_list(p.k)
usual = {"k": main_k} | {n: getattr(p, n) for n in ("thr", "x_star", "rse", "seed", "time_budget")}
runs = study.solve("runs", names, method=p.methods, repeats=p.repeats, traced=p.repeats, **usual)

fewer = usual | {"repeats": min(p.repeats, 2), "time_budget": p.time_budget / 2}
ends = [p.methods[0], p.methods[-1]]
other_x = "gaussian" if p.x_star == "ones" else "ones"
by_k = study.solve("k", names, method=ends, **fewer | {"k": other_ks})
by_x = study.solve("x_star", names, method=ends, **fewer | {"x_star": other_x})
samples = study.available("samples", p.samples, stand_ins=1)
unseen = study.solve("samples", samples, method=[ends[0], "one_block", ends[1]], **fewer)

# %% [markdown]
# A *gain* is the first method's cost divided by another's, as a geometric mean over the matrices that both solve.

# %%
HARD = 50  # the iterations of the first method above which a matrix is hard
runs = cells.with_settings(runs)  # a method gets a name for each thr
first, *others = runs["method"].unique()
last = others[-1] if others else first


def gains(runs: pd.DataFrame, method: str = last, least: int = 0) -> pd.Series:
    """A method's gains on the matrices where the first one takes more than `least` iterations."""
    runs = cells.with_settings(runs).query("method in [@first, @method]")
    counts = runs[runs["method"] == first].groupby("matrix")["iterations"].mean()
    runs = runs[runs["matrix"].map(counts) > least]
    work, time = (paper.speedups(runs, c, method)["ratio"] for c in ("projections", "seconds"))
    means = {"Projections": np.exp(np.log(work).mean()), "Time": np.exp(np.log(time).mean())}
    return pd.Series({"Both solve": work.count(), **means}, dtype=object)


settings = {f"k = {main_k}": runs}
settings |= {f"k = {k:.0f}": own for k, own in by_k.groupby("k")} if len(by_k) else {}
settings |= {"Gaussian x*" if other_x == "gaussian" else "x* = 1": by_x, "unseen matrices": unseen}
on_all = pd.DataFrame({name: gains(own) for name, own in settings.items()}).T
on_hard = pd.DataFrame({name: gains(own, least=HARD) for name, own in settings.items()}).T
table = pd.concat({"All matrices": on_all, "Hard matrices": on_hard}, axis=1)
RULE = f"{label('least_shared')} takes the cut that shares the fewest columns, with overlap."
caption = (
    f"The cost of {label(first)} divided by that of {label(last)}, as geometric means over the "
    f"matrices that both solve. On a hard matrix the first takes over {HARD} iterations. Each row "
    f"after the first changes one thing, and has half the time limit and at most 2 repeats. "
    f"{RULE} {Comparison(runs).setting()}"
)
report.table("improvements_gains", table.rename_axis("Setting"), caption)
projections, seconds = on_hard.iloc[0][["Projections", "Time"]]
report.numbers(improvedProjections=projections, improvedTime=seconds)

# %%
for name, own in {"improvements": runs, "improvements_samples": unseen}.items():
    caption = f"Mean iterations and seconds, the least in bold. {RULE} {Comparison(own).setting()}"
    report.table(name, Comparison(own).table("method", rows=["IT", "CPU"]), caption)

iterations = runs[runs["method"] == first].groupby("matrix", sort=False)["iterations"].mean()
hardest = list(iterations.sort_values(ascending=False).index)
panels = p.drawn or hardest[:4]
Comparison(runs).show_convergence(report, "improvements_convergence", p.against, panels)

# %% [markdown]
# ## Which cut does the rule take, and how much overlap helps?


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    return {cut: shared(A, sets) for cut, sets in cuts(A, min(k, A.shape[0])).items()}


counts = study.measure("cuts", shared_columns, names, k=main_k).set_index("matrix")
table = counts.filter(["as given", "RCM", "METIS"]).rename_axis("Matrix")
caption = f"The columns that {main_k} blocks share. Our rule takes the first cut with the fewest."
report.table("improvements_cuts", table, caption)

swept = [name for name in hardest if iterations[name] > HARD] or hardest[:1]
sweep = Comparison(study.solve("overlaps", swept, method=least_shared, overlap=p.overlaps, **usual))
caption = f"Iterations against the overlap, as a share of a block's rows. {RULE} {sweep.setting()}"
report.figure("improvements_overlap", sweep.against("overlap"), caption)

# %% [markdown]
# ## Key numbers

# %%
numbers = {f"Gain of {label(m)}, on all the matrices": gains(runs, m)["Time"] for m in others}
numbers[f"Gain of {label(last)}, on the hard ones"] = seconds
numbers[f"Gain of {label(last)}, on the unseen ones"] = on_all.loc["unseen matrices", "Time"]
control = paper.speedups(runs, reference=last).query("matrix in @swept and method == 'one_block'")
numbers[f"Hard matrices where one block is quicker than {label(last)}"] = control["ratio"] < 1
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# Trust the unseen matrices, and not the hard ones. Most of the unseen ones are small, though, so the rule's set-up is
# most of its time. Its best result is there too: it solves lp_e226 in a few iterations, where OBK-RCM runs out of time.
#
# Overlap saves iterations on every hard matrix. A graph partition helps most on the economic networks poli3 and poli_large,
# where it finds narrow cuts that no band has, and much less on the meshes. Where OBK-RCM is already quick, partitioning
# costs more than it saves. A block with overlap is a little larger, so counts of projections flatter it, and times do not.
#
# All these matrices are small enough to factor whole. Some block method is quicker than that on a few, but never twice as
# quick. A large gain would need a matrix that is too dear to factor, and we have not shown one. To solve a system rather
# than study a method, [see notebook 8](08_peers.ipynb).
