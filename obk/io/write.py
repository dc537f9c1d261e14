"""Writing a solution: whole or not at all, in full precision, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from obk.core.errors import InputError
from obk.io.arrays import as_floating
from obk.io.errors import located
from obk.io.read import PathLike

# Text under one of these suffixes would mislead whoever opens the file.
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz", ".npz")
_OTHER_FORMAT_SUFFIXES = (".xls", ".xlsx", ".ods", ".h5", ".hdf5", ".pkl", ".json", ".parquet")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Check that `write_vector` would accept a path, as one may before a long solve.

    Parameters
    ----------
    path
        The file to write.
    inputs
        Files that must not be overwritten.

    Raises
    ------
    InputError
        If the path is an input, cannot be written, or names a format that is not written.
    """
    with _output(path) as target:
        if target.exists():
            _check_may_replace(target, inputs)
        if os.fspath(path).endswith(("/", os.sep)):
            raise InputError("it names a folder; name a file to write")
        if Path(path).suffix.lower() in _COMPRESSED_SUFFIXES + _OTHER_FORMAT_SUFFIXES:
            raise InputError("that format is not written; use .npy, .mtx, .mat, .txt or .csv")
        if not target.parent.is_dir():
            raise InputError(f"there is no folder {target.parent}")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError(f"the folder {target.parent} is read-only")


def write_vector(path: PathLike, x: ArrayLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write a vector to a file, so that it reads back exactly.

    Parameters
    ----------
    path
        The file to write. Its suffix chooses the format: .npy, .mtx, .mat, or else text with
        one row on each line.
    x
        A vector, or several as the columns of an array.
    inputs
        Files that must not be overwritten.

    Raises
    ------
    InputError
        If `check_output` refuses the path, `x` is not a vector, or writing fails. An existing
        file is then left as it was.
    """
    check_output(path, inputs)
    with _output(path) as target:
        vector = as_floating(np.asarray(x))
        if vector.ndim not in (1, 2) or vector.size == 0:
            raise InputError(f"expected a vector to write, found shape {vector.shape}")
        with replacing(target) as temporary, temporary.open("xb") as stream:
            _write(stream, vector, Path(path).suffix.lower())


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a new path to write, which replaces the target in one step if the block succeeds."""
    temporary = target.with_name(f".obk-{secrets.token_hex(8)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _check_may_replace(target: Path, inputs: Iterable[PathLike]) -> None:
    if not target.is_file():
        raise InputError("it is a folder or a device; name a file to write")
    for path in inputs:
        source = Path(path).expanduser()
        if source.exists() and target.samefile(source):
            raise InputError("it is an input, which is never overwritten")
    if not os.access(target, os.W_OK):
        raise InputError("the file is read-only")


@contextmanager
def _output(path: PathLike) -> Iterator[Path]:
    """Yield the path with its links resolved, and name it in any error."""
    with located(os.fspath(path)):
        try:
            yield Path(os.path.realpath(Path(path).expanduser()))
        except OSError as error:
            raise InputError(f"cannot write it ({error.strerror or error})") from error


def _write(stream: BinaryIO, vector: np.ndarray, suffix: str) -> None:
    table = vector.reshape(len(vector), -1)
    if suffix == ".npy":
        np.save(stream, vector)
    elif suffix == ".mat":
        from scipy.io import savemat

        savemat(stream, {"x": vector}, oned_as="column")
    elif suffix == ".mtx":
        _write_matrix_market(stream, table)
    elif suffix == ".csv":
        _write_text(stream, table, ",")
    else:
        _write_text(stream, table, " ")


def _write_matrix_market(stream: BinaryIO, table: np.ndarray) -> None:
    values = table.ravel(order="F")
    if np.iscomplexobj(table):
        field = "complex"
        lines = np.column_stack([values.real, values.imag])
    else:
        field = "real"
        lines = values.reshape(-1, 1)
    rows, columns = table.shape
    stream.write(f"%%MatrixMarket matrix array {field} general\n{rows} {columns}\n".encode())
    _write_text(stream, lines, " ")


def _write_text(stream: BinaryIO, table: np.ndarray, separator: str) -> None:
    spell = _spell_complex if np.iscomplexobj(table) else repr
    for row in table.tolist():
        line = separator.join(map(spell, row)) + "\n"
        stream.write(line.encode())


def _spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"
