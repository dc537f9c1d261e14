"""The workbook's state is in one context, which never enters a run's key."""

import contextvars

import numpy as np
import pytest

import obk
from obk.workbook import context, experiments, plots, problems
from obk.workbook.recording import provenance
from obk.workbook.showing.request import Request


@pytest.fixture(autouse=True)
def empty_context():
    with context.use(context.Context()):
        yield


def test_block_has_its_own_state_and_restores_the_earlier_one():
    problems.hold("my matrix", np.eye(2))
    plots.assign_looks(["a", "b"])
    look = plots.mark("b")
    with pytest.raises(obk.InputError, match="no such file"), context.use(context.Context()):
        assert plots.mark("b") != look
        problems.matrix("my matrix")
    assert problems.matrix("my matrix").shape == (2, 2)
    assert plots.mark("b") == look


def test_state_outlasts_the_task_of_one_cell():
    contextvars.Context().run(problems.hold, "my matrix", np.eye(2))
    assert contextvars.Context().run(problems.matrix, "my matrix").shape == (2, 2)


def test_contents_do_not_enter_a_key():
    def measurement(name):
        problems.hold(name, np.eye(2))
        return plots.look(name), plots.panels(), problems.fingerprint(name)

    roots = (experiments.solve, measurement)
    before = provenance.source(*roots)
    with context.use(context.Context(request=Request(width=100))):
        problems.hold("my matrix", np.eye(3))
        problems.system("my matrix", "ones")
        plots.assign_looks(["a"])
        context.current().digests_before_running["after"] = "before"
        assert provenance.source(*roots) == before


def test_code_behind_the_cache_of_problems_enters_a_key(monkeypatch):
    before = provenance.source(experiments.solve)
    monkeypatch.setattr(problems, "planted", lambda n, x_star: np.zeros(n))
    assert provenance.source(experiments.solve) != before
