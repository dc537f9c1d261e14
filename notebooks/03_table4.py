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
# OBK-RCM is typically 3.5 times faster than a rival, where the paper has 14 on the same matrices. If each block is
# factored only once, it is 2 times faster. The paper has it the fastest of all five on every matrix. We find that on
# 6 of 12 matrices the first way, and on 4 of 12 the second.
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
ks = None  # other values of k, for the appendix
inferred = None  # more settings of the baselines to try, for the appendix only
drawn = None  # the matrices of Figure 5; None takes the paper's two
against = "seconds"  # the x axis of Figure 5; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
import numpy as np
import pandas as pd

from obk.workbook import (
    Comparison,
    Study,
    claims,
    other_readings,
    paper_tables,
    plots,
    problems,
    readings,
    tables,
)
from obk.workbook.claims.rules import within_factor_2
from obk.workbook.measuring.conditioning import facts
from obk.workbook.published import as_printed, method_name, published

# Each profile has its own value for the parameters that are None.
QUICK = {
    "inferred": [],
    "matrices": list(published(3).query("nonzeros < 500_000").index),
    "ks": [8],
    "repeats": 1,
    "time_budget": 1,
    "side_budget": 0.25,
}
PAPER = {
    "inferred": ["rbk(k=15)"],  # a setting that the appendix tries and rejects
    "matrices": list(published(3).index),
    "ks": [4, 8, 16],
    "repeats": 10,
    "time_budget": np.inf,
    "side_budget": 5,
}
study = Study("03_table4", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %%
names = study.available("matrices", p.matrices, stand_ins=3)

# A condition number is slow to find, so we skip it on a matrix with more nonzeros than this.
most_nonzeros = study.pick(quick=10**5, paper=10**6)
sizes = study.measure("facts", facts, names, largest_factored=[most_nonzeros])

# %% [markdown]
# `study.solve` runs every method on every matrix, and returns a pandas table with one row for each run. A setting is a
# list, because it may hold several values to try.

# %%
# How RBK and aRBK group the equations into blocks, where None leaves each its own setting.
# The first way is for Table 4, and any other is for the appendix.
grouping, *other_groupings = p.groups or [None, "consecutive"]

# If you have set k, alpha or groups, your value replaces the inferred one.
compared_methods = readings.overridden(p.methods, k=p.k, alpha=p.alpha, groups=grouping)
settings = {
    "k": [readings.block_counts(names, p.k)],
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "groups": [grouping],
    "x_star": [p.x_star],
    "rse": [p.rse],
    "seed": p.seed,
}
runs = study.solve(
    "table4",
    names,
    method=compared_methods,
    repeats=p.repeats,
    traced=p.repeats,  # keep the error's history, for Figure 5
    time_budget=p.time_budget,
    **settings,
)
runs = readings.as_in_paper(runs)  # "grebk-k(k=10)" is called "grebk-k" from here on

# The method that the others are compared with. The study has filled in `p.reference`.
subject = readings.paper_names(p.methods)[p.reference]

# %% [markdown]
# A projection needs a factorization of its block, and there are two ways to pay for that. The runs above *factor each
# block once*, which is the quick way. The paper's program seems to have made a *fresh solve* at every step instead,
# since it calls MATLAB's `lsqminnorm`, which keeps no factorization. So we time that too. The iterations are the same
# either way. If a run with fresh solves outlasts `side_budget`, we estimate its time from the steps that it took.

# %%
# To save time, the quick profile makes the remaining runs only on the smaller matrices.
is_small = sizes["nonzeros"] <= study.pick(quick=25_000, paper=np.inf)
small_names = list(sizes.loc[is_small, "matrix"]) or names[:1]

timed = study.solve(
    "fresh",
    small_names if "fresh" in p.costs else [],
    method=readings.taking("afresh", compared_methods),  # those that can make fresh solves
    afresh=[True],
    repeats=min(p.repeats, 3),
    traced=3,
    optional=True,
    time_budget=min(p.side_budget, p.time_budget),
    **settings,
)
fresh = readings.with_fresh_solves(runs, readings.as_in_paper(timed))

# %% [markdown]
# Last, we repeat the comparison with other values of $k$, another $x_*$ and other settings of the baselines. The
# appendix shows those runs.

# %%
other_readings.run(
    study,
    small_names,
    compared_methods,
    settings,
    groups=other_groupings,
    baseline_budget=study.pick(quick=min(p.side_budget, p.time_budget), paper=p.time_budget),
    timed="fresh" in p.costs,
)

# %% [markdown]
# ## Table 3: the matrices

# %% jupyter={"source_hidden": true}
# Table 3
asked = [problems.canonical(name) for name in p.matrices]
headings = {
    "rows": "Rows",
    "nonzeros": "Nonzeros",
    "condition": "Condition",
    "density_percent": "Density (%)",
}
printed = as_printed(published(3).query("matrix in @asked"))[list(headings)]
measured = sizes.set_index("matrix")[list(headings)].astype(object)
table = pd.concat({"paper": printed, "ours": measured}, axis=1).rename(columns=headings)
for heading in ("Condition", "Density (%)"):  # each of ours gets the decimals of the paper's
    pairs = table.xs(heading, axis=1, level=1).astype(object)
    table["ours", heading] = paper_tables.like_printed(pairs.T).loc["ours"]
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

# %% jupyter={"source_hidden": true}
# Table 4
setting = tables.setting(runs)
notes = tables.iteration_sizes(runs)
rows = {name: (name, "ours") for name in asked + names}
table = paper_tables.beside_paper(runs, published(4), rows)
caption = f"Mean iterations and seconds, where our runs factor each block once. {setting}"
not_in_paper = [method_name("cyclic")]
paper_tables.show(report, "table04", table, caption, only_ours=not_in_paper, notes=notes)

# %% jupyter={"source_hidden": true}
# Table 4 with fresh solves, which is saved but not shown
if len(fresh) > 0:
    rows = {name: (name, "ours") for name in fresh["matrix"]}
    table = paper_tables.beside_paper(fresh, published(4), rows)
    caption = f"Mean iterations and seconds, where our runs make fresh solves. {setting}"
    notes += f" A measured cell comes from up to {timed['seed'].nunique()} runs of its own."
    options = {"shown": False, "only_ours": not_in_paper, "notes": notes}
    paper_tables.show(report, "table04_fresh", table, caption, **options)

# %% [markdown]
# ## Figure 5: how the error falls
#
# Each curve is the median of a method's runs, so it may end a little before or after the mean time in Table 4. To change
# a method's colour in this figure and the next, enter it in `colours`.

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
printed = readings.printed(4).query("matrix in @names")
costs_compared = {
    "Time, in the paper": (printed, "seconds"),
    "Time, ours with fresh solves": (fresh, "seconds"),
    "Time, ours factored once": (runs, "seconds"),
    "Projections, ours": (runs, "projections"),
}
table, counts = tables.common_speedups(costs_compared, subject)
table = table.astype(object)
table.loc["Number of matrices"] = counts
others = [method for method in runs["method"].unique() if method != subject]
table = table.reindex(columns=others).rename(columns=method_name)
caption = (
    f"The median speed-up of {method_name(subject)} against each other method. The numbers in a "
    "column are all over the same matrices, which both methods solved in every row. "
    f"{tables.setting(runs)}{readings.note({readings.FRESH: fresh})}"
)
report.table("speedup_medians", table.rename_axis(index="Cost", columns=None), caption)

# %% jupyter={"source_hidden": true}
# The speed-up on each matrix
sources = {"the paper": printed, "ours, fresh solves": fresh, "ours, factored once": runs}
sources = {title: source for title, source in sources.items() if len(source) > 0}

height = 0.9 + 0.2 * len(names)
figure, axes = plots.panels(len(sources), height=height, least=27, sharex=True, sharey=True)
for axis, (title, source) in zip(axes, sources.items(), strict=True):
    pairs = tables.speedups(source, "seconds", reference=subject)
    is_huge_bound = (pairs["bound"] == ">") & (pairs["ratio"] > 1000)
    pairs.loc[is_huge_bound, "ratio"] = 1000  # still a lower bound, and it keeps the axis short
    plots.ratios(axis, pairs, "matrix", names, colours)
    axis.axvspan(10, 50, color="0.92", zorder=0)
    axis.set(title=title, xlabel="speed-up")
plots.log_scale(axes[-1], "x")
plots.legend_below(figure)
caption = (
    f"The time of each method divided by that of {method_name(subject)}. To the right of the line, "
    f"{method_name(subject)} is the faster. The grey band is the paper's claim of 10 to 50. A hollow "
    "mark means that one of the two did not converge, so the true ratio lies further from the "
    "line. Such a mark is drawn at 1000 at most. The paper gives no time for such a run, so its "
    "panel has no mark there."
)
report.figure("speedups", figure, caption)

# %% [markdown]
# ## Key numbers
#
# A *case* is one baseline on one matrix. We count the cases with a speed-up above 1, and those with 10 or more. A
# baseline that never converges counts as slower. The paper's own counts leave out the three cases on kim1 where it
# prints no result.
#
# Times are noisy, so our counts leave out any case that is too close to call, whether it looks like a win or a loss.
# The recorded runs have 48 cases, so a count such as “19 of 45” has left out three. A speed-up is too close if it lies
# within two standard errors of the bar, which is 1 or 10. We take that error from the spread of the repeats, if there
# are any, and add 10% for a time that is estimated.

# %% jupyter={"source_hidden": true}
# Our iteration counts beside the paper's
own_cells = tables.summarise(runs.query("method == 'obk-rcm'"), "matrix", "method")
ratios, is_close = within_factor_2(own_cells, published(4))
takes_one = own_cells["iterations"] == 1
control = tables.speedups(runs, "projections", reference=subject).query("method == 'cyclic'")
in_iterations = tables.speedups(runs, "iterations", reference=subject).query("method != 'cyclic'")
report.key_numbers(
    {
        "Matrices where OBK-RCM's iterations are within a factor of two of the paper's": (
            claims.count(is_close)
        ),
        "Matrices where they are identical": (ratios == 1).sum(),
        "Those of them that take one iteration": ((ratios == 1) & takes_one).sum(),
        "Cases where a baseline needs at least twice the iterations": claims.count(
            claims.at_least(in_iterations, 2)
        ),
        "Matrices where the control needs fewer projections": claims.count(control["ratio"] < 1),
    }
)

# %% jupyter={"source_hidden": true}
# The speed-ups against the baselines, taken together
numbers = {}
for title, source in sources.items():
    rivals = source[source["method"] != "cyclic"].fillna({"seconds": np.inf})
    pairs = tables.speedups(rivals, "seconds", reference=subject, noise=True)
    numbers[f"Cases with any speed-up ({title})"] = claims.count(claims.at_least(pairs, 1))
    numbers[f"Cases with a speed-up of 10 or more ({title})"] = claims.count(
        claims.at_least(pairs, 10)
    )
    numbers[f"Median speed-up ({title})"] = pairs.query("bound == ''")["ratio"].median()
    least = pairs.groupby("matrix")["ratio"].min()
    numbers[f"Matrices where it is the fastest of all ({title})"] = claims.count(least > 1)
report.key_numbers(numbers)

# %% jupyter={"source_hidden": true}
# What the speed-ups with fresh solves rest on
pairs = tables.speedups(fresh, "seconds", reference=subject, noise=True)
is_tenfold = claims.at_least(pairs.query("method != 'cyclic'"), 10)
tenfold = pairs.loc[is_tenfold.index[is_tenfold]]
is_separate = tenfold["matrix"].isin(own_cells[takes_one].index.unique("matrix"))
against_control = pairs.query("method == 'cyclic'")
numbers = {
    "Tenfold leads in which a time is an estimate": claims.count(tenfold["is_estimate"]),
    "Tenfold leads on the matrices that take one iteration": claims.count(is_separate),
    "Speed-up against the control, in the median": against_control["ratio"].median(),
    "Speed-up against the control, in the geometric mean": tables.mean_speedup(against_control),
}

# We try the estimate of a time on the runs that we also measured to the end.
errors = 100 * (readings.estimate_checks(timed) - 1).abs()
numbers["Median error of an estimated time (%)"] = errors.median()
numbers["Largest error of an estimated time (%)"] = errors.max()
report.key_numbers(numbers)


# %% jupyter={"source_hidden": true}
# Save the verdicts, and some geometric means as LaTeX macros
def mean_speedup(source: pd.DataFrame, measure: str) -> float:
    rivals = source[source["method"] != "cyclic"]
    return tables.mean_speedup(tables.speedups(rivals, measure, reference=subject))


report.numbers(
    matrixCount=len(names),
    cpuSpeedup=mean_speedup(runs, "seconds"),
    cpuSpeedupFresh=mean_speedup(fresh, "seconds"),
    iterationRatio=mean_speedup(runs, "iterations"),
    projectionRatio=mean_speedup(runs, "projections"),
)
claims.keep(study)
other_readings.keep_tables(study, subject)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# **OBK-RCM's iteration counts are the surest part.** They do not depend on the machine, though we chose $k$ and $x_*$
# with them in view. Of the identical ones, 3 are a single iteration, because the blocks of Muu, qpband and crystm03 share
# no column. A fourth is tiny too, but the fifth, on jagmesh4, is in the thousands. The largest misses, on poli and poli_large, shrink if the reordering starts from another unknown, which the paper does not
# specify.
#
# **The speed-ups are less sure, because the paper does not give its baselines' settings.** Even with the inferred ones,
# our baselines' iterations are often more than a factor of two from the paper's, as Table 4 shows. So they are not
# quite the authors' methods. The verdict on “10 to 50 times” is close. It needs a tenfold lead in over half of the
# cases, and we find one in 19 of 45. Those three easy matrices supply 7 of 19 such leads.
# If GREBK(k) had the same $k$ as the rest, and aRBK random blocks, the claim would
# narrowly be replicated, because aRBK would be much slower. The [appendix](13_appendix.ipynb) shows both.
#
# **A single time is noisy.** Most long runs with fresh solves are estimated from their first steps, and 14 of 19
# tenfold leads rest on such a time. Where we can check
# such an estimate, it is typically off by 4.9%, and at worst by 64%. A median over all the cases moves far less than
# that. We also lack three of the paper's matrices.
#
# **The typical gain can be had without the paper's two ideas.** Our control has neither, and only takes blocks of
# consecutive rows in turn. In the median it is as fast as OBK-RCM with fresh solves, and a little faster without. It
# needs fewer projections on 6 of 12 matrices. But where it loses it can lose badly, so with fresh solves it is 1.6 times
# slower in the geometric mean. Part of that is an accident of where it cuts: on linverse it takes ten iterations, and
# OBK-RCM without its reordering takes two. So the lead over the baselines seems to come from what the two share:
# blocks of neighbouring rows, each visited in turn. With two blocks a method can only alternate between them, so this
# experiment cannot test the pairing. [Notebook 2](02_convergence.ipynb) tests each idea alone.
