# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Why does it converge, and how fast?
#
# A block $A_i x = f_i$ of equations describes a flat set. One step moves $x$ to its nearest point,
#
# $$x \leftarrow x + A_i^\dagger (f_i - A_i x),$$
#
# which multiplies the error $e = x - x_*$ by the orthogonal projector $Q_i = I - A_i^\dagger A_i$. An
# iteration of OBK-RCM visits all $k$ blocks, so it multiplies $e$ by $T = Q_k \cdots Q_1$, and in the long
# run the squared error shrinks by $\rho(T)^2$ an iteration, on the row space of $A$. That is the **true
# rate**. It depends on the angles *between* blocks.
#
# This notebook draws Figures 1 and 4, tests the paper's two bounds against that rate, and asks which of
# the method's two ideas does the work.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
small_matrices = None  # for dense linear algebra; None takes the profile's value
matrices = None  # for the ablation
k = 8
thr = 0.02
time_budget = None  # seconds a run

# %%
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import linalg

import obk
from obk.workbook import claims, plots, problems, tables
from obk.workbook.published import published
from obk.workbook.study import Study

study = Study(
    "02_convergence", profile, out,
    small_matrices=small_matrices, matrices=matrices, k=k, thr=thr, time_budget=time_budget,
    quick={"small_matrices": ["generated:mesh"], "matrices": ["poli", "ex29", "Muu"],
           "time_budget": 1},
    paper={"small_matrices": ["jagmesh4", "blckhole", "ex29", "generated:mesh"],
           "matrices": list(published(3).index), "time_budget": 5},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# ## Two lines in the plane
#
# With two equations in two unknowns, every step after the first shortens the error by $\cos\theta$, where
# $\theta$ is the angle between the lines. Where $x_0$ lies makes no difference to that.


# %%
def draw(axis: Axes, degrees: float, start: tuple, steps: int, title: str) -> None:
    lines = [np.array([np.cos(t), np.sin(t)]) for t in np.radians([0, degrees])]
    path = [np.array(start)]
    for step in range(steps):
        path.append(lines[step % 2] * (lines[step % 2] @ path[-1]))
    for number, line in enumerate(lines, start=1):
        axis.axline((0, 0), line, color=plots.GREY)
        tip = line * min(5.2 / max(line[0], 1e-9), 2.75 / max(line[1], 1e-9))
        axis.annotate(f"$H_{number}$", tip, (4, -10), textcoords="offset points")
    axis.plot(*np.transpose(path), "o-", color=plots.BLUE)
    for step, point in enumerate(path[:5]):
        offset = (-2, -11) if step % 2 else (-12, 4)
        axis.annotate(f"$x_{step}$", point, offset, textcoords="offset points")
    axis.plot(0, 0, "o", color=plots.RED)
    axis.annotate("$x_*$", (0, 0), (3, -11), textcoords="offset points", color=plots.RED)
    axis.set(title=title, aspect=1, xlim=(-0.6, 5.8), ylim=(-0.6, 3))
    axis.set_axis_off()


figure, axes = plots.panels(2, height=2.3)
draw(axes[0], 28, (4.6, 1.5), 8, "at 28°, eight steps leave a long way to go")
draw(axes[1], 90, (4.6, 1.5), 2, "at 90°, two steps are exact")
report.figure(
    "figure01", figure, "Kaczmarz steps between two lines, at a small and at a right angle."
)

# %%
figure, axes = plots.panels(2, height=2.3)
draw(axes[0], 35, (4.4, 1.2), 6, "$x_0$ between the lines")
draw(axes[1], 35, (2.9, 2.7), 6, "$x_0$ outside them")
report.figure("figure04", figure, "From either start, each step after the first gains cos θ.")

# %% [markdown]
# ## Theorem 1 and equation 3.16
#
# Theorem 1 bounds the relative squared error (RSE) after $j$ iterations by
# $(1 - \lambda_{\min}/\lambda_{\max})^{jk}$, where the $\lambda$ are the extreme nonzero eigenvalues of
# a block's $A_i A_i^H$. Equation 3.16 bounds it after $j$ projections by
# $(1 - \lambda_{\min}/\lambda_{\max})\cos^{2j-2}\theta$.
#
# Both look only *inside* a block for $\lambda$. A block of one row has $\lambda_{\min} = \lambda_{\max}$, so
# both promise the exact solution at once, whatever the angle. Here are the rows $(1, 0)$ and
# $(\cos 0.1, \sin 0.1)$, computed now:

# %% tags=["live"]
A, x_true = np.array([[1, 0], [np.cos(0.1), np.sin(0.1)]]), np.array([0.0, 1.0])
result = obk.solve(A, A @ x_true, method="obk-rcm", k=2, x_true=x_true)
print(f"RSE after one iteration: {result.history[1]:.4f}, where Theorem 1 promises 0")
print(f"iterations to RSE < 1e-6: {result.iterations}")

# %% [markdown]
# For larger systems we read the bounds as generously as we can: $\lambda_{\min}$ and $\lambda_{\max}$ over
# all blocks, and the largest cosine between two centroids for $\cos\theta$.


# %%
def rates(name: str | None = None, *, k: int, thr: float, degrees: float = 0) -> dict:
    """The true rate, the measured one and the two bounds, on a matrix or on two rows."""
    angle = np.radians(degrees)
    A = (
        problems.matrix(name).toarray()
        if name
        else np.array([[1, 0], [np.cos(angle), np.sin(angle)]])
    )
    k = min(k, len(A))
    parts, basis = obk.partition(A, k, thr), linalg.orth(A.conj().T)
    T, singular = basis, []
    for block in (A[parts.blocks[b]] for b in parts.schedule if parts.blocks[b].size):
        T = T - linalg.pinv(block) @ (block @ T)
        singular += list(linalg.svdvals(block)[: np.linalg.matrix_rank(block)])
    factor = 1 - (min(singular) / max(singular)) ** 2
    cosine = (parts.cosines - np.diag(parts.cosines.diagonal())).max()

    x_true = basis @ (basis.conj().T @ problems.planted(A.shape[1], "gaussian"))
    options = {"k": k, "thr": thr, "x_true": x_true, "rse": 1e-14, "maxiter": 3000}
    rse = obk.solve(A, A @ x_true, method="obk-rcm", **options).history
    j = np.arange(1, len(rse))
    return {
        "true_gain": 1 - abs(linalg.eigvals(basis.conj().T @ T)).max() ** 2,
        "measured_gain": 1 - rse[-1] / rse[-2],
        "theorem_gain": 1 - factor**k,
        "equation_gain": 1 - cosine ** (2 * k),
        "cosine": cosine,
        "above_theorem": (rse[1:] - factor ** (j * k)).max(),
        "above_equation": (rse[1:] - factor * cosine ** (2 * j * k - 2)).max(),
    }


small = study.available("small_matrices", p.small_matrices, stand_ins=1)
plane = study.measure("two rows", rates, k=[2], thr=[p.thr], degrees=[5, 30, 60, 90])
large = study.measure("rates", rates, small, k=[p.k], thr=[p.thr])
plane["matrix"] = [f"two rows at {degrees}°" for degrees in plane["degrees"]]

both = pd.concat([plane, large]).set_index("matrix").rename_axis("System")
table = both[["true_gain", "measured_gain", "theorem_gain", "equation_gain"]].copy()
table.columns = ["True", "Last measured", "Theorem 1", "Eq. 3.16"]
for bound, column in [("Theorem 1 holds", "above_theorem"), ("Eq. 3.16 holds", "above_equation")]:
    table[bound] = np.where(both[column] > 1e-12, "no", "yes")
caption = "The share of the squared error that one iteration removes. A bound must not promise more"
report.table("rates", table, caption + " than the truth.")

# %% [markdown]
# ## Do centroids measure angles?
#
# OBK-RCM calls two blocks orthogonal when the means of their rows are. What governs the rate is the
# smallest *principal angle* between their row spaces.


# %%
def angles(name: str, k: int, thr: float) -> dict:
    A = problems.matrix(name)
    parts = obk.partition(A, min(k, A.shape[0]), thr)
    bases = {
        b: linalg.orth(A[rows].toarray().T) for b, rows in enumerate(parts.blocks) if rows.size
    }
    pairs = [(i, j) for i in bases for j in bases if i < j]
    return {
        "centroid": [parts.cosines[pair] for pair in pairs],
        "principal": [linalg.norm(bases[i].conj().T @ bases[j], 2) for i, j in pairs],
    }


figure, (axis,) = plots.panels(narrow=True, height=2.8)
for row, marker in zip(
    study.measure("angles", angles, small, k=[p.k], thr=[p.thr]).itertuples(), cycle("os^D")
):
    axis.plot(
        row.centroid, row.principal, marker, fillstyle="none", label=plots.literal(row.matrix)
    )
axis.axvline(p.thr, color=plots.GREY, linestyle=":", label=f"thr = {p.thr:g}")
axis.set(xlabel="cosine between centroids", ylabel="cosine of the smallest principal angle")
axis.legend(loc="lower right")
report.figure(
    "angles", figure, f"Every pair of blocks at k = {p.k}. Many points lie at the origin."
)

# %% [markdown]
# ## Which idea does the work?
#
# We switch RCM and the pairing off in turn. With `thr = 0` no block finds a partner, so the blocks are
# visited in order.

# %%
names = study.available("matrices", p.matrices)
runs = study.solve(
    "ablation", names, method=["obk-rcm"], k=[p.k], x_star=["ones"], time_budget=p.time_budget,
    reorder=[False, True], thr=sorted({0.0, p.thr}),
)  # fmt: skip
variants = {(0, 0): "neither", (0, 1): "pairing only", (1, 0): "RCM only", (1, 1): "both"}
runs["variant"] = [variants[key] for key in zip(runs["reorder"], runs["thr"] > 0, strict=True)]
cells = tables.summarise(runs, "matrix", "variant")
table = tables.spread(tables.shown(cells, "iterations"), "variant").rename_axis("Matrix")
report.table("ablation", table, f"Iterations at k = {p.k}, with {p.time_budget:g} s for each run.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **The method converges, but neither bound holds as printed.** Theorem 1 fails on two rows at any
# angle but 90°, and on `jagmesh4`. Where it holds, it is by chance: it knows nothing of the angles
# between blocks. A run starts faster than the true rate and slows towards it; on `jagmesh4` and
# `blckhole` 3000 iterations are too few to get there.
#
# **Centroids are a fair but fallible proxy.** Most pairs below the threshold share no column, and
# are exactly orthogonal. A few, on `ex29`, are neighbours whose row spaces meet at about 45° to
# 50°.
#
# **Neither idea does as much as claimed.** Pairing never saves a tenth of the iterations. That is
# to be expected: projections onto orthogonal blocks commute, so putting them side by side gains
# nothing. RCM is decisive on `poli` and `qpband`, whose given order is scattered or hides separate
# parts. The others come well numbered, and there RCM changes little or costs iterations. What does
# the work is a cut into few blocks with small overlaps, which RCM supplies whatever the numbering
# and random blocks lack.
