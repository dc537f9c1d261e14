"""CGLS: conjugate gradients on AᴴAx = Aᴴf, without forming AᴴA (Hestenes and Stiefel, 1952)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obk.auto.products import combiner, normal_product
from obk.core.arrays import Array, Matrix, adjoint_times, sum_of_squares
from obk.core.communicator import SERIAL, Communicator
from obk.core.scaling import NO_SCALES
from obk.engine.threads import Threads


class CglsState(NamedTuple):
    """Where CGLS stands. W holds the weights of the rows."""

    residual_norm: float  # ‖Wr‖
    gradient: Array  # AᴴW²r, which the next iteration overwrites
    gradient_norm: float
    scaled_gradient_norm: float  # with each entry multiplied by its unit
    step: float  # α, the length of the step that led here, or 0 at the start


def cgls(
    A: Matrix,
    r: Array,
    x: Array,
    threads: Threads,
    weights: Array = NO_SCALES,
    units: Array = NO_SCALES,
    communicator: Communicator = SERIAL,
) -> Iterator[CglsState]:
    """Minimise ‖W(f − Ax)‖ in place, and yield the state at the start and after each iteration.

    The states end if the gradient vanishes. `r` comes in as f − Ax, and is overwritten with
    W(f − Ax). `units` scale the columns, and an unknown whose unit is 0 stays as it is.
    """
    if weights.size:
        r *= weights
    gradient = adjoint_times(A, weights * r if weights.size else r)
    communicator.average(gradient)
    multiply = normal_product(A, weights, threads)
    on_rows, on_columns = combiner(r.size, threads), combiner(x.size, threads)
    p = np.zeros_like(x)
    image = np.empty_like(r)
    size = communicator.norm(r)
    squares = sum_of_squares(gradient)
    alpha = gamma = 0.0
    while True:
        scaled = units * gradient if units.size else gradient
        previous = gamma
        gamma = communicator.total(sum_of_squares(scaled) if units.size else squares)
        yield CglsState(size, gradient, math.sqrt(squares), math.sqrt(gamma), alpha)

        beta = gamma / previous if previous else 0.0
        on_columns(p, beta, 1.0, units * scaled if units.size else gradient)
        curvature, backs = multiply(p, image)
        if communicator.size > 1:
            backs = backs.sum(axis=0, keepdims=True)
            communicator.average(backs[0])
            curvature = communicator.total(curvature)
        if not 0 < curvature < math.inf:
            return
        alpha = gamma / curvature
        on_columns(x, 1.0, alpha, p)
        for back in backs:
            squares = on_columns(gradient, 1.0, -alpha, back)
        size = math.sqrt(communicator.total(on_rows(r, 1.0, -alpha, image)))
