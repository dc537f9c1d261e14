# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Is OBK-RCM faster than the four methods that the paper compares it with?
#
# **In the runs that we recorded it mostly is, but we only partly confirm “10 to 50 times faster”.** We rebuilt all five
# methods from the paper alone. Our iteration counts for OBK-RCM are within a factor of two of the paper's on 10 of 13
# matrices, and identical on 5. If every step factors its block again, as the paper's program seems to have done,
# OBK-RCM is typically 4.3 times faster than a rival, where the paper has 14 on the same matrices. If each block is
# factored only once, it is 1.9 times faster. The paper has it the fastest of all five on every matrix. We find that on
# 7 of 13 matrices the first way, and on 5 of 13 the second.
#
# ## The methods
#
# All the methods cut the rows of $Ax = f$ into $k$ *blocks*, and repeat one step, a *projection*: they move $x$ to the
# nearest point that satisfies the equations of one block. They differ in how they make the blocks, and in the order in
# which they visit them. The first four are the paper's rivals, which we call the *baselines*.
#
# | Method | Name in the code | Blocks | One iteration |
# | --- | --- | --- | --- |
# | RBK | `rbk` | Random sets of rows | One block, drawn at random |
# | RBK(k) | `rbk-k` | Clusters of similar rows, found by K-means | One block, drawn greedily |
# | GREBK(k) | `grebk-k` | Clusters of rows whose equations are about equally far from the starting $x$ | One block, drawn greedily |
# | aRBK | `arbk` | Random or consecutive rows | The average of the steps onto all the blocks, times $\alpha$ |
# | OBK-RCM | `obk-rcm` | Consecutive rows, after reordering by RCM | All the blocks: first the nearly orthogonal pairs, then the rest |
# | Cyclic | `cyclic` | Consecutive rows, as they come | All the blocks in turn |
#
# RBK is randomized block Kaczmarz, RBK(k) its form with K-means, GREBK(k) greedy residual block Kaczmarz, and aRBK the
# averaged form of RBK. To draw *greedily*, a method averages each block's equations into one equation, and measures how
# far $x$ is from satisfying it. It keeps the blocks whose distance is near enough to the largest, and draws one of
# those with a probability in proportion to its equation's squared residual. The larger the parameter `theta`, the fewer
# blocks it keeps.
#
# Cyclic is not in the paper. It is our *control*, with neither the reordering nor the pairing. If the rows do not divide
# evenly, it gives the spare ones to the first blocks, where OBK-RCM gives them to the last.
#
# The [overview](00_overview.ipynb) draws the steps of OBK-RCM, and [obk_rcm.py](../obk/paper/obk_rcm.py) is its code. To
# change it, copy that file to `mine.py` beside the README, and add `"mine.py:obk_rcm"` to `methods` below.
#
# ## The experiment
#
# We choose a solution $x_*$, set $f = Ax_*$, and start each method at $x = 0$. A run stops when its *relative squared
# error*, $\mathrm{RSE} = \|x - x_*\|^2/\|x_*\|^2$, is below $10^{-6}$, or after 500 000 iterations.
#
# The paper does not give $k$ for this experiment. Elsewhere it finds $k = 2$ best for the matrix Muu and $k = 3$ for
# crystm03, so we take 2, and 3 for crystm03. Nor does it give the baselines' settings. Those in brackets below are
# *inferred*: they come closest to the paper's iteration counts, as the [appendix](13_appendix.ipynb) shows.
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %%
GREBK, ARBK = "grebk-k(k=10)", "arbk(groups='consecutive', alpha=1.8)"

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # such as ["poli", "my/A.mtx", "generated:mesh"]; None takes the paper's
methods = ["rbk", "rbk-k", GREBK, ARBK, "obk-rcm", "cyclic"]  # add your own as "mine.py:name"
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = None  # the number of blocks; None takes 2 (3 for crystm03), and the inferred 10 for GREBK(k)
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step, in place of the inferred one
groups = None  # "random" or "consecutive": the rows in the blocks of RBK and aRBK
rse = 1e-6  # the tolerance
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs of each method; None takes 10 in the paper profile and 1 in the quick one
seed = 0
time_budget = None  # the time limit of a run; the paper profile has none, and the quick one 1 s
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
side_budget = None  # that of a run with fresh solves, if it is less; the paper profile has none
drawn = None  # the matrices of Figure 5; None takes the paper's two
against = "seconds"  # the x axis of Figure 5; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
import numpy as np
import pandas as pd

import obk
from obk.io import manifest
from obk.workbook import Comparison, Study, paper, problems, structure
from obk.workbook.names import label, reference_among

# Each profile has its own value for the parameters that are None.
table3, table4 = paper.published(3), paper.published(4)
QUICK = {"matrices": list(table3.query("nonzeros < 500_000").index), "repeats": 1}
QUICK |= {"time_budget": 1, "side_budget": 0.5}
PAPER = {"matrices": list(table3.index), "repeats": 10}
PAPER |= {"time_budget": np.inf, "side_budget": np.inf}
study = Study("03_table4", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# `study.solve` runs every method on every matrix, and returns a pandas table with one row for each run. A projection
# needs a factorization of its block, and there are two ways to pay for that. The first call *factors each block once*.
# The paper's program seems to have made a *fresh solve* at every step, since it calls MATLAB's `lsqminnorm`, which keeps
# no factorization. So the second call times that. The iterations are the same either way, so it passes over a run that
# does not converge. Fresh solves can take many minutes, so it makes at most three runs, and one if that takes over 10 s.

# %%
names = study.available("matrices", p.matrices, stand_ins=3)
settings = {
    "method": paper.overridden(p.methods, k=p.k, alpha=p.alpha, groups=p.groups),
    "k": paper.block_counts(names, p.k),
    **{name: getattr(p, name) for name in ("thr", "theta", "alpha", "groups", "x_star", "rse")},
    "seed": p.seed,
}
in_full = {"repeats": p.repeats, "time_budget": p.time_budget}
in_full["traced"] = p.repeats  # the repeats that keep the history of their error
solved = study.solve("table4", names, **in_full, **settings)

shorter = {"repeats": min(p.repeats, 3), "time_budget": min(p.side_budget, p.time_budget)}
shorter |= {"only": paper.may_converge(solved), "long_run": 10}
timed_names = names if "fresh" in p.costs else []
timed = study.solve("fresh", timed_names, afresh=True, optional=True, **shorter, **settings)

runs = paper.as_in_paper(solved)  # "grebk-k(k=10)" is called "grebk-k" from here on
if report.is_manuscript:  # which is so under `obk figures --manuscript`
    runs = runs[~paper.is_control(runs["method"])]
fresh = paper.fresh_costs(runs, paper.as_in_paper(timed))

# %% [markdown]
# Here is one such run on a small generated mesh, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
x_true = np.ones(A.shape[1])
print(obk.solve(A, A @ x_true, method="obk-rcm", k=8, x_true=x_true).iterations, "iterations")

# %% [markdown]
# ## Table 3: the matrices

# %%
facts = study.measure("facts", structure.facts, names).set_index("matrix")
listed = table3.query("matrix in @p.matrices or matrix in @names")

# %% jupyter={"source_hidden": true}
# Table 3, with the digits that the paper prints
forms = {"rows": ".0f", "nonzeros": ".0f", "condition": ".3e", "density_percent": ".3f"}
headings = dict(zip(forms, ["Rows", "Nonzeros", "Condition", "Density (%)"], strict=True))
table = pd.DataFrame({n: facts[n].dropna().map(f"{{:{form}}}".format) for n, form in forms.items()})
table = table.reindex(names)
caption = "The test matrices. Condition is the condition number in the 2-norm."
if report.is_manuscript:
    table.insert(0, "Kind", pd.Series({row.name: row.kind for row in manifest()}))
else:
    table = pd.concat({"paper": paper.as_printed(3).loc[listed.index], "ours": table}, axis=1)
    caption += " Ours stand beside the paper's, with a dash for what we do not have."
report.table("table03", table.rename(columns=headings).rename_axis("Matrix"), caption)

# %%
ratios = facts[list(forms)].astype(float).div(listed[list(forms)]).dropna(subset="rows")
agrees = ratios["rows"].eq(1) & ratios["nonzeros"].eq(1) & ~(abs(ratios["condition"] - 1) > 0.02)
rule = "a matrix's rows and nonzeros are as listed, and its condition number is within 2%"
differing = f"These differ: {', '.join(agrees.index[~agrees])}." if not agrees.all() else ""
report.claim("The matrices are as Table 3 lists them", agrees, rule, differing)

# %% [markdown]
# ## Table 4: iterations and time
#
# The paper's seconds come from MATLAB on another machine. So compare the methods within a row, and never the paper's
# seconds with ours. [table04_fresh](../figures/table04_fresh.md) has our times with fresh solves, and
# [table04_ours](../figures/table04_ours.md) has our runs alone, with the control. A single iteration is no mistake: if
# the cuts fall between the separate systems that a matrix consists of, one projection onto each block solves it.
#
# A star marks the methods with inferred settings. `obk.solve` gives `"grebk-k"` and `"arbk"` other defaults, so to repeat
# those columns pass the settings in the caption.

# %%
printed = paper.as_printed(4).query("matrix in @p.matrices or matrix in @names")
setting = Comparison(runs).setting()
caption = f"Mean iterations and seconds, where our runs factor each block once. {setting}"
paper.show_table(report, "table04", runs, printed, caption)
if len(fresh) > 0:
    caption = "Mean iterations and seconds, where our runs make fresh solves."
    caption += f" {Comparison(fresh).setting()}"
    paper.show_table(report, "table04_fresh", fresh, printed, caption, shown=False)

# %% [markdown]
# Do the counts agree? For the baselines, we leave out the cells that an inferred setting was fitted on.

# %%
is_near = paper.within_factor_2(runs, table4)
own = is_near[is_near.index.isin(["obk-rcm"], level="method")]
counts = runs.query("method == 'obk-rcm' and solved").groupby("matrix")["iterations"].mean()
identical = counts[counts.eq(table4.query("method == 'obk-rcm'")["iterations"])[counts.index]]
rule = "our count on a matrix is within a factor of two of the paper's"
claim = "OBK-RCM needs the iterations that Table 4 prints"
report.claim(claim, own, rule, f"They are identical on {len(identical)}.", is_main=True)

was_seen = runs.eval("method == 'arbk' and matrix not in @paper.UNSEEN or matrix == 'bcsstm39'")
is_fitted = runs["inferred"].map(bool) & was_seen
tested = paper.within_factor_2(runs[~is_fitted & (runs["method"] != "obk-rcm")], table4)
report.claim("The baselines need the iterations that Table 4 prints", tested, rule)

# %% [markdown]
# We obtained Chem97ZtZ only after we had fixed every inferred setting, $k$ and $x_*$ among them, and we changed none
# afterwards. So its row is a test of them all, as that of rajat07 would be.

# %%
unseen = runs.query("matrix in @paper.UNSEEN and method in @table4.method")
on_unseen = paper.within_factor_2(unseen, table4)
if len(unseen) > 0:
    caption = f"The matrices that no setting was fitted on. {Comparison(unseen).setting()}"
    paper.show_table(report, "unseen", unseen, printed.query("matrix in @unseen.matrix"), caption)

# %%
on_linverse = runs.query("matrix == 'linverse' and method in @paper.BASELINES")
ends = on_linverse.query("status != 'time limit'").groupby("method")["solved"].all()
report.claim("The baselines fail on linverse", ~ends, "one runs to 500 000 iterations")
on_kim1 = runs.query("matrix == 'kim1' and method == 'obk-rcm' and status != 'time limit'")
report.claim("OBK-RCM solves the complex kim1", on_kim1["solved"].head(1), "it converges")

# %% [markdown]
# ## Figure 5: how the error falls
#
# Each curve is the median of a method's runs, so it may end a little before or after the mean time in Table 4.

# %%
colours = {}  # such as {"obk-rcm": "purple"}
panels = p.drawn or [name for name in ("poli", "torsion1") if name in names] or names[:2]
comparison = Comparison(runs, colours=colours)
remark = "Each block is factored once."
comparison.show_convergence(report, "figure05", p.against, panels, remark, xscale="linear")

# %% [markdown]
# ## How many times faster?
#
# A *speed-up* is a method's time divided by OBK-RCM's on the same matrix, so above 1 OBK-RCM is the faster. We also
# divide the numbers of projections, which no machine or language can change. That is hard on GREBK(k), since it has more
# blocks than the others, and so each of its projections is smaller.

# %%
subject = reference_among(runs["method"], p.reference)
in_paper = table4.dropna(subset="iterations").fillna({"seconds": np.inf}).reset_index()
in_paper["status"] = np.where(in_paper["iterations"] < np.inf, "converged", "iteration limit")
papers_own = paper.speedups(in_paper, reference=subject)
speedups = {  # each has a row for each matrix and method, and a "ratio" if both converged
    "Time, in the paper": papers_own.query("matrix in @names"),
    "Time, ours with fresh solves": paper.speedups(fresh, reference=subject),
    "Time, ours factored once": paper.speedups(runs, reference=subject),
    "Projections, ours": paper.speedups(runs, "projections", subject),
}
leads = pd.DataFrame({title: pairs["ratio"] for title, pairs in speedups.items()})
rivals = [method for method in runs["method"].unique() if method != subject]

table = pd.DataFrame(index=[*leads, "Matrices counted", "Matrices left out"], dtype=object)
for method in rivals:
    common = leads.query("method == @method").dropna(axis=1, how="all")
    common = common.dropna() if common.size else common[:0]
    counted = {"Matrices counted": len(common), "Matrices left out": len(names) - len(common)}
    table[label(method)] = pd.Series({**common.median(), **counted}, dtype=object)
caption = (
    f"The median speed-up of {label(subject)} against each other method. A column leaves out each "
    "matrix that lacks a ratio in some row, because one of the two methods did not converge there "
    f"or the paper does not have it. {setting}"
)
if len(fresh) > 0:
    caption += f" With fresh solves: {Comparison(fresh).setting()}"
report.table("speedup_medians", table.rename_axis("Cost"), caption)

# %% [markdown]
# In the paper's claims on speed, a *case* is one baseline on one of its matrices. A baseline that never converges counts as
# slower. `paper.at_least` leaves out a case whose time is within two standard errors of the bar, or that a time limit
# leaves open. Under short limits, such as the quick profile's, the cases that remain are mostly OBK-RCM's easy wins.

# %%
cases = "matrix in @table4.index and method in @paper.BASELINES"
times = paper.speedups(fresh).query(cases)
median = f"With fresh solves, the median ratio is {times['ratio'].median():.2g}."
claim = "In most cases OBK-RCM is 10 to 50 times faster than four other block methods"
tenfold = paper.at_least(times, 10)
rule = "a baseline takes at least 10 times as long"
report.claim(claim, tenfold, rule, median, says_most=True, is_main=True)
claim = "OBK-RCM is faster than the baselines"
report.claim(claim, paper.at_least(times, 1), "a baseline takes longer", says_most=True)

steps = paper.speedups(runs, "iterations").query(cases)
median = f"The median ratio is {steps['ratio'].median():.2g}."
claim = "In most cases OBK-RCM needs 50 to 90% fewer iterations than they do"
rule = "a baseline needs at least twice the iterations"
report.claim(claim, paper.at_least(steps, 2), rule, median, says_most=True, is_main=True)

work = paper.speedups(runs, "projections").query(f"{cases} and method != 'arbk'")
rule = "RBK, RBK(k) or GREBK(k) needs more projections"
report.claim("It still wins with its iterations times k", paper.at_least(work, 1.001), rule)

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes, and some geometric means as LaTeX macros
won, theirs = times.loc[tenfold.index[tenfold]], speedups["Time, in the paper"]
is_at_once = pd.Series(won.index.isin(counts.index[counts == 1], level="matrix"))
numbers = {
    "Matrices where OBK-RCM's iterations are within a factor of two of the paper's": own,
    "Matrices where they are identical": len(identical),
    "Those of them that take one iteration": (identical == 1).sum(),
    "Cases with a speed-up of 10 or more": tenfold,
    "Tenfold leads where OBK-RCM takes one iteration": is_at_once,
    "The paper's own tenfold leads, on these matrices": paper.at_least(theirs, 10),
    "The paper's median speed-up on all its matrices": papers_own["ratio"].median(),
    "Counts on unseen matrices that are near the paper's": on_unseen,
}
for method, matches in is_near.drop(own.index).groupby("method", sort=False):
    numbers[f"Counts of {label(method)} that are near the paper's"] = matches
baselines = leads.query("method != 'cyclic'")
for title in leads.columns[:3]:
    cost = title.removeprefix("Time, ")
    pairs = speedups[title].query("method != 'cyclic'")
    is_fastest = (pairs["ratio"].fillna(pairs["high"] * pairs["low"]) > 1).groupby("matrix").all()
    numbers[f"Median speed-up ({cost})"] = baselines[title].median()
    numbers[f"Matrices where it is the fastest of all ({cost})"] = is_fastest
control = leads.query("method == 'cyclic'")
for cost, ratios in control.filter(like="Time, ours").items():
    title = f"speed-up against the control ({cost.removeprefix('Time, ours ')})"
    numbers[f"Median {title}"] = ratios.median()
    numbers[f"Geometric mean {title}"] = np.exp(np.log(ratios).mean())
fewer = control["Projections, ours"].dropna() < 1
report.key_numbers(numbers | {"Matrices where the control needs fewer projections": fewer})

means = np.exp(np.log(baselines.assign(steps=steps["ratio"])).mean()).iloc[1:]
macros = ["cpuSpeedupFresh", "cpuSpeedup", "projectionRatio", "iterationRatio"]
report.numbers(matrixCount=len(names), **dict(zip(macros, means, strict=True)))

# %% [markdown]
# ## How sure is this?
#
# **OBK-RCM's iteration counts are the surest part.** They do not depend on the machine, though we chose $k$ and $x_*$ with
# them in view. Of the identical ones, 3 are a single iteration, because after RCM the blocks of Muu, qpband and crystm03
# share no column. That is RCM's doing, since our control, which does not reorder, takes several on each. A fourth is tiny
# too, but the fifth, on jagmesh4, is in the thousands. The largest misses, on poli and poli_large, shrink with another
# variant of RCM, as the [appendix](13_appendix.ipynb) shows.
#
# **The speed-ups are less sure, because the paper does not give its baselines' settings.** Even with the inferred ones,
# our baselines' iterations are often more than a factor of two from the paper's. RBK(k) fares worst, and is that near on
# only 3 of 11 matrices. On Chem97ZtZ, which tests the settings, 3 of 5 counts are that near. RBK(k) has the paper's very
# count there, but RBK needs far fewer iterations than the paper's, and aRBK far more. So they are not quite the authors' methods.
#
# **The verdict on “10 to 50 times” is close.** It needs a tenfold lead in over half of the cases, where a case is one
# baseline on one matrix. We find one in 22 of 48, and the paper's own times have one in 35 of 49 on the same matrices.
# The matrices that take one iteration supply 6 of 22 such leads. If GREBK(k) had the same $k$ as the rest, and aRBK random
# blocks, the claim would narrowly be replicated, as the appendix shows, because aRBK would be much slower.
#
# **A single time is noisy.** A long run with fresh solves is timed only once, so it has no standard error, and a case
# near the bar could change sides. A median over all the cases moves far less. We also lack two of the paper's matrices.
#
# **The typical gain can be had without the paper's two ideas.** Our control has neither, and only takes blocks of
# consecutive rows in turn. In the median it takes 1.1 times as long as OBK-RCM with fresh solves, and 0.78 times as long with
# each block factored once. It needs fewer projections on 6 of 13 matrices. But where it loses it can lose badly. In the
# geometric mean it takes 2.1 times as long the first way, and just as long the second. Part of that is an accident of where
# it cuts: on linverse it takes ten iterations, and OBK-RCM without its reordering takes two. So the lead over the baselines
# seems to come from what the two share: blocks of neighbouring rows, each visited in turn. With two blocks a method can only
# alternate between them, so this experiment cannot test the pairing. [Notebook 2](02_convergence.ipynb) tests each idea alone.
