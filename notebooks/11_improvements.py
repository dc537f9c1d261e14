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
# **On hard matrices they can, but overall by little, and a direct solve is quicker still.** Our rule cuts the rows
# where they share the fewest columns, and lets the blocks overlap. Over all the paper's matrices it is 1.8 times faster
# than OBK-RCM, and overlap alone gains as much. We designed it on the *hard* ones, where OBK-RCM needs many iterations.
# There it is 6.1 times faster, but a single block of all the rows is faster still on 6 of 6. On the unseen matrices
# that both solve, its speed is 0.86 times OBK-RCM's.
#
# ## The idea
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
methods = [  # the first is compared with the last
    "obk-rcm",
    "cyclic",
    "one_block",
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
time_budget = None  # the time limit of a run, in seconds
drawn = None  # the matrices of the convergence plot; None takes the hardest
against = "seconds"  # or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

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
    blocks = obk.Blocks(A, sets)
    schedule = np.arange(len(sets))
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
    _, parts = pymetis.part_graph(k, pymetis.CSRAdjacency(graph.indptr, graph.indices))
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


def column_count(A: csr_array) -> int:
    return np.count_nonzero(np.bincount(A.indices))


def shared(A: csr_array, sets: list) -> int:
    """Count how often a block touches a column that another has touched."""
    return sum(column_count(A[rows]) for rows in sets) - column_count(A)


def least_shared(
    A: csr_array, f: np.ndarray, x: np.ndarray, k: int, overlap: float = 0.1
) -> Iterator:
    best = min(cuts(A, k).values(), key=lambda sets: shared(A, sets))
    yield from in_turn(A, f, x, grown(A, best, overlap))


# %% [markdown]
# ## A control
#
# The larger the blocks and their overlap, the nearer a step comes to a direct solve. So we also run that limit: a single
# block of all the rows.


# %%
def one_block(A: csr_array, f: np.ndarray, x: np.ndarray) -> Iterator:
    yield from in_turn(A, f, x, [np.arange(A.shape[0])])


# %% [markdown]
# On a wide matrix our rule must reach the solution of least norm. Computed now:

# %% tags=["live"]
A = obk.workbook.generators.convection_diffusion((20, 20), peclet=0.3, reaction=0.1)[:380]
f = A @ np.arange(400)
x = obk.solve(A, f, method=least_shared, k=4, rtol=1e-12).x
print("it does:", np.allclose(x, np.linalg.pinv(A.toarray()) @ f))

# %% [markdown]
# ## The experiment
#
# We run every method on the paper's matrices. We tried three overlaps on eight of those while writing the rule, so they
# are not a fair test of it. The *unseen* matrices, which played no part, are.

# %%
from itertools import cycle

import pandas as pd

from obk.io import manifest
from obk.workbook import Comparison, Study, claims, paper_tables, plots, problems, readings, tables
from obk.workbook.claims.findings import HARD, gains
from obk.workbook.published import method_name, published

QUICK = {
    "matrices": ["poli", "blckhole"],
    "samples": ["generated:cube", "generated:A3-uniform"],
    "repeats": 1,
    "time_budget": 1,
}
PAPER = {
    "matrices": list(published(3).index),
    "samples": [row.name for row in manifest() if not row.paper_name and row.name != "obstclae"],
    "repeats": 5,
    "time_budget": 20,
}
study = Study("11_improvements", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report

names = study.available("matrices", p.matrices, stand_ins=2)
settings = {"k": [p.k], "x_star": [p.x_star], "rse": [p.rse], "time_budget": p.time_budget}
runs = study.solve("runs", names, method=p.methods, repeats=p.repeats, traced=p.repeats, **settings)

# %% [markdown]
# Then we vary the overlap on the *hard* matrices, where the first method takes over 50 iterations. Last, we compare the
# first method with the last one under other settings, and on the unseen matrices.

# %%
first = p.methods[0]
last = p.methods[-1]
iterations = tables.summarise(runs.query("method == @first"), "matrix")["iterations"]
hardest = list(iterations.sort_values(ascending=False).index)
hard = [name for name in hardest if iterations[name] > HARD] or hardest[:1]
sweep = study.solve(
    "overlaps", hard, method=["least_shared"], overlap=p.overlaps, shared=["overlap"], **settings
)

# %%
fewer = settings | {"repeats": min(p.repeats, 2), "time_budget": p.time_budget / 2}
other = "gaussian" if p.x_star == "ones" else "ones"
by_k = study.solve("k", names, method=[first, last], **fewer | {"k": p.ks})
by_x = study.solve("x_star", names, method=[first, last], **fewer | {"x_star": [other]})

samples = study.available("samples", p.samples, stand_ins=1)
unseen = study.solve("samples", samples, method=[first, "one_block", last], **fewer)


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    found = {"METIS": "not installed"}
    for cut, sets in cuts(A, min(k, A.shape[0])).items():
        found[cut] = shared(A, sets)
    return found


counts = study.measure("cuts", shared_columns, names, k=[p.k])

# %% [markdown]
# ## The gain over OBK-RCM

# %% jupyter={"source_hidden": true}
# The mean gains
rule_name = method_name("least_shared")
RULE = f"{rule_name} takes the cut that shares the fewest columns, and lets its blocks overlap."
experiments = {f"k = {p.k}": runs}
for count, runs_at_k in by_k.groupby("k"):
    experiments[f"k = {count}"] = runs_at_k
experiments[readings.X_STARS[other]] = by_x
experiments["unseen matrices"] = unseen

rows = {}
for description, source in experiments.items():
    rows[description] = [*gains(source, first, last), *gains(source, first, last, least=HARD)]
headings = pd.MultiIndex.from_product(
    [["All matrices", "Hard matrices"], ["Both solve", "Projections", "Time"]]
)
table_of_gains = pd.DataFrame(list(rows.values()), list(rows), headings, dtype=object)
caption = (
    f"The cost of {method_name(first)} divided by that of {method_name(last)}, as geometric means over the "
    f"matrices that both solve. On a hard matrix the first takes over {HARD} iterations. Each row "
    f"after the first changes one thing, and has half the time limit and at most 2 runs. {RULE} "
    f"{tables.setting(runs, p.rse)}"
)
report.table("improvements_gains", table_of_gains.rename_axis("Setting"), caption)
on_hard = table_of_gains.iloc[0]["Hard matrices"]
report.numbers(improvedProjections=on_hard["Projections"], improvedTime=on_hard["Time"])

# %% [markdown]
# ## Matrix by matrix


# %% jupyter={"source_hidden": true}
# The iterations and the times
def show_results(name: str, source: pd.DataFrame, where: str) -> None:
    rows = {matrix: (matrix, "ours") for matrix in source["matrix"]}
    table = paper_tables.in_rows(paper_tables.beside_paper(source, published(4)[:0], rows))
    caption = f"Mean iterations and CPU seconds {where}, with the least in bold. {RULE}"
    report.table(name, table, f"{caption} {tables.setting(source, p.rse)}")


show_results("improvements", runs, "on the paper's matrices")
show_results("improvements_samples", unseen, "on matrices that played no part in choosing the rule")

# %% jupyter={"source_hidden": true}
# The convergence on the hardest matrices
panels = p.drawn or hardest[:4]
Comparison(runs).show_convergence(report, "improvements_convergence", p.against, panels)

# %% [markdown]
# ## Which cut does the rule take, and how much overlap helps?

# %% jupyter={"source_hidden": true}
# The columns that each cut shares
table = counts.set_index("matrix")[["as given", "RCM", "METIS"]].astype(object)
marked = [tables.in_bold(row) for row in table.to_numpy()]
table = pd.DataFrame(marked, table.index, table.columns, dtype=object)
caption = (
    f"The columns that {p.k} blocks of rows share, under three ways to cut them. The fewest are in "
    "bold, and our rule takes the first of those."
)
report.table("improvements_cuts", table.rename_axis("Matrix"), caption)

# %% jupyter={"source_hidden": true}
# The iterations against the overlap
figure, (axis,) = plots.panels(narrow=True)
markers = cycle("os^Dv<>")
for name, points in sweep.query("status == 'converged'").groupby("matrix", sort=False):
    style = {"marker": next(markers), "label": plots.literal(tables.problem_name(name))}
    axis.plot(100 * points["overlap"], points["iterations"], **style)
axis.set(xlabel="overlap (% of a block's rows)", ylabel="iterations")
plots.log_scale(axis)
plots.legend_below(figure)
caption = f"Iterations of {rule_name} against its overlap. {RULE} {tables.setting(sweep, p.rse)}"
report.figure("improvements_overlap", figure, caption)

# %% [markdown]
# ## Key numbers
#
# A *gain* is the first method's time divided by another's, as a geometric mean over the matrices that both solve.

# %%
numbers = {}
for method in p.methods[1:]:
    _, _, gain = gains(runs, first, method)
    numbers[f"Gain of {method_name(method)}, on all the matrices"] = gain
numbers[f"Gain of {last}, on the hard ones"] = on_hard["Time"]
numbers[f"Gain of {last}, on the unseen ones"] = table_of_gains.loc[
    "unseen matrices", ("All matrices", "Time")
]
control = tables.speedups(runs.query("matrix in @hard"), "seconds", reference=last)
control = control.query("method == 'one_block'")
numbers[f"Hard matrices where one block is quicker than {last}"] = claims.count(
    control["ratio"] < 1
)
report.key_numbers(numbers)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# Trust the unseen matrices, and not the hard ones. Most of the unseen ones are small, though, so the rule's set-up is
# most of its time. Its best result is there too: it solves lp_e226 in a few iterations, where OBK-RCM runs out of time.
#
# Overlap helps on every hard matrix. A graph partition helps most on the economic networks poli3 and poli_large, where
# it finds narrow cuts that no band has, and much less on the meshes. Where OBK-RCM is already quick, partitioning costs
# more than it saves. A block with overlap is a little larger, so counts of projections flatter it, and times do not.
#
# All these matrices are small enough to factor whole. Blocks can pay only where that is too dear, and we have not shown
# such a case here. To solve a system rather than study a method, [see notebook 8](08_peers.ipynb).
