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
# the matrix's structure, compares the methods on $Ax = f$, and recommends a $k$. The right-hand side is the file
# `rhs`, or else the one stored with the matrix, or else $f = Ax_*$. Each run starts at zero and stops when $\|x - A^\dagger f\|^2 < 10^{-6}\,\|A^\dagger f\|^2$. From a shell:
#
# ```
# obk reproduce 09 -p matrix path/to/A.mtx -p rhs path/to/f.csv
# ```

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrix = "poli"
rhs = None  # a file, or "stored" to insist on the matrix's own
methods = [
    "rbk",
    "rbk-k",
    "grebk-k",
    "arbk",
    "obk-rcm",
    "obk-cg",
    "auto",
]  # or your own, as in "mine.py:name"
reference = None  # the method that speed-ups are measured against; None takes OBK-RCM
ks = [2, 3, 4, 8, 16]
thr = 0.02
theta = None  # of RBK(k) and GREBK(k); None takes 0.5
alpha = None  # aRBK's step; None takes 2k/(k + 1)
rse = 1e-6  # the tolerance
x_star = None  # "ones" or "gaussian", to make f from that even if one is stored
repeats = 3
seed = 0
time_budget = 5  # seconds a run
against = "seconds"  # or "iterations" or "projections", in the convergence plot

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Study, experiments, plots, problems, tables
from obk.workbook.published import method_name

study = Study("09_your_matrix", globals())
p, report = study.parameters, study.report

# %% [markdown]
# ## Structure
#
# The narrower the band after RCM, the less the blocks overlap.

# %%
(name,) = study.available("matrix", [p.matrix], stand_ins=1)
shape = study.measure("structure", experiments.structure, [name]).iloc[0]

# %% jupyter={"source_hidden": true}
# Show matrix_structure.
sketches = [
    (shape["given"], f"as given\nband {shape['before']}"),
    (shape["reordered"], f"after RCM\nband {shape['after']}"),
]
caption = f"{name}, {shape['rows']} × {shape['columns']} with {shape['nonzeros']} nonzeros, before and after reverse Cuthill–McKee (RCM)."
report.figure("matrix_structure", plots.patterns(sketches), f"{caption} {plots.SHADING}")

# %%
system = study.right_hand_side(name, p.rhs, p.x_star)

# %% [markdown]
# ## The number of blocks
#
# We measure, because the paper's criterion predicts the best $k$ only on some matrices ([notebook 4](04_k_selection.ipynb)).

# %%
shared = {"thr": [p.thr], "theta": [p.theta], "alpha": [p.alpha], "rse": [p.rse]}
shared |= {"seed": p.seed, "time_budget": p.time_budget, **system}
counts = sorted({min(count, int(shape["rows"])) for count in p.ks})
sweep = study.solve("sweep", [name], method=["obk-rcm"], k=counts, repeats=p.repeats, **shared)
cells = tables.summarise(sweep, "k")
finished = cells[cells["converged"]]
best = int(finished["seconds"].idxmin()) if len(finished) else counts[0]

# %% jupyter={"source_hidden": true}
# Show matrix_blocks.
figure, axes = plots.panels(2)
plots.against_k(axes, cells, "time")
axes[0].set_title("iterations")
caption = f"Mean iterations and time of OBK-RCM on {name}, for each k that converged."
report.figure("matrix_blocks", figure, f"{caption} {tables.setting(sweep, p.rse)}")
if len(finished):
    report.say(f"**Recommended for OBK-RCM: k = {best}**, the quickest of those tried.")
else:
    report.say("**No k converged within the budget.** Raise `time_budget`, or use `auto`.")

# %% [markdown]
# ## The methods
#
# The block methods run at that $k$. `obk-cg` and `auto` are ours, and choose their own blocks.

# %%
frames = []
for method in p.methods:
    blocks = [None if method.startswith(("auto", "obk-cg")) else best]
    frames.append(
        study.solve(
            method, [name], method=[method], k=blocks, repeats=p.repeats, traced=p.repeats, **shared
        )
    )
runs = pd.concat(frames)

# %% jupyter={"source_hidden": true}
# Show matrix_methods and matrix_convergence.
cells = tables.summarise(runs, "method")
headings = {
    "iterations": "IT",
    "projections": "Projections",
    "setup_seconds": "Set-up (s)",
    "seconds": "CPU (s)",
}
table = pd.DataFrame({heading: tables.shown(cells, column) for column, heading in headings.items()})
seconds = cells["seconds"].where(cells["converged"])
table[f"Over {method_name(p.reference)}"] = seconds / seconds[p.reference]
table["Blocks"] = runs.groupby("method")["choice"].first()
report.table(
    "matrix_methods",
    table.rename(method_name).rename_axis("Method"),
    f"The mean cost of each method on {name}, and its time over that of {method_name(p.reference)}. {tables.setting(runs, p.rse)}",
)

report.figure("matrix_convergence", *plots.median_curves(runs, None, p.against, p.rse))

# %%
study.finish()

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
