# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. How does obk's own solver compare with SciPy's?
#
# **The right SciPy solver is usually quicker on a square system, if you know which one it is.** On the paper's matrices
# obk runs at 0.66 times the speed of the best one, chosen afterwards for each. But it is 2.7 times as fast as `spsolve`
# alone, it solves 44 of 44 systems with nothing to choose, and in least squares it is 2 times as fast as `lsmr`.
#
# ## The rules
#
# The paper compares OBK-RCM only with its relatives. A user would otherwise call SciPy. This notebook is ours, and not
# the paper's: it times `obk.solve` with its default method, `auto`, against other Python solvers, which we call *peers*.
# `auto` factors a small system at once. On a large one it starts with the iteration that suits the matrix, and factors
# only if the observed rate says that this will pay. [The manual](../docs/methods.md#auto) has its rules.
#
# - The solution is Gaussian. Every solver must reach a true residual $\|f - Ax\| \le 10^{-8}\|f\|$, which we compute
#   afterwards.
# - Set-up counts, and compiling does not. A time is the least of interleaved repeats.
# - SciPy's iterative solvers get the better of one BLAS thread and all. `cg` and `bicgstab` are tried on every square
#   matrix, and again with Jacobi scaling if its diagonal has no zero. ILU-GMRES is `gmres` with the defaults of
#   `spilu`.
# - `spsolve` and ILU-GMRES are tried on square matrices of up to 70 000 rows, because a factorization cannot be stopped.
# - PyAMG's `gauss_seidel_ne` and `kaczmarz-algorithms` are not charged for checking the residual.
# - A run is stopped early only when its rate would need 20 times the time limit. `lsqr` and `lsmr` cannot watch a
#   clock, so they get enough iterations to fill that limit, and may overrun it a little.
# - The *best peer* is the quickest of all those on each system, chosen afterwards. That is what an expert who knows the
#   matrix would get.
#
# ## The experiment
#
# As it stands, the notebook shows runs that we recorded. Change a value in the next cell and choose *Run All Cells*, and
# it computes a short version of the experiment with your value.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # names in the SuiteSparse collection, or files; None takes the profile's
fitted = None  # matrices for least squares
sizes = None  # the unknowns of the large systems
repeats = None
time_budget = None  # the time limit of a run, in seconds

# %%
import tracemalloc
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, linalg

import obk
from obk.io import manifest
from obk.workbook import Study, claims, experiments, generators, peers, plots, problems, tables
from obk.workbook.published import published
from obk.workbook.showing.standings import Standings

samples = [row.name for row in manifest() if not row.paper_name and row.name != "obstclae"]
uniform = ["A3", "A6", "A7", "A8", "A9", "A10", "B4", "B5", "B6", "B8"]
random = [problems.family(name, "uniform") for name in uniform]
random += [problems.family(name, "rotated") for name in ("A9", "B8")]
models = ["poisson-2d", "poisson-3d", "helmholtz-2d", "convection-2d", "convection-3d"]
models += ["convection-3d-shuffled", "convection-3d-strong", "dense-column"]
groups = {
    "the paper's": list(published(3).index),
    "other real": [*samples, "ex10"],
    "random": random,
    "PDE": [f"generated:{name}" for name in models],
}
group_of = {name: group for group, members in groups.items() for name in members}
tall = ["ash219", "ch4-4-b2", "illc1033", "photogrammetry", "Franz6_id1959_aug"]
tall += ["lp_e226_transposed", "generated:tall"]

# %%
QUICK = {
    "matrices": ["poli", "ex29", "generated:A3-uniform", "generated:cube"],
    "fitted": ["generated:A3-uniform"],
    "sizes": [8000, 27000],
    "repeats": 2,
    "time_budget": 0.5,
}
PAPER = {
    "matrices": list(group_of),
    "fitted": tall,
    "sizes": [1e5, 1e6, 1e7],
    "repeats": 10,
    "time_budget": 10,
}
study = Study("08_peers", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report

# %% [markdown]
# Here is what `auto` chooses on an easy and on a hard system, computed now. On the hard one it iterates a little, and
# then factors the matrix as one block, which it reports as k = 1.

# %% tags=["live"]
for reaction in (0.4, 0):
    A = generators.convection_diffusion((50, 50), 0.5, reaction)
    result = obk.solve(A, A @ problems.planted(A.shape[1], "gaussian"))
    print(f"{result.status} after {result.iterations} iterations: {result.choice}")

# %% [markdown]
# ## Systems that have a solution
#
# A3 to B8 are the random rectangular matrices of [notebook 7](07_nonsquare.ipynb). The column “auto ended on” names the
# method that gave its answer. “Single rows” are Kaczmarz sweeps, accelerated by conjugate gradients. “Normal equations”
# and, on a rectangular matrix, “Cholesky” are factorizations of $A^H A$ or $AA^H$.

# %%
settings = {"repeats": [p.repeats], "time_budget": [p.time_budget]}
solvers = [name for name in peers.CONTENDERS if name != "auto, 1 thread"]
names = study.available("matrices", p.matrices)
races = study.measure("races", peers.race, names, solvers=[solvers], **settings)
standings = Standings.of(races, [group_of.get(name, "other") for name in names])

# %% jupyter={"source_hidden": true}
# auto against the best peer, and every solver's time, which is saved but not shown
rule = (
    f"A time is the least of up to {p.repeats} runs to a residual of 1e-8, with set-up, for a "
    f"Gaussian x* and with {tables.budget(p.time_budget)}."
)
caption = (
    "The milliseconds of obk.solve (auto) and of the quickest other solver. Where the last column "
    f"is above 1, auto is the quicker. {rule}"
)
report.table("peers_best", standings.against_the_best(), caption)
report.table("peers_times", standings.times(), f"Every solver's milliseconds. {rule}", shown=False)

# %% jupyter={"source_hidden": true}
# The means of each group of matrices
caption = (
    "Each solver's time divided by that of obk.solve (auto), as a geometric mean over the systems "
    f"that both solved. “Solved” is out of the systems that the solver was tried on. {rule}"
)
report.table("peers_summary", standings.summary(), caption)
is_slow_for_lsqr = standings.seconds["lsqr"] > 0.02
report.numbers(
    speedupOverBestPeer=standings.mean("best peer", "the paper's"),
    speedupOverLsqr=standings.mean("lsqr", "the paper's"),
    speedupOverSpsolve=standings.mean("spsolve", "the paper's"),
    leastSpeedupOverSlowLsqr=standings.ratios.loc[is_slow_for_lsqr, "lsqr"].min(),
)

# %% jupyter={"source_hidden": true}
# The performance profile
figure, (axis,) = plots.panels(height=2.8)
plots.profile(axis, standings.seconds.dropna(axis=1, how="all"), "time")
plots.legend_below(figure)
caption = (
    f"The share of the {len(names)} systems that a solver finishes within each multiple of the "
    "least time that any solver took. Higher is better. A system that a solver was not tried on "
    f"counts as unfinished. {rule}"
)
report.figure("peers_profile", figure, caption)

# %% [markdown]
# ## Least squares
#
# Here $f$ is Gaussian, and every solver must reach $\|A^H(f - Ax)\| \le 10^{-8}\|A^H f\|$. `lsqr` and `lsmr` get the
# loosest tolerance of their own that does.

# %%
fit_settings = settings | {"solvers": [list(peers.FITTERS)], "fits": [True]}
fitted = study.available("fitted", p.fitted, stand_ins=1)
fits = Standings.of(study.measure("fits", peers.race, fitted, **fit_settings), "least squares")

# %% jupyter={"source_hidden": true}
# The times of the fits
caption = (
    "The milliseconds of obk.lstsq (auto) and its peers, to a normal residual of 1e-8 for a "
    f"Gaussian f. A time is the least of up to {p.repeats} runs."
)
report.table("peers_least_squares", fits.against_the_best(every_solver=True), caption)
report.numbers(fitSpeedupOverLsmr=fits.mean("lsmr"))

# %% [markdown]
# ## Dense arrays
#
# These are Gaussian matrices as NumPy arrays: a square system, and a 5000 × 500 fit.

# %%
square_settings = settings | {"solvers": [["auto", "LAPACK", "lsqr", "lsmr"]]}
dense_races = [
    study.measure("dense", peers.race, ["generated:dense-square"], dense=[True], **square_settings),
    study.measure("dense fit", peers.race, ["generated:dense-tall"], dense=[True], **fit_settings),
]

# %% jupyter={"source_hidden": true}
# The times on dense arrays
dense = Standings.of(pd.concat(dense_races), "dense")
caption = (
    "The milliseconds of obk (auto) and its peers on dense Gaussian arrays, to a residual or a "
    f"normal residual of 1e-8. A time is the least of up to {p.repeats} runs."
)
report.table("peers_dense", dense.against_the_best(every_solver=True), caption)

# %% [markdown]
# ## Large systems
#
# This is 3-D convection–diffusion on a cube, by central differences at a cell Péclet number of 0.5. We time one
# iteration, and up to a million unknowns a whole solve.


# %%
STEPS = 20


def iteration_times(A: csr_array, f: np.ndarray, repeats: int) -> dict:
    times = {"auto": [], "auto, 1 thread": [], "lsqr": []}
    for _ in range(repeats):
        for solver, threads in (("auto", None), ("auto, 1 thread", 1)):
            result = obk.solve(A, f, maxiter=STEPS, threads=threads)
            times[solver].append(np.median(np.diff(result.history_seconds[1:])))
        start = perf_counter()
        linalg.lsqr(A, f, atol=0, btol=0, conlim=0, iter_lim=STEPS)
        times["lsqr"].append((perf_counter() - start) / STEPS)
    return {solver: min(values) for solver, values in times.items()}


def peak_bytes(A: csr_array, f: np.ndarray, maxiter: int | None) -> int:
    tracemalloc.start()
    obk.solve(A, f, maxiter=maxiter)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


# %%
def scaling(size: int, solve_up_to: int, repeats: int) -> dict:
    side = round(size ** (1 / 3))
    A = generators.convection_diffusion((side, side, side), 0.5)
    f = A @ problems.planted(A.shape[1], "gaussian")
    experiments.warm_up(is_complex=False)
    measured = {
        "unknowns": A.shape[1],
        "matrix_bytes": A.data.nbytes + A.indices.nbytes + A.indptr.nbytes,
        "paces": iteration_times(A, f, repeats),
    }
    if size > solve_up_to:
        return measured | {"times": {}, "peak_bytes": peak_bytes(A, f, STEPS)}
    solves = 1 if size > 2e5 else repeats
    times = peers.compare(A, list(measured["paces"]), solves, budget=600)
    return measured | {"times": times, "peak_bytes": peak_bytes(A, f, None)}


large = study.measure(
    "scaling", scaling, size=p.sizes, solve_up_to=[10**6], repeats=[min(p.repeats, 2)]
)
large = large.set_index("unknowns")

# %% jupyter={"source_hidden": true}
# The table of the large systems
milliseconds = 1000 * pd.DataFrame(list(large["paces"]), large.index)
seconds = pd.DataFrame(list(large["times"]), large.index, milliseconds.columns)
memory = pd.DataFrame({"MB": large["peak_bytes"] / 1e6})
memory["times A's"] = large["peak_bytes"] / large["matrix_bytes"]
parts = {"Iteration (ms)": milliseconds, "Whole solve (s)": seconds, "Peak extra memory": memory}
caption = (
    "Time and memory on 3-D convection–diffusion, to a residual of 1e-8. Where there is no whole "
    f"solve, the memory is that of {STEPS} iterations."
)
report.table("scaling_times", pd.concat(parts, axis=1).rename_axis("Unknowns"), caption)

# %% jupyter={"source_hidden": true}
# The same as a figure
figure, axes = plots.panels(2)
for solver in milliseconds:
    axes[0].loglog(milliseconds[solver], **plots.line(solver))
axes[0].set(title="one iteration", ylabel="time (ms)")
axes[1].loglog(memory["MB"], "o-", color="C0", label="what auto adds at its peak")
axes[1].loglog(large["matrix_bytes"] / 1e6, "--", color=plots.GREY, label="A itself")
axes[1].set(title="memory", ylabel="megabytes")
for axis in axes:
    axis.set_xlabel("unknowns")
    axis.legend()
    plots.log_scale(axis, "y")
    plots.log_scale(axis, "x")
caption = "The time of an iteration, and the memory, against the size of the 3-D problem."
report.figure("scaling", figure, caption)

# %% [markdown]
# ## Key numbers
#
# A *speed* is a peer's time divided by that of `auto`, so above 1 `auto` is the quicker. The means are geometric.

# %%
against_best = standings.ratios["best peer"].dropna()
numbers = {
    "Systems that auto solves": claims.count(standings.seconds["auto"].notna()),
    "Systems where it beats the best peer": claims.count(against_best > 1),
    "Its least speed against the best peer": against_best.min(),
}
for group in standings.groups.unique():
    numbers[f"Mean speed against the best peer, on {group} matrices"] = standings.mean(
        "best peer", group
    )
for peer in ("spsolve", "lsqr"):
    numbers[f"Mean speed against {peer}, on the paper's matrices"] = standings.mean(
        peer, "the paper's"
    )
numbers["Mean speed against lsmr, in least squares"] = fits.mean("lsmr")
report.key_numbers(numbers)
study.finish()

# %% [markdown]
# ## How sure is this?
#
# Every ratio comes from one noisy machine, and moves by a tenth or two when the whole experiment is repeated. The best
# peer is chosen with hindsight, which no user has. On the other hand, we wrote `auto` with most of these matrices at
# hand, and the peers are only those that come with SciPy or install by pip. A tuned preconditioner can beat all of
# them. [The manual](../docs/performance.md) also compares obk with PETSc and with other direct solvers.
#
# `auto` loses most on small systems. Checking the input takes about a millisecond, and the smallest are factored as
# dense arrays, where `spsolve` stays sparse. It leads on large grids, on strongly nonsymmetric systems, and on
# rectangular ones that are not tiny. In least squares its lead comes from the ill-conditioned problems, which it factors.
# It also factors a well-conditioned dense array of moderate size, to be as accurate as LAPACK, and there `lsmr` is quicker.
