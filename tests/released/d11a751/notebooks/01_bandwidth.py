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
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from scipy import sparse

import obk
from obk.workbook import Study, claims, experiments, generators, plots, problems, readings
from obk.workbook.published import as_printed, published

study = Study(
    "01_bandwidth", globals(),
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
#
# The paper's matrices come from MATLAB's `sprandn`, which has two forms: entries at *uniform* random places, or a
# diagonal matrix *rotated* at random until it has the density. We try both.


# %%
def bandwidths(size: int, per_row: float, seed: int, rc: float | None = None) -> dict:
    shape = size, size, per_row / size
    A = (
        generators.rotated_random(*shape, rc, seed)
        if rc
        else generators.uniform_random(*shape, seed)
    )
    edges = sparse.triu(abs(A) + abs(A.T), k=1)
    graph, lower = (edges + edges.T).tocsr(), (edges.T + sparse.eye_array(size)).tocoo()
    orders = {
        "original": np.arange(size),
        "colperm": np.argsort(np.diff(A.tocsc().indptr), kind="stable"),
        "RCM": obk.rcm(A),
    }
    with suppress(ImportError):
        import cvxopt.amd

        orders["AMD"] = cvxopt.amd.order(
            cvxopt.spmatrix(1.0, lower.row.tolist(), lower.col.tolist())
        )
    with suppress(ImportError):
        import pymetis

        adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
        orders["dissection"] = pymetis.nested_dissection(adjacency)[0]
    found = {name: obk.bandwidth(A[np.ravel(o)][:, np.ravel(o)]) for name, o in orders.items()}
    return {"AMD": "not installed", "dissection": "not installed"} | found


uniform = study.measure("random", bandwidths, size=p.sizes, per_row=p.per_row, seed=[p.seed])

# %%
filled = [count for count in p.per_row if count > 1]  # rotations start from one a row
rotated = study.measure(
    "rotated", bandwidths, size=p.sizes, per_row=filled, seed=[p.seed], rc=[0.1]
)

# %% jupyter={"source_hidden": true}
# Show table01.
paper = published(1).query("size in @p.sizes").reset_index().assign(Source="paper")
forms = {"uniform": uniform, "rotated": readings.optional(study.records.frame, "rotated")}
ours = [
    own.assign(Source=[f"ours, {form}, {count:g} a row" for count in own["per_row"]])[paper.columns]
    for form, own in forms.items()
    if len(own)
]
table = pd.concat([paper, *ours]).sort_values("size", kind="stable")
table = table.rename(columns={"size": "n"}).set_index(["n", "Source"])
caption = "Bandwidths of generated n × n random matrices, as they come and under four orderings."
report.table(
    "table01",
    table,
    f"{caption} Each of ours is labelled with its nonzeros a row, and has the seed {p.seed}.",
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

# %% jupyter={"source_hidden": true}
# Show table02.
paper = as_printed(published(2))
sources = {
    "paper": paper[paper.index.isin(p.matrices)],
    "ours": shapes[paper.columns].astype(object),
}
table = pd.concat(sources, names=["Source", "Matrix"]).swaplevel()
table = table.loc[table.index.unique("Matrix")]
table.columns = ["m", "Density (%)", "Bandwidth", "After RCM", "RCM time (s)"]
report.table(
    "table02",
    table,
    "The bandwidth of m × m matrices before and after reverse Cuthill–McKee (RCM), and its time. Ours is the least of 10 runs.",
)

# %% jupyter={"source_hidden": true}
# Show figure02.
sketches = [
    pair
    for row in shapes.tail(4).itertuples()
    for pair in [
        (row.given, f"{row.Index}\nband {row.before}"),
        (row.reordered, f"after RCM\nband {row.after}"),
    ]
]
caption = f"Each matrix as given, and then after reverse Cuthill–McKee (RCM). {plots.SHADING}"
report.figure("figure02", plots.patterns(sketches, 4 if len(sketches) % 4 == 0 else 2), caption)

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

# %% jupyter={"source_hidden": true}
# Show figure03.
figure, axes = plots.panels(3, aspect=1, least=50)
plots.spy(axes[0], shape["reordered"], f"{names[0]} after RCM")
for block in range(1, p.k):
    axes[0].axhline(block * (shape["reordered"]["shape"][0] // p.k), color=plots.RED, linewidth=0.6)
for axis, cut in zip(axes[1:], ["given order", "after RCM"], strict=True):
    counts = np.array(overlap[cut])
    axis.imshow(
        counts > 0, cmap=ListedColormap(["white", "#c6dbef"]), vmin=0, vmax=1, aspect="auto"
    )
    axis.set(title=f"columns shared, {cut}", xlabel="block", ylabel="block", anchor="N")
    for i, j in np.argwhere(counts) if p.k <= 8 else []:
        axis.text(
            j, i, counts[i, j], ha="center", va="center", fontsize=0.9 * axis.title.get_size()
        )
caption = (
    f"{names[0]} cut into {p.k} blocks of rows, and the number of columns that each two blocks share before and "
    "after reverse Cuthill–McKee (RCM). A white cell is an orthogonal pair."
)
report.figure("figure03", figure, caption)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **Table 2 replicates**, so our RCM behaves like MATLAB's, and it costs little beside a solve.
#
# **Table 1 replicates in its ranking**, as it should: the other three orderings aim at low fill, not at a band.
# **Its tiny bands need a matrix that falls apart** into small separate pieces, as the sparsest ones here do. But then
# the other orderings narrow the band too, which in Table 1 they do not, so no setting gives a whole row of it. No
# ordering can make a band of a random pattern that is well connected, and the paper's conclusion concedes as much.
