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
# **In the runs that we recorded it converges, but the rate in the paper's Theorem 1 is false, and only one of its two ideas
# helps.** The theorem's bound fails on 7 of 13 test systems, because it ignores the angles between the blocks, and those set
# the rate. With two blocks, reordering by RCM saves at least a tenth of the iterations on 5 of 13 matrices, and adds a tenth on
# 5 of 13. But most of them come well ordered, and once we shuffle them it helps on 13 of 13. Visiting orthogonal blocks in
# pairs can matter only with more than two blocks. With eight, it never saves a tenth.
#
# ## The true rate
#
# One step moves $x$ to the nearest point that satisfies a block $A_i x = f_i$ of the equations. That multiplies the error
# $x - x_*$ by the orthogonal projector $Q_i = I - A_i^\dagger A_i$. An iteration of OBK-RCM visits all $k$ blocks, so it
# multiplies the error by $T = Q_k \cdots Q_1$. In the long run the squared error shrinks by $\rho(T)^2$ an iteration, where
# $\rho$ is the spectral radius on the row space of $A$. We call that the *true rate*.
#
# Theorem 1 bounds the relative squared error (RSE) after $j$ iterations by $(1 - \lambda_{\min}/\lambda_{\max})^{jk}$,
# where the $\lambda$ are the extreme nonzero eigenvalues of a block's $A_i A_i^H$. Equation 3.16 bounds it after $p$
# projections by $(1 - \lambda_{\min}/\lambda_{\max})\cos^{2p-2}\theta$, where $\theta$ is the angle between two blocks.
#
# The notebook shows runs that we recorded. Change a value below and choose *Run All Cells*, and it computes a short version.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # for the runs with and without each idea; None takes the profile's
small_matrices = None  # for the rates and the angles, which need dense linear algebra
k = [2, 8]  # the numbers of blocks; RCM is judged at the least, and pairing at the largest
thr = 0.02  # two blocks count as orthogonal if their cosine is below this
repeats = None  # the shuffles of each matrix
seed = 0  # of the first shuffle
time_budget = None  # the time limit of a run, in seconds

# %%
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.random import Generator
from scipy import linalg
from scipy.sparse import csr_array

import obk
from obk.workbook import Comparison, Study, cells, grid, paper, plots, problems, tables

QUICK = {"matrices": ["poli", "ex29", "Muu"], "repeats": 1, "time_budget": 1}
QUICK["small_matrices"] = ["generated:mesh"]
PAPER = {"matrices": list(paper.published(3).index), "repeats": 3, "time_budget": 20}
PAPER["small_matrices"] = ["jagmesh4", "blckhole", "ex29", "generated:mesh"]
study = Study("02_convergence", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report
papers_matrices = PAPER["matrices"]

# %% [markdown]
# ## Figures 1 and 4: two lines in the plane


# %% jupyter={"source_hidden": true}
# Figures 1 and 4
def draw(axis: Axes, degrees: float, start: tuple, steps: int, title: str, second: int = 2) -> None:
    lines = [np.array([np.cos(t), np.sin(t)]) for t in np.radians([0, degrees])]
    path = [np.array(start)]
    for step in range(steps):
        path.append(lines[step % 2] * (lines[step % 2] @ path[-1]))
    style = {"textcoords": "offset points", "size": "large"}
    for number, line in zip((1, second), lines, strict=True):
        axis.axline((0, 0), line, color=plots.PALETTE["grey"])
        near_edge = line / max(line[0] / 5.2, line[1] / 2.75)
        axis.annotate(f"$H_{number}$", near_edge, (4, -10), **style)
    axis.plot(*np.transpose(path), "o-", color="C0")
    for step, point in enumerate(path[:5]):
        axis.annotate(f"$x_{step}$", point, (-2, -11) if step % 2 else (-12, 4), **style)
    axis.plot(0, 0, "o", color="C1")
    axis.annotate("$x_*$", (0, 0), (3, -11), color="C1", **style)
    axis.set(title=title, aspect=1, xlim=(-0.6, 5.8), ylim=(-0.6, 3))
    axis.set_axis_off()


figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 28, (4.6, 1.5), 8, "at 28°, eight steps fall short")
draw(axes[1], 90, (4.6, 1.5), 2, "at 90°, two steps are exact", second=3)
caption = "Kaczmarz steps between two lines, at a small and at a right angle."
report.figure("figure01", figure, caption)

figure, axes = plots.panels(2, aspect=0.56)
draw(axes[0], 35, (4.4, 1.2), 6, "$x_0$ between the lines")
draw(axes[1], 35, (2.9, 2.7), 6, "$x_0$ outside them")
caption = "Kaczmarz steps between two lines at 35°. From either start, each step after the first "
report.figure("figure04", figure, caption + "shortens the error by the cosine of that angle.")

# %% [markdown]
# Two lines are already a counterexample. A block of one row has $\lambda_{\min} = \lambda_{\max}$, so both bounds promise the
# exact solution at once, whatever the angle. Here are the rows $(1, 0)$ and $(\cos 0.1, \sin 0.1)$, computed now:

# %% tags=["live"]
A = np.array([[1, 0], [np.cos(0.1), np.sin(0.1)]])
x_true = np.array([0.0, 1.0])
result = obk.solve(A, A @ x_true, method="obk-rcm", k=2, x_true=x_true)
print(f"RSE after one iteration: {result.history[1]:.4f}, where Theorem 1 promises 0")
print(f"iterations to RSE < 1e-6: {result.iterations}")

# %% [markdown]
# ## The bounds against the true rate
#
# The smallest *principal angle* between two blocks is the least angle that a vector in the row space of one makes with
# a vector in that of the other. Let $\theta_i$ be the smallest nonzero one between the $i$-th block and all later blocks
# together. Then, after $j$ iterations from $x = 0$,
#
# $$\mathrm{RSE} \le \left(1 - \prod_{i=1}^{k-1} \sin^2\theta_i\right)^j, \qquad \text{and for two blocks} \qquad \mathrm{RSE} \le \cos^{4j-2}\theta_1 .$$
#
# This *angle bound* is known from alternating projections (Smith, Solmon and Wagner, 1977; Aronszajn, 1950). For two blocks it
# is the paper's own equation 3.15, and it is sharp. The next function tests each bound on one system. A *gain* is the share of
# the squared error that an iteration removes. It also tries $\lambda$ from $A$ itself, in case the paper meant that.


# %%
def rates(name: str | None = None, *, k: int, thr: float, degrees: float = 0) -> dict:
    """The gains, and the most by which a run is above each bound, on a matrix or on k rows."""
    turns = np.radians(degrees) * np.arange(k)
    A = problems.matrix(name).toarray() if name else np.column_stack([np.cos(turns), np.sin(turns)])
    planted = problems.planted(A.shape[1], "gaussian") if name else np.array([0.0, 1.0])
    k = min(k, len(A))
    parts = obk.partition(A, k, thr)
    blocks = [A[parts.blocks[b]] for b in parts.schedule if A[parts.blocks[b]].any()]
    bases = [linalg.orth(block.conj().T) for block in blocks]
    T = row_space = linalg.orth(A.conj().T)
    for basis in bases:
        T = T - basis @ (basis.conj().T @ T)

    x_true = row_space @ (row_space.conj().T @ planted)
    options = {"k": k, "thr": thr, "x_true": x_true, "rse": 1e-14, "maxiter": 3000}
    rse = obk.solve(A, A @ x_true, method="obk-rcm", give_up=False, **options).history
    j = np.arange(1, len(rse))

    gain, later = 1, bases[-1]  # the product of the sin² θ, from the last block to the first
    for basis in reversed(bases[:-1]):
        for _ in range(2):  # twice, against rounding
            basis = basis - later @ (later.conj().T @ basis)
        directions, sines, _ = linalg.svd(basis, full_matrices=False)
        gain *= sines[sines > 1e-10].min(initial=1) ** 2
        later = np.hstack([later, directions[:, sines > 1e-10]])
    by_angles = (1 - gain) ** (2 * j - 1 if k == 2 else j)

    nonzero = [linalg.svdvals(B)[: Q.shape[1]] for B, Q in zip(blocks, bases, strict=True)]
    spectra = [np.concatenate(nonzero) ** 2, linalg.svdvals(A)[: row_space.shape[1]] ** 2]
    on_blocks, on_a = (1 - values.min() / values.max() for values in spectra)
    return {
        "k": k,
        "true_gain": 1 - abs(linalg.eigvals(row_space.conj().T @ T)).max() ** 2,
        "measured_gain": 1 - rse[-1] / rse[-2],
        "theorem_gain": 1 - on_blocks**k,
        "theorem_on_a_gain": 1 - on_a**k,
        "bound_gain": gain * (2 - gain) if k == 2 else gain,
        "above_theorem": max(rse[1:] - on_blocks ** (j * k)),
        "above_theorem_on_a": max(rse[1:] - on_a ** (j * k)),
        "above_principal_equation": max(rse[1:] - on_blocks * by_angles),  # equation 3.16
        "above_bound": max(rse[1:] - by_angles),
    }


small = study.available("small_matrices", p.small_matrices, stand_ins=1)
two_rows = study.measure("two rows", rates, k=2, thr=p.thr, degrees=[5, 30, 60, 90])
larger = study.measure("rates", rates, small, k=p.k, thr=p.thr)
three_rows = study.measure("three rows", rates, k=3, thr=p.thr, degrees=60, optional=True)

# %% [markdown]
# The paper claims that the method converges, and gives three bounds. A bound is *kept* on a system if the run stays under
# it, and it promises no more than the true gain. Where that gain is tiny, a run ends before its measured gain has fallen
# that far.

# %%
systems = pd.concat([two_rows, three_rows, larger], ignore_index=True).astype({"k": int})
systems["System"] = systems["matrix"].fillna(systems["degrees"].map("rows at {:g}°".format))
systems = systems.set_index(["System", "k", "thr"] if np.ndim(p.thr) else ["System", "k"])
kept = (systems.filter(like="above_") <= 1e-12).rename(columns=lambda n: n.removeprefix("above_"))
for bound in kept:
    kept[bound] &= systems["true_gain"] >= systems.get(f"{bound}_gain", 0) - 1e-9

bounds = {"theorem": "Theorem 1", "bound": "Angle bound"}
headings = {"true": "True", "measured": "Last measured"} | bounds
shares = systems.rename(columns={f"{name}_gain": heading for name, heading in headings.items()})
holds = kept.filter(bounds).rename(columns=bounds).map({True: "yes", False: "no"}.get)
table = pd.concat({"Share removed": shares.filter(headings.values()), "Holds": holds}, axis=1)
caption = "The share of the squared error that one iteration of OBK-RCM removes: in the long run, "
caption += "in the last of at most 3000 iterations, and as two bounds promise it. The solution is "
caption += f"Gaussian, except in the plane, and thr is {p.thr}."
report.table("rates", table, caption)

claim = "OBK-RCM converges linearly to A†f (Theorem 1)"
rule = "in the long run every iteration removes a share of the error"
report.claim(claim, systems["true_gain"] > 0, rule, is_theorem=True)
claim = "It converges at least at the rate of Theorem 1"
rule = "the error on a small test system stays under the bound, even in the long run"
report.claim(claim, kept["theorem"], rule, is_theorem=True, is_main=True)
with_two, rule = kept.query("k == 2"), "the bound is kept on a system of two blocks"
claim = "Equation 3.16 bounds the error of two blocks"
report.claim(claim, with_two["principal_equation"], rule, is_theorem=True)
claim = "Each projection after the first gains cos θ (eq. 3.15)"
report.claim(claim, with_two["bound"], rule, is_theorem=True)

# %% [markdown]
# ## Do centroids measure angles?
#
# The paper says that RCM makes the blocks orthogonal, and that their mean rows, or *centroids*, show it. We test both.


# %%
def angles(name: str, k: int, thr: float) -> dict:
    """For each pair of blocks, the two cosines, and whether the blocks share a column."""
    A = problems.matrix(name)
    parts = obk.partition(A, min(k, A.shape[0]), thr)
    blocks = {b: A[rows].toarray() for b, rows in enumerate(parts.blocks) if A[rows].nnz}
    bases = {b: linalg.orth(block.T) for b, block in blocks.items()}
    both = list(combinations(blocks, 2))
    return {
        "k": len(parts.blocks),
        "centroid": [parts.cosines[i, j] for i, j in both],
        "principal": [linalg.norm(bases[i].conj().T @ bases[j], 2) for i, j in both],
        "overlap": [(blocks[i].any(axis=0) & blocks[j].any(axis=0)).any() for i, j in both],
    }


pairs = study.measure("angles", angles, small, k=p.k, thr=np.max(p.thr))
pairs = pairs.explode(["centroid", "principal", "overlap"]).dropna(subset="principal")
pairs["is_orthogonal"] = pairs["principal"] < np.cos(np.radians(80))
shares = pairs.groupby(["matrix", "k"])["is_orthogonal"].mean()
table = shares.rename_axis(["Matrix", "k"]).to_frame("Share")
report.table("angles", table, "The share of the pairs of blocks that meet at 80° or more.")
rule = "over half of a matrix's pairs of blocks meet at 80° or more, at one k"
report.claim("After RCM the blocks are orthogonal to each other", shares > 0.5, rule)

passed = pairs[(pairs["centroid"] < pairs["thr"]) & pairs["overlap"].astype(bool)]
found = f"The least cosine of such an angle is {tables.text(passed['principal'].min(), 2)}."
claim = "A small centroid cosine shows that blocks which overlap are orthogonal"
report.claim(claim, passed["is_orthogonal"], "such a pair meets at 80° or more", found)

# %% [markdown]
# ## Which idea does the work?
#
# We switch RCM and the pairing off in turn. With `thr = 0` no block finds a partner, so the blocks are visited in order. The paper
# promises most for *scattered* nonzeros, and many of its matrices come well numbered, so we also shuffle them.


# %%
def scattered(A: csr_array, f: np.ndarray, x: np.ndarray, k: int, rng: Generator) -> Iterator:
    blocks = obk.Blocks(A, np.array_split(rng.permutation(A.shape[0]), k))
    while True:
        yield blocks.project(range(k), f, x)


def scattered_rcm(A: csr_array, f: np.ndarray, x: np.ndarray, k: int, rng: Generator) -> Iterator:
    rows = rng.permutation(A.shape[0])
    parts = obk.partition(A[rows][:, rows] if A.shape[0] == A.shape[1] else A[rows], k)
    blocks = obk.Blocks(A, [rows[block] for block in parts.blocks])
    while True:
        yield blocks.project(parts.schedule, f, x)


names = study.available("matrices", p.matrices, stand_ins=3)
ideas = {"k": p.k, "reorder": [False, True], "thr": [0.0, *grid.as_list(p.thr)], "x_star": "ones"}
runs = study.solve("ablation", names, method="obk-rcm", time_budget=p.time_budget, **ideas)
shuffles = {"method": [scattered, scattered_rcm], "repeats": p.repeats, "seed": p.seed}
shuffles |= {"k": 2, "x_star": "ones", "time_budget": p.time_budget / 4}
shuffled = study.solve("scattered", names, optional=True, **shuffles)

caption = "Iterations of OBK-RCM with and without its two ideas. Pairing is off at thr = 0. "
caption += Comparison(runs).setting()
caption += f" The shuffled matrices: {Comparison(shuffled).setting()}" if len(shuffled) else ""
variants = np.array(["neither", "pairing only", "RCM only", "both"])
runs["method"] = variants[2 * runs["reorder"] + (runs["thr"] > 0)]
renamed = {"scattered": "shuffled, neither", "scattered_rcm": "shuffled, both"}
every = pd.concat([runs, shuffled.replace({"method": renamed})]).astype({"k": int})
table = cells.spread(tables.iterations(cells.summarise(every, "matrix", "k", "method")), "method")
report.table("ablation", table.loc[names].rename_axis(["Matrix", "k"]), caption)

# %% [markdown]
# The paper credits both ideas with speeding up convergence. Two blocks have only one order, so they cannot judge the pairing.


# %%
def savings(without: str, with_it: str, k: int) -> pd.DataFrame:
    """The iterations of one variant over those of another, with the largest thr for pairing."""
    chosen = every[every["method"].isin([without, with_it]) & (every["k"] == k)]
    chosen = chosen[~chosen["thr"].between(0, runs["thr"].max(), inclusive="neither")]
    return paper.speedups(chosen, "iterations", reference=with_it)


least, largest = runs["k"].min(), runs["k"].max()
by_rcm = savings("neither", "RCM only", least).query("matrix in @papers_matrices")
rule = f"without RCM, {least} blocks taken in turn need at least 10% more iterations"
found = f"RCM adds as many on {sum(by_rcm['ratio'] <= 1 / 1.1)}."
claim = "Reordering by RCM speeds up convergence"
report.claim(claim, paper.at_least(by_rcm, 1.1), rule, found, is_main=True)

by_pairing = savings("RCM only", "both", largest)
judged = by_pairing.query("matrix in @papers_matrices") if largest > 2 else by_pairing[:0]
rule = f"without pairing, OBK-RCM with {largest} blocks needs at least 10% more iterations"
found = f"Pairing adds as many on {sum(judged['ratio'] <= 1 / 1.1)}."
claim = "Visiting orthogonal blocks in pairs speeds up convergence"
report.claim(claim, paper.at_least(judged, 1.1), rule, found, is_main=True)

# %%
numbers = {"Test systems on which Theorem 1 fails": ~kept["theorem"]}
numbers["Test systems on which it fails with λ from A itself"] = ~kept["theorem_on_a"]
for blocks in runs["k"].unique():
    by_rcm = savings("neither", "RCM only", blocks)
    numbers[f"Matrices where RCM saves a tenth (k = {blocks})"] = paper.at_least(by_rcm, 1.1)
    numbers[f"Matrices where RCM adds a tenth (k = {blocks})"] = by_rcm["ratio"] <= 1 / 1.1
plain = runs.query("k == @least and solved").pivot_table("iterations", "matrix", "method")
plain = plain.reindex(columns=["neither", "both"]).query("both == 1")["neither"]
numbers |= {f"Iterations without RCM on {name}, where it gives 1": n for name, n in plain.items()}
if_shuffled = savings("shuffled, neither", "shuffled, both", 2)
numbers["Shuffled matrices where RCM saves a tenth (k = 2)"] = paper.at_least(if_shuffled, 1.1)
numbers[f"Matrices where pairing saves a tenth (k = {largest})"] = paper.at_least(by_pairing, 1.1)
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# The counterexample is exact, and you can check it by hand. Taking $\lambda$ from $A$ itself rescues the theorem on two
# rows and on the real matrices. It still fails on 1 of 13 systems, the one with three rows. Drawing the blocks at random,
# as the proof does, cannot help, since with single rows the bound is zero. The paper's picture of angles is right, though:
# its equation 3.15 is the exact rate of two blocks. But centroids do not measure those angles. They were right only about
# blocks that share no column.
#
# Iteration counts do not depend on the machine. The gain from RCM does depend on the order in which a matrix comes. With
# two blocks it is large on Chem97ZtZ, poli, Muu and qpband, and small or negative on the rest, even on the paper's own
# scattered example, blckhole. Muu and qpband each consist of separate systems, which RCM sorts into separate blocks. So
# they take one iteration, where without it Muu takes 6 and qpband 31. That is the paper's idea at its best. With eight
# blocks RCM does worse: it saves a tenth on 3 of 13 matrices, and adds a tenth on 7 of 13. When we shuffle the matrices
# first, RCM helps on 13 of 13. That is our experiment and not the paper's, so it does not enter the verdict.
#
# Pairing changes only the order of the same projections. We observe that this gains little, but we have no proof that it must.
