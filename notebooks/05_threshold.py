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
# **Hardly, so the paper's choice does little harm, though it is not the best.** From the best threshold to the worst,
# the iterations change by at most 7.4%. In most of our settings they do not change at all, usually because every
# threshold gives the same order of the blocks. The machine's noise alone moves a time by about 14%.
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
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the SuiteSparse collection, or files; None takes the profile's
thresholds = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
ks = [2, 4, 8]  # the numbers of blocks; two have only one order, so we try more as well
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = (
    None  # the runs at each setting; None takes 10 in the paper profile and 2 in the quick one
)
time_budget = None  # the time limit of a run, in seconds

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Comparison, Study, claims, experiments, plots, problems
from obk.workbook.published import as_printed, published

# Each profile has its own value for the parameters that are None.
QUICK = {"matrices": ["ex29", "blckhole"], "repeats": 2, "time_budget": 1}
PAPER = {"matrices": list(published(5).index.unique()), "repeats": 10, "time_budget": 5}
study = Study("05_threshold", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# This is the experiment. Each call returns a pandas table, with a row for each run and each combination of the settings.

# %%
names = study.available("matrices", p.matrices, stand_ins=2)
grid = {"k": p.ks, "thr": p.thresholds}
limits = {"repeats": p.repeats, "time_budget": p.time_budget}
runs = study.solve("table5", names, method=["obk-rcm"], x_star=[p.x_star], **grid, **limits)
orders = study.measure("schedules", experiments.criterion, names, **grid)

# %% [markdown]
# Here are the pairs on a generated mesh with six blocks, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
for threshold in (0.5, 0.02, 0):
    parts = obk.partition(A, 6, threshold)
    result = obk.solve(A, A @ np.ones(A.shape[1]), method="obk-rcm", k=6, thr=threshold)
    print(f"thr = {threshold}: pairs {parts.oclass}, {result.iterations} iterations")

# %% [markdown]
# ## Table 5: the time at each threshold
#
# We first sum up the repeats of each setting. A setting has no mean unless all of them converged.

# %%
repeats_of = runs.groupby(["matrix", "k", "thr"], sort=False)
is_solved = repeats_of["status"].agg(lambda statuses: (statuses == "converged").all())
means = repeats_of[["iterations", "seconds"]].mean().where(is_solved.astype(bool), axis=0)
deviations = repeats_of["seconds"].std()

setting = Comparison(runs).setting()
if not is_solved.all():
    setting += " A setting in which some run did not converge has no value."

# %% jupyter={"source_hidden": true}
# Table 5
ours = means["seconds"].unstack("thr")[runs["thr"].unique()]
noise = deviations.groupby(["matrix", "k"]).median()
printed = as_printed(published(5).pivot(columns="thr", values="seconds"))

rows = {}
for name in runs["matrix"].unique():
    if name in printed.index:
        rows[name, "paper"] = [*printed.loc[name].reindex(ours.columns), None]
    for count, seconds in ours.loc[name].iterrows():
        rows[name, f"ours, k = {count}"] = [*seconds, noise[name, count]]
headings = pd.MultiIndex.from_tuples([*(("thr", f"{value:g}") for value in ours), ("", "Noise")])
table = pd.DataFrame(rows, headings, dtype=object).T.rename_axis(["Matrix", "Source"])
caption = (
    "CPU seconds of OBK-RCM at each threshold: the paper's, and our means with each block factored "
    f"once. Noise is the typical standard deviation of a run in that row. {setting}"
)
report.table("table05", table, caption)

# %% [markdown]
# ## The orders behind those times

# %% jupyter={"source_hidden": true}
# The order that each threshold gives
table = orders.join(means["iterations"].rename("IT"), on=["matrix", "k", "thr"])
table["Order"] = [" ".join(map(str, schedule)) for schedule in table["schedule"]]
table["Thresholds"] = table["thr"].map("{:g}".format)
table = table.groupby(["matrix", "k", "Order"], sort=False)
table = table.agg({"Thresholds": ", ".join, "IT": "first"})
caption = f"The order in which OBK-RCM visits its blocks at each threshold. {setting}"
report.table("schedules", table.reset_index("Order").rename_axis(["Matrix", "k"]), caption)

# %% jupyter={"source_hidden": true}
# The iterations at each threshold
fewest = means["iterations"].groupby(["matrix", "k"]).transform("min")
extra = (100 * (means["iterations"] / fewest - 1)).sort_index()

figure, axes = plots.panels(len(names), 4, height=2, least=38, sharey=True)
for axis, name in zip(axes, names, strict=True):
    for number, (count, points) in enumerate(extra[name].groupby("k")):
        thresholds_shown = [f"{value:g}" for value in points[count].index]
        style = {"marker": "os^Dv"[number % 5], "fillstyle": "none", "label": f"k = {count}"}
        axis.plot(thresholds_shown, points.to_numpy(), **style)
    axis.set(title=plots.literal(name), xlabel="threshold")
    axis.tick_params("x", rotation=90)
    if axis.get_subplotspec().is_first_col():
        axis.set_ylabel("extra iterations (%)")
axes[0].set_ylim(-1, max(axes[0].get_ylim()[1], 25))
plots.legend_below(figure)
caption = "How many more iterations OBK-RCM takes at each threshold than at the best one."
report.figure("threshold_noise", figure, f"{caption} {setting}")

# %% [markdown]
# ## Key numbers

# %%
spread = 100 * deviations / means["seconds"]
report.key_numbers(
    {
        "Most extra iterations at any threshold (%)": extra.max(),
        "Median standard deviation of a time (% of its mean)": spread.median(),
    }
)
claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# The answer rests on iteration counts, which depend neither on the machine nor on what a step costs. With two blocks
# every threshold gives the same order, so those rows of the table time one algorithm, and show the noise alone. The
# paper's own times, apart from one misprint, lie as close together, and come with no measure of noise.
#
# Where the order does matter, the largest threshold usually does best. It pairs neighbours, and so leaves the blocks in
# their own order. [Notebook 2](02_convergence.ipynb) finds that pairing gains little on the other matrices too.
