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
# A good $k$ should make $zn$ large and $nn$ small. This notebook redoes Figures 6 to 8, then tests whether
# that criterion finds the fastest $k$.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
featured = ["crystm03", "Muu"]  # the first is drawn in Figure 6, the last in Figures 7 and 8
matrices = None  # for the test of the criterion; None takes the profile's value
ks = None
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
from obk.workbook import claims, experiments, generators, plots, problems, tables
from obk.workbook.published import published
from obk.workbook.study import Study

study = Study(
    "04_k_selection", profile, out,
    featured=featured, matrices=matrices, ks=ks, thr=thr, x_star=x_star, repeats=repeats,
    time_budget=time_budget,
    quick={"matrices": ["poli", "ex29", "qpband"], "ks": [2, 3, 4, 8, 16], "repeats": 2,
           "time_budget": 3},
    paper={"matrices": list(published(3).index), "ks": [2, 3, 4, 5, 6, 8, 12, 16], "repeats": 10,
           "time_budget": 5},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# A matrix made of three separate meshes, computed now. At $k = 3$ the cuts fall between them, the blocks
# are exactly orthogonal, and one iteration solves the system. The criterion does not notice.

# %% tags=["live"]
A = sparse.block_diag([generators.convection_diffusion((12, 12), 0.3, 0.5)] * 3)
x_true = np.ones(A.shape[1])
for count in (2, 3, 4, 8):
    parts = obk.partition(A, count)
    result = obk.solve(A, A @ x_true, method="obk-rcm", k=count, x_true=x_true)
    print(f"k = {count}: zn = {parts.zn:.2f}, nn = {parts.nn:.2f}, iterations: {result.iterations}")

# %%
shared = {"method": ["obk-rcm"], "k": p.ks, "thr": [p.thr], "x_star": [p.x_star]}
names = study.available("featured", p.featured, stand_ins=2)
runs = study.solve("featured", names, repeats=p.repeats, time_budget=p.time_budget, **shared)
values = study.measure("featured criterion", experiments.criterion, names, k=p.ks, thr=[p.thr])

figure, axes = plots.panels(2)
plots.against_k(axes, tables.summarise(runs[runs["matrix"] == names[0]], "k"), names[0])
report.figure("figure06", figure, f"Iterations and CPU time of OBK-RCM against k, for {names[0]}.")

# %%
own = values[values["matrix"] == names[-1]]
figure, (axis,) = plots.panels(narrow=True)
axis.plot(own["k"], own["zn"], "o-", color=plots.BLACK, label="zn (larger is better)")
axis.plot(own["k"], own["nn"], "s--", color=plots.GREY, label="nn (smaller is better)")
axis.set(xlabel="k", xticks=p.ks, ylim=(0, 1), title=plots.literal(names[-1]))
axis.legend(loc="center right")
report.figure("figure07", figure, f"The criterion against k, for {names[-1]}.")

# %%
own = runs[(runs["matrix"] == names[-1]) & (runs["status"] == "converged")]
samples = {count: 1e3 * group["seconds"] for count, group in own.groupby("k")}
figure, (axis,) = plots.panels(narrow=True)
plots.boxes(axis, samples, ["obk-rcm"] * len(samples))
axis.set(xlabel="k", ylabel="CPU time (ms)", title=plots.literal(names[-1]))
report.figure("figure08", figure, f"CPU time of {p.repeats} runs at each k, for {names[-1]}.")

# %% [markdown]
# Why do some $k$ finish at once? A matrix may consist of separate systems, the connected components of
# its graph. RCM numbers them one after another.


# %%
def components(name: str) -> dict:
    A = abs(problems.matrix(name))
    labels = csgraph.connected_components(sparse.block_array([[None, A], [A.T, None]]))[1]
    sizes = np.bincount(labels[: A.shape[0]])
    return {"Components": np.count_nonzero(sizes), "Rows in the largest": sizes.max()}


table = study.measure("components", components, names).set_index("matrix").rename_axis("Matrix")
report.table("components", table, "Groups of rows that share no column with any other group.")

# %% [markdown]
# ## Does the criterion predict the best k?
#
# The paper does not say how to weigh $zn$ against $nn$. We take the $k$ with the largest $zn - nn$, and
# show what each would pick alone.

# %%
names = study.available("matrices", p.matrices)
sweep = study.solve("sweep", names, repeats=min(p.repeats, 2), time_budget=p.time_budget, **shared)
values = study.measure("criterion", experiments.criterion, names, k=p.ks, thr=[p.thr])

rows = {}
for name, own in values.dropna(subset="zn").set_index("k").groupby("matrix", sort=False):
    cells = tables.summarise(sweep[sweep["matrix"] == name], "k")
    finished, pick = cells[cells["converged"]], (own["zn"] - own["nn"]).idxmax()
    slowdown = cells["seconds"][pick] / finished["seconds"].min()
    rows[name] = {
        ("k picked by", "zn"): own["zn"].idxmax(),
        ("k picked by", "nn"): own["nn"].idxmin(),
        ("k picked by", "zn − nn"): pick,
        ("Best k in", "iterations"): finished["iterations"].idxmin() if len(finished) else None,
        ("Best k in", "time"): finished["seconds"].idxmin() if len(finished) else None,
        ("Time of the pick", "over the best"): tables.shown(cells.assign(loss=slowdown), "loss")[
            pick
        ],
    }
table = pd.DataFrame(rows, dtype=object).T.rename_axis("Matrix")
report.table("criterion", table, f"The criterion's choice among k = {', '.join(map(str, p.ks))}.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **The one-iteration solves are real, and they are a property of the matrices.** `crystm03`
# consists of three separate systems and `Muu` of two. At $k = 3$ and $k = 2$ the cuts fall exactly
# between them.
#
# **The criterion does not do what the paper says.** After RCM a block meets little but itself and
# its two neighbours, so $zn$ grows like $1 - 3/k$ and $nn$ falls like $1/k$. Together they pick the
# largest $k$ on offer for every matrix, including `Muu`, where the paper reports an optimum at 2.
# The fewest iterations always come at $k = 2$ or 3.
#
# **The fastest $k$ depends on where the time goes.** On easy matrices it goes into factoring, so
# the largest $k$ wins, and the criterion is right by accident. On hard ones it goes into iterating,
# $k = 2$ wins, and the criterion's pick is many times slower. [Notebook 9](09_your_matrix.ipynb)
# chooses $k$ by measuring.
