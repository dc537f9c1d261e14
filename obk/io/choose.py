"""Choosing the matrix, the right-hand side or a vector among the arrays of a file."""

import re

import numpy as np
from scipy import sparse

from obk.core.errors import InputError
from obk.io.arrays import (
    ONLY,
    Array,
    Variables,
    as_floating,
    canonical,
    describe,
    first_not_finite,
    not_finite,
)
from obk.io.errors import listed
from obk.io.options import Options, option

RHS_NAMES = ("b", "f", "rhs")
"""The names that mark an array as a right-hand side."""


def matrix_name(variables: Variables, wanted: str | None) -> str:
    """The key of the wanted array, or else of Problem.A, or else of the file's only matrix.

    It raises an InputError if no array fits, or several do.
    """
    remedy = option("variable")
    if wanted is not None:
        return _named(variables, wanted, remedy)
    if "Problem.A" in variables:
        return "Problem.A"
    matrices = [name for name, array in variables.items() if _may_be_matrix(array)]
    # Several right-hand sides make a matrix too.
    preferred = [name for name in matrices if not _is_rhs(name, variables)]
    return _single(variables, preferred or matrices or list(variables), "matrices", remedy)


def rhs_name(variables: Variables, matrix: str, wanted: str | None) -> str | None:
    """The key of the wanted array, or else of any right-hand side beside the key `matrix`.

    A right-hand side is known by its name. It raises an InputError if the wanted array is missing,
    or several arrays fit.
    """
    remedy = option("rhs_variable")
    if wanted is not None:
        return _named(variables, wanted, remedy)
    names = []
    for name, array in variables.items():
        if name == matrix or not _is_beside(name, matrix, variables):
            continue
        field = name.rpartition(".")[2]
        is_exact = field in RHS_NAMES or name == matrix + "_b"
        # A capital B may be a second matrix, so it counts only if it is a vector.
        if is_exact or (field.lower() in RHS_NAMES and _is_vector(array)):
            names.append(name)
    if not names:
        return None
    return _single(variables, names, "right-hand sides", remedy)


def vector_name(variables: Variables, wanted: str | None, length: int | None) -> str:
    """The key of the wanted array, or else of Problem.b, or else of the file's only vector.

    Vectors of the given length are preferred. It raises an InputError if no array fits, or several
    do.
    """
    remedy = option("variable", "rhs-variable")
    if wanted is not None:
        return _named(variables, wanted, remedy)
    if "Problem.b" in variables:
        return "Problem.b"
    vectors = [name for name, array in variables.items() if _is_vector(array)]
    preferred = [name for name in vectors if length in take(variables, name).shape]
    return _single(variables, preferred or vectors or list(variables), "arrays", remedy)


def take(variables: Variables, name: str) -> Array:
    """The array of this name as its format gave it, raising its error if it could not be read."""
    array = variables[name]
    if isinstance(array, InputError):
        raise array
    return array


def as_vector(array: Array, options: Options) -> np.ndarray:
    """A row, a column or the chosen column of an array, as a finite vector in double precision.

    Where the options allow `several` columns, an array with the right number of rows is returned
    whole. A wrong shape or length, or a value that is not finite, raises an InputError.
    """
    if array.ndim > 2 or 0 in array.shape:
        raise InputError(f"expected a vector, found an array of shape {describe(array)}")
    column = None if options.takes_all else options.column
    if array.ndim < 2:  # also what a table returns, having picked the column by its heading
        array = array.reshape(-1, 1)
        column = None
    options.limits.check_shape(*array.shape)
    rows, columns = array.shape
    if column is not None:
        index = column_index(column, [], columns)
        if sparse.issparse(array):
            array = array.tocsr()
        return _checked_vector(array[:, [index]], options.length)
    if options.several and columns > 1 and rows == options.length:
        return canonical(array, options.limits).toarray()
    if min(rows, columns) > 1:
        raise InputError(
            f"expected a vector, found {rows} rows and {columns} columns; "
            f"pick a column, counting from 1, with {option('column')}"
        )
    return _checked_vector(array, options.length)


def column_index(column: int | str, names: list[str], count: int) -> int:
    """The position from 0 of a column, given its heading in any case or its number from 1.

    `names` holds the headings, if there are any, of the `count` columns. It raises an InputError
    unless exactly one column fits.
    """
    if isinstance(column, str):
        heading = column.strip().lower()
        found = [index for index, name in enumerate(names) if name.lower() == heading]
        if column and len(found) == 1:
            return found[0]
    elif 1 <= column <= count:
        return column - 1
    message = f"no column {column!r}; {option('column')} takes a number from 1 to {count}"
    if any(names):
        message += f" or one of {listed(names)}"
    raise InputError(message)


def _checked_vector(array: Array, length: int | None) -> np.ndarray:
    """Copy one row or column into a 1-D array, which must be finite and of this length."""
    if sparse.issparse(array):
        array = array.toarray()
    vector = np.array(as_floating(array)).ravel()
    entry = first_not_finite(vector)
    if entry is not None:
        raise InputError(not_finite(vector[entry], f"entry {entry + 1}"))
    if length is not None and length != len(vector):
        raise InputError(f"the vector has {len(vector)} values, where {length} are needed")
    return vector


def _is_beside(name: str, matrix: str, variables: Variables) -> bool:
    """Whether an array is in the matrix's struct, or next to a Problem that has no b."""
    parent = name.rpartition(".")[0]
    if parent == matrix.rpartition(".")[0]:
        return True
    return not parent and matrix == "Problem.A" and "Problem.b" not in variables


def _is_rhs(name: str, variables: Variables) -> bool:
    is_companion = name.endswith("_b") and name.removesuffix("_b") in variables
    return is_companion or name.rpartition(".")[2] in RHS_NAMES


def _may_be_matrix(array: Array | InputError) -> bool:
    if isinstance(array, InputError):
        return True
    return array.ndim == 2 and min(array.shape) > 1


def _is_vector(array: Array | InputError) -> bool:
    if isinstance(array, InputError):
        return False
    long_axes = [size for size in array.shape if size != 1]
    return len(long_axes) == 1


def _named(variables: Variables, wanted: str, remedy: str) -> str:
    """Find the key that a name means: the whole key, its last parts, or an alias."""
    if wanted in variables:
        return wanted
    if list(variables) == [ONLY]:
        raise InputError(f"the file holds one array without a name, so leave out {remedy}")
    names = [name for name in variables if name.endswith("." + wanted)]
    if not names:
        names = [name for name in variables if wanted in _aliases(name)]
    if not names:
        held = _summary(variables, list(variables)) or "none"
        raise InputError(f"no numeric array is named {wanted!r}; the file holds {held}")
    return _single(variables, names, "arrays of that name", remedy)


def _aliases(name: str) -> tuple[str, str]:
    """Spell the members K and K_b of an archive as K.A and K.b, and Problem.aux.M as Problem.M."""
    as_field = re.sub(r"_b$", ".b", name).replace(".aux.", ".")
    return as_field, f"{name}.A"


def _single(variables: Variables, names: list[str], kind: str, remedy: str) -> str:
    """Return the only name, or say that there are several of this kind and how to pick one."""
    if not names:
        raise InputError("the file holds no numeric array")
    if len(names) > 1:
        raise InputError(
            f"the file holds several {kind}: {_summary(variables, names)}; pick one with {remedy}"
        )
    return names[0]


def _summary(variables: Variables, names: list[str]) -> str:
    """List these arrays with their shapes."""
    descriptions = []
    for name in names:
        array = variables[name]
        shape = "unreadable" if isinstance(array, InputError) else describe(array)
        descriptions.append(f"{name} ({shape})")
    return listed(descriptions)
