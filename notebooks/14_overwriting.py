# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 14. What gives the paper's counts on rectangular systems?
#
# **In the runs that we recorded, a slip in the program gives them, and the algorithms that the paper prints do not.** Those
# come within a factor of two of its iteration counts on only 5 of 18 matrices. A loop that overwrites its iterate with a
# reordered copy comes within a factor of one and a half on 18 of 18, and gives the very same count on 13 of 18. But the
# wide matrices suggested that loop, so only the tall ones test it. Of those it matches 10 of 10, and 6 of 10 without a
# choice that we made after looking, which is to count the error in the unknowns that pad a matrix. That leaves out 49 of
# 200 tall draws, on which it does not converge. The loop is fast only because the solution is a vector of ones, and it
# usually fails on others.
#
# This is an inference from the published numbers. We have not seen the authors' program, and have not asked them.
#
# ## The experiment
#
# [Notebook 7](07_nonsquare.ipynb) explains how we generate the paper's tall matrices A1 to A10 and its wide ones B1 to B8,
# and how SOBK-RCM and UOBK-RCM pad them with zeros. A *draw* is one random matrix of such a size. As there, $f$ is $A$ times
# a vector of ones, $A^\dagger f$ is the solution of least norm, and RSE is the relative squared error. Change a value in
# the next cell and choose *Run All Cells*, and the notebook computes a short version in place of the runs that we recorded.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to measure here
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # True takes over the runs of the last execution with these parameters
matrices = None  # such as ["A1", "B2", "my/A.mtx"]; None takes A1 to A10 and B1 to B8
generators = None  # such as ["mild"]; the table of counts shows the first
k = 2  # the number of blocks
rse = 1e-6  # the tolerance
repeats = None  # the draws for the table of distances; None takes 5, or 1 in the quick profile
draws = None  # the draws for the overwriting loop; None takes 20, or 2 in the quick profile
seed = 0

# %%
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

import obk
from obk.paper.obk_rcm import uniform_blocks
from obk.workbook import Comparison, Study, grid, paper, problems, tables
from obk.workbook.generators import GENERATORS, REDRAWN

printed = pd.concat([paper.published(7), paper.published(9)])
papers = printed.query("method == 'obk-rcm'")["iterations"]
QUICK = {"matrices": ["A1", "A5", "B1", "B2"], "generators": REDRAWN, "repeats": 1, "draws": 2}
PAPER = {"matrices": list(papers.index), "generators": GENERATORS, "repeats": 5, "draws": 20}
study = Study("14_overwriting", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report
chosen = [name for name in p.matrices if name in papers.index]
size_of = {f"generated:{size}-{g}": size for size in chosen for g in GENERATORS}


def seeds(count: int) -> list[int]:
    return sorted({start + draw for start in grid.as_list(p.seed) for draw in range(count)})


# %% [markdown]
# ## Why every other matrix of Table 9 is solved at once, and the rest never
#
# B1, B3, B5 and B7 are so sparse that our recipe makes no rotation. Their rows are orthogonal, so one projection onto
# each block solves the system, and the vector of ones is the solution of least norm.
#
# B2, B4, B6 and B8 are denser, and are rotated. The vector of ones still solves the system, but it is no longer the
# shortest solution. Every step of these methods adds a combination of rows to $x$, and of all such combinations
# $A^\dagger f$ is the nearest to the vector of ones. So if a program measures its error against the ones, no correct
# method can bring that error below the distance in this table. That would give the “Inf” that the paper prints for all
# four baselines. Slowness alone could explain some of those cells, but not all, since our baselines reach $A^\dagger f$ in others.


# %%
def distance_of_ones(name: str, seed: int) -> dict:
    A = problems.matrix(name, seed)
    shortest = A.T @ spsolve(A @ A.T, A.sum(axis=1))  # A†f, since the rows are independent
    return {"is_rotated": A.nnz > max(A.shape), "rse": round(np.mean((shortest - 1) ** 2), 12)}


endless = np.isinf(paper.published(9)["iterations"]).groupby("matrix").sum()
wide = [f"generated:{size}-spread" for size in chosen if size in endless.index]
distances = study.measure("distance", distance_of_ones, wide, seed=seeds(p.repeats))
if len(distances) > 0:
    by_size = distances.groupby(distances["matrix"].map(size_of))
    columns = {
        "Baselines with “Inf” in the paper": endless.map("{} of 4".format),
        "Rotated": by_size["is_rotated"].any().map({True: "yes", False: "no"}),
        "Least RSE": by_size["rse"].min(),
        "Greatest RSE": by_size["rse"].max(),
    }
    caption = "How far the solution of least norm lies from the vector of ones that f was made "
    caption += f"from, with our spread generator and repeats = {by_size.size().max()}."
    report.table("unreachable", pd.DataFrame(columns).dropna().rename_axis("Matrix"), caption)

# %% [markdown]
# ## A loop that overwrites its iterate
#
# That leaves a puzzle, because the paper's UOBK-RCM does converge on those four, and within a few dozen iterations.
#
# OBK-RCM works on reordered unknowns $\tilde x = Px$, where $P$ is the permutation that RCM finds. It puts them back with
# $x = P^T \tilde x$ at the end. Section 3.5 of the paper remarks that the method should converge faster with that step
# inside the loop, although a correct reordering could change nothing. Suppose that the program for section 4 took the step
# after each *sweep*, or pass over the blocks, but stored the result over $\tilde x$, and went on from there. We call that
# the *overwriting loop*. It is our guess at a program, and it is neither the paper's algorithm nor a method of obk.


# %%
def overwriting_loop(A: csr_array, f: np.ndarray, x: np.ndarray, k: int = 2) -> Iterator:
    """Sweep over the blocks of a square system, and then store Pᵀx̃ over x̃."""
    order = obk.rcm(A)
    blocks = obk.Blocks(A[order][:, order], uniform_blocks(np.arange(len(order)), k))
    while True:
        blocks.project(range(k), f[order], x)
        x[order] = x.copy()  # the slip: the next sweep takes this x for x̃
        yield x


# %% [markdown]
# A vector of ones is the same in any order. So if that is the solution, the slip leaves it alone and shuffles only the
# *error*. Each sweep then meets an error in a fresh, almost random direction, and removes much of it, however badly
# conditioned the matrix is. With any other solution, the slip destroys what the sweep has gained.
#
# A tall matrix has been padded with unknowns that occur in no equation, so no sweep moves them. The shuffle exchanges them
# with real unknowns, and so they too tend to one. That fails if the permutation takes some of them only to each other.
# Here are both loops, computed now. Each has 1000 iterations to bring $\|f - Ax\|/\|f\|$ below $10^{-6}$.

# %% tags=["live"]
print("matrix  f from    loop         iterations  solves Ax = f  ends at A†f")
for size in ("B2", "A2"):
    A = problems.matrix(f"generated:{size}-spread")
    m, n = A.shape
    inverse = np.linalg.pinv(A.toarray())
    A.resize((max(m, n), max(m, n)))  # pads it with zeros
    for kind in ("ones", "gaussian"):
        f = A @ problems.planted(max(m, n), kind)
        for name, loop in {"as printed": "obk-rcm", "overwriting": overwriting_loop}.items():
            result = obk.solve(A, f, method=loop, k=2, rtol=1e-6, maxiter=1000, give_up=False)
            is_shortest = np.allclose(result.x[:n], inverse @ f[:m], atol=1e-3)
            row = f"{size:7} {kind:9} {name:12} {result.iterations:10}"
            print(f"{row}  {result.converged!s:14} {is_shortest}")

# %% [markdown]
# The printed algorithm reaches $A^\dagger f$ every time, and on a Gaussian solution the overwriting loop does not solve the
# system at all. On this draw of the wide B2, and to this residual, the loop is the quicker on the ones, but it ends at
# them, and not at $A^\dagger f$. On the tall A2 those are the same vector, and this draw is so easy that the printed
# algorithm is the quicker.
#
# ## Its counts beside the paper's
#
# We count its iterations as we think that the paper did: until the RSE against the vector that $f$ was made from is below
# the tolerance. For a tall matrix we take that vector to have ones in the padded places too. We also try a Gaussian
# solution, and the square matrix jagmesh4, where Table 4 prints the very count that the printed algorithm gives. Any
# matrices of your own take the place of jagmesh4.


# %%
def overwriting_run(name: str, loop: Callable, seed: int, x_star: str, k: int, rse: float) -> dict:
    """Count the sweeps to the tolerance, of at most 200, with and without the padded unknowns."""
    A = problems.matrix(name, seed)
    n, size = A.shape[1], max(A.shape)
    A.resize((size, size))
    gaussian = np.random.default_rng(0).standard_normal(size)
    target = gaussian if x_star == "gaussian" else problems.planted(size, x_star)
    f = A @ target
    found = {"iterations": None, "without_padding": None}
    for count, x in enumerate(loop(A, f, np.zeros_like(f), k), start=1):
        errors = abs(x - target) ** 2
        if found["without_padding"] is None and errors[:n].sum() < rse * (target[:n] ** 2).sum():
            found["without_padding"] = count
        if errors.sum() < rse * (target**2).sum():
            found["iterations"] = count
        if found["iterations"] or count == 200:
            return found | {"residual": np.linalg.norm(f - A @ x) / np.linalg.norm(f)}


def overwrite(title: str, names: list, draws: int = 1, x_star: str = "ones") -> pd.DataFrame:
    options = {"loop": overwriting_loop, "x_star": x_star, "k": p.k, "rse": p.rse}
    found = study.measure(title, overwriting_run, names, seed=seeds(draws), **options)
    found = found.reindex(columns=["matrix", "k", "iterations", "without_padding", "residual"])
    return found.replace({"matrix": size_of}).set_index(["matrix", "k"]).astype(float)


first = p.generators[0]
names = {g: [f"generated:{size}-{g}" for size in chosen] for g in p.generators}
draws_of = {g: p.draws if g in REDRAWN else 1 for g in p.generators}
runs = {g: overwrite(f"overwriting, {g}", names[g], draws_of[g]) for g in p.generators}
control = overwrite("overwriting, Gaussian", names[first], x_star="gaussian")
square = [name for name in p.matrices if name not in chosen] or ["jagmesh4"]
on_square = overwrite("overwriting, square", study.available("square", square, stand_ins=1))

# %%
# Notebook 7's counts, against A†f, if it has run with the same profile and out
of_07 = paper.as_in_paper(study.runs_of("07_nonsquare", "runs"))
of_07 = of_07[of_07["matrix"].isin(names[first]) & (of_07["method"] == "obk-rcm")]
middle = paper.median_runs(of_07).set_index("matrix").rename(size_of)
as_printed = middle["iterations"].astype(object).where(middle["solved"], "not reached")

medians = {g: own.groupby(["matrix", "k"], sort=False).median() for g, own in runs.items()}
counts, sizes = medians[first], medians[first].index.get_level_values("matrix")
converged = runs[first]["iterations"].groupby(["matrix", "k"], sort=False).agg(["count", "size"])
columns = {
    "Paper": sizes.map(papers),
    "Algorithm as printed": sizes.map(as_printed),
    "Overwriting loop": counts["iterations"],
    "Draws that converged": [f"{some} of {every}" for some, every in converged.to_numpy()],
    "Overwriting, padding not counted": counts["without_padding"],
}
table = pd.DataFrame(columns).rename_axis(["Matrix", "k"])
caption = (
    f"The paper's iterations for SOBK-RCM and UOBK-RCM, and ours on the {first} matrices. The overwriting "
    f"loop has k = {p.k} and f = A times ones. Its count is the median of the draws that reached RSE < "
    f"{tables.text(p.rse)} against the ones within 200 iterations. In the last column that RSE leaves out "
    "the padded unknowns."
)
if len(of_07) > 0:
    caption += f" The algorithm as printed has its median run. {Comparison(of_07).setting()}"
if chosen:
    report.table("overwriting", table if isinstance(p.k, list) else table.droplevel("k"), caption)

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes
numbers = {}
for generator, own in medians.items():
    ratios = own.div(own.index.get_level_values("matrix").map(papers), axis=0)
    is_near = (ratios >= 1 / 1.5) & (ratios <= 1.5)
    title = f"Overwriting counts within a factor of 1.5 of the paper's ({generator})"
    numbers[title] = is_near["iterations"]
    if generator == first:
        numbers["Overwriting counts that equal the paper's"] = ratios["iterations"] == 1
        tall = is_near.query("matrix in @paper.published(7).index")
        numbers["Tall ones within that factor"] = tall["iterations"]
        numbers["The same if the padding is not counted"] = tall["without_padding"]
tall_draws = runs[first].query("matrix in @paper.published(7).index")
numbers["Tall draws on which it does not converge"] = tall_draws["iterations"].isna()
numbers["Sizes that it fails to solve with a Gaussian solution"] = control["residual"] > 1e-3
for (name, blocks), own in on_square["iterations"].groupby(["matrix", "k"], sort=False):
    numbers[f"Its iterations on {name} (k = {blocks})"] = own.median()
report.key_numbers(numbers)

# %% [markdown]
# ## How sure is this?
#
# **We are confident about the matrices and the slip, but both are inferences.** We have only the printed counts to go on.
# Another program that shuffles the error in the same way would give the same counts.
#
# **What we fitted.** We chose the recipe for the matrices with Table 9 in view. The counts on the wide matrices suggested
# the overwriting loop, so they cannot test it. The counts on the tall matrices do test it, with one choice that we made
# after looking: the error includes the padded unknowns. Without those, only 6 of 10 are close, by which we mean within a
# factor of one and a half.
#
# **What supports it.** No number in the loop is tuned, and we take two blocks, as for Table 4. The match does not depend
# on our singular values, since it is 18 of 18 on the `mild` matrices too. It does depend on the recipe: it is 3 of 18 on
# the `uniform` matrices, and 11 of 18 on the `rotated` ones. The loop is no better solver. With a Gaussian solution it
# fails on 13 of 18 sizes, and it succeeds only where about one sweep is enough anyway. Table 4 was made without it, since
# it would solve jagmesh4 in 3 iterations, where the paper and the printed algorithm both take thousands.
#
# **What stays unmatched.** The overwriting loop does not converge on 49 of 200 tall draws, which we leave out of its
# counts, and the paper reports no such failure.
