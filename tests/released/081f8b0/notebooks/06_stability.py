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
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
k = 2
thr = 0.02
x_star = "ones"
repeats = 10
seed = 0
time_budget = 5  # seconds a run

# %%
import numpy as np

import obk
from obk.workbook import claims, plots, problems
from obk.workbook.published import method_name
from obk.workbook.study import Study

study = Study(
    "06_stability", profile, out,
    matrix=matrix, methods=methods, k=k, thr=thr, x_star=x_star, repeats=repeats, seed=seed,
    time_budget=time_budget,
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
runs = study.solve(
    "stability", [name], method=p.methods, k=[p.k], thr=[p.thr], x_star=[p.x_star],
    repeats=p.repeats, traced=p.repeats, seed=p.seed, time_budget=p.time_budget,
)  # fmt: skip
runs["milliseconds"] = 1e3 * runs["seconds"]
finished = dict(list(runs[runs["status"] == "converged"].groupby("method", sort=False)))

figure, axes = plots.panels(4, 2, height=2.2)
labels = {"milliseconds": "CPU time (ms)", "iterations": "iterations"}
for (measure, label), left, right in zip(labels.items(), axes[::2], axes[1::2], strict=True):
    samples = {method_name(method): own[measure] for method, own in finished.items()}
    plots.boxes(left, samples, list(finished))
    for method, own in finished.items():
        right.plot(own["seed"] - p.seed + 1, own[measure], **plots.look(method))
    left.set_ylabel(label)
    right.set(xlabel="run", xticks=range(1, p.repeats + 1, 1 + p.repeats // 15))
    right.sharey(left)
plots.legend_below(figure)
report.figure("figure09", figure, f"The converged runs of each method on {name}, at k = {p.k}.")

# %%
figure, (axis,) = plots.panels(narrow=True, height=3)
plots.convergence(axis, runs, name, alpha=0.6, linewidth=0.6)
plots.legend_below(figure, columns=3)
report.figure("stability_traces", figure, "The error against time, in every run.")

# %%
groups = runs.assign(done=runs["status"] == "converged").groupby("method", sort=False)
table = groups[["iterations", "milliseconds"]].agg(["mean", "std", "min", "max"])
table = table.rename(columns={"iterations": "IT", "milliseconds": "CPU (ms)", "std": "s.d."})
table["Converged", ""] = [f"{own['done'].sum()} of {len(own)}" for _, own in groups]
report.table("stability", table.rename(method_name).rename_axis("Method"), f"The runs on {name}.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **OBK-RCM does the same work every time, as claimed.** So, on this matrix, do the two K-means
# methods: at $k = 2$ every seed gives them the same count, and a smaller one. Only RBK and aRBK
# vary.
#
# In time the ranking is the paper's, with OBK-RCM steadiest, but it means little. Every method
# spends 10 to 12 ms, half or more of it on set-up, and the spreads of a few tenths of a millisecond
# are mostly the machine's noise. Another run of this notebook can order them differently.
