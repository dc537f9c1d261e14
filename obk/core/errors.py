"""The errors that obk raises on purpose."""

import importlib
import traceback
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """A matrix, vector, file or option that obk cannot use. The message names the cause."""

    def _render_traceback_(self) -> list[str]:
        """Have Jupyter show the caller's lines and the message, without obk's own frames."""
        package = str(Path(__file__).parents[1])
        frames = traceback.extract_tb(self.__traceback__)[1:]  # the first is IPython's
        lines = [
            f"line {frame.lineno}: {frame.line}"
            for frame in frames
            if not frame.filename.startswith(package)
        ]
        return [*lines[-3:], f"{type(self).__name__}: {self}"]


class MatrixUnavailable(InputError):
    """A named matrix that is not on this machine and could not be downloaded."""


class FileWarning(UserWarning):
    """A file was read, but something in it that might have been data was passed over."""


class IgnoredOptionWarning(UserWarning):
    """An option was set that makes no difference to the chosen method."""


class MissingExtra(ImportError):
    """An optional part of obk is used without its dependencies."""


def require(module: str, extra: str) -> ModuleType:
    """The module of this name, imported from one of obk's extras, such as "mpi"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs obk's '{extra}' extra ({error}). "
            f"In a copy of the source, run: pip install '.[{extra}]'"
        ) from error
