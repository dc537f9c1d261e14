"""The collection's index and addresses, through ssgetpy.

Importing ssgetpy writes to the home folder and downloads its index with no time-out. So its
modules for parsing and addresses are loaded under another package name, with our own settings.
"""

import importlib
import importlib.util
import re
import sys
import warnings
from functools import cache
from pathlib import Path
from types import ModuleType

from obk.core.errors import InputError
from obk.io.problems import library_errors
from obk.io.records import MatrixRecord

INDEX_PATH = "/files/ssstats.csv"
NAME = re.compile(r"(?:([A-Za-z0-9_-]+)/)?([A-Za-z0-9_-]+)")
"""A name or Group/name. It has no dots, so it cannot lead out of the cache."""

_PACKAGE = "_obk_ssgetpy"


@cache
def _ssgetpy(module: str) -> ModuleType:
    installed = importlib.util.find_spec("ssgetpy")
    if installed is None:
        raise ImportError("downloading from the collection needs ssgetpy: pip install ssgetpy")
    package, config = ModuleType(_PACKAGE), ModuleType(f"{_PACKAGE}.config")
    package.__path__ = list(installed.submodule_search_locations or ())
    vars(config).update(SS_DIR="", SS_ROOT_URL="", SS_INDEX_URL=INDEX_PATH)
    sys.modules.setdefault(package.__name__, package)
    sys.modules.setdefault(config.__name__, config)
    with warnings.catch_warnings(action="ignore"):  # tqdm.auto asks for widgets in a notebook
        return importlib.import_module(f"{_PACKAGE}.{module}")


def read_index(path: Path) -> list[MatrixRecord]:
    with library_errors("index"):
        count, _date, *lines = path.read_text(encoding="utf-8").strip().splitlines()
        found = [_ssgetpy("matrix").Matrix(*row) for row in _ssgetpy("csvindex").gen_rows(lines)]
        if len(found) != int(count):
            raise InputError(f"the index declares {count} matrices and lists {len(found)}")
    records = (MatrixRecord(m.group, m.name, m.rows, m.cols, m.nnz, m.kind) for m in found)
    return [record for record in records if NAME.fullmatch(record.full_name)]


def url_path(record: MatrixRecord) -> str:
    """Where the record's MAT-file is, below the root of the collection or of a mirror."""
    unused = (None,) * 9
    return _ssgetpy("matrix").Matrix(None, record.group, record.name, *unused).url("MAT")
