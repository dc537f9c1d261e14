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
# **Yes. In the runs that we recorded, the bandwidths of the paper's real matrices are almost exactly its own.** On random
# matrices RCM beats the other orderings in 36 of 36 cases. Its band is as tiny as in the paper's Table 1 only on very
# sparse matrices, and so we infer that the paper's were very sparse.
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
# `study.measure` calls a function on each matrix, records what it returns, and gives a pandas table with a row for each
# call. We measure the bandwidth and the time that RCM takes, beside that of a whole solve.
# The runs below are recorded ones. Change a value in the next cell and choose *Run All Cells* to make a few of your own.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = ["Muu", "poli3", "rajat07", "blckhole", "jagmesh4", "dixmaanl"]
featured = "blckhole"  # the matrix of Figure 3
k = 8  # its number of blocks
sizes = None  # of Table 1's random matrices; None takes the profile's
extra_nonzeros = 100  # how many more nonzeros than rows they have (inferred)
per_row = [0.5, 1, 2, 5]  # the nonzeros in a row of the other random matrices that we try
seed = 0

# %%
import timeit
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import sparse

import obk
from obk.workbook import Study, generators, paper, plots, problems, structure

table1, table2 = paper.published(1), paper.published(2)
QUICK, PAPER = {"sizes": [1000, 5000]}, {"sizes": list(table1.index)}
study = Study("01_bandwidth", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript


# %%
def rcm_time(name: str) -> dict:
    A = problems.matrix(name)
    return {"seconds": min(timeit.repeat(lambda: obk.rcm(A), number=1, repeat=10))}


names = study.available("matrices", p.matrices, stand_ins=3)
shapes = study.measure("structure", structure.structure, names).set_index("matrix")
shapes["seconds"] = study.measure("timing", rcm_time, names).set_index("matrix")["seconds"]
solves = study.solve("solves", names, method="obk-rcm", x_star="ones", time_budget=10)

# %% tags=["live"]
# A small case, computed now: a shuffled 30 × 30 grid, whose own numbering has bandwidth 30.
A = problems.matrix("generated:mesh")
order = obk.rcm(A)
print("bandwidth", obk.bandwidth(A), "→", obk.bandwidth(A[order][:, order]))

# %% [markdown]
# ## Figure 2 and Table 2: real matrices
#
# The paper draws four matrices and lists the bandwidths of five, before and after RCM. It finds that RCM takes little time.

# %%
PICTURED = ["poli3", "blckhole", "dixmaanl", "jagmesh4"]
others = (name for name in names if name not in PICTURED)
drawn = {name: name if name in names else next(others, None) for name in PICTURED}
rows = list(shapes.loc[[name for name in drawn.values() if name]].itertuples())
panels = [(row.given, f"{row.Index}\nbandwidth {row.before}") for row in rows]
panels += [(row.reordered, f"{row.Index}, RCM\nbandwidth {row.after}") for row in rows]
caption = "The matrices as given, and below them the same after RCM. A point is darker where more "
caption += "of the entries around it are nonzero."
for wanted, name in drawn.items():
    if name not in (None, wanted) and wanted in p.matrices:
        caption += f" {name} takes the place of {wanted}, which these runs lack."
report.figure("figure02", structure.patterns(panels, len(rows)), caption)

# %%
table = shapes.eval("density_percent = 100 * nonzeros / rows / columns")[table2.columns]
if report.is_manuscript:  # without a matrix that is there only for Figure 2
    table = table.query("matrix in @table2.index or matrix not in @PICTURED").rename_axis("Matrix")
else:
    printed = paper.as_printed(2).query("matrix in @p.matrices or matrix in @names")
    table = pd.concat({"paper": printed, "ours": table.astype(object)}, names=["Source", "Matrix"])
    table = table.swaplevel().loc[table.index.unique("Matrix")]
table.columns = ["m", "Density (%)", "Bandwidth", "After RCM", "RCM time (s)"]
caption = "The bandwidth of matrices with m rows before and after RCM, and the time that RCM takes."
report.table("table02", table, f"{caption} Our time is the least of 10 runs.")

# %%
ratios = (shapes["after"] / table2["after"]).dropna()
agrees = shapes["before"].eq(table2["before"])[ratios.index] & (ratios <= 1.25)
rule = "a bandwidth equals the paper's before RCM, and is at most 25% above it afterwards"
report.claim("Bandwidths before and after RCM (Table 2)", agrees, rule)

shares = (shapes["seconds"] / solves.set_index("matrix")["seconds"]).dropna()
rule = "RCM takes under a quarter of an OBK-RCM solve, even one that factors each block once"
report.claim("RCM takes little time (Table 2)", shares.filter(table2.index) < 0.25, rule)

# %% [markdown]
# ## Figure 3: what the band does to the blocks
#
# Two blocks of rows that share no column are exactly orthogonal. So we count the columns that each two of them share.


# %%
def shared_columns(name: str, k: int) -> dict:
    A = problems.matrix(name)
    given = np.array_split(np.arange(A.shape[0]), min(k, A.shape[0]))
    cuts = {"given order": given, "after RCM": obk.partition(A, len(given)).blocks}
    counts = {}
    for cut, blocks in cuts.items():
        touched = np.array([abs(A[rows]).sum(axis=0) > 0 for rows in blocks], dtype=int)
        counts[cut] = touched @ touched.T
    return counts


pictured = study.available("matrix", p.featured, stand_ins=1)
sketches = study.measure("blocks", structure.structure, pictured)
overlaps = study.measure("overlap", shared_columns, pictured, k=p.k).merge(sketches, on="matrix")

# %% jupyter={"source_hidden": true}
# Figure 3, for each featured matrix and each k
for number, row in overlaps.iterrows():
    shared = {cut: np.ma.masked_equal(row[cut], 0) for cut in ("given order", "after RCM")}
    count, most = len(row["after RCM"]), max(counts.max() for counts in shared.values())
    figure, axes = plots.panels(3, aspect=1, least=50)
    structure.spy(axes[0], row["reordered"], f"{row['matrix']} after RCM")
    for block in range(1, count):
        axes[0].axhline(block * (row["rows"] // count), color="C1", linewidth=0.6)
    edges = (0.5, count + 0.5, count + 0.5, 0.5)  # the paper counts blocks from 1
    for axis, (cut, counts) in zip(axes[1:], shared.items(), strict=True):
        image = axis.imshow(counts, "Greys", "log", vmin=0.5, vmax=most + 1, extent=edges)
        axis.set(title=f"columns shared, {cut}", xlabel="block", ylabel="block", anchor="N")
        axis.locator_params(integer=True)
        for i, j in np.argwhere(counts) if count <= 8 else ():  # more numbers would not fit
            colour = "white" if image.norm(counts[i, j]) > 0.55 else "black"
            axis.text(j + 1, i + 1, counts[i, j], c=colour, ha="center", va="center", size="small")
    caption = f"{row['matrix']} in {count} blocks of rows, and the columns that each two share, "
    caption += "before and after RCM. A white cell is an orthogonal pair; a darker one shares more."
    report.figure(f"figure03_{number + 1}" if number else "figure03", figure, caption)

# %% [markdown]
# ## Table 1: four orderings of random matrices
#
# The paper compares RCM with three other orderings. `colperm` sorts the columns by their number of nonzeros. Approximate
# minimum degree (AMD) comes from SuiteSparse through CVXOPT, and nested dissection from METIS.
#
# Its random matrices come from MATLAB's `sprandn`, and it gives only their sizes. As in [notebook 7](07_nonsquare.ipynb),
# we *spread* one nonzero into each row and each column, and then rotate rows and columns at random until the matrix is
# dense enough. The density is *inferred*, which means that we chose it to match the paper's numbers, here its bandwidths
# after RCM. To see how much depends on that choice, we also try denser matrices of the same kind, and two other kinds.
# One has its entries at *uniform* random places, and the other is a diagonal matrix that is *rotated*.


# %%
def bandwidths(size: int, seed: int, form: str, per_row: float = 1, extra: int = 0) -> dict:
    density = (per_row + extra / size) / size
    if form == "spread":  # the singular values have no effect on the pattern
        A = generators.spread_random(size, size, density / 0.95, np.ones(size), seed)
    elif form == "rotated":
        A = generators.rotated_random(size, size, density, 0.1, seed)
    else:
        A = sparse.random_array((size, size), density=density, format="csr", rng=seed)

    edges = sparse.triu(abs(A) + abs(A.T), k=1)
    orders = {"original": np.arange(size), "RCM": obk.rcm(A)}
    orders["colperm"] = np.argsort(np.diff(A.tocsc().indptr), kind="stable")
    with suppress(ImportError):
        import cvxopt.amd

        lower = (edges.T + sparse.eye_array(size)).tocoo()
        pattern = cvxopt.spmatrix(1.0, lower.row.tolist(), lower.col.tolist())
        orders["AMD"] = np.ravel(cvxopt.amd.order(pattern))
    with suppress(ImportError):
        import pymetis

        graph = (edges + edges.T).tocsr()
        adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
        orders["dissection"] = np.ravel(pymetis.nested_dissection(adjacency)[0])
    found = {name: obk.bandwidth(A[order][:, order]) for name, order in orders.items()}
    return {"AMD": "not installed", "dissection": "not installed"} | found


common = {"size": p.sizes, "seed": p.seed, "optional": True}  # older records lack some kinds
filled = [count for count in p.per_row if count > 1]  # rotations start from one nonzero a row
spread = study.measure("spread", bandwidths, form="spread", extra=p.extra_nonzeros, **common)
denser = study.measure("spread, denser", bandwidths, form="spread", per_row=filled, **common)
uniform = study.measure("random", bandwidths, form="uniform", per_row=p.per_row, **common)
rotated = study.measure("rotated", bandwidths, form="rotated", per_row=filled, **common)
kinds = {"ours": spread, "spread": denser, "uniform": uniform, "rotated": rotated}
every = pd.concat([own.assign(kind=kind) for kind, own in kinds.items() if len(own)])

# %%
shown = spread.assign(Source="ours")
caption = f"Ours have n + {p.extra_nonzeros} nonzeros or a few more, with seed = {p.seed}."
if spread.empty:
    shown = every.assign(Source=every.apply("ours, {0.kind}, {0.per_row:g} per row".format, axis=1))
    caption = f"The paper gives no density, so we try several, with seed = {p.seed}."
if np.size(p.seed) > 1:
    shown["Source"] += ", seed " + shown["seed"].astype(str)
printed = table1.query("size in @p.sizes").reset_index().assign(Source="paper")
table = pd.concat([printed, shown])[printed.columns].sort_values("size", kind="stable")
table = table.rename(columns={"size": "n"}).set_index(["n", "Source"])
if report.is_manuscript:
    table = table.query("Source != 'paper'").rename(lambda s: s.removeprefix("ours, "), level=1)
    table = table.droplevel("Source") if shown["Source"].eq("ours").all() else table
opening = "The bandwidths of n × n random matrices, as they come and under four orderings."
report.table("table01", table, f"{opening} {caption}")

# %% [markdown]
# The paper says that RCM gives the narrowest band, and that this band is tiny. We judge both on the matrices of Table 1.

# %%
best_other = every[["colperm", "AMD", "dissection"]].select_dtypes("number").min(axis=1)
every["is_narrowest"] = every["RCM"] < best_other
every["is_tiny"] = every["RCM"] <= 0.03 * every["size"]
ours = every.query("kind == 'ours'").set_index("size")
rule = "RCM gives a matrix the smallest bandwidth"
report.claim("RCM narrows the band most of the four orderings", ours["is_narrowest"], rule)
rule = "the bandwidth is at most 3% of n"
report.claim("RCM leaves random matrices a tiny band (Table 1)", ours["is_tiny"], rule)

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes
over_paper = ours[table1.columns].select_dtypes("number").div(table1).dropna(subset="RCM")
is_near = over_paper["RCM"].between(0.5, 2)
unfitted = 100 * abs(over_paper.drop(columns="RCM") - 1).max().max()
is_tiny = {kind: every["is_tiny"][every["kind"] == kind] for kind in kinds}
numbers = {
    "Largest difference from the paper's Table 2 after RCM (%)": 100 * abs(ratios - 1).max(),
    "Largest share of a solve that RCM takes (%)": 100 * shares.max(),
    "Sizes in Table 1 where RCM's bandwidth is within a factor of two of the paper's": is_near,
    "Largest difference from the paper in the other columns of Table 1 (%)": unfitted,
    "Random matrices of any kind on which RCM gives the narrowest band": every["is_narrowest"],
    "Denser ones of our kind on which its band is at most 3% of n": is_tiny["spread"],
    "Rotated diagonals on which it is": is_tiny["rotated"],
}
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# Bandwidths do not depend on the machine, and ours differ from the paper's Table 2 by at most 2.1%. RCM is cheap too:
# it takes at most 4.3% of a solve. We lack rajat07. Our dixmaanl is rebuilt from its definition in CUTEr, and has
# the size, the nonzeros and the norm of the collection's.
#
# Table 1 is less certain, because the paper gives no density. We fitted ours to its last column, where we come within a
# factor of two on 4 of 4 sizes. The other four columns were not fitted, and we are within 3.2% of them. But that is a weak
# test, since those orderings aim at sparse factors and not at a band, and leave it nearly as wide as the matrix. A tiny
# band needs a matrix that falls apart into small pieces. With two or five nonzeros in a row, RCM gives one in 0 of 8 cases
# of our kind, but in 4 of 8 that start from a diagonal and are rotated. So Table 1 does not settle the density.
