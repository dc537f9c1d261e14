# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Does it carry over to rectangular systems?
#
# **The method applies to them, though it is often very slow. We cannot test the paper's speed-ups, because our matrices
# turn out to be unlike its own.** The paper's matrices are random, and it gives only their sizes and densities. We
# followed its recipe, but OBK-RCM's iteration count is within a factor of two of the paper's on only 2 of 18, and it
# solves 9 of 18 within our time limit of three seconds. So the paper's iteration counts are not replicated, and
# something must be missing from the recipe.
#
# The paper claims speed-ups of “2 to 50 times” in most cases on its tall matrices, and large ones on its wide matrices.
# A speed-up that we measure on different matrices can neither confirm nor refute that claim, and ours depend greatly on
# how the matrices are made. If every step factors its block again, OBK-RCM is typically 3 times faster than a rival on
# ours. With a second recipe, which we chose ourselves, it is 44 times faster.
#
# The method and the experiment come first. You can also go straight to
# [the results](#Table-7-and-Figure-11:-iterations-and-time-on-tall-matrices).
#
# ## The method and the matrices
#
# OBK-RCM reorders rows and columns together, so it needs a square matrix. The paper pads an $m \times n$ matrix with
# zeros. It calls the result SOBK-RCM for a *tall* matrix ($m > n$), which gains zero columns, and UOBK-RCM for a *wide*
# one ($m < n$), which gains zero rows. In obk, the method `obk-rcm` does whichever the shape needs. The four rival
# methods, or *baselines*, are those of [notebook 3](03_table4.ipynb).
#
# The paper tests on random matrices from MATLAB's `sprandn`: the tall A1 to A10, and the wide B1 to B8. It gives their
# sizes and densities, but not the matrices. We make our own of the same sizes and densities, with three *generators*:
#
# - **uniform** puts Gaussian entries at random places. This is what the paper describes, so the tables show it.
# - **rotated** starts from a diagonal matrix with a condition number of 10, and fills it in by random rotations.
#   `sprandn` can do this too. The 10 is our own choice.
# - **orthogonal** is the same with a condition number of 1. It is *inferred* from the paper, in which OBK-RCM needs
#   only one iteration on B1, B3, B5 and B7. Orthogonal rows would explain that.
#
# ## The experiment
#
# We make $f$ by multiplying $A$ with a vector of ones, and start at $x = 0$. A run stops when the *relative squared
# error* $\|x - x_*\|^2/\|x_*\|^2$, or RSE, is below $10^{-6}$. Here $x_*$ is that vector of ones if it is the only
# solution. Every wide system has many solutions, and so has a tall one with an empty column. Then $x_*$ is the shortest
# of them, the *solution of least norm*.
#
# As it stands, the notebook shows runs that we recorded. Change a value in the cell of parameters and choose *Run All
# Cells*, and it computes a short version of the experiment with your value. [The manual](../docs/methods.md) lists the
# methods that you can add, such as `"cyclic"` and `"grbk"`.

# %%
# Two baselines with the settings that we inferred from the paper's iteration counts.
INFERRED_GREBK = "grebk-k(k=10)"
INFERRED_ARBK = "arbk(groups='consecutive', alpha=1.8)"

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # such as ["A1", "B2", "my/A.mtx"]; None takes A1 to A10 and B1 to B8
generators = ["uniform", "rotated", "orthogonal"]  # the tables show the first
methods = [  # add any of obk's, or your own as "mine.py:name"
    "rbk",
    "rbk-k",
    INFERRED_GREBK,
    INFERRED_ARBK,
    "obk-rcm",
]
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = None  # the number of blocks; None takes 2, and the inferred 10 for GREBK(k)
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step, in place of the inferred one
rse = 1e-6  # the tolerance
x_star = "ones"  # the vector that f is made from: "ones", or "gaussian" for a random one
repeats = None  # the runs of each method; None takes 10 in the paper profile and 1 in the quick one
seed = 0
time_budget = None  # the time limit of a run; 3 s in the paper profile, and 1 s in the quick one
limit_budget = None  # the time limit where the paper prints Inf; the paper profile has none
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
side_budget = None  # the time limit of a run with fresh solves, or of one for the appendix
ks = [8]  # other values of k, for the appendix
inferred = None  # more settings of the baselines to try, for the appendix only
drawn = None  # the matrices of Figure 11; None takes the paper's two
against = "projections"  # the x axis of Figure 11; or "iterations" or "seconds"

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import (
    Study,
    claims,
    experiments,
    other_readings,
    plots,
    problems,
    readings,
    tables,
)
from obk.workbook.published import as_printed, method_name, published

sizes = pd.concat([published(6), published(8)])

# Each profile has its own value for the parameters that are None.
QUICK = {
    "inferred": [],
    "matrices": ["A1", "A5", "B2"],
    "repeats": 1,
    "time_budget": 1,
    "side_budget": 0.1,
    "limit_budget": 1,
}
PAPER = {
    "inferred": ["rbk(k=15)"],  # a setting that the appendix tries and rejects
    "matrices": list(sizes.index),
    "repeats": 10,
    "time_budget": 3,
    "side_budget": 0.5,
    "limit_budget": np.inf,
}
study = Study("07_nonsquare", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# First we make the matrices, and measure their shapes. The table `systems` has one row for each.

# %%
rows = []
for label in p.matrices:
    if label in sizes.index:
        for generator in p.generators:
            rows.append((problems.family(label, generator), label, generator))
your_own = [name for name in p.matrices if name not in sizes.index]
if your_own:
    # If none of them can be had, two generated matrices stand in, and the page says so.
    for name in study.available("others", your_own, stand_ins=2):
        rows.append((name, name, "your own"))

systems = pd.DataFrame(rows, columns=["matrix", "label", "generator"]).set_index("matrix")
# `sketched` would also record a picture of each matrix, which we need only for two sizes.
shapes = study.measure("structure", experiments.structure, list(systems.index), sketched=[False])
systems = systems.join(shapes.set_index("matrix"))
systems["density"] = systems["nonzeros"] / systems["rows"] / systems["columns"]
systems["padded_density"] = systems["nonzeros"] / systems[["rows", "columns"]].max(axis=1) ** 2
systems["is_tall"] = systems["rows"] >= systems["columns"]
in_tables = systems[systems["generator"].isin([p.generators[0], "your own"])]

patterns = {}  # for Figures 10 and 12
for label in ("A10", "B4"):
    pictured = [problems.family(label, generator) for generator in p.generators[:2]]
    patterns[label] = study.measure(f"structure of {label}", experiments.structure, pictured)

# %% [markdown]
# `study.solve` runs every method on every matrix, and returns a pandas table with one row for each run. These runs
# factor each block once.

# %%
# If you have set k or alpha, your value replaces the inferred one.
labels = readings.overridden(p.methods, k=p.k, alpha=p.alpha)
settings = {
    "k": [p.k or 2],
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "x_star": [p.x_star],
    "rse": [p.rse],
    "seed": p.seed,
}
runs = study.solve(
    "runs",
    list(systems.index),
    method=labels,
    repeats=p.repeats,
    traced=3,  # keep the error's history in three runs, for Figure 11
    time_budget=p.time_budget,
    **settings,
)
runs = readings.as_in_paper(runs)  # "grebk-k(k=10)" is called "grebk-k" from here on
subject = readings.paper_names(p.methods)[p.reference]

# %% [markdown]
# As in notebook 3, we also time the methods with a *fresh solve*, which factors the block again at every step, and we
# make some runs with other settings for the [appendix](13_appendix.ipynb).

# %%
timed = study.solve(
    "fresh",
    list(systems.index) if "fresh" in p.costs else [],
    method=readings.taking("afresh", labels),
    afresh=[True],
    repeats=min(p.repeats, 2),
    traced=2,
    time_budget=min(p.side_budget, p.time_budget) / 2,
    **settings,
)
fresh = readings.with_fresh_solves(runs, readings.as_in_paper(timed))

# %%
other_readings.run(
    study,
    list(in_tables.index),
    labels,
    settings,
    groups=["consecutive"],
    baseline_budget=p.time_budget / 2,
    timed=False,
)

# %% [markdown]
# On B2, B4, B6 and B8 the paper says that no baseline converges in 500 000 iterations. If our time limit stopped a run
# on one of those, we run that matrix again under `limit_budget`, which in the recorded runs is no limit at all.

# %%
hopeless = published(9).query("iterations == inf").index
stopped = runs.loc[runs["status"] == "time limit", "matrix"].unique()
again = [name for name in stopped if systems.at[name, "label"] in hopeless]
longer = study.solve("limit", again, method=labels, time_budget=p.limit_budget, **settings)

# %% [markdown]
# ## Table 6 and Figure 10: the tall matrices
#
# The *density* of a matrix is the share of its entries that are not zero. Its *bandwidth* is the largest distance of a
# nonzero from the diagonal, which reordering by RCM tries to make small. As in the paper, Figure 10 always shows A10,
# and Figure 12 shows B4. A table is left out if you choose no matrix of its shape.


# %% jupyter={"source_hidden": true}
# Table 6, by a function that also makes Table 8
def show_sizes(name: str, chosen: pd.DataFrame) -> None:
    headings = {
        "rows": "m",
        "columns": "n",
        "density": "Density",
        "padded_density": "Padded density",
        "before": "Bandwidth",
        "after": "After RCM",
    }
    ours = chosen.set_index("label")[list(headings)].astype(object)
    printed = as_printed(sizes[sizes.index.isin(ours.index)])
    table = pd.concat({"paper": printed, "ours": ours}, names=["Source", "Matrix"])
    table = table.swaplevel().loc[ours.index, list(headings)].rename(columns=headings)
    caption = (
        f"The paper's m × n random matrices, and ours from the {p.generators[0]} generator. The "
        "last two columns are the bandwidth before and after padding and RCM."
    )
    report.table(name, table, caption)


tall = in_tables[in_tables["is_tall"]]
if len(tall) > 0:
    show_sizes("table06", tall)


# %% jupyter={"source_hidden": true}
# Figure 10, by a function that also makes Figure 12
def show_patterns(name: str, label: str) -> None:
    panels = []
    for generator, row in zip(p.generators, patterns[label].itertuples(), strict=False):
        panels += [(row.given, generator), (row.padded, "padded"), (row.reordered, "after RCM")]
    caption = (
        f"The nonzeros of our generated matrices of the size of {label}. Each row shows one "
        f"generator's matrix as it comes, padded to a square, and after RCM. {plots.SHADING}"
    )
    report.figure(name, plots.patterns(panels, 3), caption)


show_patterns("figure10", "A10")

# %% [markdown]
# ## Table 7 and Figure 11: iterations and time on tall matrices
#
# One iteration can be enough here. If a block of a tall matrix has enough rows to determine $x$, one projection onto it
# solves the system.


# %% jupyter={"source_hidden": true}
# Table 7, by a function that also makes Table 9
def show_results(number: int, is_tall: bool, padded_name: str) -> None:
    for generator in p.generators:
        is_chosen = systems["generator"].isin([generator, "your own"])
        chosen = systems[is_chosen & (systems["is_tall"] == is_tall)]
        if len(chosen) == 0:
            continue
        rows = {name: (label, "ours") for name, label in chosen["label"].items()}
        table = tables.beside_paper(runs[runs["matrix"].isin(rows)], published(number), rows)
        table = table.rename(columns={"OBK-RCM": padded_name})
        caption = (
            f"Iterations and seconds. Our runs factor each block once. Our matrices are from the "
            f"{generator} generator, and are not the paper's. {tables.setting(runs, p.rse)}"
        )
        if generator == p.generators[0]:
            report.results(f"table{number:02}", table, caption)
        else:  # saved, but not shown
            report.results(f"table{number:02}_{generator}", table, caption, shown=False)


show_results(7, is_tall=True, padded_name="SOBK-RCM")

# %% jupyter={"source_hidden": true}
# Choose the matrices of Figure 11
if p.drawn:
    panels = []
    for name in p.drawn:
        of_that_size = systems.index[systems["label"] == name]  # one from each generator
        panels += list(of_that_size) or [name]
else:
    papers_two = in_tables.index[in_tables["label"].isin(["A1", "A5"])]
    panels = list(papers_two) or list(in_tables.index[:2])
titles = dict(systems["label"] + " (" + systems["generator"] + ")")

# %% [markdown]
# Figure 11 shows A1 and A5, as in the paper, or else the first two that you chose, whatever their shape. It counts
# *projections*, the steps onto one block. GREBK(k) has more blocks than the others, so its steps are smaller. To change
# a method's colour, enter it in `colours`, and choose *Run All Cells* in the *Run* menu.

# %%
colours = {}  # such as {"obk-rcm": "purple", "rbk": "#00aa00"}

figure, caption = plots.median_curves(runs, panels, p.against, p.rse, titles, colours)
report.figure("figure11", figure, f"{caption} On a tall matrix, OBK-RCM is the paper's SOBK-RCM.")

# %% [markdown]
# ## Table 8, Figure 12 and Table 9: the wide matrices

# %% jupyter={"source_hidden": true}
# Table 8 and Figure 12
wide = in_tables[~in_tables["is_tall"]]
if len(wide) > 0:
    show_sizes("table08", wide)
show_patterns("figure12", "B4")

# %% jupyter={"source_hidden": true}
# Table 9
show_results(9, is_tall=False, padded_name="UOBK-RCM")

# %% jupyter={"source_hidden": true}
# The runs that were made again without the time limit
if len(longer) > 0:
    longer = readings.as_in_paper(longer)
    counts = tables.shown(tables.summarise(longer, "matrix", "method"), "iterations")
    table = tables.spread(counts, "method").rename(index=titles, columns=method_name)
    caption = (
        "Iterations where the paper says that only UOBK-RCM converges, and Table 9's time limit "
        f"stopped our runs. {tables.setting(longer, p.rse)}"
    )
    table = table.rename(columns={"OBK-RCM": "UOBK-RCM"})
    report.table("limit", table.rename_axis("Matrix"), caption)

# %% [markdown]
# When a method does converge, it is to the solution of least norm. Here we compute it with NumPy's pseudo-inverse, and
# run two of them:

# %% tags=["live"]
A = problems.matrix(problems.family("B2", "uniform"))
f = A @ np.ones(A.shape[1])
shortest = np.linalg.pinv(A.toarray()) @ f
for method in ("rbk", "obk-rcm"):
    result = obk.solve(A, f, method=method, x_true=shortest)
    print(f"{method:9} {result.iterations:3} iterations, RSE {result.history[-1]:.1e}")

# %% [markdown]
# ## Table 10: tall and wide side by side
#
# The paper compares SOBK-RCM and UOBK-RCM in words. Here are the same points, with measurements. A *speed-up* is
# another method's time divided by OBK-RCM's on the same matrix, and the medians are over all the other `methods`.


# %% jupyter={"source_hidden": true}
# Table 10
def median_speedup(source: pd.DataFrame, chosen: pd.DataFrame) -> float:
    source = source[source["matrix"].isin(chosen.index)]
    pairs = tables.speedups(source, "seconds", reference=subject)
    return pairs.loc[pairs["bound"] == "", "ratio"].median()


own_cells = tables.summarise(runs[runs["method"] == subject], "matrix")
forms = {"SOBK-RCM": (tall, "m − n zero columns"), "UOBK-RCM": (wide, "n − m zero rows")}
columns = {}
for form, (chosen, padding) in forms.items():
    cells = own_cells.loc[chosen.index]
    columns[form] = {
        "Padding": padding,
        "Mean fall in density (%)": 100 * (1 - chosen["padded_density"] / chosen["density"]).mean(),
        "Median fall in bandwidth (%)": 100 * (1 - chosen["after"] / chosen["before"]).median(),
        "Matrices solved in the time limit": claims.count(cells["converged"]),
        "Median iterations on those": cells.loc[cells["converged"], "iterations"].median(),
        "Median speed-up, fresh solves": median_speedup(fresh, chosen),
        "Median speed-up, factored once": median_speedup(runs, chosen),
    }
caption = (
    f"{method_name(subject)} on our tall and wide matrices from the {p.generators[0]} generator. "
    f"A speed-up counts only where both methods converged. {tables.setting(runs, p.rse)}"
)
report.table("table10", pd.DataFrame(columns).rename_axis("Property"), caption)

# %% [markdown]
# ## Key numbers
#
# These are for OBK-RCM, on the tall and the wide matrices together.

# %% jupyter={"source_hidden": true}
# The key numbers of each generator
printed = pd.concat([published(7), published(9)]).query("method == 'obk-rcm'")["iterations"]
numbers = {}
for generator, chosen in systems.groupby("generator", sort=False):
    cells = own_cells.loc[chosen.index]
    ratios = cells["iterations"] / chosen["label"].map(printed)
    is_close = cells["converged"] & ratios.between(0.5, 2)
    numbers[f"{generator}: matrices solved in the time limit"] = claims.count(cells["converged"])
    numbers[f"{generator}: solved in one iteration"] = claims.count(cells["iterations"] == 1)
    numbers[f"{generator}: iterations within a factor of two of the paper's"] = claims.count(
        is_close
    )
    numbers[f"{generator}: median speed-up, fresh solves"] = median_speedup(fresh, chosen)
    numbers[f"{generator}: median speed-up, factored once"] = median_speedup(runs, chosen)
report.key_numbers(numbers)

# %%
claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# **We are sure that our matrices do not behave like the paper's, but we do not know how its own were made.** Our
# uniform matrices are too hard: every method is slow on the larger ones, which have only a few nonzeros in a row. Our
# rotated matrices are too easy. Each rotation mixes only two rows or columns, and it takes few rotations to reach the
# density, so most of these matrices remain many small separate systems. RCM lines those up along a thin diagonal, and
# OBK-RCM finishes 12 of 18 in one iteration. On them it is 44 times faster with fresh solves. But they come from a
# setting of our own, and match the paper's iterations on only 6 of 18, so we do not count that. The orthogonal ones all
# take one iteration, so they match only the rows where the paper prints one or two for OBK-RCM.
#
# **We do not find the contrast of Table 9.** The paper says that UOBK-RCM solves B2, B4, B6 and B8, and that no baseline
# does. On our B2 and B4 every method converges, and on B8 none does within the paper's limit. On B6 it is the other way
# round: RBK(k) and aRBK converge, and UOBK-RCM does not. In theory every one of them gets there in the end.
#
# **The padding itself is harmless.** Zero rows and columns change no projection. They act only through the reordering,
# and through where the blocks are cut.
