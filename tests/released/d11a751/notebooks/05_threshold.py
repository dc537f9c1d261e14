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
ks = [2, 4, 8]  # two blocks have only one order, so larger values stand beside them
x_star = "ones"
repeats = None
time_budget = None  # seconds a run

# %%
from itertools import cycle

import numpy as np
import pandas as pd
from obk.workbook.formatting import Exact, text

import obk
from obk.workbook import Study, claims, experiments, plots, problems, tables
from obk.workbook.published import published

study = Study(
    "05_threshold", globals(),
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
orders = study.measure("schedules", experiments.criterion, names, k=p.ks, thr=p.thresholds)

# %% jupyter={"source_hidden": true}
# Show table05.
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
caption = f"CPU seconds of OBK-RCM for each threshold: the paper's, and our mean ± standard deviation. {tables.setting(runs)}"
report.table("table05", table, caption)

# %% jupyter={"source_hidden": true}
# Show schedules.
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
report.table(
    "schedules",
    table,
    f"The orders of OBK-RCM's blocks that the thresholds produce. {tables.setting(runs)}",
)

# %% jupyter={"source_hidden": true}
# Show threshold_noise.
figure, axes = plots.panels(len(names), 4, height=2, least=38, sharey=True)
places = {value: place for place, value in enumerate(sorted(p.thresholds))}
finished = cells[cells["converged"]].sort_index().reset_index()
for axis, name in zip(axes, names, strict=True):
    for count, marker in zip(p.ks, cycle("os^Dv")):
        own = finished[(finished["matrix"] == name) & (finished["k"] == count)]
        shares = own["projections"] / own["projections"].min()
        axis.plot(
            own["thr"].map(places), shares, marker=marker, fillstyle="none", label=f"k = {count}"
        )
    axis.set_xticks(range(len(places)), [f"{value:g}" for value in places], rotation=90)
    axis.set(
        title=plots.literal(name),
        xlabel="thr",
        ylabel="over the fewest" * axis.get_subplotspec().is_first_col(),
    )
axes[0].set_ylim(0.98, max(axes[0].get_ylim()[1], 1.25))
plots.legend_below(figure)
caption = f"The projections of OBK-RCM at each threshold, over the fewest at that k. {tables.setting(runs)}"
report.figure("threshold_noise", figure, caption)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **The threshold has no effect to speak of, so the paper's is as good as any.** With two blocks every threshold gives
# the same order, so those columns time one algorithm, and differ by noise alone. Where the orders do differ, the
# iterations hardly do. The paper's own times, its misprint aside, are as close together, and come with no measure of
# noise. [Notebook 2](02_convergence.ipynb) explains why the order matters so little.
