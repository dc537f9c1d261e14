"""Which method and which problem gets which option, in each cell of an experiment."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS, OPTIONS, STOPPING_OPTIONS
from obk.methods.spec import Spec
from obk.workbook.measuring import drawn
from obk.workbook.measuring.solving import OWN_KEYWORDS

FOR_EVERY_RUN = (*STOPPING_OPTIONS, *OWN_KEYWORDS)
"""The options that make a difference whatever the method is."""


class ByMatrix(dict[str, Any]):
    """One value in a grid of parameters that differs from matrix to matrix."""


class GridCell(NamedTuple):
    """The name of one matrix, or None, with one value for each parameter."""

    matrix: Any
    parameters: dict[str, Any]


def cells_of(matrices: Sequence[Any], grid: Mapping[str, Sequence[Any]]) -> Iterator[GridCell]:
    """Each matrix with each choice of one value from every list. The last changes fastest."""
    for matrix, *values in itertools.product(matrices, *grid.values()):
        chosen = [value[matrix] if isinstance(value, ByMatrix) else value for value in values]
        yield GridCell(matrix, dict(zip(grid, chosen, strict=True)))


def gets(method: Spec, option: str, selective: Collection[str], shared: Collection[str]) -> bool:
    """Whether a method is given an option of its experiment.

    A `selective` option goes only to the methods that have it, and have not set it in brackets. Of
    obk's other method options, a user's function gets only k and the `shared` ones, since a
    notebook's thr or alpha is not that of a function which has its own.
    """
    if option in FOR_EVERY_RUN:
        return True
    has_it = not method.ignores(option) if option in METHOD_OPTIONS else method.takes(option)
    if option in selective:
        return has_it and option not in method.options
    if option in METHOD_OPTIONS:
        return option == "k" or option in shared or not _is_users_function(method)
    return has_it or option not in shared


def solver_cells(
    matrices: Sequence[str],
    problems: Mapping[str, Spec],
    methods: Mapping[str, Spec],
    grid: Mapping[str, Sequence[Any]],
    shared: Collection[str],
    sweep: Mapping[str, Sequence[Any]],
) -> Iterator[GridCell]:
    """The cells for `experiments.solve`, each with the options that its method `gets`.

    `problems` holds those of the matrices that are functions. The options in `sweep` and those of
    the problems are selective, so a cell may come more than once. Among its parameters "method" is
    a label, and "problem_options" holds any options of the problem.
    """
    for name, values in sweep.items():
        _check_sweep(name, values, problems.values(), methods.values())
    grid = {**grid, **sweep}
    _check_ranges(grid, methods.values())
    of_problems = {name: grid[name] for name in grid if _is_for_problems(name, problems, methods)}
    selective = [*sweep, *of_problems]

    # The problem's options change slowest, so that one draw serves all the methods in turn.
    for matrix, given in cells_of(matrices, {**of_problems, "method": list(methods), **grid}):
        parameters = {
            name: value
            for name, value in given.items()
            if gets(methods[given["method"]], name, selective, shared)
            and (value is not None or name == "k")
        }
        if matrix in problems:
            problem = problems[matrix]
            is_open = drawn.options_of(problem).keys() - problem.options.keys()
            options = {
                name: given[name]
                for name in of_problems
                if name in is_open and given[name] is not None
            }
            drawn.check(problem, options)
            parameters.pop("x_star", None)  # a problem function brings its own f
            parameters.pop("rhs", None)
            parameters["problem_options"] = options
        yield GridCell(matrix, parameters)


def _is_users_function(method: Spec) -> bool:
    return method.is_function and not method.built_in


def _is_for_problems(name: str, problems: Mapping[str, Spec], methods: Mapping[str, Spec]) -> bool:
    """Whether a problem has this option. One of obk's, such as k, is for the methods first."""
    is_for_methods = name in OPTIONS and any(method.takes(name) for method in methods.values())
    if name in FOR_EVERY_RUN or is_for_methods:
        return False
    return any(name in drawn.options_of(problem) for problem in problems.values())


def _check_sweep(
    name: str, values: Any, problems: Collection[Spec], methods: Collection[Spec]
) -> None:
    if isinstance(values, str) or not isinstance(values, Collection) or len(values) == 0:
        raise InputError(f"the sweep of {name} needs a list of values, not {values!r}")
    if name in ("seed", "method", "traced", "time_budget", "problem"):
        raise InputError(f"{name} cannot be swept, since obk sets it for each run")
    takers = [method for method in methods if method.takes(name)]
    takers += [problem for problem in problems if name in drawn.options_of(problem)]
    # A single value of one of obk's options may be meant for methods that are not here this time.
    if not takers and name not in FOR_EVERY_RUN and (name not in METHOD_OPTIONS or len(values) > 1):
        raise InputError(f"none of these methods has the option {name}, nor has any problem")


def _check_ranges(grid: Mapping[str, Sequence[Any]], methods: Collection[Spec]) -> None:
    """Hold each option to its range, even if no method here has it, unless a user's has its own."""
    for name in grid.keys() & METHOD_OPTIONS.keys():
        if not any(_is_users_function(method) and method.takes(name) for method in methods):
            for value in grid[name]:
                if not isinstance(value, ByMatrix):
                    METHOD_OPTIONS[name].checked(name, value)
