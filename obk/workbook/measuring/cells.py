"""The cells of an experiment: each matrix with each combination of the values in a grid."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from obk.core.options import METHOD_OPTIONS
from obk.methods.spec import Spec
from obk.workbook.measuring import experiments
from obk.workbook.readings import ByMatrix


class GridCell(NamedTuple):
    """The name of one matrix, or None, with one value for each parameter."""

    matrix: str | None
    parameters: dict[str, Any]


def cells_of(matrices: Sequence[str | None], grid: Mapping[str, Sequence[Any]]) -> list[GridCell]:
    """Combine each matrix with each choice of one value from every list in the grid.

    Returns
    -------
    list of GridCell
        Matrix by matrix, with the grid's last parameter changing fastest. A `ByMatrix` is replaced
        by its value for the matrix.
    """
    cells = []
    for matrix, *values in itertools.product(matrices, *grid.values()):
        parameters = {}
        for name, value in zip(grid, values, strict=True):
            parameters[name] = value[matrix] if isinstance(value, ByMatrix) else value
        cells.append(GridCell(matrix, parameters))
    return cells


def solver_cells(
    matrices: Sequence[str],
    specs: Mapping[str, Spec],
    grid: Mapping[str, Sequence[Any]],
    shared: Collection[str],
) -> list[GridCell]:
    """Make the cells for `experiments.solve`, each with the options that its method is offered.

    Parameters
    ----------
    matrices
        The names of the matrices.
    specs
        The methods, by their labels.
    grid
        The values of each option.
    shared
        As in `experiments.offer`.

    Returns
    -------
    list of GridCell
        Their parameters are those that the records store, and "method" is the label.

    Raises
    ------
    InputError
        If one of obk's method options is out of its range, even one that these methods ignore.
        `experiments.check` refuses whatever else a method cannot take.
    """
    cells = []
    for matrix, parameters in cells_of(matrices, {"method": list(specs), **grid}):
        _check_ranges(parameters, specs.values())
        offer = experiments.offer(specs[parameters["method"]], parameters, shared)
        cells.append(GridCell(matrix, offer.recorded))
    return cells


def _check_ranges(parameters: Mapping[str, Any], specs: Collection[Spec]) -> None:
    """Hold each option to the table's range, unless a user's function has its own of that name."""
    users_functions = [spec for spec in specs if experiments.is_users_function(spec)]
    for name, value in parameters.items():
        if name in METHOD_OPTIONS and not any(spec.takes(name) for spec in users_functions):
            METHOD_OPTIONS[name].checked(name, value)
