"""What no solve can see: whether A has a null space, and its least nonzero singular value σ.

An iteration runs on Az = 0 from a random z, which has a part along every singular vector. It goes
on until z has vanished, or until what is left is null to rounding. Any step that it takes on the
way lies in the row space, and so is at most 1/σ times the residual that it removes. The iteration
deals with the least singular values last, and by themselves, so some step comes near that bound
(Avron, Druinsky and Toledo, arXiv:1301.1107).
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from obk.auto.null_space import is_null
from obk.auto.route import Route
from obk.auto.survey import Survey
from obk.core.arrays import Array, norm, powers_of_two, random_vector
from obk.core.scaling import reciprocal, scaled
from obk.engine.threads import Threads

VANISHED = 1e-4  # z has so small a part along a given singular vector about once in 10⁴ times
STRIDE = 16  # the fall of the residual over one measured step
NULL = 0.25  # of the most that rounding can leave; short of that, the iteration goes on if it can


def probe(
    survey: Survey, route: Route, threads: Threads, wants_norm: bool
) -> Iterator[tuple[float, float]]:
    """Yield the residual after each iteration, and that at which z would have vanished.

    What it finds out, if it gets that far, goes into the survey: the norm only if that is wanted.
    """
    matrix = survey.matrix
    A = matrix.original
    communicator = matrix.communicator
    rows, units = matrix.error_scaling
    per_unit = reciprocal(units)
    z = units * random_vector(units.size, A.dtype, seed=communicator.rank)
    z[matrix.unit_column_norms == 0] = 0  # no route moves the unknown of an empty column
    communicator.average(z)
    residual = math.sqrt(communicator.total(rows.size) / 3)  # as is to be expected of unit rows
    length = communicator.norm(per_unit * z)
    floor = 1e-13 * residual
    inverse_norm = 0.0

    # Az = 0 with its rows evened out, as a route sees a system.
    system = SimpleNamespace(matrix=matrix, A=A, communicator=communicator, unreachable=0.0)
    system.f = system.rhs = np.zeros(rows.size, A.dtype)
    system.weights = system.plain_weights = rows * matrix.row_norms
    steps = route.iterates(system, z, threads)
    while length > VANISHED:
        goal = max(residual * VANISHED / length / 2, floor)
        mark = max(residual / STRIDE, goal) if wants_norm else goal
        latest = None
        for latest in steps:
            if not latest.residual < 1e100:  # it has diverged
                return
            if latest.residual <= mark:
                break
            yield latest.residual, goal
        if latest is None:
            break
        before, z = z, latest.restored()
        inverse_norm = max(inverse_norm, communicator.norm(before - z) / residual)
        residual = latest.residual or 1e-300
        length = communicator.norm(per_unit * z)
        if residual <= floor:
            floor = NULL * matrix.rounding(z, rows)
            if residual <= floor:
                break

    if not (length <= VANISHED or _is_null_to_rounding(survey, z)):
        return
    survey.has_null_space = length > VANISHED
    if wants_norm and not (route.is_rescaled and survey.has_null_space):  # it left the row space
        survey.inverse_norm = route.margin * inverse_norm


def _is_null_to_rounding(survey: Survey, z: Array) -> bool:
    matrix = survey.matrix
    rows, units = matrix.error_scaling
    if not matrix.communicator.norm(rows * (matrix.original @ z)) <= matrix.rounding(z, rows):
        return False
    if matrix.communicator.size > 1 or not survey.is_hermitian:
        return True
    # z is then a null vector on the left too, which allows a far sharper test.
    rows, units = powers_of_two(rows), powers_of_two(units)
    u, v = z * reciprocal(rows), z * reciprocal(units)
    return is_null(scaled(matrix.original, rows, units), u / (norm(u) or 1), v / (norm(v) or 1))
