# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 10. How good is your method?
#
# **Put it in place of our example below, and run all cells.** The notebook notices the edit, runs what has changed,
# and writes a table and figures for a manuscript to `results/quick/figures`. Our example always takes the block with
# the largest residual. It is quicker than OBK-RCM on 4 of 4 matrices, but so is the plain Cyclic, on 4 of 4.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the collection, or files; None takes the profile's value
methods = [
    "max_residual",
    "max_residual(relax=1.4)",
    "obk-rcm",
    "cyclic",
    "grebk-k",
    "kaczmarz",
]
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = 8
x_star = "gaussian"  # or "ones": the vector that f is made from
rse = 1e-6  # the tolerance
repeats = None
seed = 0
time_budget = None  # the time limit of a run, in seconds
drawn = None  # the matrices of the convergence plot; None takes all
against = "seconds"  # or "iterations", "epochs" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %% [markdown]
# ## The method
#
# A method is a generator function of $A$ (in CSR form), $f$ and the starting $x$. It yields $x$ after each
# iteration. It gets `k`, a seeded `rng` and its own options if it declares them. `obk.Blocks` factors any sets
# of rows once, and then takes the step $x \leftarrow x + B^\dagger(f_B - Bx)$ in compiled code.
#
# This one always projects onto the block with the largest residual. Finding that block reads every row, so it
# yields that number of rows beside $x$.

# %%
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

import obk


def max_residual(A: csr_array, f: np.ndarray, x: np.ndarray, k: int, relax: float = 1) -> Iterator:
    blocks = obk.Blocks(A, np.array_split(np.arange(A.shape[0]), k))
    while True:
        r = f - A @ x
        worst = np.argmax([np.linalg.norm(r[rows]) for rows in blocks.rows])
        yield blocks.project(worst, f, x, relax), len(f)


# %% [markdown]
# Check it first against an answer that owes nothing to it. `obk.solve` supplies the stopping test, the clock
# and the count of projections.

# %% tags=["live"]
A = obk.workbook.generators.convection_diffusion((12, 12), peclet=0.3, reaction=0.5)[:100]
f = A @ np.arange(144)
result = obk.solve(A, f, method=max_residual, k=4)
print(f"{result.status} after {result.projections} projections")
print("it is the solution of least norm:", np.allclose(result.x, np.linalg.pinv(A.toarray()) @ f))

# %% [markdown]
# ## Against the others
#
# `methods` may name obk's own, a function of this notebook, or one in a file, as in `mine.py:name`. Options go in
# brackets, so one table can compare settings. Each run is recorded under a digest of its problem, its options and
# its code, so an edit repeats it. The table's last column is each method's time divided by the reference's, so below 1
# it is the quicker.

# %%
from collections.abc import Callable
from functools import partial

from scipy.ndimage import gaussian_filter

from obk.workbook import Comparison, Study, claims, plots, tables
from obk.workbook.measuring import tomography
from obk.workbook.published import method_name

QUICK = {"matrices": ["ex29", "Muu"], "repeats": 2, "time_budget": 2}
PAPER = {"matrices": ["ex29", "Muu", "crystm03", "torsion1"], "repeats": 10, "time_budget": 10}
study = Study("10_your_method", globals(), quick=QUICK, paper=PAPER)
p = study.parameters

runs = study.solve(
    "runs",
    study.available("matrices", p.matrices, stand_ins=2),
    method=p.methods,
    k=[p.k],
    x_star=[p.x_star],
    rse=[p.rse],
    repeats=p.repeats,
    traced=p.repeats,
    seed=p.seed,
    time_budget=p.time_budget,
)
speedups = tables.speedups(runs, "seconds", reference=p.reference)
Comparison(runs, p.reference, p.rse).show(study.report, "method", p.against, p.drawn)

# %% [markdown]
# ## Random problems
#
# Most papers on Kaczmarz methods draw a new dense problem for each trial, and count *epochs*: one epoch is $m$ rows
# read, so it is [nearly the same work](../docs/methods.md#epochs) for every method. A problem is a function too. It
# takes a random generator, and returns $A$, $f$ and the true $x$. The usual families are built in. Of the next three
# experiments, the first and the last use those, and the second defines its own.
# [The manual](../docs/methods.md#recent-baselines) has the formula of each method.
#
# ### How much does momentum help?
#
# Momentum adds $\beta$ times the last step to each new one. `sweep` runs every value of an option. The rows of the
# coherent matrix are nearly parallel, which makes it hard. We try two methods that average steps onto single rows: FDBK
# takes the rows with large residuals, and RaBK, which is not the paper's aRBK, takes a random sample. In the recorded
# runs, momentum gains much only for FDBK on the coherent matrix, and too much of it slows or stops both methods on the
# Gaussian one.

# %%
families = ["generated:gaussian(m=500, n=100)", "generated:coherent(m=500, n=100)"]
runs = study.solve(
    "momentum",
    families,
    method=["fdbk", "rabk"],
    sweep={"momentum": [0, 0.2, 0.4, 0.6, 0.8]},
    repeats=p.repeats,
    time_budget=p.time_budget,
)
momentum = Comparison(runs)

figure, axes = plots.panels(2, columns=1, height=1.8, narrow=True)
momentum.against("momentum", "epochs", ax=axes)
caption = (
    "The cost of two averaged block methods against their momentum: medians and quartiles. "
    "Where a point is missing, a run did not converge."
)
study.report.figure("method_momentum", figure, f"{caption} {momentum.setting()}")

# %% [markdown]
# ### What if some of the data are wrong?
#
# Here a tenth of the entries of $f$ are far off, so the system has no solution. Every run lasts 20 epochs, and its
# error is measured against the planted $x$. The level at which a curve settles is that method's *error floor*. RK is
# randomized Kaczmarz. REK extends it to find the least-squares solution, and Quantile RK skips the rows whose residuals
# are suspiciously large.


# %%
def corrupted(rng: np.random.Generator, m: int = 2000, share: float = 0.1) -> tuple:
    A = rng.standard_normal((m, 50))
    x = rng.standard_normal(50)
    f = A @ x
    f[: int(share * m)] += 10
    return A, f, x


every_run = {"repeats": p.repeats, "traced": p.repeats, "time_budget": p.time_budget}
runs = study.solve("floors", [corrupted], method=["rk", "rek", "qrk"], max_epochs=[20], **every_run)
floors = Comparison(runs)

caption = (
    "The error on 2000 × 50 Gaussian systems with a tenth of f corrupted: medians and quartiles."
)
study.report.figure("method_floors", floors.convergence("epochs"), f"{caption} {floors.setting()}")

# %% [markdown]
# ### A new block at each step
#
# `obk.project` takes one exact step onto any rows, keeps no factor, and counts the rows that it reads.


# %%
def fresh_blocks(
    A: np.ndarray, f: np.ndarray, x: np.ndarray, rng: np.random.Generator, size: int = 20
) -> Iterator:
    while True:
        yield obk.project(A, rng.choice(len(f), size, replace=False), f, x)


rivals = [fresh_blocks, "fresh_blocks(size=50)", "rabk", "cgls", "rk(steps=1)"]
runs = study.solve("blocks", ["generated:gaussian(m=5000, n=200)"], method=rivals, **every_run)
blocks = Comparison(runs)

table = blocks.table(["IT", "Epochs", "CPU", "Compiled"]).droplevel("Matrix")
caption = "The mean cost of each method on 5000 × 200 Gaussian systems."
study.report.table("method_blocks", table, f"{caption} {blocks.setting()}")

# %% [markdown]
# ## A measure of your own: feasibility
#
# To solve $Ax \le b$ there is no error to stop on, since any point inside will do. A *measure* is a function of $x$, $A$,
# the right-hand side and the true $x$, and a run can stop when it is down to `rtol`. This one is the size of the
# violation. The method projects onto the most violated of a few random rows.


# %%
def polytope(rng: np.random.Generator, m: int = 1000, n: int = 50) -> tuple:
    A = rng.standard_normal((m, n))
    return A, A @ rng.standard_normal(n) + rng.random(m), None


def violation(x: np.ndarray, A: np.ndarray, b: np.ndarray, x_true: None) -> float:
    return np.linalg.norm(np.maximum(A @ x - b, 0))


def most_violated(
    A: np.ndarray, b: np.ndarray, x: np.ndarray, rng: np.random.Generator, size: int = 20
) -> Iterator:
    while True:
        rows = rng.choice(len(b), size)
        i = rows[np.argmax(A[rows] @ x - b[rows])]
        x -= max(A[i] @ x - b[i], 0) / (A[i] @ A[i]) * A[i]
        yield x, size


# %%
samplers = ["most_violated(size=5)", "most_violated(size=100)"]
goal = {"measure": [violation], "rtol": [1e-3]}
runs = study.solve("feasibility", [polytope], method=samplers, **goal, **every_run)
Comparison(runs).show_convergence(study.report, "method_feasibility", "epochs")

# %% [markdown]
# ## A problem with no matrix: deblurring
#
# For a method of your own, $A$ may be anything, and $f$ and $x$ may have any shape. Here $A$ is a function that blurs a
# picture, and is its own transpose. We follow the *peak signal-to-noise ratio* (PSNR), which is in decibels and higher
# for a better picture, and keep the last $x$ of each run.


# %%
def blurred(rng: np.random.Generator, size: int = 64) -> tuple:
    picture = tomography.phantom("head", size)
    blur = partial(gaussian_filter, sigma=1.5, mode="constant")
    return blur, blur(picture) + 0.005 * rng.standard_normal(picture.shape), picture


def psnr(x: np.ndarray, A: Callable, f: np.ndarray, x_true: np.ndarray) -> float:
    return 10 * np.log10(x_true.max() ** 2 / np.mean((x - x_true) ** 2))


def landweber(A: Callable, f: np.ndarray, x: np.ndarray, least: float | None = None) -> Iterator:
    while True:
        x = np.clip(x + 1.8 * A(f - A(x)), least, None)
        yield x, len(f)


# %%
options = {"max_epochs": [200], "traced": 1, "time_budget": p.time_budget}
variants = ["landweber", "landweber(least=0)"]
runs = study.solve("blur", [blurred], method=variants, measures=[psnr], keep_x=True, **options)

figure, axes = plots.panels(3, least=40, aspect=0.95)
Comparison(runs).convergence("iterations", measure="psnr", xscale="linear", ax=axes[0])
for axis, run in zip(axes[1:], runs.itertuples(), strict=True):
    title = f"{method_name(run.method)}\nPSNR {run.psnr:.1f} dB"
    axis.imshow(run.x, "gray", vmin=0, vmax=1)
    axis.set(title=plots.literal(title), xticks=[], yticks=[])
caption = "Landweber's iteration on a blurred and noisy phantom, without and with a lower bound."
study.report.figure("method_deblurring", figure, f"{caption} {tables.setting(runs)}")

# %% [markdown]
# ## Key numbers
#
# These are from the first experiment.

# %%
numbers = {}
for method, pairs in speedups.groupby("method", sort=False):
    description = f"Matrices where {method_name(method)} is quicker than {method_name(p.reference)}"
    numbers[description] = claims.count(pairs["ratio"] < 1)
study.report.key_numbers(numbers)
study.finish()

# %% [markdown]
# ## Into the manuscript
#
# An iteration is a different amount of work in each method, so compare time or epochs. The output folder now holds each
# table as LaTeX, CSV and Markdown, and each figure as PDF and PNG:
#
# ```latex
# \input{method_table}
# \includegraphics{method_convergence}
# ```
#
# `obk figures method_convergence --records results/quick --width 84 --out paper` lays a figure out for your column.
# Outside a notebook, one call does the same, and `load` gathers any number of such folders:
#
# ```python
# comparison = obk.workbook.compare(["poli", "A.mtx"], ["obk-rcm", max_residual], k=8, out="mine")
# comparison.convergence(against="projections")
# runs = obk.workbook.load("mine", "results/quick")
# ```
#
# Saved as `mine.py`, the method also joins the paper's own Table 4, Figure 5 and Figure 9:
#
# ```
# obk reproduce 03 06 -p methods "rbk,obk-rcm,mine.py:max_residual(k=8)"
# ```
#
# ## How sure is this?
#
# Epochs and iterations do not depend on the machine's speed, and times do. A step in plain NumPy pays Python's
# overhead, so the tables say which methods' projections run in obk's compiled code. Our example's do, though it still
# chooses its block in NumPy. A few matrices show little: before you claim a gain, try some that you did not use while
# designing the method.
