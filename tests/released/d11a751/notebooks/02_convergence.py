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
# This notebook draws Figures 1 and 4, tests the paper's two bounds against that rate, gives one that holds, and
# asks which of the method's two ideas does the work.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
small_matrices = None  # for dense linear algebra; None takes the profile's value
matrices = None  # for the ablation
k = 8  # each experiment also runs with two blocks
thr = 0.02
time_budget = None  # seconds a run

# %%
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import linalg
from scipy.sparse import csr_array

import obk
from obk.workbook import Study, claims, plots, problems, readings, tables
from obk.workbook.claims.convergence import is_kept
from obk.workbook.published import published

study = Study(
    "02_convergence", globals(),
    quick={"small_matrices": ["generated:mesh"], "matrices": ["poli", "ex29", "Muu"],
           "time_budget": 1},
    paper={"small_matrices": ["jagmesh4", "blckhole", "ex29", "generated:mesh"],
           "matrices": list(published(3).index), "time_budget": 20},
)  # fmt: skip
p, report = study.parameters, study.report
ks = sorted({2, p.k})

# %% [markdown]
# ## Two lines in the plane
#
# With two equations in two unknowns, every step after the first shortens the error by $\cos\theta$, where
# $\theta$ is the angle between the lines. Where $x_0$ lies makes no difference to that.


# %% jupyter={"source_hidden": true}
# Show figure01.
def draw(axis: Axes, degrees: float, start: tuple, steps: int, title: str) -> None:
    lines = [np.array([np.cos(t), np.sin(t)]) for t in np.radians([0, degrees])]
    path = [np.array(start)]
    for step in range(steps):
        path.append(lines[step % 2] * (lines[step % 2] @ path[-1]))
    for number, line in enumerate(lines, start=1):
        axis.axline((0, 0), line, color=plots.GREY)
        tip = line * min(5.2 / max(line[0], 1e-9), 2.75 / max(line[1], 1e-9))
        axis.annotate(f"$H_{number}$", tip, (4, -10), textcoords="offset points", size="large")
    axis.plot(*np.transpose(path), "o-", color=plots.BLUE)
    for step, point in enumerate(path[:5]):
        offset = (-2, -11) if step % 2 else (-12, 4)
        axis.annotate(f"$x_{step}$", point, offset, textcoords="offset points", size="large")
    axis.plot(0, 0, "o", color=plots.RED)
    axis.annotate(
        "$x_*$", (0, 0), (3, -11), textcoords="offset points", color=plots.RED, size="large"
    )
    axis.set(title=title, aspect=1, xlim=(-0.6, 5.8), ylim=(-0.6, 3))
    axis.set_axis_off()


figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 28, (4.6, 1.5), 8, "at 28°, eight steps fall short")
draw(axes[1], 90, (4.6, 1.5), 2, "at 90°, two steps are exact")
report.figure(
    "figure01", figure, "Kaczmarz steps between two lines, at a small and at a right angle."
)

# %% jupyter={"source_hidden": true}
# Show figure04.
figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 35, (4.4, 1.2), 6, "$x_0$ between the lines")
draw(axes[1], 35, (2.9, 2.7), 6, "$x_0$ outside them")
report.figure(
    "figure04",
    figure,
    "Kaczmarz steps between two lines at 35°. From either start, each step after the first shortens the error by the cosine of that angle.",
)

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
# We look for a reading that saves the bounds. $\lambda_{\min}$ and $\lambda_{\max}$ are taken over all blocks, or
# from $A$ itself. $\theta$ is the angle between the centroids, or the smallest *principal angle* between the blocks'
# row spaces: the least angle that a vector of one makes with a vector of the other. Equation 3.16 is derived for
# two lines, so we hold it to two blocks only. Drawing the blocks at random, as the proof does, cannot help: with
# single rows the bound is 0.
#
# ## A bound that holds
#
# Let $\theta_i$ be the smallest nonzero principal angle between the row space of the $i$-th block in the schedule
# and that of all later blocks together. Then, after $j$ iterations from $x = 0$,
#
# $$\mathrm{RSE} \le \Big(1 - \prod_{i=1}^{k-1} \sin^2\theta_i\Big)^j, \qquad \text{and for two blocks} \qquad \mathrm{RSE} \le \cos^{4j-2}\theta_1 .$$
#
# These are the known bounds for alternating projections (Smith, Solmon and Wagner, 1977; Aronszajn, 1950). The
# second is the paper's own equation 3.15, with the principal angle for $\theta$, and it is sharp.


# %%
def sines(bases: list) -> list:
    """sin θ for each orthonormal basis but the last, against the span of all that follow it."""
    later, found = bases[-1], []
    for basis in bases[-2::-1]:
        for _ in range(2):  # twice, against rounding
            basis = basis - later @ (later.conj().T @ basis)
        new, values, _ = linalg.svd(basis, full_matrices=False)
        found.append(min(values[values > 1e-10].min(initial=1), 1))
        later = np.hstack([later, new[:, values > 1e-10]])
    return found


def rates(name: str | None = None, *, k: int, thr: float, degrees: float = 0) -> dict:
    """The true rate, the measured one and the bounds, on a matrix or on k rows in the plane."""
    turns = np.radians(degrees) * np.arange(k)
    A = problems.matrix(name).toarray() if name else np.c_[np.cos(turns), np.sin(turns)]
    parts, space = obk.partition(A, k := min(k, len(A)), thr), linalg.orth(A.conj().T)
    blocks = [A[parts.blocks[b]] for b in parts.schedule if A[parts.blocks[b]].any()]
    bases, T = [linalg.orth(block.conj().T) for block in blocks], space
    for basis in bases:
        T = T - basis @ (basis.conj().T @ T)

    def factor(matrices: list, spaces: list) -> float:
        values = [linalg.svdvals(M)[: Q.shape[1]] for M, Q in zip(matrices, spaces, strict=True)]
        return 1 - (min(map(min, values)) / max(map(max, values))) ** 2

    on_blocks, on_a = factor(blocks, bases), factor([A], [space])
    centroid = (parts.cosines - np.diag(parts.cosines.diagonal())).max()
    gain = np.prod(np.square(sines(bases)))  # for two blocks, sin² θ

    planted = problems.planted(A.shape[1], "gaussian") if name else np.array([0.0, 1.0])
    x_true = space @ (space.conj().T @ planted)
    options = {"k": k, "thr": thr, "x_true": x_true, "rse": 1e-14, "maxiter": 3000}
    rse = obk.solve(A, A @ x_true, method="obk-rcm", give_up=False, **options).history
    j = np.arange(1, len(rse))
    bound = (1 - gain) ** (2 * j - 1 if k == 2 else j)
    bounds = {
        "theorem": on_blocks ** (j * k),
        "theorem_on_a": on_a ** (j * k),
        "equation": on_blocks * centroid ** (2 * j * k - 2),
        "principal_equation": on_blocks * bound,
        "equation_on_a": on_a * bound,
        "centroid_bound": centroid ** (2 * j * k - 2),
        "bound": bound,
    }
    return {
        "true_gain": 1 - abs(linalg.eigvals(space.conj().T @ T)).max() ** 2,
        "measured_gain": 1 - rse[-1] / rse[-2],
        "theorem_gain": 1 - on_blocks**k,
        "theorem_on_a_gain": 1 - on_a**k,
        "bound_gain": gain * (2 - gain) if k == 2 else gain,
    } | {f"above_{which}": (rse[1:] - values).max() for which, values in bounds.items()}


small = study.available("small_matrices", p.small_matrices, stand_ins=1)
plane = study.measure("two rows", rates, k=[2], thr=[p.thr], degrees=[5, 30, 60, 90])
large = study.measure("rates", rates, small, k=ks, thr=[p.thr])

# %%
triangle = study.measure("three rows", rates, k=[3], thr=[p.thr], degrees=[60])

# %% jupyter={"source_hidden": true}
# Show rates.
flat = readings.joined([plane, readings.optional(study.records.frame, "three rows")])
flat["matrix"] = [f"rows at {degrees:g}°" for degrees in flat["degrees"]]
both = (
    pd.concat([flat, large])
    .astype({"k": int})
    .set_index(["matrix", "k"])
    .rename_axis(["System", "k"])
)
gains = {
    "true_gain": "True",
    "measured_gain": "Last measured",
    "theorem_gain": "Theorem 1",
    "bound_gain": "Our bound",
}
checks = {gains[f"{b}_gain"]: b for b in ("theorem", "bound") if f"above_{b}" in both}
holds = pd.DataFrame({name: is_kept(both, bound) for name, bound in checks.items()})
table = {
    "Share removed": both.filter(gains).rename(columns=gains),
    "Holds": holds.map(lambda kept: "yes" if kept else "no"),
}
caption = (
    "The share of the squared error that one iteration of OBK-RCM removes in the long run, as measured after at most "
    f"3000 iterations with thr = {p.thr:g}, and as two bounds promise it. A bound holds if that run stays under it, and it promises no more than the true share."
)
report.table("rates", pd.concat(table, axis=1), caption)

# %% [markdown]
# ## Do centroids measure angles?
#
# OBK-RCM calls two blocks orthogonal when the means of their rows are. Blocks that share no column are orthogonal by
# any measure, so the test of the centroids is the pairs that do share one.


# %%
def angles(name: str, k: int, thr: float) -> dict:
    A = problems.matrix(name)
    parts = obk.partition(A, min(k, A.shape[0]), thr)
    blocks = {b: A[rows].toarray() for b, rows in enumerate(parts.blocks) if A[rows].nnz}
    bases = {b: linalg.orth(block.T) for b, block in blocks.items()}
    pairs = [(i, j) for i in bases for j in bases if i < j]
    return {
        "centroid": [parts.cosines[pair] for pair in pairs],
        "principal": [linalg.norm(bases[i].conj().T @ bases[j], 2) for i, j in pairs],
        "overlap": [(blocks[i].any(axis=0) & blocks[j].any(axis=0)).any() for i, j in pairs],
    }


pairs = study.measure("angles", angles, small, k=ks, thr=[p.thr])

# %% jupyter={"source_hidden": true}
# Show angles.
each = pairs.explode(["centroid", "principal"]).dropna(subset="principal")
figure, (axis,) = plots.panels(narrow=True)
for (name, own), marker in zip(
    each[each["principal"] > 1e-12].groupby("matrix", sort=False), cycle("os^D")
):
    axis.plot(
        own["centroid"],
        own["principal"],
        marker,
        fillstyle="none",
        clip_on=False,
        label=plots.literal(name),
    )
axis.axvline(p.thr, color=plots.GREY, linestyle=":", label=f"thr = {p.thr:g}")
axis.set(xlabel="cosine between the centroids", ylabel="principal cosine", xlim=0, ylim=(0, 1.05))
plots.legend_below(figure)
caption = (
    f"Pairs of blocks after RCM, at k = {' and '.join(map(str, pairs['k'].unique()))}: the cosine of their smallest principal "
    f"angle against that of their centroids. {(each['principal'] <= 1e-12).sum()} more pairs are exactly orthogonal, and not drawn."
)
report.figure("angles", figure, caption)

# %% [markdown]
# ## Which idea does the work?
#
# We switch RCM and the pairing off in turn. With `thr = 0` no block finds a partner, so the blocks are
# visited in order. With neither, that leaves plain cyclic blocks.

# %%
names = study.available("matrices", p.matrices)
runs = study.solve(
    "ablation", names, method=["obk-rcm"], k=ks, x_star=["ones"], time_budget=p.time_budget,
    reorder=[False, True], thr=sorted({0.0, p.thr}),
)  # fmt: skip

# %% [markdown]
# The paper promises most for *scattered* matrices, and many of these come well numbered. So, in an experiment of
# our own, we renumber them at random, and then take the blocks as they come or as OBK-RCM finds them.


# %%
def scattered(
    A: csr_array, f: np.ndarray, x: np.ndarray, k: int, rng: np.random.Generator
) -> Iterator:
    blocks = obk.Blocks(A, np.array_split(rng.permutation(A.shape[0]), k))
    while True:
        yield blocks.project(range(k), f, x)


def scattered_rcm(
    A: csr_array, f: np.ndarray, x: np.ndarray, k: int, rng: np.random.Generator
) -> Iterator:
    rows = rng.permutation(A.shape[0])
    parts = obk.partition(A[rows][:, rows] if A.shape[0] == A.shape[1] else A[rows], k)
    blocks = obk.Blocks(A, [rows[block] for block in parts.blocks])
    while True:
        yield blocks.project(parts.schedule, f, x)


shuffled = study.solve(
    "scattered", names, method=["scattered", "scattered_rcm"], k=[2], x_star=["ones"],
    repeats=study.pick(1, 3), time_budget=p.time_budget / 4,
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show ablation.
variants = {(0, 0): "neither", (0, 1): "pairing only", (1, 0): "RCM only", (1, 1): "both"}
runs["method"] = [variants[key] for key in zip(runs["reorder"], runs["thr"] > 0, strict=True)]
every = readings.joined([runs, readings.optional(study.records.frame, "scattered")])
every["variant"] = every["method"].replace(
    {"scattered": "scattered, neither", "scattered_rcm": "scattered, both"}
)
cells = tables.summarise(every.astype({"k": int}), "matrix", "k", "variant")
table = (
    tables.spread(tables.shown(cells, "iterations"), "variant")
    .loc[names]
    .rename_axis(["Matrix", "k"])
)
caption = (
    "Iterations of OBK-RCM with and without its two ideas, as the matrices come and after renumbering them at random. From x = 0 to "
    f"RSE < 1e-6, with x* all ones, thr = {p.thr:g} and {tables.budget(p.time_budget)}, or a quarter of that if scattered."
)
report.table("ablation", table, caption)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **The method converges, but not at the printed rate.** Theorem 1 knows nothing of the angles between blocks. Taking
# $\lambda$ from $A$ itself saves it on two rows and on the real matrices, but not on three rows. The paper's geometric picture is right, though:
# with the principal angle, equation 3.15 is the exact rate of two blocks. For more blocks our bound is true but
# pessimistic. A run starts faster than the true rate and slows towards it.
#
# **Centroids do not measure the angle that counts.** The pairs that they rightly call orthogonal share no column.
# Two neighbours can have nearly orthogonal centroids and nearly parallel row spaces.
#
# **RCM does its job, and pairing does nothing.** Against a scattered numbering RCM saves most of the iterations.
# Against the order that these matrices come in, it is decisive on `poli`, `Muu` and `qpband`, and elsewhere does little or
# does harm, even on `poli3`, which does look scattered. Projections onto orthogonal blocks commute, so putting them
# side by side cannot gain much.
