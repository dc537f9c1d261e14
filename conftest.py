"""The notebooks and the manual's examples run in a scratch folder, and not in the checkout."""

import tempfile

import nbval.plugin
import pytest


def pytest_configure(config):
    """nbval starts a kernel in its notebook's folder, and has no option or fixture for that."""
    scratch = tempfile.TemporaryDirectory()
    config.add_cleanup(scratch.cleanup)
    start = nbval.plugin.RunningKernel
    nbval.plugin.RunningKernel = lambda name, cwd, **how: start(name, cwd=scratch.name, **how)


@pytest.fixture(autouse=True)
def examples_run_in_a_folder_of_their_own(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
