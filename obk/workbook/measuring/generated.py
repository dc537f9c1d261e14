"""The generated matrices, by their names."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csr_array

from obk.core.errors import InputError
from obk.core.inputs import as_matrix
from obk.core.resources import DATA
from obk.workbook.measuring.drawn import GENERATED
from obk.workbook.measuring.families import FAMILIES
from obk.workbook.measuring.generators import (
    convection_diffusion,
    rotated_random,
    shuffled,
    spread_random,
    uniform_random,
)

REDRAWN = ("spread", "mild")
"""The generators of which each seed gives another matrix."""
GENERATORS = (*REDRAWN, "uniform", "rotated", "orthogonal")
"""The ways to make a random matrix of a listed size. Notebook 7 describes them."""
_SIZE_LISTS = ("published/table06.csv", "published/table08.csv")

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


@cache
def _random_matrices() -> dict[str, tuple[str, int, int, float, int, int]]:
    """For each name, its generator, its size and density, and its place in its list and in all."""
    sizes = pd.concat(pd.read_csv(DATA / file) for file in _SIZE_LISTS)
    return {
        family(size.matrix, generator): (
            generator,
            size.rows,
            size.columns,
            size.density,
            size.Index,
            number,
        )
        for number, size in enumerate(sizes.itertuples())
        for generator in GENERATORS
    }


def is_redrawn(name: str | None) -> bool:
    """Whether each seed gives another matrix of this name."""
    return name in _random_matrices() and _random_matrices()[name][0] in REDRAWN


@cache
def generated(name: str, seed: int) -> csr_array:
    """The generated matrix of this name. The seed matters only if it `is_redrawn`."""
    if name in _random_matrices():
        return as_matrix(_random(*_random_matrices()[name], seed))
    if name.removeprefix(GENERATED) not in MODELS:
        known = [*(GENERATED + model for model in (*FAMILIES, *MODELS)), *_random_matrices()]
        raise InputError(f"unknown matrix {name}; there are {', '.join(known)}")
    return as_matrix(MODELS[name.removeprefix(GENERATED)]())


def _random(
    generator: str, m: int, n: int, density: float, place: int, number: int, seed: int
) -> csr_array:
    """One random matrix. Its `place` or its `number` gives each size random numbers of its own."""
    if generator == "uniform":
        return uniform_random(m, n, density, place)
    if generator not in REDRAWN:
        return rotated_random(m, n, density, 0.1 if generator == "rotated" else 1.0, place)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**30 + number,)))
    pattern_seed = int(rng.integers(2**32))
    count = min(m, n)
    values = 1 - rng.random(count) if generator == "spread" else np.geomspace(1, 0.1, count)
    return spread_random(m, n, density, values, pattern_seed)
