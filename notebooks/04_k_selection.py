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
# **In the runs that we recorded, the paper's two examples replicate, but its rule for choosing the number of blocks does
# worse than always taking two.** The rule's choice is nearly the quickest on 4 of 13 matrices, and two blocks are nearly
# the quickest on 10 of 13. These times are with a fresh solve at every step. The paper's examples, that three blocks are
# quickest for crystm03 and two for Muu, hold only at that cost.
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
# The runs below are recorded ones. Change a value in the next cell and choose *Run All Cells* to make a few of your own.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
featured = ["crystm03", "Muu"]  # the first is drawn in Figure 6, the last in Figures 7 and 8
matrices = None  # for the test of the rule; None takes the profile's
k = None  # the numbers of blocks to try
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs at each k; None takes 10 in the paper profile and 2 in the quick one
seed = 0
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
time_budget = None  # the time limit of a run, in seconds; the paper profile has none
side_budget = None  # that of a run with fresh solves, if it is less

# %%
import numpy as np
import pandas as pd
from scipy import sparse

import obk
from obk.workbook import Comparison, Study, cells, paper, plots, problems, structure
from obk.workbook.report import count

table3 = paper.published(3)
QUICK = {"matrices": ["poli", "ex29", "qpband"], "k": [2, 3, 4, 8, 16]}
QUICK |= {"repeats": 2, "time_budget": 2, "side_budget": 0.4}
PAPER = {"matrices": list(table3.index), "k": [2, 3, 4, 5, 6, 8, 12, 16]}
PAPER |= {"repeats": 10, "time_budget": np.inf, "side_budget": np.inf}
study = Study("04_k_selection", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# We run the paper's two examples, and then all the matrices with fewer repeats. On those, some fresh solves would take a
# quarter of an hour. So we time the least $k$ first. Any other $k$ may take 30% longer than that, rounded up to a whole
# second, and is then stopped, since it is far from the quickest. `structure.criterion` takes $zn$ and $nn$ from `obk.partition`.

# %%
usual = {"method": "obk-rcm", "k": p.k, "thr": p.thr, "x_star": p.x_star, "seed": p.seed}
usual |= {"repeats": p.repeats, "time_budget": p.time_budget}
fresh_budget = min(p.side_budget, p.time_budget)


def afresh(label: str, once: pd.DataFrame, **changes: object) -> pd.DataFrame:
    """Repeat some runs with fresh solves, leaving out any that cannot converge."""
    names = list(once["matrix"].unique()) if "fresh" in p.costs else []
    how = usual | {"time_budget": fresh_budget, "only": paper.may_converge(once)} | changes
    return study.solve(label, names, afresh=True, optional=True, **how)


def with_costs(once: pd.DataFrame, *timed: pd.DataFrame) -> pd.DataFrame:
    fresh = paper.fresh_costs(once, pd.concat([own for own in timed if len(own)] or timed))
    return pd.concat([once.assign(cost="factored once"), fresh.assign(cost="fresh solves")])


def described(runs: pd.DataFrame) -> str:
    words = [f"{c.capitalize()}: {Comparison(own).setting()}" for c, own in runs.groupby("cost")]
    return " ".join(["A fresh solve factors its block again at every step.", *words])


examples = study.available("featured", p.featured, stand_ins=2)
once = study.solve("featured", examples, **usual)
runs = with_costs(once, afresh("featured, fresh", once))
measures = study.measure("featured criterion", structure.criterion, examples, k=p.k, thr=p.thr)

names = study.available("matrices", p.matrices, stand_ins=3)
fewer = {"repeats": min(p.repeats, 3), "long_run": 2}  # a run of over 2 s is made once
once = study.solve("sweep", names, **usual | fewer)
least_k, *other_ks = np.unique(p.k).tolist()
timed = [afresh("sweep, fresh", once, k=least_k, **fewer)]
for name, own in once.groupby("matrix", sort=False) if other_ks else ():
    first_time = timed[0].query("matrix == @name and solved")["seconds"].max()
    limit = {"time_budget": float(np.fmin(np.ceil(1.3 * first_time), fresh_budget))}
    timed.append(afresh(f"sweep, fresh on {name}", own, k=other_ks, **fewer | limit))
sweep = with_costs(once, *timed)
all_measures = study.measure("criterion", structure.criterion, names, k=p.k, thr=p.thr)

# %% [markdown]
# ## Figures 6 to 8: the paper's two examples

# %%
ticks = np.unique(p.k)[:: 1 + np.size(p.k) // 9]  # at most eight
drawn = runs
if report.is_manuscript:  # one timing, and if it can be had, the one that judges the paper
    drawn = runs.query("cost == 'fresh solves'") if runs["cost"].nunique() > 1 else runs
first = drawn[drawn["matrix"] == examples[0]]
timings = [(f"time, {cost}", own, "seconds") for cost, own in first.groupby("cost")]
curves = [("iterations", timings[0][1], "iterations"), *timings]
figure, axes = plots.panels(len(curves), least=50, height=2.1)  # millimetres wide, inches high
for axis, (title, own, measure) in zip(axes, curves, strict=True):
    Comparison(own).against("k", measure, ax=axis, xscale="log", yscale="linear")
    axis.set(title=title, xlabel="blocks, k", ylim=(0, 1.05 * axis.get_ylim()[1]))
    axis.set_xticks(ticks, ticks)
axes[0].locator_params("y", integer=True)
caption = f"OBK-RCM on {examples[0]}: the median cost, with a band between the quartiles."
report.figure("figure06", figure, f"{caption} {described(first)}")

# %% jupyter={"source_hidden": true}
# Figures 7 and 8
values = measures[measures["matrix"] == examples[-1]].set_index(["k", "thr"])
values = values.filter(regex="_zero_diag" if report.is_manuscript else "^(zn|nn)").astype(float)
figure, axes = plots.panels(values.shape[1], 2, height=1.7)
for axis, column in zip(axes, values, strict=True):
    values[column].unstack().plot(ax=axis, marker="o", clip_on=False, legend=np.size(p.thr) > 1)
    title = "zeros on the diagonal (our reading)" if "zero" in column else "ones on the diagonal"
    axis.set(xscale="log", xlabel="blocks, k", ylabel=column[:2], ylim=0)
    axis.set_title("" if report.is_manuscript else title)
    axis.set_xticks(ticks, ticks)
    axis.minorticks_off()
caption = f"The two measures for k on {examples[-1]}. Of the cosines between the blocks' mean "
caption += "rows, zn is the share of zeros and should be large. nn, their mean, should be small."
caption += (
    " A block's cosine with itself counts as zero (inferred)." if report.is_manuscript else ""
)
report.figure("figure07", figure, caption)

last = drawn[drawn["matrix"] == examples[-1]]
groups = last.groupby(["thr", "cost"])
figure, axes = plots.panels(len(groups), 2, height=2.1, narrow=len(groups) == 1)
for axis, ((threshold, cost), own) in zip(axes, groups, strict=True):
    samples = own.query("solved").groupby("k")["seconds"]
    for place, (_, seconds) in enumerate(samples):
        axis.plot([place] * len(seconds), 1000 * seconds, "o", color="C0", markersize=2)
        if len(seconds) >= 5 or report.is_manuscript:  # the paper's figure has boxes
            axis.boxplot(1000 * seconds, positions=[place], widths=0.6, showfliers=False)
    axis.set_xticks(range(len(samples)), [f"{blocks:g}" for blocks in samples.groups])
    axis.set(title=f"{cost}, thr = {threshold}", xlabel="blocks, k", ylabel="CPU time (ms)", ylim=0)
caption = f"The time of every converged run of OBK-RCM on {examples[-1]}. {described(last)}"
report.figure("figure08", figure, caption)

# %% [markdown]
# The paper finds $k = 3$ best for crystm03, and $k = 2$ for Muu, where its two measures are at their best too. We judge
# times with fresh solves. The *loss* of a $k$ is its mean iterations or time, over the least of any $k$ that converged. If
# a run was stopped before it had taken that long, we cannot tell which $k$ is best.


# %%
def losses(runs: pd.DataFrame) -> pd.DataFrame:
    means = cells.summarise(runs, "cost", "matrix", "thr", "k").reset_index("k")
    spent = means[["iterations", "seconds"]]
    least = spent.where(means["converged"], axis=0).groupby(spent.index.names).transform("min")
    return (spent / least).assign(k=means["k"], converged=means["converged"]).reset_index("cost")


def picks(measures: pd.DataFrame, diagonal: str = "zeros") -> pd.DataFrame:
    """The best k by zn, by nn, and by the rule, which takes zn − nn. A tie goes to the least k."""
    columns = ["zn", "nn"] if diagonal == "ones" else ["zn_zero_diagonal", "nn_zero_diagonal"]
    zn, nn = (measures.pivot_table(column, ["matrix", "thr"], "k") for column in columns)
    scores = {"zn": zn, "nn": -nn, "rule": zn - nn}
    return pd.DataFrame({name: score.idxmax(axis=1) for name, score in scores.items()})


fresh = losses(runs).query("cost == 'fresh solves'")
undecided = fresh.query("iterations < 1 or seconds < 1").index
known = fresh[fresh["converged"] & ~fresh.index.isin(undecided)]
known = known[known.index.duplicated(keep=False)]  # a k needs another to be compared with
at_3 = known.query("matrix == 'crystm03' and k == 3")[["iterations", "seconds"]].stack()
report.claim("k = 3 is best for crystm03", at_3 <= 1.1, "one of its two losses is at most 1.1")
at_2 = known.query("matrix == 'Muu' and k == 2")["seconds"]
report.claim("k = 2 is best for Muu", at_2 <= 1.1, "its time is within 10% of the least")
optima = picks(measures).query("matrix == 'Muu'")[["zn", "nn"]].stack()
is_2 = optima == 2 if np.size(p.k) > 1 and 2 in p.k else []
report.claim("On Muu zn is largest and nn smallest at k = 2", is_2, "k = 2 is a measure's optimum")

# %% [markdown]
# Why do these two matrices favour one $k$ so sharply? We count their *components*: the groups of rows that share no
# column with any other group. If the cuts fall between those, the blocks are exactly orthogonal, and one iteration solves
# the system. The second cell computes that now, for a matrix made of three separate meshes.


# %%
def components(name: str) -> dict:
    A = abs(problems.matrix(name))
    _, labels = sparse.csgraph.connected_components(sparse.block_array([[None, A], [A.T, None]]))
    sizes = np.bincount(labels[: A.shape[0]])
    return {"Components": np.count_nonzero(sizes), "Rows in the largest": sizes.max()}


pieces = study.measure("components", components, examples).set_index("matrix").rename_axis("Matrix")
caption = "The components of each matrix: groups of rows that share no column with any other group."
report.table("components", pieces[["Components", "Rows in the largest"]], caption)

# %% tags=["live"]
A = sparse.block_diag([problems.matrix("generated:mesh")] * 3)
x_true = np.ones(A.shape[1])
for blocks in (2, 3, 4, 8):
    result = obk.solve(A, A @ x_true, method="obk-rcm", k=blocks, x_true=x_true)
    print(f"iterations at k = {blocks}: {result.iterations}")

# %% [markdown]
# ## Does the rule find the best number of blocks?
#
# A choice of $k$ is *nearly the quickest* if it takes at most 25% longer than the best $k$. A matrix is left out if the
# time limit stopped its run too early to tell. The rule should do better than always taking two blocks.

# %%
lost = losses(sweep)
picked = {diagonal: picks(all_measures, diagonal)["rule"] for diagonal in ("ones", "zeros")}
columns = {("The rule's k, with a diagonal of", name): pick for name, pick in picked.items()}
for cost, own in lost.groupby("cost"):
    quickest = own.sort_values("seconds").groupby(["matrix", "thr"]).head(1)
    columns["The quickest k", cost] = quickest.query("converged")["k"]
caption = "The k that the paper's rule picks, and the quickest k of OBK-RCM. A dash means that a "
caption += f"run which was stopped could still have been the quickest. {described(sweep)}"
report.table("criterion", pd.DataFrame(columns).rename_axis(["Matrix", "thr"]), caption)

choices = {f"The rule, with {diagonal} on the diagonal": pick for diagonal, pick in picked.items()}
choices["Always two blocks"] = pd.Series(2, picked["zeros"].index)
is_quick = {}
for cost in ("factored once", "fresh solves"):
    own = lost.query("cost == @cost and (converged or seconds > 1.25)")
    for name, choice in choices.items():
        is_quick[f"{name} ({cost})"] = own["seconds"][own["k"] == choice.reindex(own.index)] <= 1.25
report.key_numbers(is_quick)

judged = {name: cases.loc[cases.index.isin(table3.index, 0)] for name, cases in is_quick.items()}
by_rule = judged["The rule, with zeros on the diagonal (fresh solves)"]
by_two = judged["Always two blocks (fresh solves)"]
wins = [by_rule.sum() > by_two.sum()] if len(by_rule) and len(by_two) and np.size(p.k) > 1 else []
claim = "A rule on the cosines between blocks finds the best number of blocks"
rule = "with fresh solves, the rule's k is nearly the quickest on more matrices than k = 2 is"
rule += " (all the matrices together are one case)"
found = f"The rule's k is nearly the quickest on {count(by_rule)}, and k = 2 on {count(by_two)}."
report.claim(claim, wins, rule, found, is_main=True)

# %% [markdown]
# ## How sure is this?
#
# The paper's two examples are special. crystm03 and Muu consist of separate systems, and at the paper's $k$ the cuts
# fall exactly between them, so one iteration is exact. On a connected matrix a block always meets its two neighbours,
# so $zn$ grows with $k$, and the rule tends to pick the largest $k$ on offer.
#
# The counts above rest on times, and a long run is timed only once. So one or two matrices could change sides on another
# machine. The best $k$ also depends on what a step costs. With each block factored once, an easy system spends its time
# on factoring, and many small blocks win, even on the two examples.
# [Notebook 9](09_your_matrix.ipynb) therefore chooses $k$ by measuring.
