"""The measurements of the imaging notebook. Errors are relative, in the 2-norm."""

import base64
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, kron
from scipy.sparse.linalg import lsqr

import obk
from obk.auto.cgls import cgls
from obk.core.arrays import Array
from obk.engine.threads import Threads
from obk.workbook.measuring import tomography

LEAVE_OUT = 4  # of a real scan, one view in this many is used

_ARCS = {"parallel": 180, "limited": 120, "fan": 360}  # in degrees


@lru_cache(2)
def scanner(size: int, views: int, geometry: str = "parallel") -> csr_array:
    """The projector of a scanner with evenly spaced views, for an image of size × size pixels.

    "parallel" has parallel rays over 180°, "limited" has them over 120°, and "fan" has a fan beam
    over 360°. The matrix is cached, so do not change it.
    """
    degrees = np.arange(views) / views * _ARCS[geometry]
    if geometry == "fan":
        return tomography.projector(size, degrees, detectors=int(1.7 * size), source=1.5 * size)
    return tomography.projector(size, degrees)


def problem(
    picture: str, size: int, views: int, level: float, geometry: str = "parallel"
) -> tuple[csr_array, Array, float, Array]:
    """The projector, the data, the norm of the noise and the true image of a simulated scan.

    `picture` names a phantom, and `level` is the norm of the noise over that of the clean data.
    """
    A = scanner(size, views, geometry)
    truth = tomography.phantom(picture, size).ravel()
    f, noise = tomography.noisy(A @ truth, level)
    return A, f, noise, truth


def distance(x: Array, truth: Array) -> float:
    """The relative error ‖x − truth‖ / ‖truth‖."""
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def _cgls_iterates(A: csr_array, f: Array) -> Iterator[Array]:
    """Yield the iterates of CGLS from x = 0."""
    x = np.zeros(A.shape[1])
    for _ in islice(cgls(A, f.copy(), x, Threads(1)), 1, None):
        yield x


def best_of_lsqr(A: csr_array, f: Array, error: Callable[[Array], float]) -> tuple[Array, int]:
    """The iterate of LSQR with the least error, which only the truth can tell, and its number.

    SciPy shows no iterates, so the best is found by CGLS, which has the same ones. The search takes
    10 to 200 iterations, and ends once the error is 5% above its least.
    """
    errors = []
    for x in _cgls_iterates(A, f):
        errors.append(error(x))
        is_near_least = errors[-1] < 1.05 * min(errors)
        if len(errors) == 200 or (len(errors) >= 10 and not is_near_least):
            break
    iterations = int(np.argmin(errors)) + 1
    return lsqr(A, f, atol=0, btol=0, conlim=0, iter_lim=iterations)[0], iterations


def contest(
    picture: str, size: int, views: int, level: float, geometry: str, pictured: bool = False
) -> dict[str, Any]:
    """The errors of LSQR at its best, and of `obk.reconstruct` with a lower bound of 0.

    The latter is "told" and "not told" the norm of the noise. `pictured` keeps the images too, and
    adds the "truth" and the "exact" least-squares fit.
    """
    A, f, noise, truth = problem(picture, size, views, level, geometry)
    images = {
        "lsqr": best_of_lsqr(A, f, partial(distance, truth=truth))[0],
        "told": obk.reconstruct(A, f, noise=noise, bounds=(0, None)).x,
        "not told": obk.reconstruct(A, f, bounds=(0, None)).x,
    }
    if pictured:
        images["truth"] = truth
        images["exact"] = obk.lstsq(A, f, maxiter=300).x
        return _scored(images, truth)
    return {name: distance(x, truth) for name, x in images.items()}


def course(
    picture: str, size: int, views: int, level: float, sweeps: int, options: dict[str, Any]
) -> dict[str, Any]:
    """The error of `obk.reconstruct` after each sweep, far past the point where it would stop.

    "stop" is the first iteration whose residual is within the noise, or None.
    """
    A, f, noise, truth = problem(picture, size, views, level)
    errors = []

    def record_error(x: Array) -> None:
        errors.append(distance(x, truth))

    result = obk.reconstruct(
        A, f, callback=record_error, noise=0, give_up=False, maxiter=sweeps, **options
    )
    within_noise = np.flatnonzero(result.history * np.linalg.norm(f) <= noise)
    return {"errors": errors, "stop": within_noise[0] if within_noise.size else None}


def exact_blocks(
    picture: str, size: int, views: int, level: float, k: int, sweeps: int
) -> dict[str, Any]:
    """The least error of OBK-RCM on a noisy scan, that image, and the error of `reconstruct`.

    OBK-RCM projects exactly onto the noisy blocks. k is capped at the number of rays.
    """
    A, f, noise, truth = problem(picture, size, views, level)
    k = min(k, f.size)
    iterates: list[Array] = []
    obk.solve(A, f, method="obk-rcm", k=k, maxiter=sweeps, give_up=False, callback=iterates.append)
    best = min(iterates, key=partial(distance, truth=truth))
    reconstructed = obk.reconstruct(A, f, noise=noise, bounds=(0, None)).x
    return {
        "error": distance(best, truth),
        "reconstruct": distance(reconstructed, truth),
        "image": packed(best),
    }


def _whole_scan(tooth: str | None, size: int) -> tuple[csr_array, Array, int]:
    """Give the projector, the data and the number of views of the tooth, or of its stand-in."""
    if tooth is None:
        views = 180
        A, f, _, _ = problem("head", size, views, level=0.02)
        return A, f, views
    degrees, sinogram = tomography.tooth()
    views, detectors = sinogram.shape
    A = tomography.projector(size=detectors, degrees=degrees, detectors=detectors)
    return A, sinogram.ravel(), views


def left_out_views(tooth: str | None, size: int) -> dict[str, Any]:
    """The images that are made from every fourth view, and their errors on the other views.

    They come from LSQR at its best, and from `obk.reconstruct` with and without a lower bound of 0.
    `tooth` is the checksum of the measured scan. If it is None, a noisy scan of the head serves,
    with `size` pixels along a side.
    """
    A, f, views = _whole_scan(tooth, size)
    is_used_view = np.arange(views) % LEAVE_OUT == 0
    is_used = np.repeat(is_used_view, f.size // views)
    A_used, f_used = A[is_used], f[is_used]
    A_left_out, f_left_out = A[~is_used], f[~is_used]

    def error(x: Array) -> float:
        return distance(A_left_out @ x, f_left_out)

    images = {
        "lsqr": best_of_lsqr(A_used, f_used, error)[0],
        "no bounds": obk.reconstruct(A_used, f_used).x,
        "bounded": obk.reconstruct(A_used, f_used, bounds=(0, None)).x,
    }
    white = float(np.quantile(images["bounded"], 0.999))
    measured: dict[str, Any] = {name: error(x) for name, x in images.items()}
    measured["pictures"] = {name: packed(x / white) for name, x in images.items()}
    return measured


def photon_scan(size: int, views: int, photons: float, attenuation: float) -> dict[str, Any]:
    """The errors and the images of the head, reconstructed from photon counts with x ≥ 0.

    `reconstruct` is told the "norm" of the noise, the "deviations" of the rays, or "nothing" but
    gets the rows weighted. `photons` is the mean count of a ray that meets nothing, and the most
    opaque ray lets exp(−attenuation) of them through.
    """
    A = scanner(size, views)
    truth = tomography.phantom("head", size).ravel()
    clean = A @ truth
    per_length = attenuation / clean.max()
    counts = np.random.default_rng(0).poisson(photons * np.exp(-per_length * clean))
    counts = np.maximum(counts, 0.5)  # a count of 0 has no logarithm
    f = -np.log(counts / photons) / per_length
    deviations = 1 / (np.sqrt(counts) * per_length)

    bounds = (0, None)
    weighted = diags_array(1 / deviations) @ A
    images = {
        "norm": obk.reconstruct(A, f, noise=np.linalg.norm(f - clean), bounds=bounds).x,
        "deviations": obk.reconstruct(A, f, noise=deviations, bounds=bounds).x,
        "nothing": obk.reconstruct(weighted, f / deviations, bounds=bounds).x,
    }
    return _scored(images, truth)


def deblurred(size: int, width: float, level: float) -> dict[str, Any]:
    """The errors and the images of a blurred, noisy head, before and after it is restored.

    `width` is the standard deviation of the Gaussian blur, in pixels.
    """
    offsets = np.subtract.outer(np.arange(size), np.arange(size))
    along_a_line = np.exp(-(offsets**2) / (2 * width**2)) * (abs(offsets) <= 3 * width)
    along_a_line = csr_array(along_a_line / along_a_line[size // 2].sum())
    A = kron(along_a_line, along_a_line, format="csr")
    truth = tomography.phantom("head", size).ravel()
    f, noise = tomography.noisy(A @ truth, level)
    images = {
        "data": f,
        "no bounds": obk.reconstruct(A, f, noise=noise).x,
        "bounded": obk.reconstruct(A, f, noise=noise, bounds=(0, 1)).x,
    }
    return _scored(images, truth)


def _scored(images: dict[str, Array], truth: Array) -> dict[str, Any]:
    measured: dict[str, Any] = {name: distance(x, truth) for name, x in images.items()}
    measured["pictures"] = {name: packed(x) for name, x in images.items()}
    return measured


def packed(image: Array) -> str:
    """A square image with values from 0 to 1, in 256 greys, as text that a record can hold."""
    greys = (255 * image.clip(0, 1)).round().astype(np.uint8)
    return base64.b64encode(zlib.compress(greys.tobytes())).decode()


def unpacked(text: str) -> Array:
    """The square image, with values from 0 to 1, that `packed` turned into this text."""
    greys = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    side = round(greys.size**0.5)
    return greys.reshape(side, -1) / 255
