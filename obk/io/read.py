"""Reading a matrix, a system or a vector from a file of any supported format."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from obk.core.errors import FileWarning, InputError
from obk.io import choose
from obk.io.arrays import ONLY, Array, Variables, canonical
from obk.io.detect import read_variables
from obk.io.errors import located
from obk.io.formats.archives import companion
from obk.io.options import Limits, Options

PathLike = str | os.PathLike[str]


class StoredSystem(NamedTuple):
    """A matrix, and the right-hand side stored with it if there is one."""

    matrix: sparse.csr_array
    rhs: np.ndarray | None


def read_matrix(
    path: PathLike,
    *,
    variable: str | None = None,
    limits: Limits | None = None,
    decimal: str | None = None,
    header: int | None = None,
    dense: bool = False,
) -> sparse.csr_array:
    """Read a matrix from a file, whose format is told from its content.

    Parameters
    ----------
    path
        A file in one of the formats that docs/formats.md lists.
    variable
        The name of the matrix, in a file of several arrays.
    limits
        The largest input to accept. The default is `Limits()`.
    decimal
        The decimal mark, "." or ",". By default it is told from the values.
    header
        The number of lines above a table's values. By default it is told from the lines.
    dense
        Whether every column of a table belongs to the matrix, even one that looks like indices.

    Returns
    -------
    scipy.sparse.csr_array
        A finite matrix of float64 or complex128, sorted and without duplicates or stored zeros.

    Raises
    ------
    InputError
        If the file is wrong or ambiguous. The message names the keyword that settles it.

    Warns
    -----
    FileWarning
        If something that might have been data was passed over.
    """
    options = Options(limits or Limits(), decimal=decimal, header=header, dense=dense)
    with _opened(path, options) as variables:
        return _matrix(variables, choose.matrix_name(variables, variable), options)


def read_system(
    path: PathLike,
    *,
    variable: str | None = None,
    limits: Limits | None = None,
    decimal: str | None = None,
    header: int | None = None,
    dense: bool = False,
    rhs_variable: str | None = None,
    column: int | str | None = None,
    several: bool = False,
) -> StoredSystem:
    """Read a matrix as `read_matrix` does, and the right-hand side stored with it.

    That is the array named b, f or rhs, or else the file ex_b.mtx beside ex.mtx.

    Parameters
    ----------
    path, variable, limits, decimal, header, dense
        As for `read_matrix`.
    rhs_variable
        The name of the right-hand side, if it has another.
    column
        Which of several right-hand sides to take, counting from 1.
    several
        Whether to keep several right-hand sides, as the columns of one array.

    Returns
    -------
    StoredSystem
        The matrix, and the right-hand side or None.

    Raises
    ------
    InputError
        If a file is wrong or ambiguous, or the right-hand side does not fit the matrix.
    """
    options = Options(limits or Limits(), decimal=decimal, header=header, dense=dense)
    with _opened(path, options) as variables:
        name = choose.matrix_name(variables, variable)
        matrix = _matrix(variables, name, options)
        options = replace(options, column=column, length=matrix.shape[0], several=several)
        if rhs_name := choose.rhs_name(variables, name, rhs_variable):
            with located(f"the right-hand side {rhs_name}"):
                rhs = choose.as_vector(choose.take(variables, rhs_name), options)
            return StoredSystem(matrix, rhs)
        _note_auxiliary_rhs(variables, options)
    rhs_path = companion(Path(path).expanduser())
    if rhs_path is None:
        return StoredSystem(matrix, None)
    rhs = _vector(rhs_path, None, replace(options, vector=True, notes=[]))
    return StoredSystem(matrix, rhs)


def read_vector(
    path: PathLike,
    *,
    variable: str | None = None,
    limits: Limits | None = None,
    decimal: str | None = None,
    header: int | None = None,
    column: int | str | None = None,
    length: int | None = None,
    several: bool = False,
) -> np.ndarray:
    """Read a vector that a file stores as a row or a column.

    Parameters
    ----------
    path, limits, decimal, header
        As for `read_matrix`.
    variable
        The name of the vector, in a file of several arrays.
    column
        Which of several columns to take: its heading, or its number counted from 1.
    length
        The number of values that the vector must have. It settles most ambiguous files.
    several
        Whether to return an array of `length` rows whole. One with headings or row numbers
        also needs `column="all"`.

    Returns
    -------
    numpy.ndarray
        A finite array of float64 or complex128. It is 1-D unless `several` applies.

    Raises
    ------
    InputError
        If the file is wrong or ambiguous. The message names the keyword that settles it.
    """
    options = Options(
        limits or Limits(),
        decimal=decimal,
        header=header,
        vector=True,
        column=column,
        length=length,
        several=several,
    )
    return _vector(path, variable, options)


def read_temporary_matrix(path: Path, limits: Limits) -> sparse.csr_array:
    """The matrix in a file, as `read_matrix` gives it, but with the path left out of any error.

    It is for a file whose path would mean nothing to the user, such as a download.
    """
    options = Options(limits)
    with _memory_errors():
        variables = read_variables(_content(path, limits), options)
        return _matrix(variables, choose.matrix_name(variables, None), options)


def _matrix(variables: Variables, name: str, options: Options) -> sparse.csr_array:
    with _chosen(variables, name) as array:
        return canonical(array, options.limits)


def _vector(path: PathLike, wanted: str | None, options: Options) -> np.ndarray:
    with _opened(path, options) as variables:
        name = choose.vector_name(variables, wanted, options.length)
        with _chosen(variables, name) as array:
            return choose.as_vector(array, options)


def _note_auxiliary_rhs(variables: Variables, options: Options) -> None:
    """Point out an auxiliary array of the collection that is named like a right-hand side."""
    for field in choose.RHS_NAMES:
        name = f"Problem.aux.{field}"
        if name in variables:
            options.notes.append(f"{name} is not taken for the right-hand side unless you name it")


@contextmanager
def _opened(path: PathLike, options: Options) -> Iterator[Variables]:
    """Yield a file's arrays. Name the file in any error, and turn the notes into warnings."""
    with located(os.fspath(path)), _memory_errors():
        yield read_variables(_content(Path(path).expanduser(), options.limits), options)
    for note in options.notes:
        warnings.warn(f"{os.fspath(path)}: {note}", FileWarning, stacklevel=4)


@contextmanager
def _chosen(variables: Variables, name: str) -> Iterator[Array]:
    """Yield one array, and put its name, if it has one, in any error."""
    naming = nullcontext() if name == ONLY else located(name)
    with naming:
        yield choose.take(variables, name)


@contextmanager
def _memory_errors() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError("there is not enough memory to read it") from None


def _content(path: Path, limits: Limits) -> bytes:
    try:
        if path.is_dir():
            raise InputError("it is a folder, not a file")
        if path.is_char_device() or path.is_block_device():
            raise InputError("it is a device, not a file")
        limits.check_bytes(path.stat().st_size)
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror})") from error
