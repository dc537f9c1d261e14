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
# **In the runs that we recorded it hardly does, so the paper's choice does little harm, though it is not the best.** From
# the best threshold to the worst, the iterations change by at most 7.4%. In most settings they do not change at all, usually
# because every threshold gives the same order of the blocks. The machine's noise alone moves a time by about 3%.
#
# ## What the threshold does
#
# OBK-RCM pairs each block with the first later one whose mean row is nearly orthogonal to its own, which means that
# their cosine is below a threshold, `thr`. An iteration visits the pairs and then the other blocks. So the threshold
# changes only the *order* of the same $k$ projections. Two thresholds that give the same order are the same algorithm.
#
# ## The experiment
#
# The paper picks 0.02 from the times in its Table 5. We repeat them, and also note the order that each threshold gives.
# The runs below are recorded ones. Change a value in the next cell and choose *Run All Cells* to make a few of your own.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # names in the SuiteSparse collection, or files; None takes the profile's
thr = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
k = [2, 4, 8]  # the numbers of blocks; two have only one order, so we try more as well
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs at each setting; None takes 10 in the paper profile, and else 2
seed = 0
time_budget = None  # the time limit of a run, in seconds

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Comparison, Study, paper, plots, problems, structure, tables

table5 = paper.published(5)
QUICK = {"matrices": ["ex29", "blckhole"], "repeats": 2, "time_budget": 1}
PAPER = {"matrices": list(table5.index.unique()), "repeats": 10, "time_budget": 5}
study = Study("05_threshold", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %%
names = study.available("matrices", p.matrices, stand_ins=2)
how = {"x_star": p.x_star, "repeats": p.repeats, "seed": p.seed, "time_budget": p.time_budget}
runs = study.solve("table5", names, method="obk-rcm", k=p.k, thr=p.thr, **how)
orders = study.measure("schedules", structure.criterion, names, k=p.k, thr=p.thr)

groups = runs.groupby(["matrix", "k", "thr"], sort=False)
means = groups[["iterations", "seconds"]].mean().assign(noise=groups["seconds"].std())
means = means.where(groups["solved"].all(), axis=0)  # a mean needs every repeat to have converged
means["order"] = orders.set_index(["matrix", "k", "thr"])["schedule"].map(str).str.strip("[]")
setting = Comparison(runs).setting()

# %% tags=["live"]
# The pairs on a generated mesh with six blocks, computed now
A = problems.matrix("generated:mesh")
for threshold in (0.5, 0.02, 0):
    parts = obk.partition(A, 6, threshold)
    result = obk.solve(A, A @ np.ones(A.shape[1]), method="obk-rcm", k=6, thr=threshold)
    print(f"thr = {threshold}: pairs {parts.oclass}, {result.iterations} iterations")

# %% [markdown]
# ## Table 5: the time at each threshold

# %% jupyter={"source_hidden": true}
# Table 5
printed = paper.as_printed(5).astype({"thr": float}).pivot(columns="thr", values="seconds")
thresholds = means.index.unique("thr")
rows = {}
for (name, blocks), own in means.groupby(["matrix", "k"], sort=False):
    if name in printed.index:
        rows[name, "paper"] = [*printed.loc[name].reindex(thresholds), None]
    rows[name, f"ours, k = {blocks}"] = [*tables.evenly(own["seconds"]), own["noise"].median()]
headings = pd.MultiIndex.from_tuples([*(("thr", f"{t:g}") for t in thresholds), ("", "Noise")])
table = pd.DataFrame(rows, headings, dtype=object).T.rename_axis(["Matrix", "Source"])
caption = "CPU seconds of OBK-RCM at each threshold: the paper's, and our means with each block "
caption += "factored once. Noise is the typical standard deviation of a run in that row."
if report.is_manuscript:  # the least k alone
    table = table.xs(f"ours, k = {runs['k'].min()}", level="Source")[["thr"]]
    caption = "Mean CPU seconds of OBK-RCM at each threshold, with each block factored once."
    caption += f" {Comparison(runs.query('k == k.min()')).setting()}"
else:
    caption += f" {setting}"
report.table("table05", table, caption)

# %% [markdown]
# ## The orders behind those times, and their iterations

# %%
settings = means.reset_index()
table = settings.assign(thr=settings["thr"].map("{:g}".format))
table = table.groupby(["matrix", "k", "order"], sort=False)
table = table.agg(Thresholds=("thr", ", ".join), IT=("iterations", "first"))
caption = f"The order in which OBK-RCM visits its blocks at each threshold. {setting}"
report.table("schedules", table.rename_axis(["Matrix", "k", "Order"]), caption)

fewest = means["iterations"].groupby(["matrix", "k"]).transform("min")
extra = (100 * (means["iterations"] / fewest - 1)).sort_index()
figure, axes = plots.panels(len(names), 4, height=2, least=38, sharey=True)
for axis, name in zip(axes, names, strict=True):
    for number, (blocks, points) in enumerate(extra[name].groupby("k")):
        style = {"marker": "os^Dv"[number % 5], "fillstyle": "none", "label": f"k = {blocks}"}
        axis.plot([f"{t:g}" for _, t in points.index], points.to_numpy(), **style)
    axis.set(title=plots.literal(name), xlabel="threshold")
    axis.tick_params("x", rotation=90)
axes[0].set(ylabel="extra iterations (%)", ylim=(-1, max(axes[0].get_ylim()[1], 25)))
plots.legend_below(figure)
caption = "How many more iterations OBK-RCM takes at each threshold than at the best one."
report.figure("threshold_noise", figure, f"{caption} {setting}")

# %% [markdown]
# Is 0.02 a good choice? We compare it with the thresholds that give another order, in iterations, which have no noise.

# %%
solved = settings.query("matrix in @table5.index").dropna(subset="iterations")
pairs = solved.query("thr == 0.02").merge(solved, on=["matrix", "k"], suffixes=("", "_other"))
pairs = pairs.query("order != order_other").eval("ratio = iterations / iterations_other")
is_good = pairs.groupby(["matrix", "k"])["ratio"].max() <= 1.1
rule = "it is within 10% of the best other order of the blocks, on one matrix at one k"
report.claim("thr = 0.02 is a good choice (Table 5)", is_good, rule, says_most=True)

noise = 100 * means["noise"] / means["seconds"]
numbers = {"Most extra iterations at any threshold (%)": extra.max()}
numbers["Median standard deviation of a time (% of its mean)"] = noise.median()
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# The answer rests on iteration counts, which depend neither on the machine nor on what a step costs. With two blocks
# every threshold gives the same order, so those rows of the table time one algorithm, and show the noise alone. The
# paper's own times, apart from one misprint, lie as close together, and come with no measure of noise.
#
# Where the order does matter, the largest threshold usually does best. It pairs neighbours, and so leaves the blocks in
# their own order. [Notebook 2](02_convergence.ipynb) finds that pairing gains little on the other matrices too.
