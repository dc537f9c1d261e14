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
# **It converges, but the rate in the paper's Theorem 1 is false, and only one of its two ideas helps.** The theorem's
# bound fails on 7 of 13 test systems, because it ignores the angles between the blocks, and those set the rate. With
# two blocks, reordering by RCM saves at least a tenth of the iterations on 4 of 12 matrices, and adds a tenth on 5
# of 12. Visiting orthogonal blocks in pairs can matter only with more than two blocks. With eight, it never saves a tenth.
#
# ## The true rate
#
# A block $A_i x = f_i$ of equations describes a flat set. One step moves $x$ to its nearest point,
#
# $$x \leftarrow x + A_i^\dagger (f_i - A_i x),$$
#
# which multiplies the error $e = x - x_*$ by the orthogonal projector $Q_i = I - A_i^\dagger A_i$. An iteration of
# OBK-RCM visits all $k$ blocks, so it multiplies $e$ by $T = Q_k \cdots Q_1$. In the long run the squared error
# shrinks by $\rho(T)^2$ an iteration, where $\rho$ is the spectral radius on the row space of $A$. We call that the
# *true rate*.
#
# Theorem 1 bounds the relative squared error (RSE) after $j$ iterations by $(1 - \lambda_{\min}/\lambda_{\max})^{jk}$,
# where the $\lambda$ are the extreme nonzero eigenvalues of a block's $A_i A_i^H$. Equation 3.16 bounds it after $p$
# projections by $(1 - \lambda_{\min}/\lambda_{\max})\cos^{2p-2}\theta$, where $\theta$ is the angle between two blocks.
#
# ## The experiment
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
small_matrices = None  # for dense linear algebra; None takes the profile's
matrices = None  # for the runs with and without each idea; None takes the profile's
k = 8  # the number of blocks; each experiment also runs with two
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
time_budget = None  # the time limit of a run, in seconds

# %%
from collections.abc import Iterator
from itertools import combinations, cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import linalg
from scipy.sparse import csr_array

import obk
from obk.workbook import Study, claims, plots, problems, readings, tables
from obk.workbook.claims.convergence import is_kept
from obk.workbook.published import published

QUICK = {
    "small_matrices": ["generated:mesh"],
    "matrices": ["poli", "ex29", "Muu"],
    "time_budget": 1,
}
PAPER = {
    "small_matrices": ["jagmesh4", "blckhole", "ex29", "generated:mesh"],
    "matrices": list(published(3).index),
    "time_budget": 20,
}
study = Study("02_convergence", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report
ks = sorted({2, p.k})

# %% [markdown]
# ### A counterexample
#
# Both bounds look only *inside* a block for $\lambda$. A block of one row has $\lambda_{\min} = \lambda_{\max}$, so both
# promise the exact solution at once, whatever the angle. Here are the rows $(1, 0)$ and $(\cos 0.1, \sin 0.1)$,
# computed now:

# %% tags=["live"]
A = np.array([[1, 0], [np.cos(0.1), np.sin(0.1)]])
x_true = np.array([0.0, 1.0])
result = obk.solve(A, A @ x_true, method="obk-rcm", k=2, x_true=x_true)
print(f"RSE after one iteration: {result.history[1]:.4f}, where Theorem 1 promises 0")
print(f"iterations to RSE < 1e-6: {result.iterations}")

# %% [markdown]
# ### The bounds against the true rate
#
# The smallest *principal angle* between two blocks is the least angle that a vector in the row space of one makes with
# a vector in that of the other. Let $\theta_i$ be the smallest nonzero one between the $i$-th block and all later blocks
# together. Then, after $j$ iterations from $x = 0$,
#
# $$\mathrm{RSE} \le \Big(1 - \prod_{i=1}^{k-1} \sin^2\theta_i\Big)^j, \qquad \text{and for two blocks} \qquad \mathrm{RSE} \le \cos^{4j-2}\theta_1 .$$
#
# These are the known bounds for alternating projections (Smith, Solmon and Wagner, 1977; Aronszajn, 1950). The second
# is the paper's own equation 3.15, with $p = 2j$ projections, and it is sharp. We test them beside the paper's. We also
# try $\lambda$ from $A$ itself, and the angle between the blocks' mean rows, or *centroids*, in case the paper meant
# those.


# %%
def sines(bases: list) -> list:
    """Find sin θ for each orthonormal basis but the last, against the span of all later ones."""
    later = bases[-1]
    found = []
    for basis in reversed(bases[:-1]):
        for _ in range(2):  # twice, against rounding
            basis = basis - later @ (later.conj().T @ basis)
        directions, values, _ = linalg.svd(basis, full_matrices=False)
        is_new = values > 1e-10
        found.append(values[is_new].min(initial=1))
        later = np.hstack([later, directions[:, is_new]])
    return found


def theorem_factor(matrices: list, bases: list) -> float:
    """Compute 1 − λmin/λmax over some matrices, given the bases of their row spaces."""
    values = []
    for matrix, basis in zip(matrices, bases, strict=True):
        rank = basis.shape[1]
        values.extend(linalg.svdvals(matrix)[:rank])
    return 1 - (min(values) / max(values)) ** 2


def true_rate(bases: list, row_space: np.ndarray) -> float:
    T = row_space
    for basis in bases:
        T = T - basis @ (basis.conj().T @ T)
    return abs(linalg.eigvals(row_space.conj().T @ T)).max() ** 2


def test_system(name: str | None, k: int, degrees: float) -> tuple:
    """Give a dense matrix and a vector: those of this name, or k rows in the plane."""
    if name is None:
        turns = np.radians(degrees) * np.arange(k)
        return np.column_stack([np.cos(turns), np.sin(turns)]), np.array([0.0, 1.0])
    A = problems.matrix(name).toarray()
    return A, problems.planted(A.shape[1], "gaussian")


# %% [markdown]
# The next function runs OBK-RCM on one system. A key that ends in `_gain` is the share of the squared error that one
# iteration removes. A key that starts with `above_` is the most by which the run's RSE exceeded a bound.
#
# | In a key | The bound |
# | --- | --- |
# | `theorem` | Theorem 1 |
# | `equation` | Equation 3.16, with the angle between the centroids |
# | `principal_equation` | Equation 3.16, with the principal angle |
# | `theorem_on_a`, `equation_on_a` | Theorem 1 and `principal_equation`, with $\lambda$ from $A$ itself |
# | `bound` | The known bound above, from the principal angles |
# | `centroid_bound` | Equation 3.15, with the angle between the centroids |


# %%
def rates(name: str | None = None, *, k: int, thr: float, degrees: float = 0) -> dict:
    """Measure the share of the error that an iteration removes, and how far each bound is broken."""
    A, planted = test_system(name, k, degrees)
    k = min(k, len(A))
    parts = obk.partition(A, k, thr)
    blocks = [A[parts.blocks[b]] for b in parts.schedule if A[parts.blocks[b]].any()]
    bases = [linalg.orth(block.conj().T) for block in blocks]
    row_space = linalg.orth(A.conj().T)

    x_true = row_space @ (row_space.conj().T @ planted)
    options = {"k": k, "thr": thr, "x_true": x_true, "rse": 1e-14, "maxiter": 3000}
    rse = obk.solve(A, A @ x_true, method="obk-rcm", give_up=False, **options).history
    j = np.arange(1, len(rse))  # iterations, of k projections each

    on_blocks = theorem_factor(blocks, bases)
    on_a = theorem_factor([A], [row_space])
    gain = np.prod(np.square(sines(bases)))  # for two blocks, sin² θ
    by_angles = (1 - gain) ** (2 * j - 1 if k == 2 else j)
    centroid_cosine = (parts.cosines - np.diag(parts.cosines.diagonal())).max()
    by_centroids = centroid_cosine ** (2 * j * k - 2)
    return {
        "true_gain": 1 - true_rate(bases, row_space),
        "measured_gain": 1 - rse[-1] / rse[-2],
        "theorem_gain": 1 - on_blocks**k,
        "theorem_on_a_gain": 1 - on_a**k,
        "bound_gain": gain * (2 - gain) if k == 2 else gain,
        "above_theorem": max(rse[1:] - on_blocks ** (j * k)),
        "above_theorem_on_a": max(rse[1:] - on_a ** (j * k)),
        "above_equation": max(rse[1:] - on_blocks * by_centroids),
        "above_principal_equation": max(rse[1:] - on_blocks * by_angles),
        "above_equation_on_a": max(rse[1:] - on_a * by_angles),
        "above_centroid_bound": max(rse[1:] - by_centroids),
        "above_bound": max(rse[1:] - by_angles),
    }


# %%
small = study.available("small_matrices", p.small_matrices, stand_ins=1)
two_rows = study.measure("two rows", rates, k=[2], thr=[p.thr], degrees=[5, 30, 60, 90])
larger = study.measure("rates", rates, small, k=ks, thr=[p.thr])
three_rows = study.measure("three rows", rates, k=[3], thr=[p.thr], degrees=[60], optional=True)

# %% [markdown]
# ### Do centroids measure angles?
#
# OBK-RCM calls two blocks orthogonal when their centroids are. We compare that with the principal angle.


# %%
def angles(name: str, k: int, thr: float) -> dict:
    A = problems.matrix(name)
    parts = obk.partition(A, min(k, A.shape[0]), thr)
    blocks = {b: A[rows].toarray() for b, rows in enumerate(parts.blocks) if A[rows].nnz}
    bases = {b: linalg.orth(block.T) for b, block in blocks.items()}
    found = {"centroid": [], "principal": [], "overlap": []}
    for i, j in combinations(blocks, 2):
        found["centroid"].append(parts.cosines[i, j])
        found["principal"].append(linalg.norm(bases[i].conj().T @ bases[j], 2))
        found["overlap"].append((blocks[i].any(axis=0) & blocks[j].any(axis=0)).any())
    return found


pairs = study.measure("angles", angles, small, k=ks, thr=[p.thr])

# %% [markdown]
# ### Which idea does the work?
#
# We switch RCM and the pairing off in turn. With `thr = 0` no block finds a partner, so the blocks are visited in order.

# %%
names = study.available("matrices", p.matrices, stand_ins=3)
runs = study.solve(
    "ablation",
    names,
    method=["obk-rcm"],
    k=ks,
    x_star=["ones"],
    time_budget=p.time_budget,
    reorder=[False, True],
    thr=sorted({0.0, p.thr}),
)

# %% [markdown]
# The paper promises most for matrices whose nonzeros are *scattered*, and many of these come well numbered. So, in an
# experiment of our own, we shuffle them, and then take the blocks as they come or as OBK-RCM finds them.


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
    "scattered",
    names,
    method=["scattered", "scattered_rcm"],
    k=[2],
    x_star=["ones"],
    repeats=study.pick(quick=1, paper=3),
    time_budget=p.time_budget / 4,
    optional=True,
)

# %% [markdown]
# ## Figures 1 and 4: two lines in the plane
#
# With two equations in two unknowns, every step after the first shortens the error by $\cos\theta$, where $\theta$ is the
# angle between the lines. Where $x_0$ lies makes no difference to that.


# %% jupyter={"source_hidden": true}
# Figure 1, by a function that also draws Figure 4
def draw(axis: Axes, degrees: float, start: tuple, steps: int, title: str) -> None:
    lines = [np.array([np.cos(t), np.sin(t)]) for t in np.radians([0, degrees])]
    path = [np.array(start)]
    for step in range(steps):
        line = lines[step % 2]
        path.append(line * (line @ path[-1]))

    label_style = {"textcoords": "offset points", "size": "large"}
    for number, line in enumerate(lines, start=1):
        axis.axline((0, 0), line, color=plots.GREY)
        tip = line / max(line[0] / 5.2, line[1] / 2.75)  # where it nears the edge
        axis.annotate(f"$H_{number}$", tip, (4, -10), **label_style)
    axis.plot(*np.transpose(path), "o-", color="C0")
    for step, point in enumerate(path[:5]):
        axis.annotate(f"$x_{step}$", point, (-2, -11) if step % 2 else (-12, 4), **label_style)
    axis.plot(0, 0, "o", color="C1")
    axis.annotate("$x_*$", (0, 0), (3, -11), color="C1", **label_style)
    axis.set(title=title, aspect=1, xlim=(-0.6, 5.8), ylim=(-0.6, 3))
    axis.set_axis_off()


figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 28, (4.6, 1.5), 8, "at 28°, eight steps fall short")
draw(axes[1], 90, (4.6, 1.5), 2, "at 90°, two steps are exact")
caption = "Kaczmarz steps between two lines, at a small and at a right angle."
report.figure("figure01", figure, caption)

# %% jupyter={"source_hidden": true}
# Figure 4
figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 35, (4.4, 1.2), 6, "$x_0$ between the lines")
draw(axes[1], 35, (2.9, 2.7), 6, "$x_0$ outside them")
caption = (
    "Kaczmarz steps between two lines at 35°. From either start, each step after the first "
    "shortens the error by the cosine of that angle."
)
report.figure("figure04", figure, caption)

# %% [markdown]
# ## Our tables: the rates, the angles and the two ideas

# %% jupyter={"source_hidden": true}
# The true rate beside the bounds
in_plane = readings.joined([two_rows, three_rows])
in_plane["matrix"] = [f"rows at {degrees:g}°" for degrees in in_plane["degrees"]]
systems = pd.concat([in_plane, larger]).astype({"k": int})
systems = systems.set_index(["matrix", "k"]).rename_axis(["System", "k"])

bounds = {"theorem": "Theorem 1", "bound": "Angle bound"}
shares = {"true_gain": "True", "measured_gain": "Last measured"}
holds = pd.DataFrame(index=systems.index)
for bound, heading in bounds.items():
    if f"above_{bound}" in systems:  # the earliest records have only the theorem
        shares[f"{bound}_gain"] = heading
        holds[heading] = is_kept(systems, bound).map({True: "yes", False: "no"})
table = pd.concat(
    {"Share removed": systems[list(shares)].rename(columns=shares), "Holds": holds}, axis=1
)
caption = (
    "The share of the squared error that one iteration of OBK-RCM removes: in the long run, in the "
    "last of at most 3000 iterations, and as two bounds promise it. The angle bound is Smith, "
    "Solmon and Wagner's. A bound holds if the run stays under it, and it promises no more than "
    "the true share. Where the true share is tiny, 3000 iterations are too few to settle to it. "
    f"The solution is Gaussian, except in the plane, and thr is {p.thr:g}."
)
report.table("rates", table, caption)

# %% jupyter={"source_hidden": true}
# The cosine of the centroids against the true one
each = pairs.explode(["centroid", "principal"]).dropna(subset="principal")
is_orthogonal = each["principal"] <= 1e-12
figure, (axis,) = plots.panels(narrow=True)
markers = cycle("os^D")
for name, points in each[~is_orthogonal].groupby("matrix", sort=False):
    style = {"fillstyle": "none", "clip_on": False, "label": plots.literal(name)}
    axis.plot(points["centroid"], points["principal"], next(markers), **style)
axis.axvline(p.thr, color=plots.GREY, linestyle=":", label=f"thr = {p.thr:g}")
axis.set(xlabel="cosine between the centroids", ylabel="true cosine", xlim=0, ylim=(0, 1.05))
plots.legend_below(figure)
caption = (
    "Each mark is a pair of blocks after RCM. The true cosine is that of their smallest principal "
    "angle. OBK-RCM takes the pairs to the left of the line for orthogonal. Another "
    f"{is_orthogonal.sum()} pairs are exactly orthogonal, and are not drawn."
)
report.figure("angles", figure, caption)

# %% jupyter={"source_hidden": true}
# The iterations with and without each idea
variants = {
    (False, False): "neither",
    (False, True): "pairing only",
    (True, False): "RCM only",
    (True, True): "both",
}
runs["method"] = [variants[key] for key in zip(runs["reorder"], runs["thr"] > 0, strict=True)]
every = readings.joined([runs, shuffled])
renamed = {"scattered": "shuffled, neither", "scattered_rcm": "shuffled, both"}
every = every.replace({"method": renamed}).astype({"k": int})
cells = tables.summarise(every, "matrix", "k", "method")
table = tables.spread(tables.shown(cells, "iterations"), "method").loc[names]
caption = (
    "Iterations of OBK-RCM with and without its two ideas, as the matrices come and after we "
    f"shuffle them. Pairing is off at thr = 0. {tables.setting(every)}"
)
report.table("ablation", table.rename_axis(["Matrix", "k"]), caption)

# %% [markdown]
# ## Key numbers


# %% jupyter={"source_hidden": true}
# The key numbers
def gains(without: str, with_it: str, k: int) -> pd.DataFrame:
    chosen = every[every["method"].isin([without, with_it]) & (every["k"] == k)]
    return tables.speedups(chosen, "iterations", reference=with_it)


def saves_a_tenth(pairs: pd.DataFrame) -> str:
    return claims.count(claims.at_least(pairs, 1.1))


numbers = {"Test systems on which Theorem 1 fails": claims.count(~is_kept(systems, "theorem"))}
for count in (2, p.k):
    by_rcm = gains("neither", "both", count)
    is_slower = by_rcm["ratio"] <= 1 / 1.1
    numbers[f"Matrices where RCM saves a tenth (k = {count})"] = saves_a_tenth(by_rcm)
    numbers[f"Matrices where RCM adds a tenth (k = {count})"] = claims.count(is_slower)

if_shuffled = gains("shuffled, neither", "shuffled, both", 2)
numbers["Shuffled matrices where RCM saves a tenth (k = 2)"] = saves_a_tenth(if_shuffled)
if p.k > 2:  # two blocks have only one order
    by_pairing = gains("RCM only", "both", p.k)
    numbers[f"Matrices where pairing saves a tenth (k = {p.k})"] = saves_a_tenth(by_pairing)
if "above_theorem_on_a" in systems:  # the earliest records have only the theorem
    fails_on_a = ~is_kept(systems, "theorem_on_a")
    numbers["Test systems on which it fails with λ from A itself"] = claims.count(fails_on_a)
report.key_numbers(numbers)
claims.keep(study)  # saves the verdicts on this section's claims
study.finish()

# %% [markdown]
# ## How sure is this?
#
# The counterexample is exact, and you can check it by hand. Taking $\lambda$ from $A$ itself rescues the theorem on two
# rows and on the real matrices. It still fails on 1 of 13 systems, the one with three rows. Drawing the blocks at
# random, as the proof does, cannot help, since with single rows the bound is zero. The paper's picture of angles is
# right, though: its equation 3.15 is the exact rate of two blocks. But centroids do not measure those angles. The pairs
# that they rightly call orthogonal share no column.
#
# Iteration counts do not depend on the machine. The gain from RCM does depend on the order in which a matrix comes.
# With two blocks it is large on poli, Muu and qpband, and small or negative on the rest, even on the paper's own
# scattered example, blckhole. Muu and qpband are special, since each is really two or more separate systems, which RCM
# sorts into separate blocks. With eight blocks RCM does worse: it saves a tenth on 2 of 12 matrices, and adds a tenth on
# 9 of 12.
#
# When we shuffle the matrices first, RCM helps on 12 of 12. That is our experiment and not the paper's, so it does
# not enter the verdict.
#
# Pairing changes only the order of the same projections. We observe that this gains little, but we have no proof that
# it must.
