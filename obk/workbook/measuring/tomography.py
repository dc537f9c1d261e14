"""X-ray test problems: a projector, phantoms, and a measured scan."""

import hashlib
import math
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from obk.core.arrays import Array, starts_of
from obk.core.compiled import exact
from obk.core.errors import InputError
from obk.io.local import data_folders

# Value, half-axes, centre and tilt of each ellipse (Shepp and Logan, 1974, with Toft's contrast).
_HEAD = [
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]
TOOTH_AXIS, TOOTH_WIDTH, TOOTH_BIN = 296, 448, 2  # in detectors


def projector(
    size: int, degrees: Array, detectors: int | None = None, source: float = math.inf
) -> csr_array:
    """The length of each ray in each pixel of a size × size image, with the rays view by view.

    Detectors are a pixel apart at the axis, and by default cover the diagonal. The angles turn as
    in scikit-image's `radon`. A `source` at a finite distance, in pixels, makes a fan beam.
    """
    detectors = detectors or 2 * math.ceil(size / math.sqrt(2)) + size % 2
    offsets = np.tile(np.arange(detectors) - (detectors - 1) / 2, len(degrees))
    fan = np.arctan(offsets / source)
    rays = np.repeat(np.radians(degrees), detectors) - fan, offsets * np.cos(fan)
    counts = np.zeros(offsets.size, np.int64)
    _trace(*rays, size, counts, np.empty(0, np.int32), np.empty(0))
    indptr = starts_of(counts)
    indices, lengths = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    _trace(*rays, size, indptr[:-1].copy(), indices, lengths)
    indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
    return csr_array((lengths, indices, indptr), shape=(offsets.size, size * size))


@exact
def _trace(
    angles: Array, offsets: Array, size: int, cursors: Array, indices: Array, lengths: Array
) -> None:
    """Append the pixels of each line x cos + y sin = offset at its cursor. With no room, count."""
    for ray in range(angles.size):
        cos, sin, half = math.cos(angles[ray]), math.sin(angles[ray]), size / 2
        for row in range(size):
            top = half - row
            if abs(cos) < 1e-9:
                is_inside = top - 1 <= offsets[ray] / sin < top
                left, right, whole = 0.0, float(size) * is_inside, float(size)
            else:
                ends = (
                    (offsets[ray] - top * sin) / cos + half,
                    (offsets[ray] - (top - 1) * sin) / cos + half,
                )
                left, right, whole = min(ends), max(max(ends), min(ends) + 1e-9), 1 / abs(cos)
            for column in range(int(min(max(left, 0), size)), int(min(max(right + 1, 0), size))):
                overlap = min(right, column + 1) - max(left, column)
                if overlap > 1e-12:
                    if indices.size:
                        indices[cursors[ray]] = row * size + column
                        lengths[cursors[ray]] = whole * overlap / (right - left)
                    cursors[ray] += 1


def phantom(name: str, size: int) -> Array:
    """The "head" of Shepp and Logan, or a picture with no black: "bright" and "smooth"."""
    if name == "smooth":
        field = ndimage.gaussian_filter(np.random.default_rng(0).random((size, size)), size / 24)
        return 0.4 + 0.6 * (field - field.min()) / np.ptp(field)
    if name not in ("head", "bright"):
        raise InputError(f"the phantoms are head, bright and smooth, not {name!r}")
    steps = (np.arange(4 * size) + 0.5) / (2 * size) - 1
    points, fine = steps - 1j * steps[:, None], np.zeros((4 * size, 4 * size))
    for value, wide, high, x, y, tilt in _HEAD:
        own = (points - complex(x, y)) * np.exp(-1j * np.radians(tilt))
        fine += value * ((own.real / wide) ** 2 + (own.imag / high) ** 2 <= 1)
    head = fine.reshape(size, 4, size, 4).mean(axis=(1, 3)).clip(0)
    return head if name == "head" else (head + phantom("smooth", size)) / 2


def noisy(clean: Array, level: float, seed: int = 0) -> tuple[Array, float]:
    """The data with Gaussian errors of this share of its norm, and their norm."""
    errors, size = np.random.default_rng(seed).standard_normal(clean.size), np.linalg.norm(clean)
    return clean + errors * (level * size / np.linalg.norm(errors)), float(level * size)


def find_tooth() -> Path | None:
    return next((path for at in data_folders() if (path := at / "tooth.h5").is_file()), None)


def tooth_checksum() -> str | None:
    path = find_tooth()
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path else None


def tooth() -> tuple[Array, Array]:
    """The angles, and a sinogram with a row for each, of one slice of TomoPy's tooth.h5."""
    import h5py

    if (path := find_tooth()) is None:
        raise InputError("put TomoPy's tooth.h5 in a folder that OBK_DATA names")
    try:
        with h5py.File(path) as file:
            parts = (file[f"exchange/{name}"][:, 0] for name in ("data", "data_white", "data_dark"))
            (data, white, dark), degrees = parts, file["exchange/theta"][:]
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is not TomoPy's scan of a tooth ({error})") from error
    sinogram = -np.log((data - dark.mean(axis=0)) / (white.mean(axis=0) - dark.mean(axis=0)))
    cropped = sinogram[:, TOOTH_AXIS - TOOTH_WIDTH // 2 : TOOTH_AXIS + TOOTH_WIDTH // 2]
    return degrees, cropped.reshape(len(degrees), -1, TOOTH_BIN).mean(axis=2, dtype=float)
