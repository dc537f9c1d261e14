# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. How does it compare with other Python solvers?
#
# The paper compares OBK-RCM only with its relatives. A user would otherwise call SciPy. This notebook
# is ours, not the paper's: it times `obk.solve` with its defaults against those alternatives.
#
# The default method, `auto`, factors a small system at once. On a large one it starts with the iteration that suits
# the matrix, and factors only if the observed rate says that this will pay. [The manual](../docs/methods.md#auto) has its rules.
#
# **The rules.** $x_*$ is Gaussian. Every solver must reach a true residual $\|f - Ax\| \le 10^{-8}\|f\|$,
# recomputed afterwards. Set-up counts; compilation does not. A time is the least of interleaved repeats.
# SciPy's iterative solvers get the better of one BLAS thread and all, and `cg` and `bicgstab` are tried on
# every square matrix, with and without Jacobi scaling. ILU-GMRES is `gmres` with `spilu`'s defaults. PyAMG's
# `gauss_seidel_ne` and `kaczmarz-algorithms` are not charged for checking the residual. A run is stopped early
# only when its rate would need 20 budgets.
#
# The **best peer** is the quickest of all those on each system, chosen afterwards. That is what an expert who
# knows the matrix would get.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # None takes the profile's value
fitted = None  # matrices for least squares
sizes = None  # unknowns, for the scaling study
repeats = None
time_budget = None  # seconds a run

# %%
import tracemalloc
from time import perf_counter

import numpy as np
import pandas as pd
from obk.workbook.formatting import text
from scipy.sparse import linalg

import obk
from obk.io import manifest
from obk.workbook import Study, experiments, generators, peers, plots, problems, tables
from obk.workbook.published import published
from obk.workbook.showing.standings import Standings

families = ["A3", "A6", "A7", "A8", "A9", "A10", "B4", "B5", "B6", "B8"]
models = ["poisson-2d", "poisson-3d", "helmholtz-2d", "convection-2d", "convection-3d"]
models += ["convection-3d-shuffled", "convection-3d-strong", "dense-column"]
groups = {
    "the paper's": list(published(3).index),
    "other real": [*[record.name for record in manifest() if not record.paper_name][1:], "ex10"],
    "random": [problems.family(name, "uniform") for name in families]
    + [problems.family(name, "rotated") for name in ("A9", "B8")],
    "PDE": [problems.GENERATED + name for name in models],
}
tall = [
    "ash219",
    "ch4-4-b2",
    "illc1033",
    "photogrammetry",
    "Franz6_id1959_aug",
    "lp_e226_transposed",
]
study = Study(
    "08_peers", globals(),
    quick={"matrices": ["poli", "ex29", "generated:A3-uniform", "generated:cube"],
           "fitted": ["generated:A3-uniform"], "sizes": [8000, 27000], "repeats": 2, "time_budget": 0.5},
    paper={"matrices": [name for names in groups.values() for name in names],
           "fitted": [*tall, "generated:tall"], "sizes": [1e5, 1e6, 1e7], "repeats": 10, "time_budget": 10},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# What `auto` chooses on an easy and on a hard system, computed now:

# %% tags=["live"]
for reaction in (0.4, 0):
    A = generators.convection_diffusion((50, 50), 0.5, reaction)
    result = obk.solve(A, A @ problems.planted(A.shape[1], "gaussian"))
    print(f"{result.status} after {result.iterations} iterations: {result.choice}")

# %% [markdown]
# ## Consistent systems

# %%
shared = {"repeats": [p.repeats], "time_budget": [p.time_budget]}
solvers = [name for name in peers.CONTENDERS if name != "auto, 1 thread"]
names = study.available("matrices", p.matrices)
races = study.measure("races", peers.race, names, solvers=[solvers], **shared)
group_of = {name: group for group in groups for name in groups[group]}
sparse_systems = Standings.of(races, [group_of.get(name, "other") for name in names])

# %% jupyter={"source_hidden": true}
# Show peers_best.
rule = f"to a residual of 1e-8 for a Gaussian x*, with set-up: the least of up to {p.repeats} runs, with {tables.budget(p.time_budget)}"
caption = f"Milliseconds of obk.solve (auto) and of the quickest other solver, {rule}. Above 1, auto is quicker."
report.table("peers_best", sparse_systems.against_the_best(), caption)

# %% jupyter={"source_hidden": true}
# Show peers_times.
report.table("peers_times", sparse_systems.times(), f"Every solver's milliseconds {rule}.")

# %% jupyter={"source_hidden": true}
# Show peers_summary.
caption = f"Each solver's time over that of obk.solve (auto), in geometric means over the systems that both solved. Times are {rule}."
report.table("peers_summary", sparse_systems.summary(), caption)
report.numbers(
    speedupOverBestPeer=sparse_systems.mean("best peer", "the paper's"),
    speedupOverLsqr=sparse_systems.mean("lsqr", "the paper's"),
    speedupOverSpsolve=sparse_systems.mean("spsolve", "the paper's"),
    leastSpeedupOverSlowLsqr=sparse_systems.ratios["lsqr"][
        sparse_systems.seconds["lsqr"] > 0.02
    ].min(),
)
means = {group: sparse_systems.mean("best peer", group) for group in sparse_systems.groups.unique()}
best = sparse_systems.ratios["best peer"].dropna()
report.say(
    f"**The best peer's time over auto's** is, in geometric means, {'; '.join(f'{text(v, 2)} on {g} matrices' for g, v in means.items())}. "
    f"`auto` solves {sparse_systems.seconds['auto'].notna().sum()} of the {len(names)} systems, and is the quickest on {(best > 1).sum()} "
    f"of the {len(best)} that a peer solves too. At worst it takes {text(1 / best.min(), 2)} times as long."
)

# %% jupyter={"source_hidden": true}
# Show peers_profile.
figure, (axis,) = plots.panels(height=2.8)
plots.profile(axis, sparse_systems.seconds.dropna(axis=1, how="all"), "time")
plots.legend_below(figure)
report.figure(
    "peers_profile",
    figure,
    f"Performance profile: the share of {len(names)} systems that a solver finishes within each factor of the least time. Times are {rule}.",
)

# %% [markdown]
# ## Least squares
#
# Here $f$ is Gaussian, and every solver must reach $\|A^H(f - Ax)\| \le 10^{-8}\|A^H f\|$. `lsqr` and `lsmr`
# get the loosest tolerance of their own that does.

# %%
fitters = {"solvers": [list(peers.FITTERS)], "fits": [True]}
fitted = study.available("fitted", p.fitted, stand_ins=1)
fits = Standings.of(study.measure("fits", peers.race, fitted, **fitters, **shared), "least squares")

# %% jupyter={"source_hidden": true}
# Show peers_least_squares.
caption = f"Milliseconds of obk.lstsq (auto) and its peers, to a normal residual of 1e-8 for a Gaussian f: the least of up to {p.repeats} runs."
report.table("peers_least_squares", fits.against_the_best(every_solver=True), caption)
report.numbers(fitSpeedupOverLsmr=fits.mean("lsmr"))

# %% [markdown]
# ## Dense arrays
#
# Gaussian matrices as NumPy arrays: a square system, and a 5000 × 500 fit.

# %%
square = {"solvers": [["auto", "LAPACK", "lsqr", "lsmr"]], "dense": [True]}
dense_races = [
    study.measure("dense", peers.race, ["generated:dense-square"], **square, **shared),
    study.measure(
        "dense fit", peers.race, ["generated:dense-tall"], dense=[True], **fitters, **shared
    ),
]

# %% jupyter={"source_hidden": true}
# Show peers_dense.
dense = Standings.of(pd.concat(dense_races), "dense")
report.table(
    "peers_dense",
    dense.against_the_best(every_solver=True),
    f"Milliseconds of obk (auto) and its peers on dense Gaussian arrays, to a residual or normal residual of 1e-8: the least of up to {p.repeats} runs.",
)

# %% [markdown]
# ## Large systems
#
# 3-D convection–diffusion on a cube, by central differences at a cell Péclet number of 0.5. An iteration
# of `auto` is a forward and a backward pass; one of `lsqr` is a product with $A$ and one with $A^T$.


# %%
def scaling(size: int, solve_up_to: int, repeats: int) -> dict:
    A = generators.convection_diffusion((round(size ** (1 / 3)),) * 3, 0.5)
    f = A @ problems.planted(A.shape[1], "gaussian")
    is_solved, steps, paces = (
        size <= solve_up_to,
        20,
        {"auto": [], "auto, 1 thread": [], "lsqr": []},
    )
    experiments.warm_up(is_complex=False)
    for _ in range(repeats):
        for solver, threads in (("auto", None), ("auto, 1 thread", 1)):
            result = obk.solve(A, f, maxiter=steps, threads=threads)
            paces[solver].append(np.median(np.diff(result.history_seconds[1:])))
        start = perf_counter()
        linalg.lsqr(A, f, atol=0, btol=0, conlim=0, iter_lim=steps)
        paces["lsqr"].append((perf_counter() - start) / steps)

    tracemalloc.start()
    obk.solve(A, f, maxiter=None if is_solved else steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "unknowns": A.shape[1],
        "paces": {solver: min(values) for solver, values in paces.items()},
        "times": peers.compare(A, list(paces), 1 if size > 2e5 else repeats, budget=600)
        if is_solved
        else {},
        "peak_bytes": peak,
        "matrix_bytes": A.data.nbytes + A.indices.nbytes + A.indptr.nbytes,
    }


large = study.measure(
    "scaling", scaling, size=p.sizes, solve_up_to=[10**6], repeats=[min(p.repeats, 2)]
).set_index("unknowns")

# %% jupyter={"source_hidden": true}
# Show scaling_times and scaling.
paces = pd.DataFrame(list(large["paces"]), large.index)
times = pd.DataFrame(list(large["times"]), large.index, paces.columns)
memory = pd.DataFrame(
    {"MB": large["peak_bytes"] / 1e6, "over A": large["peak_bytes"] / large["matrix_bytes"]}
)
parts = {"Iteration (ms)": 1e3 * paces, "Whole solve (s)": times, "Peak extra memory": memory}
caption = "Time and memory on 3-D convection–diffusion at a cell Péclet number of 0.5, to a residual of 1e-8. Where there is no whole solve, memory is that of 20 iterations."
report.table("scaling_times", pd.concat(parts, axis=1).rename_axis("Unknowns"), caption)

figure, axes = plots.panels(2)
for solver in paces:
    line = {"linestyle": "--" if "thread" in solver else "-"}
    axes[0].loglog(paces.index, 1e3 * paces[solver], **plots.look(solver), **line)
axes[1].loglog(
    memory.index, memory["MB"], **{"color": plots.BLUE, "marker": "o", "label": "auto, peak extra"}
)
axes[1].loglog(large.index, large["matrix_bytes"] / 1e6, "--", color=plots.GREY, label="A itself")
for axis, title, unit in zip(axes, ("one iteration", "memory"), ("ms", "MB"), strict=True):
    axis.set(title=title, xlabel="unknowns", ylabel=unit)
    axis.legend()
    plots.log_scale(axis)
    plots.log_scale(axis, "x")
report.figure(
    "scaling",
    figure,
    "Time per iteration and memory of obk.solve (auto) against the size of a 3-D convection–diffusion problem, at a cell Péclet number of 0.5.",
)

# %%
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **On square systems, the right SciPy solver is usually quicker.** But that peer is a different one from matrix to
# matrix, and on the paper's matrices `auto` is ahead of each single solver on average, with nothing to choose. It pays for checking its input,
# and for making sure that a singular system gets the solution of least norm.
#
# **It leads on rectangular and strongly nonsymmetric systems**, and solves more of the systems than any one peer.
#
# **It loses most** to `spsolve` and PyAMG on tiny systems, where `auto`'s overhead is the whole cost, and to `bicgstab` on mild
# 3-D convection.
#
# **In least squares the lead comes from the ill-conditioned problems**, which it factors. On easy ones it does the
# work of `lsmr`: somewhat faster if they are large and sparse, and slower if they are dense or take only a millisecond.
#
# **Threads matter only on large systems.** Time per iteration and memory grow in proportion to the size.
