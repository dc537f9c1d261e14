import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "obk", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("obk")

# No test may reach the real collection. Download tests lift this and use a loopback server.
os.environ["OBK_OFFLINE"] = "1"


def real_folder(variable):
    folder = os.environ.get(variable)
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    reason = f"needs real matrices: set {variable}"
    if os.environ.get("OBK_REQUIRE_MATRICES"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_matrices():
    """The folder that holds the paper's matrices."""
    return real_folder("OBK_DATA")


@pytest.fixture(scope="session")
def real_samples():
    """The folder that holds other matrices of the collection, in assorted formats."""
    return real_folder("OBK_SAMPLES")


@pytest.fixture(scope="session")
def real_hard():
    """The folder that holds ill-conditioned real systems, and the scan of a tooth."""
    return real_folder("OBK_HARD")


@pytest.fixture(scope="session")
def real_more():
    """The folder that holds real circuit, chemical and singular systems."""
    return real_folder("OBK_MORE")
