# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. How many blocks?
#
# Fewer blocks mean fewer seams, and so fewer iterations, but larger blocks to factor. The paper proposes
# to choose $k$ from the $k \times k$ table $C$ of cosines between the blocks' centroids:
#
# $$zn = \frac{\#\{(i, j) : C_{ij} = 0\}}{k^2}, \qquad nn = \frac{1}{k^2}\sum_{i,j} C_{ij}.$$
#
# A good $k$ should make $zn$ large and $nn$ small. The paper computes only the $k(k-1)/2$ cosines between different
# blocks, and does not say what the diagonal holds: ones, since a centroid is parallel to itself, or the zeros that the
# table started with. We try both. This notebook redoes Figures 6 to 8, then tests whether the criterion finds the
# fastest $k$.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
featured = ["crystm03", "Muu"]  # the first is drawn in Figure 6, the last in Figures 7 and 8
matrices = None  # for the test of the criterion; None takes the profile's value
ks = None
diagonals = ["ones", "zeros"]  # of the cosine table
costs = ["factored", "fresh"]  # of a projection; "factored" alone leaves fresh solves out
thr = 0.02
x_star = "ones"
repeats = None
time_budget = None  # seconds a run

# %%
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

import obk
from obk.workbook import Study, claims, experiments, generators, plots, problems, readings, tables
from obk.workbook.claims.settings import picks
from obk.workbook.measuring.experiments import DIAGONALS
from obk.workbook.published import published

study = Study(
    "04_k_selection", globals(),
    quick={"matrices": ["poli", "ex29", "qpband"], "ks": [2, 3, 4, 8, 16], "repeats": 2,
           "time_budget": 2},
    paper={"matrices": list(published(3).index), "ks": [2, 3, 4, 5, 6, 8, 12, 16], "repeats": 10,
           "time_budget": 8},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# A matrix made of three separate meshes, computed now. At $k = 3$ the cuts fall between them, the blocks
# are exactly orthogonal, and one iteration solves the system. The criterion sees that only with zeros on the diagonal.

# %% tags=["live"]
A = sparse.block_diag([generators.convection_diffusion((12, 12), 0.3, 0.5)] * 3)
x_true = np.ones(A.shape[1])
for count in (2, 3, 4, 8):
    parts = obk.partition(A, count)
    result = obk.solve(A, A @ x_true, method="obk-rcm", k=count, x_true=x_true)
    ones, zeros = parts.zn, parts.zn_zero_diagonal
    print(f"k = {count}: zn = {ones:.2f} with ones, {zeros:.2f} with zeros; IT {result.iterations}")

# %%
shared = {"method": ["obk-rcm"], "k": p.ks, "thr": [p.thr], "x_star": [p.x_star]}
names = study.available("featured", p.featured, stand_ins=2)
runs = study.solve("featured", names, repeats=p.repeats, time_budget=p.time_budget, **shared)
grid = {"k": p.ks, "thr": [p.thr], "diagonals": [p.diagonals]}
values = study.measure("featured criterion", experiments.criterion, names, **grid)

# %%
fresh = {"afresh": [True] * ("fresh" in p.costs), **shared}
timed = study.solve(
    "featured, fresh", names, repeats=study.pick(1, min(p.repeats, 3)),
    time_budget=p.time_budget * study.pick(0.1, 1), **fresh,
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show figure06.
found = readings.costs(runs, readings.optional(study.records.frame, "featured, fresh"), "k")
cells = {cost: tables.summarise(own[own["matrix"] == names[0]], "k") for cost, own in found.items()}
figure, axes = plots.panels(1 + len(found), least=50, height=2.1)
plots.against_k(axes[:2], cells[readings.FACTORED], readings.FACTORED)
axes[0].set_title("iterations")
for axis in axes[2:]:
    own = cells[readings.FRESH].query("converged").sort_index()
    axis.plot(own["seconds"], **plots.look("obk-rcm"))
    axis.set(
        title=readings.FRESH + readings.estimated(own),
        ylabel="CPU time (s)",
        ylim=0,
    )
    plots.k_axis(axis, p.ks)
sentence = tables.setting(runs)
report.figure("figure06", figure, f"Mean iterations and time of OBK-RCM on {names[0]}. {sentence}")

# %% jupyter={"source_hidden": true}
# Show figure07.
own = values[values["matrix"] == names[-1]].sort_values("k")
drawable = [diagonal for diagonal in p.diagonals if DIAGONALS[diagonal][0] in own]
figure, axes = plots.panels(
    2 * len(drawable), len(drawable), height=1.7, least=38, narrow=len(drawable) == 1
)
for number, diagonal in enumerate(drawable):
    for axis, column, label in zip(
        axes[number :: len(drawable)], DIAGONALS[diagonal], ["zn", "nn"], strict=True
    ):
        axis.plot(own["k"], own[column], "o-", color=plots.BLACK, clip_on=False)
        axis.set(ylim=0, ylabel=label, title=f"with {diagonal}")
        plots.k_axis(axis, p.ks)
caption = (
    f"The paper's criterion on {names[-1]}, with {' or '.join(drawable)} on the diagonal. zn is the share of zeros in the table of cosines between the blocks' "
    "centroids, and should be large. nn is the table's mean, and should be small."
)
report.figure("figure07", figure, caption)

# %% jupyter={"source_hidden": true}
# Show figure08.
figure, axes = plots.panels(len(found), height=2.1, narrow=len(found) == 1)
for axis, (cost, own) in zip(axes, found.items(), strict=True):
    own = own[(own["matrix"] == names[-1]) & (own["status"] == "converged")]
    samples = {int(count): 1e3 * group["seconds"] for count, group in own.groupby("k")}
    axis.set(
        xlabel="blocks, k",
        ylabel="CPU time (ms)",
        title=cost + readings.estimated(own),
    )
    plots.boxes(axis, samples, ["obk-rcm"] * len(samples))
    axis.set_ylim(0)
report.figure(
    "figure08",
    figure,
    f"The time of every run of OBK-RCM on {names[-1]}. {sentence}"
    + " Fresh solves have up to 3 runs." * (readings.FRESH in found),
)

# %% [markdown]
# Why do some $k$ finish at once? A matrix may consist of separate systems, the connected components of
# its graph. RCM numbers them one after another.


# %%
def components(name: str) -> dict:
    A = abs(problems.matrix(name))
    labels = csgraph.connected_components(sparse.block_array([[None, A], [A.T, None]]))[1]
    sizes = np.bincount(labels[: A.shape[0]])
    return {"Components": np.count_nonzero(sizes), "Rows in the largest": sizes.max()}


pieces = study.measure("components", components, names)

# %% jupyter={"source_hidden": true}
# Show components.
caption = "Connected components: groups of rows that share no column with any other group."
report.table("components", pieces.set_index("matrix").rename_axis("Matrix"), caption)

# %% [markdown]
# ## Does the criterion predict the best k?
#
# The paper does not say how to weigh $zn$ against $nn$. We take the $k$ with the largest $zn - nn$.

# %%
names = study.available("matrices", p.matrices)
sweep = study.solve("sweep", names, repeats=min(p.repeats, 3), time_budget=p.time_budget, **shared)
values = study.measure("criterion", experiments.criterion, names, **grid)

# %%
timed = study.solve("sweep, fresh", names, time_budget=p.time_budget / 16, **fresh)

# %% jupyter={"source_hidden": true}
# Show criterion.
found = readings.costs(sweep, readings.optional(study.records.frame, "sweep, fresh"), "k")
columns = {
    ("Picked with a diagonal of", diagonal): picks(values, diagonal)["both"]
    for diagonal in p.diagonals
}
measures = {"iterations": (sweep, "iterations")} | {
    f"time, {cost}": (own, "seconds") for cost, own in found.items()
}
for heading, (own, measure) in measures.items():
    finished = tables.summarise(own, "matrix", "k").query("converged")[measure].sort_index()
    columns["Best in", heading] = finished.groupby("matrix").idxmin().map(lambda cell: cell[1])
caption = f"The k that the criterion picks, and the best k of OBK-RCM.{readings.note(found)} {tables.setting(sweep)}"
report.table("criterion", pd.DataFrame(columns).reindex(names).rename_axis("Matrix"), caption)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **With zeros on the diagonal, the criterion picks both of the paper's values.** That is probably what the authors
# computed. With ones, the diagonal counts against a small $k$, and the largest $k$ on offer wins.
#
# **Those two values are special.** `crystm03` and `Muu` consist of separate systems, and at the paper's $k$ the cuts
# fall exactly between them, so one iteration is exact. On a connected matrix a block always meets its two
# neighbours, so $zn$ grows with $k$, and the criterion no longer points to the fewest iterations.
#
# **The fastest $k$ depends on what a projection costs.** With fresh solves it mostly follows the iterations, as in the
# paper. With blocks that are factored once, an easy system spends its time on factoring, and many small blocks win.
# [Notebook 9](09_your_matrix.ipynb) chooses $k$ by measuring.
