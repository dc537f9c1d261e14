"""The executed notebooks and a reference, as static pages that need no network: `make html`."""

import html
import re
import sys
from pathlib import Path

import nbformat
import pdoc
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from pygments.formatters import get_formatter_by_name

from obk.core.resources import NOTEBOOKS

DOCUMENTED = [
    "obk",
    "obk.io",
    "obk.paper.obk_rcm",
    "obk.paper.baselines",
    "obk.methods.classic",
    "obk.methods.recent",
    "obk.workbook.comparing",
    "obk.workbook.showing.comparison",
    "obk.workbook.study",
    "obk.workbook.readings",
    "obk.workbook.published",
    "obk.workbook.paper_tables",
    "obk.workbook.measuring.experiments",
    "obk.workbook.measuring.solving",
    "obk.workbook.measuring.problems",
    "obk.workbook.recording.loading",
    "obk.workbook.summarising.cells",
    "obk.workbook.summarising.ratios",
    "obk.workbook.showing.captions",
    "obk.workbook.showing.names",
    "obk.workbook.showing.report",
    "obk.workbook.showing.tables",
    "obk.workbook.showing.plots",
    "obk.workbook.showing.page",
    "obk.workbook.showing.looks",
]
"""The modules in the reference: those that a program or a notebook calls."""

FORMULA = re.compile(r"\$\$(?P<block>.+?)\$\$|\$(?P<inline>.+?)\$", re.DOTALL)

FOLDED = """{% extends "classic/base.html.j2" %}
{% block input_group %}<details><summary>Code</summary>{{ super() }}</details>{% endblock %}"""

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem; }
nav { font-size: 85%; border-bottom: 1px solid #ccc; padding-bottom: .5rem; }
nav a { margin-right: .7rem; }
pre { font-size: 13px; overflow-x: auto; }
.input_area pre { background: #f6f6f6; padding: .6rem; }
summary { color: #666; font-size: 80%; cursor: pointer; }
.prompt, .anchor-link { display: none; }
.output_subarea { overflow-x: auto; }
img { max-width: 100%; height: auto; }
math[display=block] { margin: .8rem 0; }
table { border-collapse: collapse; font-size: 85%; margin: .8rem 0; }
th, td { padding: .2rem .5rem; border-bottom: 1px solid #e4e4e4; vertical-align: top; }
th { text-align: left; }
"""


def page_name(notebook: str) -> str:
    """The file name of a notebook's page, where the overview is the front page."""
    return "index.html" if notebook.startswith("00_") else f"{notebook}.html"


def render(path: Path) -> str:
    """The body of an executed notebook's page, as HTML that needs no script.

    Code is folded, formulas are MathML, and links to other notebooks lead to their pages.
    """
    notebook = nbformat.read(path, as_version=4)
    formulas: list[str] = []

    # Markdown would mangle MathML, so a numbered placeholder stands in for each formula.
    def set_aside(formula: re.Match[str]) -> str:
        formulas.append(_mathml(formula))
        return f"FORMULA{len(formulas) - 1}X"

    def put_back(placeholder: re.Match[str]) -> str:
        return formulas[int(placeholder[1])]

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = FORMULA.sub(set_aside, cell.source)
    exporter = HTMLExporter(template_name="basic", raw_template=FOLDED)
    body, _ = exporter.from_notebook_node(notebook)
    body = re.sub(r"FORMULA(\d+)X", put_back, body)
    return re.sub(r'href="(\w+)\.ipynb"', lambda link: f'href="{page_name(link[1])}"', body)


def _mathml(formula: re.Match[str]) -> str:
    if formula["block"] is not None:
        return convert(formula["block"], display="block")
    return convert(formula["inline"], display="inline")


def build_reference(folder: Path) -> None:
    """Write a page for each of the `DOCUMENTED` modules into a folder, from their docstrings."""
    pdoc.render.configure(docformat="numpy")
    pdoc.pdoc(*DOCUMENTED, output_directory=folder)


def build(folder: Path) -> None:
    """Write obk's notebooks and its reference into a folder, and print where to start reading."""
    notebooks = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))
    links = "".join(f'<a href="{page_name(path.stem)}">{path.stem}</a> ' for path in notebooks)
    links += '<a href="reference/index.html">reference</a>'
    style = STYLE + get_formatter_by_name("html").get_style_defs(".highlight")
    folder.mkdir(parents=True, exist_ok=True)
    for path in notebooks:
        page = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>obk: {html.escape(path.stem)}</title><style>{style}</style></head>\n"
            f"<body><nav>{links}</nav>\n{render(path)}</body></html>\n"
        )
        (folder / page_name(path.stem)).write_text(page, encoding="utf-8")
    build_reference(folder / "reference")
    print(f"open {folder / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
