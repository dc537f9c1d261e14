# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # OBK-RCM, replicated
#
# Liang and Li ([arXiv:2401.00672v4](https://arxiv.org/abs/2401.00672v4)) solve a large sparse system $Ax = f$ by
# the *orthogonal block Kaczmarz* method with *reverse Cuthill–McKee* ordering, OBK-RCM. They report that it takes
# far less time than four other block methods, the *baselines*. Each cuts the rows into $k$ blocks. We found no code by the authors, so this workbook
# rebuilds every table and figure from the text, and judges each claim.
#
# ## What we found

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>

# %% jupyter={"source_hidden": true}
# Show findings.
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle

import obk
from obk.workbook import Study, claims, experiments, generators, plots, readings, tables
from obk.workbook.published import PAPER_METHODS
from obk.workbook.recording.records import Records

study = Study("00_overview", globals())
report, judged = study.report, claims.evidence(study.folder)
report.say("\n".join(f"- {line}" for line in claims.findings(judged, study.folder)))

frames = Records(study.folder, "03_table4").frame
if len(runs := readings.optional(frames, "table4")):
    runs = runs[runs["method"].isin(PAPER_METHODS)]
    costs = readings.costs(runs, readings.optional(frames, "fresh"))
    sources = {"the paper's\nTable 4": readings.printed(4).query("matrix in @runs.matrix")}
    sources |= {f"ours,\n{cost}": costs[cost] for cost in reversed(costs)}
    pairs = pd.concat(
        tables.speedups(own, "seconds").assign(source=n) for n, own in sources.items()
    )
    figure, (axis,) = plots.panels(height=2.1)
    plots.ratios(axis, pairs, "source", list(sources))
    axis.axvspan(10, 50, color="0.92", zorder=0, label="claimed")
    axis.set_xlabel("a baseline's time over OBK-RCM's")
    plots.log_scale(axis, "x")
    plots.legend_below(figure)
    caption = "How much longer each of the paper's baselines takes than OBK-RCM, with a mark for each matrix."
    caption += " A fresh solve factors its block at every step." * (readings.FRESH in costs)
    caption += readings.note(costs)
    report.figure("findings", figure, f"{caption} {tables.setting(runs)}")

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
# with them: it starts at the rim of the grid, numbers outwards from neighbour to neighbour, and reverses the
# result. Neighbours get close numbers, so the nonzeros form a band.

# %%
given = generators.shuffled(generators.convection_diffusion((8, 3), peclet=0.3, reaction=2))
order = obk.rcm(given)
A = given[order][:, order]

# %% jupyter={"source_hidden": true}
# Show walk_reorder.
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
blocks = np.split(np.arange(A.shape[0]), k)

# %% jupyter={"source_hidden": true}
# Show walk_cut.
colours = [plots.BLUE, plots.ORANGE, plots.GREEN, plots.PINK] * k
names = [f"block {number}" for number in range(k)]
figure, (axis,) = plots.panels(narrow=True, height=2.3)
owners = (A.toarray() != 0) * np.repeat(np.arange(1, k + 1), len(blocks[0]))[:, None]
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
# Show walk_pair.
figure, (axis,) = plots.panels(narrow=True, height=2.1)
axis.imshow(parts.cosines, "Blues", vmin=0, vmax=2, interpolation="none")
for (i, j), cosine in np.ndenumerate(parts.cosines):
    axis.text(j, i, f"{cosine:.2g}", ha="center", va="center")
for i, j in parts.oclass:
    axis.add_patch(
        Rectangle((j - 0.45, i - 0.45), 0.9, 0.9, fill=False, color=plots.RED, linewidth=1.5)
    )
axis.set(xticks=range(k), yticks=range(k), yticklabels=names, xlabel="block")
axis.spines[:].set_visible(True)
caption = f"The cosines between the centroids of {k} blocks of {size}. A frame marks a pair; the schedule is {parts.schedule}."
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
f, x = A @ x_true, np.zeros(A.shape[1])
errors = [x - x_true]
for block in parts.schedule * 3:
    rows = blocks[block]
    x += np.linalg.pinv(A[rows].toarray()) @ (f[rows] - A[rows] @ x)
    errors.append(x - x_true)

# %% jupyter={"source_hidden": true}
# Show walk_project.
figure, axes = plots.panels(2, height=2.5)
steps = ["start", *(names[block] for block in parts.schedule * 3)]
image = axes[0].imshow(np.abs(errors), "Reds", vmin=0, aspect="auto", interpolation="none")
axes[0].set(
    title="the error in each unknown", xlabel="unknown", yticks=range(len(steps)), yticklabels=steps
)
figure.colorbar(image, ax=axes[0])
rses = np.mean(np.square(errors), axis=1)
axes[1].plot(rses, color=plots.GREY)
for count, block in enumerate(parts.schedule * 3, start=1):
    axes[1].plot(
        count, rses[count], "o", color=colours[block], label=names[block] if count <= k else None
    )
axes[1].set(
    title="the whole error", xlabel="projections", ylabel="RSE", xticks=range(0, len(steps), k)
)
plots.log_scale(axes[1])
axes[1].legend(loc="lower left")
caption = f"Three iterations of OBK-RCM on {size} in {k} blocks, from x = 0 towards x* all ones."
report.figure("walk_project", figure, caption)

# %% [markdown]
# `obk.solve` takes the same steps, in compiled code:

# %% tags=["live"]
result = obk.solve(given, given @ x_true, method="obk-rcm", k=k, x_true=x_true)
print(f"RSE after 3 iterations: {np.mean((x - 1) ** 2):.6f} here, {result.history[3]:.6f} in obk")
print(f"{result.status} after {result.iterations} iterations")

# %% [markdown]
# ## The claims
#
# A claim is split into *cases*, such as one baseline on one matrix. Where the paper is silent there are several
# *readings* of it, which are [listed below](#Where-the-paper-is-silent). The notebook under *Evidence* states when a case holds, and shows every reading.
#
# | Verdict | Under the reading that suits the claim best |
# | --- | --- |
# | ● replicated | At least 3/4 of the cases hold; over half where the paper says "in most cases"; all for a theorem |
# | ◐ partly | At least 1/4 of them hold |
# | ✕ not replicated | Fewer hold, under every reading |
# | ○ not testable | There are no cases |
#
# A case is left out if a run that was cut short leaves it open, or if its times are within two standard errors of
# the bar. A reading that is left with under half the cases of another cannot carry the verdict. A reading is
# *inferred* if we found it by matching the paper's numbers.

# %% jupyter={"source_hidden": true}
# Show claims.
verdicts = claims.summary(judged).drop(columns=["A case holds if", "Paper"])
caption = "Every quantitative claim of Liang and Li, our verdict, and the reading that it rests on."
report.table("claims", verdicts, caption)
counts = verdicts["Verdict"].value_counts()
report.numbers(
    claimsReplicated=counts.get("replicated", 0),
    claimsPartly=counts.get("partly", 0),
    claimsNotReplicated=counts.get("not replicated", 0),
    claimsNotTestable=counts.get("not testable", 0),
)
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
# | [08_peers](08_peers.ipynb) | How does it compare with other Python solvers? | – |
# | [09_your_matrix](09_your_matrix.ipynb) | What works on your matrix? | – |
# | [10_your_method](10_your_method.ipynb) | How good is your method? | – |
# | [11_improvements](11_improvements.ipynb) | Can better blocks beat it? | Its future work |
# | [12_imaging](12_imaging.ipynb) | Can it reconstruct a noisy X-ray scan? | – |
#
# They show recorded runs, so they open in seconds and need no matrices. Change a parameter in a notebook's first
# code cell and it computes afresh. Cells that only draw are folded: click one to open it.
#
# ## Where the paper is silent
#
# | Point | Main reading | The others | Parameter |
# | --- | --- | --- | --- |
# | Cost of a projection | Each block is factored once | It is solved afresh at every step, as a call of `lsqminnorm` would be | `costs` |
# | $k$ | The paper's 3 for crystm03 and 2 for Muu; otherwise 2. All methods share it | 2 throughout; 4, 8 and 16; an inferred one for each baseline | `k`, `ks`, `inferred` |
# | $x_*$ | $f = A\mathbf{1}$ | A Gaussian vector | `x_star` |
# | Groups of RBK and aRBK | Random | Consecutive rows | `groups` |
# | Diagonal of the cosine table | Ones | Zeros | `diagonals` |
# | Random matrices | `sprandn` with no condition number | With `rc` = 0.1, and with an inferred `rc` = 1 | `generators` |
#
# These we settled one way:
#
# | Point | What we do |
# | --- | --- |
# | The solution | $A^\dagger f$ from SciPy's LSQR or SuperLU, never from the solvers under test. |
# | An iteration of OBK-RCM | All $k$ blocks, as in section 3.5 and eq. 3.13. Algorithm 4 prints three projections. |
# | Pairing | On the modulus of the cosine, which covers complex matrices. A zero centroid has cosine 0. |
# | RCM | On the pattern of $A + A^T$, from a pseudo-peripheral node, with fixed ties. MATLAB's `symrcm` may start elsewhere, which moves iteration counts. |
# | CPU | Wall-clock time of set-up (RCM, K-means, factoring) plus iterations, on one thread, without the RSE check or compilation. |
# | RBK(k), GREBK(k) | $\theta = 0.5$ (`theta`). K-means from a k-means++ start, at most 100 rounds; empty clusters are dropped. A zero centroid is never preferred. When every centroid equation holds, a block is drawn uniformly. |
# | aRBK | Equal weights, whole groups as samples, and $\alpha = 2k/(k+1)$ (`alpha`). |
# | Missing matrices | The recorded runs lack rajat07, bcsstm39, Chem97ZtZ and dixmaanl. Figure 2 shows Muu in place of dixmaanl. |
#
# ## Errata in the paper
#
# - Table 3 gives Muu 7012 rows, and Table 2 the right number. Its nonzeros for poli_large count stored zeros, and
#   its condition number for that matrix is far below [ours](03_table4.ipynb).
# - Table 5 has 6810.5386 for jagmesh4 at $thr = 0.02$, among values near 10.5. It also carries Table 1's caption.
# - Section 4 has padding lower the density by about 40%, and later by 40 to 60%. Its own Table 6 gives a third.
# - The proof of Theorem 1 treats the blocks as drawn at random, though the algorithm is deterministic, and
#   eq. 3.9 bounds $\|A_\tau e\|$ from below for every $e$, though a block has a null space.
# - Section 3.6 points to the wrong figure for crystm03, and Figures 2 and 3 share a label. We number the
#   figures in their order of appearance.
# - Section 3.5 expects faster convergence from permuting $x$ back inside the loop. By eq. 3.4 a permutation
#   changes no error.
