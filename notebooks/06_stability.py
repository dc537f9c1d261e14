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
# vary either. This machine's noise alone moves OBK-RCM's time by 15% in one of our experiments, and by 8.9% in the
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
against = "projections"  # the x axis of the last figure; or "iterations" or "seconds"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}
inferred = []  # other settings of the baselines, to add to the table

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Comparison, Study, claims, plots, problems, readings, tables
from obk.workbook.published import method_name

# Each profile has its own value for the parameters that are None.
QUICK = {"repeats": 10, "costs": ["factored"]}
PAPER = {"repeats": 30, "costs": ["factored", "fresh"]}
study = Study("06_stability", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# This is the experiment. `study.solve` returns a pandas table with one row for each run. An option of the methods is a list,
# because it may hold several values to try. `traced` is the number of repeats that keep the history of their error.

# %%
names = study.available("matrix", [p.matrix], stand_ins=1)
# If you have set k or alpha, your value replaces the inferred one.
compared = readings.overridden(p.methods, k=p.k, alpha=p.alpha)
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
solved = study.solve("stability", names, method=compared, traced=p.repeats, **settings)
runs = readings.as_in_paper(solved)  # "grebk-k(k=10)" is called "grebk-k" from here on

# %% [markdown]
# Those runs factor each block once. As in [notebook 3](03_table4.ipynb), we also time them with a *fresh solve*, which
# factors the block again at every step. Last come any other settings that you have listed in `inferred`.

# %%
timed_names = names if "fresh" in p.costs else []
sweep = {"afresh": [True]}
timed = study.solve("fresh", timed_names, method=compared, sweep=sweep, optional=True, **settings)
by_cost = {"factored once": runs, "fresh solves": readings.as_in_paper(solved, timed)}
by_cost = {cost: source for cost, source in by_cost.items() if len(source) > 0}

variants = readings.variants(p.inferred, compared)
others = study.solve("inferred", names, method=variants, optional=True, **settings)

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
comparison = Comparison(runs)
subject = tables.problem_name(names[0])  # the matrix, under any label that you gave it

figure, axes = plots.panels(2 + len(by_cost), 2, height=2.2)
comparison.against("seed", "projections", ax=axes[0])
axes[0].set_title("work, run by run")
axes[0].legend().remove()

timings = {"time of the set-up": runs.assign(seconds=runs["setup_seconds"])}
timings |= {f"time, {cost}": source for cost, source in by_cost.items()}
for axis, (title, source) in zip(axes[1:], timings.items(), strict=True):
    Comparison(source).boxplots(ax=axis)
    axis.set_title(title)
    axis.legend([]).remove()
plots.legend_below(figure)

caption = (
    f"The work and the time of every converged run on {subject}. A block is either factored once, "
    "or factored at every step, which is a fresh solve."
)
if "fresh solves" in by_cost and by_cost["fresh solves"]["is_estimate"].any():
    caption += " The time of a long run with fresh solves is estimated from its first steps."
report.figure("figure09", figure, f"{caption} {comparison.setting()}")

# %% [markdown]
# A method that does the same work in every run has no band around its curve.

# %%
comparison.show_convergence(report, "stability_traces", p.against, xscale="linear")

# %% jupyter={"source_hidden": true}
# The same runs in numbers
every = pd.concat(frame for frame in (runs, others) if len(frame) > 0)
every["CPU (ms)"] = 1000 * every["seconds"]
every["IT"] = every["iterations"]
is_converged = (every["status"] == "converged").groupby(every["method"], sort=False)

finished = every.query("status == 'converged'")
table = finished.groupby("method")[["IT", "CPU (ms)"]].agg(["mean", "std", "min", "max"])
table = table.reindex(every["method"].unique()).rename(columns={"std": "s.d."})
table["Runs", "converged"] = is_converged.agg(lambda each: f"{each.sum()} of {len(each)}")
caption = (
    f"The converged runs on {subject}, with each block factored once. The standard deviation is "
    f"written s.d. {comparison.setting()}"
)
report.table("stability", table.rename(method_name).rename_axis("Method"), caption)

# %% [markdown]
# ## Key numbers
#
# The *spread* of some values is their standard deviation, in percent of their mean.

# %%
measures = {"iterations": (runs, "iterations")}
measures |= {f"time, {cost}": (source, "seconds") for cost, source in by_cost.items()}

numbers = {}
for heading, (source, column) in measures.items():
    values = source.query("status == 'converged'").groupby("method", sort=False)[column]
    for method, spread in (100 * values.std() / values.mean()).items():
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
# The times say less. With fresh solves, RBK's vary by 14% and GREBK(k)'s by 24%, against OBK-RCM's 15%. So the noise
# hides even RBK's variation, as it also does with each block factored once. Besides, the paper says that OBK-RCM is
# steadier than all four, and two of them do the same work in every run. Against those, any difference in spread is the
# machine's, so we call the claim not testable.
