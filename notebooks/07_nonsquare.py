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
# **In the runs that we recorded it does, and on tall matrices it leads the four rival methods.** There OBK-RCM is
# typically 6.5 times faster than a rival, where the paper has 54. On wide ones it is 1.8 times faster, where the paper
# has 4.1. Those figures are for programs that factor a block again at every step, as the paper's seems to have done.
# If each block is factored only once, they are 3.2 and 1.3. They count only the runs that both methods finish, which
# leaves out most of the hard wide matrices. Our iteration counts are within a factor of two of the paper's on only
# 5 of 18 matrices, and [notebook 14](14_overwriting.ipynb) finds a slip that would explain why.
#
# ## The method and the matrices
#
# OBK-RCM reorders rows and columns together, so the paper pads an $m \times n$ matrix with zeros until it is square. A
# *tall* matrix ($m > n$) gains columns, which gives Algorithm 5, or SOBK-RCM. A *wide* one gains rows, which gives
# Algorithm 6, or UOBK-RCM. Our `obk-rcm` does either. Its rivals, or *baselines*, are those of [notebook 3](03_table4.ipynb).
#
# The paper tests on random matrices from MATLAB's `sprandn`, the tall A1 to A10 and the wide B1 to B8, and gives only
# their sizes and densities. Our generator `spread` follows `sprandn` with given singular values. For a tall matrix it
# gives each row one nonzero, and deals the rows out evenly among the columns, whose lengths are then the singular values.
# It then rotates random pairs of rows and of columns until the matrix is dense enough. A wide matrix starts as the
# transpose. This recipe is *inferred*: we chose it because it explains the paper's numbers. So are the singular values,
# which are uniform between 0 and 1, since the baselines then often need thousands of iterations, as the paper's do.
#
# The generator `mild` has singular values from 0.1 to 1 instead. With these two, each repeat *draws* a new matrix.
# `uniform` puts Gaussian entries at random places, as `sprandn` does without singular values. `rotated` and `orthogonal`
# rotate a diagonal matrix whose condition number is 10, or 1.
#
# ## The experiment
#
# We make $f$ from a vector of ones, and start at $x = 0$. A run stops when the *relative squared error*
# $\|x - x_*\|^2/\|x_*\|^2$, or RSE, is below $10^{-6}$. Here $x_* = A^\dagger f$ is the *solution of least norm*, to which
# all five methods converge. For a wide matrix, that need not be the vector of ones. As it stands, the notebook shows runs
# that we recorded. Change a value in the next cell and choose *Run All Cells*, and it computes a short version.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # such as ["A1", "B2", "my/A.mtx"]; None takes A1 to A10 and B1 to B8
generators = None  # such as ["mild"]; the tables and the claims take the first
methods = None  # such as ["obk-rcm", "mine.py:name"]; None takes the paper's five
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = None  # the number of blocks; None takes 2, and the inferred 10 for GREBK(k)
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step, in place of the inferred one
rse = 1e-6  # the tolerance
x_star = "ones"  # the vector that f is made from: "ones", or "gaussian" for a random one
repeats = None  # the draws of each matrix; None takes 5 in the paper profile and 1 in the quick one
seed = 0
maxiter = None  # the most iterations of a run; None takes 50 000, or 5000 in the quick profile
time_budget = None  # the time limit of a run, in seconds; neither profile has one
costs = ["factored", "fresh"]  # "factored" alone leaves out the runs with fresh solves
side_budget = None  # the time limit of a run with fresh solves; the paper profile has none
limit_budget = None  # that of a run to the paper's own limit on iterations
drawn = None  # the matrices of Figure 11; None takes the paper's two
against = "seconds"  # the x axis of Figure 11; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
import itertools

import numpy as np
import pandas as pd

import obk
from obk.workbook import Comparison, Study, grid, paper, problems, structure
from obk.workbook.names import label, reference_among

sizes = pd.concat([paper.published(6), paper.published(8)])
printed = pd.concat([paper.published(7), paper.published(9)])
QUICK = {"matrices": ["A1", "A5", "B1", "B2"], "generators": ["spread", "mild"], "repeats": 1}
QUICK |= {"maxiter": 5000, "time_budget": np.inf, "side_budget": 0.2, "limit_budget": 0.5}
PAPER = {"matrices": list(sizes.index), "repeats": 5, "maxiter": 50_000, "time_budget": np.inf}
PAPER |= {"generators": ["spread", "mild", "uniform", "rotated", "orthogonal"]}
PAPER |= {"side_budget": np.inf, "limit_budget": np.inf}
QUICK["methods"] = PAPER["methods"] = paper.METHODS
study = Study("07_nonsquare", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report

# %% [markdown]
# The first call runs every method on the first generator's matrices, and factors each block once. The paper profile
# allows more iterations than any count in Tables 7 and 9, and the other generators get a tenth of those. As in
# notebook 3, the last call times the methods with a *fresh solve*, which factors the block again at every step.
# It passes over each draw on which a method did not converge.

# %%
first = p.generators[0]
chosen = [name for name in p.matrices if name in sizes.index]
titles = {g: {f"generated:{size}-{g}": size for size in chosen} for g in p.generators}
if yours := [name for name in p.matrices if name not in chosen]:
    titles[first] |= {name: name for name in study.available("others", yours, stand_ins=2)}
names = list(titles[first])
other_names = [name for g in p.generators[1:] for name in titles[g]]
all_names = names + other_names

settings = {name: getattr(p, name) for name in ("thr", "theta", "alpha", "x_star", "rse", "seed")}
settings |= {"method": paper.overridden(p.methods, k=p.k, alpha=p.alpha), "k": p.k or 2}
repeated = settings | {"repeats": p.repeats, "traced": p.repeats, "time_budget": p.time_budget}
main = study.solve("runs", names, maxiter=p.maxiter, **repeated)
tenth = max(p.maxiter // 10, 1)
others = study.solve("other generators", other_names, maxiter=tenth, optional=True, **repeated)
solved = pd.concat([main, others]) if len(others) else main
again = {"repeats": p.repeats, "time_budget": min(p.side_budget, p.time_budget)}
again |= {"afresh": True, "only": paper.may_converge(solved), "optional": True}
timed = study.solve("fresh", all_names if "fresh" in p.costs else [], **again, **settings)

runs = paper.as_in_paper(solved)
fresh = paper.fresh_costs(runs, paper.as_in_paper(timed))

# %% tags=["live"]
# One such run on a tall matrix, computed now
A = problems.matrix("generated:A1-spread")
x_true = np.ones(A.shape[1])
print(obk.solve(A, A @ x_true, method="obk-rcm", k=2, x_true=x_true).iterations, "iterations")

# %% [markdown]
# ## Tables 6 and 8, and Figures 10 and 12: the matrices
#
# The *density* of a matrix is the share of its entries that are not zero. Its *bandwidth* is the largest distance of a
# nonzero from the diagonal, which reordering by RCM tries to make small.

# %%
first_draw = {"seed": grid.as_list(p.seed)[0]}
facts = study.measure("structure", structure.structure, all_names, sketched=False, **first_draw)
facts = facts.set_index("matrix").loc[names].rename(titles[first])
facts["density"] = facts["nonzeros"] / facts["rows"] / facts["columns"]
side = facts[["rows", "columns"]].max(axis=1)
facts["padded_density"] = facts["nonzeros"] / side / side
shapes = {"tall": facts.query("rows >= columns"), "wide": facts.query("rows < columns")}
shapes = {shape: own for shape, own in shapes.items() if len(own) > 0}
origin = f"Our {first} generator stands in for the paper's random matrices." if chosen else ""

# %% jupyter={"source_hidden": true}
# Tables 6 and 8
headings = {"rows": "m", "columns": "n", "density": "Density", "padded_density": "Padded density"}
headings |= {"before": "Bandwidth", "after": "After RCM"}
for shape, own in shapes.items():
    table, caption = own[sizes.columns], f"The {shape} m × n matrices in their first draw"
    if not report.is_manuscript:
        both = {"paper": sizes.filter(own.index, axis=0), "ours": own[list(headings)]}
        table = pd.concat(both, names=["Source"]).swaplevel().loc[own.index, list(headings)]
        caption += ", with the bandwidth before and after padding and RCM"
    table = table.rename(columns=headings).rename_axis(["Matrix", *table.index.names[1:]])
    report.table("table06" if shape == "tall" else "table08", table, f"{caption}. {origin}")

# %%
stages = {"given": "as it comes", "padded": "padded", "reordered": "after RCM"}
for name, size in {"figure10": "A10", "figure12": "B4"}.items():
    pictured = f"generated:{size}-{first}"
    found = study.measure(f"structure of {size}", structure.structure, pictured, **first_draw)
    figure = structure.patterns([(found[stage][0], title) for stage, title in stages.items()])
    report.figure(name, figure, f"The nonzeros of a matrix like {size}, by our {first} generator.")

# %% [markdown]
# The paper says that RCM narrows the band of a tall matrix by 60 to 85%. It also says that reordering improves “the
# orthogonality metrics” by over 30%, but not which metric or at which $k$, so we cannot test that.

# %%
falls = 100 * (1 - facts["after"] / facts["before"])
on_tall = falls.filter(paper.published(6).index)
rule, found = "the bandwidth falls by at least 60%", f"The median fall is {on_tall.median():.0f}%."
report.claim("RCM narrows the band of the padded A1 to A10", on_tall >= 60, rule, found)

# %% [markdown]
# ## Tables 7 and 9, and Figure 11: iterations and time
#
# The counts differ from draw to draw by factors of a hundred, so a mean would tell little. For each method and matrix we
# take the *median run*, the one whose count is in the middle. One iteration can be enough: if a block of a tall matrix
# has enough rows to determine $x$, one projection onto it solves the system. The tables for the other generators are
# saved as `table07_mild` and so on.


# %%
def on(source: pd.DataFrame, shape: str = "", generator: str = first) -> pd.DataFrame:
    """The runs on a generator's matrices, of one shape or of both, under names such as A1."""
    renamed = source.assign(matrix=source["matrix"].map(titles[generator]))
    return renamed[renamed["matrix"].isin(shapes.get(shape, facts).index)]


def padded_names(source: pd.DataFrame) -> pd.DataFrame:
    """Some rows in which OBK-RCM has the name of its padded form, if that name is free."""
    if label("obk-rcm") != "OBK-RCM" or runs["method"].isin(["sobk-rcm", "uobk-rcm"]).any():
        return source
    is_tall = source["matrix"].map(facts.eval("rows >= columns")).astype(bool)
    forms = np.where(is_tall, "sobk-rcm", "uobk-rcm")
    return source.assign(method=source["method"].mask(source["method"] == "obk-rcm", forms))


# %% jupyter={"source_hidden": true}
# Tables 7 and 9
in_print = pd.concat(map(paper.as_printed, (7, 9))).reset_index()
opening = "Iterations and seconds, where ours are of the median run and factor each block once."
for generator, shape in itertools.product(p.generators, shapes):
    own = on(runs, shape, generator)
    ours = padded_names(paper.median_runs(own))
    theirs = padded_names(in_print.query("matrix in @own.matrix")).set_index("matrix")
    caption = f"{opening} {Comparison(own).setting()} {origin.replace(first, generator)}"
    name = "table07" if shape == "tall" else "table09"
    name += "" if generator == first else f"_{generator}"
    if len(own) > 0:
        paper.show_table(report, name, ours, theirs, caption, shown=generator == first)

# %%
colours = {}  # such as {"sobk-rcm": "purple"}
panels = p.drawn or [name for name in ("A1", "A5") if name in chosen] or list(facts.index[:2])
comparison = Comparison(padded_names(on(runs)), colours=colours)
remark = f"Each block is factored once. {origin}"
comparison.show_convergence(report, "figure11", p.against, panels, remark, xscale="linear")

# %% [markdown]
# Do the counts agree? A run that fell short is a miss only if it has passed twice the paper's count.

# %%
medians = paper.median_runs(on(runs))
is_near = paper.within_factor_2(medians, printed)
is_own = is_near.index.isin(["obk-rcm"], level="method")
rule = "our count on a matrix is within a factor of two of the paper's"
claim = "SOBK-RCM and UOBK-RCM need the iterations that Tables 7 and 9 print"
report.claim(claim, is_near[is_own], rule, is_main=True)
report.claim("The baselines need the iterations that Tables 7 and 9 print", is_near[~is_own], rule)

# %% [markdown]
# The paper says that only UOBK-RCM solves four of the wide matrices. For the baselines it prints “Inf”, which is a run
# that reached its limit of 500 000 iterations. On those matrices we let one draw go on that far.

# %%
hard = paper.published(9).query("iterations == inf").index
hard_names = [name for name, size in titles[first].items() if size in hard]
budget = min(p.limit_budget, p.time_budget)
longer = study.solve("limit", hard_names, time_budget=budget, optional=True, **settings)
longer = on(paper.as_in_paper(longer))
if len(longer) > 0:
    caption = f"Iterations up to the paper's own limit. {Comparison(longer).setting()} {origin}"
    report.table("limit", Comparison(longer).table()["IT"].unstack(sort=False), caption)

ends = pd.concat([paper.median_runs(longer), medians]) if len(longer) else medians
ends = ends.drop_duplicates(["matrix", "method"]).query("matrix in @paper.published(9).index")
ends = ends.query("solved or iterations >= 500_000 or status == 'stalled or inconsistent'")
solves = ends.query("method == 'obk-rcm'").set_index("matrix")["solved"]
rivals = ends.query("method in @paper.BASELINES and matrix in @hard and matrix in @solves.index")
cases = ~rivals["solved"] & rivals["matrix"].isin(solves.index[solves])
rule = "UOBK-RCM reaches A†f, and a baseline has not after 500 000 iterations"
report.claim("UOBK-RCM solves B2, B4, B6 and B8, and no baseline does", cases, rule)
rule = "a run that is not cut short reaches the tolerance"
report.claim("UOBK-RCM reaches the solution of least norm", solves, rule)

# %% [markdown]
# ## Table 10: how many times faster?
#
# A *speed-up* is another method's cost divided by OBK-RCM's on the same draw of a matrix, so above 1 OBK-RCM leads. In
# the paper's claims, a *case* is one baseline on one draw. A method that does not converge counts as slower.


# %%
def speedups(source: pd.DataFrame, cost: str = "seconds", subject: str = "obk-rcm") -> pd.DataFrame:
    """The speed-ups on each draw, which counts as a matrix of its own."""
    draws = [f"{run.matrix}, seed {run.seed}" for run in source.itertuples()]
    return paper.speedups(source.assign(matrix=draws), cost, subject)


tall = "matrix in @paper.published(7).index and method in @printed.method"
wide = "matrix in @paper.published(9).index and method in @printed.method"
steps = speedups(on(runs).query(tall), "iterations")["ratio"].dropna()
saving = 100 * (1 - np.exp(-np.log(steps).mean()))
cases, rule = [saving > 70] if len(steps) else [], "the saving in the geometric mean is that large"
report.claim("SOBK-RCM needs over 70% fewer iterations", cases, rule, f"It is {saving:.0f}%.")

rule = "a baseline takes at least twice as long"
found = "With fresh solves, the median ratio is {:.2g}."
times = speedups(on(fresh).query(tall))
cases, median = paper.at_least(times, 2), found.format(times["ratio"].median())
claim = "On tall random matrices it is 2 to 50 times faster in most cases"
report.claim(claim, cases, rule, median, says_most=True, is_main=True)
times = speedups(on(fresh).query(wide))
cases, median = paper.at_least(times, 2), found.format(times["ratio"].median())
report.claim("On wide random matrices it takes much less time", cases, rule, median)

# %% [markdown]
# The paper's Table 10 compares SOBK-RCM and UOBK-RCM in words. Here are ours, and then some measurements.

# %% jupyter={"source_hidden": true}
# The two algorithms in words, which are a manuscript's Table 10
PROPERTIES = {
    "Systems": ["More equations than unknowns", "Fewer equations than unknowns"],
    "Padding": ["A gains m − n zero columns", "A and f gain n − m zero rows"],
    "Solution": ["The first n entries of the iterate, which tend to the shortest solution", "The whole iterate, which tends to the shortest solution"],
    "Sparsity": ["No nonzero is added, and RCM orders an m × m pattern", "No nonzero is added, and RCM orders an n × n pattern"],
    "Convergence": ["Linear if a solution exists, at a rate that the angles between the blocks set", "The same, and the zero rows play no part in those angles"],
    "Cost": ["Vectors have m entries, and a block has about m/k rows", "Vectors have n entries, and a block has about n/k rows, of which some are zero"],
    "Strength": ["A block of rank n solves the system in one projection", "If the rows are orthogonal, one iteration solves the system"],
    "Limit": ["It does not find the best fit of an inconsistent system", "It is slow if rows in different blocks are nearly dependent"],
}  # fmt: skip
words = pd.DataFrame(PROPERTIES, ["SOBK-RCM (m > n)", "UOBK-RCM (m < n)"]).T.rename_axis("Property")
caption = "The two padded forms of OBK-RCM, from x = 0 on an m × n matrix A in k blocks."
report.table("table10" if report.is_manuscript else "properties", words, caption)

# %%
subject = reference_among(runs["method"], p.reference)
sources = {"fresh solves": fresh, "factored once": runs}
summary = {}
for shape, own in shapes.items():
    its_runs = paper.median_runs(on(runs, shape)).query("method == @subject")
    summary[shape] = {
        "Padding": "m − n zero columns" if shape == "tall" else "n − m zero rows",
        "Mean fall in density (%)": 100 * (1 - own["padded_density"] / own["density"]).mean(),
        "Median fall in bandwidth (%)": falls[own.index].median(),
        "Matrices solved in the median run": f"{its_runs['solved'].sum()} of {len(its_runs)}",
        "Median iterations on those": its_runs.query("solved")["iterations"].median(),
    }
    for cost, source in sources.items():
        ratios = speedups(on(source, shape), subject=subject)["ratio"]
        summary[shape][f"Median speed-up, {cost}"] = ratios.median()
headings = {"tall": "SOBK-RCM", "wide": "UOBK-RCM"} if subject == "obk-rcm" else {}
caption = f"{label(subject)} on tall and on wide matrices. A speed-up is a median over the other "
caption += (
    f"methods and the draws on which both converged. {Comparison(on(runs)).setting()} {origin}"
)
table = pd.DataFrame(summary).rename(columns=headings).rename_axis("Property")
report.table("table10_measured" if report.is_manuscript else "table10", table, caption)

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes
numbers = {}
seconds = printed.pivot(columns="method", values="seconds")
in_paper = seconds[paper.BASELINES].div(seconds["obk-rcm"], axis=0)
for shape, own in shapes.items():
    title = f"Median speed-up on {shape} matrices"
    numbers |= {f"{title}, {cost}": summary[shape][f"Median speed-up, {cost}"] for cost in sources}
    numbers[f"{title}, in the paper"] = in_paper.reindex(own.index).stack().median()
numbers["Counts of the printed algorithms within a factor of two of the paper's"] = is_near[is_own]
numbers["Counts of the baselines within a factor of two of the paper's"] = is_near[~is_own]
numbers["Baselines that reach A†f where the paper prints Inf"] = rivals["solved"]
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# **The matrices are an inference.** We have only the printed counts to go on, and chose the recipe with Table 9 in view.
# Our baselines come within a factor of two of the paper's counts in only 9 of 53 cases, so we have not found the settings
# of theirs.
#
# **The printed algorithms do beat the baselines on most tall matrices.** The claimed lead of “2 to 50 times” holds on our
# `spread` matrices, though by less than the paper's own tables show. It is smaller on the `mild` ones, as the
# [appendix](13_appendix.ipynb) shows, and it depends on our versions of the baselines. Five draws give only a rough median.
#
# **On the wide B4, B6 and B8 every method is slow, and on B2 the baselines are.** In the one draw that we ran to the
# paper's own limit, UOBK-RCM reached the solution of least norm on all four, and a baseline did in 7 of 16 cases. One draw
# proves little: on B6 and B8, UOBK-RCM did much better in it than in its median run of Table 9.
