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
# **In the runs that we recorded, the right SciPy solver is usually quicker on a square system, if you know which one it
# is.** On the paper's matrices obk runs at 0.56 times the speed of the best one, chosen afterwards for each. But there it
# is 2.1 times as fast as `spsolve` alone. Over all our matrices it solves 45 of 45 systems with nothing to choose, and in
# least squares it is 2.5 times as fast as `lsmr`.
#
# ## The rules
#
# The paper compares OBK-RCM only with its relatives. A user would otherwise call SciPy. This notebook is ours, and not
# the paper's: it times `obk.solve` with its default method, `auto`, against other Python solvers, which we call *peers*.
# `auto` factors a small system at once. On a large one it starts with the iteration that suits the matrix, and factors
# only if the observed rate says that this will pay. [The manual](../docs/methods.md#auto) has its rules.
#
# - The solution is Gaussian. Every solver must reach a true residual $\|f - Ax\| \le 10^{-8}\|f\|$, which we compute afterwards.
#   `auto` also tests its error, as it does by default. That takes time which no peer spends.
# - Set-up counts, and compiling does not. A time is the least of interleaved repeats.
# - SciPy's iterative solvers get the better of one BLAS thread and all. `cg` and `bicgstab` are tried on every square
#   matrix, and again with Jacobi scaling if its diagonal has no zero. ILU-GMRES is `gmres` with the defaults of `spilu`.
# - `spsolve` and ILU-GMRES are tried on square matrices of up to 70 000 rows, because a factorization cannot be stopped.
# - PyAMG's `gauss_seidel_ne` and `kaczmarz-algorithms` are not charged for checking the residual.
# - A run is stopped early only when its rate would need 20 times the time limit. `lsqr` and `lsmr` cannot watch a
#   clock, so they get enough iterations to fill that limit, and may overrun it a little.
# - The *best peer* is the quickest on each system, chosen afterwards. That is what an expert who knows the matrix would get.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
resume = False  # whether to take over the runs of the last execution with these parameters
matrices = None  # names in the SuiteSparse collection, or files; None takes the profile's
fitted = None  # matrices for least squares
sizes = None  # the unknowns of the large systems
repeats = None
time_budget = None  # the time limit of a run, in seconds

# %%
import tracemalloc

import numpy as np
import pandas as pd
from scipy.sparse.linalg import lsqr

import obk
from obk.workbook import Study, generators, paper, peers, plots
from obk.workbook.names import label

REAL = ["494_bus", "ash219", "bcsstk02", "ch4-4-b2", "illc1033", "lp_afiro", "lp_e226", "mhd1280b"]
UNIFORM = ["A3", "A6", "A7", "A8", "A9", "A10", "B4", "B5", "B6", "B8"]
RANDOM = [f"{size}-uniform" for size in UNIFORM] + ["A9-rotated", "B8-rotated"]
MODELS = ["poisson-2d", "poisson-3d", "helmholtz-2d", "convection-2d", "convection-3d"]
MODELS += ["convection-3d-shuffled", "convection-3d-strong", "dense-column"]
GROUP_OF = dict.fromkeys(paper.published(3).index, "the paper's")
GROUP_OF |= dict.fromkeys([*REAL, "qc324", "rajat01", "west0479", "ex10"], "other real")
GROUP_OF |= {f"generated:{name}": "random" for name in RANDOM}
GROUP_OF |= {f"generated:{name}": "PDE" for name in MODELS}
TALL = ["ash219", "ch4-4-b2", "illc1033", "photogrammetry", "Franz6_id1959_aug"]

QUICK = {"matrices": ["poli", "ex29", "generated:A3-uniform", "generated:cube"], "repeats": 2}
QUICK |= {"fitted": ["generated:A3-uniform"], "sizes": [8000, 27000], "time_budget": 0.5}
PAPER = {"matrices": list(GROUP_OF), "fitted": [*TALL, "lp_e226_transposed", "generated:tall"]}
PAPER |= {"sizes": [10**5, 10**6, 10**7], "repeats": 10, "time_budget": 10}
study = Study("08_peers", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report
settings = {"repeats": p.repeats, "time_budget": p.time_budget}

# %% [markdown]
# Here is the method that gives the answer of `auto` on an easy and on a hard system, computed now:

# %% tags=["live"]
for reaction in (0.4, 0):
    A = generators.convection_diffusion((50, 50), 0.5, reaction)
    result = obk.solve(A, peers.right_hand_side(A, fits=False))
    print(f"{result.status}, by {result.route}")

# %% [markdown]
# ## Systems that have a solution
#
# A3 to B8 are the random rectangular matrices of [notebook 7](07_nonsquare.ipynb). The column “auto ended on” names the
# method that gave its answer. “Single rows” are Kaczmarz sweeps, accelerated by conjugate gradients. “Normal equations”
# and, on a rectangular matrix, “Cholesky” are factorizations of $A^H A$ or $AA^H$.

# %%
solvers = [name for name in peers.CONTENDERS if name != "auto, 1 thread"]
names = study.available("matrices", p.matrices)
races = study.measure("races", peers.race, names, solvers=[solvers], **settings)


def standings(races: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each solver's milliseconds, and a table that also says why a solver has none."""
    races = races.set_index("matrix").rename_axis("Matrix")
    outcomes = pd.DataFrame(list(races["times"]), races.index, dtype=object)
    outcomes = outcomes.loc[:, outcomes.ne("n/a").any()]
    times = 1000 * outcomes.apply(pd.to_numeric, errors="coerce").astype(float)
    table = times.astype(object).where(times.notna(), outcomes)
    rivals = times.drop(columns=["auto", "auto, 1 thread", "obk-rcm"], errors="ignore")
    times.insert(1, "best peer", rivals.min(axis=1))
    table.insert(1, "auto ended on", races.get("route"))
    table["Best peer"] = rivals.dropna(how="all").idxmin(axis=1)
    return times, table.assign(**{"Its time / auto's": times["best peer"] / times["auto"]})


times, table = standings(races)
least = f"the least of up to {p.repeats} runs" if p.repeats > 1 else "that of one run"
limit = f"at most {p.time_budget:g} s a run" if p.time_budget < np.inf else "no time limit"
rule = f"A time is {least} to a residual of 1e-8, with set-up, for a Gaussian x* and with {limit}."
caption = f"Every solver's milliseconds. {rule}"
report.table("peers_times", table.rename(columns=label), caption, shown=False)
best = table[["auto", "auto ended on", "Best peer", "Its time / auto's"]].copy()
best.insert(3, "Its milliseconds", times["best peer"])
caption = "The milliseconds of obk.solve (auto) and of the quickest other solver. Where the last"
report.table("peers_best", best, f"{caption} column is above 1, auto is the quicker. {rule}")

# %%
cases = times.reset_index().melt("Matrix", var_name="Solver", value_name="time")
cases["Matrices"] = cases["Matrix"].map(GROUP_OF).fillna("other")
cases["speed"] = cases["time"] / cases["Matrix"].map(times["auto"])
was_tried = table.reindex(columns=times.columns).ne("n/a").melt()["value"]
groups = cases[was_tried].groupby(["Matrices", "Solver"], sort=False)
summary = groups["time"].agg(Solved=lambda own: f"{own.count()} of {len(own)}")
summary["Its time / auto's"] = groups["speed"].agg(lambda own: np.exp(np.log(own).mean()))
summary["Least ratio"] = groups["speed"].min()
summary["Beats auto on"] = groups["speed"].agg(lambda own: (own < 1).sum())
summary = summary.loc[summary.index.unique("Matrices")]
caption = "Each solver's time divided by that of obk.solve (auto), as a geometric mean over the "
caption += "systems that both solved. “Solved” is out of the systems that the solver was tried on."
report.table("peers_summary", summary.rename(label, level="Solver"), f"{caption} {rule}")

# %%
factors = times.drop(columns="best peer").div(times.min(axis=1), axis=0).dropna(axis=1, how="all")
steps = np.unique([1, *factors.melt()["value"].dropna()])
steps = np.append(steps, 2 * steps[-1])
figure, (axis,) = plots.panels(height=2.8)
for solver, look in plots.looks(factors).items():
    shares = [(factors[solver] <= step).mean() for step in steps]
    axis.step(steps, shares, where="post", markevery=0.2, **look)
axis.set(xlabel="multiple of the least time", ylabel="share of the systems solved")
plots.log_scale(axis, "x")
plots.legend_below(figure)
caption = "The share of the systems that a solver finishes within each multiple of the least time."
caption += f" A system that a solver was not tried on counts as unfinished. {rule}"
report.figure("peers_profile", figure, caption)

# %% [markdown]
# ## Least squares, and dense arrays
#
# In a fit $f$ is Gaussian, and every solver must reach $\|A^H(f - Ax)\| \le 10^{-8}\|A^H f\|$. `lsqr` and `lsmr` get the
# loosest tolerance of their own that does. The dense arrays are Gaussian: a square system, and a 5000 × 500 fit.

# %%
settings["solvers"] = [list(peers.FITTERS)]
tall_names = study.available("fitted", p.fitted, stand_ins=1)
fits, table = standings(study.measure("fits", peers.race, tall_names, fits=True, **settings))
caption = "The milliseconds of obk.lstsq (auto) and its peers, to a normal residual of 1e-8"
report.table("peers_least_squares", table, f"{caption} for a Gaussian f. A time is {least}.")

# %%
settings["dense"] = True
square = study.measure("dense", peers.race, "generated:dense-square", **settings)
fit = study.measure("dense fit", peers.race, "generated:dense-tall", fits=True, **settings)
caption = "The milliseconds of obk (auto) and its peers on dense Gaussian arrays, to a residual or"
caption += f" a normal residual of 1e-8. A time is {least}."
report.table("peers_dense", standings(pd.concat([square, fit]))[1], caption)

# %% [markdown]
# ## Large systems
#
# We time one iteration on 3-D convection–diffusion (central differences, cell Péclet number 0.5), and whole solves up to 10⁶ unknowns.


# %%
def scaling(size: int, solve_up_to: int, repeats: int, steps: int) -> dict:
    A = generators.convection_diffusion((round(size ** (1 / 3)),) * 3, 0.5)
    f = peers.right_hand_side(A, fits=False)
    obk.solve(A, f, maxiter=steps)  # so that compiling is not timed
    paces = {"auto": [], "auto, 1 thread": [], "lsqr": []}
    for _ in range(repeats):
        for solver, threads in (("auto", None), ("auto, 1 thread", 1)):
            result = obk.solve(A, f, maxiter=steps, threads=threads)
            paces[solver].append(np.median(np.diff(result.history_seconds[1:])))
        _, seconds = peers.timed(lambda: lsqr(A, f, atol=0, btol=0, conlim=0, iter_lim=steps))
        paces["lsqr"].append(seconds / steps)
    is_solved = size <= solve_up_to
    times = peers.compare(A, list(paces), repeats if size <= 2e5 else 1, 600) if is_solved else {}
    tracemalloc.start()
    obk.solve(A, f, maxiter=None if is_solved else steps)
    found = {"peak_bytes": tracemalloc.get_traced_memory()[1], "unknowns": A.shape[1]}
    tracemalloc.stop()
    found["matrix_bytes"] = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    return found | {"times": times, "paces": {solver: min(own) for solver, own in paces.items()}}


effort = {"solve_up_to": 10**6, "repeats": min(p.repeats, 2), "steps": 20}
large = study.measure("scaling", scaling, size=p.sizes, **effort).set_index("unknowns")
paces = 1000 * pd.DataFrame(list(large["paces"]), large.index)
seconds = pd.DataFrame(list(large["times"]), large.index, paces.columns)
memory = pd.DataFrame({"MB": large["peak_bytes"] / 1e6})
memory["times A's"] = large["peak_bytes"] / large["matrix_bytes"]
parts = {"Iteration (ms)": paces, "Whole solve (s)": seconds, "Peak extra memory": memory}
caption = "Time and memory on 3-D convection–diffusion, to a residual of 1e-8. Where there is no"
caption += f" whole solve, the memory is that of {effort['steps']} iterations."
report.table("scaling_times", pd.concat(parts, axis=1).rename_axis("Unknowns"), caption)

# %% [markdown]
# ## Key numbers
#
# A *speed* is a peer's time divided by that of `auto`, so above 1 `auto` is the quicker. The means are geometric.

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes, and some as LaTeX macros
means, speeds = summary["Its time / auto's"], best["Its time / auto's"].dropna()
on_papers = {n: means.get(("the paper's", n), np.nan) for n in ("best peer", "spsolve", "lsqr")}
in_fits = np.exp(np.log(fits["lsmr"] / fits["auto"]).mean())
numbers = {"Systems that auto solves": times["auto"].notna()}
numbers["Systems where it beats the best peer"] = speeds > 1
numbers["Its least speed against the best peer"] = speeds.min()
for group, mean in means.xs("best peer", level="Solver").items():
    numbers[f"Mean speed against the best peer, on {group} matrices"] = mean
for peer in ("spsolve", "lsqr"):
    numbers[f"Mean speed against {peer}, on the paper's matrices"] = on_papers[peer]
report.key_numbers(numbers | {"Mean speed against lsmr, in least squares": in_fits})
report.numbers(**{f"speedupOver{n.title().replace(' ', '')}": on_papers[n] for n in on_papers})
over_slow_lsqr = cases.query("Solver == 'lsqr' and time > 20")["speed"].min()
report.numbers(leastSpeedupOverSlowLsqr=over_slow_lsqr, fitSpeedupOverLsmr=in_fits)

# %% [markdown]
# ## How sure is this?
#
# Every ratio comes from one noisy machine, and moves by a tenth or two when the whole experiment is repeated. The best
# peer is chosen with hindsight, which no user has. On the other hand, we wrote `auto` with most of these matrices at
# hand, and the peers are only those that come with SciPy or install by pip. A tuned preconditioner can beat all of
# them. [The manual](../docs/performance.md) also compares obk with PETSc and with other direct solvers.
#
# `auto` loses most on small systems. Checking the input takes about a millisecond, and the smallest are factored as dense
# arrays, where `spsolve` stays sparse. It leads on large grids in their natural order, on strongly nonsymmetric systems,
# and on most rectangular ones that are not tiny. It loses on the shuffled grid, on dense-column and on B4. In least squares
# its lead comes from the ill-conditioned problems, which it factors. It also factors a well-conditioned dense array of
# moderate size, to be as accurate as LAPACK, and there `lsmr` is quicker.
