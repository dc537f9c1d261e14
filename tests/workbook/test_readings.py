"""Readings of the paper, the cost of fresh solves, and the verdicts that rest on them."""

import itertools

import numpy as np
import pandas as pd
import pytest

from obk.workbook import claims, experiments, formatting, paper_tables, readings, tables
from obk.workbook.claims import convergence, judging, nonsquare, ordering, settings, table4
from obk.workbook.claims.convergence import is_kept
from obk.workbook.claims.rules import at_least, never_converge, ratio_claim
from obk.workbook.claims.settings import muu_criterion, picks
from obk.workbook.claims.verdicts import PAPERS_OWN, Claim, Judged, Outcome, verdict
from obk.workbook.readings import FACTORED, OURS
from obk.workbook.recording.records import NotRecorded, Records
from obk.workbook.study import RECORDED

ADOPTED = ["grebk-k(k=10)", "arbk(groups='consecutive', alpha=1.8)"]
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
        ("A", "mine", "converged", 1, 2, 9, 10),  # it has no option for fresh solves
        trace=[trace, None, None],
        options=[{"k": 2, "afresh": True}] * 2 + [{"k": 2}],
    )
    fresh = readings.with_fresh_solves(factored, timed)
    assert fresh["seconds"].tolist() == [200.5, 600.5, 4.25]
    table = paper_tables.beside_paper(fresh, pd.DataFrame({"method": []}), {"A": ("A", "ours")})
    assert "| 200 | ≈400 | **1** | **4.25** |" in formatting.to_markdown(
        paper_tables.ours_alone(table)
    )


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
    assert iterations == {OURS: 9, "k = 4": 1, "k = 8": 1}


def test_stated_k_gives_way_to_the_users():
    assert readings.block_counts(["poli", "crystm03"], None) == {"poli": 2, "crystm03": 3}
    assert readings.block_counts(["poli", "crystm03"], 2) == {"poli": 2, "crystm03": 2}


def test_a_parameter_takes_the_place_of_an_inferred_setting_but_not_of_the_users():
    ours = ["rbk", *ADOPTED]
    assert readings.overridden(ours, k=None, alpha=None) == ours
    assert readings.overridden(ours, k=4, alpha=1.2) == [
        "rbk",
        "grebk-k",
        "arbk(groups='consecutive')",
    ]
    assert readings.overridden(["grebk-k(k=10)"], k=4) == ["grebk-k"]
    assert readings.overridden(["arbk(alpha=1.80)", "grebk-k(k=9)"], k=4, alpha=1.2) == [
        "arbk",
        "grebk-k(k=9)",
    ]
    both = ["grebk-k", "grebk-k(k=10)"]
    assert readings.overridden(both, k=4) == both


def test_an_inferred_setting_takes_the_papers_name_and_the_caption_says_so():
    rows = [("A", method, "converged", 1, 1, 0, 1) for method in ("rbk", "grebk-k(k=10)")]
    named = readings.as_in_paper(runs(*rows, options=[{"k": 2}, {"k": 10}], seed=0))
    assert named["method"].tolist() == ["rbk", "grebk-k"]
    assert tables.setting(named).endswith(
        "with k = 2 and one run. Inferred from published counts: GREBK(k) has k = 10."
    )
    both = ["grebk-k", "grebk-k(k=10)"]
    assert list(readings.paper_names(both).values()) == both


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


def test_our_reading_gives_the_verdict_even_where_another_suits_the_claim_better():
    counts = {"a": (1, 10), OURS: (3, 10), "c": (5, 10), "kind": (2, 2), PAPERS_OWN: (9, 10)}
    outcomes = {
        name: Outcome("", verdict([case < held for case in range(cases)]), held, cases)
        for name, (held, cases) in counts.items()
    }
    one = Judged(1, None, outcomes)
    assert (one.outcome.verdict, one.outcome.holds) == ("partly", "3 of 10")
    assert one.others == "Replicated with: kind. Not replicated with: a."
    del outcomes[OURS]
    assert Judged(1, None, outcomes).outcome.verdict == "not testable"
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


def test_a_claim_on_times_is_judged_with_fresh_solves_and_gives_both_costs():
    def frame(seconds, **more):
        rows = [
            ("poli", "obk-rcm", "converged", 1, 2, 0, 1),
            ("poli", "rbk", "converged", 9, 9, 0, seconds),
        ]
        return runs(*rows, **more)

    frames = {"table4": frame(3), "fresh": frame(30)}
    findings = table4.cpu(lambda label: frames.get(label, pd.DataFrame()))
    assert (list(findings[OURS].holds), list(findings[FACTORED].holds)) == ([True], [False])
    assert "ratio is 30." in findings[OURS].ours
    assert "ratio is 3." in findings[OURS].ours


def test_fitted_cells_decide_nothing():
    grebk, arbk = ADOPTED
    recorded = runs(
        ("poli", grebk, "converged", 1, 1, 0, 1),
        ("bcsstm39", grebk, "converged", 10, 10, 0, 1),
        ("poli", arbk, "converged", 1721, 1721, 0, 1),
    )
    frames = {"table4": recorded}
    findings = table4.baseline_iterations(lambda label: frames.get(label, pd.DataFrame()))
    assert list(findings[OURS].holds) == [False]
    assert list(findings[table4.FITTED_CELLS].holds) == [True, True]


def draws_of_a1(ours, theirs):
    """Runs of OBK-RCM and RBK that take as many seconds as iterations, with a draw for each."""
    rows = []
    for method, counts in {"obk-rcm": ours, "rbk": theirs}.items():
        for count in counts:
            status = "converged" if count < 100 else "iteration limit"
            rows.append(("generated:A1-spread", method, status, count, count, 0, count))
    return runs(*rows, seed=[*range(len(ours))] * 2, rse=1e-3)


def test_speed_on_random_matrices_compares_two_methods_on_the_same_draw():
    recorded = draws_of_a1([1, 10, 30], [3, 11, 90])
    findings = nonsquare.tall_time(frames_of({"runs": recorded, "fresh": recorded}))
    assert list(findings[OURS].holds) == [True, False, True]


def test_overwriting_loop_is_shown_beside_the_printed_algorithm_but_decides_nothing():
    overwriting = pd.DataFrame({"matrix": "generated:A1-spread", "iterations": [5, None, 7]})
    recorded = {"runs": draws_of_a1([6, 50, 100], [1, 1, 1]), "overwriting, spread": overwriting}
    outcomes = judging._outcomes(nonsquare.padded_iterations, frames_of(recorded))
    judged = Judged(31, nonsquare.padded_iterations, outcomes)
    assert judged.under(nonsquare.OVERWRITING).verdict == "replicated"
    assert (judged.outcome.verdict, judged.other_verdicts) == ("not replicated", {})


def test_median_run_ranks_a_stopped_run_last_and_a_table_never_calls_it_inf():
    middle = tables.middle_runs(draws_of_a1([100, 9, 5], [100, 100, 7]))
    cells = tables.summarise(middle, "method")
    assert tables.shown(cells, "iterations").tolist() == [9, "> 100, RSE 1e-3"]
    assert never_converge(cells).holds.to_dict() == {"obk-rcm": False}


def test_recorded_tables_7_and_9_depend_on_no_clock_and_hold_several_draws():
    records = Records(RECORDED, "07_nonsquare")
    recorded = records.frame("runs")
    assert set(recorded["status"]) == {"converged", "iteration limit"}
    matrices = [record["matrix"] for record in records.experiment("runs")]
    draws = pd.DataFrame(matrices).groupby("name")["fingerprint"].nunique()
    assert draws[draws.index.str.endswith("-spread")].tolist() == [5] * 18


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
    assert list(muu_criterion(lambda _: values)) == [OURS]


def frames_of(recorded):
    def frames(label):
        if label not in recorded:
            raise NotRecorded(label)
        return recorded[label]

    return frames


@pytest.mark.parametrize(("stopped_after", "is_judged"), [(2, False), (9, True)])
def test_best_k_is_open_while_a_stopped_run_could_beat_it(stopped_after, is_judged):
    featured = runs(
        ("crystm03", "obk-rcm", "time limit", stopped_after, 0, 0, 8),
        ("crystm03", "obk-rcm", "converged", 5, 0, 0, 1),
        ("crystm03", "obk-rcm", "converged", 7, 0, 0, 2),
        k=[2, 3, 4],
    )
    findings = settings.crystm03(frames_of({"featured": featured}))
    assert bool(findings) == is_judged


@pytest.mark.parametrize(("ks", "cases"), [([2], 0), ([2, 4], 1)])
def test_rule_for_k_is_judged_only_if_it_had_a_choice(ks, cases):
    sweep = runs(*[("poli", "obk-rcm", "converged", 5, 0, 0, k) for k in ks], k=ks)
    finding = settings._beats_the_usual_k(sweep, pd.Series({"poli": ks[-1]}))
    assert len(finding.holds) == cases


def test_a_sentence_whose_figure_is_missing_is_no_finding():
    table5 = runs(("ex29", "obk-rcm", "converged", 9, 18, 0, 1), k=2, thr=0.02)
    schedules = pd.DataFrame({"matrix": ["ex29"], "k": 2, "thr": 0.02, "schedule": [[0, 1]]})
    frames = frames_of({"table5": table5, "schedules": schedules})
    assert list(judging._outcomes(settings.threshold, frames)) == [PAPERS_OWN]


@pytest.mark.parametrize(
    ("stopped_after", "is_bold"), [(702, False), (1000, True), (500_000, True)]
)
def test_a_count_is_not_the_least_while_a_stopped_run_could_beat_it(stopped_after, is_bold):
    both = runs(
        ("A", "rk", "converged", 881, 0, 0, 1),
        ("A", "rbk", "iteration limit", stopped_after, 0, 0, 1),
        rse=1e-3,
    )
    count, _ = tables.in_bold(tables.shown(tables.summarise(both, "method"), "iterations"))
    assert getattr(count, "is_best", False) == is_bold


def test_rows_of_speed_ups_are_over_the_same_matrices():
    def times(**of_rbk):
        rows = [(name, "obk-rcm", "converged", 1, 1, 0, 1) for name in of_rbk]
        rows += [(name, "rbk", "converged", 1, 1, 0, time) for name, time in of_rbk.items()]
        return runs(*rows), "seconds"

    table, counts = tables.common_speedups(
        {"all": times(A=2, B=100), "some": times(A=3), "none": times()}
    )
    assert table["rbk"].fillna(0).to_dict() == {"all": 2, "some": 3, "none": 0}
    assert counts.to_dict() == {"rbk": 1}


def test_every_claim_is_listed_once_and_in_the_order_of_the_notebooks():
    defined = []
    for module in (ordering, convergence, table4, settings, nonsquare):
        defined += [value for value in vars(module).values() if isinstance(value, Claim)]
    assert list(judging.CLAIMS) == sorted(defined, key=lambda claim: claim.notebook)


def test_findings_without_records_are_left_out(tmp_path):
    assert claims.findings(claims.evidence(tmp_path), tmp_path) == []
