"""The static site is whole, needs no network, and publishes only the recorded runs."""

import shutil
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest

from obk.core.resources import NOTEBOOKS
from obk.workbook.executing import site

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append({"tag": tag, **dict(attributes)})

    def values(self, attribute):
        return [tag[attribute] for tag in self.tags if tag.get(attribute) is not None]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    site.build(folder)
    return folder


@pytest.fixture(scope="module")
def pages(folder):
    return {path: Page(path) for path in folder.rglob("*.html")}


def local_links(path, page):
    for link in map(urlsplit, page.values("href")):
        if not link.scheme:
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            yield target, unquote(link.fragment)


def test_every_link_resolves_inside_the_site(folder, pages):
    anchors = {path: {"", *page.values("id")} for path, page in pages.items()}
    broken = {
        f"{path.relative_to(folder)}: {target.name}#{anchor}"
        for path, page in pages.items()
        for target, anchor in local_links(path, page)
        if not (target.is_file() and folder in target.parents)
        or anchor not in anchors.get(target, {""})
    }
    assert broken == set()


def test_every_page_is_reached_from_the_front_and_leads_back(folder, pages):
    front = folder / "index.html"
    targets = {path: {end for end, _ in local_links(path, page)} for path, page in pages.items()}
    reached = [front]
    for path in reached:
        reached += targets.get(path, set()) - set(reached)
    assert set(pages) <= set(reached)
    assert all(front in ends for ends in targets.values())

    sources = [*ROOT.glob("docs/*.md"), *NOTEBOOKS.glob("[0-9][0-9]_*.ipynb")]
    sources += [NOTEBOOKS / "template.ipynb", ROOT / "figures/table04_fresh.md"]
    assert {folder / path.relative_to(ROOT).with_suffix(".html") for path in sources} <= set(pages)
    assert "reconstruct" in pages[folder / "reference/obk.html"].values("id")


def test_pages_load_nothing_name_no_local_path_and_describe_their_pictures(folder, pages):
    for path, page in pages.items():
        assert f"{ROOT}/" not in path.read_text("utf-8")
        assert all(source.startswith("data:") for source in page.values("src"))
        assert all(tag["tag"] != "link" for tag in page.tags)
        assert all(tag.get("alt") for tag in page.tags if tag["tag"] == "img")
    overview = {tag["tag"] for tag in pages[folder / "notebooks/00_overview.html"].tags}
    assert {"img", "math", "details", "table"} <= overview


def test_notebook_that_has_been_run_since_it_was_built_is_published_without_outputs(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(site, "build_reference", lambda folder: None)
    monkeypatch.setattr(site, "LOCAL_LINK", site.re.compile(r'href="(\w+\.ipynb)(?=">mine)'))
    (tmp_path / "README.md").write_text("[mine](mine.ipynb)")
    path = shutil.copy(NOTEBOOKS / "05_threshold.ipynb", tmp_path / "mine.ipynb")

    def published():
        site.build(tmp_path / "site", tmp_path)
        return (tmp_path / "site/mine.html").read_text("utf-8"), capsys.readouterr().err

    page, warning = published()
    assert "<img" in page
    assert not warning

    notebook = nbformat.read(path, 4)
    notebook.cells[1].outputs.append(nbformat.v4.new_output("stream", text="my/secret/folder"))
    nbformat.write(notebook, path)
    page, warning = published()
    assert "secret" not in page
    assert "mine.ipynb has been run or edited" in page
    assert "mine.ipynb has been run or edited" in warning
