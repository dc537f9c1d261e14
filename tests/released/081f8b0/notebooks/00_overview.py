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
# Liang and Li ([arXiv:2401.00672](https://arxiv.org/abs/2401.00672)) propose to solve a sparse system
# $Ax = f$ by reordering it into a band, cutting the rows into $k$ blocks, and projecting onto the blocks in
# an order that puts nearly orthogonal ones next to each other:
#
# $$x \leftarrow x + A_i^\dagger (f_i - A_i x).$$
#
# Which of their results hold? We found no code by the authors, so this workbook rebuilds every table and
# figure from the text, and judges each claim.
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
#
# As they stand, the notebooks show recorded runs, so they open in seconds and need no matrices. Change any
# parameter in a notebook's first code cell and it computes afresh.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>

# %% [markdown]
# ## The method in ten lines

# %% tags=["live"]
import numpy as np

import obk
from obk.workbook.generators import convection_diffusion, shuffled

A = shuffled(convection_diffusion((30, 30), peclet=0.3, reaction=0.5))
x_true = np.ones(A.shape[1])
f, x, parts = A @ x_true, np.zeros(A.shape[1]), obk.partition(A, k=4)
for rows in [parts.blocks[block] for block in parts.schedule] * 3:  # three iterations, literally
    x += np.linalg.pinv(A[rows].toarray()) @ (f[rows] - A[rows] @ x)
result = obk.solve(A, f, method="obk-rcm", k=4, x_true=x_true)
print(f"RSE after 3 iterations: {np.mean((x - 1) ** 2):.6f} here, {result.history[3]:.6f} in obk")
print(f"{result.status} after {result.iterations} iterations; {result.choice}")

# %% [markdown]
# ## The claims
#
# Code computes each verdict from the records. A claim is split into cases, such as one baseline on one
# matrix, and the notebook under *Evidence* states when a case holds. The claim is **replicated** if at
# least 3/4 of its cases hold, **partly** if at least 1/4 do, and **not replicated** otherwise. A theorem must
# hold in every case. With no cases it is **not testable**. A time-out counts only where it decides the case.

# %%
from obk.workbook import claims
from obk.workbook.study import Study

study = Study("00_overview", profile, out)
verdicts = claims.judge(study.folder).drop(columns="A case holds if")
study.report.table("claims", verdicts, "Every quantitative claim of the paper, and our verdict.")

counts = verdicts["Verdict"].value_counts()
study.report.numbers(
    claimsReplicated=counts.get("replicated", 0),
    claimsPartly=counts.get("partly", 0),
    claimsNotReplicated=counts.get("not replicated", 0),
    claimsNotTestable=counts.get("not testable", 0),
)

# %% [markdown]
# ## What it means
#
# **The method is sound, and its own results largely replicate.** RCM gives the published
# bandwidths, and OBK-RCM's iteration counts on the real matrices are mostly near the published
# ones. It usually beats the four baselines.
#
# **The margin is smaller than claimed.** With the same engine and the same $k$ for all five
# methods, the typical gain in time is 2 to 3 times, not 10 to 50. It is large against random blocks
# and small against K-means blocks.
#
# **The explanations do not hold up.** Theorem 1 has a two-line counterexample. Pairing orthogonal
# blocks gains nothing, so its threshold does not matter, and the criterion for $k$ simply picks the
# largest $k$. The gain comes from cutting a banded matrix into few blocks. The rectangular results
# need well-conditioned random matrices, which the paper does not mention.
#
# ## Our assumptions
#
# The paper leaves these open. Each could move the results, and most are parameters.
#
# | Point | What we do |
# | --- | --- |
# | $x_*$ and $f$ | $f = A\mathbf{1}$, and $x_* = A^\dagger f$ from SciPy's LSQR or SuperLU, never from the solvers under test. Notebook 3 also tries a Gaussian vector. |
# | $k$ | $k = 2$ for every method and matrix: the smallest that makes a block method, and the one that the paper's criterion is said to pick. The paper gives 2 for Muu, 3 for crystm03, and otherwise only $k < 20$. Notebooks 3 and 4 sweep it. |
# | An iteration of OBK-RCM | All $k$ blocks, as in section 3.5 and eq. 3.13. Algorithm 4 prints three projections. |
# | Pairing | On the modulus of the cosine, which covers complex matrices. A zero centroid has cosine 0. |
# | RCM | On the pattern of $A + A^T$, from a pseudo-peripheral node, with fixed ties. MATLAB's `symrcm` may start elsewhere, which moves iteration counts. |
# | Projections | Each block is factored once, for all five methods alike. The paper calls `lsqminnorm` at each step. |
# | CPU | Set-up (RCM, K-means, factoring) plus iterations, on one thread, without the RSE check or compilation. |
# | RBK | A random partition into $k$ equal blocks, one drawn uniformly in each iteration. |
# | RBK(k), GREBK(k) | $\theta = 0.5$. K-means from a k-means++ start, at most 100 rounds; empty clusters are dropped. A zero centroid is never preferred. When every centroid equation holds, a block is drawn uniformly. |
# | aRBK | A random partition, equal weights, whole blocks as samples, and $\alpha = 2k/(k+1)$. |
# | Random matrices | Seeded equivalents of both forms of `sprandn`. Table 1 has no density, so we try four. |
# | Time budget | A run that it stops is "timed out", never "Inf", and its cell is not repeated. |
# | Missing matrices | The recorded runs lack rajat07, bcsstm39, Chem97ZtZ and dixmaanl. Figure 2 shows Muu in place of dixmaanl. |
#
# ## Errata in the paper
#
# - Table 3 gives Muu 7012 rows. It has 7102, as in Table 2.
# - Table 3 gives poli_large 33074 nonzeros. That counts 41 stored zeros; 33033 are nonzero.
#   It also gives a condition number of 29.83, where we compute about 2500.
# - Table 5 has 6810.5386 for jagmesh4 at $thr = 0.02$, among values near 10.5. It also carries Table 1's caption.
# - The proof of Theorem 1 treats the blocks as drawn at random, though the algorithm is deterministic, and
#   eq. 3.9 bounds $\|A_\tau e\|$ from below for every $e$, though a block has a null space.
# - Section 3.6 points to the wrong figure for crystm03, and Figures 2 and 3 share a label. We number the
#   figures in their order of appearance.
# - Section 3.5 expects faster convergence from permuting $x$ back inside the loop. By eq. 3.4 a permutation
#   changes no error.
