# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Does it carry over to rectangular systems?
#
# RCM needs a square matrix, so the paper pads with zeros: SOBK-RCM solves $[A\ \ 0]\,\hat x = f$ when $m > n$,
# and UOBK-RCM appends zero rows when $m < n$. Zero rows and columns change no projection. The padding acts
# only through the order that RCM finds, which ties row $i$ to column $i$, and through where the cuts fall.
#
# The paper's matrices A1–A10 and B1–B8 come from MATLAB's `sprandn`, with no seed, and that function has
# two forms. We generate both, at the paper's sizes and densities:
#
# - **uniform**, as `sprandn(m, n, density)`: Gaussian entries at random places;
# - **rotated**, as `sprandn(m, n, density, rc)`: a diagonal matrix filled in by random plane rotations. Its
#   condition number is $1/rc$. The paper names no $rc$; we take 0.1.
#
# This notebook redoes Tables 6 to 10 and Figures 10 to 12. In `obk`, the method `obk-rcm` pads by shape.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # among A1 to A10 and B1 to B8; None takes the profile's value
generators = ["uniform", "rotated"]
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]
k = 2
thr = 0.02
x_star = "ones"
repeats = None
seed = 0
time_budget = None  # seconds a run

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import claims, experiments, plots, problems, tables
from obk.workbook.formatting import Exact
from obk.workbook.published import published
from obk.workbook.study import Study

sizes = pd.concat([published(6), published(8)])
study = Study(
    "07_nonsquare", profile, out,
    matrices=matrices, generators=generators, methods=methods, k=k, thr=thr, x_star=x_star,
    repeats=repeats, seed=seed, time_budget=time_budget,
    quick={"matrices": ["A1", "A2", "A3", "A4", "A5", "B1", "B2", "B4"], "repeats": 1,
           "time_budget": 1},
    paper={"matrices": list(sizes.index), "repeats": 10, "time_budget": 3},
)  # fmt: skip
p, report = study.parameters, study.report

# Each generated matrix, with the paper's name for its size. Any other name is run as it is.
ours = {
    problems.family(name, generator): (name, generator)
    for name in p.matrices
    for generator in p.generators
    if name in sizes.index
}
others = [name for name in p.matrices if name not in sizes.index]
ours |= {name: (name, "as given") for name in others and study.available("others", others, 2)}

# %% [markdown]
# A wide system has many solutions. From $x = 0$ every step stays in the row space of $A$, so every method
# approaches the one of least norm, $A^\dagger f$. Computed now:

# %% tags=["live"]
A = problems.matrix(problems.family("B2", "uniform"))
f = A @ np.ones(A.shape[1])
x_true = np.linalg.pinv(A.toarray()) @ f
for method in ("rbk", "uobk-rcm"):
    result = obk.solve(A, f, method=method, x_true=x_true)
    print(f"{method:9} {result.iterations:3} iterations, RSE {result.history[-1]:.1e}")

# %% [markdown]
# ## The matrices

# %%
shapes = study.measure("structure", experiments.structure, list(ours)).set_index("matrix")
shapes["density"] = shapes["nonzeros"] / shapes["rows"] / shapes["columns"]
shapes["padded_density"] = shapes["nonzeros"] / shapes[["rows", "columns"]].max(axis=1) ** 2
is_tall = shapes["rows"] >= shapes["columns"]
sides = {"SOBK-RCM": shapes.index[is_tall], "UOBK-RCM": shapes.index[~is_tall]}

for number, names in zip((6, 8), sides.values(), strict=True):
    rows = {}
    for name in names:
        label, generator = ours[name]
        if label in sizes.index:
            rows[label, "paper"] = [*map(Exact, sizes.loc[label]), None, None]
        rows[label, f"ours, {generator}"] = list(
            shapes.loc[name, [*sizes.columns, "before", "after"]]
        )
    if rows:
        headings = ["m", "n", "Density", "When padded", "Bandwidth", "After RCM"]
        table = pd.DataFrame(rows, headings, dtype=object).T.rename_axis(["Matrix", "Source"])
        report.table(f"table{number:02}", table, "The paper's sizes, and our generated matrices.")

# %%
for number, label in ((10, "A10"), (12, "B4")):
    names = [problems.family(label, generator) for generator in p.generators]
    drawn = study.measure(f"structure of {label}", experiments.structure, names)
    figure, axes = plots.panels(3 * len(names), 3, height=2.1)
    for row, generator in enumerate(p.generators):
        plots.spy(axes[3 * row], drawn["given"][row], f"size {label}, {generator}")
        plots.spy(axes[3 * row + 1], drawn["padded"][row], "padded")
        plots.spy(axes[3 * row + 2], drawn["reordered"][row], "padded, after RCM")
    report.figure(f"figure{number}", figure, f"Generated matrices of the size of {label}.")

# %% [markdown]
# ## Iterations and time

# %%
runs = study.solve(
    "runs", list(ours), method=p.methods, k=[p.k], thr=[p.thr], x_star=[p.x_star],
    repeats=p.repeats, traced=1, seed=p.seed, time_budget=p.time_budget,
)  # fmt: skip
caption = (
    f"Iterations and CPU seconds. Ours: k = {p.k}, mean of {p.repeats}, {p.time_budget:g} s a run."
)
for number, (method, names) in zip((7, 9), sides.items(), strict=True):
    if len(names):
        labels = {name: (ours[name][0], f"ours, {ours[name][1]}") for name in names}
        table = tables.beside_paper(runs[runs["matrix"].isin(names)], published(number), labels)
        report.table(f"table{number:02}", table.rename(columns={"OBK-RCM": method}), caption)

# %%
drawn = [name for name in ours if ours[name][0] in ("A1", "A5")] or list(ours)[:2]
figure, axes = plots.panels(len(drawn), 2, height=2.4)
for axis, name in zip(axes, drawn, strict=True):
    own = runs[runs["matrix"] == name]
    own = own.replace({"method": {"obk-rcm": "sobk-rcm" if is_tall[name] else "uobk-rcm"}})
    plots.convergence(axis, own, ", ".join(ours[name]))
plots.legend_below(figure)
report.figure("figure11", figure, "The first run of each method on generated matrices.")

# %% [markdown]
# ## The two forms side by side
#
# The paper's Table 10 compares them in words. Here are the same points, with measurements.

# %%
columns = {}
for (method, names), padding in zip(
    sides.items(), ("m − n zero columns", "n − m zero rows"), strict=True
):
    own, kept = runs[runs["matrix"].isin(names)], shapes.loc[names]
    cells = tables.summarise(own[own["method"] == "obk-rcm"], "matrix")
    columns[method] = {
        "Padding": padding,
        "Limit from x = 0": "A†f",
        "Nonzeros added": 0,
        "Mean fall in density (%)": 100 * (1 - kept["padded_density"] / kept["density"]).mean(),
        "Median fall in bandwidth (%)": 100 * (1 - kept["after"] / kept["before"]).median(),
        "Matrices solved in the budget": f"{cells['converged'].sum()} of {len(cells)}",
        "Median iterations on those": cells.loc[cells["converged"], "iterations"].median(),
        "Baselines' projections over its": tables.mean_speedup(tables.speedups(own, "projections")),
        "Baselines' time over its": tables.mean_speedup(tables.speedups(own, "seconds")),
    }
table = pd.DataFrame(columns).rename_axis("Property")
report.table("table10", table, "SOBK-RCM and UOBK-RCM on our matrices. Ratios are geometric means.")

# %%
claims.show(study)

# %% [markdown]
# ## What it means
#
# **On uniform random patterns, Tables 7 and 9 do not replicate.** With only a few nonzeros a row
# those matrices are very ill-conditioned, and on A6 to A10 no method finishes within the budget,
# where the paper reports 5 to 8 iterations.
#
# **On rotated matrices they come much closer.** There every method converges, and OBK-RCM takes 1
# to 48 iterations, against the paper's 1 to 42. It takes exactly one on B1, B3, B5 and B7, as in
# the paper, because a few rotations leave a matrix in many small separate pieces. So the paper
# probably used the form of `sprandn` with a condition number. That is an inference: the counts do
# not match matrix by matrix.
#
# **The "Inf" entries of Table 9 do not replicate.** Wherever a baseline had the time, it reached
# $A^\dagger f$ on B2, B4, B6 and B8, as theory says it must.
#
# **The padding works, and gains about a factor 2 in time.** Its lower density is only arithmetic:
# the same nonzeros in a larger square. It can also unbalance the blocks, since zero rows count
# towards a block's size.
