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
# **Yes, and on tall matrices it leads the four rival methods. But the paper's iteration counts seem to come from a slip
# in its program, and not from the algorithms that it prints.** We rebuilt its random matrices from their sizes and
# densities, and ask two separate questions of them.
#
# 1. [How do the printed algorithms compare with their rivals?](#First-question:-how-do-the-printed-algorithms-compare-with-the-baselines?)
#    On tall matrices OBK-RCM is typically 6.4 times faster than a rival, where the paper has 54. On wide ones it is 1.5
#    times faster, where the paper has 4.1. Those figures are for programs that factor a block again at every step, as the
#    paper's seems to have done, with the times of long runs estimated. If each block is factored only once, they are 2.8
#    and 1.3. They count only the draws that both methods solve, which leaves out most of the hard wide matrices.
# 2. [What gives the paper's counts?](#Second-question:-what-gives-the-paper's-counts?) Not the printed algorithms, which
#    come within a factor of two of them on only 5 of 18 matrices. A loop that overwrites its iterate with a reordered copy
#    comes within a factor of one and a half on 18 of 18, and gives the very same count on 13 of 18. That leaves out 49 of
#    200 tall draws, on which it does not converge. The loop is fast only because the solution is a vector of ones, and it
#    fails on others.
#
# The second answer is an inference from the published numbers. We have not seen the authors' program, and have not asked
# them. The [last section](#How-sure-is-this?) says what we fitted, what tests it, and what we cannot explain.
#
# ## The method and the matrices
#
# OBK-RCM reorders rows and columns together, so it needs a square matrix. The paper pads an $m \times n$ matrix with
# zeros. A *tall* matrix ($m > n$) gains zero columns, which gives Algorithm 5, or SOBK-RCM. A *wide* one ($m < n$) gains
# zero rows, which gives Algorithm 6, or UOBK-RCM. In obk, the method `obk-rcm` does whichever the shape needs. The four
# rival methods, or *baselines*, are those of [notebook 3](03_table4.ipynb).
#
# The paper tests on random matrices from MATLAB's `sprandn`: the tall A1 to A10, and the wide B1 to B8. It gives only
# their sizes and densities. They behave like the matrices that `sprandn` makes when it is given a list of singular
# values, and `generators.spread_random` makes those in two steps. For a tall matrix they are:
#
# 1. Give each row one nonzero, and deal the rows out evenly among the columns. The columns are then orthogonal, and
#    their lengths are the singular values.
# 2. Rotate two random rows, then two random columns, and so on, until the matrix is dense enough. That keeps the
#    singular values.
#
# A wide matrix starts as the transpose of a tall one. This recipe is *inferred*: we chose it because it explains the
# paper's numbers. The singular values are inferred too. We draw them uniformly between 0 and 1, since the baselines
# then often need thousands of iterations, as the paper's do. Their single counts still do not match.
#
# | Generator | Its matrices |
# | --- | --- |
# | `spread` | As described above. The tables show these |
# | `mild` | The same, but with singular values from 0.1 to 1, so that the condition number is 10 |
# | `uniform` | Gaussian entries at random places, which is what `sprandn` makes without singular values |
# | `rotated`, `orthogonal` | A diagonal matrix after random rotations, with a condition number of 10, or of 1 |
#
# With `spread` and `mild`, each repeat of the experiment *draws* a new matrix of every size.
#
# ## The experiment
#
# We make $f$ by multiplying $A$ with a vector of ones, and start at $x = 0$. A run stops when the *relative squared
# error* $\|x - x_*\|^2/\|x_*\|^2$, or RSE, is below $10^{-6}$. Here $x_* = A^\dagger f$ is the *solution of least norm*,
# to which all five methods converge. For a tall matrix it is the vector of ones. A wide system has many solutions, and
# the vector of ones need not be the shortest of them.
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
generators = None  # such as ["mild"]; the tables show the first, and None takes the profile's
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
repeats = None  # the draws of each matrix; None takes 5 in the paper profile and 1 in the quick one
draws = None  # the draws for the second question; None takes 20, or 2 in the quick profile
seed = 0
maxiter = None  # the most iterations of a run; None takes 50 000, or 5000 in the quick profile
time_budget = None  # the time limit of a run, in seconds; neither profile has one
drawn = None  # the matrices of Figure 11; None takes the paper's two
against = "seconds"  # the x axis of Figure 11; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
side_budget = None  # the time limit of a run with fresh solves, or of one for the appendix
limit_budget = None  # that of a run to the paper's own limit on iterations

# These serve only the appendix.
ks = [8]  # other values of k
inferred = None  # more settings of the baselines, each as a name with options in brackets

# %%
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

import obk
from obk.paper.obk_rcm import uniform_blocks
from obk.workbook import (
    Comparison,
    Study,
    claims,
    experiments,
    other_readings,
    paper_tables,
    plots,
    problems,
    readings,
)
from obk.workbook.published import published

sizes = pd.concat([published(6), published(8)])
REDRAWN = ["spread", "mild"]

# Each profile has its own value for the parameters that are None.
QUICK = {"matrices": ["A1", "A5", "B1", "B2"], "generators": REDRAWN}
QUICK |= {"repeats": 1, "draws": 2, "maxiter": 5000, "time_budget": np.inf}
QUICK |= {"side_budget": 0.1, "limit_budget": 0.5, "inferred": []}
PAPER = {
    "matrices": list(sizes.index),
    "generators": [*REDRAWN, "uniform", "rotated", "orthogonal"],
}
PAPER |= {"repeats": 5, "draws": 20, "maxiter": 50_000, "time_budget": np.inf}
PAPER |= {"side_budget": 0.25, "limit_budget": np.inf, "inferred": ["rbk(k=15)"]}

study = Study("07_nonsquare", globals(), quick=QUICK, paper=PAPER)
p = study.parameters  # the variables of the cell of parameters, checked and filled in
report = study.report  # shows a table or a figure, and saves it for a manuscript

# %% [markdown]
# First we name the matrices. The table `systems` has a row for each, and the tables below show those in `names`.

# %%
rows = [
    (f"generated:{label}-{generator}", label, generator)
    for label in p.matrices
    if label in sizes.index
    for generator in p.generators
]
if your_own := [name for name in p.matrices if name not in sizes.index]:
    rows += [(name, name, "your own") for name in study.available("others", your_own, stand_ins=2)]
systems = pd.DataFrame(rows, columns=["matrix", "label", "generator"]).set_index("matrix")
systems["is_shown"] = systems["generator"].isin([p.generators[0], "your own"])
names = list(systems.index[systems["is_shown"]])

# %% [markdown]
# This is the experiment. `study.solve` runs every method on every matrix, and returns a pandas table with one row for
# each run. These runs factor each block once. No clock stops them. The full experiment, called the *paper profile*,
# allows 50 000 iterations, which is more than any count in Tables 7 and 9.

# %%
# If you have set k or alpha, your value replaces the inferred one.
compared = readings.overridden(p.methods, k=p.k, alpha=p.alpha)
settings = {
    "k": [p.k or 2],
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "x_star": [p.x_star],
    "rse": [p.rse],
    "seed": p.seed,
}
repeated = {"method": compared, "repeats": p.repeats, "traced": p.repeats, **settings}
main = study.solve("runs", names, maxiter=[p.maxiter], time_budget=p.time_budget, **repeated)

# %% [markdown]
# The matrices of the other generators get a tenth of those iterations. As in notebook 3, we also time the methods with a
# *fresh solve*, which factors the block again at every step.

# %%
others = study.solve(
    "other generators",
    list(systems.index[~systems["is_shown"]]),
    maxiter=[max(p.maxiter // 10, 1)],
    time_budget=p.time_budget,
    optional=True,
    **repeated,
)
timed = study.solve(
    "fresh",
    list(systems.index) if "fresh" in p.costs else [],
    sweep={"afresh": [True]},
    time_budget=min(p.side_budget, p.time_budget) / 2,
    optional=True,
    **repeated,
)
solved = pd.concat([frame for frame in (main, others) if len(frame) > 0], ignore_index=True)
runs = readings.as_in_paper(solved)  # "grebk-k(k=10)" is called "grebk-k" from here on
fresh = readings.as_in_paper(solved, timed, "seed")  # the same runs, at the cost of fresh solves

# %% [markdown]
# ## First question: how do the printed algorithms compare with the baselines?
#
# ### Table 6 and Figure 10: the tall matrices
#
# The *density* of a matrix is the share of its entries that are not zero. Its *bandwidth* is the largest distance of a
# nonzero from the diagonal, which reordering by RCM tries to make small. As in the paper, Figure 10 always shows A10,
# and Figure 12 shows B4. A table is left out if you choose no matrix of its shape.

# %%
# `sketched` would also record a picture of each matrix, which we need only for two sizes.
first_draw = {"seed": [p.seed]}
shapes = study.measure(
    "structure", experiments.structure, list(systems.index), sketched=[False], **first_draw
)
shapes = systems.join(shapes.set_index("matrix"))
shapes["density"] = shapes["nonzeros"] / shapes["rows"] / shapes["columns"]
shapes["padded_density"] = shapes["nonzeros"] / shapes[["rows", "columns"]].max(axis=1) ** 2
shapes["shape"] = np.where(shapes["rows"] >= shapes["columns"], "tall", "wide")

patterns = {}
for label in ("A10", "B4"):
    pictured = [f"generated:{label}-{p.generators[0]}"]
    measured = study.measure(f"structure of {label}", experiments.structure, pictured, **first_draw)
    patterns[label] = measured.iloc[0]


# %% jupyter={"source_hidden": true}
# Table 6, by a function that also makes Table 8
def origin(chosen: pd.DataFrame) -> str:
    """A sentence that says where the generated ones among these matrices come from."""
    generated = chosen[chosen["generator"] != "your own"]
    if generated.empty:
        return ""
    which = "Our matrices" if len(generated) == len(chosen) else ", ".join(generated["label"])
    return f" {which} are from the {generated['generator'].iloc[0]} generator, and not the paper's."


def show_sizes(name: str, chosen: pd.DataFrame) -> None:
    headings = {"rows": "m", "columns": "n", "density": "Density"}
    headings |= {"padded_density": "Padded density", "before": "Bandwidth", "after": "After RCM"}
    ours = chosen.set_index("label")[list(headings)]
    printed = sizes[sizes.index.isin(ours.index)]
    table = pd.concat({"paper": printed, "ours": ours}, names=["Source", "Matrix"])
    table = table.swaplevel().loc[ours.index, list(headings)].rename(columns=headings)
    caption = (
        "The m × n matrices in their first draw, with the bandwidth before and after padding and "
        f"RCM.{origin(chosen)}"
    )
    if len(chosen) > 0:
        report.table(name, table, caption)


tall = shapes.query("is_shown and shape == 'tall'")
wide = shapes.query("is_shown and shape == 'wide'")
show_sizes("table06", tall)


# %% jupyter={"source_hidden": true}
# Figure 10, by a function that also makes Figure 12
def show_patterns(name: str, label: str) -> None:
    stages = {"given": "as it comes", "padded": "padded", "reordered": "after RCM"}
    panels = [(patterns[label][stage], title) for stage, title in stages.items()]
    caption = (
        f"The nonzeros of a matrix of the size of {label}, from our {p.generators[0]} generator. A "
        "point is darker where more of the entries around it are nonzero."
    )
    report.figure(name, plots.patterns(panels, 3), caption)


show_patterns("figure10", "A10")

# %% [markdown]
# ### Table 7 and Figure 11: iterations and time on tall matrices
#
# The counts differ from draw to draw by factors of a hundred, so a mean would tell little. For each method and matrix we
# take the *median run*, the one whose count is in the middle. An entry such as “> 5e4” is a median run that had not
# converged at our limit. One iteration can be enough here: if a block of a tall matrix has enough rows to determine $x$,
# one projection onto it solves the system.


# %% jupyter={"source_hidden": true}
# Table 7, by a function that also makes Table 9
def on(source: pd.DataFrame, chosen: pd.DataFrame) -> pd.DataFrame:
    """The runs on some of the systems, under the paper's names for those."""
    kept = source[source["matrix"].isin(chosen.index)]
    return kept.assign(matrix=kept["matrix"].map(chosen["label"]))


def show_results(number: int, shape: str, padded_name: str) -> None:
    for generator in p.generators:
        chosen = shapes.query("generator in [@generator, 'your own'] and shape == @shape")
        is_first = generator == p.generators[0]  # the others are saved, but not shown
        if len(chosen) > 0:
            paper_tables.show(
                report,
                f"table{number:02}" if is_first else f"table{number:02}_{generator}",
                on(runs, chosen),
                published(number).query("matrix in @chosen.label"),
                "Iterations and seconds, where ours are of the median run and factor each block once.",
                statistic="median",
                headings={"OBK-RCM": padded_name},
                shown=is_first,
                notes=origin(chosen),
            )


show_results(7, "tall", "SOBK-RCM")

# %% [markdown]
# Figure 11 shows A1 and A5, as in the paper, or else the first two that you chose, whatever their shape. To change a
# method's colour, enter it in `colours`.

# %%
colours = {}  # such as {"obk-rcm": "purple", "rbk": "#00aa00"}

titles = systems["label"] + " (" + systems["generator"] + ")"
papers_two = titles[systems["is_shown"] & systems["label"].isin(["A1", "A5"])]
panels = list(papers_two) or list(titles[names[:2]])
if p.drawn:  # a size stands for its matrix from each generator
    by_size = titles.groupby(systems["label"]).agg(list)
    panels = [title for name in p.drawn for title in by_size.get(name, [titles.get(name, name)])]

comparison = Comparison(runs.assign(matrix=runs["matrix"].map(titles)), colours=colours)
remark = "On a tall matrix, OBK-RCM is the paper's SOBK-RCM."
comparison.show_convergence(report, "figure11", p.against, panels, xscale="linear", remark=remark)

# %% [markdown]
# ### Table 8, Figure 12 and Table 9: the wide matrices

# %% jupyter={"source_hidden": true}
# Table 8 and Figure 12
show_sizes("table08", wide)
show_patterns("figure12", "B4")

# %% jupyter={"source_hidden": true}
# Table 9
show_results(9, "wide", "UOBK-RCM")

# %% [markdown]
# The paper prints “Inf” for a run that reached its limit of 500 000 iterations. On the matrices where it does, we let one
# draw go on that far.

# %%
endless = np.isinf(published(9)["iterations"]).groupby("matrix").sum()
hopeless = wide[wide["label"].isin(endless.index[endless > 0])]
limit_budget = min(p.limit_budget, p.time_budget)
longer = study.solve(
    "limit", list(hopeless.index), method=compared, time_budget=limit_budget, **settings
)
longer = readings.as_in_paper(longer)
if len(longer) > 0:
    to_the_limit = Comparison(longer.assign(matrix=longer["matrix"].map(titles)), rse=p.rse)
    table = to_the_limit.table(["IT"])["IT"].unstack(sort=False).rename_axis(columns=None)
    caption = (
        "Iterations up to the paper's own limit, where it says that only UOBK-RCM converges. "
        f"{to_the_limit.setting()}"
    )
    report.table("limit", table.rename(columns={"OBK-RCM": "UOBK-RCM"}), caption)

# %% [markdown]
# ### Where the printed algorithms lead
#
# A *speed-up* is another method's cost divided by OBK-RCM's on the same draw of a matrix, so above 1 OBK-RCM leads. A
# *projection* is one step onto one block. GREBK(k) has more blocks than the others, so its steps are smaller.

# %%
ids = runs["method"].unique()  # such as "rbk-k", in the order of `p.methods`
headings = dict(zip(ids, Comparison(runs).table().index.unique("Method"), strict=True))  # "RBK(k)"

# The method that the others are compared with. The study has filled in `p.reference`.
as_run = dict(zip(p.methods, compared, strict=True))[p.reference]
subject = dict(zip(solved["method"], runs["method"], strict=True))[as_run]


def speedups(source: pd.DataFrame, chosen: pd.DataFrame, cost: str = "seconds") -> pd.DataFrame:
    """Each other method's cost over the subject's, on each draw where both converged."""
    finished = on(source, chosen).query("status == 'converged'")
    costs = finished.groupby(["matrix", "seed", "method"])[cost].mean().astype(float).unstack()
    costs = costs.reindex(columns=list(headings))
    return costs.drop(columns=subject).div(costs[subject], axis=0)


# %% jupyter={"source_hidden": true}
# The median speed-ups against each method
sources = {
    "projections": (runs, "projections"),
    "time, fresh solves": (fresh, "seconds"),
    "time, factored once": (runs, "seconds"),
}
leads = {}
first_two = shapes[shapes["generator"].isin([*p.generators[:2], "your own"])]
for (generator, shape), chosen in first_two.groupby(["generator", "shape"], sort=False):
    for title, (source, cost) in sources.items():
        if len(source) > 0:
            leads[f"{shape}, {generator}", title] = speedups(source, chosen, cost).median()
table = pd.DataFrame(leads).T.rename(columns=headings)
caption = (
    f"The speed-up of {headings[subject]} against each other method. Each is a median over the "
    "draws on which both converged."
)
if len(fresh) > 0 and fresh["is_estimate"].any():
    caption += " The time of a long run with fresh solves is estimated from its first steps."
report.table("leads", table.rename_axis(index=["Matrices", "Cost"], columns=None), caption)

# %% [markdown]
# ### Table 10: tall and wide side by side
#
# The paper compares SOBK-RCM and UOBK-RCM in words. Here are the same points, with measurements.


# %% jupyter={"source_hidden": true}
# Table 10
def median_counts(source: pd.DataFrame) -> pd.Series:
    """The iterations of each method's median run on each matrix, or infinity if it fell short."""
    counts = source["iterations"].where(source["status"] == "converged", np.inf).astype(float)
    cells = counts.groupby([source["method"], source["matrix"]])
    return cells.agg(lambda repeats: np.sort(repeats)[(len(repeats) - 1) // 2])


forms = {"Tall": (tall, "m − n zero columns"), "Wide": (wide, "n − m zero rows")}
columns = {}
for form, (chosen, padding) in forms.items():
    counts = median_counts(on(runs, chosen).query("method == @subject"))
    columns[form] = {
        "Padding": padding,
        "Mean fall in density (%)": 100 * (1 - chosen["padded_density"] / chosen["density"]).mean(),
        "Median fall in bandwidth (%)": 100 * (1 - chosen["after"] / chosen["before"]).median(),
        "Matrices solved in the median run": f"{(counts < np.inf).sum()} of {len(counts)}",
        "Median iterations on those": counts[counts < np.inf].median(),
        "Median speed-up, fresh solves": speedups(fresh, chosen).stack().median(),
        "Median speed-up, factored once": speedups(runs, chosen).stack().median(),
    }
summary = pd.DataFrame(columns).rename_axis("Property")
table = summary.set_axis(["SOBK-RCM", "UOBK-RCM"], axis=1) if subject == "obk-rcm" else summary
caption = (
    f"{headings[subject]} on tall and on wide matrices.{origin(shapes.query('is_shown'))} A speed-up "
    "is a median over the other methods and the draws on which both converged. "
    f"{Comparison(runs.query('matrix in @names'), rse=p.rse).setting()}"
)
report.table("table10", table, caption)

# %% [markdown]
# ## Second question: what gives the paper's counts?
#
# ### Why every other matrix of Table 9 is solved at once, and the rest never
#
# B1, B3, B5 and B7 are so sparse that the recipe makes no rotation. Their rows are orthogonal, so one projection onto
# each block solves the system, and the vector of ones is the solution of least norm.
#
# B2, B4, B6 and B8 are denser, and are rotated. The vector of ones still solves the system, but it is no longer
# the shortest solution. Every step of these methods adds a combination of rows to $x$, and of all such combinations
# $A^\dagger f$ is the nearest to the vector of ones. So if a program measures its error against the ones, no correct
# method can bring that error below the distance in this table. That needs no run to show, and it would give the
# “Inf” that the paper prints for all four baselines. Slowness alone could explain some of those cells, but not all, since
# our baselines do reach $A^\dagger f$ in others.


# %%
def distance_of_ones(name: str, seed: int) -> dict:
    A = problems.matrix(name, seed)
    shortest = A.T @ spsolve(A @ A.T, A.sum(axis=1))  # A†f, since the rows are independent
    return {"is_rotated": A.nnz > max(A.shape), "rse": round(np.mean((shortest - 1) ** 2), 12)}


rebuilt = {f"generated:{label}-spread": label for label in p.matrices if label in endless.index}
seeds = range(p.seed, p.seed + p.repeats)
distances = study.measure("distance", distance_of_ones, list(rebuilt), seed=seeds)

# %% jupyter={"source_hidden": true}
# The distances, beside what the paper prints
if len(distances) > 0:
    of_each_size = distances.groupby(distances["matrix"].map(rebuilt))
    columns = {
        "Baselines with “Inf” in the paper": endless.map("{} of 4".format),
        "Rotated": of_each_size["is_rotated"].any().map({True: "yes", False: "no"}),
        "Least RSE": of_each_size["rse"].min(),
        "Greatest RSE": of_each_size["rse"].max(),
    }
    caption = (
        "How far the solution of least norm lies from the vector of ones that f was made from, in "
        f"{distances['seed'].nunique()} draws of our spread generator. No correct method gets "
        "nearer than this."
    )
    report.table("unreachable", pd.DataFrame(columns).dropna().rename_axis("Matrix"), caption)

# %% [markdown]
# ### A loop that overwrites its iterate
#
# That leaves a puzzle, because the paper's UOBK-RCM does converge on those four, and within a few dozen iterations.
#
# OBK-RCM works on reordered unknowns $\tilde x = Px$, where $P$ is the permutation that RCM finds. It puts them back with
# $x = P^T \tilde x$ at the end. Section 3.5 of the paper remarks that the method should converge faster with that step
# inside the loop, although a correct reordering could change nothing. Suppose that the program for section 4 took the step
# after each *sweep*, or pass over the blocks, but stored the result over $\tilde x$, and went on from there. We call that
# the *overwriting loop*. It is our guess at a program, and it is neither the paper's algorithm nor a method of obk.


# %%
def overwriting_loop(A: csr_array, f: np.ndarray, x: np.ndarray, k: int = 2) -> Iterator:
    """Sweep over the blocks of a square system, and then store Pᵀx̃ over x̃."""
    order = obk.rcm(A)
    blocks = obk.Blocks(A[order][:, order], uniform_blocks(np.arange(len(order)), k))
    while True:
        blocks.project(range(k), f[order], x)
        x[order] = x.copy()  # the slip: the next sweep takes this x for x̃
        yield x


def padded(A: csr_array) -> csr_array:
    """Add zero rows or zero columns, so that A is square."""
    square = A.copy()
    square.resize((max(A.shape), max(A.shape)))
    return square


def planted(n: int, kind: str) -> np.ndarray:
    """The vector that f is made from."""
    return np.ones(n) if kind == "ones" else np.random.default_rng(0).standard_normal(n)


# %% [markdown]
# A vector of ones is the same in any order. So if that is the solution, the slip leaves it alone and shuffles only the
# *error*. Each sweep then meets an error in a fresh, almost random direction, and removes much of it, however badly
# conditioned the matrix is. With any other solution, the slip destroys what the sweep has gained.
#
# A tall matrix has been padded with unknowns that occur in no equation, so no sweep moves them. The shuffle exchanges them
# with real unknowns, and so they too tend to one. That fails if the permutation takes some of them only to each other.
#
# Here are both loops on both kinds of solution, computed now. Each stops when the relative residual
# $\|f - Ax\|/\|f\|$ is below $10^{-6}$, or after 20 000 iterations. Try another size, such as A2.

# %% tags=["live"]
given = problems.matrix("generated:B2-spread")
A = padded(given)
inverse = np.linalg.pinv(given.toarray())
print("solution  loop         iterations  residual  RSE from A†f")
for kind in ("ones", "gaussian"):
    f = A @ planted(A.shape[1], kind)
    shortest = inverse @ f[: given.shape[0]]
    for name, loop in {"as printed": "obk-rcm", "overwriting": overwriting_loop}.items():
        result = obk.solve(A, f, method=loop, k=2, rtol=1e-6, maxiter=20_000, give_up=False)
        error = np.sum((result.x[: len(shortest)] - shortest) ** 2) / np.sum(shortest**2)
        print(f"{kind:9} {name:12} {result.iterations:10}  {result.residual:8.0e}  {error:12.0e}")

# %% [markdown]
# The printed algorithm reaches the solution of least norm both times. The overwriting loop is quicker on the ones, but it
# ends at the ones, and not at $A^\dagger f$. On the Gaussian solution its residual never becomes small, so it does not
# solve the system at all.
#
# Now we count its iterations on every size, as we think that the paper did: until the RSE against the vector that $f$
# was made from is below the tolerance. For a tall matrix we take that vector to have ones in the padded places too. The
# column for the printed algorithm repeats Tables 7 and 9, so its error is against $A^\dagger f$.


# %%
def overwriting_run(name: str, seed: int, x_star: str, k: int, rse: float) -> dict:
    """Count the sweeps to the tolerance, of at most 200, with and without the padded unknowns."""
    A = problems.matrix(name, seed)
    n = A.shape[1]
    square = padded(A)
    target = planted(square.shape[1], x_star)
    f = square @ target
    found = {"iterations": None, "without_padding": None}
    for count, x in enumerate(overwriting_loop(square, f, 0 * target, k), start=1):
        errors = (x - target) ** 2
        if found["without_padding"] is None and errors[:n].sum() < rse * (target[:n] ** 2).sum():
            found["without_padding"] = count
        if errors.sum() < rse * (target**2).sum():
            found["iterations"] = count
        if found["iterations"] or count == 200:
            return found | {"residual": np.linalg.norm(f - square @ x) / np.linalg.norm(f)}


def overwritten(label: str, matrices: list, x_star: str, draws: int) -> pd.DataFrame:
    grid = {"x_star": [x_star], "k": [p.k or 2], "rse": [p.rse]}
    return study.measure(
        label, overwriting_run, matrices, seed=range(p.seed, p.seed + draws), **grid
    )


by_generator = {}
for generator in p.generators:
    chosen = list(systems.index[systems["generator"] == generator])
    draw_count = p.draws if generator in REDRAWN else 1
    by_generator[generator] = overwritten(f"overwriting, {generator}", chosen, "ones", draw_count)
generated = list(systems.index[systems["generator"] == p.generators[0]])
control = overwritten("overwriting, Gaussian", generated, "gaussian", 1)

# %% [markdown]
# We also try it on the square matrix jagmesh4, where Table 4 prints the very count that the printed algorithm gives.

# %%
square_names = study.available("square", ["jagmesh4"], stand_ins=1)
on_square = overwritten("overwriting, square", square_names, "ones", 1)


# %% jupyter={"source_hidden": true}
# The counts of the overwriting loop, beside the paper's
def by_size(draws: pd.DataFrame, column: str = "iterations") -> pd.Series:
    """The median count of the draws that converged, under the paper's name for each size."""
    sizes_of_draws = draws["matrix"].map(systems["label"])
    return draws[column].astype(float).groupby(sizes_of_draws, sort=False).median()


in_paper = pd.concat([published(7), published(9)]).set_index("method", append=True).swaplevel()
papers = in_paper.loc["obk-rcm", "iterations"]
our_counts = median_counts(on(runs, systems.loc[generated]))
main_draws = by_generator[p.generators[0]]
if len(main_draws) > 0:
    has_converged = main_draws["iterations"].notna()
    converged = has_converged.groupby(main_draws["matrix"].map(systems["label"]))
    ours = our_counts.get("obk-rcm", pd.Series()).astype(object)
    columns = {
        "Paper": papers.astype(int),
        "Algorithm as printed": ours.mask(ours == np.inf, "not reached"),
        "Overwriting loop": by_size(main_draws),
        "Draws that converged": converged.agg(lambda draws: f"{draws.sum()} of {len(draws)}"),
        "Overwriting, padding not counted": by_size(main_draws, "without_padding"),
    }
    table = pd.DataFrame(columns).loc[systems.loc[generated, "label"]].rename_axis("Matrix")
    first = main_draws.iloc[0]
    tolerance = np.format_float_scientific(first["rse"], trim="-", exp_digits=1)
    caption = (
        "The paper's iterations for SOBK-RCM and UOBK-RCM, ours in Tables 7 and 9, and those of the "
        f"overwriting loop on our {p.generators[0]} matrices, with k = {first['k']} and f = A times "
        f"ones. Its count is the median of the draws that reached RSE < {tolerance} against the "
        "ones within 200 iterations. In the last column that RSE leaves out the padded unknowns."
    )
    report.table("overwriting", table, caption)

# %% [markdown]
# ## Runs for the appendix
#
# We repeat the first comparison with another $k$, another $x_*$ and other settings of the baselines. The
# [appendix](13_appendix.ipynb) judges the paper's claims under each.

# %%
options = {"groups": ["consecutive"], "baseline_budget": min(p.side_budget, p.time_budget)}
other_readings.run(study, names, compared, settings, timed=False, repeats=p.repeats, **options)
claims.keep(study)  # saves the verdicts on this section's claims

# %% [markdown]
# ## Key numbers

# %% jupyter={"source_hidden": true}
# The first question
numbers = {}
for form, (chosen, _) in forms.items():
    matrices_named = f"Median speed-up on {form.lower()} matrices"
    for cost in ("fresh solves", "factored once"):
        numbers[f"{matrices_named}, {cost}"] = summary.loc[f"Median speed-up, {cost}", form]
    seconds = in_paper["seconds"].unstack("method").reindex(chosen["label"])
    ratios = seconds.drop(columns="obk-rcm").div(seconds["obk-rcm"], axis=0)
    numbers[f"{matrices_named}, in the paper"] = ratios.stack().median()

printed_counts = in_paper["iterations"].replace(np.inf, np.nan)
over_paper = (our_counts / printed_counts).dropna()
# A median run that fell short is a miss only if we let it take twice the paper's count.
had_room = (2 * printed_counts[over_paper.index] <= p.maxiter) & (p.time_budget == np.inf)
is_close = over_paper[(over_paper < np.inf) | had_room].between(0.5, 2)
is_ours = is_close.index.isin(["obk-rcm"], level="method")
numbers["Counts of the printed algorithms within a factor of two of the paper's"] = is_close[
    is_ours
]
numbers["Counts of the baselines within a factor of two of the paper's"] = is_close[~is_ours]
of_baselines = longer[longer["method"].isin(in_paper.index.unique("method").drop("obk-rcm"))]
numbers["Baselines that reach A†f where the paper prints Inf"] = (
    of_baselines["status"] == "converged"
)
report.key_numbers(numbers)


# %% jupyter={"source_hidden": true}
# The second question
def is_near(counts: pd.Series) -> pd.Series:
    """Whether some counts of iterations are within a factor of 1.5 of the paper's."""
    return (counts / papers[counts.index]).between(1 / 1.5, 1.5)


numbers = {}
for generator, draws_made in by_generator.items():
    if len(draws_made) > 0:
        title = f"Overwriting counts within a factor of 1.5 of the paper's ({generator})"
        numbers[title] = is_near(by_size(draws_made))
if len(main_draws) > 0:
    counts = by_size(main_draws)
    unpadded = by_size(main_draws, "without_padding")
    is_tall = main_draws["matrix"].isin(tall.index)
    is_unsolved = control["residual"] > 1e-3
    numbers |= {
        "Overwriting counts that equal the paper's": counts == papers[counts.index],
        "Tall ones within a factor of 1.5 if the padding is not counted": is_near(
            unpadded[unpadded.index.isin(tall["label"])]
        ),
        "Tall draws on which it does not converge": ~has_converged[is_tall],
        "Sizes that it fails to solve with a Gaussian solution": is_unsolved,
        "Its least relative residual on those": control.loc[is_unsolved, "residual"].min(),
    }
for run in on_square.itertuples():
    numbers[f"Its iterations on {run.matrix}"] = run.iterations
report.key_numbers(numbers)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# **We are confident about the matrices and the slip, but both are inferences.** We have only the printed counts to go on.
# Another program that shuffles the error in the same way would give the same counts.
#
# **What we fitted.** We chose the recipe for the matrices with Table 9 in view, and the singular values so that the
# baselines often need thousands of iterations. The counts on the wide matrices suggested the overwriting loop, so they
# cannot test it. The counts on the tall matrices do test it, with one choice that we made after looking: the error
# includes the padded unknowns. Without those, only 6 of 10 are close, by which we mean within a factor of one and a half.
#
# **What supports it.** No number in the loop is tuned, and we take two blocks, as for Table 4. The match does not depend
# on our singular values, since it is 18 of 18 on the `mild` matrices too. It does depend on the recipe: it is 3 of 18 on
# the `uniform` matrices, and 11 of 18 on the `rotated` ones. The loop is no better solver. With a Gaussian solution it
# fails on 13 of 18 sizes, and it succeeds only where about one sweep is enough anyway. Table 4 was made without it, since
# it would solve jagmesh4 in 3 iterations, where the paper and the printed algorithm both take thousands.
#
# **What stays unmatched.** The overwriting loop does not converge on 49 of 200 tall draws, which we leave out of its
# counts, and the paper reports no such failure. Our baselines come within a factor of two of the paper's counts in only 9
# of 53 cases, so we have not found the settings of theirs.
#
# **Where the printed algorithms really lead.** They need no slip to beat the baselines on most tall matrices. For those
# the paper claims a lead of “2 to 50 times”, which holds on our `spread` matrices, though by less than its own tables show.
# The lead is smaller on the `mild` ones, and it depends on our versions of the baselines. The counts differ widely between
# draws, and five draws give only a rough median. On the harder wide matrices every method is slow. In the one draw that we
# ran to the paper's own limit, UOBK-RCM reached the solution of least norm on all four of those, and a baseline did in
# 7 of 16 cases. One draw proves little: on B6 and B8, UOBK-RCM did much better in it than in its median run of Table 9.
