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
    """Build the projector of a scanner with evenly spaced views.

    Parameters
    ----------
    size
        The image has size × size pixels.
    views
        The number of views.
    geometry
        "parallel" has parallel rays over 180°, "limited" has them over 120°, and "fan" has a fan
        beam over 360°.

    Returns
    -------
    csr_array
        The matrix of `tomography.projector`. It is cached, so do not change it.
    """
    degrees = np.arange(views) / views * _ARCS[geometry]
    if geometry == "fan":
        return tomography.projector(size, degrees, detectors=int(1.7 * size), source=1.5 * size)
    return tomography.projector(size, degrees)


def problem(
    picture: str, size: int, views: int, level: float, geometry: str = "parallel"
) -> tuple[csr_array, Array, float, Array]:
    """Simulate a noisy scan of a phantom.

    Parameters
    ----------
    picture
        The name of the phantom, as for `tomography.phantom`.
    size, views, geometry
        As for `scanner`.
    level
        The norm of the noise over that of the clean data.

    Returns
    -------
    A : csr_array
        The projector.
    f : ndarray
        The noisy data.
    noise : float
        The norm of their noise.
    truth : ndarray
        The phantom, as a vector.
    """
    A = scanner(size, views, geometry)
    truth = tomography.phantom(picture, size).ravel()
    f, noise = tomography.noisy(A @ truth, level)
    return A, f, noise, truth


def distance(x: Array, truth: Array) -> float:
    """Measure how far `x` is from the `truth`.

    Returns
    -------
    float
        ‖x − truth‖ / ‖truth‖.
    """
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def _cgls_iterates(A: csr_array, f: Array) -> Iterator[Array]:
    """Yield the iterates of CGLS from x = 0."""
    x = np.zeros(A.shape[1])
    for _ in islice(cgls(A, f.copy(), x, Threads(1)), 1, None):
        yield x


def best_of_lsqr(A: csr_array, f: Array, error: Callable[[Array], float]) -> tuple[Array, int]:
    """Stop LSQR at its least error, which only the truth can tell.

    SciPy shows no iterates, so the best is found by CGLS, which has the same ones. The search takes
    10 to 200 iterations, and ends once the error is 5% above its least.

    Parameters
    ----------
    A, f
        The system.
    error
        Gives the error of an iterate.

    Returns
    -------
    x : ndarray
        The best iterate.
    iterations : int
        Its number.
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
    """Compare `obk.reconstruct`, with a lower bound of 0, against LSQR at its best.

    Parameters
    ----------
    picture, size, views, level, geometry
        As for `problem`.
    pictured
        Whether to keep the images, and to add the "truth" and the "exact" least-squares fit.

    Returns
    -------
    dict
        The errors of "lsqr", and of `reconstruct` when "told" and "not told" the norm of the noise.
        With `pictured`, "pictures" has each image `packed`.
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
    """Follow the error of `obk.reconstruct` far past the point where it would stop.

    Parameters
    ----------
    picture, size, views, level
        As for `problem`.
    sweeps
        The number of iterations.
    options
        More arguments for `reconstruct`.

    Returns
    -------
    dict
        The "errors" after each iteration, and the "stop": the first iteration whose residual is
        within the noise, or None.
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
    """Compare OBK-RCM, which projects exactly onto noisy blocks, against `obk.reconstruct`.

    Parameters
    ----------
    picture, size, views, level
        As for `problem`.
    k
        The number of blocks. It is capped at the number of rays.
    sweeps
        The number of iterations of OBK-RCM.

    Returns
    -------
    dict
        The least "error" of OBK-RCM, that "image" `packed`, and the error of "reconstruct".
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
    """Reconstruct from every fourth view, and judge by how well the others are predicted.

    Parameters
    ----------
    tooth
        The checksum of the measured scan. If it is None, a noisy scan of the head serves.
    size
        The side of that head, in pixels.

    Returns
    -------
    dict
        The errors on the other views of "lsqr" at its best, and of `obk.reconstruct` with "no
        bounds" and "bounded" below by 0. "pictures" has each image `packed`.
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
    """Reconstruct the head from photon counts, with each ray's deviation and without.

    Parameters
    ----------
    size, views
        As for `scanner`.
    photons
        The mean count of a ray that meets nothing.
    attenuation
        The most opaque ray lets exp(−attenuation) of its photons through.

    Returns
    -------
    dict
        The errors of `reconstruct` with x ≥ 0 when it is told the "norm" of the noise, the
        "deviations" of the rays, or "nothing" but gets the rows weighted. "pictures" has each image
        `packed`.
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
    """Restore the head from a blurred and noisy picture of it.

    Parameters
    ----------
    size, level
        As for `problem`.
    width
        The standard deviation of the Gaussian blur, in pixels.

    Returns
    -------
    dict
        The errors of the "data", and of `reconstruct` with "no bounds" and "bounded" by 0 and 1,
        told the noise. "pictures" has each image `packed`.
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
    """Turn a square `image`, with values from 0 to 1, into text that a record can hold.

    Returns
    -------
    str
        Its pixels in 256 greys, deflated, in base 64.
    """
    greys = (255 * image.clip(0, 1)).round().astype(np.uint8)
    return base64.b64encode(zlib.compress(greys.tobytes())).decode()


def unpacked(text: str) -> Array:
    """Turn the `text` that `packed` made back into an image.

    Returns
    -------
    ndarray
        A square array with values from 0 to 1.
    """
    greys = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    side = round(greys.size**0.5)
    return greys.reshape(side, -1) / 255
