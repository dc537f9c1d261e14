"""Problems, summaries, verdicts and the formats of tables."""

import csv
import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from systems import consistent_rhs, distance, of_rank, pinv

import obk
from obk.workbook.claims.rules import at_least, within_factor_2
from obk.workbook.claims.verdicts import verdict
from obk.workbook.measuring import experiments, generators, problems, reference
from obk.workbook.published import published
from obk.workbook.recording.records import flat
from obk.workbook.showing import formatting, plots, tables
from obk.workbook.showing.standings import Standings


@pytest.mark.parametrize(
    "name", ["A3-uniform", "A5-rotated", "B1-uniform", "A3-spread", "B2-spread"]
)
def test_reference_solution_matches_pinv_on_the_papers_families(name):
    A, f, x_true = problems.system(f"generated:{name}", "ones")
    assert distance(x_true, pinv(A.toarray()) @ f) < 1e-9


def test_reference_solution_when_lsqr_runs_out(monkeypatch):
    monkeypatch.setattr(reference, "LSQR_ITERATIONS", 2)
    A = of_rank(40, 30, 20, is_complex=True)
    f = consistent_rhs(A)
    assert distance(reference.least_norm_solution(sparse.csr_array(A), f), pinv(A) @ f) < 1e-6


def test_rotated_matrix_has_its_singular_values_and_density():
    A = generators.rotated_random(60, 40, 0.1, rc=0.01)
    assert np.linalg.svd(A.toarray())[1] == pytest.approx(np.geomspace(1, 0.01, 40))
    assert 240 <= A.nnz < 280


@pytest.mark.parametrize("seed", range(20))
def test_spread_matrix_has_its_singular_values_and_density(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 50, 2)
    density = rng.choice([0, 0.1, 0.5, 1])
    values = rng.random(min(m, n))
    A = generators.spread_random(m, n, density, values, seed)
    assert np.linalg.svd(A.toarray(), compute_uv=False) == pytest.approx(np.sort(values)[::-1])
    wanted = max(0.95 * density * m * n, m, n)
    assert A.shape == (m, n)
    assert wanted <= A.nnz <= wanted + max(m, n)
    assert (generators.spread_random(m, n, density, values, seed) != A).nnz == 0


def test_spread_matrix_starts_with_its_long_side_dealt_out_evenly():
    A = generators.spread_random(3, 8, 0, [3, 2, 1]).toarray()
    assert np.count_nonzero(A, axis=0).tolist() == [1] * 8
    assert A.max(axis=1) == pytest.approx([3 / np.sqrt(3), 2 / np.sqrt(3), 1 / np.sqrt(2)])
    assert np.linalg.pinv(A) @ A @ np.ones(8) == pytest.approx(np.ones(8))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((4, 3, 0.5, [1, 2]), "length 3"),
        ((4, 2, 0.5, [1, -2]), "not negative"),
        ((4, 2, 0.5, [1, np.nan]), "singular_values"),
        ((4, 2, 1.5, [1, 2]), "density"),
        ((0, 2, 0.5, []), "m must"),
    ],
)
def test_spread_matrix_refuses_what_it_cannot_make(arguments, cause):
    with pytest.raises(obk.InputError, match=cause):
        generators.spread_random(*arguments)


def test_convection_diffusion_stencil():
    A = generators.convection_diffusion((3, 3), peclet=0.5, reaction=1)
    assert A.toarray()[4].tolist() == [0, -1.5, 0, -1.5, 5, -0.5, 0, -0.5, 0]


def test_sketch_keeps_a_small_pattern_exactly():
    pattern = np.random.default_rng(0).random((7, 13)) < 0.3
    sketch = experiments.sketch(sparse.csr_array(pattern))
    assert np.array_equal(experiments.occupied_cells(sketch), pattern)


RUNS = pd.DataFrame(
    [
        ("poli", "obk-rcm", "converged", 10, 1.0),
        ("poli", "rbk", "converged", 100, 10.0),
        ("poli", "rbk", "converged", 200, 30.0),
        ("poli", "arbk", "converged", 50, 2.0),
        ("poli", "arbk", "time limit", 70, 4.0),
        ("mine", "obk-rcm", "iteration limit", 500, 8.0),
        ("mine", "rbk", "converged", 5, 2.0),
        ("mine", "arbk", "time limit", 9, 4.0),
    ],
    columns=["matrix", "method", "status", "iterations", "seconds"],
)


def test_unconverged_runs_give_bounds_and_never_a_number():
    pairs = tables.speedups(RUNS, "seconds")
    assert pairs.drop(columns="is_estimate").to_numpy().tolist() == [
        ["poli", "rbk", 20, ""],
        ["poli", "arbk", 3, ">"],
        ["mine", "rbk", 0.25, "<"],
    ]
    assert tables.mean_speedup(pairs) == pytest.approx(20)
    assert at_least(pairs, 10).tolist() == [True, False]
    assert at_least(pairs, 2).tolist() == [True, True, False]


def test_standings_take_the_recorded_route_and_read_the_choice_only_without_one():
    result = {"times": {"auto": 1.0, "lsqr": 2.0}, "choice": "sparse LU"}
    record = {"measurement": "race", "matrix": {"name": "A"}, "parameters": {}}
    routes = [{}, {"route": None}, {"route": "CGLS"}]
    races = pd.DataFrame(flat(record | {"result": result | route}) for route in routes)
    races["matrix"] = ["A", "B", "C"]
    table = Standings.of(races, "all").against_the_best()
    assert table["auto ended on"].tolist() == ["LU", "LU", "CGLS"]


def test_a_solver_has_not_failed_on_a_system_that_it_does_not_apply_to():
    times = [{"auto": 1.0, "spsolve": outcome} for outcome in (2.0, "failed", "n/a")]
    races = pd.DataFrame({"matrix": ["A", "B", "C"], "times": times, "choice": "sparse LU"})
    solved = Standings.of(races, "all").summary().loc["all", "Solved"]
    assert solved.to_dict() == {"auto": "3 of 3", "best peer": "1 of 3", "spsolve": "1 of 2"}


def test_papers_numbers_and_ours_stand_in_their_own_rows():
    labels = {name: (name, "ours") for name in ("poli", "kim1", "mine")}
    table = tables.beside_paper(RUNS, published(4), labels)
    assert table.loc["poli", "paper"].tolist() == [28, 0.07, 74566, 40.63, 1721, 33.75]
    assert table.loc["poli", "ours"].tolist() == [10, 1, 150, 20, "timed out", None]
    assert table.loc["mine", "ours"].tolist() == ["Inf", None, 5, 2, "timed out", None]
    assert table.loc["kim1"].index.tolist() == ["paper", "unavailable"]


def test_our_rows_are_laid_out_as_the_papers_with_the_least_in_bold():
    table = tables.beside_paper(RUNS, published(4), {"poli": ("poli", "ours")})
    lines = formatting.to_markdown(tables.in_rows(table)).splitlines()
    assert lines[0] == "| Matrix |  | OBK-RCM | RBK | aRBK |"
    assert lines[2:] == ["| poli | IT | **10** | 150 | timed out |", "|  | CPU | **1** | 20 | – |"]


def test_median_speedup_counts_only_the_matrices_that_both_solved():
    medians = tables.median_speedups(RUNS, "seconds")
    assert medians["rbk"] == 20
    assert np.isnan(medians["arbk"])


def test_agreement_with_the_paper_leaves_open_cases_out():
    cells = tables.summarise(RUNS.assign(iterations=RUNS["iterations"] * 2), "matrix", "method")
    ratios, holds = within_factor_2(cells, published(4))
    assert ratios.tolist() == [20 / 28, 300 / 74566]
    assert holds.tolist() == [True, False]


@pytest.mark.parametrize(
    ("holding", "cases", "is_theorem", "expected"),
    [
        (3, 4, False, "replicated"),
        (1, 4, False, "partly"),
        (1, 5, False, "not replicated"),
        (9, 10, True, "false"),
        (2, 2, True, "replicated"),
        (0, 0, False, "not testable"),
    ],
)
def test_verdict_rule(holding, cases, is_theorem, expected):
    assert verdict([case < holding for case in range(cases)], is_theorem) == expected


@pytest.mark.parametrize(
    ("value", "shown"),
    [(74566, "74566"), (999.7, "1000"), (12.345, "12.3"), (1.5e-7, "1.5e-7"), (float("nan"), "–")],
)
def test_numbers_as_text(value, shown):
    assert formatting.text(value) == shown


def test_names_stay_text_in_every_format():
    names = ["=SUM(A1)", r"[a_b]&\input{x}%|", "<b>é</b>"]
    table = pd.DataFrame({"Time": [-1.5, 2, 3]}, pd.Index(names, name="Matrix"))
    rows = list(csv.reader(io.StringIO(formatting.to_csv(table))))
    assert rows[1:3] == [["'=SUM(A1)", "-1.5"], [names[1], "2"]]
    latex = formatting.to_latex(table)
    assert r"{[a{\_}b]{\&}{\textbackslash}input{\{}x{\}}{\%}{\textbar}} & 2 \\" in latex
    assert latex.isascii()
    assert r"\%" not in formatting.to_markdown(table)
    assert r"%\| | 2 |" in formatting.to_markdown(table)
    assert "&lt;b&gt;é" in formatting.to_html(table)


def test_only_a_real_notebook_becomes_a_link_and_only_a_verdict_a_badge():
    names = [formatting.NotebookName("01_bandwidth"), "03_table4", verdict([True]), "replicated"]
    html = formatting.to_html(pd.DataFrame({"name": names}, dtype=object))
    assert re.findall('href="(.+?)"', html) == ["01_bandwidth.ipynb"]
    assert html.count("●") == 1


def test_labels_of_k_never_run_together():
    with plots.styled():
        figure, (axis, *_) = plots.panels(5, least=38)
        axis.set_ylabel("zn")
        plots.k_axis(axis, [2, 3, 4, 5, 6, 8, 12, 16])
        figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axis.get_xticklabels() if label.get_text()]
    assert len(boxes) >= 4
    assert all(right.x0 - left.x1 > 2 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize("has_legend", [False, True])
def test_boxes_with_long_names_are_named_on_the_axis_or_in_the_legend(has_legend):
    names = [f"a_method_with_a_long_name_{number}" for number in range(5)]
    with plots.styled():
        figure, (axis,) = plots.panels(narrow=True)
        plots.boxes(axis, {name: [1, 2, 3] for name in names}, names, has_legend=has_legend)
        if has_legend:
            plots.legend_below(figure)
    labels = figure.legends[0].get_texts() if has_legend else axis.get_xticklabels()
    assert [label.get_text() for label in labels] == names
