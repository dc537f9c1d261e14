# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does OBK-RCM do what its paper says?
#
# Liang and Li ([arXiv:2401.00672v4](https://arxiv.org/abs/2401.00672v4)) propose a method for large sparse systems $Ax = f$. It
# reorders the equations by *reverse Cuthill–McKee* (RCM), cuts them into blocks, and satisfies one block after another, taking
# nearly orthogonal blocks in pairs. They call it *orthogonal block Kaczmarz*, or OBK-RCM, and compare it with four other block
# methods, which we call the *baselines*. They are RBK, RBK(k), GREBK(k) and aRBK, and [notebook 3](03_table4.ipynb) describes them.
#
# **In the runs that we recorded, the method works, and it beats a baseline more often than not, but by less than the paper
# says.** We found no code by the authors, so we rebuilt everything from the text. Our iteration counts for OBK-RCM are
# within a factor of two of the paper's on 10 of 13 matrices, and identical on 5, of which 3 take a single iteration. We
# only partly confirm “10 to 50 times faster”. The lead over a baseline is typically 4.3 times, and 1.9 if the methods reuse
# their work. Reordering saves a tenth of the iterations on 5 of 13 matrices and adds a tenth on 5 of 13, though it helps on
# all once they are shuffled. Pairing the blocks gains little. A plain method with neither idea is about as quick in the
# median. In the geometric mean it takes 2.1 times as long, and just as long if the methods reuse their work. The paper's
# theorem promises a rate of convergence from each block's own condition number, and that rate is false. On tall rectangular
# matrices the method does lead, but the paper's counts for rectangular ones seem to come from a slip in its program.
#
# ## The paper's main claims
#
# The paper leaves several things open. We made one choice for each, such as two blocks (three for the matrix crystm03), and call
# those our *reading*. The [appendix](13_appendix.ipynb) has all the claims, and what other readings would say. We split a claim
# into *cases*, such as one baseline on one matrix. It is *replicated* if three quarters of them hold, or over half where the paper
# says “in most cases”, and *partly* replicated if a quarter do. A theorem must hold in every case.
#
# Each step needs a factorization of its block. A program can make a *fresh solve* at every step, or *factor each block once*, which
# is quicker. The first gives the verdict, because the authors' program seems to have worked that way. An iteration of OBK-RCM
# visits every block, but in three of the baselines it visits only one, so a count of iterations flatters OBK-RCM. The paper also
# gives a rule that picks $k$, the number of blocks. We call a $k$ *nearly the quickest* if its time is at most 25% above the least.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to gather your own runs of the other notebooks
out = None  # the folder for records and figures; by default results/<profile>
resume = False  # this page measures nothing, so it has nothing to resume

# %% jupyter={"source_hidden": true}
# The table of the main claims
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Rectangle

import obk
from obk.workbook import Study, cells, generators, paper, plots, structure, tables
from obk.workbook.names import label

study = Study("00_overview", globals())
report = study.report

rows = []
for notebook in ("03_table4", "02_convergence", "04_k_selection", "07_nonsquare"):
    for text, claim in study.report_of(notebook).claims.items():
        found = claim["found"]
        if claim["verdict"] != "not testable":
            found = f"A case holds if {claim['rule']}, and {claim['holds']} do. {found}".strip()
        if claim["is_main"]:
            rows.append([text, claim["verdict"], found, f"Notebook {int(notebook[:2])}"])
table = pd.DataFrame(rows, columns=["The paper says", "Verdict", "We measured", "Evidence"])
caption = "The main claims of Liang and Li, our verdict, and what we measured."
report.table("claims_main", table.set_index("The paper says"), caption)

# %% jupyter={"source_hidden": true}
# The figure of the speed-ups
runs = paper.as_in_paper(study.runs_of("03_table4", "table4"))
fresh = paper.fresh_costs(runs, paper.as_in_paper(study.runs_of("03_table4", "fresh")))
in_paper = paper.published(4).query("iterations < inf").reset_index().assign(status="converged")
sources = {"the paper": in_paper, "ours, with a fresh solve at every step": fresh}
sources["ours, with each block factored once"] = runs
leads = pd.DataFrame({title: paper.speedups(own)["ratio"] for title, own in sources.items()})
common = leads.dropna(axis=1, how="all").dropna().query("method in @paper.BASELINES")
if len(common) > 0 and len(common.columns) > 1:
    medians = common.groupby("method").median().reindex(paper.BASELINES).rename(label)
    figure, (axis,) = plots.panels(height=2.2)
    style = {"color": ["white", "C0", plots.tint("C0", 0.55)], "edgecolor": "k", "linewidth": 0.4}
    medians.plot.bar(ax=axis, rot=0, width=0.9, legend=False, **style)
    for bars in axis.containers:
        axis.bar_label(bars, fmt=lambda value: tables.text(value, 2) if value else "", size="small")
    axis.set(xlabel="baseline", ylabel="time over OBK-RCM's")
    plots.legend_below(figure)
    caption = "How many times as long each baseline takes as OBK-RCM in Table 4, as a median over "
    caption += "the matrices that both solve in every bar. The paper claims 10 to 50."
    report.figure("findings", figure, caption)

# %% [markdown]
# With fresh solves, our lead is even larger than the paper's against two baselines, and far smaller against the other two. Those are
# the least certain: RBK(k) matches the paper's counts worst, and the appendix suspects that the paper's aRBK is another method.
#
# Iteration counts do not depend on the machine. On the rectangular matrices, OBK-RCM as printed is often far from the
# paper's. A loop with one slip in it, which overwrites its iterate, comes near them all in the draws where it converges.
# [Notebook 14](14_overwriting.ipynb) explains that inference.


# %% jupyter={"source_hidden": true}
# The paper's iteration counts against ours
def draw_counts(axis: Axes, ours: pd.DataFrame, **style: object) -> None:
    theirs = pd.concat(map(paper.published, (4, 7, 9))).query("iterations < inf")
    means = cells.summarise(ours, "matrix", "method")
    points = theirs.merge(means, on=["matrix", "method"], suffixes=("_paper", ""))
    for method, look in plots.looks(points["method"]).items():
        own, look = points[points["method"] == method], look | {"linestyle": ""} | style
        axis.plot("iterations_paper", "iterations", data=own.query("converged"), **look)
        hollow = look | {"fillstyle": "none", "label": "_stopped"}
        axis.plot("iterations_paper", "iterations", data=own.query("not converged"), **hollow)


sizes = {f"generated:{size}-spread": size for n in (6, 8) for size in paper.published(n).index}
draws = paper.as_in_paper(study.runs_of("07_nonsquare", "runs")).replace({"matrix": sizes})
slips = cells.completed(study.runs_of("14_overwriting", "overwriting, spread"))
slips = slips.replace({"matrix": sizes}).groupby(list(slips.filter(["matrix", "k"])))["iterations"]
slips = slips.median().dropna().reset_index().assign(method="obk-rcm", status="converged")
if len(runs) + len(draws) > 0:
    figure, axes = plots.panels(2, height=3.4)
    draw_counts(axes[0], runs)
    draw_counts(axes[1], paper.median_runs(draws))
    draw_counts(axes[1], slips, color="k", marker="x", label="the overwriting loop", zorder=3)
    ends = np.array([0.6, 1e6])
    for axis, title in zip(axes, ["square (Table 4)", "rectangular (Tables 7 and 9)"], strict=True):
        axis.fill_between(ends, ends / 2, 2 * ends, color="0.9", linewidth=0, zorder=0)
        plots.log_scale(axis, "x")
        plots.log_scale(axis, "y")
        axis.set(title=title, xlabel="the paper's iterations", ylabel="our iterations")
        axis.set(xlim=ends, ylim=ends)
    plots.legend_below(figure)
    caption = "The iterations of each method on each matrix, where ours are means in (a) and "
    caption += "medians over our own random matrices in (b). In the grey band they are within a "
    caption += "factor of two of the paper's. A hollow mark is a run that we stopped there."
    report.figure("counts", figure, caption)

# %% [markdown]
# ## The method, on a small matrix
#
# Each row of $Ax = f$ is one equation. *Kaczmarz's method* takes them in turn, and moves $x$ to the nearest point that satisfies the
# one in hand. A *block* method satisfies many at once. Either is fast when one step does not undo another, which is when their rows
# are *orthogonal*: their inner products are zero. OBK-RCM arranges for that in three steps, and solves in a fourth.
#
# 1. **Reorder.** Our matrix couples the neighbouring points of a small grid, numbered at random. RCM renumbers them across the grid,
#    from neighbour to neighbour. That lowers the *bandwidth*, the largest distance of a nonzero from the diagonal.
# 2. **Cut** the rows into $k$ *blocks* of consecutive rows. In a band, a block shares columns only with its neighbours, and blocks
#    that share no column are exactly orthogonal.
# 3. **Pair.** A block's *centroid* is the mean of its rows, and the *cosine* between two centroids is 0 if they are orthogonal. Each
#    block is paired with the first later one whose cosine is below a *threshold*, `thr`. The paper calls the pairs *Oclass* and the
#    blocks left over *Nclass*. The *schedule* visits the pairs, then the rest.

# %%
given = generators.shuffled(generators.convection_diffusion((8, 3), peclet=0.3, reaction=2))
k = 4
parts = obk.partition(given, k, thr=0.02)
order = obk.rcm(given)
A = given[order][:, order]
blocks = [np.flatnonzero(np.isin(order, rows)) for rows in parts.blocks]  # as rows of A

# %% jupyter={"source_hidden": true}
# Draw the three steps
size, names = f"a {A.shape[0]} × {A.shape[1]} matrix", [f"block {b}" for b in range(k)]
figure, axes = plots.panels(2, narrow=True, least=27, aspect=1)
for axis, matrix, title in zip(axes, (given, A), ("as given", "after RCM"), strict=True):
    structure.spy(axis, structure.sketch(matrix), f"{title}\nbandwidth {obk.bandwidth(matrix)}")
report.figure("walk_reorder", figure, f"The nonzeros of {size}, before and after RCM.")

figure, (axis,) = plots.panels(narrow=True, height=2.3)
owners = (A.toarray() != 0) * np.repeat(np.arange(1, k + 1), list(map(len, blocks)))[:, None]
axis.imshow(owners, ListedColormap(["white", *(f"C{b}" for b in range(k))]), interpolation="none")
axis.hlines([rows[0] - 0.5 for rows in blocks[1:]], *axis.get_xlim(), "0.47", linewidth=0.8)
axis.set(yticks=[rows.mean() for rows in blocks], yticklabels=names, xticks=[], xlabel="columns")
axis.spines[:].set_visible(True)
report.figure("walk_cut", figure, f"The rows of {size} after RCM, cut into {k} blocks.")

figure, (axis,) = plots.panels(narrow=True, height=2.1)
shades = LinearSegmentedColormap.from_list("shades", ["white", "C0"])
axis.imshow(parts.cosines, shades, vmin=0, vmax=2, interpolation="none")
for (i, j), cosine in np.ndenumerate(parts.cosines):
    axis.text(j, i, f"{cosine:.2g}", ha="center", va="center")
for i, j in parts.oclass:
    axis.add_patch(Rectangle((j - 0.45, i - 0.45), 0.9, 0.9, fill=False, color="C1", linewidth=1.5))
axis.set(xticks=range(k), yticks=range(k), yticklabels=names, xlabel="block")
axis.spines[:].set_visible(True)
caption = f"The cosines between the centroids of {k} blocks of {size}. A frame marks a pair, and "
report.figure("walk_pair", figure, f"{caption}the schedule is {parts.schedule}.")

# %% [markdown]
# 4. **Project.** A *projection*, $x \leftarrow x + A_i^\dagger (f_i - A_i x)$ with the pseudo-inverse $A_i^\dagger$, moves $x$ to the nearest
#    point that satisfies a block's equations. One *iteration* goes through the schedule. The paper stops when the *relative squared
#    error*, $\mathrm{RSE} = \|x - x_*\|^2 / \|x_*\|^2$, is below $10^{-6}$, where $x_*$ is the solution.

# %%
x_true = np.ones(A.shape[1])
f = A @ x_true
x = np.zeros(A.shape[1])
visits = parts.schedule * 3  # three iterations
errors = [x - x_true]
for block in visits:
    rows = blocks[block]
    x += np.linalg.pinv(A[rows].toarray()) @ (f[rows] - A[rows] @ x)
    errors.append(x - x_true)

# %% jupyter={"source_hidden": true}
# Draw the error after each projection
figure, (left, right) = plots.panels(2, height=3.1)
image = left.imshow(np.abs(errors), shades, vmin=0, aspect="auto", interpolation="none")
left.set_yticks(range(len(errors)), ["start", *(names[block] for block in visits)])
left.set(title="the error in each unknown", xlabel="unknown")
figure.colorbar(image, ax=left, location="bottom", label="size of the error")
rses = pd.Series(np.mean(np.square(errors), axis=1))
right.plot(rses, color="0.47")
for place, block in enumerate(parts.schedule, start=1):
    right.plot(rses[place::k], "os^Dv"[block % 5], color=f"C{block}", label=names[block])
right.set(title="the whole error", xlabel="projections", ylabel="RSE", xticks=rses.index[::k])
plots.log_scale(right)
right.legend(loc="lower left")
caption = f"Three iterations of OBK-RCM on {size} in {k} blocks, from x = 0 towards x* all ones."
report.figure("walk_project", figure, f"{caption} In (a), each row follows one more projection.")

# %% [markdown]
# `obk.solve` takes the same steps, with the code in [obk/paper/obk_rcm.py](../obk/paper/obk_rcm.py):

# %% tags=["live"]
result = obk.solve(given, given @ x_true, method="obk-rcm", k=k, x_true=x_true)
last = min(3, result.iterations)
here = np.mean(errors[k * last] ** 2)
print(f"RSE after {last} iterations: {here:.6f} here, {result.history[last]:.6f} in obk")
print(f"{result.status} after {result.iterations} iterations")

# %% [markdown]
# ## The notebooks
#
# | Notebook | Question | In the paper |
# | --- | --- | --- |
# | [01_bandwidth](01_bandwidth.ipynb) | Does RCM narrow the band? | Tables 1–2, Figures 2–3 |
# | [02_convergence](02_convergence.ipynb) | Why does it converge, and how fast? | Theorem 1, Figures 1 and 4 |
# | [03_table4](03_table4.ipynb) | Is it faster than the four baselines? | Tables 3–4, Figure 5 |
# | [04_k_selection](04_k_selection.ipynb) | How many blocks? | Figures 6–8 |
# | [05_threshold](05_threshold.ipynb) | Does the threshold matter? | Table 5 |
# | [06_stability](06_stability.ipynb) | Is it steadier from run to run? | Figure 9 |
# | [07_nonsquare](07_nonsquare.ipynb) | Does it carry over to rectangular systems? | Tables 6–10, Figures 10–12 |
# | [08_peers](08_peers.ipynb) | How does obk's own solver compare with SciPy's? | – |
# | [09_your_matrix](09_your_matrix.ipynb) | What works on your matrix? | – |
# | [10_your_method](10_your_method.ipynb) | How good is your method? | – |
# | [11_improvements](11_improvements.ipynb) | Can better blocks beat it? | Its future work |
# | [12_imaging](12_imaging.ipynb) | Can it reconstruct a noisy X-ray scan? | – |
# | [13_appendix](13_appendix.ipynb) | Which reading did we take, and would another change the verdicts? | Every claim |
# | [14_overwriting](14_overwriting.ipynb) | What gives the paper's counts on rectangular systems? | Tables 7 and 9 |
#
# Most show recorded runs, so they open in seconds and need no matrices. Change a value in a notebook's cell of parameters, and it
# computes afresh. A *profile* is the size of our experiment: `paper` is the full one, which we recorded, and `quick` is a short one.
# Click a folded cell to open it. To write a notebook of your own, start from the [template](template.ipynb).
#
# ## Errata in the paper
#
# - Table 3 gives Muu 7012 rows, where Table 2 has the right number, 7102. For poli_large it counts stored zeros as nonzeros, and
#   its condition number is far below [ours](03_table4.ipynb).
# - Table 5 has 6810.5386 for jagmesh4 at $thr = 0.02$, among values near 10.5. It also carries Table 1's caption.
# - Section 4 makes a rectangular matrix square by adding zeros, and says that this lowers the density by about 40%, and later by 40
#   to 60%. In its own Table 6 it falls by about 33%. That is no gain, since the same nonzeros merely lie in a larger matrix.
# - The proof of Theorem 1 treats the blocks as drawn at random, though the algorithm is deterministic. Its equation 3.9 also assumes
#   that a block $A_i$ sees every error $e$, though $A_i e = 0$ for some. [Notebook 2](02_convergence.ipynb) gives a counterexample.
# - Section 3.6 points to the wrong figure for crystm03, and Figures 2 and 3 share a label. We number the figures as they appear.
# - Section 3.5 expects faster convergence if $x$ is put back into its original order inside the loop. Done correctly, that changes
#   nothing. If the result overwrites the reordered iterate, the loop often converges far faster to a solution of all ones, but it
#   usually fails on others. The counts of SOBK-RCM and UOBK-RCM in Tables 7 and 9 seem to come from such a loop, and those of Table 4 do not.
# - Table 9's “Inf” seems to come from measuring the error against a vector of ones, which on those four matrices is not the solution
#   that the methods converge to. [Notebook 14](14_overwriting.ipynb) has the evidence for both.
#
# ## How sure is this?
#
# The counterexample to the theorem is certain. OBK-RCM's iteration counts depend on our taking two blocks, and a vector of ones as
# the solution. We looked at the paper's counts when we made both choices, so the match is partly a fit. But on jagmesh4 the count is
# in the thousands and still identical, which is hardly chance. The verdict is on the edge, since 10 of 13 is barely three quarters.
#
# We are less sure of the speed-ups. They rest on our versions of the baselines, and on times from one noisy machine. A long run
# with fresh solves is timed only once, and we lack two of the paper's fifteen real matrices. The verdict on “10 to 50 times” is
# close too. It needs a tenfold lead in over half of the cases, and we find one in 22 of 48. We gave two baselines the settings
# that best match the paper's counts. With those that we would have chosen ourselves, one of them is much slower, and the claim is
# narrowly replicated.
#
# The random matrices are our own reconstruction, and the slip is an inference. It gives the paper's very count on 13 of 18
# matrices and comes close on the rest, but we have not seen the authors' program, and have not asked them.
