"""The cells of an experiment: each matrix with each combination of the values in a grid."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS, OPTIONS, STOPPING_OPTIONS
from obk.methods.spec import Spec
from obk.workbook.measuring import drawn, experiments
from obk.workbook.readings import ByMatrix

FOR_EVERY_RUN = (*STOPPING_OPTIONS, "x_star", "measure")
"""The options that make a difference whatever the method is."""


class GridCell(NamedTuple):
    """The name of one matrix, or None, with one value for each parameter."""

    matrix: str | None
    parameters: dict[str, Any]


def cells_of(matrices: Sequence[str | None], grid: Mapping[str, Sequence[Any]]) -> list[GridCell]:
    """A cell for each matrix with each choice of one value from every list in the grid.

    They go matrix by matrix, and the last parameter changes fastest. A `ByMatrix` is replaced by
    its value for the matrix.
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
    problems: Mapping[str, Spec],
    methods: Mapping[str, Spec],
    grid: Mapping[str, Sequence[Any]],
    shared: Collection[str],
    sweep: Mapping[str, Sequence[Any]],
) -> list[GridCell]:
    """The cells for `experiments.solve`, each with the parameters that its record will store.

    An option in `sweep` goes to the methods and the problems that have it, and the others get one
    cell for all its values. `shared` is as in `experiments.offer`. A method option that is out of
    its range is refused even if these methods ignore it, and `experiments.check` refuses whatever
    else a method cannot take.
    """
    for name, values in sweep.items():
        _check_sweep(name, values, problems.values(), methods.values())
    grid = {**grid, **{name: list(values) for name, values in sweep.items()}}
    of_problems = [name for name in grid if _is_for_problems(name, problems, methods)]
    to_takers_only = [name for name in (*sweep, *of_problems) if name not in FOR_EVERY_RUN]

    cells = {}
    # The problem's options change slowest, so that one draw serves all the methods in turn.
    outer = {name: grid[name] for name in of_problems}
    for matrix, parameters in cells_of(matrices, {**outer, "method": list(methods), **grid}):
        method = methods[parameters["method"]]
        for_method = {
            name: value
            for name, value in parameters.items()
            if name not in to_takers_only or (method.takes(name) and name not in method.options)
        }
        _check_ranges(for_method, methods.values())
        recorded = experiments.offer(method, for_method, [*shared, *to_takers_only]).recorded
        if matrix is not None and matrix in problems:
            recorded = _with_problem(recorded, problems[matrix], parameters, of_problems)
        cells[matrix, repr(recorded)] = GridCell(matrix, recorded)
    return list(cells.values())


def _is_for_problems(name: str, problems: Mapping[str, Spec], methods: Mapping[str, Spec]) -> bool:
    """Whether this option goes to the problems.

    One of obk's, such as k, is for the methods first.
    """
    if name in FOR_EVERY_RUN:
        return False
    if name in OPTIONS and any(method.takes(name) for method in methods.values()):
        return False
    return any(name in drawn.options_of(problem) for problem in problems.values())


def _with_problem(
    recorded: dict[str, Any], problem: Spec, parameters: Mapping[str, Any], names: Collection[str]
) -> dict[str, Any]:
    """The recorded parameters, with those of these options that a problem function takes.

    Such a function brings its own f, so `x_star` and `rhs` are dropped.
    """
    open_options = drawn.options_of(problem).keys() - problem.options.keys()
    options = {
        name: parameters[name]
        for name in names
        if name in open_options and parameters[name] is not None
    }
    drawn.check(problem, options)
    others = {name: value for name, value in recorded.items() if name not in ("x_star", "rhs")}
    return others | {"problem_options": options}


def _check_sweep(
    name: str, values: Any, problems: Collection[Spec], methods: Collection[Spec]
) -> None:
    if isinstance(values, str) or not isinstance(values, Collection) or len(values) == 0:
        raise InputError(f"the sweep of {name} needs a list of values, not {values!r}")
    if name == "seed":
        raise InputError("the seed cannot be swept: each repeat has its own")
    takers = [method for method in methods if method.takes(name)]
    takers += [problem for problem in problems if name in drawn.options_of(problem)]
    if name not in FOR_EVERY_RUN and not takers:
        raise InputError(f"none of these methods and problems has the option {name}")


def _check_ranges(parameters: Mapping[str, Any], specs: Collection[Spec]) -> None:
    """Hold each option to the table's range, unless a user's function has its own of that name."""
    users_functions = [spec for spec in specs if experiments.is_users_function(spec)]
    for name, value in parameters.items():
        if name in METHOD_OPTIONS and not any(spec.takes(name) for spec in users_functions):
            METHOD_OPTIONS[name].checked(name, value)
