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
# **In the runs that we recorded OBK-RCM cannot, but `obk.reconstruct` can.** On a test picture of a head, the *phantom*, with
# the unknowns kept nonnegative, its error is 0.64 times that of SciPy's `lsqr` at its best iteration, in the median. On
# pictures with no black the ratio is 1.
#
# ## The problem and the method
#
# In tomography each row of $A$ holds the lengths of one ray in the pixels that it crosses, and $f = Ax_* + e$ holds
# what the detectors measured, with noise $e$. The rays from one direction make up a *view*. This is where Kaczmarz's
# method is most used. It is not in the paper, whose systems are all consistent.
#
# `obk.reconstruct` runs CGLS, which is conjugate gradients on the normal equations. Once bounds on $x$ begin to matter, it sweeps
# over the rays in a random order, with short Kaczmarz steps, and clips each to the bounds. It stops early, at $\|f - Ax\| \le \|e\|$
# (the *discrepancy principle*). If it is not told the noise, it first estimates its level from the data.

# %% tags=["parameters"]
profile = "recorded"  # or "quick" or "paper", to compute afresh
out = None  # the folder for fresh records and figures; by default results/<profile>
resume = False  # whether to take over the runs of the last execution with these parameters
k = [4, 32, 256]  # OBK-RCM's numbers of blocks
size = None  # pixels along a side; None takes the profile's value
views = None
noise = 0.02  # its norm over that of the data

# %%
import numpy as np
import pandas as pd

import obk
from obk.workbook import Study, plots, tomography
from obk.workbook.tomography import POSITIVE, distance

QUICK, PAPER = {"size": 48, "views": 68}, {"size": 128, "views": 180}
study = Study("12_imaging", globals(), quick=QUICK, paper=PAPER)
p, report = study.parameters, study.report
head = {"picture": "head", "size": p.size, "views": p.views, "level": p.noise}
SETTING = "{size} × {size} pixels, {views} views and noise of {level:g} times the data"


def show(name: str, run: dict, titles: dict, caption: str, score: str = "error {:.2f}") -> None:
    """Draw some of a run's pictures side by side, each under its title and its score."""
    figure, axes = plots.panels(len(titles), least=27, aspect=1)
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        image = tomography.unpacked(run["pictures"][key])
        axis.imshow(image, "gray", vmin=0, vmax=1, interpolation="none")
        axis.set_title(title if key == "truth" else f"{title}\n{score.format(run[key])}")
        axis.set_axis_off()
    report.figure(name, figure, caption)


# %% tags=["live"]
# A small scan, reconstructed now
A, f, size_of_noise, truth = tomography.problem("head", size=32, views=45, level=0.02)
result = obk.reconstruct(A, f, noise=size_of_noise, bounds=POSITIVE)
print(f"error {distance(result.x, truth):.2f}, {result.status}")

# %% [markdown]
# ## Why an exact solve ruins the image
#
# Along a singular vector of $A$ with value $\sigma$, the least-squares solution carries the noise divided by $\sigma$. Fine
# detail has small $\sigma$. An iteration finds the large $\sigma$ first, so stopping early leaves the worst of the noise out.

# %%
first = study.measure("pictures", tomography.contest, **head, geometry="parallel", pictured=True)
titles = {"truth": "phantom", "exact": "least squares", "lsqr": "best lsqr", "told": "reconstruct"}
caption = f"The Shepp–Logan phantom with {SETTING.format(**head)}. Least squares is 300 iterations of obk.lstsq at most. lsqr is stopped at its least error. reconstruct is told the noise, and has a lower bound of 0."
show("imaging_pictures", first.iloc[0], titles, caption)

# %% [markdown]
# ## Bounds, relaxation and the order of the rays
#
# The curve “default” has a lower bound of 0 and no other option. Each of the others changes one option, and all run on
# past the point where they would stop. Without bounds the method is plain CGLS. With `relax`, it makes Kaczmarz's own
# sweeps, and each step goes that share of the way to its equation.


# %%
def course(sweeps: int, options: dict, **scan: object) -> dict:
    A, f, noise, truth = tomography.problem(**scan)
    iterates = []
    options = options | {"noise": 0, "give_up": False, "maxiter": sweeps}
    residuals = obk.reconstruct(A, f, callback=iterates.append, **options).history
    stop = next(iter(np.flatnonzero(residuals * np.linalg.norm(f) <= noise)), None)
    return {"errors": [distance(x, truth) for x in iterates], "stop": stop}


default = {"bounds": POSITIVE}
variants = {"default": default, "no bounds": {}, "bounds 0 and 1": {"bounds": (0, 1)}}
variants |= {f"relax = {relax}": default | {"relax": relax} for relax in (1, 0.02)}
variants["rays view by view"] = default | {"reorder": False}
courses = study.measure("courses", course, **head, sweeps=50, options=list(variants.values()))

figure, (axis,) = plots.panels(height=2.6)
for look, run in zip(plots.looks(variants).values(), courses.itertuples(), strict=True):
    marked = [] if pd.isna(run.stop) else [max(int(run.stop) - 1, 0)]
    axis.plot(range(1, len(run.errors) + 1), run.errors, markevery=marked, **look)
axis.axhline(first["lsqr"][0], color="0.47", linestyle=":", label="lsqr at its best")
axis.set(xlabel="iteration", ylabel="error in the image")
plots.log_scale(axis)
plots.legend_below(figure)
caption = f"The relative error of obk.reconstruct on the phantom, with {SETTING.format(**head)}. A mark shows where the discrepancy principle stops."
report.figure("imaging_sweeps", figure, caption)

# %% [markdown]
# ## Other pictures and other scanners
#
# The peer is `lsqr` stopped at the iteration with the least error, which in practice nobody knows. Unlike the head, two pictures
# have no black: “smooth” is a blurred random field, and “bright” is the mean of that and the head. Parallel views span 180°,
# and limited ones only 120°. In a fan view the rays spread from one point, which goes all the way round.

# %%
scanners = [{"level": factor * p.noise} for factor in (0.25, 1, 2.5)]
scanners += [{"views": max(p.views // 4, 2)}, {"views": 2 * p.views // 3, "geometry": "limited"}]
usual = head | {"picture": ["head", "bright", "smooth"], "geometry": "parallel"}
runs = pd.concat(
    study.measure(f"scanner {number}", tomography.contest, **usual | change)
    for number, change in enumerate([*scanners, {"geometry": "fan"}])
)
words = [f"{r.views} {r.geometry} views, {100 * r.level:g}% noise" for r in runs.itertuples()]
errors = runs.set_index(["picture", words]).loc[usual["picture"], ["lsqr", "told", "not told"]]
ratios = errors[["told", "not told"]].div(errors["lsqr"], axis=0)
table = pd.concat({"Error": errors, "Error / lsqr's": ratios}, axis=1)
caption = f"Relative errors at {p.size} × {p.size} pixels: of lsqr at its best iteration, and of obk.reconstruct with a lower bound of 0, told the noise or not."
report.table("imaging_errors", table.rename_axis(["Picture", "Scanner"]), caption)

# %% [markdown]
# ## A scan that counts photons, and a blurred picture
#
# A detector counts the photons that get through, and $f$ is minus the logarithm of their share of those that were sent.
# A ray through the thick of the head counts few, so its noise is large: the standard deviation is one over the root of
# the count. If those deviations are passed as `noise`, a noisy ray counts for less than a precise one.
# In the blurred picture each row of $A$ is a Gaussian around one pixel. Neighbouring rows are nearly the same, so
# Kaczmarz sweeps gain little, and `reconstruct` does most of its work by CGLS.

# %%
scan = {"size": p.size, "views": p.views, "photons": 1e4, "attenuation": 8}
run = study.measure("photons", tomography.photon_scan, **scan).iloc[0]
titles = {"norm": "rays count alike", "deviations": "told the deviations", "nothing": "not told"}
caption = f"The phantom from {run.views} views, with {run.photons:.0f} photons a ray, of which about {run.photons / np.exp(run.attenuation):.0f} pass the most opaque one."
caption += " obk.reconstruct has a lower bound of 0. In (a) it is told only the norm of the noise, and in (b) each ray's standard deviation. In (c) the rays are weighted beforehand, and it estimates the noise."
show("imaging_photons", run, titles, caption)

blur = {"size": p.size, "width": p.size / 64, "level": p.noise / 2}
run = study.measure("blur", tomography.deblurred, **blur).iloc[0]
titles = {"data": "the data", "no bounds": "reconstruct", "bounded": "with 0 ≤ x ≤ 1"}
caption = f"The phantom at {p.size} × {p.size} pixels, under a Gaussian blur whose standard deviation is {run.width:g} pixels, with {100 * run.level:g}% noise. obk.reconstruct is told the noise."
show("imaging_blur", run, titles, caption)

# %% [markdown]
# ## How OBK-RCM fares
#
# **OBK-RCM is not made for noisy data**, and the paper does not claim that it is. An exact projection divides a block's noise by its
# smallest singular values, so the larger the blocks, the worse the image. Their factors are dense here, so this scan is half the size.


# %%
def exact_blocks(k: int, sweeps: int, **scan: object) -> dict:
    A, f, noise, truth = tomography.problem(**scan)
    iterates = []
    options = {"k": min(k, f.size), "maxiter": sweeps, "give_up": False}
    obk.solve(A, f, method="obk-rcm", callback=iterates.append, **options)
    best = min(iterates, key=lambda x: distance(x, truth))
    rival = distance(obk.reconstruct(A, f, noise=noise, bounds=POSITIVE).x, truth)
    return {"error": distance(best, truth), "image": tomography.packed(best), "reconstruct": rival}


half = head | {"size": p.size // 2, "views": p.views // 2}
blocks = study.measure("blocks", exact_blocks, **half, k=p.k, sweeps=10).set_index("k")
run = {**blocks["error"], "pictures": blocks["image"]}
caption = f"The best of OBK-RCM's first {blocks['sweeps'].max()} iterates, with {SETTING.format(**half)}. The error of reconstruct on this scan is {blocks['reconstruct'].max():.2f}."
show("imaging_blocks", run, {k: f"k = {k}" for k in blocks.index}, caption, "error {:.0f}")

# %% [markdown]
# ## A real scan
#
# `tooth.h5` is a sample data set of [TomoPy](https://github.com/tomopy/tomopy) (UChicago Argonne, LLC): 181 views of a tooth.
# To run this afresh, put it in a folder that `OBK_DATA` names; without it a phantom stands in. We take one slice, crop it to
# 448 detectors about the axis, and average them in pairs. Nobody knows the true image or the noise. So we reconstruct from
# every fourth view, and judge an image by how well it predicts the other views.

# %%
is_recorded = profile == "recorded" and study.profile == "paper"  # which needs no file
tooth = "ab1d9bd073b7fb1b" if is_recorded else tomography.tooth_checksum()
real = study.measure("scan", tomography.left_out_views, tooth=tooth, size=p.size).iloc[0]
titles = {"lsqr": "best lsqr", "no bounds": "reconstruct", "bounded": "with x ≥ 0"}
subject = "TomoPy's tooth" if real["tooth"] else "A phantom, since the tooth was not found,"
caption = f"{subject} from every fourth view. The misfit is that of the views that were left out, and lsqr is stopped where that is least."
show("imaging_scan", real, titles, caption, "misfit {:.1%}")

# %% [markdown]
# ## Key numbers
#
# A *ratio* is the error of `obk.reconstruct`, with a lower bound of 0, divided by that of `lsqr` at its best iteration.

# %% jupyter={"source_hidden": true}
# The numbers that the prose quotes, and some as LaTeX macros
numbers = {"Median ratio on the head": ratios.loc["head"].median(axis=None)}
numbers["Median ratio on pictures with no black"] = ratios.drop("head", level=0).median(axis=None)
report.key_numbers(numbers | {"Worst ratio": ratios.max(axis=None)})
gains = np.exp(np.log(ratios.loc["head"].filter(like="parallel", axis=0)).mean())
report.numbers(imagingGainTold=gains["told"], imagingGainNotTold=gains["not told"])
report.numbers(imagingWorstRatio=ratios.max(axis=None), imagingMisfitPercent=100 * real["bounded"])

# %% [markdown]
# ## What the pictures show
#
# **Stopping early matters, and most without a bound.** The default's error is least after a few sweeps, and then rises by
# about half. Without a bound it climbs much further, towards the speckle of the least-squares solution. The discrepancy
# principle stops close to the best moment, and estimating the noise costs little accuracy.
#
# **The gain over `lsqr` comes from the bound.** On the head, which is mostly black, $x \ge 0$ removes a good part of the error,
# and so does $0 \le x \le 1$ on the blurred picture. Without bounds, or on pictures with no black, `reconstruct` has the
# iterates of `lsqr`, and stops at or near their best. On the tooth too, only the bounded image beats it.
#
# **Short steps in a random order are the safe choice.** Full steps give a worse image and keep the residual above the noise, so the
# rule never stops them. Rays taken view by view need twice the iterations. Very short steps are still improving when the plot ends.
#
# **Weighting the rays trades streaks for blur.** It removes the streaks that the rays with the fewest photons leave across the
# head. But the top of the skull, which those rays describe best, is still blurred when the run stops, so the error over the
# whole image is larger. With the rays weighted, the estimate of the noise does as well as the true deviations.
#
# ## How sure is this?
#
# Every scan but the tooth, which is one slice of one object, has one draw of the noise and is simulated with the projector that
# reconstructs it. That flatters every method. The peer is told its best iteration, which flatters the peer. Our worst ratio to it is 1.1.
