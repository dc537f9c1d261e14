"""Choosing the matrix, the right-hand side or a vector among the arrays of a file."""

import re

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import ONLY, Array, Variables, as_floating, canonical, describe, not_finite
from obk.io.options import Options, option
from obk.io.problems import listed

RHS_NAMES = ("b", "f", "rhs")


def matrix_name(variables: Variables, wanted: str | None) -> str:
    if wanted is not None:
        return _named(variables, wanted, option("variable"))
    if "Problem.A" in variables:
        return "Problem.A"
    names = [
        name
        for name, array in variables.items()
        if isinstance(array, InputError) or (array.ndim == 2 and min(array.shape) > 1)
    ]
    if len(names) > 1:  # several right-hand sides make a matrix too
        names = [name for name in names if not _is_rhs(name, variables)] or names
    return _single(variables, names or list(variables), "matrices", option("variable"))


def rhs_name(variables: Variables, matrix: str, wanted: str | None) -> str | None:
    """The array stored beside `matrix` under the name of a right-hand side."""
    if wanted is not None:
        return _named(variables, wanted, option("rhs_variable"))
    names = []
    for name, array in variables.items():
        parent, _, own = name.rpartition(".")
        is_beside = parent == matrix.rpartition(".")[0]
        is_beside |= not parent and matrix == "Problem.A" and "Problem.b" not in variables
        if name == matrix or not is_beside:
            continue
        exact = own in RHS_NAMES or name == matrix + "_b"
        if exact or (own.lower() in RHS_NAMES and _is_vector(array)):  # B may be a second matrix
            names.append(name)
    return _single(variables, names, "right-hand sides", option("rhs_variable")) if names else None


def vector_name(variables: Variables, wanted: str | None, length: int | None) -> str:
    remedy = option("variable", "rhs-variable")
    if wanted is not None:
        return _named(variables, wanted, remedy)
    if "Problem.b" in variables:
        return "Problem.b"
    names = [name for name, array in variables.items() if _is_vector(array)]
    fitting = [name for name in names if length in take(variables, name).shape]
    return _single(variables, fitting or names or list(variables), "arrays", remedy)


def take(variables: Variables, name: str) -> Array:
    if isinstance(array := variables[name], InputError):
        raise array
    return array


def as_vector(array: Array, options: Options) -> np.ndarray:
    """A finite 1-D array in double precision, from a row, a column or the chosen column.

    Where `several` will do, an array with the right number of rows is returned whole.
    """
    if array.ndim > 2 or 0 in array.shape:
        raise InputError(f"expected a vector, found an array of shape {describe(array)}")
    column = None if options.takes_all else options.column
    if array.ndim < 2:  # also what a table returns, having picked the column by its heading
        array, column = array.reshape(-1, 1), None
    options.limits.check_shape(*array.shape)
    rows, columns = array.shape
    if column is not None:
        index = column_index(column, [], columns)
        array = (array.tocsr() if sparse.issparse(array) else array)[:, [index]]
    elif options.several and columns > 1 and rows == options.length:
        return canonical(array, options.limits).toarray()
    elif min(rows, columns) > 1:
        raise InputError(
            f"expected a vector, found {rows} rows and {columns} columns; "
            f"pick a column, counting from 1, with {option('column')}"
        )
    vector = np.array(as_floating(array.toarray() if sparse.issparse(array) else array)).ravel()
    if not (finite := np.isfinite(vector)).all():
        entry = int(finite.argmin())
        raise InputError(not_finite(vector[entry], f"entry {entry + 1}"))
    if options.length not in (None, len(vector)):
        raise InputError(f"the vector has {len(vector)} values, where {options.length} are needed")
    return vector


def column_index(column: int | str, names: list[str], count: int) -> int:
    """The position of a column given by its heading, or by its number counted from 1."""
    if isinstance(column, str):
        found = [at for at, name in enumerate(names) if name.lower() == column.strip().lower()]
        if len(found) == 1 and column:
            return found[0]
    elif 1 <= column <= count:
        return column - 1
    headings = f" or one of {listed(names)}" if any(names) else ""
    raise InputError(
        f"no column {column!r}; {option('column')} takes a number from 1 to {count}{headings}"
    )


def _is_rhs(name: str, variables: Variables) -> bool:
    is_companion = name.endswith("_b") and name.removesuffix("_b") in variables
    return is_companion or name.rpartition(".")[2] in RHS_NAMES


def _is_vector(array: Array | InputError) -> bool:
    return not isinstance(array, InputError) and sum(size != 1 for size in array.shape) == 1


def _named(variables: Variables, wanted: str, remedy: str) -> str:
    if wanted in variables:
        return wanted
    if list(variables) == [ONLY]:
        raise InputError(f"the file holds one array without a name, so leave out {remedy}")
    # A member of an archive also answers to K.A and K.b, and Problem.aux.M to Problem.M.
    spellings = {name: re.sub(r"_b$", ".b", name).replace(".aux.", ".") for name in variables}
    names = [name for name in variables if name.endswith("." + wanted)]
    names = names or [name for name in variables if wanted in (spellings[name], f"{name}.A")]
    if not names:
        raise InputError(
            f"no numeric array is named {wanted!r}; the file holds "
            f"{_catalogue(variables, list(variables)) or 'none'}"
        )
    return _single(variables, names, "arrays of that name", remedy)


def _single(variables: Variables, names: list[str], kind: str, remedy: str) -> str:
    if not names:
        raise InputError("the file holds no numeric array")
    if len(names) > 1:
        raise InputError(
            f"the file holds several {kind}: {_catalogue(variables, names)}; pick one with {remedy}"
        )
    return names[0]


def _catalogue(variables: Variables, names: list[str]) -> str:
    def summary(array: Array | InputError) -> str:
        return "unreadable" if isinstance(array, InputError) else describe(array)

    return listed([f"{name} ({summary(variables[name])})" for name in names])
