# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Does RCM narrow the band?
#
# OBK-RCM starts by renumbering the unknowns so that the nonzeros lie near the diagonal. The
# *bandwidth* of $A$ is the largest $|i - j|$ with $a_{ij} \ne 0$. If it is $b$, two rows more than
# $2b$ apart share no column, so they are orthogonal. Blocks of consecutive rows then overlap only
# with their neighbours, and that is what the method feeds on.
#
# Reverse Cuthill–McKee (RCM) treats the pattern of $A + A^T$ as a graph. It starts at a node on
# the rim, numbers the graph breadth first, taking neighbours of low degree first, and reverses the
# result. Each level of the search touches only the next, so the band is about as wide as a level.
#
# This notebook redoes Tables 1 and 2 and Figures 2 and 3.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
sizes = None  # of Table 1's random matrices; None takes the profile's value
per_row = [0.5, 1, 2, 5]  # their nonzeros per row, which the paper does not give
matrices = ["Muu", "poli3", "rajat07", "blckhole", "jagmesh4", "dixmaanl"]
matrix = "blckhole"  # for Figure 3
k = 8
seed = 0

# %%
import timeit

import cvxopt.amd
import numpy as np
import pandas as pd
import pymetis
from matplotlib.colors import ListedColormap
from scipy import sparse

import obk
from obk.workbook import claims, experiments, generators, plots, problems
from obk.workbook.published import as_printed, published
from obk.workbook.study import Study

study = Study(
    "01_bandwidth", profile, out,
    sizes=sizes, per_row=per_row, matrices=matrices, matrix=matrix, k=k, seed=seed,
    quick={"sizes": [1000, 5000]},
    paper={"sizes": [1000, 5000, 10000, 15000]},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# A small case, computed now: a 30 × 30 grid with its unknowns shuffled. The grid's own numbering has
# bandwidth 30.

# %% tags=["live"]
A = generators.shuffled(generators.convection_diffusion((30, 30), peclet=0))
order = obk.rcm(A)
print("bandwidth", obk.bandwidth(A), "→", obk.bandwidth(A[order][:, order]))

# %% [markdown]
# ## Four orderings of random matrices
#
# AMD comes from SuiteSparse through CVXOPT, and nested dissection from METIS. MATLAB defines `colperm`
# as a sort of the columns by their number of nonzeros. Each order is applied to rows and columns alike.


# %%
def bandwidths(size: int, per_row: float, seed: int) -> dict:
    A = generators.uniform_random(size, size, per_row / size, seed)
    edges = sparse.triu(abs(A) + abs(A.T), k=1)
    graph, lower = (edges + edges.T).tocsr(), (edges.T + sparse.eye_array(size)).tocoo()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    orders = {
        "original": np.arange(size),
        "colperm": np.argsort(np.diff(A.tocsc().indptr), kind="stable"),
        "AMD": cvxopt.amd.order(cvxopt.spmatrix(1.0, lower.row.tolist(), lower.col.tolist())),
        "dissection": pymetis.nested_dissection(adjacency)[0],
        "RCM": obk.rcm(A),
    }
    return {name: obk.bandwidth(A[np.ravel(o)][:, np.ravel(o)]) for name, o in orders.items()}


ours = study.measure("random", bandwidths, size=p.sizes, per_row=p.per_row, seed=[p.seed])
paper = published(1).query("size in @p.sizes").reset_index().assign(Source="paper")
ours["Source"] = [f"ours, {count:g} a row" for count in ours["per_row"]]
table = pd.concat([paper, ours[paper.columns]]).sort_values("size", kind="stable")
table = table.rename(columns={"size": "n"}).set_index(["n", "Source"])
report.table(
    "table01", table, "Bandwidths of generated n × n random matrices under four orderings."
)

# %% [markdown]
# ## Real matrices


# %%
def rcm_time(name: str) -> dict:
    A = problems.matrix(name)
    return {"seconds": min(timeit.repeat(lambda: obk.rcm(A), number=1, repeat=10))}


names = study.available("matrices", p.matrices, stand_ins=3)
shapes = study.measure("structure", experiments.structure, names).set_index("matrix")
shapes["seconds"] = study.measure("timing", rcm_time, names)["seconds"].to_numpy()
shapes["density_percent"] = 100 * shapes["nonzeros"] / shapes["rows"] / shapes["columns"]
solves = study.solve("solves", names, method=["obk-rcm"], x_star=["ones"], time_budget=10)

paper = as_printed(published(2))
sources = {
    "paper": paper[paper.index.isin(p.matrices)],
    "ours": shapes[paper.columns].astype(object),
}
table = pd.concat(sources, names=["Source", "Matrix"]).swaplevel()
table = table.loc[table.index.unique("Matrix")]
table.columns = ["m", "Density (%)", "Bandwidth", "After RCM", "RCM time (s)"]
report.table("table02", table, "Bandwidth before and after RCM, and the time that RCM takes.")

# %%
drawn = shapes.tail(4)
figure, axes = plots.panels(2 * len(drawn), len(drawn), height=1.9)
for top, bottom, row in zip(axes, axes[len(drawn) :], drawn.itertuples(), strict=False):
    plots.spy(top, row.given, f"{row.Index}, band {row.before}")
    plots.spy(bottom, row.reordered, f"after RCM, band {row.after}")
report.figure("figure02", figure, "Sparsity patterns as given (top) and after RCM (bottom).")

# %% [markdown]
# ## What the band does to the blocks
#
# Cut the rows into $k$ blocks. Two blocks that share no column are exactly orthogonal.


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    k = min(k, A.shape[0])
    cuts = {
        "given order": np.array_split(np.arange(A.shape[0]), k),
        "after RCM": obk.partition(A, k).blocks,
    }
    touched = {cut: np.array([abs(A[rows]).sum(axis=0) > 0 for rows in cuts[cut]]) for cut in cuts}
    return {cut: columns.astype(int) @ columns.T for cut, columns in touched.items()}


names = study.available("matrix", [p.matrix], stand_ins=1)
shape = study.measure("blocks", experiments.structure, names).iloc[0]
overlap = study.measure("overlap", shared_columns, names, k=[p.k]).iloc[0]

figure, axes = plots.panels(3, height=2.5)
plots.spy(axes[0], shape["reordered"], f"{names[0]} after RCM, in {p.k} blocks")
for block in range(1, p.k):
    axes[0].axhline(block * (shape["reordered"]["shape"][0] // p.k), color=plots.RED, linewidth=0.6)
for axis, cut in zip(axes[1:], ["given order", "after RCM"], strict=True):
    counts = np.array(overlap[cut])
    axis.imshow(counts > 0, cmap=ListedColormap(["white", "#c6dbef"]), vmin=0, vmax=1)
    axis.set(title=f"columns shared, {cut}", xlabel="block", ylabel="block")
    for i, j in np.argwhere(counts) if p.k <= 10 else []:
        axis.text(j, i, counts[i, j], ha="center", va="center", fontsize=6)
report.figure("figure03", figure, "Blocks after RCM. A white cell is an orthogonal pair of blocks.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **Table 2 replicates.** The original bandwidths are equal, and ours after RCM are within about 2%
# of the paper's, so our RCM behaves like MATLAB's. It costs milliseconds.
#
# **Table 1 replicates in its ranking, not in its size.** RCM gives the narrowest band every time,
# as it should: the other three orderings aim at low fill, not at a band. But a bandwidth of a few
# dozen needs fewer than one nonzero a row, where the graph falls apart into small pieces. At two a
# row the band is still 40% of $n$. No ordering can make a band of a random pattern that is well
# connected.
