"""The executed notebooks as static pages that need no network: `make html`."""

import html
import re
import sys
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from pygments.formatters import get_formatter_by_name

from obk.core.resources import NOTEBOOKS

FORMULA = re.compile(r"\$\$(.+?)\$\$|\$(.+?)\$", re.DOTALL)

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
    return "index.html" if notebook.startswith("00_") else f"{notebook}.html"


def render(path: Path) -> str:
    """The body of a page. Code is folded, and formulas become MathML, all without a script."""
    notebook, formulas = nbformat.read(path, as_version=4), []

    def set_aside(match: re.Match[str]) -> str:
        formulas.append(convert(match[1] or match[2], display="block" if match[1] else "inline"))
        return f"FORMULA{len(formulas) - 1}X"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = FORMULA.sub(set_aside, cell.source)
    body, _ = HTMLExporter(template_name="basic", raw_template=FOLDED).from_notebook_node(notebook)
    body = re.sub(r"FORMULA(\d+)X", lambda match: formulas[int(match[1])], body)
    return re.sub(r'href="(\w+)\.ipynb"', lambda match: f'href="{page_name(match[1])}"', body)


def build(folder: Path) -> None:
    notebooks = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))
    links = "".join(f'<a href="{page_name(path.stem)}">{path.stem}</a> ' for path in notebooks)
    style = STYLE + get_formatter_by_name("html").get_style_defs(".highlight")
    folder.mkdir(parents=True, exist_ok=True)
    for path in notebooks:
        (folder / page_name(path.stem)).write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>obk: {html.escape(path.stem)}</title><style>{style}</style></head>\n"
            f"<body><nav>{links}</nav>\n{render(path)}</body></html>\n",
            encoding="utf-8",
        )
    print(f"open {folder / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
