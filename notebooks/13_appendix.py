# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Appendix: which reading of the paper did we take, and would another change the verdicts?
#
# **One reading judges every claim, and we chose it by how well it matches the paper's own numbers. In the runs that we
# recorded, another would change most of the main verdicts on iterations and speed.** Of 35 claims, 21 are replicated, 8
# partly, 4 are not, and 2 are false. We judge the main claims of notebooks 3 and 7 again under other readings, and that
# changes 4 of 5 verdicts.
#
# ## Our reading
#
# The paper leaves several things open. A *reading* is one choice for each of them. The authors ran one program, so we
# use one reading throughout. A setting is *inferred* if we found it by matching the paper's numbers. The cells of the
# paper's tables that we looked at to find it are its *fitted* cells, and only the other cells can test it.
#
# | What is open | Our reading | Why | Fitted on | Others that we ran |
# | --- | --- | --- | --- | --- |
# | The number of blocks, $k$ | 2, and 3 for crystm03 (inferred) | The paper finds these best for Muu and crystm03, and they match OBK-RCM's counts best | OBK-RCM's column of Table 4 | 4, 8 and 16 |
# | The solution, $x_*$ | All ones (inferred) | It gives several of OBK-RCM's counts exactly | The same column | A Gaussian vector |
# | The cost of a projection | A fresh solve at every step (inferred) | The paper names `lsqminnorm`, which keeps no factor, and only this cost makes its two best values of $k$ the quickest | The best $k$ of Muu and crystm03 | Each block factored once |
# | RBK | Random blocks, with the $k$ of the first row, which we call the shared $k$ | No other candidate below matches more of the cells that test it | Nothing | Consecutive rows; $k = 15$; the greedy GRBK |
# | GREBK(k) | $k = 10$ (inferred) | bcsstm39 is diagonal, so the method needs one iteration for each block, and the paper prints 10. But on the orthogonal rows of Table 9 it prints 2, 2, 25 and 75, so its own $k$ must vary by matrix | The row of bcsstm39 | The shared $k$ |
# | aRBK | Consecutive rows and a step length of $\alpha = 1.8$ (inferred) | It was the closest of 18 settings that we tried | Its column of Table 4, but for Chem97ZtZ | Random rows and $\alpha = 2k/(k+1)$; five random halves in turn |
# | The diagonal of the table of cosines | Zeros (inferred) | Only then does the paper's rule pick its own $k$ for Muu | The best $k$ of Muu | Ones |
# | The random matrices | Those of `sprandn` with given singular values (inferred) | They explain Table 9's pattern of 1 and “Inf”, and Table 1 | No number, but we chose the recipe with Table 9 in view | Entries at uniform places; two forms of a rotated diagonal |
# | Their singular values | Uniform between 0 and 1 (inferred) | The baselines then often need thousands of iterations, as the paper's do | The baselines' columns of Table 7, loosely | A condition number of 10 |
# | The density in Table 1 | 100 nonzeros more than rows (inferred) | It gives about the paper's bandwidths after RCM | RCM's column of Table 1 | 2 and 5 nonzeros in a row |
#
# So the claims on the band in Table 1, on OBK-RCM's counts, and on the best $k$ of those two matrices show that our reading
# is consistent with the paper. They are not independent tests of it. The fit to OBK-RCM's counts had little freedom, though:
# it chose among four values of $k$ and two solutions.
#
# These points we settled one way, and did not vary:
#
# | Point | What we do |
# | --- | --- |
# | The exact solution | It is $A^\dagger f$, from SciPy's LSQR or SuperLU, and never from a solver under test. |
# | An iteration of OBK-RCM | It visits all $k$ blocks, as section 3.5 and equation 3.13 say. Algorithm 4 prints only three projections. |
# | The loop of Algorithms 5 and 6 | It is as printed. The overwriting loop of [notebook 14](14_overwriting.ipynb) matches the paper's counts better, but it is not the method that the claims are about, so it decides no verdict. |
# | Pairing | It uses the modulus of the cosine, which covers complex matrices. A zero centroid has the cosine 0. |
# | RCM | It orders the pattern of $A + A^T$ from a pseudo-peripheral node, and breaks ties in a fixed way. |
# | CPU | This is the wall-clock time of the set-up and the iterations, on one thread. Checking the error and compiling are left out. |
# | RBK(k) and GREBK(k) | Their greediness, `theta`, is 0.5. K-means starts by k-means++, takes at most 100 rounds, and drops empty clusters. A zero centroid is never preferred. When every centroid equation holds, a block is drawn uniformly. |
# | aRBK | The weights are equal, and a sample is a whole group. |
# | Missing matrices | The recorded runs lack rajat07 and bcsstm39. We obtained Chem97ZtZ after every setting was fixed, so it tests them. `torsion1` duplicates `obstclae` in the collection, so either file serves. |

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # among those of the paper's Tables 4, 7 and 9, such as ["poli", "A1"]
k = None  # other numbers of blocks; None takes 4, 8 and 16. Tables 7 and 9 get the middle one
x_star = "gaussian"  # the other solution
groups = "consecutive"  # the other way to put rows into the blocks of RBK
inferred = None  # other settings of the baselines, each a reading; None takes RBK with 15 blocks
repeats = None  # the runs on each matrix of Table 4; None takes 2, or 1 in the quick profile
draws = None  # the draws of each matrix of Tables 7 and 9; None takes 5, or 1 in the quick profile
seed = 0
time_budget = None  # the time limit of any run, in seconds; the paper profile has none
side_budget = None  # that of a run with another k, x* or groups; Tables 7 and 9 get a twentieth

# %%
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

import obk
from obk.methods.spec import bare_name
from obk.paper.obk_rcm import uniform_blocks
from obk.workbook import Study, cells, grid, paper, problems, tables
from obk.workbook.generators import GENERATORS
from obk.workbook.names import bracketed, label
from obk.workbook.paper import METHODS
from obk.workbook.report import SIGNS, count, verdict

table4, table7, table9 = map(paper.published, (4, 7, 9))
tables_7_and_9 = pd.concat([table7, table9])
SIZES = list(tables_7_and_9.index.unique())
QUICK = {"matrices": ["ex29", "Muu", "A1", "B2"], "k": 8, "repeats": 1, "draws": 1}
QUICK |= {"time_budget": 1, "side_budget": 0.5, "inferred": ["rbk(k=15)"]}
PAPER = {"matrices": [*paper.published(3).index, *SIZES], "k": [4, 8, 16], "repeats": 2, "draws": 5}
PAPER |= {"time_budget": np.inf, "side_budget": 5, "inferred": ["rbk(k=15)"]}
study = Study("13_appendix", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report

# %% [markdown]
# ## Every claim
#
# We split a claim into *cases*, such as one baseline on one matrix, and count those that hold.
#
# | Verdict | When |
# | --- | --- |
# | ● replicated | At least three quarters of the cases hold. Where the paper says “in most cases”, over half must. For a theorem, all must. |
# | ◐ partly | At least a quarter of them hold. |
# | ✕ not replicated | Fewer hold. |
# | ✕ false | A theorem or an equation has a counterexample. |
# | ○ not testable | The runs in hand have no case that could decide it. |
#
# A case is left out if a run that was cut short leaves it open, or if its times are within two standard errors of the
# bar. We take that error from the spread of the repeats, so a run that is timed once has none. A baseline that never
# converges counts as slower, but stays out of a median. We set these bars ourselves, and some of them after we had seen
# runs. That is true of the bar for “in most cases”, of the control in the claim on the rule for $k$, and of the demand
# that UOBK-RCM converge where no baseline does.
#
# The table takes each notebook's latest runs. If you changed a parameter there, it judges the paper under your value.

# %%
NOTEBOOKS = ["01_bandwidth", "02_convergence", "03_table4", "04_k_selection", "05_threshold"]
NOTEBOOKS += ["06_stability", "07_nonsquare"]
claims = [
    (text, claim["verdict"], claim["rule"], claim["holds"], claim["found"] or None, notebook[:2])
    for notebook in NOTEBOOKS
    for text, claim in study.report_of(notebook).claims.items()
]
headings = ["Claim", "Verdict", "A case holds if", "Holds", "We found", "Notebook"]
claims = pd.DataFrame(claims, columns=headings).set_index("Claim")
report.table("claims", claims, "Every claim of Liang and Li that we test, with our verdict.")
totals = claims["Verdict"].value_counts().reindex(list(SIGNS), fill_value=0)
macros = {"claims" + name.title().replace(" ", ""): n for name, n in totals.items()}
report.numbers(**{name: n for name, n in macros.items() if name != "claimsNotTestable"})

# %% [markdown]
# ## The main claims under other readings
#
# Each other reading changes one thing. Another $x_*$ or $k$ touches every method, so we run them all, and stop each run at
# `side_budget`. On a quicker machine more of them finish, which may change a verdict. The remaining readings touch only
# some baselines, so we run those beside OBK-RCM, and on the matrices of Table 4 we also time them with fresh solves.
# “No inferred settings” gives GREBK(k) the shared $k$, and aRBK random blocks and its usual step.

# %%
ks = grid.as_list(p.k)
RIVALS = {f"RBK with {rows} rows": [f"rbk(groups={rows!r})"] for rows in grid.as_list(p.groups)}
RIVALS |= {"no inferred settings": ["grebk-k", "arbk"]} | {name: [name] for name in p.inferred}
READINGS = {f"x* = {p.x_star}": {"x_star": p.x_star}} | {f"k = {k}": {"k": k} for k in ks}
READINGS |= {reading: {"method": [*methods, "obk-rcm"]} for reading, methods in RIVALS.items()}

names = study.available("matrices", [name for name in p.matrices if name not in SIZES], stand_ins=1)
size_of = {f"generated:{s}-{g}": s for s in p.matrices if s in SIZES for g in GENERATORS}
rectangular = [name for name in size_of if name.endswith("-spread")]
blocks = paper.block_counts([*names, *size_of])
usual = {"method": METHODS, "k": blocks, "thr": 0.02, "x_star": "ones", "rse": 1e-6, "seed": p.seed}
usual |= {"repeats": p.repeats, "time_budget": p.time_budget, "optional": True}
short = min(p.side_budget, p.time_budget)


def titled(runs: pd.DataFrame, reading: str) -> pd.DataFrame:
    """The runs with their reading, and with each method's options moved to "candidate"."""
    methods = runs["method"]
    return runs.assign(reading=reading, candidate=methods, method=methods.map(bare_name))


def joined(*frames: pd.DataFrame) -> pd.DataFrame:
    return cells.completed(pd.concat([runs for runs in frames if len(runs)] or frames[:1]))


afresh = usual | {"afresh": True, "long_run": 2}  # a run of over 2 s is made once
obk_rcm_afresh = study.solve("OBK-RCM, fresh", names, **afresh | {"method": "obk-rcm"})
changed, timed = [], []  # the runs with each block factored once, and those with fresh solves
for reading, change in READINGS.items():
    limit = {} if reading in RIVALS else {"time_budget": short}
    found = study.solve(reading, names, **usual | change | limit)
    changed.append(titled(found, reading))
    if reading in RIVALS:
        rivals = {"method": RIVALS[reading], "only": paper.may_converge(found)}
        again = study.solve(f"{reading}, fresh", names, **afresh | rivals)
        timed.append(titled(paper.fresh_costs(found, joined(again, obk_rcm_afresh)), reading))
    if change.get("k") in (None, ks[len(ks) // 2]):
        briefly = usual | change | {"repeats": p.draws, "time_budget": short / 20}
        found = study.solve(f"{reading}, rectangular", rectangular, **briefly)
        changed.append(titled(found, reading))

# %% [markdown]
# Our own reading has its runs from notebooks [3](03_table4.ipynb) and [7](07_nonsquare.ipynb), whose other generators of
# random matrices are readings too. We take only the runs that have the settings of our reading. So if you changed a
# parameter there, such as `k`, those cases drop out. A baseline that a reading does not touch keeps its speed-up from
# those notebooks, so the two times of a speed-up always come from one execution.


# %%
def runs_in(notebook: str, experiment: str) -> pd.DataFrame:
    """Those runs of another notebook that have our settings, on the matrices chosen here."""
    runs = cells.completed(study.runs_of(notebook, experiment))
    runs = runs[runs["matrix"].isin(names if notebook == "03_table4" else size_of)]
    is_ours = []
    for run in runs.itertuples():
        ours = {"k": blocks[run.matrix], "thr": 0.02, "afresh": True} | bracketed(run.method)
        has_options = run.method in METHODS and run.options.items() <= ours.items()
        is_ours.append(has_options and run.x_star == "ones" and run.tolerance == 1e-6)
    runs = titled(runs.loc[is_ours], "our reading")
    others = {name: f"{name.split('-')[1]} matrices" for name in size_of if name not in rectangular}
    return runs.assign(reading=[others.get(name, "our reading") for name in runs["matrix"]])


of_03 = runs_in("03_table4", "table4")
of_07 = joined(runs_in("07_nonsquare", "runs"), runs_in("07_nonsquare", "other generators"))
factored = joined(of_03, of_07, *changed)
fresh_03 = paper.fresh_costs(of_03, runs_in("03_table4", "fresh"))
fresh = joined(fresh_03, paper.fresh_costs(of_07, runs_in("07_nonsquare", "fresh")), *timed)

# %% [markdown]
# The claims are that OBK-RCM needs the iterations that the paper prints, that it needs at most half of a baseline's, and
# that it is 10 times faster, or on tall matrices twice as fast. For Tables 7 and 9 a count is that of the median run, and
# each draw is a case of its own. The `orthogonal` generator was inferred from B1, B3, B5 and B7, so those do not test it.
# A reading that touches only baselines cannot change OBK-RCM's counts, so it has a dash there.


# %%
def under(reading: str, runs: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """A reading's runs on the matrices of one of the paper's tables, under its names for them."""
    own = runs.query("reading == @reading")
    own = own.assign(matrix=[size_of.get(name, name) for name in own["matrix"]])
    return own.query("matrix in @printed.index")


def speedups(reading: str, runs: pd.DataFrame, printed: pd.DataFrame, cost: str) -> pd.DataFrame:
    own = under(reading, runs, printed)
    draws = [f"{r.matrix} {r.seed}" if r.matrix in SIZES else r.matrix for r in own.itertuples()]
    pairs = paper.speedups(own.assign(matrix=draws), cost)
    if reading not in RIVALS or own.empty:
        return pairs
    touched = [bare_name(method) for method in RIVALS[reading]]
    ours = speedups("our reading", runs, printed, cost)
    return pd.concat([pairs, ours.drop(touched, level="method", errors="ignore")])


def agreement(reading: str, runs: pd.DataFrame, printed: pd.DataFrame) -> tuple | None:
    cases = paper.within_factor_2(runs.query("method == 'obk-rcm'"), printed)
    return (verdict(cases), count(cases)) if len(cases) and reading not in RIVALS else None


def lead(pairs: pd.DataFrame, factor: float) -> tuple | None:
    cases, median = paper.at_least(pairs, factor), tables.text(pairs["ratio"].median(), 2)
    return (verdict(cases, says_most=True), f"{count(cases)} ({median})") if len(cases) else None


square, padded = {}, {}
for reading in factored["reading"].unique():
    runs = under(reading, factored, table4)
    square[reading] = {
        ("The printed iterations", ""): agreement(reading, runs, table4),
        ("Half the iterations", ""): lead(speedups(reading, factored, table4, "iterations"), 2),
    }
    runs = under(reading, factored, tables_7_and_9)
    runs = runs.query("reading != 'orthogonal matrices' or matrix not in ['B1', 'B3', 'B5', 'B7']")
    matched = agreement(reading, paper.median_runs(runs), tables_7_and_9)
    padded[reading] = {("The printed iterations", ""): matched}
    for cost, runs in {"fresh solves": fresh, "factored once": factored}.items():
        on_square, on_tall = (speedups(reading, runs, t, "seconds") for t in (table4, table7))
        square[reading]["10 times faster", cost] = lead(on_square, 10)
        padded[reading]["Twice as fast if tall", cost] = lead(on_tall, 2)
verdicts = {"table4": pd.DataFrame(square).T, "nonsquare": pd.DataFrame(padded).T}
for name, subject in {"table4": "Table 4", "nonsquare": "Tables 7 and 9"}.items():
    caption = f"The main claims on {subject} under each reading: the verdict, the cases that hold, "
    caption += "and in brackets the median of a baseline's cost divided by that of OBK-RCM."
    if len(table := verdicts[name].dropna(how="all").map(", ".join, na_action="ignore")) > 0:
        report.table(f"readings_{name}", table.rename_axis("Reading"), caption)

# %% [markdown]
# ## Three other explanations of the paper's counts
#
# 1. **The column “RBK” may be the greedy method GRBK.** Earlier versions of the paper's abstract name GRBK, and its
#    section 3.3 says that RBK builds a greedy set. We try the shared $k$; 50 blocks, which the row of bcsstm39
#    suggests; and 5, which we fitted on ex29, Muu, poli and poli3.
# 2. **aRBK may take several steps in an iteration**, since the paper's iterations of it are so dear. We try five random
#    halves of the rows in turn, which we fitted on ex29, Muu and poli. That is not the paper's Algorithm 3.
# 3. **MATLAB's RCM may start from another node than ours.** We try SciPy's, after seeing that it does better on poli
#    and poli_large.


# %%
def five_halves(A: csr_array, f: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> Iterator:
    while True:
        halves = [np.sort(rng.permutation(len(f))[: len(f) // 2]) for _ in range(5)]
        yield obk.Blocks(A, halves).project(range(5), f, x)


def scipy_rcm(A: csr_array, f: np.ndarray, x: np.ndarray, k: int) -> Iterator:
    order = csgraph.reverse_cuthill_mckee(csr_array(abs(A) + abs(A.T)), symmetric_mode=True)
    blocks = obk.Blocks(A, uniform_blocks(order, k))
    while True:
        yield blocks.project(range(k), f, x)


# %% tags=["live"]
# A check of those two on a small mesh, computed now
A = problems.matrix("generated:mesh")
for method, options in [(five_halves, {}), (scipy_rcm, {"k": 2})]:
    result = obk.solve(A, A @ np.ones(A.shape[1]), method=method, **options)
    print(f"{method.__name__} finds the solution:", np.allclose(result.x, 1))

# %% [markdown]
# Each candidate runs once, until it converges or has passed twice the paper's count. The five halves factor their blocks
# at every step, so we can also compare their time with that of OBK-RCM with fresh solves.

# %%
once = {"k": blocks, "x_star": "ones", "seed": p.seed, "time_budget": p.time_budget}
CANDIDATES = {"rbk": ["grbk(k=2)", "grbk(k=5)", "grbk(k=50)"], "arbk": five_halves}
CANDIDATES["obk-rcm"] = scipy_rcm
tried = {}
for column, method in CANDIDATES.items():
    counts = table4.query("method == @column and iterations < inf and matrix in @names")
    limits = grid.ByMatrix((2 * counts["iterations"].astype(int) + 1).to_dict())
    found = study.solve(column, list(limits), method=method, maxiter=limits, **once)
    tried[column] = titled(found, "").assign(method=column)

# %% [markdown]
# We count each candidate's matches in its fitted cells apart from those in the rest, its *test cells*. That split ignores
# the choice of the shared $k$ and of $x_*$, which all the candidates have in common. We adopt a candidate if it matches
# more test cells than the plain method does, and is a method that the paper names, since the claims are about those. We
# wrote the second condition down after we had seen how well the five halves match, so the closing section gives the verdict
# with them too. aRBK is exempt from the first condition. Its plain form matches no cell, so we adopt a setting that was
# fitted on every cell that we then had, and the claim on the baselines' counts leaves those cells out.

# %%
FITTED = {name: ["bcsstm39"] for name in ("rbk(k=15)", "grbk(k=50)", "grebk-k(k=10)")}
FITTED |= {"grbk(k=5)": ["ex29", "Muu", "poli", "poli3"], "five_halves": ["ex29", "Muu", "poli"]}
FITTED |= {"scipy_rcm": ["poli", "poli_large"], METHODS[3]: table4.index.difference(paper.UNSEEN)}
variants = joined(of_03, factored.query("reading in @RIVALS and method != 'obk-rcm'"))
candidates = joined(variants, *tried.values()).query("matrix in @table4.index")
matches = {}
for column in table4["method"].unique():
    for candidate, runs in candidates.query("method == @column").groupby("candidate", sort=False):
        is_near = paper.within_factor_2(runs, table4)
        is_fitted = is_near.index.isin(FITTED.get(candidate, []), level="matrix")
        both = {"test": is_near[~is_fitted], "fitted": is_near[is_fitted]}
        row = {f"Matches in {kind} cells": count(own) for kind, own in both.items() if len(own)}
        matches[label(column), label(candidate)] = row
caption = "How many of the counts in each column of the paper's Table 4 a candidate matches to "
caption += "within a factor of two. A run that was stopped too early to tell is left out."
if matches:
    table = pd.DataFrame(matches).T.rename_axis(["Column", "Candidate"])
    report.table("candidates", table, caption)

# %% [markdown]
# ## Key numbers

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes
numbers = {"Claims": len(claims)} | {f"Verdict: {name}": n for name, n in totals.items()}
outcomes = {}  # a claim under both costs is one claim
for name, table in verdicts.items():
    for (claim, _), judged in table.items():
        outcomes.setdefault((name, claim), set()).update(outcome for outcome, _ in judged.dropna())
numbers["Main verdicts that another reading changes"] = pd.Series(map(len, outcomes.values())) > 1
for (_, candidate), row in matches.items():
    numbers[f"Test cells that {candidate} matches"] = row.get("Matches in test cells")
for run in tried["obk-rcm"].query("matrix in ['poli', 'ex29'] and solved").itertuples():
    numbers[f"Iterations with SciPy's RCM on {run.matrix}"] = run.iterations

pairs = paper.speedups(joined(tried["arbk"], obk_rcm_afresh))
others = speedups("our reading", fresh, table4, "seconds").query("method != 'arbk'")
tenfold = paper.at_least(pd.concat([others, pairs]), 10)
numbers["Median speed-up against the five halves"] = pairs["ratio"].median()
numbers["Cases with a speed-up of 10 or more, with the five halves for aRBK"] = tenfold
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# **We cannot reproduce the paper's column for RBK, so the authors' program differs from each of our candidates.** Plain RBK
# matches 5 of 11 counts in its column. GRBK with five blocks matches the four cells that we fitted it on, but only 2 of 7
# others, which is one fewer than plain RBK matches of the same cells. GRBK with fifty blocks fits qpband and crystm03
# closely. So the column may well be GRBK, with a number of blocks that changes from matrix to matrix, but we cannot test a
# reading that has a free setting for each cell.
#
# **The variant of RCM can explain two of OBK-RCM's misses.** With SciPy's ordering, poli and poli_large come within a factor
# of two. It takes 48 iterations on poli, and 8 on ex29, which is the paper's very count. But SciPy breaks ties with a sort
# that differs from one processor to the next, and that alone can lose the match on poli_large, so your counts may differ.
# On the other matrices it matches no more often than ours, which is the same on every machine, so we keep ours.
#
# **The paper's column “aRBK” is probably not its Algorithm 3.** Five random halves in turn match 8 of 9 cells that played
# no part in choosing them, which no setting of Algorithm 3 that we tried comes near. The claims are about the algorithm
# that the paper prints, so we keep that one, and its settings are the weakest part of our reading. They miss the one cell
# that they were not fitted on, they draw no samples, they solve linverse where the paper's aRBK does not, and they do not
# match Tables 7 and 9.
#
# **The verdict on “10 to 50 times” is close, and stays “partly” with either reading of that column.** With the five halves
# in aRBK's place, OBK-RCM is 5.9 times faster than they are in the median. It then has a tenfold lead in 23 of 47 cases,
# which is just short of half. That count leaves out the five halves on linverse, where the paper prints no count for us to
# match, and a tenfold lead there would make it exactly half. With no inferred settings for the baselines, the claim would
# narrowly be replicated.
