"""Test problems by name: a matrix of the collection, a file, or a generated matrix."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

import obk
from obk.arrays import Array
from obk.checks import as_matrix
from obk.io import manifest
from obk.io.index import NAME
from obk.workbook.generators import convection_diffusion, rotated_random, shuffled, uniform_random
from obk.workbook.published import published
from obk.workbook.reference import least_norm_solution

GENERATED = "generated:"
ROTATED_RC = 0.1

MODELS: dict[str, Callable[[], csr_array]] = {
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
            makers[family(name, "rotated")] = partial(
                rotated_random, m, n, density, ROTATED_RC, seed
            )
    return makers


def canonical(name: str) -> str:
    """The collection's spelling of a matrix in the manifest. Other names stay as they are."""
    for record in manifest():
        if name.lower() in (record.name.lower(), record.paper_name, record.full_name.lower()):
            return f"./{name}" if Path(name).is_file() else record.name
    return name


@cache
def matrix(name: str) -> csr_array:
    if name.startswith(GENERATED):
        if name not in _generators():
            raise obk.InputError(f"unknown matrix {name}; there are {', '.join(_generators())}")
        return as_matrix(_generators()[name]())
    return obk.load(name) if _is_in_collection(name) else obk.read_matrix(name)


def _is_in_collection(name: str) -> bool:
    return bool(NAME.fullmatch(name)) and not Path(name).is_file()


def check_files(names: list[str]) -> None:
    """Refuse a file or a generated name that cannot be read, without using the network."""
    for name in names:
        if name and not _is_in_collection(name):
            matrix(name)


@cache
def fingerprint(name: str) -> str:
    A = matrix(name)
    digest = hashlib.sha256(f"{A.shape} {A.dtype.name}".encode())
    for part in (A.indptr.astype("<i8"), A.indices.astype("<i8"), A.data):
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()[:16]


def planted(n: int, x_star: str) -> Array:
    """The vector that f is made from. It is the same in every repeat."""
    return np.ones(n) if x_star == "ones" else np.random.default_rng(0).standard_normal(n)


@cache
def system(name: str, x_star: str) -> tuple[csr_array, Array, Array]:
    """A, f and the solution A†f that the RSE is measured against."""
    A = matrix(name)
    x = planted(A.shape[1], x_star)
    f = A @ x
    if np.abs(f).max() <= 1e-13 * np.abs(A.data).max(initial=0):
        raise obk.InputError(f"A·x* is zero for x_star = {x_star}, so there is nothing to solve")
    return A, f, least_norm_solution(A, f)
