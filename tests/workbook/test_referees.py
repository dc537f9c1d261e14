"""What a referee asks of a manuscript: labels, medians, speed-ups, greyscale and other formats."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.image import imread

import obk
from obk.cli import main
from obk.core.resources import NOTEBOOKS
from obk.workbook import Comparison, Study, compare, latex, load, plots, tables, typeset
from obk.workbook.parameters import read_parameter

SMALL = "generated:gaussian(m=100, n=10)"
MOBK = r"mOBK($\beta$)"
MINE = """
import numpy as np, obk
def mobk(A, f, x, beta=0.0):
    blocks = obk.Blocks(A, np.array_split(np.arange(len(f)), 25))
    last = x.copy()
    while True:
        last, x = x, blocks.project(range(25), f, x + beta * (x - last) / 4)
        yield x
"""
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
needs_usetex = pytest.mark.skipif(not shutil.which("dvipng"), reason="needs latex and dvipng")


@pytest.fixture(autouse=True)
def with_a_method_in_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)


def made(rows, **columns):
    """A comparison of runs that are given as (matrix, method, iterations, seconds)."""
    runs = pd.DataFrame(rows, columns=["matrix", "method", "iterations", "seconds"])
    status = np.where(runs["iterations"] < 100, "converged", "iteration limit")
    runs = runs.assign(status=status, seed=runs.groupby(["matrix", "method"]).cumcount(), rse=0.1)
    return Comparison(runs.assign(**columns))


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def curves_of(figure):
    return [line for line in figure.axes[0].lines if line.get_label()[0] != "_"]


def is_grey(picture):
    return np.ptp(imread(picture)[..., :3], axis=2).max() < 0.02


def pdflatex(folder, kind, body, packages="booktabs,graphicx"):
    """Compile a document, and list its complaints about fit."""
    text = rf"\documentclass{kind}\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}"
    (folder / "main.tex").write_text(text)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    return re.findall("Overfull.*", done.stdout)


@pytest.mark.slow
def test_method_goes_from_its_file_to_a_two_column_document(tmp_path):
    method = "mine.py:mobk(beta=0.4)"
    problems = [SMALL, "generated:coherent(m=100, n=10)"]
    compare(problems, [method, "rk", "rabk", "cgls"], repeats=5, out="mine")
    (log,) = (tmp_path / "mine/records").glob("*.jsonl")
    records = log.read_bytes()
    requests = ["--label", method, MOBK, "--label", SMALL, "randn", "--statistic", "median"]
    requests += ["--rows", "IT,CPU,Speed-up", "--style", "grayscale", "--format", "pdf,png,eps"]
    assert main(["figures", "--records", "mine", "--width", "84", "--out", "paper", *requests]) == 0

    paper = tmp_path / "paper"
    assert log.read_bytes() == records
    summary = (paper / "comparison_summary.tex").read_text()
    assert all(part in summary for part in (MOBK, "randn", "Speed-up", r"\textbf"))
    assert "mobk" not in summary + (paper / "proof.tex").read_text()
    assert re.search(r"\d \\\[\d+, \d+\\\]", (paper / "comparison_summary.md").read_text())
    assert all(map(is_grey, paper.glob("*.png")))
    assert (paper / "comparison_convergence.eps").read_bytes().startswith(b"%!PS-Adobe-3.0 EPSF")
    if shutil.which("pdflatex"):
        body = (
            r"\begin{table}\caption{Costs.}\input{comparison_summary}\end{table}"
            r"\begin{figure}\includegraphics{comparison_convergence}\caption{Errors.}\end{figure}."
        )
        two_columns = r"[twocolumn,a4paper]{article}\usepackage[textwidth=175mm]{geometry}"
        assert pdflatex(paper, two_columns, body) == []


@pytest.mark.slow
@needs_latex
@pytest.mark.parametrize("kind", ["{article}", "[5p]{elsarticle}", "{IEEEtran}"])
def test_tables_compile_in_journals_classes_and_in_threeparttable(tmp_path, kind):
    needed = [re.search(r"\{(\w+)\}", kind)[1] + ".cls", "threeparttable.sty"]
    if subprocess.run(["kpsewhich", *needed], capture_output=True).returncode:
        pytest.skip(f"needs {needed}")
    body = ""
    for name in ("table02", "table04_ours", "claims_main"):
        table = (NOTEBOOKS.parent / "figures" / name).as_posix()
        body += rf"\begin{{table}}\caption{{C}}\input{{{table}}}\end{{table}}\clearpage"
        body += rf"\begin{{table}}\begin{{threeparttable}}\caption{{C}}\input{{{table}}}"
        body += r"\begin{tablenotes}\item A note.\end{tablenotes}\end{threeparttable}\end{table}"
    pdflatex(tmp_path, kind, body, "booktabs,graphicx,threeparttable")


def test_labels_reach_tables_legends_and_captions():
    methods = ["mine.py:mobk(beta=0.4)", "mine.py:mobk", "rk"]
    labels = {"mine.py:mobk(beta = .4)": MOBK, "generated:gaussian": "randn"}
    comparison = compare([SMALL], methods, repeats=1, out="mine", labels=labels)
    for shown in (comparison, Comparison(load("mine"), labels=labels)):
        assert shown.table().index[0] == ("randn (m = 100, n = 10)", MOBK)
        assert legend_of(shown.convergence()) == [MOBK, "mobk", "RK"]
    assert MOBK in (Path("mine/figures") / "comparison_summary.tex").read_text()
    assert legend_of(Comparison(comparison.runs).convergence())[0] == "mobk (beta = 0.4)"
    with pytest.warns(UserWarning, match="is named mobc"):
        compare([SMALL], ["rk"], repeats=1, labels={"mobc": MOBK})


def test_only_marked_text_has_mathematics():
    marked = typeset(r"50% of $\|x_1\|$")
    assert latex.latex_text(f"a_$b$ {marked}") == r"a{\_}{\$}b{\$} 50{\%} of $\|x_1\|$"
    assert tables.markdown_text(f"~~$b$ {marked}") == r"\~\~\$b\$ 50% of $\Vert x_1\Vert $"
    assert plots.literal(f"$b$ {marked}") == r"\$b\$ 50% of $\|x_1\|$"
    with pytest.raises(obk.InputError, match="raw string"):
        typeset("$\beta$")
    with pytest.raises(obk.InputError, match="cannot set"):
        plots.literal(typeset(r"$\nosuchcommand$"))
    with pytest.raises(obk.InputError, match="must be a dict"):
        read_parameter("labels", "rbk")


def test_fields_table_has_medians_quartiles_speed_ups_and_shares():
    ours = [("A", "obk-rcm", count, count / 1000) for count in (10, 20, 30, 40, 50)]
    rival = [("A", "rk", count, count / 100) for count in (3, 5, 9, 100, 100)]
    comparison = made(ours + rival)
    table = comparison.table("matrix", rows=["IT", "CPU", "Speed-up", "Solved"], statistic="median")
    assert [line.split(" | ")[-1] for line in tables.to_markdown(table).splitlines()[2:]] == [
        *(r"30 \[20, 40\] |", r"**0.030 \[0.020, 0.040\]** |", "1 |", "5 of 5 |"),
        *(r"**9 \[5, ∞\]** |", r"0.090 \[0.050, ∞\] |", "3 |", "3 of 5 |"),
    ]
    assert "30 [20, 40]" in str(table)
    assert [float(value) for value in table["A"]["RK"]] == pytest.approx([9, 0.09, 3, 0.6])
    means = comparison.table("matrix", rows=["IT", "Speed-up"])["A"]
    assert (means["OBK-RCM"].tolist(), means["RK"].iloc[0]) == ([30, 1], "> 100, RSE 0.1")
    with pytest.raises(obk.InputError, match="statistic must"):
        comparison.table("matrix", statistic="mode")


def test_numbers_of_one_kind_have_even_digits_and_a_sweep_is_in_order():
    rows = [("A", "rk", 10, time) for time in (0.07, 0.0627, 1.5)]
    table = made(rows, steps=[4, 8, 6]).table("steps")
    assert list(table) == ["steps = 4", "steps = 6", "steps = 8"]
    assert "| 0.0700 | 1.5000 | **0.0627** |" in tables.to_markdown(table)


def test_methods_can_be_told_apart_without_colour_and_take_only_a_styles_own():
    comparison = compare([SMALL], ["rk", "grk", "motzkin", "fdbk", "cyclic", "obk-cg"], repeats=3)
    figure = comparison.convergence()
    curves = curves_of(figure)
    assert len({line.get_marker() for line in curves}) == 6
    assert len({str(line._unscaled_dash_pattern) for line in curves}) == 6
    assert all(band.get_facecolor()[0][3] == 1 for band in figure.axes[0].collections)

    style = plt.cycler(color=["k", "r"]) + plt.cycler(linestyle=[":", "--"])
    with plt.rc_context({"axes.prop_cycle": style, "font.size": 11}):
        figure = comparison.convergence()
    looks = [(to_rgba(line.get_color()), line.get_linestyle()) for line in curves_of(figure)]
    assert looks == [(to_rgba("k"), ":"), (to_rgba("r"), "--")] * 3
    assert figure.axes[0].title.get_size() == 11


@pytest.mark.slow
def test_style_sets_the_resolution_the_format_and_the_font(tmp_path):
    style = "savefig.dpi: 300\nsavefig.format: svg\n"
    style += "font.family: cmr10\naxes.formatter.use_mathtext: True"
    (tmp_path / "journal.mplstyle").write_text(style)
    compare({"my_A": np.eye(4)}, ["rk"], repeats=1, out="mine")
    command = ["figures", "comparison_convergence", "--records", "mine", "--width", "84"]
    assert main([*command, "--style", "journal.mplstyle"]) == 0
    picture = imread(tmp_path / "figures/comparison_convergence.png")
    assert picture.shape[1] == pytest.approx(84 / 25.4 * 300, abs=2)
    assert r"my$\_$A" in (tmp_path / "figures/comparison_convergence.svg").read_text()

    assert main([*command, "--format", "eps", "--label", "my_A", "renamed"]) == 0
    assert "renamed" in (tmp_path / "figures/comparison_convergence.svg").read_text()
    assert main([*command, "--format", "gif"]) == 2


@pytest.mark.slow
@needs_usetex
def test_scienceplots_and_tueplots_set_the_text_with_tex(tmp_path):
    pytest.importorskip("scienceplots")
    bundles = pytest.importorskip("tueplots.bundles")
    problems = {"A_1 & 5% <é>": np.eye(4)}
    with plt.rc_context(bundles.icml2022()):
        comparison = compare(problems, ["rk", "cyclic"], repeats=1, out="mine", labels={"rk": MOBK})
        title = comparison.convergence().axes[0].title
    assert (title.get_usetex(), title.get_size()) == (True, bundles.icml2022()["axes.titlesize"])
    command = ["figures", "comparison_convergence", "--records", "mine", "--style", "science,ieee"]
    assert main([*command, "--format", "pdf,pgf,png"]) == 0
    assert imread(tmp_path / "figures/comparison_convergence.png").shape[1] > 2000  # 600 dpi
    pdflatex(tmp_path / "figures", "{article}", r"\input{comparison_convergence.pgf}", "pgf")


@pytest.mark.slow
@needs_latex
def test_pgf_of_a_picture_compiles_and_the_papers_figures_can_be_grey(tmp_path):
    names = ["figure02", "figure03", "figure05", "figure09", "walk_cut", "walk_project", "findings"]
    assert main(["figures", *names, "--style", "grayscale", "--format", "png,pgf"]) == 0
    assert all(is_grey(tmp_path / "figures" / f"{name}.png") for name in names)
    body = "".join(rf"\input{{{name}.pgf}}\par" for name in names)
    pdflatex(tmp_path / "figures", "{article}", body, "pgf")


def test_plots_give_true_notes_for_what_they_cannot_draw():
    comparison = compare(["generated:mesh"], ["rk", "cgls"], repeats=1)
    assert legend_of(comparison.profile("projections")) == ["RK", "CGLS: no result"]
    stopped = compare(["generated:mesh"], ["obk-rcm"], repeats=1, time_budget=0)
    assert legend_of(stopped.convergence()) == ["OBK-RCM: no result"]


def test_long_titles_wrap_and_a_constant_cost_has_a_tick():
    names = [f"/a/very/long/path/to/the/folder/of/{letter * 40}.mtx" for letter in "ab"]
    comparison = made([(name, "rk", 7, 0.1) for name in names])
    figure = comparison.boxplots("iterations")
    figure.canvas.draw()
    left, right = (axes.title.get_window_extent() for axes in figure.axes)
    assert not left.overlaps(right)
    assert any(5 < tick < 10 for tick in figure.axes[0].get_yticks())


@pytest.mark.slow
def test_name_stays_text(tmp_path):
    compare({"I": np.eye(4)}, ["rk"], repeats=1, out="mine", name="noise 5% a|<b>~~")
    folder = tmp_path / "mine" / "figures"
    assert "a|<b>" not in (folder / "README.md").read_text("utf-8")
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "proof"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-1500:]


def test_caption_of_a_figure_can_hold_a_formula(tmp_path):
    study = Study("mine", "quick", "out")
    figure, _ = plots.panels()
    study.report.figure("empty", figure, typeset(r"The error $e_k$ at 5%."))
    assert r"The error $e_k$ at 5{\%}." in (tmp_path / "out/figures/proof.tex").read_text()


def test_close_values_of_a_sweep_stay_apart_and_a_label_is_applied_once():
    comparison = made([("A", "rk", 10, 0.1)] * 3, relax=[0.1 + 0.2, 0.9995, 0.9999])
    shown = [line.split(" | ")[2] for line in repr(comparison).splitlines()[2:5]]
    assert shown == ["0.3", "0.9995", "0.9999"]
    labels = {"rk": "cyclic", "cyclic": "baseline"}
    compare({"I": np.eye(4)}, ["rk", "cyclic"], repeats=1, labels=labels, out="mine")
    names = pd.read_csv("mine/figures/comparison_summary.csv")["Method"]
    assert names.unique().tolist() == ["cyclic", "baseline"]


def test_repeats_that_their_first_failure_ended_give_no_median():
    def fails_at_3(A, f, x, seed=0):
        yield 0 * x if seed == 3 else f

    def drawn(rng):
        return np.eye(4), np.ones(4), np.ones(4)

    comparison = compare({"fixed": np.eye(4), "drawn": drawn}, [fails_at_3], repeats=9)
    table = comparison.table("matrix", rows=["IT", "Solved"], statistic="median")
    assert [*map(str, table["fixed"])] == ["3 of 4 solved", "3 of 4"]
    assert [*map(str, table["drawn"])] == ["1 [1, 1]", "8 of 9"]


def test_medians_and_quartiles_are_numbers_in_csv(no_drawing):
    study = Study("mine", "quick", "out")
    ours = [("A", "obk-rcm", count, count / 1000) for count in (10, 20, 30, 40, 50)]
    rival = [("A", "rk", count, count / 100) for count in (3, 5, 9, 100, 100)]
    made([*ours, *rival, ("A", "rbk", 100, 1)]).show(study.report, "made")
    summary = pd.read_csv(study.folder / "made_summary.csv")
    assert summary["A"][:8].astype(float).tolist() == [30, 0.03, 1, 1, 9, 0.09, 3, 0.6]
    assert r"**9 \[5, ∞\]**" in (study.folder / "made_summary.md").read_text("utf-8")
    quartiles = pd.read_csv(study.folder / "made_quartiles.csv", index_col="Method")
    counts = quartiles[["IT lower", "IT median", "IT upper"]]
    assert counts.dropna().to_numpy().tolist() == [[20, 30, 40], [5, 9, np.inf]]
    assert quartiles.loc["OBK-RCM", "CPU (s) upper"] == 0.04
