import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def mpiexec():
    """The command that starts Python on a number of ranks."""
    found = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
    found = found or shutil.which("mpiexec")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs mpiexec: pip install mpich")
    return lambda ranks: [found, "-n", str(ranks), sys.executable]


@pytest.fixture(scope="session")
def on_ranks(mpiexec):
    def run(ranks, *arguments):
        command = [*mpiexec(ranks), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=240, check=False)

    return run
