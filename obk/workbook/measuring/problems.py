"""Test problems by name: a matrix of the collection, a file, or a generated matrix."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

import obk
from obk.core.arrays import Array
from obk.core.inputs import as_matrix
from obk.core.resources import user_path
from obk.io import load_system, manifest, read_system
from obk.io.catalogue import NAME
from obk.workbook import context
from obk.workbook.measuring import drawn
from obk.workbook.measuring.drawn import GENERATED
from obk.workbook.measuring.families import FAMILIES
from obk.workbook.measuring.generators import (
    convection_diffusion,
    rotated_random,
    shuffled,
    spread_random,
    uniform_random,
)
from obk.workbook.measuring.reference import least_norm_solution, least_squares_solution
from obk.workbook.published import published

ROTATED_RC = 0.1
RC = {"rotated": ROTATED_RC, "orthogonal": 1.0}
"""The reciprocal condition number of each form of rotated matrix."""
SINGULAR_VALUES: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "spread": lambda rng, count: 1 - rng.random(count),
    "mild": lambda rng, count: np.geomspace(1, 0.1, count),
}
"""Those of each form of `spread_random`: uniform up to 1, or with a condition number of 10."""
GENERATORS = (*SINGULAR_VALUES, "uniform", *RC)
"""The ways in which we make the paper's random matrices."""
STORED = "stored"
"""In place of a file, this names the right-hand side that comes with a matrix."""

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
"""How to make each model problem, by the name that follows `GENERATED`."""
STAND_INS = [GENERATED + name for name in ("mesh", "chain", "cube", "complex", "scattered")]
"""What a notebook runs on when none of the matrices it asks for can be had."""

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def _cached_in_context(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Keep a function's results in the current context, until `forget_files`."""

    @wraps(function)
    def cached(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        results = context.current().problem_cache
        key = (function, args, tuple(kwargs.items()))
        if key not in results:
            results[key] = function(*args, **kwargs)
        return results[key]

    return cached


def family(name: str, generator: str) -> str:
    """Name our seeded matrix with the size and density of one of the paper's random ones.

    Parameters
    ----------
    name
        One of A1 to A10, or B1 to B8.
    generator
        One of `GENERATORS`. With "spread" or "mild", each seed draws the matrix anew.

    Returns
    -------
    str
        A name for `matrix`.
    """
    return f"{GENERATED}{name}-{generator}"


def canonical(name: str) -> str:
    """A matrix's name as the collection spells it, or "./name" if a user's file has that name.

    A name that is not in the manifest stays as it is.
    """
    for record in manifest():
        if name.lower() in (record.name.lower(), record.paper_name, record.full_name.lower()):
            return f"./{name}" if user_path(name).is_file() else record.name
    return name


def is_redrawn(name: str | None) -> bool:
    """Whether each seed gives another matrix of this name."""
    return name in _redrawn()


@cache
def _redrawn() -> dict[str, Callable[[int], csr_array]]:
    """A function of the seed for each matrix of Tables 6 and 8 that `spread_random` makes."""
    sizes = [*published(6).itertuples(), *published(8).itertuples()]
    makers: dict[str, Callable[[int], csr_array]] = {}
    for number, (name, m, n, density, _) in enumerate(sizes):
        for form in SINGULAR_VALUES:
            makers[family(name, form)] = partial(_spread, m, n, density, form, number)
    return makers


@cache
def _spread(m: int, n: int, density: float, form: str, number: int, seed: int) -> csr_array:
    """The draw for this seed. The number of its size gives each size a stream of its own."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**30 + number,)))
    pattern_seed = int(rng.integers(2**32))
    singular_values = SINGULAR_VALUES[form](rng, min(m, n))
    return as_matrix(spread_random(m, n, density, singular_values, pattern_seed))


def matrix(name: str, seed: int = 0) -> csr_array:
    """The matrix of this name, whether it is held, generated, in the collection or in a file.

    The seed matters only if it `is_redrawn`. A problem function stands for the matrix of its first
    draw. Later calls get the same object, so do not change it. A matrix of the collection that
    cannot be had raises `MatrixUnavailable`, and any other that cannot be read an InputError.
    """
    return _redrawn()[name](seed) if is_redrawn(name) else _fixed_matrix(name)


@_cached_in_context
def _fixed_matrix(name: str) -> csr_array:
    held = context.current().held_matrices
    if name in held:
        return held[name]
    if problem := drawn.find(name, {}):
        return as_matrix(drawn.draw(problem, {}, seed=0).A)
    if name.startswith(GENERATED):
        return _generated(name)
    if _is_in_collection(name):
        return obk.load(name)
    return obk.read_matrix(_file(name))


@cache
def _generated(name: str) -> csr_array:
    makers = _makers()
    if name not in makers:
        known = [*(GENERATED + family for family in FAMILIES), *makers, *_redrawn()]
        raise obk.InputError(f"unknown matrix {name}; there are {', '.join(known)}")
    return as_matrix(makers[name]())


@cache
def _makers() -> dict[str, Callable[[], csr_array]]:
    """A function that makes each generated matrix, with the random ones of Tables 6 and 8."""
    makers = {GENERATED + name: make for name, make in MODELS.items()}
    for number in (6, 8):
        for seed, (name, m, n, density, _) in enumerate(published(number).itertuples()):
            makers[family(name, "uniform")] = partial(uniform_random, m, n, density, seed)
            for form, rc in RC.items():
                makers[family(name, form)] = partial(rotated_random, m, n, density, rc, seed)
    return makers


@_cached_in_context
def right_hand_side(name: str, rhs: str) -> Array | None:
    """The vector in the file `rhs`, or for "stored" the one that comes with the matrix, if any."""
    if rhs != STORED:
        return obk.read_vector(_file(rhs), length=matrix(name).shape[0])
    if name.startswith(GENERATED) or name in context.current().held_matrices:
        return None
    if _is_in_collection(name):
        return load_system(name).rhs
    return read_system(_file(name)).rhs


def hold(name: str, A: Any) -> None:
    """Give a name to a copy of a matrix that is in no file, until `forget_files`."""
    matrix = as_matrix(A).copy()
    refuse_borrowed_name(name, matrix)
    context.current().held_matrices[name] = matrix


def refuse_borrowed_name(name: str, A: Any = None) -> None:
    """Raise an InputError for the name of a generated matrix, or of a real one that A is not."""
    message = f"{name} already names a matrix; call yours something else"
    if name.startswith(GENERATED):
        raise obk.InputError(message)
    for record in manifest():
        if record.name == canonical(name):
            if A is None:
                raise obk.InputError(message)
            try:
                record.check(as_matrix(A))
            except obk.InputError as error:
                raise obk.InputError(f"{message} ({error})") from None


def is_real_name(name: str) -> bool:
    """Whether the manifest has this name, in any of its spellings."""
    return _is_in_manifest(canonical(name))


def forget_files() -> None:
    """Drop the held matrices, and have every other read anew, as its file may have changed."""
    context.current().held_matrices.clear()
    context.current().problem_cache.clear()


def _is_in_manifest(name: str) -> bool:
    return any(record.name == name for record in manifest())


def _is_in_collection(name: str) -> bool:
    """Whether the name has the form of those in the collection, and no file has it."""
    return bool(NAME.fullmatch(name)) and not user_path(name).is_file()


def _file(name: str) -> Path:
    """The path of a user's file, or an InputError that says which folder was searched."""
    path = user_path(name)
    if not path.exists() and not path.is_absolute():
        raise obk.InputError(f"{name}: no such file in {user_path('.').resolve()}")
    return path


def check_files(names: list[str]) -> None:
    """Raise an InputError for a file or a generated name that cannot be read.

    Names in the collection are passed over, so this does not use the network.
    """
    for name in names:
        if name and not _is_in_collection(name) and not drawn.find(name, {}):
            matrix(name)


def available(names: Sequence[str], stand_ins: int) -> tuple[list[str], list[str]]:
    """The matrices to run on, and those of the names that cannot be had.

    If none can be had, up to `stand_ins` generated matrices serve, and without any it raises
    `MatrixUnavailable`. Nothing stands in for a name outside the manifest, as that is the user's
    own, or a slip.
    """
    found = []
    errors = {}
    for name in dict.fromkeys(map(canonical, names)):
        try:
            matrix(name)
        except obk.MatrixUnavailable as error:
            errors[name] = error
        else:
            found.append(name)

    missing = list(errors)
    if found:
        return found, missing
    for name in missing:
        if not _is_in_manifest(name):
            raise errors[name]
    if missing and not stand_ins:
        raise errors[missing[0]]
    return STAND_INS[:stand_ins], missing


@_cached_in_context
def fingerprint(name: str, rhs: str | None = None, seed: int = 0) -> str:
    """A hash of a matrix and of any right-hand side, which ignores the format of their files."""
    A = matrix(name, seed)
    arrays = [A.indptr.astype("<i8"), A.indices.astype("<i8"), A.data]
    f = right_hand_side(name, rhs) if rhs else None
    if f is not None:
        arrays.append(f)

    digest = hashlib.sha256(f"{A.shape} {A.dtype.name}".encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def planted(n: int, x_star: str | None) -> Array:
    """The x* from which f = Ax* is made: "ones", or else the same Gaussian vector in every call."""
    if x_star == "ones":
        return np.ones(n)
    return drawn.planted_stream().standard_normal(n)


@_cached_in_context
def system(
    name: str, x_star: str | None, rhs: str | None = None, seed: int = 0
) -> tuple[csr_array, Array, Array]:
    """The matrix A, a right-hand side f, and the solution A†f that the RSE is measured against.

    If `rhs` is given f is read, as in `right_hand_side`. Otherwise it is A times the `planted` x*.
    """
    A = matrix(name, seed)
    if rhs is not None:
        f = right_hand_side(name, rhs)
        if f is None:
            raise obk.InputError(f"{name} comes with no right-hand side")
        return A, f, least_squares_solution(A, f)

    f = A @ planted(A.shape[1], x_star)
    if np.abs(f).max() <= 1e-13 * np.abs(A.data).max(initial=0):
        raise obk.InputError(f"A·x* is zero for x_star = {x_star}, so there is nothing to solve")
    return A, f, least_norm_solution(A, f)


def choose_rhs(name: str, rhs: str | None, x_star: str | None) -> dict[str, Any]:
    """Where f comes from: `rhs`, else `x_star`, else the matrix's file, else a Gaussian x*.

    The answer has either "x_star", or "rhs" with the relative "residual" that A†f leaves. If a
    stored right-hand side cannot be read, "unread" says why.
    """
    if rhs is None:
        if x_star:
            return {"x_star": x_star}
        try:
            stored = right_hand_side(name, STORED)
        except obk.InputError as error:
            return {"x_star": "gaussian", "unread": str(error)}
        if stored is None:
            return {"x_star": "gaussian"}

    origin = rhs or STORED
    A, f, x = system(name, None, origin)
    if not f.any():
        raise obk.InputError("the right-hand side is zero, so there is nothing to solve")
    residual = np.linalg.norm(f - A @ x) / np.linalg.norm(f)
    return {"rhs": origin, "residual": float(residual)}
