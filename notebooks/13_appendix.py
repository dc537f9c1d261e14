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
# **One reading judges every claim, and we chose it by how well it matches the paper's own numbers.** Of 39 claims, 21
# are replicated, 8 partly, 4 are not, 2 are false, and 4 cannot be tested. Another reading would change 17 of those
# verdicts, and the table of claims names each.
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
# | aRBK | Consecutive rows and a step length of $\alpha = 1.8$ (inferred) | It was the closest of 18 settings that we tried | Its whole column of Table 4 | Random rows and $\alpha = 2k/(k+1)$; five random halves in turn |
# | The diagonal of the table of cosines | Zeros (inferred) | Only then does the paper's rule pick its own $k$ for Muu | The best $k$ of Muu | Ones |
# | The random matrices | Those of `sprandn` with given singular values (inferred) | They explain Table 9's pattern of 1 and “Inf”, and Table 1 | No number, but we chose the recipe with Table 9 in view | Entries at uniform places; two forms of a rotated diagonal |
# | Their singular values | Uniform between 0 and 1 (inferred) | The baselines then often need thousands of iterations, as the paper's do | The baselines' columns of Table 7, loosely | A condition number of 10 |
# | The density in Table 1 | 100 nonzeros more than rows (inferred) | It gives about the paper's bandwidths after RCM | RCM's column of Table 1 | 2 and 5 nonzeros in a row |
#
# So claim 2, on the band in Table 1, claim 14, on OBK-RCM's counts, and claims 24 to 26, on the best $k$ of those two
# matrices, show that our reading is consistent with the paper. They are not independent tests of it. The fit to claim 14 had little freedom, though: it
# chose among four values of $k$ and two solutions.
#
# These points we settled one way, and did not vary:
#
# | Point | What we do |
# | --- | --- |
# | The exact solution | It is $A^\dagger f$, from SciPy's LSQR or SuperLU, and never from a solver under test. |
# | An iteration of OBK-RCM | It visits all $k$ blocks, as section 3.5 and equation 3.13 say. Algorithm 4 prints only three projections. |
# | The loop of Algorithms 5 and 6 | It is as printed. The overwriting loop of [notebook 7](07_nonsquare.ipynb) matches the paper's counts better, but it is not the method that the claims are about, so it decides no verdict. |
# | Pairing | It uses the modulus of the cosine, which covers complex matrices. A zero centroid has the cosine 0. |
# | RCM | It orders the pattern of $A + A^T$ from a pseudo-peripheral node, and breaks ties in a fixed way. |
# | CPU | This is the wall-clock time of the set-up and the iterations, on one thread. Checking the error and compiling are left out. |
# | RBK(k) and GREBK(k) | Their greediness, `theta`, is 0.5. K-means starts by k-means++, takes at most 100 rounds, and drops empty clusters. A zero centroid is never preferred. When every centroid equation holds, a block is drawn uniformly. |
# | aRBK | The weights are equal, and a sample is a whole group. |
# | Missing matrices | The recorded runs lack rajat07, bcsstm39, Chem97ZtZ and dixmaanl. Figure 2 shows Muu in place of dixmaanl. `torsion1` duplicates `obstclae` in the collection, so either file serves. |
#
# ## Three other explanations of the paper's counts
#
# 1. **The column “RBK” may be the greedy method GRBK.** Earlier versions of the paper's abstract name GRBK, and its
#    section 3.3 says that RBK builds a greedy set. We try the shared $k$; 50 blocks, which the row of bcsstm39
#    suggests; and 5, which we fitted on ex29, Muu, poli and poli3.
# 2. **aRBK may take several steps in an iteration**, since the paper's iterations of it are so dear. We try five random
#    halves of the rows in turn, which we fitted on ex29, Muu and poli. That is not the paper's Algorithm 3.
# 3. **MATLAB's RCM may start from another node than ours.** We try SciPy's, after seeing that it does better on poli
#    and poli_large.
#
# Each candidate runs once, until it converges or has passed twice the paper's count.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # among those of the paper's Table 4
time_budget = None  # the time limit of a run, in seconds; the paper profile has none

# %%
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

import obk
from obk.methods.spec import Spec, bare_name
from obk.paper.obk_rcm import uniform_blocks
from obk.workbook import Study, claims, other_readings, readings, tables
from obk.workbook.claims.rules import within_factor_2
from obk.workbook.published import BASELINES, INFERRED_OPTIONS, method_name, published
from obk.workbook.recording.records import Records


def five_halves(A: csr_array, f: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> Iterator:
    while True:
        halves = [np.sort(rng.permutation(len(f))[: len(f) // 2]) for _ in range(5)]
        yield obk.Blocks(A, halves).project(range(5), f, x)


def scipy_rcm(A: csr_array, f: np.ndarray, x: np.ndarray, k: int) -> Iterator:
    order = csgraph.reverse_cuthill_mckee(csr_array(abs(A) + abs(A.T)), symmetric_mode=True)
    blocks = obk.Blocks(A, uniform_blocks(order, k))
    while True:
        yield blocks.project(range(k), f, x)


# %% [markdown]
# Those two functions are the second and the third explanation, and GRBK is built into obk. We check them on a small
# mesh, computed now:

# %% tags=["live"]
A = obk.workbook.problems.matrix("generated:mesh")
for method, options in [(five_halves, {}), (scipy_rcm, {"k": 2})]:
    result = obk.solve(A, A @ np.ones(A.shape[1]), method=method, **options)
    print(f"{method.__name__} finds the solution:", np.allclose(result.x, 1))

# %%
QUICK = {"matrices": ["ex29", "Muu"], "time_budget": 1}
PAPER = {"matrices": list(published(3).index), "time_budget": np.inf}
study = Study("13_appendix", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report
names = study.available("matrices", p.matrices, stand_ins=1)


def try_in_column(column: str, candidates: list, **settings: list) -> pd.DataFrame:
    """Run some candidates for one column of Table 4, on the matrices where it prints a count."""
    printed = published(4).query("method == @column and iterations < inf")["iterations"]
    limits = readings.ByMatrix({name: 2 * int(count) + 1 for name, count in printed.items()})
    runs = study.solve(
        column,
        [name for name in names if name in limits],
        method=candidates,
        x_star=["ones"],
        maxiter=[limits],
        time_budget=p.time_budget,
        **settings,
    )
    return runs.assign(candidate=runs["method"], method=column)


block_counts = readings.block_counts(names, None)
greedy_runs = try_in_column("rbk", ["grbk(k=2)", "grbk(k=5)", "grbk(k=50)"])
halves_runs = try_in_column("arbk", [five_halves])
scipy_runs = try_in_column("obk-rcm", [scipy_rcm], k=[block_counts])

# %% [markdown]
# Those runs serve only for their counts. To see what the five halves would do to the paper's speed-ups, we also time
# their first ten iterations beside those of OBK-RCM with fresh solves.

# %%
first_steps = study.solve(
    "first steps",
    list(halves_runs["matrix"]),
    method=[five_halves, "obk-rcm"],
    k=[block_counts],
    afresh=[True],
    x_star=["ones"],
    maxiter=[10],
    time_budget=p.time_budget,
)

# %% [markdown]
# The next table sets these beside the settings that [notebook 3](03_table4.ipynb) ran. It counts each candidate's
# matches in its fitted cells apart from those in the rest, its *test cells*. That split ignores the choice of the
# shared $k$ and of $x_*$, which all the candidates have in common. We adopt a candidate on two conditions.
#
# 1. On its test cells, it matches more often than the plain method does.
# 2. It is a method that the paper names, since the claims are about those. We wrote this condition down after we had
#    seen how well the five halves match, so the closing section gives the verdict with them too.
#
# aRBK is the exception to the first condition. Its plain form matches almost nothing, so we adopt a setting that was
# fitted on every cell, and claim 15 leaves its column out.

# %% jupyter={"source_hidden": true}
# How well each candidate matches its column of Table 4

# The matrices that each candidate was fitted on. Add any that you fit yourself.
FITTED = [
    (Spec("rbk", options={"k": 15}), ["bcsstm39"]),
    (Spec("grbk", options={"k": 5}), ["ex29", "Muu", "poli", "poli3"]),
    (Spec("grbk", options={"k": 50}), ["bcsstm39"]),
    (Spec("grebk-k", options=INFERRED_OPTIONS["grebk-k"]), ["bcsstm39"]),
    (Spec("arbk", options=INFERRED_OPTIONS["arbk"]), list(published(3).index)),
    (Spec("five_halves"), ["ex29", "Muu", "poli"]),
    (Spec("scipy_rcm"), ["poli", "poli_large"]),
]
table_4 = Records(study.folder, "03_table4").frame
known = readings.joined(
    [readings.optional(table_4, name) for name in ("table4", "plain", "inferred")]
)
known = known.assign(candidate=known["method"], method=known["method"].map(bare_name))
candidates = readings.joined([known, greedy_runs, halves_runs, scipy_runs])
candidates = candidates.reindex(columns=known.columns)

# %% jupyter={"source_hidden": true}
# The table of those matches
rows = {}
for column in published(4)["method"].unique():
    for candidate, runs in candidates.query("method == @column").groupby("candidate", sort=False):
        _, matches = within_factor_2(tables.summarise(runs, "matrix", "method"), published(4))
        fitted_on = [name for spec, on in FITTED if spec == Spec.parse(candidate) for name in on]
        is_fitted = matches.index.isin(fitted_on, level="matrix")
        tested = matches[~is_fitted]
        fitted = matches[is_fitted]
        rows[method_name(column), method_name(candidate)] = {
            "Matches in test cells": claims.count(tested) if len(tested) > 0 else None,
            "Matches in fitted cells": claims.count(fitted) if len(fitted) > 0 else None,
        }
if rows:
    matching = pd.DataFrame(rows).T.rename_axis(["Column", "Candidate"])
    caption = (
        "How many of the iteration counts in each column of the paper's Table 4 a candidate matches "
        "to within a factor of two. A run that was stopped too early to tell is left out."
    )
    report.table("candidates", matching, caption)

# %% jupyter={"source_hidden": true}
# The candidates for the column "RBK", matrix by matrix
for_rbk = candidates.query("method == 'rbk'")
if len(for_rbk) > 0:
    cells = tables.summarise(for_rbk, "matrix", "candidate")
    stopped = "> " + cells["reached"].map("{:.0f}".format)
    table = tables.spread(
        cells["iterations"].astype(object).where(cells["converged"], stopped), "candidate"
    ).rename(columns=method_name)
    table.insert(
        0, "paper", published(4).query("method == 'rbk'")["iterations"].replace(np.inf, "Inf")
    )
    caption = (
        "The iterations in the paper's column for RBK, and those of each candidate for it. We stop "
        "RBK at the paper's limit, and GRBK once it has passed twice the paper's count."
    )
    report.table("candidates_rbk", table.rename_axis("Matrix"), caption)

# %% jupyter={"source_hidden": true}
# The time of the five halves, and of OBK-RCM, scaled up from their first steps
steps_of_halves = first_steps.query("method == 'five_halves'").set_index("matrix")
pace = steps_of_halves["seconds"] / steps_of_halves["iterations"]
seconds = halves_runs["iterations"] * halves_runs["matrix"].map(pace)
halves = halves_runs.assign(seconds=seconds, is_estimate=True)

main_runs = readings.as_in_paper(readings.optional(table_4, "table4"))
obk_rcm = readings.with_fresh_solves(main_runs, first_steps)
halves_pairs = tables.speedups(readings.joined([halves, obk_rcm]), "seconds", noise=True)

# The speed-ups against the other three baselines stay those of notebook 3.
main_timed = readings.as_in_paper(readings.optional(table_4, "fresh"))
main_fresh = readings.with_fresh_solves(main_runs, main_timed)
main_pairs = tables.speedups(main_fresh, "seconds", noise=True)
kept_pairs = main_pairs.query("method in ['rbk', 'rbk-k', 'grebk-k']")
pairs_with_halves = pd.concat([kept_pairs, halves_pairs])

# %% jupyter={"source_hidden": true}
# The five halves beside the paper's column for aRBK
if len(halves_pairs) > 0:
    papers_runs = readings.printed(4)
    papers_arbk = papers_runs.query("method == 'arbk'").set_index("matrix")
    papers_pairs = tables.speedups(papers_runs, "seconds").query("method == 'arbk'")
    our_cells = tables.summarise(halves, "matrix")
    our_pairs = halves_pairs.query("bound == ''")  # those in which both methods converged
    columns = {
        ("Iterations", "paper"): papers_arbk["iterations"],
        ("Iterations", "five halves"): tables.shown(our_cells, "iterations"),
        ("Speed-up", "paper"): papers_pairs.set_index("matrix")["ratio"],
        ("Speed-up", "five halves"): our_pairs.set_index("matrix")["ratio"],
    }
    caption = (
        "The paper's column for aRBK, and five random halves of the rows in turn. A speed-up is the "
        "time divided by that of OBK-RCM. Ours is estimated from ten iterations with fresh solves."
    )
    table = pd.DataFrame(columns).loc[halves["matrix"]].rename_axis("Matrix")
    report.table("candidates_arbk", table, caption)

# %% [markdown]
# ## Every claim
#
# We split a claim into *cases*, such as one baseline on one matrix, and count those that hold.
#
# | Verdict | Under our reading |
# | --- | --- |
# | ● replicated | At least three quarters of the cases hold. Where the paper says “in most cases”, over half must. For a theorem, all must. |
# | ◐ partly | At least a quarter of them hold. |
# | ✕ not replicated | Fewer hold. |
# | ✕ false | A theorem or an equation has a counterexample. |
# | ○ not testable | We have no case that could decide it. |
#
# A case is left out if a run that was cut short leaves it open, or if its times are within two standard errors of the
# bar. A baseline that never converges counts as slower, but stays out of a median.
#
# Claims 31 to 39 are about rectangular matrices. [Notebook 7](07_nonsquare.ipynb) explains their names, A1 to B8, our
# ways to generate them, and the two forms of the method, SOBK-RCM and UOBK-RCM. We draw each matrix five times. A count is
# the median of those, and each draw is a case of its own in a claim on speed. Claims 36 and 37 need runs to the paper's
# limit of iterations, and on B2, B4, B6 and B8 they rest on one draw.
#
# We set these bars ourselves, and some of them after we had seen runs. That is true of the bar for “in most cases”, of
# the control in claim 27, and of the demand in claim 36 that UOBK-RCM converge.

# %% jupyter={"source_hidden": true}
# All the claims
judged = claims.evidence(study.folder)
claims.warn_of_own_runs(study)
verdicts = claims.summary(judged)
caption = (
    "Every quantitative claim of Liang and Li, with our verdict under one reading of their paper, "
    "and the other readings that would change that verdict."
)
report.table("claims_appendix", verdicts, caption)

# %% [markdown]
# ## Table 4 under the other readings
#
# Most of these readings change one row of our reading, and two change only the baselines. “No inferred settings” gives
# GREBK(k) the shared $k$, and aRBK random blocks and its usual step. “Other inferred settings” gives RBK 15 blocks.
# Cyclic is our control, which takes blocks of consecutive rows in turn.
#
# The runs with another $k$, another $x_*$ or consecutive rows stop at notebook 3's time limit, `side_budget`. On a
# quicker machine more of them finish, which may change a verdict under one of those readings.
#
# `obk figures readings_table4` gives the claims under every reading, and likewise for
# the other notebooks' names.

# %% jupyter={"source_hidden": true}
# OBK-RCM's iterations, and its speed-ups, under each reading
if len(known) > 0:
    found = readings.of(table_4, "table4", timed=False)
    caption = "The iterations of OBK-RCM under each reading that changes them."
    report.table("readings_iterations", other_readings.iterations(found, "obk-rcm"), caption)
    caption = (
        "The cost of each method divided by that of OBK-RCM, under each reading. Each number is a "
        "median over the matrices that both solved."
    )
    report.table("readings_speedups", other_readings.speedups(table_4), caption)

# %% [markdown]
# ## Key numbers
#
# The first table is about the claim of “10 to 50 times”, on the runs of [notebook 3](03_table4.ipynb) with fresh solves.
# Those have 48 cases, and a count leaves out any whose speed-up lies within two standard errors of 10. We take that error
# from the spread of the repeats, and add 10% for a time that is estimated.

# %% jupyter={"source_hidden": true}
# What the tenfold leads rest on
is_tenfold = claims.at_least(main_pairs[main_pairs["method"].isin(BASELINES)], 10)
leads = main_pairs.loc[is_tenfold.index[is_tenfold]]
takes_one = main_runs.query("method == 'obk-rcm' and iterations == 1")["matrix"]
# We try the estimate of a time on the runs that we also measured to the end.
errors = 100 * (readings.estimate_checks(main_timed) - 1).abs()
report.key_numbers(
    {
        "Cases with a speed-up of 10 or more": is_tenfold,
        "Tenfold leads in which a time is an estimate": leads["is_estimate"],
        "Tenfold leads on the matrices that take one iteration": leads["matrix"].isin(takes_one),
        "Median error of an estimated time (%)": errors.median(),
        "Largest error of an estimated time (%)": errors.max(),
    }
)

# %% jupyter={"source_hidden": true}
# The count of each verdict
counts = verdicts["Verdict"].value_counts()
numbers = {"Claims": len(verdicts)}
for verdict in ("replicated", "partly", "not replicated", "false", "not testable"):
    numbers[f"Verdict: {verdict}"] = counts.get(verdict, 0)
numbers["Verdicts that another reading changes"] = (verdicts["Under other readings"] != "–").sum()
for (_, candidate), row in rows.items():
    numbers[f"Test cells that {candidate} matches"] = row["Matches in test cells"]
numbers["Median speed-up against the five halves"] = halves_pairs["ratio"].median()
tenfold = claims.count(claims.at_least(pairs_with_halves, 10))
numbers["Cases with a speed-up of 10 or more, with the five halves for aRBK"] = tenfold
report.key_numbers(numbers)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# **We cannot reproduce the paper's column for RBK, so the authors' program differs from each of our candidates.** Plain
# RBK matches 5 of 10 counts in its column. GRBK with five blocks matches the four cells that we fitted it on, but only
# 2 of 6 others, where plain RBK matches one more. GRBK with fifty blocks fits qpband and crystm03 closely. So the
# column may well be GRBK, with a number of blocks that changes from matrix to matrix, but we cannot test a reading that
# has a free setting for each cell.
#
# **The starting node of RCM does explain two of OBK-RCM's misses.** With SciPy's ordering, poli and poli_large come within
# a factor of two. On the other matrices it does no better than ours, so we keep ours.
#
# **The paper's column “aRBK” is probably not its Algorithm 3.** Five random halves in turn match 7 of 8 cells that played
# no part in choosing them, which no setting of Algorithm 3 that we tried comes near. The claims are about the algorithm
# that the paper prints, so we keep that one, and its settings are the weakest part of our reading. They are fitted on the
# whole column, they draw no samples, they solve linverse where the paper's aRBK does not, and they do not match Tables 7 and 9.
#
# **That column decides the verdict on “10 to 50 times”, which is close either way.** With the five halves in aRBK's
# place, OBK-RCM is 7.3 times faster than they are in the median. It then has a tenfold lead in 20 of 43 cases, which is
# still short of half. That count leaves out the five halves on linverse, where the paper prints no count for us to
# match. Even a tenfold lead there would not bring it to half. With no inferred settings for the baselines, the claim
# would narrowly be replicated.
