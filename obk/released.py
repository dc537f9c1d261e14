"""The import paths and names of earlier releases. Nothing else in obk uses them.

A program or a notebook that was written for an earlier release keeps working through this file.
When a module moves, add its old path to MOVED.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "obk.arrays": "obk.core.arrays",
    "obk.checks": "obk.core.inputs",
    "obk.clock": "obk.core.clock",
    "obk.compiled": "obk.core.compiled",
    "obk.errors": "obk.core.errors",
    "obk.methods.base": "obk.core.method",
    "obk.options": "obk.core.options",
    "obk.ordering": "obk.paper.ordering",
    "obk.partitioning": "obk.paper.partitioning",
    "obk.resources": "obk.core.resources",
    "obk.result": "obk.core.result",
    "obk.scaling": "obk.core.scaling",
    "obk.system": "obk.core.system",
    "obk.workbook.experiments": "obk.workbook.measuring.experiments",
    "obk.workbook.formatting": "obk.workbook.showing.formatting",
    "obk.workbook.generators": "obk.workbook.measuring.generators",
    "obk.workbook.peers": "obk.workbook.measuring.peers",
    "obk.workbook.plots": "obk.workbook.showing.plots",
    "obk.workbook.problems": "obk.workbook.measuring.problems",
    "obk.workbook.tables": "obk.workbook.showing.tables",
}
"""Each old path of a module, and its path today."""


class _MovedModules(MetaPathFinder, Loader):
    """Answers an import of an old path with today's module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths importable. `obk` calls this once, when it is imported."""
    sys.meta_path.append(_MovedModules())
