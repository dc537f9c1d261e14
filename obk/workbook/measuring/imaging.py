"""The measurements of the imaging notebook. Errors are relative, in the 2-norm."""

import base64
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr

import obk
from obk.core.arrays import Array
from obk.workbook.measuring import tomography

LEAVE_OUT = 4  # of a real scan, one view in this many is used


@lru_cache(2)
def scanner(size: int, views: int, geometry: str = "parallel") -> csr_array:
    """Parallel rays over 180° or, "limited", over 120°; or a "fan" over 360°."""
    degrees = np.arange(views) / views * {"parallel": 180, "limited": 120, "fan": 360}[geometry]
    if geometry == "fan":
        return tomography.projector(size, degrees, int(1.7 * size), source=1.5 * size)
    return tomography.projector(size, degrees)


def problem(
    picture: str, size: int, views: int, level: float, geometry: str = "parallel"
) -> tuple[csr_array, Array, float, Array]:
    """A, the noisy f, the norm of its noise, and the true image."""
    A, truth = scanner(size, views, geometry), tomography.phantom(picture, size).ravel()
    return A, *tomography.noisy(A @ truth, level), truth


def distance(x: Array, truth: Array) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def best_of_lsqr(A: csr_array, f: Array, error: Any) -> tuple[Array, int]:
    """The iterate of LSQR with the least error, which only the truth can tell, and its number.

    SciPy shows no iterates, so they are found by CGLS, which has the same ones.
    """
    x, residual, direction = np.zeros(A.shape[1]), f.copy(), f @ A
    gamma, errors = direction @ direction, list[float]()
    while len(errors) < 10 or (errors[-1] < 1.05 * min(errors) and len(errors) < 200):
        image = A @ direction
        x += (alpha := gamma / (image @ image)) * direction
        residual -= alpha * image
        gradient = residual @ A
        gamma, before = gradient @ gradient, gamma
        direction = gradient + gamma / before * direction
        errors.append(error(x))
    count = int(np.argmin(errors)) + 1
    return lsqr(A, f, atol=0, btol=0, conlim=0, iter_lim=count)[0], count


def contest(
    picture: str, size: int, views: int, level: float, geometry: str, pictured: bool = False
) -> dict[str, Any]:
    """`reconstruct` with a lower bound of 0, told the noise and not, against LSQR at its best."""
    A, f, noise, truth = problem(picture, size, views, level, geometry)
    images = {
        "lsqr": best_of_lsqr(A, f, lambda x: distance(x, truth))[0],
        "told": obk.reconstruct(A, f, noise=noise, bounds=(0, None)).x,
        "not told": obk.reconstruct(A, f, bounds=(0, None)).x,
    }
    if pictured:
        images |= {"truth": truth, "exact": obk.lstsq(A, f, maxiter=300).x}
    errors = {name: distance(x, truth) for name, x in images.items()}
    return errors | ({"pictures": {n: packed(x) for n, x in images.items()}} if pictured else {})


def course(
    picture: str, size: int, views: int, level: float, sweeps: int, options: dict[str, Any]
) -> dict[str, Any]:
    """The error after each iteration, far past the stop, and the iteration of the stop."""
    A, f, noise, truth = problem(picture, size, views, level)
    errors: list[float] = []
    endless: dict[str, Any] = {"noise": 0, "give_up": False, "maxiter": sweeps}
    result = obk.reconstruct(
        A, f, callback=lambda x: errors.append(distance(x, truth)), **endless, **options
    )
    reached = np.flatnonzero(result.history * np.linalg.norm(f) <= noise)
    return {"errors": errors, "stop": reached[0] if reached.size else None}


def exact_blocks(
    picture: str, size: int, views: int, level: float, k: int, sweeps: int
) -> dict[str, Any]:
    """OBK-RCM's least error over its first iterations, beside that of `reconstruct`."""
    A, f, noise, truth = problem(picture, size, views, level)
    images: list[Array] = []
    k = min(k, f.size)
    obk.solve(A, f, method="obk-rcm", k=k, maxiter=sweeps, give_up=False, callback=images.append)
    best = min(images, key=lambda x: distance(x, truth))
    ours = obk.reconstruct(A, f, noise=noise, bounds=(0, None)).x
    return {
        "error": distance(best, truth),
        "reconstruct": distance(ours, truth),
        "image": packed(best),
    }


def left_out_views(tooth: str | None, size: int) -> dict[str, Any]:
    """Reconstruct from every fourth view, and judge by how well the others are predicted.

    `tooth` is the scan's checksum. Without it, a noisy scan of the phantom of this size serves.
    """
    if tooth:
        degrees, sinogram = tomography.tooth()
        size = sinogram.shape[1]
        A, data = tomography.projector(size, degrees, size), sinogram.ravel()
    else:
        degrees, (A, data, _, _) = np.arange(180.0), problem("head", size, 180, 0.02)
    is_used = np.repeat(np.arange(len(degrees)) % LEAVE_OUT == 0, data.size // len(degrees))
    used, others = A[is_used], A[~is_used]

    def error(x: Array) -> float:
        return distance(others @ x, data[~is_used])

    images = {
        "lsqr": best_of_lsqr(used, data[is_used], error)[0],
        "no bounds": obk.reconstruct(used, data[is_used]).x,
        "bounded": obk.reconstruct(used, data[is_used], bounds=(0, None)).x,
    }
    top = float(np.quantile(images["bounded"], 0.999))
    pictures = {name: packed(x / top) for name, x in images.items()}
    return {name: error(x) for name, x in images.items()} | {"pictures": pictures}


def packed(image: Array) -> str:
    """A square image from 0 to 1 in 256 greys, deflated, in base 64."""
    greys = (255 * image.clip(0, 1)).round().astype(np.uint8)
    return base64.b64encode(zlib.compress(greys.tobytes())).decode()


def unpacked(text: str) -> Array:
    greys = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return greys.reshape(round(greys.size**0.5), -1) / 255
