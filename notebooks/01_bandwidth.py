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
# **Yes. On the paper's real matrices our bandwidths are almost exactly its own.** On random matrices RCM beats
# the other orderings in 36 of 36 cases. Its band is as tiny as in the paper's Table 1 only if the matrix has very few more
# nonzeros than rows, and so we infer that the paper's matrices were like that.
#
# ## The ordering
#
# OBK-RCM starts by renumbering the unknowns so that the nonzeros lie near the diagonal. The *bandwidth* of $A$ is the
# largest $|i - j|$ with $a_{ij} \ne 0$. If it is $b$, two rows more than $2b$ apart share no column, so they are
# orthogonal. Blocks of at least $2b$ consecutive rows then overlap only with their neighbours, which is what the method
# needs.
#
# Reverse Cuthill–McKee (RCM) treats the pattern of $A + A^T$ as a graph. It starts at a node on the rim, numbers the
# graph breadth first, taking neighbours of low degree first, and reverses the result. Each level of the search touches
# only the next, so the band is about as wide as a level.
#
# ## The experiment
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = ["Muu", "poli3", "rajat07", "blckhole", "jagmesh4", "dixmaanl"]
matrix = "blckhole"  # for Figure 3
k = 8  # its number of blocks
sizes = None  # of Table 1's random matrices; None takes the profile's
extra_nonzeros = 100  # how many more nonzeros than rows they have (inferred)
seed = 0

# This serves only the appendix.
per_row = [0.5, 1, 2, 5]  # the nonzeros in a row of the other random matrices that we try

# %%
import timeit
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from scipy import sparse

import obk
from obk.workbook import Study, claims, experiments, generators, plots, problems
from obk.workbook.published import as_printed, published

# Each profile has its own value for the parameters that are None.
QUICK = {"sizes": [1000, 5000]}
PAPER = {"sizes": [1000, 5000, 10000, 15000]}
study = Study("01_bandwidth", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# This is the experiment on the real matrices. `study.measure` calls a function on each, records what it returns, and
# gives a pandas table with a row for each call. We measure the bandwidth and the time that RCM takes, beside that of a
# whole solve.


# %%
def rcm_time(name: str) -> dict:
    A = problems.matrix(name)
    return {"seconds": min(timeit.repeat(lambda: obk.rcm(A), number=1, repeat=10))}


names = study.available("matrices", p.matrices, stand_ins=3)
shapes = study.measure("structure", experiments.structure, names).set_index("matrix")
shapes["seconds"] = study.measure("timing", rcm_time, names).set_index("matrix")["seconds"]
solves = study.solve("solves", names, method=["obk-rcm"], x_star=["ones"], time_budget=10)

# %% [markdown]
# Here is a small case, computed now: a 30 × 30 grid with its unknowns shuffled. The grid's own numbering has
# bandwidth 30.

# %% tags=["live"]
A = problems.matrix("generated:mesh")
order = obk.rcm(A)
print("bandwidth", obk.bandwidth(A), "→", obk.bandwidth(A[order][:, order]))

# %% [markdown]
# ## Figure 2 and Table 2: real matrices

# %% jupyter={"source_hidden": true}
# Figure 2
panels = []
for row in shapes.tail(4).itertuples():
    panels.append((row.given, f"{row.Index}\nbandwidth {row.before}"))
    panels.append((row.reordered, f"after RCM\nbandwidth {row.after}"))
caption = (
    "Each matrix as given, and then after reverse Cuthill–McKee (RCM). A point is darker where more "
    "of the entries around it are nonzero."
)
if "Muu" in shapes.index[-4:] and "dixmaanl" not in shapes.index:
    caption += " Muu takes the place of the paper's dixmaanl, which we lack."
report.figure("figure02", plots.patterns(panels, 4 if len(panels) % 4 == 0 else 2), caption)

# %% jupyter={"source_hidden": true}
# Table 2
printed = as_printed(published(2).query("matrix in @p.matrices"))
measured = shapes.eval("density_percent = 100 * nonzeros / rows / columns")[printed.columns]
table = pd.concat({"paper": printed, "ours": measured.astype(object)}, names=["Source", "Matrix"])
table = table.swaplevel().loc[table.index.unique("Matrix")]
table.columns = ["m", "Density (%)", "Bandwidth", "After RCM", "RCM time (s)"]
caption = (
    "The bandwidth of m × m matrices before and after reverse Cuthill–McKee (RCM), and the time "
    "that RCM takes. Our time is the least of 10 runs."
)
report.table("table02", table, caption)

# %% [markdown]
# ## Figure 3: what the band does to the blocks
#
# Two blocks of rows that share no column are exactly orthogonal. So we count the columns that each two of them share.


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    k = min(k, A.shape[0])
    cuts = {
        "given order": np.array_split(np.arange(A.shape[0]), k),
        "after RCM": obk.partition(A, k).blocks,
    }
    counts = {}
    for cut, blocks in cuts.items():
        touched = np.array([abs(A[rows]).sum(axis=0) > 0 for rows in blocks], dtype=int)
        counts[cut] = touched @ touched.T
    return counts


(pictured,) = study.available("matrix", [p.matrix], stand_ins=1)
shape = study.measure("blocks", experiments.structure, [pictured]).iloc[0]
overlap = study.measure("overlap", shared_columns, [pictured], k=[p.k]).iloc[0]

# %% jupyter={"source_hidden": true}
# Figure 3
shared = {cut: np.array(overlap[cut]) for cut in ("given order", "after RCM")}
count = len(shared["after RCM"])

figure, axes = plots.panels(3, aspect=1, least=50)
plots.spy(axes[0], shape["reordered"], f"{pictured} after RCM")
for block in range(1, count):
    axes[0].axhline(block * (shape["rows"] // count), color="C1", linewidth=0.6)

norm = LogNorm(0.5, max(counts.max() for counts in shared.values()) + 1)
edges = (0.5, count + 0.5, count + 0.5, 0.5)  # the paper counts blocks from 1
for axis, (cut, counts) in zip(axes[1:], shared.items(), strict=True):
    axis.imshow(np.ma.masked_equal(counts, 0), "Greys", norm, aspect="auto", extent=edges)
    axis.set(title=f"columns shared, {cut}", xlabel="block", ylabel="block", anchor="N")
    axis.locator_params(integer=True)
    if count <= 8:  # more numbers would not fit
        style = {"ha": "center", "va": "center", "fontsize": 0.9 * axis.title.get_size()}
        for i, j in np.argwhere(counts):
            colour = "white" if norm(counts[i, j]) > 0.55 else "black"
            axis.text(j + 1, i + 1, counts[i, j], color=colour, **style)
caption = (
    f"{pictured} cut into {count} blocks of rows, and the number of columns that each two blocks "
    "share before and after reverse Cuthill–McKee (RCM). A white cell is an orthogonal pair, and "
    "a darker one shares more."
)
report.figure("figure03", figure, caption)

# %% [markdown]
# ## Table 1: four orderings of random matrices
#
# The paper compares RCM with three other orderings. `colperm` sorts the columns by their number of nonzeros. Approximate
# minimum degree (AMD) comes from SuiteSparse through CVXOPT, and nested dissection from METIS.
#
# Its random matrices come from MATLAB's `sprandn`, and it gives only their sizes. We make them as we make those of its
# section 4, which [notebook 7](07_nonsquare.ipynb) explains: we scatter one nonzero into each row and each column, and
# then rotate rows and columns at random until the matrix is dense enough. The density is *inferred*, which means that we
# chose it to match the paper's numbers, here its bandwidths after RCM.


# %%
def orderings(A: sparse.csr_array) -> dict:
    n = A.shape[0]
    edges = sparse.triu(abs(A) + abs(A.T), k=1)
    orders = {
        "original": np.arange(n),
        "colperm": np.argsort(np.diff(A.tocsc().indptr), kind="stable"),
        "RCM": obk.rcm(A),
    }
    with suppress(ImportError):
        import cvxopt.amd

        lower = (edges.T + sparse.eye_array(n)).tocoo()
        pattern = cvxopt.spmatrix(1.0, lower.row.tolist(), lower.col.tolist())
        orders["AMD"] = np.ravel(cvxopt.amd.order(pattern))
    with suppress(ImportError):
        import pymetis

        graph = (edges + edges.T).tocsr()
        adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
        orders["dissection"] = np.ravel(pymetis.nested_dissection(adjacency)[0])
    return orders


# %%
def bandwidths(size: int, per_row: float, seed: int, form: str) -> dict:
    density = per_row / size
    if form == "spread":  # the singular values have no effect on the pattern
        A = generators.spread_random(size, size, density / 0.95, np.ones(size), seed)
    elif form == "rotated":
        A = generators.rotated_random(size, size, density, 0.1, seed)
    else:
        A = sparse.random_array((size, size), density=density, format="csr", rng=seed)
    found = {"AMD": "not installed", "dissection": "not installed"}
    for name, order in orderings(A).items():
        found[name] = obk.bandwidth(A[order][:, order])
    return found


def nearly_a_permutation(size: int, extra_nonzeros: int, seed: int) -> dict:
    return bandwidths(size, 1 + extra_nonzeros / size, seed, "spread")


common = {"size": p.sizes, "seed": [p.seed]}
spread = study.measure(
    "spread", nearly_a_permutation, extra_nonzeros=[p.extra_nonzeros], optional=True, **common
)

# %% [markdown]
# To see how much depends on that choice, we also try denser matrices of the same kind, and two other kinds. One has its
# entries at *uniform* random places, and the other is a diagonal matrix that is *rotated*.

# %%
filled = {"per_row": [count for count in p.per_row if count > 1]}  # rotations start from one a row
uniform = study.measure("random", bandwidths, per_row=p.per_row, form=["uniform"], **common)
rotated = study.measure("rotated", bandwidths, **filled, form=["rotated"], optional=True, **common)
denser = study.measure(
    "spread, denser", bandwidths, **filled, form=["spread"], optional=True, **common
)


# %% jupyter={"source_hidden": true}
# Table 1, and a longer one with the other kinds of matrix
def show_bandwidths(name: str, ours: list, caption: str, shown: bool = True) -> None:
    printed = published(1).query("size in @p.sizes").reset_index().assign(Source="paper")
    table = pd.concat([printed, *ours])[printed.columns].sort_values("size", kind="stable")
    table = table.rename(columns={"size": "n"}).set_index(["n", "Source"])
    opening = "The bandwidths of n × n random matrices, as they come and under four orderings."
    report.table(name, table, f"{opening} {caption} Our seed is {p.seed}.", shown=shown)


others = []
for form, measured in {"spread": denser, "uniform": uniform, "rotated": rotated}.items():
    if len(measured) > 0:
        sources = [f"ours, {form}, {count:g} per row" for count in measured["per_row"]]
        others.append(measured.assign(Source=sources))
other_caption = "The paper gives no density, so we try several numbers of nonzeros per row."
show_bandwidths("table01_other", others, other_caption, shown=False)

if len(spread) > 0:
    caption = f"Ours have n + {spread['extra_nonzeros'][0]} nonzeros or a few more."
    show_bandwidths("table01", [spread.assign(Source="ours")], caption)
else:  # older records have only the other kinds
    show_bandwidths("table01", others, other_caption)

# %% [markdown]
# ## Key numbers

# %% jupyter={"source_hidden": true}
# Our bandwidths beside the paper's
every = pd.concat([spread, denser, uniform, rotated], ignore_index=True)
best_other = every[["colperm", "AMD", "dissection"]].select_dtypes("number").min(axis=1)
ours = every[: len(spread)].set_index("size")
dense_ones = every[len(spread) : len(spread) + len(denser)]
unfitted = ours[["original", "colperm", "AMD", "dissection"]].select_dtypes("number")
difference = (shapes["after"] / published(2)["after"] - 1).abs()
share_of_solve = shapes["seconds"] / solves.set_index("matrix")["seconds"]
report.key_numbers(
    {
        "Largest difference from the paper's Table 2 after RCM (%)": 100 * difference.max(),
        "Largest share of a solve that RCM takes (%)": 100 * share_of_solve.max(),
        "Sizes in Table 1 where RCM's bandwidth is within a factor of two of the paper's": (
            (ours["RCM"] / published(1)["RCM"]).dropna().between(0.5, 2)
        ),
        "Largest difference from the paper in the other columns of Table 1 (%)": (
            100 * (unfitted / published(1) - 1).abs().max(axis=None)
        ),
        "Random matrices of any kind on which RCM gives the narrowest band": (
            every["RCM"] < best_other
        ),
        "Denser ones of our kind on which its band is at most 3% of n": (
            dense_ones["RCM"] <= 0.03 * dense_ones["size"]
        ),
    }
)
claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# Bandwidths do not depend on the machine, and ours differ from the paper's Table 2 by at most 2.1%. RCM is cheap too:
# it takes at most 0.8% of a solve. We lack rajat07 and dixmaanl.
#
# Table 1 is less certain, because the paper gives no density. We fitted ours to its last column, where we come within a
# factor of two on 4 of 4 sizes. The other four columns were not fitted, and we are within 3.2% of them. But that is a weak
# test, since those orderings aim at sparse factors and not at a band, and leave it nearly as wide as the matrix. A tiny
# band needs a matrix that falls apart into small pieces. With two or five nonzeros in a row, RCM gives one in 0 of 8 cases.
