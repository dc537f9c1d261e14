# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Is OBK-RCM steadier from run to run?
#
# **Its work is steadier than that of two of its four rivals, but we cannot tell whether its time is the steadiest.**
# OBK-RCM takes the same iterations in every run, while RBK's vary by 9.6% and GREBK(k)'s by 21%. The other two do not
# vary either. This machine's noise alone moves OBK-RCM's time by 6.3% in one of our experiments, and by 19% in the
# other.
#
# ## The experiment
#
# The four rival methods of [notebook 3](03_table4.ipynb) can draw random numbers, to form their blocks or to choose
# among them. OBK-RCM draws none. As the paper does in its Figure 9, we run each method many times on the matrix `ex29`,
# with another seed each time. We count the work in *projections*, the steps onto one block.

# %%
# Two baselines with the settings that we inferred from the paper's iteration counts.
INFERRED_GREBK = "grebk-k(k=10)"
INFERRED_ARBK = "arbk(groups='consecutive', alpha=1.8)"

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrix = "ex29"  # a name in the SuiteSparse collection, a file, or "generated:mesh"
methods = [  # add any of obk's, or your own as "mine.py:name"
    "rbk",
    "rbk-k",
    INFERRED_GREBK,
    INFERRED_ARBK,
    "obk-rcm",
]
k = None  # the number of blocks; None takes 2, and the inferred 10 for GREBK(k)
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step, in place of the inferred one
rse = 1e-6  # the tolerance
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs of each method; None takes 30 in the paper profile, and else 10
seed = 0
time_budget = 5  # the time limit of a run, in seconds
costs = None  # ["factored", "fresh"] also times the runs with a fresh solve at every step
inferred = []  # other settings of the baselines, to add to the table
against = "projections"  # the x axis of the last figure; or "iterations" or "seconds"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import obk
from obk.workbook import Study, claims, plots, problems, readings, tables
from obk.workbook.published import method_name

# Each profile has its own value for the parameters that are None.
QUICK = {"repeats": 10, "costs": ["factored"]}
PAPER = {"repeats": 30, "costs": ["factored", "fresh"]}
study = Study("06_stability", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report

(name,) = study.available("matrix", [p.matrix], stand_ins=1)

# If you have set k or alpha, your value replaces the inferred one.
compared_methods = readings.overridden(p.methods, k=p.k, alpha=p.alpha)
settings = {
    "k": [p.k or 2],
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "x_star": [p.x_star],
    "rse": [p.rse],
    "repeats": p.repeats,
    "seed": p.seed,
    "time_budget": p.time_budget,
}
# `traced` is the number of runs that keep the history of their error.
runs = study.solve("stability", [name], method=compared_methods, traced=p.repeats, **settings)
runs = readings.as_in_paper(runs)  # "grebk-k(k=10)" is called "grebk-k" from here on
setting = tables.setting(runs)
title = tables.problem_name(name)  # the matrix, under any label that you gave it

# %%
# The same runs with a fresh solve at every step, for the methods that can make one.
timed_methods = readings.taking("afresh", compared_methods) if "fresh" in p.costs else []
timed = study.solve("fresh", [name], method=timed_methods, afresh=[True], optional=True, **settings)

# Any other settings of those methods, for the table.
variants = readings.variants(p.inferred, compared_methods)
others = study.solve("inferred", [name], method=variants, optional=True, **settings)

# %% [markdown]
# Here are the iterations for five seeds on a small generated mesh, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
x_true = np.ones(A.shape[1])
for method in ("rbk", "obk-rcm"):
    results = [obk.solve(A, A @ x_true, method=method, x_true=x_true, seed=s) for s in range(5)]
    print(f"{method:8}", [result.iterations for result in results])

# %% [markdown]
# ## Figure 9: work and time, run by run


# %% jupyter={"source_hidden": true}
# Figure 9
def draw_boxes(axis: Axes, source: pd.DataFrame, measure: str) -> None:
    finished = source[source["status"] == "converged"]
    methods = list(source["method"].unique())
    samples = {}
    for method in methods:
        values = finished.loc[finished["method"] == method, measure].dropna()
        samples[method_name(method)] = 1000 * values
    axis.set_ylabel(plots.AXES["seconds"])
    plots.boxes(axis, samples, methods, has_legend=True)
    plots.log_scale(axis)


# The runs with each block factored once, and with fresh solves.
costs_of_runs = readings.costs(runs, readings.as_in_paper(timed))
figure, axes = plots.panels(2 + len(costs_of_runs), 2, height=2.2)
for method, finished in runs.query("status == 'converged'").groupby("method", sort=False):
    run_numbers = finished["seed"] - p.seed + 1
    axes[0].plot(run_numbers, finished["projections"], markersize=3, **plots.line(method))
axes[0].set(title="work, run by run", xlabel="run", ylabel="projections")
axes[0].locator_params(axis="x", integer=True)
plots.log_scale(axes[0])

axes[1].set_title("time of the set-up")
draw_boxes(axes[1], runs, "setup_seconds")
for axis, (cost, source) in zip(axes[2:], costs_of_runs.items(), strict=True):
    axis.set_title(f"time, {cost}")
    draw_boxes(axis, source, "seconds")
plots.legend_below(figure)
caption = f"The work and the time of every converged run on {title}. {readings.TWO_COSTS}"
report.figure("figure09", figure, f"{caption}{readings.note(costs_of_runs)} {setting}")

# %% jupyter={"source_hidden": true}
# The error in every run
figure, (axis,) = plots.panels(narrow=True)
for run in runs.dropna(subset="trace").itertuples():
    line = plots.line(run.method) | {"linewidth": 0.5, "markevery": [-1]}
    errors = plots.within_view(run.trace["rse"], floor=tables.tolerance(runs, p.rse) / 3)
    axis.plot(plots.traced_costs(run, p.against), errors, **line)
axis.set(title=plots.literal(title), xlabel=plots.AXES[p.against], ylabel="RSE")
plots.log_scale(axis)
plots.legend_below(figure)
report.figure("stability_traces", figure, f"The error in every run on {title}. {setting}")

# %% jupyter={"source_hidden": true}
# The same runs in numbers
every = readings.joined([runs, others])
every["CPU (ms)"] = 1000 * every["seconds"]
every["IT"] = every["iterations"]
every["converged"] = every["status"] == "converged"
finished = every[every["converged"]]

table = finished.groupby("method")[["IT", "CPU (ms)"]].agg(["mean", "std", "min", "max"])
table = table.reindex(every["method"].unique()).rename(columns={"std": "s.d."})
table["Runs", "converged"] = every.groupby("method")["converged"].apply(claims.count)
caption = (
    f"The converged runs on {title}, with each block factored once. The standard deviation is "
    f"written s.d. {setting}"
)
table = table.rename(method_name).rename_axis("Method")
report.table("stability", table, caption, notes=tables.iteration_sizes(runs))

# %% [markdown]
# ## Key numbers
#
# The *spread* of some values is their standard deviation, in percent of their mean.

# %%
measures = {"iterations": (runs, "iterations")}
for cost, source in costs_of_runs.items():
    measures[f"time, {cost}"] = (source, "seconds")

numbers = {}
for heading, (source, column) in measures.items():
    converged = source.query("status == 'converged'")
    for method, values in converged.groupby("method", sort=False)[column]:
        spread = 100 * values.std() / values.mean()
        numbers[f"{method_name(method)}: spread of the {heading} (%)"] = spread
report.key_numbers(numbers)

claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# That OBK-RCM repeats its work exactly is certain, since it draws no random numbers. It is not alone in that here: on
# this matrix RBK(k) takes the same iterations from every seed, and aRBK on consecutive rows has nothing to draw.
#
# The times say less. With fresh solves they lean the paper's way: RBK's vary by 11% and GREBK(k)'s by 17%, against
# OBK-RCM's 6.3%. With each block factored once, the noise hides even RBK's variation. But the paper says that OBK-RCM
# is steadier than all four, and two of them do the same work in every run. Against those, any difference in spread is
# the machine's, so we call the claim not testable.
