# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 9. What works on your matrix?
#
# Set `matrix` to a file or to a name in the SuiteSparse collection, and run all cells. The notebook shows
# the matrix's structure, compares the methods on $Ax = f$ with $f = Ax_*$, and recommends a $k$. Each run
# starts at zero and stops when $\|x - A^\dagger f\|^2 < 10^{-6}\,\|A^\dagger f\|^2$. From a shell:
#
# ```
# obk reproduce 09 -p matrix path/to/A.mtx
# ```

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrix = "poli"
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm", "obk-cg", "auto"]
ks = [2, 3, 4, 8, 16]
thr = 0.02
x_star = "gaussian"  # or "ones"
repeats = 3
seed = 0
time_budget = 5  # seconds a run

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import experiments, plots, problems, tables
from obk.workbook.published import method_name
from obk.workbook.study import Study

study = Study(
    "09_your_matrix", profile, out,
    matrix=matrix, methods=methods, ks=ks, thr=thr, x_star=x_star, repeats=repeats, seed=seed,
    time_budget=time_budget,
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# ## Structure
#
# The narrower the band after RCM, the less the blocks overlap.

# %%
(name,) = study.available("matrix", [p.matrix], stand_ins=1)
shape = study.measure("structure", experiments.structure, [name]).iloc[0]
figure, axes = plots.panels(2, height=2.8)
plots.spy(axes[0], shape["given"], f"as given, band {shape['before']}")
plots.spy(axes[1], shape["reordered"], f"after RCM, band {shape['after']}")
caption = f"{name}: {shape['rows']} × {shape['columns']}, with {shape['nonzeros']} nonzeros."
report.figure("matrix_structure", figure, caption)

# %% [markdown]
# ## The number of blocks
#
# We measure, because the paper's criterion does not predict the best $k$ ([notebook 4](04_k_selection.ipynb)).

# %%
shared = {"thr": [p.thr], "x_star": [p.x_star], "seed": p.seed, "time_budget": p.time_budget}
counts = sorted({min(count, int(shape["rows"])) for count in p.ks})
sweep = study.solve("sweep", [name], method=["obk-rcm"], k=counts, repeats=p.repeats, **shared)
cells = tables.summarise(sweep, "k")
figure, axes = plots.panels(2)
plots.against_k(axes, cells, name)
report.figure("matrix_blocks", figure, "OBK-RCM against k. A k that did not converge is left out.")

finished = cells[cells["converged"]]
best = int(finished["seconds"].idxmin()) if len(finished) else counts[0]
if len(finished):
    report.say(f"**Recommended for OBK-RCM: k = {best}**, the quickest of those tried.")
else:
    report.say("**No k converged within the budget.** Raise `time_budget`, or use `auto`.")

# %% [markdown]
# ## The methods
#
# The paper's five run at that $k$. `obk-cg` and `auto` are ours, and choose their own blocks.

# %%
frames = []
for method in p.methods:
    blocks = [None if method in ("auto", "obk-cg") else best]
    frames.append(
        study.solve(
            method, [name], method=[method], k=blocks, repeats=p.repeats, traced=1, **shared
        )
    )
runs = pd.concat(frames)
cells = tables.summarise(runs, "method")
headings = {
    "iterations": "IT",
    "projections": "Projections",
    "setup_seconds": "Set-up (s)",
    "seconds": "CPU (s)",
}
table = pd.DataFrame({heading: tables.shown(cells, column) for column, heading in headings.items()})
table["Blocks"] = runs.groupby("method")["choice"].first()
report.table(
    "matrix_methods", table.rename(method_name).rename_axis("Method"), f"The methods on {name}."
)

figure, (axis,) = plots.panels(narrow=True, height=3.2)
plots.convergence(axis, runs, name)
plots.legend_below(figure, columns=3)
report.figure("matrix_convergence", figure, "The first run of each method.")

# %% [markdown]
# ## What it means
#
# Choose by the CPU column: an iteration is a different amount of work in each method. If set-up is most of
# the time, a larger $k$ makes the blocks cheaper to factor. If the iterations are, try a smaller one. For
# real work the default needs no $k$, and `obk.Solver` keeps its set-up for many right-hand sides.
# Computed now, on a generated mesh:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
solver = obk.Solver(A)
for x_true in (np.ones(A.shape[1]), np.arange(A.shape[1])):
    result = solver.solve(A @ x_true)
    print(f"{result.status} after {result.iterations} iterations: {result.choice}")
