"""Test problems by name: a matrix of the collection, a file, or a generated matrix."""

import hashlib
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import obk
from obk.core.arrays import Array
from obk.core.inputs import as_matrix
from obk.core.resources import user_path
from obk.io import load_system, manifest, read_system
from obk.io.catalogue import NAME
from obk.workbook.measuring import drawn
from obk.workbook.measuring.drawn import GENERATED
from obk.workbook.measuring.generated import (  # noqa: F401
    GENERATORS,
    MODELS,
    REDRAWN,
    STAND_INS,
    family,
    generated,
    is_redrawn,
)
from obk.workbook.measuring.reference import least_norm_solution, least_squares_solution

STORED = "stored"
"""In place of a file, this names the right-hand side that comes with a matrix."""

_held: dict[str, csr_array] = {}


def canonical(name: str) -> str:
    """A matrix's name as the collection spells it, or "./name" if a user's file has that name.

    A name that is not in the manifest stays as it is.
    """
    for record in manifest():
        if name.lower() in (record.name.lower(), record.paper_name, record.full_name.lower()):
            return f"./{name}" if user_path(name).is_file() else record.name
    return name


def matrix(name: str, seed: int = 0) -> csr_array:
    """The matrix of this name, whether it is held, generated, in the collection or in a file.

    The seed matters only if it `is_redrawn`. A problem function stands for the matrix of its first
    draw. Later calls get the same object, so do not change it. A matrix of the collection that
    cannot be had raises `MatrixUnavailable`, and any other that cannot be read an InputError.
    """
    return _held[name] if name in _held else _read(name, seed if is_redrawn(name) else 0)


@cache
def _read(name: str, seed: int) -> csr_array:
    if problem := drawn.find(name, {}):
        return as_matrix(drawn.Draw(problem, {}, seed).system.A)
    if name.startswith(GENERATED):
        return generated(name, seed)
    return obk.load(name) if is_in_collection(name) else obk.read_matrix(_file(name))


@cache
def right_hand_side(name: str, rhs: str) -> Array | None:
    """The vector in the file `rhs`, or for "stored" the one that comes with the matrix, if any."""
    if rhs != STORED:
        return obk.read_vector(_file(rhs), length=matrix(name).shape[0])
    if name.startswith(GENERATED) or name in _held:
        return None
    if is_in_collection(name):
        return load_system(name).rhs
    return read_system(_file(name)).rhs


def hold(name: str, A: Any) -> None:
    """Give a name to a copy of a matrix that is in no file, until `forget_files`."""
    matrix = as_matrix(A).copy()
    refuse_borrowed_name(name, matrix)
    _held[name] = matrix
    for function in (fingerprint, system):
        function.cache_clear()


def refuse_borrowed_name(name: str, A: Any = None) -> None:
    """Raise an InputError for the name of a generated matrix, or of a real one that A is not."""
    message = f"{name} already names a matrix; call yours something else"
    if name.startswith(GENERATED) or (A is None and is_real_name(name)):
        raise obk.InputError(message)
    try:
        for record in manifest():
            if record.name == canonical(name):
                record.check(as_matrix(A))
    except obk.InputError as error:
        raise obk.InputError(f"{message} ({error})") from None


def is_real_name(name: str) -> bool:
    """Whether the manifest has this name, in any of its spellings."""
    return canonical(name) in (record.name for record in manifest())


def forget_files() -> None:
    """Drop the held matrices, and have every other read anew, as its file may have changed."""
    _held.clear()
    for function in (_read, right_hand_side, fingerprint, system):
        function.cache_clear()


def is_in_collection(name: str) -> bool:
    """Whether the name has the form of those in the collection, and no file has it."""
    return bool(NAME.fullmatch(name)) and not user_path(name).is_file()


def _file(name: str) -> Path:
    """The path of a user's file, or an InputError that says which folder was searched."""
    path = user_path(name)
    if not path.exists() and not path.is_absolute():
        raise obk.InputError(f"{name}: no such file in {user_path('.').resolve()}")
    return path


def available(
    names: Sequence[str], stand_ins: int, functions: Collection[str] = ()
) -> tuple[list[str], list[str]]:
    """The matrices to run on, and those of the names that cannot be had.

    The labels of problem `functions` can always be had. If nothing can, up to `stand_ins` generated
    matrices are used. Nothing stands in for a name outside the manifest, as that is the user's own
    or a slip, and `MatrixUnavailable` is raised.
    """
    found = []
    errors = {}
    for name in dict.fromkeys(name if name in functions else canonical(name) for name in names):
        try:
            if name not in functions:
                matrix(name)
            found.append(name)
        except obk.MatrixUnavailable as error:
            errors[name] = error
    for name, cause in errors.items():
        if not found and not (stand_ins and is_real_name(name)):
            raise cause
    return found or STAND_INS[:stand_ins], list(errors)


@cache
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


def planted(n: int, x_star: str | None, seed: int = 0) -> Array:
    """The x* from which f = Ax* is made: "ones", or else a Gaussian vector for this seed."""
    if x_star == "ones":
        return np.ones(n)
    return drawn.stream(seed, drawn.PLANTED).standard_normal(n)


@cache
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

    f = A @ planted(A.shape[1], x_star, seed)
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
