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
from obk.io.problems import located
from obk.io.read import PathLike

_NOT_TEXT = ".gz .bz2 .xz .zip .tar .tgz .npz .xls .xlsx .ods .h5 .hdf5 .pkl .json .parquet"


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise `InputError` if `write_vector` would refuse this path."""
    with _output(path) as target:
        if target.exists():
            if not target.is_file():
                raise InputError("it is a folder or a device; name a file to write")
            sources = (Path(source).expanduser() for source in inputs)
            if any(source.exists() and target.samefile(source) for source in sources):
                raise InputError("it is an input, which is never overwritten")
            if not os.access(target, os.W_OK):
                raise InputError("the file is read-only")
        if os.fspath(path).endswith(("/", os.sep)):
            raise InputError("it names a folder; name a file to write")
        if Path(path).suffix.lower() in _NOT_TEXT.split():
            raise InputError("that format is not written; use .npy, .mtx, .mat, .txt or .csv")
        if not target.parent.is_dir():
            raise InputError(f"there is no folder {target.parent}")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError(f"the folder {target.parent} is read-only")


def write_vector(path: PathLike, x: ArrayLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write x, or its columns, as .npy, .mtx, .mat or else as text with one row on each line."""
    check_output(path, inputs)
    with _output(path) as target:
        vector = as_floating(np.asarray(x))
        if vector.ndim not in (1, 2) or not vector.size:
            raise InputError(f"expected a vector to write, found shape {vector.shape}")
        with replacing(target) as temporary, temporary.open("xb") as stream:
            _write(stream, vector, Path(path).suffix.lower())


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a new path, whose file takes the place of `target` only if the block succeeds."""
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


@contextmanager
def _output(path: PathLike) -> Iterator[Path]:
    with located(os.fspath(path)):
        try:
            yield Path(os.path.realpath(Path(path).expanduser()))
        except OSError as error:
            raise InputError(f"cannot write it ({error.strerror or error})") from error


def _write(stream: BinaryIO, vector: np.ndarray, suffix: str) -> None:
    is_complex = np.iscomplexobj(vector)
    if suffix == ".npy":
        np.save(stream, vector)
    elif suffix == ".mat":
        from scipy.io import savemat

        savemat(stream, {"x": vector}, oned_as="column")
    else:
        table, form = vector.reshape(len(vector), -1), "{0.real!r}{0.imag:+}j"
        if suffix == ".mtx":
            field, (rows, columns) = "complex" if is_complex else "real", table.shape
            stream.write(
                f"%%MatrixMarket matrix array {field} general\n{rows} {columns}\n".encode()
            )
            table, form = table.T.reshape(-1, 1), "{0.real!r} {0.imag!r}"
        spell, gap = form.format if is_complex else repr, "," if suffix == ".csv" else " "
        stream.writelines((gap.join(map(spell, row)) + "\n").encode() for row in table.tolist())
