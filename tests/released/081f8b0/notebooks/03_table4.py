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
# | Method | Blocks | One iteration |
# | --- | --- | --- |
# | RBK | $k$ random sets of rows | one block, drawn uniformly |
# | RBK(k) | K-means clusters of the rows of $[A\ f]$ | one block, drawn from those whose centroid equation is most violated |
# | GREBK(k) | K-means clusters of the scaled initial residual | as RBK(k) |
# | aRBK | $k$ random sets of rows | all $k$ steps from the same point, averaged |
# | OBK-RCM | $k$ runs of consecutive rows after RCM | all $k$ blocks: the nearly orthogonal pairs, then the rest |
#
# A run starts at $x = 0$ and stops when $\mathrm{RSE} = \|x - x_*\|^2/\|x_*\|^2 < 10^{-6}$. IT is its number
# of iterations, and CPU its seconds of set-up and iterations. The methods share one projection engine,
# one thread and one $k$. The [overview](00_overview.ipynb) lists what we had to assume.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the collection, or files; None takes the paper's 15
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
k = 2
ks = None  # other values of k, for the sensitivity study; None takes the profile's
thr = 0.02
x_star = "ones"  # or "gaussian": the vector that f is made from
repeats = None
seed = 0
time_budget = None  # seconds a run, or inf; the sensitivity study gets a quarter of it

# %%
import contextlib

import numpy as np
import pandas as pd
from scipy.sparse import linalg

import obk
from obk.workbook import claims, plots, problems, tables
from obk.workbook.published import as_printed, method_name, published
from obk.workbook.study import Study

everything = list(published(3).index)
study = Study(
    "03_table4", profile, out,
    matrices=matrices, methods=methods, k=k, ks=ks, thr=thr, x_star=x_star, repeats=repeats,
    seed=seed, time_budget=time_budget,
    quick={"matrices": everything, "ks": [8], "repeats": 1, "time_budget": 4},
    paper={"matrices": everything, "ks": [4, 8, 16], "repeats": 10, "time_budget": 20},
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
asked = [problems.canonical(name) for name in p.matrices]
ours = study.measure("facts", facts, names, largest_factored=[study.pick(10**5, 10**6)])
paper = as_printed(published(3).query("matrix in @asked"))
ours = ours.set_index("matrix")[paper.columns].astype(object)
headings = ["m", "Nonzeros", "Cond", "Density (%)"]
sources = {"paper": paper, "ours": ours}
table = pd.concat({source: t.set_axis(headings, axis=1) for source, t in sources.items()}, axis=1)
report.table("table03", table.rename_axis("Matrix"), "The test matrices. Cond is in the 2-norm.")

# %% [markdown]
# ## Table 4
#
# "Inf" is the paper's limit of 500 000 iterations. "Timed out" is our time budget, and says less. The
# paper's seconds are MATLAB's, which solves a least-squares problem afresh at every step; compare ratios
# within a row, and never the paper's seconds with ours.

# %%
shared = {"method": p.methods, "thr": [p.thr], "seed": p.seed}
runs = study.solve(
    "table4", names, k=[p.k], x_star=[p.x_star], repeats=p.repeats, traced=1,
    time_budget=p.time_budget, **shared,
)  # fmt: skip
caption = (
    f"Iterations and CPU seconds. Ours: k = {p.k}, mean of {p.repeats}, {p.time_budget:g} s a run."
)
labels = {name: (name, "ours") for name in [*asked, *names]}
report.table("table04", tables.beside_paper(runs, published(4), labels), caption)

# %%
drawn = [name for name in ("poli", "torsion1") if name in names] or names[:2]
figure, axes = plots.panels(len(drawn), height=2.7)
for axis, name in zip(axes, drawn, strict=True):
    plots.convergence(axis, runs[runs["matrix"] == name], name)
plots.legend_below(figure)
report.figure(
    "figure05", figure, "The first run of each method. A curve starts after one iteration."
)

# %% [markdown]
# ## Speed-ups
#
# An iteration of OBK-RCM or aRBK is $k$ projections and one of the others is a single projection, so
# projections are the fairer count.

# %%
figure, axes = plots.panels(2, height=1.1 + 0.22 * len(names), sharey=True)
for axis, measure in zip(axes, ["projections", "seconds"], strict=True):
    pairs = tables.speedups(runs, measure)
    for number, (method, own) in enumerate(pairs.groupby("method", sort=False)):
        rows = np.array([names.index(name) for name in own["matrix"]]) + 0.13 * (number - 1.5)
        exact = (own["bound"] == "").to_numpy()
        axis.plot(own["ratio"][exact], rows[exact], linestyle="", **plots.look(method))
        hollow = plots.look(method) | {"label": None, "fillstyle": "none"}
        axis.plot(own["ratio"][~exact], rows[~exact], linestyle="", **hollow)
    axis.axvline(1, color=plots.BLUE)
    axis.set_xlabel(f"{measure} over OBK-RCM's")
    plots.log_scale(axis, "x")
axes[1].axvspan(10, 50, color="0.92", label="claimed")
axes[0].set(
    yticks=range(len(names)), yticklabels=map(plots.literal, names), ylim=(len(names) - 0.5, -0.5)
)
plots.legend_below(figure)
report.figure("speedups", figure, "Right of the line, OBK-RCM wins. A hollow mark is only a bound.")

# %% [markdown]
# ## Sensitivity to x* and k
#
# The paper gives neither. The quick profile leaves the larger matrices out of this part.

# %%
swept = [row.Index for row in ours.itertuples() if row.nonzeros <= study.pick(25_000, np.inf)]
swept, other = swept or names[:1], "gaussian" if p.x_star == "ones" else "ones"
shared |= {"repeats": min(p.repeats, 2), "time_budget": p.time_budget / 4}
by_x = study.solve("x_star", swept, k=[p.k], x_star=[other], **shared)
by_k = study.solve("k", swept, k=p.ks, x_star=[p.x_star], **shared)

every = pd.concat([runs, by_x, by_k[by_k["k"] != p.k]])
every["Setting"] = "k = " + every["k"].astype(str) + ", " + every["x_star"]
cells = tables.summarise(every, "method", "matrix", "Setting")
subject = "obk-rcm" if "obk-rcm" in p.methods else p.methods[0]
table = tables.spread(tables.shown(cells.loc[subject], "iterations"), "Setting").rename_axis(
    "Matrix"
)
report.table(
    "sensitivity_iterations", table, f"Iterations of {method_name(subject)} for each k and x*."
)

# %%
summary = {}
for setting, own in every.groupby("Setting", sort=False):
    for method in p.methods:
        key = setting, method_name(method)
        finished = cells.loc[method].xs(setting, level="Setting")["converged"]
        summary[key] = {"Converged": f"{finished.sum()} of {len(finished)}"}
        for measure in ("iterations", "projections", "seconds"):
            pairs = tables.speedups(own, measure)
            summary[key][measure.capitalize()] = tables.mean_speedup(
                pairs[pairs["method"] == method]
            )
table = pd.DataFrame(summary).T.rename_axis(["Setting", "Method"])
caption = "Each method over OBK-RCM: geometric means over the matrices where both converged."
report.table("sensitivity_speedups", table, caption)
report.numbers(
    matrixCount=len(names),
    cpuSpeedup=tables.mean_speedup(tables.speedups(runs, "seconds")),
    iterationRatio=tables.mean_speedup(tables.speedups(runs, "iterations")),
    projectionRatio=tables.mean_speedup(tables.speedups(runs, "projections")),
)

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **OBK-RCM's own column largely replicates.** Eight of the twelve iteration counts are within a
# factor 2 of the paper's, and those of `Muu`, `qpband`, `linverse` and `jagmesh4` are equal.
# `crystm03` needs the paper's $k = 3$ for its single iteration ([notebook
# 4](04_k_selection.ipynb)). The baselines' counts do not replicate, which is no surprise when the
# paper gives neither their $k$ nor their parameters. Our aRBK is mostly far slower than the
# paper's, whose groups may not have been random.
#
# **It is usually the fastest, but by 2 to 3 times, not 10 to 50.** The median is 2.2 and the
# geometric mean 2.9. The large gains are real against RBK and aRBK, whose random blocks cut through
# everything: they need 20 to 30 times the projections. Against the two K-means methods the mean
# gain in time is 1.4 times, and OBK-RCM loses on several matrices. On `linverse` it stands alone.
# Part of the gap to the paper is our engine. We factor each block once, so on easy systems the time
# is mostly set-up, which all five methods pay. With a fresh solve at every step, as in the paper,
# time would follow the count of projections.
#
# **The choice of $x_*$ matters.** With $x_* = \mathbf{1}$, $f$ holds the row sums, and clustering
# on it sorts the rows by their place in a mesh. That flatters GREBK(k), which solves `blckhole` in
# about one step. With a Gaussian $x_*$ the K-means methods fall further behind, but OBK-RCM itself
# times out on `blckhole` and `jagmesh4`. At $k = 4$, 8 and 16 it never needs fewer iterations than
# at 2, and its lead in time is much the same.
