# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Is OBK-RCM faster than the four baselines?
#
# This is the paper's main experiment: Tables 3 and 4 and Figure 5. All five methods repeat the step
# $x \leftarrow x + A_i^\dagger(f_i - A_i x)$ on blocks of rows. They differ in the blocks and their order.
#
# | Method | Blocks | One iteration | Source, as the paper cites it |
# | --- | --- | --- | --- |
# | RBK | $k$ random sets of rows | one block, drawn uniformly | Needell et al. [13, 14] |
# | RBK(k) | K-means clusters of the rows of $[A\ f]$ | one block, drawn from those whose centroid equation is most violated | Jiang et al., 2022 [15] |
# | GREBK(k) | K-means clusters of the scaled initial residual | as RBK(k) | Zheng et al., 2024 [17] |
# | aRBK | $k$ random sets of rows | all $k$ steps from the same point, averaged | Zhang et al., 2024 [19] |
# | OBK-RCM | $k$ runs of consecutive rows after RCM | all $k$ blocks: the nearly orthogonal pairs, then the rest | |
# | Cyclic | $k$ runs of rows as they come | all $k$ blocks in turn | our control, not in the paper |
#
# A run starts at $x = 0$ and stops, by default, when $\mathrm{RSE} = \|x - x_*\|^2/\|x_*\|^2 < 10^{-6}$. IT is its number
# of iterations, and CPU its seconds of set-up and iterations. The methods share one projection engine and
# one thread. The [overview](00_overview.ipynb) lists the readings of what the paper leaves open.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the collection, or files; None takes the profile's value
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm", "cyclic"]  # or "mine.py:name"
reference = None  # the method that speed-ups are measured against; None takes OBK-RCM
k = None  # None takes the paper's k where it states one, and 2 elsewhere
ks = None  # other values of k; None takes the profile's
costs = ["factored", "fresh"]  # of a projection; "factored" alone leaves fresh solves out
groups = ["random", "consecutive"]  # of the rows in RBK and aRBK; Table 4 takes the first
inferred = None  # other settings of the baselines; None takes those that are explained below
thr = 0.02
theta = None  # of RBK(k) and GREBK(k); None takes 0.5
alpha = None  # aRBK's step; None takes 2k/(k + 1)
rse = 1e-6  # the tolerance
x_star = "ones"  # or "gaussian": the vector that f is made from
repeats = None
seed = 0
time_budget = None  # seconds a run; the paper profile has no limit
side_budget = None  # seconds a run under the other readings
drawn = None  # the matrices of Figure 5; None takes the paper's two
against = "seconds"  # or "iterations" or "projections"

# %%
import contextlib

import numpy as np
import pandas as pd
from obk.workbook.formatting import text
from scipy.sparse import linalg

import obk
from obk.workbook import Study, claims, plots, problems, readings, tables
from obk.workbook.published import INFERRED, as_printed, method_name, published

everything = list(published(3).index)
lighter = list(published(3).query("nonzeros < 500_000").index)
study = Study(
    "03_table4", globals(),
    quick={"matrices": lighter, "ks": [8], "repeats": 1, "time_budget": 1, "side_budget": 0.25,
           "inferred": INFERRED},
    paper={"matrices": everything, "ks": [4, 8, 16], "repeats": 10, "time_budget": np.inf,
           "side_budget": 5, "inferred": INFERRED},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# The five methods on a small generated mesh, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
x_true = np.ones(A.shape[1])
for method in ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]:
    result = obk.solve(A, A @ x_true, method=method, k=4, x_true=x_true)
    print(f"{method:8} {result.iterations:5} iterations, RSE {result.history[-1]:.2e}")

# %% [markdown]
# ## The matrices
#
# `torsion1` duplicates `obstclae` in the collection, so either file serves.


# %%
def facts(name: str, largest_factored: int) -> dict:
    A, condition = problems.matrix(name), None
    if A.shape[0] == A.shape[1] > 20 and A.nnz <= largest_factored:
        with contextlib.suppress(RuntimeError):  # a singular matrix has no condition number
            lu = linalg.splu(A.tocsc())
            inverse = linalg.LinearOperator(
                A.shape, lu.solve, lambda v: lu.solve(v, "H"), dtype=A.dtype
            )
            options = {"k": 1, "tol": 1e-2, "rng": 0, "return_singular_vectors": False}
            scale = abs(A.data).max()
            condition = (
                linalg.svds(A / scale, **options) * linalg.svds(inverse * scale, **options)
            )[0]
    density = 100 * A.nnz / A.shape[0] / A.shape[1]
    return {
        "rows": A.shape[0],
        "nonzeros": A.nnz,
        "condition": condition,
        "density_percent": density,
    }


names = study.available("matrices", p.matrices)
sizes = study.measure("facts", facts, names, largest_factored=[study.pick(10**5, 10**6)])

# %% jupyter={"source_hidden": true}
# Show table03.
asked = [problems.canonical(name) for name in p.matrices]
paper = as_printed(published(3).query("matrix in @asked"))
sources = {"paper": paper, "ours": sizes.set_index("matrix")[paper.columns].astype(object)}
headings = ["m", "Nonzeros", "Cond", "Density (%)"]
table = pd.concat({source: t.set_axis(headings, axis=1) for source, t in sources.items()}, axis=1)
caption = "The test matrices, of m rows, as the paper lists them and as we find them."
report.table(
    "table03", table.rename_axis("Matrix"), f"{caption} Cond is the condition number in the 2-norm."
)

# %% [markdown]
# ## Table 4
#
# Here each block is factored once. The paper's seconds are MATLAB's, so compare ratios within a row, and never its
# seconds with ours.

# %%
setting = {
    "k": [readings.block_counts(names, p.k)], "x_star": [p.x_star], "thr": [p.thr], "theta": [p.theta],
    "alpha": [p.alpha], "groups": [None if p.groups[0] == "random" else p.groups[0]], "rse": [p.rse],
    "seed": p.seed,
}  # fmt: skip
runs = study.solve(
    "table4", names, method=p.methods, repeats=p.repeats, traced=p.repeats,
    time_budget=p.time_budget, **setting,
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show table04.
labels, sentence = {name: (name, "ours") for name in [*asked, *names]}, tables.setting(runs, p.rse)
caption = f"Iterations and CPU seconds, with each block factored once. {sentence}"
report.results("table04", tables.beside_paper(runs, published(4), labels), caption)

# %% jupyter={"source_hidden": true}
# Show figure05.
two = [name for name in ("poli", "torsion1") if name in names] or names[:2]
report.figure("figure05", *plots.median_curves(runs, p.drawn or two, p.against, p.rse))

# %% [markdown]
# ## With a fresh solve at every step
#
# The paper names MATLAB's `lsqminnorm`, but not where it is called. If every step calls it, no factor is kept. With
# `afresh`, our methods likewise cut out, order and factor the block at every step. The iterates are the same, and
# the time now follows the number of projections. A run that outlasts `side_budget` is estimated: its set-up, plus
# the projections that it needs times the seconds that one took. The quick profile leaves the larger matrices out
# from here on.

# %%
swept = list(sizes["matrix"][sizes["nonzeros"] <= study.pick(25_000, np.inf)]) or names[:1]
budget, afresh = min(p.side_budget, p.time_budget), {"afresh": [True], **setting}

# %%
timed = study.solve(
    "fresh", swept * ("fresh" in p.costs), method=readings.taking("afresh", p.methods),
    repeats=min(p.repeats, 3), traced=3, time_budget=budget, **afresh,
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show table04_fresh.
if len(fresh := readings.with_fresh_solves(runs, timed)):
    table = tables.beside_paper(
        fresh, published(4), {name: labels[name] for name in fresh["matrix"]}
    )
    caption = f"Iterations and CPU seconds, with a fresh solve at every step, timed in up to {min(p.repeats, 3)} runs of {budget:g} s. A measured cell is the mean of those runs alone."
    report.results("table04_fresh", table, f"{caption} {sentence}")
if len(checks := readings.estimate_checks(timed)):
    report.say(
        f"**A check of the estimate.** On the {len(checks)} runs that were timed whole and made at least 4k steps, "
        f"the estimate from the first k steps alone, over the measured time, is: {claims.span(checks)}."
    )

# %% [markdown]
# ## The other readings
#
# Each changes one thing from Table 4, and all but the inferred baselines stop at `side_budget`. The *inferred* baselines come from the paper's own numbers:
#
# - **Their k** is worked out from the row of bcsstm39: one value each, beside the sweep over `ks`. That matrix is diagonal, so a method is
#   done once it has visited every block. The paper prints 2 iterations for RBK(k) and 10 for GREBK(k), and 50 for
#   RBK, which is what drawing 15 blocks at random takes on average. Every other row tests these values.
# - **aRBK on consecutive rows with α = 1.8** is one of 18 settings that were tried against Table 4. So its cells
#   here count as fitted, and only [Tables 7 and 9](07_nonsquare.ipynb) test it.

# %%
compared = [method for method in p.methods if method != "cyclic"] or p.methods
side = setting | {"repeats": min(p.repeats, 2), "time_budget": budget}
other = "gaussian" if p.x_star == "ones" else "ones"
by_x = study.solve("x_star", swept, method=compared, **side | {"x_star": [other]})
by_k = study.solve("k", swept, method=compared, **side | {"k": p.ks})

# %%
stated = [name for name, count in setting["k"][0].items() if not p.k and count != 2]
study.solve("one k", stated, method=compared, **side | {"k": [2]})
regrouped = [method for method in ("rbk", "arbk") if method in p.methods]
study.solve("groups", swept, method=regrouped, **side | {"groups": p.groups[1:]})
variants = readings.variants(p.inferred, p.methods)
study.solve(
    "inferred", swept, method=variants, **side | {"time_budget": study.pick(budget, p.time_budget)}
)
timed_variants = study.solve(
    "inferred, fresh", swept * ("fresh" in p.costs), method=variants, traced=1,
    time_budget=budget / 2, **afresh,
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show a sensitivity table for each method.
found = readings.of(study.records.frame, "table4", timed=False)
limits = (
    f"{sentence} Another k, x* or grouping has {side['repeats']} of those runs, with {tables.budget(budget)}."
    + f" The inferred baselines have {side['repeats']} too." * bool(variants)
)
for method in dict.fromkeys([p.reference, *compared]):
    table = tables.spread(
        tables.shown(readings.iterations_by_reading(found, method), "iterations"), "reading"
    )
    printed = published(4).query("method == @method")["iterations"].astype(object)
    table.insert(0, "paper", printed.replace(np.inf, "Inf").reindex(table.index))
    caption = f"Iterations of {method_name(method)} under each reading that changes them. {limits}"
    if method == p.reference:
        report.table("sensitivity_iterations", table.rename_axis("Matrix"), caption)
    elif method in set(published(4)["method"]):
        report.table(f"sensitivity_{method}", table.rename_axis("Matrix"), caption)

# %% [markdown]
# ## Speed-ups
#
# An iteration of OBK-RCM, aRBK or the control is $k$ projections and one of the others is a single projection, so
# projections are the fairer count.

# %% jupyter={"source_hidden": true}
# Show speedups.
found = readings.of(study.records.frame, "table4", timed=True)
sources = {
    "time, in the paper": (readings.printed(4).query("matrix in @names"), "seconds", "obk-rcm")
}
sources |= {
    f"time, {cost}": (found[cost], "seconds", p.reference)
    for cost in (readings.FRESH, readings.FACTORED)
    if cost in found
}
sources |= {"projections": (runs, "projections", p.reference)}
figure, axes = plots.panels(
    len(sources), 2, height=0.7 + 0.2 * len(names), least=27, sharey=True, sharex=True
)
for axis, (title, (own, measure, subject)) in zip(axes, sources.items(), strict=True):
    plots.ratios(axis, tables.speedups(own, measure, reference=subject), "matrix", names)
    axis.set(title=title, xlabel=plots.literal(f"over {method_name(subject)}'s"))
    if measure == "seconds":
        axis.axvspan(10, 50, color="0.92", zorder=0, label="claimed")
plots.log_scale(axes[-1], "x")
plots.legend_below(figure)
caption = (
    f"Each method's cost over that of {method_name(p.reference)}, which wins right of the line. The first panel is the paper's "
    f"Table 4, over OBK-RCM, and the others are ours.{readings.note(found)} {sentence}"
)
report.figure("speedups", figure, caption)

# %% jupyter={"source_hidden": true}
# Show sensitivity_speedups.
means, measures = {}, {"Iterations": "iterations", "Projections": "projections", "Time": "seconds"}
for reading, own in found.items():
    pairs = {
        heading: tables.speedups(own, m, reference=p.reference) for heading, m in measures.items()
    }
    own = own.sort_values("method", key=lambda methods: methods.map(p.methods.index))
    for method, cells in tables.summarise(own, "method", "matrix").groupby("method", sort=False):
        means[reading, method_name(method)] = {
            "Converged": f"{cells['converged'].sum()} of {len(cells)}"
        } | {
            heading: tables.mean_speedup(each[each["method"] == method])
            for heading, each in pairs.items()
        }
caption = (
    f"Each method over {method_name(p.reference)}, under each reading: geometric means over the matrices where both converged."
    f"{readings.note(found)} {limits}"
)
report.table(
    "sensitivity_speedups", pd.DataFrame(means).T.rename_axis(["Reading", "Method"]), caption
)


def gain(own: pd.DataFrame, measure: str = "seconds") -> float:
    return tables.mean_speedup(
        tables.speedups(
            own[own["method"].isin([*compared, p.reference])], measure, reference=p.reference
        )
    )


gains = {cost: gain(found[cost]) for cost in (readings.FACTORED, readings.FRESH) if cost in found}
report.numbers(
    matrixCount=len(names), cpuSpeedup=gain(runs), cpuSpeedupFresh=gains.get(readings.FRESH, np.nan),
    iterationRatio=gain(runs, "iterations"), projectionRatio=gain(runs, "projections"),
)  # fmt: skip
control = tables.speedups(runs, "projections", reference=p.reference).query(
    "method == 'cyclic' and bound == ''"
)["ratio"]
cases = tables.speedups(runs, "seconds", reference=p.reference).query("bound == ''")
theirs = tables.speedups(readings.printed(4), "seconds", reference=p.reference)
theirs = theirs.merge(cases[["matrix", "method"]])
report.say(
    (
        f"**In geometric means**, the baselines need {text(gain(runs, 'projections'), 2)} times the projections of "
        f"{method_name(p.reference)}. Their time over its is {'; '.join(f'{text(g, 2)} ({cost}{readings.estimated(found[cost])})' for cost, g in gains.items())}. "
    )
    * bool(gain(runs) > 0)
    + f"The paper's table has {len(theirs)} of those cases, and gives {text(tables.mean_speedup(theirs), 2)} on them. "
    * bool(len(theirs))
    + f"Plain cyclic blocks need fewer projections on {(control < 1).sum()} of {len(control)} matrices, and more on {(control > 1).sum()}."
    * bool(len(control))
)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **OBK-RCM's own column replicates**, once crystm03 has the paper's $k$. GREBK(k)'s and aRBK's columns come closer
# with the inferred settings, but no one $k$ fits RBK or RBK(k).
#
# **How large the gain is depends on what a projection costs.** With each block factored once, an easy system's time
# is mostly set-up, which every method pays. With a fresh solve at every step, time follows the projections, and the
# claimed gain holds in about half of the cases, counting `linverse`, which no baseline solves. Factoring once is the quicker way to run every one of these methods.
#
# **The gain is large against random blocks, and small against K-means blocks.** With two clusters, K-means often
# puts nearly every row in one of them, which makes a step almost a direct solve. The paper's GREBK(k) probably had
# more blocks.
#
# **Much of the gain comes from consecutive blocks.** RBK and aRBK solve `linverse` too once their groups are consecutive
# rows. The control, which has neither RCM nor pairing, needs fewer projections than OBK-RCM on about half of these
# matrices, but far more on `poli`, `Muu` and `qpband`. Its loss on `linverse` is an accident: it gives the odd row to the first
# block and OBK-RCM to the last, and [cut alike](02_convergence.ipynb) they tie.
