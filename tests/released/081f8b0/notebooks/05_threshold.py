# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Does the threshold matter?
#
# OBK-RCM goes through the blocks in order and gives each the first later, unpaired block whose centroid
# has $|\cos\theta| < thr$ with its own. The pairs form *Oclass* and the rest *Nclass*. An iteration visits
# the pairs and then the rest, so `thr` changes only the **order** of the same $k$ projections. Two
# thresholds that give the same order are the same algorithm, and any difference in their times is noise.
#
# The paper picks $thr = 0.02$ from the timings of its Table 5. This notebook repeats them, with their noise
# and with the order that each threshold produces.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # None takes the profile's value
thresholds = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
ks = [2, 4]  # two blocks have only one order, so a larger k stands beside them
x_star = "ones"
repeats = None
time_budget = None  # seconds a run

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import claims, experiments, plots, problems, tables
from obk.workbook.formatting import Exact, text
from obk.workbook.published import published
from obk.workbook.study import Study

study = Study(
    "05_threshold", profile, out,
    matrices=matrices, thresholds=thresholds, ks=ks, x_star=x_star, repeats=repeats,
    time_budget=time_budget,
    quick={"matrices": ["ex29", "blckhole"], "repeats": 2, "time_budget": 1},
    paper={"matrices": list(published(5).index.unique()), "repeats": 10, "time_budget": 5},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# The pairs on a generated mesh at $k = 6$, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
for threshold in (0.5, 0.02, 0):
    parts = obk.partition(A, 6, threshold)
    result = obk.solve(A, A @ np.ones(A.shape[1]), method="obk-rcm", k=6, thr=threshold)
    print(
        f"thr = {threshold}: Oclass {parts.oclass}, Nclass {parts.nclass}, IT {result.iterations}"
    )

# %%
names = study.available("matrices", p.matrices, stand_ins=2)
runs = study.solve(
    "table5", names, method=["obk-rcm"], k=p.ks, thr=p.thresholds, x_star=[p.x_star],
    repeats=p.repeats, time_budget=p.time_budget,
)  # fmt: skip
cells = tables.summarise(runs, "matrix", "k", "thr")
noise = runs.groupby(["matrix", "k", "thr"])["seconds"].std().reindex(cells.index)
cells["time"] = [f"{text(t)} ± {text(s, 1)}" for t, s in zip(cells["seconds"], noise, strict=True)]
ours = tables.spread(tables.shown(cells, "time"), "thr")

rows, paper = {}, published(5).set_index("thr", append=True)["seconds"]
for name in names:
    if name in paper.index:
        rows[name, "paper"] = [Exact(value) for value in paper[name].reindex(p.thresholds)]
    rows |= {(name, f"ours, k = {count}"): list(ours.loc[name, count]) for count in p.ks}
headings = pd.MultiIndex.from_product([["thr"], [f"{value:g}" for value in p.thresholds]])
table = pd.DataFrame(rows, headings, dtype=object).T.rename_axis(["Matrix", "Source"])
caption = f"CPU seconds for each threshold. Ours: mean ± standard deviation of {p.repeats} runs."
report.table("table05", table, caption)

# %%
orders = study.measure("schedules", experiments.criterion, names, k=p.ks, thr=p.thresholds)
orders["Order"] = [" ".join(map(str, schedule)) for schedule in orders["schedule"]]
orders["IT"] = list(
    tables.shown(cells, "iterations")[
        list(zip(orders["matrix"], orders["k"], orders["thr"], strict=True))
    ]
)
table = orders.groupby(["matrix", "k", "Order"], sort=False).agg(
    Thresholds=("thr", lambda values: ", ".join(f"{value:g}" for value in values)),
    IT=("IT", "first"),
)
table = table.reset_index("Order").rename_axis(["Matrix", "k"])
report.table("schedules", table, "The orders of the blocks that the thresholds really produce.")

# %%
own = runs[(runs["k"] == p.ks[0]) & (runs["status"] == "converged")]
figure, axes = plots.panels(len(names), 4, height=2.1)
for axis, name in zip(axes, names, strict=True):
    groups = own[own["matrix"] == name].groupby("thr")
    samples = {f"{value:g}": 1e3 * group["seconds"] for value, group in groups}
    plots.boxes(axis, samples, ["obk-rcm"] * len(samples))
    axis.set(title=plots.literal(name), xlabel="thr")
    axis.tick_params(axis="x", labelrotation=90)
axes[0].set_ylabel("CPU time (ms)")
report.figure("threshold_noise", figure, f"Every run at k = {p.ks[0]}.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **There is no evidence for $thr = 0.02$, and little harm in it.** At $k = 2$ all six thresholds
# give the same order, so the six columns time one algorithm. At $k = 4$ they give at most two
# orders, and the iteration counts of those differ by under 7%. The one difference that stands out
# from the noise, on `blckhole`, goes against the small thresholds.
#
# The paper's own times, its misprint aside, differ by 1 to 11% within a row, and come with no
# measure of noise. [Notebook 2](02_convergence.ipynb) explains why the order matters so little.
