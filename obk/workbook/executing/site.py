"""The README, all that it links to, and a reference, as static pages with no need of a network.

`make html` runs this. The pages lie as their files do in the checkout, so a link keeps its path.
"""

import html
import os
import re
import shutil
import sys
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import nbformat
import pdoc
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

from obk.core.resources import NOTEBOOKS
from obk.workbook.executing.refresh import is_as_built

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
    "obk.workbook.measuring.generators",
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

MENU = {
    "obk": "index.html",
    "Overview": "notebooks/00_overview.html",
    "Notebooks": "notebooks/00_overview.html#The-notebooks",
    "Manual": "index.html#documentation",
    "Figures": "figures/index.html",
    "Reference": "reference/index.html",
}
LOCAL_LINK = re.compile(r'href="(?![a-z]+:)([^"#]+)')
"""The path in a link to another file."""
SOURCES = {".py": "python", ".cff": "yaml", "": "text"}
"""The endings of the files that are shown as code, each with its language."""
CHANGED = (
    "{name} has been run or edited since `make notebooks` built it, so the site leaves out its "
    "outputs. `git restore notebooks` or `make notebooks` brings them back."
)

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem; }
pre { font-size: 13px; overflow-x: auto; }
pre:has(code) { background: #f6f6f6; padding: .6rem; }
p code, li code { overflow-wrap: anywhere; }
summary { color: #666; font-size: 80%; cursor: pointer; }
img { max-width: 100%; height: auto; }
.math.block { overflow: auto hidden; margin: .8rem 0; }
table { display: block; overflow-x: auto; border-collapse: collapse; font-size: 85%; margin: 1em 0 }
th, td { padding: .2em .5em; border-bottom: 1px solid #e4e4e4; vertical-align: top; }
th { text-align: left; }
tr > :first-child:not([colspan]) { position: sticky; left: 0; background: white; }
@media (max-width: 40rem) {
  table { font-size: 75%; }
  .prose thead { display: none; }
  .prose :is(tbody, tr, td) { display: block; border: none; text-align: left !important; }
  .prose tr { border-bottom: 1px solid #ccc; padding: .5em 0; font-size: 120%; }
  .prose td::before { content: attr(title) ": "; font-weight: bold; }
}
""" + HtmlFormatter().get_style_defs("code")


def _markdown(**anchors: object) -> MarkdownIt:
    """A reader of Markdown that writes formulas as MathML, which needs no script."""

    def mathml(formula: str, options: dict[str, bool]) -> str:
        return convert(formula, display="block" if options["display_mode"] else "inline")

    def coloured(code: str, language: str, _: str) -> str:
        return highlight(code, get_lexer_by_name(language or "text"), HtmlFormatter(nowrap=True))

    reader = MarkdownIt("commonmark", {"highlight": coloured}).enable("table")
    return reader.use(dollarmath_plugin, renderer=mathml).use(
        anchors_plugin, max_level=3, **anchors
    )


# GitHub and Jupyter name the anchor of a heading differently.
_as_on_github = _markdown().render
_as_in_jupyter = _markdown(slug_func=lambda heading: heading.replace(" ", "-")).render


def _code(source: str, language: str = "python") -> str:
    return _as_on_github(f"~~~~{language}\n{source}\n~~~~")


def _notebook(path: Path) -> str:
    """A notebook as HTML. Its code is folded, unless it has no outputs to show."""
    notebook = nbformat.read(path, as_version=4)
    parts = []
    if not is_as_built(notebook):  # it may show experiments, local paths or tracebacks
        print(f"warning: {CHANGED.format(name=path.name)}", file=sys.stderr)
        parts.append(_as_on_github(f"> **{CHANGED.format(name=path.name)}**"))
        for cell in notebook.cells:
            cell.outputs = []
    has_outputs = any(cell.get("outputs") for cell in notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(_as_in_jupyter(cell.source))
        elif has_outputs:
            parts.append(f"<details><summary>Code</summary>{_code(cell.source)}</details>")
            parts += map(_output, cell.outputs)
        else:
            parts.append(_code(cell.source))
    return "\n".join(parts)


def _output(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {"text/plain": output.get("text")})
    if "image/png" in data:
        alt = html.escape(output.metadata["image/png"]["alt"])
        return f'<img alt="{alt}" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/markdown" in data:
        return _as_in_jupyter(data["text/markdown"])
    return data.get("text/html") or f"<pre>{html.escape(data.get('text/plain', ''))}</pre>"


def _body(path: Path) -> str | None:
    """What the page of a file or a folder holds, or None if the file is to be copied as it is."""
    if path.is_dir():
        names = sorted(file.name for file in path.iterdir() if file.is_file())
        return _as_on_github("\n".join([f"# {path.name}", *(f"- [{n}]({n})" for n in names)]))
    if path.suffix == ".ipynb":
        return _notebook(path)
    if path.suffix == ".md":
        return _as_on_github(path.read_text("utf-8"))
    if path.suffix in SOURCES:
        return f"<h1>{path.name}</h1>{_code(path.read_text('utf-8'), SOURCES[path.suffix])}"
    return None


def _place(path: Path) -> Path:
    """Where a file or a folder would have its page, if the site lay in the checkout."""
    if path.is_dir():
        return path / "index.html"
    if path.name == "README.md":
        return path.with_name("index.html")
    if path.suffix in (".md", ".ipynb"):
        return path.with_suffix(".html")
    return path.with_name(f"{path.name}.html") if path.suffix in SOURCES else path


def _menu(page: Path, folder: Path) -> str:
    top = Path(os.path.relpath(folder, page.parent)).as_posix()
    links = " · ".join(f'<a href="{top}/{target}">{title}</a>' for title, target in MENU.items())
    return f'<nav style="border-bottom:1px solid #ccc;padding:.5rem 3rem .5rem 0">{links}</nav>'


def _write(page: Path, folder: Path, title: str, body: str) -> None:
    page.write_text(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>obk: {html.escape(title)}</title><style>{STYLE}</style></head>\n"
        f"<body>{_menu(page, folder)}\n{body}</body></html>\n",
        encoding="utf-8",
    )


def build_reference(folder: Path) -> None:
    """Write a page for each of the `DOCUMENTED` modules, and a list of them, into a site."""
    reference = folder / "reference"
    pdoc.render.configure(docformat="numpy", search=False)
    pdoc.pdoc(*DOCUMENTED, output_directory=reference)
    lines = ["# Reference"]
    for page in sorted(reference.glob("obk*.html")) + sorted(reference.glob("obk/**/*.html")):
        start = '<main class="pdoc">'
        text = page.read_text("utf-8").replace(start, start + _menu(page, folder))
        # The value of a constant may be a path in this checkout.
        page.write_text(text.replace(f"{NOTEBOOKS.parent.as_posix()}/", ""), "utf-8")
        name = page.relative_to(reference)
        module = pdoc.doc.Module.from_name(".".join(name.with_suffix("").parts))
        lines.append(
            f"- [`{module.fullname}`]({name.as_posix()}): {module.docstring.splitlines()[0]}"
        )
    _write(reference / "index.html", folder, "reference", _as_on_github("\n".join(lines)))


def build(folder: Path, checkout: Path = NOTEBOOKS.parent) -> None:
    """Write the site of a checkout into a folder, and print where to start reading."""
    checkout = checkout.resolve()
    paths = [checkout / "README.md"]

    def followed(link: re.Match[str], start: Path) -> str:
        target = (start / unquote(link[1])).resolve()
        if target not in paths:
            paths.append(target)
        return f'href="{Path(os.path.relpath(_place(target), start)).as_posix()}'

    for path in paths:
        page = folder / _place(path).relative_to(checkout)
        page.parent.mkdir(parents=True, exist_ok=True)
        if (body := _body(path)) is None:
            shutil.copyfile(path, page)
        else:
            body = LOCAL_LINK.sub(partial(followed, start=_place(path).parent), body)
            _write(page, folder, path.stem, body)
    build_reference(folder)
    print(f"open {folder / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
