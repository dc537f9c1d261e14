"""The errors that obk raises on purpose."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A matrix, vector, file or option that obk cannot use. The message names the cause."""


class MatrixUnavailable(InputError):
    """A named matrix that is not on this machine and could not be downloaded."""


class MissingExtra(ImportError):
    """An optional part of obk is used without its dependencies."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that one of obk's extras installs, or say which extra is missing."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs obk's '{extra}' extra ({error}). "
            f"In a copy of the source, run: pip install '.[{extra}]'"
        ) from error
