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
# The baselines draw random numbers twice: to form their blocks, and to choose among them. OBK-RCM draws
# none, so for a fixed $k$ its iterates $x_1, x_2, \dots$ are the same in every run and only the machine's
# noise moves its time. The paper shows this on `ex29` in Figure 9. Run $r$ here has the seed `seed + r`.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrix = "ex29"
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]  # or your own, as in "mine.py:name"
k = 2
costs = None  # of a projection: "factored" and "fresh"; None takes the profile's
inferred = None  # the baselines' inferred settings, as in notebook 3
thr = 0.02
theta = None  # of RBK(k) and GREBK(k); None takes 0.5
alpha = None  # aRBK's step; None takes 2k/(k + 1)
rse = 1e-6  # the tolerance
x_star = "ones"
repeats = None
seed = 0
time_budget = 5  # seconds a run
against = "projections"  # or "iterations" or "seconds"

# %%
import numpy as np

import obk
from obk.workbook import Study, claims, plots, problems, readings, tables
from obk.workbook.published import INFERRED, method_name

study = Study(
    "06_stability", globals(),
    quick={"repeats": 10, "costs": ["factored"], "inferred": []},
    paper={"repeats": 30, "costs": ["factored", "fresh"], "inferred": INFERRED},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# Iterations for five seeds on a generated mesh, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
x_true = np.ones(A.shape[1])
for method in ("rbk", "obk-rcm"):
    results = [obk.solve(A, A @ x_true, method=method, x_true=x_true, seed=s) for s in range(5)]
    print(f"{method:8}", [result.iterations for result in results])

# %%
(name,) = study.available("matrix", [p.matrix], stand_ins=1)
setting = {
    "k": [p.k], "thr": [p.thr], "x_star": [p.x_star], "theta": [p.theta], "alpha": [p.alpha],
    "rse": [p.rse], "repeats": p.repeats, "seed": p.seed, "time_budget": p.time_budget,
}  # fmt: skip
runs = study.solve("stability", [name], method=p.methods, traced=p.repeats, **setting)

# %%
fresh = readings.taking("afresh", p.methods) * ("fresh" in p.costs)
timed = study.solve("fresh", [name], method=fresh, afresh=[True], **setting)
others = study.solve("inferred", [name], method=readings.variants(p.inferred, p.methods), **setting)

# %% jupyter={"source_hidden": true}
# Show figure09.
found = readings.costs(runs, readings.optional(study.records.frame, "fresh"))
boxed = {"work": (runs, "projections", 1)} | {
    cost: (own, "seconds", 1e3) for cost, own in found.items()
}
figure, axes = plots.panels(1 + len(boxed), 2, height=2.2)
for method, own in runs[runs["status"] == "converged"].groupby("method", sort=False):
    axes[0].plot(own["seed"] - p.seed + 1, own["projections"], markersize=3, **plots.look(method))
axes[0].set(title="work, run by run", xlabel="run", ylabel="projections")
axes[0].locator_params(axis="x", integer=True)
plots.log_scale(axes[0])
for axis, (title, (every, measure, unit)) in zip(axes[1:], boxed.items(), strict=True):
    finished = every[every["status"] == "converged"]
    samples = {
        m: unit * finished[measure][finished["method"] == m].dropna()
        for m in every["method"].unique()
    }
    axis.set(title=title + readings.estimated(every), ylabel=plots.AXES[measure])
    named = {method_name(m): own for m, own in samples.items()}
    plots.boxes(axis, named, list(samples), has_legend=True)
    plots.log_scale(axis)
plots.legend_below(figure)
sentence = tables.setting(runs, p.rse)
report.figure(
    "figure09", figure, f"The work and the time of every converged run on {name}. {sentence}"
)

# %% jupyter={"source_hidden": true}
# Show stability_traces.
figure, (axis,) = plots.panels(narrow=True)
plots.convergence(axis, runs, name, p.against, p.rse, alpha=0.6, linewidth=0.6)
plots.legend_below(figure)
report.figure("stability_traces", figure, f"The error in every run on {name}. {sentence}")

# %% jupyter={"source_hidden": true}
# Show stability.
every = readings.joined([runs, readings.optional(study.records.frame, "inferred")])
finished = every[every["status"] == "converged"].assign(
    milliseconds=lambda own: 1e3 * own["seconds"]
)
listed = list(every["method"].unique())
table = finished.groupby("method")[["iterations", "milliseconds"]].agg(
    ["mean", "std", "min", "max"]
)
table = table.rename(
    columns={"iterations": "IT", "milliseconds": "CPU (ms)", "std": "s.d."}
).reindex(listed)
table["Runs", "converged"] = [
    f"{(finished['method'] == m).sum()} of {(every['method'] == m).sum()}" for m in listed
]
caption = f"The converged runs on {name}, with each block factored once. {sentence}"
caption += " The last rows are the baselines' inferred settings." * (len(every) > len(runs))
report.table("stability", table.rename(method_name).rename_axis("Method"), caption)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **OBK-RCM does the same work every time, as claimed.** So, on this matrix, do the two K-means methods with two
# clusters: every seed finds the same ones. RBK and aRBK vary, and with the inferred settings so does GREBK(k).
#
# **That hardly shows in the time**, because the baselines' work varies less than this machine does. With fresh solves
# the methods that run longer vary more in seconds, and that is all that the verdict rests on.
# Relative to its time, each varies about as much as OBK-RCM.
