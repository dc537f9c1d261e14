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
# **Put it in place of our example below, and run all cells.** The notebook measures every method afresh, and writes
# tables and figures for a manuscript to `results/quick/figures`. In the runs that we recorded, our example is clearly
# quicker than OBK-RCM on torsion1 and crystm03, but the plain Cyclic beats OBK-RCM on all four matrices.

# %%
RELAXED = "max_residual(relax=1.4)"  # kept apart, since papermill cannot list a value with an "="

# %% tags=["parameters"]
profile = "quick"  # "quick" and "paper" measure here, and "recorded" shows our runs
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # names in the collection, or files; None takes the profile's value
methods = ["max_residual", RELAXED, "obk-rcm", "cyclic", "grebk-k", "kaczmarz"]
reference = None  # the method that the others are compared with; None takes OBK-RCM
k = 8  # the number of blocks
x_star = "gaussian"  # or "ones": the vector that f is made from
rse = 1e-6  # the tolerance
repeats = None
seed = 0
time_budget = None  # the time limit of a run, in seconds
drawn = None  # the matrices of the convergence plot; None takes all
against = "seconds"  # or "iterations", "epochs" or "projections"
labels = {}  # names for tables and figures, such as {"mine.py:mobk": r"mOBK($\beta$)"}

# %%
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

import obk
from obk.workbook import Comparison, Study, cells, generators, names, paper, plots, tomography

QUICK = {"matrices": ["ex29", "Muu"], "repeats": 2, "time_budget": 2}
PAPER = {"matrices": ["ex29", "Muu", "crystm03", "torsion1"], "repeats": 10, "time_budget": 10}
study = Study("10_your_method", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report

# %% [markdown]
# ## The method
#
# A method is a generator function of $A$ (in CSR form), $f$ and the starting $x$, which yields $x$ after each iteration.
# It gets `k`, a seeded `rng` and its own options if it declares them. `obk.Blocks` factors any sets of rows once, and
# then takes the step $x \leftarrow x + B^\dagger(f_B - Bx)$ in compiled code. Our example always takes the block with the
# largest residual. Finding that block reads every row, so it yields that number of rows beside $x$.


# %%
def max_residual(A: Any, f: np.ndarray, x: np.ndarray, k: int, relax: float = 1) -> Iterator:
    blocks = obk.Blocks(A, np.array_split(np.arange(A.shape[0]), k))
    while True:
        r = f - A @ x
        worst = np.argmax([np.linalg.norm(r[rows]) for rows in blocks.rows])
        yield blocks.project(worst, f, x, relax), len(f)


# %% tags=["live"]
# Check it first, against an answer that owes nothing to it.
A = generators.convection_diffusion((12, 12), peclet=0.3, reaction=0.5)[:100]
f = A @ np.arange(144)
result = obk.solve(A, f, method=max_residual, k=4)
print(f"{result.status} after {result.projections} projections")
print("it is the solution of least norm:", np.allclose(result.x, np.linalg.pinv(A.toarray()) @ f))

# %% [markdown]
# ## Against the others
#
# `methods` may name obk's own, a function of this notebook, or one in a file, as in `mine.py:name`. Options go in
# brackets, so one table can compare settings. After an edit, run the method's cell and then the next one, which measures
# again whenever it is run. The table's last column is each method's time divided by the reference's. Outside a notebook,
# [one call of `compare`](../docs/own-method.md) does the same.

# %% tags=["nbval-ignore-output"]
repeated = {"repeats": p.repeats, "seed": p.seed, "time_budget": p.time_budget}
traced = repeated | {"traced": p.repeats}  # every run keeps the history of its error
used = study.available("matrices", p.matrices, stand_ins=2)
runs = study.solve("runs", used, method=p.methods, k=p.k, x_star=p.x_star, rse=p.rse, **traced)
Comparison(runs, p.reference).show(report, "method", p.against, p.drawn)

subject = names.reference_among(cells.with_settings(runs)["method"], p.reference)
ratios = paper.speedups(runs, reference=subject)["ratio"].rename(names.label, level="method")
wins = ratios.lt(1).groupby("method", sort=False)
report.key_numbers({f"Matrices where {m} is quicker than the reference": w for m, w in wins})

# %% [markdown]
# ## How much does momentum help?
#
# Most papers on Kaczmarz methods draw a new dense problem for each trial, and count *epochs*. One epoch is $m$ rows read,
# which is a fairer unit than an iteration, though it [leaves some work out](../docs/methods.md#epochs). A *coherent* matrix
# has nearly parallel rows.
#
# Momentum adds $\beta$ times the last step to each new one. We sweep it in [two methods](../docs/methods.md#recent-baselines)
# that average steps onto single rows: FDBK takes the rows with large residuals, and RaBK, which is not the paper's aRBK,
# takes a random sample. In the recorded runs, momentum gains much only for FDBK on the coherent matrix, and too much of it
# slows or stops both methods on the Gaussian one.

# %% tags=["nbval-ignore-output"]
families = ["generated:gaussian(m=500, n=100)", "generated:coherent(m=500, n=100)"]
sweep = {"momentum": [0, 0.2, 0.4, 0.6, 0.8]}
with np.errstate(invalid="ignore"):  # too much momentum overflows
    swept = study.solve("momentum", families, method=["fdbk", "rabk"], sweep=sweep, **repeated)

figure, axes = plots.panels(2, columns=1, height=1.8, narrow=True)
Comparison(swept).against("momentum", "epochs", ax=axes)
caption = "The cost of two averaged block methods against their momentum: medians and quartiles. "
caption += f"Where a point is missing, a run did not converge. {Comparison(swept).setting()}"
report.figure("method_momentum", figure, caption)

# %% [markdown]
# ## What if some of the data are wrong?
#
# A problem of your own is a function that takes a random generator, and returns $A$, $f$ and the true $x$. Here a tenth of
# the entries of $f$ are far off, so the system has no solution. `epochs` gives every run a set length, whereas `max_epochs`
# would only be a limit. The level at which a curve settles is that method's *error floor*. RK is randomized Kaczmarz. REK
# extends it to find the least-squares solution, and Quantile RK skips the rows whose residuals are suspiciously large.


# %% tags=["nbval-ignore-output"]
def corrupted(rng: Generator, m: int = 2000, share: float = 0.1) -> tuple:
    A = rng.standard_normal((m, 50))
    x = rng.standard_normal(50)
    f = A @ x
    f[: int(share * m)] += 10
    return A, f, x


floors = study.solve("floors", [corrupted], method=["rk", "rek", "qrk"], epochs=20, **traced)
remark = "The systems are Gaussian, with a part of f corrupted."
Comparison(floors).show_convergence(report, "method_floors", "epochs", None, remark)

# %% [markdown]
# ## A new block at each step
#
# `obk.project` takes one exact step onto any rows, keeps no factor, and counts the rows that it reads.


# %% tags=["nbval-ignore-output"]
def fresh_blocks(A: Any, f: np.ndarray, x: np.ndarray, rng: Generator, size: int = 20) -> Iterator:
    while True:
        yield obk.project(A, rng.choice(len(f), size, replace=False), f, x)


family = "generated:gaussian(m=5000, n=200)"
rivals = [fresh_blocks, "fresh_blocks(size=50)", "rabk", "cgls", "rk(steps=1)"]
blocks = Comparison(study.solve("blocks", [family], method=rivals, **traced))
table = blocks.table(["IT", "Epochs", "CPU", "Compiled"]).droplevel("Matrix")
caption = f"The mean cost of each method on {names.label(family)}. {blocks.setting()}"
report.table("method_blocks", table, caption)

# %% [markdown]
# ## A measure of your own: feasibility
#
# To solve $Ax \le b$ there is no error to stop on, since any point inside will do. A *measure* is a function of $x$, $A$,
# the right-hand side and the true $x$, and a run can stop when it is down to `rtol`. This one is the size of the
# violation. The method projects onto the most violated of a few random rows.


# %% tags=["nbval-ignore-output"]
def polytope(rng: Generator, m: int = 1000, n: int = 50) -> tuple:
    A = rng.standard_normal((m, n))
    return A, A @ rng.standard_normal(n) + rng.random(m), None


def violation(x: np.ndarray, A: np.ndarray, b: np.ndarray, x_true: None) -> float:
    return np.linalg.norm(np.maximum(A @ x - b, 0))


def most_violated(A: Any, b: np.ndarray, x: np.ndarray, rng: Generator, size: int = 20) -> Iterator:
    while True:
        rows = rng.choice(len(b), size)
        i = rows[np.argmax(A[rows] @ x - b[rows])]
        x -= max(A[i] @ x - b[i], 0) / (A[i] @ A[i]) * A[i]
        yield x, size


samplers = ["most_violated(size=5)", "most_violated(size=100)"]
goal = {"measure": violation, "rtol": 1e-3}
feasible = study.solve("feasibility", [polytope], method=samplers, **goal, **traced)
Comparison(feasible).show_convergence(report, "method_feasibility", "epochs", None)

# %% [markdown]
# ## A problem with no matrix: deblurring
#
# For a method of your own, $A$ may be anything, and $f$ and $x$ may have any shape. Here $A$ is a function that blurs a
# picture, and is its own transpose. We follow the *peak signal-to-noise ratio* (PSNR), which is in decibels and higher
# for a better picture, and keep the last $x$ of each run.


# %% tags=["nbval-ignore-output"]
def blurred(rng: Generator, size: int = 64) -> tuple:
    picture = tomography.phantom("head", size)
    blur = partial(gaussian_filter, sigma=1.5, mode="constant")
    return blur, blur(picture) + 0.005 * rng.standard_normal(picture.shape), picture


def psnr(x: np.ndarray, A: Callable, f: np.ndarray, x_true: np.ndarray) -> float:
    return 10 * np.log10(x_true.max() ** 2 / np.mean((x - x_true) ** 2))


def landweber(A: Callable, f: np.ndarray, x: np.ndarray, least: float | None = None) -> Iterator:
    while True:
        x = np.clip(x + 1.8 * A(f - A(x)), least, None)
        yield x, len(f)


variants = ["landweber", "landweber(least=0)"]
once = {"epochs": 200, "traced": 1, "time_budget": p.time_budget}
restored = study.solve("blur", [blurred], method=variants, measures=[psnr], keep_x=True, **once)

figure, axes = plots.panels(3, least=40, aspect=0.95)
Comparison(restored).convergence("iterations", measure="psnr", xscale="linear", ax=axes[0])
for axis, run in zip(axes[1:], restored.itertuples(), strict=True):
    title = f"{names.label(run.method)}\nPSNR {run.psnr:.1f} dB"
    axis.imshow(run.x, "gray", vmin=0, vmax=1)
    axis.set(title=plots.literal(title), xticks=[], yticks=[])
caption = "Landweber's iteration on a blurred and noisy phantom, without and with a lower bound."
report.figure("method_deblurring", figure, f"{caption} {Comparison(restored).setting()}")

# %% [markdown]
# ## Into the manuscript
#
# Each table is now saved as LaTeX, CSV and Markdown, and each figure as PDF and PNG. The first command below redraws one
# for your column. The second adds the method, saved as `mine.py`, to the paper's own Table 4, Figure 5 and Figure 9.
#
# ```
# obk figures method_convergence --records results/quick --width 84 --out paper
# obk reproduce 03 06 -p methods "rbk,obk-rcm,mine.py:max_residual(k=8)"
# ```
#
# ## How sure is this?
#
# Compare time or epochs, since an iteration is a different amount of work in each method. The machine's speed decides only
# the times, and which runs reach the time limit. A step in plain NumPy pays Python's overhead, so the tables say which
# methods' projections run in obk's compiled code. Our example's do, though it still chooses its block in NumPy. A few
# matrices show little: before you claim a gain, try some that you did not use while designing the method.
