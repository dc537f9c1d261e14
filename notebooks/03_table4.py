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
# **In most head-to-head comparisons it is, but we only partly confirm “10 to 50 times faster”.** We rebuilt all five
# methods from the paper alone. Our iteration counts for OBK-RCM are within a factor of two of the paper's on 9 of 12
# matrices, and identical on 5. If every step factors its block again, as the paper's program seems to have done,
# OBK-RCM is typically 3.6 times faster than a rival, where the paper has 14 on the same matrices. If each block is
# factored only once, it is 1.7 times faster. The paper has it the fastest of all five on every matrix. We find that on
# 7 of 12 matrices the first way, and on 5 of 12 the second.
#
# The methods and the experiment come first. You can also go straight to [the results](#Table-4:-iterations-and-time).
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
# Here is the paper's Algorithm 4, as it runs in this notebook. The [overview](00_overview.ipynb) draws its steps. To
# change it, copy `obk/paper/obk_rcm.py` to `mine.py` in the same folder as the README, edit the copy, and add
# `"mine.py:obk_rcm"` to `methods` below.

# %% tags=["live"]
import inspect

from IPython.display import Code

from obk.paper.obk_rcm import obk_rcm

Code(inspect.getsource(obk_rcm), language="python")

# %% [markdown]
# ## The experiment
#
# We choose a solution $x_*$, set $f = Ax_*$, and start each method at $x = 0$. A run stops when its *relative squared
# error*, $\mathrm{RSE} = \|x - x_*\|^2/\|x_*\|^2$, is below $10^{-6}$, or after 500 000 iterations.
#
# The paper does not give $k$ for this experiment. Elsewhere it finds $k = 2$ best for the matrix Muu and $k = 3$ for
# crystm03, so we take 2, and 3 for crystm03. Of the values that we tried, these also match its iteration counts best.
#
# Nor does it give the baselines' settings. The next cell gives two of them settings of their own. Those are *inferred*:
# we chose them because they come closest to the paper's iteration counts, as the [appendix](13_appendix.ipynb) shows.
# [The manual](../docs/methods.md) lists the other methods that you can add, such as `"grbk"`. Without any download you
# can use the matrices `"generated:mesh"`, `"generated:chain"` and `"generated:cube"`.
#
# As it stands, the notebook shows runs that we recorded. Change a value in the cell of parameters and choose *Run All
# Cells*, and it computes a short version of the experiment with your value.

# %%
# Two baselines with the settings that we inferred from the paper's iteration counts.
INFERRED_GREBK = "grebk-k(k=10)"
INFERRED_ARBK = "arbk(groups='consecutive', alpha=1.8)"

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # such as ["poli", "my/A.mtx", "generated:mesh"]; None takes the paper's
methods = [  # add any of obk's, or your own as "mine.py:name"
    "rbk",
    "rbk-k",
    INFERRED_GREBK,
    INFERRED_ARBK,
    "obk-rcm",
    "cyclic",
]
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = None  # the number of blocks; None takes 2 (3 for crystm03), and the inferred 10 for GREBK(k)
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step, in place of the inferred one
groups = None  # ["random"] or ["consecutive"]: the rows in the blocks of RBK and aRBK
rse = 1e-6  # the tolerance
x_star = "ones"  # the solution: "ones", or "gaussian" for a random one
repeats = None  # the runs of each method; None takes 10 in the paper profile and 1 in the quick one
seed = 0
time_budget = None  # the time limit of a run; the paper profile has none, and the quick one 1 s
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
side_budget = None  # the time limit of a run with fresh solves, or of one for the appendix
drawn = None  # the matrices of Figure 5; None takes the paper's two
against = "seconds"  # the x axis of Figure 5; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# These serve only the appendix.
ks = None  # other values of k
inferred = None  # more settings of the baselines, each as a name with options in brackets

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from obk.workbook import Comparison, Study, claims, other_readings, paper_tables, readings
from obk.workbook.measuring.conditioning import facts
from obk.workbook.published import published

# Each profile has its own value for the parameters that are None.
QUICK = {"matrices": list(published(3).query("nonzeros < 500_000").index), "repeats": 1}
QUICK |= {"time_budget": 1, "side_budget": 0.1, "ks": [8], "inferred": []}
PAPER = {"matrices": list(published(3).index), "repeats": 10}
PAPER |= {"time_budget": np.inf, "side_budget": 5, "ks": [4, 8, 16], "inferred": ["rbk(k=15)"]}

study = Study("03_table4", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# This is the experiment. `study.solve` runs every method on every matrix, and returns a pandas table with one row for
# each run. An option of the methods is a list, because it may hold several values to try. `traced` is the number of
# repeats that keep the history of their error. If none of the matrices can be had, three generated ones stand in.

# %%
names = study.available("matrices", p.matrices, stand_ins=3)
groupings = p.groups or [None, "consecutive"]  # None leaves each method its own
grouping = groupings[0]  # the others are for the appendix
# If you have set k, alpha or groups, your value replaces the inferred one.
compared = readings.overridden(p.methods, k=p.k, alpha=p.alpha, groups=grouping)
settings = {
    "k": [readings.block_counts(names, p.k)],
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "groups": [grouping],
    "x_star": [p.x_star],
    "rse": [p.rse],
    "seed": p.seed,
    "repeats": p.repeats,
    "time_budget": p.time_budget,
}
solved = study.solve("table4", names, method=compared, traced=p.repeats, **settings)
runs = readings.as_in_paper(solved)  # "grebk-k(k=10)" is called "grebk-k" from here on

# %% [markdown]
# A projection needs a factorization of its block, and there are two ways to pay for that. The runs above *factor each
# block once*, which is the quick way. The paper's program seems to have made a *fresh solve* at every step instead,
# since it calls MATLAB's `lsqminnorm`, which keeps no factorization. So we time that too, for every method that has the
# option `afresh`. The iterations are the same either way. If a run with fresh solves outlasts `side_budget`, we estimate
# its time from the steps that it took.

# %%
shorter = {"repeats": min(p.repeats, 3), "time_budget": min(p.side_budget, p.time_budget)}
timed = study.solve(
    "fresh",
    names if "fresh" in p.costs else [],
    method=compared,
    sweep={"afresh": [True]},  # an option in `sweep` goes only to the methods that have it
    traced=3,
    optional=True,  # older records may lack this experiment
    **(settings | shorter),
)
# The runs of the first experiment again, but with their times taken from `timed`.
fresh = readings.as_in_paper(solved, timed)

# %% [markdown]
# ## Table 3: the matrices

# %%
# A condition number is slow to find, so we skip it on a matrix with over a million nonzeros.
sizes = study.measure("facts", facts, names, largest_factored=[10**6]).set_index("matrix")

# %% jupyter={"source_hidden": true}
# Table 3, with the digits that the paper prints
formats = {
    "rows": ("Rows", "{:.0f}"),
    "nonzeros": ("Nonzeros", "{:.0f}"),
    "condition": ("Condition", "{:.3e}"),
    "density_percent": ("Density (%)", "{:.3f}"),
}
printed = published(3).query("matrix in @p.matrices or matrix in @names")
columns = {}
for source, values in {"paper": printed, "ours": sizes}.items():
    for name, (heading, form) in formats.items():
        columns[source, heading] = values[name].map(form.format, na_action="ignore")
table = pd.concat(columns, axis=1)
caption = (
    "The test matrices, as the paper lists them and as we find them. Condition is the condition "
    "number in the 2-norm. A dash marks a matrix or a number that we do not have."
)
report.table("table03", table.rename_axis("Matrix"), caption)

# %% [markdown]
# ## Table 4: iterations and time
#
# The paper's seconds come from MATLAB on another machine. So compare the methods within a row, and never the paper's
# seconds with ours. Our times here are those with each block factored once, because all of those are measured. The
# times with fresh solves, which decide the verdict, are summed up [further down](#How-many-times-faster?).
#
# A single iteration is no mistake. Some of these matrices consist of several separate systems. If the cuts fall between
# those, the blocks share no unknown, and one projection onto each solves the whole.
#
# Two more versions of this table are saved as files. [table04_fresh](../figures/table04_fresh.md) has the times with
# fresh solves. [table04_ours](../figures/table04_ours.md) has our runs alone, with a column for Cyclic, which is not
# in the paper. For your own runs, you will find both in `results/quick/figures`.

# %%
printed = published(4).query("matrix in @p.matrices or matrix in @names")
caption = "Mean iterations and seconds, where our runs factor each block once."
paper_tables.show(report, "table04", runs, printed, caption, only_ours=["cyclic"])

if len(fresh) > 0:
    caption = "Mean iterations and seconds, where our runs make fresh solves."
    notes = f" A measured cell comes from up to {timed['seed'].nunique()} runs of its own."
    options = {"only_ours": ["cyclic"], "shown": False, "notes": notes}
    paper_tables.show(report, "table04_fresh", fresh, printed, caption, **options)

# %% [markdown]
# ## Figure 5: how the error falls
#
# Each curve is the median of a method's runs, so it may end a little before or after the mean time in Table 4. To change
# a method's colour, enter it in `colours`.

# %%
colours = {}  # such as {"obk-rcm": "purple", "rbk": "#00aa00"}

papers_two = [name for name in ("poli", "torsion1") if name in names]
panels = p.drawn or papers_two or names[:2]
comparison = Comparison(runs, colours=colours)
remark = "Each block is factored once."
comparison.show_convergence(report, "figure05", p.against, panels, xscale="linear", remark=remark)

# %% [markdown]
# ## How many times faster?
#
# A *speed-up* is a method's time divided by OBK-RCM's on the same matrix, so above 1 OBK-RCM is the faster. The last row
# of the table divides the numbers of projections instead, which no machine or language can change. That row is hard on
# GREBK(k), since it has more blocks than the others, and so each of its projections is smaller.

# %%
ids = runs["method"].unique()  # such as "rbk-k", in the order of `p.methods`
headings = dict(zip(ids, Comparison(runs).table().index.unique("Method"), strict=True))  # "RBK(k)"

# The method that the others are compared with. The study has filled in `p.reference`.
as_run = dict(zip(p.methods, compared, strict=True))[p.reference]
subject = dict(zip(solved["method"], runs["method"], strict=True))[as_run]


def speedups(source: pd.DataFrame, cost: str = "seconds") -> pd.DataFrame:
    """Each other method's mean cost over the subject's. A run that falls short costs infinity."""
    costs = source[cost].where(source["status"] == "converged", np.inf).astype(float)
    means = costs.groupby([source["matrix"], source["method"]]).mean().unstack()
    means = means.reindex(index=names, columns=list(headings))
    return means.drop(columns=subject).div(means[subject], axis=0)


in_paper = published(4).dropna(subset="iterations").reset_index()
in_paper["status"] = np.where(in_paper["iterations"] < np.inf, "converged", "Inf")
every = {
    "Time, in the paper": speedups(in_paper),
    "Time, ours with fresh solves": speedups(fresh),
    "Time, ours factored once": speedups(runs),
    "Projections, ours": speedups(runs, "projections"),
}
# Where both methods converged, the ratio is neither zero nor infinite.
measured = {title: ratios.replace([0, np.inf], np.nan) for title, ratios in every.items()}

# %% jupyter={"source_hidden": true}
# The median speed-ups
table = pd.DataFrame(index=[*measured, "Number of matrices"], dtype=object)
for method in measured["Projections, ours"]:
    ratios = pd.DataFrame({title: rows[method] for title, rows in measured.items()})
    ratios = ratios.dropna(axis=1, how="all")  # such as the paper's, for a method that it lacks
    common = ratios.dropna()  # the matrices that have all the other ratios
    count = 0 if common.empty else len(common)
    table[headings[method]] = pd.Series(
        {**common.median(), "Number of matrices": count}, dtype=object
    )

estimated = ""
if len(fresh) > 0 and fresh["is_estimate"].any():
    estimated = " The time of a long run with fresh solves is estimated from its first steps."
caption = (
    f"The median speed-up of {headings[subject]} against each other method. The numbers in a "
    "column are all over the same matrices, which both methods solved in every row. "
    f"{Comparison(runs).setting()}{estimated}"
)
report.table("speedup_medians", table.rename_axis("Cost"), caption)

# %% jupyter={"source_hidden": true}
# The speed-up on each matrix
times = {title: ratios for title, ratios in measured.items() if title != "Projections, ours"}
rivals = [headings[method] for method in headings if method != subject]

figure, axis = plt.subplots()
for (title, ratios), marker, offset in zip(times.items(), "x^o", [-0.25, 0, 0.25], strict=True):
    heights = np.broadcast_to(np.arange(len(rivals)) + offset, ratios.shape)
    if ratios.notna().any(axis=None):
        style = {"marker": marker, "linestyle": "", "fillstyle": "none"}
        axis.plot(ratios.to_numpy().ravel(), heights.ravel(), label=title, **style)
axis.axvline(1, color="0.5", linewidth=0.8)
axis.axvspan(10, 50, color="0.92", zorder=0)
axis.hlines(np.arange(1, len(rivals)) - 0.5, 0, 1, "0.8", transform=axis.get_yaxis_transform())
axis.set(xscale="log", xlabel="speed-up", yticks=range(len(rivals)), yticklabels=rivals)
axis.xaxis.set_major_formatter("{x:g}")
axis.invert_yaxis()
if axis.get_legend_handles_labels()[0]:
    figure.legend(loc="outside lower center", handlelength=1)
caption = (
    f"The time of each method divided by that of {headings[subject]}, with a mark for each matrix "
    f"that both solved. To the right of the line, {headings[subject]} is the faster. The grey band "
    f"is the paper's claim of 10 to 50. The runs are those of Table 4.{estimated}"
)
report.figure("speedups", figure, caption)

# %% [markdown]
# ## Runs for the appendix
#
# We repeat the comparison with other values of $k$, another $x_*$ and other settings of the baselines. Each is another
# *reading* of what the paper leaves open, and the [appendix](13_appendix.ipynb) shows those runs. It also counts the
# tenfold leads that decide the verdict on “10 to 50 times”, and leaves out any that are too close to call.

# %%
options = {"groups": groupings[1:], "baseline_budget": p.time_budget, "timed": "fresh" in p.costs}
other_readings.run(study, names, compared, settings, reference=subject, **options)
claims.keep(study)  # saves the verdicts on this section's claims

# %% [markdown]
# ## Key numbers
#
# A median here is over every baseline on every matrix that both methods solved. In the count of the matrices where
# OBK-RCM is the fastest, a baseline that never converges is slower.

# %% jupyter={"source_hidden": true}
# Our iteration counts beside the paper's, and the speed-ups
own = runs.query("method == 'obk-rcm' and status == 'converged'").groupby("matrix")["iterations"]
over_paper = (own.mean() / published(4).query("method == 'obk-rcm'")["iterations"]).dropna()
identical = over_paper.index[over_paper == 1]
numbers = {
    "Matrices where OBK-RCM's iterations are within a factor of two of the paper's": (
        over_paper.between(0.5, 2)
    ),
    "Matrices where they are identical": len(identical),
    "Those of them that take one iteration": (own.mean()[identical] == 1).sum(),
}
baselines = [method for method in headings if method not in (subject, "cyclic")]
for title, ratios in times.items():
    cost = title.removeprefix("Time, ")
    least = every[title][baselines].min(axis=1).dropna()
    numbers[f"Median speed-up ({cost})"] = ratios[baselines].stack().median()
    numbers[f"Matrices where it is the fastest of all ({cost})"] = least > 1
if "cyclic" in headings and subject != "cyclic":
    control = measured["Time, ours with fresh solves"]["cyclic"]
    numbers["Speed-up against the control with fresh solves, in the median"] = control.median()
    numbers["The same in the geometric mean"] = np.exp(np.log(control).mean())
    fewer = every["Projections, ours"]["cyclic"].dropna() < 1
    numbers["Matrices where the control needs fewer projections"] = fewer
report.key_numbers(numbers)

# %% jupyter={"source_hidden": true}
# Save some geometric means as LaTeX macros
macros = {
    "cpuSpeedup": measured["Time, ours factored once"],
    "cpuSpeedupFresh": measured["Time, ours with fresh solves"],
    "iterationRatio": speedups(runs, "iterations").replace([0, np.inf], np.nan),
    "projectionRatio": measured["Projections, ours"],
}
means = {
    name: np.exp(np.log(ratios[baselines].stack().astype(float)).mean())
    for name, ratios in macros.items()
}
report.numbers(matrixCount=len(names), **means)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# **OBK-RCM's iteration counts are the surest part.** They do not depend on the machine, though we chose $k$ and $x_*$
# with them in view. Of the identical ones, 3 are a single iteration, because the blocks of Muu, qpband and crystm03 share
# no column. A fourth is tiny too, but the fifth, on jagmesh4, is in the thousands. The largest misses, on poli and
# poli_large, shrink if the reordering starts from another unknown, which the paper does not specify.
#
# **The speed-ups are less sure, because the paper does not give its baselines' settings.** Even with the inferred ones,
# our baselines' iterations are often more than a factor of two from the paper's, as Table 4 shows. So they are not
# quite the authors' methods. The verdict on “10 to 50 times” is close. It needs a tenfold lead in over half of the
# cases, where a case is one baseline on one matrix. The [appendix](13_appendix.ipynb) finds one in 18 of 45, and those
# three easy matrices supply 6 of 18 such leads. If GREBK(k) had the same $k$ as the rest, and aRBK random blocks, the
# claim would narrowly be replicated, because aRBK would be much slower.
#
# **A single time is noisy.** Most long runs with fresh solves are estimated from their first steps, and 12 of 18
# tenfold leads rest on such a time. Where we can check an estimate, it is typically off by 7.8%, and at worst by 66%. A
# median over all the cases moves far less than that. We also lack three of the paper's matrices.
#
# **The typical gain can be had without the paper's two ideas.** Our control has neither, and only takes blocks of
# consecutive rows in turn. In the median it is a little faster than OBK-RCM, with fresh solves or without. It
# needs fewer projections on 6 of 12 matrices. But where it loses it can lose badly, so with fresh solves it is 1.5 times
# slower in the geometric mean. Part of that is an accident of where it cuts: on linverse it takes ten iterations, and
# OBK-RCM without its reordering takes two. So the lead over the baselines seems to come from what the two share:
# blocks of neighbouring rows, each visited in turn. With two blocks a method can only alternate between them, so this
# experiment cannot test the pairing. [Notebook 2](02_convergence.ipynb) tests each idea alone.
