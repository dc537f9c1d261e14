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
# A forward pass over the blocks followed by a backward one multiplies the error by a symmetric matrix $Q$,
# so conjugate gradients can solve $(I - Q)x = b$, where $b$ is that double pass from zero. That is
# `obk-cg`. The default method, `auto`, runs it on single rows, and factors larger blocks once the
# observed rate says that this will pay. One block is a direct solve.
#
# **The rules.** $x_*$ is Gaussian. Every solver must reach a true residual $\|f - Ax\| \le 10^{-8}\|f\|$,
# recomputed afterwards. Set-up counts; compilation does not. A time is the least of interleaved repeats.
# `lsqr` and `lsmr` get the better of one BLAS thread and all. PyAMG's `gauss_seidel_ne` and
# `kaczmarz-algorithms` are not charged for checking the residual, and are stopped early only when their
# rate would need 20 budgets. `spsolve` is given square systems only.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # None takes the profile's value
sizes = None  # unknowns, for the scaling study
repeats = None
time_budget = None  # seconds a run

# %%
import tracemalloc
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.sparse import linalg

import obk
from obk.io import manifest
from obk.workbook import experiments, generators, peers, plots, problems, tables
from obk.workbook.published import method_name, published
from obk.workbook.study import Study

families = ["A3", "A6", "A7", "A8", "A9", "A10", "B4", "B5", "B6", "B8"]
models = ["poisson-2d", "helmholtz-2d", "convection-2d", "convection-3d", "convection-3d-shuffled"]
groups = {
    "the paper's": list(published(3).index),
    "other real": [record.name for record in manifest() if not record.paper_name][1:],
    "random": [problems.family(name, "uniform") for name in families]
    + [problems.family(name, "rotated") for name in ("A9", "B8")],
    "PDE": [problems.GENERATED + name for name in (*models, "dense-column")],
}
study = Study(
    "08_peers", profile, out,
    matrices=matrices, sizes=sizes, repeats=repeats, time_budget=time_budget,
    quick={"matrices": ["poli", "ex29", "Muu", "generated:A3-uniform", "generated:cube"],
           "sizes": [8000, 27000], "repeats": 2, "time_budget": 0.5},
    paper={"matrices": [name for names in groups.values() for name in names],
           "sizes": [1e5, 1e6, 1e7], "repeats": 10, "time_budget": 10},
)  # fmt: skip
p, report = study.parameters, study.report

# %% [markdown]
# What `auto` chooses on an easy and on a hard system, computed now:

# %% tags=["live"]
for reaction in (2, 0):
    A = generators.convection_diffusion((50, 50), 0, reaction)
    result = obk.solve(A, A @ problems.planted(A.shape[1], "gaussian"))
    print(f"{result.status} after {result.iterations} iterations: {result.choice}")

# %%
solvers = list(peers.CONTENDERS)
names = study.available("matrices", p.matrices)
shared = {"repeats": [p.repeats], "time_budget": [p.time_budget]}
races = study.measure("races", peers.race, names, solvers=[solvers], **shared).set_index("matrix")
outcomes = pd.DataFrame(list(races["times"]), races.index, dtype=object)
seconds = outcomes.apply(pd.to_numeric, errors="coerce")
group_of = pd.Series({name: group for group in groups for name in groups[group]}).reindex(names)
group_of = group_of.fillna("other")

table = (1e3 * seconds).astype(object).fillna(outcomes).rename(columns=method_name)
table["auto ended on"] = races["choice"].str.extract("(direct|single rows|CGLS|blocks)")[0]
table["Fastest"] = [
    method_name(row.idxmin()) if row.notna().any() else None
    for _, row in seconds.drop(columns="auto, 1 thread").iterrows()
]
table = table.drop(columns="auto, 1 thread").rename_axis("Matrix")
report.table(
    "peers_times", table, f"Milliseconds to a residual of 1e-8, with {p.time_budget:g} s a run."
)

# %%
ratios = seconds.div(seconds["auto"], axis=0).drop(columns="auto")
rows = {}
for group, own in ratios.groupby(group_of, sort=False):
    for solver in own:
        both = own[solver].dropna()
        rows[group, method_name(solver)] = {
            "Solved": f"{seconds.loc[own.index, solver].notna().sum()} of {len(own)}",
            "Time over auto's": tables.geometric_mean(both),
            "Least": both.min(),
            "Beats auto on": int((both < 1).sum()),
        }
table = pd.DataFrame(rows, dtype=object).T.rename_axis(["Matrices", "Solver"])
caption = f"Geometric means where both finished. auto solved {seconds['auto'].notna().sum()} of {len(names)}."
report.table("peers_summary", table, caption)

on_paper, slow = ratios[group_of == "the paper's"], seconds["lsqr"] > 0.02
report.numbers(
    speedupOverLsqr=tables.geometric_mean(on_paper["lsqr"].dropna()),
    speedupOverSpsolve=tables.geometric_mean(on_paper["spsolve"].dropna()),
    leastSpeedupOverSlowLsqr=ratios.loc[slow, "lsqr"].min(),
)

# %%
compared = seconds.drop(columns="auto, 1 thread")
behind, factors = compared.div(compared.min(axis=1), axis=0), np.geomspace(1, 3000, 200)
figure, (axis,) = plots.panels(narrow=True, height=3.4)
for number, solver in enumerate(behind):
    share = [(behind[solver] <= factor).mean() for factor in factors]
    axis.step(factors, share, where="post", markevery=(4 * number, 30), **plots.look(solver))
axis.set(xlabel="time over the fastest solver's", ylabel="share of the systems", ylim=(0, 1.02))
plots.log_scale(axis, "x")
plots.legend_below(figure, columns=3)
report.figure(
    "peers_profile", figure, f"Performance profile on {len(names)} systems. Higher is better."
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
        "times": peers.compare(A, list(paces), repeats, budget=600) if is_solved else {},
        "peak_bytes": peak,
        "matrix_bytes": A.data.nbytes + A.indices.nbytes + A.indptr.nbytes,
    }


large = study.measure(
    "scaling", scaling, size=p.sizes, solve_up_to=[10**6], repeats=[min(p.repeats, 3)]
).set_index("unknowns")
paces = pd.DataFrame(list(large["paces"]), large.index)
times = pd.DataFrame(list(large["times"]), large.index, paces.columns)
memory = pd.DataFrame(
    {"MB": large["peak_bytes"] / 1e6, "over A": large["peak_bytes"] / large["matrix_bytes"]}
)
parts = {"Iteration (ms)": 1e3 * paces, "Whole solve (s)": times, "Peak extra memory": memory}
caption = (
    "3-D convection–diffusion. Where there is no whole solve, memory is that of 20 iterations."
)
report.table("scaling_times", pd.concat(parts, axis=1).rename_axis("Unknowns"), caption)

figure, axes = plots.panels(2)
for solver in paces:
    axes[0].loglog(paces.index, 1e3 * paces[solver], **plots.look(solver))
axes[1].loglog(memory.index, memory["MB"], **plots.look("auto") | {"label": "auto, peak extra"})
axes[1].loglog(large.index, large["matrix_bytes"] / 1e6, "--", color=plots.GREY, label="A itself")
for axis, label in zip(axes, ("one iteration (ms)", "memory (MB)"), strict=True):
    axis.set(xlabel="unknowns", ylabel=label)
    axis.legend()
report.figure("scaling", figure, "Time per iteration and memory against the size of the system.")

# %% [markdown]
# ## What it means
#
# **`auto` is the only solver here that solves every system**, and it is the fastest on about half
# of them. On the paper's matrices it takes about a fifteenth of `lsqr`'s time, and somewhat less
# than `spsolve`'s. PyAMG and `kaczmarz-algorithms` solve fewer than half of the systems within the
# budget.
#
# **Where it loses.** `spsolve` is 1.1 to 3 times faster on half of the paper's matrices, those that
# factor with little fill, and up to 10 times on tiny ones: `auto` first spends some iterations
# finding out, and then factors $AA^H$, which is denser than $A$. `lsqr`, `lsmr` or PyAMG win when a
# solve takes about a millisecond or less, and `lsqr` is level when a dense column forces
# simultaneous steps. OBK-RCM is a little ahead of it on five systems.
#
# **Threads matter only on large systems.** Small ones run on one thread anyway; there the
# one-thread row looks faster, probably because it is timed second, with a warm cache. Time per
# iteration and memory grow in proportion to the size.
