"""Test problems by name: a matrix of the collection, a file, or a generated matrix."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

import obk
from obk.core.arrays import Array
from obk.core.inputs import as_matrix
from obk.core.resources import user_path
from obk.io import load_system, manifest, read_system
from obk.io.catalogue import NAME
from obk.workbook.measuring.generators import (
    convection_diffusion,
    rotated_random,
    shuffled,
    uniform_random,
)
from obk.workbook.measuring.reference import least_norm_solution, least_squares_solution
from obk.workbook.published import published

GENERATED = "generated:"
ROTATED_RC = 0.1
RC = {"rotated": ROTATED_RC, "orthogonal": 1.0}
"""The reciprocal condition number of each form of rotated matrix."""
GENERATORS = ("uniform", *RC)
STORED = "stored"

_IN_MEMORY: dict[str, csr_array] = {}

MODELS: dict[str, Callable[[], Any]] = {
    "mesh": lambda: shuffled(convection_diffusion((30, 30), 0.3, 0.5)),
    "chain": lambda: shuffled(convection_diffusion((1200,), 0.1, 0.1)),
    "cube": lambda: shuffled(convection_diffusion((11, 11, 11), 0.5, 0.5)),
    "complex": lambda: shuffled(convection_diffusion((25, 25), 0, -0.5 + 0.8j)),
    "scattered": lambda: uniform_random(1500, 1500, 1e-3) + 3 * sparse.eye_array(1500),
    "poisson-2d": lambda: convection_diffusion((120, 120), 0),
    "helmholtz-2d": lambda: convection_diffusion((100, 100), 0, -0.3 + 0.02j),
    "convection-2d": lambda: convection_diffusion((250, 250), 0.5),
    "convection-3d": lambda: convection_diffusion((30, 30, 30), 0.5),
    "convection-3d-shuffled": lambda: shuffled(convection_diffusion((30, 30, 30), 0.5)),
    "convection-3d-strong": lambda: convection_diffusion((30, 30, 30), 5),
    "poisson-3d": lambda: convection_diffusion((30, 30, 30), 0),
    "tall": lambda: uniform_random(200_000, 20_000, 4e-4),
    "dense-tall": lambda: np.random.default_rng(1).standard_normal((5000, 500)),
    "dense-square": lambda: np.random.default_rng(1).standard_normal((1500, 1500)),
    "dense-column": lambda: sparse.hstack(
        (np.full((40_000, 1), 10.0), convection_diffusion((200, 200), 0, 1))
    ),
}
STAND_INS = [GENERATED + name for name in ("mesh", "chain", "cube", "complex", "scattered")]
"""What a notebook runs on when none of the matrices it asks for can be had."""


def family(name: str, generator: str) -> str:
    """Our seeded matrix with the size and density of the paper's A1 to A10 or B1 to B8."""
    return f"{GENERATED}{name}-{generator}"


@cache
def _generators() -> dict[str, Callable[[], csr_array]]:
    makers = {GENERATED + name: make for name, make in MODELS.items()}
    for number in (6, 8):
        for seed, (name, m, n, density, _) in enumerate(published(number).itertuples()):
            makers[family(name, "uniform")] = partial(uniform_random, m, n, density, seed)
            for form, rc in RC.items():
                makers[family(name, form)] = partial(rotated_random, m, n, density, rc, seed)
    return makers


def canonical(name: str) -> str:
    """The collection's spelling of a matrix in the manifest. Other names stay as they are."""
    for record in manifest():
        if name.lower() in (record.name.lower(), record.paper_name, record.full_name.lower()):
            return f"./{name}" if user_path(name).is_file() else record.name
    return name


@cache
def matrix(name: str) -> csr_array:
    if name in _IN_MEMORY:
        return _IN_MEMORY[name]
    if name.startswith(GENERATED):
        return _generated(name)
    return obk.load(name) if _is_in_collection(name) else obk.read_matrix(_file(name))


@cache
def _generated(name: str) -> csr_array:
    if name not in _generators():
        raise obk.InputError(f"unknown matrix {name}; there are {', '.join(_generators())}")
    return as_matrix(_generators()[name]())


@cache
def right_hand_side(name: str, rhs: str) -> Array | None:
    """The vector in a file, or for "stored" the one that comes with the matrix, if any."""
    if rhs != STORED:
        return obk.read_vector(_file(rhs), length=matrix(name).shape[0])
    if name.startswith(GENERATED) or name in _IN_MEMORY:
        return None
    return (load_system(name) if _is_in_collection(name) else read_system(_file(name))).rhs


def hold(name: str, A: Any) -> None:
    """Give a name to a matrix that is in no file."""
    if name.startswith(GENERATED) or canonical(name) in {record.name for record in manifest()}:
        raise obk.InputError(f"{name} already names a matrix; call yours something else")
    _IN_MEMORY[name] = as_matrix(A).copy()


def forget_files() -> None:
    """Read every matrix anew, as its file may have changed."""
    _IN_MEMORY.clear()
    for cached in (matrix, right_hand_side, fingerprint, system):
        cached.cache_clear()


def _is_in_collection(name: str) -> bool:
    return bool(NAME.fullmatch(name)) and not user_path(name).is_file()


def _file(name: str) -> Any:
    if not (path := user_path(name)).exists() and not path.is_absolute():
        raise obk.InputError(f"{name}: no such file in {user_path('.').resolve()}")
    return path


def check_files(names: list[str]) -> None:
    """Refuse a file or a generated name that cannot be read, without using the network."""
    for name in names:
        if name and not _is_in_collection(name):
            matrix(name)


def available(names: Sequence[str], stand_ins: int) -> tuple[list[str], list[str]]:
    """The matrices to run on, and those that cannot be had.

    Nothing stands in for a name outside the manifest: that is the user's own, or a slip.
    """
    found, missing = [], {}
    for name in dict.fromkeys(map(canonical, names)):
        try:
            matrix(name)
            found.append(name)
        except obk.MatrixUnavailable as error:
            missing[name] = error
    unlisted = [name for name in missing if name not in {record.name for record in manifest()}]
    if missing and not found and (unlisted or not stand_ins):
        raise missing[(unlisted or list(missing))[0]]
    return found or STAND_INS[:stand_ins], list(missing)


@cache
def fingerprint(name: str, rhs: str | None = None) -> str:
    A, f = matrix(name), right_hand_side(name, rhs) if rhs else None
    digest = hashlib.sha256(f"{A.shape} {A.dtype.name}".encode())
    for part in (A.indptr.astype("<i8"), A.indices.astype("<i8"), A.data, *[f] * (f is not None)):
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()[:16]


def planted(n: int, x_star: str | None) -> Array:
    """The vector that f is made from. It is the same in every repeat."""
    return np.ones(n) if x_star == "ones" else np.random.default_rng(0).standard_normal(n)


@cache
def system(name: str, x_star: str | None, rhs: str | None = None) -> tuple[csr_array, Array, Array]:
    """A, f and the solution A†f that the RSE is measured against."""
    A = matrix(name)
    if rhs is not None:
        if (f := right_hand_side(name, rhs)) is None:
            raise obk.InputError(f"{name} comes with no right-hand side")
        return A, f, least_squares_solution(A, f)
    x = planted(A.shape[1], x_star)
    f = A @ x
    if np.abs(f).max() <= 1e-13 * np.abs(A.data).max(initial=0):
        raise obk.InputError(f"A·x* is zero for x_star = {x_star}, so there is nothing to solve")
    return A, f, least_norm_solution(A, f)


def choose_rhs(name: str, rhs: str | None, x_star: str | None) -> dict[str, Any]:
    """Where f comes from. For a user's own f, also the relative residual that A†f leaves."""
    if rhs is None:
        try:
            if x_star or right_hand_side(name, STORED) is None:
                return {"x_star": x_star or "gaussian"}
        except obk.InputError as error:
            return {"x_star": "gaussian", "unread": str(error)}
    A, f, x = system(name, None, rhs or STORED)
    if not f.any():
        raise obk.InputError("the right-hand side is zero, so there is nothing to solve")
    return {"rhs": rhs or STORED, "residual": float(np.linalg.norm(f - A @ x) / np.linalg.norm(f))}
