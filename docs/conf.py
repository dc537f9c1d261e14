"""The site that `make html` builds, in which each page lies as its file does in the checkout."""

import re
import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import jupytext
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).resolve().parents[1]
# Only a notebook with committed records gets a page, so a user's copies get none.
NOTEBOOKS = sorted({f"notebooks/{log.stem}" for log in ROOT.glob("data/results/*")})
NOTEBOOKS.append("notebooks/template")
MENU = {"Notebooks": NOTEBOOKS, "Manual": ["docs/*", "CHANGELOG"], "Figures": ["figures/README"]}

project = html_title = "obk"
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "figures/*.md"]
include_patterns += [f"{name}.py" for name in NOTEBOOKS]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_all_links_external = True  # `follow_links` resolves them, since they are written for GitHub
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_excludepatterns = ["template.py"]
nb_execution_in_temp = True  # where a notebook neither sees nor changes the user's results/
nb_execution_raise_on_error = True
nb_execution_timeout = 600

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser cannot fetch one from file://

linked: set[Path] = set()  # the files and folders that pages link to, other than pages


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    """Give the README the menu, a table its title, and a notebook the recorded runs."""
    if name == root_doc:
        for caption, pages in MENU.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines)
    elif name in NOTEBOOKS:
        notebook = jupytext.reads(source[0], "py:percent")
        for cell in notebook.cells:
            tags = cell.metadata.get("tags", [])
            if "parameters" in tags and name != "notebooks/template":
                cell.source = cell.source.replace('profile = "quick"', 'profile = "recorded"', 1)
            if cell.metadata.get("jupyter", {}).get("source_hidden"):
                cell.metadata["tags"] = [*tags, "hide-input"]
        source[0] = jupytext.writes(notebook, "py:percent")
    elif name.startswith("figures/") and not source[0].startswith("#"):
        title = re.match(r"(?:\*\*(.*?)\.\*\* )?", source[0])  # such as "**Table 4.** "
        heading = f"# {title[1] or Path(name).name}\n\n"
        source[0] = f"---\norphan: true\n---\n{heading}{source[0][title.end() :]}"


def is_shown(path: Path) -> bool:
    """Whether a folder or a file of code gets a page. Any other file is copied."""
    return path.is_dir() or path.suffix in (".py", ".cff", ".toml", "")


def follow_links(app: Sphinx, page: nodes.document) -> None:
    """Point each link at its target's page, and give headings GitHub's and Jupyter's anchors."""
    for section in page.findall(nodes.section):
        anchors = [section.get("slug"), section[0].astext().replace(" ", "-")]
        section["ids"] += [a for a in dict.fromkeys(anchors) if a and a not in section["ids"]]
    for link in page.findall(nodes.reference):
        url = urlsplit(link.get("refuri", ""))
        if url.scheme or not url.path:
            continue
        target, address = (Path(page["source"]).parent / unquote(url.path)).resolve(), url.path
        if target.suffix in (".md", ".ipynb"):
            address = address.removesuffix(target.suffix) + ".html"
        elif target.exists():
            linked.add(target)
            address = address.rstrip("/") + ".html" if is_shown(target) else address
        link["refuri"] = url._replace(path=address).geturl()


def linked_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    """A page for each linked folder and file of code, and a copy of each other linked file."""
    files = {file for folder in linked for file in folder.glob("*.*") if file.is_file()}
    for path in sorted(linked | files):
        name = path.relative_to(ROOT).as_posix()
        if path.is_dir():
            own = {f: ".html" if is_shown(f) else "" for f in sorted(files) if f.parent == path}
            items = [f'<a href="{path.name}/{f.name}{end}">{f.name}</a>' for f, end in own.items()]
            body = "<br>".join(items)
        elif is_shown(path):
            language = "python" if path.suffix == ".py" else "text"
            body = app.builder.highlighter.highlight_block(path.read_text("utf-8"), language)
        else:
            (app.outdir / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, app.outdir / name)
            continue
        yield name, {"title": name, "body": f"<h1>{escape(name)}</h1>{body}"}, "page.html"


def mathml(writer: HTML5Translator, formula: nodes.Element) -> None:
    """Write a formula as MathML, which needs no script."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    writer.body.append(convert(formula.astext(), display=display))
    raise nodes.SkipNode


def keep_bars(app: Sphinx, kind: str, name: str, _: object, options: object, lines: list) -> None:
    """Keep an absolute value in a docstring from being read as a substitution. Code stays."""
    code_or_bar = re.compile(r"(`+[^`]+`+)|\|(?=\S)|(?<=\S)\|")
    lines[:] = [code_or_bar.sub(lambda found: found[1] or "\N{DIVIDES}", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (mathml, None), (mathml, None))
    app.connect("source-read", prepare)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("doctree-read", follow_links)
    app.connect("html-collect-pages", linked_pages)
