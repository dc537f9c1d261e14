"""The paper's names and settings, the runs with fresh solves, and the rules for a verdict."""

import numpy as np
import pandas as pd
import pytest

from obk.workbook import Comparison, Study, compare, paper
from obk.workbook.report import verdict

GREBK, ARBK = "grebk-k(k=10)", "arbk(groups='consecutive', alpha=1.8)"
RUNS = pd.DataFrame(
    [
        ("poli", "obk-rcm", "converged", 20, 1.0),
        ("poli", "rbk", "converged", 100, 20.0),
        ("poli", "rbk", "converged", 200, 21.0),
        ("poli", "arbk", "time limit", 70, 4.0),
        ("poli", "rbk-k", "iteration limit", 500_000, 40.0),
        ("mine", "obk-rcm", "iteration limit", 5000, 8.0),
        ("mine", "rbk", "converged", 5, 2.0),
    ],
    columns=["matrix", "method", "status", "iterations", "seconds"],
)


def test_stated_k_gives_way_to_the_users():
    assert paper.block_counts(["crystm03", "mine"]) == {"crystm03": 3, "mine": 2}
    assert paper.block_counts(["crystm03"], [4, 8]) == {"crystm03": [4, 8]}


def test_parameter_replaces_an_inferred_setting_but_not_one_of_the_users():
    methods = [GREBK, ARBK, "rbk(k=15)"]
    assert paper.overridden(methods, k=None) == methods
    assert paper.overridden(methods, k=4, alpha=1) == [
        *("grebk-k", "arbk(groups='consecutive')", "rbk(k=15)")
    ]
    assert paper.overridden([GREBK, "grebk-k"], k=4) == [GREBK, "grebk-k"]


def test_inferred_setting_takes_the_papers_name_and_the_caption_says_so():
    runs = compare(["generated:mesh"], [GREBK, "obk-rcm"], k=[2, 4], repeats=1).runs
    named = paper.as_in_paper(runs)
    assert named["method"].tolist() == ["grebk-k", "obk-rcm(k=2)", "obk-rcm(k=4)"]
    assert "Inferred from published counts: GREBK(k) has k = 10." in Comparison(named).setting()


def afresh(matrix, methods, time_budget=60, **how):
    """The runs that are made again with fresh solves, and the costs that they give."""
    study = Study("nb", "quick", "out")
    how |= {"method": methods, "k": 2, "x_star": "ones", "repeats": 3}
    long_run = how.pop("long_run", np.inf)
    runs = study.solve("runs", [matrix], time_budget=60, **how)
    how |= {"maxiter": None, "only": paper.may_converge(runs), "long_run": long_run}
    timed = study.solve("fresh", [matrix], afresh=True, time_budget=time_budget, **how)
    return runs, timed, paper.fresh_costs(runs, timed)


def test_run_that_never_converges_is_not_timed_again_and_counts_as_slower():
    _, timed, fresh = afresh("generated:mesh", ["rbk", "obk-rcm", "cgls"], maxiter=100)
    assert set(timed["method"]) == {"obk-rcm", "cgls"}
    assert fresh["method"].tolist() == ["rbk", *["obk-rcm"] * 3]
    assert fresh["seconds"].tolist() == [np.inf, *timed.query("method == 'obk-rcm'")["seconds"]]
    assert paper.at_least(paper.speedups(fresh), 10).tolist() == [True]
    assert "with afresh = True, k = 2" in Comparison(fresh).setting()


def test_each_draw_is_timed_if_it_converged_even_after_one_that_did_not():
    how = {"method": "obk-rcm", "k": 2, "x_star": "ones", "repeats": 3, "time_budget": 60}
    counts = Study("nb", "quick", "out").solve("a", ["generated:B2-spread"], **how)["iterations"]
    runs, timed, fresh = afresh("generated:B2-spread", "obk-rcm", maxiter=int(counts.min()))
    assert timed["seed"].tolist() == runs.query("solved")["seed"].tolist() == [counts.idxmin()]
    assert paper.as_in_paper(fresh)["method"].tolist() == ["obk-rcm"] * 3


def test_long_run_is_not_repeated_and_a_stopped_one_keeps_the_time_that_it_had():
    assert len(afresh("generated:mesh", "obk-rcm", long_run=0)[2]) == 1
    (run,) = afresh("generated:mesh", "rbk", time_budget=0.01)[2].itertuples()
    assert (run.status, run.solved, np.isfinite(run.seconds)) == ("time limit", False, True)


def test_run_that_fell_short_gives_a_bound_and_never_a_ratio():
    pairs = paper.speedups(RUNS)
    assert pairs["ratio"].dropna().to_dict() == {("poli", "rbk"): 20.5}
    assert paper.at_least(pairs, 10).to_dict() == {
        ("poli", "rbk"): True,
        ("poli", "rbk-k"): True,
        ("mine", "rbk"): False,
    }


def test_noise_decides_no_case():
    assert ("poli", "rbk") not in paper.at_least(paper.speedups(RUNS), 20).index
    assert paper.at_least(paper.speedups(RUNS, "iterations"), 7.5)["poli", "rbk"]


def test_agreement_with_the_paper_leaves_open_cases_out():
    assert paper.within_factor_2(RUNS, paper.published(4)).to_dict() == {
        ("poli", "obk-rcm"): True,
        ("poli", "rbk"): False,
        ("poli", "rbk-k"): False,
    }


@pytest.mark.parametrize(
    ("holding", "kind", "expected"),
    [
        (6, {}, "replicated"),
        (5, {}, "partly"),
        (5, {"says_most": True}, "replicated"),
        (4, {"says_most": True}, "partly"),
        (1, {}, "not replicated"),
        (7, {"is_theorem": True}, "false"),
        (8, {"is_theorem": True}, "replicated"),
    ],
)
def test_verdict_on_eight_cases(holding, kind, expected):
    assert verdict(np.arange(8) < holding, **kind) == expected
    assert verdict([], **kind) == "not testable"


def test_papers_numbers_and_ours_stand_in_their_own_rows():
    study = Study("nb", "quick", "out")
    printed = paper.as_printed(4).loc[["poli", "Muu"]]
    paper.show_table(study.report, "table04", paper.as_in_paper(RUNS), printed, "")
    both = (study.folder / "table04.md").read_text("utf-8")
    assert "| poli | IT | paper | 28 | 74566 | 1721 | 38636 |" in both
    assert r"|  |  | ours | 20 | 150 | \> 70 | Inf |" in both
    assert r"| mine | IT | ours | \> 5e3 | 5 | – | – |" in both
    assert r"|  |  | ours | 1.0 | 20.5 | \> 4 | – |" in both
    assert "We lack Muu." in both
    ours = (study.folder / "table04_ours.md").read_text("utf-8")
    assert "| poli | IT | **20** |" in ours
    assert "74566" not in ours
    assert "inferred" not in both + ours


def test_table_marks_the_methods_whose_settings_are_inferred_and_only_those():
    runs = compare(["generated:mesh"], [GREBK, "arbk", "obk-rcm"], repeats=1).runs
    study = Study("nb", "quick", "out")
    paper.show_table(study.report, "table04", paper.as_in_paper(runs), paper.as_printed(4), "")
    for name in ("table04.md", "table04_ours.md"):
        table = (study.folder / name).read_text("utf-8")
        assert r"| GREBK(k)\* | aRBK | OBK-RCM |" in table
        assert "not this method's defaults" in table
