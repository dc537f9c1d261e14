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
# - **orthogonal**: the same with $rc = 1$. This is *inferred*: it is the third setting that we tried, and was chosen
#   for matching the rows B1, B3, B5 and B7 of Table 9. Only the other rows test it.
#
# This notebook redoes Tables 6 to 10 and Figures 10 to 12. In `obk`, the method `obk-rcm` pads by shape.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
matrices = None  # among A1 to A10 and B1 to B8; None takes the profile's value
generators = ["uniform", "rotated", "orthogonal"]
methods = ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm"]  # or your own, as in "mine.py:name"
reference = None  # the method that speed-ups are measured against; None takes OBK-RCM
k = 2
ks = [8]  # other values of k
costs = ["factored", "fresh"]  # of a projection; "factored" alone leaves fresh solves out
inferred = None  # the baselines' inferred settings, as in notebook 3
thr = 0.02
theta = None  # of RBK(k) and GREBK(k); None takes 0.5
alpha = None  # aRBK's step; None takes 2k/(k + 1)
rse = 1e-6  # the tolerance
x_star = "ones"
repeats = None
seed = 0
time_budget = None  # seconds a run
side_budget = None  # the same, under the other readings
limit_budget = None  # the same, where the paper prints Inf; the paper profile has no limit
drawn = None  # the matrices of Figure 11; None takes the paper's two
against = "projections"  # or "iterations" or "seconds"

# %%
import numpy as np
import pandas as pd
from obk.workbook.formatting import Exact

import obk
from obk.workbook import Study, claims, experiments, plots, problems, readings, tables
from obk.workbook.published import INFERRED, method_name, published

sizes = pd.concat([published(6), published(8)])
study = Study(
    "07_nonsquare", globals(),
    quick={"matrices": ["A1", "A3", "A5", "B1", "B2"], "repeats": 1,
           "time_budget": 1, "side_budget": 0.1, "limit_budget": 1, "inferred": []},
    paper={"matrices": list(sizes.index), "repeats": 10, "time_budget": 3, "limit_budget": np.inf,
           "side_budget": 0.5, "inferred": INFERRED},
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
shapes = study.measure("structure", experiments.structure, list(ours), sketched=[False])

# %% jupyter={"source_hidden": true}
# Show table06 and table08.
shapes = shapes.set_index("matrix")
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
        headings = ["m", "n", "Density", "Padded density", "Bandwidth", "After RCM"]
        table = pd.DataFrame(rows, headings, dtype=object).T.rename_axis(["Matrix", "Source"])
        report.table(
            f"table{number:02}",
            table,
            "The paper's m × n random matrices and our generated ones, with the bandwidth before and after padding to a square and reverse Cuthill–McKee (RCM). The orthogonal form is inferred.",
        )

# %%
forms = p.generators[:2]  # the value of rc does not change the pattern
patterns = {
    label: study.measure(
        f"structure of {label}", experiments.structure, [problems.family(label, g) for g in forms]
    )
    for label in ("A10", "B4")
}

# %% jupyter={"source_hidden": true}
# Show figure10 and figure12.
for number, (label, own) in zip((10, 12), patterns.items(), strict=True):
    sketches = [
        pair
        for form, row in zip(forms, own.itertuples(), strict=False)
        for pair in [(row.given, form), (row.padded, "padded"), (row.reordered, "after RCM")]
    ]
    caption = (
        f"Generated matrices of the size of {label}, {own['rows'][0]} × {own['columns'][0]}: as given, padded to a square, "
        f"and after reverse Cuthill–McKee (RCM). {plots.SHADING}"
    )
    report.figure(f"figure{number}", plots.patterns(sketches, 3), caption)

# %% [markdown]
# ## Iterations and time

# %%
setting = {
    "k": [p.k], "thr": [p.thr], "x_star": [p.x_star], "theta": [p.theta], "alpha": [p.alpha],
    "rse": [p.rse], "seed": p.seed,
}  # fmt: skip
runs = study.solve(
    "runs", list(ours), method=p.methods, repeats=p.repeats, traced=3, time_budget=p.time_budget, **setting
)  # fmt: skip

# %% jupyter={"source_hidden": true}
# Show table07 and table09.
sentence = tables.setting(runs, p.rse)
sentence += " Our rotated matrices have a condition number of 10." * ("rotated" in p.generators)
sentence += " The orthogonal ones have a condition number of 1, which is inferred." * (
    "orthogonal" in p.generators
)
for number, (method, names) in zip((7, 9), sides.items(), strict=True):
    if len(names):
        labels = {name: (ours[name][0], f"ours, {ours[name][1]}") for name in names}
        table = tables.beside_paper(runs[runs["matrix"].isin(names)], published(number), labels)
        caption = f"Iterations and CPU seconds on generated {'tall' if number == 7 else 'wide'} matrices, with each block factored once."
        report.results(
            f"table{number:02}", table.rename(columns={"OBK-RCM": method}), f"{caption} {sentence}"
        )

# %% jupyter={"source_hidden": true}
# Show figure11.
titles = {name: ", ".join(ours[name]) for name in ours}
two = [name for name in ours if ours[name][0] in ("A1", "A5") and ours[name][1] in forms] or list(
    ours
)[:2]
chosen = [
    n
    for label in p.drawn or ()
    for n in [name for name in ours if ours[name][0] == label] or [label]
]
padded = runs.copy()
padded.loc[padded["method"] == "obk-rcm", "method"] = (
    padded["matrix"].map(is_tall).map({True: "sobk-rcm", False: "uobk-rcm"})
)
report.figure("figure11", *plots.median_curves(padded, chosen or two, p.against, p.rse, titles))

# %% [markdown]
# ## The other readings
#
# We run the same readings as [notebook 3](03_table4.ipynb), with `side_budget` seconds a run, or half of
# `time_budget` for the inferred baselines.

# %%
side = setting | {"repeats": min(p.repeats, 2), "time_budget": min(p.side_budget, p.time_budget)}
other = "gaussian" if p.x_star == "ones" else "ones"
regrouped = [method for method in ("rbk", "arbk") if method in p.methods]
variants = readings.variants(p.inferred, p.methods)
study.solve("k", list(ours), method=p.methods, **side | {"k": p.ks})
study.solve("x_star", list(ours), method=p.methods, **side | {"x_star": [other]})
study.solve("groups", list(ours), method=regrouped, groups=["consecutive"], **side)
study.solve("inferred", list(ours), method=variants, **side | {"time_budget": p.time_budget / 2})

afresh = side | {
    "afresh": [True] * ("fresh" in p.costs),
    "traced": 2,
    "time_budget": side["time_budget"] / 2,
}
study.solve("fresh", list(ours), method=readings.taking("afresh", p.methods), **afresh)
timed_variants = study.solve("inferred, fresh", list(ours), method=variants, **afresh)

# %% [markdown]
# Where Table 9 prints Inf and the budget cut one of our runs short, that run is made again, up to the paper's
# 500 000 iterations.

# %%
printed_inf = set(published(9).query("iterations == inf").index)
cut = [
    name
    for name in runs["matrix"][runs["status"] == "time limit"].unique()
    if ours[name][0] in printed_inf
]
longer = study.solve("limit", cut, method=p.methods, time_budget=p.limit_budget, **setting)

# %% jupyter={"source_hidden": true}
# Show limit.
if len(longer):
    table = tables.spread(
        tables.shown(tables.summarise(longer, "matrix", "method"), "iterations"), "method"
    )
    caption = (
        f"Iterations where the paper prints Inf for every baseline. {tables.setting(longer, p.rse)}"
    )
    report.table(
        "limit", table.rename(index=titles, columns=method_name).rename_axis("Matrix"), caption
    )

# %% [markdown]
# ## The two forms side by side
#
# The paper's Table 10 compares them in words. Here are the same points, with measurements.

# %% jupyter={"source_hidden": true}
# Show table10.
columns = {}
for (method, names), padding in zip(
    sides.items(), ("m − n zero columns", "n − m zero rows"), strict=True
):
    own, kept = runs[runs["matrix"].isin(names)], shapes.loc[names]
    cells = tables.summarise(own[own["method"] == p.reference], "matrix")
    columns[method] = {
        "Padding": padding,
        "Limit from x = 0": "A†f",
        "Nonzeros added": 0,
        "Mean fall in density (%)": 100 * (1 - kept["padded_density"] / kept["density"]).mean(),
        "Median fall in bandwidth (%)": 100 * (1 - kept["after"] / kept["before"]).median(),
        "Matrices solved in the budget": f"{cells['converged'].sum()} of {len(cells)}",
        "Median iterations on those": cells.loc[cells["converged"], "iterations"].median(),
        "Baselines' projections over its": tables.mean_speedup(
            tables.speedups(own, "projections", reference=p.reference)
        ),
        "Baselines' time over its": tables.mean_speedup(
            tables.speedups(own, "seconds", reference=p.reference)
        ),
    }
table = pd.DataFrame(columns).rename_axis("Property")
report.table(
    "table10",
    table,
    f"{method_name(p.reference)} on our tall and wide matrices, with each block factored once. Ratios are geometric means. {sentence}",
)

# %% [markdown]
# ## The claims

# %%
claims.show(study)
study.finish()

# %% [markdown]
# ## What the recorded runs mean
#
# **On uniform random patterns the counts of Tables 7 and 9 do not replicate.** With only a few nonzeros a row those
# matrices are very ill-conditioned, and on most of the larger ones no method converges within the budget, OBK-RCM included.
#
# **On rotated matrices OBK-RCM's counts are of the paper's size, but do not match row by row.** A few rotations leave a
# matrix in many small separate pieces, which RCM keeps together, so one iteration is exact. That matches B1, B3, B5
# and B7. It also happens on many rows where the paper prints more iterations, and so the inferred $rc = 1$ fails its test.
#
# **No reading gives all of Table 9's "Inf" entries, or the baselines' counts in Table 7.** In theory every one of
# these methods converges to $A^\dagger f$, and ours reach the limit only where OBK-RCM does too.
#
# **The padding works, and the gain in time depends on what a projection costs**, as on square matrices. Its lower
# density is only arithmetic: the same nonzeros in a larger square. It can also unbalance the blocks, since zero rows
# count towards a block's size.
