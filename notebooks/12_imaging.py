# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 12. Can it reconstruct a noisy X-ray scan?
#
# **OBK-RCM cannot, but `obk.reconstruct` can.** On a head phantom, with the unknowns kept nonnegative, its error is
# 0.64 times that of SciPy's `lsqr` at its best iteration, in the median. On pictures with no black the ratio is 1.
#
# ## The problem and the method
#
# In tomography each row of $A$ holds the lengths of one ray in the pixels that it crosses, and $f = Ax_* + e$ holds
# what the detectors measured, with noise $e$. The rays from one direction make up a *view*. This is where Kaczmarz's
# method is most used. It is not in the paper, whose systems are all consistent.
#
# `obk.reconstruct` runs CGLS, which is conjugate gradients on the normal equations. Once bounds on $x$ begin to
# matter, it sweeps over the rays in a random order, with short Kaczmarz steps, and clips each to the bounds. It stops
# early: at $\|f - Ax\| \le \|e\|$ if it is told the noise (the *discrepancy principle*), and otherwise at a noise level
# that it first estimates from the data.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
size = None  # pixels along a side; None takes the profile's value
views = None
noise = 0.02  # its norm over that of the data

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Study, plots, tables
from obk.workbook.measuring import imaging, tomography

QUICK = {"size": 48, "views": 68}
PAPER = {"size": 128, "views": 180}
study = Study("12_imaging", globals(), quick=QUICK, paper=PAPER)
p = study.parameters
report = study.report
scan = {"size": [p.size], "views": [p.views], "level": [p.noise]}
setting = f"{p.size} × {p.size} pixels, {p.views} views and {100 * p.noise:g}% noise"

# %% [markdown]
# A small scan, computed now:

# %% tags=["live"]
truth = tomography.phantom("head", 32).ravel()
A = tomography.projector(32, degrees=np.arange(0, 180, 4))
f, size_of_noise = tomography.noisy(A @ truth, 0.02)
for told in (size_of_noise, None):
    result = obk.reconstruct(A, f, noise=told, bounds=(0, None))
    print(f"error {imaging.distance(result.x, truth):.2f}, {result.status}")

# %% [markdown]
# ## Why an exact solve ruins the image
#
# Along a singular vector of $A$ with value $\sigma$, the least-squares solution carries the noise divided by
# $\sigma$. Fine detail has small $\sigma$. An iteration finds the large $\sigma$ first, so stopping early leaves
# the worst of the noise out.

# %%
head = {"picture": ["head"], **scan}
shown = study.measure(
    "pictures", imaging.contest, **head, geometry=["parallel"], pictured=[True]
).iloc[0]

# %% jupyter={"source_hidden": true}
# The phantom and three images of it
titles = {"exact": "least squares", "lsqr": "best lsqr", "told": "reconstruct"}
pictures = {"the phantom": shown["pictures"]["truth"]}
pictures |= {f"{titles[n]}\nerror {shown[n]:.2f}": shown["pictures"][n] for n in titles}
caption = (
    f"The Shepp–Logan phantom with {setting}. Least squares is 300 iterations of obk.lstsq at most. "
    "lsqr is stopped at its least error. "
    "reconstruct is told the noise, and has a lower bound of 0."
)
report.figure("imaging_pictures", plots.pictures(pictures), caption)

# %% [markdown]
# ## Bounds, relaxation and the order of the rays
#
# The curve “default” has a lower bound of 0 and no other option. Each of the others changes one option, and all run on
# past the point where they would stop. Without bounds the method is plain CGLS. With `relax`, it makes Kaczmarz's own
# sweeps, and each step goes that share of the way to its equation.

# %%
default = {"bounds": (0, None)}
variants = {
    "default": default,
    "no bounds": {},
    "bounds 0 and 1": {"bounds": (0, 1)},
    "relax = 1": default | {"relax": 1},
    "relax = 0.02": default | {"relax": 0.02},
    "rays view by view": default | {"reorder": False},
}
courses = study.measure(
    "courses", imaging.course, **head, sweeps=[50], options=list(variants.values())
)

# %% jupyter={"source_hidden": true}
# The error in each iteration
figure, (axis,) = plots.panels(height=2.6)
for name, errors, stop in zip(variants, courses["errors"], courses["stop"], strict=True):
    marked = [] if pd.isna(stop) else [max(int(stop) - 1, 0)]
    axis.plot(range(1, len(errors) + 1), errors, markevery=marked, **plots.line(name))
axis.axhline(shown["lsqr"], color=plots.GREY, linestyle=":", label="lsqr at its best")
axis.set(xlabel="iteration", ylabel="error in the image")
plots.log_scale(axis)
plots.legend_below(figure, columns=4)
caption = f"The relative error of obk.reconstruct on the Shepp–Logan phantom, with {setting}. A mark shows where the discrepancy principle stops."
report.figure("imaging_sweeps", figure, caption)

# %% [markdown]
# ## Other pictures and other scanners
#
# The peer is `lsqr` stopped at the iteration with the least error, which in practice nobody knows. The head is mostly
# black, so a lower bound tells much about it. The other two pictures have no black: “smooth” is a blurred random field,
# and “bright” is the mean of that and the head. Parallel views span 180°, and limited ones only 120°. In a fan view the
# rays spread from one point, which goes all the way round.

# %%
scanners = [  # the views, the noise and the geometry of each
    (p.views, p.noise / 4, "parallel"),
    (p.views, p.noise, "parallel"),
    (p.views, 2.5 * p.noise, "parallel"),
    (max(p.views // 4, 2), p.noise, "parallel"),
    (2 * p.views // 3, p.noise, "limited"),
    (p.views, p.noise, "fan"),
]
frames = []
for number, (count, level, geometry) in enumerate(scanners):
    frame = study.measure(
        f"scanner {number}",
        imaging.contest,
        picture=["head", "bright", "smooth"],
        size=[p.size],
        views=[count],
        level=[level],
        geometry=[geometry],
    )
    frames.append(frame)
runs = pd.concat(frames)

# %% jupyter={"source_hidden": true}
# The errors for each picture and scanner
runs["Scanner"] = [
    f"{r.views} {r.geometry} views, {100 * r.level:g}% noise" for r in runs.itertuples()
]
table = runs.rename(columns={"picture": "Picture"}).set_index(["Picture", "Scanner"])
table = table.loc[["head", "bright", "smooth"], ["lsqr", "told", "not told"]]
ratios = table[["told", "not told"]].div(table["lsqr"], axis=0)
caption = f"Relative errors at {p.size} × {p.size} pixels: of lsqr at its best iteration, and of obk.reconstruct with a lower bound of 0, told the noise or not."
report.table(
    "imaging_errors", pd.concat({"Error": table, "Error / lsqr's": ratios}, axis=1), caption
)
report.numbers(
    imagingGainTold=tables.geometric_mean(ratios.loc["head", "told"].iloc[:4]),
    imagingGainNotTold=tables.geometric_mean(ratios.loc["head", "not told"].iloc[:4]),
    imagingWorstRatio=ratios.max(axis=None),
)

# %% [markdown]
# ## A scan that counts photons
#
# A detector counts the photons that get through, and $f$ is minus the logarithm of their share of those that were sent.
# A ray through the thick of the head counts few, so its noise is large: the standard deviation is one over the root of
# the count. If those deviations are passed as `noise`, a noisy ray counts for less than a precise one.

# %%
counted = study.measure(
    "photons", imaging.photon_scan, size=[p.size], views=[p.views], photons=[1e4], attenuation=[8]
).iloc[0]

# %% jupyter={"source_hidden": true}
# The three images
titles = {"norm": "rays count alike", "deviations": "told the deviations", "nothing": "not told"}
pictures = {}
for name, title in titles.items():
    pictures[f"{title}\nerror {counted[name]:.2f}"] = counted["pictures"][name]
caption = (
    f"The phantom from {p.views} views, with 10 000 photons a ray, of which about 3 pass the most opaque one. "
    "All three images are from obk.reconstruct with a lower bound of 0. On the left it is told only the norm of the noise. "
    "In the middle it is told each ray's standard deviation. On the right the rays are weighted beforehand, and it estimates the noise."
)
report.figure("imaging_photons", plots.pictures(pictures), caption)

# %% [markdown]
# ## A blurred picture
#
# Here each row of $A$ is a Gaussian blur around one pixel. Neighbouring rows are nearly the same, so Kaczmarz sweeps
# gain little, and `reconstruct` does most of its work by CGLS.

# %%
blurred = study.measure(
    "blur", imaging.deblurred, size=[p.size], width=[p.size / 64], level=[p.noise / 2]
).iloc[0]

# %% jupyter={"source_hidden": true}
# The blurred and the restored pictures
titles = {"data": "the data", "no bounds": "reconstruct", "bounded": "with 0 ≤ x ≤ 1"}
pictures = {}
for name, title in titles.items():
    pictures[f"{title}\nerror {blurred[name]:.2f}"] = blurred["pictures"][name]
caption = (
    f"The phantom at {p.size} × {p.size} pixels, under a Gaussian blur whose standard deviation is {p.size / 64:g} pixels, "
    f"with {50 * p.noise:g}% noise. obk.reconstruct is told the noise."
)
report.figure("imaging_blur", plots.pictures(pictures), caption)

# %% [markdown]
# ## How OBK-RCM fares
#
# Its step satisfies a whole block of noisy equations exactly. The blocks' factors are dense here, so this scan is
# half the size.

# %%
half = {"picture": ["head"], "size": [p.size // 2], "views": [p.views // 2], "level": [p.noise]}
blocks = study.measure("blocks", imaging.exact_blocks, **half, k=[4, 32, 256], sweeps=[10])

# %% jupyter={"source_hidden": true}
# OBK-RCM's images
pictures = {f"k = {row.k}\nerror {row.error:.0f}": row.image for row in blocks.itertuples()}
caption = (
    f"The best of OBK-RCM's first 10 iterates, with {p.size // 2} × {p.size // 2} pixels, {p.views // 2} views and "
    f"{100 * p.noise:g}% noise. The error of reconstruct on this scan is {blocks['reconstruct'][0]:.2f}."
)
report.figure("imaging_blocks", plots.pictures(pictures), caption)

# %% [markdown]
# ## A real scan
#
# `tooth.h5` is a sample data set of [TomoPy](https://github.com/tomopy/tomopy) (UChicago Argonne, LLC): 181 views
# of a tooth. To run this afresh, put it in a folder that `OBK_DATA` names; without it a phantom stands in. We take
# one slice, crop it to 448 detectors about the axis, and average them in pairs.
#
# Nobody knows the true image or the noise. So we reconstruct from every fourth view, and judge an image by how
# well it predicts the other views.

# %%
RECORDED_TOOTH = "ab1d9bd073b7fb1b"  # the file's checksum; recorded runs do not need the file
tooth = RECORDED_TOOTH if study.is_replay else tomography.tooth_checksum()
real = study.measure("scan", imaging.left_out_views, tooth=[tooth], size=[p.size]).iloc[0]

# %% jupyter={"source_hidden": true}
# The images of the tooth
titles = {"lsqr": "best lsqr", "no bounds": "reconstruct", "bounded": "with x ≥ 0"}
pictures = {f"{titles[n]}\nmisfit {100 * real[n]:.1f}%": real["pictures"][n] for n in titles}
subject = (
    "TomoPy's tooth" if real["tooth"] else "A phantom in place of the tooth, which was not found,"
)
caption = f"{subject} from every fourth view. The misfit is that of the views that were left out, and lsqr is stopped where that is least."
report.figure("imaging_scan", plots.pictures(pictures), caption)
report.numbers(imagingMisfitPercent=100 * real["bounded"])

# %% [markdown]
# ## Key numbers
#
# A *ratio* is the error of `obk.reconstruct`, with a lower bound of 0, divided by that of `lsqr` at its best iteration.

# %%
report.key_numbers(
    {
        "Median ratio on the head": ratios.loc["head"].median(axis=None),
        "Median ratio on the pictures with no black": ratios.loc[["bright", "smooth"]].median(
            axis=None
        ),
        "Worst ratio": ratios.max(axis=None),
    }
)
study.finish()

# %% [markdown]
# ## What the pictures show
#
# **Stopping early is what makes the image.** The default's error is least after a few sweeps and then climbs,
# and without a bound it climbs further, towards the speckle of the least-squares solution. The discrepancy principle
# stops close to the best moment, and estimating the noise costs little accuracy.
#
# **The gain over `lsqr` comes from the bound.** On the head, which is mostly black, $x \ge 0$ removes a good part of
# the error, and so does $0 \le x \le 1$ on the blurred picture. Without bounds, or on pictures with no black,
# `reconstruct` has the iterates of `lsqr`, and stops at or near their best. On the tooth too, only the bounded image
# beats it.
#
# **Short steps in a random order are the safe choice.** Full steps give a worse image and keep the residual above
# the noise, so the rule never stops them. Rays taken view by view need twice the iterations. Very short steps are
# still improving when the plot ends.
#
# **Weighting the rays trades streaks for blur.** It removes the streaks that the rays with the fewest photons leave
# across the head. But the top of the skull, which those rays describe best, is still blurred when the run stops, so the
# error over the whole image is larger. With the rays weighted, the estimate of the noise does as well as the true
# deviations.
#
# **OBK-RCM is not made for noisy data.** An exact projection onto a block divides its noise by the block's
# smallest singular values, and the larger the blocks, the worse the image. The paper does not claim otherwise.
#
# ## How sure is this?
#
# Every scan but the tooth is simulated with the same projector that reconstructs it, which flatters every method, and
# each has one draw of the noise. The peer is told its best iteration, which flatters the peer. Our worst ratio to it is
# 1.1. The tooth is one slice of one object.
