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
# Liang and Li ([arXiv:2401.00672v4](https://arxiv.org/abs/2401.00672v4)) propose a method for large sparse systems
# $Ax = f$. It reorders the equations by *reverse Cuthill–McKee* (RCM), cuts them into blocks, and satisfies one block
# after another, taking nearly orthogonal blocks in pairs. They call it *orthogonal block Kaczmarz*, or OBK-RCM, and
# compare it with four other block methods, which we call the *baselines*. They are RBK, RBK(k), GREBK(k) and aRBK, and
# [notebook 3](03_table4.ipynb) describes them.
#
# **The method works, and it beats a baseline more often than not, but by less than the paper says.** We found no code
# by the authors, so we rebuilt everything from the text. Our iteration counts for OBK-RCM are within a factor of two of
# the paper's on 9 of 12 matrices, and identical on 5, of which 3 take a single iteration. We only partly confirm “10 to 50
# times faster”. The lead over a baseline is typically 3.6 times, and 1.7 if the methods reuse their work. Reordering saves a
# tenth of the iterations on 4 of 12 matrices and adds a tenth on 5 of 12, and pairing the blocks gains nothing. A plain
# method with neither idea is a little faster in the median, though 1.5 times slower in the geometric mean. The paper's
# theorem promises a rate of convergence from each block's own condition number, and that rate is false. On tall
# rectangular matrices the method does lead, but the paper's counts for rectangular ones seem to come from a slip in its
# program.
#
# ## The paper's main claims
#
# **One reading.** The paper leaves several things open, such as the baselines' settings. We made one choice for each, and
# call that set of choices our *reading* of the paper. We judge every claim under that one reading. The table also says
# what the verdict would be under the other readings that we tried, and the [appendix](13_appendix.ipynb) has those and
# all the other claims.
#
# **Verdicts.** We split a claim into *cases*, such as one baseline on one matrix, and leave out any that the runs do
# not decide. The claim is *replicated* if three quarters of the cases hold, or over half where the paper says “in most
# cases”. It is *partly* replicated if a quarter hold, however badly the others fail. A theorem must hold in every case.
#
# **The number of blocks.** The paper does not say how many blocks its main comparison used. It finds two best for one
# matrix and three for another, crystm03. So we take two, and three for crystm03. Of the numbers that we tried, these
# also match its iteration counts best.
#
# The paper also gives a rule that picks the number of blocks from the matrix. To test it, we time the method with
# several numbers of blocks, and call a choice *nearly the quickest* if its time is at most 25% above the least. The
# rule passes if it is nearly the quickest on more matrices than always taking two blocks is. We leave out a matrix
# whose run we had to stop too early to tell.
#
# **Times.** Each step of these methods needs a factorization of its block. A program can make a *fresh solve* at every
# step, or *factor each block once*, which is quicker. We give times both ways. The first gives the verdict, because the
# authors' program seems to have worked that way. The MATLAB function that they name keeps no factorization. They also
# find that a few large blocks are quicker than many small ones, and on their two examples we see that only with fresh
# solves.
#
# **Iterations.** An iteration of OBK-RCM visits every block, but in three of the baselines it visits only one. So a
# count of iterations flatters OBK-RCM.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>

# %% jupyter={"source_hidden": true}
# The table of the main claims
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle

import obk
from obk.paper.obk_rcm import uniform_blocks
from obk.workbook import Study, claims, experiments, generators, plots, readings, tables
from obk.workbook.claims import nonsquare
from obk.workbook.published import BASELINES, PAPER_METHODS, method_name
from obk.workbook.recording.records import Records

study = Study("00_overview", globals())
report = study.report

judged = claims.evidence(study.folder)
claims.warn_of_own_runs(study)
caption = (
    "The main claims of Liang and Li, our verdict, and what we measured. After that comes any other "
    "verdict that we reach by reading the paper differently."
)
report.table("claims_main", claims.main_table(judged), caption)

verdicts = claims.summary(judged)  # the appendix shows these
caption = "Every quantitative claim of Liang and Li, with our verdict."
report.table("claims", verdicts, caption, shown=False)

counts = verdicts["Verdict"].value_counts()
report.numbers(
    claimsReplicated=counts.get("replicated", 0),
    claimsPartly=counts.get("partly", 0),
    claimsNotReplicated=counts.get("not replicated", 0),
    claimsFalse=counts.get("false", 0),
    claimsNotTestable=counts.get("not testable", 0),
)

# %% jupyter={"source_hidden": true}
# The figure of the speed-ups
table_4 = Records(study.folder, "03_table4").frame
runs = readings.as_in_paper(readings.optional(table_4, "table4"))
runs = runs[runs["method"].isin(PAPER_METHODS)]
timed = readings.as_in_paper(readings.optional(table_4, "fresh"))
sources = {
    "the paper": readings.printed(4).query("matrix in @runs.matrix"),
    "ours, with a fresh solve at every step": readings.with_fresh_solves(runs, timed),
    "ours, with each block factored once": runs,
}
times = {name: (source, "seconds") for name, source in sources.items()}
medians, _ = tables.common_speedups(times)
medians = medians.T.reindex(BASELINES).rename(method_name)

if medians["ours, with each block factored once"].notna().any():
    figure, (axis,) = plots.panels(height=2.2)
    medians.plot.bar(
        ax=axis,
        rot=0,
        width=0.8,
        color=["white", "C0", plots.tint("C0", 0.55)],
        edgecolor="black",
        linewidth=0.4,
        legend=False,
    )
    for bars in axis.containers:
        axis.bar_label(bars, fmt=lambda value: tables.text(value, 2) if value else "")
    axis.set(xlabel="baseline", ylabel="times as long as OBK-RCM")
    plots.legend_below(figure)
    caption = (
        "How many times as long each baseline takes as OBK-RCM. A bar is the median over the "
        f"matrices that both solved in all three. The paper claims 10 to 50.{readings.note(sources)} The runs "
        "are those of Table 4."
    )
    report.figure("findings", figure, caption)

# %% [markdown]
# The lead differs greatly from one baseline to another. With fresh solves, ours is even larger than the paper's against
# two of them, and far smaller against the other two. Our aRBK is the least certain of the four. We fitted its settings to
# the paper's counts, it draws no samples, and the [appendix](13_appendix.ipynb) suspects that the paper ran another method.
#
# Iteration counts do not depend on the machine, so they can be set beside the paper's directly. On the rectangular
# matrices, OBK-RCM as printed is often far from the paper's counts. A loop with one slip in it, which overwrites its
# iterate, matches them all. [Notebook 7](07_nonsquare.ipynb) explains that inference.


# %% jupyter={"source_hidden": true}
# The paper's iteration counts against ours
def draw_counts(axis: Axes, ours: pd.DataFrame, printed: pd.DataFrame, **style: object) -> None:
    cells = tables.summarise(ours, "matrix", "method")
    in_paper = tables.summarise(printed, "matrix", "method").query("converged")
    cells["paper"] = in_paper["iterations"].reindex(cells.index)
    for method, points in cells.dropna(subset="paper").groupby("method", sort=False):
        look = plots.look(method) | {"linestyle": ""} | style
        exact = points[points["converged"]]
        stopped = points[~points["converged"]]
        axis.plot(exact["paper"], exact["iterations"], **look)
        hollow = look | {"fillstyle": "none", "label": None}
        axis.plot(stopped["paper"], stopped["iterations"], **hollow)


section_4 = Records(study.folder, "07_nonsquare").frame
experiments_run = [readings.optional(section_4, label) for label in ("runs", "other generators")]
rectangular = readings.as_in_paper(readings.joined(experiments_run))
rectangular = nonsquare.of_generator(rectangular, "spread", 6, 8).query("method in @PAPER_METHODS")
overwriting = nonsquare.overwriting_runs(section_4)

# %% jupyter={"source_hidden": true}
# Draw them
if len(runs) + len(rectangular) > 0:
    figure, axes = plots.panels(2, height=3.4)
    draw_counts(axes[0], runs, readings.printed(4))
    draw_counts(axes[1], tables.middle_runs(rectangular), readings.printed(7, 9))
    slip = {"color": plots.BLACK, "marker": "x", "label": "the overwriting loop", "zorder": 3}
    draw_counts(axes[1], overwriting, readings.printed(7, 9), **slip)
    ends = np.array([0.6, 1e6])
    for axis, title in zip(axes, ["square (Table 4)", "rectangular (Tables 7 and 9)"], strict=True):
        axis.fill_between(ends, ends / 2, 2 * ends, color="0.9", linewidth=0, zorder=0)
        axis.set(title=title, xlabel="the paper's iterations", ylabel="our iterations")
        plots.log_scale(axis, "x")
        plots.log_scale(axis, "y")
        axis.set(xlim=ends, ylim=ends)
    plots.legend_below(figure)
    caption = (
        "The iterations of each method on each matrix for which the paper prints a count. In the "
        "grey band, ours are within a factor of two of the paper's, and a hollow mark is a run that "
        "we stopped there. Ours are means in (a), and medians over our own random matrices in (b)."
    )
    report.figure("counts", figure, caption)

# %% [markdown]
# ## The method, on a small matrix
#
# Each row of $Ax = f$ is one equation. *Kaczmarz's method* takes them in turn, and moves $x$ to the nearest point
# that satisfies the one in hand. A *block* method satisfies many at once. Either is fast when one step does not
# undo another, which is when their rows are *orthogonal*: their inner products are zero. OBK-RCM arranges for that
# in four steps.
#
# ### Step 1: reorder
#
# Our matrix couples the neighbouring points of a small grid, numbered at random. Its *bandwidth* is the largest
# distance of a nonzero from the diagonal. *Reverse Cuthill–McKee* (RCM) renumbers the unknowns, and the equations
# with them: it starts at one end of the grid, numbers across it from neighbour to neighbour, and reverses the
# result. Neighbours get close numbers, so the nonzeros form a band.

# %%
given = generators.shuffled(generators.convection_diffusion((8, 3), peclet=0.3, reaction=2))
order = obk.rcm(given)
A = given[order][:, order]

# %% jupyter={"source_hidden": true}
# Draw the matrix before and after
figure, axes = plots.panels(2, narrow=True, least=27, aspect=1)
for axis, matrix, title in zip(axes, (given, A), ("as given", "after RCM"), strict=True):
    plots.spy(axis, experiments.sketch(matrix), f"{title}\nbandwidth {obk.bandwidth(matrix)}")
size = f"a {A.shape[0]} × {A.shape[1]} matrix"
report.figure(
    "walk_reorder",
    figure,
    f"The nonzeros of {size}, before and after the reverse Cuthill–McKee ordering (RCM).",
)

# %% [markdown]
# ### Step 2: cut
#
# The rows are cut into $k$ *blocks* of consecutive rows, $A_0$ to $A_{k-1}$. In a band, a block shares columns only
# with its neighbours. Blocks that share no column are exactly orthogonal.

# %%
k = 4
blocks = uniform_blocks(np.arange(A.shape[0]), k)  # the last block takes any spare rows

# %% jupyter={"source_hidden": true}
# Draw the blocks
colours = [f"C{number}" for number in range(k)]
names = [f"block {number}" for number in range(k)]
figure, (axis,) = plots.panels(narrow=True, height=2.3)
owners = (A.toarray() != 0) * np.repeat(np.arange(1, k + 1), list(map(len, blocks)))[:, None]
axis.imshow(owners, ListedColormap(["white", *colours[:k]]), interpolation="none")
for rows in blocks[1:]:
    axis.axhline(rows[0] - 0.5, color=plots.GREY, linewidth=0.8)
axis.set(yticks=[rows.mean() for rows in blocks], yticklabels=names, xticks=[], xlabel="columns")
axis.spines[:].set_visible(True)
report.figure("walk_cut", figure, f"The rows of {size} after RCM, cut into {k} blocks.")

# %% [markdown]
# ### Step 3: pair
#
# A block's *centroid* is the mean of its rows. The *cosine* between two centroids is 0 if they are orthogonal and 1
# if they are parallel. Each block is paired with the first later one whose cosine is below a *threshold*, `thr`. The
# paper calls the pairs *Oclass* and the blocks left over *Nclass*. The *schedule* visits the pairs, then the rest.

# %%
parts = obk.partition(given, k, thr=0.02)  # steps 1 to 3 in one call

# %% jupyter={"source_hidden": true}
# Draw the cosines and the pairs
figure, (axis,) = plots.panels(narrow=True, height=2.1)
axis.imshow(parts.cosines, plots.shades(), vmin=0, vmax=3, interpolation="none")
for (i, j), cosine in np.ndenumerate(parts.cosines):
    axis.text(j, i, f"{cosine:.2g}", ha="center", va="center")
for i, j in parts.oclass:
    axis.add_patch(Rectangle((j - 0.45, i - 0.45), 0.9, 0.9, fill=False, color="C1", linewidth=1.5))
axis.set(xticks=range(k), yticks=range(k), yticklabels=names, xlabel="block")
axis.spines[:].set_visible(True)
caption = (
    f"The cosines between the centroids of {k} blocks of {size}. A frame marks a pair; the "
    f"schedule is {parts.schedule}."
)
report.figure("walk_pair", figure, caption)

# %% [markdown]
# ### Step 4: project
#
# A *projection* moves $x$ to the nearest point that satisfies a block's equations. With $A_i^\dagger$ for the
# pseudo-inverse, it is
#
# $$x \leftarrow x + A_i^\dagger (f_i - A_i x).$$
#
# One *iteration* goes through the schedule. Progress is measured against the solution $x_*$ by the *relative
# squared error*, $\mathrm{RSE} = \|x - x_*\|^2 / \|x_*\|^2$. The paper stops when that is below $10^{-6}$.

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
figure, axes = plots.panels(2, height=3.1)
steps = ["start", *(names[block] for block in visits)]
image = axes[0].imshow(np.abs(errors), plots.shades(), vmin=0, aspect="auto", interpolation="none")
axes[0].set(
    title="the error in each unknown", xlabel="unknown", yticks=range(len(steps)), yticklabels=steps
)
figure.colorbar(image, ax=axes[0], location="bottom", label="size of the error")
rses = np.mean(np.square(errors), axis=1)
axes[1].plot(rses, color=plots.GREY)
for count, block in enumerate(visits, start=1):
    label = names[block] if count <= k else None
    axes[1].plot(count, rses[count], "os^Dv"[block % 5], color=colours[block], label=label)
axes[1].set(
    title="the whole error", xlabel="projections", ylabel="RSE", xticks=range(0, len(steps), k)
)
plots.log_scale(axes[1])
axes[1].legend(loc="lower left")
caption = (
    f"Three iterations of OBK-RCM on {size} in {k} blocks, from x = 0 towards x* all ones. On the "
    "left, each row shows the error after one more projection, from the top down."
)
report.figure("walk_project", figure, caption)

# %% [markdown]
# `obk.solve` takes the same steps, with the code in [obk/paper/obk_rcm.py](../obk/paper/obk_rcm.py):

# %% tags=["live"]
result = obk.solve(given, given @ x_true, method="obk-rcm", k=k, x_true=x_true)
last = min(3, result.iterations)
here = np.mean(errors[k * last] ** 2)
print(f"RSE after {last} iterations: {here:.6f} here, {result.history[last]:.6f} in obk")
print(f"{result.status} after {result.iterations} iterations")

# %%
study.finish()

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
#
# They show recorded runs, so they open in seconds and need no matrices. Change a value in a notebook's cell of
# parameters, and it computes afresh. A *profile* is the size of our experiment: `paper` is the full one, which we
# recorded, and `quick` is a short one. Most cells that only draw are folded: click one to open it. To write a notebook
# of your own, start from the [template](template.ipynb).
#
# ## Errata in the paper
#
# These are for a reader who has the paper at hand.
#
# - Table 3 gives Muu 7012 rows, where Table 2 has the right number, 7102.
# - For poli_large, Table 3 counts stored zeros as nonzeros, and its condition number is far below
#   [ours](03_table4.ipynb).
# - Table 5 has 6810.5386 for jagmesh4 at $thr = 0.02$, among values near 10.5. It also carries Table 1's caption.
# - Section 4 makes a rectangular matrix square by adding zeros. It says that this lowers the density by about 40%, and
#   later by 40 to 60%. In its own Table 6 the density falls by about 33%. That is no gain, since the same nonzeros
#   merely lie in a larger matrix.
# - The proof of Theorem 1 treats the blocks as drawn at random, though the algorithm is deterministic. Its equation 3.9
#   also assumes that a block $A_i$ sees every error $e$, though $A_i e = 0$ for some.
#   [Notebook 2](02_convergence.ipynb) states the theorem, and gives a counterexample.
# - Section 3.6 points to the wrong figure for crystm03, and Figures 2 and 3 share a label. We number the
#   figures in their order of appearance.
# - Section 3.5 expects faster convergence if $x$ is put back into its original order inside the loop. Done correctly,
#   that changes nothing, since reordering an error does not change its size. If the result overwrites the reordered
#   iterate, the loop does converge far faster to a solution of all ones, but it fails on other solutions. The counts of
#   SOBK-RCM and UOBK-RCM in Tables 7 and 9 seem to come from such a loop, and those of Table 4 do not.
# - Table 9's “Inf” seems to come from measuring the error against a vector of ones, which on those four matrices is not
#   the solution that the methods converge to. [Notebook 7](07_nonsquare.ipynb) has the evidence for both.
#
# ## How sure is this?
#
# The counterexample to the theorem is certain. OBK-RCM's iteration counts do not depend on the machine, but they do
# depend on our reading, above all on taking two blocks. They also depend on the solution that the test systems are
# built from, and we took a vector of ones. We looked at the paper's counts when we made both choices, so the match is
# partly a fit. But on the matrix jagmesh4 the count is in the thousands and still identical, which is hardly chance.
# The verdict on the counts is on the edge, since 9 of 12 is exactly three quarters.
#
# We are less sure of the speed-ups. They rest on our versions of the baselines, whose settings the
# paper does not give, and on times from one noisy machine. Most long times with fresh solves are estimated from a run's
# first steps, and 12 of 18 tenfold leads rest on such an estimate. We lack three of the paper's fifteen real matrices.
#
# The random matrices are our own reconstruction, and the slip is an inference. It gives the paper's very count on 13 of 18
# matrices and comes close on the rest, but we have not seen the authors' program, and have not asked them.
#
# The verdict on “10 to 50 times” is close too. It needs a tenfold lead in over half of the cases, and we find one in
# 18 of 45. We gave two baselines the settings that best match the paper's iteration counts. With the settings that we
# would have chosen ourselves, one of them is much slower, and the claim is narrowly replicated.
