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
# **The paper's two examples replicate, but its rule for choosing the number of blocks does worse than always taking
# two.** The rule's choice is nearly the quickest on 4 of 12 matrices, and two blocks are nearly the quickest on
# 8 of 12. These times are with a fresh solve at every step. The paper's examples, that three blocks are quickest for
# crystm03 and two for Muu, hold only at that cost.
#
# ## The paper's rule
#
# With fewer blocks the method usually needs fewer iterations, but each block is dearer to factor. The paper chooses their
# number, $k$, from the $k \times k$ table $C$ of the cosines between the blocks' mean rows:
#
# $$zn = \frac{\#\{(i, j) : C_{ij} = 0\}}{k^2}, \qquad nn = \frac{1}{k^2}\sum_{i,j} C_{ij}.$$
#
# A good $k$ should make $zn$ large and $nn$ small. The paper does not say how to weigh them, so we take the $k$ with the
# largest $zn - nn$. Nor does it say what the diagonal of $C$ holds. We take zeros, because only then does the rule pick
# the paper's own values, and we show ones beside them.
#
# ## The experiment
#
# We run OBK-RCM with each $k$, and time it twice: with a *fresh solve* at every step, as the paper's program seems to
# have made, and with each block *factored once*. [Notebook 3](03_table4.ipynb) explains the two.
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
featured = ["crystm03", "Muu"]  # the first is drawn in Figure 6, the last in Figures 7 and 8
matrices = None  # for the test of the rule; None takes the profile's
ks = None  # the numbers of blocks to try
diagonals = ["ones", "zeros"]  # of the table of cosines
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs at each k; None takes 10 in the paper profile and 2 in the quick one
time_budget = None  # the time limit of a run, in seconds
side_budget = None  # that of a run with fresh solves on the featured matrices, if it is less

# %%
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

import obk
from obk.workbook import Comparison, Study, claims, experiments, plots, problems, readings
from obk.workbook.claims.settings import is_quick, picks
from obk.workbook.published import published

# Each profile has its own value for the parameters that are None.
QUICK = {"matrices": ["poli", "ex29", "qpband"], "ks": [2, 3, 4, 8, 16]}
QUICK |= {"repeats": 2, "time_budget": 2, "side_budget": 0.2}
PAPER = {"matrices": list(published(3).index), "ks": [2, 3, 4, 5, 6, 8, 12, 16]}
PAPER |= {"repeats": 10, "time_budget": 8, "side_budget": np.inf}

study = Study("04_k_selection", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# This is the experiment on the paper's two examples. Each call returns a pandas table, with a row for each run. An option
# is a list, because it may hold several values to try. Fresh solves are slow, so they get fewer repeats.

# %%
examples = study.available("featured", p.featured, stand_ins=2)
settings = {"method": ["obk-rcm"], "k": p.ks, "thr": [p.thr], "x_star": [p.x_star]}
runs = study.solve("featured", examples, repeats=p.repeats, time_budget=p.time_budget, **settings)
timed = study.solve(
    "featured, fresh",
    examples if "fresh" in p.costs else [],
    afresh=[True],
    repeats=max(p.repeats // 3, 1),
    time_budget=min(p.side_budget, p.time_budget),
    optional=True,
    **settings,
)
# The runs under "factored once", and again under "fresh solves" with the times of the same k there.
by_cost = readings.costs(runs, timed, "k")

# %% [markdown]
# ## Figures 6 to 8: the paper's two examples


# %%
def described(costs: dict) -> str:
    """The sentences of a caption that say how some runs were timed."""
    fresh = costs.get("fresh solves")
    words = "A block is either factored once, or factored at every step, which is a fresh solve."
    if fresh is not None:
        words += " Fresh solves may have fewer runs."
        if fresh["is_estimate"].any():
            words += " The time of a long one is estimated from its first steps."
    return f"{words} {Comparison(costs['factored once']).setting()}"


# %% jupyter={"source_hidden": true}
# Figure 6
first = runs["matrix"].iloc[0]
curves = [("iterations", runs, "iterations")]
curves += [(f"time, {cost}", source, "seconds") for cost, source in by_cost.items()]

figure, axes = plots.panels(len(curves), least=50, height=2.1)  # millimetres wide, inches high
for axis, (title, source, measure) in zip(axes, curves, strict=True):
    Comparison(source.query("matrix == @first")).against("k", measure, ax=axis, yscale="linear")
    axis.set(title=title, ylim=(0, 1.05 * axis.get_ylim()[1]))
    plots.k_axis(axis, runs["k"].unique())
axes[0].locator_params("y", integer=True)
caption = (
    f"The iterations and the time of OBK-RCM on {first}: the median, with a band between the "
    f"quartiles. {described(by_cost)}"
)
report.figure("figure06", figure, caption)

# %% [markdown]
# `experiments.criterion` takes $zn$ and $nn$ from `obk.partition`, which cuts a matrix as OBK-RCM does.

# %%
rule_settings = {"k": p.ks, "thr": [p.thr], "diagonals": [p.diagonals]}  # one call measures both
measures = study.measure("featured criterion", experiments.criterion, examples, **rule_settings)

# %% jupyter={"source_hidden": true}
# Figure 7
last = measures["matrix"].iloc[-1]
values = measures.query("matrix == @last").sort_values("k")
endings = {"ones": "", "zeros": "_zero_diagonal"}  # of the columns for each diagonal
measured = [diagonal for diagonal in endings if f"zn{endings[diagonal]}" in values]

figure, axes = plots.panels(2 * len(measured), 2, height=1.7, least=38)
panels = [(diagonal, label) for diagonal in measured for label in ("zn", "nn")]
for axis, (diagonal, label) in zip(axes, panels, strict=True):
    axis.plot(values["k"], values[label + endings[diagonal]], "o-", color="black", clip_on=False)
    adopted = " (our reading)" if diagonal == "zeros" else ""
    axis.set(ylim=0, ylabel=label, title=f"{diagonal} on the diagonal{adopted}")
    plots.k_axis(axis, values["k"].unique())
caption = (
    f"The paper's two measures on {last}. zn is the share of zeros in the table of cosines between "
    "the blocks' mean rows, and should be large. nn is the table's mean, and should be small."
)
report.figure("figure07", figure, caption)

# %% jupyter={"source_hidden": true}
# Figure 8
last = runs["matrix"].iloc[-1]
figure, axes = plots.panels(len(by_cost), height=2.1, narrow=len(by_cost) == 1)
for axis, (cost, source) in zip(axes, by_cost.items(), strict=True):
    samples = source.query("matrix == @last and status == 'converged'").groupby("k")["seconds"]
    for place, (_, seconds) in enumerate(samples):
        axis.plot(np.full(len(seconds), place), 1000 * seconds, "o", color="C0", markersize=2)
        if len(seconds) >= 5:  # fewer runs make no box
            box = {"positions": [place], "widths": 0.6, "medianprops": {"color": "black"}}
            axis.boxplot(1000 * seconds, showfliers=False, **box)
    axis.set_xticks(range(len(samples)), [int(count) for count in samples.groups])
    axis.set(title=cost, xlabel="blocks, k", ylabel="CPU time (ms)", ylim=0)
caption = f"The time of every converged run of OBK-RCM on {last}. {described(by_cost)}"
report.figure("figure08", figure, caption)

# %% [markdown]
# Why do these two matrices favour one $k$ so sharply? We count their *components*: the groups of rows that share no
# column with any other group.


# %%
def components(name: str) -> dict:
    A = abs(problems.matrix(name))
    _, labels = csgraph.connected_components(sparse.block_array([[None, A], [A.T, None]]))
    sizes = np.bincount(labels[: A.shape[0]])
    return {"Components": np.count_nonzero(sizes), "Rows in the largest": sizes.max()}


pieces = study.measure("components", components, examples)
caption = "The components of each matrix: groups of rows that share no column with any other group."
report.table("components", pieces.set_index("matrix").rename_axis("Matrix"), caption)

# %% [markdown]
# Here is a matrix made of three separate meshes, computed now. At $k = 3$ the cuts fall between them, the blocks are
# exactly orthogonal, and one iteration solves the system. The rule sees that only with zeros on the diagonal.

# %% tags=["live"]
A = sparse.block_diag([problems.matrix("generated:mesh")] * 3)
x_true = np.ones(A.shape[1])
for count in (2, 3, 4, 8):
    parts = obk.partition(A, count)
    result = obk.solve(A, A @ x_true, method="obk-rcm", k=count, x_true=x_true)
    print(
        f"k = {count}: zn = {parts.zn:.2f} with ones and {parts.zn_zero_diagonal:.2f} with zeros; "
        f"iterations: {result.iterations}"
    )

# %% [markdown]
# ## Does the rule find the best number of blocks?
#
# We repeat the experiment on all the matrices, with fewer runs. Those with fresh solves get a sixteenth of the time
# limit, and the time of any longer one is estimated from its first steps.

# %%
names = study.available("matrices", p.matrices, stand_ins=3)
sweep = study.solve(
    "sweep", names, repeats=min(p.repeats, 3), time_budget=p.time_budget, **settings
)
timed_sweep = study.solve(
    "sweep, fresh",
    names if "fresh" in p.costs else [],
    afresh=[True],
    time_budget=p.time_budget / 16,
    optional=True,
    **settings,
)
sweeps = readings.costs(sweep, timed_sweep, "k")
all_measures = study.measure("criterion", experiments.criterion, names, **rule_settings)


# %% jupyter={"source_hidden": true}
# The rule's k beside the best k
def best_k(source: pd.DataFrame, measure: str) -> pd.Series:
    source = source.dropna(subset=measure).assign(solved=source["status"] == "converged")
    cells = source.groupby(["matrix", "k"], as_index=False).agg({measure: "mean", "solved": "all"})
    least = cells.loc[cells.groupby("matrix")[measure].idxmin()]
    # If the least belongs to a run that was stopped, we cannot tell which k is best.
    return least.query("solved").set_index("matrix")["k"]


# The column "both" has the k with the largest zn − nn.
picked = {diagonal: picks(all_measures, diagonal)["both"] for diagonal in p.diagonals}
columns = {("The rule's k, with a diagonal of", name): ks for name, ks in picked.items()}
columns["The best k in", "iterations"] = best_k(sweep, "iterations")
for cost, source in sweeps.items():
    columns["The best k in", f"time, {cost}"] = best_k(source, "seconds")
table = pd.DataFrame(columns).reindex(sweep["matrix"].unique()).rename_axis("Matrix")
caption = (
    "The k that the paper's rule picks, and the best k of OBK-RCM. A dash means that a run which "
    f"was stopped could still have been the best. {described(sweeps)}"
)
report.table("criterion", table, caption)

# %% [markdown]
# ## Key numbers
#
# Each is the count of matrices on which a choice of $k$ is *nearly the quickest*: it takes at most 25% longer than the
# best $k$. A matrix is left out if the time limit stopped its run too early to tell.

# %%
choices = {f"The rule, with {diagonal} on the diagonal": pick for diagonal, pick in picked.items()}
choices["Always two blocks"] = pd.Series(2, names)
numbers = {}
for cost, source in sweeps.items():
    for description, choice in choices.items():
        numbers[f"{description} ({cost})"] = is_quick(source, choice)  # nearly the quickest
report.key_numbers(numbers)

claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# The paper's two examples are special. crystm03 and Muu consist of separate systems, and at the paper's $k$ the cuts
# fall exactly between them, so one iteration is exact. On a connected matrix a block always meets its two neighbours,
# so $zn$ grows with $k$, and the rule tends to pick the largest $k$ on offer.
#
# The counts above rest on times, and most of those with fresh solves are estimated from a run's first steps. So one or
# two matrices could change sides on another machine. The best $k$ also depends on what a step costs. With each block
# factored once, an easy system spends its time on factoring, and many small blocks win, even on the two examples.
# [Notebook 9](09_your_matrix.ipynb) therefore chooses $k$ by measuring.
