"""Figures and tables that fit a page."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from obk.cli import main
from obk.cli.figures import PAPERS
from obk.workbook.latex import latex_text, to_latex
from obk.workbook.records import SHIPPED

FIGURES = Path(__file__).parents[2] / "figures"


@pytest.fixture
def build(tmp_path):
    """Run `obk figures` on the committed records of one notebook, and give its exit status."""

    def run(number, *arguments):
        records = tmp_path / number
        records.mkdir(exist_ok=True)
        for path in SHIPPED.glob(f"{number}_*"):
            shutil.copy(path, records)
        folders = ["--records", str(records), "--out", str(tmp_path / "paper")]
        return main(["figures", *arguments, *folders])

    return run


@pytest.fixture
def saved(monkeypatch):
    """Collect the figures that are saved during a test."""
    figures = []
    save = Figure.savefig

    def collect_and_save(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", collect_and_save)
    yield figures
    plt.close("all")


def texts(figure):
    """List the text that a reader sees in a figure."""
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.mark.slow
@pytest.mark.parametrize(("width", "columns"), [(84, 1), (121, 2), (190, 2)])
def test_named_figure_alone_is_laid_out_for_the_width(build, saved, tmp_path, width, columns):
    assert build("06", "Figure9", "--width", str(width)) == 0
    built = {path.name for path in (tmp_path / "paper").iterdir()}
    assert built == {"figure09.pdf", "figure09.png", "contents"}
    box = re.search(rb"MediaBox \[ 0 0 (\S+)", (tmp_path / "paper/figure09.pdf").read_bytes())
    assert float(box[1]) * 25.4 / 72 == pytest.approx(width)
    figure = saved[0]
    assert figure.axes[0].get_gridspec().ncols == columns
    assert [axes.get_title()[:3] for axes in figure.axes] == ["(a)", "(b)", "(c)", "(d)"]
    assert min(text.get_size() for text in texts(figure)) >= 7
    drawn = figure.get_tightbbox()
    assert drawn.x0 > -0.01 and drawn.x1 < width / 25.4 + 0.01


@pytest.mark.slow
def test_users_style_sets_fonts_and_sizes_but_not_the_width(build, saved, tmp_path):
    style = tmp_path / "mine.mplstyle"
    style.write_text("font.size: 10\nfont.family: serif\nsavefig.bbox: tight\n")
    assert build("06", "stability_traces", "--width", "84", "--style", str(style)) == 0
    assert {(t.get_size(), *t.get_family()) for t in texts(saved[0])} == {(10, "serif")}
    assert b"MediaBox [ 0 0 238.1" in (tmp_path / "paper/stability_traces.pdf").read_bytes()


@pytest.mark.slow
def test_convergence_plot_takes_any_matrices_and_any_cost(build, saved, capsys):
    options = ["--matrices", "Muu,ex29", "--against", "iterations"]
    assert build("10", "method_convergence", *options) == 0
    labels = [(axes.get_title(), axes.get_xlabel()) for axes in saved[0].axes]
    assert labels == [("(a) Muu", "iterations"), ("(b) ex29", "iterations")]
    assert "k = 8, f = A times a Gaussian vector and 10 runs" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["method_profil"], "they do give method_profile"),
        (["--width", "83"], "--width must"),
        (["--width", "nan"], "--width must"),
        (["--style", "mine.mplstyle"], "is no file"),
        (["method_convergence", "--matrices", "ex29,kim1"], "kim1 was not run"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(build, tmp_path, capsys, arguments, cause):
    assert build("10", *arguments) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "paper").exists()


@pytest.mark.slow
def test_named_files_join_a_manuscripts_folder_and_an_edit_is_never_lost(build, tmp_path, capsys):
    paper = tmp_path / "paper"
    paper.mkdir()
    (paper / "README.md").write_text("mine")
    assert build("06", "stability") == build("06", "stability_traces") == 0
    assert build("06", "stability", "--width", "84") == 0
    assert (paper / "stability_traces.pdf").exists()
    (paper / "stability.tex").write_text("edited")
    assert build("06", "stability") == 2
    assert "stability.tex" in capsys.readouterr().err
    assert (paper / "README.md").read_text() == "mine"
    assert (paper / "stability.tex").read_text() == "edited"


@pytest.mark.slow
def test_numbers_of_the_users_that_look_like_obks_are_theirs(build, tmp_path):
    paper = tmp_path / "paper"
    paper.mkdir()
    mine = "\\newcommand{\\obkMine}{3.2}\n"
    (paper / "numbers.tex").write_text(mine)
    assert build("06", "stability") == build("06", "stability") == 0
    assert build("06") == 2
    assert (paper / "numbers.tex").read_text() == mine


@pytest.mark.slow
def test_legend_fits_at_a_large_font(build, saved, tmp_path):
    style = tmp_path / "large.mplstyle"
    style.write_text("font.family: serif\nfont.size: 11\n")
    assert build("06", "figure09", "--width", "84", "--style", str(style)) == 0
    saved[0].draw_without_rendering()
    assert saved[0].legends[0].get_window_extent().width < saved[0].bbox.width


def test_our_table_4_stands_alone_with_the_least_time_in_bold():
    table = pd.read_csv(FIGURES / "table04_ours.csv")
    times = table[table.iloc[:, 1] == "CPU"].iloc[:, 2:].apply(pd.to_numeric, errors="coerce")
    lines = (FIGURES / "table04_ours.md").read_text("utf-8").splitlines()[4:-2]
    assert "paper" not in "".join(lines)
    for least, line in zip(times.min(axis=1), lines[1::2], strict=True):
        assert float(re.search(r"\*\*(.+?)\*\*", line)[1]) == pytest.approx(least, rel=0.05)
        decimals = {len(digits) for digits in re.findall(r"\.(\d+)", line)}
        assert len(decimals) == 1


def typeset(folder, body, preamble=""):
    """Run pdflatex on a plain article with booktabs alone, and list its complaints about fit."""
    (folder / "paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}{preamble}\\begin{{document}}\n"
        f"{body}\\end{{document}}\n"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return re.findall("Overfull.*|.*Float too large.*", done.stdout)


def in_a_float(path):
    """Put a table in a float, under the caption that its first line holds."""
    caption = path.read_text().splitlines()[0].removeprefix("% ")
    content = f"\\caption{{{caption}}}\\input{{{path.as_posix()}}}"
    return f"\\begin{{table}}{content}\\end{{table}}\\clearpage\n"


PAPERS_TABLES = [FIGURES / f"table{number:02}.tex" for number in range(1, 11)]
OURS = ["table04_ours", "table04_fresh_ours", "table07_ours", "table09_ours"]


@pytest.mark.parametrize("path", PAPERS_TABLES, ids=lambda path: path.stem)
def test_each_of_the_papers_tables_is_in_one_piece(path):
    assert path.read_text().count("begin{tabular}") == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_each_of_the_papers_tables_fits_one_float_with_its_caption(tmp_path):
    assert typeset(tmp_path, "".join(map(in_a_float, PAPERS_TABLES))) == []


@pytest.mark.slow
def test_our_tables_fit_one_column_in_two_parts(tmp_path):
    assert main(["figures", *OURS, "--width", "84", "--out", str(tmp_path)]) == 0
    paths = [tmp_path / f"{name}.tex" for name in OURS]
    assert [path.read_text().count("begin{tabular}") for path in paths] == [2] * len(OURS)
    if shutil.which("pdflatex"):
        inputs = "".join(f"\\input{{{path.as_posix()}}}\\clearpage\n" for path in paths)
        assert typeset(tmp_path, inputs, "\\setlength{\\textwidth}{84mm}") == []


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_fits_a_plain_article_with_booktabs_alone(tmp_path):
    odd = pd.DataFrame(np.ones((2, 30)), ['a "b" <c> & 50% \\d_' + "e" * 30, "é"])
    (tmp_path / "odd.tex").write_text(to_latex(odd))
    sources = [path.with_suffix(".tex") for path in sorted(FIGURES.glob("*.csv"))]
    inputs = "".join(f"\\input{{{path.as_posix()}}}\\clearpage\n" for path in sources)
    assert typeset(tmp_path, inputs + "\\input{odd}") == []


@pytest.mark.parametrize("name", ["table04", "table07", "table09"])
def test_large_tables_have_short_captions_and_are_set_in_8_pt(name):
    caption, _, *lines = (FIGURES / f"{name}.tex").read_text().splitlines()
    assert len(re.findall(r"\.( |$)", caption)) <= 5
    assert "footnotesize" in lines[0]


def items_in(folder):
    return {path.stem for path in folder.glob("*.*")} - {"README", "numbers", "proof"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("width", "layout"),
    [(121, ""), (84, r"\usepackage[a4paper,textwidth=172mm,columnsep=4mm,twocolumn]{geometry}")],
    ids=["plain article", "two columns"],
)
def test_manuscript_is_the_papers_22_items_that_each_fit(tmp_path, capsys, saved, width, layout):
    assert main(["figures", "--manuscript", "--width", str(width)]) == 0
    assert not re.search("give no|not built", capsys.readouterr().out)
    folder = tmp_path / "manuscript"
    assert (items_in(folder), len(PAPERS)) == (PAPERS, 22)
    cells = "".join(path.read_text("utf-8") for path in folder.glob("*.csv"))
    assert not re.search("paper|ours|Source|Cyclic|Noise|74566", cells)
    for figure in saved:
        drawn = figure.get_tightbbox()
        assert drawn.x0 > -0.01 and drawn.x1 < width / 25.4 + 0.01

    listings = [json.loads(path.read_bytes()) for path in folder.glob("contents/*.json")]
    body = ""
    for name, caption in (item for listing in listings for item in listing["figures"].items()):
        content = rf"\noindent\includegraphics{{{name}}}\caption{{{latex_text(caption)}}}"
        body += rf"\begin{{figure}}\centering{content}\end{{figure}}\clearpage" + "\n"
    for path in sorted(folder.glob("table*.tex")):
        parts = path.read_text().count("begin{tabular}")
        assert parts == 1 or width == 84
        body += "".join(rf"\def\obkpart{{{n + 1}}}{in_a_float(path)}" for n in range(parts))
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    # Without \resizebox a table that is too wide cannot shrink, and overflows.
    preamble = r"\usepackage{graphicx}\renewcommand{\resizebox}[3]{#3}" + layout
    assert typeset(folder, body, preamble) == []


@pytest.mark.slow
def test_manuscript_has_the_papers_form_in_its_figures(saved):
    names = ["figure01", "figure02", "figure05", "figure06", "figure08", "figure09", "figure11"]
    assert main(["figures", "--manuscript", *names, "--format", "svg"]) == 0
    figures = dict(zip(["figure02", "figure01", *names[2:]], saved, strict=True))
    words = {name: [text.get_text() for text in texts(figures[name])] for name in names}
    assert "$H_3$" in [text.get_text() for text in texts(figures["figure01"].axes[1])]
    titles = [axes.get_title() for axes in figures["figure02"].axes[:8]]
    assert ["RCM" in title for title in titles] == [False] * 4 + [True] * 4
    assert "OBK-RCM" in words["figure05"] and "Cyclic" not in words["figure05"]
    assert [len(figures[name].axes) for name in ("figure06", "figure08")] == [2, 1]
    assert [len(line.get_xdata()) for line in figures["figure09"].axes[0].lines] == [10] * 5
    assert "SOBK-RCM" in words["figure11"] and "OBK-RCM" not in words["figure11"]


@pytest.mark.slow
def test_manuscript_of_a_users_runs_names_what_they_cannot_give(tmp_path, capsys):
    how = ["-p", "matrices", "generated:mesh", "-p", "methods", "rbk,obk-rcm,cyclic"]
    assert main(["reproduce", "03", *how, "--out", "mine"]) == 0
    request = ["--records", "mine", "--style", "grayscale", "--format", "eps"]
    assert main(["figures", "--manuscript", *request]) == 0
    folder, given = tmp_path / "manuscript", {"table03", "table04", "figure05"}
    assert items_in(folder) == given
    assert f"give no {', '.join(sorted(PAPERS - given))}\n" in capsys.readouterr().out
    assert [path.name for path in folder.glob("figure*")] == ["figure05.eps"]
    table = pd.read_csv(folder / "table04.csv")
    assert (list(table)[2:], set(table["Matrix"])) == (["RBK", "OBK-RCM"], {"generated:mesh"})
    assert main(["figures", "--manuscript", "--all"]) == 2
