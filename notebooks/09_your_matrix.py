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
# **Set `matrix` below to a file or to a name in the SuiteSparse collection, run all cells, and read the key numbers at
# the end.** They name the quickest method, and the best number of blocks for OBK-RCM. The notebook also
# [shows and saves the solution](#The-solution). On our example, poli, the quickest is obk's default, `auto`.
#
# ## The experiment
#
# The right-hand side is the file `rhs`, or else the one stored with the matrix, or else $f = Ax_*$ for a chosen $x_*$.
# Each run starts at zero and stops when $\|x - A^\dagger f\|^2 < 10^{-6}\,\|A^\dagger f\|^2$. From a shell, it is:
#
# ```
# obk reproduce 09 -p matrix path/to/A.mtx -p rhs path/to/f.csv
# ```

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrix = "poli"
rhs = None  # a file, or "stored" to insist on the matrix's own
methods = [  # add any of obk's, or your own as "mine.py:name"
    "rbk",
    "rbk-k",
    "grebk-k",
    "arbk",
    "obk-rcm",
    "obk-cg",
    "auto",
]
reference = None  # the method that the others are compared with; None takes OBK-RCM
ks = [2, 3, 4, 8, 16]  # the numbers of blocks to try
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
theta = None  # how greedy RBK(k) and GREBK(k) are, from 0 to 1; None takes 0.5
alpha = None  # the length of aRBK's step; None takes 2k/(k + 1)
rse = 1e-6  # the tolerance
x_star = None  # "ones" or "gaussian", to make f from that even if one is stored
repeats = 3
seed = 0
time_budget = 5  # the time limit of a run, in seconds
against = "seconds"  # the x axis of the last figure; or "iterations" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
import numpy as np
import pandas as pd

import obk
from obk.io import write_vector
from obk.workbook import Comparison, Study, experiments, plots, problems, tables
from obk.workbook.published import method_name

study = Study("09_your_matrix", globals())
p = study.parameters
report = study.report

(name,) = study.available("matrix", [p.matrix], stand_ins=1)
shape = study.measure("structure", experiments.structure, [name]).iloc[0]
title = tables.problem_name(name)  # the matrix, under any label that you gave it
system = study.right_hand_side(name, p.rhs, p.x_star)

# %% [markdown]
# ## Its structure
#
# Reordering tries to bring the nonzeros into a narrow band, so that the blocks share few columns. That helps OBK-RCM
# most if the matrix comes badly numbered. On a well numbered one it can do harm, as [notebook 2](02_convergence.ipynb)
# shows.

# %% jupyter={"source_hidden": true}
# The nonzeros before and after RCM
panels = [
    (shape["given"], f"as given\nbandwidth {shape['before']}"),
    (shape["reordered"], f"after RCM\nbandwidth {shape['after']}"),
]
caption = (
    f"{title}, which is {shape['rows']} × {shape['columns']} with {shape['nonzeros']} nonzeros, "
    f"before and after reverse Cuthill–McKee (RCM). {plots.SHADING}"
)
report.figure("matrix_structure", plots.patterns(panels), caption)

# %% [markdown]
# ## The solution
#
# `obk.lstsq` finds $x = A^\dagger f$. That is the solution if there is just one, the shortest if there are many, and the
# best fit if there is none.


# %%
def solution(name: str, rhs: str | None, x_star: str | None) -> dict:
    A, f, _ = problems.system(name, x_star, rhs)
    result = obk.lstsq(A, f, rtol=1e-12)
    residual = np.linalg.norm(f - A @ result.x) / np.linalg.norm(f)
    # A record would keep only six digits of a number, so x goes in as its bytes.
    packed = {"bytes": result.x.tobytes().hex(), "type": result.x.dtype.str}
    return {"status": result.status, "residual": residual, **packed}


found = study.measure("solution", solution, [name], **system).iloc[0]
x = np.frombuffer(bytes.fromhex(found["bytes"]), found["type"])

# %% jupyter={"source_hidden": true}
# The entries of x
parts = {"real part": x.real, "imaginary part": x.imag} if np.iscomplexobj(x) else {None: x}
figure, (axis,) = plots.panels(height=2)
for (label, values), marker in zip(parts.items(), ".x", strict=False):
    size = 4 if len(x) < 100 else 1.5
    axis.plot(
        np.arange(1, len(x) + 1), values, marker, label=label, markersize=size, rasterized=True
    )
axis.set(xlabel="unknown", ylabel="its value in x")
axis.locator_params("x", integer=True)
plots.legend_below(figure)
caption = (
    f"The x that obk.lstsq gives for {title}. Its status is “{found['status']}”, and it leaves a "
    f"relative residual of {found['residual']:.1e}."
)
report.figure("matrix_solution", figure, caption)

# %% [markdown]
# The next cell saves every digit of $x$, with one entry on each line. Another ending, such as `.npy` or `.mtx`, gives that
# format.

# %% tags=["live"]
file = study.out / "solution.csv"
if found["status"] == "converged":
    write_vector(file, x)
    print(f"x is saved as {file.name}, beside the folder of the figures. It starts with", x[:3])
else:
    file.unlink(missing_ok=True)  # an earlier system's x must not pass for this one's
    print(f"x is not saved, since the solve ended as “{found['status']}”")

# %% [markdown]
# ## The number of blocks
#
# We measure it, because the paper's rule finds the best $k$ only on some matrices ([notebook 4](04_k_selection.ipynb)).

# %%
settings = {
    "thr": [p.thr],
    "theta": [p.theta],
    "alpha": [p.alpha],
    "rse": [p.rse],
    "repeats": p.repeats,
    "seed": p.seed,
    "time_budget": p.time_budget,
    **system,
}
counts = sorted({min(count, int(shape["rows"])) for count in p.ks})
sweep = study.solve("sweep", [name], method=["obk-rcm"], k=counts, **settings)

by_k = tables.summarise(sweep, "k")
finished = by_k.query("converged")
if len(finished) > 0:
    best = int(finished["seconds"].idxmin())
    report.say(f"**Recommended for OBK-RCM: k = {best}**, the quickest of those tried.")
else:
    best = counts[0]
    report.say("**No k converged within the time limit.** Raise `time_budget`, or use `auto`.")

# %% jupyter={"source_hidden": true}
# The iterations and the time at each k
figure, axes = plots.panels(2)
for axis, measure in zip(axes, ("iterations", "seconds"), strict=True):
    Comparison(sweep).against("k", measure, ax=axis, yscale="linear")
    axis.set(title="", ylim=0)
    plots.k_axis(axis, counts)
caption = (
    f"The iterations and the time of OBK-RCM on {title}, for each k that converged: the median, with "
    "a band between the quartiles."
)
report.figure("matrix_blocks", figure, f"{caption} {tables.setting(sweep, p.rse)}")

# %% [markdown]
# ## The methods
#
# The block methods run at that $k$. `obk-cg` and `auto` are ours, and make their own choices: the first accelerates
# Kaczmarz sweeps by conjugate gradients, and the second is the default of `obk.solve`. The last column says how each
# method cut the rows. For OBK-RCM, *Oclass* holds the blocks that found an orthogonal partner, and *Nclass* the others.
# For aRBK, a *sample* is a set of rows that it steps onto.

# %%
frames = []
for method in p.methods:
    blocks = None if method.startswith(("auto", "obk-cg")) else best
    frames.append(
        study.solve(method, [name], method=[method], k=[blocks], traced=p.repeats, **settings)
    )
runs = pd.concat(frames)

# %% jupyter={"source_hidden": true}
# The table of the methods, and their convergence
cells = tables.summarise(runs, "method")
headings = {
    "iterations": "IT",
    "projections": "Projections",
    "setup_seconds": "Set-up (s)",
    "seconds": "CPU (s)",
}
table = pd.DataFrame({heading: tables.shown(cells, column) for column, heading in headings.items()})
seconds = cells["seconds"].where(cells["converged"])
table[f"Time / {method_name(p.reference)}'s"] = seconds / seconds[p.reference]
table["Blocks"] = runs.groupby("method")["choice"].first()
caption = f"The mean cost of each method on {title}. {tables.setting(runs)}"
table = table.rename(method_name).rename_axis("Method")
report.table("matrix_methods", table, caption, notes=tables.iteration_sizes(runs))

Comparison(runs).show_convergence(report, "matrix_convergence", p.against)

# %% [markdown]
# For real work the default needs no $k$, and `obk.Solver` keeps its set-up for many right-hand sides. Here it is on a
# generated mesh, computed now:

# %% tags=["live"]
A = problems.matrix("generated:mesh")
solver = obk.Solver(A)
for x_true in (np.ones(A.shape[1]), np.arange(A.shape[1])):
    result = solver.solve(A @ x_true)
    print(f"{result.status} after {result.iterations} iterations: {result.choice}")

# %% [markdown]
# ## Key numbers

# %%
ranking = seconds.dropna().sort_values()
report.key_numbers(
    {
        "The quickest method": method_name(ranking.index[0]) if len(ranking) > 0 else None,
        "Its time (ms)": 1000 * ranking.min(),
        "The best k for OBK-RCM": best if len(finished) > 0 else None,
    }
)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# Times of a few milliseconds are noisy, so raise `repeats` before you trust a small lead. Choose by time, since an
# iteration is a different amount of work in each method. A larger $k$ usually needs more iterations, and pays only if
# it cuts the set-up by more. On poli the set-up hardly changes with $k$, so the smallest wins. Another right-hand side
# can change the ranking.
