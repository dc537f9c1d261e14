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
from obk.io.members import companion
from obk.io.options import Limits, Options
from obk.io.problems import located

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
    """Read a matrix as canonical, finite CSR of float64 or complex128.

    The format is told from the content. A wrong or ambiguous file raises `InputError`, which
    names the keyword that settles it: `variable` picks among several arrays, `decimal` is "."
    or ",", `header` is the number of lines above a table's values, and `dense` takes every
    column of a table as a column of the matrix, even one that looks like indices.
    """
    options = Options(limits or Limits(), decimal, header, dense)
    with _opened(path, options) as variables:
        return _matrix(variables, variable, options)[1]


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

    That is the array named b, f or rhs, or else `rhs_variable`, or else the file ex_b.mtx
    beside ex.mtx. Where it has several columns,
    `column` picks one, counting from 1, or `several` keeps them all.
    """
    options = Options(limits or Limits(), decimal, header, dense)
    with _opened(path, options) as variables:
        name, matrix = _matrix(variables, variable, options)
        options = replace(options, column=column, length=matrix.shape[0], several=several)
        if rhs_name := choose.rhs_name(variables, name, rhs_variable):
            with located(f"the right-hand side {rhs_name}"):
                return StoredSystem(
                    matrix, choose.as_vector(choose.take(variables, rhs_name), options)
                )
        for extra in sorted({f"Problem.aux.{own}" for own in choose.RHS_NAMES} & set(variables)):
            options.notes.append(f"{extra} is not taken for the right-hand side unless you name it")
    if not (beside := companion(Path(path).expanduser())):
        return StoredSystem(matrix, None)
    return StoredSystem(matrix, _vector(beside, None, replace(options, vector=True, notes=[])))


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
    """Read a finite 1-D array of float64 or complex128, stored as a row or a column.

    `column` picks one of several columns, by its heading or its number counted from 1.
    `length` is checked, and settles most ambiguous files. With `several`, an array of that many
    rows is returned whole, unless it has headings or row numbers and `column` is not "all".
    For the rest see `read_matrix`.
    """
    options = Options(limits or Limits(), decimal, header, False, True, column, length, several)
    return _vector(path, variable, options)


def _matrix(
    variables: Variables, wanted: str | None, options: Options
) -> tuple[str, sparse.csr_array]:
    name = choose.matrix_name(variables, wanted)
    with _chosen(variables, name) as array:
        return name, canonical(array, options.limits)


def _vector(path: PathLike, wanted: str | None, options: Options) -> np.ndarray:
    with _opened(path, options) as variables:
        name = choose.vector_name(variables, wanted, options.length)
        with _chosen(variables, name) as array:
            return choose.as_vector(array, options)


@contextmanager
def _opened(path: PathLike, options: Options) -> Iterator[Variables]:
    with located(os.fspath(path)):
        try:
            yield read_variables(_content(Path(path).expanduser(), options.limits), options)
        except MemoryError:
            raise InputError("there is not enough memory to read it") from None
    for note in options.notes:
        warnings.warn(f"{os.fspath(path)}: {note}", FileWarning, stacklevel=4)


@contextmanager
def _chosen(variables: Variables, name: str) -> Iterator[Array]:
    with nullcontext() if name == ONLY else located(name):
        yield choose.take(variables, name)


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
