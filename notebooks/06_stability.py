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
# **In the runs that we recorded, its work is steadier than that of two of its four rivals. Its time varies least too, but
# that may be the machine's noise.** OBK-RCM takes the same iterations in every run, while RBK's vary by 9.6% and
# GREBK(k)'s by 21%. The other two do not vary either. The noise alone moves OBK-RCM's time by 6% in one of our
# experiments, and by 3.6% in the other.
#
# ## The experiment
#
# The four rival methods of [notebook 3](03_table4.ipynb) can draw random numbers, to form their blocks or to choose
# among them. OBK-RCM draws none. As the paper does in its Figure 9, we run each method many times on the matrix `ex29`,
# with another seed each time. We count the work in *projections*, the steps onto one block. GREBK(k) and aRBK have the
# settings that notebook 3 *infers* from the paper's iteration counts. A method of your own goes by `"mine.py:name"`.
# As in notebook 3, we time each run twice: with each block *factored once*, and with a *fresh solve* at every step.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = "ex29"  # names in the SuiteSparse collection, files, or such as "generated:mesh"
methods = None  # such as ["obk-rcm", "mine.py:name"]; None takes the paper's five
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

# %%
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import obk
from obk.workbook import Comparison, Study, paper, plots, problems
from obk.workbook.names import label

QUICK = {"methods": paper.METHODS, "repeats": 10, "costs": ["factored"]}
PAPER = {"methods": paper.METHODS, "repeats": 30, "costs": ["factored", "fresh"]}
study = Study("06_stability", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %%
names = study.available("matrix", p.matrices, stand_ins=1)
how = {"method": paper.overridden(p.methods, k=p.k, alpha=p.alpha), "k": p.k or 2, "thr": p.thr}
how |= {"theta": p.theta, "alpha": p.alpha, "x_star": p.x_star, "rse": p.rse}
how |= {"repeats": p.repeats, "seed": p.seed, "time_budget": p.time_budget}
solved = study.solve("stability", names, traced=p.repeats, **how)
how |= {"afresh": True, "only": paper.may_converge(solved), "optional": True}
timed = study.solve("fresh", names if "fresh" in p.costs else [], **how)
runs = paper.as_in_paper(solved)  # "grebk-k(k=10)" is called "grebk-k" from here on
fresh = paper.fresh_costs(runs, paper.as_in_paper(timed))

# %% tags=["live"]
# The iterations for five seeds on a small generated mesh, computed now
A = problems.matrix("generated:mesh")
x_true = np.ones(A.shape[1])
for method in ("rbk", "obk-rcm"):
    results = [obk.solve(A, A @ x_true, method=method, x_true=x_true, seed=s) for s in range(5)]
    print(f"{method:8}", [result.iterations for result in results])

# %% [markdown]
# ## Figure 9: work and time, run by run


# %%
def in_boxes(name: str, own: pd.DataFrame) -> tuple[Figure, str]:
    """The work of each run, and a box of each method's times, with their caption."""
    times = {"time of the set-up": own.assign(seconds=own["setup_seconds"])}
    times["time, factored once"] = own
    caption = f"Work and time of each converged run on {label(name)}. {Comparison(own).setting()}"
    if name in set(fresh["matrix"]):
        times["time, fresh solves"] = fresh.query("matrix == @name")
        caption += " With fresh solves, which factor a block again at every step: "
        caption += Comparison(times["time, fresh solves"]).setting()
    figure, axes = plots.panels(1 + len(times), 2, height=2.2)
    Comparison(own).against("seed", "projections", ax=axes[0])
    for axis, source in zip(axes[1:], times.values(), strict=True):
        Comparison(source).boxplots(ax=axis)
    for axis, title in zip(axes, ["work, run by run", *times], strict=True):
        axis.set_title(title)
        axis.legend([]).remove()
    plots.legend_below(figure)
    return figure, caption


def in_lines(name: str, own: pd.DataFrame) -> tuple[Figure, str]:
    """The paper's form, for a manuscript: a line through each method's first ten times."""
    first = Comparison(own.assign(run=own.groupby("method").cumcount() + 1).query("run <= 10"))
    figure = first.against("run", "seconds", yscale="linear")
    figure.axes[0].set(xticks=first.runs["run"].unique(), ylim=0)
    caption = f"The time of each converged run on {label(name)}, with each block factored once."
    return figure, f"{caption} {first.setting()}"


draw = in_lines if report.is_manuscript else in_boxes
for number, (name, own) in enumerate(runs.groupby("matrix", sort=False)):
    report.figure(f"figure09_{number + 1}" if number else "figure09", *draw(name, own))

# %% [markdown]
# A method that does the same work in every run has no band around its curve, and a standard deviation (std) of zero.

# %%
Comparison(runs).show_convergence(report, "stability_traces", p.against, None, xscale="linear")

converged = runs[["iterations", "seconds"]].where(runs["solved"], axis=0) * [1, 1000]
converged.columns = ["IT", "CPU (ms)"]
groups = converged.groupby([runs["matrix"], runs["method"].map(label)], sort=False)
table = groups.agg(["mean", "std", "min", "max"]).rename_axis(["Matrix", "Method"])
table["Runs", "converged"] = groups["IT"].agg(lambda own: f"{own.count()} of {own.size}")
caption = f"The converged runs, with each block factored once. {Comparison(runs).setting()}"
report.table("stability", table, caption)

# %% [markdown]
# The paper says that OBK-RCM's work is fixed once $k$ is. We can test that if every repeat solves the same system, as it
# does with `x_star = "ones"`. The *spread* of some values is their standard deviation, in percent of their mean.

# %%
on_ex29 = runs.query("matrix == 'ex29' and x_star == 'ones' and solved")
deviations = on_ex29.groupby("method")["iterations"].std().dropna().filter(regex=r"^obk-rcm($|\()")
rule = "its iterations on ex29 have no spread"
report.claim("OBK-RCM does the same work in every run", deviations == 0, rule, is_theorem=True)

measures = {"iterations": (runs, "iterations"), "time, factored once": (runs, "seconds")}
measures["time, fresh solves"] = (fresh, "seconds")
numbers = {}
for heading, (source, column) in measures.items():
    values = source.query("solved").groupby(["matrix", "method"], sort=False)[column]
    for (name, method), spread in (100 * values.std() / values.mean()).items():
        where = f" on {label(name)}" if len(names) > 1 else ""
        numbers[f"{label(method)}{where}: spread of the {heading} (%)"] = spread
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# That OBK-RCM repeats its work exactly is certain, since it draws no random numbers. It is not alone in that here: on
# this matrix RBK(k) takes the same iterations from every seed, and aRBK on consecutive rows has nothing to draw.
#
# The times say less. With fresh solves, RBK's vary by 11% and GREBK(k)'s by 16%, against OBK-RCM's 6%, which agrees with
# the paper. But aRBK does the same work in every run, and its time still varies by 9.8%, so the noise can be nearly as
# large as RBK's whole spread. The paper says that OBK-RCM is steadier than all four. Against the two that repeat their
# iterations, we cannot tell a difference in spread from that noise, so we give that claim no verdict.
