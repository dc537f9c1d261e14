"""Readings of the paper, the cost of fresh solves, and the verdicts that rest on them."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from obk.workbook import claims, experiments, formatting, readings, tables
from obk.workbook.claims import convergence, judging, nonsquare, ordering, settings, table4
from obk.workbook.claims.convergence import is_kept
from obk.workbook.claims.rules import at_least, ratio_claim
from obk.workbook.claims.settings import muu_criterion, picks
from obk.workbook.claims.verdicts import PAPERS_OWN, Claim, Judged, Outcome, verdict
from obk.workbook.recording.records import Records
from obk.workbook.study import RECORDED

COLUMNS = ["matrix", "method", "status", "iterations", "projections", "setup_seconds", "seconds"]


def runs(*rows, **more):
    return tables.completed(pd.DataFrame(rows, columns=COLUMNS).assign(**more))


@pytest.fixture(scope="module")
def judged():
    return claims.evidence(RECORDED)


def test_fresh_cost_is_measured_where_it_can_be_and_else_estimated_over_whole_rounds():
    factored = runs(
        ("A", "rbk", "converged", 100, 100, 9, 10),
        ("A", "rbk", "converged", 300, 300, 9, 10),
        ("A", "obk-rcm", "converged", 1, 2, 9, 10),
        ("A", "mine", "converged", 1, 2, 9, 10),
    )
    # Blocks that take 3 s and 1 s in turn, cut short after the third step.
    trace = {"projections": [0, 1, 2, 3], "seconds": [0, 3.5, 4.5, 7.5]}
    timed = runs(
        ("A", "rbk", "time limit", 3, 3, 0.5, 7.5),
        ("A", "obk-rcm", "converged", 1, 2, 0.5, 4.25),
        trace=[trace, None],
        options=[{"k": 2}] * 2,
    )
    fresh = readings.with_fresh_solves(factored, timed)
    assert fresh["seconds"].tolist() == [200.5, 600.5, 4.25]
    table = tables.beside_paper(fresh, pd.DataFrame({"method": []}), {"A": ("A", "ours")})
    assert "| 200 | ≈400 | **1** | **4.25** |" in formatting.to_markdown(tables.ours_alone(table))


def test_estimate_is_checked_against_runs_that_were_timed_whole():
    trace = {"projections": [0, 2, 8], "seconds": [0, 3, 6]}
    timed = runs(("A", "rbk", "converged", 8, 8, 1, 6), trace=[trace], options=[{"k": 2}])
    assert readings.estimate_checks(timed).tolist() == [(1 + 8) / 6]


def test_reading_replaces_only_the_cells_that_it_touches():
    def counts(frame):
        return frame.set_index(["matrix", "method"])["iterations"].to_dict()

    cells = itertools.product("AB", ["rbk", "rbk(k=3)"])
    main = runs(*[(matrix, method, "converged", 1, 1, 0, 1) for matrix, method in cells])
    changed = readings.replaced(main, runs(("B", "rbk(k=3)", "converged", 7, 7, 0, 1)))
    assert counts(changed) == counts(main) | {("B", "rbk(k=3)"): 7}
    changed = readings.varied(main, runs(("B", "rbk(k=15)", "converged", 7, 7, 0, 1)))
    assert counts(changed) == {("B", "rbk"): 7, ("B", "rbk(k=3)"): 1}


def test_sweep_never_displaces_the_main_runs():
    frames = {
        "table4": runs(("A", "rbk", "converged", 9, 9, 0, 1), k=8),
        "k": runs(*[("A", "rbk", "time limit", 1, 1, 0, 1)] * 2, k=[4, 8]),
    }
    found = readings.of(lambda label: frames.get(label, pd.DataFrame()), "table4", timed=False)
    iterations = {reading: frame["iterations"].item() for reading, frame in found.items()}
    assert iterations == {"k = 8": 9, "k = 4": 1}


def test_stated_k_gives_way_to_the_users():
    assert readings.block_counts(["poli", "crystm03"], None) == {"poli": 2, "crystm03": 3}
    assert readings.block_counts(["poli", "crystm03"], 2) == {"poli": 2, "crystm03": 2}


def test_cut_run_shows_how_far_it_got():
    unfinished = runs(
        ("A", "rbk", "converged", 10, 10, 0, 1),
        ("A", "rbk", "time limit", 70, 70, 0, 4),
        ("B", "rbk", "iteration limit", 500_000, 500_000, 0, 4),
        rse=[1e-7, 3e-5, 0.3],
    )
    shown = tables.shown(tables.summarise(unfinished, "matrix"), "iterations")
    assert shown.tolist() == ["> 70, RSE 3e-5", "Inf, RSE 3e-1"]


def test_noise_decides_no_case():
    times = {"obk-rcm": [1, 1], "near": [0.9, 1.3], "clear": [1.09, 1.11]}
    rows = []
    for method, repeats in times.items():
        rows += [("A", method, "converged", 1, 1, 0, seconds) for seconds in repeats]
    pairs = tables.speedups(runs(*rows), "seconds", noise=True)
    assert pairs["method"][at_least(pairs, 1).index].tolist() == ["clear"]


def test_claim_rests_on_its_best_reading_and_names_those_that_differ():
    counts = {"a": (1, 10), "b": (3, 10), "c": (5, 10), "few": (2, 2), PAPERS_OWN: (9, 10)}
    outcomes = {
        name: Outcome("", verdict([case < held for case in range(cases)]), held, cases)
        for name, (held, cases) in counts.items()
    }
    one = Judged(1, None, outcomes)
    assert (one.reading, one.best.verdict, one.best.holds) == ("c", "partly", "5 of 10")
    assert one.others == "Replicated: few. Not replicated: a."
    assert verdict([True, True, False], says_most=True) == "replicated"
    assert verdict([True, False], says_most=True) == "partly"


@pytest.mark.slow
def test_rules_on_speed_pass_the_papers_own_tables(judged):
    for name in (
        "cpu",
        "faster",
        "iterations",
        "projections",
        "tall_time",
        "wide_time",
        "fewer_iterations",
        "threshold",
    ):
        assert judged[name].under(PAPERS_OWN).verdict == "replicated", name


def test_zero_diagonal_picks_the_papers_k(real_matrices):
    values = pd.DataFrame(
        {"matrix": name, "k": k} | experiments.criterion(name, k=k, thr=0.02)
        for name in ("Muu", "crystm03")
        for k in (2, 3, 4, 8)
    )
    assert picks(values, "zeros").to_numpy().tolist() == [[2, 2, 2], [3, 3, 3]]
    assert picks(values, "ones")["both"].tolist() == [8, 8]


def test_recorded_table_4_has_the_control_and_no_time_outs():
    recorded = Records(RECORDED, "03_table4").frame("table4")
    assert "cyclic" in set(recorded["method"])
    unfinished = recorded[recorded["status"] != "converged"]
    assert np.all(unfinished["iterations"] == 500_000)


@pytest.mark.slow
def test_readme_has_the_findings_of_the_records(judged):
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    listed = readme.split("## What we found")[1].split("\n## ")[0]
    bullets = re.findall(r"^- (.+(?:\n  .+)*)", listed, re.MULTILINE)
    assert [" ".join(text.split()) for text in bullets] == claims.findings(judged, RECORDED)


@pytest.mark.parametrize(
    ("holding", "words"),
    [
        (4, ""),
        (5, " (one case short of replicated)"),
        (6, " (with no case to spare)"),
        (7, ""),
        (10, ""),
    ],
)
def test_verdict_that_one_case_decides_says_so(holding, words):
    found = verdict([case < holding for case in range(10)], says_most=True)
    rule = SimpleNamespace(is_theorem=False, says_most=True)
    assert Judged(1, rule, {"a": Outcome("", found, holding, 10)}).margin == words


def test_papers_endless_runs_count_as_ours_do():
    printed = readings.printed(4).query("matrix == 'linverse'")
    assert ratio_claim({PAPERS_OWN: printed}, "seconds", 10)[PAPERS_OWN][1].tolist() == [True] * 4


def test_bound_that_promises_more_than_the_true_rate_is_broken_though_a_short_run_keeps_it():
    systems = pd.DataFrame(
        {"above_theorem": [-1, -1, 1e-3], "theorem_gain": [0.1, 0.3, 0.1], "true_gain": 0.2}
    )
    assert is_kept(systems, "theorem").tolist() == [True, False, False]


def test_criterion_is_judged_only_with_the_diagonals_that_were_asked_for():
    values = pd.DataFrame(
        {"matrix": "Muu", "k": k}
        | experiments.criterion("generated:mesh", k=k, thr=0.02, diagonals=["zeros"])
        for k in (2, 4)
    )
    assert list(muu_criterion(lambda _: values)) == ["diagonal of zeros"]


def test_every_claim_is_listed_once_and_in_the_order_of_the_notebooks():
    defined = []
    for module in (ordering, convergence, table4, settings, nonsquare):
        defined += [value for value in vars(module).values() if isinstance(value, Claim)]
    assert list(judging.CLAIMS) == sorted(defined, key=lambda claim: claim.notebook)


@pytest.mark.slow
def test_findings_do_not_depend_on_how_a_claim_words_its_figure(judged):
    reworded = {}
    for name, entry in judged.items():
        outcomes = {
            reading: replace(outcome, ours="no runs – (none); at all")
            for reading, outcome in entry.outcomes.items()
        }
        reworded[name] = replace(entry, outcomes=outcomes)
    assert claims.findings(reworded, RECORDED) == claims.findings(judged, RECORDED)


def test_findings_without_records_are_left_out(tmp_path):
    assert claims.findings(claims.evidence(tmp_path), tmp_path) == []
